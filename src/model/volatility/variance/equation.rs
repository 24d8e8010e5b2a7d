//! What a variance equation must say about itself, and the pieces that they share.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Kind;
use super::family::Family;
use super::floors::Floors;
use crate::model::lags::Carry;
use crate::model::notation::{Call, numbered};
use crate::model::volatility::mean::MeanEquation;
use crate::stats::law::Density;
use crate::stats::optimise::Region;
use crate::stats::real::Real;
use crate::stats::{Law, SpecError, sample};

/// The least ω for returns of variance 1. One wild return can make the sample variance many million
/// times the usual one, so it is far down.
pub const LEAST_OMEGA: f64 = 1e-12;
pub(super) const OMEGA: (f64, f64) = (LEAST_OMEGA, f64::INFINITY);
pub(super) const NOT_NEGATIVE: (f64, f64) = (0.0, f64::INFINITY);
pub(super) const FREE: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

/// A variance equation with its parameters.
///
/// *Values* are the parameters as users see them, in the order of `names`. *Coordinates* are what a
/// search moves: the values for returns of variance 1, unless the equation says otherwise.
pub(super) trait Equation<T: Real>: Sized {
    /// Whether the sample variance can stand in for ω.
    const CAN_TARGET: bool = true;
    /// The smaller equation that this one contains, which a fit must never fall short of.
    const CONTAINS: Option<Kind> = None;
    /// The values of [`Shape::softness`] that a search goes through.
    const SOFTENINGS: &[f64] = &[0.0];
    /// Whether |ε| puts a kink in the likelihood wherever the mean crosses a return.
    const HAS_KINK: bool = false;
    /// The least share of its variance that a live filter keeps from one step to the next.
    const LEAST_KEPT: f64 = 0.0;
    /// The parameters that the shortest sample must allow for, if more than ω and one for each lag.
    const LEAST_COUNTED: usize = 0;
    /// Whether the effect of a given z on the level depends on that level. The variance may then run
    /// away although the persistence is below 1, and the quick sum of its forecasts is rough.
    const IS_DAMPED: bool = false;
    /// Why the equation cannot take regressors, if it cannot. One that can has ω as its first value.
    const NO_REGRESSORS: Option<&str> = None;

    fn names(shape: Shape) -> Vec<String>;

    fn new(shape: Shape, values: &[T], law: &Density<T>) -> Self;

    /// The state before the first observation.
    fn start(&self, presample: &Presample<T>) -> State<T>;

    /// Takes in one shock. Fitting, filtering, simulating and forecasting all go through here.
    fn step(&self, state: &mut State<T>, shock: T);

    /// The same equation in the form that the fast likelihood takes, if it has that form.
    fn family(&self) -> Option<Family<T>> {
        None
    }

    /// [`Self::start`], held within the limits that all equations share.
    fn first_state(&self, presample: &Presample<T>) -> State<T> {
        let mut state = self.start(presample);
        state.keep_positive();
        state
    }

    /// [`Self::step`], likewise.
    #[inline(always)]
    fn advance(&self, state: &mut State<T>, shock: T) {
        self.step(state, shock);
        state.keep_positive();
    }

    /// Changes `state` to what it would be, had ω been larger by `amount` in the last step.
    fn shift(&self, state: &mut State<T>, amount: T) {
        state.variance += amount;
        state.keep_positive();
    }

    /// Whether the values keep the variance positive; if not, what they must satisfy.
    fn check(&self) -> Result<(), &'static str>;

    /// The recursion in expectation.
    fn dynamics(&self, law: &Law) -> Dynamics<T>;

    /// Whether `dynamics` holds at every variance, and not only near the usual one.
    fn has_exact_dynamics(&self) -> bool {
        true
    }

    /// The variance at which to measure the effect of a shock, given that of the pre-sample.
    fn usual_variance(&self, presample: f64) -> f64 {
        presample
    }

    /// The coordinates that a search may visit.
    fn region(shape: Shape, floors: Option<Floors>) -> Region;

    /// Coordinates that behave like a GARCH(1,1) of variance 1 with this α and α + β.
    fn guess(shape: Shape, news: f64, persistence: f64) -> Vec<f64>;

    fn parse(call: &mut Call) -> Result<Shape, SpecError> {
        call.lags([1, 0]).map(Shape::new)
    }

