use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::stats::{ErrorKind, Law, sample};

type Regressors = Vec<(String, Vec<f64>)>;

/// A dummy for every fifth day, and a uniform variable between 2 and 4.
fn regressors(count: usize) -> Regressors {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let dummy = (0..count).map(|t| f64::from(t % 5 == 0));
    let uniform = (0..count).map(|_| rng.random_range(2.0..4.0));
    vec![
        ("day".into(), dummy.collect()),
        ("x".into(), uniform.collect()),
    ]
}

/// Returns whose variance is `next(day, x, last variance, last return)`.
fn simulate(regressors: &Regressors, next: impl Fn(f64, f64, f64, f64) -> f64) -> Vec<f64> {
    let (mut rng, mut variance, mut y) = (ChaCha8Rng::seed_from_u64(2), 1.0, 0.0);
    let draw = |(&day, &x): (&f64, &f64)| {
        variance = next(day, x, variance, y);
        y = variance.sqrt() * Law::Normal.draw(&mut rng);
        y
    };
    regressors[0]
        .1
        .iter()
        .zip(&regressors[1].1)
        .map(draw)
        .collect()
}

fn garch_sample(regressors: &Regressors) -> Vec<f64> {
    simulate(regressors, |day, x, h, y| {
        0.9 + 0.15 * y * y + 0.6 * h + 0.8 * day - 0.2 * x
    })
}

fn fitted<'a>(text: &str, returns: &'a [f64], regressors: &Regressors) -> RegressorFit<'a> {
    let fit =
        fit_with_regressors(&spec(text), returns, regressors, &FitOptions::default()).unwrap();
    assert!(fit.converged, "{text}: {:?}", fit.parameters());
    fit
}

fn values(fit: &RegressorFit) -> Vec<f64> {
    fit.parameters()
        .into_iter()
        .map(|(_, value)| value)
        .collect()
}

#[test]
fn coefficients_of_either_sign_are_recovered() {
    let regressors = regressors(10_000);
    let in_logs = simulate(&regressors, |day, x, h, y| {
        let z = y / h.sqrt();
        let news = -0.1 * z + 0.2 * (z.abs() - (2.0 / std::f64::consts::PI).sqrt());
        (0.5 + news + 0.9 * h.ln() + 0.4 * day - 0.2 * x).exp()
    });
    for (text, returns, truth) in [
        (
            "garch",
            garch_sample(&regressors),
            vec![0.9, 0.15, 0.6, 0.8, -0.2],
        ),
        ("egarch", in_logs, vec![0.5, -0.1, 0.2, 0.9, 0.4, -0.2]),
    ] {
        let fit = fitted(text, &returns, &regressors);
        let inference = fit.inference();
        for ((name, found), truth) in fit.parameters().into_iter().zip(truth) {
            let error = inference.standard_error(&name, ErrorKind::Robust).unwrap();
            println!("{text} {name}: {truth} is found as {found:.4} ± {error:.4}");
            assert_near(found, truth, 3.5 * error);
            assert!(error < 0.2 * truth.abs(), "{name} ± {error}");
        }
        assert!(fit.likelihood_ratio().unwrap().p_value < 1e-9);
    }
}

#[test]
fn the_path_the_likelihood_and_the_forecasts_follow_the_reported_parameters() {
    let regressors = regressors(1000);
    let returns = garch_sample(&regressors);
    let fit = fitted("garch", &returns, &regressors);
    let [omega, alpha, beta, of_day, of_x] = values(&fit)[..] else {
        panic!("{:?}", fit.parameters());
    };
    let presample = sample::mean_square(&returns, 0.0);
    let (mut variance, mut square, mut total, path) = (presample, presample, 0.0, fit.path());
    for (t, y) in returns.iter().enumerate() {
        let added = of_day * regressors[0].1[t] + of_x * regressors[1].1[t];
        variance = omega + alpha * square + beta * variance + added;
        square = y * y;
        total -= 0.5 * ((std::f64::consts::TAU * variance).ln() + square / variance);
        assert_near(path.variances[t], variance, 1e-12);
    }
    assert_near(fit.log_likelihood, total, 1e-9);

    let at_means = omega + of_day * 0.2 + of_x * sample::mean(&regressors[1].1);
    assert_near(
        fit.filter(&[]).forecast(1)[0],
        at_means + alpha * square + beta * variance,
        1e-12,
    );
    assert_near(
        fit.at_means.long_run_variance().unwrap(),
        at_means / (1.0 - alpha - beta),
        1e-12,
    );
}

