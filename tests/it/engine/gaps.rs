//! Outages, mute symbols, closed markets and splits.

use volmon::engine::BarKind;
use volmon::market::Bar;

use super::*;

fn var_rule(above: f64) -> Value {
    json!({"portfolios": desk(), "rules": [{"name": "Limit", "metric": "var", "above": above}]})
}

#[test]
fn a_crash_during_a_disconnect_fires_its_alert() {
    let mut rig = Rig::new(var_rule(15.0), 1);
    rig.run(6 * HOUR);
    rig.send(Event::Disconnected);
    rig.idle(5);
    let before = rig.var();
    rig.idle(HOUR);
    assert_near(rig.var(), before, 0.05);
    rig.shock(-0.08);
    rig.send(Event::Connected);
    rig.run(5);
    assert_eq!(rig.changes("Limit"), [true]);
    rig.run(2 * MINUTE);
    assert!(rig.var() > 1.5 * before);
}

#[test]
fn ordinary_drift_during_a_disconnect_fires_nothing_and_is_not_scored() {
    let mut rig = Rig::new(var_rule(8.0), 2);
    rig.run(6 * HOUR);
    rig.alerts.clear();
    rig.send(Event::Disconnected);
    rig.idle(3 * HOUR);
    let scored = rig.portfolio().risk[0].record.clone().unwrap().observations;
    rig.send(Event::Connected);
    rig.run(MINUTE + 10);
    assert_eq!(rig.changes("Limit"), [false; 0]);
    assert_eq!(
        rig.portfolio().risk[0].record.clone().unwrap().observations,
        scored
    );
    assert_eq!(rig.engine.snapshot().feeds[0].reconnects, 1);
}

#[test]
fn a_mute_symbol_goes_stale_and_its_var_does_not_decay() {
    let rules = json!([{"name": "Stale", "metric": "stale"}]);
    let mut rig = Rig::new(json!({"portfolios": desk(), "rules": rules}), 3);
    rig.run(6 * HOUR);
    rig.shock(-0.02);
    rig.run(2 * MINUTE + 50);
    let before = rig.symbol(1).risk[0].var.unwrap();
    rig.mute = Some(1);
    rig.run(40 * MINUTE);
    let symbol = rig.symbol(1);
    assert_near(symbol.risk[0].var.unwrap(), before, 0.05);
    assert!(symbol.stale && !rig.symbol(0).stale && rig.portfolio().positions[1].stale);
    assert_eq!(rig.changes("Stale"), [true]);
    assert!(rig.symbol(0).bars > symbol.bars + 30 && rig.var() > 0.0);
    rig.mute = None;
    rig.run(10);
    assert_eq!(rig.changes("Stale"), [true, false]);
}

#[test]
fn a_thin_symbols_empty_bars_are_zero_returns() {
    let mut rig = Rig::new(json!({}), 4);
    rig.market.trades_per_second = 1.0 / 120.0;
    rig.run(48 * HOUR);
    let count = |kind| rig.bars.iter().filter(|bar| bar.kind == kind).count();
    assert!(count(BarKind::Quiet) > count(BarKind::Traded));
    assert!(count(BarKind::Missing) < rig.bars.len() / 100);
    assert_near(rms(rig.bars.iter().map(|bar| bar.volatility)), 0.6, 0.15);
}

#[test]
fn one_dead_feed_holds_up_no_other() {
    let feeds = ["up", "down"].map(|name| FeedSpec::new(name, Source::Live, ["A"]));
    let mut engine = Engine::new(&Settings::default(), &feeds).unwrap();
    for second in 0..600 {
        let time = START + Span::from_seconds(second);
        engine.tick(time);
        for feed in [FeedId(0), FeedId(1)] {
            let event = match (feed.0, second) {
                (_, 0) => Event::Connected,
                (1, 90) => Event::Disconnected,
                (1, 91..) => continue,
                _ => Event::Trade(trade(0, time, 100.0)),
            };
            engine.apply(feed, &event);
        }
    }
    let bars: Vec<u64> = engine.snapshot().symbols.iter().map(|s| s.bars).collect();
    assert_eq!(bars, [9, 2]);
}

#[test]
fn candles_fill_a_hole_with_the_real_returns() {
    let mut rig = Rig::new(json!({}), 5);
    rig.run(6 * HOUR + 30);
    rig.send(Event::Disconnected);
    let before = rig.volatility();
    let (mut candles, price) = (Vec::new(), rig.market.prices[0]);
    for minute in 1..20 {
        // A wild market that ends where it began.
        candles.push(Bar {
            symbol: SymbolId(0),
            start: START + Span::HOUR * 6 + Span::MINUTE * minute,
            length: Span::MINUTE,
            open: None,
            close: price * if minute % 2 == 0 { 1.02 } else { 1.0 },
            volume: Some(1.0),
        });
    }
    rig.idle(20 * MINUTE);
    rig.send(Event::Connected);
    rig.run(10);
    assert!(rig.volatility() < 1.5 * before);
    rig.bars.clear();
    rig.engine.backfill(FEED, &candles);
    rig.collect();
    assert_eq!(rig.bars.len(), 19);
    assert!(rig.volatility() > 5.0 * before);
}

