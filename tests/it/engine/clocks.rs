//! Wrong clocks, and silences whatever the bar.

use volmon::market::Bar;

use super::*;
use crate::support::market::bar_start;

fn watched(bar: &str) -> Value {
    json!({
        "clock": {"bar": bar},
        "portfolios": desk(),
        "rules": [{"name": "Crash", "metric": "loss", "above": 100.0, "for": "2s"}],
    })
}

/// Bars go on from the present, the VaR is as before, and a crash is seen.
fn assert_sees_the_present(rig: &mut Rig, var: f64) {
    let bars = rig.symbol(0).bars;
    rig.run(5 * MINUTE);
    assert!((4..=6).contains(&(rig.symbol(0).bars - bars)));
    assert!(rig.bars.last().unwrap().end <= rig.market.now);
    assert_near(rig.var(), var, 0.3);
    assert!(
        rig.warnings
            .iter()
            .any(|warning| warning.contains("Check this machine's clock"))
    );
    rig.run_until(bar_start(rig.market.now, Span::MINUTE) + Span::from_seconds(70));
    rig.shock(-0.1);
    rig.run(10);
    assert_eq!(rig.firing("Crash"), ["desk"]);
}

#[test]
fn a_grid_that_one_wrong_tick_sent_ahead_comes_back_also_across_a_restart() {
    for restarts in [false, true] {
        let mut rig = Rig::new(watched("1m"), 1);
        rig.run(6 * HOUR + 20);
        let var = rig.var();
        rig.engine.tick(rig.market.now + Span::HOUR);
        rig.collect();
        assert!(rig.bars.last().unwrap().end > rig.market.now + Span::MINUTE * 55);
        if restarts {
            rig.restart(watched("1m"));
        }
        assert_sees_the_present(&mut rig, var);
    }
}

#[test]
fn trades_that_were_stamped_by_a_wrong_clock_do_not_make_all_later_ones_late() {
    let mut rig = Rig::new(watched("1m"), 2);
    rig.run(6 * HOUR);
    let (var, profit, prices) = (
        rig.var(),
        rig.profit(),
        [0, 1].map(|symbol| rig.symbol(symbol).price.unwrap()),
    );
    rig.market.now = rig.market.now + Span::HOUR * 2;
    rig.run(3 * MINUTE);
    rig.market.now = rig.market.now - Span::HOUR * 2;
    assert_sees_the_present(&mut rig, var);
    let moved = |symbol: usize| rig.symbol(symbol).price.unwrap() - prices[symbol];
    assert_near(rig.profit() - profit, 3.0 * moved(0) - moved(1), 1e-9);
}

/// A candle for each of the last bars of `length`, or for one in `every`.
fn warm_up(rig: &mut Rig, length: Span, every: usize) {
    let end = bar_start(rig.market.now, length);
    let bars = (1..=300).step_by(every).flat_map(|back| {
        let close = 1000.0 + f64::from(back * back % 7) / 10.0;
        let start = end - length * back.into();
        [0, 1].map(|symbol| {
            (
                FEED,
                Bar {
                    symbol: SymbolId(symbol),
                    start,
                    length,
                    open: Some(close),
                    close,
                    volume: Some(1.0),
                },
            )
        })
    });
    rig.engine.warm_up(bars.collect());
    rig.collect();
}

#[test]
fn a_feed_that_is_behind_real_bars_does_not_take_them_back() {
    let mut rig = Rig::new(watched("1m"), 3);
    rig.engine.tick(rig.market.now);
    warm_up(&mut rig, Span::MINUTE, 1);
    for _ in 0..100 {
        let mut trade = rig.market.trade();
        trade.time = trade.time - Span::HOUR;
        rig.send(Event::Trade(trade));
    }
    assert_eq!(rig.engine.last_bar_end(FEED), Some(START));
}

#[test]
fn a_busy_symbol_that_goes_mute_is_stale_within_two_minutes_whatever_the_bar() {
    for (bar, length) in [("1m", Span::MINUTE), ("1h", Span::HOUR), ("1d", Span::DAY)] {
        for seconds_of_trading in [0, 10, 600] {
            let mut rig = Rig::new(json!({"clock": {"bar": bar}}), 4);
            if bar != "1m" {
                rig.market.drift(1800.0);
            }
            warm_up(&mut rig, length, 1);
            rig.run(seconds_of_trading);
            rig.mute = Some(1);
            rig.run(MINUTE);
            assert!(!rig.symbol(1).stale, "{bar} {seconds_of_trading}");
            rig.run(40);
            for _ in 0..10 {
                assert!(
                    rig.symbol(1).stale && !rig.symbol(0).stale,
                    "{bar} {seconds_of_trading}"
                );
                rig.run(20);
            }
        }
    }
}

#[test]
fn a_thin_symbol_is_given_its_time_whatever_the_bar() {
    for (bar, length, every) in [("1m", Span::MINUTE, 4), ("1d", Span::DAY, 1)] {
        let mut rig = Rig::new(json!({"clock": {"bar": bar}}), 5);
        warm_up(&mut rig, length, every);
        let mut times_stale = 0;
        for _ in 0..60 {
            rig.print(0, 1000.0);
            rig.idle(4 * MINUTE);
            times_stale += usize::from(rig.symbol(0).stale);
        }
        // Daily candles cannot show that it is thin, so it takes one wait to learn that.
        assert_eq!(times_stale, usize::from(bar == "1d"), "{bar}");
    }
}
