//! The single-series models against published benchmarks and other programs, on real series.

use std::f64::consts::PI;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde_json::Value;
use volmon::model::duration;
use volmon::model::volatility::{self, Filter, Fit, FitOptions, Mean, Model, Spec};
use volmon::stats::ErrorKind;

use crate::support::reference;

const ERRORS: [(&str, ErrorKind); 3] = [
    ("se_hessian", ErrorKind::Hessian),
    ("se_opg", ErrorKind::Opg),
    ("se_robust", ErrorKind::Robust),
];

fn cases() -> Vec<Value> {
    let text = std::fs::read_to_string(reference("data/series/expected.json")).unwrap();
    serde_json::from_value(serde_json::from_str::<Value>(&text).unwrap()["cases"].take()).unwrap()
}

fn case(name: &str) -> Value {
    cases()
        .into_iter()
        .find(|case| case["name"] == name)
        .unwrap()
}

/// The numeric columns of a file.
fn columns(file: &str) -> Vec<(String, Vec<f64>)> {
    let mut reader = csv::Reader::from_path(reference(&format!("data/series/{file}"))).unwrap();
    let mut columns: Vec<_> = reader
        .headers()
        .unwrap()
        .iter()
        .map(|name| (name.to_owned(), Vec::new()))
        .collect();
    for record in reader.records() {
        for ((_, values), cell) in columns.iter_mut().zip(&record.unwrap()) {
            values.extend(cell.parse::<f64>());
        }
    }
    columns.retain(|(_, values)| !values.is_empty());
    columns
}

