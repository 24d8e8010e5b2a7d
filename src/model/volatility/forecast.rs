//! Expectations over a model's future: variance forecasts, the long run and stationarity.
//!
//! Where the equation is linear in the variance they are exact. Otherwise the variance is averaged
//! over simulated shocks, and corrected by how far the simulated level missed its known mean.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::Model;
use super::filter::steady_state;
use super::variance::{Recursion, State, Transform};
use crate::stats::Law;

/// The Lyapunov exponent is measured at this many times the typical variance, where ω is
/// negligible.
const VAST: f64 = 1e80;

/// The limit of that variance, which leaves it room to grow below the recursion's own limit.
const MOST_VAST_VARIANCE: f64 = 1e98;

/// The factor by which the lower limit of the variance is moved out of the way meanwhile.
const LOWERED_LIMIT: f64 = 1e-40;

/// The mean growth is integrated over shocks of up to this many standard deviations.
const GROWTH_REACH: f64 = 1e4;

/// Simulated shocks are cut to this size. Under a t law, an EGARCH has no finite E h otherwise.
pub(super) const REACH: f64 = 10.0;
const PATHS: usize = 20_000;
/// The length of one long path.
const LONG_RUN: usize = 400_000;

/// A path has run away if its variance reaches this many times the typical one. Its mean then
/// depends on where the variance is cut off, and not on the model.
const RUNAWAY: f64 = 1e4;

pub(super) fn variances(model: &Model, state: &State<f64>, steps: usize) -> Vec<f64> {
    let (recursion, dynamics) = (model.equations().variance, model.dynamics());
    let (transform, mut pending) = (recursion.transform(), recursion.pending(state));
    let next = |&level: &f64| Some(dynamics.next(level, &mut pending));
    let levels = std::iter::successors(Some(transform.level(state)), next).take(steps);
    if transform == Transform::Variance {
        return levels.collect();
    }
    let mut shocks = Shocks::new(model);
    let mut averages = vec![Average::default(); steps];
    for _ in 0..PATHS.min(1000 * PATHS / steps.max(1)).max(100) {
        let mut state = state.clone();
        for average in &mut averages {
            average.add(&state);
            shocks.step(&recursion, &mut state);
        }
    }
    averages
        .iter()
        .zip(levels)
        .map(|(average, level)| average.variance(&recursion, level))
        .collect()
}

/// `None` if the variance runs away.
pub(super) fn long_run_variance(model: &Model) -> Option<f64> {
    let recursion = model.equations().variance;
    let (transform, level) = (recursion.transform(), model.dynamics().long_run());
    if transform == Transform::Variance {
        return Some(level);
    }
    let (mut shocks, mut average) = (Shocks::new(model), Average::default());
    let typical = transform.variance(level);
    let mut state = steady_state(&recursion, typical);
    for _ in 0..LONG_RUN {
        shocks.step(&recursion, &mut state);
        if model.spec.kind.is_damped() && state.variance > RUNAWAY * typical {
            return None;
        }
        average.add(&state);
    }
    Some(average.variance(&recursion, level))
}

/// A variance of the right order, to start from where there are no data.
pub(super) fn typical_variance(model: &Model) -> f64 {
    let (transform, dynamics) = (model.equations().variance.transform(), model.dynamics());
    if dynamics.persistence < 1.0 {
        transform.variance(dynamics.long_run())
    } else if dynamics.omega > 0.0 && transform != Transform::Log {
        transform.variance(100.0 * dynamics.omega)
    } else {
        1.0
    }
}

/// The mean rate at which the recursion grows once its constants have become negligible.
pub(super) fn lyapunov_exponent(model: &Model) -> f64 {
    let (recursion, dynamics) = (model.equations().variance, model.dynamics());
    let transform = recursion.transform();
    if transform == Transform::Log {
        return dynamics.persistence.abs().ln();
    }
    let variance = (typical_variance(model) * VAST).min(MOST_VAST_VARIANCE);
    let mut start = steady_state(&recursion, variance);
    // The lower limit of the variance must not cut short a fall.
    start.anchor *= LOWERED_LIMIT;
    let growth = |state: &State<f64>| transform.level(state) / transform.level(&start);
    if dynamics.lags.len() == 1 {
        let at = |(z, weight): (f64, f64)| {
            let mut state = start.clone();
            recursion.advance(&mut state, z * variance.sqrt());
            weight * growth(&state).ln()
        };
        return model
            .fitted_law()
            .quadrature(GROWTH_REACH)
            .into_iter()
            .map(at)
            .sum();
    }
    let (mut shocks, mut state, mut total) = (Shocks::new(model), start.clone(), 0.0);
    for _ in 0..LONG_RUN {
        let shock = shocks.law.draw(&mut shocks.rng) * variance.sqrt();
        recursion.advance(&mut state, shock);
        let growth = growth(&state);
        total += growth.ln();
        (state.variance, state.level) = (variance, state.level / growth);
        state.carry.scale(growth.recip());
    }
    total / LONG_RUN as f64
}

struct Shocks {
    law: Law,
    rng: ChaCha8Rng,
}

impl Shocks {
    fn new(model: &Model) -> Self {
        Self {
            law: model.fitted_law(),
            rng: ChaCha8Rng::seed_from_u64(0),
        }
    }

    fn step(&mut self, recursion: &Recursion<f64>, state: &mut State<f64>) {
        let z = self.law.draw(&mut self.rng).clamp(-REACH, REACH);
        recursion.advance(state, z * state.variance.sqrt());
    }
}

#[derive(Clone, Default)]
struct Average {
    count: f64,
    variance: f64,
    level: f64,
}

impl Average {
    fn add(&mut self, state: &State<f64>) {
        self.count += 1.0;
        self.variance += state.variance;
        self.level += state.level;
    }

    fn variance(&self, recursion: &Recursion<f64>, true_level: f64) -> f64 {
        if !recursion.has_exact_dynamics() {
            return self.variance / self.count;
        }
        let transform = recursion.transform();
        let correction =
            transform.variance(true_level) / transform.variance(self.level / self.count);
        self.variance / self.count * correction
    }
}
