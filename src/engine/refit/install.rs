//! The engine's side of a refit: copying the windows out, and swapping the result in.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::job::{Estimate, Estimates, EventTask, RefitJob, RefitResult, Seen, Task};
use super::panel::{Column, Rows};
use super::{Outcome, Wanted};
use crate::engine::Engine;
use crate::engine::bar_volatility::LEAST_VARIANCE;
use crate::engine::instrument::{Instrument, TradedValue};
use crate::engine::plan::{FIRST_BARS, Plan};
use crate::engine::readings::Readings;
use crate::market::Timestamp;

impl Engine {
    /// Copies the windows into a job, unless they are all too short for one.
    pub(super) fn job(&mut self, fit: bool) -> Option<RefitJob> {
        if fit {
            self.schedule.bars_since = 0;
        }
        if fit || self.schedule.wanted == Wanted::Refilter {
            self.schedule.wanted = Wanted::Nothing;
        }
        let last_ends = self
            .instruments
            .iter()
            .filter_map(|i| Some(i.history.last()?.end));
        let until = last_ends.max()?;
        let instruments: Vec<Task> = self
            .instruments
            .iter()
            .map(|i| task(i, fit, until, &self.plan))
            .collect();
        let ends = instruments
            .iter()
            .filter(|task| task.column.ends.len() >= FIRST_BARS);
        ends.count().checked_sub(1)?;
        let readings = Readings::committed(self);
        let book = |index: usize| {
            let amounts = readings.exposure(index)?.amounts.clone();
            Some((self.books[index].members.clone(), amounts))
        };
        Some(RefitJob {
            plan: Arc::clone(&self.plan),
            generation: self.schedule.generation,
            fit,
            until,
            instruments,
            covariance: self.covariance.clone(),
            books: (0..self.books.len()).map(book).collect(),
        })
    }

    pub(super) fn install(&mut self, result: RefitResult) {
        if result.generation != self.schedule.generation {
            return self.schedule.want_refit();
        }
        let Some(estimates) = result.estimates else {
            let broke = |model| (model, None, Outcome::Failed("the refit broke down".into()));
            return self.count_outcomes(self.plan.model_names().into_iter().map(broke).collect());
        };
        let Estimates {
            fit,
            instruments,
            covariance,
            covariance_outcome,
            books,
        } = estimates;
        let name = self.plan.covariance_name();
        let mut outcomes: Vec<_> = covariance_outcome
            .map(|o| (name, None, o))
            .into_iter()
            .collect();
        let mut since = Vec::with_capacity(instruments.len());
        for (instrument, mut estimate) in self.instruments.iter_mut().zip(instruments) {
            let label = Some(Arc::clone(&instrument.label));
            outcomes.extend(
                estimate
                    .outcomes
                    .drain(..)
                    .map(|(m, o)| (m, label.clone(), o)),
            );
            install_events(instrument, &mut estimate);
            install_level(instrument, &mut estimate, result.until, &self.plan);
            since.push(install_bar_volatility(instrument, estimate, result.until));
        }
        if let Some(mut covariance) = covariance {
            let rows = Rows::align(&since, usize::MAX);
            for (returns, variances) in (0..rows.len()).map(|row| rows.row(row)) {
                covariance.update(returns, variances);
            }
            self.covariance = covariance;
        }
        for (book, tails) in self.books.iter_mut().zip(books) {
            if let Some(tails) = tails {
                book.tails = tails;
                book.refresh();
            }
        }
        if fit {
            self.count_outcomes(outcomes);
        }
    }

    /// Counts each model's outcomes, and warns when one begins to fail.
    fn count_outcomes(&mut self, outcomes: Vec<(Arc<str>, Option<Arc<str>>, Outcome)>) {
        let mut failures = BTreeMap::new();
        for (model, symbol, outcome) in outcomes {
            let count = self.schedule.count_of(&model);
            match outcome {
                Outcome::Accepted => count.accepted += 1,
                Outcome::Rejected => count.rejected += 1,
                Outcome::Failed(why) => {
                    count.failed += 1;
                    // Warns at the 1st, 10th, 100th... failure.
                    if 10u64.pow(count.failed.ilog10()) == count.failed {
                        let subject =
                            symbol.map_or(String::new(), |symbol| format!(" for {symbol}"));
                        self.output.warnings.push(format!(
                            "refit of {model}{subject} failed ({} so far), so its last parameters \
                             stay in use: {why}",
                            count.failed
                        ));
                    }
                    *failures.entry(model).or_default() += 1;
                }
            }
        }
        self.schedule.failures = failures;
    }
}

