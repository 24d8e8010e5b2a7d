//! The estimates against the simulated truth, in calm and after a shock.

use super::*;

#[test]
fn volatility_correlation_and_var_are_near_the_truth() {
    for (seed, method) in [(1, "normal"), (2, "t"), (3, "fhs"), (4, "calibrated")] {
        let mut rig = Rig::new(
            json!({"portfolios": desk(), "risk": {"method": method}}),
            seed,
        );
        rig.run(20 * HOUR);
        let snapshot = rig.engine.snapshot();
        for symbol in &snapshot.symbols {
            assert_near(symbol.volatility.unwrap(), 0.6, 0.2);
            assert_eq!(&*symbol.volatility_models[0].name, "garch");
            assert!(symbol.duration_models.iter().all(|d| d.model.fitted));
        }
        assert_near(snapshot.correlations[0].correlation, 0.6, 0.2);
        assert_near(
            rms(rig.bars.iter().map(|bar| bar.event_volatility)),
            0.6,
            0.15,
        );
        let (a, b) = (3.0 * rig.market.prices[0], -rig.market.prices[1]);
        let truth = NORMAL_99 * rig.deviation(MINUTE) * (a * a + b * b + 2.0 * 0.6 * a * b).sqrt();
        assert_near(rig.var(), truth, 0.3);
        assert_near(
            rig.portfolio().risk[1].var.unwrap(),
            truth * 60f64.sqrt(),
            0.3,
        );
        for refit in &snapshot.refits {
            assert!(refit.accepted > 0 && refit.failed == 0, "{refit:?}");
        }
    }
}

#[test]
fn nothing_is_published_for_thirty_bars_and_then_an_ewma() {
    let mut rig = Rig::new(json!({"portfolios": desk()}), 5);
    rig.run(29 * MINUTE);
    let symbol = rig.symbol(0);
    assert_eq!((symbol.volatility, symbol.event_volatility), (None, None));
    assert_eq!(
        (symbol.risk[0].var, rig.portfolio().risk[0].var),
        (None, None)
    );
    rig.run(3 * MINUTE);
    let symbol = rig.symbol(0);
    assert_eq!(&*symbol.volatility_models[0].name, "ewma");
    assert!(symbol.event_volatility.is_some() && rig.var() > 0.0);
}

#[test]
fn a_fivefold_rise_reads_threefold_on_the_event_clock_within_a_minute() {
    // One reading before the rise and one a minute after it, for each seed.
    let readings = |seed| {
        let mut rig = Rig::new(json!({}), seed);
        rig.market.trades_per_second = 5.0;
        rig.run(3 * HOUR);
        let calm = rig.symbol(0).event_volatility.unwrap() / 0.6;
        rig.market.volatility *= 5.0;
        rig.run(MINUTE);
        (calm, rig.symbol(0).event_volatility.unwrap() / 0.6)
    };
    let (calm, mut risen): (Vec<f64>, Vec<f64>) = (0..20).map(readings).unzip();
    risen.sort_by(f64::total_cmp);
    assert!(calm.iter().all(|&reading| reading < 2.0), "{calm:?}");
    assert!((3.0..6.0).contains(&risen[10]), "the median of {risen:?}");
    assert!(risen[0] > 2.0, "{risen:?}");
}

#[test]
fn the_nowcast_meets_the_committed_volatility_at_the_end_of_a_bar() {
    let mut rig = Rig::new(json!({"clock": {"lateness": "0s"}}), 6);
    rig.run(6 * HOUR + 20);
    rig.shock(-0.01);
    rig.run(20);
    let end = rig.bars.last().unwrap().end + Span::MINUTE;
    rig.engine.tick(end - Span::from_nanos(1));
    let before = rig.engine.snapshot();
    rig.engine.tick(end);
    let after = rig.engine.snapshot();
    assert_eq!(after.symbols[0].bars, before.symbols[0].bars + 1);
    assert_near(
        before.symbols[0].volatility.unwrap(),
        after.symbols[0].volatility.unwrap(),
        1e-9,
    );
    assert_near(
        before.correlations[0].correlation,
        after.correlations[0].correlation,
        1e-6,
    );
}

