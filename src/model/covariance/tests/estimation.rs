//! The estimators, on simulations of known truth.

use super::{assert_close, assert_nesting, every_spec, fitted, garch, model, spec};
use crate::model::covariance::{Error, Errors, Estimator, Fit, FitOptions, Model, VarLags, fit};
use crate::model::volatility;
use crate::stats::optimise::differences;
use crate::stats::{ErrorKind, FitError, sample};

fn with(change: impl FnOnce(&mut FitOptions)) -> FitOptions {
    let mut options = FitOptions::default();
    change(&mut options);
    options
}

/// Every parameter is within four standard errors of the truth, and within `tolerance` of it.
fn assert_recovers(fit: &Fit, truth: &Model, tolerance: f64) {
    assert!(fit.converged, "{fit:?}");
    let errors = fit.inference().model;
    for (name, value) in truth
        .parameters()
        .into_iter()
        .filter(|(name, _)| !name.ends_with("_mu"))
    {
        let miss = (fit.model.parameter(&name).unwrap() - value).abs();
        let error = errors.standard_error(&name, ErrorKind::Robust);
        let most = if name == "nu" {
            0.15 * value
        } else {
            tolerance
        };
        assert!(
            miss < most && error.is_none_or(|error| miss < 4.0 * error),
            "{name} ± {error:?}: {fit:?}"
        );
    }
}

#[test]
fn each_model_recovers_its_parameters() {
    let spillovers = [
        ("a_1_2", 0.05),
        ("a_2_1", 0.03),
        ("b_1_1", 0.8),
        ("b_2_2", 0.85),
    ];
    let bekk = [
        ("a_1_1", 0.35),
        ("a_1_2", 0.1),
        ("a_2_1", -0.08),
        ("b_1_1", 0.88),
        ("b_2_1", 0.03),
        ("b_2_2", 0.94),
    ];
    let vech = [
        ("a_1_1", 0.15),
        ("a_2_2", 0.1),
        ("a_3_3", 0.12),
        ("a_1_3", 0.03),
        ("b_1_1", 0.7),
        ("b_2_2", 0.7),
        ("b_3_3", 0.75),
    ];
    let lagged = [
        ("a2_1_1", 0.3),
        ("a2_2_2", 0.25),
        ("b_1_1", 0.85),
        ("b_2_2", 0.88),
    ];
    let cases: [(_, _, &[_], _); 12] = [
        ("ccc", 3, &[("rho_1_3", 0.2)], 0.02),
        ("eccc", 2, &spillovers, 0.08),
        ("dcc", 3, &[], 0.015),
        ("cdcc", 3, &[], 0.015),
        ("adcc", 3, &[("a", 0.02), ("b", 0.92), ("g", 0.05)], 0.02),
        ("tse-tsui", 3, &[("theta1", 0.06), ("theta2", 0.9)], 0.025),
        ("scalar-bekk", 3, &[], 0.025),
        ("diagonal-bekk", 2, &[("a_1_1", 0.3), ("b_1_1", 0.93)], 0.03),
        ("bekk", 2, &bekk, 0.05),
        ("bekk(2,1)", 2, &lagged, 0.1),
        (
            "diagonal-vech",
            2,
            &[("a_1_1", 0.1), ("b_1_1", 0.87), ("b_2_1", 0.88)],
            0.03,
        ),
        ("vech", 2, &vech, 0.15),
    ];
    for (name, size, values, tolerance) in cases {
        let truth = model(name, size, values);
        let fit = fitted(name, &truth.simulate(10_000, 11), Errors::Normal);
        assert_recovers(&fit, &truth, tolerance);
    }
}

#[test]
fn ogarch_recovers_its_components() {
    let margins = [garch(0.05, 0.1, 0.85), garch(0.2, 0.2, 0.6)];
    let truth = Model::with_values(&spec("ogarch"), &margins, &[("rho", 0.7)]).unwrap();
    assert_recovers(
        &fitted("ogarch", &truth.simulate(10_000, 2), Errors::Normal),
        &truth,
        0.06,
    );
}

#[test]
fn heavy_tails_are_recovered() {
    for name in ["dcc", "ccc", "scalar-bekk"] {
        let truth = model(name, 3, &[("nu", 7.0)]);
        assert_recovers(
            &fitted(name, &truth.simulate(8000, 3), Errors::T),
            &truth,
            0.03,
        );
    }
    let returns = model("ewma", 2, &[("nu", 7.0), ("lambda", 0.995)]).simulate(3000, 3);
    let nu = fitted("ewma(0.995)", &returns, Errors::T)
        .model
        .parameter("nu")
        .unwrap();
    assert!((nu - 7.0).abs() < 1.0, "{nu}");
}

