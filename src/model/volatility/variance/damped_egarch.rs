//! ln hₜ = ω + φ·ln hₜ₋₁ + r^(−θ₀)·θ₁z/(1 + θ₂|z|) + r^(−γ₀)·(g(z) − E g)
//!
//! Here g(z) = γ₁|z|^ρ/(1 + γ₂|z|^ρ), z = zₜ₋₁ and r = hₜ₋₁/u². This is Bollerslev, Engle and
//! Nelson's EGARCH: θ₂ and γ₂ damp a large shock, and θ₀ and γ₀ any shock that comes when the
//! variance is already high. With those four at 0 and ρ = 1 it is `egarch`.
//!
//! A fit sets u² to the sample variance. It is kept as the parameter `u2`, so that the model means
//! the same on other returns, in a simulation and after a restart.

use super::Kind;
use super::egarch::{Egarch, settle};
use super::equation::{
    Dynamics, Equation, FREE, NOT_NEGATIVE, Presample, Shape, State, Transform, require,
};
use super::floors::Floors;
use crate::model::lags::Carry;
use crate::model::notation::Call;
use crate::stats::law::Density;
use crate::stats::optimise::{MARGIN, Region};
use crate::stats::real::Real;
use crate::stats::{Law, SpecError, nodes};

const NAMES: [&str; 10] = [
    "omega", "theta0", "theta1", "theta2", "gamma0", "gamma1", "gamma2", "rho", "phi", "u2",
];
const OMEGA: usize = 0;
const THETA0: usize = 1;
const THETA1: usize = 2;
const THETA2: usize = 3;
const GAMMA0: usize = 4;
const GAMMA1: usize = 5;
const GAMMA2: usize = 6;
const RHO: usize = 7;
const PHI: usize = 8;
const U2: usize = 9;

/// The range of θ₀ and γ₀ in a search. Below 0, a high variance would magnify the next shock. Stock
/// returns often fit that a little better, but forecasts then explode within some twenty steps.
const DAMPING: (f64, f64) = (0.0, 1.0);

/// The range of θ₂ and γ₂. Without an end, a term could near a step function along a ridge.
const SATURATION: (f64, f64) = (0.0, 10.0);

/// The range of ρ. Up to 2, E g is finite under every law.
const POWER: (f64, f64) = (0.5, 2.0);

/// r^(−θ₀) and r^(−γ₀) are held below this. Otherwise a calm would magnify the next shock without
/// limit, and the variance would have no finite mean.
const MOST_MAGNIFICATION: f64 = 10.0;

/// In a live fit, the most that θ₀ and γ₀ may be, and likewise θ₂ and γ₂.
const MOST_LIVE_DAMPING: f64 = 0.25;
const MOST_LIVE_THETA2: f64 = 1.0;
const MOST_LIVE_GAMMA2: f64 = 0.05;

/// How far a live γ₁ may lie above its floor. Where the price sticks, γ₁·E g can take the place of
/// ω, and a search would follow it upwards without end.
const LIVE_GAMMA1_RANGE: f64 = 1.0;

#[derive(Debug, Clone)]
pub struct DampedEgarch<T> {
    omega: T,
    phi: T,
    ln_unit: T,
    /// The term in θ, for the sign of a shock.
    sign: Term<T>,
    /// The term in γ, for its size.
    size: Term<T>,
    rho: T,
}

#[derive(Debug, Clone)]
struct Term<T> {
    damping: T,
    weight: T,
    saturation: T,
    /// The mean of `saturated` under the law of the shocks.
    mean: T,
}

impl<T: Real> Term<T> {
    fn new(values: &[T]) -> Self {
        Self {
            damping: values[0],
            weight: values[1],
            saturation: values[2],
            mean: T::constant(0.0),
        }
    }

    /// `news` is z for the sign, and |z|^ρ for the size.
    #[inline(always)]
    fn saturated(&self, news: T) -> T {
        news / (self.saturation * news.abs() + 1.0)
    }

