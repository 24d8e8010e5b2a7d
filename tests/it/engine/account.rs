//! Profit, loss and breaches belong to whoever held the position at the time.

use volmon::market::Bar;

use super::*;

/// Minute candles of every symbol, over which prices fall by about a third.
pub fn falling_candles(rig: &mut Rig, minutes: i64) -> Vec<(FeedId, Bar)> {
    let mut candles = Vec::new();
    for _ in 0..minutes {
        let start = rig.market.now;
        rig.market.drift(60.0);
        rig.shock(-0.4 / minutes as f64);
        for (&close, symbol) in rig.market.prices.iter().zip(0..) {
            let bar = Bar {
                symbol: SymbolId(symbol),
                start,
                length: Span::MINUTE,
                open: None,
                close,
                volume: None,
            };
            candles.push((FEED, bar));
        }
    }
    candles
}

fn with_stop_loss() -> Value {
    json!({"portfolios": desk(), "filter": {"confirmations": 1},
        "rules": [{"name": "StopLoss", "metric": "profit", "below": -100.0}]})
}

#[test]
fn p1_candles_earn_nothing_and_monitoring_begins_at_their_end() {
    let mut rig = Rig::new(with_stop_loss(), 1);
    let candles = falling_candles(&mut rig, 600);
    rig.engine.tick(rig.market.now);
    rig.engine.warm_up(candles);
    rig.collect();
    assert_eq!(rig.portfolio().profit, Some(0.0));
    rig.print(0, rig.market.prices[0] + 2.0);
    assert_near(rig.profit(), 3.0 * 2.0, 1e-9);
    assert_eq!(rig.changes("StopLoss"), [false; 0]);
}

#[test]
fn p1_the_move_from_an_old_file_to_the_first_trade_earns_nothing() {
    let mut rig = Rig::new(with_stop_loss(), 2);
    let candles = falling_candles(&mut rig, 600);
    rig.market.now = rig.market.now + Span::DAY * 3;
    rig.engine.tick(rig.market.now);
    rig.engine.warm_up(candles);
    for (symbol, price) in [(0, 400.0), (0, 401.0), (1, 900.0), (1, 895.0)] {
        rig.print(symbol, price);
    }
    assert_near(rig.profit(), 3.0 + 5.0, 1e-9);
    assert_eq!(rig.changes("StopLoss"), [false; 0]);
}

#[test]
fn p2_a_fall_is_the_loss_of_the_seller_and_not_of_the_buyer() {
    let portfolios = json!([
        {"name": "buyer", "positions": {"A": 0.01}},
        {"name": "seller", "positions": {"A": 100.0}},
        {"name": "early", "positions": {"A": 100.0}},
    ]);
    // At this confidence, chance alone gives no breach in the run-up.
    let mut rig = Rig::new(
        json!({"portfolios": portfolios, "risk": {"confidence": [0.99999]}, "rules": [
            {"name": "Loss", "metric": "loss", "above": 2000.0},
            {"name": "Breach", "metric": "breach", "keep_for": "0s"},
        ]}),
        3,
    );
    rig.run(6 * HOUR + 10);
    rig.set("early", json!({}));
    let close = rig
        .bars
        .iter()
        .rfind(|bar| &*bar.symbol == "A")
        .unwrap()
        .close;
    rig.shock(-0.05);
    rig.run(10);
    let fall = close - rig.symbol(0).price.unwrap();
    rig.set("buyer", json!({"A": 100.0}));
    rig.set("seller", json!({}));
    rig.run(20);
    assert_eq!(rig.firing("Loss"), ["seller"]);
    // The buyer's hundredth of a unit was breached too, before it bought.
    assert_eq!(rig.firing("Breach"), ["buyer", "seller"]);
    let told = |name: &str, portfolio: &str| {
        let is_it = |a: &&Alert| a.name() == name && a.labels["portfolio"] == portfolio;
        rig.alerts.iter().rfind(is_it).unwrap().clone()
    };
    assert!(
        told("Breach", "buyer").summary.contains(": 0."),
        "{:?}",
        rig.alerts
    );
    let loss: f64 = told("Loss", "seller").annotations["value"].parse().unwrap();
    assert_near(loss, 100.0 * fall, 0.05);
    // The forecast for `early` is breached in the record, but it lost nothing and is not woken.
    rig.run(MINUTE);
    assert_eq!(rig.firing("Breach"), ["buyer", "seller"]);
    rig.run(MINUTE);
    assert_eq!((rig.firing("Loss"), rig.firing("Breach")), (vec![], vec![]));
}

