//! hₜ = (1 − λ)·ε²ₜ₋₁ + λ·hₜ₋₁
//!
//! The exponentially weighted moving average. Its decay λ is set, not estimated.

use super::equation::{Dynamics, Equation, Presample, Shape, State, require};
use super::family::Family;
use super::floors::Floors;
use super::garch::Garch;
use crate::model::notation::{Call, TYPED_ROUNDING};
use crate::stats::law::Density;
use crate::stats::optimise::Region;
use crate::stats::real::Real;
use crate::stats::{Law, SpecError};

const USUAL_DECAY: f64 = 0.94;

#[derive(Debug, Clone)]
pub struct Ewma<T> {
    garch: Garch<T>,
    decay: f64,
}

impl<T: Real> Equation<T> for Ewma<T> {
    const CAN_TARGET: bool = false;
    const NO_REGRESSORS: Option<&str> = Some("it has no constant for them to move");

    fn parse(call: &mut Call) -> Result<Shape, SpecError> {
        let setting = call.number().unwrap_or(USUAL_DECAY);
        if call.lags([]).is_err() || !(setting > 0.0 && setting < 1.0) {
            return Err(call.error("give one decay between 0 and 1, as in ewma(0.94)"));
        }
        Ok(Shape {
            setting,
            ..Shape::new([1, 1])
        })
    }

    fn arguments(shape: Shape) -> Vec<String> {
        Vec::from_iter((shape.setting != USUAL_DECAY).then(|| shape.setting.to_string()))
    }

    fn names(_: Shape) -> Vec<String> {
        vec!["alpha1".to_owned(), "beta1".to_owned()]
    }

    fn new(shape: Shape, values: &[T], _: &Density<T>) -> Self {
        let garch = Garch {
            omega: T::constant(0.0),
            lags: vec![(values[0], values[1])],
        };
        Self {
            garch,
            decay: shape.setting,
        }
    }

    fn start(&self, presample: &Presample<T>) -> State<T> {
        self.garch.start(presample)
    }

    #[inline(always)]
    fn step(&self, state: &mut State<T>, shock: T) {
        self.garch.step(state, shock);
    }

    fn family(&self) -> Option<Family<T>> {
        self.garch.family()
    }

    fn check(&self) -> Result<(), &'static str> {
        let (alpha, beta) = self.garch.lags[0];
        let error = (beta.value() - self.decay).abs() + (alpha.value() + self.decay - 1.0).abs();
        require(
            error < TYPED_ROUNDING,
            "beta1 = decay and alpha1 = 1 − decay; set the decay as in ewma(0.97)",
        )
    }

    fn dynamics(&self, _: &Law) -> Dynamics<T> {
        Dynamics::of_weights(self.garch.omega, [T::constant(1.0)])
    }

    fn region(_: Shape, _: Option<Floors>) -> Region {
        Region::default()
    }

    fn guess(_: Shape, _: f64, _: f64) -> Vec<f64> {
        Vec::new()
    }

    fn values(shape: Shape, _: &[T]) -> Vec<T> {
        vec![T::constant(1.0 - shape.setting), T::constant(shape.setting)]
    }

    fn coordinates(_: Shape, _: &[f64]) -> Vec<f64> {
        Vec::new()
    }

    fn rescale(_: Shape, _: &mut [T], _: f64) {}
}
