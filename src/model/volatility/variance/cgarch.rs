//! hₜ = qₜ + α·(ε²ₜ₋₁ − qₜ₋₁) + β·(hₜ₋₁ − qₜ₋₁)
//! qₜ = ω + ρ·qₜ₋₁ + φ·(ε²ₜ₋₁ − hₜ₋₁)
//!
//! Engle and Lee's component GARCH: a quick swing about a slow level q. α + β < ρ < 1 and φ < β.

use super::Kind;
use super::equation::{
    Dynamics, Equation, NOT_NEGATIVE, OMEGA, Presample, Shape, State, idle_without_news, require,
};
use super::floors::Floors;
use crate::model::lags::Carry;
use crate::model::notation::Call;
use crate::stats::law::Density;
use crate::stats::optimise::{MARGIN, Region};
use crate::stats::real::Real;
use crate::stats::{Law, SpecError};

#[derive(Debug, Clone)]
pub struct Cgarch<T> {
    omega: T,
    alpha: T,
    beta: T,
    rho: T,
    phi: T,
}

impl<T: Real> Equation<T> for Cgarch<T> {
    const CONTAINS: Option<Kind> = Some(Kind::Garch);

    fn parse(call: &mut Call) -> Result<Shape, SpecError> {
        match call.lags([1, 1]) {
            Ok([1, 1]) => Ok(Shape::new([1, 1])),
            _ => Err(call.error("cgarch has one lag of each kind")),
        }
    }

    fn names(_: Shape) -> Vec<String> {
        ["omega", "alpha1", "beta1", "rho", "phi"]
            .map(str::to_owned)
            .to_vec()
    }

    fn new(_: Shape, values: &[T], _: &Density<T>) -> Self {
        let [omega, alpha, beta, rho, phi] = std::array::from_fn(|index| values[index]);
        Self {
            omega,
            alpha,
            beta,
            rho,
            phi,
        }
    }

    fn start(&self, presample: &Presample<T>) -> State<T> {
        presample.state(self.omega + self.rho * presample.variance, Carry::new([]))
    }

    #[inline(always)]
    fn step(&self, state: &mut State<T>, shock: T) {
        let (square, slow) = (shock.square(), state.level);
        state.level = self.omega + self.rho * slow + self.phi * (square - state.variance);
        state.variance =
            state.level + self.alpha * (square - slow) + self.beta * (state.variance - slow);
    }

    /// ω is in the slow level, and reaches the variance through it.
    fn shift(&self, state: &mut State<T>, amount: T) {
        state.level += amount;
        state.variance += amount;
        state.keep_positive();
    }

    fn check(&self) -> Result<(), &'static str> {
        let [omega, alpha, beta, rho, phi] =
            [self.omega, self.alpha, self.beta, self.rho, self.phi].map(T::value);
        require(
            omega > 0.0 && alpha >= 0.0 && alpha + beta <= rho && (0.0..=beta).contains(&phi),
            "omega > 0, alpha1 ≥ 0, alpha1 + beta1 ≤ rho and 0 ≤ phi ≤ beta1",
        )
    }

    /// In expectation q follows ρ and h − q follows α + β, which makes h a recursion of two lags.
    fn dynamics(&self, _: &Law) -> Dynamics<T> {
        let quick = self.alpha + self.beta;
        let lags = [
            (T::constant(0.0), self.rho + quick),
            (-self.omega * quick, -self.rho * quick),
        ];
        Dynamics {
            persistence: self.rho,
            ..Dynamics::new(self.omega, lags)
        }
    }

    fn idle(shape: Shape, values: &[f64]) -> Vec<String> {
        idle_without_news(
            Self::names(shape),
            values,
            &["alpha", "phi"],
            &["beta", "rho"],
        )
    }

    fn pending(&self, state: &State<T>) -> Carry<T> {
        Carry::new([(self.rho - self.alpha - self.beta) * state.level - self.rho * state.variance])
    }

    fn region(_: Shape, floors: Option<Floors>) -> Region {
        let [alpha, beta, rho, phi] = [1, 2, 3, 4];
        let region = Region::new([
            OMEGA,
            NOT_NEGATIVE,
            NOT_NEGATIVE,
            (0.0, 1.0 - MARGIN),
            NOT_NEGATIVE,
        ])
        .at_most([(alpha, 1.0), (beta, 1.0), (rho, -1.0)], -MARGIN)
        .at_most([(phi, 1.0), (beta, -1.0)], -MARGIN);
        match floors {
            // The floor is on the quick component, or most of a shock could still be gone at once.
            Some(floors) => region
                .at_least([(alpha, 1.0), (phi, 1.0)], floors.news)
                .at_least([(alpha, 1.0), (beta, 1.0)], floors.persistence),
            None => region,
        }
    }

    fn guess(_: Shape, news: f64, persistence: f64) -> Vec<f64> {
        let rho = 1.0 - 0.1 * (1.0 - persistence);
        vec![
            1.0 - rho,
            0.7 * news,
            0.95 * persistence - 0.7 * news,
            rho,
            0.3 * news,
        ]
    }

    /// With α = 0 the variance is the slow level, which is a GARCH.
    fn embed(_: Shape, garch: &[f64]) -> Vec<f64> {
        let (news, persistence) = (garch[1], garch[1] + garch[2]);
        vec![garch[0], 0.0, 0.5 * (news + persistence), persistence, news]
    }
}
