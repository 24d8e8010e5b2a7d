//! Splits and redenominations: those that the settings announce, and those that a gap betrays.

use crate::market::Timestamp;

/// The configured splits of one instrument. Prices times `factor` are in the units that it had
/// before all of them, so returns and positions need no other adjustment.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Splits(Vec<(Timestamp, f64)>);

impl Splits {
    pub(crate) fn add(&mut self, time: Timestamp, ratio: f64) {
        self.0.push((time, ratio));
    }

    /// Units held at `time` for each original one.
    #[inline]
    pub(crate) fn factor(&self, time: Timestamp) -> f64 {
        let past = self.0.iter().filter(|(from, _)| *from <= time);
        past.map(|(_, ratio)| ratio).product()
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

    #[test]
    fn splits_compound_from_their_times() {
        let mut splits = Splits::default();
        splits.add(Timestamp::from_seconds(10), 4.0);
        splits.add(Timestamp::from_seconds(20), 0.1);
        let factors = [9, 10, 20].map(|second| splits.factor(Timestamp::from_seconds(second)));
        assert_eq!(factors, [1.0, 4.0, 0.4]);
    }

    #[test]
    fn a_crash_is_not_taken_for_a_split() {
        assert_eq!(looks_like_split(0.252f64.ln(), 0.03), Some(4.0));
        assert_eq!(looks_like_split(10.1f64.ln(), 0.03), Some(10.0));
        assert_eq!(looks_like_split(0.6f64.ln(), 0.03), None);
        assert_eq!(looks_like_split(0.99f64.ln(), 0.03), None);
    }
}
