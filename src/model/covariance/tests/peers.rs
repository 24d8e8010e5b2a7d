//! Published packages' results on real series.
//!
//! The packages differ in how they start their recursions and centre their targets. So each case is
//! checked twice: tightly, with our recursion and search on the package's own margins and targets,
//! and as a whole fit, within what those conventions explain.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use serde_json::Value;

use super::{assert_close, assert_nesting, fitted};
use crate::model::covariance::density::Density;
use crate::model::covariance::estimate::Problem;
use crate::model::covariance::estimate::form::Form;
use crate::model::covariance::estimate::moments::interleave;
use crate::model::covariance::estimate::scalar::Scalar;
use crate::model::covariance::estimate::targeted::{Block, Targeted, Weights};
use crate::model::covariance::models::Running;
use crate::model::covariance::models::adcc::{Adcc, falls};
use crate::model::covariance::models::bekk::FullBekk;
use crate::model::covariance::models::dcc::{Dcc, DccRecursion, Variant};
use crate::model::covariance::models::diagonal_bekk::DiagonalBekk;
use crate::model::covariance::models::scalar_bekk::ScalarBekk;
use crate::model::covariance::recursion::Recursion;
use crate::model::covariance::shock::Shock;
use crate::model::covariance::symmetric::Symmetric;
use crate::model::covariance::{Errors, Fit, Matrix};
use crate::stats::optimise::{Stop, minimise};
use crate::stats::{ErrorKind, sample};

fn series_file(name: &str) -> PathBuf {
    let root = std::env::var_os("VOLMON_REFERENCE_DIR").expect("VOLMON_REFERENCE_DIR is not set");
    PathBuf::from(root).join("data/series").join(name)
}

fn cases(models: &[&str]) -> Vec<Value> {
    let all: Value =
        serde_json::from_slice(&std::fs::read(series_file("expected.json")).unwrap()).unwrap();
    let cases = all["cases"].as_array().unwrap().iter();
    cases
        .filter(|case| models.iter().any(|model| case["model"] == *model))
        .cloned()
        .collect()
}

/// Returns in percent.
fn returns(file: &str, names: &[&str]) -> Vec<Vec<f64>> {
    let mut reader = csv::Reader::from_path(series_file(file)).unwrap();
    let header = reader.headers().unwrap().clone();
    let records: Vec<_> = reader.records().map(Result::unwrap).collect();
    let column = |name: &&str| {
        let place = header.iter().position(|known| known == *name).unwrap();
        let values: Vec<f64> = records
            .iter()
            .map(|record| record[place].parse().unwrap())
            .collect();
        match file {
            "eustockmarkets.csv" => values
                .windows(2)
                .map(|p| 100.0 * (p[1] / p[0]).ln())
                .collect(),
            _ => values.iter().map(|y| 100.0 * y).collect(),
        }
    };
    names.iter().map(column).collect()
}

fn names(case: &Value) -> Vec<&str> {
    case["columns"]
        .as_array()
        .unwrap()
        .iter()
        .map(|name| name.as_str().unwrap())
        .collect()
}

fn data(case: &Value) -> Vec<Vec<f64>> {
    returns(case["data"].as_str().unwrap(), &names(case))
}

fn flat(value: &Value) -> Vec<f64> {
    match value.as_array() {
        Some(items) => items.iter().flat_map(flat).collect(),
        None => value.as_f64().into_iter().collect(),
    }
}

fn is_rmgarch(case: &Value) -> bool {
    case["init"] == "rmgarch"
}

/// A package's values of `a`, `b`, `g` and `nu` in one of the case's tables.
fn joint_values(case: &Value, table: &str) -> Vec<(&'static str, f64)> {
    let keys = [
        ("a", "dcca1"),
        ("b", "dccb1"),
        ("g", "dccg1"),
        ("nu", "mshape"),
    ];
    let value = |(ours, theirs)| {
        let key = if is_rmgarch(case) {
            format!("[Joint]{theirs}")
        } else {
            format!("corr.{ours}")
        };
        Some((ours, case[table][key].as_f64()?))
    };
    keys.into_iter().filter_map(value).collect()
}

/// One of the package's margins: its residuals, their variances, and the next ten variances.
fn margin(case: &Value, name: &str, returns: &[f64]) -> [Vec<f64>; 3] {
    let [mu, omega, alpha, beta] =
        [("mu", ""), ("omega", ""), ("alpha", "1"), ("beta", "1")].map(|(key, lag)| {
            let key = if is_rmgarch(case) {
                format!("[{name}].{key}{lag}")
            } else {
                format!("{name}.{key}")
            };
            case["params"][key].as_f64().unwrap()
        });
    let weights = (0..75).map(|i| 0.94_f64.powi(i));
    let backcast: f64 = weights
        .clone()
        .zip(returns)
        .map(|(w, y)| w * (y - mu).powi(2))
        .sum();
    let mut h = match is_rmgarch(case) {
        true => sample::mean_square(returns, mu),
        false => omega + (alpha + beta) * backcast / weights.sum::<f64>(),
    };
    let mut step = |square: Option<f64>| {
        let next = omega + alpha * square.unwrap_or(h) + beta * h;
        std::mem::replace(&mut h, next)
    };
    let variances: Vec<f64> = returns
        .iter()
        .map(|y| step(Some((y - mu).powi(2))))
        .collect();
    let z = returns
        .iter()
        .zip(&variances)
        .map(|(y, h)| (y - mu) / h.sqrt())
        .collect();
    [z, variances, (0..10).map(|_| step(None)).collect()]
}

