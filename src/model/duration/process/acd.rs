//! Xₖ = ψₖ·εₖ and ψₖ = ω + Σ αᵢ·Xₖ₋ᵢ + Σ βⱼ·ψₖ₋ⱼ
//!
//! Engle and Russell's autoregressive conditional duration. ε has mean 1, and is exponential or
//! Weibull with shape γ. ψ starts at the sample mean.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use super::definition::{Estimator, Lags, Process, Sample};
use crate::model::lags::{Carry, or_zero};
use crate::model::notation::{Call, numbered};
use crate::stats::likelihood::{Estimate, Likelihood};
use crate::stats::optimise::{MARGIN, Region};
use crate::stats::real::Real;
use crate::stats::{FitError, Inference, SpecError};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Acd<T, const WEIBULL: bool> {
    omega: T,
    /// α and β at each lag.
    lags: Vec<(T, T)>,
    shape: T,
    /// Γ(1 + 1/γ), the mean of a Weibull variable of scale 1.
    unit_mean: T,
    expected: T,
    carry: Carry<T>,
}

impl<T: Real, const WEIBULL: bool> Acd<T, WEIBULL> {
    fn new([waits, expectations]: Lags, values: &[T], mean: f64) -> Self {
        let (alpha, beta) = values[1..=waits + expectations].split_at(waits);
        let lag = |lag| (or_zero(alpha, lag), or_zero(beta, lag));
        let lags: Vec<_> = (0..waits.max(expectations)).map(lag).collect();
        let (carry, _) = Carry::steady(&lags, |&(alpha, beta)| (alpha + beta) * mean);
        let shape = if WEIBULL {
            values[values.len() - 1]
        } else {
            T::constant(1.0)
        };
        let unit_mean = (shape.recip() + 1.0).ln_gamma().exp();
        Self {
            omega: values[0],
            lags,
            shape,
            unit_mean,
            expected: T::constant(mean),
            carry,
        }
    }

    #[inline(always)]
    fn step(&mut self, wait: f64) {
        let expected = self.expected;
        let term = |&(alpha, beta): &(T, T)| alpha * wait + beta * expected;
        self.expected = self.omega + self.carry.advance(&self.lags, term);
    }

    /// −ln P(X ≥ `wait`).
    fn hazard(&self, wait: f64) -> T {
        (self.unit_mean * wait / self.expected).power(self.shape)
    }

    #[inline(always)]
    fn ln_density(&self, wait: f64, resolution: f64) -> T {
        if !WEIBULL {
            -self.expected.ln() - self.expected.recip() * wait
        } else if wait > 0.0 {
            let hazard = self.hazard(wait);
            (self.shape * hazard / wait).ln() - hazard
        } else {
            // The Weibull density at 0 is 0 or infinite. A wait of 0 is one too short to measure.
            let hazard = self.hazard(resolution);
            let below = hazard.chain(-(-hazard.value()).exp_m1(), || (-hazard.value()).exp());
            (below / resolution).ln()
        }
    }
}

/// The likelihood, with ω in units of the mean wait.
struct Exact<'a, const WEIBULL: bool>(&'a Sample<'a>);

/// Values with ψ of mean 1, and with this Σα and Σα + Σβ.
fn guess<const WEIBULL: bool>(
    [waits, expectations]: Lags,
    news: f64,
    persistence: f64,
) -> Vec<f64> {
    let memory = if expectations == 0 {
        0.0
    } else {
        persistence - news
    };
    let mut values = vec![1.0 - news - memory];
    values.extend(vec![news / waits as f64; waits]);
    values.extend(vec![memory / expectations.max(1) as f64; expectations]);
    values.extend(WEIBULL.then_some(1.0));
    values
}

