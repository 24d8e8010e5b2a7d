//! An exponentially weighted correlation, pair by pair, for instruments that no fit covers yet.

use serde::{Deserialize, Serialize};

use super::{BarSoFar, standardise};
use crate::model::covariance::estimate::moments::ENOUGH;

/// A memory of about a hundred bars: this serves for the few hundred before the first fit.
const DECAY: f64 = 0.99;

/// Weighted sums of `uᵢuⱼ`, `uᵢ²` and `uⱼ²` over the bars that had both, and their number.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Pair(f64, f64, f64, f64);

impl Pair {
    /// A pair that has just been seen long enough to have this correlation.
    pub fn known(correlation: f64) -> Self {
        let bars = ENOUGH as f64;
        Self(bars * correlation, bars, bars, bars)
    }

    fn after(self, own: f64, other: f64, fraction: f64) -> Self {
        if own.is_nan() || other.is_nan() {
            return self;
        }
        let kept = 1.0 - fraction * (1.0 - DECAY);
        Self(
            kept * self.0 + own * other,
            kept * self.1 + own * own,
            kept * self.2 + other * other,
            self.3 + fraction,
        )
    }

    fn correlation(self) -> f64 {
        let scale = self.1.sqrt() * self.2.sqrt();
        if scale > 1e-100 {
            (self.3 / ENOUGH as f64).min(1.0) * (self.0 / scale).clamp(-1.0, 1.0)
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
        let turned = || self.rows[j].get(i).map(|p| Pair(p.0, p.2, p.1, p.3));
        self.rows[i]
            .get(j)
            .copied()
            .or_else(turned)
            .unwrap_or_default()
    }

    pub fn knows(&self, i: usize, j: usize) -> bool {
        self.pair(i, j).3 >= ENOUGH as f64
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
