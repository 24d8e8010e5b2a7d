//! λ(t) = μ + Σₖ Σⱼ cⱼ·(t − τₖ)^j·exp(−θ·(t − τₖ)), for j = 0…n and the events τₖ before t
//!
//! `hawkes(n)`: Hawkes's process with Ogata and Akaike's Laguerre kernel, whose effect can peak some
//! time after the event. Every cⱼ ≥ 0. The sample starts at an event.
//!
//! Term j causes wⱼ = cⱼ·j!/θ^(j+1) events on average, with Σwⱼ < 1. Each of them comes after j + 1
//! exponential stages of rate θ. So the whole past is held in n + 1 running sums: the expected
//! number of caused events that still have 1, 2, … n + 1 stages to go.

use arrayvec::ArrayVec;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use super::Kind;
use super::definition::{Estimator, Lags, Process, Sample};
use super::hawkes::{mean_over_paths, speeds};
use crate::model::notation::Call;
use crate::stats::likelihood::{Estimate, Likelihood};
use crate::stats::optimise::{MARGIN, Region};
use crate::stats::real::Real;
use crate::stats::{FitError, Inference, SpecError, integrate};

const HIGHEST_ORDER: usize = 8;

/// One number for each term of the kernel.
type Terms<T> = ArrayVec<T, { HIGHEST_ORDER + 1 }>;

/// After this many mean stages, nothing is left of the past in a 64-bit number.
const ALL_STAGES_PAST: f64 = 1e3;

/// The integral of the survival function is taken over panels that each end this many times later
/// than the last, until what is left of it is known to this share.
const PANEL_GROWTH: f64 = 1.5;
const NEGLIGIBLE_SHARE: f64 = 1e-10;
const MOST_PANELS: usize = 100;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Laguerre<T> {
    /// μ.
    base: T,
    /// θ.
    decay: T,
    /// w.
    weights: Terms<T>,
    /// The running sums just after the last event, the nearest stage first.
    pending: Terms<T>,
}

/// n, which [`Lags`] holds in its first place.
fn order([order, _]: Lags) -> usize {
    order
}

/// θ^(j+1)/j! for j = 0, 1, …, which is cⱼ/wⱼ.
fn heights<T: Real>(decay: T) -> impl Iterator<Item = T> {
    (1..).scan(decay, move |height, j| {
        let own = *height;
        *height = own * decay / f64::from(j);
        Some(own)
    })
}

/// The parameters μ, c₀…cₙ and θ.
fn values<T: Real>(base: T, weights: &[T], decay: T) -> Vec<T> {
    let jumps = weights
        .iter()
        .zip(heights(decay))
        .map(|(&weight, height)| weight * height);
    [base].into_iter().chain(jumps).chain([decay]).collect()
}

impl<T: Real> Laguerre<T> {
    fn new(values: &[T]) -> Self {
        let (jumps, decay) = (&values[1..values.len() - 1], values[values.len() - 1]);
        let weights = jumps
            .iter()
            .zip(heights(decay))
            .map(|(&jump, height)| jump / height);
        let weights: Terms<T> = weights.collect();
        Self {
            base: values[0],
            decay,
            pending: weights.clone(),
            weights,
        }
    }

    /// The running sums after a time with no event. The number of stages that pass is Poisson.
    fn pending_after(&self, wait: f64) -> Terms<T> {
        let stages = (self.decay * wait).at_most(T::constant(ALL_STAGES_PAST));
        let mut chance = (-stages).exp();
        let mut later: Terms<T> = self.pending.iter().map(|&sum| sum * chance).collect();
        for passed in 1..self.pending.len() {
            chance = chance * stages / passed as f64;
            for (later, &sum) in later.iter_mut().zip(&self.pending[passed..]) {
                *later += sum * chance;
            }
        }
        later
    }

    /// The rate's integral over a wait that leaves these running sums.
    fn integral(&self, wait: f64, later: &[T]) -> T {
        self.base * wait + (total(&self.pending) - total(later))
    }

