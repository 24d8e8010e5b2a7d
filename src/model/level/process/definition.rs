//! What a level model must say about itself.

use crate::model::notation::Call;
use crate::stats::likelihood::Estimate;
use crate::stats::named::named;
use crate::stats::{FitError, Inference, SpecError};

/// A level model with its state. Its *values* are its own first parameter, then σ², and above
/// order 1 a weight for each lag.
pub trait Process: Sized {
    const FIRST_PARAMETER: &str;

    fn parse_order(call: &Call) -> Result<usize, SpecError>;

    /// What values that are not negative must also satisfy, if they do not.
    fn broken_rule(values: &[f64]) -> Option<&'static str>;

    fn start(values: &[f64], level: f64) -> Self;

    /// Takes in `y`, and returns whether it shifted the level for good.
    fn update(&mut self, y: f64) -> bool;

    fn level(&self) -> f64;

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
