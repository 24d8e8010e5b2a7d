//! Standard errors that allow for every step of an estimate.
//!
//! A second step solves `Σ s₂(θ₁, θ₂) = 0` at a first step's θ₁, which errs by `H₁⁻¹ Σ s₁`. So each
//! date's score is `s₂ + (∂Σs₂/∂θ₁) H₁⁻¹ s₁` (Newey and McFadden 1994), and the sandwich takes that.

use nalgebra::DMatrix;
use rayon::prelude::*;

use super::estimate::Problem;
use super::estimate::joint::margin_prefix;
use super::recursion::Named;
use super::{Estimator, Fit};
use crate::model::volatility;
use crate::stats::Inference;
use crate::stats::inference::Evidence;
use crate::stats::likelihood::Likelihood;
use crate::stats::optimise::{differences, gradient};

/// A constraint that binds holds a margin's estimate still. A curvature across the constraint of this
/// many times the largest information does the same.
const STIFFNESS: f64 = 1e6;

/// How precise the estimates of a [`Fit`] are.
///
/// The robust errors allow for the margins or the variance target having been estimated first. The
/// Hessian and OPG errors take those as known, and a composite likelihood has neither.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Inferences {
    /// For [`Model::parameters`](super::Model::parameters).
    pub model: Inference,
    /// For each of [`Model::margins`](super::Model::margins).
    pub margins: Vec<Inference>,
}

/// What the data say about the coordinates of the last step.
struct LastStep {
    evidence: Evidence,
    /// The outer product of the scores, with the errors of the first step.
    corrected: DMatrix<f64>,
    parameters: Named,
    /// The derivatives of the parameters by the coordinates.
    slopes: DMatrix<f64>,
    /// The parameter that has no effect, if there is one.
    idle: Option<&'static str>,
    composite: bool,
}

impl LastStep {
    /// For those parameters to which `rename` gives a name.
    fn infer(&self, rename: impl Fn(&str) -> Option<&str>) -> Inference {
        let chosen = self.parameters.iter().enumerate();
        let (rows, (names, values)): (Vec<usize>, (Vec<String>, Vec<f64>)) = chosen
            .filter_map(|(row, (name, value))| Some((row, (rename(name)?.to_owned(), *value))))
            .unzip();
        let idle = Vec::from_iter(names.iter().map(|name| self.idle == Some(name)));
        let [plain, corrected] = [&self.evidence.scores, &self.corrected].map(|scores| {
            let evidence = Evidence {
                curvature: self.evidence.curvature.clone(),
                scores: scores.clone(),
                binding: self.evidence.binding.clone(),
            };
            evidence.infer(
                names.clone(),
                values.clone(),
                &self.slopes.select_rows(&rows),
                &idle,
            )
        });
        plain.with_robust_of(corrected, !self.composite)
    }
}

impl Fit {
    /// Standard errors and tests. They can take several times as long as the fit.
    pub fn inference(&self) -> Inferences {
        let columns = self.model.var.residuals(&self.column_slices());
        let last = self.last_step(&columns);
        let margin = |(i, fit): (usize, &volatility::Fit)| match &last {
            _ if !self.has_joint_margins() => fit.inference(&columns[i]),
            Some(last) => last.infer(|name| name.strip_prefix(&margin_prefix(i))),
            None => Inference::none(),
        };
        let own = last
            .as_ref()
            .map(|last| last.infer(|name| Some(name).filter(|name| !name.contains(':'))));
        let residuals = || self.model.standardised_residuals(&self.columns);
        let of_moments = self
            .model
            .spec
            .choice
            .infer_moments(self.model.recursion.parameters(), &residuals);
        let mut model = of_moments.followed_by("", own.unwrap_or_else(Inference::none));
        for component in &self.estimate.components {
            model = model.followed_by(
                &component.prefix,
                component.fit.inference(&component.series),
            );
        }
        Inferences {
            model,
            margins: self.margins.par_iter().enumerate().map(margin).collect(),
        }
    }

    fn has_joint_margins(&self) -> bool {
        self.estimate.margins.is_some()
    }

    fn last_step(&self, columns: &[Vec<f64>]) -> Option<LastStep> {
        let (mut problem, x) = (
            self.estimate.problem.duplicate(),
            &self.estimate.coordinates,
        );
        let region = problem.region();
        if x.is_empty() {
            return None;
        }
        let mut scores = differences(&region, x, |x| problem.terms(x))?;
        let evidence =
            Evidence::of_likelihood(problem.as_mut(), scores.tr_mul(&scores), &region, x, 0);
        if let Some(addition) = problem.targeting_scores(x) {
            scores += addition;
        }
        if !self.model.spec.has_own_variances() && !self.has_joint_margins() {
            let targeting = self.estimator == Estimator::VarianceTargeting;
            let addition = |(i, fit): (usize, &volatility::Fit)| {
                let margin = volatility::Problem::of(&fit.model, &columns[i], targeting);
                margin_scores(problem.as_ref(), x, i, &margin, &margin.locate(&fit.model))
            };
            let additions: Vec<_> = self.margins.par_iter().enumerate().map(addition).collect();
            additions
                .into_iter()
                .flatten()
                .for_each(|addition| scores += addition);
        }
        let values = |x: &[f64]| {
            Some(
                problem
                    .report(x)
                    .into_iter()
                    .map(|(_, value)| value)
                    .collect(),
            )
        };
        Some(LastStep {
            evidence,
            corrected: scores.tr_mul(&scores),
            parameters: problem.report(x),
            slopes: differences(&region, x, values)?,
            idle: problem.idle(x),
            composite: self.composite,
        })
    }
}

/// What the error in one margin's estimate adds to each date's score of the correlations.
fn margin_scores(
    problem: &dyn Problem,
    x: &[f64],
    column: usize,
    margin: &volatility::Problem,
    at: &[f64],
) -> Option<DMatrix<f64>> {
    let region = margin.region();
    if at.is_empty() {
        return None;
    }
    let scores = differences(&region, at, |at| {
        let mut terms = Vec::with_capacity(margin.returns.len());
        margin.log_densities(&margin.values(at), |term| terms.push(term));
        terms.iter().all(|term| term.is_finite()).then_some(terms)
    })?;
    let evidence = Evidence::of_likelihood(
        margin.objective().as_mut(),
        scores.tr_mul(&scores),
        &region,
        at,
        0,
    );

    let (mut curvature, stiffness) = (evidence.curvature, STIFFNESS * evidence.scores.amax());
    for normal in &evidence.binding {
        curvature.ger(stiffness, normal, normal, 1.0);
    }
    let cross = differences(&region, at, |at| {
        let values = margin.model_at(at).path(margin.returns).standardised();
        gradient(problem.with_column(column, &values)?.as_mut(), x)
    })?;
    // The gradient is that of the negative log-likelihood, and so minus the sum of the scores.
    Some(scores * curvature.cholesky()?.solve(&-cross.transpose()))
}
