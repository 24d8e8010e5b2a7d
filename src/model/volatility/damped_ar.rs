//! μₜ = mu + (ar1 + ar1_calm·exp(−hₜ/u²))·yₜ₋₁
//!
//! Bollerslev, Engle and Nelson's mean, after LeBaron: returns follow each other more in a calm
//! than in a storm. This file has the term in `ar1_calm`, which is added to an AR(1).
//!
//! A fit sets u² to the sample variance. It is kept as the parameter `ar_u2`, so that the model
//! means the same on other returns, in a simulation and after a restart.

use crate::stats::optimise::{MARGIN, Region};
use crate::stats::real::Real;

pub(super) const WEIGHT: &str = "ar1_calm";
pub(super) const UNIT: &str = "ar_u2";

#[derive(Debug, Clone)]
pub(super) struct DampedAr<T> {
    pub(super) weight: T,
    /// u².
    pub(super) unit: T,
}

impl<T: Real> DampedAr<T> {
    /// What is added to `ar1` at this variance.
    #[inline(always)]
    pub(super) fn coefficient(&self, variance: T) -> T {
        self.weight * (-variance / self.unit).exp()
    }

    pub(super) fn check(&self) -> Result<(), &'static str> {
        if self.unit.value() > 0.0 {
            return Ok(());
        }
        Err("ar_u2 > 0")
    }
}

/// The region of `ar1` and `ar1_calm`, in which the mean is stable at every variance.
pub(super) fn region() -> Region {
    let (limit, in_a_calm) = (1.0 - MARGIN, [(0, 1.0), (1, 1.0)]);
    Region::new([(-limit, limit), (f64::NEG_INFINITY, f64::INFINITY)])
        .at_least(in_a_calm, -limit)
        .at_most(in_a_calm, limit)
}