fn series(case: &Value) -> Vec<f64> {
    let scale = if text(&case["scaling"]).starts_with("100*") {
        100.0
    } else {
        1.0
    };
    let (_, values) = columns(text(&case["data"]))
        .into_iter()
        .find(|(name, _)| case["columns"][0] == **name)
        .unwrap();
    values.iter().map(|value| scale * value).collect()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn figure(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// The number of significant digits that agree, as a log relative error.
fn digits(found: f64, expected: f64) -> f64 {
    -(found / expected - 1.0).abs().log10()
}

fn fit(spec: &Spec, returns: &[f64]) -> Fit {
    let fit = volatility::fit(spec, returns, &FitOptions::default()).unwrap();
    assert!(fit.converged, "{fit:?}");
    fit
}

fn spec_of(case: &Value) -> Spec {
    let orders = &case["orders"];
    let model = text(&case["model"])
        .replace("ARCH", "arch")
        .replace("Garch", "garch");
    let model = format!(
        "{}({},{})",
        if model == "arch" { "garch" } else { &model },
        orders["arch"],
        orders["garch"]
    );
    let mean = match text(&case["mean"]) {
        "ar1_intercept" | "ar1_demeaned" => "ar",
        "in_mean_sigma" => "in-mean",
        other => other,
    };
    let law = Some(text(&case["distribution"]))
        .filter(|law| !law.starts_with("skewt"))
        .unwrap_or("skew-t");
    model
        .parse::<Spec>()
        .unwrap()
        .with_mean(mean.parse().unwrap())
        .with_distribution(law.parse().unwrap())
}

/// Our name for a parameter of another program.
fn our_name(case: &Value, theirs: &str) -> String {
    let swapped = case["model"] == "EGARCH" && case["init"] == "arch";
    let plain = theirs.replace(['[', ']'], "");
    let ours = match plain.as_str() {
        "alpha1" if swapped => "gamma1",
        "gamma1" if swapped => "alpha1",
        "sign" => "alpha1",
        "size" => "gamma1",
        "beta" => "beta1",
        "Const" => "mu",
        "y1" => "ar1",
        "kappa" | "archm" => "in_mean",
        "shape" | "eta" => "nu",
        "skew" => "lambda",
        other => other,
    };
    ours.to_owned()
}

/// The model with the case's parameters, in our notation.
fn their_model(case: &Value) -> Model {
    let theirs = &case["params"];
    let convert = |(name, value): (&String, &Value)| {
        let value = figure(value);
        let value = match name.as_str() {
            "skew" => (value * value - 1.0) / (value * value + 1.0),
            "mu" if case["mean"] == "ar1_demeaned" => value * (1.0 - figure(&theirs["ar1"])),
            _ => value,
        };
        (our_name(case, name), value)
    };
    let values: Vec<_> = theirs.as_object().unwrap().iter().map(convert).collect();
    let values: Vec<_> = values
        .iter()
        .map(|(name, value)| (name.as_str(), *value))
        .collect();
    Model::new(&spec_of(case), &values).unwrap()
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn the_dem_gbp_benchmark_is_met_in_any_units() {
    let case = case("dem2gbp.garch11.normal.published");
    for scale in [1.0, 1e-5_f64] {
        let returns: Vec<f64> = series(&case).iter().map(|y| scale * y).collect();
        let fit = fit(&Spec::default(), &returns);
        let inference = fit.inference(&returns);
        for ((name, value), power) in fit.model.parameters().into_iter().zip([1, 2, 0, 0]) {
            let unit = scale.powi(power);
            let agree = digits(value / unit, figure(&case["params"][&name]));
            println!("{name}: {agree:.2} digits");
            assert!(agree >= 5.0, "{name} is {value}");
            for (key, kind) in ERRORS {
                let error = inference.standard_error(&name, kind).unwrap() / unit;
                assert!(
                    digits(error, figure(&case[key][&name])) >= 5.0,
                    "{key} of {name} is {error}"
                );
            }
        }
    }
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn the_aparch_and_egarch_benchmarks_are_met() {
    let laurent = case("nikkei.aparch11.normal.published");
    let returns = series(&laurent);
    let aparch = fit(&spec_of(&laurent), &returns);
    assert!(
        digits(
            aparch.log_likelihood,
            figure(&laurent["check"]["remaximised_loglik"])
        ) > 10.0
    );
    let inference = aparch.inference(&returns);
    for (name, value) in aparch.model.parameters() {
        assert!(
            digits(value, figure(&laurent["params"][&name])) >= 3.9,
            "{name} is {value}"
        );
        // With δ < 2 the curvature in mu has a spike at every return, one of which lies within
        // 1e-5 of the estimate; so that error depends on the step of whoever differences it.
        let error = inference.standard_error(&name, ErrorKind::Hessian).unwrap();
        let agree = digits(error, figure(&laurent["se_hessian"][&name]));
        assert!(
            agree >= if name == "mu" { 1.8 } else { 3.0 },
            "the error of {name} is {error}"
        );
    }
    // This one does not state its pre-sample, and rugarch too matches only two digits.
    let published = case("dem2gbp.egarch11.normal.published");
    let egarch = fit(&spec_of(&published), &series(&published)).model;
    for (name, value) in their_model(&published).parameters() {
        assert!(
            digits(egarch.parameter(&name).unwrap(), value) >= 2.0,
            "{name} of {egarch:?}"
        );
    }
}

/// Runs the other program's model as that program starts it, giving its likelihood and last state.
fn rerun(case: &Value, returns: &[f64]) -> (f64, Filter) {
    let model = their_model(case);
    let lags = case["orders"]["arch"].as_u64().unwrap() as usize;
    let first = match text(&case["init"]) {
        "fcp" => model.presample(returns).variance(),
        _ => figure(&case["variance_first"]),
    };
    let mut filter = model.start(first);
    let mut returns = returns.to_vec();
    if let Some(ar) = model.parameter("ar1") {
        // Both programs start the mean in their own way, so they are given its residuals.
        let mu = model.parameter("mu").unwrap();
        let start = (case["mean"] == "ar1_demeaned").then(|| returns[0] - mu / (1.0 - ar));
        returns = start
            .into_iter()
            .chain(returns.windows(2).map(|y| y[1] - mu - ar * y[0]))
            .collect();
        let variance =
            ["omega", "alpha1", "beta1"].map(|name| (name, model.parameter(name).unwrap()));
        filter = Model::new(&Spec::default().with_mean(Mean::ZERO), &variance)
            .unwrap()
            .start(first);
    } else if lags > 1 && case["init"] == "arch" {
        let size = figure(&case["backcast"]).sqrt();
        filter = model.presample(&[filter.mean() - size, filter.mean() + size]);
    } else if lags == 2 {
        // rugarch holds the variance for as many steps as there are lags.
        let [low, high] = [1.0, 2.0].map(|start| model.start(start).peek(returns[0]));
        filter = model.start(1.0 + (first - low) / (high - low));
    }
    let mut total = 0.0;
    for (row, &y) in returns.iter().enumerate() {
        let held = row < lags && case["init"] == "rugarch";
        let sigma = if held { first } else { filter.variance() }.sqrt();
        total += (model.law().density((y - filter.mean()) / sigma) / sigma).ln();
        filter.update(y);
    }
    (total, filter)
}

/// The variance ten steps ahead in an EGARCH(1,1) or APARCH(1,1) with normal shocks, worked out here
/// from the model's equation alone. That equation is linear in a *level*: ln h, or σ^δ.
struct TenSteps {
    /// The variance at the expected level.
    plug_in: f64,
    /// The expected variance: the plain mean over a million paths, good to about 0.1%.
    expected: f64,
}

impl TenSteps {
    fn of(case: &Value, first_variance: f64) -> Self {
        const PATHS: usize = 1_000_000;
        assert_eq!(case["distribution"], "normal");
        let model = their_model(case);
        let [omega, alpha, gamma, beta] =
            ["omega", "alpha1", "gamma1", "beta1"].map(|name| model.parameter(name).unwrap());
        let delta = model.parameter("delta");
        let first = delta.map_or(first_variance.ln(), |delta| {
            first_variance.powf(delta / 2.0)
        });
        let variance = |level: f64| delta.map_or(level.exp(), |delta| level.powf(2.0 / delta));
        let step = |level: f64, z: f64| match delta {
            Some(delta) => omega + (alpha * (z.abs() - gamma * z).powf(delta) + beta) * level,
            None => omega + alpha * z + gamma * (z.abs() - (2.0 / PI).sqrt()) + beta * level,
        };
        let mean_step = |level: f64| {
            const WIDTH: f64 = 1e-4;
            let midpoints = (-100_000..100_000).map(|i| (f64::from(i) + 0.5) * WIDTH);
            let weighted = midpoints.map(|z| step(level, z) * (-0.5 * z * z).exp());
            weighted.sum::<f64>() * WIDTH / (2.0 * PI).sqrt()
        };
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut path = || (1..10).fold(first, |level, _| step(level, rng.sample(StandardNormal)));
        Self {
            plug_in: variance((1..10).fold(first, |level, _| mean_step(level))),
            expected: (0..PATHS).map(|_| variance(path())).sum::<f64>() / PATHS as f64,
        }
    }
}

/// For EGARCH and APARCH rugarch's `h10` is the plug-in value, which by Jensen's inequality lies
/// below the expected variance that we forecast. arch simulates the latter.
#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn egarch_and_aparch_forecast_the_expected_variance_and_not_the_plug_in_value() {
    /// Half a percent: about three standard errors of our own, shorter simulation.
    const DIGITS: f64 = 2.3;
    let mut cases = cases();
    cases.retain(|case| !is_linear(case) && case["forecast_variance"].is_object());
    assert_eq!(cases.len(), 7);
    for case in cases {
        let (name, published) = (text(&case["name"]), &case["forecast_variance"]);
        let truth = TenSteps::of(&case, figure(&published["h1"]));
        if case["init"] == "rugarch" {
            assert!(
                digits(truth.plug_in, figure(&published["h10"])) >= 7.0,
                "{name}: {}",
                truth.plug_in
            );
        } else {
            assert!(
                digits(truth.expected, figure(&published["h10_simulated"])) >= DIGITS,
                "{name}: {}",
                truth.expected
            );
        }
        let (_, filter) = rerun(&case, &series(&case));
        let ours = filter.forecast(10)[9];
        assert!(digits(ours, truth.expected) >= DIGITS, "{name}: {ours}");
        assert!(
            digits(truth.plug_in, truth.expected) < DIGITS - 1.0,
            "{name} cannot tell them apart"
        );
    }
}

/// Whether the model is linear in the variance, so that its forecasts have a closed form.
fn is_linear(case: &Value) -> bool {
    case["model"] != "EGARCH" && case["model"] != "APARCH"
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn other_programs_differ_only_by_their_pre_sample() {
    let cases: Vec<_> = cases()
        .into_iter()
        .filter(|case| {
            case["loglik"].is_number()
                && case["orders"]["asym"].is_number()
                && case["columns"][1].is_null()
        })
        .collect();
    assert_eq!(cases.len(), 36);
    let mut compared = 0;
    for case in cases {
        let (name, returns, theirs) = (text(&case["name"]), series(&case), their_model(&case));
        let (likelihood, filter) = rerun(&case, &returns);
        assert!(
            (likelihood - figure(&case["loglik"])).abs() < 1e-6,
            "{name}: {likelihood}"
        );
        let forecasts = filter.forecast(10);
        // The tenth forecast of the other models has a test of its own, above.
        let keys = if is_linear(&case) {
            &[("h1", 0), ("h10", 9)][..]
        } else {
            &[("h1", 0)]
        };
        for &(key, step) in keys {
            if let Some(expected) = case["forecast_variance"][key].as_f64() {
                assert!(
                    digits(forecasts[step], expected) >= 9.0,
                    "{name} {key}: {}",
                    forecasts[step]
                );
                compared += 1;
            }
        }

        // With our pre-sample, our estimates must beat theirs and lie close to them.
        let ours = fit(theirs.spec(), &returns);
        let inference = ours.inference(&returns);
        if theirs.persistence() > 1.0 - 1e-6 {
            assert!(inference.at_bound().contains(&"beta1".to_owned()), "{name}");
        } else {
            assert!(
                ours.log_likelihood > theirs.log_likelihood(&returns) - 1e-6,
                "{name}"
            );
        }
        let allowed = if case["init"] == "fcp" && theirs.persistence() < 1.0 {
            1e-3
        } else {
            0.5
        };
        let mut furthest = 0.0_f64;
        for (parameter, value) in theirs.parameters() {
            let miss = (ours.model.parameter(&parameter).unwrap() - value).abs();
            match inference.standard_error(&parameter, ErrorKind::Hessian) {
                Some(error) => furthest = furthest.max(miss / error),
                None => assert!(miss < 1e-3, "{name}: {parameter}"),
            }
        }
        println!("{name}: {furthest:.4} standard errors apart");
        assert!(
            furthest < allowed || theirs.persistence() > 1.001,
            "{name}: {furthest}"
        );
    }
    assert_eq!(compared, 63, "forecasts that the programs gave");
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn acd_agrees_with_acdm() {
    let cases: Vec<_> = cases()
        .into_iter()
        .filter(|case| case["model"] == "ACD")
        .collect();
    assert_eq!(cases.len(), 4);
    for case in cases {
        let spec = if case["distribution"] == "weibull" {
            "acd-weibull"
        } else {
            "acd"
        };
        let waits = series(&case);
        let fit = duration::fit(&spec.parse().unwrap(), &waits, &Default::default()).unwrap();
        let gain = fit.model.log_likelihood(&waits).unwrap() - figure(&case["loglik"]);
        assert!(
            fit.converged && (-1e-7..1e-5).contains(&gain),
            "{gain} {fit:?}"
        );
        let inference = fit.inference(&waits);
        for (name, value) in fit.model.parameters() {
            assert!(
                digits(value, figure(&case["params"][&name])) >= 4.0,
                "{name} of {fit:?}"
            );
            let error = inference.standard_error(&name, ErrorKind::Hessian).unwrap();
            assert!(
                digits(error, figure(&case["se_hessian"][&name])) >= 2.0,
                "{name} ± {error}"
            );
        }
        let forecasts = fit.model.filter(&waits).forecast(10);
        for (key, step) in [("h1", 0), ("h10", 9)] {
            assert!(digits(forecasts[step], figure(&case["forecast_duration"][key])) >= 4.0);
        }
    }
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn every_model_and_law_converges_on_the_dow_and_beats_what_it_contains() {
    use rayon::prelude::*;
    let [garch, gjr, aparch] = [0, 1, 2];
    let [normal, t, skew_t, ged] = [0, 1, 2, 3];
    let stocks = columns("dji30ret.csv");
    assert_eq!(stocks.len(), 30);
    stocks.par_iter().for_each(|(stock, returns)| {
        let likelihoods = ["garch", "gjr", "aparch", "egarch"].map(|model| {
            ["normal", "t", "skew-t", "ged"].map(|law| {
                let spec = model
                    .parse::<Spec>()
                    .unwrap()
                    .with_distribution(law.parse().unwrap());
                fit(&spec, returns).log_likelihood
            })
        });
        let check = |(model, law): (usize, usize), (larger, wider): (usize, usize)| {
            let gain = likelihoods[larger][wider] - likelihoods[model][law];
            assert!(gain > -1e-6, "{stock}: {likelihoods:?}");
        };
        for each in 0..4 {
            for (model, larger) in [(garch, gjr), (gjr, aparch)] {
                check((model, each), (larger, each));
            }
            for (law, wider) in [(normal, t), (t, skew_t), (normal, ged)] {
                check((each, law), (each, wider));
            }
        }
    });
}
