//! Estimation of the recursions, from residuals that the means and margins have already prepared.
//! `fit` and the live refits both come here.

mod adjoint;
pub(super) mod eccc;
mod forms;
pub(super) mod joint;
pub(super) mod moments;
mod ogarch;
pub(super) mod scalar;
mod tails;
pub(super) mod targeted;

use std::sync::Arc;

use nalgebra::DMatrix;

use self::moments::Moments;
use self::targeted::Drive;
use super::dynamics::{Dynamics, Named, VechModel};
use super::form::Form;
use super::symmetric::Symmetric;
use crate::model::volatility;
use crate::stats::FitError;
use crate::stats::optimise::{Minimum, Objective, Region, Stop, minimise};

/// A column of which the others leave less than this share of the variance is a copy of them.
pub(super) const DISTINCT: f64 = 1e-7;

/// The same for live data, where a near copy would otherwise decide the weights for the whole book.
const DISTINCT_LIVE: f64 = 1e-4;

/// How a model is estimated.
pub(super) enum Route {
    Scalar(Drive),
    Form(Arc<dyn Form>),
    Ewma(f64),
    Eccc,
    Ogarch {
        components: usize,
        second_pass: bool,
    },
}

impl Route {
    /// Whether it takes rows with holes and columns that copy each other.
    pub fn takes_holes(&self) -> bool {
        matches!(self, Self::Scalar(_) | Self::Ewma(_))
    }
}

/// What keeps a live model from going deaf in a calm window, or exploding after a wild one.
#[derive(Debug, Clone, Copy)]
pub(super) struct Floors {
    pub correlation_news: f64,
    pub variance_news: f64,
    pub variance_memory: f64,
    pub most_persistence: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub size: usize,
    /// Standardised returns for a model of correlations. For the others, residuals over `scales`.
    pub rows: &'a [f64],
    pub scales: &'a [f64],
    /// Those of `rows`.
    pub moments: &'a Moments,
    pub student: bool,
    pub targeting: bool,
    pub composite: bool,
    /// The volatility model of a principal component.
    pub components: &'a volatility::Spec,
    /// Present for a live refit.
    pub floors: Option<Floors>,
    /// The coordinates of an earlier estimate.
    pub start: Option<&'a [f64]>,
    /// That estimate itself, for the models that are not searched as a whole.
    pub earlier: Option<&'a Dynamics>,
}

impl Request<'_> {
    pub fn estimate(&self, route: &Route) -> Result<Estimate, FitError> {
        Ok(match route {
            Route::Scalar(drive) => scalar::estimate(*drive, self),
            Route::Form(form) => forms::estimate(form.clone(), self),
            Route::Ogarch {
                components,
                second_pass,
            } => ogarch::estimate(*components, *second_pass, self)?,
            Route::Eccc => eccc::estimate(self),
            Route::Ewma(decay) => {
                let first = self.in_user_units(self.moments.matrix());
                tails::estimate(Dynamics::Vech(VechModel::ewma(*decay, first)), self)
            }
        })
    }

    fn distinct(&self) -> f64 {
        distinct(self.floors.is_some())
    }

    fn in_user_units(&self, mut matrix: Symmetric) -> Symmetric {
        matrix.rescale(self.scales);
        matrix
    }

    fn search(&self, problem: &mut dyn Problem, start: &[f64]) -> Minimum {
        // A gain of g leaves the estimates within √(2g) standard errors of the optimum.
        let stop = match self.floors {
            Some(_) => Stop {
                gain: 1e-3,
                iterations: 400,
            },
            None => Stop {
                gain: 1e-7,
                iterations: 3000,
            },
        };
        let region = problem.region();
        minimise(problem, &region, start, stop)
    }
}

pub(super) fn distinct(live: bool) -> f64 {
    if live { DISTINCT_LIVE } else { DISTINCT }
}

/// A negative log-likelihood over some coordinates, with what standard errors need besides.
pub(super) trait Problem: Objective + Send + Sync {
    fn region(&self) -> Region;

    /// Each date's log-density.
    fn terms(&mut self, x: &[f64]) -> Option<Vec<f64>>;

    /// The parameters that users see.
    fn report(&self, x: &[f64]) -> Named;

