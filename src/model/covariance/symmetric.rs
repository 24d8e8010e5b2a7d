//! Symmetric matrices, stored as their `vech`, and the repairs that keep them positive definite.

use std::ops::{Index, IndexMut};

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use crate::stats::vectorised::vectorised;
pub(super) use crate::stats::vectorised::{add_scaled, dot};

/// Below this size, choosing the vector instructions costs more than they save in one product.
const WORTH_VECTORS: usize = 32;

/// The steps of the power iteration for one common factor.
const FACTOR_ROUNDS: usize = 20;

/// Keeps that iteration from dividing by zero where there is no common factor.
const LEAST_LENGTH: f64 = 1e-9;

/// Loadings below 1 leave each series some variance of its own, so the matrix is definite.
const MOST_LOADING: f64 = 0.99;

/// The shares of the way to the one-factor matrix that a repair tries, in turn.
const REPAIRS: [f64; 9] = [1e-6, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7];

/// A repair goes twice as far as it must, but at most this share further.
const MOST_EXTRA_REPAIR: f64 = 0.05;

/// Every published correlation is this much short of its raw value, so that even two identical
/// instruments give a matrix that can be factorised.
const RIDGE: f64 = 1e-10;

/// The number of distinct elements in a symmetric matrix.
pub(super) const fn triangle(size: usize) -> usize {
    size * (size + 1) / 2
}

/// The place of element `(i, j)`, with `i ≤ j`, in a `vech`.
#[inline(always)]
pub(super) const fn place(size: usize, i: usize, j: usize) -> usize {
    i * (2 * size - i - 1) / 2 + j
}

/// The indices `(i, j)`, with `i ≤ j`, in the order of a `vech`.
pub(super) fn elements(size: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
    (0..size).flat_map(move |i| (i..size).map(move |j| (i, j)))
}

