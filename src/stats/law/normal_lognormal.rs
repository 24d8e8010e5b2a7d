//! z is normal with the variance exp(ξu − ξ²/2), where u is itself a standard normal
//!
//! Clark's mixture. ξ = 0 is the normal law, and the kurtosis is 3·exp(ξ²). Each figure is an
//! integral over u, for which the trapezoid rule is exact to rounding once its steps are short.

use std::f64::consts::{PI, TAU};

use rand::{Rng, RngExt};

use super::mixture::{Component, Mixture, NEGLIGIBLE_LN_SHARE};
use crate::stats::optimise::Region;
use crate::stats::real::Real;

const MOST_XI: f64 = 3.0;

/// The ξ at which a search ends, which is the normal law to twelve digits.
pub(super) const LEAST_XI: f64 = 1e-6;

/// A step in u is no longer than this share of the integrand's width, nor than this much of the
/// log variance. Both keep the rule's error near 10⁻¹².
const STEP_IN_WIDTHS: f64 = 0.6;
const STEP_IN_LN_VARIANCE: f64 = 0.3;

/// A larger z² would overflow in the search for the peak. Its density is 0 in any case.
const LARGEST_SQUARE: f64 = 1e280;

/// More steps than the search for the peak, or the sum on one side of it, ever takes.
const MOST_STEPS: u32 = 200;

/// Probabilities are summed over this many steps of u on either side of 0, of this length.
const MIXTURE_STEPS: i32 = 130;
const MIXTURE_STEP: f64 = STEP_IN_LN_VARIANCE / MOST_XI;

#[derive(Debug, Clone, Copy)]
pub(crate) struct NormalLognormal<T> {
    xi: T,
}

pub(super) fn check(xi: f64) -> Result<(), &'static str> {
    if (0.0..=MOST_XI).contains(&xi) {
        return Ok(());
    }
    Err("xi from 0 to 3")
}

/// Where a search may take ξ².
pub(super) fn region() -> Region {
    Region::new([(LEAST_XI * LEAST_XI, MOST_XI * MOST_XI)])
}

impl<T: Real> NormalLognormal<T> {
    pub(super) fn new(xi: T) -> Self {
        Self { xi }
    }

    /// The log density, from z². The integral is taken in plain numbers, along with its derivatives.
    #[inline(always)]
    pub(super) fn ln_at(&self, square: T) -> T {
        let (xi, z2) = (self.xi.value(), square.value().clamp(0.0, LARGEST_SQUARE));
        let precision = |u: f64| (xi * (0.5 * xi - u)).exp();
        let ln_term = |u: f64, ratio: f64| -0.5 * (u * u + xi * (u - 0.5 * xi) + ratio);
        let peak = peak(xi, z2);
        let ratio = z2 * precision(peak);
        let (top, width) = (
            ln_term(peak, ratio),
            (1.0 + 0.5 * xi * xi * ratio).sqrt().recip(),
        );
        let step = (STEP_IN_WIDTHS * width).min(STEP_IN_LN_VARIANCE / xi);
        let [mut total, mut by_square, mut by_xi] = [0.0; 3];
        for (mut u, step) in [(peak, step), (peak - step, -step)] {
            let (mut inverse, factor) = (precision(u), (-xi * step).exp());
            for _ in 0..MOST_STEPS {
                // The ratio is z² over this node's variance.
                let ratio = z2 * inverse;
                let ln_share = ln_term(u, ratio) - top;
                if ln_share < -NEGLIGIBLE_LN_SHARE {
                    break;
                }
                let term = ln_share.exp();
                total += term;
                by_square -= term * 0.5 * inverse;
                // Integrated by parts, so that nothing cancels as ξ nears 0.
                by_xi += term * 0.25 * xi * (ratio * (ratio - 6.0) + 3.0);
                (u, inverse) = (u + step, inverse * factor);
            }
        }
        square.chain(top + (total * step / TAU).ln(), || by_square / total)
            + self.xi.chain(0.0, || by_xi / total)
    }

    /// E|z|.
    pub(super) fn mean_absolute(&self) -> T {
        (self.xi.square() * -0.125).exp() * (2.0 / PI).sqrt()
    }
}

/// The u that is most likely given z², near enough to centre the integral on.
///
/// With v = u + ξ/2 it solves ξv·exp(ξv) = ξ²z²·exp(ξ²)/2, so ξv is Lambert's W of the right side.
fn peak(xi: f64, square: f64) -> f64 {
    let target = 0.5 * xi * xi * square * (xi * xi).exp();
    if target == 0.0 {
        return -0.5 * xi;
    }
    let mut w = target.ln_1p();
    for _ in 0..MOST_STEPS {
        let last = w;
        w *= (1.0 + (target / w).ln()) / (1.0 + w);
        if (w - last).abs() < 1e-3 * w.min(1.0) {
            break;
        }
    }
    w / xi - 0.5 * xi
}

impl NormalLognormal<f64> {
    pub(super) fn mixture(&self) -> Mixture {
        let component = |index: i32| {
            let u = MIXTURE_STEP * f64::from(index);
            Component {
                weight: MIXTURE_STEP * (-0.5 * u * u).exp() / TAU.sqrt(),
                mean: 0.0,
                deviation: self.deviation(u),
            }
        };
        Mixture((-MIXTURE_STEPS..=MIXTURE_STEPS).map(component).collect())
    }

    /// E z⁴ − 3.
    pub(super) fn excess_kurtosis(&self) -> f64 {
        3.0 * (self.xi * self.xi).exp_m1()
    }

    pub(super) fn draw(&self, rng: &mut impl Rng) -> f64 {
        let [u, normal]: [f64; 2] = [(); 2].map(|()| rng.sample(rand_distr::StandardNormal));
        self.deviation(u) * normal
    }

    fn deviation(&self, u: f64) -> f64 {
        (0.5 * self.xi * (u - 0.5 * self.xi)).exp()
    }
}
