//! Extended constant conditional correlation (Jeantheau 1998): variances that spill over.
//!
//! ```text
//! h = ω + A ε² + B h,   A, B ≥ 0            H = D R D,   D = diag √h
//! ```

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use super::definition::{Definition, Estimated, Profile};
use super::{Given, Running, require};
use crate::model::covariance::density::white_noise;
use crate::model::covariance::estimate::adjoint::{Adjoint, Coefficients};
use crate::model::covariance::estimate::moments::interleave;
use crate::model::covariance::estimate::{
    Estimate, Floors, Problem, Request, best_start, split_nu, tail_region, tail_start, with_nu,
};
use crate::model::covariance::options::Estimator;
use crate::model::covariance::recursion::linear::{Linear, Shape, State, diagonal_matrix};
use crate::model::covariance::recursion::{Named, Recursion, correlations_by_name, square_names};
use crate::model::covariance::shock::Shock;
use crate::model::covariance::symmetric::{Symmetric, elements, triangle};
use crate::model::volatility;
use crate::stats::SpecError;
use crate::stats::optimise::{MARGIN, Objective, Region};

/// ω, α and β of each series where a search starts, and in a model that a user has left them out of.
const FIRST_MARGIN: [f64; 3] = [0.05, 0.05, 0.9];
const TYPICAL_MARGIN: [f64; 3] = [0.05, 0.08, 0.87];

/// Enough for a standard error of about 0.0003 at typical parameters.
const LYAPUNOV_STEPS: usize = 200_000;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Eccc;

impl Definition for Eccc {
    const PROFILE: Profile = Profile {
        estimators: &[Estimator::Joint],
        // With the same means as CCC, which it contains, its likelihood cannot end below that one's.
        takes_means_from_margins: true,
        ..Profile::COVARIANCE
    };

    fn parameter_count(&self, series: usize) -> usize {
        triangle(series) + 2 * series * series
    }

    fn estimate(&self, request: &Request) -> Estimated {
        let mut problem = Spillovers {
            adjoint: Adjoint::of_variances(request.size, request.rows),
            scales: request.scales.to_vec(),
            student: request.student,
            floors: request.floors,
        };
        let (margins, correlation) = (
            vec![FIRST_MARGIN; request.size],
            &request.moments.correlation,
        );
        let mut starts = vec![without_spillovers(&margins, correlation, request.student)];
        starts.extend(match request.start {
            Some(earlier) => Some(earlier.to_vec()),
            None => nested(request),
        });
        let start = best_start(&mut problem, starts);
        let minimum = request.search(&mut problem, &start);
        let running = Running::Eccc(problem.recursion(&minimum.x));
        Ok((running, Estimate::new(minimum, request.student, problem)))
    }