    /// What `parse` would read back as `shape`.
    fn arguments(shape: Shape) -> Vec<String> {
        shape.orders()
    }

    fn values(_shape: Shape, coordinates: &[T]) -> Vec<T> {
        coordinates.to_vec()
    }

    fn coordinates(_shape: Shape, values: &[f64]) -> Vec<f64> {
        values.to_vec()
    }

    /// Converts values to those for returns multiplied by `scale`.
    fn rescale(_shape: Shape, values: &mut [T], scale: f64) {
        values[0] = values[0] * (scale * scale);
    }

    /// The values that reproduce the equation `CONTAINS` with the values `smaller`.
    fn embed(_shape: Shape, smaller: &[f64]) -> Vec<f64> {
        smaller.to_vec()
    }

    /// The parameters that have no effect at these values. If no shock moves the variance, nothing
    /// shows how fast a shock would fade.
    fn idle(shape: Shape, values: &[f64]) -> Vec<String> {
        idle_without_news(Self::names(shape), values, &["alpha", "gamma"], &["beta"])
    }

    fn transform(&self) -> Transform {
        Transform::Variance
    }

    /// What the past adds to the forecasts of `dynamics` after the first.
    fn pending(&self, state: &State<T>) -> Carry<T> {
        state.carry.clone()
    }
}

/// What is fixed about an equation before a fit.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    pub shock_lags: usize,
    pub variance_lags: usize,
    /// The decay of `ewma`, or the threshold of `split-arch`.
    pub setting: f64,
    /// The width over which a search smooths a discontinuity.
    #[serde(skip)]
    pub softness: f64,
}

impl Shape {
    pub fn new([shock_lags, variance_lags]: [usize; 2]) -> Self {
        Self {
            shock_lags,
            variance_lags,
            setting: 0.0,
            softness: 0.0,
        }
    }

    pub fn lags(self) -> Range<usize> {
        0..self.shock_lags.max(self.variance_lags)
    }

    /// The numbers of lags as they are written; nothing for one of each.
    pub(super) fn orders(self) -> Vec<String> {
        match [self.shock_lags, self.variance_lags] {
            [1, 1] => Vec::new(),
            lags => lags.map(|count| count.to_string()).to_vec(),
        }
    }

    /// `omega`, each of `shock` at every lag of the shock, and likewise for `variance`.
    pub(super) fn names(self, shock: &[&str], variance: &[&str]) -> Vec<String> {
        let shock = shock
            .iter()
            .flat_map(|stem| numbered(stem, self.shock_lags));
        let variance = variance
            .iter()
            .flat_map(|stem| numbered(stem, self.variance_lags));
        std::iter::once("omega".to_owned())
            .chain(shock)
            .chain(variance)
            .collect()
    }

    /// Where the coefficients lie among ω, α…, γ…, β…, for an equation with a γ for each α.
    pub(super) fn alpha_gamma_beta(self) -> [Range<usize>; 3] {
        let (gamma, beta) = (1 + self.shock_lags, 1 + 2 * self.shock_lags);
        [1..gamma, gamma..beta, beta..beta + self.variance_lags]
    }
}

/// Each of `indices` with the same weight, for a constraint.
pub(super) fn weighted(
    indices: Range<usize>,
    weight: f64,
) -> impl Iterator<Item = (usize, f64)> + Clone {
    indices.map(move |index| (index, weight))
}

/// The names that start with one of `decay`, if all that start with one of `news` are zero.
pub(super) fn idle_without_news(
    mut names: Vec<String>,
    values: &[f64],
    news: &[&str],
    decay: &[&str],
) -> Vec<String> {
    const NEGLIGIBLE_WEIGHT: f64 = 1e-9;
    let is_among = |stems: &[&str], name: &str| stems.iter().any(|stem| name.starts_with(stem));
    let mut parameters = names.iter().zip(values);
    let deaf =
        parameters.all(|(name, value)| !is_among(news, name) || value.abs() < NEGLIGIBLE_WEIGHT);
    names.retain(|name| deaf && is_among(decay, name));
    names
}

pub(super) fn require(holds: bool, requirement: &'static str) -> Result<(), &'static str> {
    if holds { Ok(()) } else { Err(requirement) }
}

/// The shocks whose averages stand in for everything before the sample.
pub struct Presample<'a, T> {
    mean: &'a MeanEquation<T>,
    returns: &'a [f64],
    /// The mean of the returns.
    pub usual: f64,
    /// The mean of ε².
    pub variance: T,
}

