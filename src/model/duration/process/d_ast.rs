//! Xₖ = λₖ·εₖ, with λₖ uniform on {1, …, a} and εₖ a whole number of mean 1 and variance σ²
//!
//! Stojanović and Popović's discrete autoregressive stopping time. E X = (a + 1)/2 and
//! E X² = (σ² + 1)(a + 1)(2a + 1)/6. Probabilities take ε to be Poisson.

use std::collections::BTreeMap;

use nalgebra::DMatrix;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};
use statrs::function::factorial::ln_factorial;

use super::definition::{Estimator, FLOOR, Lags, Process, Sample, names, whole_noise};
use crate::stats::inference::Evidence;
use crate::stats::likelihood::{Estimate, jacobian};
use crate::stats::real::Real;
use crate::stats::{FitError, Inference, sample};

/// The number of waits over which the running moments are weighted.
const MEMORY: f64 = 500.0;
/// How many waits the starting values count for.
const PRIOR: f64 = 10.0;
/// The longest wait whose divisors are listed.
const LONGEST: f64 = 1e10;

/// Running moments of the waits, from which a and σ² follow.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DAst {
    mean: f64,
    mean_square: f64,
    count: f64,
    floor: f64,
}

/// a and σ² from E X and E X². Both are held to what the model can produce.
fn from_moments<T: Real>(mean: T, mean_square: T) -> Vec<T> {
    let a = (mean * 2.0 - 1.0).at_least(T::constant(1.0));
    vec![a, noise_variance(a, mean_square)]
}

fn noise_variance<T: Real>(a: T, mean_square: T) -> T {
    (mean_square * 6.0 / ((a + 1.0) * (a * 2.0 + 1.0)) - 1.0).at_least(T::constant(0.0))
}

impl Process for DAst {
    const ESTIMATORS: &[Estimator] = &[Estimator::Moments, Estimator::MaximumLikelihood];
    /// Waits of exactly 1 are a perfectly regular market: a = 1 and σ² = 0.
    const REGULAR_WAIT: Option<f64> = Some(1.0);

    fn names(_: Lags) -> Vec<String> {
        names(&["a", "sigma2"])
    }

    fn usual(_: Lags, mean: f64) -> Vec<f64> {
        vec![(2.0 * mean - 1.0).max(1.0), 1.0]
    }

