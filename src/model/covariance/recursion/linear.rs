//! The linear recursion behind the BEKK, VECH and ECCC models.
//!
//! ```text
//! xₜ = w + Σ Aₖ newsₜ₋ₖ + Σ Bₖ xₜ₋ₖ,        E newsₜ = xₜ
//! ```
//!
//! `x` is `vech H` or, for ECCC, the vector of variances.

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use crate::model::covariance::symmetric::{add_scaled, dot, elements};

/// A spectral radius this close to 1 is 1 up to rounding, and leaves the model without a long run.
const UNIT_ROOT_ROUNDING: f64 = 1e-12;

/// Closer to 1 than this, dividing by `1 − p` loses too many digits, and the limit at 1 is used.
const NEAR_ONE_FOR_SUM: f64 = 1e-9;

/// The same for a sum of such sums, which divides by `1 − p` twice.
const NEAR_ONE_FOR_DOUBLE_SUM: f64 = 1e-6;

/// Repeated squaring beats stepping once there are this many steps for each element of `x`.
const STEPS_WORTH_DOUBLING: usize = 8;

/// The power 2⁵⁶ of a matrix gives its spectral radius to the precision of an `f64`.
const SQUARINGS: usize = 56;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Shape {
    /// The length of `x`.
    pub length: usize,
    /// Whether the matrices are full and row-major, or only their diagonals.
    pub dense: bool,
    pub arch_lags: usize,
    pub garch_lags: usize,
}

impl Shape {
    pub fn one_lag(length: usize, dense: bool) -> Self {
        Self {
            length,
            dense,
            arch_lags: 1,
            garch_lags: 1,
        }
    }

    /// The number of coefficients in one matrix.
    pub fn matrix_length(&self) -> usize {
        if self.dense {
            self.length * self.length
        } else {
            self.length
        }
    }

    /// `sum += M x`.
    #[inline(always)]
    pub fn add_product(&self, sum: &mut [f64], matrix: &[f64], x: &[f64]) {
        if self.dense {
            for (sum, row) in sum.iter_mut().zip(matrix.chunks_exact(self.length)) {
                *sum += dot(row, x);
            }
        } else {
            for ((sum, weight), x) in sum.iter_mut().zip(matrix).zip(x) {
                *sum += weight * x;
            }
        }
    }

    /// `sum += M′ x`.
    #[inline(always)]
    pub fn add_transposed_product(&self, sum: &mut [f64], matrix: &[f64], x: &[f64]) {
        if self.dense {
            for (x, row) in x.iter().zip(matrix.chunks_exact(self.length)) {
                add_scaled(sum, *x, row);
            }
        } else {
            self.add_product(sum, matrix, x);
        }
    }

    /// `M += x y′`.
    #[inline(always)]
    pub fn add_outer(&self, matrix: &mut [f64], x: &[f64], y: &[f64]) {
        if self.dense {
            for (x, row) in x.iter().zip(matrix.chunks_exact_mut(self.length)) {
                add_scaled(row, *x, y);
            }
        } else {
            self.add_product(matrix, x, y);
        }
    }

