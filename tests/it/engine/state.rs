//! Checkpoints, changes of settings and warm starts.

use volmon::market::Bar;

use super::*;

fn watched() -> Value {
    json!({"portfolios": desk(), "rules": [{"name": "Always", "metric": "var", "above": 0.01}]})
}

fn feed(symbols: &[&str]) -> [FeedSpec; 1] {
    [FeedSpec::new("sim", Source::Live, symbols.iter().copied())]
}

fn restart(rig: &mut Rig, written: Value, with_checkpoint: bool) {
    let stored = rmp_serde::to_vec_named(&rig.engine.checkpoint()).unwrap();
    rig.engine = Engine::new(&settings(written), &feed(&["A", "B"])).unwrap();
    let checkpoint = with_checkpoint.then(|| rmp_serde::from_slice(&stored).unwrap());
    rig.engine.restore(checkpoint, rig.bars.clone());
    rig.collect();
}

#[test]
fn a_restart_keeps_the_var_its_record_and_the_firing_alerts() {
    let mut rig = Rig::new(watched(), 1);
    rig.run(8 * HOUR + 3);
    let before = rig.portfolio();
    restart(&mut rig, watched(), true);
    let after = rig.portfolio();
    for (before, after) in before.risk.iter().zip(&after.risk) {
        assert_near(after.var.unwrap(), before.var.unwrap(), 0.05);
        assert_eq!(after.record, before.record);
    }
    assert_eq!(after.profit, before.profit);
    assert!(rig.symbol(0).event_volatility.is_some());
    rig.idle(30 * MINUTE);
    assert!(rig.symbol(0).stale);
    rig.send(Event::Connected);
    rig.run(5 * MINUTE);
    assert_near(rig.var(), before.risk[0].var.unwrap(), 0.3);
    assert_eq!(rig.changes("Always"), [true]);
    restart(&mut rig, json!({"portfolios": desk()}), true);
    assert_eq!(rig.changes("Always"), [true, false]);
}

#[test]
fn stored_bars_alone_or_of_a_shorter_length_give_a_fitted_model() {
    for (bar, with_checkpoint) in [("1m", false), ("2m", true)] {
        let mut rig = Rig::new(json!({}), 2);
        rig.run(10 * HOUR);
        restart(&mut rig, json!({"clock": {"bar": bar}}), with_checkpoint);
        assert!(rig.symbol(0).volatility_models[0].fitted);
        assert_near(rig.volatility(), 0.6, 0.2);
    }
}

#[test]
fn a_reload_keeps_the_other_instruments_and_bad_settings_change_nothing() {
    let mut rig = Rig::new(watched(), 3);
    rig.run(6 * HOUR + 20);
    let before = rig.engine.snapshot();
    assert!(
        rig.engine
            .reconfigure(&settings(watched()), &feed(&["A"]))
            .is_err()
    );
    assert!(rig.engine.snapshot() == before);
    rig.engine
        .reconfigure(&settings(watched()), &feed(&["NEW", "B", "A"]))
        .unwrap();
    let after = rig.engine.snapshot();
    assert_eq!(
        (&after.symbols[2], &after.symbols[1]),
        (&before.symbols[0], &before.symbols[1])
    );
    assert_near(rig.var(), before.portfolios[0].risk[0].var.unwrap(), 1e-9);
    assert_eq!((after.alerts, after.feeds), (before.alerts, before.feeds));
    rig.market.prices = vec![50.0, rig.market.prices[1], rig.market.prices[0]];
    rig.run(HOUR);
    assert_eq!(rig.engine.snapshot().correlations.len(), 3);
    assert_eq!(rig.changes("Always"), [true]);
}

#[test]
fn a_refit_that_lands_late_is_filtered_forward() {
    let run = |delay: i64| {
        let mut rig = Rig::new(json!({"models": {"refit_every": 1000}}), 4);
        let mut held = None;
        while rig.market.now < START + Span::MINUTE * 300 {
            let trade = rig.market.trade();
            rig.engine.apply(FEED, &Event::Trade(trade));
            held = held.or(rig
                .engine
                .take_output()
                .refits
                .pop()
                .map(|job| (trade.time, job.run())));
            let ripe =
                |(since, _): &mut (Timestamp, _)| trade.time - *since >= Span::MINUTE * delay;
            if let Some((_, result)) = held.take_if(ripe) {
                rig.engine.finish_refit(result);
            }
        }
        let snapshot = rig.engine.snapshot();
        let symbol = &snapshot.symbols[0];
        assert!(symbol.volatility_models[0].fitted);
        [
            symbol.volatility,
            symbol.event_volatility,
            Some(snapshot.correlations[0].correlation),
        ]
    };
    for (late, prompt) in run(40).into_iter().zip(run(0)) {
        assert_near(late.unwrap(), prompt.unwrap(), 1e-6);
    }
}

#[test]
fn a_warm_start_fits_at_once_and_enters_no_record() {
    check_warm_start(Rig::new(watched(), 5));
}

#[test]
fn a_large_book_is_as_ready_after_its_shorter_warm_start() {
    let others: Vec<String> = (0..58).map(|index| format!("S{index}")).collect();
    let symbols = ["A", "B"]
        .into_iter()
        .chain(others.iter().map(String::as_str));
    check_warm_start(Rig::with(
        watched(),
        &Vec::from_iter(symbols),
        Source::Live,
        5,
    ));
}

fn check_warm_start(mut rig: Rig) {
    let mut candles = Vec::new();
    for _ in 0..1000 {
        let start = rig.market.now;
        rig.market.drift(60.0);
        candles.extend(rig.market.prices.iter().zip(0..).map(|(&close, symbol)| {
            let (symbol, length) = (SymbolId(symbol), Span::MINUTE);
            (
                FEED,
                Bar {
                    symbol,
                    start,
                    length,
                    open: None,
                    close,
                    volume: None,
                },
            )
        }));
    }
    candles.reverse();
    rig.engine.tick(rig.market.now);
    rig.engine.warm_up(candles);
    let snapshot = rig.engine.snapshot();
    assert!(snapshot.symbols[0].volatility_models[0].fitted && snapshot.covariance.unwrap().fitted);
    assert_near(rig.volatility(), 0.6, 0.2);
    assert_eq!(rig.engine.take_output().alerts, []);
    assert_eq!(rig.engine.last_bar_end(FEED), Some(rig.market.now));
    rig.run(5 * MINUTE + 5);
    assert_eq!(
        rig.portfolio().risk[0].record.clone().unwrap().observations,
        5
    );
    assert!(rig.symbol(0).event_volatility.is_some());
}
