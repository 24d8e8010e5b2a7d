//! An instrument's window of observed bars, and the rule that turns closes into returns.

use std::collections::VecDeque;

use crate::market::{Span, Timestamp};
use crate::sample::{Bucket, Calendar, Continuity, Season, looks_like_split};

/// Venues halt for a split, so a halving within a shorter outage is a crash.
const SHORTEST_SPLIT_HALT: Span = Span::from_seconds(30 * 60);
/// No crash lands on a whole ratio this large.
const REDENOMINATION: f64 = 10.0;

/// One observed bar. Prices here are adjusted for the configured splits.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct ClosedBar {
    pub end: Timestamp,
    pub close: f64,
    /// The return that the models take for this bar; NaN if it has none.
    pub shock: f64,
    /// ln(price × volume); NaN without a volume.
    pub log_value: f32,
    pub bucket: Option<Bucket>,
    pub quiet: bool,
}

/// How a price moved from the last observed bar.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Move {
    pub continuity: Continuity,
    /// The log return from the last close.
    pub whole: f64,
    /// The part that happened within this one bar, if that is known.
    pub in_bar: Option<f64>,
    /// The ratio of a split that no setting announced.
    pub split: Option<f64>,
}

impl Move {
    pub(super) fn to(
        previous: &ClosedBar,
        end: Timestamp,
        open: Option<f64>,
        close: f64,
        calendar: &Calendar,
    ) -> Self {
        let continuity = calendar.continuity(previous.end, end);
        let whole = (close / previous.close).ln();
        let (in_bar, split) = match continuity {
            Continuity::Adjacent => (Some(whole), None),
            Continuity::Reopen => (
                open.map(|open| (close / open).ln()),
                looks_like_split(whole, 0.08),
            ),
            Continuity::Gap(_) => {
                let halted = end - previous.end >= SHORTEST_SPLIT_HALT;
                let split = looks_like_split(whole, 0.03);
                (None, split.filter(|&k| halted || k >= REDENOMINATION))
            }
        };
        Self {
            continuity,
            whole,
            in_bar,
            split,
        }
    }

    /// The return as one bar's. A move across a gap is spread over the bars that it took.
    pub(super) fn shock(&self) -> Option<f64> {
        match (self.continuity, self.split) {
            (Continuity::Gap(bars), None) => Some(self.whole / bars.sqrt()),
            _ => self.in_bar,
        }
    }

