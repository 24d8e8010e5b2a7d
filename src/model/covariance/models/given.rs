//! The values that a user gives for a model's parameters, with typical ones for the rest.

use super::Running;
use crate::model::covariance::estimate::form::Form;
use crate::model::covariance::estimate::targeted::Weights;
use crate::model::covariance::recursion::{Recursion, correlations_by_name};
use crate::model::covariance::symmetric::Symmetric;
use crate::model::volatility;
use crate::stats::SpecError;

const TYPICAL_CORRELATION: f64 = 0.5;

/// `a`, `b` and `g` of a model of correlations.
const TYPICAL_WEIGHTS: [f64; 3] = [0.03, 0.94, 0.02];

/// The scalar BEKK that every BEKK and VECH model starts as. Its long-run variances are 1.
const TYPICAL_INTERCEPT: f64 = 0.03;
const TYPICAL_NEWS: f64 = 0.05;
const TYPICAL_MEMORY: f64 = 0.92;

/// Added to a diagonal, so that a test for a definite matrix lets a semi-definite one pass.
const SEMI_DEFINITE_SLACK: f64 = 1e-9;

pub struct Given<'a> {
    values: &'a [(&'a str, f64)],
    /// The names that have been asked for. Any other among `values` is a mistake.
    known: Vec<String>,
    pub margins: &'a [volatility::Model],
    pub nu: Option<f64>,
    /// The long-run correlation.
    pub correlation: Symmetric,
}

impl<'a> Given<'a> {
    /// Reads what every model has: the law and the long-run correlations.
    pub fn new(
        margins: &'a [volatility::Model],
        values: &'a [(&'a str, f64)],
    ) -> Result<Self, SpecError> {
        let mut given = Self {
            values,
            known: Vec::new(),
            margins,
            nu: None,
            correlation: Symmetric::default(),
        };
        given.nu = given.get("nu");
        require(given.nu.is_none_or(|nu| nu > 2.0), "nu > 2")?;
        let common = given.get("rho").unwrap_or(TYPICAL_CORRELATION);
        let typical = correlations_by_name(&Symmetric::from_fn(margins.len(), |_, _| common));
        given.correlation = Symmetric::from_correlations(margins.len(), &given.apply(typical));
        require(
            given.correlation.is_definite(),
            "correlations that form a positive definite matrix",
        )?;
        Ok(given)
    }

    pub fn get(&mut self, name: &str) -> Option<f64> {
        self.known.push(name.to_owned());
        let (_, value) = self.values.iter().rfind(|(key, _)| *key == name)?;
        Some(*value)
    }

    /// The `typical` values, each replaced by the one that was given for its name.
    pub fn apply(&mut self, typical: impl IntoIterator<Item = (impl AsRef<str>, f64)>) -> Vec<f64> {
        typical
            .into_iter()
            .map(|(name, value)| self.get(name.as_ref()).unwrap_or(value))
            .collect()
    }

    /// Scalar weights with these names. A unit of `g` takes `asymmetry` from the intercept.
    pub fn weights(&mut self, names: &[&str], asymmetry: f64) -> Result<Weights, SpecError> {
        let weights = Weights::from_values(&self.apply(names.iter().zip(TYPICAL_WEIGHTS)));
        let Weights { a, b, g } = weights;
        let taken = a + b + g.max(0.0) * asymmetry;
        let names = names.join(", ");
        let rule = format!("{names} at least 0, with a weighted sum below 1; it is {taken}");
        require(a >= 0.0 && b >= 0.0 && g >= 0.0 && taken < 1.0, &rule)?;
        Ok(weights)
    }

    /// A BEKK or VECH model. It starts at its long-run covariance, if it has one.
    pub fn form(&mut self, form: &dyn Form) -> Result<Running, SpecError> {
        let (size, mut intercept) = (self.correlation.size(), self.correlation.clone());
        intercept.scale(TYPICAL_INTERCEPT);
        let coordinates = form.scalar(size, TYPICAL_NEWS, TYPICAL_MEMORY);
        let typical = form.values(intercept, &coordinates, &vec![1.0; size]);
        let values = self.apply(form.all_names(size).into_iter().zip(typical));
        let recursion = form.recursion(&values, self.correlation.clone());
        let linear = recursion.linear();
        let intercept = Symmetric::from_vech(size, linear.intercept.clone());
        require(intercept.is_definite(), "a positive definite intercept")?;
        if !linear.shape.dense {
            let is_semi_definite = |weights: &[f64]| {
                let mut matrix = Symmetric::from_vech(size, weights.to_vec());
                (0..size).for_each(|i| matrix[(i, i)] += SEMI_DEFINITE_SLACK);
                matrix.is_definite()
            };
            require(
                linear.arch().chain(linear.garch()).all(is_semi_definite),
                "A and B positive semi-definite",
            )?;
        }
        let first = recursion.long_run().filter(Symmetric::is_definite);
        Ok(Running::Vech(
            first.map_or(recursion, |first| form.recursion(&values, first)),
        ))
    }

    /// Refuses a name that the model never asked for.
    pub fn check_names(&self) -> Result<(), SpecError> {
        let mut known: Vec<&str> = self.known.iter().map(String::as_str).collect();
        let Some((name, _)) = self.values.iter().find(|(name, _)| !known.contains(name)) else {
            return Ok(());
        };
        // One pair is enough to show how the correlations are named.
        known.retain(|name| !name.starts_with("rho_") || *name == "rho_1_2");
        Err(SpecError::unknown("parameter", name, &known))
    }
}

pub fn require(holds: bool, what: &str) -> Result<(), SpecError> {
    if holds {
        Ok(())
    } else {
        Err(SpecError::new(format!("the model needs {what}")))
    }
}
