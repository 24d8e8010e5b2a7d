//! How a BEKK or VECH model fills `A*` and `B*` in `vech H = w + A* vech εε′ + B* vech H`.
//!
//! A search moves a form's *coordinates*. Users see its *weights*, which are the same numbers
//! unless a factorisation keeps a matrix positive semi-definite. `size` is the number of series.

use std::sync::Arc;

use crate::model::covariance::recursion::linear::{Linear, Shape};
use crate::model::covariance::recursion::vech::VechRecursion;
use crate::model::covariance::symmetric::{Symmetric, elements, triangle};
use crate::stats::optimise::Region;

/// The optimum of a simpler form, from which a search starts.
pub struct Nested<'a> {
    pub size: usize,
    pub coordinates: &'a [f64],
    /// Whether that form's `A*` and `B*` are full matrices, and not diagonal ones.
    pub dense: bool,
}

pub trait Form: Send + Sync {
    fn shape(&self, size: usize) -> Shape {
        Shape::one_lag(triangle(size), false)
    }

    /// The names of the weights.
    fn names(&self, size: usize) -> Vec<String>;

    /// `A*` and `B*`. They are at most quadratic in the coordinates.
    fn matrices(&self, _size: usize, weights: &[f64]) -> Vec<f64> {
        weights.to_vec()
    }

    /// The coordinates of `H = CC′ + news·εε′ + memory·H`.
    fn scalar(&self, size: usize, news: f64, memory: f64) -> Vec<f64>;

    /// The forms that this one contains.
    fn nested(&self) -> Vec<Arc<dyn Form>> {
        Vec::new()
    }

    /// The coordinates of a nested optimum. Those that are zero there and enter only as squares
    /// have no slope to leave by, so they are set to `nudge`.
    fn embed(&self, nested: &Nested, _nudge: f64) -> Vec<f64> {
        nested.coordinates.to_vec()
    }

    fn weights(&self, _size: usize, coordinates: &[f64]) -> Vec<f64> {
        coordinates.to_vec()
    }

    /// The power of the coordinates in `A*` and `B*`.
    fn degree(&self) -> f64 {
        2.0
    }

    /// Turns the weights for series divided by `scales` into those for the series themselves, and
    /// settles signs that the model leaves open.
    fn present(&self, _weights: &mut [f64], _scales: &[f64]) {}

    /// Narrows the region of the coordinates.
    fn constrain(&self, region: Region) -> Region {
        region
    }

    /// The name of a weight that has no effect at these coordinates, if there is one.
    fn idle(&self, _coordinates: &[f64]) -> Option<&'static str> {
        None
    }

    /// Whether users see the intercept as the factor `C` of `CC′`, as in the BEKK family.
    fn has_factored_intercept(&self) -> bool {
        true
    }

    /// Whether all weights that a user may give keep `H` positive definite.
    fn stays_definite(&self) -> bool {
        true
    }
}

impl dyn Form + '_ {
    /// `intercept` is `vech w`, or the `vech` of its Cholesky factor if it is `factored`.
    pub fn linear(
        &self,
        size: usize,
        intercept: &[f64],
        factored: bool,
        weights: &[f64],
    ) -> Linear {
        Linear {
            shape: self.shape(size),
            intercept: if factored {
                Symmetric::from_factor(size, intercept).vech().to_vec()
            } else {
                intercept.to_vec()
            },
            matrices: self.matrices(size, weights),
        }
    }

    /// The names of the intercept's elements, then those of the weights.
    pub fn all_names(&self, size: usize) -> Vec<String> {
        let letter = if self.has_factored_intercept() {
            "c"
        } else {
            "w"
        };
        [triangle_names(letter, size), self.names(size)].concat()
    }

    /// The values for [`Self::all_names`], from an intercept and coordinates that were found for
    /// series divided by `scales`.
    pub fn values(
        &self,
        mut intercept: Symmetric,
        coordinates: &[f64],
        scales: &[f64],
    ) -> Vec<f64> {
        intercept.rescale(scales);
        let mut weights = self.weights(scales.len(), coordinates);
        self.present(&mut weights, scales);
        if !self.has_factored_intercept() {
            return [intercept.vech(), &weights].concat();
        }
        let nothing = vec![0.0; intercept.vech().len()];
        let factor = intercept.cholesky();
        [factor.as_ref().map_or(&nothing[..], |c| c.vech()), &weights].concat()
    }

    /// The recursion with these values for [`Self::all_names`], which starts at `first`.
    pub fn recursion(&self, values: &[f64], first: Symmetric) -> VechRecursion {
        let size = first.size();
        let (intercept, weights) = values.split_at(triangle(size));
        let linear = self.linear(size, intercept, self.has_factored_intercept(), weights);
        let named = self.all_names(size).into_iter().zip(values.iter().copied());
        VechRecursion::new(linear, named.collect(), !self.stays_definite(), first)
    }
}

/// `x_1_1`, `x_2_1` and so on down the columns of a lower triangle.
pub fn triangle_names(letter: &str, size: usize) -> Vec<String> {
    elements(size)
        .map(|(i, j)| format!("{letter}_{}_{}", j + 1, i + 1))
        .collect()
}

/// `M` and `−M` give the same BEKK. The one whose first element is positive is reported.
pub fn settle_sign(matrix: &mut [f64]) {
    if matrix[0] < 0.0 {
        matrix.iter_mut().for_each(|x| *x = -*x);
    }
}
