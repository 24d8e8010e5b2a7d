//! The square matrix of the public interface.

use std::ops::Index;

use nalgebra::DMatrix;
use serde::{Serialize, Serializer};

use super::symmetric::{Symmetric, dot};

/// A square matrix. It is indexed by `(row, column)`, and serialises as a list of rows.
#[derive(Debug, Clone, PartialEq)]
pub struct Matrix {
    size: usize,
    values: Vec<f64>,
}

impl Matrix {
    /// The matrix with `element(row, column)` in each place.
    pub fn from_fn(size: usize, element: impl Fn(usize, usize) -> f64) -> Self {
        let values = (0..size * size)
            .map(|e| element(e / size, e % size))
            .collect();
        Self { size, values }
    }

    /// The number of rows, and of columns.
    pub fn size(&self) -> usize {
        self.size
    }

    /// The rows, from the top.
    pub fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.values.chunks(self.size.max(1))
    }

    /// `w′Mw`: for a covariance matrix, the variance of a portfolio with these weights.
    pub fn quadratic_form(&self, weights: &[f64]) -> f64 {
        let rows = self.rows().zip(weights);
        rows.map(|(row, weight)| weight * row.iter().zip(weights).map(|(m, w)| m * w).sum::<f64>())
            .sum()
    }

    /// The correlations, if this is a covariance matrix.
    #[must_use]
    pub fn correlation(&self) -> Self {
        Self::of(&Symmetric::from_fn(self.size, |i, j| self[(i, j)]).correlation())
    }

    pub(super) fn of(symmetric: &Symmetric) -> Self {
        Self::from_values(symmetric.square())
    }

    /// From row-major values.
    pub(super) fn from_values(values: Vec<f64>) -> Self {
        Self {
            size: values.len().isqrt(),
            values,
        }
    }

    pub(super) fn values(&self) -> &[f64] {
        &self.values
    }

    pub(super) fn times(&self, x: &[f64]) -> impl Iterator<Item = f64> {
        self.rows().map(|row| dot(row, x))
    }

    pub(super) fn to_dense(&self) -> DMatrix<f64> {
        DMatrix::from_row_slice(self.size, self.size, &self.values)
    }

    pub(super) fn from_dense(matrix: &DMatrix<f64>) -> Self {
        Self::from_fn(matrix.nrows(), |i, j| matrix[(i, j)])
    }
}

impl<const N: usize> From<[[f64; N]; N]> for Matrix {
    fn from(rows: [[f64; N]; N]) -> Self {
        Self::from_values(rows.concat())
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.values[row * self.size..][..self.size][column]
    }
}

impl Serialize for Matrix {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.rows())
    }
}
