//! One hour or longer candle of one instrument, and which of several that overlap count.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::slow::{MEAN_RANGE, Slow};
use super::{QuickLevels, Tally, Weights};
use crate::market::HourOfWeek;

/// A shorter part of an hour says too little.
const FEWEST_MINUTES: f64 = 10.0;
/// Correlations take no return larger than this many standard deviations.
const LARGEST_SHOCK: f64 = 7.0;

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
    /// The log return across the night after which the market opened in it.
    pub night: Option<f32>,
    /// The quick levels over L₃ when it began; NaN if that was not seen.
    pub(super) lift: f32,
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
            night: None,
            lift: f32::NAN,
            shock: 0.0,
            deviation: 0.0,
        }
    }

    /// `lift` is from [`super::Hours::lift`] at its start.
    pub(crate) fn of(hours: Range<i32>, at: HourOfWeek, bars: &Tally, lift: Option<f64>) -> Self {
        let (log_return, range) = (bars.swing.log_return, bars.range());
        Self {
            lift: lift.map_or(f32::NAN, |lift| lift as f32),
            ..Self::new(hours, at, bars.minutes, log_return, range)
        }
    }

    /// Whether it is made of bars that the cascade was following, and not from a candle.
    pub(super) fn was_seen(&self) -> bool {
        !self.lift.is_nan()
    }

    pub(super) fn is_usable(&self) -> bool {
        let is_sound = (self.log_return + self.night.unwrap_or(0.0)).is_finite()
            && (0.0..1e3).contains(&self.range);
        let most_minutes = 2.0 * 60.0 * (f64::from(self.end) - f64::from(self.start));
        is_sound && (FEWEST_MINUTES..=most_minutes).contains(&self.minutes.into())
    }

    /// Its part before the hour `end`, at the same volatility.
    pub(super) fn before(self, end: i32) -> Self {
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
    pub(super) fn teach(&mut self, slow: &mut Slow, usual_lift: f64) {
        slow.skip_to(self.start);
        let minutes = f64::from(self.minutes);
        let scale = self.at.map_or(1.0, |at| slow.pattern(at)) * minutes.sqrt();
        let size = f64::from(self.range) / (MEAN_RANGE * scale);
        let levels = slow.levels();
        let usual = levels.map_or(size, |[_, fourth, _]| fourth) * scale;
        let shock = f64::from(self.log_return) / usual.max(f64::MIN_POSITIVE);
        self.shock = shock.clamp(-LARGEST_SHOCK, LARGEST_SHOCK) as f32;
        let lift = if self.was_seen() {
            self.lift.into()
        } else {
            usual_lift
        };
        let quick = QuickLevels([levels.map_or(0.0, |[third, ..]| lift * third); 2]);
        self.deviation = (Weights::over(60.0).level(quick, levels) * scale) as f32;
        slow.add(size, minutes, self.at);
        slow.until = Some(self.end);
    }
}

/// The periods that count, oldest first. Of two for the same time, the later in the list wins
/// a tie. Of a long period that begins before all shorter ones, the part before them counts.
pub(super) fn without_overlaps(mut periods: Vec<Period>) -> Vec<Period> {
    let length = |period: &Period| i64::from(period.end) - i64::from(period.start);
    periods.sort_by_key(|period| (length(period), Reverse(period.start)));
    let mut kept: BTreeMap<i32, Period> = BTreeMap::new();
    for mut period in periods {
        if let Some(twin) = kept.get_mut(&period.start)
            && twin.end == period.end
        {
            if !period.was_seen() {
                period.lift = twin.lift;
            }
            period.night = period.night.or(twin.night);
            twin.night = twin.night.or(period.night);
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
