//! hₜ = ω + Σ αⱼ·ε²ₜ₋ⱼ + Σ (γₖ + βₖ·hₜ₋ₖ)·1[z²ₜ₋ₖ > c]
//!
//! Popović and Stojanović's Split-ARCH: an ARCH that turns into a GARCH after a large shock.
//! Every coefficient is at least 0, and Σα + m·Σβ < 1 with m = P(z² > c).

use super::equation::{
    Dynamics, Equation, NOT_NEGATIVE, OMEGA, Presample, Shape, State, require, weighted,
};
use super::floors::Floors;
use crate::model::lags::{Carry, or_zero};
use crate::model::notation::Call;
use crate::stats::law::Density;
use crate::stats::optimise::{MARGIN, Region};
use crate::stats::real::Real;
use crate::stats::{Law, SpecError};

const USUAL_THRESHOLD: f64 = 1.0;

#[derive(Debug, Clone)]
pub struct SplitArch<T> {
    omega: T,
    threshold: f64,
    softness: f64,
    lags: Vec<Lag<T>>,
}

#[derive(Debug, Clone)]
struct Lag<T> {
    alpha: T,
    gamma: T,
    beta: T,
}

/// P(z² > `threshold`).
fn share_above(threshold: f64, law: &Law) -> f64 {
    law.cdf(-threshold.sqrt()) + 1.0 - law.cdf(threshold.sqrt())
}

/// Where α, γ and β lie among the values.
fn ranges(shape: Shape) -> [std::ops::Range<usize>; 3] {
    let gamma = 1 + shape.shock_lags;
    let beta = gamma + shape.variance_lags;
    [1..gamma, gamma..beta, beta..beta + shape.variance_lags]
}

impl<T: Real> Equation<T> for SplitArch<T> {
    /// The indicator makes the likelihood a staircase, on which a search sticks. So a logistic
    /// curve stands in for it, narrower each time.
    const SOFTENINGS: &[f64] = &[0.3, 0.1, 0.03, 0.01];
    /// One small shock takes it back to ω, which in the middle of a crash is far too low.
    const LEAST_KEPT: f64 = 0.6;
    const NO_REGRESSORS: Option<&str> =
        Some("its likelihood is a staircase, on which their effect cannot be tested");

    fn parse(call: &mut Call) -> Result<Shape, SpecError> {
        let setting = match (call.keyword("c")?, call.keyword("m")?) {
            (None, None) => USUAL_THRESHOLD,
            (Some(c), None) if c > 0.0 && c <= 25.0 => c,
            (None, Some(m)) if (1e-6..1.0).contains(&m) => Law::Normal.quantile(0.5 * m).powi(2),
            _ => {
                return Err(call.error(
                    "give a threshold c in (0, 25], or the share m of normal shocks above it",
                ));
            }
        };
        Ok(Shape {
            setting,
            ..Shape::new(call.lags([1, 1])?)
        })
    }

    fn arguments(shape: Shape) -> Vec<String> {
        let threshold = (shape.setting != USUAL_THRESHOLD).then(|| format!("c={}", shape.setting));
        shape.orders().into_iter().chain(threshold).collect()
    }

    fn names(shape: Shape) -> Vec<String> {
        shape.names(&["alpha"], &["gamma", "beta"])
    }

    fn new(shape: Shape, values: &[T], _: &Density<T>) -> Self {
        let [alpha, gamma, beta] = ranges(shape).map(|range| &values[range]);
        let lag = |lag| Lag {
            alpha: or_zero(alpha, lag),
            gamma: or_zero(gamma, lag),
            beta: or_zero(beta, lag),
        };
        Self {
            omega: values[0],
            threshold: shape.setting,
            softness: shape.softness,
            lags: shape.lags().map(lag).collect(),
        }
    }

    fn start(&self, presample: &Presample<T>) -> State<T> {
        let expected = self.dynamics(&Law::Normal).lags;
        let term = |&(constant, weight): &(T, T)| constant + weight * presample.variance;
        let (carry, due) = Carry::steady(&expected, term);
        presample.state(self.omega + due, carry)
    }

    #[inline(always)]
    fn step(&self, state: &mut State<T>, shock: T) {
        let (square, variance) = (shock.square(), state.variance);
        let excess = square / variance - self.threshold;
        let on = if excess.value().abs() < 40.0 * self.softness {
            ((-excess / self.softness).exp() + 1.0).recip()
        } else {
            T::constant(f64::from(excess.value() > 0.0))
        };
        let term = |lag: &Lag<T>| lag.alpha * square + (lag.gamma + lag.beta * variance) * on;
        state.variance = self.omega + state.carry.advance(&self.lags, term);
    }

    fn check(&self) -> Result<(), &'static str> {
        let mut weights = self
            .lags
            .iter()
            .flat_map(|lag| [lag.alpha, lag.gamma, lag.beta]);
        require(
            self.omega.value() > 0.0 && weights.all(|weight| weight.value() >= 0.0),
            "omega > 0, alpha ≥ 0, gamma ≥ 0 and beta ≥ 0",
        )
    }

    fn dynamics(&self, law: &Law) -> Dynamics<T> {
        let share = share_above(self.threshold, law);
        let lag = |lag: &Lag<T>| (lag.gamma * share, lag.alpha + lag.beta * share);
        Dynamics::new(self.omega, self.lags.iter().map(lag))
    }

    fn region(shape: Shape, floors: Option<Floors>) -> Region {
        let [alpha, _, beta] = ranges(shape);
        let share = share_above(shape.setting, &Law::Normal);
        let persistence = weighted(alpha, 1.0).chain(weighted(beta.clone(), share));
        let region = Region::new([vec![OMEGA], vec![NOT_NEGATIVE; beta.end - 1]].concat())
            .at_most(persistence, 1.0 - MARGIN);
        match floors {
            // A floor on persistence would only inflate α, as this model has no steady memory.
            Some(floors) => region.at_least([(1, 1.0)], floors.news),
            None => region,
        }
    }

    fn guess(shape: Shape, news: f64, persistence: f64) -> Vec<f64> {
        let spread = |total: f64, count: usize| vec![total / count as f64; count];
        let beta = spread(0.5 * persistence, shape.variance_lags);
        [
            vec![0.6],
            spread(2.0 * news, shape.shock_lags),
            spread(0.2, shape.variance_lags),
            beta,
        ]
        .concat()
    }

    /// A large shock switches β on, so β has an effect whatever α and γ are.
    fn idle(_: Shape, _: &[f64]) -> Vec<String> {
        Vec::new()
    }

    fn rescale(shape: Shape, values: &mut [T], scale: f64) {
        let [_, gamma, _] = ranges(shape);
        for index in gamma.chain([0]) {
            values[index] = values[index] * (scale * scale);
        }
    }
}