    fn rate(&self) -> T {
        self.base + self.decay * total(self.pending.get(..1).unwrap_or_default())
    }

    fn add_event(&mut self) {
        for (sum, &weight) in self.pending.iter_mut().zip(&self.weights) {
            *sum += weight;
        }
    }

    /// Moves to the next event, and returns the log density of its wait.
    fn step(&mut self, wait: f64) -> T {
        let later = self.pending_after(wait);
        let integral = self.integral(wait, &later);
        self.pending = later;
        let ln_density = self.rate().ln() - integral;
        self.add_event();
        ln_density
    }
}

fn total<T: Real>(terms: &[T]) -> T {
    T::total(terms.iter().copied())
}

impl Laguerre<f64> {
    /// The rate cannot pass this before the next event.
    fn highest_rate(&self) -> f64 {
        self.base + self.decay * total(&self.pending)
    }

    /// Ogata's thinning: times are proposed at the highest rate, and a share of them is kept.
    fn draw(&mut self, rng: &mut ChaCha8Rng) -> f64 {
        let mut wait = 0.0;
        loop {
            let highest = self.highest_rate();
            let step = rng.sample::<f64, _>(rand_distr::Exp1) / highest;
            self.pending = self.pending_after(step);
            wait += step;
            if !highest.is_finite() || rng.random::<f64>() * highest <= self.rate() {
                self.add_event();
                return wait;
            }
        }
    }
}

/// The likelihood, over μ·mean, each w, and ln(θ·mean).
struct Exact<'a>(&'a Sample<'a>);

impl Exact<'_> {
    /// The values of the fit of the next lower order, with cₙ = 0.
    fn inherited(&self) -> Option<Vec<f64>> {
        let lower = order(self.0.lags) - 1;
        let kind = if lower == 0 {
            Kind::Hawkes
        } else {
            Kind::Laguerre
        };
        let sample = Sample {
            lags: [lower, 0],
            ..*self.0
        };
        let mut values = kind
            .estimate(&sample, Estimator::MaximumLikelihood, None)
            .ok()?
            .values;
        values.insert(values.len() - 1, 0.0);
        Some(values)
    }
}

impl Likelihood for Exact<'_> {
    fn region(&self) -> Region {
        let terms = order(self.0.lags) + 1;
        let weights = vec![(0.0, f64::INFINITY); terms];
        Region::new([vec![(1e-6, f64::INFINITY)], weights, vec![speeds(self.0)]].concat())
            .at_most((1..=terms).map(|index| (index, 1.0)), 1.0 - MARGIN)
    }

    /// The fit of the next lower order, so as never to fall short of it, and then even weights at
    /// that fit's pace and at three others.
    fn guesses(&self) -> Vec<Vec<f64>> {
        let terms = order(self.0.lags) + 1;
        let inherited = self.inherited().map(|values| self.coordinates(&values));
        let known_speed = inherited.as_ref().map(|x| x[x.len() - 1]);
        let even = |speed: f64| {
            let speed = speed + (terms as f64).ln();
            [vec![0.5], vec![0.5 / terms as f64; terms], vec![speed]].concat()
        };
        let speeds = known_speed.into_iter().chain([-3.0, -0.5, 2.0]);
        inherited.into_iter().chain(speeds.map(even)).collect()
    }

    fn values<T: Real>(&self, x: &[T]) -> Vec<T> {
        let last = x.len() - 1;
        values(x[0] / self.0.mean, &x[1..last], x[last].exp() / self.0.mean)
    }

    fn coordinates(&self, values: &[f64]) -> Vec<f64> {
        let (model, mean) = (Laguerre::new(values), self.0.mean);
        [
            &[model.base * mean],
            &model.weights[..],
            &[(model.decay * mean).ln()],
        ]
        .concat()
    }

    fn log_densities<T: Real>(&self, values: &[T], mut each: impl FnMut(T)) {
        let mut model = Laguerre::new(values);
        for &wait in self.0.waits {
            each(model.step(wait));
        }
    }

    /// If no event causes another, nothing shows θ.
    fn idle(&self, values: &[f64]) -> Vec<bool> {
        let mut idle = vec![false; values.len()];
        idle[values.len() - 1] = total(&Laguerre::new(values).weights) == 0.0;
        idle
    }
}

