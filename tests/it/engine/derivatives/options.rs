//! Options: their profit, their VaR, their Greeks and the rules on them.

use serde_json::{Value, json};
use volmon::market::{Event, OptionMark, Quote, Rejection, Span, SymbolId};

use super::{CARRY, Desk, FEED, VOLATILITY, book};
use crate::engine::assert_near;
use crate::support::black::Terms;

const CALL: &str = "BTC-31DEC25-60000-C";
const PUT: &str = "BTC-31DEC25-60000-P";
const LINEAR: &str = "BTC_USDC-26DEC25-62000-C";

fn straddle(units: f64) -> Value {
    json!({CALL: units, PUT: units, "BTC@cash": -0.08 * units})
}

fn desk_with(portfolios: &[Value], rules: Value) -> Desk {
    let risk = json!({"horizons": ["1m", "1h"], "scenarios": [
        {"name": "crash", "prices": {"*": -0.2}},
        {"name": "panic", "prices": {"BTC": -0.2, "BTC-IV": 0.5}},
    ]});
    let written = json!({"portfolios": portfolios, "risk": risk, "rules": rules});
    Desk::new(written, &[CALL, PUT, LINEAR, "BTC-PERPETUAL"])
}

#[test]
fn the_profit_of_every_kind_of_position_is_what_was_held_times_its_move() {
    let mut desk = desk_with(&[book("desk", json!({}))], json!([]));
    let mut profit = 0.0;
    for (round, [call, linear, coins, short]) in [
        [2.0, -1.0, 0.5, -30_000.0],
        [-3.0, -1.0, 0.7, -30_000.0],
        [0.0, 4.0, 0.2, 10_000.0],
        [1.0, 0.0, 0.0, 0.0],
    ]
    .into_iter()
    .enumerate()
    {
        desk.set(
            "desk",
            json!({CALL: call, LINEAR: linear, "BTC@cash": coins, "BTC-PERPETUAL": short}),
        );
        let entry = desk.index;
        let worth = |desk: &Desk| {
            let earned = short * (1.0 / entry - 1.0 / desk.index);
            call * desk.dollars(CALL)
                + linear * desk.dollars(LINEAR)
                + (coins + earned) * desk.index
        };
        let before = worth(&desk);
        desk.run(12);
        [Desk::restart, Desk::reload][round % 2](&mut desk);
        desk.jump(0.97);
        desk.run(3);
        profit += worth(&desk) - before;
        desk.assert_profit("desk", profit);
    }
}

#[test]
fn hedged_straddles_are_breached_as_promised_and_scored_on_their_marks() {
    let books = [book("short", straddle(-1.0)), book("long", straddle(1.0))];
    let written = json!({"portfolios": books, "risk": {"horizons": ["1m"]}});
    let mut desk = Desk::new(written, &[CALL, PUT]);
    desk.run(1500);
    for name in ["short", "long"] {
        let record = desk.portfolio(name).risk[0].record.clone().unwrap();
        assert!(record.observations > 1400, "{name}: {record:?}");
        // The law is normal and has no skew or term, so the VaR should err to the safe side.
        assert!((3..=20).contains(&record.breaches), "{name}: {record:?}");
    }
    let worth = |desk: &Desk| desk.dollars(CALL) + desk.dollars(PUT) - 0.08 * desk.index;
    // Each bar's last prices are those of its fortieth second.
    let step = |desk: &mut Desk| {
        desk.now = desk.now + Span::from_seconds(40);
        desk.jump(1.004);
        let close = worth(desk);
        desk.now = desk.now + Span::from_seconds(23);
        desk.publish();
        desk.now = desk.now + Span::from_seconds(-3);
        close
    };
    let (first, second) = (step(&mut desk), step(&mut desk));
    let last = desk.forecasts.iter().rfind(|one| &*one.portfolio == "long");
    assert!((last.unwrap().loss - (first - second)).abs() < 1e-6);
}

#[test]
fn a_restart_and_a_reload_change_no_figure_of_a_book_with_options() {
    let mut desk = desk_with(&[book("desk", straddle(-2.0))], json!([]));
    desk.run(70);
    let before = desk.portfolio("desk");
    for step in [Desk::reload, Desk::restart] {
        step(&mut desk);
        let after = desk.portfolio("desk");
        assert_eq!((after.value, after.profit), (before.value, before.profit));
        assert_eq!(after.greeks, before.greeks);
        for (after, before) in after.risk.iter().zip(&before.risk) {
            assert_near(after.var.unwrap(), before.var.unwrap(), 1e-6);
        }
    }
    let parts = before.positions.iter().map(|one| one.risk[1].var.unwrap());
    assert_near(parts.sum(), before.risk[1].var.unwrap(), 1e-9);
}

