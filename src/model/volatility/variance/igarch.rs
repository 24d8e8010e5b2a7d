//! hₜ = ω + Σ αᵢ·ε²ₜ₋ᵢ + Σ βⱼ·hₜ₋ⱼ, with Σα + Σβ = 1
//!
//! Integrated GARCH: a shock to the variance never fades. The last β is what the others leave.

use super::equation::{
    Dynamics, Equation, NOT_NEGATIVE, OMEGA, Presample, Shape, State, require, weighted,
};
use super::family::Family;
use super::floors::Floors;
use super::garch::Garch;
use crate::model::notation::{Call, TYPED_ROUNDING};
use crate::stats::law::Density;
use crate::stats::optimise::{MARGIN, Region};
use crate::stats::real::Real;
use crate::stats::{Law, SpecError};

#[derive(Debug, Clone)]
pub struct Igarch<T>(Garch<T>);

impl<T: Real> Equation<T> for Igarch<T> {
    const CAN_TARGET: bool = false;

    fn parse(call: &mut Call) -> Result<Shape, SpecError> {
        call.lags([1, 1]).map(Shape::new)
    }

    fn names(shape: Shape) -> Vec<String> {
        Garch::<T>::names(shape)
    }

    fn new(shape: Shape, values: &[T], law: &Density<T>) -> Self {
        Self(Garch::new(shape, values, law))
    }

    fn start(&self, presample: &Presample<T>) -> State<T> {
        self.0.start(presample)
    }

    #[inline(always)]
    fn step(&self, state: &mut State<T>, shock: T) {
        self.0.step(state, shock);
    }

    fn family(&self) -> Option<Family<T>> {
        self.0.family()
    }

    fn check(&self) -> Result<(), &'static str> {
        self.0.check()?;
        let sum = self.0.dynamics(&Law::Normal).persistence.value();
        require(
            (sum - 1.0).abs() < TYPED_ROUNDING,
            "alpha and beta that sum to 1",
        )
    }

    fn dynamics(&self, law: &Law) -> Dynamics<T> {
        Dynamics {
            persistence: T::constant(1.0),
            ..self.0.dynamics(law)
        }
    }

    fn region(shape: Shape, floors: Option<Floors>) -> Region {
        let count = shape.shock_lags + shape.variance_lags - 1;
        Region::new([vec![OMEGA], vec![NOT_NEGATIVE; count]].concat())
            .at_most(weighted(1..1 + count, 1.0), 1.0 - MARGIN)
            .at_least(
                [(1, 1.0)],
                floors.map_or(f64::NEG_INFINITY, |floors| floors.news),
            )
    }

    fn guess(shape: Shape, news: f64, persistence: f64) -> Vec<f64> {
        let mut values = Garch::<T>::guess(shape, news, 1.0);
        values[0] = 0.2 * (1.0 - persistence);
        Self::coordinates(shape, &values)
    }

    fn values(_: Shape, coordinates: &[T]) -> Vec<T> {
        let last = -T::total(coordinates[1..].iter().copied()) + 1.0;
        [coordinates, &[last]].concat()
    }

    fn coordinates(_: Shape, values: &[f64]) -> Vec<f64> {
        values[..values.len() - 1].to_vec()
    }
}
