//! The work of a refit, which touches nothing but its own copy of the windows.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use rayon::prelude::*;

use super::panel::{Column, Rows};
use super::portfolio::{self, PortfolioEstimate, PortfolioTask};
use super::winsorise::winsorise;
use crate::engine::plan::{FIRST_BARS, Named, Plan};
use crate::engine::universe::instrument::bar_volatility;
use crate::engine::universe::instrument::event_clock::{EventCount, responsive};
use crate::engine::universe::instrument::forecast::HIGHEST_LONG_RUN;
use crate::engine::universe::instrument::history::History;
use crate::market::Timestamp;
use crate::model::covariance::live::{self as covariance, Refit, Tracker};
use crate::model::volatility::{self, Floors};
use crate::model::{duration, level};
use crate::risk::{Owner, Tails};
use crate::sample::Season;

/// A thread of its own is worth it for this many instruments.
const INSTRUMENTS_PER_THREAD: usize = 4;
/// The log-likelihood by which rounding may leave a new fit behind the old.
const ROUNDING: f64 = 1e-6;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::engine) enum Work {
    /// Estimate every model and all tails.
    Fit,
    /// Run the present parameters over the windows, for new filters and tails.
    Filter,
    /// The same, only to estimate the tails that are wanting.
    Tails,
}

/// What became of one model's re-estimation.
#[derive(Debug)]
pub(super) struct Outcome {
    pub model: Arc<str>,
    /// `None` for a model of all instruments.
    pub symbol: Option<Arc<str>>,
    pub verdict: Verdict,
}

#[derive(Debug)]
pub(super) enum Verdict {
    Accepted,
    Rejected,
    Failed(String),
}

/// What a search came back with.
struct Found<M> {
    model: M,
    converged: bool,
    /// Whether it is stable, and no worse on the window than the model in use.
    usable: bool,
}

/// One re-estimation of every model. It is `Send`, and uses rayon's current pool.
#[derive(Debug)]
pub struct RefitJob {
    pub(super) plan: Arc<Plan>,
    pub(super) generation: u64,
    pub(super) work: Work,
    /// The end of the last bar in the windows.
    pub(super) until: Timestamp,
    pub(super) instruments: Vec<Task>,
    pub(super) covariance: Tracker,
    pub(super) portfolios: Vec<PortfolioTask>,
}

/// One instrument's windows and present models.
#[derive(Debug)]
pub(super) struct Task {
    pub label: Arc<str>,
    pub seen: Seen,
    /// Whether its models stay as they are: in a gap nothing is learnt, so nothing should change.
    pub frozen: bool,
    pub typical_variance: f64,
    pub history: History,
    pub season: Season,
    pub models: Vec<Option<volatility::Model>>,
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
    pub events: EventCount,
}

/// What a [`RefitJob`] found.
#[derive(Debug)]
pub struct RefitResult {
    pub(super) generation: u64,
    /// Absent if the job broke down.
    pub(super) estimates: Option<Estimates>,
}

#[derive(Debug)]
pub(super) struct Estimates {
    pub work: Work,
    /// The end of the last bar in the windows.
    pub until: Timestamp,
    pub instruments: Vec<Estimate>,
    pub covariance: Option<Tracker>,
    pub covariance_verdict: Option<Verdict>,
    pub portfolios: Vec<PortfolioEstimate>,
}

/// One instrument's models, filtered to the end of the window.
#[derive(Debug)]
pub(super) struct Estimate {
    label: Arc<str>,
    typical_variance: f64,
    pub seen: Seen,
    /// Each candidate's filter and whether it is fitted; none for too short a window.
    pub filters: Vec<(volatility::Filter, bool)>,
    pub tails: Option<Tails>,
    pub level: Option<level::Filter>,
    pub event_garch: Option<volatility::Filter>,
    pub durations: Vec<Option<duration::Filter>>,
    pub outcomes: Vec<Outcome>,
}

impl RefitJob {
    /// Does the work. A fit that goes wrong in any way is a failed refit, and never a panic.
    pub fn run(self) -> RefitResult {
        RefitResult {
            generation: self.generation,
            estimates: catch_unwind(AssertUnwindSafe(|| self.estimate())).ok(),
        }
    }

    fn estimate(mut self) -> Estimates {
        // The engine would have to copy a window that was still shared at its next commit.
        let copy = |mut task: Task| {
            let history = std::mem::take(&mut task.history);
            let column = Column::of(&history, &task.season, Timestamp::MIN);
            let log_values = match self.plan.level {
                Some(_) => history.log_values(Timestamp::MIN).collect(),
                None => Vec::new(),
            };
            (task, column, log_values)
        };
        let tasks = Vec::from_iter(self.instruments.drain(..).map(copy)).into_par_iter();
        let (instruments, columns): (Vec<Estimate>, Vec<Column>) = tasks
            .with_min_len(INSTRUMENTS_PER_THREAD)
            .map(|(task, column, log_values)| self.instrument(task, column, &log_values))
            .unzip();
        let rows = Rows::align(&columns, self.plan.window());
        drop(columns);
        let summed = |column: usize, first, bars| instruments[column].summed_variance(first, bars);
        let mut pasts = vec![Vec::new(); self.portfolios.len()];
        let scratch = &mut Vec::new();
        let mut each_bar = |row: usize, tracker: &Tracker| {
            let (returns, variances) = rows.row(row);
            for (task, past) in self.portfolios.iter().zip(&mut pasts) {
                // The window is run again if the new covariance model is turned down.
                past.truncate(row);
                past.push(task.past_bar(returns, variances, tracker, summed, scratch));
            }
        };
        let (covariance, covariance_verdict) = self.covariance(&rows, &mut each_bar);
        let portfolios = self.portfolios.into_iter().zip(pasts);
        Estimates {
            work: self.work,
            until: self.until,
            instruments,
            covariance,
            covariance_verdict,
            portfolios: portfolios
                .filter_map(|(task, past)| task.estimate(&past, &self.plan))
                .collect(),
        }
    }

