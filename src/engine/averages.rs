//! Slow averages that the engine keeps beside the models.

use serde::{Deserialize, Serialize};

/// RiskMetrics' decay, for the EWMA that stands in until a model is fitted, and for the baseline.
pub const EWMA_DECAY: f64 = 0.94;

/// The plain mean of the first values, and an exponentially weighted one from then on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct RunningMean {
    value: f64,
    count: usize,
}

impl RunningMean {
    /// Adds a value, with a memory of about `span` values. One that is not finite is left out.
    #[inline]
    pub fn add(&mut self, value: f64, span: usize) {
        if value.is_finite() {
            self.count = (self.count + 1).min(span);
            self.value += (value - self.value) / self.count as f64;
        }
    }

    /// Replaces a value that was added `age` values ago, to a mean with a memory of `span`.
    fn replace(&mut self, old: f64, new: f64, age: usize, span: usize) {
        let kept = if self.count == span {
            1.0 - 1.0 / span as f64
        } else {
            1.0
        };
        let weight = kept.powi(age as i32) / self.count.max(1) as f64;
        self.value = (self.value + weight * (new - old)).max(0.0);
    }

    /// How many values it rests on, up to its memory.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The mean, if it rests on at least `fewest` values.
    pub fn after(&self, fewest: usize) -> Option<f64> {
        (self.count >= fewest.max(1)).then_some(self.value)
    }
}

/// The variance of the move across a closed market.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Overnight(RunningMean);

impl Overnight {
    pub const REMEMBERED: usize = 60;
    /// The prior counts as this many nights.
    const PRIOR_NIGHTS: f64 = 3.0;
    /// One night adds at most this many variances. An earnings gap would otherwise rule the daily
    /// VaR for months.
    const LARGEST_SQUARE: f64 = 16.0;

    /// The nights that it rests on.
    pub fn count(&self) -> usize {
        self.0.count
    }

    /// `prior` is the variance that it would have without any nights, or 0 if that is unknown.
    pub fn add(&mut self, log_return: f64, prior: f64) {
        let mut square = log_return * log_return;
        if prior > 0.0 {
            square = square.min(Self::LARGEST_SQUARE * self.variance(prior).max(prior));
        }
        self.0.add(square, Self::REMEMBERED);
    }

    /// Corrects the move of the night that `nights_since` others have followed. A move is `None`
    /// if it is left out as a likely split.
    pub fn correct(
        &mut self,
        wrong: Option<f64>,
        right: Option<f64>,
        nights_since: usize,
        prior: f64,
    ) {
        match (wrong, right) {
            (Some(wrong), _) => {
                // What the wrong move can have added, judged by the variance without it.
                let nights = self.0.count as f64 + Self::PRIOR_NIGHTS;
                let without = self.variance(prior) * nights / (nights - 1.0 + Self::LARGEST_SQUARE);
                let largest = Self::LARGEST_SQUARE * without.max(prior);
                let added = |log_return: f64| (log_return * log_return).min(largest);
                let right = right.map_or(0.0, added);
                self.0
                    .replace(added(wrong), right, nights_since, Self::REMEMBERED);
            }
            (None, Some(right)) => self.add(right, prior),
            (None, None) => {}
        }
    }

    pub fn variance(&self, prior: f64) -> f64 {
        let nights = self.0.count as f64;
        (nights * self.0.value + Self::PRIOR_NIGHTS * prior) / (nights + Self::PRIOR_NIGHTS)
    }
}

/// The textbook EWMA of squared returns. Its first values are a plain mean.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct EwmaVariance {
    variance: f64,
    observations: usize,
}

impl EwmaVariance {
    pub fn update(&mut self, log_return: f64) {
        self.observations += 1;
        let weight = (1.0 / self.observations as f64).max(1.0 - EWMA_DECAY);
        self.variance += weight * (log_return * log_return - self.variance);
    }

    pub fn variance(&self) -> f64 {
        self.variance
    }

    pub fn observations(&self) -> usize {
        self.observations
    }
}
