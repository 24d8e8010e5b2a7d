//! Constant conditional correlation (Bollerslev 1990).
//!
//! ```text
//! H = D R D,        R the sample correlation of the standardised returns
//! ```

use nalgebra::DMatrix;

use super::dcc::{Variant, running};
use super::definition::{Definition, Estimated, MOST_PARAMETERS, Profile, estimate_targeted};
use super::{Given, Running};
use crate::model::covariance::estimate::Request;
use crate::model::covariance::estimate::targeted::{Targeted, Weights};
use crate::model::covariance::recursion::Named;
use crate::model::covariance::symmetric::{elements, triangle};
use crate::stats::inference::Evidence;
use crate::stats::{Inference, SpecError};

/// More correlations than this get no standard errors, whose cost grows with their cube.
const MOST_WITH_ERRORS: usize = 2 * MOST_PARAMETERS;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Ccc;

impl Definition for Ccc {
    const PROFILE: Profile = Profile::CORRELATION;

    fn parameter_count(&self, series: usize) -> usize {
        triangle(series) - series
    }

    fn estimate(&self, request: &Request) -> Estimated {
        estimate_targeted(Self, request, |weights, request| {
            running(Variant::Constant, weights, request.moments.matrix())
        })
    }

    fn with_values(&self, given: &mut Given) -> Result<Running, SpecError> {
        let correlation = given.correlation.clone();
        Ok(running(Variant::Constant, Weights::default(), correlation))
    }

    /// A constant correlation errs by the mean of `uᵢuⱼ − ρ(uᵢ² + uⱼ²)/2`. The margins' errors only
    /// rescale `u`, which to first order leaves it alone.
    fn infer_moments(&self, parameters: Named, residuals: &dyn Fn() -> Vec<Vec<f64>>) -> Inference {
        if parameters.len() > MOST_WITH_ERRORS {
            return Inference::none();
        }
        let (names, values): (Vec<_>, Vec<_>) = parameters.into_iter().unzip();
        let u = residuals();
        let dates = u[0].len();
        let pairs: Vec<_> = elements(u.len()).filter(|(i, j)| i < j).collect();
        let scores = DMatrix::from_fn(dates, pairs.len(), |t, k| {
            let (i, j) = pairs[k];
            let (x, y) = (u[i][t], u[j][t]);
            x * y - 0.5 * values[k] * (x * x + y * y)
        });
        let identity = DMatrix::identity(pairs.len(), pairs.len());
        let evidence = Evidence {
            curvature: &identity * dates as f64,
            scores: scores.transpose() * &scores,
            binding: Vec::new(),
        };
        let free = vec![false; pairs.len()];
        evidence
            .infer(names, values, &identity, &free)
            .of_moments(&free)
    }
}

impl Targeted for Ccc {
    fn names(&self) -> &'static [&'static str] {
        &[]
    }
}
