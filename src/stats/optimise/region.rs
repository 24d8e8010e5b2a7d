//! The set of parameters that a search may visit.

use nalgebra::{DMatrix, DVector};

use super::quadratic::Metric;

/// A point within this many rounding errors of a constraint, on either side, is on it.
const ON_BOUND: f64 = 1e4;

/// A step may cross a constraint by this many rounding errors, so that it can slide along it.
const OVERSTEP: f64 = 1e3;

/// How far inside a strict bound, such as persistence below 1, a search stops.
pub(crate) const MARGIN: f64 = 1e-6;

/// One linear inequality, Σ weight·x ≤ limit.
#[derive(Debug, Clone)]
pub(super) struct Constraint {
    pub(super) weights: Vec<(usize, f64)>,
    pub(super) limit: f64,
}

impl Constraint {
    pub(super) fn slack(&self, x: &[f64]) -> f64 {
        self.limit - self.weights.iter().map(|&(i, w)| w * x[i]).sum::<f64>()
    }

    /// What rounding can make of the slack.
    pub(super) fn rounding(&self, x: &[f64]) -> f64 {
        let size: f64 = self.weights.iter().map(|&(i, w)| (w * x[i]).abs()).sum();
        4.0 * f64::EPSILON * (size + self.limit.abs())
    }

    pub(super) fn binds(&self, x: &[f64]) -> bool {
        self.slack(x) <= ON_BOUND * self.rounding(x)
    }

    pub(super) fn normal(&self, dimension: usize) -> DVector<f64> {
        let mut normal = DVector::zeros(dimension);
        for &(index, weight) in &self.weights {
            normal[index] += weight;
        }
        normal
    }
}

/// Bounds on each parameter, and linear inequalities between them.
#[derive(Debug, Clone, Default)]
pub(crate) struct Region {
    bounds: Vec<(f64, f64)>,
    pub(super) constraints: Vec<Constraint>,
}

impl Region {
    /// A box, from each parameter's lower and upper bound. A bound may be infinite.
    pub(crate) fn new(bounds: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let mut region = Self {
            bounds: bounds.into_iter().collect(),
            constraints: Vec::new(),
        };
        for (index, (lower, upper)) in region.bounds.clone().into_iter().enumerate() {
            region = region
                .at_least([(index, 1.0)], lower)
                .at_most([(index, 1.0)], upper);
        }
        region
    }

    /// Adds Σ weight·x\[index\] ≤ limit.
    pub(crate) fn at_most(
        mut self,
        weights: impl IntoIterator<Item = (usize, f64)>,
        limit: f64,
    ) -> Self {
        let weights: Vec<_> = weights.into_iter().collect();
        if limit.is_finite() && !weights.is_empty() {
            self.constraints.push(Constraint { weights, limit });
        }
        self
    }

    /// Adds Σ weight·x\[index\] ≥ limit.
    pub(crate) fn at_least(
        self,
        weights: impl IntoIterator<Item = (usize, f64)>,
        limit: f64,
    ) -> Self {
        self.at_most(weights.into_iter().map(|(i, w)| (i, -w)), -limit)
    }

    /// The region of these parameters followed by those of `other`.
    pub(crate) fn followed_by(mut self, mut other: Self) -> Self {
        for constraint in &mut other.constraints {
            for (index, _) in &mut constraint.weights {
                *index += self.bounds.len();
            }
        }
        self.bounds.append(&mut other.bounds);
        self.constraints.append(&mut other.constraints);
        self
    }

    /// The region without its first parameter, which no inequality between parameters may involve.
    pub(crate) fn without_first(mut self) -> Self {
        self.bounds.remove(0);
        self.constraints
            .retain(|constraint| constraint.weights.iter().all(|&(index, _)| index > 0));
        for constraint in &mut self.constraints {
            for (index, _) in &mut constraint.weights {
                *index -= 1;
            }
        }
        self
    }

    /// The region with its first parameter held at `value`.
    pub(crate) fn with_first_at(self, value: f64) -> Self {
        Self::new([(value, value)]).followed_by(self.without_first())
    }

    pub(crate) fn dimension(&self) -> usize {
        self.bounds.len()
    }

    pub(crate) fn bounds(&self, index: usize) -> (f64, f64) {
        self.bounds[index]
    }

    pub(crate) fn contains(&self, x: &[f64]) -> bool {
        let holds = |c: &Constraint| c.slack(x) >= -ON_BOUND * c.rounding(x);
        self.constraints.iter().all(holds)
    }

    /// The point of the region that is closest to `x`.
    pub(crate) fn nearest(&self, x: &[f64]) -> Vec<f64> {
        if self.contains(x) {
            return self.moved(x, &DVector::zeros(x.len()), 0.0);
        }
        let metric = Metric::new(&DMatrix::identity(x.len(), x.len()), self, x);
        let step = metric.step(&DVector::zeros(x.len()), self, x);
        self.moved(x, &step, 1.0)
    }

    /// For each parameter, whether a bound or an inequality that involves it binds at `x`.
    pub(crate) fn at_bound(&self, x: &[f64]) -> Vec<bool> {
        let mut flags = vec![false; x.len()];
        for constraint in self.constraints.iter().filter(|c| c.binds(x)) {
            for &(index, _) in &constraint.weights {
                flags[index] = true;
            }
        }
        flags
    }

    /// The outward normals of the constraints that bind at `x`.
    pub(crate) fn binding(&self, x: &[f64]) -> Vec<DVector<f64>> {
        let binding = self.constraints.iter().filter(|c| c.binds(x));
        binding.map(|c| c.normal(x.len())).collect()
    }

    /// The largest multiple of `direction` that stays inside.
    pub(crate) fn reach(&self, x: &[f64], direction: &DVector<f64>) -> f64 {
        let limits = self.constraints.iter().filter_map(|constraint| {
            let weights = constraint.weights.iter();
            let rate: f64 = weights.map(|&(i, w)| w * direction[i]).sum();
            let slack = constraint.slack(x).max(0.0) + OVERSTEP * constraint.rounding(x);
            (rate > 0.0).then(|| slack / rate)
        });
        limits.fold(f64::INFINITY, f64::min)
    }

    /// `x + length·direction`, landing exactly on a bound that it meets to within rounding.
    pub(crate) fn moved(&self, x: &[f64], direction: &DVector<f64>, length: f64) -> Vec<f64> {
        let moved = |(i, &(lower, upper)): (usize, &(f64, f64))| {
            let to = x[i] + length * direction[i];
            let rounding = 8.0 * f64::EPSILON * x[i].abs();
            if to <= lower + rounding {
                lower
            } else if to >= upper - rounding {
                upper
            } else {
                to
            }
        };
        self.bounds.iter().enumerate().map(moved).collect()
    }
}
