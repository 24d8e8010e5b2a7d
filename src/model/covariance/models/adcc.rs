//! Asymmetric DCC (Cappiello, Engle and Sheppard 2006): joint falls raise a correlation more.
//!
//! ```text
//! Q = (1−a−b) S + a uu′ + g (νν′ − N̄) + b Q,        ν = min(u, 0),   N̄ the mean of νν′
//! ```

use std::sync::Arc;

use super::dcc::{Dcc, DccRecursion, Variant};
use super::definition::{Definition, Estimated, Profile, estimate_targeted};
use super::{Given, Running};
use crate::model::covariance::estimate::Request;
use crate::model::covariance::estimate::moments::Moments;
use crate::model::covariance::estimate::scalar::{self, asymmetry};
use crate::model::covariance::estimate::targeted::{Block, Targeted, Weights};
use crate::model::covariance::symmetric::{Symmetric, triangle};
use crate::stats::SpecError;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Adcc;

impl Definition for Adcc {
    const PROFILE: Profile = Profile::CORRELATION;

    fn parameter_count(&self, series: usize) -> usize {
        triangle(series) - series + 3
    }

    fn estimate(&self, request: &Request) -> Estimated {
        estimate_targeted(Self, request, |weights, request| {
            running(weights, request.moments.matrix(), &mean_falls(request))
        })
    }

    fn with_values(&self, given: &mut Given) -> Result<Running, SpecError> {
        let target = given.correlation.clone();
        // E[min(x,0)·min(y,0)] for standard normals of correlation ρ.
        let falls = Symmetric::from_fn(target.size(), |i, j| {
            let rho = target[(i, j)];
            (rho * (-rho).acos() + (1.0 - rho * rho).sqrt()) / std::f64::consts::TAU
        });
        let weights = given.weights(self.names(), asymmetry(&target, &falls))?;
        Ok(running(weights, target, &falls))
    }
}

impl Targeted for Adcc {
    fn names(&self) -> &'static [&'static str] {
        &["a", "b", "g"]
    }

    fn block(&self, members: Vec<usize>, rows: Vec<f64>) -> Block {
        let mut block = Block::new(members, rows);
        block.falls = Some(Symmetric::second_moment(
            block.members.len(),
            &falls(&block.rows),
        ));
        block
    }

    fn asymmetry(&self, request: &Request) -> f64 {
        asymmetry(&request.moments.matrix(), &mean_falls(request))
    }

    /// That of DCC, with `g` = 0.
    fn nested_optimum(&self, request: &Request) -> Option<Vec<f64>> {
        let (_, mut symmetric) = scalar::estimate(Arc::new(Dcc), request);
        symmetric.coordinates.insert(Dcc.names().len(), 0.0);
        Some(symmetric.coordinates)
    }
}

fn running(weights: Weights, target: Symmetric, falls: &Symmetric) -> Running {
    Running::Dcc(DccRecursion::new(
        Variant::Asymmetric,
        weights,
        target,
        Some(falls),
    ))
}

/// `N̄`.
fn mean_falls(request: &Request) -> Symmetric {
    Moments::of(request.size, &falls(request.rows)).matrix()
}

/// `min(u, 0)`, with holes left as holes.
pub fn falls(rows: &[f64]) -> Vec<f64> {
    rows.iter()
        .map(|&u| if u > 0.0 { 0.0 } else { u })
        .collect()
}
