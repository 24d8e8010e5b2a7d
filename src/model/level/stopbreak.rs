//! mₜ = mₜ₋₁ + qₜ₋₁·εₜ₋₁, with qₜ = ε²ₜ/(γ + ε²ₜ)
//!
//! Engle and Smith's stochastic permanent breaks: the larger a shock, the more of it stays.

use serde::{Deserialize, Serialize};

use crate::model::estimate::Parametric;
use crate::stats::law::Density;
use crate::stats::optimise::Region;
use crate::stats::real::Real;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct StopBreak<T> {
    pub(super) gamma: T,
    pub(super) level: T,
}

impl<T: Real> StopBreak<T> {
    /// Takes in `y`, and returns whether more than half of its shock stays.
    #[inline(always)]
    pub(super) fn step(&mut self, y: f64) -> bool {
        let shock = -self.level + y;
        let kept = shock.square() / (self.gamma + shock.square());
        self.level += kept * shock;
        kept.value() > 0.5
    }
}

/// The Gaussian likelihood, over ln γ and σ², both in units of `variance`.
pub(super) struct Gaussian<'a> {
    pub(super) series: &'a [f64],
    /// The mean square of the series' changes.
    pub(super) variance: f64,
}

impl Parametric for Gaussian<'_> {
    fn region(&self) -> Region {
        Region::new([(-10.0, 14.0), (1e-10, f64::INFINITY)])
    }

    fn guesses(&self) -> Vec<Vec<f64>> {
        [-1.0, 1.5, 4.0, 7.0]
            .map(|ln_gamma| vec![ln_gamma, 0.7])
            .to_vec()
    }

    fn values<T: Real>(&self, x: &[T]) -> Vec<T> {
        vec![x[0].exp() * self.variance, x[1] * self.variance]
    }

    fn coordinates(&self, values: &[f64]) -> Vec<f64> {
        vec![(values[0] / self.variance).ln(), values[1] / self.variance]
    }

    fn log_densities<T: Real>(&self, values: &[T], mut each: impl FnMut(T)) {
        let mut model = StopBreak {
            gamma: values[0],
            level: T::constant(self.series[0]),
        };
        for &y in &self.series[1..] {
            each(Density::Normal.ln_at(-model.level + y, values[1]));
            model.step(y);
        }
    }
}
