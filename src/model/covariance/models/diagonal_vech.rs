//! Diagonal VECH (Bollerslev, Engle and Wooldridge 1988).
//!
//! ```text
//! H = W + A∘εε′ + B∘H,        W positive definite, A and B positive semi-definite
//! ```
//!
//! The search moves the Cholesky factors of `A` and `B`.

use std::sync::Arc;

use super::definition::{Definition, Estimated, Profile, estimate_form};
use super::diagonal_bekk::DiagonalBekk;
use super::{Given, Running};
use crate::model::covariance::estimate::Request;
use crate::model::covariance::estimate::form::{Form, Nested, triangle_names};
use crate::model::covariance::symmetric::{Symmetric, elements, triangle};
use crate::stats::SpecError;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct DiagonalVech;

impl Definition for DiagonalVech {
    const PROFILE: Profile = Profile {
        smaller: &["diagonal-bekk", "scalar-bekk"],
        ..Profile::COVARIANCE
    };

    fn parameter_count(&self, series: usize) -> usize {
        3 * triangle(series)
    }

    fn estimate(&self, request: &Request) -> Estimated {
        estimate_form(Self, request)
    }

    fn with_values(&self, given: &mut Given) -> Result<Running, SpecError> {
        given.form(self)
    }
}

/// The factor with this first column, and `nudge` on the rest of its diagonal.
fn factor(column: &[f64], nudge: f64) -> Vec<f64> {
    let element = |(i, j)| match i {
        0 => column[j],
        _ if i == j => nudge,
        _ => 0.0,
    };
    elements(column.len()).map(element).collect()
}

impl Form for DiagonalVech {
    fn names(&self, size: usize) -> Vec<String> {
        ["a", "b"]
            .map(|letter| triangle_names(letter, size))
            .concat()
    }

    fn scalar(&self, size: usize, news: f64, memory: f64) -> Vec<f64> {
        [news, memory]
            .map(|weight| factor(&vec![weight.sqrt(); size], 0.0))
            .concat()
    }

    fn nested(&self) -> Vec<Arc<dyn Form>> {
        vec![Arc::new(DiagonalBekk)]
    }

    fn embed(&self, nested: &Nested, nudge: f64) -> Vec<f64> {
        let diagonals = nested.coordinates.chunks(nested.size);
        diagonals.flat_map(|column| factor(column, nudge)).collect()
    }

    fn weights(&self, size: usize, coordinates: &[f64]) -> Vec<f64> {
        coordinates
            .chunks(triangle(size))
            .flat_map(|factor| Symmetric::from_factor(size, factor).vech().to_vec())
            .collect()
    }

    fn has_factored_intercept(&self) -> bool {
        false
    }
}
