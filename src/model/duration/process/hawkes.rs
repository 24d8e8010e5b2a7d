//! λ(t) = μ + Σ c·exp(−θ·(t − τₖ)), over the events τₖ before t
//!
//! Hawkes's self-exciting process: each event raises the rate of the next. c/θ < 1 is the mean
//! number of events that one event causes. The sample starts at an event.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use super::Kind;
use super::definition::{Estimator, Lags, Process, Sample, names};
use crate::model::notation::Call;
use crate::stats::likelihood::{Estimate, Likelihood};
use crate::stats::optimise::{MARGIN, Region};
use crate::stats::real::Real;
use crate::stats::{FitError, Inference, SpecError};

/// With more pending events than this, an expansion replaces the sum over their number.
const MANY_PENDING: f64 = 60.0;

/// That sum ends at a term this unlikely.
const NEGLIGIBLE_PROBABILITY: f64 = 1e-13;

/// The paths over which a forecast is averaged.
const PATHS: usize = 2000;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Hawkes<T> {
    base: T,
    jump: T,
    decay: T,
    /// λ − μ just after the last event.
    excitation: T,
}

impl<T: Real> Hawkes<T> {
    fn new(values: &[T]) -> Self {
        Self {
            base: values[0],
            jump: values[1],
            decay: values[2],
            excitation: values[1],
        }
    }

    /// Moves to the next event, and returns the rate there and the rate's integral over the wait.
    #[inline(always)]
    fn step(&mut self, wait: f64) -> (T, T) {
        let left = self.excitation * (self.decay * -wait).exp();
        let integral = self.base * wait + (self.excitation - left) / self.decay;
        self.excitation = left + self.jump;
        (self.base + left, integral)
    }
}

impl Hawkes<f64> {
    /// The next event is the earlier of a spontaneous one and a caused one, which may never come.
    fn draw(&mut self, rng: &mut ChaCha8Rng) -> f64 {
        let [spontaneous, caused]: [f64; 2] = [(); 2].map(|()| rng.sample(rand_distr::Exp1));
        let left = (1.0 - caused * self.decay / self.excitation).max(0.0);
        let wait = (spontaneous / self.base).min(-left.ln() / self.decay);
        self.step(wait);
        wait
    }
}

/// The range of ln(θ·mean) in a search. Events at the same instant would reward an ever higher and
/// briefer jump without end.
pub(super) fn speeds(sample: &Sample) -> (f64, f64) {
    (-12.0, (sample.mean / sample.resolution).max(1.0).ln())
}

/// The next waits as a mean over paths that `draw` simulates, each step's expectation being exact.
pub(super) fn mean_over_paths<P: Process + Clone>(
    start: &P,
    steps: usize,
    draw: impl Fn(&mut P, &mut ChaCha8Rng) -> f64,
) -> Vec<f64> {
    let mut rng = rand::SeedableRng::seed_from_u64(0);
    let mut means = vec![0.0; steps];
    for _ in 0..PATHS {
        let mut path = start.clone();
        for mean in &mut means {
            *mean += path.expected() / PATHS as f64;
            draw(&mut path, &mut rng);
        }
    }
    means
}

/// The likelihood, over μ·mean, c/θ and ln(θ·mean).
struct Exact<'a>(&'a Sample<'a>);

impl Likelihood for Exact<'_> {
    fn region(&self) -> Region {
        Region::new([(1e-6, f64::INFINITY), (0.0, 1.0 - MARGIN), speeds(self.0)])
    }

    fn guesses(&self) -> Vec<Vec<f64>> {
        [-3.0, -0.5, 2.0]
            .map(|speed| vec![0.5, 0.5, speed])
            .to_vec()
    }

    fn values<T: Real>(&self, x: &[T]) -> Vec<T> {
        let decay = x[2].exp() / self.0.mean;
        vec![x[0] / self.0.mean, x[1] * decay, decay]
    }

    fn coordinates(&self, values: &[f64]) -> Vec<f64> {
        vec![
            values[0] * self.0.mean,
            values[1] / values[2],
            (values[2] * self.0.mean).ln(),
        ]
    }

    fn log_densities<T: Real>(&self, values: &[T], mut each: impl FnMut(T)) {
        let mut model = Hawkes::new(values);
        for &wait in self.0.waits {
            let (rate, integral) = model.step(wait);
            each(rate.ln() - integral);
        }
    }

    fn idle(&self, values: &[f64]) -> Vec<bool> {
        vec![false, false, values[1] == 0.0]
    }
}

