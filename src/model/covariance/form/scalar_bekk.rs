//! Scalar BEKK.
//!
//! ```text
//! H = CC′ + a εε′ + b H,        a, b ≥ 0,   a + b < 1
//! ```

use super::{Form, Nested};
use crate::model::covariance::dynamics::Shape;
use crate::model::covariance::symmetric::triangle;
use crate::stats::optimise::{MARGIN, Region};

pub struct ScalarBekk(pub usize);

impl Form for ScalarBekk {
    fn size(&self) -> usize {
        self.0
    }

    fn shape(&self) -> Shape {
        Shape::one_lag(triangle(self.0), false)
    }

    fn names(&self) -> Vec<String> {
        vec!["a".into(), "b".into()]
    }

    fn matrices(&self, weights: &[f64]) -> Vec<f64> {
        let everywhere = |&weight| std::iter::repeat_n(weight, triangle(self.0));
        weights.iter().flat_map(everywhere).collect()
    }

    fn scalar(&self, news: f64, memory: f64) -> Vec<f64> {
        vec![news, memory]
    }

    fn nested(&self) -> Vec<Box<dyn Form>> {
        Vec::new()
    }

    fn embed(&self, nested: &Nested, _nudge: f64) -> Vec<f64> {
        nested.coordinates.to_vec()
    }

    fn degree(&self) -> f64 {
        1.0
    }

    fn constrain(&self, region: Region) -> Region {
        region
            .at_least([(0, 1.0)], 0.0)
            .at_least([(1, 1.0)], 0.0)
            .at_most([(0, 1.0), (1, 1.0)], 1.0 - MARGIN)
    }
}
