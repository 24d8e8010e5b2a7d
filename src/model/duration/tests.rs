use super::process::d_acd::from_moments;
use super::*;
use crate::stats::{ErrorKind, FitError, assert_near, sample};

fn model(text: &str, values: &[f64]) -> Model {
    let spec: Spec = text.parse().unwrap();
    let names = spec.parameter_names();
    let pairs: Vec<_> = names
        .iter()
        .map(String::as_str)
        .zip(values.iter().copied())
        .collect();
    Model::new(&spec, &pairs).unwrap()
}

fn every_model() -> [Model; 7] {
    [
        model("d-ast", &[5.0, 1.0]),
        model("d-acd", &[2.0, 1.0, 100.0]),
        model("acd", &[0.2, 0.1, 0.8]),
        model("acd(2,1)", &[0.2, 0.1, 0.15, 0.6]),
        model("acd-weibull", &[0.2, 0.1, 0.8, 0.7]),
        model("hawkes", &[0.5, 1.2, 2.0]),
        model("hawkes(1)", &[0.3, 0.4, 2.0, 2.0]),
    ]
}

fn estimate(
    truth: &Model,
    waits: &[f64],
    estimator: Option<Estimator>,
) -> Result<Vec<f64>, FitError> {
    let fit = fit(
        truth.spec(),
        waits,
        &FitOptions {
            estimator,
            start: None,
        },
    )?;
    assert!(fit.converged, "{fit:?}");
    Ok(fit.model.values)
}

/// Each parameter's estimates over `runs` samples, sorted.
fn monte_carlo(
    truth: &Model,
    count: usize,
    runs: u64,
    estimator: Option<Estimator>,
) -> [Vec<f64>; 2] {
    let run = |seed| estimate(truth, &truth.simulate(count, seed), estimator).unwrap();
    let estimates: Vec<_> = (0..runs).map(run).collect();
    [0, 1].map(|index| {
        let mut values: Vec<f64> = estimates.iter().map(|values| values[index]).collect();
        values.sort_by(f64::total_cmp);
        values
    })
}

#[test]
fn every_model_recovers_its_parameters() {
    for truth in every_model() {
        let waits = truth.simulate(8000, 3);
        let fit = fit(truth.spec(), &waits, &FitOptions::default()).unwrap();
        let inference = fit.inference(&waits);
        for (name, value) in truth
            .parameters()
            .into_iter()
            .filter(|(name, _)| name != "lambda0")
        {
            let error = inference.standard_error(&name, ErrorKind::Robust).unwrap();
            let miss = (fit.model.parameter(&name).unwrap() - value).abs();
            assert!(
                fit.converged && miss < 3.5 * error && error < 0.25 * value,
                "{name} ± {error} of {fit:?}"
            );
        }
    }
}

#[test]
fn d_ast_moments_are_unbiased_with_the_known_spread() {
    for (a, deviation) in [(2.0, 0.15), (5.0, 0.32)] {
        let [reach, noise] = monte_carlo(&model("d-ast", &[a, 1.0]), 500, 400, None);
        assert_near(sample::mean(&reach), a, 0.15 * deviation);
        assert_near(sample::variance(&reach).sqrt(), deviation, 0.12 * deviation);
        assert_near(sample::mean(&noise), 1.0, 0.02);
        assert_near(sample::variance(&noise).sqrt(), 0.10, 0.02);
    }
}

#[test]
fn d_ast_likelihood_finds_a_exactly() {
    for a in [1.0, 2.0, 5.0, 12.0] {
        let [reach, _] = monte_carlo(
            &model("d-ast", &[a, 1.0]),
            500,
            50,
            Some(Estimator::MaximumLikelihood),
        );
        assert_eq!((reach[0], reach[49]), (a, a));
    }
}

#[test]
fn d_ast_probabilities_follow_the_divisors() {
    let truth = model("d-ast", &[3.0, 1.0]);
    let (filter, e) = (Filter::cold(truth.spec(), 2.0), std::f64::consts::E);
    // 6 is 1·6, 2·3 or 3·2.
    let six = (1.0 / 720.0 + 1.0 / 6.0 + 1.0 / 2.0) / (3.0 * e);
    assert_near(filter.survival(6.0) - filter.survival(7.0), six, 1e-14);
    assert_near(filter.survival(0.0) - filter.survival(1.0), 1.0 / e, 1e-14);
    assert_near(
        truth.log_likelihood(&[0.0, 6.0]).unwrap(),
        six.ln() - 1.0,
        1e-12,
    );
    assert_eq!(truth.log_likelihood(&[0.5, 6.0]), None);
    assert_eq!(estimate(&truth, &[1.0; 50], None).unwrap(), [1.0, 0.0]);
}

#[test]
fn d_acd_quasi_likelihood_has_the_known_quantiles() {
    let [reach, noise] = monte_carlo(&model("d-acd", &[2.0, 1.0, 100.0]), 5000, 60, None);
    for (rank, a, sigma2) in [(6, 1.47, 0.95), (30, 1.83, 1.01), (54, 2.34, 1.06)] {
        assert_near(reach[rank], a, 0.25);
        assert_near(noise[rank], sigma2, 0.03);
    }
}