#[test]
fn no_equation_fits_worse_with_regressors_and_none_depends_on_their_units() {
    let regressors = regressors(600);
    let returns = model("gjr", &[0.05, 0.05, 0.1, 0.85])
        .simulate(600, 3)
        .returns;
    let tiny = Vec::from_iter(returns.iter().map(|y| 1e-3 * y));
    let mut moved = regressors.clone();
    moved[1].1.iter_mut().for_each(|x| *x = 1e6 * (*x - 50.0));
    for text in [
        "garch(2,1)/ar/t",
        "arch(2)",
        "igarch",
        "gjr/constant/pearson",
        "aparch",
        "qgarch",
        "cgarch",
        "egarch/damped-ar",
        "damped-egarch",
    ] {
        let fit = fitted(text, &returns, &regressors);
        assert!(fit.log_likelihood >= fit.without.log_likelihood, "{text}");
        let (law, path) = (fit.at_means.fitted_law(), fit.path());
        let terms = path.standardised().into_iter().zip(&path.variances);
        let total: f64 = terms.map(|(z, h)| (law.density(z) / h.sqrt()).ln()).sum();
        assert_near(total, fit.log_likelihood, 1e-8);
        let rescaled = fitted(text, &tiny, &moved).log_likelihood + 600.0 * 1e-3_f64.ln();
        assert_near(rescaled, fit.log_likelihood, 1e-4);
    }
}

#[test]
fn the_constant_stays_positive_where_the_data_would_have_it_negative() {
    let regressors = regressors(2000);
    let returns = simulate(&regressors, |day, _, h, y| {
        if day == 1.0 {
            0.01
        } else {
            0.5 + 0.1 * y * y + 0.6 * h
        }
    });
    let fit = fitted("garch", &returns, &regressors[..1].to_vec());
    let values = values(&fit);
    assert!(
        values[3] < -0.1 && values[0] + values[3] > 0.0,
        "{values:?}"
    );
    assert!(fit.inference().at_bound().contains(&"delta_day".to_owned()));
}

#[test]
fn regressors_that_cannot_be_fitted_are_refused_by_name() {
    let good = regressors(200);
    let returns = garch_sample(&good);
    let refusal = |text: &str, regressors: &Regressors| {
        let fit = fit_with_regressors(&spec(text), &returns, regressors, &FitOptions::default());
        fit.err().unwrap().to_string()
    };
    let other_days = good[0].1.iter().map(|day| 1.0 - day).collect();
    for (name, values, says) in [
        ("x", good[1].1.clone(), "\"x\" is given twice"),
        ("y", vec![1.0; 199], "\"y\" has 199 values for 200"),
        ("y", vec![1.0; 200], "\"y\" is constant"),
        ("y", vec![f64::NAN; 200], "\"y\" is not a finite number"),
        ("y", other_days, "\"y\" follows from the others"),
    ] {
        let error = refusal(
            "garch",
            &[good.clone(), vec![(name.to_owned(), values)]].concat(),
        );
        assert!(error.contains(says), "{error}");
    }
    assert!(refusal("ewma", &good).contains("ewma takes no regressors"));
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn mondays_do_not_lower_the_likelihood_of_the_mark_against_the_pound() {
    let root = std::env::var("VOLMON_REFERENCE_DIR").unwrap();
    let mut reader = csv::Reader::from_path(format!("{root}/data/series/dem2gbp.csv")).unwrap();
    let rows = reader.deserialize::<(f64, f64)>().map(Result::unwrap);
    let (returns, monday): (Vec<f64>, Vec<f64>) = rows.unzip();
    let regressors = vec![("monday".to_owned(), monday)];
    for equation in [
        "garch", "igarch", "gjr", "aparch", "qgarch", "cgarch", "egarch",
    ] {
        for law in ["normal", "t"] {
            let fit = fitted(&format!("{equation}/constant/{law}"), &returns, &regressors);
            let (with, without) = (fit.log_likelihood, fit.without.log_likelihood);
            println!(
                "{equation}, {law}: {without:.4} to {with:.4}, {:.5?}",
                fit.parameters()
            );
            assert!(with >= without);
        }
    }
}