/// The package's target: rmgarch takes a covariance where we take a second moment.
fn target(case: &Value, columns: &[Vec<f64>]) -> Symmetric {
    let mut moment = Symmetric::second_moment(columns.len(), &interleave(columns));
    if is_rmgarch(case) {
        let dates = columns[0].len() as f64;
        moment.add_outer(
            -1.0,
            &Vec::from_iter(columns.iter().map(|column| sample::mean(column))),
        );
        moment.scale(dates / (dates - 1.0));
    }
    moment
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn the_dcc_recursion_and_search_reproduce_each_package() {
    let cases = cases(&["DCC", "ADCC"]);
    assert_eq!(cases.len(), 15);
    let mut compared = 0;
    for case in &cases {
        let margins: Vec<_> = names(case)
            .iter()
            .zip(data(case))
            .map(|(name, y)| margin(case, name, &y))
            .collect();
        let z: Vec<Vec<f64>> = margins.iter().map(|margin| margin[0].clone()).collect();
        let values = joint_values(case, "params");
        let value = |name| {
            values
                .iter()
                .find(|(known, _)| *known == name)
                .map(|(_, value)| *value)
        };
        let mut block = Block::new((0..z.len()).collect(), interleave(&z));
        block.target = target(case, &z);
        block.falls = value("g").map(|_| target(case, &Vec::from_iter(z.iter().map(|z| falls(z)))));
        let [a, b, g] = ["a", "b", "g"].map(|name| value(name).unwrap_or(0.0));
        let mut dcc = DccRecursion::new(
            Variant::Asymmetric,
            Weights { a, b, g },
            block.target.clone(),
            block.falls.as_ref(),
        );
        let (density, mut shock) = (Density::new(z.len(), value("nu")), Shock::default());
        if is_rmgarch(case) {
            shock.set(std::iter::repeat_n(0.0, z.len()), 1.0);
            dcc.update(&shock);
        }
        let mut total: f64 = margins
            .iter()
            .flat_map(|margin| &margin[1])
            .map(|h| -0.5 * h.ln())
            .sum();
        for row in block.rows.chunks(z.len()) {
            total += density.log_density(&dcc.next(), row).unwrap();
            shock.set(row.iter().copied(), 1.0);
            dcc.update(&shock);
        }
        let expected = case["check"]["loglik_zero_presample"]
            .as_f64()
            .or(case["loglik"].as_f64());
        assert_close(&[total], &[expected.unwrap()], 1e-11);
        // Beyond one step multiarch carries Q forward, where rmgarch and we carry the correlation.
        let later = if is_rmgarch(case) { 1e-9 } else { 0.01 };
        for (key, step, tolerance) in [("h1", 0, 1e-9), ("h10", 9, later)] {
            let mut covariance = dcc.forecast(10).swap_remove(step);
            covariance.rescale(&Vec::from_iter(
                margins.iter().map(|margin| margin[2][step].sqrt()),
            ));
            if !case["forecast_covariance"][key].is_null() {
                assert_close(
                    Matrix::of(&covariance).values(),
                    &flat(&case["forecast_covariance"][key]),
                    tolerance,
                );
                compared += 1;
            }
        }

        let model: Arc<dyn Targeted> = if value("g").is_some() {
            Arc::new(Adcc)
        } else {
            Arc::new(Dcc)
        };
        let mut problem = Scalar::new(model, value("nu").is_some(), vec![block]);
        let (region, start) = (problem.region(), problem.starts().swap_remove(0));
        let minimum = minimise(&mut problem, &region, &start, Stop::default());
        for (name, found) in problem.report(&minimum.x) {
            let expected = case["check"]["remaximised_stage2"]["params"][name]
                .as_f64()
                .unwrap();
            // rmgarch takes one more step before the first date.
            assert_close(
                &[found],
                &[expected],
                if is_rmgarch(case) { 0.01 } else { 1e-4 },
            );
        }
    }
    assert_eq!(compared, 27, "forecasts that the packages gave");
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn whole_dcc_fits_match_each_package() {
    for case in &cases(&["DCC", "ADCC"]) {
        let errors = if case["distribution"] == "mvt" {
            Errors::T
        } else {
            Errors::Normal
        };
        let fit = fitted(
            &case["model"].as_str().unwrap().to_lowercase(),
            &data(case),
            errors,
        );
        let gain = fit.log_likelihood - case["loglik"].as_f64().unwrap();
        // rmgarch's centred N̄ misses the long run, so its ADCC is a slightly different model.
        if is_rmgarch(case) && case["model"] == "ADCC" {
            assert!(gain > -1.5, "{}: {gain}", case["name"]);
            continue;
        }
        // Each margin's start is worth a fraction of a point.
        assert!(
            gain.abs() < 0.375 * fit.model.series() as f64,
            "{}: {gain}",
            case["name"]
        );
        for (name, expected) in joint_values(case, "params") {
            assert_close(
                &[fit.model.parameter(name).unwrap()],
                &[expected],
                if name == "b" { 0.01 } else { 0.05 },
            );
        }
        if !is_rmgarch(case) {
            let errors = fit.inference().model;
            for (name, expected) in joint_values(case, "se_two_step") {
                assert_close(
                    &[errors.standard_error(name, ErrorKind::Robust).unwrap()],
                    &[expected],
                    0.1,
                );
            }
        }
    }
}

/// A package's BEKK parameters, or their errors, by our names. Its matrices are our transposes.
fn bekk_values(table: &Value) -> Vec<(String, f64)> {
    let mut values = Vec::new();
    for (theirs, ours) in [("C0", "c"), ("A", "a"), ("G", "b"), ("a", "a"), ("g", "b")] {
        let numbers = flat(&table[theirs]);
        for (e, &value) in numbers
            .iter()
            .enumerate()
            .filter(|(_, value)| **value != 0.0)
        {
            let (i, j) = (e / 2 + 1, e % 2 + 1);
            let name = match ours {
                _ if numbers.len() == 1 => ours.to_owned(),
                "c" => format!("c_{i}_{j}"),
                _ => format!("{ours}_{j}_{i}"),
            };
            values.push((name, value));
        }
    }
    values
}

/// The fit with the package's values in place of its estimates.
fn at_their_values(fit: &Fit, form: &dyn Form, case: &Value) -> Fit {
    let mut moved = fitted(&fit.model.spec.to_string(), &fit.columns, Errors::Normal);
    let theirs: BTreeMap<_, _> = bekk_values(&case["params"]).into_iter().collect();
    let values: Vec<f64> = form.all_names(2).iter().map(|name| theirs[name]).collect();
    // Each parameter is its coordinate times a fixed scale.
    for ((x, (_, own)), their) in moved
        .estimate
        .coordinates
        .iter_mut()
        .zip(fit.model.parameters())
        .zip(&values)
    {
        *x *= their / own;
    }
    moved.model.recursion = Running::Vech(form.recursion(&values, fit.model.recursion.next()));
    moved
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn bekk_fits_match_the_package() {
    let cases = cases(&["BEKK"]);
    assert_eq!(cases.len(), 3);
    for case in &cases {
        let (name, form): (_, &dyn Form) = match case["variant"].as_str().unwrap() {
            "sbekk" => ("scalar-bekk", &ScalarBekk),
            "dbekk" => ("diagonal-bekk", &DiagonalBekk),
            _ => ("bekk", &FullBekk::default()),
        };
        let returns = data(case);
        let fit = fitted(name, &returns, Errors::Normal);
        let gain = fit.log_likelihood - case["loglik"].as_f64().unwrap();
        // We end slightly higher, and a gain of g moves the estimates by about √(2g) errors.
        assert!((0.0..0.01).contains(&gain), "{name}: {gain}");
        let theirs = at_their_values(&fit, form, case);
        let (errors, model) = (theirs.inference().model, theirs.model);
        let expected = bekk_values(&case["params"])
            .into_iter()
            .zip(bekk_values(&case["se_opg"]));
        for ((name, value), (_, error)) in expected {
            assert!(
                (fit.model.parameter(&name).unwrap() - value).abs()
                    < 3.0 * (2.0 * gain).sqrt() * error,
                "{name}: {fit:?}"
            );
            assert_close(
                &[errors.standard_error(&name, ErrorKind::Opg).unwrap()],
                &[error],
                0.02,
            );
        }
        assert_close(
            &[model.log_likelihood(&returns)],
            &flat(&case["loglik"]),
            1e-10,
        );
        let forecasts = model.filter(&returns).forecast(10);
        let published = &case["forecast_covariance"];
        for (step, expected) in [
            (0, &published["h1"]),
            (9, &published["h10"]),
            (0, &case["check"]["forecast_h1_own"]),
        ] {
            if !expected.is_null() {
                assert_close(forecasts[step].values(), &flat(expected), 1e-8);
            }
        }
    }
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn every_model_converges_on_real_pairs_and_beats_those_that_it_contains() {
    for (file, pair, errors) in [
        ("eustockmarkets.csv", ["DAX", "FTSE"], Errors::Normal),
        ("eustockmarkets.csv", ["SMI", "CAC"], Errors::T),
        ("dji30ret.csv", ["CVX", "XOM"], Errors::Normal),
        ("dji30ret.csv", ["IBM", "KO"], Errors::Normal),
    ] {
        assert_nesting(&returns(file, &pair), errors);
    }
}