/// Trades through the New York sessions of `days` weekdays, with a busy first half hour.
fn run_sessions(
    rig: &mut Rig,
    days: std::ops::Range<i64>,
    mut overnight: impl FnMut(&mut Rig, i64),
) {
    for day in days {
        let open = START + Span::DAY * (day / 5 * 7 + day % 5) + Span::MINUTE * (14 * 60 + 30);
        overnight(rig, day);
        rig.market.now = open;
        for (minutes, volatility) in [(30, 1.8), (359, 0.6)] {
            rig.market.volatility = volatility;
            rig.run(minutes * MINUTE);
        }
    }
}

#[test]
fn the_night_is_a_risk_of_its_own_and_the_busy_open_is_expected() {
    let written = json!({"clock": {"trading_hours": new_york()}, "portfolios": desk()});
    let mut rig = Rig::new(written, 6);
    rig.market.trades_per_second = 0.5;
    run_sessions(&mut rig, 0..12, |rig, day| {
        rig.shock(if day % 2 == 0 { 0.05 } else { -0.05 })
    });
    // The market's 24-hour year is longer than the engine's 252 sessions.
    let to_sessions = (252.0 * 6.5 / (365.0 * 24.0f64)).sqrt();
    let at = |from: i64, to: i64| {
        let minute = |bar: &SymbolBar| (bar.end - START).nanos() / 60_000_000_000 % 1440 - 870;
        let late = rig
            .bars
            .iter()
            .filter(|bar| bar.end > START + Span::DAY * 7);
        rms(late
            .filter(|bar| (from..to).contains(&minute(bar)))
            .map(|bar| bar.volatility))
    };
    assert_near(at(1, 20), 1.8 * to_sessions, 0.2);
    assert_near(at(90, 380), 0.6 * to_sessions, 0.2);
    assert_near(rig.symbol(0).overnight_volatility.unwrap(), 0.05, 0.2);
    let portfolio = rig.portfolio();
    assert!(portfolio.risk[2].var.unwrap() > portfolio.overnight_var.unwrap() * 0.8);
    assert!(portfolio.capital.unwrap() > 0.0);
    rig.idle(2 * HOUR);
    rig.print(0, 500.0);
    let symbol = rig.symbol(0);
    assert!(!symbol.market_open && !symbol.stale);
    assert_eq!(rig.rejected(Rejection::MarketClosed), 1);
}

#[test]
fn a_files_nights_are_found_without_trading_hours() {
    let mut rig = Rig::with(json!({}), &["A", "B"], Source::File, 7);
    rig.market.trades_per_second = 0.5;
    run_sessions(&mut rig, 0..3, |rig, _| rig.shock(0.05));
    assert!(rig.bars.len() <= 2 * 3 * 390);
    assert!(
        rig.bars
            .iter()
            .all(|bar| bar.log_return.is_none_or(|r| r.abs() < 0.02))
    );
}

#[test]
fn a_split_in_a_gap_leaves_the_volatility_alone_and_draws_a_warning() {
    let mut rig = Rig::new(json!({}), 8);
    rig.run(6 * HOUR);
    let before = rig.volatility();
    rig.send(Event::Disconnected);
    rig.idle(HOUR);
    rig.market.prices[0] /= 4.0;
    rig.send(Event::Connected);
    rig.run(20);
    assert_near(rig.volatility(), before, 0.2);
    rig.run(3 * MINUTE);
    assert_near(rig.volatility(), before, 0.2);
    assert!(
        rig.warnings
            .iter()
            .any(|w| w.starts_with("A:") && w.ends_with("ratio = 4"))
    );
}

#[test]
fn a_configured_split_adjusts_history_and_positions() {
    let splits = json!([{"symbol": "A", "time": "2024-01-01T06:00:30Z", "ratio": 4.0}]);
    let mut rig = Rig::new(json!({"portfolios": desk(), "splits": splits}), 9);
    rig.run(6 * HOUR + 28);
    let before = (rig.volatility(), rig.portfolio().value.unwrap());
    rig.idle(2);
    rig.market.prices[0] /= 4.0;
    rig.run(3 * MINUTE);
    assert_near(rig.volatility(), before.0, 0.2);
    assert_near(rig.portfolio().value.unwrap(), before.1, 0.01);
    assert_eq!(rig.portfolio().positions[0].units, 12.0);
    assert!(rig.symbol(0).event_volatility.unwrap() < 1.2);
    assert_eq!(rig.warnings, [""; 0]);
}

#[test]
fn a_feed_that_drops_does_not_raise_the_event_clocks_volatility() {
    let mut rig = Rig::new(json!({}), 9);
    rig.run(3 * HOUR);
    let before = rig.symbol(0).event_volatility.unwrap();
    rig.send(Event::Disconnected);
    assert_near(rig.symbol(0).event_volatility.unwrap(), before, 0.1);
}
