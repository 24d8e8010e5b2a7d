//! The principal components of several series.

use serde::{Deserialize, Serialize};

use super::symmetric::{Symmetric, dot};

/// The least residual variance, as a share of the series' own.
const LEAST_RESIDUAL: f64 = 1e-6;

/// The leading principal components of a correlation matrix. Stored format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Rotation {
    /// A row for each component.
    pub weights: Vec<Vec<f64>>,
    /// A row for each series.
    pub loadings: Vec<Vec<f64>>,
    pub eigenvalues: Vec<f64>,
    /// The variance of each series that the components leave out.
    pub residuals: Vec<f64>,
}

impl Rotation {
    /// For series with this correlation and these standard deviations.
    pub fn new(correlation: &Symmetric, deviations: &[f64], count: usize) -> Self {
        let size = correlation.size();
        let eigen = correlation.to_matrix().symmetric_eigen();
        let mut order = Vec::from_iter(0..size);
        order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
        order.truncate(count);
        let root = |k: usize| eigen.eigenvalues[k].sqrt();
        // The sign of an eigenvector is arbitrary, but an asymmetric model needs falls to be falls.
        let signs: Vec<f64> = eigen
            .eigenvectors
            .column_iter()
            .map(|v| v.sum().signum())
            .collect();
        let element = |i: usize, k: usize| signs[k] * eigen.eigenvectors[(i, k)];
        let weights = |&k: &usize| {
            (0..size)
                .map(|i| element(i, k) / root(k) / deviations[i])
                .collect()
        };
        let loadings: Vec<Vec<f64>> = (0..size)
            .map(|i| {
                order
                    .iter()
                    .map(|&k| element(i, k) * root(k) * deviations[i])
                    .collect()
            })
            .collect();
        let residual = |(row, deviation): (&Vec<f64>, &f64)| {
            let least = if order.len() < size {
                LEAST_RESIDUAL
            } else {
                0.0
            };
            (deviation.powi(2) - dot(row, row)).max(least * deviation.powi(2))
        };
        Self {
            weights: order.iter().map(weights).collect(),
            residuals: loadings.iter().zip(deviations).map(residual).collect(),
            eigenvalues: order.iter().map(|&k| eigen.eigenvalues[k]).collect(),
            loadings,
        }
    }

    /// Each component's series, from row-major observations.
    pub fn series(&self, rows: &[f64]) -> Vec<Vec<f64>> {
        let series = |weights: &Vec<f64>| {
            rows.chunks(weights.len())
                .map(|x| dot(weights, x))
                .collect()
        };
        self.weights.iter().map(series).collect()
    }
}
