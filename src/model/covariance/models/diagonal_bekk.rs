//! Diagonal BEKK.
//!
//! ```text
//! H = CC′ + A εε′ A′ + B H B′,        A and B diagonal
//! ```

use std::sync::Arc;

use super::definition::{Definition, Estimated, Profile, estimate_form};
use super::scalar_bekk::ScalarBekk;
use super::{Given, Running};
use crate::model::covariance::convert::Bekk;
use crate::model::covariance::estimate::Request;
use crate::model::covariance::estimate::form::{Form, Nested, settle_sign};
use crate::model::covariance::recursion::linear::diagonal_matrix;
use crate::model::covariance::symmetric::{elements, triangle};
use crate::stats::SpecError;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct DiagonalBekk;

impl Definition for DiagonalBekk {
    const PROFILE: Profile = Profile {
        smaller: &["scalar-bekk"],
        ..Profile::COVARIANCE
    };

    fn parameter_count(&self, series: usize) -> usize {
        triangle(series) + 2 * series
    }

    fn estimate(&self, request: &Request) -> Estimated {
        estimate_form(Self, request)
    }

    fn with_values(&self, given: &mut Given) -> Result<Running, SpecError> {
        given.form(self)
    }

    fn bekk(&self, size: usize, values: &[f64]) -> Option<Bekk> {
        let (factor, weights) = values.split_at(triangle(size));
        let matrices: Vec<f64> = weights.chunks(size).flat_map(diagonal_matrix).collect();
        Some(Bekk::from_values(size, factor, &matrices, 1, 1))
    }
}

impl Form for DiagonalBekk {
    fn names(&self, size: usize) -> Vec<String> {
        let diagonal = |letter| (1..=size).map(move |i| format!("{letter}_{i}_{i}"));
        ["a", "b"].into_iter().flat_map(diagonal).collect()
    }

    fn matrices(&self, size: usize, weights: &[f64]) -> Vec<f64> {
        weights
            .chunks(size)
            .flat_map(|x| elements(size).map(|(i, j)| x[i] * x[j]))
            .collect()
    }

    fn scalar(&self, size: usize, news: f64, memory: f64) -> Vec<f64> {
        [news, memory]
            .map(|weight| vec![weight.sqrt(); size])
            .concat()
    }

    fn nested(&self) -> Vec<Arc<dyn Form>> {
        vec![Arc::new(ScalarBekk)]
    }

    fn embed(&self, nested: &Nested, nudge: f64) -> Vec<f64> {
        let [news, memory] = [0, 1].map(|i| nested.coordinates[i].max(nudge * nudge));
        self.scalar(nested.size, news, memory)
    }

    fn present(&self, weights: &mut [f64], scales: &[f64]) {
        weights.chunks_mut(scales.len()).for_each(settle_sign);
    }
}
