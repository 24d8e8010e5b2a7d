//! One series' likelihood, for the estimators of several series that build on it.

use super::problem::Problem;
use super::{FitOptions, Model, Spec};
use crate::stats::likelihood::Likelihood;
use crate::stats::optimise::{Objective, Region};

/// A volatility model on one sample, in coordinates that do not depend on the sample's units.
pub(crate) struct Margin<'a>(Problem<'a>);

impl<'a> Margin<'a> {
    pub(crate) fn new(spec: &Spec, returns: &'a [f64], variance_targeting: bool) -> Self {
        let options = FitOptions {
            variance_targeting,
            ..FitOptions::default()
        };
        Self(Problem::new(spec, returns, &options))
    }

    pub(crate) fn returns(&self) -> &'a [f64] {
        self.0.returns
    }

    pub(crate) fn region(&self) -> Region {
        self.0.region()
    }

    pub(crate) fn coordinates(&self, model: &Model) -> Vec<f64> {
        self.region().nearest(&self.0.coordinates(&model.values))
    }

    pub(crate) fn model(&self, x: &[f64]) -> Model {
        Model::from_values(self.0.spec.clone(), self.0.values(x))
    }

    /// Each observation's log-density, unless the coordinates are impossible.
    pub(crate) fn terms(&self, x: &[f64]) -> Option<Vec<f64>> {
        let mut terms = Vec::with_capacity(self.0.returns.len());
        self.0.terms(x, |term| terms.push(term));
        terms.iter().all(|term| term.is_finite()).then_some(terms)
    }

    pub(crate) fn objective(&self) -> Box<dyn Objective + '_> {
        self.0.objective()
    }
}
