//! The variance equations: one file each, and the list of them.

mod equation;
mod family;
mod floors;

use crate::model::lags::Carry;
use crate::model::notation::Call;
use crate::model::registry::registry;
use crate::stats::law::Density;
use crate::stats::optimise::Region;
use crate::stats::real::Real;
use crate::stats::{Law, SpecError};
use equation::Equation;
pub(super) use equation::{Dynamics, LEAST_OMEGA, Presample, Shape, State, Transform};
pub(super) use family::{Family, Level};
pub(crate) use floors::Floors;

mod aparch;
mod cgarch;
mod damped_egarch;
mod egarch;
mod ewma;
mod garch;
mod gjr;
mod igarch;
mod qgarch;
mod split_arch;

registry! {
    what: "volatility model";
    /// An [`Equation`] with its parameters.
    #[derive(Debug, Clone)]
    enum Recursion<T> {
        Garch(garch::Garch<T>) = "garch",
        Igarch(igarch::Igarch<T>) = "igarch",
        Ewma(ewma::Ewma<T>) = "ewma",
        Gjr(gjr::Gjr<T>) = "gjr",
        Aparch(aparch::Aparch<T>) = "aparch",
        Qgarch(qgarch::Qgarch<T>) = "qgarch",
        Cgarch(cgarch::Cgarch<T>) = "cgarch",
        Egarch(egarch::Egarch<T>) = "egarch",
        SplitArch(split_arch::SplitArch<T>) = "split-arch",
        DampedEgarch(damped_egarch::DampedEgarch<T>) = "damped-egarch",
    }
    constants {
        fn can_target() -> bool = CAN_TARGET;
        fn contains() -> Option<Kind> = CONTAINS;
        fn softenings() -> &'static [f64] = SOFTENINGS;
        fn has_kink() -> bool = HAS_KINK;
        fn least_kept() -> f64 = LEAST_KEPT;
        fn least_counted() -> usize = LEAST_COUNTED;
        fn is_damped() -> bool = IS_DAMPED;
        fn no_regressors() -> Option<&'static str> = NO_REGRESSORS;
    }
    functions {
        fn parse(call: &mut Call) -> Result<Shape, SpecError>;
        fn arguments(shape: Shape) -> Vec<String>;
        fn names(shape: Shape) -> Vec<String>;
        fn region(shape: Shape, floors: Option<Floors>) -> Region;
        fn guess(shape: Shape, news: f64, persistence: f64) -> Vec<f64>;
        fn values<T: Real>(shape: Shape, coordinates: &[T]) -> Vec<T>;
        fn coordinates(shape: Shape, values: &[f64]) -> Vec<f64>;
        fn rescale<T: Real>(shape: Shape, values: &mut [T], scale: f64);
        fn embed(shape: Shape, smaller: &[f64]) -> Vec<f64>;
        fn idle(shape: Shape, values: &[f64]) -> Vec<String>;
    }
    constructor {
        fn new(shape: Shape, values: &[T], law: &Density<T>) -> Self;
    }
    methods {
        fn first_state(&self, presample: &Presample<T>) -> State<T>;
        #[inline(always)]
        fn advance(&self, state: &mut State<T>, shock: T);
        fn family(&self) -> Option<Family<T>>;
        fn shift(&self, state: &mut State<T>, amount: T);
        fn check(&self) -> Result<(), &'static str>;
        fn transform(&self) -> Transform;
        fn dynamics(&self, law: &Law) -> Dynamics<T>;
        fn has_exact_dynamics(&self) -> bool;
        fn usual_variance(&self, presample: f64) -> f64;
        fn pending(&self, state: &State<T>) -> Carry<T>;
    }
}
