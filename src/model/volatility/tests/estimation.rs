use super::super::fast::FastFamily;
use super::super::gmm::Instruments;
use super::super::problem::Problem;
use super::*;
use crate::stats::likelihood::{Likelihood, Scored, assert_exact_gradient};
use crate::stats::optimise::Objective;
use crate::stats::optimise::hessian;
use crate::stats::{ErrorKind, FitError};

fn with(change: impl FnOnce(&mut FitOptions)) -> FitOptions {
    let mut options = FitOptions::default();
    change(&mut options);
    options
}

fn fitted(text: &str, returns: &[f64], options: &FitOptions) -> Fit {
    let fit = fit(&spec(text), returns, options).unwrap();
    assert!(fit.converged, "{text}: {fit:?}");
    fit
}

fn garch_sample(count: usize, seed: u64) -> Vec<f64> {
    model("garch/constant/t", &[0.05, 0.05, 0.1, 0.85, 7.0])
        .simulate(count, seed)
        .returns
}

#[track_caller]
fn assert_recovers(truth: &Model, count: usize, options: &FitOptions) {
    let returns = truth.simulate(count, 11).returns;
    let fit = fit(truth.spec(), &returns, options).unwrap();
    assert!(fit.converged, "{fit:?}");
    let inference = fit.inference(&returns);
    for (name, value) in truth.parameters() {
        let error = inference.standard_error(&name, ErrorKind::Robust).unwrap();
        let miss = (fit.model.parameter(&name).unwrap() - value).abs();
        assert!(
            miss < 3.5 * error && error < 0.1 + 0.2 * value.abs(),
            "{name} ± {error} of {fit:?}"
        );
    }
}

#[test]
fn every_model_recovers_its_parameters() {
    for truth in [
        model("garch/constant", &[0.05, 0.05, 0.1, 0.85]),
        model("garch(2,1)/zero/t", &[0.1, 0.1, 0.15, 0.65, 6.0]),
        model(
            "arch(3)/ar(2)/ged",
            &[0.1, 0.4, -0.2, 0.5, 0.2, 0.15, 0.1, 1.4],
        ),
        model("igarch", &[0.02, 0.1, 0.9]),
        model(
            "gjr/arma/skew-t",
            &[0.0, 0.5, 0.3, 0.05, 0.04, 0.12, 0.85, 8.0, -0.3],
        ),
        model("aparch", &[0.05, 0.12, 0.4, 0.85, 1.3]),
        model("qgarch/constant+sigma", &[0.05, 0.3, 0.05, 0.12, 0.8, 0.5]),
        model("cgarch", &[0.01, 0.2, 0.5, 0.99, 0.04]),
        model(
            "egarch/constant+log-variance/t",
            &[0.05, 0.2, 0.01, -0.1, 0.2, 0.95, 7.0],
        ),
        model("garch/zero+variance", &[0.2, 0.05, 0.1, 0.85]),
    ] {
        assert_recovers(&truth, 6000, &FitOptions::default());
    }
    let ewma = model("ewma/constant/t", &[0.0, 0.06, 0.94, 6.0])
        .simulate(1500, 3)
        .returns;
    assert_near(
        fitted("ewma/zero/t", &ewma, &FitOptions::default())
            .model
            .parameter("nu")
            .unwrap(),
        6.0,
        1.5,
    );
}

#[test]
fn split_arch_is_recovered_by_smoothing_and_missed_by_least_squares() {
    let truth = [0.5, 0.2, 0.3, 0.4];
    let returns = model("split-arch", &truth).simulate(20_000, 1).returns;
    let deviations = [0.006, 0.014, 0.030, 0.041];
    let smoothed = fitted("split-arch", &returns, &FitOptions::default())
        .model
        .values;
    let biased = fitted(
        "split-arch",
        &returns,
        &with(|o| o.estimator = Estimator::LeastSquares),
    )
    .model
    .values;
    for index in 0..4 {
        assert_near(smoothed[index], truth[index], 3.5 * deviations[index]);
        assert_near(
            biased[index],
            [0.46, 0.61, 0.46, -0.34][index],
            [0.03, 0.08, 0.15, 0.12][index],
        );
    }
}

