//! Xₖ = λₖ·εₖ and λₖ₊₁ = λₖ + ηₖ·εₖ, with ηₖ uniform on {−a, …, a}
//!
//! Stojanović and Popović's discrete autoregressive conditional duration. ε is a whole number of
//! mean 1 and variance σ², so λ is a random walk with steps of variance q = a(a + 1)(σ² + 1)/3.
//! λ is hidden. A Kalman filter follows it, with mean m and variance P:
//! F = P + σ²(m² + P), K = P/F, m ← m + K(X − m), P ← P(1 − K) + q.

use std::ops::RangeInclusive;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use super::definition::{Estimator, FLOOR, Lags, Process, Sample, names, whole_noise};
use crate::stats::law::{Density, gamma_tail};
use crate::stats::likelihood::{Estimate, Likelihood};
use crate::stats::optimise::Region;
use crate::stats::real::Real;
use crate::stats::{FitError, Inference};

/// The least variance of a wait, as a share of the square of the least expected wait.
const LEAST_SPREAD: f64 = 1e-6;

/// The least variance of the gamma law of a wait, as a share of its squared mean.
const LEAST_RELATIVE_VARIANCE: f64 = 1e-4;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DAcd<T> {
    step_variance: T,
    noise_variance: T,
    mean: T,
    uncertainty: T,
    floor: f64,
    gain: (f64, f64),
}

fn step_variance<T: Real>(a: T, sigma2: T) -> T {
    a * (a + 1.0) * (sigma2 + 1.0) / 3.0
}

/// The a of a step variance q.
fn reach<T: Real>(q: T, sigma2: T) -> T {
    ((q * 12.0 / (sigma2 + 1.0) + 1.0).sqrt() - 1.0) * 0.5
}

impl<T: Real> DAcd<T> {
    fn new(values: &[T], mean: f64) -> Self {
        Self {
            step_variance: step_variance(values[0], values[1]),
            noise_variance: values[1],
            mean: T::constant(mean),
            // λ may start anywhere, so the first waits get a large gain.
            uncertainty: T::constant(mean * mean),
            floor: FLOOR * mean,
            gain: (0.0, 1.0),
        }
    }

    /// F, the variance of the next wait.
    fn spread(&self) -> T {
        let spread =
            self.uncertainty + self.noise_variance * (self.mean.square() + self.uncertainty);
        spread.at_least(T::constant(LEAST_SPREAD * self.floor * self.floor))
    }

    #[inline(always)]
    fn step(&mut self, wait: f64) {
        let (least, most) = (T::constant(self.gain.0), T::constant(self.gain.1));
        let gain = (self.uncertainty / self.spread())
            .at_least(least)
            .at_most(most);
        self.mean = (self.mean + gain * (-self.mean + wait)).at_least(T::constant(self.floor));
        self.uncertainty = self.uncertainty * (-gain + 1.0) + self.step_variance;
    }
}

/// The Gaussian quasi-likelihood of the filter, over q/mean² and σ².
struct Quasi<'a>(&'a Sample<'a>);

impl Likelihood for Quasi<'_> {
    fn region(&self) -> Region {
        Region::new([(0.0, 1e4), (1e-6, 1e6)])
    }

    fn guesses(&self) -> Vec<Vec<f64>> {
        vec![vec![1e-2, 1.0], vec![1e-4, 1.0]]
    }

    fn values<T: Real>(&self, x: &[T]) -> Vec<T> {
        let mean = self.0.mean;
        vec![reach(x[0] * (mean * mean), x[1]), x[1], T::constant(mean)]
    }

    fn coordinates(&self, values: &[f64]) -> Vec<f64> {
        vec![
            step_variance(values[0], values[1]) / self.0.mean.powi(2),
            values[1],
        ]
    }

    fn log_densities<T: Real>(&self, values: &[T], mut each: impl FnMut(T)) {
        let mut filter = DAcd::new(values, self.0.mean);
        for &wait in self.0.waits {
            each(Density::Normal.ln_at(-filter.mean + wait, filter.spread()));
            filter.step(wait);
        }
    }
}

