//! The cascade: σ(H) = Σₖ wₖ(H) · Lₖ · √(Σ m · f(t)²), the standard deviation over H minutes.
//!
//! L₁ to L₅ are running means of the volatility per root minute, with half-lives from two minutes
//! to ninety days. A longer horizon gives the slower ones more weight. f is the weekly pattern, and
//! the sum runs over the coming bars of m minutes. Nothing is fitted. `docs/horizons.md` has every
//! formula.
//!
//! The two [`Quick`] levels read bars. The three [`Slow`] ones read only the highs and lows of
//! hours, so a venue's candles can seed them.

mod check;
mod correlation;
mod hours;
mod period;
mod quick;
mod slow;
mod swing;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub(crate) use self::check::check_positions;
pub(crate) use self::correlation::HourlyCorrelations;
pub(crate) use self::hours::{Hours, Side};
pub(crate) use self::period::Period;
pub(crate) use self::quick::{Quick, QuickBar, QuickLevels};
pub(crate) use self::swing::{Swing, Tally};

/// Of the five levels, in minutes.
const HALF_LIVES: [f64; 5] = [2.0, 20.0, 360.0, 4_320.0, 129_600.0];
const BASE_WEIGHTS: [f64; 5] = [0.45, 0.18, 0.18, 0.08, 0.11];
/// Quick levels beyond this many times L₄ and L₅ are no longer a storm in the same market.
const ANOTHER_MARKET: f64 = 20.0;

/// The weights of the five levels over one horizon. They sum to 1.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Weights([f64; 5]);

impl Weights {
    /// wₖ ∝ bₖ / √(1 + H / τₖ), for a horizon of H minutes of open market.
    pub(crate) fn over(minutes: f64) -> Self {
        let weight = |k: usize| BASE_WEIGHTS[k] / (1.0 + minutes / HALF_LIVES[k]).sqrt();
        let weights: [f64; 5] = std::array::from_fn(weight);
        let total: f64 = weights.iter().sum();
        Self(weights.map(|weight| weight / total))
    }

    /// The standard deviation per root minute. Until an hour has ended, the slow levels read as L₂.
    pub(crate) fn level(&self, quick: QuickLevels, slow: Option<[f64; 3]>) -> f64 {
        let [first, second] = quick.0;
        let slow @ [_, fourth, fifth] = slow.unwrap_or([second; 3]);
        // The slow levels of a price that has been pinned say nothing once it floats.
        let least = first.min(second) - ANOTHER_MARKET * fourth.max(fifth);
        let [third, fourth, fifth] = slow.map(|level| level.max(least));
        let levels = [first, second, third, fourth, fifth];
        self.0.iter().zip(levels).map(|(w, level)| w * level).sum()
    }

    /// The weighted mean of L₁ and L₂ alone.
    fn quick_mean(&self, QuickLevels([first, second]): QuickLevels) -> f64 {
        (self.0[0] * first + self.0[1] * second) / (self.0[0] + self.0[1])
    }
}

/// An exponentially weighted mean that is unbiased from its first value on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct DecayingMean {
    sum: f64,
    weight: f64,
}

impl DecayingMean {
    /// Keeps the share `kept` of the past, and adds values that sum to `sum` and count `weight`.
    fn add(&mut self, kept: f64, sum: f64, weight: f64) {
        self.sum = kept * self.sum + sum;
        self.weight = kept * self.weight + weight;
    }

    fn value(&self) -> Option<f64> {
        (self.weight > 0.0).then(|| self.sum / self.weight)
    }
}

/// The share of a mean that is left after `minutes`.
fn decay(minutes: f64, half_life: f64) -> f64 {
    (-minutes / half_life).exp2()
}
