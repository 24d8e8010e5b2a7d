//! The degrees of freedom of a t law around covariances that are already settled.

use super::{Estimate, Problem, Request, split_nu};
use crate::model::covariance::density::Density;
use crate::model::covariance::recursion::{Named, Recursion};
use crate::model::covariance::shock::Shock;
use crate::stats::optimise::{Objective, Region};

#[derive(Clone)]
struct Tails {
    size: usize,
    student: bool,
    /// Each date's `ε′H⁻¹ε`.
    distances: Vec<f64>,
}

impl Tails {
    fn nu(&self, x: &[f64]) -> Option<f64> {
        split_nu(x, self.student).1
    }
}

impl Objective for Tails {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let Some(nu) = self.nu(x) else {
            return 0.0;
        };
        let density = Density::new(self.size, Some(nu));
        let terms = self.distances.iter().map(|&m| density.term(0.0, m));
        gradient[0] = nu * nu * terms.clone().map(|term| term.nu_slope).sum::<f64>();
        -super::exact_sum(terms.map(|term| term.value))
    }
}

impl Problem for Tails {
    fn region(&self) -> Region {
        super::tail_region(self.student)
    }

    fn terms(&mut self, x: &[f64]) -> Option<Vec<f64>> {
        let density = Density::new(self.size, self.nu(x));
        Some(
            self.distances
                .iter()
                .map(|&m| density.term(0.0, m).value)
                .collect(),
        )
    }

    fn duplicate(&self) -> Box<dyn Problem> {
        Box::new(self.clone())
    }

    fn report(&self, x: &[f64]) -> Named {
        super::with_nu(Vec::new(), self.nu(x))
    }
}

/// Completes the estimate of a model with variances of its own.
pub fn estimate(recursion: &(impl Recursion + Clone), request: &Request) -> Estimate {
    let mut problem = Tails {
        size: request.size,
        student: request.student,
        distances: Vec::new(),
    };
    if request.student {
        let (mut running, mut shock) = (recursion.clone(), Shock::default());
        let complete = |row: &&[f64]| row.iter().all(|x| !x.is_nan());
        for row in request.rows.chunks(request.size).filter(complete) {
            shock.set(
                row.iter().zip(request.scales).map(|(x, scale)| x * scale),
                1.0,
            );
            let white = running
                .next()
                .cholesky()
                .map(|factor| factor.whiten(shock.values()));
            problem
                .distances
                .extend(white.map(|z| z.iter().map(|z| z * z).sum::<f64>()));
            running.update(&shock);
        }
    }
    let minimum = request.search(&mut problem, super::tail_start(request.student).as_slice());
    Estimate::new(minimum, request.student, problem)
}
