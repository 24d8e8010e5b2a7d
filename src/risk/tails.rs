//! The loss tail of one series of standardised returns: VaR and expected shortfall in standard
//! deviations, by each method.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Method;
use crate::market::Span;
use crate::stats::{Law, fit_t_dof};

/// Degrees of freedom until they are fitted.
const PRIOR_DOF: f64 = 5.0;
/// The cascade's law, which is not fitted.
const CASCADE_DOF: f64 = 4.0;
const WIDENING_OVER_A_DAY: f64 = 0.1;
/// Below this a unit-variance t keeps its variance so far out that its 1% quantile shrinks.
const LEAST_DOF: f64 = 3.0;
/// An empirical quantile needs this many returns beyond it. Further out, the t extends it.
const FEWEST_BEYOND: f64 = 2.5;
const FEWEST_RETURNS: usize = 50;
/// A price that rarely moves has an empirical quantile of 0, which is no VaR.
const LEAST_SHARE_OF_NORMAL: f64 = 0.25;
/// One standardised return can be huge after a price has stood still.
const LARGEST: f64 = 50.0;

/// A VaR and its expected shortfall.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct RiskLevel {
    pub var: f64,
    pub es: f64,
}

impl RiskLevel {
    pub(super) fn of(law: Law, tail: f64) -> Self {
        let (quantile, shortfall) = law.tail(tail);
        Self {
            var: -quantile,
            es: -shortfall,
        }
    }

    pub(crate) fn at_most(self, ceiling: f64) -> Self {
        Self {
            var: self.var.min(ceiling),
            es: self.es.min(ceiling),
        }
    }

    pub(crate) fn at_least(self, floor: Option<Self>) -> Self {
        let floor = floor.unwrap_or(self);
        Self {
            var: self.var.max(floor.var),
            es: self.es.max(floor.es),
        }
    }

    pub(crate) fn times(self, factor: f64) -> Self {
        Self {
            var: self.var * factor,
            es: self.es * factor,
        }
    }
}

/// What every `Tails` of an engine shares.
#[derive(Debug, PartialEq)]
pub(crate) struct TailSpec {
    pub method: Method,
    pub confidences: Vec<f64>,
    window: usize,
    /// Whether every method will be asked for, and not only `method`.
    pub every_method: bool,
    normal: Vec<RiskLevel>,
    prior_t: Vec<RiskLevel>,
    cascade: Vec<RiskLevel>,
}

impl TailSpec {
    pub(crate) fn new(method: Method, confidences: &[f64], window: usize, every: bool) -> Self {
        Self {
            method,
            confidences: confidences.to_vec(),
            window,
            every_method: every,
            normal: levels(Law::Normal, confidences),
            prior_t: levels(Law::T { nu: PRIOR_DOF }, confidences),
            cascade: levels(Law::T { nu: CASCADE_DOF }, confidences),
        }
    }

    /// The cascade's level over a horizon, at the confidence with this index. From an hour to a day
    /// it widens by a tenth, as the volatility itself becomes uncertain.
    pub(crate) fn of_cascade(&self, index: usize, horizon: Span) -> RiskLevel {
        let mut widening = 1.0;
        if horizon > Span::HOUR {
            let hours = horizon.seconds() / Span::HOUR.seconds();
            widening += WIDENING_OVER_A_DAY * hours.log(24.0).min(1.0);
        }
        self.cascade[index].times(widening)
    }

    fn settings(&self) -> String {
        let (method, confidences) = (self.method.name(), &self.confidences);
        format!(
            "{method} {confidences:?} {} {}",
            self.window, self.every_method
        )
    }

    pub(crate) fn needs(&self, method: Method) -> bool {
        self.every_method || self.method == method
    }
}

fn levels(law: Law, confidences: &[f64]) -> Vec<RiskLevel> {
    let level = |confidence: &f64| RiskLevel::of(law, 1.0 - confidence);
    confidences.iter().map(level).collect()
}

/// Whose returns they are. Methods are compared only for a portfolio.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Owner {
    Symbol,
    Portfolio,
}

