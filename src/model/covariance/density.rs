//! The multivariate normal and t densities: one observation at a time, and eight at once.
//!
//! With `m = x′H⁻¹x`, and `H` the covariance under both laws,
//!
//! ```text
//! normal  ln f = −(n/2) ln 2π − ½ ln det H − m/2
//! t       ln f = lnΓ((ν+n)/2) − lnΓ(ν/2) − (n/2) ln π(ν−2) − ½ ln det H − ((ν+n)/2) ln(1 + m/(ν−2))
//! ```
//!
//! Inverting one small matrix vectorises badly, so [`Batch`] gives each vector lane a date of its
//! own. It uses no fused multiply-add: every instruction set then gives the same bits.

use std::array::from_fn;
use std::f64::consts::PI;

use fearless_simd::{Level, Simd, SimdBase, SimdFloat, SimdMask, dispatch, f64x8};
use rand::{Rng, RngExt};
use rand_distr::{ChiSquared, StandardNormal};
use statrs::function::gamma::{digamma, ln_gamma};

use super::symmetric::{Symmetric, place, triangle};
use crate::stats::lanes::ln;

pub(super) const LANES: usize = 8;

/// Logarithms are slow, so shares of a variance are multiplied first. This many cannot underflow.
const PIVOTS_PER_LOGARITHM: usize = 16;

/// One pass over a matrix sweeps this many pivots, which saves most of its loads and stores.
const PIVOTS_PER_PASS: usize = 4;

/// A number for each date of a batch.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Lanes(pub [f64; LANES]);

impl Lanes {
    pub const ZERO: Self = Self([0.0; LANES]);

    #[inline(always)]
    pub fn get<S: Simd>(&self, simd: S) -> f64x8<S> {
        f64x8::load_array_ref(simd, &self.0)
    }

    #[inline(always)]
    pub fn set<S: Simd>(&mut self, value: f64x8<S>) {
        value.store_array(&mut self.0);
    }
}

/// Adds `factor` times `values` to `sums`.
#[inline(always)]
fn add_scaled<S: Simd>(sums: &mut [Lanes], factor: f64x8<S>, values: &[Lanes]) {
    for (sum, value) in sums.iter_mut().zip(values) {
        sum.set(sum.get(factor.simd) + factor * value.get(factor.simd));
    }
}

/// Uncorrelated draws of unit variance: normal, or multivariate t with `nu` degrees of freedom.
pub(super) fn white_noise(size: usize, nu: Option<f64>, rng: &mut impl Rng) -> Vec<f64> {
    let mixing =
        nu.and_then(|nu| Some((nu - 2.0) / rng.sample::<f64, _>(ChiSquared::new(nu).ok()?)));
    let scale = mixing.map_or(1.0, f64::sqrt);
    (0..size)
        .map(|_| scale * rng.sample::<f64, _>(StandardNormal))
        .collect()
}

/// The law of `size` errors: normal, or t with `nu` degrees of freedom.
#[derive(Debug, Clone, Copy)]
pub(super) struct Density {
    size: f64,
    nu: Option<f64>,
    constant: f64,
    constant_slope: f64,
}

/// The log-density of one observation.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Term {
    pub value: f64,
    /// Its derivative by ν.
    pub nu_slope: f64,
    /// −2 times its derivative by `m`; 1 under the normal law.
    weight: f64,
}

impl Density {
    pub fn new(size: usize, nu: Option<f64>) -> Self {
        let size = size as f64;
        let (constant, constant_slope) = match nu {
            None => (-0.5 * size * (2.0 * PI).ln(), 0.0),
            Some(nu) => (
                ln_gamma((nu + size) / 2.0)
                    - ln_gamma(nu / 2.0)
                    - 0.5 * size * (PI * (nu - 2.0)).ln(),
                0.5 * (digamma((nu + size) / 2.0) - digamma(nu / 2.0) - size / (nu - 2.0)),
            ),
        };
        Self {
            size,
            nu,
            constant,
            constant_slope,
        }
    }

    /// The plain twin of [`Batch`]. `None` unless the covariance is positive definite.
    pub fn log_density(&self, covariance: &Symmetric, x: &[f64]) -> Option<f64> {
        let factor = covariance.cholesky()?;
        let distance = factor.whiten(x).iter().map(|z| z * z).sum();
        Some(self.term(factor.log_determinant(), distance).value)
    }

