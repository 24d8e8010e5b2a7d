//! What the models' estimators share: the request, the search, and the likelihoods that serve more
//! than one model. They work on residuals that the means and margins have already prepared.

pub(super) mod adjoint;
pub(super) mod form;
pub(super) mod form_search;
pub(super) mod joint;
pub(super) mod moments;
pub(super) mod scalar;
pub(super) mod stretches;
pub(super) mod tails;
pub(super) mod targeted;

use nalgebra::DMatrix;

use self::moments::Moments;
use super::recursion::{Named, Recursion};
use super::symmetric::Symmetric;
use crate::model::volatility;
use crate::stats::optimise::{Minimum, Objective, Region, Stop, minimise};

/// A column of which the others leave less than this share of the variance is a copy of them.
pub(super) const DISTINCT: f64 = 1e-7;

/// The same for live data, where a near copy would otherwise decide the weights for the whole book.
pub(super) const DISTINCT_LIVE: f64 = 1e-4;

/// A gain of g leaves the estimates within √(2g) standard errors of the optimum.
const STOP: Stop = Stop {
    gain: 1e-7,
    iterations: 3000,
};

/// A live refit settles for a twentieth of a standard error, and must end in time.
const STOP_LIVE: Stop = Stop {
    gain: 1e-3,
    iterations: 400,
};

/// The degrees of freedom of a t law: where a search starts, and its limits.
const FIRST_NU: f64 = 8.0;
const LEAST_NU: f64 = 2.05;
const MOST_NU: f64 = 500.0;

/// The limits of a live fit. A calm window would otherwise give a model that ignores the next shock,
/// and a wild one a model that explodes.
#[derive(Debug, Clone, Copy)]
pub(super) struct Floors {
    pub correlation_news: f64,
    pub variance_news: f64,
    pub variance_memory: f64,
    pub most_persistence: f64,
}

/// The fitted model of each series, and the returns that it was fitted to.
#[derive(Clone, Copy)]
pub(super) struct Margins<'a> {
    pub models: &'a [volatility::Model],
    pub columns: &'a [Vec<f64>],
}

/// What a model is to be estimated from, and how. `fit` and the live refits both make one.
#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub size: usize,
    /// Standardised returns for a model of correlations. For the others, residuals over `scales`.
    pub rows: &'a [f64],
    pub scales: &'a [f64],
    /// Those of `rows`.
    pub moments: &'a Moments,
    /// Whether the errors follow a t law.
    pub student: bool,
    pub targeting: bool,
    pub composite: bool,
    /// Present if the margins are to be estimated again, jointly with the correlations.
    pub joint: Option<Margins<'a>>,
    /// The volatility model of a principal component.
    pub components: &'a volatility::Spec,
    /// Present for a live refit.
    pub floors: Option<Floors>,
    /// The coordinates of an earlier estimate.
    pub start: Option<&'a [f64]>,
    /// That estimate itself, for the models that are not searched as a whole.
    pub earlier: Option<&'a dyn Recursion>,
}

impl Request<'_> {
    pub fn is_live(&self) -> bool {
        self.floors.is_some()
    }

    /// The sample's covariance in the units of the returns, for a model with variances of its own.
    pub fn covariance(&self) -> Symmetric {
        let mut matrix = self.moments.matrix();
        matrix.rescale(self.scales);
        matrix
    }

    pub fn search(&self, problem: &mut dyn Problem, start: &[f64]) -> Minimum {
        let (region, stop) = (
            problem.region(),
            if self.is_live() { STOP_LIVE } else { STOP },
        );
        minimise(problem, &region, start, stop)
    }
}

/// A negative log-likelihood over some coordinates, with what standard errors need besides.
pub(super) trait Problem: Objective + Send + Sync {
    fn region(&self) -> Region;

    /// Each date's log-density.
    fn terms(&mut self, x: &[f64]) -> Option<Vec<f64>>;

    /// The parameters that users see.
    fn report(&self, x: &[f64]) -> Named;

    /// The name of a parameter that has no effect at `x`, if there is one.
    fn idle(&self, _x: &[f64]) -> Option<&'static str> {
        None
    }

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

/// What a search found, besides the recursion itself.
pub(super) struct Estimate {
    pub nu: Option<f64>,
    pub coordinates: Vec<f64>,
    pub converged: bool,
    /// That of the request's rows, if the search has already summed all of it.
    pub log_likelihood: Option<f64>,
    pub problem: Box<dyn Problem>,
    pub components: Vec<Component>,
    /// The margins, if the search moved them too.
    pub margins: Option<Vec<volatility::Model>>,
}

impl Estimate {
    pub fn new(minimum: Minimum, student: bool, problem: impl Problem + 'static) -> Self {
        Self {
            nu: split_nu(&minimum.x, student).1,
            coordinates: minimum.x,
            converged: minimum.converged,
            log_likelihood: None,
            problem: Box::new(problem),
            components: Vec::new(),
            margins: None,
        }
    }
}

/// The most likely of some starting points.
pub(super) fn best_start(problem: &mut dyn Problem, starts: Vec<Vec<f64>>) -> Vec<f64> {
    let region = problem.region();
    let mut gradient = vec![0.0; region.dimension()];
    let (mut least, mut best) = (f64::INFINITY, region.nearest(&starts[0]));
    for start in starts
        .iter()
        .filter(|start| start.len() == region.dimension())
    {
        let start = region.nearest(start);
        let value = problem.evaluate(&start, &mut gradient);
        if value < least {
            (least, best) = (value, start);
        }
    }
    best
}

/// A model's own coordinates, and ν. Under a t law the last coordinate is 1/ν, in which the
/// likelihood stays curved as the law nears the normal.
pub(super) fn split_nu(x: &[f64], student: bool) -> (&[f64], Option<f64>) {
    match x.split_last() {
        Some((inverse, own)) if student => (own, Some(inverse.recip())),
        _ => (x, None),
    }
}

pub(super) fn tail_start(student: bool) -> Option<f64> {
    student.then_some(1.0 / FIRST_NU)
}

pub(super) fn tail_region(student: bool) -> Region {
    Region::new(student.then_some((1.0 / MOST_NU, 1.0 / LEAST_NU)))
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
