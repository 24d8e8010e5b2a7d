//! The optimiser that estimates every model.
//!
//! Each iteration minimises a quadratic model within the [`Region`] and searches along that step.
//! The model's curvature is the exact Hessian where the objective has one. Otherwise it starts as
//! the information matrix, or as differences of the gradient, and is kept up by BFGS updates.
//! Steps do not depend on the units of the parameters.
//!
//! The search has converged when the quadratic model, with a freshly computed curvature, promises
//! no further gain. That promise is zero exactly where the Karush-Kuhn-Tucker conditions hold.

mod differences;
mod quadratic;
mod region;
#[cfg(test)]
mod tests;

use nalgebra::{DMatrix, DVector};

pub(crate) use differences::{differences, gradient, hessian};
use quadratic::Metric;
pub(crate) use region::{MARGIN, Region};

/// Of two searches, one that has converged is preferred unless its value is worse by this much.
const CONVERGENCE_BONUS: f64 = 1e-4;

/// The share of a summed log-likelihood that its rounding errors can reach.
const RELATIVE_NOISE: f64 = 2e-14;

/// The most points that one line search tries.
const MOST_TRIALS: usize = 40;

/// A step must gain this share of what its first slope promises (Armijo's condition).
const SUFFICIENT_DECREASE: f64 = 1e-4;

/// Where rounding hides the gain, a step counts if the slope has fallen to this share of its start.
const FLATTENED: f64 = 0.8;

/// A line search goes further while the slope keeps this share of its start (Wolfe's condition).
const STEEP_FOR_BFGS: f64 = 0.9;

/// The same with an exact Hessian, whose full step should leave almost no slope.
const STEEP_FOR_NEWTON: f64 = 0.3;

/// A line search ends once the interval that is left cannot hold a larger gain than this.
const LEAST_PROMISE: f64 = 1e-9;

/// A shorter share of the proposed step than this is progress only if it gains `LEAST_GAIN`.
const LEAST_STEP: f64 = 1e-3;

/// The least gain that counts as progress after a very short step, or along a kink.
const LEAST_GAIN: f64 = 1e-8;

/// An updated curvature is replaced by a fresh one once it promises this share of [`Stop::gain`].
const RECHECK_SHARE: f64 = 0.01;

/// The step for a difference of the gradient, as a share of the coordinate's size.
const PROBE_STEP: f64 = 1e-7;

/// Added to that size, so that a coordinate at zero still takes a step.
const LEAST_PROBED_SIZE: f64 = 1e-2;

/// A function to minimise: a negative log-likelihood, summed (not averaged) over the sample.
///
/// Where the parameters are impossible, its value is infinite or NaN, and the search steps back.
pub(crate) trait Objective {
    /// The value at `x`, with the gradient written to `gradient`.
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64;

    /// Writes a symmetric n×n curvature at `x`, which is nearly always the point evaluated last.
    fn curvature(&mut self, _x: &[f64], _matrix: &mut [f64]) -> Curvature {
        Curvature::Unknown
    }
}

impl<F: FnMut(&[f64], &mut [f64]) -> f64> Objective for F {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        self(x, gradient)
    }
}

/// What [`Objective::curvature`] wrote.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Curvature {
    /// The Hessian, or something as good. It is asked for at every iteration.
    Exact,
    /// An approximation, such as the outer product of the scores. It starts the BFGS updates.
    Information,
    /// Nothing. The search takes differences of the gradient instead, at n evaluations a time.
    Unknown,
}

/// When to stop.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stop {
    /// The promised gain below which the search has converged. For a log-likelihood, a gain of g
    /// leaves the estimates within √(2g) standard errors of the optimum.
    pub(crate) gain: f64,
    pub(crate) iterations: usize,
}

impl Default for Stop {
    fn default() -> Self {
        Self {
            gain: 1e-9,
            iterations: 500,
        }
    }
}

/// Where a search ended. It is never worse than the start.
#[derive(Debug, Clone)]
pub(crate) struct Minimum {
    pub(crate) x: Vec<f64>,
    pub(crate) value: f64,
    pub(crate) converged: bool,
    pub(crate) iterations: usize,
}

impl Minimum {
    /// The better of two searches. Convergence decides only between equal values.
    pub(crate) fn or_better(self, other: Self) -> Self {
        let allowance = |minimum: &Self| {
            if minimum.converged {
                CONVERGENCE_BONUS
            } else {
                0.0
            }
        };
        let lower = other.value - allowance(&other) < self.value - allowance(&self);
        if lower || self.value.is_nan() {
            other
        } else {
            self
        }
    }
}

/// A promised gain this small counts as convergence where rounding or a kink blocks every step.
const BLOCKED_GAIN: f64 = 1e-5;

/// Minimises `objective` within `region`, from the point of the region nearest to `start`.
pub(crate) fn minimise(
    objective: &mut dyn Objective,
    region: &Region,
    start: &[f64],
    stop: Stop,
) -> Minimum {
    let here = Point::at(objective, region.nearest(start));
    let mut search = Search {
        objective,
        region,
        here,
        iterations: 0,
    };
    let converged = search.here.is_sound() && (start.is_empty() || search.run(stop));
    Minimum {
        x: search.here.x,
        value: search.here.value,
        converged,
        iterations: search.iterations,
    }
}

