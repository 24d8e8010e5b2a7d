//! What an instrument does when a bar ends and the next begins.

use super::Instrument;
use super::bar_volatility::LEAST_VARIANCE;
use super::event_clock::EventReading;
use super::history::{ClosedBar, Move};
use super::jumps::Jump;
use crate::engine::feed::Feed;
use crate::engine::plan::{FIRST_BARS, Plan};
use crate::engine::rows::{BarKind, SymbolBar};
use crate::engine::settings::Source;
use crate::market::{Span, Timestamp};
use crate::risk::Forecast;
use crate::sample::{Calendar, Closure, Continuity, OpenBar, PriceRange};

/// Bars after which the usual variance is known well enough to set thresholds by.
const BARS_TO_TUNE: usize = 10;
/// One bar adds at most this many variances to the usual one, or a crash would widen the
/// thresholds for a whole window.
const LARGEST_SQUARE: f64 = 25.0;

/// What the rest of the engine needs to know of an instrument's closed bar.
#[derive(Debug, Clone, Copy, Default)]
pub struct Committed {
    /// Whether its market was open.
    pub open: bool,
    /// Whether its price at the bar's end is known.
    pub observed: bool,
    /// The return within this one bar.
    pub log_return: Option<f64>,
    pub shock: Option<Shock>,
    /// Whether its models want a refit ahead of the schedule.
    pub wants_refit: bool,
}

/// The return that the models took for a bar, and the variance that they had forecast for it.
#[derive(Debug, Clone, Copy)]
pub struct Shock {
    pub log_return: f64,
    pub variance: f64,
}

impl Instrument {
    pub fn close_bar(
        &mut self,
        end: Timestamp,
        feed: &Feed,
        plan: &Plan,
        rows: &mut Vec<SymbolBar>,
        warnings: &mut Vec<String>,
    ) -> Committed {
        let calendar = &feed.calendar;
        let traded = self.open.close(end);
        if traded.is_none() && !calendar.is_open_in_bar(end) {
            // Otherwise a breach in the session's last bar would keep its alert firing all night.
            self.ledger.breaches.clear();
            return Committed::default();
        }
        let mut row = self.row(end, traded.as_ref(), feed);
        row.longer = self.longer_horizons.take();
        let mut committed = Committed {
            open: true,
            ..Committed::default()
        };
        match (&traded, self.history.last().copied()) {
            (None, None) => return committed,
            (Some(bar), _) => committed = self.commit_traded(bar, &mut row, feed, plan, warnings),
            (None, Some(previous)) if self.was_quiet(&previous, end, feed) => {
                row.kind = BarKind::Quiet;
                row.set_range(Some(PriceRange::at(row.close)));
                let mut bar = ClosedBar::of_row(&row, previous.close, calendar);
                bar.shock = 0.0;
                self.commit_to_cascade(&bar, 1.0, calendar);
                committed = self.commit(bar, Some(0.0), plan);
            }
            (None, Some(_)) => {
                // The last bars had no trades, so they entered the models as zero returns and
                // lowered the variance. The silence has now turned out to be an outage: remove
                // them and filter again.
                if self.history.retract_quiet() {
                    self.refilter();
                    self.retract_silence_from_cascade();
                }
            }
        }
        self.score(&committed);
        self.tune(plan);
        row.log_return = committed.log_return;
        rows.push(row);
        committed
    }

    /// Prepares the bar that ends at `end`. Returns whether the time-of-day pattern changed.
    pub fn begin_bar(&mut self, end: Timestamp, calendar: &Calendar, plan: &Plan) -> bool {
        let open = calendar.is_open_in_bar(end);
        let continuity = self
            .history
            .last()
            .map(|last| calendar.continuity(last.end, end));
        if !open || (continuity != Some(Continuity::Adjacent) && self.open.oldest().is_none()) {
            self.events.interrupt();
        }
        let session = calendar.session_start(end);
        let seasonal = plan.settings.clock.seasonality;
        let changed = session.is_some_and(|start| seasonal && self.baselines.season.enter(start));
        if changed {
            self.refilter();
        }
        self.resume_bar(end, calendar);
        changed
    }

