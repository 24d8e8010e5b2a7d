//! Sums of variance forecasts that are cheap enough to take on every trade.
//!
//! The expected level follows a linear recursion. That is run until its changes shrink by a steady
//! ratio, which with one lag is at once, and the rest is a geometric series.

use super::filter::steady_state;
use super::forecast::REACH;
use super::variance::{Dynamics, Recursion, Transform};
use crate::model::lags::Carry;
use crate::stats::Law;

/// A forecast that changes by less than this share of itself has reached the long run.
const SETTLED: f64 = 1e-14;

/// Once successive changes shrink by ratios this close, the rest of the forecasts is geometric.
const SAME_RATIO: f64 = 1e-13;

/// With less decay than this over the whole horizon, the closed form loses its digits, and its
/// series is used.
const ALMOST_NO_DECAY: f64 = 1e-4;

/// The largest ln of the factor between E h and the variance at the expected level.
const MOST_CONVEXITY: f64 = 5.0;

#[derive(Debug, Clone)]
pub(super) struct Projection {
    dynamics: Dynamics<f64>,
    transform: Transform,
    /// ln of E h over the variance at the expected level, after one unknown shock.
    convexity: f64,
}

impl Projection {
    pub(super) fn new(recursion: &Recursion<f64>, law: &Law, variance: f64) -> Self {
        let transform = recursion.transform();
        let mut convexity = 0.0;
        if transform != Transform::Variance {
            let start = steady_state(recursion, variance);
            let (mut level, mut expected) = (0.0, 0.0);
            for (z, weight) in law.quadrature(REACH) {
                let mut state = start.clone();
                recursion.advance(&mut state, z * start.variance.sqrt());
                level += weight * state.level;
                expected += weight * state.variance;
            }
            convexity = (expected / transform.variance(level)).ln();
        }
        let convexity = if convexity.is_finite() {
            convexity
        } else {
            0.0
        };
        Self {
            dynamics: recursion.dynamics(law),
            transform,
            convexity,
        }
    }

    /// The sum of `steps` forecasts, of which the first is at `level`.
    pub(super) fn sum(&self, mut level: f64, mut pending: Carry<f64>, steps: usize) -> f64 {
        let lags = self.dynamics.lags.len();
        let mut sum = self.transform.variance(level);
        let (mut last_change, mut last_ratio, mut steady) = (f64::NAN, f64::NAN, 0);
        for done in 1..steps {
            let next = self.dynamics.next(level, &mut pending);
            let change = next - level;
            let settled = change.abs() <= SETTLED * level.abs();
            let ratio = match self.dynamics.lags[..] {
                [(_, weight)] => weight,
                _ if settled => 0.0,
                _ => change / last_change,
            };
            let rounding = 8.0 * f64::EPSILON * (level / change).abs();
            steady = if (ratio - last_ratio).abs() <= SAME_RATIO + rounding {
                steady + 1
            } else {
                0
            };
            if lags == 1 || steady > lags {
                sum += self.tail(
                    Tail {
                        level,
                        change,
                        ratio,
                    },
                    done,
                    steps - done,
                );
                break;
            }
            sum += self.variance(next, done);
            (level, last_change, last_ratio) = (next, change, ratio);
        }
        // An explosive model's sum overflows, and may do so as ∞ − ∞.
        if sum.is_finite() {
            sum
        } else {
            f64::MAX.sqrt()
        }
    }

    /// E h at an expected `level`, after this many unknown `shocks`.
    fn variance(&self, level: f64, shocks: usize) -> f64 {
        if self.transform == Transform::Variance {
            return level;
        }
        // Each shock's convexity fades as its variance does, by the square of the persistence.
        let faded = geometric(self.dynamics.persistence.powi(2), shocks);
        let convexity = (self.convexity * faded).clamp(-MOST_CONVEXITY, MOST_CONVEXITY);
        self.transform.variance(level) * convexity.exp()
    }

    /// The sum of the `count` forecasts that follow the `done` summed so far.
    fn tail(
        &self,
        Tail {
            level,
            change,
            ratio,
        }: Tail,
        done: usize,
        count: usize,
    ) -> f64 {
        let n = count as f64;
        if self.transform == Transform::Variance {
            let gap = 1.0 - ratio;
            let changes = if (n * gap).abs() < ALMOST_NO_DECAY {
                0.5 * n * (n + 1.0) * (1.0 - (n - 1.0) * gap / 3.0)
            } else {
                (n - ratio * geometric(ratio, count)) / gap
            };
            return n * level + change * changes;
        }
        let at = |step| self.variance(level + change * geometric(ratio, step), done + step - 1);
        // The forecasts flatten out, so ever longer runs of them are summed as parabolas.
        let (mut sum, mut first) = (0.0, 1);
        while first <= count {
            let half = if ratio < 0.0 {
                0
            } else {
                (first / 4).min((count - first) / 2)
            };
            let (width, middle) = ((2 * half + 1) as f64, at(first + half));
            sum += width * middle;
            if half > 0 {
                let bend = at(first) - 2.0 * middle + at(first + 2 * half);
                sum += bend * width * (half + 1) as f64 / (6 * half) as f64;
            }
            first += 2 * half + 1;
        }
        sum
    }
}

/// Levels that go on from `level` by `change`, then by `ratio` times the change before.
struct Tail {
    level: f64,
    change: f64,
    ratio: f64,
}

/// 1 + r + … + rⁿ⁻¹.
fn geometric(r: f64, n: usize) -> f64 {
    if r == 1.0 {
        n as f64
    } else if r > 0.5 {
        (n as f64 * r.ln()).exp_m1() / (r - 1.0)
    } else {
        (1.0 - r.powf(n as f64)) / (1.0 - r)
    }
}
