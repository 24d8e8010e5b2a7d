//! Joint estimation of a model of correlations with its margins, from the two-step estimate.
//!
//! The coordinates are each margin's, then those of the correlations. The target follows the
//! margins. Any volatility model may be a margin, so the scores are central differences.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::moments::interleave;
use super::scalar::Scalar;
use super::targeted::{Block, Targeted, Weights};
use super::{Estimate, Margins, Problem, split_nu};
use crate::model::covariance::recursion::Named;
use crate::model::volatility;
use crate::stats::likelihood::Likelihood;
use crate::stats::optimise::{Curvature, Objective, Region, Stop, differences, minimise};

/// The cost of one gradient grows with the fourth power of the number of series.
pub const LARGEST_JOINT: usize = 10;

/// As near to the optimum as differences can tell.
const STOP: Stop = Stop {
    gain: 1e-5,
    iterations: 300,
};

/// What a margin's parameters are called after, in a joint estimate.
pub fn margin_prefix(index: usize) -> String {
    format!("{index}:")
}

/// A margin's standardised residuals, and the logarithm of each date's standard deviation.
struct Residuals {
    coordinates: Vec<f64>,
    standardised: Vec<f64>,
    log_scales: Vec<f64>,
}

#[derive(Clone)]
struct Joint {
    model: Arc<dyn Targeted>,
    student: bool,
    /// The two-step estimate of each margin.
    first: Vec<volatility::Model>,
    columns: Vec<Vec<f64>>,
    region: Region,
    /// The number of coordinates of one margin.
    width: usize,
    scores: DMatrix<f64>,
}

impl Joint {
    fn margin(&self, index: usize) -> volatility::Problem<'_> {
        volatility::Problem::of(&self.first[index], &self.columns[index], false)
    }

    /// The coordinates of each margin.
    fn of_margins<'a>(&self, x: &'a [f64]) -> impl Iterator<Item = &'a [f64]> + use<'a> {
        x[..self.width * self.columns.len()].chunks(self.width)
    }

    fn of_correlations<'a>(&self, x: &'a [f64]) -> &'a [f64] {
        &x[self.width * self.columns.len()..]
    }

    fn correlations(&self, blocks: Vec<Block>) -> Scalar {
        Scalar::new(self.model.clone(), self.student, blocks)
    }

    fn models(&self, x: &[f64]) -> Vec<volatility::Model> {
        let margins = self.of_margins(x).enumerate();
        margins.map(|(i, x)| self.margin(i).model_at(x)).collect()
    }

    /// The standardised rows. Only the margins that differ from those in `known` are run again.
    fn rows(&self, x: &[f64], known: &mut Vec<Residuals>) -> Vec<f64> {
        for (i, coordinates) in self.of_margins(x).enumerate() {
            if known
                .get(i)
                .is_none_or(|known| known.coordinates != coordinates)
            {
                let path = self.margin(i).model_at(coordinates).path(&self.columns[i]);
                let residuals = Residuals {
                    coordinates: coordinates.to_vec(),
                    standardised: path.standardised(),
                    log_scales: path.variances.iter().map(|h| 0.5 * h.ln()).collect(),
                };
                known.splice(i..known.len().min(i + 1), [residuals]);
            }
        }
        interleave(&Vec::from_iter(
            known.iter().map(|margin| &margin.standardised),
        ))
    }

    fn terms_with(&self, x: &[f64], known: &mut Vec<Residuals>) -> Option<Vec<f64>> {
        let block = self
            .model
            .block((0..self.columns.len()).collect(), self.rows(x, known));
        let mut terms = self
            .correlations(vec![block])
            .terms(self.of_correlations(x))?;
        for margin in known {
            terms
                .iter_mut()
                .zip(&margin.log_scales)
                .for_each(|(term, scale)| *term -= scale);
        }
        Some(terms)
    }
}

impl Objective for Joint {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let mut known = Vec::new();
        let mut terms = |x: &[f64]| self.terms_with(x, &mut known);
        let Some((terms, scores)) =
            terms(x).and_then(|at| Some((at, differences(&self.region, x, terms)?)))
        else {
            return f64::INFINITY;
        };
        for (slope, column) in gradient.iter_mut().zip(scores.column_iter()) {
            *slope = -column.sum();
        }
        self.scores = scores;
        -super::exact_sum(terms.into_iter())
    }

    fn curvature(&mut self, x: &[f64], matrix: &mut [f64]) -> Curvature {
        if self.scores.ncols() != x.len() {
            return Curvature::Unknown;
        }
        matrix.copy_from_slice(self.scores.tr_mul(&self.scores).as_slice());
        Curvature::Information
    }
}

impl Problem for Joint {
    fn region(&self) -> Region {
        self.region.clone()
    }

    fn terms(&mut self, x: &[f64]) -> Option<Vec<f64>> {
        self.terms_with(x, &mut Vec::new())
    }

    fn report(&self, x: &[f64]) -> Named {
        let mut named = self
            .correlations(Vec::new())
            .report(self.of_correlations(x));
        for (i, model) in self.models(x).iter().enumerate() {
            let parameters = model.parameters().into_iter();
            named.extend(parameters.map(|(name, value)| (margin_prefix(i) + &name, value)));
        }
        named
    }

    fn idle(&self, x: &[f64]) -> Option<&'static str> {
        self.correlations(Vec::new()).idle(self.of_correlations(x))
    }

    fn duplicate(&self) -> Box<dyn Problem> {
        Box::new(self.clone())
    }
}

pub struct JointEstimate {
    pub weights: Weights,
    /// The returns, standardised by the new margins.
    pub rows: Vec<f64>,
    pub estimate: Estimate,
}

pub fn estimate(model: Arc<dyn Targeted>, margins: Margins, two_step: &Estimate) -> JointEstimate {
    let Margins {
        models: margins,
        columns,
    } = margins;
    let student = two_step.nu.is_some();
    let (mut region, mut start) = (Region::default(), Vec::new());
    for (model, column) in margins.iter().zip(columns) {
        let margin = volatility::Problem::of(model, column, false);
        region = region.followed_by(margin.region());
        start.extend(margin.locate(model));
    }
    let mut problem = Joint {
        model,
        student,
        first: margins.to_vec(),
        columns: columns.to_vec(),
        region: region.followed_by(two_step.problem.region()),
        width: start.len() / columns.len(),
        scores: DMatrix::zeros(0, 0),
    };
    start.extend(&two_step.coordinates);
    let region = problem.region();
    let minimum = minimise(&mut problem, &region, &start, STOP);
    let rows = problem.rows(&minimum.x, &mut Vec::new());
    let (weights, _) = split_nu(problem.of_correlations(&minimum.x), student);
    let margins = Some(problem.models(&minimum.x));
    JointEstimate {
        weights: Weights::from_values(weights),
        rows,
        estimate: Estimate {
            margins,
            ..Estimate::new(minimum, student, problem)
        },
    }
}