    fn can_fit(&self, observations: usize) -> bool {
        self.work == Work::Fit && observations >= self.plan.first_fit()
    }

    fn covariance(
        &self,
        rows: &Rows,
        each_bar: &mut dyn FnMut(usize, &Tracker),
    ) -> (Option<Tracker>, Option<Verdict>) {
        let (panel, old) = (rows.panel(), &self.covariance);
        if rows.len() < FIRST_BARS {
            return (None, None);
        }
        let mut outcome = None;
        if panel.n > 1 && self.can_fit(rows.len()) {
            let least = self.plan.settings.models.min_correlation_news;
            outcome = Some(
                match covariance::refit(&self.plan.covariance, &panel, old, least, each_bar) {
                    Refit::Accepted(tracker) => return (Some(tracker), Some(Verdict::Accepted)),
                    Refit::Rejected => Verdict::Rejected,
                    Refit::Failed(why) => Verdict::Failed(why),
                },
            );
        }
        (Some(old.refilter(&panel, each_bar)), outcome)
    }

    fn instrument(&self, task: Task, mut column: Column, log_values: &[f64]) -> (Estimate, Column) {
        let mut estimate = Estimate {
            label: task.label,
            typical_variance: task.typical_variance,
            seen: task.seen,
            filters: Vec::new(),
            tails: None,
            level: None,
            event_garch: None,
            durations: Vec::new(),
            outcomes: Vec::new(),
        };
        let law = self.plan.volatility[0].spec.distribution();
        let winsorised = winsorise(&column.returns, task.typical_variance, law);
        let models = if column.returns.len() >= FIRST_BARS {
            task.models
        } else {
            Vec::new()
        };
        for (index, (named, old)) in self.plan.volatility.iter().zip(models).enumerate() {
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
        estimate.tails = portfolio::tails(&shocks, Owner::Symbol, &self.plan);
        if let Some(named) = &self.plan.level
            && self.can_fit(log_values.len())
        {
            let fit = level::fit(&named.spec, log_values, &Default::default());
            let model = estimate.judge(
                &named.name,
                fit.map(|fit| Found {
                    converged: fit.converged,
                    usable: true,
                    model: fit.model,
                }),
            );
            estimate.level = model.map(|model| model.filter(log_values));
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
            Found {
                converged: fit.converged,
                usable: better && fit.model.persistence_without_skew() <= 1.0 + ROUNDING,
                model: fit.model,
            }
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
                let usable = match &options.start {
                    // Moments do not aim at the likelihood, so they are not judged by it.
                    Some(old) if fit.estimator != duration::Estimator::Moments => {
                        let compared = likelihood(&fit.model).zip(likelihood(old));
                        compared.is_none_or(|(new, old)| no_worse(new, old))
                    }
                    _ => true,
                };
                Found {
                    converged: fit.converged,
                    usable,
                    model: fit.model,
                }
            });
            let model = estimate.judge(&named.name, judged);
            estimate.durations.push(model.map(|model| {
                let mut filter = responsive(model.presample(&task.waits));
                task.waits.iter().for_each(|&wait| filter.update(wait));
                filter
            }));
        }
    }
}

fn no_worse(new: f64, old: f64) -> bool {
    new.is_finite() && (old.is_nan() || new >= old - ROUNDING * new.abs().max(1.0))
}

impl Estimate {
    /// Notes the outcome of a fit. Gives the model if it is accepted.
    fn judge<M>(
        &mut self,
        name: &Arc<str>,
        fit: Result<Found<M>, impl std::fmt::Display>,
    ) -> Option<M> {
        let (verdict, model) = match fit {
            Err(error) => (Verdict::Failed(error.to_string()), None),
            Ok(found) if !found.converged => {
                (Verdict::Failed("the search did not converge".into()), None)
            }
            Ok(found) if !found.usable => (Verdict::Rejected, None),
            Ok(found) => (Verdict::Accepted, Some(found.model)),
        };
        self.outcomes.push(Outcome {
            model: Arc::clone(name),
            symbol: Some(Arc::clone(&self.label)),
            verdict,
        });
        model
    }

    /// The published model's variance over so many bars, if that of the first is `first`.
    fn summed_variance(&self, first: f64, bars: usize) -> f64 {
        let ceiling = first.max(HIGHEST_LONG_RUN * self.typical_variance) * bars as f64;
        match self.filters.get(self.seen.champion) {
            Some((filter, _)) => filter.summed_variance(first, bars).min(ceiling),
            None => first * bars as f64,
        }
    }
}
