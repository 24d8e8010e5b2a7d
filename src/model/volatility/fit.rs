//! Estimation.

use super::problem::Problem;
use super::variance::{Floors, Kind};
use super::{Model, Spec, gmm, least_squares, search};
use crate::stats::likelihood::Likelihood;
use crate::stats::named::named;
use crate::stats::{Distribution, FitError, Inference, Law};

/// How the parameters are found.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Estimator {
    /// `ml`: maximum likelihood, which under the normal law is quasi maximum likelihood.
    #[default]
    MaximumLikelihood,
    /// `ls`: conditional least squares, for `arch` and `split-arch`.
    LeastSquares,
    /// `gmm`: the method of moments, with the instruments that are best for the residuals' shape.
    Gmm,
}

named!(
    Estimator,
    "estimator for a volatility model",
    MaximumLikelihood = "ml",
    LeastSquares = "ls",
    Gmm = "gmm",
);

/// The options of [`fit`]. The default is plain maximum likelihood.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct FitOptions {
    /// An earlier fit of the same [`Spec`] to search from, which is much quicker.
    pub start: Option<Model>,
    /// Lower limits on the response to news and on persistence.
    pub(crate) floors: Option<Floors>,
    /// How the parameters are found.
    pub estimator: Estimator,
    /// Set ω so that the long-run variance is the sample's, rather than estimate it.
    pub variance_targeting: bool,
    /// The steps after which one search gives up. The default is 500.
    pub max_iterations: Option<usize>,
}

/// An estimated model.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Fit {
    /// The model with its estimates.
    pub model: Model,
    /// Whether the estimates are an optimum. If not, they are the best found, and not to be used.
    pub converged: bool,
    /// The log-likelihood of the sample, constants included.
    pub log_likelihood: f64,
    /// The number of parameters that the data decided, for information criteria.
    pub free_parameters: usize,
    /// The steps that the search took.
    pub iterations: usize,
    coordinates: Vec<f64>,
    options: FitOptions,
}

/// Estimates `spec` from `returns`, in their own units.
///
/// # Errors
///
/// The series is too short or constant or holds a non-number, or the options do not suit the model.
pub fn fit(spec: &Spec, returns: &[f64], options: &FitOptions) -> Result<Fit, FitError> {
    FitError::check(returns, spec.min_observations())?;
    check_options(spec, options)?;
    let problem = Problem::new(spec, returns, options);
    FitError::check_scale(problem.scale)?;
    let found = match options.estimator {
        Estimator::MaximumLikelihood => search::maximise(&problem, options.start.as_ref()),
        Estimator::LeastSquares => least_squares::estimate(&problem)?,
        Estimator::Gmm => {
            gmm::estimate(&problem, search::maximise(&problem, options.start.as_ref()))
        }
    };
    let mut model = problem.model_at(&found.x);
    if spec.distribution == Distribution::Pearson {
        model.law = Law::pearson(&model.path(returns).standardised());
    }
    let searched_likelihood =
        options.estimator == Estimator::MaximumLikelihood && spec.kind.softenings() == [0.0];
    Ok(Fit {
        converged: found.converged,
        log_likelihood: if searched_likelihood {
            -found.value
        } else {
            model.log_likelihood(returns)
        },
        model,
        free_parameters: found.x.len() + usize::from(options.variance_targeting),
        iterations: found.iterations,
        coordinates: found.x,
        options: FitOptions {
            start: None,
            ..*options
        },
    })
}

fn check_options(spec: &Spec, options: &FitOptions) -> Result<(), FitError> {
    let estimator = options.estimator;
    let problem = if options.variance_targeting && !spec.kind.can_target() {
        let able = Kind::ALL.iter().filter(|kind| kind.can_target());
        let able: Vec<_> = able.map(|kind| kind.name()).collect();
        format!(
            "variance targeting works with {}, not with {spec}",
            able.join(", ")
        )
    } else if estimator != Estimator::MaximumLikelihood && !spec.distribution.names().is_empty() {
        format!(
            "the {estimator} estimator assumes no law; use the distribution normal or pearson, or the estimator ml"
        )
    } else {
        return Ok(());
    };
    Err(FitError::Unsupported(problem))
}

impl Fit {
    /// Standard errors and tests. `returns` must be those that were fitted.
    pub fn inference(&self, returns: &[f64]) -> Inference {
        let mut problem = Problem::new(&self.model.spec, returns, &self.options);
        // A softened staircase is differenced at its second width, as the finer ones are as rough as
        // the staircase itself.
        let softenings = problem.spec.kind.softenings();
        problem.spec.shape.softness = softenings.get(1).copied().unwrap_or(softenings[0]);
        let x = &self.coordinates;
        let evidence = match self.options.estimator {
            Estimator::MaximumLikelihood => problem.evidence(x),
            Estimator::LeastSquares => least_squares::evidence(&problem),
            Estimator::Gmm => gmm::evidence(&problem, x),
        };
        let names = problem.spec.likelihood_names();
        problem.infer(evidence, x, names, &self.model.values)
    }
}
