//! Expiry, by event time.

use serde_json::json;
use volmon::market::{Event, Span, SymbolId};

use super::{Desk, FEED, START, book};
use crate::engine::assert_near;

const CALL: &str = "BTC-1DEC25-50000-C";
const LINEAR: &str = "BTC_USDC-1DEC25-70000-P";
const FUTURE: &str = "BTC-1DEC25";
const LASTING: &str = "BTC-26DEC25-60000-C";

/// It has run until ten minutes before the expiry, for the last half hour at one price.
fn near_the_expiry() -> Desk {
    let books = [
        book("call", json!({CALL: 2.0})),
        book("put", json!({LINEAR: 1.0})),
        book("future", json!({FUTURE: -60_000.0, "BTC@cash": 1.0})),
        book("coin", json!({"BTC@cash": 1.0})),
    ];
    let written = json!({"portfolios": books, "risk": {"horizons": ["1m", "1h"]}});
    let mut desk = Desk::new(written, &[CALL, LINEAR, FUTURE, LASTING]);
    desk.now = START + Span::HOUR * 6;
    desk.run(85);
    desk.jump(62_500.0 / desk.index);
    wait(&mut desk, 25);
    desk
}

fn wait(desk: &mut Desk, minutes: i64) {
    for _ in 0..minutes * 3 {
        desk.now = desk.now + Span::from_seconds(20);
        desk.publish();
    }
}

#[test]
fn an_option_settles_into_cash_and_a_future_closes_also_across_a_restart() {
    for restarts in [false, true] {
        let mut desk = near_the_expiry();
        let first_value = |desk: &Desk, name| {
            let view = desk.portfolio(name);
            view.value.unwrap() - view.profit.unwrap()
        };
        let (call, put) = (first_value(&desk, "call"), first_value(&desk, "put"));
        wait(&mut desk, 11);
        desk.mute = Some(FUTURE);
        if restarts {
            desk.restart();
        }
        desk.run(10);
        // The call has paid 0.2 coins each, which go on moving with the index.
        desk.assert_profit("call", 0.4 * desk.index - call);
        desk.assert_profit("put", 7_500.0 - put);
        assert_eq!(desk.vars("put"), [0.0, 0.0]);
        assert_near(desk.portfolio("call").greeks[0].delta.unwrap(), 0.4, 1e-9);
        // The short has cost a twenty-fifth of the coin, and hedges the rest no longer.
        desk.assert_profit("future", 0.96 * (desk.index - 62_500.0));
        assert_near(desk.vars("future")[0], 0.96 * desk.vars("coin")[0], 0.1);
        let snapshot = desk.engine.snapshot();
        let positions = snapshot.portfolios.iter().flat_map(|view| &view.positions);
        assert!(positions.into_iter().all(|position| !position.stale));
        let told = desk
            .warnings
            .iter()
            .filter(|one| one.contains("expired at"));
        assert_eq!(told.count(), 3, "{:?}", desk.warnings);
    }
}

#[test]
fn the_venues_delivery_price_replaces_the_estimate() {
    let mut desk = near_the_expiry();
    wait(&mut desk, 11);
    let estimated = desk.portfolio("put").profit.unwrap();
    let (symbol, price) = (SymbolId(1), 62_400.0);
    desk.engine.apply(FEED, &Event::Delivery { symbol, price });
    wait(&mut desk, 2);
    desk.assert_profit("put", estimated + 100.0);
}

#[test]
fn a_name_that_expired_before_the_start_is_only_a_warning() {
    const OLD: &str = "BTC-28NOV25-50000-C";
    let books = [book(
        "desk",
        json!({OLD: 5.0, "BTC-28NOV25": 9e4, LASTING: 1.0}),
    )];
    let written = json!({"portfolios": books, "risk": {"horizons": ["1m"]}});
    let mut desk = Desk::new(written, &[OLD, "BTC-28NOV25", LASTING]);
    desk.mute = Some("BTC-28NOV25");
    desk.run(40);
    let view = desk.portfolio("desk");
    assert_near(view.value.unwrap(), desk.dollars(LASTING), 1e-9);
    assert!(view.risk[0].var > Some(0.0) && desk.alerts.is_empty());
    assert!(desk.warnings.iter().any(|one| one.starts_with(OLD)));
}

#[test]
fn a_future_hedges_only_the_part_of_a_horizon_before_its_expiry() {
    let desk = near_the_expiry();
    let (hedged, coin) = (desk.vars("future"), desk.vars("coin"));
    assert!(hedged[0] < 0.1 * coin[0], "{hedged:?} {coin:?}");
    // It is left with 0.96 coins, for 50 of the 60 minutes.
    assert_near(hedged[1], 0.96 * coin[1] * (50.0_f64 / 60.0).sqrt(), 0.15);
}

#[test]
fn a_payoff_counts_once_whether_the_cash_is_restated_or_the_name_taken_out() {
    let mut desk = near_the_expiry();
    desk.set("call", json!({CALL: 2.0, "BTC@cash": 1.0}));
    desk.set("coin", json!({CALL: 2.0, "BTC@cash": 1.0}));
    wait(&mut desk, 11);
    let assert_coins = |desk: &Desk| {
        for name in ["call", "coin"] {
            assert_near(desk.portfolio(name).value.unwrap(), 1.4 * desk.index, 1e-9);
        }
    };
    assert_coins(&desk);
    desk.set("call", json!({CALL: 2.0, "BTC@cash": 1.4}));
    desk.set("coin", json!({"BTC@cash": 1.0}));
    assert_coins(&desk);
    desk.restart();
    wait(&mut desk, 1);
    assert_coins(&desk);
    desk.set("call", json!({"BTC@cash": 1.4}));
    assert_coins(&desk);
}

#[test]
fn an_option_that_expires_during_a_stop_is_settled_at_the_nearest_price_after_it() {
    let written = json!({"portfolios": [book("call", json!({CALL: -2.0}))]});
    let mut desk = Desk::new(written, &[CALL, LASTING]);
    desk.now = START + Span::HOUR * 3;
    desk.run(40);
    (desk.now, desk.index) = (START + Span::MINUTE * 485, 62_500.0);
    desk.restart();
    wait(&mut desk, 3);
    assert_near(desk.portfolio("call").value.unwrap(), -25_000.0, 1e-9);
}