/// Adds `weight · x y′` to the triangle that a `vech` holds.
#[inline(always)]
pub(super) fn add_product(mut vech: &mut [f64], weight: f64, x: &[f64], y: &[f64]) {
    for (i, x) in x.iter().enumerate() {
        let (row, rest) = vech.split_at_mut(y.len() - i);
        add_scaled(row, weight * x, &y[i..]);
        vech = rest;
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Stored")]
pub(crate) struct Symmetric {
    size: usize,
    vech: Vec<f64>,
}

#[derive(Deserialize)]
struct Stored {
    size: usize,
    vech: Vec<f64>,
}

impl TryFrom<Stored> for Symmetric {
    type Error = &'static str;

    fn try_from(Stored { size, vech }: Stored) -> Result<Self, Self::Error> {
        if size > vech.len() || triangle(size) != vech.len() {
            return Err("a matrix has the wrong number of elements");
        }
        Ok(Self { size, vech })
    }
}

impl Symmetric {
    pub fn from_vech(size: usize, vech: Vec<f64>) -> Self {
        assert_eq!(vech.len(), triangle(size));
        Self { size, vech }
    }

    pub fn zeros(size: usize) -> Self {
        Self::from_vech(size, vec![0.0; triangle(size)])
    }

    pub fn from_fn(size: usize, element: impl FnMut(usize, usize) -> f64) -> Self {
        let mut matrix = Self::default();
        matrix.refill(size, element);
        matrix
    }

    /// The correlation matrix with these elements above its diagonal, row by row.
    pub fn from_correlations(size: usize, pairs: &[f64]) -> Self {
        let mut pairs = pairs.iter().copied();
        Self::from_fn(size, |i, j| {
            if i == j {
                1.0
            } else {
                pairs.next().unwrap_or(0.0)
            }
        })
    }

    /// Like [`Self::from_fn`], in the memory already held.
    pub fn refill(&mut self, size: usize, mut element: impl FnMut(usize, usize) -> f64) {
        self.size = size;
        self.vech.clear();
        self.vech.reserve(triangle(size));
        for i in 0..size {
            self.vech.extend((i..size).map(|j| element(i, j)));
        }
    }

    /// The mean of `x x′` over the rows of a row-major table.
    pub fn second_moment(size: usize, rows: &[f64]) -> Self {
        let mut moment = Self::zeros(size);
        vectorised!(add_outer_products(&mut moment.vech, size, rows));
        moment.scale(size as f64 / rows.len() as f64);
        moment
    }

    /// `C C′`, where `factor` is the `vech` of the lower triangular `C`.
    pub fn from_factor(size: usize, factor: &[f64]) -> Self {
        Self::from_fn(size, |i, j| {
            (0..=i)
                .map(|k| factor[place(size, k, i)] * factor[place(size, k, j)])
                .sum()
        })
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn vech(&self) -> &[f64] {
        &self.vech
    }

    pub fn vech_mut(&mut self) -> &mut [f64] {
        &mut self.vech
    }

    pub fn diagonal(&self) -> Vec<f64> {
        (0..self.size).map(|i| self[(i, i)]).collect()
    }

    /// The roots of the diagonal.
    pub fn deviations(&self) -> Vec<f64> {
        (0..self.size).map(|i| self[(i, i)].sqrt()).collect()
    }

    pub fn to_matrix(&self) -> DMatrix<f64> {
        DMatrix::from_fn(self.size, self.size, |i, j| self[(i, j)])
    }

    /// All elements, row-major.
    pub fn square(&self) -> Vec<f64> {
        let mut square = Vec::with_capacity(self.size.pow(2));
        for i in 0..self.size {
            square.extend((0..i).map(|j| self.vech[place(self.size, j, i)]));
            square.extend(&self.vech[place(self.size, i, i)..][..self.size - i]);
        }
        square
    }

    pub fn select(&self, members: &[usize]) -> Self {
        if members.iter().copied().eq(0..self.size) {
            return self.clone();
        }
        Self::from_fn(members.len(), |p, q| self[(members[p], members[q])])
    }

    pub fn scale(&mut self, factor: f64) {
        self.vech.iter_mut().for_each(|value| *value *= factor);
    }

    /// Replaces the matrix by `own · self + weight · other`.
    pub fn blend(&mut self, own: f64, weight: f64, other: &Self) {
        for (value, other) in self.vech.iter_mut().zip(&other.vech) {
            *value = own * *value + weight * other;
        }
    }

    pub fn add_outer(&mut self, weight: f64, x: &[f64]) {
        add_product(&mut self.vech, weight, x, x);
    }

    /// Replaces the matrix `M` by `D M D`, where `D` has these factors on its diagonal.
    pub fn rescale(&mut self, factors: &[f64]) {
        let mut rest = self.vech.as_mut_slice();
        for (i, factor) in factors.iter().enumerate() {
            let (row, next) = rest.split_at_mut(self.size - i);
            for (value, other) in row.iter_mut().zip(&factors[i..]) {
                *value *= factor * other;
            }
            rest = next;
        }
    }

    /// The correlations. A row without variance is uncorrelated with the rest.
    pub fn correlation(mut self) -> Self {
        let mut factors = self.diagonal();
        for factor in &mut factors {
            *factor = if *factor > f64::MIN_POSITIVE {
                factor.sqrt().recip()
            } else {
                0.0
            };
        }
        self.rescale(&factors);
        (0..self.size).for_each(|i| self[(i, i)] = 1.0);
        self
    }

    /// The correlations of a matrix that is positive semi-definite up to rounding, made strictly
    /// definite.
    pub fn definite_correlation(self) -> Self {
        let mut matrix = self.correlation();
        matrix.shrink_off_diagonal(RIDGE);
        matrix
    }

    /// x′Rx for the [`Self::definite_correlation`] R, without making it. `x` is 0 but in some places,
    /// and is spoilt.
    pub fn variance_under_correlations(&self, x: &mut [(usize, f64)]) -> f64 {
        let (mut own, mut shared) = (0.0, 0.0);
        for (i, x) in x.iter_mut() {
            own += *x * *x;
            let variance = self[(*i, *i)];
            *x = if variance > f64::MIN_POSITIVE {
                *x / variance.sqrt()
            } else {
                0.0
            };
        }
        for (place, &(i, first)) in x.iter().enumerate() {
            let products = x[place + 1..]
                .iter()
                .map(|&(j, second)| self[(i, j)] * second);
            shared += first * products.sum::<f64>();
        }
        own + 2.0 * (1.0 - RIDGE) * shared
    }

    /// Takes this share off every element but the diagonal.
    pub fn shrink_off_diagonal(&mut self, share: f64) {
        let mut rest = self.vech.as_mut_slice();
        for i in 0..self.size {
            let (row, next) = rest.split_at_mut(self.size - i);
            row[1..].iter_mut().for_each(|value| *value *= 1.0 - share);
            rest = next;
        }
    }

    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.size];
        if self.size < WORTH_VECTORS {
            add_matrix_times(&mut product, &self.vech, x);
        } else {
            vectorised!(add_matrix_times(&mut product, &self.vech, x));
        }
        product
    }

    /// x′Mx for `N` vectors in one pass over the matrix. `x[i]` has element i of each vector.
    pub fn quadratic_forms<const N: usize>(&self, x: &[[f64; N]]) -> [f64; N] {
        let vech = self.vech.as_slice();
        vectorised!(quadratic_forms(vech, x))
    }

    /// The Cholesky factor, or `None` unless the matrix is positive definite.
    pub fn cholesky(&self) -> Option<Cholesky> {
        let mut factor = self.clone();
        factorise(&mut factor.vech, self.size).then_some(Cholesky(factor))
    }

    pub fn is_definite(&self) -> bool {
        self.cholesky().is_some()
    }

    /// Inverts a positive definite matrix in place. `column` is working space.
    pub fn invert(&mut self, column: &mut Vec<f64>) {
        for k in 0..self.size {
            column.clear();
            column.extend((0..self.size).map(|i| self[(i, k)]));
            let pivot = column[k].recip();
            add_outer_products_scaled(&mut self.vech, -pivot, column);
            for (i, value) in column.iter().enumerate() {
                self[(i, k)] = value * pivot;
            }
            self[(k, k)] = -pivot;
        }
        self.scale(-1.0);
    }

    /// The correlation matrix of one common factor that best resembles this correlation matrix.
    /// It is always positive definite, and keeps the risk of a broad portfolio.
    pub fn one_factor(&self) -> Self {
        // Unequal starting values cannot be orthogonal to the factor of two opposite instruments.
        let mut loadings: Vec<f64> = (0..self.size).map(|i| 0.5 + 0.3 / (i + 1) as f64).collect();
        for _ in 0..FACTOR_ROUNDS {
            // Power iteration with the squared loadings in place of the unit diagonal.
            let length = dot(&loadings, &loadings).sqrt().max(LEAST_LENGTH);
            let mut next = self.times(&loadings);
            for (next, loading) in next.iter_mut().zip(&loadings) {
                *next = (*next - (1.0 - loading * loading) * loading) / length;
            }
            let root = dot(&next, &next).powf(0.25).max(LEAST_LENGTH);
            loadings = next
                .iter()
                .map(|x| (x / root).clamp(-MOST_LOADING, MOST_LOADING))
                .collect();
        }
        Self::from_fn(self.size, |i, j| {
            if i == j {
                1.0
            } else {
                loadings[i] * loadings[j]
            }
        })
    }

    /// Moves a correlation matrix towards [`Self::one_factor`] until it is positive definite.
    /// Correlations measured over different bars need not fit together.
    pub fn make_definite(&mut self) {
        let is_safe = |matrix: &Self| {
            let mut margin = matrix.clone();
            (0..matrix.size).for_each(|i| margin[(i, i)] -= RIDGE / 2.0);
            factorise(&mut margin.vech, matrix.size)
        };
        if is_safe(self) {
            return;
        }
        let target = self.one_factor();
        for share in REPAIRS {
            let mut trial = self.clone();
            trial.blend(1.0 - share, share, &target);
            if is_safe(&trial) {
                // A matrix that is only just definite would give some portfolio almost no risk.
                let share = share + f64::min(share, MOST_EXTRA_REPAIR);
                return self.blend(1.0 - share, share, &target);
            }
        }
        *self = target;
    }

    /// Those rows of a correlation matrix of which the rows kept before them leave more than the
    /// share `unexplained` of the variance. Copies and exact combinations are left out.
    pub fn independent(&self, unexplained: f64) -> Vec<usize> {
        let mut rest = self.clone();
        let mut kept = Vec::new();
        for k in 0..self.size {
            let (row, below) = rest.vech[place(self.size, k, k)..].split_at_mut(self.size - k);
            if row[0] > unexplained {
                add_outer_products_scaled(below, -row[0].recip(), &row[1..]);
                kept.push(k);
            }
        }
        kept
    }
}

impl Index<(usize, usize)> for Symmetric {
    type Output = f64;

    #[inline(always)]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.vech[place(self.size, i.min(j), i.max(j))]
    }
}