impl<const WEIBULL: bool> Likelihood for Exact<'_, WEIBULL> {
    fn region(&self) -> Region {
        let count = self.0.lags.iter().sum();
        let bounds = [vec![(1e-8, f64::INFINITY)], vec![(0.0, 1.0); count]].concat();
        Region::new(bounds.into_iter().chain(WEIBULL.then_some((0.05, 50.0))))
            .at_most((1..=count).map(|index| (index, 1.0)), 1.0 - MARGIN)
    }

    fn guesses(&self) -> Vec<Vec<f64>> {
        vec![
            guess::<WEIBULL>(self.0.lags, 0.05, 0.97),
            guess::<WEIBULL>(self.0.lags, 0.2, 0.7),
        ]
    }

    fn values<T: Real>(&self, x: &[T]) -> Vec<T> {
        [&[x[0] * self.0.mean], &x[1..]].concat()
    }

    fn coordinates(&self, values: &[f64]) -> Vec<f64> {
        [&[values[0] / self.0.mean], &values[1..]].concat()
    }

    fn log_densities<T: Real>(&self, values: &[T], mut each: impl FnMut(T)) {
        let mut model = Acd::<T, WEIBULL>::new(self.0.lags, values, self.0.mean);
        for &wait in self.0.waits {
            each(model.ln_density(wait, self.0.resolution));
            model.step(wait);
        }
    }

    fn idle(&self, values: &[f64]) -> Vec<bool> {
        let [waits, expectations] = self.0.lags;
        let deaf = values[1..=waits].iter().all(|&alpha| alpha == 0.0);
        let betas = waits + 1..=waits + expectations;
        (0..values.len())
            .map(|index| deaf && betas.contains(&index))
            .collect()
    }
}

impl<const WEIBULL: bool> Process for Acd<f64, WEIBULL> {
    const ESTIMATORS: &[Estimator] = &[Estimator::MaximumLikelihood];

    fn parse(call: &Call) -> Result<Lags, SpecError> {
        call.lags([1, 0])
    }

    fn names([waits, expectations]: Lags) -> Vec<String> {
        let mut names = vec!["omega".to_owned()];
        names.extend(numbered("alpha", waits).chain(numbered("beta", expectations)));
        names.extend(WEIBULL.then(|| "gamma".to_owned()));
        names
    }

    fn usual(lags: Lags, mean: f64) -> Vec<f64> {
        let mut values = guess::<WEIBULL>(lags, 0.1, 0.99);
        values[0] *= mean;
        values
    }

    fn mean(lags: Lags, values: &[f64]) -> Result<f64, &'static str> {
        let remainder = 1.0 - Self::persistence(lags, values).unwrap_or(0.0);
        if values[0] <= 0.0 || values.iter().any(|&value| value < 0.0) || remainder <= 0.0 {
            return Err("omega > 0, and alpha ≥ 0 and beta ≥ 0 that sum to less than 1");
        }
        let shaped = !WEIBULL || values[values.len() - 1] >= 0.05;
        shaped
            .then_some(values[0] / remainder)
            .ok_or("gamma ≥ 0.05")
    }

    fn start(lags: Lags, values: &[f64], mean: f64) -> Self {
        Self::new(lags, values, mean)
    }

    fn update(&mut self, wait: f64) {
        self.step(wait);
    }

    fn expected(&self) -> f64 {
        self.expected
    }

    fn survival(&self, wait: f64) -> f64 {
        (-self.hazard(wait)).exp()
    }

    fn forecast(&self, steps: usize) -> Vec<f64> {
        let mut ahead = self.clone();
        let next = |_| {
            let expected = ahead.expected;
            ahead.step(expected);
            expected
        };
        (0..steps).map(next).collect()
    }

    fn persistence(lags: Lags, values: &[f64]) -> Option<f64> {
        Some(values[1..=lags.iter().sum()].iter().sum())
    }

    fn estimate(
        sample: &Sample,
        _: Estimator,
        start: Option<&[f64]>,
    ) -> Result<Estimate, FitError> {
        Ok(Exact::<WEIBULL>(sample).maximise(start))
    }

    fn inference(sample: &Sample, _: Estimator, values: &[f64]) -> Inference {
        Exact::<WEIBULL>(sample).inference(Self::names(sample.lags), values)
    }

    fn log_likelihood(sample: &Sample, values: &[f64]) -> Option<f64> {
        Some(Exact::<WEIBULL>(sample).log_likelihood(values))
    }

    fn simulate(lags: Lags, values: &[f64], count: usize, rng: &mut ChaCha8Rng) -> Vec<f64> {
        let mut model = Self::new(lags, values, Self::mean(lags, values).unwrap_or(values[0]));
        let draw = |_| {
            let hazard: f64 = rng.sample(rand_distr::Exp1);
            let wait = model.expected * hazard.powf(model.shape.recip()) / model.unit_mean;
            model.step(wait);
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
        let sample = Sample::new([2, 2], &waits);
        Exact::<false>(&sample).assert_exact_gradient();
        Exact::<true>(&sample).assert_exact_gradient();
    }
}