    fn mean(_: Lags, values: &[f64]) -> Result<f64, &'static str> {
        let possible = (1.0..1e15).contains(&values[0]) && values[1] >= 0.0;
        possible
            .then_some(0.5 * (values[0] + 1.0))
            .ok_or("a from 1 to 1e15 and sigma2 ≥ 0")
    }

    fn start(_: Lags, values: &[f64], mean: f64) -> Self {
        let (a, sigma2) = (values[0], values[1]);
        let mean_square = (sigma2 + 1.0) * (a + 1.0) * (2.0 * a + 1.0) / 6.0;
        Self {
            mean,
            mean_square,
            count: PRIOR,
            floor: FLOOR * mean,
        }
    }

    fn update(&mut self, wait: f64) {
        self.count = (self.count + 1.0).min(MEMORY);
        self.mean += (wait - self.mean) / self.count;
        self.mean_square += (wait * wait - self.mean_square) / self.count;
    }

    fn expected(&self) -> f64 {
        self.mean.max(self.floor)
    }

    /// Summed over ε rather than λ, so that the cost does not grow with a.
    fn survival(&self, wait: f64) -> f64 {
        let a = (2.0 * self.mean - 1.0).round().max(1.0);
        let (mut poisson, mut total) = ((-1.0_f64).exp(), 0.0);
        for noise in (1..170).map(f64::from) {
            poisson /= noise;
            total += poisson * (a + 1.0 - (wait / noise).ceil()).max(0.0) / a;
            if poisson < 1e-17 * total {
                break;
            }
        }
        total
    }

    fn running_values(&self) -> Option<Vec<f64>> {
        Some(from_moments(self.mean, self.mean_square))
    }

    fn estimate(
        sample: &Sample,
        estimator: Estimator,
        _: Option<&[f64]>,
    ) -> Result<Estimate, FitError> {
        if sample.mean < 0.5 {
            return Err(FitError::Unsupported(format!(
                "d-ast needs a mean duration of about 1 or more, and this is {:.3}; count in a smaller unit",
                sample.mean
            )));
        }
        let mean_square = sample::mean_square(sample.waits, 0.0);
        let values = if estimator == Estimator::Moments {
            from_moments(sample.mean, mean_square)
        } else {
            let profile = profile(sample.waits)?.into_iter();
            let (a, _) = profile.fold((1.0, f64::NEG_INFINITY), |best, next| {
                if next.1 > best.1 { next } else { best }
            });
            vec![a, noise_variance(a, mean_square)]
        };
        Ok(Estimate {
            values,
            converged: true,
        })
    }

    /// By the delta method from the covariance of X and X². A whole a has no standard error.
    fn inference(sample: &Sample, estimator: Estimator, values: &[f64]) -> Inference {
        let n = sample.waits.len();
        let moments = [sample.mean, sample::mean_square(sample.waits, 0.0)];
        let deviations = DMatrix::from_fn(n, 2, |row, power| {
            (sample.waits[row].powi(power as i32 + 1) / moments[power] - 1.0) / n as f64
        });
        let precision = deviations.tr_mul(&deviations).try_inverse();
        let (Some(precision), Estimator::Moments) = (precision, estimator) else {
            return Inference::none();
        };
        let slopes = jacobian(&[1.0, 1.0], |x| {
            from_moments(x[0] * moments[0], x[1] * moments[1])
        });
        let evidence = Evidence {
            curvature: precision.clone(),
            scores: precision,
            binding: Vec::new(),
        };
        let at_bound = [values[0] == 1.0, values[1] == 0.0];
        evidence
            .infer(
                Self::names(sample.lags),
                values.to_vec(),
                &slopes,
                &[false; 2],
            )
            .of_moments(&at_bound)
    }

    fn log_likelihood(sample: &Sample, values: &[f64]) -> Option<f64> {
        let a = values[0].round();
        let profile = profile(sample.waits).ok()?;
        let &(below, value) = profile.iter().rfind(|(candidate, _)| *candidate <= a)?;
        let positive = sample.waits.iter().filter(|&&wait| wait > 0.0).count();
        Some(value - positive as f64 * (a / below).ln())
    }

    fn simulate(_: Lags, values: &[f64], count: usize, rng: &mut ChaCha8Rng) -> Vec<f64> {
        let a = values[0].round() as u64;
        let draw = |_| rng.random_range(1..=a) as f64 * whole_noise(values[1], rng);
        (0..count).map(draw).collect()
    }
}

/// The log-likelihood at each a that divides some wait. Between those it only falls.
///
/// P(X = 0) = 1/e, and P(X = m) = Σ 1/(m/λ)! / (a·e) over the divisors λ ≤ a of m.
fn profile(waits: &[f64]) -> Result<Vec<(f64, f64)>, FitError> {
    let mut counts = BTreeMap::new();
    for (index, &value) in waits.iter().enumerate() {
        if value.fract() != 0.0 || value > LONGEST {
            let requirement =
                "the likelihood of d-ast needs whole numbers up to 1e10; use the estimator moments";
            return Err(FitError::OutOfRange {
                index,
                value,
                requirement,
            });
        }
        *counts.entry(value as u64).or_insert(0.0) += 1.0;
    }
    counts.remove(&0);
    let mut multiples: BTreeMap<u64, Vec<u64>> = BTreeMap::new();
    for &wait in counts.keys() {
        for divisor in (1..=wait.isqrt()).filter(|divisor| wait % divisor == 0) {
            multiples.entry(divisor).or_default().push(wait);
            if divisor * divisor < wait {
                multiples.entry(wait / divisor).or_default().push(wait);
            }
        }
    }
    let positive: f64 = counts.values().sum();
    let mut ln_sums: BTreeMap<u64, f64> = BTreeMap::new();
    let mut total = -(waits.len() as f64);
    let at_divisor = |(divisor, waits): (u64, Vec<u64>)| {
        for wait in waits {
            // A larger divisor gives a larger term, so the sum so far is the smaller part.
            let term = -ln_factorial(wait / divisor);
            let old = ln_sums.get(&wait).copied();
            let new = term + old.map_or(0.0, |old| (old - term).exp().ln_1p());
            total += counts[&wait] * (new - old.unwrap_or(0.0));
            ln_sums.insert(wait, new);
        }
        (divisor as f64, total - positive * (divisor as f64).ln())
    };
    Ok(multiples.into_iter().map(at_divisor).collect())
}
