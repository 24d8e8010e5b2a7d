//! Slow averages that the engine keeps beside the models.

use serde::{Deserialize, Serialize};

/// The plain mean of the first values, and an exponentially weighted one from then on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct RunningMean {
    value: f64,
    count: usize,
}

impl RunningMean {
    /// Adds a value, with a memory of about `span` values. One that is not finite is left out.
    #[inline]
    pub(super) fn add(&mut self, value: f64, span: usize) {
        if value.is_finite() {
            self.count = (self.count + 1).min(span);
            self.value += (value - self.value) / self.count as f64;
        }
    }

    /// How many values it rests on, up to its memory.
    pub(super) fn count(&self) -> usize {
        self.count
    }

    /// The mean, if it rests on at least `fewest` values.
    pub(super) fn after(&self, fewest: usize) -> Option<f64> {
        (self.count >= fewest.max(1)).then_some(self.value)
    }
}

/// The variance of the move across a closed market.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Overnight(RunningMean);

impl Overnight {
    const NIGHTS_REMEMBERED: usize = 60;
    /// The prior counts as this many nights.
    const PRIOR_NIGHTS: f64 = 3.0;

    pub(super) fn add(&mut self, log_return: f64) {
        self.0.add(log_return * log_return, Self::NIGHTS_REMEMBERED);
    }

    pub(super) fn variance(&self, prior: f64) -> f64 {
        let nights = self.0.count as f64;
        (nights * self.0.value + Self::PRIOR_NIGHTS * prior) / (nights + Self::PRIOR_NIGHTS)
    }
}