    /// Works out what follows from the committed state for the bar that ends at `end`.
    pub fn resume_bar(&mut self, end: Timestamp, calendar: &Calendar) {
        self.scale = self.baselines.season.scale(calendar.bucket(end));
        self.ledger.refresh(&self.tails, None);
    }

    /// Runs the bar-clock models again over the window.
    pub fn refilter(&mut self) {
        let returns = self.history.returns(Timestamp::MIN, &self.baselines.season);
        let returns: Vec<f64> = returns.map(|(_, shock)| shock).collect();
        self.bar_volatility.refilter(&returns);
    }

    /// Sets the silence after which it is stale.
    pub fn tune_staleness(&mut self, plan: &Plan) {
        let learnt = || self.baselines.silence.limit(plan.bar);
        self.stale_after = plan.settings.clock.stale_after.unwrap_or_else(learnt);
    }

    /// Sets the thresholds of the print filter, the event clock and staleness.
    pub fn tune(&mut self, plan: &Plan) {
        self.tune_staleness(plan);
        let Some(typical) = self.baselines.typical.after(BARS_TO_TUNE) else {
            return;
        };
        let bars_per_minute = Span::MINUTE.seconds() / plan.bar.seconds();
        let present = self.bar_volatility.variance().unwrap_or(0.0) * self.scale.powi(2);
        let prints = &mut self.prints;
        let minute_variance = present.max(typical) * bars_per_minute;
        prints.tune(plan.settings.filter.band, minute_variance, self.stale_after);
        if typical > LEAST_VARIANCE {
            self.events
                .tune(typical * bars_per_minute, prints.tick(), plan);
        }
    }

    /// The bar as a gap, with the forecasts that stood at its start.
    fn row(
        &self,
        end: Timestamp,
        traded: Option<&OpenBar<Option<EventReading>>>,
        feed: &Feed,
    ) -> SymbolBar {
        let calendar = &feed.calendar;
        // Trades of later bars may have moved the event clock; the first of them kept its reading.
        let reading = traded
            .or(self.open.oldest())
            .map_or_else(|| self.events.reading(), |bar| bar.at_start);
        let forecast = self.ledger.open_forecast();
        // With history, a VaR comes before the models have had their first bars.
        let modelled = forecast.filter(|_| self.bar_volatility.is_ready());
        let level = forecast.map(|forecast| forecast.levels[0]);
        let per_second = reading.map(|reading| reading.variance_per_second(end - calendar.bar()));
        let close = self.last_close().unwrap_or(f64::NAN) / self.splits.factor_before(end);
        SymbolBar {
            volatility: modelled.map(|f| f.deviation_of_model() * calendar.bars_per_year().sqrt()),
            event_volatility: modelled
                .and(per_second)
                .map(|variance| (variance * calendar.seconds_per_year()).sqrt()),
            var: level.map(|level| level.var),
            expected_shortfall: level.map(|level| level.es),
            ..SymbolBar::missing(&feed.name, &self.symbol, end, close)
        }
    }

    fn was_quiet(&self, previous: &ClosedBar, end: Timestamp, feed: &Feed) -> bool {
        let start = end - feed.calendar.bar();
        let silence = |last| feed.calendar.open_time(last, end);
        previous.end == start
            && feed.vouches_for_quiet(start)
            && !self.is_in_snapshots(feed)
            && self
                .baselines
                .last_committed
                .is_some_and(|last| silence(last) <= self.stale_after)
    }

    /// Whether its prices are those that a file of options shows now and then.
    fn is_in_snapshots(&self, feed: &Feed) -> bool {
        self.terms.is_derived() && feed.source == Source::File
    }

