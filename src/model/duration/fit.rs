//! Estimation.

use super::process::{Estimator, Sample};
use super::{Model, Spec};
use crate::stats::{FitError, Inference};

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
            .inference(&Sample::new(spec.lags, durations), self.estimator, values)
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
        Err(FitError::Constant) if spec.kind.regular_wait() == Some(durations[0]) => {}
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
    let sample = Sample::new(spec.lags, durations);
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
