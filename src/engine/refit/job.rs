//! The work of a refit, which touches nothing but its own copy of the windows.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use rayon::prelude::*;

use super::Outcome;
use super::panel::{Column, Rows};
use crate::engine::bar_volatility;
use crate::engine::event_clock::live;
use crate::engine::plan::{FIRST_BARS, Named, Plan};
use crate::market::Timestamp;
use crate::model::covariance::live::{self as covariance, BarSoFar, Refit, Tracker};
use crate::model::volatility::{self, Floors};
use crate::model::{duration, level};
use crate::risk::{Covariance, Owner, Tails};

/// A thread of its own is worth it for this many instruments.
const INSTRUMENTS_PER_THREAD: usize = 4;
/// The log-likelihood by which rounding may leave a new fit behind the old.
const ROUNDING: f64 = 1e-6;

const LARGEST_IN_A_FIT: f64 = 7.0;

/// One re-estimation of every model. It is `Send`, and uses rayon's current pool.
#[derive(Debug)]
pub struct RefitJob {
    pub(super) plan: Arc<Plan>,
    pub(super) generation: u64,
    /// Whether to estimate, or only to run the present parameters over the windows.
    pub(super) fit: bool,
    /// The end of the last bar in the windows.
    pub(super) until: Timestamp,
    pub(super) instruments: Vec<Task>,
    pub(super) covariance: Tracker,
    /// Each portfolio's members and the amounts in them.
    pub(super) books: Vec<Option<(Vec<usize>, Vec<f64>)>>,
}

/// One instrument's windows and present models.
#[derive(Debug)]
pub(super) struct Task {
    pub seen: Seen,
    /// Whether its models stay as they are: in a gap nothing is learnt, so nothing should change.
    pub frozen: bool,
    pub typical_variance: f64,
    pub column: Column,
    pub models: Vec<Option<volatility::Model>>,
    pub log_values: Vec<f64>,
    pub events: Option<EventTask>,
}

#[derive(Debug)]
pub(super) struct EventTask {
    pub waits: Vec<f64>,
    pub returns: Vec<f64>,
    pub garch: Option<volatility::Model>,
    pub durations: Vec<Option<duration::Model>>,
}

/// How far an instrument had come when it was copied.
#[derive(Debug, Clone, Copy)]
pub(super) struct Seen {
    pub history_revision: u64,
    pub champion: usize,
    pub event_position: (u64, u64),
}

/// What a [`RefitJob`] found.
#[derive(Debug)]
pub struct RefitResult {
    pub(super) generation: u64,
    pub(super) until: Timestamp,
    /// Absent if the job broke down.
    pub(super) estimates: Option<Estimates>,
}

#[derive(Debug)]
pub(super) struct Estimates {
    pub fit: bool,
    pub instruments: Vec<Estimate>,
    pub covariance: Option<Tracker>,
    pub covariance_outcome: Option<Outcome>,
    pub books: Vec<Option<Tails>>,
}

/// One instrument's models, filtered to the end of the window.
#[derive(Debug)]
pub(super) struct Estimate {
    pub seen: Seen,
    /// Each candidate's filter and whether it is fitted; none for too short a window.
    pub filters: Vec<(volatility::Filter, bool)>,
    pub tails: Option<Tails>,
    pub level: Option<level::Filter>,
    pub event_garch: Option<volatility::Filter>,
    pub durations: Vec<Option<duration::Filter>>,
    pub outcomes: Vec<(Arc<str>, Outcome)>,
}

impl RefitJob {
    /// Does the work. A fit that goes wrong in any way is a failed refit, and never a panic.
    pub fn run(self) -> RefitResult {
        RefitResult {
            generation: self.generation,
            until: self.until,
            estimates: catch_unwind(AssertUnwindSafe(|| self.estimate())).ok(),
        }
    }

    fn estimate(mut self) -> Estimates {
        let tasks = std::mem::take(&mut self.instruments).into_par_iter();
        let (instruments, columns): (Vec<Estimate>, Vec<Column>) = tasks
            .with_min_len(INSTRUMENTS_PER_THREAD)
            .map(|task| self.instrument(task))
            .unzip();
        let rows = Rows::align(&columns, self.plan.window());
        drop(columns);
        let mut returns = vec![Vec::new(); self.books.len()];
        let mut standardise = |row: usize, tracker: &Tracker| {
            for (book, returns) in self.books.iter().zip(&mut returns) {
                returns.truncate(row);
                let z = book
                    .as_ref()
                    .and_then(|b| standardised(b, rows.row(row), tracker));
                returns.push(z.unwrap_or(f64::NAN));
            }
        };
        let (covariance, covariance_outcome) = self.covariance(&rows, &mut standardise);
        Estimates {
            fit: self.fit,
            instruments,
            covariance,
            covariance_outcome,
            books: returns
                .iter()
                .map(|z| self.tails(z, Owner::Portfolio))
                .collect(),
        }
    }

