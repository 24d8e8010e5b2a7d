//! The varying correlation of Tse and Tsui (2002).
//!
//! ```text
//! R = (1−θ₁−θ₂) R̄ + θ₁ Ψ + θ₂ R
//! ```
//!
//! `Ψ` is the correlation of the last `M` standardised returns, and `R̄` until there are that many.

use serde::{Deserialize, Serialize};

use super::{Named, Recursion, named, revert, revert_on_average};
use crate::model::covariance::shock::Shock;
use crate::model::covariance::symmetric::Symmetric;

/// A larger return would leave its rounding error in the running sums when it drops out.
const LARGEST: f64 = 100.0;

/// Added to each sum of squares, so that a run of zeros gives no correlation rather than 0/0.
const QUIET: f64 = 1e-6;

/// The correlation, about zero, of the latest rows.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct RollingCorrelation {
    /// A ring of rows, and of the variance that each missing value leaves unexplained.
    rows: Vec<f64>,
    unseen: Vec<f64>,
    sums: Symmetric,
    count: usize,
    #[serde(skip)]
    factors: Vec<f64>,
}

impl RollingCorrelation {
    pub fn new(size: usize, window: usize) -> Self {
        Self {
            rows: vec![0.0; size * window],
            unseen: vec![0.0; size * window],
            sums: Symmetric::from_fn(size, |i, j| if i == j { QUIET } else { 0.0 }),
            count: 0,
            factors: Vec::with_capacity(size),
        }
    }

    fn window(&self) -> usize {
        self.rows.len() / self.sums.size()
    }

    /// Where the oldest row starts.
    fn oldest(&self) -> usize {
        self.count % self.window() * self.sums.size()
    }

    pub fn push(&mut self, values: &[f64], unseen: impl Fn(usize) -> f64) {
        let start = self.oldest();
        let row = &mut self.rows[start..][..values.len()];
        self.sums.add_outer(-1.0, row);
        for (i, value) in values.iter().enumerate() {
            row[i] = value.clamp(-LARGEST, LARGEST);
            let entering = unseen(i);
            self.sums[(i, i)] += entering - self.unseen[start + i];
            self.unseen[start + i] = entering;
        }
        self.sums.add_outer(1.0, row);
        self.count += 1;
    }

    /// Adds `weight · Ψ` to a `vech`, with `target` for `Ψ` until the window is full.
    pub fn add_to(&mut self, vech: &mut [f64], weight: f64, target: &Symmetric) {
        if self.count < self.window() {
            return crate::model::covariance::symmetric::add_scaled(vech, weight, target.vech());
        }
        let size = self.sums.size();
        self.factors.clear();
        self.factors
            .extend((0..size).map(|i| self.sums[(i, i)].sqrt().recip()));
        let mut start = 0;
        for (i, factor) in self.factors.iter().enumerate() {
            let sums = self.sums.vech()[start..].iter().zip(&self.factors[i..]);
            for (value, (sum, other)) in vech[start..].iter_mut().zip(sums) {
                *value += weight * factor * other * sum;
            }
            start += size - i;
        }
    }

    /// `Ψ` of `members` if this shock came next.
    fn peek(&self, shock: &Shock, members: &[usize]) -> Option<Symmetric> {
        if self.count + 1 < self.window() {
            return None;
        }
        let (mut sums, start) = (self.sums.select(members), self.oldest());
        let pick = |row: &[f64]| -> Vec<f64> {
            members
                .iter()
                .map(|&i| row[i].clamp(-LARGEST, LARGEST))
                .collect()
        };
        sums.add_outer(-1.0, &pick(&self.rows[start..]));
        sums.add_outer(1.0, &pick(shock.values()));
        for (p, &i) in members.iter().enumerate() {
            sums[(p, p)] += shock.unseen(i, i) - self.unseen[start + i];
        }
        Some(sums.correlation())
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TseTsui {
    theta1: f64,
    theta2: f64,
    target: Symmetric,
    correlation: Symmetric,
    recent: RollingCorrelation,
}

impl TseTsui {
    pub fn new(theta1: f64, theta2: f64, window: usize, target: Symmetric) -> Self {
        Self {
            theta1,
            theta2,
            correlation: target.clone(),
            recent: RollingCorrelation::new(target.size(), window),
            target,
        }
    }
}

impl Recursion for TseTsui {
    fn restart(&mut self) {
        *self = Self::new(
            self.theta1,
            self.theta2,
            self.recent.window(),
            self.target.clone(),
        );
    }

    fn variances(&self) -> Option<&[f64]> {
        None
    }

    fn update(&mut self, shock: &Shock) {
        self.recent.push(shock.values(), |i| shock.unseen(i, i));
        self.correlation
            .blend(self.theta2, 1.0 - self.persistence(), &self.target);
        self.recent
            .add_to(self.correlation.vech_mut(), self.theta1, &self.target);
    }

    fn nowcast(&self, shock: &Shock, members: &[usize], steps: usize) -> Symmetric {
        let (mut now, target) = (
            self.correlation.select(members),
            self.target.select(members),
        );
        // Ψ is not linear in the news, so the usual nowcast could leave the positive definite
        // matrices. A mixture cannot. A move of a whole bar's size brings in the next state at once.
        let moved = members.iter().map(|&i| shock.values()[i].powi(2));
        let share = moved.fold(shock.fraction(), f64::max).min(1.0);
        if share > 0.0 {
            let mut next = now.clone();
            next.blend(self.theta2, 1.0 - self.persistence(), &target);
            let recent = self.recent.peek(shock, members);
            next.blend(1.0, self.theta1, recent.as_ref().unwrap_or(&target));
            now.blend(1.0 - share, share, &next);
        }
        revert_on_average(now, || target, self.persistence(), steps)
    }

    fn forecast(&self, steps: usize) -> Vec<Symmetric> {
        revert(
            self.correlation.clone(),
            &self.target,
            self.persistence(),
            steps,
        )
    }

    fn persistence(&self) -> f64 {
        self.theta1 + self.theta2
    }

    fn long_run(&self) -> Option<Symmetric> {
        Some(self.target.clone())
    }

    fn parameters(&self) -> Named {
        named([("theta1", self.theta1), ("theta2", self.theta2)])
    }
}
