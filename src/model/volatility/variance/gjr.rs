//! hₜ = ω + Σ (αᵢ + γᵢ·1[εₜ₋ᵢ < 0])·ε²ₜ₋ᵢ + Σ βⱼ·hₜ₋ⱼ
//!
//! Glosten, Jagannathan and Runkle's model, in which a fall may weigh more than a rise. A search
//! moves α and α + γ, the weights of a rise and of a fall, so that each has a plain bound.

use super::Kind;
use super::equation::{
    Dynamics, Equation, NOT_NEGATIVE, OMEGA, Presample, Shape, State, require, weighted,
};
use super::family::Family;
use super::floors::Floors;
use super::garch::Garch;
use crate::model::lags::{Carry, or_zero};
use crate::stats::Law;
use crate::stats::law::Density;
use crate::stats::optimise::{MARGIN, Region};
use crate::stats::real::Real;

#[derive(Debug, Clone)]
pub struct Gjr<T> {
    omega: T,
    lags: Vec<Lag<T>>,
}

#[derive(Debug, Clone)]
struct Lag<T> {
    rise: T,
    fall: T,
    beta: T,
}

impl<T: Real> Lag<T> {
    /// The lag's term in expectation, if falls make up this much of E ε² = `variance`.
    fn expected(&self, falls: T, variance: T) -> T {
        (self.rise + self.beta) * variance + (self.fall - self.rise) * falls
    }
}

impl<T: Real> Equation<T> for Gjr<T> {
    const CONTAINS: Option<Kind> = Some(Kind::Garch);

    fn names(shape: Shape) -> Vec<String> {
        shape.names(&["alpha", "gamma"], &["beta"])
    }

    fn new(shape: Shape, values: &[T], _: &Density<T>) -> Self {
        let [alpha, gamma, beta] = shape.alpha_gamma_beta().map(|range| &values[range]);
        let lag = |lag| Lag {
            rise: or_zero(alpha, lag),
            fall: or_zero(alpha, lag) + or_zero(gamma, lag),
            beta: or_zero(beta, lag),
        };
        Self {
            omega: values[0],
            lags: shape.lags().map(lag).collect(),
        }
    }

    fn start(&self, presample: &Presample<T>) -> State<T> {
        let falls = presample.average(|shock| shock.at_most(T::constant(0.0)).square());
        let (carry, due) = Carry::steady(&self.lags, |lag| lag.expected(falls, presample.variance));
        presample.state(self.omega + due, carry)
    }

    #[inline(always)]
    fn step(&self, state: &mut State<T>, shock: T) {
        let (square, variance) = (shock.square(), state.variance);
        let term = |lag: &Lag<T>| {
            let weight = if shock.value() < 0.0 {
                &lag.fall
            } else {
                &lag.rise
            };
            *weight * square + lag.beta * variance
        };
        state.variance = self.omega + state.carry.advance(&self.lags, term);
    }

    fn family(&self) -> Option<Family<T>> {
        let lags = self.lags.iter().map(|lag| [lag.rise, lag.fall, lag.beta]);
        Some(Family::new(self.omega, lags))
    }

    fn check(&self) -> Result<(), &'static str> {
        let mut weights = self
            .lags
            .iter()
            .flat_map(|lag| [lag.rise, lag.fall, lag.beta]);
        require(
            self.omega.value() > 0.0 && weights.all(|weight| weight.value() >= 0.0),
            "omega > 0, alpha ≥ 0, alpha + gamma ≥ 0 and beta ≥ 0",
        )
    }

    fn dynamics(&self, law: &Law) -> Dynamics<T> {
        let (falls, one) = (T::constant(law.variance_below_zero()), T::constant(1.0));
        Dynamics::of_weights(
            self.omega,
            self.lags.iter().map(|lag| lag.expected(falls, one)),
        )
    }

    fn region(shape: Shape, floors: Option<Floors>) -> Region {
        let [_, fall, beta] = shape.alpha_gamma_beta();
        let persistence = weighted(1..fall.end, 0.5).chain(weighted(beta.clone(), 1.0));
        let region = Region::new([vec![OMEGA], vec![NOT_NEGATIVE; beta.end - 1]].concat())
            .at_most(persistence.clone(), 1.0 - MARGIN);
        match floors {
            // A short position needs to hear of a rise as a long one does of a fall.
            Some(floors) => region
                .at_least([(1, 1.0)], floors.news)
                .at_least([(fall.start, 1.0)], floors.news)
                .at_least(persistence, floors.persistence_of(shape)),
            None => region,
        }
    }

    fn guess(shape: Shape, news: f64, persistence: f64) -> Vec<f64> {
        Self::coordinates(
            shape,
            &Self::embed(shape, &Garch::<T>::guess(shape, news, persistence)),
        )
    }

    fn values(shape: Shape, coordinates: &[T]) -> Vec<T> {
        let [rise, fall, _] = shape.alpha_gamma_beta();
        let mut values = coordinates.to_vec();
        for (rise, fall) in rise.zip(fall) {
            values[fall] = coordinates[fall] - coordinates[rise];
        }
        values
    }

    fn coordinates(shape: Shape, values: &[f64]) -> Vec<f64> {
        let [alpha, gamma, _] = shape.alpha_gamma_beta();
        let mut coordinates = values.to_vec();
        for (alpha, gamma) in alpha.zip(gamma) {
            coordinates[gamma] += values[alpha];
        }
        coordinates
    }

    fn embed(shape: Shape, garch: &[f64]) -> Vec<f64> {
        let (before, beta) = garch.split_at(1 + shape.shock_lags);
        [before, &vec![0.0; shape.shock_lags], beta].concat()
    }
}