#[derive(Debug, Clone)]
pub(crate) struct Tails {
    spec: Arc<TailSpec>,
    /// The window's standardised returns in order of time and of size. Single precision halves
    /// the memory of a large book and is ample for a quantile.
    recent: VecDeque<f32>,
    sorted: Vec<f32>,
    /// Whether the returns come from a pass over the whole window.
    estimated: bool,
    t: Vec<RiskLevel>,
    pearson: Vec<RiskLevel>,
}

/// Estimated tails as a checkpoint keeps them.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct SavedTails {
    /// The settings that they were estimated under.
    settings: String,
    recent: VecDeque<f32>,
    t: Vec<RiskLevel>,
    pearson: Vec<RiskLevel>,
}

impl Tails {
    pub(crate) fn save(&self) -> Option<SavedTails> {
        self.estimated.then(|| SavedTails {
            settings: self.spec.settings(),
            recent: self.recent.clone(),
            t: self.t.clone(),
            pearson: self.pearson.clone(),
        })
    }

    /// Takes over saved tails, if they were estimated under the same settings.
    pub(crate) fn load(&mut self, saved: SavedTails) {
        let levels = self.spec.confidences.len();
        let whole = saved.recent.len() >= FEWEST_RETURNS
            && saved.t.len() == levels
            && saved.pearson.len() == levels;
        if whole && saved.settings == self.spec.settings() {
            self.sorted = sorted(&saved.recent);
            (self.recent, self.t, self.pearson) = (saved.recent, saved.t, saved.pearson);
            self.estimated = true;
        }
    }

    /// Before any returns: every method but `normal` gives a t quantile.
    pub(crate) fn cold(spec: &Arc<TailSpec>) -> Self {
        Self {
            spec: Arc::clone(spec),
            recent: VecDeque::new(),
            sorted: Vec::new(),
            estimated: false,
            t: spec.prior_t.clone(),
            pearson: spec.prior_t.clone(),
        }
    }

    /// From a window of standardised returns, oldest first.
    pub(crate) fn of(spec: &Arc<TailSpec>, returns: &[f64], owner: Owner) -> Self {
        let mut tails = Self::cold(spec);
        let window = &returns[returns.len().saturating_sub(spec.window)..];
        let z: Vec<f64> = window.iter().copied().filter_map(bounded).collect();
        if z.len() < FEWEST_RETURNS {
            return tails;
        }
        if spec.needs(Method::T) || spec.needs(Method::TPerAsset) {
            let nu = fit_t_dof(&z).max(LEAST_DOF);
            tails.t = levels(Law::T { nu }, &spec.confidences);
        }
        let compared = spec.every_method && owner == Owner::Portfolio;
        if spec.method == Method::Pearson || compared {
            tails.pearson = levels(Law::pearson(&z), &spec.confidences);
        }
        tails.recent = z.iter().map(|&z| z as f32).collect();
        tails.sorted = sorted(&tails.recent);
        tails.estimated = true;
        tails
    }

    pub(crate) fn spec(&self) -> &Arc<TailSpec> {
        &self.spec
    }

    pub(crate) fn is_estimated(&self) -> bool {
        self.estimated
    }

    pub(crate) fn push(&mut self, z: f64) {
        if !self.estimated {
            return;
        }
        let Some(z) = bounded(z) else { return };
        let place = |sorted: &[f32], z: f32| sorted.partition_point(|x| x.total_cmp(&z).is_lt());
        let (z, to) = (z as f32, place(&self.sorted, z as f32));
        if self.recent.len() >= self.spec.window
            && let Some(oldest) = self.recent.pop_front()
        {
            // Only what lies between the oldest and the newest has to move.
            let from = place(&self.sorted, oldest);
            self.sorted[from] = z;
            if from < to {
                self.sorted[from..to].rotate_left(1);
            } else {
                self.sorted[to..=from].rotate_right(1);
            }
        } else {
            self.sorted.insert(to, z);
        }
        self.recent.push_back(z);
    }