    /// The weight of the news, where ln r is `ln_ratio`.
    #[inline(always)]
    fn damped_weight(&self, ln_ratio: T) -> T {
        let ln_factor = (-self.damping * ln_ratio).at_most(T::constant(MOST_MAGNIFICATION.ln()));
        self.weight * ln_factor.exp()
    }
}

impl<T: Real> DampedEgarch<T> {
    /// Sets the mean of each term. Only the differences from z and |z| are integrated, so the means
    /// are exact where the model is `egarch`.
    fn centre(&mut self, law: &Density<T>) {
        // The nodes are evenly spaced in asinh ln z, from z = 10⁻⁷ to 10⁴¹, for the slowest tails.
        const FROM: f64 = -3.5;
        const TO: f64 = 5.25;
        const PANELS: usize = 35;
        self.size.mean = law.mean_absolute();
        for (at, width) in nodes(FROM, TO, PANELS) {
            let size = at.sinh().exp();
            let z = T::constant(size);
            let [rise, fall] = [z, -z].map(|z| law.ln_at(z, T::constant(1.0)).exp());
            if rise.value() + fall.value() == 0.0 && size > 1.0 {
                break;
            }
            let width = width * size * at.cosh();
            self.sign.mean += (rise - fall) * (self.sign.saturated(z) - z) * width;
            self.size.mean += (rise + fall) * (self.size.saturated(z.power(self.rho)) - z) * width;
        }
    }
}

impl<T: Real> Equation<T> for DampedEgarch<T> {
    const CAN_TARGET: bool = false;
    const CONTAINS: Option<Kind> = Some(Kind::Egarch);
    const HAS_KINK: bool = true;
    const LEAST_COUNTED: usize = NAMES.len() - 1;
    const IS_DAMPED: bool = true;
    /// The two terms are damped apart, so far from u² a large shock of one sign can lower it.
    const LEAST_KEPT: f64 = 0.5;

    fn parse(call: &mut Call) -> Result<Shape, SpecError> {
        match call.lags([1, 1]) {
            Ok([1, 1]) => Ok(Shape::new([1, 1])),
            _ => Err(call.error("damped-egarch has one lag of each kind")),
        }
    }

    fn names(_: Shape) -> Vec<String> {
        NAMES.map(str::to_owned).to_vec()
    }

    fn new(_: Shape, values: &[T], law: &Density<T>) -> Self {
        let mut equation = Self {
            omega: values[OMEGA],
            phi: values[PHI],
            ln_unit: values[U2].ln(),
            sign: Term::new(&values[THETA0..=THETA2]),
            size: Term::new(&values[GAMMA0..=GAMMA2]),
            rho: values[RHO],
        };
        equation.centre(law);
        equation
    }

    fn start(&self, presample: &Presample<T>) -> State<T> {
        let mut state = presample.state(presample.variance, Carry::new([]));
        settle(&mut state, self.omega + self.phi * presample.variance.ln());
        state
    }

    #[inline(always)]
    fn step(&self, state: &mut State<T>, shock: T) {
        let (z, ln_ratio) = (shock / state.variance.sqrt(), state.level - self.ln_unit);
        let sign = self.sign.damped_weight(ln_ratio) * self.sign.saturated(z);
        let size = self.size.damped_weight(ln_ratio)
            * (self.size.saturated(z.abs().power(self.rho)) - self.size.mean);
        settle(state, self.omega + self.phi * state.level + sign + size);
    }

    fn shift(&self, state: &mut State<T>, amount: T) {
        settle(state, state.level + amount);
    }

