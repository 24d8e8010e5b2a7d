//! The varying correlation of Tse and Tsui (2002).
//!
//! ```text
//! R = (1−θ₁−θ₂) R̄ + θ₁ Ψ + θ₂ R
//! ```
//!
//! `Ψ` is the correlation of the last `M` standardised returns, and `R̄` until there are that many.

use serde::{Deserialize, Serialize};

use super::definition::{Definition, Estimated, Profile, estimate_targeted, whole_number};
use super::{Given, Running};
use crate::model::covariance::density::Scale;
use crate::model::covariance::estimate::Request;
use crate::model::covariance::estimate::targeted::{
    Block, News, Point, Score, Targeted, Weights, add_scores,
};
use crate::model::covariance::recursion::{Named, Recursion, named, revert, revert_on_average};
use crate::model::covariance::shock::Shock;
use crate::model::covariance::symmetric::{Symmetric, add_scaled, triangle};
use crate::stats::SpecError;

/// `M`, unless it is given or there are more series than this.
const USUAL_WINDOW: usize = 10;

const LONGEST_WINDOW: usize = 10_000;

const NAMES: &[&str] = &["theta1", "theta2"];

/// A larger return would leave its rounding error in the running sums when it drops out.
const LARGEST: f64 = 100.0;

/// Added to each sum of squares, so that a run of zeros gives no correlation rather than 0/0.
const QUIET: f64 = 1e-6;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct TseTsui {
    window: Option<usize>,
}

impl TseTsui {
    /// A window shorter than the number of series would make `Ψ` singular.
    fn window(self, series: usize) -> usize {
        self.window.unwrap_or(USUAL_WINDOW).max(series)
    }
}

impl Definition for TseTsui {
    const PROFILE: Profile = Profile {
        smaller: &["tse-tsui"],
        ..Profile::CORRELATION
    };

    fn read_arguments(&mut self, arguments: &[&str]) -> Result<(), &'static str> {
        if let [window] = arguments {
            self.window = whole_number(window, LONGEST_WINDOW);
        }
        match self.window {
            Some(2..) => Ok(()),
            _ => Err("give a window from 2 to 10000, as in tse-tsui(20)"),
        }
    }

    fn arguments(&self) -> Vec<String> {
        self.window.iter().map(usize::to_string).collect()
    }

    fn parameter_count(&self, series: usize) -> usize {
        triangle(series) - series + 2
    }

    fn objection(&self, series: usize, _observations: usize) -> Option<String> {
        (self.window? < series)
            .then(|| format!("needs a window of at least the number of series, {series}"))
    }

    fn estimate(&self, request: &Request) -> Estimated {
        let window = self.window(request.size);
        estimate_targeted(Windowed { window }, request, |weights, request| {
            running(weights, window, &request.moments.correlation)
        })
    }

    fn with_values(&self, given: &mut Given) -> Result<Running, SpecError> {
        let (weights, window) = (given.weights(NAMES, 0.0)?, self.window(given.margins.len()));
        Ok(running(weights, window, &given.correlation))
    }
}

fn running(Weights { a, b, .. }: Weights, window: usize, target: &Symmetric) -> Running {
    Running::TseTsui(TseTsuiRecursion::new(a, b, window, target.clone()))
}

/// The model once the size of the book has settled its window.
struct Windowed {
    window: usize,
}

impl Targeted for Windowed {
    fn names(&self) -> &'static [&'static str] {
        NAMES
    }

    fn block(&self, members: Vec<usize>, rows: Vec<f64>) -> Block {
        let mut block = Block::new(members, rows);
        block.target = block.target.correlation();
        block
    }

    fn add_scores(&self, block: &Block, at: Point, totals: &mut [Score]) -> Option<()> {
        let recent = RollingCorrelation::new(block.members.len(), self.window);
        add_scores(
            block,
            Rolling { block, recent },
            Scale::Correlation,
            at,
            totals,
        )
    }
}

/// `Ψ` over the rows of a block.
struct Rolling<'a> {
    block: &'a Block,
    recent: RollingCorrelation,
}

impl News for Rolling<'_> {
    #[inline(always)]
    fn target(&self) -> &Symmetric {
        &self.block.target
    }

    #[inline(always)]
    fn add(&mut self, date: usize, vech: &mut [f64]) {
        self.recent.push(self.block.row(date), |_| 0.0);
        self.recent.add_to(vech, 1.0, &self.block.target);
    }
}

/// The correlation, about zero, of the latest rows.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct RollingCorrelation {
    /// A ring of rows, and of the variance that each missing value leaves unexplained.
    rows: Vec<f64>,
    unseen: Vec<f64>,
    sums: Symmetric,
    count: usize,
    #[serde(skip)]
    factors: Vec<f64>,
}

impl RollingCorrelation {
    fn new(size: usize, window: usize) -> Self {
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

    fn push(&mut self, values: &[f64], unseen: impl Fn(usize) -> f64) {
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
    fn add_to(&mut self, vech: &mut [f64], weight: f64, target: &Symmetric) {
        if self.count < self.window() {
            return add_scaled(vech, weight, target.vech());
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
pub struct TseTsuiRecursion {
    theta1: f64,
    theta2: f64,
    target: Symmetric,
    correlation: Symmetric,
    recent: RollingCorrelation,
}

impl TseTsuiRecursion {
    fn new(theta1: f64, theta2: f64, window: usize, target: Symmetric) -> Self {
        Self {
            theta1,
            theta2,
            correlation: target.clone(),
            recent: RollingCorrelation::new(target.size(), window),
            target,
        }
    }
}

impl Recursion for TseTsuiRecursion {
    fn restart(&mut self) {
        *self = Self::new(
            self.theta1,
            self.theta2,
            self.recent.window(),
            self.target.clone(),
        );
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
        // matrices. So the nowcast mixes the present state and the next, which are both definite.
        // The next one's share is the part of the bar that has gone, or the largest squared move.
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
        named([(NAMES[0], self.theta1), (NAMES[1], self.theta2)])
    }
}