fn column(instrument: &Instrument, since: Timestamp) -> Column {
    let returns = instrument
        .history
        .returns(since, &instrument.baselines.season);
    let (ends, returns) = returns.unzip();
    Column {
        ends,
        returns,
        variances: Vec::new(),
    }
}

fn task(instrument: &Instrument, fit: bool, until: Timestamp, plan: &Plan) -> Task {
    let models = instrument.events.models.as_ref().filter(|_| fit);
    let events = models
        .filter(|_| instrument.events.is_worth_fitting(plan))
        .map(|models| {
            let (waits, returns) = instrument.events.recent(plan.window());
            let durations = models.durations.iter();
            EventTask {
                waits,
                returns,
                garch: (models.garch.fitted).then(|| models.garch.filter.model().clone()),
                durations: (durations.map(|d| d.fitted.then(|| d.filter.model().clone())))
                    .collect(),
            }
        });
    let log_values = instrument.history.log_values(Timestamp::MIN);
    Task {
        seen: Seen {
            history_revision: instrument.history.revision(),
            champion: instrument.bar_volatility.champion(),
            event_position: instrument.events.position(),
        },
        frozen: instrument
            .history
            .last()
            .is_some_and(|slot| slot.end < until),
        typical_variance: instrument.typical_variance().unwrap_or(0.0),
        column: column(instrument, Timestamp::MIN),
        models: instrument.bar_volatility.models(),
        log_values: log_values.take_while(|_| plan.level.is_some()).collect(),
        events,
    }
}

/// Swaps in the bar-clock models. Gives the bars that came after the job's.
fn install_bar_volatility(
    instrument: &mut Instrument,
    estimate: Estimate,
    until: Timestamp,
) -> Column {
    let mut since = column(instrument, until);
    for (index, (mut filter, fitted)) in estimate.filters.into_iter().enumerate() {
        for &shock in &since.returns {
            if index == estimate.seen.champion {
                since.variances.push(filter.variance().max(LEAST_VARIANCE));
            }
            filter.update(shock);
        }
        instrument.bar_volatility.install(index, filter, fitted);
    }
    if estimate.seen.history_revision != instrument.history.revision() {
        instrument.refilter();
    }
    if let Some(mut tails) = estimate.tails {
        let pairs = since.returns.iter().zip(&since.variances);
        pairs.for_each(|(shock, variance)| tails.push(shock / variance.sqrt()));
        instrument.ledger.refresh(&tails, None);
        instrument.tails = tails;
    }
    since
}

fn install_events(instrument: &mut Instrument, estimate: &mut Estimate) {
    let events = &mut instrument.events;
    let ((revision, stops), (seen_revision, seen)) =
        (events.position(), estimate.seen.event_position);
    if revision != seen_revision || estimate.durations.is_empty() {
        return;
    }
    let (waits, returns) = events.recent((stops - seen) as usize);
    events.fitted_at = seen;
    let Some(models) = &mut events.models else {
        return;
    };
    if let Some(mut filter) = estimate.event_garch.take() {
        for log_return in returns {
            filter.update(log_return);
        }
        (models.garch.filter, models.garch.fitted) = (filter, true);
    }
    for (model, filter) in models
        .durations
        .iter_mut()
        .zip(estimate.durations.drain(..))
    {
        if let Some(mut filter) = filter {
            waits.iter().for_each(|&wait| filter.update(wait));
            (model.filter, model.fitted) = (filter, true);
        }
    }
}

fn install_level(
    instrument: &mut Instrument,
    estimate: &mut Estimate,
    until: Timestamp,
    plan: &Plan,
) {
    let Some((mut filter, named)) = estimate.level.take().zip(plan.level.as_ref()) else {
        return;
    };
    for value in instrument.history.log_values(until) {
        filter.update(value);
    }
    let old = instrument.level.as_ref();
    instrument.level = Some(TradedValue {
        name: Arc::clone(&named.name),
        filter,
        shifts: old.map_or(0, |old| old.shifts),
        shifted: old.is_some_and(|old| old.shifted),
    });
}
