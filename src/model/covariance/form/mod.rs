//! The ways to fill `A*` and `B*` in `vech H = w + A* vech εε′ + B* vech H`, one file each.
//!
//! A search moves a form's *coordinates*. Users see its *weights*, which are the same numbers
//! unless a factorisation keeps a matrix positive semi-definite.

mod bekk;
mod diagonal_bekk;
mod diagonal_vech;
mod scalar_bekk;
mod vech;

pub(super) use self::bekk::{FullBekk, sandwich};
pub(super) use self::diagonal_bekk::DiagonalBekk;
pub(super) use self::diagonal_vech::DiagonalVech;
pub(super) use self::scalar_bekk::ScalarBekk;
pub(super) use self::vech::FullVech;
use super::dynamics::{Linear, Named, Shape, VechModel};
use super::symmetric::{Symmetric, elements};
use crate::stats::optimise::Region;

/// The optimum of a simpler form, from which a search starts.
pub(super) struct Nested<'a> {
    pub coordinates: &'a [f64],
    pub linear: &'a Linear,
}

pub(super) trait Form: Send + Sync {
    /// The number of series.
    fn size(&self) -> usize;

    fn shape(&self) -> Shape;

    /// The names of the weights.
    fn names(&self) -> Vec<String>;

    /// `A*` and `B*`. They are at most quadratic in the coordinates.
    fn matrices(&self, weights: &[f64]) -> Vec<f64>;

    /// The coordinates of `H = CC′ + news·εε′ + memory·H`.
    fn scalar(&self, news: f64, memory: f64) -> Vec<f64>;

    /// The forms that this one contains.
    fn nested(&self) -> Vec<Box<dyn Form>>;

    /// The coordinates of a nested optimum. Those that are zero there and enter only as squares
    /// have no slope to leave by, so they are set to `nudge`.
    fn embed(&self, nested: &Nested, nudge: f64) -> Vec<f64>;

    fn weights(&self, coordinates: &[f64]) -> Vec<f64> {
        coordinates.to_vec()
    }

    /// The power of the coordinates in `A*` and `B*`.
    fn degree(&self) -> f64;

    /// Turns the weights for series divided by `scales` into those for the series themselves, and
    /// settles signs that the model leaves open.
    fn present(&self, _weights: &mut [f64], _scales: &[f64]) {}

    /// Narrows the region of the coordinates.
    fn constrain(&self, region: Region) -> Region {
        region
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
    pub fn linear(&self, intercept: Vec<f64>, weights: &[f64]) -> Linear {
        Linear {
            shape: self.shape(),
            intercept,
            matrices: self.matrices(weights),
        }
    }

    /// The names of the intercept's elements, then those of the weights.
    pub fn all_names(&self) -> Vec<String> {
        let letter = if self.has_factored_intercept() {
            "c"
        } else {
            "w"
        };
        let mut names = triangle_names(letter, self.size());
        names.extend(self.names());
        names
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
        let mut weights = self.weights(coordinates);
        self.present(&mut weights, scales);
        if !self.has_factored_intercept() {
            return [intercept.vech(), &weights].concat();
        }
        let nothing = vec![0.0; intercept.vech().len()];
        let factor = intercept.cholesky();
        [factor.as_ref().map_or(&nothing[..], |c| c.vech()), &weights].concat()
    }

    /// The model with these values for [`Self::all_names`].
    pub fn model(&self, values: &[f64], first: Symmetric) -> VechModel {
        let (intercept, weights) = values.split_at(first.vech().len());
        let intercept = if self.has_factored_intercept() {
            Symmetric::from_factor(self.size(), intercept)
                .vech()
                .to_vec()
        } else {
            intercept.to_vec()
        };
        let named: Named = self
            .all_names()
            .into_iter()
            .zip(values.iter().copied())
            .collect();
        VechModel::new(
            self.linear(intercept, weights),
            named,
            !self.stays_definite(),
            first,
        )
    }
}

/// `x_1_1`, `x_2_1` and so on down the columns of a lower triangle.
fn triangle_names(letter: &str, size: usize) -> Vec<String> {
    elements(size)
        .map(|(i, j)| format!("{letter}_{}_{}", j + 1, i + 1))
        .collect()
}

/// `x_1_1`, `x_1_2` and so on along the rows of a square.
pub(super) fn square_names(letter: &str, size: usize) -> impl Iterator<Item = String> {
    (0..size * size).map(move |e| format!("{letter}_{}_{}", e / size + 1, e % size + 1))
}

/// A row-major square with this diagonal.
pub(super) fn diagonal_matrix(diagonal: &[f64]) -> Vec<f64> {
    let size = diagonal.len();
    (0..size * size)
        .map(|e| {
            if e % (size + 1) == 0 {
                diagonal[e / size]
            } else {
                0.0
            }
        })
        .collect()
}

/// `M` and `−M` give the same BEKK. The one whose first element is positive is reported.
fn settle_sign(matrix: &mut [f64]) {
    if matrix[0] < 0.0 {
        matrix.iter_mut().for_each(|x| *x = -*x);
    }
}
