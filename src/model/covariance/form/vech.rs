//! The general VECH model.
//!
//! ```text
//! vech H = w + A* vech εε′ + B* vech H
//! ```
//!
//! No simple restriction keeps `H` positive definite, not even a positive semi-definite `A*`. The
//! fit keeps it so on the sample, and the filter repairs it where later data break it.

use super::{DiagonalVech, Form, FullBekk, Nested, diagonal_matrix, square_names};
use crate::model::covariance::dynamics::Shape;
use crate::model::covariance::spec::Orders;
use crate::model::covariance::symmetric::{elements, triangle};

pub struct FullVech(pub usize);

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
            .map(|weight| diagonal_matrix(&vec![weight; triangle(self.0)]))
            .concat()
    }

    fn nested(&self) -> Vec<Box<dyn Form>> {
        vec![
            Box::new(FullBekk(self.0, Orders::ONE)),
            Box::new(DiagonalVech(self.0)),
        ]
    }

    fn embed(&self, nested: &Nested, _nudge: f64) -> Vec<f64> {
        let matrices = &nested.linear.matrices;
        if nested.linear.shape.dense {
            return matrices.clone();
        }
        matrices
            .chunks(triangle(self.0))
            .flat_map(diagonal_matrix)
            .collect()
    }

    fn degree(&self) -> f64 {
        1.0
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