#[test]
fn ccc_has_the_published_monte_carlo_means() {
    let margins = [garch(0.079, 0.145, 0.833), garch(0.054, 0.105, 0.875)];
    let truth = Model::with_values(&spec("ccc"), &margins, &[("rho", 0.668)]).unwrap();
    let estimates = (0..100).map(|seed| {
        let model = fitted("ccc", &truth.simulate(2000, seed), Errors::Normal).model;
        let margin = |i: usize, name| model.margins()[i].parameter(name).unwrap();
        [
            margin(0, "alpha1"),
            margin(1, "alpha1"),
            margin(0, "beta1"),
            margin(1, "beta1"),
            model.parameter("rho_1_2").unwrap(),
        ]
    });
    let estimates: Vec<_> = estimates.collect();
    for (k, published) in [0.146, 0.105, 0.828, 0.872, 0.667].into_iter().enumerate() {
        let values: Vec<f64> = estimates.iter().map(|estimate| estimate[k]).collect();
        let error = (sample::variance(&values) / 100.0).sqrt();
        assert!(
            (sample::mean(&values) - published).abs() < 3.0 * error,
            "{k}: {}",
            sample::mean(&values)
        );
    }
}

#[test]
fn no_model_is_beaten_by_one_that_it_contains() {
    assert_nesting(
        &model("diagonal-vech", 2, &[]).simulate(2000, 5),
        Errors::Normal,
    );
}

#[test]
fn gradients_equal_differences_and_the_search_sums_the_filters_likelihood() {
    let returns = model("dcc", 3, &[("nu", 8.0)]).simulate(700, 1);
    for spec in every_spec() {
        let fit = fit(&spec, &returns, &with(|options| options.errors = Errors::T)).unwrap();
        assert_close(
            &[fit.log_likelihood],
            &[fit.model.log_likelihood(&returns)],
            1e-9,
        );
        let mut problem = fit.estimate.problem.duplicate();
        let region = problem.region();
        // Away from the optimum, where the gradient is not zero anyway.
        let x = region.nearest(&Vec::from_iter(
            fit.estimate.coordinates.iter().map(|x| 0.999 * x + 1e-5),
        ));
        let mut gradient = vec![0.0; x.len()];
        assert!(problem.evaluate(&x, &mut gradient).is_finite(), "{spec}");
        let scores = differences(&region, &x, |x| problem.terms(x)).unwrap();
        for (slope, column) in gradient.iter().zip(scores.column_iter()) {
            assert!(
                (slope + column.sum()).abs() < 1e-4 * column.norm(),
                "{spec}: {slope} {}",
                column.sum()
            );
        }
    }
}

#[test]
fn estimates_do_not_depend_on_the_units() {
    let returns = model("bekk", 2, &[]).simulate(1500, 4);
    let factors = [1e-5, 300.0];
    let scale = |(column, factor): (&Vec<f64>, f64)| column.iter().map(|y| y * factor).collect();
    let scaled: Vec<Vec<f64>> = returns.iter().zip(factors).map(scale).collect();
    for name in ["dcc", "eccc", "ogarch", "bekk", "diagonal-vech", "ewma"] {
        let [plain, scaled] =
            [&returns, &scaled].map(|columns| fitted(name, columns, Errors::Normal));
        let jacobian = 1500.0 * (factors[0] * factors[1]).ln();
        assert!(
            (scaled.log_likelihood + jacobian - plain.log_likelihood).abs() < 1e-4,
            "{name}"
        );
        assert_close(
            &[scaled.model.spectral_radius()],
            &[plain.model.spectral_radius()],
            1e-4,
        );
    }
}

#[test]
fn joint_estimation_improves_on_two_steps_and_targeting_hits_its_target() {
    let truth = model("dcc", 2, &[("rho", 0.8)]);
    let returns = truth.simulate(3000, 6);
    let by = |name, estimator| {
        fit(
            &spec(name),
            &returns,
            &with(|o| o.estimator = Some(estimator)),
        )
        .unwrap()
    };
    let joint = by("dcc", Estimator::Joint);
    assert_recovers(&joint, &truth, 0.03);
    assert!(joint.log_likelihood > by("dcc", Estimator::TwoStep).log_likelihood);
    assert!(
        joint.inference().margins[1]
            .standard_error("beta1", ErrorKind::Robust)
            .is_some()
    );
    for name in ["scalar-bekk", "diagonal-bekk", "bekk", "diagonal-vech"] {
        let targeted = by(name, Estimator::VarianceTargeting);
        assert!(
            targeted.converged
                && targeted.log_likelihood <= by(name, Estimator::Joint).log_likelihood
        );
        let long_run = targeted.model.long_run_covariance().unwrap();
        assert_close(&[long_run[(1, 1)]], &[sample::variance(&returns[1])], 1e-8);
    }
}

#[test]
fn robust_errors_match_the_spread_of_the_estimates() {
    let targeted = with(|options| options.estimator = Some(Estimator::VarianceTargeting));
    for (name, parameter, options) in [
        ("dcc", "a", FitOptions::default()),
        ("ccc", "rho_1_2", FitOptions::default()),
        ("scalar-bekk", "a", targeted),
    ] {
        let truth = model(name, 3, &[]);
        let (estimates, errors): (Vec<f64>, Vec<f64>) = (0..60)
            .map(|seed| {
                let fit = fit(&spec(name), &truth.simulate(1500, seed), &options).unwrap();
                let error = fit
                    .inference()
                    .model
                    .standard_error(parameter, ErrorKind::Robust);
                (fit.model.parameter(parameter).unwrap(), error.unwrap())
            })
            .unzip();
        // Sixty draws give the spread to 9%.
        assert_close(
            &[sample::mean(&errors)],
            &[sample::variance(&estimates).sqrt()],
            0.27,
        );
    }
}