#[test]
fn later_data_changes_no_earlier_forecast() {
    let replay = |shock: f64| {
        let mut rig = Rig::with(json!({}), &["A", "B"], Source::File, 7);
        // Just past a bar's end, while late trades still keep that bar open.
        rig.run(6 * HOUR);
        let cut = rig.market.now;
        rig.shock(shock);
        rig.market.volatility *= 1.0 + shock.abs() * 100.0;
        rig.run(HOUR);
        let begun = |end: Timestamp| end - Span::MINUTE <= cut;
        let symbols = rig.bars.iter().filter(|bar| begun(bar.end));
        let books = rig.portfolio_bars.iter().filter(|bar| begun(bar.end));
        symbols
            .map(|b| {
                [
                    b.volatility,
                    b.event_volatility,
                    b.var,
                    b.expected_shortfall,
                ]
            })
            .chain(books.map(|b| [b.volatility, None, b.var, b.expected_shortfall]))
            .collect::<Vec<_>>()
    };
    let calm = replay(0.0);
    assert!(calm.len() > 1000);
    assert!(calm == replay(-0.05));
}

#[test]
fn every_model_runs_by_one_line_of_settings() {
    let volatility = [
        "garch(2,1)",
        "igarch",
        "ewma",
        "gjr",
        "aparch",
        "qgarch",
        "cgarch",
        "egarch",
        "split-arch",
    ];
    let covariance = [
        "ccc",
        "eccc",
        "cdcc",
        "adcc",
        "tse-tsui",
        "ogarch",
        "ewma",
        "scalar-bekk",
        "diagonal-bekk",
    ];
    for (volatility, covariance) in volatility.into_iter().zip(covariance) {
        let models =
            json!({"volatility": volatility, "covariance": covariance, "refit_every": 300});
        let mut rig = Rig::new(json!({"portfolios": desk(), "models": models}), 8);
        rig.market.trades_per_second = 0.5;
        rig.run(15 * HOUR);
        let snapshot = rig.engine.snapshot();
        let margin = &snapshot.symbols[0].volatility_models[0];
        let joint = snapshot.covariance.unwrap();
        assert_eq!(
            (&*margin.name, margin.fitted),
            (volatility, true),
            "{:?}",
            rig.warnings
        );
        assert_eq!(
            (&*joint.name, joint.fitted),
            (covariance, true),
            "{:?}",
            rig.warnings
        );
        assert_near(rms(rig.bars.iter().map(|bar| bar.volatility)), 0.6, 0.1);
        let scored = rig
            .portfolio_bars
            .iter()
            .filter(|bar| bar.volatility.is_some());
        let realised =
            rms(scored.clone().map(|bar| bar.log_return)) * (SECONDS_PER_YEAR / 60.0).sqrt();
        assert_near(rms(scored.map(|bar| bar.volatility)), realised, 0.1);
    }
}

#[test]
fn duration_and_level_models_are_scored_and_published() {
    let models = json!({"durations": ["acd", "acd-weibull", "hawkes"], "level": "split-break"});
    let mut rig = Rig::new(json!({"models": models}), 9);
    rig.run(6 * HOUR);
    let symbol = rig.symbol(0);
    assert_eq!(symbol.duration_models.len(), 5);
    for duration in &symbol.duration_models {
        assert!(
            duration.model.fitted && duration.model.score.is_some(),
            "{duration:?}"
        );
        // A random walk takes a quarter of a minute to move by half a minute's deviation.
        assert!(
            (6.0..45.0).contains(&duration.expected_seconds.unwrap()),
            "{duration:?}"
        );
    }
    let price = rig.market.prices[0];
    assert_near(symbol.level.unwrap().traded_value, 120.0 * price, 0.3);
}

#[test]
fn auto_moves_to_a_clearly_better_model_and_stays() {
    let models = json!({"volatility": "auto", "refit_every": 200});
    let mut rig = Rig::with(json!({"models": models}), &["A"], Source::Live, 10);
    rig.market.trades_per_second = 0.3;
    let mut published: Vec<String> = Vec::new();
    for _ in 0..4000 {
        // Only falls raise the volatility, which GARCH cannot express.
        let before = rig.market.prices[0];
        rig.run(MINUTE);
        let fall = (rig.market.prices[0] / before).ln().min(0.0) * (SECONDS_PER_YEAR / 60.0).sqrt();
        let variance = 0.02 + 0.45 * fall * fall + 0.72 * rig.market.volatility.powi(2);
        rig.market.volatility = variance.sqrt();
        let name = rig
            .symbol(0)
            .volatility_models
            .first()
            .map(|m| m.name.to_string());
        published.extend(name.filter(|name| published.last() != Some(name)));
    }
    assert_eq!(published[..2], ["ewma", "garch"]);
    assert!(published.len() <= 4 && published[2..].iter().all(|m| m == "gjr" || m == "egarch"));
    let models = rig.symbol(0).volatility_models;
    let score = |name: &str| {
        models
            .iter()
            .find(|m| &*m.name == name)
            .unwrap()
            .score
            .unwrap()
    };
    assert!(
        models[0].score.unwrap() < score("garch"),
        "{published:?} {models:?}"
    );
}
