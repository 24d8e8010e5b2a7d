//! Diagonal VECH (Bollerslev, Engle and Wooldridge 1988).
//!
//! ```text
//! H = W + A∘εε′ + B∘H,        W positive definite, A and B positive semi-definite
//! ```
//!
//! The search moves the Cholesky factors of `A` and `B`.

use super::{DiagonalBekk, Form, Nested, triangle_names};
use crate::model::covariance::dynamics::Shape;
use crate::model::covariance::symmetric::{Symmetric, elements, triangle};

pub struct DiagonalVech(pub usize);

impl DiagonalVech {
    /// The factor with this first column, and `nudge` on the rest of its diagonal.
    fn factor(&self, column: &[f64], nudge: f64) -> Vec<f64> {
        let element = |(i, j)| match i {
            0 => column[j],
            _ if i == j => nudge,
            _ => 0.0,
        };
        elements(self.0).map(element).collect()
    }
}

impl Form for DiagonalVech {
    fn size(&self) -> usize {
        self.0
    }

    fn shape(&self) -> Shape {
        Shape::one_lag(triangle(self.0), false)
    }

    fn names(&self) -> Vec<String> {
        ["a", "b"]
            .map(|letter| triangle_names(letter, self.0))
            .concat()
    }

    fn matrices(&self, weights: &[f64]) -> Vec<f64> {
        weights.to_vec()
    }

    fn scalar(&self, news: f64, memory: f64) -> Vec<f64> {
        [news, memory]
            .map(|weight| self.factor(&vec![weight.sqrt(); self.0], 0.0))
            .concat()
    }

    fn nested(&self) -> Vec<Box<dyn Form>> {
        vec![Box::new(DiagonalBekk(self.0))]
    }

    fn embed(&self, nested: &Nested, nudge: f64) -> Vec<f64> {
        let diagonals = nested.coordinates.chunks(self.0);
        diagonals
            .flat_map(|column| self.factor(column, nudge))
            .collect()
    }

    fn weights(&self, coordinates: &[f64]) -> Vec<f64> {
        coordinates
            .chunks(triangle(self.0))
            .flat_map(|factor| Symmetric::from_factor(self.0, factor).vech().to_vec())
            .collect()
    }

    fn degree(&self) -> f64 {
        2.0
    }

    fn has_factored_intercept(&self) -> bool {
        false
    }
}
