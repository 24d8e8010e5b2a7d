//! How heavy the tails of some shocks are.

use super::law::{Distribution, Student};
use super::likelihood::Likelihood;
use super::optimise::{Region, Stop, minimise};
use super::real::Real;

/// Logarithms are slow, so this many shocks share one.
const SHOCKS_PER_TERM: usize = 8;

/// Larger shocks are left out. The squares of one term's shocks then have a finite product.
const LARGEST_SHOCK: f64 = 1e15;

/// This leaves ν within about a seventieth of its standard error of the optimum.
const GAIN: f64 = 1e-4;

/// The likelihood of ν. The coordinate is 1/ν.
struct Shocks(Vec<f64>);

impl Likelihood for Shocks {
    fn region(&self) -> Region {
        let (region, _) = Distribution::T.search();
        region
    }

    fn guesses(&self) -> Vec<Vec<f64>> {
        let (_, start) = Distribution::T.search();
        vec![start]
    }

    fn values<T: Real>(&self, x: &[T]) -> Vec<T> {
        vec![x[0].recip()]
    }

    fn coordinates(&self, values: &[f64]) -> Vec<f64> {
        vec![values[0].recip()]
    }

    fn log_densities<T: Real>(&self, values: &[T], mut each: impl FnMut(T)) {
        let law = Student::new(values[0]);
        self.0
            .chunks(SHOCKS_PER_TERM)
            .for_each(|z| each(law.ln_at_all(z)));
    }
}

/// The degrees of freedom, from 2.05 to 1,000, of the unit-variance t that best fits `z`.
pub(crate) fn fit_t_dof(z: &[f64]) -> f64 {
    let shocks = Shocks(
        z.iter()
            .copied()
            .filter(|z| z.abs() < LARGEST_SHOCK)
            .collect(),
    );
    let stop = Stop {
        gain: GAIN,
        ..Stop::default()
    };
    let (region, start) = Distribution::T.search();
    minimise(&mut *shocks.objective(), &region, &start, stop).x[0].recip()
}
