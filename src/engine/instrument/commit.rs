//! What an instrument does when a bar ends and the next begins.

use super::Instrument;
use crate::engine::bar_volatility::LEAST_VARIANCE;
use crate::engine::event_clock::EventReading;
use crate::engine::feed::Feed;
use crate::engine::history::{ClosedBar, Move};
use crate::engine::plan::{FIRST_BARS, Plan};
use crate::engine::{BarKind, Output, SymbolBar};
use crate::market::{Span, Timestamp};
use crate::risk::Basis;
use crate::sample::{Calendar, Continuity, OpenBar};

/// Bars after which the usual variance is known well enough to set thresholds by.
const BARS_TO_TUNE: usize = 10;
/// One bar adds at most this many variances to the usual one, or a crash would widen the
/// thresholds for a whole window.
const LARGEST_SQUARE: f64 = 25.0;

/// What the rest of the engine needs to know of an instrument's closed bar.
#[derive(Debug, Clone, Copy, Default)]
pub(in crate::engine) struct Committed {
    /// Whether its market was open.
    pub open: bool,
    /// Whether its price at the bar's end is known.
    pub observed: bool,
    /// The return within this one bar.
    pub log_return: Option<f64>,
    /// The return that the models took, and the variance that stood for it.
    pub shock: Option<(f64, f64)>,
    /// Whether its models want a refit ahead of the schedule.
    pub wants_refit: bool,
    /// Whether its price jumped by a split that no setting announced.
    pub split: bool,
}

impl Instrument {
    pub(in crate::engine) fn close_bar(
        &mut self,
        end: Timestamp,
        feed: &Feed,
        plan: &Plan,
        output: &mut Output,
    ) -> Committed {
        let calendar = &feed.calendar;
        let traded = self.intake.open.close(end);
        if traded.is_none() && !calendar.is_open_in_bar(end) {
            return Committed::default();
        }
        let mut row = self.row(end, traded.as_ref(), feed);
        let mut committed = Committed {
            open: true,
            ..Committed::default()
        };
        match (&traded, self.history.last().copied()) {
            (None, None) => return committed,
            (Some(bar), _) => self.commit_traded(bar, &mut row, &mut committed, feed, plan, output),
            (None, Some(previous)) if self.was_quiet(&previous, end, feed) => {
                row.kind = BarKind::Quiet;
                let slot = ClosedBar {
                    end,
                    shock: 0.0,
                    log_value: f32::NAN,
                    bucket: calendar.bucket(end),
                    quiet: true,
                    ..previous
                };
                self.commit_slot(slot, Some(0.0), &mut committed, plan);
            }
            (None, Some(_)) => {
                // The zeros before a gap were no calm either, so the VaR gets back what they took.
                if self.history.retract_quiet() {
                    self.refilter();
                }
            }
        }
        self.score(&committed);
        self.tune(plan);
        row.log_return = committed.log_return;
        output.bars.push(row);
        committed
    }

    /// Prepares the bar that ends at `end`, and writes down its forecasts. Returns whether the
    /// time-of-day pattern changed.
    pub(in crate::engine) fn begin_bar(
        &mut self,
        end: Timestamp,
        calendar: &Calendar,
        plan: &Plan,
    ) -> bool {
        let start = end - plan.bar;
        let open = calendar.is_open_in_bar(end);
        let last = self.history.last().copied();
        let continuity = last.map(|last| calendar.continuity(last.end, end));
        if !open
            || (continuity != Some(Continuity::Adjacent) && self.intake.open.oldest().is_none())
        {
            self.events.interrupt();
        }
        let session = calendar.session_start(end);
        let seasonal = plan.settings.clock.seasonality;
        let changed = session.is_some_and(|start| seasonal && self.baselines.season.enter(start));
        self.scale = self.baselines.season.scale(calendar.bucket(end));
        if changed {
            self.refilter();
        }
        self.ledger.refresh(&self.tails, None);
        if let (true, Some(last), Some(variance)) = (open, last, self.bar_volatility.variance()) {
            let deviations: Vec<Option<f64>> = (0..plan.horizons.len())
                .map(|horizon| {
                    let due = self.ledger.is_due(horizon);
                    let nights = self
                        .nights_since_close(horizon, continuity)
                        .filter(|_| due)?;
                    let within = self.variance_over(horizon, variance, None, start, calendar)?;
                    Some((within + nights * self.overnight_variance(calendar)).sqrt())
                })
                .collect();
            let basis = Basis {
                value: last.close.ln(),
                gross: 1.0,
                holdings: 0,
            };
            self.ledger.issue(start, basis, &deviations, 1.0);
        }
        changed
    }

    /// The closed markets between the last close and a forecast that is scored from that close.
    /// Across a gap there is no such forecast. One bar is scored on its own return.
    pub(in crate::engine) fn nights_since_close(
        &self,
        horizon: usize,
        continuity: Option<Continuity>,
    ) -> Option<f64> {
        match (self.ledger.term(horizon).bars, continuity?) {
            (1, _) | (_, Continuity::Adjacent) => Some(0.0),
            (_, Continuity::Reopen) => Some(1.0),
            (_, Continuity::Gap(_)) => None,
        }
    }

    /// Runs the bar-clock models again over the window.
    pub(in crate::engine) fn refilter(&mut self) {
        let returns = self.history.returns(Timestamp::MIN, &self.baselines.season);
        let returns: Vec<f64> = returns.map(|(_, shock)| shock).collect();
        self.bar_volatility.refilter(&returns);
    }