    /// The move across a closed market.
    pub(super) fn overnight(&self) -> Option<f64> {
        (self.continuity == Continuity::Reopen && self.split.is_none())
            .then(|| self.whole - self.in_bar.unwrap_or(0.0))
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct History {
    bars: VecDeque<ClosedBar>,
    window: usize,
    /// Counts the changes other than a new bar, which a refit under way cannot know of.
    revision: u64,
}

impl History {
    /// Keeps the last `window` returns, and the close before them.
    pub(super) fn set_window(&mut self, window: usize) {
        self.window = window;
        self.trim(window + 1);
    }

    pub(super) fn revision(&self) -> u64 {
        self.revision
    }

    pub(super) fn last(&self) -> Option<&ClosedBar> {
        self.bars.back()
    }

    pub(super) fn bars(&self) -> &VecDeque<ClosedBar> {
        &self.bars
    }

    pub(super) fn push(&mut self, slot: ClosedBar) {
        self.trim(self.window);
        if self.bars.len() == self.bars.capacity() {
            // Doubling would overshoot a full window by almost as much again.
            let room = self.window + 1 - self.bars.len();
            self.bars.reserve_exact(room.min(self.bars.len().max(64)));
        }
        self.bars.push_back(slot);
    }

    /// Takes back the quiet bars at the end, once the silence has turned out to be a gap.
    pub(super) fn retract_quiet(&mut self) -> bool {
        let quiet = self.bars.iter().rev().take_while(|slot| slot.quiet).count();
        self.bars.truncate(self.bars.len() - quiet);
        self.revision += u64::from(quiet > 0);
        quiet > 0
    }

    /// Multiplies each close by a factor that depends on its time.
    pub(super) fn rescale(&mut self, factor: impl Fn(Timestamp) -> f64) {
        for slot in &mut self.bars {
            slot.close *= factor(slot.end);
        }
    }

    /// Adds bars of any age, each with its open, oldest first. A bar already known stays as it
    /// is. Returns the ends of those added.
    pub(super) fn merge(
        &mut self,
        bars: Vec<(ClosedBar, Option<f64>)>,
        calendar: &Calendar,
    ) -> Vec<Timestamp> {
        let known = |end| (self.bars.binary_search_by_key(&end, |slot| slot.end)).is_ok();
        let fresh: Vec<_> = bars
            .into_iter()
            .filter(|(bar, _)| !known(bar.end))
            .collect();
        let added: Vec<Timestamp> = fresh.iter().map(|(bar, _)| bar.end).collect();
        let mut all: Vec<_> = (self.bars.drain(..).map(|slot| (slot, None, false)))
            .chain(fresh.into_iter().map(|(slot, open)| (slot, open, true)))
            .collect();
        all.sort_by_key(|(slot, ..)| slot.end);
        let mut previous: Option<(ClosedBar, bool)> = None;
        for (mut slot, open, is_new) in all {
            if let Some((before, _)) = previous.filter(|&(_, was_new)| is_new || was_new) {
                let step = Move::to(&before, slot.end, open, slot.close, calendar);
                if is_new || step.continuity != Continuity::Reopen {
                    slot.shock = step.shock().unwrap_or(f64::NAN);
                }
            }
            previous = Some((slot, is_new));
            self.push(slot);
        }
        self.revision += u64::from(!added.is_empty());
        added
    }

    /// The bars after `since` that have a return, with the time of day divided out.
    pub(super) fn returns<'a>(
        &'a self,
        since: Timestamp,
        season: &'a Season,
    ) -> impl Iterator<Item = (Timestamp, f64)> + 'a {
        (self.after(since).filter(|slot| !slot.shock.is_nan()))
            .map(|slot| (slot.end, slot.shock / season.scale(slot.bucket)))
    }

    /// The log traded values of the bars after `since`.
    pub(super) fn log_values(&self, since: Timestamp) -> impl Iterator<Item = f64> {
        let values = self.after(since).map(|slot| f64::from(slot.log_value));
        values.filter(|value| value.is_finite())
    }

    fn after(&self, since: Timestamp) -> impl Iterator<Item = &ClosedBar> {
        let first = self.bars.partition_point(|slot| slot.end <= since);
        self.bars.range(first..)
    }

    fn trim(&mut self, kept: usize) {
        self.bars.drain(..self.bars.len().saturating_sub(kept));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn slot(minute: i64, close: f64) -> ClosedBar {
        ClosedBar {
            end: Timestamp::from_seconds(60 * minute),
            close,
            shock: f64::NAN,
            log_value: f32::NAN,
            bucket: None,
            quiet: false,
        }
    }

    #[test]
    fn candles_turn_one_spread_return_into_the_real_ones() {
        let calendar = Calendar::new(Span::MINUTE, None, None);
        let mut history = History::default();
        history.set_window(10);
        let mut merge = |bars: &[(i64, f64)]| {
            let bars = bars
                .iter()
                .map(|&(at, log)| (slot(at, f64::exp(log)), None));
            history.merge(bars.collect(), &calendar);
            let shocks = history.bars().iter().skip(1);
            (shocks.map(|slot| (slot.shock * 1e3).round() / 1e3)).collect::<Vec<_>>()
        };
        assert_eq!(merge(&[(1, 0.0), (5, 0.2)]), [0.1]);
        let candles = [(2, 0.0), (3, 0.15), (4, 0.19), (5, 9.0)];
        assert_eq!(merge(&candles), [0.0, 0.15, 0.04, 0.01]);
    }

    #[test]
    fn a_halving_is_a_split_only_after_a_long_halt() {
        let calendar = Calendar::new(Span::MINUTE, None, None);
        let after = |minutes| {
            Move::to(
                &slot(0, 100.0),
                slot(minutes, 0.0).end,
                None,
                50.0,
                &calendar,
            )
        };
        assert_eq!(after(4).shock(), Some(0.5f64.ln() / 2.0));
        assert_eq!((after(120).shock(), after(120).split), (None, Some(2.0)));
    }
}
