//! hₜ = ω + Σ αᵢ·(εₜ₋ᵢ − κ)² + Σ βⱼ·hₜ₋ⱼ
//!
//! GARCH with its news curve shifted to a minimum at κ. With κ > 0 a fall weighs more than a rise.

use super::Kind;
use super::equation::{Dynamics, Equation, Presample, Shape, State};
use super::family::Family;
use super::floors::Floors;
use super::garch::Garch;
use crate::model::lags::Carry;
use crate::stats::Law;
use crate::stats::law::Density;
use crate::stats::optimise::Region;
use crate::stats::real::Real;

/// In standard deviations. Without a bound, α → 0 and κ → ∞ would be a ridge with no end.
const KAPPA: (f64, f64) = (-10.0, 10.0);

#[derive(Debug, Clone)]
pub struct Qgarch<T> {
    garch: Garch<T>,
    kappa: T,
}

impl<T: Real> Equation<T> for Qgarch<T> {
    const CONTAINS: Option<Kind> = Some(Kind::Garch);

    fn names(shape: Shape) -> Vec<String> {
        [Garch::<T>::names(shape), vec!["kappa".to_owned()]].concat()
    }

    fn new(shape: Shape, values: &[T], law: &Density<T>) -> Self {
        let last = values.len() - 1;
        Self {
            garch: Garch::new(shape, &values[..last], law),
            kappa: values[last],
        }
    }

    fn start(&self, presample: &Presample<T>) -> State<T> {
        let news = presample.average(|shock| (shock - self.kappa).square());
        let term = |&(alpha, beta): &(T, T)| alpha * news + beta * presample.variance;
        let (carry, due) = Carry::steady(&self.garch.lags, term);
        presample.state(self.garch.omega + due, carry)
    }

    #[inline(always)]
    fn step(&self, state: &mut State<T>, shock: T) {
        self.garch.step(state, shock - self.kappa);
    }

    fn family(&self) -> Option<Family<T>> {
        Some(Family {
            shift: self.kappa,
            ..self.garch.family()?
        })
    }

    fn check(&self) -> Result<(), &'static str> {
        self.garch.check()
    }

    fn dynamics(&self, _: &Law) -> Dynamics<T> {
        let lag = |&(alpha, beta): &(T, T)| (alpha * self.kappa.square(), alpha + beta);
        Dynamics::new(self.garch.omega, self.garch.lags.iter().map(lag))
    }

    fn region(shape: Shape, floors: Option<Floors>) -> Region {
        Garch::<T>::region(shape, floors).followed_by(Region::new([KAPPA]))
    }

    fn guess(shape: Shape, news: f64, persistence: f64) -> Vec<f64> {
        Self::embed(shape, &Garch::<T>::guess(shape, news, persistence))
    }

    fn rescale(shape: Shape, values: &mut [T], scale: f64) {
        Garch::rescale(shape, values, scale);
        values[values.len() - 1] = values[values.len() - 1] * scale;
    }

    fn embed(_: Shape, garch: &[f64]) -> Vec<f64> {
        [garch, &[0.0]].concat()
    }
}
