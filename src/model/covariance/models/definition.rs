//! What a covariance model must say about itself, and the two estimators that most of them use.

use std::sync::Arc;

use super::{Given, Running};
use crate::model::covariance::convert::Bekk;
use crate::model::covariance::estimate::form::Form;
use crate::model::covariance::estimate::joint::{self, JointEstimate, LARGEST_JOINT};
use crate::model::covariance::estimate::moments::Moments;
use crate::model::covariance::estimate::targeted::{Targeted, Weights};
use crate::model::covariance::estimate::{Estimate, Request, form_search, scalar};
use crate::model::covariance::options::Estimator;
use crate::model::covariance::recursion::Named;
use crate::stats::{FitError, Inference, SpecError};

/// The most parameters that one search moves at once.
pub const MOST_PARAMETERS: usize = 250;

/// The fewest numbers in the data for each parameter of that search.
const VALUES_PER_PARAMETER: usize = 10;

pub type Estimated = Result<(Running, Estimate), FitError>;

/// A model, with the arguments that follow its name. Its `Default` is what the bare name stands for.
pub trait Definition: Default {
    const PROFILE: Profile;

    fn without_arguments() -> Self {
        Self::default()
    }

    /// Takes one or more arguments, or says how they should have been written.
    fn read_arguments(&mut self, _arguments: &[&str]) -> Result<(), &'static str> {
        Err("this model takes no arguments")
    }

    /// The inverse of [`Self::read_arguments`].
    fn arguments(&self) -> Vec<String> {
        Vec::new()
    }

    /// See [`Spec::parameter_count`](crate::model::covariance::Spec::parameter_count).
    fn parameter_count(&self, series: usize) -> usize;

    /// Why the model cannot be estimated at this size, in words that follow its name.
    fn objection(&self, series: usize, observations: usize) -> Option<String> {
        let count = self.parameter_count(series);
        let most = MOST_PARAMETERS.min(observations.saturating_mul(series) / VALUES_PER_PARAMETER);
        if !Self::PROFILE.searches_every_parameter || count <= most {
            return None;
        }
        Some(format!(
            "has {count} parameters for {series} series, and at most {most} can be estimated from \
             {observations} observations"
        ))
    }

    fn estimate(&self, request: &Request) -> Estimated;

    /// The model with a user's values, and typical ones for the rest.
    fn with_values(&self, given: &mut Given) -> Result<Running, SpecError>;

    /// The standard errors of those `parameters` that are sample moments, which no search found.
    /// `residuals` gives each series' standardised residuals.
    fn infer_moments(
        &self,
        _parameters: Named,
        _residuals: &dyn Fn() -> Vec<Vec<f64>>,
    ) -> Inference {
        Inference::none()
    }

    /// The matrices that the parameters' `values` stand for, if the model is a BEKK.
    fn bekk(&self, _size: usize, _values: &[f64]) -> Option<Bekk> {
        None
    }
}

/// What the code around a model needs to know of it.
pub struct Profile {
    /// Whether it sets the variances itself. If not, it takes them from a volatility model of each
    /// series, its margin, and gives only the correlations.
    pub has_own_variances: bool,
    /// Whether the user's choice of a volatility model shapes the variances.
    pub uses_volatility_model: bool,
    /// Whether constant means are those of fitted margins, and not the sample's.
    pub takes_means_from_margins: bool,
    /// Its estimators, the default first.
    pub estimators: &'static [Estimator],
    /// Above this many series it has no joint estimator.
    pub largest_joint: usize,
    /// Whether its other estimators can maximise a composite likelihood over pairs.
    pub has_composite: bool,
    /// Whether one search moves all of its parameters, which limits their number.
    pub searches_every_parameter: bool,
    /// Whether a live fit takes rows with holes, and columns that copy each other.
    pub takes_holes: bool,
    /// Whether the parameters that a fit reports are enough to simulate from it.
    pub can_be_rebuilt: bool,
    /// The models to suggest where it is too large, the closest first.
    pub smaller: &'static [&'static str],
}

impl Profile {
    /// A model of correlations that goes to [`estimate_targeted`].
    pub const CORRELATION: Self = Self {
        has_own_variances: false,
        uses_volatility_model: true,
        takes_means_from_margins: false,
        estimators: &[
            Estimator::TwoStep,
            Estimator::Joint,
            Estimator::VarianceTargeting,
        ],
        largest_joint: LARGEST_JOINT,
        has_composite: true,
        searches_every_parameter: false,
        takes_holes: true,
        can_be_rebuilt: true,
        smaller: &[],
    };

    /// A model of the whole matrix that goes to [`estimate_form`].
    pub const COVARIANCE: Self = Self {
        has_own_variances: true,
        uses_volatility_model: false,
        estimators: &[Estimator::Joint, Estimator::VarianceTargeting],
        largest_joint: usize::MAX,
        has_composite: false,
        searches_every_parameter: true,
        takes_holes: false,
        ..Self::CORRELATION
    };
}

/// Estimates scalar weights, and then the margins with them if that is asked for. `build` makes
/// the recursion with these weights, aimed at a request's rows.
pub fn estimate_targeted(
    model: impl Targeted + 'static,
    request: &Request,
    build: impl Fn(Weights, &Request) -> Running,
) -> Estimated {
    let model = Arc::new(model);
    let (weights, two_step) = scalar::estimate(model.clone(), request);
    let Some(margins) = request.joint else {
        return Ok((build(weights, request), two_step));
    };
    let JointEstimate {
        weights,
        rows,
        estimate,
    } = joint::estimate(model, margins, &two_step);
    let moments = &Moments::target(request.size, &rows, false);
    let request = Request {
        rows: &rows,
        moments,
        ..*request
    };
    Ok((build(weights, &request), estimate))
}

pub fn estimate_form(form: impl Form + 'static, request: &Request) -> Estimated {
    let (recursion, estimate) = form_search::estimate(Arc::new(form), request);
    Ok((Running::Vech(recursion), estimate))
}

/// An argument that is a whole number from 1 to `most`.
pub fn whole_number(text: &str, most: usize) -> Option<usize> {
    text.parse().ok().filter(|n| (1..=most).contains(n))
}