#[test]
fn p2_one_who_buys_after_the_fall_has_no_breach_from_its_ordinary_moves() {
    let written = json!({"portfolios": [{"name": "buyer"}], "risk": {"confidence": [0.99999]},
        "rules": [{"name": "Breach", "metric": "breach"}, {"name": "Loss", "metric": "loss", "above": 2000.0}]});
    let mut rig = Rig::new(written, 4);
    rig.run(6 * HOUR + 10);
    rig.shock(-0.05);
    rig.run(10);
    rig.set("buyer", json!({"A": 100.0}));
    rig.run(20);
    assert_eq!(rig.alerts, []);
    rig.shock(-0.05);
    rig.run(10);
    assert_eq!(
        (rig.changes("Loss"), rig.changes("Breach")),
        (vec![true], vec![true])
    );
}

#[test]
fn p3_the_profit_of_the_others_is_kept_while_one_position_has_no_price() {
    let portfolios = json!([{"name": "desk", "positions": {"A": 2.0}}]);
    let mut rig = Rig::new(
        json!({"portfolios": portfolios, "filter": {"confirmations": 1}}),
        5,
    );
    rig.print(0, 100.0);
    rig.idle(70);
    rig.print(0, 101.0);
    rig.set("desk", json!({"A": 2.0, "B": 1.0}));
    rig.print(0, 111.0);
    assert_eq!(
        (rig.portfolio().value, rig.portfolio().profit),
        (None, Some(22.0))
    );
    rig.print(1, 50.0);
    rig.print(1, 53.0);
    rig.idle(70);
    assert_eq!(rig.portfolio().profit, Some(25.0));
}

#[test]
fn p4_time_runs_on_while_a_portfolio_is_flat() {
    let rules = json!([{"name": "Breach", "metric": "breach"}]);
    let mut rig = Rig::new(json!({"portfolios": desk(), "rules": rules}), 6);
    rig.run(6 * HOUR + 10);
    rig.shock(-0.02);
    rig.run(MINUTE);
    assert_eq!(rig.firing("Breach"), ["desk"]);
    let closed = rig.market.now;
    rig.set("desk", json!({}));
    rig.run(10 * HOUR);
    assert_eq!(rig.firing("Breach"), [""; 0]);
    assert!(
        rig.portfolio()
            .risk
            .iter()
            .all(|risk| risk.var == Some(0.0))
    );
    rig.set("desk", json!({"A": 3.0, "B": -1.0}));
    rig.run(2 * HOUR);
    let hourly = Vec::from_iter(rig.forecasts.iter().filter(|f| &*f.horizon == "1h"));
    assert!(hourly.iter().all(|f| f.matured - f.issued == Span::HOUR));
    let across = hourly
        .iter()
        .filter(|f| f.issued < closed && f.matured > closed);
    assert_eq!(across.count(), 60);
}

#[test]
fn p6_the_day_follows_the_positions() {
    let feeds = vec![
        Feed::always("coins", &["COIN"]),
        Feed::new_york("stocks", &["STOCK"]),
    ];
    let portfolios = json!([
        {"name": "to_coin", "positions": {"STOCK": 1.0}},
        {"name": "to_stock", "positions": {"COIN": 1.0}},
        {"name": "coin", "positions": {"COIN": 1.0}},
        {"name": "stock", "positions": {"STOCK": 1.0}},
    ]);
    let written = json!({"portfolios": portfolios, "risk": {"method": "normal"}});
    let mut rig = Rig::on(written, feeds, Source::Live, 7);
    rig.market.trades_per_second = 0.2;
    rig.run(17 * HOUR + 30);
    let changed = rig.market.now;
    rig.set("to_coin", json!({"COIN": 1.0}));
    rig.set("to_stock", json!({"STOCK": 1.0}));
    rig.run(49 * HOUR);
    for (changer, holder, bars) in [("to_coin", "coin", 1440), ("to_stock", "stock", 390)] {
        assert_eq!(
            rig.named(changer).risk[2].var,
            rig.named(holder).risk[2].var
        );
        let daily = |name: &str, later: bool| {
            let wanted = |f: &&ScoredForecast| {
                (&*f.portfolio, &*f.horizon, f.issued > changed) == (name, "1d", later)
            };
            Vec::from_iter(
                rig.forecasts
                    .iter()
                    .filter(wanted)
                    .map(|f| (f.horizon_bars, f.matured - f.issued)),
            )
        };
        // Before the change or after, each forecast spans a day of its own market.
        for (later, bars) in [(true, bars), (false, 1440 + 390 - bars)] {
            let spans = daily(changer, later);
            assert!(spans.len() > 50, "{changer}: {}", spans.len());
            assert!(
                spans
                    .iter()
                    .all(|&(own, span)| own == bars
                        && (span == Span::DAY || span == Span::MINUTE * 390)),
                "{spans:?}"
            );
        }
    }
}

