use super::*;
use crate::stats::likelihood::Likelihood;
use crate::stats::{ErrorKind, FitError, assert_near, sample};

fn model(text: &str, values: &[f64]) -> Model {
    Model {
        spec: text.parse().unwrap(),
        values: values.to_vec(),
    }
}

fn estimate(truth: &Model, series: &[f64], estimator: Estimator) -> Result<Vec<f64>, FitError> {
    Ok(fit(
        truth.spec(),
        series,
        &FitOptions {
            estimator,
            start: None,
        },
    )?
    .model
    .values)
}

#[test]
fn a_shock_stays_when_the_one_before_it_was_large() {
    let mut filter = model("split-break", &[1.0, 1.0]).presample(&[0.0]);
    let steps = [5.0, 0.5, 0.7, f64::NAN, 0.9].map(|y| (filter.update(y), filter.level()));
    assert_eq!(
        steps,
        [
            (false, 0.0),
            (true, 0.5),
            (false, 0.5),
            (false, 0.5),
            (false, 0.5)
        ]
    );
}

#[test]
fn stopbreak_keeps_more_of_a_larger_shock() {
    let mut filter = model("stopbreak", &[4.0, 1.0]).presample(&[0.0]);
    assert!(!filter.update(1.0));
    assert_near(filter.level(), 0.2, 1e-15);
    assert!(filter.update(4.2));
    assert_near(filter.level(), 0.2 + 0.8 * 4.0, 1e-15);
}

#[test]
fn split_break_changes_have_their_known_moments() {
    let series = model("split-break", &[1.0, 1.0]).simulate(200_000, 1);
    let changes: Vec<f64> = series.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert_near(sample::variance(&changes), 1.682_689, 0.02);
    assert_near(sample::autocorrelations(&changes, 1)[0], -0.406, 0.005);
}

#[test]
fn the_estimators_of_c_have_their_known_spread() {
    let truth = model("split-break", &[1.0, 1.0]);
    for (estimator, deviation) in [
        (Estimator::Moments, 0.39),
        (Estimator::Regression, 0.41),
        // That of the exact minimum. A grid of step 0.05 that holds the truth would give 0.02.
        (Estimator::LeastSquares, 0.025),
    ] {
        let runs = (0..200)
            .filter_map(|seed| estimate(&truth, &truth.simulate(500, seed), estimator).ok());
        let thresholds: Vec<f64> = runs.map(|values| values[0]).collect();
        assert!(thresholds.len() > 190);
        assert_near(sample::mean(&thresholds), 1.0, 0.3 * deviation);
        assert_near(
            sample::variance(&thresholds).sqrt(),
            deviation,
            0.35 * deviation,
        );
    }
}

#[test]
fn order_two_and_stopbreak_recover_their_parameters() {
    let truth = model("split-break(2)", &[1.0, 1.0, 0.6, 0.4]);
    let mut by_regression = Vec::new();
    for seed in 0..5 {
        let series = truth.simulate(2000, seed);
        let found = estimate(&truth, &series, Estimator::LeastSquares).unwrap();
        for (found, expected) in found.iter().zip(&truth.values) {
            assert_near(*found, *expected, 0.08);
        }
        by_regression.push(estimate(&truth, &series, Estimator::Regression).unwrap()[2]);
    }
    // The regression is biased above order 1: given the true shocks, it tends to 0.69.
    assert_near(sample::mean(&by_regression), 0.69, 0.05);
    let truth = model("stopbreak", &[8.0, 2.0]);
    let series = truth.simulate(4000, 1);
    let fit = fit(truth.spec(), &series, &FitOptions::default()).unwrap();
    for (name, value) in truth.parameters() {
        let error = fit
            .inference(&series)
            .standard_error(&name, ErrorKind::Robust)
            .unwrap();
        assert!(fit.converged && error < 0.15 * value);
        assert_near(fit.model.parameter(&name).unwrap(), value, 3.5 * error);
    }
    process::stopbreak::Gaussian(&process::Sample::new(1, &series[..100])).assert_exact_gradient();
}

#[test]
fn one_at_a_time_equals_the_batch_also_through_storage() {
    for model in [
        model("stopbreak", &[3.0, 1.0]),
        model("smooth-stopbreak", &[0.9, -0.8, 2.0, -1.0, 1.5, 1.0]),
        model("split-break(3)", &[1.0, 1.0, 0.5, 0.3, 0.2]),
    ] {
        let series = model.simulate(200, 1);
        let mut filter = model.presample(&series);
        for (row, &y) in series.iter().enumerate() {
            filter = rmp_serde::from_slice(&rmp_serde::to_vec_named(&filter).unwrap()).unwrap();
            filter.update(y);
            assert_near(filter.level(), model.filter(&series[..=row]).level(), 1e-12);
        }
    }
}

#[test]
fn a_series_that_the_moments_cannot_explain_is_not_identified() {
    let truth = model("split-break", &[1.0, 1.0]);
    let smooth: Vec<f64> = (0..200).map(|t| (f64::from(t) / 10.0).sin()).collect();
    assert!(matches!(
        estimate(&truth, &smooth, Estimator::Moments),
        Err(FitError::NotIdentified(_))
    ));
    assert_eq!(
        estimate(&truth, &[2.0; 200], Estimator::LeastSquares),
        Err(FitError::Constant)
    );
}

#[test]
fn the_smooth_gradient_agrees_with_finite_differences() {
    let series = model("stopbreak", &[3.0, 1.0]).simulate(60, 1);
    process::smooth_stopbreak::Gaussian(&process::Sample::new(1, &series)).assert_exact_gradient();
}

#[test]
fn a_level_that_keeps_more_of_its_falls_is_forecast_to_sink() {
    let model = model("smooth-stopbreak", &[0.9, -0.8, 2.0, -0.5, 3.0, 2.0]);
    let forecasts = model.presample(&[0.0]).forecast(11);
    let series = model.simulate(200_000, 1);
    assert_eq!(forecasts[0], 0.0);
    assert!(forecasts[10] < -1.0);
    assert_near(forecasts[10], 10.0 * series[199_999] / 200_000.0, 0.06);
}
