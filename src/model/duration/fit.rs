//! Estimation.

use super::process::{Kind, Lags};
use super::{Model, Spec};
use crate::stats::{FitError, Inference, named, sample};

/// How the parameters are found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Estimator {
    /// `ml`: maximum likelihood; for `d-acd`, the quasi-likelihood of its filter.
    MaximumLikelihood,
    /// `moments`: the authors' estimators of `d-ast` and `d-acd`.
    Moments,
}

named!(
    Estimator,
    "estimator for a duration model",
    MaximumLikelihood = "ml" | "filter" | "qml",
    Moments = "moments",
);

/// The options of [`fit`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct FitOptions {
    /// An earlier fit of the same [`Spec`] to search from, which is much quicker.
    pub start: Option<Model>,
    /// The default is moments for `d-ast`, and maximum likelihood for the others.
    pub estimator: Option<Estimator>,
}

/// An estimated model.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Fit {
    /// The model with its estimates.
    pub model: Model,
    /// Whether the estimates are an optimum. If not, they are the best found, and not to be used.
    pub converged: bool,
    /// The estimator that was used.
    pub estimator: Estimator,
}

impl Fit {
    /// Standard errors and tests. `durations` must be those that were fitted.
    pub fn inference(&self, durations: &[f64]) -> Inference {
        let Model { spec, values } = &self.model;
        spec.kind
            .inference(&Sample::new(spec, durations), self.estimator, values)
    }
}

/// Estimates `spec` from `durations`, in their own unit. A duration may be 0.
///
/// # Errors
///
/// The series is too short or constant, or holds a non-number or a negative one; the model has no
/// such estimator; or the moments do not identify it.
pub fn fit(spec: &Spec, durations: &[f64], options: &FitOptions) -> Result<Fit, FitError> {
    match FitError::check(durations, spec.min_observations()) {
        // Waits of exactly 1 are D-AST's perfectly regular market.
        Err(FitError::Constant) if spec.kind == Kind::DAst && durations[0] == 1.0 => {}
        checked => checked?,
    }
    if let Some(index) = durations.iter().position(|&wait| wait < 0.0) {
        let requirement = "a duration cannot be negative; check the column";
        return Err(FitError::OutOfRange {
            index,
            value: durations[index],
            requirement,
        });
    }
    let estimator = options.estimator.unwrap_or(spec.kind.estimators()[0]);
    if !spec.kind.estimators().contains(&estimator) {
        return Err(FitError::Unsupported(format!(
            "{spec} has no estimator {estimator}; use ml"
        )));
    }
    let sample = Sample::new(spec, durations);
    FitError::check_scale(sample.mean)?;
    let start = options.start.as_ref().filter(|model| model.spec == *spec);
    let estimate = spec
        .kind
        .estimate(&sample, estimator, start.map(|model| &model.values[..]))?;
    Ok(Fit {
        model: Model {
            spec: spec.clone(),
            values: estimate.values,
        },
        converged: estimate.converged,
        estimator,
    })
}

/// Durations to be fitted, with what every model asks about them.
pub(super) struct Sample<'a> {
    pub(super) lags: Lags,
    pub(super) waits: &'a [f64],
    pub(super) mean: f64,
    /// Half the shortest positive wait: one below this would have been recorded as 0.
    pub(super) resolution: f64,
}

impl<'a> Sample<'a> {
    pub(super) fn new(spec: &Spec, waits: &'a [f64]) -> Self {
        let positive = waits.iter().copied().filter(|&wait| wait > 0.0);
        let resolution = 0.5 * positive.fold(f64::MAX, f64::min);
        Self {
            lags: spec.lags,
            waits,
            mean: sample::mean(waits),
            resolution,
        }
    }
}
