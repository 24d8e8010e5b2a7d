//! The BEKK model of Engle and Kroner (1995).
//!
//! ```text
//! H = CC′ + Σ Aₖ εε′ Aₖ′ + Σ Bₖ H Bₖ′
//! ```
//!
//! The sums run over lags and, within a lag, over terms. As a VECH, `A* = D⁺ (Σ A⊗A) D`, with `D`
//! the duplication matrix.

use super::{DiagonalBekk, Form, Nested, diagonal_matrix, settle_sign, square_names};
use crate::model::covariance::dynamics::Shape;
use crate::model::covariance::spec::Orders;
use crate::model::covariance::symmetric::{elements, triangle};

pub struct FullBekk(pub usize, pub Orders);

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

impl FullBekk {
    /// Each matrix's side (0 for `A`, 1 for `B`), lag and term, in the order of the weights.
    fn slots(&self) -> impl Iterator<Item = (usize, usize, usize)> {
        let Orders {
            arch_lags,
            garch_lags,
            terms,
        } = self.1;
        let lags = (0..arch_lags)
            .map(|lag| (0, lag))
            .chain((0..garch_lags).map(|lag| (1, lag)));
        lags.flat_map(move |(side, lag)| (0..terms).map(move |term| (side, lag, term)))
    }

    /// The weights with these leading `A` and `B`, and small distinct diagonals elsewhere.
    fn around(&self, leading: [&[f64]; 2], nudge: f64) -> Vec<f64> {
        let matrix = |(side, lag, term): (usize, usize, usize)| {
            if lag + term == 0 {
                return leading[side].to_vec();
            }
            let diagonal = (0..self.0).map(|i| nudge / (1 + (i + term) % self.0) as f64);
            diagonal_matrix(&diagonal.collect::<Vec<_>>())
        };
        self.slots().flat_map(matrix).collect()
    }
}

impl Form for FullBekk {
    fn size(&self) -> usize {
        self.0
    }

    fn shape(&self) -> Shape {
        Shape {
            length: triangle(self.0),
            dense: true,
            arch_lags: self.1.arch_lags,
            garch_lags: self.1.garch_lags,
        }
    }

    fn names(&self) -> Vec<String> {
        let names = |(side, lag, term): (usize, usize, usize)| {
            let letter = ["a", "b"][side];
            let prefix = match (lag, term) {
                (0, 0) => letter.to_owned(),
                (_, 0) => format!("{letter}{}", lag + 1),
                _ => format!("{letter}{}t{}", lag + 1, term + 1),
            };
            square_names(&prefix, self.0).collect::<Vec<_>>()
        };
        self.slots().flat_map(names).collect()
    }

    fn matrices(&self, weights: &[f64]) -> Vec<f64> {
        let (shape, square) = (self.shape(), self.0 * self.0);
        let mut sums = vec![0.0; (shape.arch_lags + shape.garch_lags) * shape.matrix_length()];
        let lags = weights.chunks(self.1.terms * square);
        for (sum, lag) in sums.chunks_mut(shape.matrix_length()).zip(lags) {
            lag.chunks(square)
                .for_each(|term| sandwich(self.0, term, sum));
        }
        sums
    }

    fn scalar(&self, news: f64, memory: f64) -> Vec<f64> {
        let [a, b] = [news, memory].map(|weight| diagonal_matrix(&vec![weight.sqrt(); self.0]));
        self.around([&a, &b], 0.0)
    }

    fn nested(&self) -> Vec<Box<dyn Form>> {
        if self.1 == Orders::ONE {
            vec![Box::new(DiagonalBekk(self.0))]
        } else {
            vec![Box::new(Self(self.0, Orders::ONE))]
        }
    }

    fn embed(&self, nested: &Nested, nudge: f64) -> Vec<f64> {
        let (a, b) = nested.coordinates.split_at(nested.coordinates.len() / 2);
        if nested.linear.shape.dense {
            self.around([a, b], nudge)
        } else {
            self.around([&diagonal_matrix(a), &diagonal_matrix(b)], nudge)
        }
    }

    fn degree(&self) -> f64 {
        2.0
    }

    fn present(&self, weights: &mut [f64], scales: &[f64]) {
        for matrix in weights.chunks_mut(self.0 * self.0) {
            settle_sign(matrix);
            for (e, weight) in matrix.iter_mut().enumerate() {
                *weight *= scales[e / self.0] / scales[e % self.0];
            }
        }
    }
}
