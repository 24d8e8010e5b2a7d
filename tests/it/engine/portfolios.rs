//! Attribution, currencies, scenarios and the ledger.

use std::collections::BTreeMap;

use super::*;

#[test]
fn components_sum_to_the_total_and_scenarios_scale_it() {
    let scenarios = json!([
        {"name": "crash", "prices": {"*": -0.1, "B": 0.0}},
        {"name": "panic", "volatility": 3.0},
        {"name": "lockstep", "correlation": 1.0},
    ]);
    let mut rig = Rig::new(
        json!({"portfolios": desk(), "risk": {"scenarios": scenarios}}),
        1,
    );
    rig.run(6 * HOUR + 20);
    let (portfolio, var) = (rig.portfolio(), rig.var());
    let [long, short] = [0, 1].map(|leg| portfolio.positions[leg].clone());
    assert_near(
        long.component_var.unwrap() + short.component_var.unwrap(),
        var,
        1e-12,
    );
    assert!(short.component_var.unwrap() < 0.0 && short.value.unwrap() < 0.0);
    assert_near(
        portfolio.gross_value.unwrap(),
        long.value.unwrap() - short.value.unwrap(),
        1e-12,
    );
    assert_near(
        portfolio.scenarios[0].loss.unwrap(),
        0.1 * long.value.unwrap(),
        1e-9,
    );
    assert_near(portfolio.scenarios[1].var.unwrap(), 3.0 * var, 1e-9);
    // In lockstep the short offsets the long in full, and undiversified it adds in full.
    let volatility = |leg| rig.symbol(leg).volatility_forecasts[0].volatility.unwrap();
    let [a, b] = [0, 1].map(|leg| volatility(leg) * portfolio.positions[leg].value.unwrap());
    let undiversified = var + portfolio.diversification_benefit.unwrap();
    assert_near(
        portfolio.scenarios[2].var.unwrap() / undiversified,
        (a + b) / (a - b),
        1e-9,
    );
    assert_near(
        rig.engine.snapshot().correlations[0].hedge_ratio.unwrap(),
        0.6,
        0.3,
    );
}

#[test]
fn var_rises_with_confidence_and_never_passes_the_shortfall() {
    for method in ["normal", "t", "t-per-asset", "pearson", "fhs", "calibrated"] {
        let risk =
            json!({"method": method, "confidence": [0.99, 0.9, 0.9999, 0.991], "horizons": ["5m"]});
        let mut rig = Rig::new(json!({"portfolios": desk(), "risk": risk}), 2);
        rig.market.trades_per_second = 0.3;
        for step in 0..60 {
            rig.shock(if step % 7 == 0 { -0.01 } else { 0.0 });
            rig.run(32 * MINUTE);
            for mut risk in [rig.portfolio().risk, rig.symbol(0).risk] {
                risk.sort_by(|a, b| {
                    a.horizon
                        .cmp(&b.horizon)
                        .then(a.confidence.total_cmp(&b.confidence))
                });
                assert!(
                    risk.iter()
                        .all(|r| r.expected_shortfall.unwrap() >= r.var.unwrap())
                );
                assert!(
                    risk.chunks(4)
                        .all(|rising| rising.is_sorted_by_key(|r| r.var)),
                    "{method}"
                );
            }
        }
    }
}

#[test]
fn a_foreign_position_carries_the_risk_of_its_exchange_rate() {
    let portfolios = json!([{"name": "p", "currency": "USD", "positions": {"ETH-BTC": 2.0}}]);
    let written = json!({"portfolios": portfolios, "risk": {"method": "normal"}});
    let mut rig = Rig::with(written, &["ETH-BTC", "BTC-USD"], Source::Live, 3);
    rig.run(12 * HOUR);
    let value = 2.0 * rig.symbol(0).price.unwrap() * rig.symbol(1).price.unwrap();
    assert_near(rig.portfolio().value.unwrap(), value, 1e-12);
    let both = 0.6 * (2.0 + 2.0 * 0.6f64).sqrt();
    assert_near(
        rms(rig.portfolio_bars.iter().map(|bar| bar.volatility)),
        both,
        0.1,
    );
    assert_near(
        rig.portfolio().positions[0].component_var.unwrap(),
        rig.var(),
        1e-12,
    );
}

#[test]
fn a_forecast_is_scored_on_the_positions_it_was_made_for() {
    let mut rig = Rig::new(
        json!({"portfolios": desk(), "risk": {"horizons": ["5m"]}}),
        4,
    );
    rig.run(2 * HOUR + 30);
    let (profit, changed) = (rig.portfolio().profit.unwrap(), rig.market.now);
    let positions = BTreeMap::from([("B".to_owned(), 1000.0)]);
    rig.engine.set_positions("desk", positions).unwrap();
    assert_near(rig.portfolio().profit.unwrap(), profit, 1e-6);
    rig.run(10 * MINUTE);
    let close = |symbol: &str, end| {
        let bar = rig
            .bars
            .iter()
            .find(|bar| &*bar.symbol == symbol && bar.end == end);
        bar.unwrap().close
    };
    let recent = rig
        .forecasts
        .iter()
        .filter(|forecast| forecast.matured > changed);
    assert_eq!(recent.clone().count(), 20);
    for forecast in recent {
        let fall = |symbol| close(symbol, forecast.issued) - close(symbol, forecast.matured);
        let loss = match forecast.issued < changed {
            true => 3.0 * fall("A") - fall("B"),
            false => 1000.0 * fall("B"),
        };
        assert!(
            (forecast.loss - loss).abs() < 1e-6,
            "{forecast:?} against {loss}"
        );
    }
    let unknown = BTreeMap::from([("b".to_owned(), 1.0)]);
    let error = rig
        .engine
        .set_positions("desk", unknown)
        .unwrap_err()
        .to_string();
    assert_eq!(error, "positions.b: no feed has \"b\"; did you mean \"B\"?");
}

#[test]
fn the_record_counts_what_the_ledger_scored() {
    let mut rig = Rig::new(
        json!({"portfolios": desk(), "models": {"refit_every": 2000}}),
        5,
    );
    rig.market.trades_per_second = 0.3;
    // The calibration takes some days to learn that these returns are normal.
    rig.run(400 * HOUR);
    for risk in rig.portfolio().risk {
        let scored = rig
            .forecasts
            .iter()
            .filter(|forecast| forecast.horizon == risk.horizon);
        let record = risk.record.unwrap();
        assert_eq!(record.observations, scored.clone().count() as u64);
        assert_eq!(
            record.breaches,
            scored.filter(|f| f.loss > f.var).count() as u64
        );
    }
    let record = rig.portfolio().risk.swap_remove(0).record.unwrap();
    assert_near(
        record.breaches as f64 / record.observations as f64,
        0.01,
        0.2,
    );
    assert_near(record.shortfall_ratio.unwrap(), 1.0, 0.2);
}
