//! An instrument's cascade: how its bars reach the quick levels, and add up to hours.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Instrument;
use super::history::ClosedBar;
use crate::engine::plan::Plan;
use crate::market::{HourOfWeek, Span, Timestamp};
use crate::model::cascade::{Period, Quick, QuickBar, QuickLevels, Side, Swing, Tally, Weights};
use crate::sample::{Calendar, Continuity, Stretch};

/// With this many minutes of history, the cascade need not wait for bars.
const ENOUGH_HISTORY: f64 = 720.0;
/// An instrument that trades in a smaller share of the minutes is thin.
const THIN_BELOW: f64 = 0.5;
/// Hourly correlations take over from those of the bars in the course of so many hours.
const HOURS_TO_TRUST: f64 = 48.0;

/// The part of the cascade that changes with every bar.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Cascade {
    quick: Quick,
    hour: Option<OpenHour>,
}

impl Cascade {
    pub fn new(bar: Span) -> Self {
        Self {
            quick: Quick::new(bar.minutes()),
            hour: None,
        }
    }
}

/// The bars so far of the present hour.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct OpenHour {
    hours: Range<i32>,
    at: HourOfWeek,
    bars: Tally,
    lift: Option<f64>,
    /// The log return across the night after which the market opened in it.
    pub night: Option<f64>,
}

impl OpenHour {
    /// That of the bar of `length` that ends at `end`, as yet without bars.
    pub(super) fn of(end: Timestamp, length: Span, calendar: &Calendar) -> Self {
        let hours = hours_of(end, length);
        let in_the_hour = (end - length).max(Timestamp::from_hours(hours.start));
        Self {
            at: calendar.hour_of_week(in_the_hour),
            hours,
            bars: Tally::default(),
            lift: None,
            night: None,
        }
    }

    /// Gives up the `open` hour, unless the bar of `length` that ends at `end` belongs to it.
    pub(super) fn end_before(
        open: &mut Option<Self>,
        end: Timestamp,
        length: Span,
    ) -> Option<Period> {
        let ended = open.take_if(|hour| hour.hours != hours_of(end, length))?;
        Some(ended.period())
    }

    pub(super) fn add(&mut self, swing: Swing, minutes: f64) {
        self.bars.add(swing, minutes);
    }

    pub(super) fn period(self) -> Period {
        let mut period = Period::of(self.hours, self.at, &self.bars, self.lift);
        period.night = self.night.map(|night| night as f32);
        period
    }

    /// Adds a bar that has a return.
    fn add_bar(&mut self, previous: &ClosedBar, bar: &ClosedBar, calendar: &Calendar) {
        let length = calendar.bar();
        let Continuity::Gap(bars) = calendar.continuity(previous.end, bar.end) else {
            let minutes = calendar.open_time(bar.end - length, bar.end).minutes();
            return self.add(bar.swing(1.0), minutes);
        };
        // The hour takes its share of the move across the gap, so that a crash cannot hide there.
        let hour_start = Timestamp::from_hours(self.hours.start).min(bar.end - length);
        let so_far = calendar.open_time(hour_start, bar.end).minutes();
        let share = bars.min(so_far / length.minutes());
        let unseen = (so_far - self.bars.minutes).min(bars * length.minutes());
        self.add(bar.swing(share.sqrt()), unseen.max(0.0));
    }
}

/// The hour in which a bar ends. A longer bar is a period of its own.
fn hours_of(end: Timestamp, length: Span) -> Range<i32> {
    if length > Span::HOUR {
        return (end - length).hours()..end.hours();
    }
    let hour = (end - Span::from_nanos(1)).hours();
    hour..hour + 1
}

/// Where a bar lies for the quick levels.
struct Place {
    /// How far into its hour it begins.
    minute: f64,
    /// The weekly pattern's factor on it, which is less if the market is open for only a part of it.
    pattern: f64,
}

impl Instrument {
    fn place(&self, end: Timestamp, calendar: &Calendar) -> Place {
        let (length, start) = (calendar.bar(), end - calendar.bar());
        let mut pattern = 1.0;
        if length <= Span::HOUR {
            pattern = self.hours.pattern(calendar.hour_of_week(start));
        }
        let open = calendar.open_time(start, end);
        if open < length && open > Span::ZERO {
            pattern *= (open.seconds() / length.seconds()).sqrt();
        }
        Place {
            minute: (start - start.floor(Span::HOUR)).minutes(),
            pattern,
        }
    }

    fn quick_bar(&self, bar: &ClosedBar, seen: f64, calendar: &Calendar) -> QuickBar {
        let Place { minute, pattern } = self.place(bar.end, calendar);
        QuickBar {
            swing: bar.swing(1.0),
            traded: !bar.quiet,
            seen,
            minute,
            pattern,
        }
    }

    /// Takes in a bar before it enters the window, if it has a return. The part `seen` of it went
    /// by while the feed was up.
    pub(super) fn commit_to_cascade(&mut self, bar: &ClosedBar, seen: f64, calendar: &Calendar) {
        let Some(&previous) = self.history.last() else {
            return;
        };
        if bar.shock.is_nan() || calendar.is_daily() {
            return;
        }
        let quick_bar = self.quick_bar(bar, seen, calendar);
        self.open_hour(bar.end, calendar)
            .add_bar(&previous, bar, calendar);
        self.cascade.quick.commit(quick_bar, self.hours.levels());
    }

