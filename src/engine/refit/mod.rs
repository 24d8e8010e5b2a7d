//! Periodic re-estimation. The windows are copied into a job, any thread runs it, and the result
//! is filtered forward over what arrived meanwhile and swapped in.

mod copy;
mod install;
pub mod job;
mod panel;
mod portfolio;
mod winsorise;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::job::{Outcome, RefitJob, RefitResult, Verdict, Work};
use super::clock::Clock;
use super::plan::Plan;
use super::portfolio::all::Portfolios;
use super::snapshot::RefitView;
use super::universe::Universe;
use super::universe::instrument::commit::Committed;

/// A backfill is fitted this many times in a window, which gives the calibration something to
/// learn from.
const FITS_IN_A_BACKFILL: usize = 4;

/// When the next fit is due. This part outlasts a restart.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Schedule {
    /// Whether one is wanted ahead of its time.
    wanted: bool,
    bars_since: usize,
    /// The models that gave no estimate for some instrument in the last fit.
    failing: BTreeSet<Arc<str>>,
}

#[derive(Debug)]
pub struct Refits {
    plan: Arc<Plan>,
    pub schedule: Schedule,
    /// The job that is under way.
    running: Option<Work>,
    /// Changes with the list of instruments or models, which a job under way would then not match.
    generation: u64,
    counts: BTreeMap<Arc<str>, RefitView>,
}

/// What a refit reads and replaces.
pub struct Models<'a> {
    pub clock: &'a Clock,
    pub universe: &'a mut Universe,
    pub portfolios: &'a mut Portfolios,
    pub warnings: &'a mut Vec<String>,
}

impl Refits {
    pub fn new(plan: &Arc<Plan>) -> Self {
        let mut refits = Self {
            plan: Arc::clone(plan),
            schedule: Schedule::default(),
            running: None,
            generation: 0,
            counts: BTreeMap::new(),
        };
        for model in plan.model_names() {
            refits.count_of(&model);
        }
        refits
    }

    /// Takes over what only lasts while the process does: the job under way, and the counts.
    pub fn continue_from(&mut self, old: &Self) {
        (self.running, self.generation) = (old.running, old.generation);
        self.counts.extend(old.counts.clone());
    }

    /// The schedule for a restart, which loses the job that is under way.
    pub fn schedule_for_restart(&self) -> Schedule {
        Schedule {
            wanted: self.schedule.wanted || self.running == Some(Work::Fit),
            ..self.schedule.clone()
        }
    }

    pub fn note_bar(&mut self, closed: &[Committed]) {
        self.schedule.bars_since += usize::from(closed.iter().any(|bar| bar.shock.is_some()));
        self.schedule.wanted |= closed.iter().any(|bar| bar.wants_refit);
    }

    pub fn want_fit(&mut self) {
        self.schedule.wanted = true;
    }

    pub fn is_due(&self) -> bool {
        self.schedule.wanted || self.schedule.bars_since >= self.plan.settings.models.refit_every
    }

    /// Makes the result of a job that is under way useless.
    pub fn invalidate(&mut self) {
        self.generation += 1;
    }

    pub fn is_failing(&self, model: &str) -> bool {
        self.schedule.failing.contains(model)
    }

    pub fn views(&self) -> Vec<RefitView> {
        self.counts.values().cloned().collect()
    }

    /// Gives a job, if one is due and none is under way. In a backfill it runs the job itself.
    pub fn start_if_due(&mut self, models: Models) -> Option<RefitJob> {
        if models.clock.backfilling {
            let every = self
                .plan
                .settings
                .models
                .refit_every
                .max(self.plan.window() / FITS_IN_A_BACKFILL);
            let due = self.schedule.wanted || self.schedule.bars_since >= every;
            if due && !models.universe.defers_covariance(models.clock) {
                self.run_now(Work::Fit, models);
            }
            return None;
        }
        self.schedule.wanted = self.is_due();
        if self.running.is_some() || !(self.schedule.wanted || models.portfolios.want_tails()) {
            return None;
        }
        let work = if self.schedule.wanted {
            Work::Fit
        } else {
            Work::Tails
        };
        let job = self.job(work, models.clock, models.universe, models.portfolios)?;
        self.running = Some(work);
        Some(job)
    }

    /// Runs a job here and now, before the engine goes live.
    pub fn run_now(&mut self, work: Work, models: Models) {
        if let Some(job) = self.job(work, models.clock, models.universe, models.portfolios) {
            self.install(job.run(), models);
            // A job that is under way is older than this one.
            self.invalidate();
        }
    }

    /// Swaps in the result of the job that was under way.
    pub fn finish(&mut self, result: RefitResult, models: Models) {
        self.running = None;
        self.install(result, models);
    }

    fn job(
        &mut self,
        work: Work,
        clock: &Clock,
        universe: &Universe,
        portfolios: &mut Portfolios,
    ) -> Option<RefitJob> {
        if work == Work::Fit {
            (self.schedule.wanted, self.schedule.bars_since) = (false, 0);
        }
        let job = copy::job(
            &self.plan,
            work,
            self.generation,
            clock,
            universe,
            portfolios,
        );
        for portfolio in &mut portfolios.list {
            portfolio.learning.wants_tails = false;
        }
        job
    }

    fn install(&mut self, result: RefitResult, models: Models) {
        if result.generation != self.generation {
            return self.want_fit();
        }
        let outcomes = match result.estimates {
            Some(estimates) if estimates.work == Work::Tails => {
                return install::tails(estimates, models.universe, models.portfolios);
            }
            Some(estimates) => {
                install::fit(estimates, &self.plan, models.universe, models.portfolios)
            }
            None => {
                let broke = |model| Outcome {
                    model,
                    symbol: None,
                    verdict: Verdict::Failed("the refit broke down".into()),
                };
                self.plan.model_names().into_iter().map(broke).collect()
            }
        };
        self.count_outcomes(outcomes, models.warnings);
    }

    /// Counts each model's outcomes, and warns at its 1st, 10th, 100th... failure.
    fn count_outcomes(&mut self, outcomes: Vec<Outcome>, warnings: &mut Vec<String>) {
        self.schedule.failing.clear();
        for Outcome {
            model,
            symbol,
            verdict,
        } in outcomes
        {
            let count = self.count_of(&model);
            match verdict {
                Verdict::Accepted => count.accepted += 1,
                Verdict::Rejected => count.rejected += 1,
                Verdict::Failed(why) => {
                    count.failed += 1;
                    if 10u64.pow(count.failed.ilog10()) == count.failed {
                        let subject =
                            symbol.map_or(String::new(), |symbol| format!(" for {symbol}"));
                        warnings.push(format!(
                            "refit of {model}{subject} failed ({} so far), so its last parameters \
                             stay in use: {why}",
                            count.failed
                        ));
                    }
                    self.schedule.failing.insert(model);
                }
            }
        }
    }

    fn count_of(&mut self, model: &Arc<str>) -> &mut RefitView {
        let empty = || RefitView {
            model: Arc::clone(model),
            ..RefitView::default()
        };
        self.counts.entry(Arc::clone(model)).or_insert_with(empty)
    }
}