#[test]
fn greeks_scenarios_and_the_grid_are_those_of_blacks_formula() {
    let mut desk = desk_with(
        &[book("desk", json!({PUT: -3.0, "BTC@cash": 0.5}))],
        json!([]),
    );
    desk.run(40);
    let (terms, volatility) = (Terms::of(PUT).unwrap(), desk.mark(PUT).1);
    let worth = |growth: f64, volatility: f64, later: Span| {
        let index = desk.index * growth;
        (0.5 - 3.0 * terms.price(index * CARRY, volatility, desk.now + later)) * index
    };
    let at = |growth, volatility| worth(growth, volatility, Span::ZERO);
    let (view, now) = (desk.portfolio("desk"), at(1.0, volatility));
    let greeks = &view.greeks[0];
    let (up, down, step) = (
        at(1.001, volatility),
        at(0.999, volatility),
        desk.index / 1000.0,
    );
    assert_near(greeks.delta.unwrap(), (up - down) / (2.0 * step), 1e-4);
    // The venue's Greeks are by the forward, which stands a little above the index.
    assert_near(
        greeks.gamma.unwrap() * CARRY,
        (up - 2.0 * now + down) / step / step,
        1e-3,
    );
    let vega = at(1.0, volatility + 0.005) - at(1.0, volatility - 0.005);
    assert_near(greeks.vega.unwrap() / CARRY, vega, 1e-3);
    let theta = 24.0 * (worth(1.0, volatility, Span::HOUR) - now);
    assert_near(greeks.theta.unwrap() / CARRY, theta, 1e-3);

    let level = (30.0 / (terms.years(desk.now) * 365.0)).powf(0.3);
    let losses = Vec::from_iter(view.scenarios.iter().map(|one| one.loss.unwrap()));
    assert_near(losses[0], now - at(0.8, volatility), 1e-9);
    assert_near(
        losses[1],
        now - at(0.8, volatility * 1.5f64.powf(level)),
        1e-9,
    );
    assert!(view.scenarios[1].var > view.risk[0].var);
    let (row, price) = (greeks.grid.last().unwrap(), greeks.price_moves[0]);
    let shocked = at(
        1.0 + price,
        volatility * (1.0 + row.volatility_move).powf(level),
    );
    assert_near(row.profits[0], shocked - now, 1e-9);
}

#[test]
fn limits_on_greeks_are_on_their_size_and_the_premium_is_implied_less_forecast() {
    let rules = json!([
        {"name": "Vega", "metric": "vega", "portfolio": "desk", "above": 200.0},
        {"name": "Delta", "metric": "delta", "underlying": "btc", "above": 1.0},
        {"name": "Rich", "metric": "variance_premium", "symbol": "BTC", "above": "30%"},
        {"name": "Dear", "metric": "implied_volatility", "symbol": PUT, "above": 0.8},
    ]);
    let mut desk = desk_with(&[book("desk", straddle(-1.0))], rules);
    desk.run(240);
    let underlying = desk.engine.snapshot().underlyings[0].clone();
    assert_near(
        underlying.implied_volatility.unwrap(),
        desk.mark(CALL).1,
        1e-9,
    );
    assert_near(underlying.forecast_volatility.unwrap(), VOLATILITY, 0.25);
    assert!(desk.alerts.is_empty(), "{:?}", desk.alerts);

    desk.set("desk", json!({PUT: -4.0}));
    let vega = desk.firing("Vega").unwrap().summary;
    assert!(vega.starts_with("desk vega in BTC is -2"), "{vega}");
    assert_eq!(desk.firing("Delta").unwrap().labels["underlying"], "BTC");
    desk.implied = 0.95;
    desk.jump(1.0);
    assert!(desk.firing("Rich").is_some() && desk.firing("Dear").is_some());
    desk.set("desk", json!({}));
    assert!(desk.firing("Vega").is_none() && desk.firing("Delta").is_none());
}

#[test]
fn the_advised_trade_brings_a_book_with_options_back_inside_its_limit() {
    let mut desk = desk_with(&[book("desk", straddle(-5.0))], json!([]));
    desk.run(90);
    let limit = 1.5 * desk.vars("desk")[1];
    desk.written["rules"] =
        json!([{"name": "Var", "metric": "var", "horizon": "1h", "above": limit}]);
    desk.reload();
    let mut held = straddle(-5.0);
    held["BTC@cash"] = json!(3.0);
    desk.set("desk", held.clone());
    let advice = desk.firing("Var").unwrap().annotations;
    let traded = &mut held[&advice["trade_symbol"]];
    *traded = json!(traded.as_f64().unwrap() + advice["trade_units"].parse::<f64>().unwrap());
    desk.set("desk", held);
    assert!(desk.firing("Var").is_none(), "{advice:?}");
}

#[test]
fn spreads_that_one_factor_would_call_riskless_have_a_var() {
    let symbols = [CALL, PUT, "BTC-31DEC25-59000-C", "BTC-31DEC25-61000-C"];
    let books = [
        book("call", json!({CALL: 1.0})),
        book(
            "butterfly",
            json!({CALL: -2.0, symbols[2]: 1.0, symbols[3]: 1.0}),
        ),
        book("conversion", json!({CALL: -1.0, PUT: 1.0, "BTC@cash": 1.0})),
    ];
    let mut desk = Desk::new(
        json!({"portfolios": books, "risk": {"horizons": ["1m"]}}),
        &symbols,
    );
    desk.run(60);
    for name in ["butterfly", "conversion"] {
        let share = desk.vars(name)[0] / desk.vars("call")[0];
        assert!((0.02..0.5).contains(&share), "{name}: {share}");
    }
}

