//! ln hₜ = ω + Σ (αᵢ·zₜ₋ᵢ + γᵢ·(|zₜ₋ᵢ| − E|z|)) + Σ βⱼ·ln hₜ₋ⱼ
//!
//! Nelson's exponential GARCH. α is the effect of a shock's sign and γ that of its size.

use super::equation::{Dynamics, Equation, FREE, Presample, Shape, State, Transform, weighted};
use super::family::{Family, Level};
use super::floors::Floors;
use crate::model::lags::{Carry, or_zero};
use crate::model::volatility::mean::stable_lags;
use crate::stats::Law;
use crate::stats::law::Density;
use crate::stats::optimise::Region;
use crate::stats::real::Real;

/// How far the variance may go above or below that of the sample. Unbounded, a shock that lowers σ
/// enlarges the next z, which can lower σ again without end.
pub(super) const RANGE: f64 = 1e6;

#[derive(Debug, Clone)]
pub struct Egarch<T> {
    omega: T,
    mean_absolute: T,
    lags: Vec<Lag<T>>,
}

#[derive(Debug, Clone)]
struct Lag<T> {
    sign: T,
    size: T,
    beta: T,
}

/// Sets ln h to `level`, or as near to it as `RANGE` allows.
#[inline(always)]
pub(super) fn settle<T: Real>(state: &mut State<T>, level: T) {
    (state.level, state.variance) = (level, level.exp());
    if !(1.0 / RANGE..=RANGE).contains(&(state.variance.value() / state.anchor.value())) {
        state.variance = state
            .variance
            .at_least(state.anchor / RANGE)
            .at_most(state.anchor * RANGE);
        state.level = state.variance.ln();
    }
}

impl<T: Real> Equation<T> for Egarch<T> {
    const CAN_TARGET: bool = false;
    const HAS_KINK: bool = true;

    fn names(shape: Shape) -> Vec<String> {
        shape.names(&["alpha", "gamma"], &["beta"])
    }

    fn new(shape: Shape, values: &[T], law: &Density<T>) -> Self {
        let [alpha, gamma, beta] = shape.alpha_gamma_beta().map(|range| &values[range]);
        let lag = |lag| Lag {
            sign: or_zero(alpha, lag),
            size: or_zero(gamma, lag),
            beta: or_zero(beta, lag),
        };
        Self {
            omega: values[0],
            mean_absolute: law.mean_absolute(),
            lags: shape.lags().map(lag).collect(),
        }
    }

    fn start(&self, presample: &Presample<T>) -> State<T> {
        let (carry, due) = Carry::steady(&self.lags, |lag| lag.beta * presample.variance.ln());
        let mut state = presample.state(presample.variance, carry);
        settle(&mut state, self.omega + due);
        state
    }

    #[inline(always)]
    fn step(&self, state: &mut State<T>, shock: T) {
        let (z, level) = (shock / state.variance.sqrt(), state.level);
        let size = z.abs() - self.mean_absolute;
        let term = |lag: &Lag<T>| lag.sign * z + lag.size * size + lag.beta * level;
        let due = state.carry.advance(&self.lags, term);
        settle(state, self.omega + due);
    }

    fn family(&self) -> Option<Family<T>> {
        let lags = self.lags.iter().map(|lag| [lag.sign, lag.size, lag.beta]);
        Some(Family {
            level: Level::Log,
            shift: self.mean_absolute,
            ..Family::new(self.omega, lags)
        })
    }

    fn shift(&self, state: &mut State<T>, amount: T) {
        settle(state, state.level + amount);
    }

    fn check(&self) -> Result<(), &'static str> {
        Ok(())
    }

    fn transform(&self) -> Transform {
        Transform::Log
    }

    fn dynamics(&self, _: &Law) -> Dynamics<T> {
        Dynamics::of_weights(self.omega, self.lags.iter().map(|lag| lag.beta))
    }

    fn region(shape: Shape, floors: Option<Floors>) -> Region {
        let [sign, size, beta] = shape.alpha_gamma_beta();
        let region = Region::new(vec![FREE; beta.start]).followed_by(stable_lags(beta.len(), 1.0));
        // If large shocks lowered the variance, the filter would never forget its start, and the
        // likelihood would be too jagged to have a maximum.
        let region = region.at_least(weighted(size.clone(), 1.0), 0.0);
        match floors {
            // At |z| = 1, a GARCH's ln h rises by 2α for each unit of |z|.
            Some(floors) => region
                .at_least([(size.start, 1.0), (sign.start, 1.0)], 2.0 * floors.news)
                .at_least([(size.start, 1.0), (sign.start, -1.0)], 2.0 * floors.news)
                .at_least(weighted(beta, 1.0), floors.persistence),
            None => region,
        }
    }

    fn guess(shape: Shape, news: f64, persistence: f64) -> Vec<f64> {
        let [_, size, beta] = shape.alpha_gamma_beta();
        let mut values = vec![0.0; beta.end];
        values[size.start] = 2.0 * news;
        if let Some(first) = values.get_mut(beta.start) {
            *first = persistence;
        }
        values
    }

    fn rescale(shape: Shape, values: &mut [T], scale: f64) {
        let [_, _, beta] = shape.alpha_gamma_beta();
        let persistence = T::total(values[beta].iter().copied());
        values[0] += (-persistence + 1.0) * (2.0 * scale.ln());
    }
}
