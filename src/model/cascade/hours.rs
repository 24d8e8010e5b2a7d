//! One instrument's past by the hour, and the slow levels that follow from it.
//!
//! The last 720 periods are kept one by one, and all earlier ones only as what they taught. So
//! candles may come in any order, long after the hours that follow them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::check;
use super::slow::{MEAN_RANGE, Slow};
use super::{QuickLevels, Tally, Weights};
use crate::market::HourOfWeek;

/// A shorter part of an hour says too little.
const FEWEST_MINUTES: f64 = 10.0;
/// Correlations take no return larger than this many standard deviations.
const LARGEST_SHOCK: f64 = 7.0;
/// After a price has stood still, the quick levels can be any multiple of the slow ones.
const LARGEST_LIFT: f64 = 20.0;

/// An hour of one instrument, or a longer candle such as a day.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Period {
    /// Its start and its end, in whole hours since 1970.
    pub start: i32,
    pub end: i32,
    /// Its place in the week, if it is an hour.
    pub at: Option<HourOfWeek>,
    /// Of open market.
    pub minutes: f32,
    pub log_return: f32,
    pub range: f32,
    /// The quick levels over L₃ when it began; NaN if that was not seen.
    lift: f32,
    /// Its return in standard deviations, for the correlations.
    pub(super) shock: f32,
    /// The standard deviation that was forecast for it, or would have been; 0 if none could be.
    pub(super) deviation: f32,
}

impl Period {
    pub(crate) fn new(
        hours: Range<i32>,
        at: HourOfWeek,
        minutes: f64,
        log_return: f64,
        range: f64,
    ) -> Self {
        Self {
            start: hours.start,
            end: hours.end,
            at: (hours.len() == 1).then_some(at),
            minutes: minutes as f32,
            log_return: log_return as f32,
            range: range as f32,
            lift: f32::NAN,
            shock: 0.0,
            deviation: 0.0,
        }
    }

    /// `lift` is from [`Hours::lift`] at its start.
    pub(crate) fn of(hours: Range<i32>, at: HourOfWeek, bars: &Tally, lift: Option<f64>) -> Self {
        let (log_return, range) = (bars.swing.log_return, bars.range());
        Self {
            lift: lift.map_or(f32::NAN, |lift| lift as f32),
            ..Self::new(hours, at, bars.minutes, log_return, range)
        }
    }

    fn is_usable(&self) -> bool {
        let is_sound = self.log_return.is_finite() && (0.0..1e3).contains(&self.range);
        let most_minutes = 2.0 * 60.0 * (f64::from(self.end) - f64::from(self.start));
        is_sound && (FEWEST_MINUTES..=most_minutes).contains(&self.minutes.into())
    }

    /// Its part before the hour `end`, at the same volatility.
    fn before(self, end: i32) -> Self {
        let length = |end: i32| f64::from(end) - f64::from(self.start);
        let share = (length(end) / length(self.end)).min(1.0) as f32;
        Self {
            end: end.min(self.end),
            minutes: self.minutes * share,
            range: self.range * share.sqrt(),
            ..self
        }
    }

    /// Teaches the slow levels, and notes what they had expected. `usual_lift` stands in for its
    /// own if that was not seen.
    fn teach(&mut self, slow: &mut Slow, usual_lift: f64) {
        let minutes = f64::from(self.minutes);
        let scale = self.at.map_or(1.0, |at| slow.pattern(at)) * minutes.sqrt();
        let size = f64::from(self.range) / (MEAN_RANGE * scale);
        let levels = slow.levels();
        let usual = levels.map_or(size, |[_, fourth, _]| fourth) * scale;
        let shock = f64::from(self.log_return) / usual.max(f64::MIN_POSITIVE);
        self.shock = shock.clamp(-LARGEST_SHOCK, LARGEST_SHOCK) as f32;
        let lift = if self.lift.is_nan() {
            usual_lift
        } else {
            self.lift.into()
        };
        let quick = QuickLevels([levels.map_or(0.0, |[third, ..]| lift * third); 2]);
        self.deviation = (Weights::over(60.0).level(quick, levels) * scale) as f32;
        slow.add(size, minutes, self.at);
    }
}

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
}

impl Hours {
    pub(crate) const KEPT: usize = 720;

    /// L₃, L₄ and L₅.
    pub(crate) fn levels(&self) -> Option<[f64; 3]> {
        self.slow.levels()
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
        self.slow.minutes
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
    /// time, that with more minutes counts, or else the one that `wins_ties`. Returns whether
    /// anything changed.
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
            Side::Known => [periods, known].concat(),
            Side::New => [known, periods].concat(),
        });
        let facts = |one: &Period| (one.start, one.end, one.minutes, one.log_return, one.range);
        if !changed && merged.iter().map(facts).eq(self.recent.iter().map(facts)) {
            return false;
        }
        self.recent = merged.into();
        self.settle(Self::KEPT);
        self.recent.shrink_to_fit();
        self.learn_again();
        true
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
        over.start = first.start;
        let mut earlier = Slow::default();
        for mut period in periods {
            period.teach(&mut earlier, 1.0);
        }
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
        let lifts = || self.recent.iter().filter(|one| !one.lift.is_nan());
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

/// The periods that count, oldest first. Of two for the same time, the later in the list wins
/// a tie. Of a long period that begins before all shorter ones, the part before them counts.
fn without_overlaps(mut periods: Vec<Period>) -> Vec<Period> {
    let length = |period: &Period| i64::from(period.end) - i64::from(period.start);
    periods.sort_by_key(|period| (length(period), Reverse(period.start)));
    let mut kept: BTreeMap<i32, Period> = BTreeMap::new();
    for mut period in periods {
        if let Some(twin) = kept.get_mut(&period.start)
            && twin.end == period.end
        {
            if period.lift.is_nan() {
                period.lift = twin.lift;
            }
            if period.minutes >= twin.minutes {
                *twin = period;
            }
            continue;
        }
        if let Some(&first) = kept.keys().next()
            && period.start < first
        {
            period = period.before(first);
        }
        let last_to_start = kept.range(..period.end).next_back();
        if last_to_start.is_none_or(|(_, other)| other.end <= period.start) && period.is_usable() {
            kept.insert(period.start, period);
        }
    }
    kept.into_values().collect()
}
