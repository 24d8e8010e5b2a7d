//! Maximum likelihood for the duration and level models.

use crate::stats::Inference;
use crate::stats::inference::Evidence;
use crate::stats::likelihood::{Likelihood, Scored, jacobian};
use crate::stats::optimise::{Minimum, Region, Stop, minimise};
use crate::stats::real::Real;

/// What an estimator found.
pub struct Estimate {
    pub(super) values: Vec<f64>,
    pub(super) converged: bool,
}

/// A model on one sample. Its *values* are the parameters that users see; a search moves
/// *coordinates*, which do not depend on the units of the data.
pub(super) trait Parametric: Sized {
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

    fn log_likelihood(&self, values: &[f64]) -> f64 {
        let mut total = 0.0;
        self.log_densities(values, |term| total += term);
        total
    }

    /// Searches from the values `start`, and afresh if there are none or if that fails.
    fn maximise(&self, start: Option<&[f64]>) -> Estimate {
        let (likelihood, region) = (InCoordinates(self), self.region());
        let mut objective = Scored::new(&likelihood);
        let mut climb = |x: Vec<f64>| minimise(&mut objective, &region, &x, Stop::default());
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

    #[cfg(test)]
    fn assert_exact_gradient(&self) {
        for guess in self.guesses() {
            crate::stats::likelihood::assert_exact_gradient(&InCoordinates(self), &guess);
        }
    }

    fn inference(&self, names: Vec<String>, values: &[f64]) -> Inference {
        let (likelihood, region) = (InCoordinates(self), self.region());
        let x = region.nearest(&self.coordinates(values));
        let mut objective = Scored::new(&likelihood);
        let scores = objective.outer_product(&x);
        let slopes = jacobian(&x, |x| self.values(x));
        Evidence::of_likelihood(&mut objective, scores, &region, &x, 0).infer(
            names,
            values.to_vec(),
            &slopes,
            &self.idle(values),
        )
    }
}

struct InCoordinates<'a, P>(&'a P);

impl<P: Parametric> Likelihood for InCoordinates<'_, P> {
    fn terms<T: Real>(&self, x: &[T], each: impl FnMut(T)) {
        self.0.log_densities(&self.0.values(x), each);
    }
}