#[test]
fn the_other_estimators_recover_their_parameters() {
    let arch = model("arch(2)/constant", &[0.1, 0.5, 0.2, 0.1]);
    assert_recovers(
        &arch,
        8000,
        &with(|o| o.estimator = Estimator::LeastSquares),
    );
    let garch = model("garch/ar", &[0.05, 0.2, 0.05, 0.1, 0.85]);
    assert_recovers(&garch, 6000, &with(|o| o.estimator = Estimator::Gmm));
    assert_recovers(&garch, 6000, &with(|o| o.variance_targeting = true));
}

#[test]
fn gmm_is_gaussian_qml_for_normal_moments_and_more_precise_for_skewed_ones() {
    let returns = model("garch/constant/skew-t", &[0.0, 0.05, 0.1, 0.85, 9.0, -0.6])
        .simulate(4000, 2)
        .returns;
    let problem = Problem::new(&spec("garch/constant"), &returns, &FitOptions::default());
    let (x, mut gradient) = (problem.guess(0.1, 0.9), [0.0; 4]);
    Scored::new(&problem).evaluate(&x, &mut gradient);
    for (moment, slope) in Instruments::at(&problem, &x)
        .moments((0.0, 0.0))
        .row_sum()
        .iter()
        .zip(gradient)
    {
        assert_near(*moment, -slope, 1e-9 * slope.abs());
    }
    let [qml, gmm] = [Estimator::MaximumLikelihood, Estimator::Gmm].map(|estimator| {
        let fit = fitted(
            "garch/constant",
            &returns,
            &with(|o| o.estimator = estimator),
        );
        fit.inference(&returns)
            .standard_error("alpha1", ErrorKind::Robust)
            .unwrap()
    });
    assert!(gmm < 0.9 * qml, "{gmm} {qml}");
}

#[test]
fn variance_targeting_matches_the_sample_variance() {
    let returns = garch_sample(1500, 1);
    let target = crate::stats::sample::mean_square(&returns, 0.0);
    for text in ["garch", "gjr", "qgarch", "cgarch", "split-arch"] {
        let model = fitted(text, &returns, &with(|o| o.variance_targeting = true)).model;
        assert_near(model.long_run_variance().unwrap() / target, 1.0, 1e-8);
    }
}

#[test]
fn every_gradient_agrees_with_finite_differences() {
    let returns: Vec<f64> = garch_sample(120, 1).iter().map(|y| 0.01 * y).collect();
    for equation in EQUATIONS {
        for rest in [
            "zero",
            "constant/t",
            "arma(1,1)+sigma/skew-t",
            "ar+log-variance/ged",
            "ma+variance",
            "damped-ar+sigma/generalised-t",
            "constant/normal-poisson",
            "constant/normal-lognormal",
        ] {
            let mut spec = spec(&format!("{equation}/{rest}"));
            spec.shape.softness = spec.kind.softenings()[0];
            for targeting in [false, spec.kind.can_target()] {
                let problem =
                    Problem::new(&spec, &returns, &with(|o| o.variance_targeting = targeting));
                let x: Vec<f64> = problem.guess(0.1, 0.8).iter().map(|x| x + 0.007).collect();
                assert_exact_gradient(&problem, &x);
            }
        }
    }
}