    /// The level at the confidence with this index, before any calibration.
    pub(crate) fn level(&self, method: Method, index: usize) -> RiskLevel {
        let level = match method {
            Method::Normal => self.spec.normal[index],
            Method::Pearson => self.pearson[index],
            Method::Fhs | Method::Calibrated if self.estimated => self.empirical(index),
            _ => self.t[index],
        };
        // `max` also replaces a NaN, which a law with extreme moments may give.
        let var = level
            .var
            .max(LEAST_SHARE_OF_NORMAL * self.spec.normal[index].var);
        RiskLevel {
            var,
            es: level.es.max(var),
        }
    }

    fn empirical(&self, index: usize) -> RiskLevel {
        let count = self.sorted.len() as f64;
        let tail = 1.0 - self.spec.confidences[index];
        let reach = tail.max(FEWEST_BEYOND / (count + 1.0));
        // The k-th smallest of n is undercut by the next return with probability k / (n + 1).
        let rank = reach * (count + 1.0);
        let whole = rank as usize;
        let at = |index: usize| f64::from(self.sorted[index.min(self.sorted.len() - 1)]);
        let var = -(at(whole - 1) + rank.fract() * (at(whole) - at(whole - 1)));
        let beyond: f64 = (0..whole).map(at).sum();
        let level = RiskLevel {
            var,
            es: (rank.fract() * var - beyond) / rank,
        };
        if reach > tail {
            let t = Law::T { nu: PRIOR_DOF };
            level.times(self.spec.prior_t[index].var / -t.quantile(reach))
        } else {
            level
        }
    }
}

/// In the order of `total_cmp`. Whole numbers sort twice as fast, and a float's bits are in that
/// order once those of a negative one are inverted, all but the sign.
fn sorted(values: &VecDeque<f32>) -> Vec<f32> {
    let invert = |bits: i32| if bits < 0 { bits ^ i32::MAX } else { bits };
    let mut keys = Vec::from_iter(values.iter().map(|z| invert(z.to_bits().cast_signed())));
    keys.sort_unstable();
    Vec::from_iter(
        keys.into_iter()
            .map(|key| f32::from_bits(invert(key).cast_unsigned())),
    )
}

fn bounded(z: f64) -> Option<f64> {
    z.is_finite().then(|| z.clamp(-LARGEST, LARGEST))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tails(window: usize, returns: &[f64]) -> Tails {
        let spec = TailSpec::new(Method::Fhs, &[0.99, 0.9999], window, true);
        Tails::of(&Arc::new(spec), returns, Owner::Portfolio)
    }

    fn normal_scores(count: usize) -> Vec<f64> {
        let score = |rank| Law::Normal.quantile(rank as f64 / (count + 1) as f64);
        (1..=count).map(score).collect()
    }

    #[test]
    fn every_method_finds_the_normal_tail_in_normal_returns() {
        let tails = tails(5000, &normal_scores(5000));
        for method in Method::ALL {
            let RiskLevel { var, es } = tails.level(method, 0);
            assert!((var - 2.3263).abs() < 0.02, "{method:?}: {var}");
            assert!((es - 2.6652).abs() < 0.04, "{method:?}: {es}");
        }
    }

    #[test]
    fn a_confidence_beyond_the_window_is_extrapolated() {
        let scores = normal_scores(250);
        let level = tails(250, &scores).level(Method::Fhs, 1);
        assert!(level.var > 3.7 && level.es > level.var, "{level:?}");
    }

    #[test]
    fn pushing_equals_starting_from_the_last_window() {
        let wave = |step: usize| (step as f64 * 0.7).sin() * (1.0 + (step % 7) as f64);
        let returns: Vec<f64> = (0..900).map(wave).collect();
        let mut rolled = tails(400, &returns[..100]);
        returns[100..].iter().for_each(|&z| rolled.push(z));
        assert_eq!(rolled.sorted, tails(400, &returns).sorted);
    }

    #[test]
    fn a_price_that_never_moved_still_has_a_positive_var() {
        let tails = tails(300, &[0.0; 300]);
        assert!(Method::ALL.iter().all(|&m| tails.level(m, 0).var > 0.5));
    }
}
