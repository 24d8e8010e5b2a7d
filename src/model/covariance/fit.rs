//! Estimation from returns: the means, then the margins, then the recursion.

use rayon::prelude::*;

use super::estimate::moments::{ENOUGH, Moments, interleave, normalise};
use super::estimate::{DISTINCT, Estimate, Margins, Request};
use super::spec::LARGE_BOOK;
use super::{Errors, Estimator, FitOptions, Model, Spec, Var};
use crate::model::volatility::{self, Mean};
use crate::stats::{Criteria, Distribution, FitError, sample};

/// Why a covariance model could not be estimated at all.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// One series is at fault.
    #[error("series {}: {cause}", index + 1)]
    Series {
        /// Its position, from 0.
        index: usize,
        /// What is wrong with it.
        cause: FitError,
    },
    /// The series together, the model or its options are at fault.
    #[error(transparent)]
    Model(#[from] FitError),
}

fn unsupported<T>(problem: String) -> Result<T, Error> {
    Err(FitError::Unsupported(problem).into())
}

/// An estimated model.
#[non_exhaustive]
pub struct Fit {
    /// The model with its estimates.
    pub model: Model,
    /// Whether every search ended at an optimum. If not, the estimates are not to be used.
    pub converged: bool,
    /// The full log-likelihood of the sample, constants included, whatever was maximised.
    pub log_likelihood: f64,
    /// The number of parameters that the data decided, those of the means and margins included.
    pub free_parameters: usize,
    /// The estimator that was used.
    pub estimator: Estimator,
    /// Whether the likelihood that was maximised is a composite one over pairs.
    pub composite: bool,
    pub(super) columns: Vec<Vec<f64>>,
    pub(super) margins: Vec<volatility::Fit>,
    pub(super) estimate: Estimate,
}

impl std::fmt::Debug for Fit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Fit")
            .field("model", &self.model.spec)
            .field("parameters", &self.model.parameters())
            .field("converged", &self.converged)
            .field("log_likelihood", &self.log_likelihood)
            .finish_non_exhaustive()
    }
}

impl Fit {
    /// The information criteria, per observation.
    pub fn criteria(&self) -> Criteria {
        Criteria::new(
            self.log_likelihood,
            self.free_parameters,
            self.columns[0].len(),
        )
    }

    pub(super) fn column_slices(&self) -> Vec<&[f64]> {
        self.columns.iter().map(Vec::as_slice).collect()
    }
}

/// Estimates `spec` from one slice of returns for each series, in their own units.
///
/// # Errors
///
/// A series is too short, constant, a copy of others or holds a non-number; the model is too large
/// for the data; or the options do not suit it.
pub fn fit(spec: &Spec, columns: &[impl AsRef<[f64]>], options: &FitOptions) -> Result<Fit, Error> {
    let columns: Vec<&[f64]> = columns.iter().map(AsRef::as_ref).collect();
    check_data(spec, &columns)?;
    let size = columns.len();
    let (estimator, composite) = choose(spec, size, options)?;
    let targeting = estimator == Estimator::VarianceTargeting;
    let first = FirstStep::run(spec, &columns, options, targeting)?;
    let (mut rows, log_scale) = first.residuals(spec);
    let scales = if spec.has_own_variances() {
        normalise(size, &mut rows)
    } else {
        Vec::new()
    };
    let moments = Moments::target(size, &rows, composite);
    let margins: Vec<_> = first.fits.iter().map(|fit| fit.model.clone()).collect();
    let has_joint_margins = estimator == Estimator::Joint && !spec.has_own_variances();
    let request = Request {
        size,
        rows: &rows,
        scales: &scales,
        moments: &moments,
        student: options.errors == Errors::T,
        targeting,
        composite,
        joint: has_joint_margins.then_some(Margins {
            models: &margins,
            columns: &first.columns,
        }),
        components: &options.margins,
        floors: None,
        start: None,
        earlier: None,
    };
    if !composite {
        check_distinct(&rows, size)?;
    }
    let (recursion, estimate) = spec.choice.estimate(&request)?;
    let margins_converged = has_joint_margins || first.fits.iter().all(|fit| fit.converged);
    let free_parameters = spec.parameter_count(size)
        + first.free_parameters
        + estimate
            .components
            .iter()
            .map(|c| c.fit.free_parameters)
            .sum::<usize>()
        + usize::from(estimate.nu.is_some());
    let model = Model {
        spec: spec.clone(),
        var: first.var,
        margins: estimate.margins.clone().unwrap_or(margins),
        recursion,
        nu: estimate.nu,
        correlation: moments.correlation,
    };
    let log_likelihood = match estimate.log_likelihood {
        Some(of_standardised) if !spec.has_own_variances() => of_standardised - log_scale,
        _ => model.log_likelihood(&columns),
    };
    Ok(Fit {
        log_likelihood,
        converged: margins_converged && estimate.converged,
        model,
        free_parameters,
        estimator,
        composite,
        columns: columns.iter().map(|column| column.to_vec()).collect(),
        margins: first.fits,
        estimate,
    })
}

fn check_data(spec: &Spec, columns: &[&[f64]]) -> Result<(), Error> {
    if columns.len() < 2 {
        return unsupported(format!("{spec} needs at least two series"));
    }
    let dates = columns[0].len();
    for (index, column) in columns.iter().enumerate() {
        let length = FitError::Unsupported(format!(
            "it has {} returns and the first series {dates}",
            column.len()
        ));
        let checked = if column.len() == dates {
            FitError::check(column, ENOUGH)
        } else {
            Err(length)
        };
        checked
            .and_then(|()| FitError::check_scale(sample::variance(column).sqrt()))
            .map_err(|cause| Error::Series { index, cause })?;
    }
    spec.check_size(columns.len(), dates)
        .or_else(|error| unsupported(error.to_string()))
}

