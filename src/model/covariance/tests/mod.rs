//! Tests of the offline models. Those of the live tracker are beside it.

mod checks;
mod estimation;
mod peers;
pub(super) mod properties;

use super::{Errors, Fit, FitOptions, Model, Spec, fit};
use crate::model::volatility;

/// Every model, and the variants that take another path through the code.
pub(super) fn every_spec() -> impl Iterator<Item = Spec> {
    let variants = [
        "ogarch(2)",
        "ogarch(second-pass)",
        "bekk(2,2)",
        "bekk(1,1,2)",
    ];
    Spec::names().chain(variants).map(spec)
}

pub(super) fn spec(name: &str) -> Spec {
    name.parse().unwrap()
}

pub(super) fn garch(omega: f64, alpha: f64, beta: f64) -> volatility::Model {
    let values = [
        ("mu", 0.0),
        ("omega", omega),
        ("alpha1", alpha),
        ("beta1", beta),
    ];
    volatility::Model::new(&Default::default(), &values).unwrap()
}

/// A model with these values, and margins of unit variance.
pub(super) fn model(name: &str, size: usize, values: &[(&str, f64)]) -> Model {
    Model::with_values(&spec(name), &vec![garch(0.05, 0.1, 0.85); size], values).unwrap()
}

fn fitted(name: &str, columns: &[Vec<f64>], errors: Errors) -> Fit {
    let options = FitOptions {
        errors,
        ..FitOptions::default()
    };
    let fit = fit(&spec(name), columns, &options).unwrap();
    assert!(fit.converged, "{fit:?}");
    fit
}

#[track_caller]
pub(super) fn assert_close(found: &[f64], expected: &[f64], relative: f64) {
    assert_eq!(found.len(), expected.len());
    let close = |(x, y): (&f64, &f64)| (x - y).abs() <= relative * y.abs();
    assert!(
        found.iter().zip(expected).all(close),
        "{found:?} is not {expected:?}"
    );
}

/// Each model, and one that it contains.
const NESTING: [(&str, &str); 12] = [
    ("eccc", "ccc"),
    ("dcc", "ccc"),
    ("cdcc", "ccc"),
    ("tse-tsui", "ccc"),
    ("adcc", "dcc"),
    ("scalar-bekk", "ewma"),
    ("diagonal-bekk", "scalar-bekk"),
    ("bekk", "diagonal-bekk"),
    ("diagonal-vech", "diagonal-bekk"),
    ("vech", "bekk"),
    ("vech", "diagonal-vech"),
    ("ogarch(second-pass)", "ogarch"),
];

/// Fits every model, and checks that each converges and that none is beaten by one that it contains.
fn assert_nesting(columns: &[Vec<f64>], errors: Errors) {
    let names = Spec::names().chain(["ogarch(second-pass)", "bekk(2,1)", "bekk(1,1,2)"]);
    let likelihoods: std::collections::BTreeMap<_, _> = names
        .map(|name| (name, fitted(name, columns, errors).log_likelihood))
        .collect();
    let further = [("bekk(2,1)", "bekk"), ("bekk(1,1,2)", "bekk")];
    // The second pass is kept on its Gaussian likelihood.
    let applies = |(_, inner): &(&str, &str)| errors == Errors::Normal || *inner != "ogarch";
    for (outer, inner) in NESTING.into_iter().chain(further).filter(applies) {
        assert!(
            likelihoods[outer] > likelihoods[inner] - 1e-4,
            "{outer} < {inner}: {likelihoods:?}"
        );
    }
}
