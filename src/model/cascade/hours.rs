//! One instrument's past by the hour, and the slow levels that follow from it.
//!
//! The last 720 periods are kept one by one, and all earlier ones only as what they taught. So
//! candles may come in any order, long after the hours that follow them.

use std::collections::VecDeque;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::check;
use super::period::{Period, without_overlaps};
use super::slow::{MEAN_RANGE, Slow};
use super::{QuickLevels, Weights};
use crate::market::HourOfWeek;

/// After a price has stood still, the quick levels can be any multiple of the slow ones.
const LARGEST_LIFT: f64 = 20.0;

/// One of the two sides in a merge.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Side {
    Known,
    New,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Hours {
    /// What the periods taught that are no longer kept, and the hours over which those lay.
    settled: Slow,
    settled_over: Option<Range<i32>>,
    /// Oldest first. None overlaps another.
    recent: VecDeque<Period>,
    /// What all of them have taught.
    slow: Slow,
    /// The factor from the hourly check; `None` until there is a period.
    check: Option<f64>,
    /// Whether its last period ended so long ago that the levels say little of the present.
    is_stale: bool,
}

impl Hours {
    pub(crate) const KEPT: usize = 720;

    /// L₃, L₄ and L₅, unless they are stale.
    pub(crate) fn levels(&self) -> Option<[f64; 3]> {
        self.slow.levels().filter(|_| !self.is_stale)
    }

    /// Takes note of the present hour. Returns the hours since its last period, if that is stale.
    pub(crate) fn note_time(&mut self, hour: i32) -> Option<i32> {
        let gap = self.slow.gap_before(hour);
        self.is_stale = gap.is_some();
        gap
    }

    /// f: the standard deviation in this hour of the week, over the usual one.
    pub(crate) fn pattern(&self, at: HourOfWeek) -> f64 {
        self.slow.pattern(at)
    }

    /// κ: the factor on the standard deviation of an hour or more.
    pub(crate) fn check(&self) -> f64 {
        self.check.unwrap_or(1.0)
    }

    /// The minutes of open market that it rests on.
    pub(crate) fn minutes(&self) -> f64 {
        if self.is_stale {
            0.0
        } else {
            self.slow.minutes
        }
    }

    pub(crate) fn recent(&self) -> &VecDeque<Period> {
        &self.recent
    }

    /// How far the quick levels stand above L₃, as an hour's forecast weighs them.
    pub(crate) fn lift(&self, quick: QuickLevels) -> Option<f64> {
        let [third, ..] = self.levels()?;
        (third > 0.0).then(|| (Weights::over(60.0).quick_mean(quick) / third).min(LARGEST_LIFT))
    }

    /// Adds the period that has just ended. Gives it back as it is kept, unless it is known already
    /// or too short.
    pub(crate) fn push(&mut self, mut period: Period) -> Option<Period> {
        let is_new = self
            .recent
            .back()
            .is_none_or(|last| last.end <= period.start);
        if !is_new || !period.is_usable() {
            return None;
        }
        period.teach(&mut self.slow, 1.0);
        self.settle(Self::KEPT - 1);
        if self.recent.len() == self.recent.capacity() {
            // Doubling would overshoot a full list.
            let room = Self::KEPT - self.recent.len();
            self.recent
                .reserve_exact(room.min(self.recent.len().max(8)));
        }
        self.recent.push_back(period);
        self.run_check();
        Some(period)
    }

    /// Takes in periods of any age. Of two that overlap, the shorter counts. Of two for the same
    /// time, that with more minutes counts, or else the one that `wins_ties`. A known candle never
    /// wins a tie, so that it can be corrected. Returns whether anything changed.
    pub(crate) fn merge(
        &mut self,
        periods: impl IntoIterator<Item = Period>,
        wins_ties: Side,
    ) -> bool {
        let mut periods = Vec::from_iter(periods.into_iter().filter(Period::is_usable));
        periods.sort_by_key(|period| period.start);
        let mut changed = false;
        if let Some(settled) = self.settled_over.clone() {
            let earlier = periods.iter().take_while(|one| one.start < settled.start);
            changed = self.add_earlier(earlier.map(|one| one.before(settled.start)).collect());
            periods.retain(|period| period.start >= settled.end);
        }
        let known = Vec::from_iter(self.recent.iter().copied());
        let merged = without_overlaps(match wins_ties {
            Side::Known => {
                let (seen, candles) = known.into_iter().partition(Period::was_seen);
                [candles, periods, seen].concat()
            }
            Side::New => [known, periods].concat(),
        });
        let facts = |one: &Period| {
            (
                one.start,
                one.end,
                one.minutes,
                one.log_return,
                one.range,
                one.night,
            )
        };
        if !changed && merged.iter().map(facts).eq(self.recent.iter().map(facts)) {
            return false;
        }
        self.recent = merged.into();
        self.settle(Self::KEPT);
        self.recent.shrink_to_fit();
        self.learn_again();
        true
    }

    /// Drops the periods that end after this hour has begun. Returns whether there were any.
    pub(crate) fn drop_after(&mut self, hour: i32) -> bool {
        let before = self.recent.len();
        self.recent.retain(|period| period.end <= hour);
        self.learn_again();
        self.recent.len() < before
    }

    /// All that it knows, as periods that another can merge. Those that are no longer kept are one
    /// long period at the level of L₅.
    pub(crate) fn summary(&self) -> Vec<Period> {
        let settled = self.settled_over.clone().zip(self.settled.levels());
        let earlier = settled.map(|(hours, [.., fifth])| {
            let minutes = self.settled.minutes;
            let range = fifth * MEAN_RANGE * minutes.sqrt();
            Period::new(hours, HourOfWeek::default(), minutes, 0.0, range)
        });
        Vec::from_iter(earlier.into_iter().chain(self.recent.iter().copied()))
    }

    fn add_earlier(&mut self, periods: Vec<Period>) -> bool {
        let periods = without_overlaps(periods.into_iter().filter(Period::is_usable).collect());
        let (Some(first), Some(over)) = (periods.first(), &mut self.settled_over) else {
            return false;
        };
        let next = std::mem::replace(&mut over.start, first.start);
        let mut earlier = Slow::default();
        for mut period in periods {
            period.teach(&mut earlier, 1.0);
        }
        earlier.skip_to(next);
        self.settled.add_earlier(earlier);
        true
    }

    /// Keeps no more than `kept` periods one by one.
    fn settle(&mut self, kept: usize) {
        while self.recent.len() > kept
            && let Some(mut oldest) = self.recent.pop_front()
        {
            oldest.teach(&mut self.settled, 1.0);
            self.settled_over.get_or_insert(oldest.start..0).end = oldest.end;
        }
    }

    fn learn_again(&mut self) {
        // A price that bounces over a wide tick lifts the quick levels for good. The check must
        // judge the candles' hours as if they had had that lift too.
        let lifts = || self.recent.iter().filter(|one| one.was_seen());
        let usual_lift = match lifts().count() {
            0 => 1.0,
            count => lifts().map(|one| f64::from(one.lift)).sum::<f64>() / count as f64,
        };
        self.slow = self.settled.clone();
        for period in &mut self.recent {
            period.teach(&mut self.slow, usual_lift);
        }
        self.run_check();
    }

    fn run_check(&mut self) {
        let outcomes = self.recent.iter();
        let outcomes = outcomes.map(|one| (one.log_return.into(), one.deviation.into()));
        self.check = Some(check::factor(outcomes));
    }
}
