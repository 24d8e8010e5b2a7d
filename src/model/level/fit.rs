//! Estimation.

use super::model::Kind;
use super::split_break::{Parameters, by_least_squares, by_moments, by_regression};
use super::stopbreak::Gaussian;
use super::{Model, Spec};
use crate::model::estimate::{Estimate, Parametric};
use crate::stats::{FitError, Inference, named};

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

/// The options of [`fit`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct FitOptions {
    /// An earlier fit of the same [`Spec`] to search from. Only `stopbreak` has a use for it.
    pub start: Option<Model>,
    /// How the parameters are found.
    pub estimator: Estimator,
}

/// An estimated model.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Fit {
    /// The model with its estimates.
    pub model: Model,
    /// Whether the estimates are an optimum. If not, they are the best found, and not to be used.
    pub converged: bool,
}

impl Fit {
    /// Standard errors and tests. `series` must be the one that was fitted. The threshold of
    /// `split-break` is not normally distributed, so that model has none.
    pub fn inference(&self, series: &[f64]) -> Inference {
        let Model { spec, values } = &self.model;
        match spec.kind {
            Kind::Stopbreak if !series.is_empty() => {
                gaussian(series).inference(spec.parameter_names(), values)
            }
            _ => Inference::none(),
        }
    }
}

/// Estimates `spec` from `series`. The level starts at the first observation.
///
/// # Errors
///
/// The series is too short or constant or holds a non-number, the model has no such estimator, or
/// the moments do not identify it.
pub fn fit(spec: &Spec, series: &[f64], options: &FitOptions) -> Result<Fit, FitError> {
    FitError::check(series, spec.min_observations())?;
    let likelihood = gaussian(series);
    let change = likelihood.variance.sqrt();
    FitError::check_scale(change)?;
    let least_squares = || by_least_squares(series, spec.order, change);
    let estimate = match (spec.kind, options.estimator, spec.order) {
        (Kind::Stopbreak, Estimator::LeastSquares, _) => {
            let start = options.start.as_ref().filter(|model| model.spec == *spec);
            likelihood.maximise(start.map(|model| &model.values[..]))
        }
        (Kind::SplitBreak, Estimator::LeastSquares, _) => least_squares().into(),
        (Kind::SplitBreak, Estimator::Moments, 1) => by_moments(series)?.into(),
        (Kind::SplitBreak, Estimator::Regression, 1) => {
            by_regression(series, &by_moments(series)?)?.into()
        }
        (Kind::SplitBreak, Estimator::Regression, _) => {
            by_regression(series, &least_squares())?.into()
        }
        (_, estimator, _) => {
            return Err(FitError::Unsupported(format!(
                "{spec} has no estimator {estimator}; use ls"
            )));
        }
    };
    Ok(Fit {
        model: Model {
            spec: spec.clone(),
            values: estimate.values,
        },
        converged: estimate.converged,
    })
}

fn gaussian(series: &[f64]) -> Gaussian<'_> {
    let squares = series.windows(2).map(|pair| (pair[1] - pair[0]).powi(2));
    Gaussian {
        series,
        variance: squares.sum::<f64>() / (series.len() - 1) as f64,
    }
}

impl From<Parameters> for Estimate {
    fn from(
        Parameters {
            threshold,
            variance,
            weights,
        }: Parameters,
    ) -> Self {
        let mut values = vec![threshold, variance];
        if weights.len() > 1 {
            values.extend(weights);
        }
        Self {
            values,
            converged: true,
        }
    }
}
