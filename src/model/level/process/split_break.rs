//! mₜ = Σ αⱼ·(mₜ₋ⱼ + qₜ₋ⱼ·εₜ₋ⱼ), with Σα = 1 and qₜ = 1[ε²ₜ₋₁ > c]
//!
//! Stojanović and Popović's Split-BREAK. A shock stays if the one *before* it was large.
//! With b = P(ε² ≤ c), the changes of order 1 have the variance σ²(1 + b) and the first
//! autocorrelation −b/(1 + b).

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::definition::{Estimator, Process, Sample, broken_sign, usual_names};
use crate::model::lags::Carry;
use crate::model::notation::{Call, TYPED_ROUNDING};
use crate::stats::likelihood::Estimate;
use crate::stats::regression::Regression;
use crate::stats::{FitError, Law, SpecError, sample};

/// How often the threshold and the weights are searched in turn, above order 1.
const ROUNDS: usize = 4;

/// √c is searched up to this many typical changes of the series.
const HIGHEST_THRESHOLD: f64 = 4.0;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SplitBreak {
    threshold: f64,
    weights: Vec<f64>,
    level: f64,
    carry: Carry<f64>,
    /// Whether the last shock was large.
    armed: bool,
}

impl SplitBreak {
    fn new(threshold: f64, weights: &[f64], level: f64) -> Self {
        let (carry, _) = Carry::steady(weights, |weight| weight * level);
        Self {
            threshold,
            weights: weights.to_vec(),
            level,
            carry,
            armed: false,
        }
    }
}

impl Process for SplitBreak {
    fn names(order: usize) -> Vec<String> {
        usual_names("c", order)
    }

    fn parse_order(call: &Call) -> Result<usize, SpecError> {
        call.lags([1]).map(|[order]| order)
    }

    fn broken_rule(values: &[f64]) -> Option<&'static str> {
        let total: f64 = weights_among(values).iter().sum();
        let misses_one = (total - 1.0).abs() > TYPED_ROUNDING;
        broken_sign(values).or(misses_one.then_some("alphas that sum to 1"))
    }

    fn start(values: &[f64], level: f64) -> Self {
        Self::new(values[0], weights_among(values), level)
    }

    #[inline(always)]
    fn update(&mut self, y: f64) -> bool {
        let (shock, kept) = (y - self.level, self.armed);
        let base = if kept { y } else { self.level };
        self.level = self.carry.advance(&self.weights, |weight| weight * base);
        self.armed = shock * shock > self.threshold;
        kept
    }

    fn level(&self) -> f64 {
        self.level
    }

    fn estimate(
        sample: &Sample,
        by: Estimator,
        _: Option<&[f64]>,
    ) -> Option<Result<Estimate, FitError>> {
        let Sample {
            order,
            series,
            variance,
        } = *sample;
        let least_squares = || by_least_squares(series, order, variance.sqrt());
        let parameters = match (by, order) {
            (Estimator::LeastSquares, _) => Ok(least_squares()),
            (Estimator::Moments, 1) => by_moments(series),
            (Estimator::Moments, _) => return None,
            (Estimator::Regression, 1) => {
                by_moments(series).and_then(|first| by_regression(series, &first))
            }
            (Estimator::Regression, _) => by_regression(series, &least_squares()),
        };
        Some(parameters.map(Parameters::into_estimate))
    }
}

/// The weights α. At order 1 the only one is 1, and is no parameter.
fn weights_among(values: &[f64]) -> &[f64] {
    match &values[2..] {
        [] => &[1.0],
        weights => weights,
    }
}

/// The shock of each observation after the first, and whether it stayed.
fn shocks(series: &[f64], threshold: f64, weights: &[f64]) -> impl Iterator<Item = (f64, bool)> {
    let mut model = SplitBreak::new(threshold, weights, series[0]);
    series[1..]
        .iter()
        .map(move |&y| (y - model.level, model.update(y)))
}

fn mean_square(series: &[f64], threshold: f64, weights: &[f64]) -> f64 {
    let squares = shocks(series, threshold, weights).map(|(shock, _)| shock * shock);
    squares.sum::<f64>() / (series.len() - 1) as f64
}

/// An estimate of c, σ² and α.
struct Parameters {
    threshold: f64,
    variance: f64,
    weights: Vec<f64>,
}

impl Parameters {
    fn into_estimate(self) -> Estimate {
        let mut values = vec![self.threshold, self.variance];
        if self.weights.len() > 1 {
            values.extend(self.weights);
        }
        Estimate {
            values,
            converged: true,
        }
    }

