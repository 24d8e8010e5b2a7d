//! Periodic re-estimation. The engine copies its windows into a job, any thread runs it, and the
//! result is filtered forward over what arrived meanwhile and swapped in.

mod install;
mod job;
mod panel;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use job::{RefitJob, RefitResult};

use super::plan::Plan;
use super::{Engine, RefitView};

const LARGE_BOOK: usize = 50;

/// What became of one model's re-estimation.
#[derive(Debug, Clone, PartialEq)]
enum Outcome {
    Accepted,
    Rejected,
    Failed(String),
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Wanted {
    #[default]
    Nothing,
    /// The same parameters, run over the window again.
    Refilter,
    Refit,
}

/// When the next job is due, and how the past ones went.
#[derive(Debug, Default)]
pub(super) struct Schedule {
    wanted: Wanted,
    bars_since: usize,
    running: bool,
    /// Changes with the list of instruments or models, which a job under way would then not match.
    generation: u64,
    counts: BTreeMap<Arc<str>, RefitView>,
    /// For each model, how many of its fits in the last job gave no estimate.
    failures: BTreeMap<Arc<str>, usize>,
}

impl Schedule {
    pub(super) fn new(plan: &Plan) -> Self {
        let mut schedule = Self::default();
        for model in plan.model_names() {
            schedule.count_of(&model);
        }
        schedule
    }

    /// Goes on from the engine that ran until now, whose job under way no longer fits.
    pub(super) fn inherit(&mut self, old: Self) {
        (self.running, self.generation) = (old.running, old.generation + 1);
        self.counts.extend(old.counts);
        self.want_refit();
    }

    pub(super) fn count_bar(&mut self) {
        self.bars_since += 1;
    }

    pub(super) fn want_refit(&mut self) {
        self.wanted = Wanted::Refit;
    }

    pub(super) fn want_refilter(&mut self) {
        self.wanted = self.wanted.max(Wanted::Refilter);
    }

    pub(super) fn is_due(&self, plan: &Plan) -> bool {
        self.wanted == Wanted::Refit || self.bars_since >= plan.settings.models.refit_every
    }

    pub(super) fn invalidate(&mut self) {
        self.generation += 1;
    }

    pub(super) fn failures(&self, model: &str) -> usize {
        self.failures.get(model).copied().unwrap_or(0)
    }

    pub(super) fn views(&self) -> Vec<RefitView> {
        self.counts.values().cloned().collect()
    }

    fn count_of(&mut self, model: &Arc<str>) -> &mut RefitView {
        self.counts
            .entry(Arc::clone(model))
            .or_insert_with(|| RefitView {
                model: Arc::clone(model),
                ..RefitView::default()
            })
    }
}

impl Engine {
    /// Issues a job if one is due and none is under way.
    pub(super) fn start_refit_if_due(&mut self) {
        let every = self.plan.settings.models.refit_every;
        if self.warming {
            // A few fits on the way give the calibration something to learn from.
            let seldom = self.schedule.bars_since >= every.max(self.plan.window() / 4);
            let due = seldom || self.schedule.wanted == Wanted::Refit;
            if due && !self.warms_large_book() {
                self.refit_inline(true);
            }
            return;
        }
        if self.schedule.is_due(&self.plan) {
            self.schedule.want_refit();
        }
        if self.schedule.wanted != Wanted::Nothing && !self.schedule.running {
            let job = self.job(self.schedule.wanted == Wanted::Refit);
            self.schedule.running = job.is_some();
            self.output.refits.extend(job);
        }
    }

    /// A large book is fitted only at the end of a warm-up, in one pass over the window. Matrix
    /// work on the way there would take minutes, and that pass would replace it.
    pub(super) fn warms_large_book(&self) -> bool {
        self.warming && self.instruments.len() > LARGE_BOOK
    }

    /// Whether the settings ask for a model that has no parameters yet, but enough bars for them.
    pub(super) fn has_new_models(&self) -> bool {
        let mut ripe =
            (self.instruments.iter()).filter(|i| i.history.bars().len() > self.plan.first_fit());
        let other_covariance = self.covariance.name() != &*self.plan.covariance_name();
        (other_covariance && ripe.clone().count() > 1)
            || ripe.any(|i| !i.bar_volatility.is_fitted())
    }

    /// Runs a job here and now, before the engine goes live.
    pub(super) fn refit_inline(&mut self, fit: bool) {
        if let Some(job) = self.job(fit) {
            // A job under way is older than this one.
            self.install(job.run());
            self.schedule.invalidate();
        }
    }

    /// Swaps in the result of a job from [`Output::refits`](super::Output::refits).
    pub fn finish_refit(&mut self, result: RefitResult) {
        self.schedule.running = false;
        self.install(result);
        self.rules.touch();
        if self.schedule.wanted == Wanted::Refit {
            self.start_refit_if_due();
        }
    }
}