/// The full likelihood has no maximum if one series is a combination of the others.
fn check_distinct(rows: &[f64], size: usize) -> Result<(), Error> {
    let dates = rows.len() / size;
    if dates <= size {
        let (found, needed) = (dates, size + 1);
        return Err(FitError::TooFew { found, needed }.into());
    }
    let distinct = Moments::of(size, rows).correlation.independent(DISTINCT);
    match (0..size).find(|index| !distinct.contains(index)) {
        None => Ok(()),
        Some(index) => Err(Error::Series {
            index,
            cause: FitError::NotIdentified(
                "the series is a copy or a combination of those before it; leave it out".into(),
            ),
        }),
    }
}

/// The estimator, and whether its likelihood is composite.
fn choose(spec: &Spec, size: usize, options: &FitOptions) -> Result<(Estimator, bool), Error> {
    use Estimator::Joint;
    let profile = spec.profile();
    let mut possible = profile.estimators.to_vec();
    possible.retain(|&estimator| estimator != Joint || size <= profile.largest_joint);
    let estimator = options.estimator.unwrap_or(possible[0]);
    if !possible.contains(&estimator) {
        let names: Vec<String> = possible.iter().map(Estimator::to_string).collect();
        return unsupported(format!(
            "{spec} of {size} series has no {estimator} estimator; choose {}",
            names.join(" or ")
        ));
    }
    if estimator == Joint && options.margins.distribution() != Distribution::Normal {
        return unsupported(
            "the joint estimator has one law for all series; leave the margins' normal".into(),
        );
    }
    let has_pairs = profile.has_composite && estimator != Joint;
    if options.composite == Some(true) && !has_pairs {
        return unsupported(format!(
            "{spec} with the {estimator} estimator has no composite likelihood; dcc has one"
        ));
    }
    Ok((estimator, options.composite.unwrap_or(size > LARGE_BOOK)))
}

/// The means and the margins.
struct FirstStep {
    var: Var,
    /// The returns less `var`.
    columns: Vec<Vec<f64>>,
    fits: Vec<volatility::Fit>,
    free_parameters: usize,
}

impl FirstStep {
    fn run(
        spec: &Spec,
        columns: &[&[f64]],
        options: &FitOptions,
        targeting: bool,
    ) -> Result<Self, Error> {
        let (size, own_variances) = (columns.len(), spec.has_own_variances());
        let mean = if options.var.is_some() {
            Mean::ZERO
        } else {
            options.margins.mean()
        };
        let margin_spec = options.margins.clone().with_mean(mean);
        let fit_margins = |columns: &[Vec<f64>]| {
            let options = volatility::FitOptions {
                variance_targeting: targeting && !own_variances,
                ..Default::default()
            };
            let fit = |(index, column): (usize, &Vec<f64>)| {
                volatility::fit(&margin_spec, column, &options)
                    .map_err(|cause| Error::Series { index, cause })
            };
            let fits: Vec<_> = columns.par_iter().enumerate().map(fit).collect();
            fits.into_iter().collect::<Result<Vec<_>, _>>()
        };
        let is_constant = own_variances && mean == Mean::CONSTANT;
        let var = match options.var {
            Some(lags) => Var::fit(columns, lags)?,
            None if is_constant && spec.profile().takes_means_from_margins => {
                let fits = fit_margins(&Vec::from_iter(columns.iter().map(|c| c.to_vec())))?;
                Var::constant(
                    fits.iter()
                        .filter_map(|fit| fit.model.parameter("mu"))
                        .collect(),
                )
            }
            None if is_constant => Var::constant(columns.iter().map(|c| sample::mean(c)).collect()),
            None => Var::constant(vec![0.0; size]),
        };
        let columns = var.residuals(columns);
        let needs_margins = !own_variances || !(is_constant || mean == Mean::ZERO);
        let fits = if needs_margins {
            fit_margins(&columns)?
        } else {
            Vec::new()
        };
        let of_margins = match own_variances {
            true => size * mean.count(),
            false => fits.iter().map(|fit| fit.free_parameters).sum(),
        };
        let of_var = options
            .var
            .map_or(0, |_| size * (1 + size * var.lags.len()));
        Ok(Self {
            var,
            columns,
            fits,
            free_parameters: of_margins + of_var,
        })
    }

    /// What the recursion takes, row-major, and the sum of the logarithms of what it was divided by.
    fn residuals(&self, spec: &Spec) -> (Vec<f64>, f64) {
        if self.fits.is_empty() {
            return (interleave(&self.columns), 0.0);
        }
        let mut log_scale = 0.0;
        let residuals = self.fits.iter().zip(&self.columns).map(|(fit, column)| {
            let path = fit.model.path(column);
            if spec.has_own_variances() {
                return column
                    .iter()
                    .zip(&path.means)
                    .map(|(y, mean)| y - mean)
                    .collect();
            }
            log_scale += 0.5 * path.variances.iter().map(|h| h.ln()).sum::<f64>();
            path.standardised()
        });
        (interleave(&residuals.collect::<Vec<_>>()), log_scale)
    }
}