    fn commit_traded(
        &mut self,
        bar: &OpenBar<Option<EventReading>>,
        row: &mut SymbolBar,
        feed: &Feed,
        plan: &Plan,
        warnings: &mut Vec<String>,
    ) -> Committed {
        let (end, calendar) = (row.end, &feed.calendar);
        (row.open, row.close, row.volume, row.trades) =
            (bar.open, bar.close, bar.volume, bar.trades);
        // A file of snapshots does not show how far an index went between them.
        let has_range = !self.is_in_snapshots(feed);
        row.set_range(if has_range { bar.range } else { None });
        row.kind = if bar.quiet {
            BarKind::Quiet
        } else {
            BarKind::Traded
        };
        if !bar.quiet {
            self.baselines.silence.learn(bar.waits);
            // A late trade, put into a later bar, shows life in that bar.
            self.baselines.last_committed = Some(bar.time.max(end - plan.bar));
        }
        let factor = self.splits.factor(bar.time);
        let (open, close) = (bar.open.map(|open| open * factor), bar.close * factor);
        let mut closed = ClosedBar::of_row(row, close, calendar);
        let Some(previous) = self.history.last().copied() else {
            return self.commit(closed, None, plan);
        };
        let step = Move::to(&previous, end, open, close, calendar, &self.splits);
        if let Some((closure, log_return)) = step.closure().zip(step.overnight()) {
            self.learn_closure(closure, log_return, calendar);
            if closure == Closure::Night {
                self.open_hour(end, calendar).night = Some(log_return);
            }
        }
        if let Some(jump) = Jump::to(&previous, end, open, close, calendar) {
            warnings.extend(self.split_warning(&jump, &step));
            self.remember_jump(jump);
        }
        if step.like_a_split {
            // The move is kept out of the volatility, so it must not raise the calibration either.
            self.ledger.abandon();
        }
        closed.shock = step.shock().unwrap_or(f64::NAN);
        self.commit_to_cascade(&closed, feed.share_seen(bar.time, end), calendar);
        self.commit(closed, step.in_bar, plan)
    }

    fn split_warning(&self, jump: &Jump, step: &Move) -> Option<String> {
        if !jump.is_suspected(&self.splits, jump.end) {
            return None;
        }
        let (ratio, entry) = (jump.ratio()?, jump.entry(&self.label)?);
        let advice = self
            .advice_on_listed_split(jump)
            .unwrap_or_else(|| format!("If it is one, add it to [[splits]] with {entry}"));
        let (verb, whole) = if ratio > 1.0 {
            ("divided", ratio)
        } else {
            ("multiplied", ratio.recip().round())
        };
        let treated = if step.like_a_split {
            "is kept out of its volatility"
        } else {
            "is taken as a return"
        };
        Some(format!(
            "{}: the price was {verb} by about {whole} before {}, which looks like a split and \
             {treated}. {advice}",
            self.label, jump.end
        ))
    }

    /// Adds an observed bar to the window and the models. `in_bar` is the return within it.
    fn commit(&mut self, bar: ClosedBar, in_bar: Option<f64>, plan: &Plan) -> Committed {
        self.history.push(bar);
        self.baselines.bars += 1;
        let mut committed = Committed {
            open: true,
            observed: true,
            log_return: in_bar,
            ..Committed::default()
        };
        if let Some(log_return) = in_bar {
            self.baselines.season.observe(bar.bucket, log_return);
        }
        if let Some(level) = &mut self.traded_value {
            level.shifted = bar
                .log_value()
                .is_some_and(|value| level.filter.update(value));
            level.shifts += u64::from(level.shifted);
        }
        if bar.shock.is_nan() {
            return committed;
        }
        let log_return = bar.shock / self.baselines.season.scale(bar.bucket);
        let variance = self.bar_volatility.commit(log_return);
        let promoted = plan.auto && self.bar_volatility.promote();
        let typical = &mut self.baselines.typical;
        let cap = match typical.after(FIRST_BARS) {
            Some(usual) if usual > LEAST_VARIANCE => LARGEST_SQUARE * usual.max(variance),
            _ => f64::INFINITY,
        };
        let before = typical.count();
        typical.add((log_return * log_return).min(cap), plan.window());
        let first_fit = before < typical.count() && typical.count() == plan.first_fit();
        committed.shock = Some(Shock {
            log_return,
            variance,
        });
        committed.wants_refit = promoted || first_fit;
        committed
    }

    fn score(&mut self, committed: &Committed) {
        let close = if committed.observed {
            self.last_close()
        } else {
            None
        };
        let loss = |forecast: &Forecast| match forecast.bars {
            1 => committed.log_return.map(|log_return| -log_return),
            _ => close.map(|close| forecast.basis.value - close.ln()),
        };
        self.ledger
            .close_bar(&mut self.tails, true, |_| true, loss, drop);
    }
}
