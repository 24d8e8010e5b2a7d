//! What a level model must say about itself.

use crate::model::notation::{Call, numbered};
use crate::stats::likelihood::Estimate;
use crate::stats::named::named;
use crate::stats::{FitError, Inference, SpecError};

/// A level model with its state. Its *values* are in the order of `names`.
pub trait Process: Sized {
    fn parse_order(call: &Call) -> Result<usize, SpecError>;

    /// One of them is [`VARIANCE`].
    fn names(order: usize) -> Vec<String>;

    /// The number of values that are free to vary. Weights that sum to 1 are one fewer.
    fn free_parameters(order: usize) -> usize {
        1 + order
    }

    /// Values for shocks of variance 1, of which about a third stay.
    fn typical(order: usize) -> Vec<f64> {
        let mut values = vec![1.0, 1.0];
        values.resize(Self::names(order).len(), 1.0 / order as f64);
        values
    }

    /// What the values must satisfy, if they do not.
    fn broken_rule(values: &[f64]) -> Option<&'static str>;

    fn start(values: &[f64], level: f64) -> Self;

    /// Takes in `y`, and returns whether it shifted the level for good.
    fn update(&mut self, y: f64) -> bool;

    fn level(&self) -> f64;

    /// The mean of what stays of a normal shock with this standard deviation.
    fn drift(&self, _deviation: f64) -> f64 {
        0.0
    }

    /// `None` if the model has no such estimator.
    fn estimate(
        sample: &Sample,
        by: Estimator,
        start: Option<&[f64]>,
    ) -> Option<Result<Estimate, FitError>>;

    fn inference(_sample: &Sample, _names: Vec<String>, _values: &[f64]) -> Inference {
        Inference::none()
    }
}

/// The name of the shocks' variance σ².
pub const VARIANCE: &str = "sigma2";

/// A model's one parameter, then σ², and above order 1 a weight for each lag.
pub fn usual_names(first: &str, order: usize) -> Vec<String> {
    let mut names = vec![first.to_owned(), VARIANCE.to_owned()];
    if order > 1 {
        names.extend(numbered("alpha", order));
    }
    names
}

/// The rule that values in the order of [`usual_names`] break by their signs, if they do.
pub fn broken_sign(values: &[f64]) -> Option<&'static str> {
    let is_broken = values.iter().any(|&value| value < 0.0) || values[1] == 0.0;
    is_broken.then_some("sigma2 > 0 and no negative parameter")
}

/// A series of at least two observations, to be fitted by a model of this order.
pub struct Sample<'a> {
    pub order: usize,
    pub series: &'a [f64],
    /// The mean square of the series' changes.
    pub variance: f64,
}

impl<'a> Sample<'a> {
    pub fn new(order: usize, series: &'a [f64]) -> Self {
        let squares = series.windows(2).map(|pair| (pair[1] - pair[0]).powi(2));
        Self {
            order,
            series,
            variance: squares.sum::<f64>() / (series.len() - 1) as f64,
        }
    }
}

/// How the parameters are found.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Estimator {
    /// `ls`: least squares, which is also Gaussian maximum likelihood.
    #[default]
    LeastSquares,
    /// `moments`: from the first autocorrelation of the changes, for `split-break` of order 1.
    Moments,
    /// `regression`: the authors' refinement of a first estimate, for `split-break`.
    Regression,
}

named!(
    Estimator,
    "estimator for a level model",
    LeastSquares = "ls" | "ml",
    Moments = "moments",
    Regression = "regression",
);
