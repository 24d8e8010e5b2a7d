//! What must hold for every model, and the check values of single ones.

mod estimation;
mod filtering;
mod regressors;

use super::*;
use crate::stats::assert_near;
use crate::stats::likelihood::Likelihood;

/// Every equation, and some of them with more lags.
const EQUATIONS: [&str; 16] = [
    "garch",
    "garch(2,2)",
    "arch(3)",
    "igarch",
    "ewma",
    "gjr",
    "gjr(2,1)",
    "aparch",
    "aparch(2,1)",
    "qgarch(1,2)",
    "cgarch",
    "egarch",
    "egarch(2,2)",
    "damped-egarch",
    "split-arch",
    "split-arch(2,2,c=0.5)",
];

/// From `equation`, `equation/mean` or `equation/mean/law`. The mean is zero unless given.
fn spec(text: &str) -> Spec {
    let mut parts = text.split('/');
    let spec: Spec = parts.next().unwrap().parse().unwrap();
    spec.with_mean(parts.next().unwrap_or("zero").parse().unwrap())
        .with_distribution(parts.next().unwrap_or("normal").parse().unwrap())
}

fn model(text: &str, values: &[f64]) -> Model {
    let (spec, names) = (spec(text), spec(text).parameter_names());
    assert_eq!(names.len(), values.len(), "{names:?}");
    let pairs: Vec<_> = names
        .iter()
        .map(String::as_str)
        .zip(values.iter().copied())
        .collect();
    Model::new(&spec, &pairs).unwrap()
}

/// A model whose parameters are all different, and none of them 0.
fn uneven(text: &str) -> Model {
    let (spec, returns) = (spec(text), [1.0, -1.0]);
    let problem = problem::Problem::new(&spec, &returns, &FitOptions::default());
    let nudged = problem.guess(0.1, 0.85).into_iter().zip(1..);
    let x: Vec<f64> = nudged
        .map(|(x, index)| x + 0.03 / f64::from(index * index).sqrt().max(2.0))
        .collect();
    Model::from_values(spec.clone(), problem.values(&x))
}

#[test]
fn names_are_read_and_written_alike() {
    for text in EQUATIONS
        .into_iter()
        .chain(["ewma(0.97)", "split-arch(c=2)"])
    {
        assert_eq!(spec(text).to_string(), text);
    }
    assert_eq!(spec(" GARCH(1, 1)"), spec("garch"));
    assert_eq!(spec("garch(5,0)"), spec("arch(5)"));
    assert_near(spec("split-arch(m=0.05)").shape.setting, 3.841_459, 1e-6);
    for text in [
        "zero",
        "constant",
        "ar(2)",
        "ma(1)",
        "arma(1,2)+log-variance",
        "zero+sigma",
        "damped-ar+variance",
    ] {
        assert_eq!(text.parse::<Mean>().unwrap().to_string(), text);
    }
    for (text, says) in [
        ("garhc", "choose one of garch"),
        ("garch(0,1)", "from 1 to 32"),
        ("garch(1)", "as in garch(1,1)"),
        ("garch(1,1", "bracket"),
        ("ewma(1.5)", "between 0 and 1"),
        ("cgarch(2,1)", "one lag"),
        ("split-arch(c=x)", "must be a number"),
    ] {
        let error = text.parse::<Spec>().unwrap_err().to_string();
        assert!(error.contains(says), "{error}");
    }
}

#[test]
fn impossible_parameters_are_refused_by_name() {
    let refusal = |text, pairs: &[_]| Model::new(&spec(text), pairs).unwrap_err().to_string();
    assert!(refusal("arch", &[("omega", 1.0)]).contains("alpha1 is missing"));
    assert!(refusal("arch", &[("omega", 1.0), ("beta1", 0.1)]).contains("unknown parameter"));
    assert!(refusal("arch", &[("omega", 1.0), ("alpha1", -0.1)]).contains("alpha ≥ 0"));
    assert!(
        refusal(
            "arch/zero/t",
            &[("omega", 1.0), ("alpha1", 0.1), ("nu", 2.0)]
        )
        .contains("nu > 2")
    );
}

#[test]
fn stationarity_exponent_and_kurtosis_match_their_check_values() {
    assert_near(
        model("igarch", &[1.0, 0.1, 0.9]).stationarity_exponent(),
        -0.008_242,
        5e-7,
    );
    // E ln 3z² is ln 1.5 less Euler's constant: −0.171751 to six places.
    let exact = 1.5_f64.ln() - std::f64::consts::EULER_GAMMA;
    assert_near(
        model("arch", &[1.0, 3.0]).stationarity_exponent(),
        exact,
        1e-7,
    );
    // The simulated exponent of a longer model that is really the same one.
    let padded = model("garch(2,1)", &[1.0, 0.1, 0.0, 0.9]);
    assert_near(padded.stationarity_exponent(), -0.008_242, 6e-4);

    let garch = model("garch", &[0.2, 0.1, 0.85]);
    assert_near(garch.excess_kurtosis().unwrap(), 0.774_194, 5e-7);
    assert_near(garch.long_run_variance().unwrap(), 4.0, 1e-12);
    assert_near(0.95_f64.powf(garch.half_life().unwrap()), 0.5, 1e-12);
    assert_eq!(Model::ewma(0.94).long_run_variance(), None);
}

#[test]
fn one_egarch_step_matches_its_check_values() {
    // The check is for a law with E|z| = 0.749024, so find the t that has it.
    let size = |nu: f64| {
        crate::stats::law::Density::new(crate::stats::Distribution::T, &[nu]).mean_absolute()
    };
    let nu = crate::stats::bisect(3.0, 30.0, |nu| size(nu) - 0.749_024);
    let filter = model(
        "egarch/zero/t",
        &[0.175_348, -0.030_853, 0.485_103, 0.919_309, nu],
    )
    .start(4.0);
    for (z, sigma) in [
        (-3.0, 3.732_758_66),
        (0.0, 1.721_530_20),
        (3.0, 3.402_765_72),
    ] {
        assert_near(filter.peek(2.0 * z).sqrt(), sigma, 5e-9);
    }
}

#[test]
fn long_run_figures_follow_their_formulas() {
    let m = 0.317_310_507_862_914;
    let split = model("split-arch", &[0.5, 0.2, 0.3, 0.4])
        .long_run_variance()
        .unwrap();
    assert_near(split, (0.5 + m * 0.3) / (1.0 - 0.2 - m * 0.4), 1e-9);
    assert_near(
        model("cgarch", &[0.03, 0.1, 0.7, 0.99, 0.05])
            .long_run_variance()
            .unwrap(),
        3.0,
        1e-9,
    );
    assert_near(
        model("qgarch", &[0.1, 0.1, 0.8, 2.0])
            .long_run_variance()
            .unwrap(),
        5.0,
        1e-9,
    );

    let priced = model("garch/ar+sigma", &[0.1, 0.2, 0.3, 0.2, 0.1, 0.85]);
    let (mean, premium) = priced.long_run_mean(4.0).unwrap();
    assert_near(premium, 2.0 * 0.3 / 0.8, 1e-12);
    assert_near(mean, 0.1 / 0.8 + premium, 1e-12);
}
