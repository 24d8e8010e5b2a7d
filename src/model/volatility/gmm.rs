//! The method of moments with optimal instruments.
//!
//! With m = ∇μ/σ, s = ∇ln h, and a, k the skewness and excess kurtosis of z, it solves Σu = 0 for
//! u = {m·[(k+2)z − a(z²−1)] + s·[(z²−1) − az]}/D, D = k + 2 − a². The slope of Σu is
//! K = Σ{(k+2)mm′ − a(ms′+sm′) + ss′}/D. At a = k = 0, u is the Gaussian score.

use nalgebra::{DMatrix, DVector};

use super::problem::{Equations, Problem};
use crate::stats::inference::Evidence;
use crate::stats::likelihood::{Likelihood, WIDTH};
use crate::stats::optimise::{Minimum, newton_step};
use crate::stats::real::Dual;
use crate::stats::sample;

/// The most steps of Newton's method in one round.
const MOST_STEPS: usize = 500;

/// A round has converged once a step promises less than this.
const CONVERGED_GAIN: f64 = 1e-10;

/// Steps that must be damped to this share are stuck at a kink.
const STALLED_DAMPING: f64 = 1e-4;

/// A round that is stuck has converged if a step promises less than this.
const STALLED_GAIN: f64 = 1e-3;

/// A round gives up when its steps are damped to this share.
const LEAST_DAMPING: f64 = 1e-6;

/// How often a and k are taken anew from the residuals.
const ROUNDS: usize = 3;

/// Refines the Gaussian quasi maximum likelihood estimate.
pub(super) fn estimate(problem: &Problem, mut found: Minimum) -> Minimum {
    let region = problem.region();
    for _ in 0..ROUNDS {
        let shape = Instruments::at(problem, &found.x).shape();
        let (mut damping, mut last_gain) = (1.0_f64, f64::INFINITY);
        found.converged = false;
        for _ in 0..MOST_STEPS {
            let instruments = Instruments::at(problem, &found.x);
            let sum = instruments.moments(shape).row_sum_tr();
            let (step, gain) = newton_step(&instruments.slope(shape), &-sum, &region, &found.x);
            // There is no objective to search along, so a step that overshoots is damped instead.
            damping = if gain < last_gain {
                (1.1 * damping).min(1.0)
            } else {
                0.5 * damping
            };
            found.converged =
                gain < CONVERGED_GAIN || (damping < STALLED_DAMPING && gain < STALLED_GAIN);
            if found.converged || damping < LEAST_DAMPING || !gain.is_finite() {
                break;
            }
            found.x = region.moved(&found.x, &step, damping);
            found.iterations += 1;
            last_gain = gain;
        }
    }
    found
}

pub(super) fn evidence(problem: &Problem, x: &[f64]) -> Evidence {
    let instruments = Instruments::at(problem, x);
    let moments = instruments.moments(instruments.shape());
    Evidence {
        curvature: instruments.slope(instruments.shape()),
        scores: moments.tr_mul(&moments),
        binding: problem.region().binding(x),
    }
}

/// z, m and s at one point, with a row for each observation.
pub(super) struct Instruments {
    z: DVector<f64>,
    m: DMatrix<f64>,
    s: DMatrix<f64>,
}

impl Instruments {
    pub(super) fn at(problem: &Problem, x: &[f64]) -> Self {
        let n = problem.returns.len();
        let (mut m, mut s) = (DMatrix::zeros(n, x.len()), DMatrix::zeros(n, x.len()));
        let mut z = DVector::zeros(n);
        for first in (0..x.len().max(1)).step_by(WIDTH) {
            let values = problem.values(&Dual::<WIDTH>::variables(x, first));
            let mut row = 0;
            Equations::new(&problem.spec, &values).run(problem.returns, |shock, variance| {
                let sigma = variance.value.sqrt();
                z[row] = shock.value / sigma;
                for (slot, column) in (first..x.len()).take(WIDTH).enumerate() {
                    m[(row, column)] = -shock.slopes[slot] / sigma;
                    s[(row, column)] = variance.slopes[slot] / variance.value;
                }
                row += 1;
            });
        }
        Self { z, m, s }
    }

    fn shape(&self) -> (f64, f64) {
        sample::shape(self.z.as_slice()).unwrap_or_default()
    }

    /// u, a row for each observation.
    pub(super) fn moments(&self, (a, k): (f64, f64)) -> DMatrix<f64> {
        DMatrix::from_fn(self.m.nrows(), self.m.ncols(), |row, column| {
            let (z, at) = (self.z[row], (row, column));
            let excess = z * z - 1.0;
            (self.m[at] * ((k + 2.0) * z - a * excess) + self.s[at] * (excess - a * z))
                / (k + 2.0 - a * a)
        })
    }

    /// K.
    fn slope(&self, (a, k): (f64, f64)) -> DMatrix<f64> {
        let cross = self.m.tr_mul(&self.s);
        let sum = self.m.tr_mul(&self.m) * (k + 2.0) - (&cross + cross.transpose()) * a
            + self.s.tr_mul(&self.s);
        sum / (k + 2.0 - a * a)
    }
}
