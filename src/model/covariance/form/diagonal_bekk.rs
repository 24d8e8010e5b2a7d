//! Diagonal BEKK.
//!
//! ```text
//! H = CC′ + A εε′ A′ + B H B′,        A and B diagonal
//! ```

use super::{Form, Nested, ScalarBekk, settle_sign};
use crate::model::covariance::dynamics::Shape;
use crate::model::covariance::symmetric::{elements, triangle};

pub struct DiagonalBekk(pub usize);

impl Form for DiagonalBekk {
    fn size(&self) -> usize {
        self.0
    }

    fn shape(&self) -> Shape {
        Shape::one_lag(triangle(self.0), false)
    }

    fn names(&self) -> Vec<String> {
        let diagonal = |letter| (1..=self.0).map(move |i| format!("{letter}_{i}_{i}"));
        ["a", "b"].into_iter().flat_map(diagonal).collect()
    }

    fn matrices(&self, weights: &[f64]) -> Vec<f64> {
        weights
            .chunks(self.0)
            .flat_map(|x| elements(self.0).map(|(i, j)| x[i] * x[j]))
            .collect()
    }

    fn scalar(&self, news: f64, memory: f64) -> Vec<f64> {
        [news, memory]
            .map(|weight| vec![weight.sqrt(); self.0])
            .concat()
    }

    fn nested(&self) -> Vec<Box<dyn Form>> {
        vec![Box::new(ScalarBekk(self.0))]
    }

    fn embed(&self, nested: &Nested, nudge: f64) -> Vec<f64> {
        let [news, memory] = [0, 1].map(|i| nested.coordinates[i].max(nudge * nudge));
        self.scalar(news, memory)
    }

    fn degree(&self) -> f64 {
        2.0
    }

    fn present(&self, weights: &mut [f64], _scales: &[f64]) {
        weights.chunks_mut(self.0).for_each(settle_sign);
    }
}
