//! Large moves from one bar to the next. Any of them may turn out to have been a split, so they
//! are remembered for as long as a late announcement can put the record right.

use serde::{Deserialize, Serialize};

use super::history::{ClosedBar, Move};
use crate::market::{Span, Timestamp};
use crate::sample::{Calendar, Continuity, Splits, looks_like_split};

/// The smallest log return that is remembered. An 11-for-10 split is above it.
pub const SMALLEST_JUMP: f64 = 0.08;
pub const REMEMBERED_FOR: Span = Span::from_seconds(30 * 86_400);
const MOST_REMEMBERED: usize = 32;
/// A move this near to a whole ratio, in logs, is reported as a possible split. The market moves
/// on the day of a split too, so this is wider than what stays out of the volatility.
const NEAR_A_RATIO: f64 = 0.08;
/// A possible split that nobody has answered by then is taken to have been a real move.
const SUSPECTED_FOR: Span = Span::from_seconds(7 * 86_400);

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Jump {
    /// The end of the last bar before it.
    pub after: Timestamp,
    /// The start and end of the bar that it led to.
    pub start: Timestamp,
    pub end: Timestamp,
    /// Of adjusted prices.
    pub log_return: f64,
    /// Whether it counted as that one bar's return, with no gap or night in between.
    pub within_a_bar: bool,
    /// The least ratio at which it may be a split; `None` if no ratio would be one.
    pub least_ratio: Option<f64>,
}

impl Jump {
    /// The move from `previous` to the bar that ends at `end`, if it is large. Prices are adjusted.
    pub fn to(
        previous: &ClosedBar,
        end: Timestamp,
        open: Option<f64>,
        close: f64,
        calendar: &Calendar,
    ) -> Option<Self> {
        let first = open.unwrap_or(close);
        let is_far =
            |price: f64| (price - previous.close).abs() > SMALLEST_JUMP * price.min(previous.close);
        if !is_far(first) && !is_far(close) {
            return None;
        }
        let step = Move::to(previous, end, open, close, calendar, &Splits::default());
        let to_open = (first / previous.close).ln();
        let opened_at_a_ratio = looks_like_split(to_open, NEAR_A_RATIO).is_some();
        Some(Self {
            after: previous.end,
            start: end - calendar.bar(),
            end,
            log_return: if opened_at_a_ratio {
                to_open
            } else {
                step.whole
            },
            within_a_bar: step.continuity == Continuity::Adjacent,
            least_ratio: if calendar.is_daily() {
                Some(2.0)
            } else {
                step.least_split_ratio
            },
        })
    }

    /// The new units for each old one, if it looks like a split.
    pub fn ratio(&self) -> Option<f64> {
        let whole = looks_like_split(self.log_return, NEAR_A_RATIO)?;
        if whole < self.least_ratio? {
            return None;
        }
        Some(if self.log_return < 0.0 {
            whole
        } else {
            1.0 / whole
        })
    }

    /// Whether it looks like a split, and the user has yet to say if it was one. An announced
    /// split takes the jump out of the adjusted prices, so it no longer looks like one.
    pub fn is_suspected(&self, splits: &Splits, now: Timestamp) -> bool {
        self.ratio().is_some()
            && now - self.end < SUSPECTED_FOR
            && !splits.dismiss(self.after, self.end)
    }

    /// The keys of the `[[splits]]` entry that would announce it.
    pub fn entry(&self, label: &str) -> Option<String> {
        let (time, ratio) = (self.start, self.ratio()?);
        Some(format!(
            "symbol = {label:?}, time = \"{time}\" and ratio = {ratio}"
        ))
    }
}

/// One instrument's recent jumps, oldest first.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Jumps(pub Vec<Jump>);

impl Jumps {
    pub fn add(&mut self, jump: Jump) {
        self.0.retain(|old| jump.end - old.end < REMEMBERED_FOR);
        if self.0.len() == MOST_REMEMBERED {
            let ordinary = self.0.iter().position(|old| old.ratio().is_none());
            self.0.remove(ordinary.unwrap_or(0));
        }
        let place = self.0.partition_point(|old| old.end <= jump.end);
        self.0.insert(place, jump);
    }

    /// Those into a bar that ended later than `time`.
    pub fn since(&self, time: Timestamp) -> impl Iterator<Item = &Jump> {
        self.0.iter().rev().take_while(move |jump| jump.end > time)
    }
}