    fn check(&self) -> Result<(), &'static str> {
        let rho = self.rho.value();
        let saturation = self
            .sign
            .saturation
            .value()
            .min(self.size.saturation.value());
        require(
            saturation >= 0.0 && rho > 0.0 && rho <= POWER.1 && self.ln_unit.value().is_finite(),
            "theta2 ≥ 0, gamma2 ≥ 0, 0 < rho ≤ 2 and u2 > 0",
        )
    }

    fn transform(&self) -> Transform {
        Transform::Log
    }

    /// Under a skewed law the sign term has a mean, which is taken here at h = u².
    fn dynamics(&self, _: &Law) -> Dynamics<T> {
        Dynamics::new(self.omega, [(self.sign.weight * self.sign.mean, self.phi)])
    }

    fn has_exact_dynamics(&self) -> bool {
        (self.sign.weight * self.sign.mean * self.sign.damping).value() == 0.0
    }

    fn usual_variance(&self, _presample: f64) -> f64 {
        self.ln_unit.value().exp()
    }

    fn idle(_: Shape, values: &[f64]) -> Vec<String> {
        let idle: &[usize] = match (values[THETA1] == 0.0, values[GAMMA1] == 0.0) {
            (true, true) => &[THETA0, THETA2, GAMMA0, GAMMA2, RHO, PHI],
            (true, false) => &[THETA0, THETA2],
            (false, true) => &[GAMMA0, GAMMA2, RHO],
            (false, false) => &[],
        };
        idle.iter().map(|&index| NAMES[index].to_owned()).collect()
    }

    fn region(_: Shape, floors: Option<Floors>) -> Region {
        let mut bounds = [FREE; U2];
        bounds[GAMMA1] = NOT_NEGATIVE;
        bounds[PHI] = (MARGIN - 1.0, 1.0 - MARGIN);
        let Some(floors) = floors else {
            (bounds[THETA0], bounds[GAMMA0]) = (DAMPING, DAMPING);
            (bounds[THETA2], bounds[GAMMA2]) = (SATURATION, SATURATION);
            bounds[RHO] = POWER;
            return Region::new(bounds);
        };
        // A live model must hear a crash that is far larger than anything in its window. With these
        // limits, at h = u² the size term outweighs the sign term for every |z| above 1.
        bounds[THETA0] = (0.0, MOST_LIVE_DAMPING);
        bounds[GAMMA0] = (0.0, MOST_LIVE_DAMPING);
        bounds[THETA2] = (0.0, MOST_LIVE_THETA2);
        bounds[GAMMA2] = (0.0, MOST_LIVE_GAMMA2);
        bounds[GAMMA1] = (0.0, 2.0 * floors.news + LIVE_GAMMA1_RANGE);
        bounds[RHO] = (1.0, POWER.1);
        Region::new(bounds)
            .at_least([(THETA2, 1.0), (GAMMA2, -1.0)], 0.0)
            .at_least([(GAMMA1, 1.0), (THETA1, 1.0)], 2.0 * floors.news)
            .at_least([(GAMMA1, 1.0), (THETA1, -1.0)], 2.0 * floors.news)
            .at_least([(PHI, 1.0)], floors.persistence)
    }

    fn guess(shape: Shape, news: f64, persistence: f64) -> Vec<f64> {
        let mut x = Self::embed(shape, &Egarch::<T>::guess(shape, news, persistence));
        x.truncate(U2);
        (x[THETA0], x[THETA1], x[THETA2]) = (0.1, -0.5 * news, 0.05);
        (x[GAMMA0], x[GAMMA2], x[RHO]) = (0.1, 0.04, 1.3);
        x
    }

    fn values(_: Shape, coordinates: &[T]) -> Vec<T> {
        [coordinates, &[T::constant(1.0)]].concat()
    }

    /// The same model with u² = 1, since an earlier fit had the variance of another sample.
    fn coordinates(_: Shape, values: &[f64]) -> Vec<f64> {
        let mut x = values[..U2].to_vec();
        x[THETA1] *= values[U2].powf(values[THETA0]);
        x[GAMMA1] *= values[U2].powf(values[GAMMA0]);
        x
    }

    fn rescale(_: Shape, values: &mut [T], scale: f64) {
        values[OMEGA] += (-values[PHI] + 1.0) * (2.0 * scale.ln());
        values[U2] = values[U2] * (scale * scale);
    }

    fn embed(_: Shape, egarch: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; NAMES.len()];
        for (index, &value) in [OMEGA, THETA1, GAMMA1, PHI].into_iter().zip(egarch) {
            values[index] = value;
        }
        (values[RHO], values[U2]) = (1.0, 1.0);
        values
    }
}