#[test]
fn a_large_book_gets_a_composite_likelihood_by_itself() {
    let truth = model("dcc", 60, &[]);
    let fit = fitted("dcc", &truth.simulate(1200, 8), Errors::Normal);
    assert!(fit.composite);
    assert_recovers(&fit, &truth, 0.015);
    assert_eq!(
        fit.inference()
            .model
            .standard_error("a", ErrorKind::Hessian),
        None
    );
}

#[test]
fn without_news_the_memory_is_reported_as_unidentified() {
    let fits = (0..20).map(|seed| {
        fitted(
            "dcc",
            &model("ccc", 2, &[]).simulate(500, seed),
            Errors::Normal,
        )
    });
    let deaf = fits
        .into_iter()
        .find(|fit| fit.model.parameter("a") == Some(0.0))
        .unwrap();
    let errors = deaf.inference().model;
    assert_eq!(errors.unidentified(), ["b"]);
    assert!(errors.at_bound().contains(&"a".to_owned()));
    assert_eq!(errors.standard_error("b", ErrorKind::Robust), None);
}

#[test]
fn constant_correlation_is_rejected_only_where_it_moves() {
    let rejections = |name, values: &[(&str, f64)]| {
        let p_value = |seed| {
            let fit = fitted(
                "ccc",
                &model(name, 3, values).simulate(2000, seed),
                Errors::Normal,
            );
            fit.constant_correlation_test().unwrap().p_value
        };
        (0..20).filter(|&seed| p_value(seed) < 0.05).count()
    };
    assert!(rejections("ccc", &[]) <= 3);
    assert!(rejections("dcc", &[("a", 0.05), ("b", 0.9)]) >= 19);
}

#[test]
fn a_var_finds_its_lags_and_which_series_leads() {
    let mut returns = model("dcc", 2, &[]).simulate(3000, 9);
    for t in 2..3000 {
        returns[1][t] += 0.2 * returns[0][t - 2];
    }
    for name in ["dcc", "diagonal-bekk"] {
        let fit = fit(
            &spec(name),
            &returns,
            &with(|options| options.var = Some(VarLags::Bic)),
        )
        .unwrap();
        let lags = &fit.model.var().lags;
        assert_eq!(lags.len(), 2);
        assert!((lags[1][(1, 0)] - 0.2).abs() < 0.05);
        assert_close(
            &[fit.log_likelihood],
            &[fit.model.log_likelihood(&returns)],
            1e-9,
        );
        for granger in fit.granger_tests() {
            assert_eq!(granger.test.degrees_of_freedom, Some(2));
            assert_eq!(
                granger.test.p_value < 0.01,
                granger.cause == 0,
                "{granger:?}"
            );
        }
    }
}

#[test]
fn any_volatility_model_may_be_a_margin() {
    let returns = model("dcc", 2, &[]).simulate(1500, 10);
    for (name, margin) in [
        ("dcc", "egarch"),
        ("adcc", "gjr"),
        ("cdcc", "aparch"),
        ("ccc", "ewma"),
        ("ogarch", "gjr"),
        ("bekk", "garch"),
    ] {
        let margins = margin
            .parse::<volatility::Spec>()
            .unwrap()
            .with_mean("ar(1)".parse().unwrap());
        let fit = fit(
            &spec(name),
            &returns,
            &with(|options| options.margins = margins),
        )
        .unwrap();
        assert!(
            fit.converged && fit.model.margins()[0].parameter("ar1").is_some(),
            "{fit:?}"
        );
        assert_close(
            &[fit.log_likelihood],
            &[fit.model.log_likelihood(&returns)],
            1e-9,
        );
    }
}

#[test]
fn bad_series_are_named() {
    let [x, y]: [Vec<f64>; 2] = model("dcc", 2, &[]).simulate(300, 1).try_into().unwrap();
    let mut holed = y.clone();
    holed[7] = f64::NAN;
    for spec in every_spec().filter(|spec| spec.parameter_count(3) < 60) {
        let error =
            |third: &[f64]| match fit(&spec, &[&x[..], &y[..], third], &FitOptions::default()) {
                Err(Error::Series { index: 2, cause }) => cause,
                other => panic!("{spec}: {other:?}"),
            };
        assert_eq!(error(&[1.0; 300]), FitError::Constant);
        assert_eq!(error(&holed), FitError::NotFinite { index: 7 });
        assert!(matches!(error(&x), FitError::NotIdentified(_)));
        assert!(matches!(error(&x[1..]), FitError::Unsupported(_)));
    }
}