    #[inline(always)]
    pub fn term(&self, log_determinant: f64, distance: f64) -> Term {
        let base = self.constant - 0.5 * log_determinant;
        let Some(nu) = self.nu else {
            return Term {
                value: base - 0.5 * distance,
                nu_slope: 0.0,
                weight: 1.0,
            };
        };
        let tail = (distance / (nu - 2.0)).ln_1p();
        let weight = (nu + self.size) / (nu - 2.0 + distance);
        Term {
            value: base - 0.5 * (nu + self.size) * tail,
            nu_slope: self.constant_slope + 0.5 * (weight * distance / (nu - 2.0) - tail),
            weight,
        }
    }
}

/// What the matrices in a [`Batch`] stand for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Scale {
    Covariance,
    /// They become covariances once scaled to a unit diagonal.
    Correlation,
}

/// Log-densities, and their derivatives by the matrix, for [`LANES`] dates at once.
pub(super) struct Batch {
    density: Density,
    scale: Scale,
    /// Each date's `vech`, and after [`Self::evaluate_lanes`] the derivatives by it.
    pub matrix: Vec<Lanes>,
    pub point: Vec<Lanes>,
    /// The columns of the pivots in one pass.
    pivots: Vec<[Lanes; PIVOTS_PER_PASS]>,
    diagonal: Vec<Lanes>,
    column: Vec<Lanes>,
}

impl Batch {
    pub fn new(size: usize, nu: Option<f64>, scale: Scale) -> Self {
        Self {
            density: Density::new(size, nu),
            scale,
            matrix: vec![Lanes::ZERO; triangle(size)],
            point: vec![Lanes::ZERO; size],
            pivots: vec![[Lanes::ZERO; PIVOTS_PER_PASS]; size],
            diagonal: vec![Lanes::ZERO; size],
            column: vec![Lanes::ZERO; size],
        }
    }

    /// Evaluates up to [`LANES`] rows of `points`, each under its own `vech` from `matrices`, and
    /// writes the derivatives by each `vech` to `slopes`. `None` if one is not positive definite.
    pub fn evaluate(
        &mut self,
        matrices: &[f64],
        points: &[f64],
        slopes: &mut [f64],
    ) -> Option<[Term; LANES]> {
        gather(matrices, &mut self.matrix);
        gather(points, &mut self.point);
        let terms = self.evaluate_lanes()?;
        scatter(&self.matrix, slopes);
        Some(terms)
    }

    /// The same, for a caller that has filled `matrix` and `point`.
    pub fn evaluate_lanes(&mut self) -> Option<[Term; LANES]> {
        let terms = dispatch!(Level::new(), simd => evaluate(simd, self));
        if terms.is_none() {
            // Zero times what a failure has left there need not be zero.
            self.pivots.fill([Lanes::ZERO; PIVOTS_PER_PASS]);
        }
        terms
    }

    /// Sweeps every pivot, which leaves minus the inverse. Returns the log-determinant, less that of
    /// the diagonal, or `None` if a pivot is not positive.
    #[inline(always)]
    fn sweep<S: Simd>(&mut self, simd: S) -> Option<f64x8<S>> {
        let (size, one) = (self.point.len(), f64x8::splat(simd, 1.0));
        let (mut logarithm, mut product) = (f64x8::splat(simd, 0.0), one);
        for first in (0..size).step_by(PIVOTS_PER_PASS) {
            let mut inverses = [f64x8::splat(simd, 0.0); PIVOTS_PER_PASS];
            let end = size.min(first + PIVOTS_PER_PASS);
            for k in first..end {
                let pivot = self.take_column(k, k - first, &inverses);
                if !pivot.simd_gt(0.0).all_true() {
                    return None;
                }
                inverses[k - first] = one / pivot;
                product *= pivot / self.diagonal[k].get(simd);
            }
            if end % PIVOTS_PER_LOGARITHM == 0 || end == size {
                logarithm += ln(product);
                product = one;
            }
            let mut rest = self.matrix.as_mut_slice();
            for i in 0..size {
                let (row, next) = rest.split_at_mut(size - i);
                let [a, b, c, d] = &self.pivots[i];
                let (a, b) = (a.get(simd) * inverses[0], b.get(simd) * inverses[1]);
                let (c, d) = (c.get(simd) * inverses[2], d.get(simd) * inverses[3]);
                for (element, [w, x, y, z]) in row.iter_mut().zip(&self.pivots[i..]) {
                    let taken =
                        (a * w.get(simd) + b * x.get(simd)) + (c * y.get(simd) + d * z.get(simd));
                    element.set(element.get(simd) - taken);
                }
                rest = next;
            }
        }
        Some(logarithm)
    }