impl IndexMut<(usize, usize)> for Symmetric {
    #[inline(always)]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.vech[place(self.size, i.min(j), i.max(j))]
    }
}

/// The lower triangular `L` of `L L′`.
pub(crate) struct Cholesky(Symmetric);

impl Cholesky {
    pub fn vech(&self) -> &[f64] {
        self.0.vech()
    }

    pub fn log_determinant(&self) -> f64 {
        self.0.diagonal().iter().map(|root| 2.0 * root.ln()).sum()
    }

    /// `L z`, which has the matrix as its covariance when `z` is white.
    pub fn colour(&self, z: &[f64]) -> Vec<f64> {
        let mut x = vec![0.0; z.len()];
        for (k, z) in z.iter().enumerate() {
            add_scaled(&mut x[k..], *z, self.column(k));
        }
        x
    }

    /// `L⁻¹ x`, the inverse of [`Self::colour`].
    pub fn whiten(&self, x: &[f64]) -> Vec<f64> {
        let mut z = x.to_vec();
        for k in 0..z.len() {
            let column = self.column(k);
            z[k] /= column[0];
            let weight = -z[k];
            add_scaled(&mut z[k + 1..], weight, &column[1..]);
        }
        z
    }

    fn column(&self, k: usize) -> &[f64] {
        &self.0.vech[place(self.0.size, k, k)..][..self.0.size - k]
    }
}

