//! Maximum likelihood for any model that can list its observations' log densities.

use nalgebra::DMatrix;

use super::inference::{Evidence, Inference};
use super::optimise::{Curvature, Minimum, Objective, Region, Stop, minimise};
use super::real::{Dual, Real};

/// What an estimator found.
pub struct Estimate {
    pub(crate) values: Vec<f64>,
    pub(crate) converged: bool,
}

/// A model of one series on one sample, written once for any number type so that its derivatives
/// are exact.
///
/// Its *values* are the parameters that users see. A search moves *coordinates*, which do not depend
/// on the units of the data.
pub(crate) trait Likelihood: Sized {
    fn region(&self) -> Region;

    /// The coordinates from which a fresh search starts, each in turn.
    fn guesses(&self) -> Vec<Vec<f64>>;

    fn values<T: Real>(&self, coordinates: &[T]) -> Vec<T>;

    fn coordinates(&self, values: &[f64]) -> Vec<f64>;

    /// Hands `each` the log density of every observation.
    fn log_densities<T: Real>(&self, values: &[T], each: impl FnMut(T));

    /// Which of `values` have no effect, given the others.
    fn idle(&self, values: &[f64]) -> Vec<bool> {
        vec![false; values.len()]
    }

    /// How many of the first coordinates the likelihood has kinks in.
    fn kinked(&self) -> usize {
        0
    }

    /// What a search minimises. A model may have a faster twin of the usual one.
    fn objective(&self) -> Box<dyn Objective + '_> {
        Box::new(Scored::new(self))
    }

    fn log_likelihood(&self, values: &[f64]) -> f64 {
        let mut total = 0.0;
        self.log_densities(values, |term| total += term);
        total
    }

    /// Searches from the values `start`, and afresh if there are none or if that fails.
    fn maximise(&self, start: Option<&[f64]>) -> Estimate {
        let (mut objective, region) = (self.objective(), self.region());
        let mut climb = |x: Vec<f64>| minimise(&mut *objective, &region, &x, Stop::default());
        let warm = start.map(|values| climb(self.coordinates(values)));
        let best = match warm {
            Some(warm) if warm.converged => warm,
            _ => {
                let searches = self.guesses().into_iter().map(climb).chain(warm);
                searches
                    .reduce(Minimum::or_better)
                    .expect("every model has a guess")
            }
        };
        Estimate {
            values: self.values(&best.x),
            converged: best.converged,
        }
    }

    /// What the data say at the maximum `x`.
    fn evidence(&self, x: &[f64]) -> Evidence {
        let (scores, region) = (Scored::new(self).outer_product(x), self.region());
        Evidence::of_likelihood(&mut *self.objective(), scores, &region, x, self.kinked())
    }

    /// Carries `evidence` at the coordinates `x` over to their `values`.
    fn infer(
        &self,
        evidence: Evidence,
        x: &[f64],
        names: Vec<String>,
        values: &[f64],
    ) -> Inference {
        let slopes = jacobian(x, |x| self.values(x));
        evidence.infer(names, values.to_vec(), &slopes, &self.idle(values))
    }

    /// The standard errors of the maximum likelihood estimates `values`.
    fn inference(&self, names: Vec<String>, values: &[f64]) -> Inference {
        let x = self.region().nearest(&self.coordinates(values));
        self.infer(self.evidence(&x), &x, names, values)
    }

    /// Checks the gradient at each guess.
    #[cfg(test)]
    fn assert_exact_gradient(&self) {
        for guess in self.guesses() {
            assert_exact_gradient(self, &guess);
        }
    }
}

/// How many derivatives one pass over the data carries.
pub(crate) const WIDTH: usize = 8;

/// A [`Likelihood`], negated for the optimiser, with the outer product of its scores as curvature.
pub(crate) struct Scored<'a, L> {
    likelihood: &'a L,
    /// Where `scores` were taken.
    at: Vec<f64>,
    /// Each observation's score, in blocks of `WIDTH` parameters.
    scores: Vec<Vec<[f64; WIDTH]>>,
}