#[test]
fn the_fast_garch_agrees_with_its_plain_twin() {
    let all = garch_sample(1003, 1);
    for text in [
        "garch",
        "garch/constant",
        "garch/zero/t",
        "garch/constant/t",
    ] {
        for (count, news, persistence) in
            [(1003, 0.1, 0.95), (1000, 0.02, 0.999_999), (47, 0.3, 0.3)]
        {
            let problem = Problem::new(&spec(text), &all[..count], &FitOptions::default());
            let mut x = problem.guess(news, persistence);
            x[0] += 0.1;
            let (mut fast, mut plain) = (problem.fast().unwrap(), Scored::new(&problem));
            let [mut quick, mut slow] = [(); 2].map(|()| vec![0.0; x.len()]);
            assert_near(
                fast.evaluate(&x, &mut quick) / -problem.log_likelihood(&problem.values(&x)),
                1.0,
                1e-13,
            );
            plain.evaluate(&x, &mut slow);
            for (quick, slow) in quick.iter().zip(slow) {
                assert_near(*quick, slow, 1e-9 * (1.0 + slow.abs()));
            }
            let mut exact = vec![0.0; x.len() * x.len()];
            fast.curvature(&x, &mut exact);
            let free = crate::stats::optimise::Region::new(vec![(-9.0, 9.0); x.len()]);
            for (exact, numeric) in
                exact
                    .iter()
                    .zip(&hessian(&mut plain, &free, &x, &vec![1e-7; x.len()]))
            {
                assert_near(*exact, *numeric, 1e-5 * (1.0 + numeric.abs()));
            }
        }
    }
}

/// Compares the value, the gradient and the curvature at one point.
fn assert_family_agrees(text: &str, returns: &[f64], news: f64, persistence: f64) {
    let problem = Problem::new(&spec(text), returns, &FitOptions::default());
    let nudged = problem.guess(news, persistence).into_iter().zip(1..);
    let nudged = Vec::from_iter(nudged.map(|(x, index)| x - 0.004 / f64::from(index)));
    let x = problem.region().nearest(&nudged);
    let figures = |objective: &mut dyn Objective| {
        let (mut gradient, mut curvature) = (vec![0.0; x.len()], vec![0.0; x.len().pow(2)]);
        let value = objective.evaluate(&x, &mut gradient);
        objective.curvature(&x, &mut curvature);
        (value, gradient, curvature)
    };
    let (value, gradient, curvature) =
        figures(&mut FastFamily::new(&problem, &problem.spec, returns).unwrap());
    let plain = figures(&mut Scored::new(&problem));
    let case = format!("{text} on {} returns at {x:?}", returns.len());
    assert!(
        (value / plain.0 - 1.0).abs() < 1e-12,
        "{case}: {value} against {}",
        plain.0
    );
    let size = |i: usize| plain.2[i * x.len() + i].sqrt().max(1.0);
    for i in 0..x.len() {
        assert!(
            (gradient[i] - plain.1[i]).abs() < 1e-9 * size(i),
            "{case}: {gradient:?} against {:?}",
            plain.1
        );
        for j in 0..x.len() {
            let gap = curvature[i * x.len() + j] - plain.2[i * x.len() + j];
            assert!(gap.abs() < 1e-9 * size(i) * size(j), "{case}: {i}, {j}");
        }
    }
}

#[test]
fn the_fast_family_agrees_with_its_plain_twin() {
    let mut all = garch_sample(1003, 1);
    all.iter_mut().step_by(17).for_each(|y| *y = 0.0);
    let tiny = Vec::from_iter(all.iter().map(|y| 1e-5 * y));
    let is_family = |name: &&str| {
        !["cgarch", "damped", "split"]
            .iter()
            .any(|own| name.starts_with(own))
    };
    for equation in EQUATIONS.into_iter().filter(is_family) {
        for rest in [
            "zero/t",
            "constant",
            "zero/ged",
            "ar(2)/ged",
            "constant/skew-t",
            "arma(1,1)/t",
        ] {
            let text = format!("{equation}/{rest}");
            assert_family_agrees(&text, &all, 0.1, 0.9);
            // So long a memory that no stretch forgets its start.
            assert_family_agrees(&text, &tiny[..1000], 0.02, 0.9999);
            assert_family_agrees(&text, &all[..89], 0.3, 0.5);
        }
    }
}

#[test]
fn the_fast_family_agrees_where_the_variance_reaches_a_limit() {
    let mut returns = garch_sample(900, 2);
    returns[500] = 1e4;
    assert_family_agrees("egarch/constant", &returns, 0.2, 0.95);
    returns[100..].fill(0.0);
    assert_family_agrees("ewma/zero/t", &returns, 0.1, 0.9);
}

