//! Stopping times: the moments at which the price has moved by a threshold since the last one.

use serde::{Deserialize, Serialize};

use crate::market::{Span, Timestamp};

/// Trades this close together are one look at the price, and their median must have moved too.
const SAME_LOOK: Span = Span::from_seconds(2);
const LOOK: usize = 7;

/// One move of the price by the threshold.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Stop {
    /// The previous stopping time.
    pub since: Timestamp,
    pub log_return: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct StoppingTimes {
    anchor: Option<(Timestamp, f64)>,
    recent: [(Timestamp, f64); LOOK],
    next: usize,
}

impl Default for StoppingTimes {
    fn default() -> Self {
        Self {
            anchor: None,
            recent: [(Timestamp::MIN, 0.0); LOOK],
            next: 0,
        }
    }
}

impl StoppingTimes {
    /// When the present wait began.
    pub(crate) fn waiting_since(&self) -> Option<Timestamp> {
        self.anchor.map(|(time, _)| time)
    }

    /// Looks at one filtered price. `confirmed` says that other trades have vouched for it.
    #[inline]
    pub(crate) fn observe(
        &mut self,
        time: Timestamp,
        price: f64,
        threshold: f64,
        confirmed: bool,
    ) -> Option<Stop> {
        if confirmed {
            self.recent = Self::default().recent;
        }
        let place = if self.next < LOOK { self.next } else { 0 };
        (self.recent[place], self.next) = ((time, price), place + 1);
        let (since, anchor) = *self.anchor.get_or_insert((time, price));
        let moved = |price: f64| price != anchor && (price - anchor).abs() >= threshold * anchor;
        if !moved(price) {
            return None;
        }
        // The median only bears the move out. Measured to it, a move would fall short of the
        // truth, as a median lags.
        let borne_out = threshold == 0.0 || {
            let median = self.median(time, price > anchor);
            moved(median) && (median > anchor) == (price > anchor)
        };
        borne_out.then(|| {
            self.anchor = Some((time, price));
            Stop {
                since,
                log_return: (price / anchor).ln(),
            }
        })
    }

    /// Of two middle prices, takes the one that has moved less.
    fn median(&self, now: Timestamp, rising: bool) -> f64 {
        let mut prices: arrayvec::ArrayVec<f64, LOOK> = self
            .recent
            .iter()
            .filter(|(time, _)| now - *time <= SAME_LOOK)
            .map(|(_, price)| *price)
            .collect();
        prices.sort_unstable_by(f64::total_cmp);
        prices[(prices.len() - usize::from(rising)) / 2]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stops(prices: &[f64], spacing_ms: i64, threshold: f64) -> Vec<usize> {
        let mut clock = StoppingTimes::default();
        let at = |index: usize| Timestamp::from_millis(index as i64 * spacing_ms);
        (0..prices.len())
            .filter(|&i| clock.observe(at(i), prices[i], threshold, false).is_some())
            .collect()
    }

    #[test]
    fn a_flicker_among_fast_trades_is_no_move() {
        let prices = [
            100.0, 100.0, 102.0, 100.0, 100.0, 102.0, 100.0, 102.0, 102.0,
        ];
        assert_eq!(stops(&prices, 10, 0.01), [8]);
    }

    #[test]
    fn slow_trades_are_taken_one_by_one() {
        assert_eq!(stops(&[100.0, 100.5, 102.0, 100.0], 3000, 0.01), [2, 3]);
    }

    #[test]
    fn a_threshold_of_zero_takes_every_change() {
        assert_eq!(stops(&[1.0, 1.0, 1.1, 1.0, 1.0], 10, 0.0), [2, 3]);
    }
}
