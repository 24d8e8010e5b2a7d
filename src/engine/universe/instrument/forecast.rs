//! What an instrument expects, between the ends of bars and over horizons.

use super::Instrument;
use super::history::Move;
use crate::engine::feed::Feed;
use crate::engine::plan::FIRST_BARS;
use crate::market::Timestamp;
use crate::model::cascade::Swing;
use crate::sample::{Calendar, Closure, Continuity};

/// The part of a move across a gap that lies beyond this many standard deviations for the gap's
/// length is no ordinary drift. The nowcast takes it in full, so that a crash cannot hide there.
const ORDINARY_DRIFT: f64 = 4.0;
/// Near a persistence of 1 a fit's long-run variance is arbitrary, and over a day of bars it would
/// rule the forecast. So forecasts rise to no more than this many times the window's variance.
pub const HIGHEST_LONG_RUN: f64 = 1.5;

/// How far the present bar has come.
#[derive(Debug, Clone, Copy)]
pub struct Progress {
    /// The return so far as the models take it, with the time of day divided out.
    pub shock: f64,
    /// The same with its high and low, as the cascade takes it.
    pub swing: Swing,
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
            swing: Swing::default(),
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
            swing: Swing::new(shock, self.open.range().map(|range| range.over(last.price))),
            fraction: elapsed(end - bar),
            whole: step.whole,
            share_of_one_bar: self.share_of_one_bar(step.continuity, calendar),
        }
    }

    fn share_of_one_bar(&self, continuity: Continuity, calendar: &Calendar) -> f64 {
        match (continuity, self.bar_volatility.variance()) {
            (Continuity::Gap(bars), _) => bars.sqrt().recip(),
            (Continuity::Reopen(closure), Some(variance)) => {
                let one_bar = variance * self.scale.powi(2);
                (one_bar / (one_bar + self.closed_variance(closure, calendar))).sqrt()
            }
            _ => 1.0,
        }
    }

    /// The bar-clock model's variance over so many `bars` of trading from `start`, if that of the
    /// first is `first`. `summed` replaces the model's own sum.
    pub fn model_variance(
        &self,
        first: f64,
        summed: Option<f64>,
        bars: f64,
        start: Timestamp,
        calendar: &Calendar,
    ) -> Option<f64> {
        let (filter, bars) = (self.bar_volatility.filter()?, bars.round() as usize);
        if bars == 0 {
            return Some(0.0);
        }
        let (bar, season) = (calendar.bar(), &self.baselines.season);
        let time_of_day = calendar.session_start(start + bar).map_or(1.0, |open| {
            season.mean_factor(start - open, bar * bars as i64, calendar.day_length())
        });
        let summed = summed.unwrap_or_else(|| filter.summed_variance(first, bars));
        let level = first.max(HIGHEST_LONG_RUN * self.typical_variance()?);
        Some(summed.min(level * bars as f64) * time_of_day)
    }

    /// The time of day's factor on the present bar's variance.
    pub fn time_of_day(&self) -> f64 {
        self.scale.powi(2)
    }

    /// The variance of the move across a closed market.
    pub fn closed_variance(&self, closure: Closure, calendar: &Calendar) -> f64 {
        let learnt = match closure {
            Closure::Night => self.baselines.overnight,
            Closure::Pause => self.baselines.pause,
        };
        learnt.variance(self.closed_prior(closure, calendar))
    }

    pub(super) fn learn_closure(&mut self, closure: Closure, log_return: f64, calendar: &Calendar) {
        let prior = self.closed_prior(closure, calendar);
        self.baselines.across(closure).add(log_return, prior);
    }

    /// That variance before any such move has been seen: a share of a day's.
    pub(super) fn closed_prior(&self, closure: Closure, calendar: &Calendar) -> f64 {
        let day = match (self.typical_variance(), self.hours.levels()) {
            (Some(bar), _) => bar * calendar.bars_per_day(),
            (None, Some([.., slowest])) => slowest * slowest * calendar.day_length().minutes(),
            (None, None) => 0.0,
        };
        closure.usual_share() * day
    }

    /// The variance of a bar over the whole window.
    pub fn typical_variance(&self) -> Option<f64> {
        self.baselines.typical.after(FIRST_BARS)
    }
}
