//! Tests on a fit: whether correlations move at all, and which series lead others.

use nalgebra::{DMatrix, DVector};
use serde::Serialize;

use super::Fit;
use super::autoregression::design;
use super::estimate::moments::interleave;
use super::symmetric::{Symmetric, add_scaled, dot, elements};
use crate::stats::Test;

/// The lags of the test of constant correlation.
const LAGS: usize = 5;

/// That test takes each series with this many that follow it, which is all of them in a small book.
const NEIGHBOURS: usize = 30;

/// A correlation matrix with an eigenvalue below this cannot be whitened.
const SINGULAR: f64 = 1e-9;

/// The Granger tests solve one system of n²·lags unknowns, and number n(n−1).
const LARGEST_GRANGER: usize = 10;

/// The test that the past of one series does not help to predict another.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Granger {
    /// The position of the series whose past is tested.
    pub cause: usize,
    /// The position of the series that it might predict.
    pub effect: usize,
    /// Wald's test, χ² with as many degrees of freedom as lags.
    pub test: Test,
}

impl Fit {
    /// Engle and Sheppard's test that the correlations are constant. If they are, the cross products
    /// of the residuals, whitened by their mean correlation, cannot be predicted from their last five.
    /// There is none where that correlation is singular.
    pub fn constant_correlation_test(&self) -> Option<Test> {
        let (size, rows) = (
            self.model.series(),
            interleave(&self.model.standardised_residuals(&self.columns)),
        );
        let mut eigen = Symmetric::second_moment(size, &rows)
            .to_matrix()
            .symmetric_eigen();
        if eigen.eigenvalues.min() < SINGULAR {
            return None;
        }
        eigen
            .eigenvalues
            .apply(|value| *value = value.sqrt().recip());
        let white = DMatrix::from_row_slice(rows.len() / size, size, &rows) * eigen.recompose();
        let (mut moments, mut count) = (Symmetric::zeros(LAGS + 1), 0);
        for (i, j) in elements(size).filter(|&(i, j)| i < j && j - i <= NEIGHBOURS) {
            let products = white.column(i).component_mul(&white.column(j));
            let lagged = |lag: usize| &products.as_slice()[LAGS - lag..products.len() - lag];
            moments.blend(
                1.0,
                1.0,
                &Symmetric::from_fn(LAGS + 1, |a, b| dot(lagged(a), lagged(b))),
            );
            count += lagged(0).len();
        }
        let regressors = moments.select(&Vec::from_iter(1..=LAGS)).cholesky()?;
        let projection = regressors.whiten(&moments.vech()[1..=LAGS]);
        let explained = dot(&projection, &projection);
        let variance = (moments[(0, 0)] - explained) / count as f64;
        Some(Test::chi_squared(explained / variance, LAGS))
    }

    /// A test for each ordered pair of series, in a vector autoregression that weights each date by
    /// the inverse of its fitted covariance. It has the lags of the fit's own, and at least one.
    /// There are none for more than 10 series.
    pub fn granger_tests(&self) -> Vec<Granger> {
        let (size, lags) = (self.model.series(), self.model.var.lags.len().max(1));
        if size > LARGEST_GRANGER {
            return Vec::new();
        }
        let Some((coefficients, covariance)) = self.weighted_var(lags) else {
            return Vec::new();
        };
        let test = |(cause, effect): (usize, usize)| {
            let place = |lag: usize| effect * (1 + lags * size) + 1 + lag * size + cause;
            let block = Symmetric::from_fn(lags, |a, b| covariance[(place(a), place(b))]);
            let z = block.cholesky()?.whiten(&Vec::from_iter(
                (0..lags).map(|lag| coefficients[place(lag)]),
            ));
            let test = Test::chi_squared(dot(&z, &z), lags);
            Some(Granger {
                cause,
                effect,
                test,
            })
        };
        let pairs = (0..size * size).map(|e| (e / size, e % size));
        pairs
            .filter(|(cause, effect)| cause != effect)
            .filter_map(test)
            .collect()
    }

    /// Generalised least squares: the coefficients, equation after equation, and their covariance.
    fn weighted_var(&self, lags: usize) -> Option<(DVector<f64>, DMatrix<f64>)> {
        let (size, regressors) = (
            self.model.series(),
            design(&self.column_slices(), lags).transpose(),
        );
        let width = regressors.nrows();
        let mut blocks = vec![Symmetric::zeros(width); size * size];
        let mut moments = vec![0.0; size * width];
        let (mut dates, mut scratch) =
            (regressors.as_slice().chunks(width).enumerate(), Vec::new());
        self.model.walk(&self.columns, |filter, _| {
            let Some((date, x)) = dates.next() else {
                return;
            };
            let mut precision = filter.next();
            precision.invert(&mut scratch);
            let weighted = precision.times(&Vec::from_iter(
                self.columns.iter().map(|column| column[date]),
            ));
            for (sum, weight) in moments.chunks_mut(width).zip(weighted) {
                add_scaled(sum, weight, x);
            }
            elements(size).for_each(|(i, j)| blocks[i * size + j].add_outer(precision[(i, j)], x));
        });
        let information = DMatrix::from_fn(size * width, size * width, |row, column| {
            let (i, j) = (row / width, column / width);
            blocks[i.min(j) * size + i.max(j)][(row % width, column % width)]
        });
        let factor = information.cholesky()?;
        Some((factor.solve(&DVector::from_vec(moments)), factor.inverse()))
    }
}