impl Process for Laguerre<f64> {
    const ESTIMATORS: &[Estimator] = &[Estimator::MaximumLikelihood];

    fn parse(call: &Call) -> Result<Lags, SpecError> {
        match call.lags([1]) {
            Ok([order]) if order <= HIGHEST_ORDER => Ok([order, 0]),
            _ => Err(call.error(&format!(
                "give one order from 0 to {HIGHEST_ORDER}, as in hawkes(2)"
            ))),
        }
    }

    fn written(lags: Lags) -> Option<String> {
        Some(format!("hawkes({})", order(lags)))
    }

    fn names(lags: Lags) -> Vec<String> {
        let jumps = (0..=order(lags)).map(|j| format!("c{j}"));
        ["mu".to_owned()]
            .into_iter()
            .chain(jumps)
            .chain(["theta".to_owned()])
            .collect()
    }

    fn usual(lags: Lags, mean: f64) -> Vec<f64> {
        let terms = order(lags) + 1;
        values(
            0.3 / mean,
            &vec![0.7 / terms as f64; terms],
            0.2 * terms as f64 / mean,
        )
    }

    fn mean(_: Lags, values: &[f64]) -> Result<f64, &'static str> {
        let model = Self::new(values);
        let caused = total(&model.weights);
        let signs =
            model.base > 0.0 && model.decay > 0.0 && values.iter().all(|&value| value >= 0.0);
        if signs && caused < 1.0 {
            return Ok((1.0 - caused) / model.base);
        }
        Err("mu > 0, theta > 0, no negative c, and Σ cⱼ·j!/theta^(j+1) < 1")
    }

    fn start(_: Lags, values: &[f64], _: f64) -> Self {
        Self::new(values)
    }

    fn update(&mut self, wait: f64) {
        self.pending = self.pending_after(wait);
        self.add_event();
    }

    /// The integral of the survival function. Once no caused event is pending, the rest is that of
    /// an exponential wait.
    fn expected(&self) -> f64 {
        let (mut from, mut to) = (0.0, (self.highest_rate() + self.decay).recip());
        let mut sum = 0.0;
        for _ in 0..MOST_PANELS {
            sum += integrate(from, to, 1, |wait| self.survival(wait));
            // The rest lies between this and exp(−pending) times this.
            let rest = self.survival(to) / self.base;
            let pending = total(&self.pending_after(to)).min(1.0);
            if rest * pending <= NEGLIGIBLE_SHARE * (sum + rest) {
                return sum + rest;
            }
            (from, to) = (to, to * PANEL_GROWTH);
        }
        sum + self.survival(from) / self.base
    }

    fn survival(&self, wait: f64) -> f64 {
        (-self.integral(wait, &self.pending_after(wait)).max(0.0)).exp()
    }

    fn forecast(&self, steps: usize) -> Vec<f64> {
        mean_over_paths(self, steps, Self::draw)
    }

    fn persistence(_: Lags, values: &[f64]) -> Option<f64> {
        Some(total(&Self::new(values).weights))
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
    use crate::stats::likelihood::assert_exact_gradient;

    #[test]
    fn the_gradient_agrees_with_finite_differences() {
        let waits = [3.0, 0.0, 1.0, 9.0, 4.0, 0.0, 0.0, 2.0, 15.0, 6.0];
        let sample = Sample::new([2, 0], &waits);
        assert_exact_gradient(&Exact(&sample), &[0.5, 0.1, 0.2, 0.3, 0.4]);
    }
}
