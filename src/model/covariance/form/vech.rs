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

use super::{DiagonalVech, Form, FullBekk, Nested, diagonal_matrix, sandwich, square_names};
use crate::model::covariance::dynamics::Shape;
use crate::model::covariance::spec::Orders;
use crate::model::covariance::symmetric::{elements, place, triangle};

pub struct FullVech(pub usize);

impl FullVech {
    /// The number of elements in a term, and of terms.
    fn square(&self) -> usize {
        self.0 * self.0
    }

    /// The factor with `element(term, place in the term)`, and `nudge` for a zero on its diagonal.
    fn factor(&self, nudge: f64, element: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let nudged = |(term, e)| match element(term, e) {
            0.0 if term == e => nudge,
            value => value,
        };
        elements(self.square()).map(nudged).collect()
    }

    fn one_term(&self, matrix: &[f64], nudge: f64) -> Vec<f64> {
        self.factor(nudge, |term, e| if term == 0 { matrix[e] } else { 0.0 })
    }

    /// Each column of a diagonal VECH's factor is a diagonal term.
    fn diagonal_terms(&self, factor: &[f64], nudge: f64) -> Vec<f64> {
        let stride = self.0 + 1;
        self.factor(nudge, |term, e| match (term % stride, e % stride) {
            (0, 0) => factor[place(self.0, term / stride, e / stride)],
            _ => 0.0,
        })
    }
}

impl Form for FullVech {
    fn size(&self) -> usize {
        self.0
    }

    fn shape(&self) -> Shape {
        Shape::one_lag(triangle(self.0), true)
    }

    fn names(&self) -> Vec<String> {
        let square = |letter| square_names(letter, triangle(self.0));
        ["a", "b"].into_iter().flat_map(square).collect()
    }

    fn matrices(&self, weights: &[f64]) -> Vec<f64> {
        weights.to_vec()
    }

    fn scalar(&self, news: f64, memory: f64) -> Vec<f64> {
        [news, memory]
            .map(|weight| self.one_term(&diagonal_matrix(&vec![weight.sqrt(); self.0]), 0.0))
            .concat()
    }

    fn nested(&self) -> Vec<Box<dyn Form>> {
        vec![
            Box::new(FullBekk(self.0, Orders::ONE)),
            Box::new(DiagonalVech(self.0)),
        ]
    }

    fn embed(&self, nested: &Nested, nudge: f64) -> Vec<f64> {
        let embed = |side: &[f64]| match nested.linear.shape.dense {
            true => self.one_term(side, nudge),
            false => self.diagonal_terms(side, nudge),
        };
        let sides = nested.coordinates.chunks(nested.coordinates.len() / 2);
        sides.flat_map(embed).collect()
    }

    fn weights(&self, coordinates: &[f64]) -> Vec<f64> {
        let (square, length) = (self.square(), self.shape().matrix_length());
        let (mut weights, mut term) = (vec![0.0; 2 * length], vec![0.0; square]);
        for (sum, factor) in weights
            .chunks_mut(length)
            .zip(coordinates.chunks(triangle(square)))
        {
            for k in 0..square {
                term[..k].fill(0.0);
                term[k..].copy_from_slice(&factor[place(square, k, k)..][..square - k]);
                sandwich(self.0, &term, sum);
            }
        }
        weights
    }

    fn degree(&self) -> f64 {
        2.0
    }

    fn present(&self, weights: &mut [f64], scales: &[f64]) {
        let units: Vec<f64> = elements(self.0)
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
