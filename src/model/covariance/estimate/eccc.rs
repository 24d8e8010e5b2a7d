//! Joint estimation of the ECCC model. The coordinates are ω, `A`, `B`, the correlations and 1/ν.

use super::adjoint::{Adjoint, Coefficients};
use super::moments::interleave;
use super::{Estimate, Floors, Problem, Request, best_start};
use crate::model::covariance::dynamics::{Dynamics, Eccc, Linear, Named, Recursion, Shape};
use crate::model::covariance::form::diagonal_matrix;
use crate::model::covariance::symmetric::{Symmetric, elements};
use crate::model::volatility;
use crate::stats::optimise::{MARGIN, Objective, Region};

#[derive(Clone)]
struct Spillovers {
    adjoint: Adjoint,
    scales: Vec<f64>,
    student: bool,
    floors: Option<Floors>,
}

/// The coefficients at coordinates without the tails'.
pub fn coefficients(size: usize, x: &[f64]) -> Coefficients {
    let (intercept, rest) = x.split_at(size);
    let (matrices, correlations) = rest.split_at(2 * size * size);
    let mut correlations = correlations.iter().copied();
    let correlation = |i, j| {
        if i == j {
            1.0
        } else {
            correlations.next().unwrap_or(0.0)
        }
    };
    Coefficients {
        linear: Linear {
            shape: Shape::one_lag(size, true),
            intercept: intercept.to_vec(),
            matrices: matrices.to_vec(),
        },
        correlation: Some(Symmetric::from_fn(size, correlation)),
    }
}

impl Spillovers {
    fn nu(&self, x: &[f64]) -> Option<f64> {
        super::nu_of(&x[x.len() - usize::from(self.student)..])
    }

    /// The model in the user's units.
    fn model(&self, x: &[f64]) -> Eccc {
        let size = self.scales.len();
        let Coefficients {
            mut linear,
            correlation,
        } = coefficients(size, x);
        let excess = self
            .floors
            .map_or(1.0, |f| linear.spectral_radius() / f.most_persistence);
        let unit = |i: usize| self.scales[i % size].powi(2);
        for (i, omega) in linear.intercept.iter_mut().enumerate() {
            *omega *= unit(i);
        }
        for (e, weight) in linear.matrices.iter_mut().enumerate() {
            *weight *= unit(e / size) / unit(e) / excess.max(1.0);
        }
        let presample = self.adjoint.presample().iter().enumerate();
        let presample = presample.map(|(i, square)| square * unit(i)).collect();
        Eccc::new(linear, correlation.unwrap_or_default(), presample)
    }
}

impl Objective for Spillovers {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let size = self.scales.len();
        self.adjoint
            .evaluate(x, self.student, |x| coefficients(size, x), gradient)
    }
}

impl Problem for Spillovers {
    fn region(&self) -> Region {
        let size = self.scales.len();
        let floors = self
            .floors
            .map_or([0.0; 2], |f| [f.variance_news, f.variance_memory]);
        let weights = floors
            .map(|floor| diagonal_matrix(&vec![floor; size]))
            .concat();
        let lower = vec![MARGIN * MARGIN.sqrt(); size]
            .into_iter()
            .chain(weights);
        let correlations = vec![(MARGIN - 1.0, 1.0 - MARGIN); size * (size - 1) / 2];
        Region::new(
            lower
                .map(|lower| (lower, f64::INFINITY))
                .chain(correlations),
        )
        .followed_by(super::tail_region(self.student))
    }

    fn terms(&mut self, x: &[f64]) -> Option<Vec<f64>> {
        let nu = self.nu(x);
        Some(
            self.adjoint
                .terms(&coefficients(self.scales.len(), x), nu)?
                .to_vec(),
        )
    }

    fn duplicate(&self) -> Box<dyn Problem> {
        Box::new(self.clone())
    }

    fn report(&self, x: &[f64]) -> Named {
        super::with_nu(self.model(x).parameters(), self.nu(x))
    }
}

/// The coordinates of a CCC model with these values of (ω, α, β).
pub fn without_spillovers(
    margins: &[[f64; 3]],
    correlation: &Symmetric,
    student: bool,
) -> Vec<f64> {
    let [omega, alpha, beta] = [0, 1, 2].map(|k| margins.iter().map(|m| m[k]).collect::<Vec<_>>());
    let pairs = elements(margins.len()).filter(|(i, j)| i < j);
    [omega, diagonal_matrix(&alpha), diagonal_matrix(&beta)]
        .concat()
        .into_iter()
        .chain(pairs.map(|pair| correlation[pair]))
        .chain(super::tail_start(student))
        .collect()
}

/// The coordinates of the CCC model that fits best, unless one of its margins cannot be fitted.
fn nested(request: &Request) -> Option<Vec<f64>> {
    let spec = volatility::Spec::default().with_mean(volatility::Mean::ZERO);
    let (mut margins, mut residuals) = (Vec::new(), Vec::new());
    for i in 0..request.size {
        let column: Vec<f64> = request.rows[i..]
            .iter()
            .step_by(request.size)
            .copied()
            .collect();
        let model = volatility::fit(&spec, &column, &Default::default())
            .ok()?
            .model;
        margins.push([
            model.parameter("omega")?,
            model.parameter("alpha1")?,
            model.parameter("beta1")?,
        ]);
        residuals.push(model.path(&column).standardised());
    }
    let correlation = Symmetric::second_moment(request.size, &interleave(&residuals)).correlation();
    Some(without_spillovers(&margins, &correlation, request.student))
}

pub fn estimate(request: &Request) -> Estimate {
    let mut problem = Spillovers {
        adjoint: Adjoint::of_variances(request.size, request.rows),
        scales: request.scales.to_vec(),
        student: request.student,
        floors: request.floors,
    };
    let typical = vec![[0.05, 0.05, 0.9]; request.size];
    let mut starts = vec![without_spillovers(
        &typical,
        &request.moments.correlation,
        request.student,
    )];
    starts.extend(
        request
            .start
            .map(<[f64]>::to_vec)
            .or_else(|| nested(request)),
    );
    let start = best_start(&mut problem, starts);
    let minimum = request.search(&mut problem, &start);
    let (model, nu) = (problem.model(&minimum.x), problem.nu(&minimum.x));
    Estimate::new(Dynamics::Eccc(model), nu, minimum, problem)
}
