//! The general VECH model.
//!
//! ```text
//! vech H = w + A* vech εε′ + B* vech H
//! ```
//!
//! No simple restriction keeps `H` positive definite, not even a positive semi-definite `A*`. Left
//! free, the likelihood has no maximum either: it grows without end as one date's `H` turns singular
//! along that date's return. So the search moves `A*` as a sum of n² BEKK terms, the columns of a
//! triangular factor, and `B*` likewise. For two series that reaches every model which keeps `H`
//! positive definite whatever the data.

use std::sync::Arc;

use super::bekk::FullBekk;
use super::definition::{Definition, Estimated, Profile, estimate_form};
use super::diagonal_vech::DiagonalVech;
use super::{Given, Running};
use crate::model::covariance::estimate::Request;
use crate::model::covariance::estimate::form::{Form, Nested};
use crate::model::covariance::recursion::linear::{Shape, diagonal_matrix};
use crate::model::covariance::recursion::square_names;
use crate::model::covariance::symmetric::{Symmetric, add_product, elements, place, triangle};
use crate::stats::SpecError;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct FullVech;

impl Definition for FullVech {
    const PROFILE: Profile = Profile {
        smaller: &["bekk", "diagonal-bekk", "scalar-bekk"],
        ..Profile::COVARIANCE
    };

    fn parameter_count(&self, series: usize) -> usize {
        let length = triangle(series);
        length.saturating_mul(2 * length).saturating_add(length)
    }

    fn estimate(&self, request: &Request) -> Estimated {
        estimate_form(Self, request)
    }

    fn with_values(&self, given: &mut Given) -> Result<Running, SpecError> {
        given.form(self)
    }
}

/// The factor with `element(term, place in the term)`, and `nudge` for a zero on its diagonal.
/// There are `size²` terms, of as many elements each.
fn factor(size: usize, nudge: f64, element: impl Fn(usize, usize) -> f64) -> Vec<f64> {
    let nudged = |(term, e)| match element(term, e) {
        0.0 if term == e => nudge,
        value => value,
    };
    elements(size * size).map(nudged).collect()
}

fn one_term(size: usize, matrix: &[f64], nudge: f64) -> Vec<f64> {
    factor(
        size,
        nudge,
        |term, e| if term == 0 { matrix[e] } else { 0.0 },
    )
}

/// Each column of a diagonal VECH's factor is a diagonal term.
fn diagonal_terms(size: usize, columns: &[f64], nudge: f64) -> Vec<f64> {
    let stride = size + 1;
    factor(size, nudge, |term, e| match (term % stride, e % stride) {
        (0, 0) => columns[place(size, term / stride, e / stride)],
        _ => 0.0,
    })
}

impl Form for FullVech {
    fn shape(&self, size: usize) -> Shape {
        Shape::one_lag(triangle(size), true)
    }

    fn names(&self, size: usize) -> Vec<String> {
        let square = |letter| square_names(letter, triangle(size));
        ["a", "b"].into_iter().flat_map(square).collect()
    }

    fn scalar(&self, size: usize, news: f64, memory: f64) -> Vec<f64> {
        [news, memory]
            .map(|weight| one_term(size, &diagonal_matrix(&vec![weight.sqrt(); size]), 0.0))
            .concat()
    }

    fn nested(&self) -> Vec<Arc<dyn Form>> {
        vec![Arc::new(FullBekk::default()), Arc::new(DiagonalVech)]
    }

    fn embed(&self, nested: &Nested, nudge: f64) -> Vec<f64> {
        let terms = if nested.dense {
            one_term
        } else {
            diagonal_terms
        };
        let sides = nested.coordinates.chunks(nested.coordinates.len() / 2);
        sides
            .flat_map(|side| terms(nested.size, side, nudge))
            .collect()
    }

    /// The terms enter only through the sum of their outer products, which is quicker to make than a
    /// sandwich of each.
    fn weights(&self, size: usize, coordinates: &[f64]) -> Vec<f64> {
        let (square, pairs) = (size * size, Vec::from_iter(elements(size)));
        let mut weights = Vec::with_capacity(2 * pairs.len().pow(2));
        for factor in coordinates.chunks(triangle(square)) {
            let mut products = Symmetric::zeros(square);
            for k in 0..square {
                let first = place(square, k, k);
                let term = &factor[first..][..square - k];
                add_product(&mut products.vech_mut()[first..], 1.0, term, term);
            }
            for &(i, j) in &pairs {
                let product = |k, l| products[(i * size + k, j * size + l)];
                let weight = |&(k, l): &(usize, usize)| {
                    product(k, l) + if k == l { 0.0 } else { product(l, k) }
                };
                weights.extend(pairs.iter().map(weight));
            }
        }
        weights
    }

    fn present(&self, weights: &mut [f64], scales: &[f64]) {
        let units: Vec<f64> = elements(scales.len())
            .map(|(i, j)| scales[i] * scales[j])
            .collect();
        for (e, weight) in weights.iter_mut().enumerate() {
            *weight *= units[e / units.len() % units.len()] / units[e % units.len()];
        }
    }

    fn has_factored_intercept(&self) -> bool {
        false
    }

    fn stays_definite(&self) -> bool {
        false
    }
}
