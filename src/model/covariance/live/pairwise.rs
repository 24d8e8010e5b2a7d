//! An exponentially weighted correlation, pair by pair, for instruments that no fit covers yet.

use serde::{Deserialize, Serialize};

use super::{BarSoFar, standardise};
use crate::model::covariance::estimate::moments::ENOUGH;

/// A memory of about a hundred bars: this serves for the few hundred before the first fit.
const DECAY: f64 = 0.99;

/// Below this, two prices have stood still for so long that their correlation would be 0/0.
const LEAST_SCALE: f64 = 1e-100;

/// Exponentially weighted sums over the bars in which both instruments were seen.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(from = "[f64; 4]", into = "[f64; 4]")] // The form in version 1 of the checkpoint.
pub(super) struct Pair {
    products: f64,
    own_squares: f64,
    other_squares: f64,
    /// The plain number of those bars.
    bars: f64,
}

impl From<[f64; 4]> for Pair {
    fn from([products, own_squares, other_squares, bars]: [f64; 4]) -> Self {
        Self {
            products,
            own_squares,
            other_squares,
            bars,
        }
    }
}

impl From<Pair> for [f64; 4] {
    fn from(pair: Pair) -> Self {
        [
            pair.products,
            pair.own_squares,
            pair.other_squares,
            pair.bars,
        ]
    }
}

impl Pair {
    /// A pair that has just been seen long enough to have this correlation.
    pub fn known(correlation: f64) -> Self {
        let bars = ENOUGH as f64;
        Self {
            products: bars * correlation,
            own_squares: bars,
            other_squares: bars,
            bars,
        }
    }

    fn after(self, own: f64, other: f64, fraction: f64) -> Self {
        if own.is_nan() || other.is_nan() {
            return self;
        }
        let kept = 1.0 - fraction * (1.0 - DECAY);
        Self {
            products: kept * self.products + own * other,
            own_squares: kept * self.own_squares + own * own,
            other_squares: kept * self.other_squares + other * other,
            bars: self.bars + fraction,
        }
    }

    /// The same pair, seen from the other instrument.
    fn turned(self) -> Self {
        Self {
            own_squares: self.other_squares,
            other_squares: self.own_squares,
            ..self
        }
    }

    fn correlation(self) -> f64 {
        let scale = self.own_squares.sqrt() * self.other_squares.sqrt();
        if scale > LEAST_SCALE {
            (self.bars / ENOUGH as f64).min(1.0) * (self.products / scale).clamp(-1.0, 1.0)
        } else {
            0.0
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Pairwise {
    /// For each instrument, its pairs with all of them; empty for one that a fit covers.
    rows: Vec<Vec<Pair>>,
    #[serde(skip)]
    shocks: Vec<f64>,
}

impl Pairwise {
    pub fn new(
        size: usize,
        covered: impl Fn(usize) -> bool,
        pair: impl Fn(usize, usize) -> Pair,
    ) -> Self {
        let row = |i| {
            (0..if covered(i) { 0 } else { size })
                .map(|j| pair(i, j))
                .collect()
        };
        Self {
            rows: (0..size).map(row).collect(),
            shocks: Vec::with_capacity(size),
        }
    }

    pub fn size(&self) -> usize {
        self.rows.len()
    }

    pub fn update(&mut self, returns: &[f64], variances: &[f64]) {
        if self.rows.iter().all(Vec::is_empty) {
            return;
        }
        self.shocks.clear();
        self.shocks.extend(
            returns
                .iter()
                .zip(variances)
                .map(|(&r, &h)| standardise(r, h)),
        );
        for (row, &own) in self.rows.iter_mut().zip(&self.shocks) {
            for (pair, &other) in row.iter_mut().zip(&self.shocks) {
                *pair = pair.after(own, other, 1.0);
            }
        }
    }

    /// The pair, with `i` first. It is empty where a fit covers both.
    pub fn pair(&self, i: usize, j: usize) -> Pair {
        let turned = || self.rows[j].get(i).map(|pair| pair.turned());
        self.rows[i]
            .get(j)
            .copied()
            .or_else(turned)
            .unwrap_or_default()
    }

    pub fn knows(&self, i: usize, j: usize) -> bool {
        self.pair(i, j).bars >= ENOUGH as f64
    }

    /// The nowcast correlation of two places in `members`.
    pub fn nowcast(&self, bar: &BarSoFar, members: &[usize]) -> impl Fn(usize, usize) -> f64 {
        let shock = |&i: &usize| standardise(bar.returns[i], bar.variances[i]);
        let (shocks, fraction): (Vec<f64>, _) = (members.iter().map(shock).collect(), bar.share());
        move |p, q| {
            let pair = self.pair(members[p], members[q]);
            pair.after(shocks[p], shocks[q], fraction).correlation()
        }
    }
}