    /// Sets the thresholds of the print filter, the event clock and staleness.
    pub(in crate::engine) fn tune(&mut self, plan: &Plan) {
        let learnt = || self.baselines.silence.limit(plan.bar);
        self.stale_after = plan.settings.clock.stale_after.unwrap_or_else(learnt);
        let Some(typical) = self.baselines.typical.after(BARS_TO_TUNE) else {
            return;
        };
        let bars_per_minute = Span::MINUTE.seconds() / plan.bar.seconds();
        let present = self.bar_volatility.variance().unwrap_or(0.0) * self.scale.powi(2);
        let prints = &mut self.intake.prints;
        let minute_variance = present.max(typical) * bars_per_minute;
        prints.tune(plan.settings.filter.band, minute_variance, self.stale_after);
        if typical > LEAST_VARIANCE {
            (self.events).tune(typical * bars_per_minute, prints.tick(), plan);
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
        let pace = (traded.or(self.intake.open.oldest()))
            .map_or_else(|| self.events.reading(), |bar| bar.at_start);
        let standing = self.ledger.standing();
        let level = standing.map(|forecast| forecast.levels[0]);
        let per_second = pace.map(|pace| pace.variance_per_second(end - calendar.bar()));
        let close = self.history.last().map_or(f64::NAN, |slot| slot.close);
        let close = close / self.splits.factor(end - Span::from_nanos(1));
        SymbolBar {
            volatility: standing.map(|f| f.deviation * calendar.bars_per_year().sqrt()),
            event_volatility: (standing.and(per_second))
                .map(|variance| (variance * calendar.seconds_per_year()).sqrt()),
            var: level.map(|level| level.var),
            expected_shortfall: level.map(|level| level.es),
            ..SymbolBar::missing(&feed.name, &self.symbol, end, close)
        }
    }

    fn was_quiet(&self, previous: &ClosedBar, end: Timestamp, feed: &Feed) -> bool {
        let start = end - feed.calendar.bar();
        let silence = |last| feed.calendar.open_time(last, end).0;
        previous.end == start
            && feed.vouches_for_quiet(start)
            && (self.baselines.last_committed).is_some_and(|last| silence(last) <= self.stale_after)
    }

    fn commit_traded(
        &mut self,
        bar: &OpenBar<Option<EventReading>>,
        row: &mut SymbolBar,
        committed: &mut Committed,
        feed: &Feed,
        plan: &Plan,
        output: &mut Output,
    ) {
        let (calendar, end) = (&feed.calendar, row.end);
        (row.open, row.close, row.volume, row.trades) =
            (bar.open, bar.close, bar.volume, bar.trades);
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
        let step = (self.history.last()).map(|last| Move::to(last, end, open, close, calendar));
        if let Some(overnight) = step.and_then(|step| step.overnight()) {
            self.baselines.overnight.add(overnight);
        }
        if let Some(warning) = step.and_then(|step| self.split_warning(&step, end, calendar)) {
            output.warnings.push(warning);
        }
        committed.split = step.is_some_and(|step| step.split.is_some());
        let slot = ClosedBar {
            end,
            close,
            shock: step.and_then(|step| step.shock()).unwrap_or(f64::NAN),
            log_value: bar.volume.map_or(f64::NAN, |v| (v * bar.close).ln()) as f32,
            bucket: calendar.bucket(end),
            quiet: bar.quiet,
        };
        self.commit_slot(slot, step.and_then(|step| step.in_bar), committed, plan);
    }

    fn split_warning(&self, step: &Move, end: Timestamp, calendar: &Calendar) -> Option<String> {
        let daily =
            || crate::sample::looks_like_split(step.whole, 0.03).filter(|_| calendar.is_daily());
        let ratio = step.split.or_else(daily)?;
        let (verb, ratio_setting) = match step.whole < 0.0 {
            true => ("divided", ratio),
            false => ("multiplied", 1.0 / ratio),
        };
        let treated = match step.split {
            Some(_) => "is kept out of its volatility",
            None => "is taken as a return",
        };
        Some(format!(
            "{}: the price was {verb} by about {ratio} before {end}, which looks like a split and \
             {treated}. If it is one, add it to [[splits]] with ratio = {ratio_setting}",
            self.label
        ))
    }

    fn commit_slot(
        &mut self,
        slot: ClosedBar,
        in_bar: Option<f64>,
        out: &mut Committed,
        plan: &Plan,
    ) {
        self.history.push(slot);
        self.baselines.bars += 1;
        (out.observed, out.log_return) = (true, in_bar);
        if let Some(log_return) = in_bar {
            self.baselines.season.observe(slot.bucket, log_return);
        }
        if let Some(level) = &mut self.level {
            level.shifted =
                slot.log_value.is_finite() && level.filter.update(slot.log_value.into());
            level.shifts += u64::from(level.shifted);
        }
        if slot.shock.is_nan() {
            return;
        }
        let shock = slot.shock / self.baselines.season.scale(slot.bucket);
        let (variance, promoted) = self.bar_volatility.commit(shock, plan);
        out.shock = Some((shock, variance));
        let typical = &mut self.baselines.typical;
        let cap = (typical
            .after(FIRST_BARS)
            .filter(|&usual| usual > LEAST_VARIANCE))
        .map_or(f64::INFINITY, |usual| LARGEST_SQUARE * usual.max(variance));
        let before = typical.count();
        typical.add((shock * shock).min(cap), plan.window());
        let first_fit = before < typical.count() && typical.count() == plan.first_fit();
        out.wants_refit = promoted || first_fit;
    }

    fn score(&mut self, committed: &Committed) {
        if committed.split {
            self.ledger.abandon();
        }
        let close = self.history.last().filter(|_| committed.observed);
        let loss = |bars: usize, basis: &Basis| match bars {
            1 => committed.log_return.map(|log_return| -log_return),
            _ => close.map(|slot| basis.value - slot.close.ln()),
        };
        self.ledger.close_bar(&mut self.tails, loss, None);
    }
}
