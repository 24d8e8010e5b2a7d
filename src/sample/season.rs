//! The time-of-day pattern of volatility. Returns are divided by it before a model sees them,
//! and forecasts are multiplied back.

use serde::{Deserialize, Serialize};

use crate::market::{Span, Timestamp};

/// Minutes after the open at which the early buckets end. Volatility falls fastest there.
const EARLY_ENDS: [i64; 8] = [2, 5, 10, 15, 20, 30, 45, 60];
const LATER_MINUTES: i64 = 30;
const BUCKETS: usize = EARLY_ENDS.len() + (23 * 60 / LATER_MINUTES) as usize;
/// The weight that a session keeps from one day to the next.
const MEMORY: f64 = 0.95;
const FEWEST_BARS_IN_A_SESSION: f64 = 4.0;

/// A part of the session.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Bucket(u8);

impl Bucket {
    pub(crate) fn after_open(elapsed: Span) -> Option<Self> {
        let minute = elapsed.nanos().max(0) / Span::MINUTE.nanos();
        let early = EARLY_ENDS.iter().position(|&end| minute < end);
        let later = || EARLY_ENDS.len() + ((minute - 60) / LATER_MINUTES) as usize;
        let index = early.unwrap_or_else(later);
        (index < BUCKETS).then_some(Self(index as u8))
    }
}

/// Absolute returns in one bucket. Squares would let one day's news set the pattern for weeks.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Tally(f64, f64);

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Season {
    session: Option<Timestamp>,
    today: Vec<Tally>,
    past: Vec<Tally>,
    /// Standard deviation by bucket, with a mean square of 1. Empty until a session has ended.
    shape: Vec<f64>,
}

impl Season {
    /// The standard deviation in this part of the day, over that of the whole day.
    pub(crate) fn scale(&self, bucket: Option<Bucket>) -> f64 {
        let known = bucket.and_then(|Bucket(index)| self.shape.get(usize::from(index)));
        known.copied().unwrap_or(1.0)
    }

    /// The mean variance factor over `span`, from `elapsed` into a session of `length`.
    pub(crate) fn mean_factor(&self, elapsed: Span, span: Span, length: Span) -> f64 {
        const SAMPLES: i64 = 30;
        if self.shape.is_empty() || span >= length {
            return 1.0;
        }
        let factor = |sample: i64| {
            let offset = elapsed.nanos() + span.nanos() / SAMPLES * sample;
            let elapsed = Span::from_nanos(offset.rem_euclid(length.nanos()));
            self.scale(Bucket::after_open(elapsed)).powi(2)
        };
        (0..SAMPLES).map(factor).sum::<f64>() / SAMPLES as f64
    }

    /// Notes the session of the coming bar. Returns whether the pattern changed, which it does
    /// only between sessions.
    pub(crate) fn enter(&mut self, session: Timestamp) -> bool {
        self.session.replace(session) != Some(session) && self.learn()
    }

    pub(crate) fn observe(&mut self, bucket: Option<Bucket>, log_return: f64) {
        let Some(Bucket(index)) = bucket else {
            // A session that outlasts a day is no session.
            self.today = Vec::new();
            return;
        };
        self.today.resize(BUCKETS, Tally::default());
        let Tally(sum, bars) = &mut self.today[usize::from(index)];
        *sum += log_return.abs();
        *bars += 1.0;
    }

    fn learn(&mut self) -> bool {
        let today = std::mem::take(&mut self.today);
        let total: f64 = today.iter().map(|tally| tally.0).sum();
        let expected: f64 = today
            .iter()
            .zip(0..)
            .map(|(tally, index)| tally.1 * self.scale(Some(Bucket(index))))
            .sum();
        if total <= 0.0 || expected < FEWEST_BARS_IN_A_SESSION {
            return false;
        }
        // Each day is measured against its own level, so that calm days count as much as wild.
        let level = total / expected;
        self.past.resize(BUCKETS, Tally::default());
        for (past, today) in self.past.iter_mut().zip(today) {
            *past = Tally(MEMORY * past.0 + today.0 / level, MEMORY * past.1 + today.1);
        }
        self.shape = (0..BUCKETS).map(|index| self.smoothed(index)).collect();
        let bars: f64 = self.past.iter().map(|tally| tally.1).sum();
        let squares = self.shape.iter().zip(&self.past).map(|(s, t)| s * s * t.1);
        let norm = (squares.sum::<f64>() / bars).sqrt();
        self.shape.iter_mut().for_each(|scale| *scale /= norm);
        true
    }

    /// A bucket's mean with its neighbours at half weight, and one bar of a flat day.
    fn smoothed(&self, index: usize) -> f64 {
        let (mut sum, mut bars) = (1.0, 1.0);
        for near in index.saturating_sub(1)..(index + 2).min(BUCKETS) {
            let weight = if near == index { 1.0 } else { 0.5 };
            sum += weight * self.past[near].0;
            bars += weight * self.past[near].1;
        }
        (sum / bars).clamp(0.3, 6.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(minute: i64) -> Option<Bucket> {
        Bucket::after_open(Span::MINUTE * minute)
    }

    #[test]
    fn a_busy_open_is_learnt_whatever_the_level_of_the_day() {
        let mut season = Season::default();
        for day in 0..5 {
            assert_eq!(season.enter(Timestamp::from_seconds(day)), day > 0);
            for minute in 0..390 {
                let size = if minute < 30 { 3.0 } else { 1.0 };
                season.observe(at(minute), size * 1e-4 * (1 + day * day) as f64);
            }
        }
        let ratio = season.scale(at(7)) / season.scale(at(200));
        assert!((ratio - 3.0).abs() < 0.1, "{ratio}");
        let day = (0..390).map(|minute| season.scale(at(minute)).powi(2));
        assert!((day.sum::<f64>() / 390.0 - 1.0).abs() < 1e-9);
    }

    #[test]
    fn a_session_longer_than_a_day_teaches_nothing() {
        let mut season = Season::default();
        season.enter(Timestamp::from_seconds(0));
        (0..3000).for_each(|minute| season.observe(at(minute), 1e-4));
        assert!(!season.enter(Timestamp::from_seconds(1)));
    }
}
