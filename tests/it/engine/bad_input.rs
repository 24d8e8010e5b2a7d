//! Bad trades change no estimate, and odd markets give no NaN.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use volmon::market::Bar;

use super::*;

/// JSON has no NaN: serde writes it as null, which an absent value never is.
#[track_caller]
fn assert_all_numbers(rig: &Rig) {
    let text = serde_json::to_string(&rig.engine.snapshot()).unwrap();
    assert!(!text.contains("null"), "{text}");
    let rows = format!("{:?}{:?}{:?}", rig.bars, rig.portfolio_bars, rig.forecasts);
    assert!(!rows.contains("NaN") && !rows.contains("inf"));
}

#[test]
fn bad_prices_bad_times_and_bad_prints_change_no_estimate() {
    let run = |spoil: bool| {
        let mut rig = Rig::new(json!({"portfolios": desk()}), 1);
        rig.run(HOUR);
        for _ in 0..5 {
            let (now, price) = (rig.market.now, rig.market.prices[0]);
            let prices = [0.0, -1.0, f64::NAN, f64::INFINITY, price * 1.04];
            let times = [
                now + Span::from_seconds(40),
                now + Span::DAY,
                now - Span::HOUR,
            ];
            let bad = prices
                .map(|price| trade(0, now, price))
                .into_iter()
                .chain(times.map(|time| trade(0, time, price)));
            bad.filter(|_| spoil)
                .for_each(|trade| rig.send(Event::Trade(trade)));
            rig.run(10 * MINUTE);
        }
        rig
    };
    let (clean, spoilt) = (run(false), run(true));
    assert!(clean.bars == spoilt.bars && clean.var() == spoilt.var());
    let reasons = [
        Rejection::BadPrice,
        Rejection::Outlier,
        Rejection::Future,
        Rejection::Late,
    ];
    assert_eq!(reasons.map(|reason| clean.rejected(reason)), [0; 4]);
    assert_eq!(
        reasons.map(|reason| spoilt.rejected(reason)),
        [20, 5, 10, 5]
    );
    assert_eq!(spoilt.symbol(0).trades, clean.symbol(0).trades + 40);
    assert_eq!(spoilt.warnings.len(), 5);
}

#[test]
fn a_constant_price_and_identical_twins_give_numbers() {
    let portfolios = json!([
        {"name": "hedged", "positions": {"A": 1.0, "B": -1.0}},
        {"name": "with cash", "positions": {"A": 1.0, "FLAT": 100.0}},
    ]);
    let written = json!({"portfolios": portfolios, "risk": {"compare_methods": true}});
    let mut rig = Rig::with(written, &["A", "B", "FLAT"], Source::Live, 2);
    for _ in 0..2400 {
        rig.market.drift(10.0);
        let price = rig.market.prices[0];
        [(0, price), (1, price), (2, 1.0)]
            .into_iter()
            .for_each(|(s, p)| rig.print(s, p));
    }
    assert_all_numbers(&rig);
    let snapshot = rig.engine.snapshot();
    assert!(snapshot.correlations[0].correlation > 0.99);
    assert!(snapshot.symbols[2].volatility.unwrap() < 1e-4);
    let [hedged, with_cash] = [0, 1].map(|index| snapshot.portfolios[index].risk[0].var.unwrap());
    assert!(hedged < 0.1 * with_cash);
    assert_near(
        with_cash,
        snapshot.symbols[0].risk[0].var.unwrap() * rig.market.prices[0],
        0.2,
    );
}

fn any_event() -> impl Strategy<Value = (i64, u8, u32, i64, f64)> {
    let price = prop_oneof![8 => 99.0..101.0, 1 => any::<f64>(), 1 => Just(1e-29), 1 => Just(1e29)];
    let stray =
        prop_oneof![20 => Just(0), 2 => -10_000_000_000..10_000_000_000i64, 1 => any::<i64>()];
    let wait = prop_oneof![300 => 0..700i64, 1 => 0..100_000_000i64];
    (wait, 0..40u8, 0..3u32, stray, price)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_sequence_of_events_gives_a_panic_or_a_nan(
        events in prop::collection::vec(any_event(), 1500),
        source in prop::sample::select(vec![Source::Live, Source::File, Source::Relayed]),
        hours: bool,
    ) {
        let hours = hours.then(|| json!({"zone": "UTC", "open": "00:00", "close": "12:00"}));
        let written = json!({
            "clock": {"bar": "1s", "trading_hours": hours},
            "models": {"min_observations": 40, "level": "stopbreak"},
            "portfolios": desk(),
            "rules": [{"name": "V", "metric": "var", "above": 1.0}, {"name": "B", "metric": "breach"}],
        });
        let mut rig = Rig::with(written, &["A", "B"], source, 3);
        rig.market.now = START;
        for (wait, kind, symbol, stray, price) in events {
            rig.market.now = rig.market.now + Span::from_millis(wait);
            let trade = trade(symbol, rig.market.now + Span::from_nanos(stray), price);
            let (symbol, time) = (trade.symbol, trade.time);
            let bar = Bar { symbol, start: time, length: Span::SECOND, open: Some(price), close: price, volume: Some(price) };
            match kind {
                0 => rig.send(Event::Connected),
                1 => rig.send(Event::Disconnected),
                2 => rig.send(Event::Replayed(trade)),
                3 => rig.send(Event::Mark { symbol, time, price }),
                4 => rig.engine.backfill(FEED, &[bar]),
                5..8 => rig.send(Event::Watermark(rig.market.now)),
                8..12 => rig.send(Event::Bar(bar)),
                _ => rig.send(Event::Trade(trade)),
            }
        }
        rig.engine.finish();
        rig.collect();
        assert_all_numbers(&rig);
    }
}
