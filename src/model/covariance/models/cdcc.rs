//! Corrected DCC (Aielli 2013), whose target can be estimated consistently.
//!
//! ```text
//! Q = (1−a−b) S + a vv′ + b Q,        vᵢ = √qᵢᵢ uᵢ,   S the correlation of v
//! ```

use super::dcc::{Variant, running};
use super::definition::{Definition, Estimated, Profile, estimate_targeted};
use super::{Given, Running};
use crate::model::covariance::density::Scale;
use crate::model::covariance::estimate::Request;
use crate::model::covariance::estimate::moments::Moments;
use crate::model::covariance::estimate::targeted::{
    Block, News, Point, Score, Targeted, Weights, add_scores,
};
use crate::model::covariance::symmetric::{
    Symmetric, add_product, add_scaled, dot, elements, triangle,
};
use crate::stats::SpecError;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Cdcc;

impl Definition for Cdcc {
    const PROFILE: Profile = Profile::CORRELATION;

    fn parameter_count(&self, series: usize) -> usize {
        triangle(series) - series + 2
    }

    fn estimate(&self, request: &Request) -> Estimated {
        estimate_targeted(Self, request, |weights, request| {
            let [rows, ..] = corrected_rows(request.size, request.rows, weights);
            let moments = Moments::target(request.size, &rows, request.composite);
            running(Variant::Corrected, weights, moments.correlation)
        })
    }

    fn with_values(&self, given: &mut Given) -> Result<Running, SpecError> {
        let weights = given.weights(self.names(), 0.0)?;
        Ok(running(
            Variant::Corrected,
            weights,
            given.correlation.clone(),
        ))
    }
}

impl Targeted for Cdcc {
    fn names(&self) -> &'static [&'static str] {
        &["a", "b"]
    }

    fn add_scores(&self, block: &Block, at: Point, totals: &mut [Score]) -> Option<()> {
        let news = Corrected::new(block, at.weights);
        add_scores(block, news, Scale::Correlation, at, totals)
    }
}

/// The rows of `v`, and their derivatives by `a` and `b`. The diagonal needs no target.
fn corrected_rows(size: usize, rows: &[f64], Weights { a, b, .. }: Weights) -> [Vec<f64>; 3] {
    let mut columns = [rows.to_vec(), rows.to_vec(), rows.to_vec()];
    let mut diagonals = vec![[1.0_f64, 0.0, 0.0]; size];
    for (index, &u) in rows.iter().enumerate().filter(|(_, u)| !u.is_nan()) {
        let [q, by_a, by_b] = diagonals[index % size];
        let root = q.sqrt();
        columns[0][index] = u * root;
        columns[1][index] = 0.5 * u * by_a / root;
        columns[2][index] = 0.5 * u * by_b / root;
        let growth = a * u * u + b;
        diagonals[index % size] = [
            1.0 - a - b + growth * q,
            q * u * u - 1.0 + growth * by_a,
            q - 1.0 + growth * by_b,
        ];
    }
    columns
}

/// The news and the target depend on `a` and `b` themselves.
struct Corrected {
    a: f64,
    rows: Vec<f64>,
    target: Symmetric,
    /// The derivatives of both, by `a` and by `b`.
    slopes: [(Vec<f64>, Symmetric); 2],
}

impl Corrected {
    fn new(block: &Block, weights: Weights) -> Self {
        let size = block.members.len();
        let [rows, by_a, by_b] = corrected_rows(size, &block.rows, weights);
        let moment = Symmetric::second_moment(size, &rows);
        let target = moment.clone().correlation();
        let slopes = [by_a, by_b].map(|changes| {
            let mut change = Symmetric::zeros(size);
            let share = 1.0 / block.dates() as f64;
            for (v, dv) in rows.chunks_exact(size).zip(changes.chunks_exact(size)) {
                add_product(change.vech_mut(), share, v, dv);
                add_product(change.vech_mut(), share, dv, v);
            }
            let slope = elements(size).map(|(i, j)| {
                let relative = change[(i, i)] / moment[(i, i)] + change[(j, j)] / moment[(j, j)];
                change[(i, j)] / (moment[(i, i)] * moment[(j, j)]).sqrt()
                    - 0.5 * target[(i, j)] * relative
            });
            (changes, Symmetric::from_vech(size, slope.collect()))
        });
        Self {
            a: weights.a,
            rows,
            target,
            slopes,
        }
    }
}

impl News for Corrected {
    #[inline(always)]
    fn target(&self) -> &Symmetric {
        &self.target
    }

    #[inline(always)]
    fn add(&mut self, date: usize, vech: &mut [f64]) {
        let v = &self.rows[date * self.target.size()..][..self.target.size()];
        add_product(vech, 1.0, v, v);
    }

    #[inline(always)]
    fn add_own_slopes(
        &self,
        date: usize,
        slope: &[f64],
        score: &mut Score,
        tangents: &mut [Vec<f64>; 3],
    ) {
        let size = self.target.size();
        let v = &self.rows[date * size..][..size];
        for (k, (rows, target)) in self.slopes.iter().enumerate() {
            let (dv, tangent) = (&rows[date * size..][..size], &mut tangents[k]);
            score.by_weights[k] += dot(slope, target.vech());
            add_product(tangent, self.a, v, dv);
            add_product(tangent, self.a, dv, v);
            add_scaled(tangent, -self.a, target.vech());
        }
    }
}