#[test]
fn p7_lifting_a_hedge_gives_the_var_of_what_is_left() {
    // B is A with a basis that comes and goes within a minute, as a perpetual's does.
    let run = |rig: &mut Rig, minutes: i64| {
        for _ in 0..minutes * 3 {
            rig.market.drift(20.0);
            let (spot, other) = (rig.market.prices[0], rig.market.prices[1]);
            let basis = ((other * 1e4).fract() - 0.5) * 1e-3;
            rig.print(0, spot);
            rig.print(1, spot * (1.0 + basis));
        }
    };
    // Each has an engine of its own, so that one cannot learn from the other.
    let risk_after_holding = |positions: Value| {
        let portfolios = json!([{"name": "desk", "positions": positions}]);
        let mut rig = Rig::new(json!({"portfolios": portfolios}), 8);
        run(&mut rig, 8 * 24 * 60);
        rig.set("desk", json!({"A": 100.0}));
        run(&mut rig, 3);
        rig.portfolio().risk
    };
    let lifted = risk_after_holding(json!({"A": 100.0, "B": -100.0}));
    for (lifted, long) in lifted.iter().zip(risk_after_holding(json!({"A": 100.0}))) {
        assert_near(lifted.var.unwrap(), long.var.unwrap(), 0.15);
    }
}

#[test]
fn a_portfolio_that_takes_on_anothers_positions_has_its_var_at_once() {
    let portfolios = json!([
        {"name": "desk", "positions": {"A": 1.0}},
        {"name": "short", "positions": {"A": -5.0, "B": 1.0}},
    ]);
    let mut rig = Rig::new(json!({"portfolios": portfolios}), 10);
    rig.market.trades_per_second = 0.1;
    rig.run(72 * HOUR);
    rig.set("desk", json!({"A": -5.0, "B": 1.0}));
    for (desk, short) in rig.portfolio().risk.iter().zip(rig.named("short").risk) {
        assert_near(desk.var.unwrap(), short.var.unwrap(), 1e-12);
    }
}

#[test]
fn one_who_buys_just_after_a_crash_goes_on_having_the_var_of_one_who_held() {
    let portfolios = json!([
        {"name": "buyer", "positions": {"B": 1.0}},
        {"name": "holder", "positions": {"A": 100.0}},
    ]);
    let mut rig = Rig::new(json!({"portfolios": portfolios}), 11);
    rig.run(7 * HOUR + 10);
    rig.shock(-0.03);
    rig.run(10);
    rig.set("buyer", json!({"A": 50.0}));
    for minutes in [2, 10, 120] {
        rig.run(minutes * MINUTE);
        for (buyer, holder) in rig.portfolio().risk.iter().zip(rig.named("holder").risk) {
            assert_near(2.0 * buyer.var.unwrap(), holder.var.unwrap(), 1e-9);
            assert_near(
                2.0 * buyer.expected_shortfall.unwrap(),
                holder.expected_shortfall.unwrap(),
                1e-9,
            );
        }
    }
}

#[test]
fn p15_a_one_cent_short_does_not_lift_a_longs_var_above_its_value() {
    let portfolios = json!([{"name": "desk", "positions": {"A": 100.0, "B": -0.00001}}]);
    let mut rig = Rig::new(json!({"portfolios": portfolios}), 9);
    rig.run(6 * HOUR);
    rig.market.volatility = 60.0;
    rig.run(20 * MINUTE);
    let portfolio = rig.portfolio();
    let (long, day) = (portfolio.positions[0].value.unwrap(), &portfolio.risk[2]);
    assert_near(day.var.unwrap(), long, 1e-6);
    assert_near(day.expected_shortfall.unwrap(), long, 1e-6);
}
