//! f(z) = η/(2b·B(1/η, ψ)) · (1 + |z/b|^η)^(−ψ − 1/η), with b such that the variance is 1
//!
//! McDonald and Newey's generalised t. η shapes the peak, and the tails are those of a t with ηψ
//! degrees of freedom. η = 2 is Student's t, and as ψ grows it becomes the GED with ν = η.

use std::f64::consts::LN_2;

use rand::{Rng, RngExt};
use statrs::function::beta::checked_beta_reg;

use crate::stats::real::Real;
use crate::stats::solve::bisect;

/// The range of η, in a search and out of it.
pub(super) const ETA: (f64, f64) = (0.3, 20.0);

/// The largest ψ. Far above it, the incomplete beta function loses its digits.
const MOST_PSI: f64 = 1e4;

/// From here on, five terms of Stirling's series give ln Γ to the last digit.
const STIRLING_FROM: f64 = 20.0;

#[derive(Debug, Clone, Copy)]
pub(crate) struct GeneralisedT<T> {
    eta: T,
    psi: T,
    /// b.
    width: T,
    ln_peak: T,
}

pub(super) fn check(eta: f64, psi: f64) -> Result<(), &'static str> {
    if (ETA.0..=ETA.1).contains(&eta) && eta * psi > 2.0 && psi <= MOST_PSI {
        return Ok(());
    }
    Err("eta from 0.3 to 20, eta·psi > 2 and psi ≤ 10000")
}

impl<T: Real> GeneralisedT<T> {
    pub(super) fn new(eta: T, psi: T) -> Self {
        let inverse = eta.recip();
        let ln_width = ln_standard_moment(inverse, psi, 2.0) * -0.5;
        let ln_beta = inverse.ln_gamma() - ln_gamma_step(psi, inverse);
        Self {
            eta,
            psi,
            width: ln_width.exp(),
            ln_peak: eta.ln() - LN_2 - ln_width - ln_beta,
        }
    }

    /// The log density, from z².
    #[inline(always)]
    pub(super) fn ln_at(&self, square: T) -> T {
        let size = (square / self.width.square()).power(self.eta * 0.5);
        self.ln_peak - (self.psi + self.eta.recip()) * size.ln_1p()
    }

    /// E|z|.
    pub(super) fn mean_absolute(&self) -> T {
        self.width * ln_standard_moment(self.eta.recip(), self.psi, 1.0).exp()
    }
}

impl GeneralisedT<f64> {
    pub(super) fn cdf(&self, z: f64) -> f64 {
        let tail = 0.5 * beta_prime_tail(1.0 / self.eta, self.psi, self.size(z));
        if z < 0.0 { tail } else { 1.0 - tail }
    }

    pub(super) fn quantile(&self, p: f64) -> f64 {
        let tails = 2.0 * p.min(1.0 - p);
        let beyond = |ln: f64| beta_prime_tail(1.0 / self.eta, self.psi, ln.exp());
        let ln_size = bisect(-700.0, 700.0, |ln| tails - beyond(ln));
        (self.width * (ln_size / self.eta).exp()).copysign(p - 0.5)
    }

    /// ∫ z·f(z) dz up to `z`. Weighting by |z| gives a law of the same kind.
    pub(super) fn mean_below(&self, z: f64) -> f64 {
        let inverse = 1.0 / self.eta;
        let share = beta_prime_tail(2.0 * inverse, self.psi - inverse, self.size(z));
        -0.5 * self.mean_absolute() * share
    }

    /// E z⁴ − 3, if it is finite.
    pub(super) fn excess_kurtosis(&self) -> Option<f64> {
        if self.eta * self.psi <= 4.0 {
            return None;
        }
        let fourth = ln_standard_moment(1.0 / self.eta, self.psi, 4.0).exp();
        Some(self.width.powi(4) * fourth - 3.0)
    }

    /// |z/b|^η is the ratio of two gamma variables.
    pub(super) fn draw(&self, rng: &mut impl Rng) -> f64 {
        let [above, below] = [1.0 / self.eta, self.psi].map(|shape| {
            rand_distr::Gamma::new(shape, 1.0).map_or(f64::NAN, |law| rng.sample(law))
        });
        (self.width * (above / below).powf(1.0 / self.eta)).copysign(rng.random::<f64>() - 0.5)
    }

    /// |z/b|^η.
    fn size(&self, z: f64) -> f64 {
        (z / self.width).abs().powf(self.eta)
    }
}

/// ln E|z/b|^`order`, from 1/η and ψ.
fn ln_standard_moment<T: Real>(inverse: T, psi: T, order: f64) -> T {
    let step = inverse * order;
    (inverse + step).ln_gamma() - inverse.ln_gamma() - ln_gamma_step(psi - step, step)
}

/// P(X > x), where X is a gamma variable of shape `above` divided by one of shape `below`.
fn beta_prime_tail(above: f64, below: f64, x: f64) -> f64 {
    // For a tiny x, 1/(1 + x) rounds to 1, so the other side is computed.
    let tail = if x * below < above {
        checked_beta_reg(above, below, x / (1.0 + x)).map(|share| 1.0 - share)
    } else {
        checked_beta_reg(below, above, 1.0 / (1.0 + x))
    };
    tail.unwrap_or(f64::NAN)
}

/// ln Γ(x + step) − ln Γ(x). Subtracting the two would lose the digits that a search needs at
/// large x.
fn ln_gamma_step<T: Real>(x: T, step: T) -> T {
    if x.value() < STIRLING_FROM {
        return (x + step).ln_gamma() - x.ln_gamma();
    }
    let series = |x: T| {
        let terms = [
            1.0 / 1188.0,
            -1.0 / 1680.0,
            1.0 / 1260.0,
            -1.0 / 360.0,
            1.0 / 12.0,
        ];
        let inverse_square = x.square().recip();
        let add = |sum: T, term: f64| sum * inverse_square + term;
        terms.into_iter().fold(T::constant(0.0), add) / x
    };
    (x - 0.5) * (step / x).ln_1p() + step * ((x + step).ln() - 1.0) + series(x + step) - series(x)
}
