//! How a price moved within a bar, and within the bars of an hour.

use serde::{Deserialize, Serialize};

/// A high or a low further than this beyond the first and the last price, in logs, is a bad print
/// or a split.
const LONGEST_WICK: f64 = 0.5;

/// A return with its highest and lowest point, all in logs from the price at its start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Swing {
    pub log_return: f64,
    high: f64,
    low: f64,
    /// Whether only its two ends are known.
    ends_only: bool,
}

impl Swing {
    /// `extremes` are the high and the low as multiples of the last price, if they are known.
    pub(crate) fn new(log_return: f64, extremes: Option<(f64, f64)>) -> Self {
        let body = Self {
            log_return,
            high: log_return.max(0.0),
            low: log_return.min(0.0),
            ends_only: true,
        };
        let Some((high, low)) = extremes else {
            return body;
        };
        let (high, low) = (log_return + high.ln(), log_return + low.ln());
        let is_credible = high - body.high < LONGEST_WICK && body.low - low < LONGEST_WICK;
        if !is_credible {
            return body;
        }
        Self {
            log_return,
            high: high.max(body.high),
            low: low.min(body.low),
            ends_only: false,
        }
    }

    /// ln(high / low).
    pub(super) fn range(&self) -> f64 {
        self.high - self.low
    }
}

/// The swings of bars that follow each other, joined into one.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tally {
    pub(super) swing: Swing,
    /// Of open market.
    pub minutes: f64,
    /// The part of them in bars without a high and a low, and the number of those bars.
    bare_minutes: f64,
    bare_bars: u32,
}

impl Tally {
    pub(crate) fn add(&mut self, next: Swing, minutes: f64) {
        let so_far = self.swing.log_return;
        self.swing.high = self.swing.high.max(so_far + next.high);
        self.swing.low = self.swing.low.min(so_far + next.low);
        self.swing.log_return += next.log_return;
        self.minutes += minutes;
        if next.ends_only {
            self.bare_minutes += minutes;
            self.bare_bars += 1;
        }
    }

    /// The range of the whole path. Closes alone miss its peaks: a random walk that is seen k
    /// times shows 1 / (1 + 0.73 / √k + 0.27 / k) of its range, which for one close is a half.
    pub(super) fn range(&self) -> f64 {
        if self.bare_bars == 0 {
            return self.swing.range();
        }
        let share = self.bare_minutes / self.minutes;
        let looks = f64::from(self.bare_bars) / share;
        self.swing.range() * (1.0 + share * (0.73 / looks.sqrt() + 0.27 / looks))
    }
}
