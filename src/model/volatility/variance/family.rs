//! The form that most variance equations share, after Hentschel (1995):
//!
//! ```text
//! xₜ = ω + Σ (aᵢ·Aₜ₋ᵢ + cᵢ·Bₜ₋ᵢ + βᵢ·xₜ₋ᵢ)
//! ```
//!
//! The level x is a function of the variance, and A and B are two kinds of news. An equation that
//! can state itself in this form is fitted by the fast likelihood.

use super::egarch::RANGE;
use super::equation::LEAST_SHARE;
use crate::stats::real::Real;

/// What the level and the news are.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Level {
    /// x = h. With e = ε − `shift`, A is e² after a rise and B is e² after a fall. Before the sample
    /// each is at its mean.
    Variance,
    /// The same with σ and |e| to the `power`.
    Power,
    /// x = ln h, A = z and B = |z| − `shift`. Before the sample both are 0.
    Log,
}

impl Level {
    /// The factor by which the variance may differ from the sample's before a limit of the equation
    /// steps in.
    pub fn free_range(self) -> f64 {
        match self {
            Self::Variance | Self::Power => LEAST_SHARE.recip(),
            Self::Log => RANGE,
        }
    }
}

#[derive(Debug, Clone)]
pub struct Family<T> {
    pub level: Level,
    pub omega: T,
    pub power: T,
    pub shift: T,
    /// a, c and β at each lag.
    pub lags: Vec<[T; 3]>,
}

impl<T: Real> Family<T> {
    /// An equation in the variance itself.
    pub(super) fn new(omega: T, lags: impl Iterator<Item = [T; 3]>) -> Self {
        Self {
            level: Level::Variance,
            omega,
            power: T::constant(2.0),
            shift: T::constant(0.0),
            lags: lags.collect(),
        }
    }
}
