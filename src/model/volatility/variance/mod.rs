//! The variance equations: one file each, and the list of them.

mod equation;

use serde::{Deserialize, Serialize};

use super::Floors;
use crate::model::lags::Carry;
use crate::model::notation::Call;
use crate::stats::law::Density;
use crate::stats::optimise::Region;
use crate::stats::real::Real;
use crate::stats::{Law, SpecError};
use equation::Equation;
pub(super) use equation::{Dynamics, Link, Presample, Shape, State};

mod aparch;
mod cgarch;
mod egarch;
mod ewma;
mod garch;
mod gjr;
mod igarch;
mod qgarch;
mod split_arch;

/// Declares `Kind`, which names an equation, and `Recursion`, which is one with its parameters.
/// Both only pass each call on to the [`Equation`] concerned.
macro_rules! equations {
    ($($module:ident::$name:ident),* $(,)?) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        pub(super) enum Kind { $($name),* }

        #[derive(Debug, Clone)]
        pub(super) enum Recursion<T> { $($name($module::$name<T>)),* }

        impl Kind {
            pub(super) const ALL: &[Self] = &[$(Self::$name),*];

            pub(super) fn name(self) -> &'static str {
                match self { $(Self::$name => $module::$name::<f64>::NAME),* }
            }

            pub(super) fn can_target(self) -> bool {
                match self { $(Self::$name => $module::$name::<f64>::CAN_TARGET),* }
            }

            pub(super) fn parse(self, call: &mut Call) -> Result<Shape, SpecError> {
                match self { $(Self::$name => $module::$name::<f64>::parse(call)),* }
            }

            pub(super) fn arguments(self, shape: Shape) -> Vec<String> {
                match self { $(Self::$name => $module::$name::<f64>::arguments(shape)),* }
            }

            pub(super) fn names(self, shape: Shape) -> Vec<String> {
                match self { $(Self::$name => $module::$name::<f64>::names(shape)),* }
            }

            pub(super) fn region(self, shape: Shape, floors: Option<Floors>) -> Region {
                match self { $(Self::$name => $module::$name::<f64>::region(shape, floors)),* }
            }

            pub(super) fn guess(self, shape: Shape, news: f64, persistence: f64) -> Vec<f64> {
                match self {
                    $(Self::$name => $module::$name::<f64>::guess(shape, news, persistence)),*
                }
            }

            pub(super) fn values<T: Real>(self, shape: Shape, x: &[T]) -> Vec<T> {
                match self { $(Self::$name => $module::$name::values(shape, x)),* }
            }

            pub(super) fn coordinates(self, shape: Shape, values: &[f64]) -> Vec<f64> {
                match self { $(Self::$name => $module::$name::<f64>::coordinates(shape, values)),* }
            }

            pub(super) fn rescale<T: Real>(self, shape: Shape, values: &mut [T], scale: f64) {
                match self { $(Self::$name => $module::$name::rescale(shape, values, scale)),* }
            }

            pub(super) fn contains(self) -> Option<Self> {
                match self { $(Self::$name => $module::$name::<f64>::CONTAINS),* }
            }

            pub(super) fn embed(self, shape: Shape, smaller: &[f64]) -> Vec<f64> {
                match self { $(Self::$name => $module::$name::<f64>::embed(shape, smaller)),* }
            }

            pub(super) fn softenings(self) -> &'static [f64] {
                match self { $(Self::$name => $module::$name::<f64>::SOFTENINGS),* }
            }
        }

        impl<T: Real> Recursion<T> {
            pub(super) fn new(kind: Kind, shape: Shape, values: &[T], law: &Density<T>) -> Self {
                match kind { $(Kind::$name => Self::$name(Equation::new(shape, values, law))),* }
            }

            pub(super) fn start(&self, presample: &Presample<T>) -> State<T> {
                let mut state = match self { $(Self::$name(model) => model.start(presample)),* };
                state.keep_positive();
                state
            }

            #[inline(always)]
            pub(super) fn step(&self, state: &mut State<T>, shock: T) {
                match self { $(Self::$name(model) => model.step(state, shock)),* }
                state.keep_positive();
            }

            pub(super) fn check(&self) -> Result<(), &'static str> {
                match self { $(Self::$name(model) => model.check()),* }
            }

            pub(super) fn link(&self) -> Link {
                match self { $(Self::$name(model) => model.link()),* }
            }

            pub(super) fn dynamics(&self, law: &Law) -> Dynamics<T> {
                match self { $(Self::$name(model) => model.dynamics(law)),* }
            }

            pub(super) fn pending(&self, state: &State<T>) -> Carry<T> {
                match self { $(Self::$name(model) => model.pending(state)),* }
            }
        }
    };
}

equations![
    garch::Garch,
    igarch::Igarch,
    ewma::Ewma,
    gjr::Gjr,
    aparch::Aparch,
    qgarch::Qgarch,
    cgarch::Cgarch,
    egarch::Egarch,
    split_arch::SplitArch,
];