impl<'a, L: Likelihood> Scored<'a, L> {
    pub(crate) fn new(likelihood: &'a L) -> Self {
        Self {
            likelihood,
            at: Vec::new(),
            scores: Vec::new(),
        }
    }

    /// Σgg′ over the observations' scores g.
    pub(crate) fn outer_product(&mut self, x: &[f64]) -> DMatrix<f64> {
        if self.at != x {
            self.evaluate(x, &mut vec![0.0; x.len()]);
        }
        let mut matrix = DMatrix::zeros(x.len(), x.len());
        for i in 0..x.len() {
            for block in 0..=i / WIDTH {
                let mut sums = [0.0; WIDTH];
                for (own, other) in self.scores[i / WIDTH].iter().zip(&self.scores[block]) {
                    for slot in 0..WIDTH {
                        sums[slot] += own[i % WIDTH] * other[slot];
                    }
                }
                for (j, sum) in (block * WIDTH..=i).zip(sums) {
                    (matrix[(i, j)], matrix[(j, i)]) = (sum, sum);
                }
            }
        }
        matrix
    }
}

impl<L: Likelihood> Objective for Scored<'_, L> {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        if x.is_empty() {
            return -self.likelihood.log_likelihood(&self.likelihood.values(x));
        }
        x.clone_into(&mut self.at);
        self.scores.resize(x.len().div_ceil(WIDTH), Vec::new());
        let mut value = 0.0;
        for (block, gradient) in gradient.chunks_mut(WIDTH).enumerate() {
            let scores = &mut self.scores[block];
            scores.clear();
            let (mut total, mut lost) = (Dual::<WIDTH>::constant(0.0), 0.0);
            let values = self.likelihood.values(&Dual::variables(x, block * WIDTH));
            self.likelihood.log_densities(&values, |term| {
                // The search compares totals that differ in their last digits, so keep those.
                lost += term.value - ((total.value + term.value) - total.value);
                total += term;
                scores.push(term.slopes);
            });
            value = -(total.value + lost);
            for (slot, slope) in gradient.iter_mut().zip(total.slopes) {
                *slot = -slope;
            }
        }
        value
    }

    fn curvature(&mut self, x: &[f64], matrix: &mut [f64]) -> Curvature {
        matrix.copy_from_slice(self.outer_product(x).as_slice());
        Curvature::Information
    }
}

/// The Jacobian of a map between parameters: a row for each result.
pub(crate) fn jacobian(
    x: &[f64],
    map: impl Fn(&[Dual<WIDTH>]) -> Vec<Dual<WIDTH>>,
) -> DMatrix<f64> {
    let blocks: Vec<_> = (0..x.len().div_ceil(WIDTH).max(1))
        .map(|block| map(&Dual::variables(x, block * WIDTH)))
        .collect();
    DMatrix::from_fn(blocks[0].len(), x.len(), |row, column| {
        blocks[column / WIDTH][row].slopes[column % WIDTH]
    })
}

/// Checks the gradient that the optimiser gets against central differences.
#[cfg(test)]
#[track_caller]
pub(crate) fn assert_exact_gradient(likelihood: &impl Likelihood, x: &[f64]) {
    let mut gradient = vec![0.0; x.len()];
    let value = Scored::new(likelihood).evaluate(x, &mut gradient);
    let total = |x: &[f64]| likelihood.log_likelihood(&likelihood.values(x));
    super::assert_near(-value, total(x), 1e-9);
    for (index, slope) in gradient.into_iter().enumerate() {
        let at = |shift: f64| {
            let mut x = x.to_vec();
            x[index] += shift;
            total(&x)
        };
        let difference = |step: f64| (at(-step) - at(step)) / (2.0 * step);
        let extrapolated = (4.0 * difference(5e-7) - difference(1e-6)) / 3.0;
        super::assert_near(slope, extrapolated, 2e-6 * (1.0 + slope.abs()));
    }
}
