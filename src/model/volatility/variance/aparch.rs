//! σₜ^δ = ω + Σ αᵢ·(|εₜ₋ᵢ| − γᵢ·εₜ₋ᵢ)^δ + Σ βⱼ·σₜ₋ⱼ^δ
//!
//! Ding, Granger and Engle's asymmetric power ARCH. δ = 2 is GJR, δ = 1 is Zakoian's threshold
//! model and γ = 0 is NARCH.
//!
//! A search moves what a rise and a fall of a normal shock add to the persistence, in place of α
//! and γ. The likelihood is flat in γ at γ = ±1, where equity indices often end, and in these
//! coordinates that is a plain bound.

use super::Kind;
use super::equation::{
    Dynamics, Equation, NOT_NEGATIVE, OMEGA, Presample, Shape, State, Transform, idle_without_news,
    require, weighted,
};
use super::family::{Family, Level};
use super::floors::Floors;
use crate::model::lags::{Carry, or_zero};
use crate::stats::Law;
use crate::stats::law::Density;
use crate::stats::optimise::{MARGIN, Region};
use crate::stats::real::Real;

/// E(|z| − γz)^δ is integrated over shocks of up to this many standard deviations.
const MOMENT_REACH: f64 = 1e6;

/// The least weight of a rise or a fall, which keeps |γ| < 1.
const LEAST_WEIGHT: f64 = 1e-10;
const DELTA: (f64, f64) = (0.1, 4.0);

#[derive(Debug, Clone)]
pub struct Aparch<T> {
    omega: T,
    delta: T,
    lags: Vec<Lag<T>>,
    admissible: bool,
}

/// The weights of |ε|^δ after a rise and after a fall, and of σ^δ.
#[derive(Debug, Clone)]
struct Lag<T> {
    rise: T,
    fall: T,
    beta: T,
}

impl<T: Real> Aparch<T> {
    /// |ε|^δ for a shock of this `sign`, and otherwise 0.
    fn size(&self, shock: T, sign: f64) -> T {
        (shock * sign).at_least(T::constant(0.0)).power(self.delta)
    }
}

/// E|z|^δ for a normal z.
fn normal_moment<T: Real>(delta: T) -> T {
    let ln = delta * (0.5 * std::f64::consts::LN_2) + ((delta + 1.0) * 0.5).ln_gamma();
    ln.exp() / std::f64::consts::PI.sqrt()
}

impl<T: Real> Equation<T> for Aparch<T> {
    const CAN_TARGET: bool = false;
    const CONTAINS: Option<Kind> = Some(Kind::Gjr);

    fn names(shape: Shape) -> Vec<String> {
        [
            shape.names(&["alpha", "gamma"], &["beta"]),
            vec!["delta".to_owned()],
        ]
        .concat()
    }

    fn new(shape: Shape, values: &[T], _: &Density<T>) -> Self {
        let [alpha, gamma, beta] = shape.alpha_gamma_beta().map(|range| &values[range]);
        let (omega, delta) = (values[0], values[values.len() - 1]);
        let lag = |lag| Lag {
            rise: or_zero(alpha, lag) * (-or_zero(gamma, lag) + 1.0).power(delta),
            fall: or_zero(alpha, lag) * (or_zero(gamma, lag) + 1.0).power(delta),
            beta: or_zero(beta, lag),
        };
        let admissible = omega.value() > 0.0
            && delta.value() > 0.0
            && alpha.iter().chain(beta).all(|weight| weight.value() >= 0.0)
            && gamma.iter().all(|gamma| gamma.value().abs() <= 1.0);
        Self {
            omega,
            delta,
            lags: shape.lags().map(lag).collect(),
            admissible,
        }
    }

    /// Laurent's convention: each term starts at its own sample mean.
    fn start(&self, presample: &Presample<T>) -> State<T> {
        let [rises, falls] =
            [1.0, -1.0].map(|sign| presample.average(|shock| self.size(shock, sign)));
        let level = presample.variance.power(self.delta * 0.5);
        let term = |lag: &Lag<T>| lag.rise * rises + lag.fall * falls + lag.beta * level;
        let (carry, due) = Carry::steady(&self.lags, term);
        let level = self.omega + due;
        State {
            level,
            ..presample.state(level.power(self.delta.recip() * 2.0), carry)
        }
    }

    #[inline(always)]
    fn step(&self, state: &mut State<T>, shock: T) {
        let (size, level) = (shock.abs().power(self.delta), state.level);
        let term = |lag: &Lag<T>| {
            let weight = if shock.value() < 0.0 {
                &lag.fall
            } else {
                &lag.rise
            };
            *weight * size + lag.beta * level
        };
        state.level = self.omega + state.carry.advance(&self.lags, term);
        state.variance = state.level.power(self.delta.recip() * 2.0);
    }