    pub fn to_matrix(self, matrix: &[f64]) -> DMatrix<f64> {
        if self.dense {
            DMatrix::from_row_slice(self.length, self.length, matrix)
        } else {
            DMatrix::from_diagonal(&DVector::from_column_slice(matrix))
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Linear {
    pub shape: Shape,
    pub intercept: Vec<f64>,
    /// Each `Aₖ`, then each `Bₖ`.
    pub matrices: Vec<f64>,
}

impl Linear {
    pub fn without_intercept(shape: Shape, matrices: Vec<f64>) -> Self {
        Self {
            shape,
            intercept: vec![0.0; shape.length],
            matrices,
        }
    }

    fn all(&self) -> std::slice::ChunksExact<'_, f64> {
        self.matrices.chunks_exact(self.shape.matrix_length())
    }

    pub fn arch(&self) -> impl Iterator<Item = &[f64]> {
        self.all().take(self.shape.arch_lags)
    }

    pub fn garch(&self) -> impl Iterator<Item = &[f64]> {
        self.all().skip(self.shape.arch_lags)
    }

    /// Chooses the intercept that makes `level` the long run.
    pub fn aim_at(&mut self, level: &[f64]) {
        let mut fed_back = vec![0.0; level.len()];
        for matrix in self.all() {
            self.shape.add_product(&mut fed_back, matrix, level);
        }
        self.intercept = level.iter().zip(fed_back).map(|(x, fed)| x - fed).collect();
    }

    /// `ΣAₖ + ΣBₖ`.
    pub fn total(&self) -> Vec<f64> {
        let mut total = vec![0.0; self.shape.matrix_length()];
        self.all()
            .for_each(|matrix| add_scaled(&mut total, 1.0, matrix));
        total
    }

    pub fn spectral_radius(&self) -> f64 {
        let total = self.total();
        if self.shape.dense {
            spectral_radius(self.shape.to_matrix(&total))
        } else {
            total.iter().fold(0.0, |largest, x| x.abs().max(largest))
        }
    }

    /// `(I − ΣA − ΣB)⁻¹ x`.
    pub fn accumulate(&self, x: &[f64]) -> Option<Vec<f64>> {
        let total = self.total();
        if !self.shape.dense {
            return Some(x.iter().zip(total).map(|(x, p)| x / (1.0 - p)).collect());
        }
        let gap = DMatrix::identity(x.len(), x.len()) - self.shape.to_matrix(&total);
        let solution = gap.lu().solve(&DVector::from_column_slice(x))?;
        Some(solution.as_slice().to_vec())
    }

    pub fn long_run(&self) -> Option<Vec<f64>> {
        (self.spectral_radius() < 1.0 - UNIT_ROOT_ROUNDING)
            .then(|| self.accumulate(&self.intercept))?
    }

    /// The state in which all past news and levels equal `level`.
    pub fn at_rest(&self, level: &[f64]) -> State {
        State {
            news: vec![level.to_vec(); self.shape.arch_lags],
            levels: vec![level.to_vec(); self.shape.garch_lags + 1],
        }
    }

    /// Takes one step. `write_news` is given the vector to overwrite, and the present level.
    pub fn step(&self, state: &mut State, write_news: impl FnOnce(&mut [f64], &[f64])) {
        state.news.rotate_right(1);
        write_news(&mut state.news[0], &state.levels[0]);
        state.levels.rotate_right(1);
        let (next, past) = state.levels.split_at_mut(1);
        next[0].copy_from_slice(&self.intercept);
        for (matrix, x) in self.all().zip(state.news.iter().chain(past.iter())) {
            self.shape.add_product(&mut next[0], matrix, x);
        }
    }

    /// The state after `fraction` of a bar that has brought `news` so far:
    /// `step(news) + (1 − fraction)(state − step(0))`.
    pub fn nowcast(&self, state: &State, news: &[f64], fraction: f64) -> State {
        let mut now = state.clone();
        self.step(&mut now, |quiet, _| quiet.fill(0.0));
        let committed = state.news.iter().chain(&state.levels);
        for (now, before) in now.news.iter_mut().chain(&mut now.levels).zip(committed) {
            now.iter_mut().for_each(|x| *x *= fraction);
            add_scaled(now, 1.0 - fraction, before);
        }
        add_scaled(&mut now.news[0], 1.0, news);
        let first = &self.matrices[..self.shape.matrix_length()];
        self.shape.add_product(&mut now.levels[0], first, news);
        now
    }

    /// Calls `visit` with the expected level of each of the next `steps` bars.
    pub fn forecast(&self, mut state: State, steps: usize, mut visit: impl FnMut(&[f64])) {
        for step in 0..steps {
            if step > 0 {
                self.step(&mut state, |news, level| news.copy_from_slice(level));
            }
            visit(state.level());
        }
    }

    /// The mean of [`Self::forecast`].
    pub fn mean_forecast(&self, state: State, steps: usize) -> Vec<f64> {
        let count = steps as f64;
        let one_lag = self.shape == Shape::one_lag(self.shape.length, self.shape.dense);
        if steps > 1 && one_lag && !self.shape.dense {
            let elements = state.level().iter().zip(&self.intercept).zip(self.total());
            let mean = |((level, intercept), p): ((&f64, &f64), f64)| {
                let decayed = geometric_sum(p, steps);
                let accrued = if (1.0 - p).abs() < NEAR_ONE_FOR_DOUBLE_SUM {
                    count * (count - 1.0) / 2.0
                } else {
                    (count - decayed) / (1.0 - p)
                };
                (level * decayed + intercept * accrued) / count
            };
            return elements.map(mean).collect();
        }
        if one_lag && steps > STEPS_WORTH_DOUBLING * self.shape.length {
            return self.mean_by_doubling(state.level(), steps);
        }
        let mut mean = vec![0.0; self.shape.length];
        self.forecast(state, steps, |level| {
            add_scaled(&mut mean, 1.0 / count, level)
        });
        mean
    }

    /// Sums the powers of `[A+B w; 0 1]` by repeated squaring, in O(log steps) products.
    fn mean_by_doubling(&self, level: &[f64], steps: usize) -> Vec<f64> {
        let length = level.len();
        let mut power = self
            .shape
            .to_matrix(&self.total())
            .resize(length + 1, length + 1, 0.0);
        let affine = |x: &[f64]| DVector::from_iterator(length + 1, x.iter().copied().chain([1.0]));
        power.set_column(length, &affine(&self.intercept));
        let mut block = affine(level);
        let mut sum = DVector::zeros(length + 1);
        for bit in 0..=steps.ilog2() {
            if steps >> bit & 1 == 1 {
                sum = &block + &power * sum;
            }
            block += &power * &block;
            power = &power * &power;
        }
        sum.iter().take(length).map(|x| x / steps as f64).collect()
    }

    /// The recursion of some elements alone, where the elements do not interact.
    pub fn restrict(&self, state: &State, elements: &[usize]) -> (Self, State) {
        assert!(!self.shape.dense);
        let pick = |x: &[f64]| -> Vec<f64> { elements.iter().map(|&e| x[e]).collect() };
        let restricted = Self {
            shape: Shape {
                length: elements.len(),
                ..self.shape
            },
            intercept: pick(&self.intercept),
            matrices: self.all().flat_map(pick).collect(),
        };
        let state = State {
            news: state.news.iter().map(|x| pick(x)).collect(),
            levels: state.levels.iter().map(|x| pick(x)).collect(),
        };
        (restricted, state)
    }
}

/// Past news and levels, the latest first. The first level is that of the coming bar.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct State {
    news: Vec<Vec<f64>>,
    levels: Vec<Vec<f64>>,
}

impl State {
    pub fn level(&self) -> &[f64] {
        &self.levels[0]
    }

