//! The BEKK model of Engle and Kroner (1995).
//!
//! ```text
//! H = CC′ + Σ Aₖ εε′ Aₖ′ + Σ Bₖ H Bₖ′
//! ```
//!
//! The sums run over lags and, within a lag, over terms. As a VECH, `A* = D⁺ (Σ A⊗A) D`, with `D`
//! the duplication matrix.

use std::sync::Arc;

use super::definition::{Definition, Estimated, Profile, estimate_form, whole_number};
use super::diagonal_bekk::DiagonalBekk;
use super::{Given, Running};
use crate::model::covariance::convert::Bekk;
use crate::model::covariance::estimate::Request;
use crate::model::covariance::estimate::form::{Form, Nested, settle_sign};
use crate::model::covariance::recursion::linear::{Shape, diagonal_matrix, sandwich};
use crate::model::covariance::recursion::square_names;
use crate::model::covariance::symmetric::triangle;
use crate::stats::SpecError;

/// The most lags of either kind, and the most terms in a lag.
const HIGHEST_ORDER: usize = 5;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct FullBekk {
    arch_lags: usize,
    garch_lags: usize,
    terms: usize,
}

impl Default for FullBekk {
    fn default() -> Self {
        Self {
            arch_lags: 1,
            garch_lags: 1,
            terms: 1,
        }
    }
}

impl Definition for FullBekk {
    const PROFILE: Profile = Profile {
        smaller: &["diagonal-bekk", "scalar-bekk"],
        ..Profile::COVARIANCE
    };

    fn parameter_count(&self, series: usize) -> usize {
        triangle(series) + (self.arch_lags + self.garch_lags) * self.terms * series * series
    }

    fn estimate(&self, request: &Request) -> Estimated {
        estimate_form(*self, request)
    }

    fn with_values(&self, given: &mut Given) -> Result<Running, SpecError> {
        given.form(self)
    }

    fn read_arguments(&mut self, arguments: &[&str]) -> Result<(), &'static str> {
        let order = |text: &&str| whole_number(text, HIGHEST_ORDER);
        let orders: Option<Vec<usize>> = arguments.iter().map(order).collect();
        (self.arch_lags, self.garch_lags, self.terms) = match orders.as_deref() {
            Some(&[arch_lags, garch_lags]) => (arch_lags, garch_lags, 1),
            Some(&[arch_lags, garch_lags, terms]) => (arch_lags, garch_lags, terms),
            _ => {
                return Err(
                    "give the lags of the returns, those of the covariance and optionally the terms, \
                     each from 1 to 5, as in bekk(2,1) or bekk(1,1,2)",
                );
            }
        };
        Ok(())
    }

    fn arguments(&self) -> Vec<String> {
        let written = match [self.arch_lags, self.garch_lags, self.terms] {
            [1, 1, 1] => vec![],
            [arch_lags, garch_lags, 1] => vec![arch_lags, garch_lags],
            all => all.to_vec(),
        };
        written.iter().map(usize::to_string).collect()
    }

    fn bekk(&self, size: usize, values: &[f64]) -> Option<Bekk> {
        let (factor, matrices) = values.split_at(triangle(size));
        Some(Bekk::from_values(
            size,
            factor,
            matrices,
            self.arch_lags,
            self.terms,
        ))
    }
}

/// The place of one matrix among the weights.
struct Place {
    /// 0 for an `A`, and 1 for a `B`.
    side: usize,
    lag: usize,
    term: usize,
}

impl FullBekk {
    /// In the order of the weights.
    fn places(self) -> impl Iterator<Item = Place> {
        let arch = (0..self.arch_lags).map(|lag| (0, lag));
        let lags = arch.chain((0..self.garch_lags).map(|lag| (1, lag)));
        lags.flat_map(move |(side, lag)| (0..self.terms).map(move |term| Place { side, lag, term }))
    }

    /// The weights with these leading `A` and `B`, and small distinct diagonals elsewhere.
    fn around(self, size: usize, leading: [&[f64]; 2], nudge: f64) -> Vec<f64> {
        let matrix = |Place { side, lag, term }| {
            if lag + term == 0 {
                return leading[side].to_vec();
            }
            let diagonal = (0..size).map(|i| nudge / (1 + (i + term) % size) as f64);
            diagonal_matrix(&diagonal.collect::<Vec<_>>())
        };
        self.places().flat_map(matrix).collect()
    }
}

impl Form for FullBekk {
    fn shape(&self, size: usize) -> Shape {
        Shape {
            length: triangle(size),
            dense: true,
            arch_lags: self.arch_lags,
            garch_lags: self.garch_lags,
        }
    }

    fn names(&self, size: usize) -> Vec<String> {
        let names = |Place { side, lag, term }| {
            let letter = ["a", "b"][side];
            let prefix = match (lag, term) {
                (0, 0) => letter.to_owned(),
                (_, 0) => format!("{letter}{}", lag + 1),
                _ => format!("{letter}{}t{}", lag + 1, term + 1),
            };
            square_names(&prefix, size).collect::<Vec<_>>()
        };
        self.places().flat_map(names).collect()
    }

    fn matrices(&self, size: usize, weights: &[f64]) -> Vec<f64> {
        let (shape, square) = (self.shape(size), size * size);
        let mut sums = vec![0.0; (shape.arch_lags + shape.garch_lags) * shape.matrix_length()];
        let lags = weights.chunks(self.terms * square);
        for (sum, lag) in sums.chunks_mut(shape.matrix_length()).zip(lags) {
            lag.chunks(square)
                .for_each(|term| sandwich(size, term, sum));
        }
        sums
    }

    fn scalar(&self, size: usize, news: f64, memory: f64) -> Vec<f64> {
        let [a, b] = [news, memory].map(|weight| diagonal_matrix(&vec![weight.sqrt(); size]));
        self.around(size, [&a, &b], 0.0)
    }

    fn nested(&self) -> Vec<Arc<dyn Form>> {
        if *self == Self::default() {
            vec![Arc::new(DiagonalBekk)]
        } else {
            vec![Arc::new(Self::default())]
        }
    }

    fn embed(&self, nested: &Nested, nudge: f64) -> Vec<f64> {
        let (a, b) = nested.coordinates.split_at(nested.coordinates.len() / 2);
        if nested.dense {
            self.around(nested.size, [a, b], nudge)
        } else {
            let [a, b] = [a, b].map(diagonal_matrix);
            self.around(nested.size, [&a, &b], nudge)
        }
    }

    fn present(&self, weights: &mut [f64], scales: &[f64]) {
        let size = scales.len();
        for matrix in weights.chunks_mut(size * size) {
            settle_sign(matrix);
            for (e, weight) in matrix.iter_mut().enumerate() {
                *weight *= scales[e / size] / scales[e % size];
            }
        }
    }
}