    /// From b, the share of normal shocks whose square is within the threshold.
    fn from_share(share: f64, variance: f64, weights: Vec<f64>) -> Self {
        let threshold = variance * Law::Normal.quantile(0.5 * (1.0 + share)).powi(2);
        Self {
            threshold,
            variance,
            weights,
        }
    }
}

/// The moment estimator of order 1.
fn by_moments(series: &[f64]) -> Result<Parameters, FitError> {
    let changes: Vec<f64> = series.windows(2).map(|pair| pair[1] - pair[0]).collect();
    match sample::autocorrelations(&changes, 1)
        .first()
        .copied()
        .unwrap_or(0.0)
    {
        rho if -0.5 < rho && rho < 0.0 => {
            let share = -rho / (1.0 + rho);
            Ok(Parameters::from_share(
                share,
                sample::variance(&changes) / (1.0 + share),
                vec![1.0],
            ))
        }
        rho => Err(FitError::NotIdentified(format!(
            "the changes have the autocorrelation {rho:.3}, and the moments need one between -0.5 and 0; use the estimator ls"
        ))),
    }
}

/// The authors' refinement of `start`: Wₜ = Σ αⱼ(1 − qₜ₋ⱼ₊₁)Wₜ₋ⱼ + εₜ₋₁ is an autoregression whose
/// coefficients are bαⱼ.
fn by_regression(series: &[f64], start: &Parameters) -> Result<Parameters, FitError> {
    let order = start.weights.len();
    let shocks: Vec<_> = shocks(series, start.threshold, &start.weights).collect();
    let mut w = vec![0.0; order];
    for t in order..shocks.len() {
        let passed = (1..=order).filter(|lag| !shocks[t - lag + 1].1);
        let past: f64 = passed.map(|lag| start.weights[lag - 1] * w[t - lag]).sum();
        w.push(past + shocks[t - 1].0);
    }
    let design = DMatrix::from_fn(w.len() - order, order, |row, lag| w[row + order - lag - 1]);
    let regression = Regression::new(design, &DVector::from_column_slice(&w[order..]));
    match regression.map(|regression| regression.coefficients) {
        Some(slopes) if slopes.sum() > 0.0 && slopes.sum() < 1.0 && slopes.min() >= 0.0 => {
            let weights = slopes.iter().map(|slope| slope / slopes.sum()).collect();
            Ok(Parameters::from_share(
                slopes.sum(),
                start.variance,
                weights,
            ))
        }
        _ => Err(FitError::NotIdentified(
            "the regression's slopes are not shares that sum to less than 1; use the estimator ls"
                .to_owned(),
        )),
    }
}

/// Least squares. The sum of squares is a staircase, so it is searched on ever finer grids: in c,
/// and for higher orders in each α in turn. `change` is the size of a typical change in the series.
fn by_least_squares(series: &[f64], order: usize, change: f64) -> Parameters {
    let mut weights = vec![1.0 / order as f64; order];
    let mut root = 0.0;
    for _ in 0..if order == 1 { 1 } else { ROUNDS } {
        root = lowest(0.0, HIGHEST_THRESHOLD * change, 200, root, |root| {
            mean_square(series, root * root, &weights)
        });
        for lag in 1..order {
            let (pair, mut trial) = (weights[0] + weights[lag], weights.clone());
            weights[lag] = lowest(0.0, pair, 40, weights[lag], |weight| {
                (trial[0], trial[lag]) = (pair - weight, weight);
                mean_square(series, root * root, &trial)
            });
            weights[0] = pair - weights[lag];
        }
    }
    let threshold = root * root;
    Parameters {
        threshold,
        variance: mean_square(series, threshold, &weights),
        weights,
    }
}

/// Where `f` is lowest among `known`, a grid of `steps` steps, and a finer one around the best.
/// On a flat step it is the middle, as either edge would bias the estimate.
fn lowest(from: f64, to: f64, steps: u32, known: f64, mut f: impl FnMut(f64) -> f64) -> f64 {
    let (mut least, mut first, mut last) = (f(known), known, known);
    let (mut start, mut end) = (from, to);
    for steps in [steps, 40] {
        let width = (end - start) / f64::from(steps);
        for at in (0..=steps).map(|step| (start + width * f64::from(step)).min(end)) {
            let value = f(at);
            if value < least {
                (least, first, last) = (value, at, at);
            } else if value == least {
                (first, last) = (first.min(at), last.max(at));
            }
        }
        (start, end) = (
            (first - 2.0 * width).max(from),
            (last + 2.0 * width).min(to),
        );
    }
    0.5 * (first + last)
}