    /// Moves column `k` to its `slot` in `pivots`, as the pass's earlier pivots will leave it, and
    /// returns its pivot. With −1 in the pivot's place and zeros in the matrix, subtracting the
    /// column's outer product over the pivot is the whole sweep.
    #[inline(always)]
    fn take_column<S: Simd>(
        &mut self,
        k: usize,
        slot: usize,
        inverses: &[f64x8<S>; PIVOTS_PER_PASS],
    ) -> f64x8<S> {
        let (size, simd) = (self.point.len(), inverses[0].simd);
        // The inverses of the slots that are still to be filled are zero.
        let [a, b, c, _] = &self.pivots[k];
        let (a, b) = (a.get(simd) * inverses[0], b.get(simd) * inverses[1]);
        let c = c.get(simd) * inverses[2];
        for (i, own) in self.pivots.iter_mut().enumerate() {
            let element = &mut self.matrix[place(size, i.min(k), i.max(k))];
            let taken = a * own[0].get(simd) + b * own[1].get(simd) + c * own[2].get(simd);
            own[slot].set(element.get(simd) - taken);
            *element = Lanes::ZERO;
        }
        let pivot = self.pivots[k][slot].get(simd);
        self.pivots[k] = [Lanes::ZERO; PIVOTS_PER_PASS];
        self.pivots[k][slot] = Lanes([-1.0; LANES]);
        pivot
    }

    /// Leaves `H⁻¹x` in `column` and returns `x′H⁻¹x`.
    #[inline(always)]
    fn solve<S: Simd>(&mut self, simd: S) -> f64x8<S> {
        let (size, mut distance) = (self.point.len(), f64x8::splat(simd, 0.0));
        self.column.fill(Lanes::ZERO);
        for i in 0..size {
            let row = &self.matrix[place(size, i, i)..][..size - i];
            let x = self.point[i].get(simd);
            let mut sum = self.column[i].get(simd) - row[0].get(simd) * x;
            let later = self.point[i + 1..].iter().zip(&mut self.column[i + 1..]);
            for (element, (other, column)) in row[1..].iter().zip(later) {
                sum -= element.get(simd) * other.get(simd);
                column.set(column.get(simd) - element.get(simd) * x);
            }
            self.column[i].set(sum);
            distance += sum * x;
        }
        distance
    }

    /// Turns minus the inverse into the derivative, `−½(H⁻¹ − weight·H⁻¹xx′H⁻¹)`. An element off
    /// the diagonal stands for two.
    #[inline(always)]
    fn differentiate<S: Simd>(&mut self, weight: f64x8<S>) {
        let (size, simd) = (self.point.len(), weight.simd);
        let mut rest = self.matrix.as_mut_slice();
        for i in 0..size {
            let (row, next) = rest.split_at_mut(size - i);
            let factor = self.column[i].get(simd) * weight;
            add_scaled(row, factor, &self.column[i..]);
            let mut own = row[0].get(simd);
            if self.scale == Scale::Correlation {
                own += (1.0 - factor * self.point[i].get(simd)) / self.diagonal[i].get(simd);
            }
            row[0].set(own * 0.5);
            rest = next;
        }
    }
}

/// Gives each row a lane. Spare lanes repeat the last row. Inlined into wide code, this and
/// [`scatter`] would become gather instructions, which are slower.
#[inline(never)]
fn gather(rows: &[f64], lanes: &mut [Lanes]) {
    let width = lanes.len();
    let last = rows.len() / width - 1;
    let rows: [&[f64]; LANES] = from_fn(|lane| &rows[lane.min(last) * width..][..width]);
    for (index, lanes) in lanes.iter_mut().enumerate() {
        *lanes = Lanes(from_fn(|lane| rows[lane][index]));
    }
}