    fn tails(&self, standardised: &[f64], owner: Owner) -> Option<Tails> {
        let known = standardised.iter().filter(|z| z.is_finite()).count();
        (known >= self.plan.first_fit()).then(|| Tails::of(&self.plan.tails, standardised, owner))
    }

    fn can_fit(&self, observations: usize) -> bool {
        self.fit && observations >= self.plan.first_fit()
    }

    fn covariance(
        &self,
        rows: &Rows,
        each_bar: &mut dyn FnMut(usize, &Tracker),
    ) -> (Option<Tracker>, Option<Outcome>) {
        let (panel, old) = (rows.panel(), &self.covariance);
        if rows.len() < FIRST_BARS {
            return (None, None);
        }
        let mut outcome = None;
        if panel.n > 1 && self.can_fit(rows.len()) {
            let least = self.plan.settings.models.min_correlation_news;
            outcome = Some(
                match covariance::refit(&self.plan.covariance, &panel, old, least, each_bar) {
                    Refit::Accepted(tracker) => return (Some(tracker), Some(Outcome::Accepted)),
                    Refit::Rejected => Outcome::Rejected,
                    Refit::Failed(why) => Outcome::Failed(why),
                },
            );
        }
        (Some(old.refilter(&panel, each_bar)), outcome)
    }

    fn instrument(&self, task: Task) -> (Estimate, Column) {
        let mut column = task.column;
        let mut estimate = Estimate {
            seen: task.seen,
            filters: Vec::new(),
            tails: None,
            level: None,
            event_garch: None,
            durations: Vec::new(),
            outcomes: Vec::new(),
        };
        let winsorised = winsorise(&column.returns, task.typical_variance);
        let candidates = self.plan.volatility.iter().zip(task.models).enumerate();
        for (index, (named, old)) in candidates.filter(|_| column.returns.len() >= FIRST_BARS) {
            let model = match old {
                Some(old) if task.frozen => Some(old),
                old => self
                    .volatility(named, old.as_ref(), &winsorised, &mut estimate)
                    .or(old),
            };
            let filter = bar_volatility::run(model.as_ref(), &column.returns, |variance| {
                if index == task.seen.champion {
                    column.variances.push(variance);
                }
            });
            estimate.filters.push((filter, model.is_some()));
        }
        let pairs = column.returns.iter().zip(&column.variances);
        let shocks: Vec<f64> = pairs.map(|(r, h)| r / h.sqrt()).collect();
        estimate.tails = self.tails(&shocks, Owner::Symbol);
        if let Some(named) =
            (self.plan.level.as_ref()).filter(|_| self.can_fit(task.log_values.len()))
        {
            let fit = level::fit(&named.spec, &task.log_values, &Default::default());
            let model =
                estimate.judge(&named.name, fit.map(|fit| (fit.converged, true, fit.model)));
            estimate.level = model.map(|model| model.filter(&task.log_values));
        }
        if let Some(events) = task.events {
            self.events(events, &mut estimate);
        }
        (estimate, column)
    }

    /// A new model, if the fit is converged, stable and no worse on the window than the old one.
    fn volatility(
        &self,
        named: &Named<volatility::Spec>,
        old: Option<&volatility::Model>,
        returns: &[f64],
        estimate: &mut Estimate,
    ) -> Option<volatility::Model> {
        if !self.can_fit(returns.len()) || returns.len() < named.spec.min_observations() {
            return None;
        }
        let models = &self.plan.settings.models;
        let fit_from = |start: Option<&volatility::Model>| {
            let options = volatility::FitOptions {
                start: start.cloned(),
                floors: Some(Floors::new(models.min_alpha, models.min_persistence)),
                ..Default::default()
            };
            volatility::fit(&named.spec, returns, &options)
        };
        let fit = match fit_from(old) {
            Ok(fit) if !fit.converged && old.is_some() => fit_from(None),
            fit => fit,
        };
        let judged = fit.map(|fit| {
            let before = old.map_or(f64::NEG_INFINITY, |old| old.log_likelihood(returns));
            let better = no_worse(fit.log_likelihood, before);
            (
                fit.converged,
                better && fit.model.persistence() <= 1.0 + ROUNDING,
                fit.model,
            )
        });
        estimate.judge(&named.name, judged)
    }

