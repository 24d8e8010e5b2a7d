//! An instrument's volatility on the bar clock: the published model and its challengers.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::engine::averages::{EWMA_DECAY, RunningMean};
use crate::engine::plan::{FIRST_BARS, Plan};
use crate::engine::snapshot::{ModelView, parameters};
use crate::model::volatility::{Filter, Model};

/// Keeps a price that has never moved from dividing by zero.
pub const LEAST_VARIANCE: f64 = 1e-18;
/// Bars over which the models are scored.
const SCORE_MEMORY: usize = 2000;
/// A challenger takes over once it has led for this many bars, by this many standard errors.
const SHORTEST_TRIAL: usize = 250;
const CLEAR_LEAD: f64 = 2.0;
/// In an asymmetric model a return can lower the variance. The nowcast keeps this share of it.
const LEAST_SHARE_KEPT: f64 = 0.25;
/// A filter starts from the variance of the first returns, but from no less than this share of the
/// whole window's, in case the price stood still at first.
const LEAST_SHARE_AT_START: f64 = 0.01;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct BarVolatility {
    candidates: Vec<Candidate>,
    champion: usize,
    /// The mean square of the first returns, from which the filters start.
    seed: RunningMean,
    /// `Plan::fit_terms` when these were fitted.
    terms: String,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Candidate {
    name: Arc<str>,
    filter: Option<Filter>,
    fitted: bool,
    score: RunningMean,
    lead: Lead,
}

/// How much less a challenger has lost than the champion. It is stored as a bare pair.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(from = "[RunningMean; 2]", into = "[RunningMean; 2]")]
struct Lead {
    mean: RunningMean,
    square: RunningMean,
}

impl From<[RunningMean; 2]> for Lead {
    fn from([mean, square]: [RunningMean; 2]) -> Self {
        Self { mean, square }
    }
}

impl From<Lead> for [RunningMean; 2] {
    fn from(lead: Lead) -> Self {
        [lead.mean, lead.square]
    }
}

impl BarVolatility {
    pub fn new(plan: &Plan) -> Self {
        let candidates = plan.volatility.iter().map(|model| Candidate {
            name: Arc::clone(&model.name),
            filter: None,
            fitted: false,
            score: RunningMean::default(),
            lead: Default::default(),
        });
        Self {
            candidates: candidates.collect(),
            champion: 0,
            seed: RunningMean::default(),
            terms: plan.fit_terms(),
        }
    }

    /// Takes over the models that still run. A new one begins as an EWMA at the old variance.
    pub fn inherit(&mut self, old: Self, plan: &Plan) {
        self.seed = old.seed;
        let same_terms = old.terms == self.terms;
        for (index, candidate) in self.candidates.iter_mut().enumerate() {
            let twin = old.candidates.iter().position(|c| c.name == candidate.name);
            match twin {
                Some(twin) if same_terms => {
                    *candidate = old.candidates[twin].clone();
                    if plan.auto && twin == old.champion {
                        self.champion = index;
                    }
                }
                _ => candidate.filter = old.variance().map(ewma),
            }
        }
    }

    /// Whether one that has been read from a store can be used.
    pub fn is_sound(&self) -> bool {
        self.champion < self.candidates.len()
    }

    pub fn champion(&self) -> usize {
        self.champion
    }

    pub fn is_fitted(&self) -> bool {
        self.candidates[self.champion].fitted
    }

    /// Whether it has seen enough bars to give a variance.
    pub fn is_ready(&self) -> bool {
        self.filter().is_some()
    }

    /// The published model, once there are enough bars.
    pub fn filter(&self) -> Option<&Filter> {
        self.candidates[self.champion].filter.as_ref()
    }

    /// The variance of the present bar, as it was forecast at its start.
    pub fn variance(&self) -> Option<f64> {
        Some(self.filter()?.variance().max(LEAST_VARIANCE))
    }

    /// The variance with a return of `shock` so far and `fraction` of the bar gone. It equals the
    /// committed variance at both ends of the bar, and reacts in full to a move at once.
    pub fn nowcast(&self, shock: f64, fraction: f64) -> Option<f64> {
        let filter = self.filter()?;
        let (now, calm, moved) = (
            filter.variance(),
            filter.peek_tempered(0.0),
            filter.peek_tempered(shock),
        );
        // While late trades keep bars open, more than one bar can have gone.
        let carried = if fraction > 1.0 && calm < now {
            now * (calm / now).powf(fraction)
        } else {
            now + fraction.min(1.0) * (calm - now)
        };
        let least = LEAST_SHARE_KEPT * moved.min(carried);
        Some((carried + moved - calm).max(least).max(LEAST_VARIANCE))
    }

    /// Commits one bar's return. Gives the variance that was forecast for it.
    pub fn commit(&mut self, shock: f64) -> f64 {
        let Some(variance) = self.variance() else {
            self.seed.add(shock * shock, FIRST_BARS);
            let variance = self.seed.after(1).unwrap_or(0.0).max(LEAST_VARIANCE);
            if self.seed.count() == FIRST_BARS {
                for candidate in &mut self.candidates {
                    candidate.filter = Some(ewma(variance));
                }
            }
            return variance;
        };
        let qlike = |variance: f64| variance.ln() + shock * shock / variance;
        let published = qlike(variance);
        // Scores are comparable only over the same bars.
        let scored = self.candidates.iter().any(|candidate| candidate.fitted);
        for candidate in &mut self.candidates {
            let Some(filter) = &mut candidate.filter else {
                continue;
            };
            if scored {
                let loss = qlike(filter.variance().max(LEAST_VARIANCE));
                candidate.score.add(loss, SCORE_MEMORY);
                candidate.lead.mean.add(published - loss, SCORE_MEMORY);
                candidate
                    .lead
                    .square
                    .add((published - loss).powi(2), SCORE_MEMORY);
            }
            filter.update_tempered(shock);
        }
        variance
    }

    /// Publishes the challenger with the largest clear lead, and starts all trials anew. Returns
    /// whether there was one.
    pub fn promote(&mut self) -> bool {
        let clear_lead = |(index, candidate): (usize, &Candidate)| {
            let Lead { mean, square } = candidate.lead;
            let lead = mean.after(SHORTEST_TRIAL)?;
            let error = (square.after(1)? / mean.count() as f64).sqrt();
            (candidate.fitted && lead > CLEAR_LEAD * error).then_some((index, lead))
        };
        let leaders = self.candidates.iter().enumerate().filter_map(clear_lead);
        let Some((best, _)) = leaders.max_by(|(_, a), (_, b)| a.total_cmp(b)) else {
            return false;
        };
        self.champion = best;
        for candidate in &mut self.candidates {
            candidate.lead = Default::default();
        }
        true
    }

    /// Each candidate's fitted model, in the plan's order.
    pub fn models(&self) -> Vec<Option<Model>> {
        let model = |candidate: &Candidate| {
            let filter = candidate.filter.as_ref()?;
            candidate.fitted.then(|| filter.model().clone())
        };
        self.candidates.iter().map(model).collect()
    }

    /// Swaps in a candidate's filter from a refit.
    pub fn install(&mut self, index: usize, filter: Filter, fitted: bool) {
        let candidate = &mut self.candidates[index];
        (candidate.filter, candidate.fitted) = (Some(filter), fitted);
    }

    /// Runs the present models again over a window whose past has changed.
    pub fn refilter(&mut self, returns: &[f64]) {
        if returns.len() >= FIRST_BARS {
            for (index, model) in self.models().into_iter().enumerate() {
                let filter = run(model.as_ref(), returns, |_| ());
                self.install(index, filter, model.is_some());
            }
        } else if self.filter().is_none() {
            self.seed = RunningMean::default();
            returns
                .iter()
                .for_each(|shock| self.seed.add(shock * shock, FIRST_BARS));
        }
    }

    /// The published model first.
    pub fn views(&self) -> Vec<ModelView> {
        let others = (0..self.candidates.len()).filter(|&index| index != self.champion);
        let view = |index: usize| {
            let candidate = &self.candidates[index];
            if index != self.champion && !candidate.fitted {
                return None;
            }
            let filter = candidate.filter.as_ref()?;
            let name = if candidate.fitted {
                Arc::clone(&candidate.name)
            } else {
                "ewma".into()
            };
            Some(ModelView {
                name,
                fitted: candidate.fitted,
                parameters: parameters(filter.model().parameters()),
                score: candidate.score.after(FIRST_BARS),
            })
        };
        let order = std::iter::once(self.champion).chain(others);
        let mut views: Vec<ModelView> = order.filter_map(view).collect();
        // A stand-in for the champion would otherwise share its name with a challenger.
        if let Some(name) = views.first().map(|view| Arc::clone(&view.name)) {
            let challengers = views.split_off(1);
            views.extend(challengers.into_iter().filter(|view| view.name != name));
        }
        views
    }
}

pub fn ewma(variance: f64) -> Filter {
    Model::ewma(EWMA_DECAY).start(variance.max(LEAST_VARIANCE))
}

/// Filters `returns` with `model`, or the stand-in EWMA. `each` gets the variance that stood for
/// each return. The start is the level of the first returns, which may be far from the window's.
pub fn run(model: Option<&Model>, returns: &[f64], mut each: impl FnMut(f64)) -> Filter {
    let first = &returns[..returns.len().min(FIRST_BARS)];
    let squares = |part: &[f64]| part.iter().map(|r| r * r).sum::<f64>() / part.len().max(1) as f64;
    let start = squares(first)
        .max(LEAST_SHARE_AT_START * squares(returns))
        .max(LEAST_VARIANCE);
    let mut filter = model.map_or_else(|| ewma(start), |model| model.start(start));
    for &shock in returns {
        each(filter.variance().max(LEAST_VARIANCE));
        filter.update_tempered(shock);
    }
    filter
}