    fn family(&self) -> Option<Family<T>> {
        let lags = self.lags.iter().map(|lag| [lag.rise, lag.fall, lag.beta]);
        Some(Family {
            level: Level::Power,
            power: self.delta,
            ..Family::new(self.omega, lags)
        })
    }

    fn shift(&self, state: &mut State<T>, amount: T) {
        state.level = (state.level + amount).at_least(T::constant(0.0));
        state.variance = state.level.power(self.delta.recip() * 2.0);
        state.keep_positive();
    }

    fn check(&self) -> Result<(), &'static str> {
        require(
            self.admissible,
            "omega > 0, alpha ≥ 0, beta ≥ 0, |gamma| ≤ 1 and delta > 0",
        )
    }

    fn idle(shape: Shape, values: &[f64]) -> Vec<String> {
        idle_without_news(
            Self::names(shape),
            values,
            &["alpha", "gamma"],
            &["beta", "delta"],
        )
    }

    fn transform(&self) -> Transform {
        Transform::Power(self.delta.value())
    }

    fn dynamics(&self, law: &Law) -> Dynamics<T> {
        let points = law.quadrature(MOMENT_REACH);
        let [rises, falls] = [1.0, -1.0].map(|sign| {
            T::total(
                points
                    .iter()
                    .map(|&(z, weight)| self.size(T::constant(z), sign) * weight),
            )
        });
        let weight = |lag: &Lag<T>| lag.rise * rises + lag.fall * falls + lag.beta;
        Dynamics::of_weights(self.omega, self.lags.iter().map(weight))
    }

    fn region(shape: Shape, floors: Option<Floors>) -> Region {
        let [_, fall, beta] = shape.alpha_gamma_beta();
        let weights = vec![(LEAST_WEIGHT, f64::INFINITY); 2 * shape.shock_lags];
        let bounds = [
            vec![OMEGA],
            weights,
            vec![NOT_NEGATIVE; beta.len()],
            vec![DELTA],
        ];
        let region = Region::new(bounds.concat());
        let Some(floors) = floors else {
            return region.at_most(weighted(beta, 1.0), 1.0 - MARGIN);
        };
        let persistence = weighted(1..fall.end, 0.5).chain(weighted(beta.clone(), 1.0));
        region
            .at_least([(1, 1.0)], floors.news)
            .at_least([(fall.start, 1.0)], floors.news)
            .at_least(persistence.clone(), floors.persistence_of(shape))
            .at_most(persistence, 1.0 - MARGIN)
            // Below δ = 1 a crash counts for little more than an ordinary move. Above 2, rare
            // shocks alone can make up the persistence, which then keeps no memory.
            .at_least([(beta.end, 1.0)], 1.0)
            .at_most([(beta.end, 1.0)], 2.0)
    }

    fn guess(shape: Shape, news: f64, persistence: f64) -> Vec<f64> {
        [Kind::Gjr.guess(shape, news, persistence), vec![1.5]].concat()
    }

    fn values(shape: Shape, coordinates: &[T]) -> Vec<T> {
        let [alpha, gamma, beta] = shape.alpha_gamma_beta();
        let delta = coordinates[beta.end];
        let mut values = coordinates.to_vec();
        for (alpha, gamma) in alpha.zip(gamma) {
            let [rise, fall] = [alpha, gamma].map(|index| coordinates[index].power(delta.recip()));
            values[alpha] = ((rise + fall) * 0.5).power(delta) / normal_moment(delta);
            values[gamma] = (fall - rise) / (fall + rise);
        }
        values
    }

    fn coordinates(shape: Shape, values: &[f64]) -> Vec<f64> {
        let [alpha, gamma, beta] = shape.alpha_gamma_beta();
        let delta = values[beta.end];
        let mut coordinates = values.to_vec();
        for (alpha, gamma) in alpha.zip(gamma) {
            let weight = values[alpha] * normal_moment(delta);
            coordinates[alpha] = weight * (1.0 - values[gamma]).powf(delta);
            coordinates[gamma] = weight * (1.0 + values[gamma]).powf(delta);
        }
        coordinates
    }

    fn rescale(_: Shape, values: &mut [T], scale: f64) {
        values[0] = values[0] * T::constant(scale).power(values[values.len() - 1]);
    }

    fn embed(shape: Shape, gjr: &[f64]) -> Vec<f64> {
        let mut coordinates = Kind::Gjr.coordinates(shape, gjr);
        for weight in &mut coordinates[1..=2 * shape.shock_lags] {
            *weight = weight.max(LEAST_WEIGHT);
        }
        coordinates.push(2.0);
        Aparch::values(shape, &coordinates)
    }
}
