//! What an instrument expects, between the ends of bars and over horizons.

use super::Instrument;
use super::history::Move;
use crate::engine::feed::Feed;
use crate::engine::plan::FIRST_BARS;
use crate::market::{Span, Timestamp};
use crate::sample::{Calendar, Continuity, NIGHT_SHARE};

/// The part of a move across a gap that lies beyond this many standard deviations for the gap's
/// length is no ordinary drift. The nowcast takes it in full, so that a crash cannot hide there.
const ORDINARY_DRIFT: f64 = 4.0;
/// Near a persistence of 1 a fit's long-run variance is arbitrary, and over a day of bars it would
/// rule the forecast. So forecasts rise to no more than this many times the window's variance.
pub const HIGHEST_LONG_RUN: f64 = 1.5;
/// A symbol that has never traded is stale after its usual limit, held to these bounds.
const SHORTEST_FIRST_WAIT: Span = Span::from_seconds(30);
const LONGEST_FIRST_WAIT: Span = Span::from_seconds(10 * 60);

/// How far the present bar has come.
#[derive(Debug, Clone, Copy)]
pub struct Progress {
    /// The return so far as the models take it, with the time of day divided out.
    pub shock: f64,
    /// The part of the bar that has gone; above 1 while late trades keep it open.
    pub fraction: f64,
    /// The log return since the last close, across whatever gap.
    pub whole: f64,
    /// The standard deviation of one bar over that of the time since the last close. It is below 1
    /// after a gap or a night, across which a larger move is ordinary.
    pub share_of_one_bar: f64,
}

impl Default for Progress {
    fn default() -> Self {
        Self {
            shock: 0.0,
            fraction: 0.0,
            whole: 0.0,
            share_of_one_bar: 1.0,
        }
    }
}

impl Instrument {
    /// The last price in the units from before any split.
    pub fn adjusted_price(&self) -> Option<f64> {
        self.last
            .map(|last| last.price * self.splits.factor(last.time))
    }

    /// The adjusted close of the last bar that was observed.
    pub fn last_close(&self) -> Option<f64> {
        self.history.last().map(|bar| bar.close)
    }

    /// Whether it has been silent for too long at event time `now`. A closed market is not stale.
    pub fn is_stale(
        &self,
        now: Option<Timestamp>,
        wall: Option<Timestamp>,
        calendar: &Calendar,
    ) -> bool {
        if let Some(stale) = self.intake.said_stale {
            return stale;
        }
        let Some(time) = now.or(wall) else {
            return false;
        };
        if !calendar.is_open(time) {
            return false;
        }
        if let Some(last) = self.last {
            return calendar.open_time(last.time, time) > self.stale_after;
        }
        let limit = self
            .stale_after
            .clamp(SHORTEST_FIRST_WAIT, LONGEST_FIRST_WAIT);
        let waited = |since: Option<Timestamp>, until: Option<Timestamp>| {
            since
                .zip(until)
                .is_some_and(|(since, until)| calendar.open_time(since, until) > limit)
        };
        let since = self.intake.watched_since;
        self.intake.refused || waited(since.wall, wall) || waited(since.event, now)
    }

    /// The state at `now` of the bar that ends at `end`.
    pub fn progress(&self, end: Timestamp, now: Timestamp, feed: &Feed) -> Progress {
        let calendar = &feed.calendar;
        let (Some(previous), Some(last)) = (self.history.last(), self.last) else {
            return Progress::default();
        };
        let (bar, start) = (calendar.bar(), end - calendar.bar());
        let first = self.open.oldest();
        let elapsed = |since: Timestamp| ((now - since).seconds() / bar.seconds()).max(0.0);
        if first.is_none() && last.time < previous.end {
            let quiet = previous.end == start && feed.vouches_for_quiet(start);
            let calm = quiet && calendar.is_open_in_bar(end);
            return Progress {
                fraction: if calm { elapsed(start) } else { 0.0 },
                ..Progress::default()
            };
        }
        let end = match first {
            Some(first) if previous.end != start => first.end,
            _ => end,
        };
        let factor = self.splits.factor(last.time);
        let open = first.and_then(|first| first.open).map(|open| open * factor);
        let step = Move::to(
            previous,
            end,
            open,
            last.price * factor,
            calendar,
            &self.splits,
        );
        let per_bar = step.shock().unwrap_or(0.0);
        let shock = match (step.continuity, self.bar_volatility.variance()) {
            (Continuity::Gap(bars), Some(variance)) if !step.like_a_split => {
                let drift = ORDINARY_DRIFT * (variance * bars).sqrt() * self.scale;
                per_bar
                    .abs()
                    .max(step.whole.abs() - drift)
                    .copysign(step.whole)
            }
            _ => per_bar,
        };
        Progress {
            shock: shock / self.scale,
            fraction: elapsed(end - bar),
            whole: step.whole,
            share_of_one_bar: self.share_of_one_bar(step.continuity, calendar),
        }
    }

    fn share_of_one_bar(&self, continuity: Continuity, calendar: &Calendar) -> f64 {
        match (continuity, self.bar_volatility.variance()) {
            (Continuity::Gap(bars), _) => bars.sqrt().recip(),
            (Continuity::Reopen, Some(variance)) => {
                let one_bar = variance * self.scale.powi(2);
                (one_bar / (one_bar + self.overnight_variance(calendar))).sqrt()
            }
            _ => 1.0,
        }
    }

    /// The variance of the return over a horizon from `start`, if the first bar's is `first`.
    /// `summed` replaces the volatility model's sum, for a covariance model with a diagonal of its own.
    pub fn variance_over(
        &self,
        horizon: usize,
        first: f64,
        summed: Option<f64>,
        start: Timestamp,
        calendar: &Calendar,
    ) -> Option<f64> {
        let filter = self.bar_volatility.filter()?;
        let bars = self.ledger.term(horizon).bars;
        if bars == 1 {
            return Some(summed.unwrap_or(first) * self.scale.powi(2));
        }
        let bar = calendar.bar();
        let day = Span::from_nanos((calendar.bars_per_day() * bar.nanos() as f64) as i64);
        let time_of_day = calendar.session_start(start + bar).map_or(1.0, |open| {
            self.baselines
                .season
                .mean_factor(start - open, bar * bars as i64, day)
        });
        let summed = summed.unwrap_or_else(|| filter.summed_variance(first, bars));
        let level = first.max(HIGHEST_LONG_RUN * self.typical_variance()?);
        let summed = summed.min(level * bars as f64);
        let nights = calendar.nights_within(start, bars);
        Some(summed * time_of_day + nights * self.overnight_variance(calendar))
    }

    pub fn overnight_variance(&self, calendar: &Calendar) -> f64 {
        let session = self.typical_variance().unwrap_or(0.0) * calendar.bars_per_day();
        self.baselines.overnight.variance(NIGHT_SHARE * session)
    }

    /// The variance of a bar over the whole window.
    pub fn typical_variance(&self) -> Option<f64> {
        self.baselines.typical.after(FIRST_BARS)
    }
}