    fn with_values(&self, given: &mut Given) -> Result<Running, SpecError> {
        let (size, correlation) = (given.margins.len(), given.correlation.clone());
        let recursion = |x: &[f64]| {
            let linear = coefficients(size, x).linear;
            let presample = linear.long_run().unwrap_or_else(|| vec![1.0; size]);
            EcccRecursion::new(linear, correlation.clone(), presample)
        };
        let typical = without_spillovers(&vec![TYPICAL_MARGIN; size], &correlation, false);
        let values = given.apply(recursion(&typical).parameters());
        let (omega, weights) = values[..size + 2 * size * size].split_at(size);
        require(
            omega.iter().all(|&x| x > 0.0) && weights.iter().all(|&x| x >= 0.0),
            "omega > 0, A ≥ 0 and B ≥ 0",
        )?;
        Ok(Running::Eccc(recursion(&values)))
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct EcccRecursion {
    linear: Linear,
    correlation: Symmetric,
    presample: Vec<f64>,
    state: State,
}

impl EcccRecursion {
    /// `presample` stands for the squared returns and the variances before the first observation.
    fn new(linear: Linear, correlation: Symmetric, presample: Vec<f64>) -> Self {
        let mut model = Self {
            state: linear.at_rest(&presample),
            linear,
            correlation,
            presample,
        };
        model.restart();
        model
    }

    fn covariance(&self, variances: &[f64]) -> Symmetric {
        let mut covariance = self.correlation.clone();
        covariance.rescale(&variances.iter().map(|h| h.sqrt()).collect::<Vec<_>>());
        covariance
    }
}

impl Recursion for EcccRecursion {
    fn restart(&mut self) {
        self.state = self.linear.at_rest(&self.presample);
        self.linear
            .step(&mut self.state, |news, level| news.copy_from_slice(level));
    }

    fn variances(&self) -> Option<&[f64]> {
        Some(self.state.level())
    }

    fn update(&mut self, shock: &Shock) {
        self.linear.step(&mut self.state, |news, _| {
            for (i, news) in news.iter_mut().enumerate() {
                *news = shock.news(i, i);
            }
        });
    }

    fn nowcast(&self, shock: &Shock, members: &[usize], steps: usize) -> Symmetric {
        let news: Vec<f64> = (0..self.presample.len())
            .map(|i| shock.news(i, i))
            .collect();
        let now = self.linear.nowcast(&self.state, &news, shock.fraction());
        self.covariance(&self.linear.mean_forecast(now, steps))
            .select(members)
    }

    fn forecast(&self, steps: usize) -> Vec<Symmetric> {
        let mut path = Vec::with_capacity(steps);
        self.linear.forecast(self.state.clone(), steps, |level| {
            path.push(self.covariance(level))
        });
        path
    }

    fn persistence(&self) -> f64 {
        self.linear.spectral_radius()
    }

    fn long_run(&self) -> Option<Symmetric> {
        Some(self.covariance(&self.linear.long_run()?))
    }

    /// The top Lyapunov exponent of the products of `A diag(z²) + B`, by a seeded simulation. The
    /// process is strictly stationary if and only if it is negative.
    fn lyapunov_exponent(&self, nu: Option<f64>) -> Option<f64> {
        let factor = self.correlation.cholesky()?;
        let size = self.presample.len();
        let products = Linear::without_intercept(self.linear.shape, self.linear.matrices.clone());
        let mut state = products.at_rest(&self.presample);
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        let mut growth = 0.0;
        for step in 0..=LYAPUNOV_STEPS {
            let z = factor.colour(&white_noise(size, nu, &mut rng));
            products.step(&mut state, |news, level| {
                (0..size).for_each(|i| news[i] = z[i] * z[i] * level[i]);
            });
            let norm: f64 = state.level().iter().sum();
            state.level_mut().iter_mut().for_each(|h| *h /= norm);
            // The first norm only reflects the units.
            growth += if step > 0 { norm.ln() } else { 0.0 };
        }
        Some(growth / LYAPUNOV_STEPS as f64).filter(|exponent| exponent.is_finite())
    }

    fn parameters(&self) -> Named {
        let size = self.presample.len();
        let intercepts = (1..=size).map(|i| format!("omega_{i}"));
        let weights = square_names("a", size).chain(square_names("b", size));
        let values = self.linear.intercept.iter().chain(&self.linear.matrices);
        let mut parameters: Named = intercepts.chain(weights).zip(values.copied()).collect();
        parameters.extend(correlations_by_name(&self.correlation));
        parameters
    }
}

/// The joint likelihood. The coordinates are ω, `A`, `B`, the correlations and 1/ν.
#[derive(Clone)]
struct Spillovers {
    adjoint: Adjoint,
    scales: Vec<f64>,
    student: bool,
    floors: Option<Floors>,
}

/// The coefficients that the coordinates stand for.
fn coefficients(size: usize, x: &[f64]) -> Coefficients {
    let (intercept, rest) = x.split_at(size);
    let (matrices, correlations) = rest.split_at(2 * size * size);
    Coefficients {
        linear: Linear {
            shape: Shape::one_lag(size, true),
            intercept: intercept.to_vec(),
            matrices: matrices.to_vec(),
        },
        correlation: Some(Symmetric::from_correlations(size, correlations)),
    }
}

impl Spillovers {
    fn nu(&self, x: &[f64]) -> Option<f64> {
        split_nu(x, self.student).1
    }

    /// The model in the user's units.
    fn recursion(&self, x: &[f64]) -> EcccRecursion {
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
        EcccRecursion::new(linear, correlation.unwrap_or_default(), presample)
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
        .followed_by(tail_region(self.student))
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
        with_nu(self.recursion(x).parameters(), self.nu(x))
    }
}

/// The coordinates of a CCC model with these values of (ω, α, β).
fn without_spillovers(margins: &[[f64; 3]], correlation: &Symmetric, student: bool) -> Vec<f64> {
    let [omega, alpha, beta] = [0, 1, 2].map(|k| margins.iter().map(|m| m[k]).collect::<Vec<_>>());
    let pairs = elements(margins.len()).filter(|(i, j)| i < j);
    [omega, diagonal_matrix(&alpha), diagonal_matrix(&beta)]
        .concat()
        .into_iter()
        .chain(pairs.map(|pair| correlation[pair]))
        .chain(tail_start(student))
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