    pub fn level_mut(&mut self) -> &mut [f64] {
        &mut self.levels[0]
    }
}

/// `1 + p + … + p^(steps−1)`.
pub fn geometric_sum(p: f64, steps: usize) -> f64 {
    if steps == 1 || (1.0 - p).abs() < NEAR_ONE_FOR_SUM {
        steps as f64
    } else {
        (1.0 - p.powf(steps as f64)) / (1.0 - p)
    }
}

/// Adds the matrix that takes `vech X` to `vech(M X M′)`.
pub fn sandwich(size: usize, matrix: &[f64], sum: &mut [f64]) {
    let mut sum = sum.iter_mut();
    for (i, j) in elements(size) {
        let (x, y) = (&matrix[i * size..], &matrix[j * size..]);
        for ((k, l), sum) in elements(size).zip(&mut sum) {
            *sum += x[k] * y[l] + if k == l { 0.0 } else { x[l] * y[k] };
        }
    }
}

/// A row-major square with this diagonal.
pub fn diagonal_matrix(diagonal: &[f64]) -> Vec<f64> {
    DMatrix::from_diagonal(&DVector::from_column_slice(diagonal))
        .as_slice()
        .to_vec()
}

/// Gelfand's formula, `ρ = lim ‖Mᵏ‖^(1/k)`, by repeated squaring. Unlike an eigenvalue iteration it
/// always ends, and does not mind rows in very different units.
fn spectral_radius(mut power: DMatrix<f64>) -> f64 {
    let (mut logarithm, mut share) = (0.0, 1.0);
    for _ in 0..SQUARINGS {
        let norm = power.amax();
        if norm == 0.0 {
            return 0.0;
        }
        logarithm += share * norm.ln();
        share /= 2.0;
        power /= norm;
        power = &power * &power;
    }
    logarithm.exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shortcuts_to_a_mean_forecast_equal_the_plain_sum() {
        let dense = vec![0.1, 0.02, -0.01, 0.05, 0.85, 0.01, 0.03, 0.9];
        for (dense, matrices) in [(true, dense), (false, vec![0.1, 0.06, 0.85, 0.94])] {
            let linear = Linear {
                shape: Shape::one_lag(2, dense),
                intercept: vec![0.02, 0.01],
                matrices,
            };
            for steps in [1, 2, 17, 64, 1440] {
                let state = linear.at_rest(&[3.0, 0.5]);
                let mut plain = [0.0; 2];
                linear.forecast(state.clone(), steps, |x| add_scaled(&mut plain, 1.0, x));
                for (mean, sum) in linear.mean_forecast(state, steps).iter().zip(plain) {
                    assert!(
                        (mean * steps as f64 / sum - 1.0).abs() < 1e-11,
                        "{dense} {steps}"
                    );
                }
            }
        }
    }
}
