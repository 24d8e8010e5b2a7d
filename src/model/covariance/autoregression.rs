//! A vector autoregression for the means.
//!
//! ```text
//! yₜ = c + Φ₁yₜ₋₁ + … + Φₖyₜ₋ₖ + εₜ
//! ```
//!
//! Returns before the first count as the sample mean, so every choice of `k` explains the same rows.

use std::str::FromStr;

use nalgebra::DMatrix;
use serde::Serialize;

use super::matrix::Matrix;
use super::symmetric::{Symmetric, add_scaled};
use crate::model::notation::{Call, MAX_LAGS};
use crate::stats::{Criteria, FitError, SpecError, sample};

/// The most lags that a criterion chooses from.
const MOST_TRIED: usize = 8;

/// The fewest rows for each regressor.
const ROWS_PER_REGRESSOR: usize = 5;

/// The lags of a vector autoregression: `var(2)`, `var(aic)`, `var(hq)`, or `var` for `var(bic)`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum VarLags {
    /// This many.
    Exactly(usize),
    /// Those, from none to eight, with the lowest Akaike criterion.
    Aic,
    /// Likewise by Schwarz's criterion.
    Bic,
    /// Likewise by Hannan and Quinn's.
    HannanQuinn,
}

impl FromStr for VarLags {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        let call = Call::parse(text)?;
        let wrong = || {
            call.error(&format!(
                "write var, var(aic), var(bic), var(hq) or var(1) to var({MAX_LAGS})"
            ))
        };
        match (call.name.as_str(), &call.arguments()[..]) {
            ("var", [] | ["bic"]) => Ok(Self::Bic),
            ("var", ["aic"]) => Ok(Self::Aic),
            ("var", ["hq"]) => Ok(Self::HannanQuinn),
            ("var", _) => call
                .lags([1])
                .map(|[lags]| Self::Exactly(lags))
                .map_err(|_| wrong()),
            _ => Err(wrong()),
        }
    }
}

/// The part of the mean that is common to all series. Without lags it is a constant.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Var {
    /// `c`.
    pub intercept: Vec<f64>,
    /// `Φ` for each lag. Row `i` holds the effects on series `i`.
    pub lags: Vec<Matrix>,
    /// What the returns before the first are taken to be.
    #[serde(skip)]
    pub(super) usual: Vec<f64>,
}

impl Var {
    pub(super) fn constant(means: Vec<f64>) -> Self {
        Self {
            usual: means.clone(),
            intercept: means,
            lags: Vec::new(),
        }
    }

    /// Estimates it by least squares.
    pub(super) fn fit(columns: &[&[f64]], lags: VarLags) -> Result<Self, FitError> {
        let (size, dates) = (columns.len(), columns[0].len());
        let most = (dates / ROWS_PER_REGRESSOR).saturating_sub(1) / size;
        let criterion: fn(Criteria) -> f64 = match lags {
            VarLags::Exactly(lags) if lags > most => {
                let needed = ROWS_PER_REGRESSOR * (lags.saturating_mul(size) + 1);
                return Err(FitError::TooFew {
                    found: dates,
                    needed,
                });
            }
            VarLags::Exactly(lags) => {
                return Self::least_squares(columns, lags).map(|(var, _)| var);
            }
            VarLags::Aic => |criteria| criteria.aic,
            VarLags::Bic => |criteria| criteria.bic,
            VarLags::HannanQuinn => |criteria| criteria.hannan_quinn,
        };
        let scored = |lags| -> Result<_, FitError> {
            let (var, log_likelihood) = Self::least_squares(columns, lags)?;
            Ok((
                criterion(Criteria::new(log_likelihood, lags * size * size, dates)),
                var,
            ))
        };
        let (mut least, mut best) = scored(0)?;
        for (score, var) in (1..=most.min(MOST_TRIED)).map_while(|lags| scored(lags).ok()) {
            if score < least {
                (least, best) = (score, var);
            }
        }
        Ok(best)
    }

    /// The estimate, and its Gaussian log-likelihood up to a constant.
    fn least_squares(columns: &[&[f64]], lags: usize) -> Result<(Self, f64), FitError> {
        let (size, dates) = (columns.len(), columns[0].len());
        let collinear =
            || FitError::NotIdentified("some lagged series are combinations of the others".into());
        let design = design(columns, lags);
        let response = DMatrix::from_fn(dates, size, |t, i| columns[i][t]);
        let factor = design.tr_mul(&design).cholesky().ok_or_else(collinear)?;
        let coefficients = factor.solve(&design.tr_mul(&response));
        let residuals = (response - design * &coefficients).transpose();
        let covariance = Symmetric::second_moment(size, residuals.as_slice());
        let log_determinant = covariance
            .cholesky()
            .ok_or_else(collinear)?
            .log_determinant();
        let matrix = |lag| Matrix::from_fn(size, |i, j| coefficients[(1 + lag * size + j, i)]);
        let var = Self {
            intercept: coefficients.row(0).iter().copied().collect(),
            lags: (0..lags).map(matrix).collect(),
            usual: columns.iter().map(|column| sample::mean(column)).collect(),
        };
        Ok((var, -0.5 * dates as f64 * log_determinant))
    }

    /// The returns before the first, the latest first.
    pub(super) fn presample(&self) -> Vec<Vec<f64>> {
        vec![self.usual.clone(); self.lags.len()]
    }

    /// Writes the mean that follows `past`.
    pub(super) fn mean(&self, past: &[Vec<f64>], mean: &mut [f64]) {
        mean.fill(0.0);
        add_scaled(mean, 1.0, &self.intercept);
        for (matrix, returns) in self.lags.iter().zip(past) {
            mean.iter_mut()
                .zip(matrix.times(returns))
                .for_each(|(mean, x)| *mean += x);
        }
    }

    /// Each series less its part of this mean.
    pub(super) fn residuals(&self, columns: &[&[f64]]) -> Vec<Vec<f64>> {
        let residuals = |(i, column): (usize, &&[f64])| {
            let mut residuals: Vec<f64> = column.iter().map(|y| y - self.intercept[i]).collect();
            for (lag, matrix) in self.lags.iter().enumerate() {
                let (early, late) = residuals.split_at_mut((lag + 1).min(column.len()));
                for (j, other) in columns.iter().enumerate() {
                    early
                        .iter_mut()
                        .for_each(|x| *x -= matrix[(i, j)] * self.usual[j]);
                    add_scaled(late, -matrix[(i, j)], other);
                }
            }
            residuals
        };
        columns.iter().enumerate().map(residuals).collect()
    }
}

/// The regressors: a constant, then every series at the first lag, at the second, and so on.
pub(super) fn design(columns: &[&[f64]], lags: usize) -> DMatrix<f64> {
    let (size, dates) = (columns.len(), columns[0].len());
    let usual: Vec<f64> = columns.iter().map(|column| sample::mean(column)).collect();
    DMatrix::from_fn(dates, 1 + lags * size, |t, regressor| {
        let Some(index) = regressor.checked_sub(1) else {
            return 1.0;
        };
        let earlier = t.checked_sub(index / size + 1);
        earlier.map_or(usual[index % size], |t| columns[index % size][t])
    })
}
