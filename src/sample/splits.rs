//! Splits and redenominations: those that the settings announce, and those that a price suggests.

use serde::{Deserialize, Serialize};

use crate::market::{Span, Timestamp};

/// An entry this near to one that has left the settings is a correction of it.
const SAME_EVENT: Span = Span::from_seconds(7 * 86_400);

/// An entry with a ratio of 1 says that the moves within this time of it were real.
const DISMISSES_WITHIN: Span = Span::DAY;

/// From `time` on, each old unit is `ratio` new ones.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Split {
    pub time: Timestamp,
    pub ratio: f64,
    /// Whether its entry has been tidied out of the settings. It still adjusts earlier prices.
    pub retired: bool,
}

impl Split {
    pub(crate) fn is_near(&self, time: Timestamp) -> bool {
        (self.time - time).max(time - self.time) <= SAME_EVENT
    }

    /// Whether this log return of adjusted prices across it would be smaller without it.
    pub(crate) fn is_refuted_by(&self, log_return: f64) -> bool {
        (log_return - self.ratio.ln()).abs() < log_return.abs()
    }
}

/// The splits of one instrument, oldest first.
///
/// A price times `factor` is an *adjusted* price: it is in the units from before all of them.
/// Units divided by `factor` are adjusted units. The engine computes with these throughout.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Splits(Vec<Split>);

impl Splits {
    pub(crate) fn add(&mut self, split: Split) {
        let place = self.0.partition_point(|other| other.time <= split.time);
        self.0.insert(place, split);
    }

    pub(crate) fn all(&self) -> &[Split] {
        &self.0
    }

    /// Units held at `time` for each original one.
    #[inline]
    pub(crate) fn factor(&self, time: Timestamp) -> f64 {
        let past = self.0.iter().filter(|split| split.time <= time);
        past.map(|split| split.ratio).product()
    }

    /// The factor in the last instant of the bar that ends at `end`.
    pub(crate) fn factor_before(&self, end: Timestamp) -> f64 {
        self.factor(end - Span::from_nanos(1))
    }

    /// Adjusts the close of a finished bar. If a split falls within the bar, the last trade may
    /// have come on either side of it. The side nearer to the `previous` adjusted close is taken.
    pub(crate) fn adjust_close(
        &self,
        close: f64,
        bar: std::ops::Range<Timestamp>,
        previous: Option<f64>,
    ) -> f64 {
        let before = close * self.factor(bar.start);
        let after = close * self.factor_before(bar.end);
        if let Some(previous) = previous
            && before != after
            && (before / previous).ln().abs() < (after / previous).ln().abs()
        {
            return before;
        }
        after
    }

    /// Whether the user has said that the move between these two times was no split.
    pub(crate) fn dismiss(&self, from: Timestamp, to: Timestamp) -> bool {
        let near = from - DISMISSES_WITHIN..=to + DISMISSES_WITHIN;
        let mut dismissals = self.0.iter().filter(|split| split.ratio == 1.0);
        dismissals.any(|split| near.contains(&split.time))
    }

    /// Units in the settings are those after the retired splits, and before the listed ones.
    /// Gives a time at which they were held, and how many there were then.
    pub(crate) fn date_units_in_settings(&self, units: f64) -> (Timestamp, f64) {
        let latest_retired = self.0.iter().rfind(|split| split.retired);
        let time = latest_retired.map_or(Timestamp::MIN, |split| split.time);
        let listed = self
            .0
            .iter()
            .filter(|split| !split.retired && split.time <= time);
        (time, listed.fold(units, |units, split| units * split.ratio))
    }

    /// The splits of `earlier` that have happened by `now`, and for which these have no entry.
    pub(crate) fn left_out_of(&self, earlier: &Self, now: Timestamp) -> Vec<Split> {
        let replaced = |old: &Split| {
            let near = |new: &Split| new.is_near(old.time);
            let is_new = |new: &&Split| !earlier.0.contains(new);
            self.0.contains(old) || self.0.iter().filter(is_new).any(near)
        };
        let past = earlier.0.iter().filter(|old| old.time <= now);
        past.filter(|old| !replaced(old)).copied().collect()
    }
}

/// The whole number by which the price seems to have been divided or multiplied, if the log
/// return is within `tolerance` of one.
pub(crate) fn looks_like_split(log_return: f64, tolerance: f64) -> Option<f64> {
    let ratio = log_return.abs().exp();
    let whole = ratio.round();
    (whole >= 2.0 && (ratio / whole).ln().abs() <= tolerance).then_some(whole)
}

#[cfg(test)]
mod tests {
    use super::*;

    const fn second(second: i64) -> Timestamp {
        Timestamp::from_seconds(second)
    }

    fn splits(listed: &[(i64, f64)]) -> Splits {
        let mut splits = Splits::default();
        for &(time, ratio) in listed {
            splits.add(Split {
                time: second(time),
                ratio,
                retired: false,
            });
        }
        splits
    }

    #[test]
    fn splits_compound_from_their_times() {
        let splits = splits(&[(20, 0.1), (10, 4.0)]);
        let factors = [9, 10, 20].map(|time| splits.factor(second(time)));
        assert_eq!(factors, [1.0, 4.0, 0.4]);
    }

    #[test]
    fn the_close_of_a_bar_with_a_split_in_it_may_be_from_either_side() {
        let splits = splits(&[(30, 4.0)]);
        let adjusted = |close| splits.adjust_close(close, second(0)..second(60), Some(100.0));
        assert_eq!([101.0, 25.5].map(adjusted), [101.0, 102.0]);
    }

    #[test]
    fn a_crash_is_not_taken_for_a_split() {
        assert_eq!(looks_like_split(0.252f64.ln(), 0.03), Some(4.0));
        assert_eq!(looks_like_split(10.1f64.ln(), 0.03), Some(10.0));
        assert_eq!(looks_like_split(0.6f64.ln(), 0.03), None);
        assert_eq!(looks_like_split(0.99f64.ln(), 0.03), None);
    }
}
