//! How long an instrument may go without a trade before it counts as stale.

use serde::{Deserialize, Serialize};

use crate::market::Span;

/// A silence this many times the usual one is no chance.
const TIMES_USUAL: f64 = 10.0;
const MOST_QUIET_BARS: i64 = 1000;
/// The weight that past waits keep at each bar with trades.
const MEMORY: f64 = 0.995;

/// The waits between trades in one bar.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Waits {
    squared_seconds: f64,
    seconds: f64,
}

impl Waits {
    #[inline]
    pub(crate) fn add(&mut self, wait: Span) {
        let seconds = wait.nanos() as f64 * 1e-9;
        self.squared_seconds += seconds * seconds;
        self.seconds += seconds;
    }
}

/// The usual wait is the one in which a moment picked at random falls: Σw² / Σw. The plain mean
/// would be ruled by bursts of trades within one millisecond.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Silence {
    squared_seconds: f64,
    seconds: f64,
}

impl Silence {
    pub(crate) fn learn(&mut self, waits: Waits) {
        self.squared_seconds = MEMORY * self.squared_seconds + waits.squared_seconds;
        self.seconds = MEMORY * self.seconds + waits.seconds;
    }

    /// The longest silence that is still a quiet market.
    pub(crate) fn limit(&self, bar: Span) -> Span {
        let least = (bar * 10).clamp(Span::from_seconds(5), Span::MINUTE * 2);
        // One imagined wait keeps a new instrument from going stale before it has shown its pace.
        let prior = bar.seconds();
        let usual = (self.squared_seconds + prior * prior) / (self.seconds + prior);
        let learnt = Span::from_nanos((TIMES_USUAL * usual * 1e9) as i64);
        learnt.min(bar * MOST_QUIET_BARS).max(least).max(bar * 2)
    }
}

/// The waits between live trades, whatever the bar length. They are weighed as in [`Silence`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pace {
    squared_seconds: f64,
    seconds: f64,
    waits: u32,
}

impl Pace {
    const LEAST_LIMIT: Span = Span::from_seconds(90);
    const MEMORY: f64 = 0.999;
    const ENOUGH_WAITS: u32 = 30;

    /// A wait beyond the limit may have been an outage, so it counts only up to the limit.
    pub(crate) fn learn(&mut self, wait: Span) {
        let seconds = wait.min(self.limit()).seconds();
        self.squared_seconds = Self::MEMORY * self.squared_seconds + seconds * seconds;
        self.seconds = Self::MEMORY * self.seconds + seconds;
        self.waits = (self.waits + 1).min(Self::ENOUGH_WAITS);
    }

    pub(crate) fn is_learnt(&self) -> bool {
        self.waits >= Self::ENOUGH_WAITS
    }

    /// The longest silence that is still a quiet market.
    pub(crate) fn limit(&self) -> Span {
        let usual = self.squared_seconds / self.seconds.max(1.0);
        Span::from_nanos((TIMES_USUAL * usual * 1e9) as i64).max(Self::LEAST_LIMIT)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit_after_waits_of(seconds: i64) -> Span {
        let mut silence = Silence::default();
        let mut waits = Waits::default();
        waits.add(Span::from_seconds(seconds));
        (0..500).for_each(|_| silence.learn(waits));
        silence.limit(Span::MINUTE)
    }

    #[test]
    fn a_thin_instrument_is_given_longer_than_a_busy_one() {
        assert_eq!(limit_after_waits_of(2), Span::MINUTE * 2);
        assert!((limit_after_waits_of(600).seconds() - 6000.0).abs() < 10.0);
    }
}
