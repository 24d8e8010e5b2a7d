//! How heavy the tails of some shocks are.

use fearless_simd::{Level, SimdBase, dispatch, f64x8};

use super::lanes::{Lanes, ln};
use super::law::{Distribution, Student};
use super::optimise::{Curvature, Objective, Stop, minimise};
use super::real::{Dual, Real};

/// Logarithms are slow, so this many shocks share one. As many such terms are taken at once.
const SHOCKS_PER_TERM: usize = 8;
const LANES: usize = 8;

/// Larger shocks are left out. The squares of one term's shocks then have a finite product.
const LARGEST_SHOCK: f64 = 1e15;

/// This leaves ν within about a seventieth of its standard error of the optimum.
const GAIN: f64 = 1e-4;

/// A term of the likelihood in each lane. The last ones are padded with zeros.
#[derive(Clone, Default)]
struct Terms {
    squares: [[f64; LANES]; SHOCKS_PER_TERM],
    counts: [f64; LANES],
}

/// The negative log-likelihood of 1/ν.
struct Shocks {
    terms: Vec<Terms>,
    /// The point evaluated last, and the sum of the terms' squared slopes there.
    at: f64,
    information: f64,
}

impl Shocks {
    fn new(z: &[f64]) -> Self {
        let mut terms = vec![Terms::default(); z.len().div_ceil(LANES * SHOCKS_PER_TERM)];
        for (place, z) in z.iter().filter(|z| z.abs() < LARGEST_SHOCK).enumerate() {
            let term = place / SHOCKS_PER_TERM;
            let (terms, lane) = (&mut terms[term / LANES], term % LANES);
            terms.squares[place % SHOCKS_PER_TERM][lane] = z * z;
            terms.counts[lane] = (place % SHOCKS_PER_TERM + 1) as f64;
        }
        Self {
            terms,
            at: f64::NAN,
            information: f64::NAN,
        }
    }
}

impl Objective for Shocks {
    /// A shock's loss is ½(ν + 1)·ln(1 + z²/(ν − 2)), less the log density at the peak.
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let nu = Dual::<1>::variables(x, 0)[0].recip();
        let ln_peak = Student::new(nu).ln_at(Dual::constant(0.0));
        let (power, scale) = ((nu + 1.0) * 0.5, (nu - 2.0).recip());
        let [value, slope, information] = dispatch!(Level::new(), simd => {
            let zero = f64x8::splat(simd, 0.0);
            let (mut value, mut slope, mut information) = (zero, zero, zero);
            for Terms { squares, counts } in &self.terms {
                let (mut product, mut by_scale) = (zero + 1.0, zero);
                for square in squares {
                    let square = f64x8::load_array_ref(simd, square);
                    let factor = square * scale.value + 1.0;
                    by_scale = by_scale * factor + product * square;
                    product *= factor;
                }
                let (tail, count) = (ln(product), f64x8::load_array_ref(simd, counts));
                let own = tail * power.slopes[0] + by_scale / product * (power.value * scale.slopes[0])
                    - count * ln_peak.slopes[0];
                value += tail * power.value - count * ln_peak.value;
                slope += own;
                information += own * own;
            }
            [value.sum(), slope.sum(), information.sum()]
        });
        (self.at, gradient[0], self.information) = (x[0], slope, information);
        value
    }

    fn curvature(&mut self, x: &[f64], matrix: &mut [f64]) -> Curvature {
        if self.at != x[0] {
            self.evaluate(x, &mut [0.0]);
        }
        matrix[0] = self.information;
        Curvature::Information
    }
}

/// The degrees of freedom, from 2.05 to 1,000, of the unit-variance t that best fits `z`.
pub(crate) fn fit_t_dof(z: &[f64]) -> f64 {
    let stop = Stop {
        gain: GAIN,
        ..Stop::default()
    };
    let (region, start) = Distribution::T.search();
    minimise(&mut Shocks::new(z), &region, &start, stop).x[0].recip()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stats::assert_near;

    #[test]
    fn the_lanes_agree_with_the_plain_density() {
        let z = Vec::from_iter((0..203).map(|step| f64::from(step).tan()));
        let law = Student::new(Dual::<1>::variables(&[0.2], 0)[0].recip());
        let plain = -Real::total(z.iter().map(|z| law.ln_at(Dual::constant(z * z))));
        let mut slope = [0.0];
        assert_near(
            Shocks::new(&z).evaluate(&[0.2], &mut slope),
            plain.value,
            1e-10,
        );
        assert_near(slope[0], plain.slopes[0], 1e-9);
    }
}