#[test]
fn d_acd_moments_match_their_check_values_or_are_not_identified() {
    for (s, v, sigma2, a) in [
        (1.221, 1.673, 0.730, 1.275),
        (4.088, 10.72, 0.381, 4.351),
        (0.108, 0.982, 0.110, 1.204),
    ] {
        let found = from_moments(s, v).unwrap();
        assert_near(found.0, sigma2, 5e-4);
        assert_near(found.1, a, 1e-3);
    }
    let truth = model("d-acd", &[2.0, 1.0, 100.0]);
    let attempts =
        (0..100).map(|seed| estimate(&truth, &truth.simulate(500, seed), Some(Estimator::Moments)));
    let refused = attempts
        .filter(|attempt| matches!(attempt, Err(FitError::NotIdentified(_))))
        .count();
    assert!((30..70).contains(&refused), "{refused}");
}

#[test]
fn the_d_acd_filter_follows_its_equations_and_holds_its_gain_and_floor() {
    let waits = [3.0, 0.0, 25.0, 12.0];
    let mut filter = model("d-acd", &[2.0, 0.5, 10.0]).presample(&waits);
    let (mut m, mut p) = (10.0, 100.0);
    for x in waits {
        let gain = p / (p + 0.5 * (m * m + p));
        (m, p) = (m + gain * (x - m), p * (1.0 - gain) + 3.0);
        filter.update(x);
        assert_near(filter.expected(), m, 1e-12);
    }
    let mut deaf = model("d-acd", &[0.0, 1.0, 400.0])
        .filter(&[400.0; 1000])
        .with_gain(0.1..=0.2);
    deaf.update(0.0);
    assert_near(deaf.expected(), 360.0, 1e-9);
    (0..500).for_each(|_| deaf.update(0.0));
    assert_eq!(deaf.expected(), 1.0);
}

#[test]
fn one_at_a_time_equals_the_batch_also_through_storage() {
    for model in every_model() {
        let waits = model.simulate(300, 1);
        let (mut filter, mut total) = (model.presample(&waits), 0.0);
        for &wait in &waits {
            filter = rmp_serde::from_slice(&rmp_serde::to_vec_named(&filter).unwrap()).unwrap();
            // The density is the slope of the survival function.
            total += ((filter.survival(wait * (1.0 - 1e-4))
                - filter.survival(wait * (1.0 + 1e-4)))
                / (2e-4 * wait))
                .ln();
            filter.update(wait);
        }
        let batch = model.filter(&waits);
        assert_near(filter.expected() / batch.expected(), 1.0, 1e-12);
        assert_eq!(filter.parameters(), batch.parameters());
        if !model.spec().to_string().starts_with("d-") {
            assert_near(total, model.log_likelihood(&waits).unwrap(), 1e-4);
        }
    }
}

#[test]
fn the_expected_wait_is_the_integral_of_the_survival_function() {
    let busy = model("hawkes", &[0.1, 0.009, 0.01]).filter(&[0.01; 200]);
    let delayed = model("hawkes(3)", &[1.0, 0.0, 0.0, 0.0, 0.15, 1.0]).filter(&[0.001; 200]);
    let filters = every_model().map(|model| model.filter(&model.simulate(50, 2)));
    for filter in filters.iter().skip(1).chain([&busy, &delayed]) {
        let step = filter.expected() / 1000.0;
        let integral: f64 = (0..80_000)
            .map(|i| filter.survival((f64::from(i) + 0.5) * step) * step)
            .sum();
        assert_near(integral / filter.expected(), 1.0, 1e-4);
        assert_near(filter.forecast(2)[0] / filter.expected(), 1.0, 1e-9);
    }
}

#[test]
fn filters_survive_any_input() {
    for model in every_model() {
        for mean in [5.0, 0.0, f64::NAN, f64::INFINITY] {
            let mut filter = Filter::cold(model.spec(), mean);
            for (wait, count) in [
                (0.0, 20_000),
                (1e300, 1),
                (1e25, 2),
                (-1.0, 1),
                (f64::NAN, 1),
                (1.0, 2000),
            ] {
                (0..count).for_each(|_| filter.update(wait));
                assert!(
                    filter.expected() > 0.0 && filter.expected().is_finite(),
                    "{filter:?}"
                );
                assert!(
                    filter
                        .parameters()
                        .iter()
                        .all(|(_, value)| value.is_finite()),
                    "{filter:?}"
                );
                for wait in [0.0, 3.0, 1e12, f64::INFINITY] {
                    assert!(
                        (0.0..=1.0).contains(&filter.survival(wait)),
                        "{wait} {filter:?}"
                    );
                }
            }
        }
    }
}

#[test]
fn every_model_fits_whole_numbers_with_zeros_and_refuses_bad_series() {
    let mut waits = model("d-acd", &[1.0, 1.0, 20.0]).simulate(1000, 1);
    let fits = |waits: &[f64]| every_model().map(|model| estimate(&model, waits, None));
    assert!(fits(&waits).iter().all(Result::is_ok));
    assert!(
        fits(&waits[..5])
            .iter()
            .all(|fit| matches!(fit, Err(FitError::TooFew { .. })))
    );
    assert!(
        fits(&[4.0; 99])
            .iter()
            .all(|fit| *fit == Err(FitError::Constant))
    );
    waits[3] = -1.0;
    assert!(
        fits(&waits)
            .iter()
            .all(|fit| matches!(fit, Err(FitError::OutOfRange { index: 3, .. })))
    );
}