    fn events(&self, task: EventTask, estimate: &mut Estimate) {
        let garch = self.volatility(
            &self.plan.event_garch,
            task.garch.as_ref(),
            &task.returns,
            estimate,
        );
        estimate.event_garch =
            garch.map(|model| bar_volatility::run(Some(&model), &task.returns, |_| ()));
        for (named, old) in self.plan.durations.iter().zip(task.durations) {
            let likelihood = |model: &duration::Model| model.log_likelihood(&task.waits);
            let options = duration::FitOptions {
                start: old,
                ..Default::default()
            };
            let judged = duration::fit(&named.spec, &task.waits, &options).map(|fit| {
                // Moments do not aim at the likelihood.
                let old = options.start.as_ref();
                let old = old.filter(|_| fit.estimator != duration::Estimator::Moments);
                let compared = old.and_then(|old| likelihood(&fit.model).zip(likelihood(old)));
                let better = compared.is_none_or(|(new, old)| no_worse(new, old));
                (fit.converged, better, fit.model)
            });
            let model = estimate.judge(&named.name, judged);
            estimate.durations.push(model.map(|model| {
                let mut filter = live(model.presample(&task.waits));
                task.waits.iter().for_each(|&wait| filter.update(wait));
                filter
            }));
        }
    }
}

/// The returns for a fit, with each held to `LARGEST_IN_A_FIT` local standard deviations. One
/// lone jump would otherwise set the long-run level, and overstate the volatility for a whole
/// window. The filters still take every return in full.
fn winsorise(returns: &[f64], typical_variance: f64) -> Vec<f64> {
    let mut local = bar_volatility::ewma(typical_variance);
    let winsorise = |&shock: &f64| {
        let largest = LARGEST_IN_A_FIT * local.variance().max(typical_variance).sqrt();
        local.update(shock);
        shock.clamp(-largest, largest)
    };
    returns.iter().map(winsorise).collect()
}

fn no_worse(new: f64, old: f64) -> bool {
    new.is_finite() && (old.is_nan() || new >= old - ROUNDING * new.abs().max(1.0))
}

impl Estimate {
    /// Notes the outcome of a fit, given as whether it converged, whether it is fit for use, and
    /// the model. Gives the model if it is accepted.
    fn judge<M>(
        &mut self,
        name: &Arc<str>,
        fit: Result<(bool, bool, M), impl std::fmt::Display>,
    ) -> Option<M> {
        let (outcome, model) = match fit {
            Ok((true, true, model)) => (Outcome::Accepted, Some(model)),
            Ok((true, false, _)) => (Outcome::Rejected, None),
            Ok((false, ..)) => (Outcome::Failed("the search did not converge".into()), None),
            Err(error) => (Outcome::Failed(error.to_string()), None),
        };
        self.outcomes.push((Arc::clone(name), outcome));
        model
    }
}

/// A portfolio's return in one bar over its standard deviation, among the members with a return.
fn standardised(
    (members, amounts): &(Vec<usize>, Vec<f64>),
    (returns, variances): (&[f64], &[f64]),
    tracker: &Tracker,
) -> Option<f64> {
    let present = members
        .iter()
        .zip(amounts)
        .filter(|(m, _)| !returns[**m].is_nan());
    let (members, present): (Vec<usize>, Vec<f64>) = present.map(|(m, a)| (*m, *a)).unzip();
    let gross = |amounts: &[f64]| amounts.iter().map(|amount| amount.abs()).sum::<f64>();
    if members.is_empty() || gross(&present) < 0.5 * gross(amounts) {
        return None;
    }
    let at_start = BarSoFar {
        returns: &vec![0.0; returns.len()],
        variances,
        fraction: 0.0,
    };
    let outlook = tracker.outlook(&at_start, &members, 1);
    let variances =
        (outlook.variances).unwrap_or_else(|| members.iter().map(|&m| variances[m]).collect());
    let deviations = variances.into_iter().map(f64::sqrt).collect();
    let profit: f64 = members
        .iter()
        .zip(&present)
        .map(|(&m, a)| a * returns[m])
        .sum();
    Some(profit / Covariance::new(deviations, outlook.correlation).deviation(&present))
}