    fn duplicate(&self) -> Box<dyn Problem>;

    /// The part of the problem that involves one column, with other values in that column.
    fn with_column(&self, _column: usize, _values: &[f64]) -> Option<Box<dyn Problem>> {
        None
    }

    /// What the error in a variance target adds to each date's score, as a row for each date.
    fn targeting_scores(&mut self, _x: &[f64]) -> Option<DMatrix<f64>> {
        None
    }
}

/// A principal component with its volatility model.
pub(super) struct Component {
    pub prefix: String,
    pub series: Vec<f64>,
    pub fit: volatility::Fit,
}

pub(super) struct Estimate {
    pub dynamics: Dynamics,
    pub nu: Option<f64>,
    pub coordinates: Vec<f64>,
    pub converged: bool,
    /// What the search maximised.
    pub log_likelihood: f64,
    pub problem: Box<dyn Problem>,
    pub components: Vec<Component>,
}

impl Estimate {
    fn new(
        dynamics: Dynamics,
        nu: Option<f64>,
        minimum: Minimum,
        problem: impl Problem + 'static,
    ) -> Self {
        Self {
            dynamics,
            nu,
            coordinates: minimum.x,
            converged: minimum.converged,
            log_likelihood: -minimum.value,
            problem: Box::new(problem),
            components: Vec::new(),
        }
    }
}

/// The derivatives of some values, a column for each coordinate, by central differences. They are
/// one-sided where a bound or an impossible point is in the way.
pub(super) fn differences(
    region: &Region,
    x: &[f64],
    mut values: impl FnMut(&[f64]) -> Option<Vec<f64>>,
) -> Option<DMatrix<f64>> {
    let (mut probe, mut slopes) = (x.to_vec(), Vec::new());
    for index in 0..x.len() {
        let ((lower, upper), step) = (region.bounds(index), 1e-6 * (x[index].abs() + 0.1));
        let [below, above] = [-step, step].map(|step| {
            [(x[index] + step).clamp(lower, upper), x[index]]
                .into_iter()
                .find_map(|end| {
                    probe[index] = end;
                    Some((end, values(&probe)?))
                })
        });
        probe[index] = x[index];
        let (below, above) = below
            .zip(above)
            .filter(|(below, above)| below.0 < above.0)?;
        slopes.extend(
            below
                .1
                .iter()
                .zip(above.1)
                .map(|(low, high)| (high - low) / (above.0 - below.0)),
        );
    }
    Some(DMatrix::from_vec(
        slopes.len() / x.len().max(1),
        x.len(),
        slopes,
    ))
}

/// The most likely of some starting points.
fn best_start(problem: &mut dyn Problem, starts: Vec<Vec<f64>>) -> Vec<f64> {
    let region = problem.region();
    let mut gradient = vec![0.0; region.dimension()];
    let mut best = (f64::INFINITY, region.nearest(&starts[0]));
    for start in starts
        .iter()
        .filter(|start| start.len() == region.dimension())
    {
        let start = region.nearest(start);
        let value = problem.evaluate(&start, &mut gradient);
        if value < best.0 {
            best = (value, start);
        }
    }
    best.1
}

/// The search moves 1/ν, in which the likelihood stays curved as the law nears the normal.
fn nu_of(tail: &[f64]) -> Option<f64> {
    tail.first().map(|inverse| inverse.recip())
}

fn tail_start(student: bool) -> Option<f64> {
    student.then_some(1.0 / 8.0)
}

fn tail_region(student: bool) -> Region {
    Region::new(student.then_some((1.0 / 500.0, 1.0 / 2.05)))
}

pub(super) fn with_nu(mut parameters: Named, nu: Option<f64>) -> Named {
    parameters.extend(nu.map(|nu| ("nu".to_owned(), nu)));
    parameters
}

/// Kahan's sum. The search compares totals that differ only in their last digits.
fn exact_sum(terms: impl Iterator<Item = f64>) -> f64 {
    let (total, lost) = terms.fold((0.0, 0.0), |(total, lost): (f64, f64), term| {
        (total + term, lost + (term - ((total + term) - total)))
    });
    total + lost
}
