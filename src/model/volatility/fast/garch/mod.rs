//! GARCH(1,1) with a zero or constant mean and a normal or t law, many times faster.
//!
//! This is the model that is fitted most, so it has a likelihood of its own, with the exact Hessian
//! for Newton's method. The general one in `problem` is its plain twin.

mod kernel;

use crate::stats::law::Student;
use crate::stats::optimise::{Curvature, Objective};
use crate::stats::real::{Dual, Real};
use kernel::{MU, Parameters, Series, Sums};

/// The index of 1/ν, after the kernel's ω, α, β and μ.
const SHAPE: usize = 4;

pub struct FastGarch {
    series: Series,
    /// For each coordinate of the search, its index among ω, α, β, μ and 1/ν.
    order: Vec<usize>,
    count: f64,
    ln_scale: f64,
    /// Where `hessian` was taken.
    at: Vec<f64>,
    hessian: [[f64; 5]; 5],
}

impl FastGarch {
    /// `centre` is the mean of the returns if the model has a constant, and `scale` their root mean
    /// square about it. `heavy` asks for the t law.
    pub fn new(returns: &[f64], centre: Option<f64>, scale: f64, heavy: bool) -> Self {
        let mean = centre.map(|_| MU).into_iter();
        Self {
            series: Series::new(returns, centre.unwrap_or(0.0), scale),
            order: mean.chain(0..MU).chain(heavy.then_some(SHAPE)).collect(),
            count: returns.len() as f64,
            ln_scale: scale.ln(),
            at: Vec::new(),
            hessian: [[0.0; 5]; 5],
        }
    }

    /// Adds the derivatives by 1/ν, and returns the terms of the value that depend on ν.
    fn add_shape(&mut self, nu: f64, sums: &Sums<f64>, gradient: &mut [f64; 5]) -> f64 {
        let ln_peak = |nu: f64| {
            let nu = Dual::<1> {
                value: nu,
                slopes: [1.0],
            };
            Student::new(nu).ln_at(Dual::constant(0.0))
        };
        let (peak, step) = (ln_peak(nu), 1e-4 * (nu - 2.0));
        let bend = (ln_peak(nu + step).slopes[0] - ln_peak(nu - step).slopes[0]) / (2.0 * step);
        let (power, spread) = (0.5 * (nu + 1.0), nu - 2.0);
        let first = 0.5 * sums.misfit - power * sums.share / spread - self.count * peak.slopes[0];
        let second = (power * sums.share_bend / spread - sums.share) / spread - self.count * bend;
        gradient[SHAPE] = -nu * nu * first;
        self.hessian[SHAPE][SHAPE] = nu.powi(3) * (nu * second + 2.0 * first);
        for (index, cross) in sums.by_nu.iter().enumerate() {
            self.hessian[SHAPE][index] = -nu * nu * cross;
        }
        power * sums.misfit - self.count * peak.value
    }
}

impl Objective for FastGarch {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let mut point = [0.0; 5];
        for (&index, &value) in self.order.iter().zip(x) {
            point[index] = value;
        }
        let [omega, alpha, beta, mu, inverse_nu] = point;
        let parameters = Parameters {
            omega,
            alpha,
            beta,
            mu,
            nu: inverse_nu.recip(),
        };
        let heavy = self.order.contains(&SHAPE);
        let sums = match (self.order.contains(&MU), heavy) {
            (false, false) => kernel::sums::<false, false>(&self.series, &parameters),
            (false, true) => kernel::sums::<false, true>(&self.series, &parameters),
            (true, false) => kernel::sums::<true, false>(&self.series, &parameters),
            (true, true) => kernel::sums::<true, true>(&self.series, &parameters),
        };
        let mut slopes = [0.0; 5];
        slopes[..SHAPE].copy_from_slice(&sums.gradient);
        for (row, sums) in self.hessian.iter_mut().zip(&sums.hessian) {
            row[..SHAPE].copy_from_slice(sums);
        }
        let misfit = if heavy {
            self.add_shape(parameters.nu, &sums, &mut slopes)
        } else {
            0.5 * (sums.misfit + self.count * std::f64::consts::TAU.ln())
        };
        for (slope, &index) in gradient.iter_mut().zip(&self.order) {
            *slope = slopes[index];
        }
        x.clone_into(&mut self.at);
        misfit + 0.5 * sums.ln_variance + self.count * self.ln_scale
    }

    fn curvature(&mut self, x: &[f64], matrix: &mut [f64]) -> Curvature {
        if self.at != x {
            self.evaluate(x, &mut vec![0.0; x.len()]);
        }
        for (row, &i) in matrix.chunks_mut(x.len()).zip(&self.order) {
            for (entry, &j) in row.iter_mut().zip(&self.order) {
                *entry = self.hessian[i.max(j)][i.min(j)];
            }
        }
        Curvature::Exact
    }
}