/// The authors' S and V.
fn moments(waits: &[f64]) -> (f64, f64) {
    let n = waits.len() as f64;
    let s: f64 = waits.windows(2).map(|x| (x[1] - x[0]).powi(2)).sum();
    let v: f64 = waits
        .windows(4)
        .map(|x| (x[3] - x[1]) * (x[2] - x[0]))
        .sum();
    (s / (n * n), v / n)
}

/// σ² and a from S and V.
pub fn from_moments(s: f64, v: f64) -> Result<(f64, f64), FitError> {
    if v <= 0.0 {
        return Err(FitError::NotIdentified(format!(
            "the moment V, a variance, came out as {v:.4}; use the estimator ml"
        )));
    }
    Ok((s / v, reach(v, s / v)))
}

impl Process for DAcd<f64> {
    const ESTIMATORS: &[Estimator] = &[Estimator::MaximumLikelihood, Estimator::Moments];

    fn names(_: Lags) -> Vec<String> {
        names(&["a", "sigma2", "lambda0"])
    }

    fn usual(_: Lags, mean: f64) -> Vec<f64> {
        vec![reach((0.15 * mean).powi(2), 1.0), 1.0, mean]
    }

    fn mean(_: Lags, values: &[f64]) -> Result<f64, &'static str> {
        let possible = (0.0..1e15).contains(&values[0]) && values[1] >= 0.0 && values[2] > 0.0;
        possible
            .then_some(values[2])
            .ok_or("a from 0 to 1e15, sigma2 ≥ 0 and lambda0 > 0")
    }

    fn start(_: Lags, values: &[f64], mean: f64) -> Self {
        Self::new(values, mean)
    }

    fn update(&mut self, wait: f64) {
        self.step(wait);
    }

    fn expected(&self) -> f64 {
        self.mean
    }

    /// The filter gives two moments and no law, so this is the gamma law that has them.
    fn survival(&self, wait: f64) -> f64 {
        let scale = (self.spread() / self.mean).max(LEAST_RELATIVE_VARIANCE * self.mean);
        gamma_tail(self.mean / scale, wait / scale)
    }

    fn hold_gain(&mut self, range: RangeInclusive<f64>) {
        self.gain = (range.start().clamp(0.0, 1.0), range.end().clamp(0.0, 1.0));
    }

    fn estimate(
        sample: &Sample,
        estimator: Estimator,
        start: Option<&[f64]>,
    ) -> Result<Estimate, FitError> {
        if estimator == Estimator::MaximumLikelihood {
            return Ok(Quasi(sample).maximise(start));
        }
        let (s, v) = moments(sample.waits);
        let (sigma2, a) = from_moments(s, v)?;
        Ok(Estimate {
            values: vec![a, sigma2, sample.mean],
            converged: true,
        })
    }

    fn inference(sample: &Sample, estimator: Estimator, values: &[f64]) -> Inference {
        match estimator {
            Estimator::MaximumLikelihood => {
                Quasi(sample).inference(Self::names(sample.lags), values)
            }
            Estimator::Moments => Inference::none(),
        }
    }

    fn log_likelihood(sample: &Sample, values: &[f64]) -> Option<f64> {
        Some(Quasi(sample).log_likelihood(values))
    }

    fn simulate(_: Lags, values: &[f64], count: usize, rng: &mut ChaCha8Rng) -> Vec<f64> {
        let (a, floor) = (values[0].round() as i64, (FLOOR * values[2]).ceil());
        let mut level = values[2].round().max(floor);
        let draw = |_| {
            let noise = whole_noise(values[1], rng);
            let wait = level * noise;
            level = (level + rng.random_range(-a..=a) as f64 * noise).max(floor);
            wait
        };
        (0..count).map(draw).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gradient_agrees_with_finite_differences() {
        let waits = [3.0, 0.0, 1.0, 9.0, 4.0, 0.0, 0.0, 2.0, 15.0, 6.0];
        let sample = Sample::new([1, 1], &waits);
        Quasi(&sample).assert_exact_gradient();
    }
}
