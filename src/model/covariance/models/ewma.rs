//! The exponentially weighted moving average of RiskMetrics.
//!
//! ```text
//! H = (1−λ) εε′ + λ H
//! ```
//!
//! λ is chosen and not estimated, so a fit finds at most the degrees of freedom of a t law.

use super::definition::{Definition, Estimated, Profile};
use super::{Given, Running, require};
use crate::model::covariance::estimate::{Request, tails};
use crate::model::covariance::options::Estimator;
use crate::model::covariance::recursion::linear::{Linear, Shape};
use crate::model::covariance::recursion::named;
use crate::model::covariance::recursion::vech::VechRecursion;
use crate::model::covariance::symmetric::Symmetric;
use crate::stats::SpecError;

const USUAL_DECAY: f64 = 0.94;

/// With less, the latest return would outweigh all the others together.
const LEAST_DECAY: f64 = 0.5;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Ewma {
    decay: f64,
}

impl Default for Ewma {
    fn default() -> Self {
        Self { decay: USUAL_DECAY }
    }
}

impl Definition for Ewma {
    const PROFILE: Profile = Profile {
        estimators: &[Estimator::Joint],
        takes_holes: true,
        can_be_rebuilt: false,
        ..Profile::COVARIANCE
    };

    fn read_arguments(&mut self, arguments: &[&str]) -> Result<(), &'static str> {
        if let [text] = arguments
            && let Ok(decay) = text.parse()
            && (LEAST_DECAY..1.0).contains(&decay)
        {
            self.decay = decay;
            return Ok(());
        }
        Err("give a decay from 0.5 to just below 1, as in ewma(0.97)")
    }

    fn arguments(&self) -> Vec<String> {
        Vec::from_iter((self.decay != USUAL_DECAY).then(|| self.decay.to_string()))
    }

    fn parameter_count(&self, _series: usize) -> usize {
        0
    }

    fn estimate(&self, request: &Request) -> Estimated {
        let recursion = recursion(self.decay, request.covariance());
        let estimate = tails::estimate(&recursion, request);
        Ok((Running::Vech(recursion), estimate))
    }

    fn with_values(&self, given: &mut Given) -> Result<Running, SpecError> {
        let decay = given.get("lambda").unwrap_or(self.decay);
        require(decay > 0.0 && decay < 1.0, "0 < lambda < 1")?;
        Ok(Running::Vech(recursion(decay, given.correlation.clone())))
    }
}

fn recursion(decay: f64, first: Symmetric) -> VechRecursion {
    let length = first.vech().len();
    let matrices = [1.0 - decay, decay].map(|weight| vec![weight; length]);
    let linear = Linear::without_intercept(Shape::one_lag(length, false), matrices.concat());
    VechRecursion::new(linear, named([("lambda", decay)]), false, first)
}