#[test]
fn a_mark_that_stands_still_is_stale_and_unscored_and_a_bad_one_moves_nothing() {
    let mut desk = desk_with(
        &[book("desk", straddle(-1.0))],
        json!([{"name": "Stale", "metric": "stale", "portfolio": "desk"}]),
    );
    desk.run(40);
    let (value, (price, volatility)) = (desk.portfolio("desk").value, desk.mark(CALL));
    let (index, later) = (desk.index, desk.now + Span::SECOND);
    for (price, volatility, forward) in [
        (f64::NAN, volatility, index),
        (-0.01, volatility, index),
        (price * index, volatility, index),
        (price, volatility * 70.0, index),
        (price, f64::INFINITY, index),
        (price, volatility, 0.0),
    ] {
        let mark = OptionMark::new(SymbolId(0), later, price, volatility, forward, index * 1.1);
        desk.engine.apply(FEED, &Event::OptionMark(mark));
    }
    assert_eq!(
        desk.engine.snapshot().feeds[0].rejected[&Rejection::BadPrice],
        6
    );
    assert_eq!(desk.portfolio("desk").value, value);

    desk.mute = Some(PUT);
    desk.run(3);
    let scored = desk.forecasts.len();
    desk.run(5);
    assert!(desk.firing("Stale").unwrap().summary.contains(PUT));
    assert_eq!(desk.forecasts.len(), scored);
}

#[test]
fn the_factor_follows_the_venues_index_of_volatility_and_goes_on_without_a_jump_when_that_stops() {
    let mut desk = Desk::new(json!({}), &[CALL]);
    let factor = |desk: &Desk| desk.engine.snapshot().symbols[1].price.unwrap();
    desk.run(2);
    assert_near(factor(&desk), 100.0 * desk.implied, 1e-3);
    let dvol = Quote::new(SymbolId(2), desk.now, 64.0, 64.0);
    desk.engine.apply(FEED, &Event::Quote(dvol));
    desk.run(1);
    assert_eq!(factor(&desk), 64.0);
    let implied = desk.implied;
    desk.run(5);
    assert_near(factor(&desk), 64.0 * desk.implied / implied, 1e-3);
}

#[test]
fn a_scenario_moves_all_of_an_underlying_and_a_book_in_the_coin_counts_its_dollars() {
    const INVERSE: &str = "BTC-26DEC25-60000-C";
    const LINEAR: &str = "BTC_USDC-26DEC25-60000-C";
    let in_coins =
        |name, positions| json!({"name": name, "currency": "BTC", "positions": positions});
    let written = json!({
        "portfolios": [
            book("inverse", json!({INVERSE: -5.0})),
            book("linear", json!({LINEAR: -5.0})),
            in_coins("flat", json!({"USD@cash": 60_000.0, "BTC-PERPETUAL": 60_000.0})),
            in_coins("calls", json!({INVERSE: -5.0, "BTC-PERPETUAL": 30_000.0})),
        ],
        "risk": {"scenarios": [
            {"name": "fear", "prices": {"BTC-IV": 0.5}},
            {"name": "crash", "prices": {"*": -0.2}},
        ]},
    });
    let mut desk = Desk::new(written, &[INVERSE, LINEAR, "BTC-PERPETUAL"]);
    desk.jump(1.0);
    let loss = |name, scenario: usize| desk.portfolio(name).scenarios[scenario].loss.unwrap();
    assert!(loss("inverse", 0) > 5_000.0);
    assert_near(loss("linear", 0), loss("inverse", 0), 0.01);
    assert!(loss("flat", 1).abs() < 1e-9);
    assert!(desk.portfolio("flat").greeks[0].delta.unwrap().abs() < 1e-9);

    let before = desk.portfolio("calls").greeks.remove(0);
    desk.jump(1.0001);
    let rise = desk.portfolio("calls").greeks[0].delta.unwrap() - before.delta.unwrap();
    assert_near(before.gamma.unwrap(), rise / 6.0, 0.01);
}

#[test]
fn a_zero_that_the_rest_of_its_mark_contradicts_moves_nothing() {
    const HELD: &str = "BTC-26DEC25-60000-C";
    let mut desk = Desk::new(
        json!({"portfolios": [book("desk", json!({HELD: -5.0}))]}),
        &[HELD],
    );
    let figures = |desk: &Desk| {
        (
            desk.portfolio("desk").value,
            desk.portfolio("desk").greeks[0].delta,
        )
    };
    let (before, (price, volatility)) = (figures(&desk), desk.mark(HELD));
    for (price, volatility) in [(0.0, volatility), (price, 0.0)] {
        let (time, index) = (desk.now + Span::from_seconds(1), desk.index);
        let mark = OptionMark::new(SymbolId(0), time, price, volatility, index, index);
        desk.engine.apply(FEED, &Event::OptionMark(mark));
        assert_eq!(figures(&desk), before);
    }
}