/// One step of Newton's method within `region`, and the gain that it promises.
pub(crate) fn newton_step(
    curvature: &DMatrix<f64>,
    gradient: &DVector<f64>,
    region: &Region,
    x: &[f64],
) -> (DVector<f64>, f64) {
    Metric::new(curvature, region, x).propose(gradient, region, x)
}

struct Point {
    x: Vec<f64>,
    value: f64,
    gradient: DVector<f64>,
}

impl Point {
    fn at(objective: &mut dyn Objective, x: Vec<f64>) -> Self {
        let mut gradient = DVector::zeros(x.len());
        let value = objective.evaluate(&x, gradient.as_mut_slice());
        Self { x, value, gradient }
    }

    fn is_sound(&self) -> bool {
        self.value.is_finite() && self.gradient.iter().all(|slope| slope.is_finite())
    }

    /// Differences in value that rounding can explain.
    fn noise(&self) -> f64 {
        RELATIVE_NOISE * self.value.abs()
    }
}

/// How a line search ended.
enum Line {
    Improved(Point),
    /// No gain worth having. This is the gradient just beyond the obstacle, if there is one.
    Blocked(Option<DVector<f64>>),
}

struct Search<'a> {
    objective: &'a mut dyn Objective,
    region: &'a Region,
    here: Point,
    iterations: usize,
}

