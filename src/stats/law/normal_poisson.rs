//! z = (x − λm)/s, where x is a standard normal plus a Poisson(λ) number of N(m, d²) jumps, and
//! s² = 1 + λ(m² + d²)
//!
//! Jorion's jump mixture. Given k jumps, x is N(km, 1 + kd²). λ = 0 is the normal law.

use std::f64::consts::TAU;

use rand::{Rng, RngExt};

use super::mixture::{Component, Mixture, NEGLIGIBLE_LN_SHARE};
use crate::stats::optimise::Region;
use crate::stats::real::Real;

/// At the largest λ, more jumps than this in one step have a probability below 10⁻⁴⁰.
const MOST_JUMPS: u32 = 120;

/// A rarer number of jumps is left out of probabilities and tail means.
const LEAST_WEIGHT: f64 = 1e-30;

/// Stands in for λ = 0, at which the derivative by λ still needs the term of one jump.
const LEAST_RATE: f64 = 1e-200;

#[derive(Debug, Clone, Copy)]
pub(crate) struct NormalPoisson<T> {
    /// λ.
    rate: T,
    /// m.
    jump_mean: T,
    /// d².
    jump_variance: T,
    /// s.
    scale: T,
}

pub(super) fn check(lambda: f64, m: f64, d: f64) -> Result<(), &'static str> {
    if (0.0..=20.0).contains(&lambda) && m.abs() <= 100.0 && (0.0..=100.0).contains(&d) {
        return Ok(());
    }
    Err("lambda from 0 to 20, m from −100 to 100 and d from 0 to 100")
}

/// Where a search may take λ, m and d². Without a limit on the jumps' size, the normal part could
/// shrink to a spike on returns that are equal, and the likelihood would have no maximum.
pub(super) fn region() -> Region {
    Region::new([(0.0, 5.0), (-10.0, 10.0), (1e-4, 400.0)])
}

impl<T: Real> NormalPoisson<T> {
    pub(super) fn new(lambda: T, m: T, d: T) -> Self {
        Self {
            rate: lambda,
            jump_mean: m,
            jump_variance: d.square(),
            scale: (lambda * (m.square() + d.square()) + 1.0).sqrt(),
        }
    }

    /// The log density. The sum over the number of jumps is taken in plain numbers, along with its
    /// derivatives, which is several times quicker than carrying them through each term.
    #[inline(always)]
    pub(super) fn ln_at(&self, z: T) -> T {
        let x = z * self.scale + self.rate * self.jump_mean;
        let rate = self.rate.value().max(LEAST_RATE);
        let (mut ln_weight, mut top) = (-rate, f64::MIN);
        // These are in units of the largest term so far, exp(top), since a far tail would underflow.
        let [
            mut total,
            mut by_x,
            mut by_rate,
            mut by_mean,
            mut by_variance,
        ] = [0.0; 5];
        for jumps in (0..=MOST_JUMPS).map(f64::from) {
            let variance = 1.0 + jumps * self.jump_variance.value();
            let gap = x.value() - jumps * self.jump_mean.value();
            let pull = gap / variance;
            let ln_term = ln_weight - 0.5 * (gap * pull + variance.ln());
            if ln_term > top {
                let shrink = (top - ln_term).exp();
                [total, by_x, by_rate, by_mean, by_variance] =
                    [total, by_x, by_rate, by_mean, by_variance].map(|sum| sum * shrink);
                top = ln_term;
            }
            let term = (ln_term - top).exp();
            total += term;
            by_x -= term * pull;
            by_rate += term * (jumps / rate - 1.0);
            by_mean += term * jumps * pull;
            by_variance += term * jumps * 0.5 * (pull * pull - 1.0 / variance);
            ln_weight += (rate / (jumps + 1.0)).ln();
            if jumps > rate && ln_weight < top - NEGLIGIBLE_LN_SHARE {
                break;
            }
        }
        x.chain(top + (total / TAU.sqrt()).ln(), || by_x / total)
            + self.rate.chain(0.0, || by_rate / total)
            + self.jump_mean.chain(0.0, || by_mean / total)
            + self.jump_variance.chain(0.0, || by_variance / total)
            + self.scale.ln()
    }

    /// E|z|, which at a mean of 0 is twice the mean of the negative part.
    pub(super) fn mean_absolute(&self) -> T {
        T::total(self.components().iter().map(|part| part.mean_below(0.0))) * -2.0
    }

    /// The law of z for each number of jumps.
    fn components(&self) -> Vec<Component<T>> {
        let (mut components, mut weight) = (Vec::new(), (-self.rate).exp());
        for jumps in (0..=MOST_JUMPS).map(f64::from) {
            components.push(Component {
                weight,
                mean: (-self.rate + jumps) * self.jump_mean / self.scale,
                deviation: (self.jump_variance * jumps + 1.0).sqrt() / self.scale,
            });
            if jumps > self.rate.value() && weight.value() < LEAST_WEIGHT {
                break;
            }
            weight = weight * self.rate / (jumps + 1.0);
        }
        components
    }
}

impl NormalPoisson<f64> {
    pub(super) fn mixture(&self) -> Mixture {
        Mixture(self.components())
    }

    /// E z⁴ − 3. The fourth cumulant of the jumps' sum is λ times one jump's fourth moment.
    pub(super) fn excess_kurtosis(&self) -> f64 {
        let (m2, d2) = (self.jump_mean.powi(2), self.jump_variance);
        self.rate * (m2 * m2 + 6.0 * m2 * d2 + 3.0 * d2 * d2) / self.scale.powi(4)
    }

    pub(super) fn draw(&self, rng: &mut impl Rng) -> f64 {
        // The sampler refuses λ = 0, at which there are no jumps.
        let jumps = rand_distr::Poisson::new(self.rate).map_or(0.0, |law| rng.sample(law));
        let normal: f64 = rng.sample(rand_distr::StandardNormal);
        let deviation = (1.0 + jumps * self.jump_variance).sqrt();
        ((jumps - self.rate) * self.jump_mean + deviation * normal) / self.scale
    }
}
