//! Conditional least squares: a regression of ε² on its own past.
//!
//! For Split-ARCH this is its authors' estimator, with a line of its own for each regime. It takes
//! ε² for h and for z², neither of which is observed, and so it is biased.

use nalgebra::{DMatrix, DVector};

use super::problem::Problem;
use super::variance::Kind;
use crate::stats::FitError;
use crate::stats::inference::Evidence;
use crate::stats::likelihood::Likelihood;
use crate::stats::optimise::Minimum;
use crate::stats::regression::Regression;

/// The estimates are as the regression gives them, also where they are negative.
pub(super) fn estimate(problem: &Problem) -> Result<Minimum, FitError> {
    let spec = &problem.spec;
    let lags = (spec.shape.shock_lags, spec.shape.variance_lags);
    let linear = matches!(
        (spec.kind, lags),
        (Kind::Garch, (_, 0)) | (Kind::SplitArch, (1, 1))
    );
    if !linear || spec.mean != spec.mean.simplest() || problem.targeting || problem.floors.is_some()
    {
        return Err(FitError::Unsupported(
            "the ls estimator is for arch(q) and split-arch, with a zero or constant mean and no \
             variance targeting; otherwise use ml"
                .to_owned(),
        ));
    }
    let Some(regression) = regress(problem) else {
        return Err(FitError::NotIdentified(
            "the lagged squares are collinear, or a regime is empty".to_owned(),
        ));
    };
    let mean = spec
        .mean
        .has_constant()
        .then_some(problem.centre / problem.scale);
    Ok(Minimum {
        x: mean
            .into_iter()
            .chain(regression.coefficients.iter().copied())
            .collect(),
        value: f64::NAN,
        converged: true,
        iterations: 0,
    })
}

/// The classical covariance takes the Hessian's place, and White's is the robust one.
pub(super) fn evidence(problem: &Problem) -> Evidence {
    let (first, size) = (problem.spec.mean.count(), problem.region().dimension());
    // The sample mean of returns of variance 1 has the information n.
    let mut curvature = DMatrix::identity(size, size) * problem.returns.len() as f64;
    let mut scores = curvature.clone();
    if let Some(regression) = regress(problem) {
        let (own_curvature, own_scores) = regression.information();
        curvature
            .view_range_mut(first.., first..)
            .copy_from(&own_curvature);
        scores
            .view_range_mut(first.., first..)
            .copy_from(&own_scores);
    }
    Evidence {
        curvature,
        scores,
        binding: Vec::new(),
    }
}

fn regress(problem: &Problem) -> Option<Regression> {
    let square = |y: &f64| ((y - problem.centre) / problem.scale).powi(2);
    let squares: Vec<f64> = problem.returns.iter().map(square).collect();
    let shape = problem.spec.shape;
    let (lags, rows) = (shape.shock_lags, squares.len() - shape.shock_lags);
    let design = DMatrix::from_fn(rows, 1 + lags + 2 * shape.variance_lags, |row, column| {
        let past = |lag: usize| {
            if lag == 0 {
                1.0
            } else {
                squares[row + lags - lag]
            }
        };
        match column.checked_sub(lags + 1) {
            None => past(column),
            Some(lag) => past(lag) * f64::from(past(1) > shape.setting),
        }
    });
    Regression::new(design, &DVector::from_column_slice(&squares[lags..]))
}