#[inline(always)]
fn add_outer_products(vech: &mut [f64], size: usize, rows: &[f64]) {
    for row in rows.chunks_exact(size) {
        add_product(vech, 1.0, row, row);
    }
}

#[inline(always)]
fn add_matrix_times(product: &mut [f64], vech: &[f64], x: &[f64]) {
    let size = product.len();
    for i in 0..size {
        let row = &vech[place(size, i, i)..][..size - i];
        product[i] += dot(row, &x[i..]);
        add_scaled(&mut product[i + 1..], x[i], &row[1..]);
    }
}

#[inline(always)]
fn quadratic_forms<const N: usize>(mut vech: &[f64], x: &[[f64; N]]) -> [f64; N] {
    let mut forms = [0.0; N];
    for (i, own) in x.iter().enumerate() {
        let (row, rest) = vech.split_at(x.len() - i);
        let mut beyond = [0.0; N];
        for (element, other) in row[1..].iter().zip(&x[i + 1..]) {
            for k in 0..N {
                beyond[k] += element * other[k];
            }
        }
        for k in 0..N {
            forms[k] += own[k] * (row[0] * own[k] + 2.0 * beyond[k]);
        }
        vech = rest;
    }
    forms
}

fn add_outer_products_scaled(vech: &mut [f64], weight: f64, x: &[f64]) {
    vectorised!(add_product(vech, weight, x, x));
}

fn factorise(mut vech: &mut [f64], size: usize) -> bool {
    for k in 0..size {
        let (column, rest) = vech.split_at_mut(size - k);
        if !(column[0] > 0.0 && column[0].is_finite()) {
            return false;
        }
        let root = column[0].sqrt();
        column.iter_mut().for_each(|value| *value /= root);
        add_outer_products_scaled(rest, -1.0, &column[1..]);
        vech = rest;
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    fn example() -> Symmetric {
        Symmetric::from_vech(3, vec![4.0, 1.0, -0.5, 3.0, 0.25, 2.0])
    }

    #[test]
    fn the_inverse_undoes_a_product() {
        let (matrix, x) = (example(), [1.0, -2.0, 0.5]);
        let mut inverse = matrix.clone();
        inverse.invert(&mut Vec::new());
        for (back, x) in inverse.times(&matrix.times(&x)).iter().zip(x) {
            assert!((back - x).abs() < 1e-14);
        }
    }

    #[test]
    fn quadratic_forms_are_those_of_each_vector_alone() {
        let (first, second) = ([1.0, -2.0, 0.5], [0.0, 3.0, 4.0]);
        let both = [0, 1, 2].map(|i| [first[i], second[i]]);
        let alone = [first, second].map(|x| dot(&example().times(&x), &x));
        assert_eq!(example().quadratic_forms(&both), alone);
    }

    #[test]
    fn the_factor_rebuilds_the_matrix() {
        let factor = example().cholesky().unwrap();
        let rebuilt = Symmetric::from_factor(3, factor.vech());
        for (rebuilt, original) in rebuilt.vech().iter().zip(example().vech()) {
            assert!((rebuilt - original).abs() < 1e-14);
        }
        assert!((factor.log_determinant() - 20.75_f64.ln()).abs() < 1e-14);
    }

    #[test]
    fn contradictory_correlations_are_repaired_and_sound_ones_kept() {
        let mut contradictory = Symmetric::from_vech(3, vec![1.0, 0.9, 0.9, 1.0, 0.5, 1.0]);
        assert!(!contradictory.is_definite());
        contradictory.make_definite();
        assert!(contradictory.is_definite());
        assert!(contradictory[(0, 1)] > 0.8, "{contradictory:?}");

        let mut sound = example().correlation();
        sound.make_definite();
        assert_eq!(sound, example().correlation());
    }

    #[test]
    fn a_copy_is_not_independent() {
        let matrix = Symmetric::from_vech(3, vec![1.0, 1.0, 0.3, 1.0, 0.3, 1.0]);
        assert_eq!(matrix.independent(1e-6), [0, 2]);
    }
}