#[test]
fn results_do_not_depend_on_the_units() {
    let returns = garch_sample(1500, 1);
    let tiny: Vec<f64> = returns.iter().map(|y| 1e-5 * y).collect();
    for equation in [
        "garch",
        "igarch",
        "ewma",
        "gjr",
        "aparch",
        "qgarch",
        "cgarch",
        "egarch",
        "damped-egarch",
    ] {
        let text = format!("{equation}/constant+variance");
        let [whole, scaled] =
            [&returns, &tiny].map(|returns| fitted(&text, returns, &FitOptions::default()));
        assert_near(
            scaled.log_likelihood + 1500.0 * 1e-5_f64.ln(),
            whole.log_likelihood,
            1e-4,
        );
        assert_near(
            scaled.model.log_likelihood(&tiny),
            scaled.log_likelihood,
            1e-8,
        );
        assert_near(
            1e10 * scaled.model.filter(&tiny).variance() / whole.model.filter(&returns).variance(),
            1.0,
            1e-3,
        );
    }
}

#[test]
fn live_refits_keep_their_floors_and_converge_on_awkward_data() {
    let calm = model("arch", &[1e-8, 0.0]).simulate(1000, 1).returns;
    let changed = |change: fn(usize, f64) -> f64| {
        calm.iter()
            .enumerate()
            .map(|(t, &y)| change(t, y))
            .collect::<Vec<_>>()
    };
    let windows = [
        calm.clone(),
        changed(|t, y| if t % 10 == 0 { y } else { 0.0 }),
        changed(|t, y| if t == 700 { -0.5 } else { y }),
        changed(|t, y| if (200..900).contains(&t) { 0.0 } else { y }),
        changed(|_, y| 1e-4_f64.copysign(y)),
        changed(|t, _| if t == 400 { 1e-3 } else { 0.0 }),
    ];
    for text in [
        "garch",
        "garch/zero/t",
        "igarch",
        "gjr",
        "aparch",
        "qgarch",
        "cgarch",
        "egarch",
        "damped-egarch",
    ] {
        let mut options = with(|o| o.floors = Some(Floors::new(0.02, 0.9)));
        for window in &windows {
            // Where all returns have one size, the likelihood is flat in every damping parameter
            // and every score is 0. That search may not converge, and the engine keeps its old fit.
            if text == "damped-egarch" && window.iter().all(|y| y.abs() == window[0].abs()) {
                continue;
            }
            let model = fitted(text, window, &options).model;
            assert!(
                (0.9 - 1e-6..=1.0).contains(&model.persistence()),
                "{model:?}"
            );
            let size = crate::stats::sample::mean_square(window, 0.0).sqrt();
            let filter = model.start(size * size);
            for shock in [-30.0 * size, 30.0 * size] {
                assert!(
                    filter.peek(shock) > 1.4 * filter.peek(0.0),
                    "{model:?} is deaf"
                );
            }
            options.start = Some(model);
        }
    }
}

#[test]
fn floors_do_not_distort_the_variance_of_returns_that_do_not_cluster() {
    let returns = model("arch", &[1.0, 0.0]).simulate(2000, 2).returns;
    for text in ["garch", "arch(2)", "gjr", "aparch", "split-arch"] {
        let model = fitted(
            text,
            &returns,
            &with(|o| o.floors = Some(Floors::new(0.02, 0.9))),
        )
        .model;
        assert_near(
            crate::stats::sample::mean(&model.path(&returns).variances),
            1.0,
            0.1,
        );
        assert!(model.parameter("alpha1").unwrap() < 0.1, "{model:?}");
    }
}

#[test]
fn a_warm_start_reaches_the_same_optimum_in_fewer_steps() {
    let returns = garch_sample(1510, 6);
    let start = fitted("garch", &returns[..1500], &FitOptions::default()).model;
    let cold = fitted("garch", &returns[10..], &FitOptions::default());
    let warm = fitted("garch", &returns[10..], &with(|o| o.start = Some(start)));
    assert_near(warm.log_likelihood, cold.log_likelihood, 1e-8);
    assert!(warm.iterations < cold.iterations);
}