    /// The hour of the bar that ends at `end`, which is begun if that is its first.
    pub(super) fn open_hour(&mut self, end: Timestamp, calendar: &Calendar) -> &mut OpenHour {
        let Cascade { quick, hour } = &mut self.cascade;
        hour.get_or_insert_with(|| OpenHour {
            lift: quick.committed().and_then(|levels| self.hours.lift(levels)),
            ..OpenHour::of(end, calendar.bar(), calendar)
        })
    }

    /// Ends the open hour, unless the bar that ends at `end` belongs to it. Gives it if it counts.
    pub fn end_hour_before(&mut self, end: Timestamp, bar: Span) -> Option<Period> {
        let period = OpenHour::end_before(&mut self.cascade.hour, end, bar);
        let ended = period.and_then(|period| self.hours.push(period));
        self.hours.note_time(end.hours());
        ended
    }

    pub(super) fn retract_silence_from_cascade(&mut self) {
        self.cascade.quick.retract_silence();
    }

    /// Runs the cascade again over a window whose past has changed.
    pub fn run_cascade_again(&mut self, calendar: &Calendar) {
        if calendar.is_daily() {
            return;
        }
        let (bars, length) = (self.history.bars(), calendar.bar());
        let with_a_return = || {
            let pairs = bars.iter().zip(bars.iter().skip(1));
            pairs.filter(|(_, bar)| !bar.shock.is_nan())
        };
        let (mut periods, mut open) = (Vec::new(), None);
        for (previous, bar) in with_a_return() {
            periods.extend(OpenHour::end_before(&mut open, bar.end, length));
            let hour = open.get_or_insert_with(|| OpenHour::of(bar.end, length, calendar));
            hour.add_bar(previous, bar, calendar);
        }
        // The window's last hour is still open, unless it has been ended before.
        if let (Some(hour), Some(last)) = (&open, self.hours.recent().back())
            && hour.hours.start < last.end
        {
            periods.extend(open.take().map(OpenHour::period));
        }
        self.hours_rewritten |= self.hours.merge(periods, Side::New);
        if let (Some(hour), Some(before)) = (&mut open, &self.cascade.hour)
            && hour.hours == before.hours
        {
            (hour.lift, hour.night) = (before.lift, before.night);
            // A window of short bars may not reach back to the start of the hour.
            if before.bars.minutes > hour.bars.minutes {
                hour.bars = before.bars;
            }
        }
        self.cascade.hour = open;

        let mut quick = self.cascade.quick.clone();
        let has_learnt = 2 * quick.bars() >= bars.len() as u64;
        quick.rewind();
        for (_, bar) in with_a_return() {
            let bar = self.quick_bar(bar, 1.0, calendar);
            if has_learnt {
                quick.filter(bar);
            } else {
                quick.commit(bar, self.hours.levels());
            }
        }
        self.cascade.quick = quick;
    }

    /// Whether its window holds whole hours, and it has none. They have then been lost.
    pub fn lacks_hours(&self) -> bool {
        let bars = self.history.bars();
        let covered = bars
            .front()
            .zip(bars.back())
            .map(|(first, last)| last.end - first.end);
        self.hours.recent().is_empty() && covered > Some(Span::HOUR * 2)
    }

    /// Until there are enough bars, lets the history stand in for them.
    pub fn start_cascade_from_history(&mut self) {
        if !self.bar_volatility.is_ready()
            && self.hours.minutes() >= ENOUGH_HISTORY
            && let Some([latest, ..]) = self.hours.levels()
        {
            self.cascade.quick.start_from(latest);
        }
    }

    /// The quick levels with the bar that ends at `end` so far, of which `fraction` has gone.
    /// `None` until the cascade has enough bars or history.
    pub fn quick_levels(
        &self,
        so_far: Swing,
        fraction: f64,
        end: Timestamp,
        calendar: &Calendar,
    ) -> Option<QuickLevels> {
        if !self.bar_volatility.is_ready() && self.hours.minutes() < ENOUGH_HISTORY {
            return None;
        }
        let quick = &self.cascade.quick;
        if so_far == Swing::default() && fraction == 0.0 {
            return quick.committed();
        }
        let Place { minute, pattern } = self.place(end, calendar);
        quick.levels(so_far, fraction, pattern * quick.factor(minute))
    }

    /// The cascade's variance over the open market in a stretch, before the hourly check.
    pub fn cascade_variance(&self, quick: QuickLevels, stretch: &Stretch, one_bar: bool) -> f64 {
        let mut level = Weights::over(stretch.minutes).level(quick, self.hours.levels());
        if one_bar {
            level *= self.cascade.quick.factor(stretch.minute);
        }
        let term = |&(at, minutes): &(HourOfWeek, f64)| minutes * self.hours.pattern(at).powi(2);
        level * level * stretch.hours.iter().map(term).sum::<f64>()
    }

    pub fn is_thin(&self) -> bool {
        self.cascade.quick.traded() < THIN_BELOW
    }

    /// How far its hourly correlations have taken over from those of the bars, from 0 to 1.
    pub fn trust_in_hours(&self) -> f64 {
        (self.hours.recent().len() as f64 / HOURS_TO_TRUST).min(1.0)
    }

    /// The days of trading that its VaR rests on.
    pub fn days_of_history(&self, calendar: &Calendar, plan: &Plan) -> f64 {
        if !plan.uses_cascade() {
            return self.history.bars().len().saturating_sub(1) as f64 / calendar.bars_per_day();
        }
        let open = self.cascade.hour.as_ref();
        let minutes = self.hours.minutes() + open.map_or(0.0, |hour| hour.bars.minutes);
        minutes / calendar.day_length().minutes()
    }
}
