//! Rules: when they fire, when they resolve, and what they say.

use super::*;

fn rig_with(rules: Value, seed: u64) -> Rig {
    Rig::new(json!({"portfolios": desk(), "rules": rules}), seed)
}

#[test]
fn a_crash_fires_before_its_bar_closes_and_the_var_stays_raised() {
    let rule = json!({"name": "Limit", "metric": "var", "portfolio": "desk", "horizon": "1m",
        "above": 12.0, "severity": "critical", "labels": {"team": "risk"}});
    let mut rig = rig_with(json!([rule]), 1);
    rig.run(8 * HOUR + 10);
    let (calm, bars) = (rig.var(), rig.symbol(0).bars);
    rig.shock(-0.03);
    rig.run(5);
    assert_eq!(
        (rig.changes("Limit"), rig.symbol(0).bars),
        (vec![true], bars)
    );
    let alert = &rig.alerts[0];
    assert!(
        alert.summary.starts_with("desk 1m 99% VaR is "),
        "{}",
        alert.summary
    );
    // B is the first to trade at the new prices, and its fall alone passes the limit.
    let ending = " USD, above the limit of 12.00 USD; largest contributor B (";
    assert!(alert.summary.contains(ending), "{}", alert.summary);
    assert_eq!(
        (alert.severity(), &*alert.labels["team"]),
        ("critical", "risk")
    );
    assert_eq!(rig.portfolio().risk[0].limit, Some(12.0));
    rig.run(10 * MINUTE);
    assert!(rig.var() > 2.0 * calm, "{} against {calm}", rig.var());
    rig.run(3 * HOUR);
    assert_eq!(rig.changes("Limit"), [true, false]);
    assert_eq!(rig.alerts[1].starts_at, rig.alerts[0].starts_at);
}

#[test]
fn for_waits_and_hysteresis_holds() {
    let rule = json!({"name": "Low", "metric": "price", "symbol": "A", "below": 100.0,
        "for": "10s", "hysteresis": 0.01});
    let mut rig = Rig::new(json!({"rules": [rule], "filter": {"confirmations": 1}}), 2);
    let mut after = |price: f64, seconds| {
        rig.print(0, price);
        rig.idle(seconds);
        rig.changes("Low")
    };
    assert_eq!(after(99.0, 9), [false; 0]);
    assert_eq!(after(100.5, 5), [false; 0]);
    assert_eq!(after(99.0, 9), [false; 0]);
    assert_eq!(after(99.0, 1), [true]);
    assert_eq!(after(100.5, 20), [true]);
    assert_eq!(after(101.5, 0), [true, false]);
}

#[test]
fn a_shock_fires_the_rules_on_breaches_jumps_and_zones() {
    let rules = json!([
        {"name": "Breach", "metric": "breach"},
        {"name": "Jump", "metric": "volatility_jump", "symbol": "A", "above": 3.0},
        {"name": "Event", "metric": "volatility", "clock": "event", "symbol": "A", "above": 2.0},
        {"name": "Frenzy", "metric": "expected_duration", "symbol": "A", "below": 5.0},
        {"name": "Loss", "metric": "loss", "above": 30.0},
        {"name": "Zone", "metric": "zone_change"},
    ]);
    let written =
        json!({"portfolios": desk(), "rules": rules, "risk": {"record": 20, "method": "normal"}});
    let mut rig = Rig::new(written, 3);
    rig.run(6 * HOUR + 10);
    let shock_only = ["Jump", "Event", "Frenzy", "Loss"];
    assert!(shock_only.iter().all(|name| rig.changes(name).is_empty()));
    rig.alerts.clear();
    rig.shock(-0.03);
    rig.market.volatility *= 8.0;
    rig.run(2 * MINUTE);
    for name in shock_only.into_iter().chain(["Breach", "Zone"]) {
        assert_eq!(rig.changes(name).first(), Some(&true), "{name}");
    }
}

#[test]
fn a_correlation_that_breaks_fires() {
    let mut rig = rig_with(
        json!([{"name": "Break", "metric": "correlation_break", "above": 0.3}]),
        4,
    );
    rig.market.correlation = 0.9;
    rig.run(8 * HOUR);
    assert_eq!(rig.changes("Break"), [false; 0]);
    rig.market.prices[0] *= 1.015;
    rig.market.prices[1] /= 1.015;
    rig.run(10);
    assert_eq!(rig.changes("Break"), [true]);
}

#[test]
fn a_market_that_stops_moving_and_a_refit_that_fails_are_caught() {
    let rules = json!([
        {"name": "Still", "metric": "wait_probability", "symbol": "A", "below": 1e-6},
        {"name": "Refit", "metric": "refit_failed", "model": "garch"},
    ]);
    let mut rig = Rig::new(
        json!({"rules": rules, "models": {"window": 100, "min_observations": 100}}),
        5,
    );
    rig.run(3 * HOUR);
    assert_eq!(rig.alerts, []);
    let fitted = rig.symbol(0).volatility_models[0].fitted;
    for _ in 0..1200 {
        rig.idle(10);
        (0..2).for_each(|symbol| rig.print(symbol, 1000.0));
    }
    assert_eq!(
        (rig.changes("Still"), rig.changes("Refit")),
        (vec![true], vec![true])
    );
    assert!(fitted && rig.symbol(0).volatility_models[0].fitted);
    assert!(
        rig.warnings
            .iter()
            .any(|w| w.starts_with("refit of garch for A failed"))
    );
}

#[test]
fn a_position_that_never_trades_is_reported_and_leaves_no_total() {
    let mut rig = rig_with(json!([{"name": "Down", "metric": "disconnected"}]), 6);
    rig.mute = Some(1);
    rig.run(HOUR);
    let portfolio = rig.portfolio();
    assert_eq!((portfolio.value, portfolio.risk[0].var), (None, None));
    assert!(portfolio.positions[0].value.is_some() && portfolio.positions[1].value.is_none());
    assert_eq!(rig.changes("PortfolioUnpriced"), [true]);
    assert_eq!(
        rig.warnings,
        ["feed sim: B has never traded; check its spelling at the venue"]
    );
    rig.send(Event::Disconnected);
    assert_eq!(rig.changes("Down"), [true]);
}