impl<'a, T: Real> Presample<'a, T> {
    pub fn new(mean: &'a MeanEquation<T>, returns: &'a [f64]) -> Self {
        let usual = sample::mean(returns);
        let variance = mean.average(returns, usual, T::square);
        let variance = variance.at_least(T::constant(LEAST_VARIANCE));
        Self {
            mean,
            returns,
            usual,
            variance,
        }
    }

    pub(super) fn average(&self, f: impl Fn(T) -> T) -> T {
        self.mean.average(self.returns, self.usual, f)
    }

    /// The first state, with `level` equal to the variance.
    pub(super) fn state(&self, variance: T, carry: Carry<T>) -> State<T> {
        State {
            variance,
            level: variance,
            carry,
            anchor: self.variance,
        }
    }
}

/// Limits that keep every later product and quotient finite.
const LEAST_VARIANCE: f64 = 1e-100;
const MOST_VARIANCE: f64 = 1e120;

/// The variance stays above this share of the sample's.
pub(super) const LEAST_SHARE: f64 = 1e-14;

/// What a recursion remembers.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct State<T> {
    /// The variance of the next shock.
    pub variance: T,
    /// Its [`Transform`], where that is not the variance itself; for `cgarch`, the slow component.
    pub level: T,
    pub carry: Carry<T>,
    /// The pre-sample variance, which sets the scale for the limits.
    pub anchor: T,
}

impl<T: Real> State<T> {
    /// A long run of zeros would otherwise take an EWMA to 0, and the next z to infinity.
    #[inline(always)]
    pub(super) fn keep_positive(&mut self) {
        if !(self.anchor.value() * LEAST_SHARE..=MOST_VARIANCE).contains(&self.variance.value()) {
            let floor = self.anchor * LEAST_SHARE;
            self.variance = self
                .variance
                .at_least(floor)
                .at_most(T::constant(MOST_VARIANCE));
        }
    }
}

/// The function of the variance in which an equation is linear.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Transform {
    Variance,
    /// σ to this power.
    Power(f64),
    Log,
}

impl Transform {
    pub fn variance(self, level: f64) -> f64 {
        match self {
            Self::Variance => level,
            Self::Power(delta) => level.powf(2.0 / delta),
            Self::Log => level.exp(),
        }
    }

    pub fn level(self, state: &State<f64>) -> f64 {
        if self == Self::Variance {
            state.variance
        } else {
            state.level
        }
    }

    /// Puts another variance in `state`.
    pub fn set(self, state: &mut State<f64>, variance: f64) {
        state.variance = variance;
        state.keep_positive();
        match self {
            Self::Variance => {}
            Self::Power(delta) => state.level = state.variance.powf(0.5 * delta),
            Self::Log => state.level = state.variance.ln(),
        }
    }
}

/// E xₜ = ω + Σⱼ (constantⱼ + weightⱼ·E xₜ₋ⱼ), for x the equation's [`Transform`].
#[derive(Debug, Clone)]
pub struct Dynamics<T> {
    pub omega: T,
    /// The constant and the weight of each lag.
    pub lags: Vec<(T, T)>,
    pub persistence: T,
}

impl<T: Real> Dynamics<T> {
    pub(super) fn new(omega: T, lags: impl IntoIterator<Item = (T, T)>) -> Self {
        let lags: Vec<_> = lags.into_iter().collect();
        let persistence = T::total(lags.iter().map(|&(_, weight)| weight));
        Self {
            omega,
            lags,
            persistence,
        }
    }

    pub(super) fn of_weights(omega: T, weights: impl IntoIterator<Item = T>) -> Self {
        Self::new(
            omega,
            weights.into_iter().map(|weight| (T::constant(0.0), weight)),
        )
    }

    /// The expected x a step after `level`.
    pub fn next(&self, level: T, pending: &mut Carry<T>) -> T {
        self.omega + pending.advance(&self.lags, |&(constant, weight)| constant + weight * level)
    }

    /// The level at which x settles, if the persistence is below 1.
    pub fn long_run(&self) -> T {
        let constants = T::total(self.lags.iter().map(|&(constant, _)| constant));
        let weights = T::total(self.lags.iter().map(|&(_, weight)| weight));
        (self.omega + constants) / (-weights + 1.0)
    }
}
