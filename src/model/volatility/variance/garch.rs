//! hₜ = ω + Σ αᵢ·ε²ₜ₋ᵢ + Σ βⱼ·hₜ₋ⱼ
//!
//! Bollerslev's GARCH; without β it is Engle's ARCH. ω > 0, α ≥ 0, β ≥ 0 and Σα + Σβ < 1.

use super::equation::{
    Dynamics, Equation, NOT_NEGATIVE, OMEGA, Presample, Shape, State, require, weighted,
};
use super::family::Family;
use super::floors::Floors;
use crate::model::lags::{Carry, or_zero};
use crate::stats::Law;
use crate::stats::law::Density;
use crate::stats::optimise::{MARGIN, Region};
use crate::stats::real::Real;

#[derive(Debug, Clone)]
pub struct Garch<T> {
    pub(super) omega: T,
    /// α and β at each lag.
    pub(super) lags: Vec<(T, T)>,
}

impl<T: Real> Equation<T> for Garch<T> {
    fn names(shape: Shape) -> Vec<String> {
        shape.names(&["alpha"], &["beta"])
    }

    fn new(shape: Shape, values: &[T], _: &Density<T>) -> Self {
        let (alpha, beta) = values[1..].split_at(shape.shock_lags);
        let lag = |lag| (or_zero(alpha, lag), or_zero(beta, lag));
        Self {
            omega: values[0],
            lags: shape.lags().map(lag).collect(),
        }
    }

    fn start(&self, presample: &Presample<T>) -> State<T> {
        let term = |&(alpha, beta): &(T, T)| (alpha + beta) * presample.variance;
        let (carry, due) = Carry::steady(&self.lags, term);
        presample.state(self.omega + due, carry)
    }

    #[inline(always)]
    fn step(&self, state: &mut State<T>, shock: T) {
        let (square, variance) = (shock.square(), state.variance);
        let term = |&(alpha, beta): &(T, T)| alpha * square + beta * variance;
        state.variance = self.omega + state.carry.advance(&self.lags, term);
    }

    fn family(&self) -> Option<Family<T>> {
        let lags = self.lags.iter().map(|&(alpha, beta)| [alpha, alpha, beta]);
        Some(Family::new(self.omega, lags))
    }

    fn check(&self) -> Result<(), &'static str> {
        let signs = self
            .lags
            .iter()
            .all(|(a, b)| a.value() >= 0.0 && b.value() >= 0.0);
        require(
            self.omega.value() > 0.0 && signs,
            "omega > 0, alpha ≥ 0 and beta ≥ 0",
        )
    }

    fn dynamics(&self, _: &Law) -> Dynamics<T> {
        Dynamics::of_weights(
            self.omega,
            self.lags.iter().map(|&(alpha, beta)| alpha + beta),
        )
    }

    fn region(shape: Shape, floors: Option<Floors>) -> Region {
        let count = shape.shock_lags + shape.variance_lags;
        let all = weighted(1..1 + count, 1.0);
        let region = Region::new([vec![OMEGA], vec![NOT_NEGATIVE; count]].concat())
            .at_most(all.clone(), 1.0 - MARGIN);
        match floors {
            Some(floors) => region
                .at_least([(1, 1.0)], floors.news)
                .at_least(all, floors.persistence_of(shape)),
            None => region,
        }
    }

    fn guess(shape: Shape, news: f64, persistence: f64) -> Vec<f64> {
        let (shocks, variances) = (shape.shock_lags, shape.variance_lags);
        let news = if variances == 0 {
            0.7 * persistence
        } else {
            news
        };
        let alpha = vec![news / shocks as f64; shocks];
        let beta = vec![(persistence - news) / variances.max(1) as f64; variances];
        let omega = 1.0 - alpha.iter().chain(&beta).sum::<f64>();
        [vec![omega], alpha, beta].concat()
    }
}