#[test]
fn without_clustering_the_decay_is_not_identified() {
    // Large and small returns alternate, so any positive α only does harm.
    let returns: Vec<f64> = (0..400).map(|t| [2.0, 0.1, -2.0, -0.1][t % 4]).collect();
    let inference = fitted("garch", &returns, &FitOptions::default()).inference(&returns);
    assert!(
        inference.at_bound().contains(&"alpha1".to_owned()),
        "{inference:?}"
    );
    assert!(
        inference.unidentified().contains(&"beta1".to_owned()),
        "{inference:?}"
    );
    assert_eq!(inference.standard_error("alpha1", ErrorKind::Robust), None);
    assert_eq!(inference.standard_error("beta1", ErrorKind::Robust), None);
}

#[test]
fn a_wald_test_of_one_parameter_is_its_z_test() {
    let returns = garch_sample(2000, 1);
    let fit = fitted("garch/constant", &returns, &FitOptions::default());
    let inference = fit.inference(&returns);
    let z = (fit.model.parameter("alpha1").unwrap() - 0.12)
        / inference.standard_error("alpha1", ErrorKind::Opg).unwrap();
    let restriction: (&[_], _) = (&[("alpha1", 2.0)], 0.24);
    let test = inference.wald(&[restriction], ErrorKind::Opg).unwrap();
    assert_near(test.statistic, z * z, 1e-9);
    assert_near(test.p_value, crate::stats::Test::normal(z).p_value, 1e-9);
    assert!(
        inference
            .wald(&[restriction, restriction], ErrorKind::Opg)
            .is_err()
    );
    assert!(
        inference
            .wald(&[(&[("beta9", 1.0)], 0.0)], ErrorKind::Opg)
            .is_err()
    );
}

#[test]
fn bad_series_and_options_are_refused() {
    let refusal = |text, returns: &[f64], options| fit(&spec(text), returns, &options).unwrap_err();
    let mut returns = garch_sample(200, 1);
    assert_eq!(
        refusal("garch", &returns[..9], with(|_| ())),
        FitError::TooFew {
            found: 9,
            needed: 35
        }
    );
    assert_eq!(
        refusal("garch", &[0.5; 200], with(|_| ())),
        FitError::Constant
    );
    for (text, options) in [
        ("egarch", with(|o| o.variance_targeting = true)),
        ("garch", with(|o| o.estimator = Estimator::LeastSquares)),
        ("garch/zero/t", with(|o| o.estimator = Estimator::Gmm)),
    ] {
        assert!(matches!(
            refusal(text, &returns, options),
            FitError::Unsupported(_)
        ));
    }
    assert!(
        !fit(
            &spec("garch"),
            &returns,
            &with(|o| o.max_iterations = Some(1))
        )
        .unwrap()
        .converged
    );
    returns[7] = 1e200;
    assert!(matches!(
        refusal("garch", &returns, with(|_| ())),
        FitError::Unsupported(_)
    ));
    returns[7] = f64::NAN;
    assert_eq!(
        refusal("garch", &returns, with(|_| ())),
        FitError::NotFinite { index: 7 }
    );
}

#[test]
fn a_constant_mean_never_fits_worse_than_none_on_a_year_with_a_crash() {
    for seed in 0..60 {
        let mut returns = garch_sample(250, seed);
        (returns[150], returns[151]) = (-25.0, 9.0);
        for law in ["garch/MEAN/t", "gjr/MEAN/normal", "gjr/MEAN/t"] {
            let [with, without] = ["constant", "zero"].map(|mean| {
                let spec = spec(&law.replace("MEAN", mean));
                fit(&spec, &returns, &FitOptions::default()).unwrap()
            });
            assert!(
                with.log_likelihood > without.log_likelihood - 1e-4,
                "{seed}: {with:?} {without:?}"
            );
        }
    }
}
