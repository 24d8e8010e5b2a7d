//! Futures, linear and inverse.

use serde_json::json;
use volmon::engine::{FeedSpec, Source};

use super::{Desk, book, refusal};
use crate::engine::assert_near;

const PERPETUAL: &str = "BTC-PERPETUAL";

fn hedged_desk() -> Desk {
    let portfolios = [
        book("coin", json!({"BTC@cash": 1.0})),
        book("hedged", json!({"BTC@cash": 1.0, PERPETUAL: -60_000.0})),
        book("short", json!({PERPETUAL: -60_000.0})),
        json!({"name": "in coins", "currency": "BTC", "positions": {PERPETUAL: -60_000.0}}),
    ];
    let scenarios = [json!({"name": "crash", "prices": {"*": -0.2}})];
    let written = json!({"portfolios": portfolios, "risk": {"scenarios": scenarios}});
    let mut desk = Desk::new(written, &[PERPETUAL]);
    desk.run(60);
    desk
}

#[track_caller]
fn assert_flat(desk: &Desk) {
    for (hedged, coin) in desk.vars("hedged").into_iter().zip(desk.vars("coin")) {
        assert!(hedged < 1e-3 * coin, "{hedged} against {coin}");
    }
}

#[test]
fn a_coin_and_an_inverse_short_of_its_value_stay_flat_through_a_crash_and_a_restart() {
    let mut desk = hedged_desk();
    assert_flat(&desk);
    assert_near(desk.vars("short")[0], desk.vars("coin")[0], 0.05);
    assert_near(desk.portfolio("short").value.unwrap(), -60_000.0, 1e-12);
    desk.jump(0.6);
    for step in [Desk::restart, Desk::reload] {
        step(&mut desk);
        desk.run(5);
        assert_flat(&desk);
        desk.assert_profit("hedged", 0.0);
        let coins = -60_000.0 * (1.0 / 60_000.0 - 1.0 / desk.index);
        desk.assert_profit("in coins", coins);
        desk.assert_profit("short", coins * desk.index);
    }
    let hedged = desk.portfolio("hedged");
    assert!(hedged.greeks[0].delta.unwrap().abs() < 1e-9);
    assert!(hedged.scenarios[0].loss.unwrap().abs() < 1e-6);
    let in_coins = desk.portfolio("in coins").greeks[0].delta.unwrap();
    assert_near(in_coins, -60_000.0 / desk.index, 1e-12);
}

#[test]
fn what_an_inverse_contract_has_earned_stays_in_the_book_until_the_coin_is_counted_anew() {
    let mut desk = hedged_desk();
    desk.jump(30_000.0 / desk.index);
    let delta = |desk: &Desk| desk.portfolio("hedged").greeks[0].delta.unwrap();
    // The short has earned a second coin, and half of it now hedges one of the two.
    desk.set("hedged", json!({"BTC@cash": 1.0, PERPETUAL: -30_000.0}));
    assert_near(delta(&desk), 1.0, 1e-9);
    desk.restart();
    desk.jump(1.1);
    desk.assert_profit("hedged", 3_000.0);
    desk.set("hedged", json!({"BTC@cash": 2.0, PERPETUAL: -66_000.0}));
    assert!(delta(&desk).abs() < 1e-9);
    desk.run(5);
    desk.assert_profit("hedged", 3_000.0);
}

#[test]
fn a_linear_future_earns_its_size_times_the_move_and_only_that_has_a_currency() {
    let future = json!({"symbol": "MINI", "kind": "future", "multiplier": 0.1, "base": "BTC", "quote": "USD"});
    let portfolios = [
        book("dollars", json!({"MINI": 20.0})),
        book("spot", json!({"BTC_USDC": 2.0})),
        json!({"name": "in coins", "currency": "BTC", "positions": {"MINI": 20.0}}),
    ];
    let written = json!({"portfolios": portfolios, "instruments": [future]});
    let mut desk = Desk::new(written, &["MINI", "BTC_USDC"]);
    desk.run(60);
    let earned = 2.0 * (desk.index - 60_000.0);
    desk.assert_profit("dollars", earned);
    desk.assert_profit("in coins", earned / desk.index);
    assert_near(
        desk.portfolio("dollars").value.unwrap(),
        2.0 * desk.index,
        1e-12,
    );
    assert_near(desk.vars("dollars")[0], desk.vars("spot")[0], 1e-6);
    // Taken for spot, it would be two coins, which have no risk in a book of coins.
    assert_near(
        desk.vars("in coins")[0] * desk.index,
        desk.vars("spot")[0],
        0.05,
    );
    let losses = |name: &str| {
        let own = desk.forecasts.iter().filter(|one| &*one.portfolio == name);
        Vec::from_iter(own.map(|one| one.loss))
    };
    assert!(losses("spot").len() > 20);
    for (future, spot) in losses("dollars").into_iter().zip(losses("spot")) {
        assert!((future - spot).abs() < 1e-6, "{future} against {spot}");
    }
}

#[test]
fn a_contract_of_unknown_size_is_refused_until_the_settings_give_it() {
    let feed = |symbol: &str| FeedSpec::new("venue", Source::Live, [symbol]);
    let holding = |symbol: &str| json!([book("desk", json!({symbol: 1.0}))]);
    for symbol in ["BTC-USD-SWAP", "BTCUSD_PERP", "BTC-26DEC25-90000-C"] {
        let error = refusal(json!({"portfolios": holding(symbol)}), feed(symbol));
        assert!(error.contains("[[instruments]]"), "{error}");
    }
    let option = |key: &str, value: f64| json!({"symbol": "X", "kind": "option", key: value});
    for (entry, words) in [
        (json!({"symbol": "X", "kind": "future"}), "no `multiplier`"),
        (
            json!({"symbol": "X", "kind": "inverse", "multiplier": 1.0}),
            "`base` and its `quote`",
        ),
        (
            json!({"symbol": "X", "kind": "future", "multiplier": 0.0}),
            "positive",
        ),
        (
            json!({"symbol": "X", "kind": "future", "strike": 1.0}),
            "applies only",
        ),
        (
            json!({"symbol": "Y", "kind": "future", "multiplier": 5.0}),
            "no feed has \"Y\"",
        ),
        (option("strike", 100.0), "needs all of"),
    ] {
        let written = json!({"portfolios": holding("X"), "instruments": [entry]});
        let error = refusal(written, feed("X"));
        assert!(error.contains(words), "{error}");
    }
    let sized = json!({"symbol": "BTC-USD-SWAP", "kind": "inverse", "multiplier": 100.0});
    let written = json!({"portfolios": holding("BTC-USD-SWAP"), "instruments": [sized]});
    let mut desk = Desk::new(written, &["BTC-USD-SWAP"]);
    desk.jump(1.5);
    desk.assert_profit("desk", 50.0);
}