/// The inverse of [`gather`].
#[inline(never)]
fn scatter(lanes: &[Lanes], rows: &mut [f64]) {
    for (lane, row) in (0..LANES).zip(rows.chunks_exact_mut(lanes.len())) {
        for (value, lanes) in row.iter_mut().zip(lanes) {
            *value = lanes.0[lane];
        }
    }
}

#[inline(always)]
fn evaluate<S: Simd>(simd: S, batch: &mut Batch) -> Option<[Term; LANES]> {
    let size = batch.point.len();
    for i in 0..size {
        batch.diagonal[i] = batch.matrix[place(size, i, i)];
    }
    let mut log_determinant = batch.sweep(simd)?;
    match batch.scale {
        Scale::Correlation => {
            for (x, variance) in batch.point.iter_mut().zip(&batch.diagonal) {
                x.set(x.get(simd) * variance.get(simd).sqrt());
            }
        }
        // The fits scale their data, so a product of a few variances stays in range.
        Scale::Covariance => {
            for variances in batch.diagonal.chunks(LANES) {
                let mut product = f64x8::splat(simd, 1.0);
                for variance in variances {
                    product *= variance.get(simd);
                }
                if !product.is_normal().all_true() {
                    return None;
                }
                log_determinant += ln(product);
            }
        }
    }
    let distance = batch.solve(simd);
    let terms: [Term; LANES] =
        from_fn(|lane| batch.density.term(log_determinant[lane], distance[lane]));
    if terms.iter().any(|term| !term.value.is_finite()) {
        return None;
    }
    batch.differentiate(f64x8::load_array(simd, terms.map(|term| term.weight)));
    Some(terms)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn lanes_agree_with_the_plain_density_and_its_differences() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut draw =
            |count| -> Vec<f64> { (0..count).map(|_| rng.random_range(-2.0..2.0)).collect() };
        for (size, dates) in [(2, 8), (5, 3), (19, 8)] {
            let matrices: Vec<_> = (0..dates)
                .map(|_| Symmetric::second_moment(size, &draw(3 * size * size)))
                .collect();
            let flat: Vec<f64> = matrices.iter().flat_map(|m| m.vech().to_vec()).collect();
            let points = draw(dates * size);
            for nu in [None, Some(6.5)] {
                for scale in [Scale::Covariance, Scale::Correlation] {
                    let mut slopes = vec![0.0; flat.len()];
                    let mut batch = Batch::new(size, nu, scale);
                    let terms = batch.evaluate(&flat, &points, &mut slopes).unwrap();
                    for (t, matrix) in matrices.iter().enumerate() {
                        let plain = |element: usize, step: f64, nu_step: f64| {
                            let mut matrix = matrix.clone();
                            matrix.vech_mut()[element] += step;
                            if scale == Scale::Correlation {
                                matrix = matrix.correlation();
                            }
                            Density::new(size, nu.map(|nu| nu + nu_step))
                                .log_density(&matrix, &points[t * size..][..size])
                                .unwrap()
                        };
                        assert!((terms[t].value - plain(0, 0.0, 0.0)).abs() < 1e-11);
                        let by_nu = (plain(0, 0.0, 1e-5) - plain(0, 0.0, -1e-5)) / 2e-5;
                        assert!((terms[t].nu_slope - by_nu).abs() < 1e-7);
                        for element in 0..triangle(size) {
                            let slope =
                                (plain(element, 1e-6, 0.0) - plain(element, -1e-6, 0.0)) / 2e-6;
                            assert!((slopes[t * triangle(size) + element] - slope).abs() < 1e-6);
                        }
                    }
                }
            }
        }
    }

    #[test]
    fn an_indefinite_matrix_has_no_density() {
        let mut batch = Batch::new(2, None, Scale::Covariance);
        for vech in [[1.0, 2.0, 1.0], [-1.0, 0.0, -1.0]] {
            assert!(batch.evaluate(&vech, &[0.1, 0.2], &mut [0.0; 3]).is_none());
        }
    }
}
