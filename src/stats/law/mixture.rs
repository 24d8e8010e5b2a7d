//! Probabilities and tail means of a law that is a weighted sum of normal ones.

use std::f64::consts::{SQRT_2, TAU};

use statrs::function::erf::erfc;

use crate::stats::real::Real;
use crate::stats::solve::bisect;

/// A sum of densities ends at terms that are smaller than it by a factor of e to this power.
pub(super) const NEGLIGIBLE_LN_SHARE: f64 = 34.0;

/// A normal law, and the probability that a shock comes from it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Component<T> {
    pub(super) weight: T,
    pub(super) mean: T,
    pub(super) deviation: T,
}

impl<T: Real> Component<T> {
    /// Its part of ∫ z·f(z) dz up to `z`.
    pub(super) fn mean_below(&self, z: f64) -> T {
        let edge = (-self.mean + z) / self.deviation;
        let density = (edge.square() * -0.5).exp() / TAU.sqrt();
        let below = edge.chain(normal_cdf(edge.value()), || density.value());
        self.weight * (self.mean * below - self.deviation * density)
    }
}

/// Components that together have mean 0 and variance 1.
pub(super) struct Mixture(pub(super) Vec<Component<f64>>);

impl Mixture {
    pub(super) fn cdf(&self, z: f64) -> f64 {
        if z < 0.0 {
            self.tail(z, 1.0)
        } else {
            1.0 - self.tail(z, -1.0)
        }
    }

    pub(super) fn quantile(&self, p: f64) -> f64 {
        // By Cantelli's inequality, these ends hold the quantile of any law of variance 1.
        let (low, high) = (-((1.0 - p) / p).sqrt(), (p / (1.0 - p)).sqrt());
        bisect(low.asinh(), high.asinh(), |u| self.cdf(u.sinh()) - p).sinh()
    }

    /// ∫ z·f(z) dz up to `z`.
    pub(super) fn mean_below(&self, z: f64) -> f64 {
        self.0.iter().map(|part| part.mean_below(z)).sum()
    }

    /// The probability below `z` if `side` is 1, and above it if `side` is −1.
    fn tail(&self, z: f64, side: f64) -> f64 {
        let own = |part: &Component<f64>| {
            part.weight * normal_cdf(side * (z - part.mean) / part.deviation)
        };
        self.0.iter().map(own).sum()
    }
}

fn normal_cdf(z: f64) -> f64 {
    0.5 * erfc(-z / SQRT_2)
}
