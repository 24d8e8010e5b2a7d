//! Scalar BEKK.
//!
//! ```text
//! H = CC′ + a εε′ + b H,        a, b ≥ 0,   a + b < 1
//! ```
//!
//! With the intercept set to match the sample's covariance, only `a` and `b` are searched for. That
//! is how a live fit and a large book are estimated.

use super::definition::{Definition, Estimated, Profile, estimate_form, estimate_targeted};
use super::{Given, Running};
use crate::model::covariance::convert::Bekk;
use crate::model::covariance::density::Scale;
use crate::model::covariance::estimate::form::Form;
use crate::model::covariance::estimate::stretches;
use crate::model::covariance::estimate::targeted::{Block, Point, Score, Targeted, Weights};
use crate::model::covariance::estimate::{Floors, Request};
use crate::model::covariance::recursion::linear::diagonal_matrix;
use crate::model::covariance::symmetric::triangle;
use crate::stats::SpecError;
use crate::stats::optimise::{MARGIN, Region};

/// Above this many series the intercept is always targeted.
const LARGEST_FREE_INTERCEPT: usize = 10;

const NAMES: &[&str] = &["a", "b"];

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct ScalarBekk;

impl Definition for ScalarBekk {
    const PROFILE: Profile = Profile {
        largest_joint: LARGEST_FREE_INTERCEPT,
        has_composite: true,
        searches_every_parameter: false,
        takes_holes: true,
        ..Profile::COVARIANCE
    };

    fn parameter_count(&self, series: usize) -> usize {
        triangle(series) + 2
    }

    fn estimate(&self, request: &Request) -> Estimated {
        if !request.targeting && !request.is_live() {
            return estimate_form(Self, request);
        }
        estimate_targeted(Self, request, |Weights { a, b, .. }, request| {
            let (form, mut intercept): (&dyn Form, _) = (self, request.moments.matrix());
            intercept.scale(1.0 - a - b);
            let values = form.values(intercept, &[a, b], request.scales);
            Running::Vech(form.recursion(&values, request.covariance()))
        })
    }

    fn with_values(&self, given: &mut Given) -> Result<Running, SpecError> {
        given.form(self)
    }

    fn bekk(&self, size: usize, values: &[f64]) -> Option<Bekk> {
        let (factor, weights) = values.split_at(triangle(size));
        let root = |weight: &f64| diagonal_matrix(&vec![weight.sqrt(); size]);
        let matrices: Vec<f64> = weights.iter().flat_map(root).collect();
        Some(Bekk::from_values(size, factor, &matrices, 1, 1))
    }
}

impl Targeted for ScalarBekk {
    fn names(&self) -> &'static [&'static str] {
        NAMES
    }

    fn add_scores(&self, block: &Block, at: Point, totals: &mut [Score]) -> Option<()> {
        stretches::add_scores(block, Scale::Covariance, at, totals)
    }

    fn least_news(&self, floors: Floors) -> f64 {
        floors.variance_news
    }
}

impl Form for ScalarBekk {
    fn names(&self, _size: usize) -> Vec<String> {
        NAMES.iter().map(|&name| name.to_owned()).collect()
    }

    fn matrices(&self, size: usize, weights: &[f64]) -> Vec<f64> {
        let everywhere = |&weight| std::iter::repeat_n(weight, triangle(size));
        weights.iter().flat_map(everywhere).collect()
    }

    fn scalar(&self, _size: usize, news: f64, memory: f64) -> Vec<f64> {
        vec![news, memory]
    }

    fn degree(&self) -> f64 {
        1.0
    }

    /// Without news the memory has no effect.
    fn idle(&self, coordinates: &[f64]) -> Option<&'static str> {
        (coordinates[0] <= 0.0).then_some(NAMES[1])
    }

    fn constrain(&self, region: Region) -> Region {
        region
            .at_least([(0, 1.0)], 0.0)
            .at_least([(1, 1.0)], 0.0)
            .at_most([(0, 1.0), (1, 1.0)], 1.0 - MARGIN)
    }
}
