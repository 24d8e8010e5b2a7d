//! Estimation.

use super::process::{Estimator, Sample};
use super::{Model, Spec};
use crate::stats::{FitError, Inference};

/// The options of [`fit`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct FitOptions {
    /// An earlier fit of the same [`Spec`] to search from. `split-break` has no use for it.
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
        if series.is_empty() {
            return Inference::none();
        }
        spec.kind.inference(
            &Sample::new(spec.order, series),
            spec.parameter_names(),
            values,
        )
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
    let sample = Sample::new(spec.order, series);
    FitError::check_scale(sample.variance.sqrt())?;
    let start = options.start.as_ref().filter(|model| model.spec == *spec);
    let (estimator, start) = (options.estimator, start.map(|model| &model.values[..]));
    let estimate = spec
        .kind
        .estimate(&sample, estimator, start)
        .ok_or_else(|| {
            FitError::Unsupported(format!("{spec} has no estimator {estimator}; use ls"))
        })??;
    Ok(Fit {
        model: Model {
            spec: spec.clone(),
            values: estimate.values,
        },
        converged: estimate.converged,
    })
}