impl Search<'_> {
    fn run(&mut self, stop: Stop) -> bool {
        let (mut curvature, mut kind) = self.fresh_curvature();
        let mut updates = 0;
        // The step that the updated curvature proposed, while a fresh one checks its verdict.
        let mut last_step = None;
        while self.iterations < stop.iterations {
            self.iterations += 1;
            let metric = Metric::new(&curvature, self.region, &self.here.x);
            let (step, gain) = self.propose(&metric, &self.here.gradient);
            let next = if updates > 0 && gain <= RECHECK_SHARE * stop.gain {
                last_step = Some(step);
                None
            } else if updates == 0 && gain <= stop.gain {
                self.finish(last_step.or((kind != Curvature::Information).then_some(step)));
                return true;
            } else {
                last_step = None;
                match self.line_search(&step, kind != Curvature::Exact) {
                    Line::Improved(point) => Some(point),
                    Line::Blocked(_) if updates > 0 => None,
                    Line::Blocked(beyond) => match self.follow_kink(&metric, gain, beyond) {
                        Ok(point) => Some(point),
                        Err(gain) => return gain <= BLOCKED_GAIN,
                    },
                }
            };
            let previous = next.map(|point| std::mem::replace(&mut self.here, point));
            match previous {
                Some(previous)
                    if kind != Curvature::Exact && updates < 40 + 4 * curvature.nrows() =>
                {
                    update_bfgs(&mut curvature, &metric, &previous, &self.here);
                    updates += 1;
                }
                _ => {
                    (curvature, kind) = self.fresh_curvature();
                    updates = 0;
                }
            }
        }
        false
    }

    fn propose(&self, metric: &Metric, gradient: &DVector<f64>) -> (DVector<f64>, f64) {
        metric.propose(gradient, self.region, &self.here.x)
    }

    /// Takes the last, tiny step, which gains digits in the estimates though not in the value.
    fn finish(&mut self, step: Option<DVector<f64>>) {
        if let Some(step) = step {
            let point = self.trial(&step, 1.0);
            if point.is_sound() && point.value <= self.here.value + self.here.noise() {
                self.here = point;
            }
        }
    }

    fn trial(&mut self, step: &DVector<f64>, length: f64) -> Point {
        let x = self.region.moved(&self.here.x, step, length);
        Point::at(self.objective, x)
    }

    /// Backtracks until the value falls enough. With `to_the_bend`, it also goes on until the slope
    /// has eased, which BFGS needs to stay positive definite (the weak Wolfe conditions).
    fn line_search(&mut self, step: &DVector<f64>, to_the_bend: bool) -> Line {
        let slope = self.here.gradient.dot(step);
        if slope >= 0.0 || slope.is_nan() {
            return Line::Blocked(None);
        }
        let noise = self.here.noise();
        let reach = self.region.reach(&self.here.x, step).max(1.0);
        let (mut short, mut long, mut length) = (0.0, f64::INFINITY, 1.0);
        let (mut best, mut beyond): (Option<Point>, _) = (None, None);
        for _ in 0..MOST_TRIALS {
            let point = self.trial(step, length);
            let (rise, end_slope) = (point.value - self.here.value, point.gradient.dot(step));
            // Where rounding hides the change in value, the slopes still show it.
            let flattened = rise <= noise && end_slope.abs() < -FLATTENED * slope;
            let lowest = best.as_ref().is_none_or(|best| point.value <= best.value);
            if point.is_sound()
                && lowest
                && (rise <= SUFFICIENT_DECREASE * length * slope || flattened)
            {
                let steep = end_slope
                    < if to_the_bend {
                        STEEP_FOR_BFGS
                    } else {
                        STEEP_FOR_NEWTON
                    } * slope;
                if !steep || length >= reach || (!to_the_bend && long.is_finite()) {
                    best = Some(point);
                    short = length;
                    break;
                }
                (best, short) = (Some(point), length);
            } else {
                beyond = point.is_sound().then_some(point.gradient).or(beyond);
                long = length;
                if (best.is_some() && !to_the_bend)
                    || -slope * (long - short) < LEAST_PROMISE + noise
                {
                    break;
                }
            }
            length = if long.is_infinite() {
                (length * if to_the_bend { 4.0 } else { 2.0 }).min(reach)
            } else if short > 0.0 {
                0.5 * (short + long)
            } else {
                // The minimum of the parabola through both values, within safe limits.
                let fraction = 0.5 * slope * length / (slope * length - rise);
                length
                    * if fraction > 0.1 {
                        fraction.min(0.5)
                    } else {
                        0.1
                    }
            };
        }
        match best {
            Some(point)
                if short > LEAST_STEP || self.here.value - point.value > LEAST_GAIN + noise =>
            {
                Line::Improved(point)
            }
            _ => Line::Blocked(beyond),
        }
    }

    /// Goes on where a step is blocked, as happens at a kink: |ε| in a model, or a floor.
    ///
    /// A mixture of the gradients on both sides points along the kink. If some mixture promises no
    /// gain, this is a minimum, and the error is that least promise.
    fn follow_kink(
        &mut self,
        metric: &Metric,
        mut gain: f64,
        mut beyond: Option<DVector<f64>>,
    ) -> Result<Point, f64> {
        let mut mixture = self.here.gradient.clone();
        for _ in 0..10 + 2 * mixture.len() {
            if gain <= 0.1 * BLOCKED_GAIN || gain.is_nan() {
                break;
            }
            let Some(other) = beyond else {
                break;
            };
            let change = other - &mixture;
            let share = super::solve::bisect(0.0, 1.0, |share| {
                -change.dot(&self.propose(metric, &(&mixture + &change * share)).0)
            });
            mixture += change * share;
            let step;
            (step, gain) = self.propose(metric, &mixture);
            match self.line_search(&step, true) {
                Line::Improved(point) if self.here.value - point.value > LEAST_GAIN => {
                    return Ok(point);
                }
                Line::Improved(point) => beyond = Some(point.gradient),
                Line::Blocked(next) => beyond = next,
            }
        }
        Err(gain)
    }

    fn fresh_curvature(&mut self) -> (DMatrix<f64>, Curvature) {
        let n = self.here.x.len();
        let mut matrix = DMatrix::zeros(n, n);
        let kind = self
            .objective
            .curvature(&self.here.x, matrix.as_mut_slice());
        if kind == Curvature::Unknown {
            for index in 0..n {
                matrix.set_column(index, &self.gradient_change(index));
            }
            matrix = (&matrix + matrix.transpose()) * 0.5;
        }
        (matrix, kind)
    }

    /// How the gradient changes with one parameter, probed on the side that has room.
    fn gradient_change(&mut self, index: usize) -> DVector<f64> {
        let mut direction = DVector::zeros(self.here.x.len());
        let size = PROBE_STEP * (self.here.x[index].abs() + LEAST_PROBED_SIZE);
        direction[index] = size;
        if self.region.reach(&self.here.x, &direction) < 1.0 {
            direction[index] = -size;
        }
        let Point {
            x, gradient: here, ..
        } = &self.here;
        let ends = [x[index], x[index] + direction[index]];
        let gradient_at = |probe: &[f64]| {
            if probe == x {
                Some(here.as_slice().to_vec())
            } else {
                gradient(self.objective, probe)
            }
        };
        match differences::secant(x, index, ends, gradient_at) {
            Some(secant) => secant.rise / direction[index],
            // Where the probe is impossible, a curvature of 1 stands in.
            None => direction.abs() / size,
        }
    }
}

/// The BFGS update of `metric`, with Powell's damping to keep it positive definite.
fn update_bfgs(curvature: &mut DMatrix<f64>, metric: &Metric, from: &Point, to: &Point) {
    *curvature = metric.matrix();
    let step = DVector::from_fn(from.x.len(), |i, _| to.x[i] - from.x[i]);
    let expected = &*curvature * &step;
    let mut change = &to.gradient - &from.gradient;
    let (modelled, observed) = (step.dot(&expected), step.dot(&change));
    if modelled <= 0.0 {
        return;
    }
    if observed < 0.02 * modelled {
        let share = 0.98 * modelled / (modelled - observed);
        change = change * share + &expected * (1.0 - share);
    }
    curvature.ger(1.0 / step.dot(&change), &change, &change, 1.0);
    curvature.ger(-1.0 / modelled, &expected, &expected, 1.0);
}