impl Process for Hawkes<f64> {
    const ESTIMATORS: &[Estimator] = &[Estimator::MaximumLikelihood];

    /// `hawkes(0)` is this model, and any other order has a Laguerre kernel.
    fn extension(call: &Call) -> Option<Kind> {
        (!matches!(call.arguments()[..], [] | ["0"])).then_some(Kind::Laguerre)
    }

    fn parse(_: &Call) -> Result<Lags, SpecError> {
        Ok([1, 1])
    }

    fn names(_: Lags) -> Vec<String> {
        names(&["mu", "c", "theta"])
    }

    fn usual(_: Lags, mean: f64) -> Vec<f64> {
        vec![0.3 / mean, 0.14 / mean, 0.2 / mean]
    }

    fn mean(_: Lags, values: &[f64]) -> Result<f64, &'static str> {
        let possible = values[0] > 0.0 && (0.0..values[2]).contains(&values[1]);
        possible
            .then(|| (1.0 - values[1] / values[2]) / values[0])
            .ok_or("mu > 0 and 0 ≤ c < theta")
    }

    fn start(_: Lags, values: &[f64], _: f64) -> Self {
        Self::new(values)
    }

    fn update(&mut self, wait: f64) {
        self.step(wait);
    }

    /// The integral of the survival function, which is E 1/(μ + kθ) for a Poisson k.
    fn expected(&self) -> f64 {
        let pending = self.excitation / self.decay;
        if pending > MANY_PENDING {
            // The expansion about the mean of k, whose error falls as its cube.
            let rate = self.base + self.excitation;
            let (step, spread) = (self.decay / rate, pending * (self.decay / rate).powi(2));
            return (1.0 + spread * (1.0 - step + 3.0 * spread)) / rate;
        }
        let (mut poisson, mut total, mut k) = ((-pending).exp(), 0.0, 0.0);
        while k <= pending || poisson > NEGLIGIBLE_PROBABILITY {
            total += poisson / (self.base + k * self.decay);
            k += 1.0;
            poisson *= pending / k;
        }
        total
    }

    fn survival(&self, wait: f64) -> f64 {
        (-self.clone().step(wait).1).exp()
    }

    fn forecast(&self, steps: usize) -> Vec<f64> {
        mean_over_paths(self, steps, Self::draw)
    }

    fn persistence(_: Lags, values: &[f64]) -> Option<f64> {
        Some(values[1] / values[2])
    }

    fn estimate(
        sample: &Sample,
        _: Estimator,
        start: Option<&[f64]>,
    ) -> Result<Estimate, FitError> {
        Ok(Exact(sample).maximise(start))
    }

    fn inference(sample: &Sample, _: Estimator, values: &[f64]) -> Inference {
        Exact(sample).inference(Self::names(sample.lags), values)
    }

    fn log_likelihood(sample: &Sample, values: &[f64]) -> Option<f64> {
        Some(Exact(sample).log_likelihood(values))
    }

    fn simulate(_: Lags, values: &[f64], count: usize, rng: &mut ChaCha8Rng) -> Vec<f64> {
        let mut model = Self::new(values);
        (0..count).map(|_| model.draw(rng)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gradient_agrees_with_finite_differences() {
        let waits = [3.0, 0.0, 1.0, 9.0, 4.0, 0.0, 0.0, 2.0, 15.0, 6.0];
        let sample = Sample::new([1, 1], &waits);
        Exact(&sample).assert_exact_gradient();
    }
}
