//! Dynamic conditional correlation (Engle 2002).
//!
//! ```text
//! Q = (1−a−b) S + a uu′ + b Q
//! ```
//!
//! The correlation is `Q` scaled to a unit diagonal. `Q` is fed back, not the correlation.
//! `ccc`, `cdcc` and `adcc` run on variants of the same recursion.

use serde::{Deserialize, Serialize};

use super::definition::{Definition, Estimated, Profile, estimate_targeted};
use super::{Given, Running};
use crate::model::covariance::estimate::Request;
use crate::model::covariance::estimate::targeted::{Targeted, Weights};
use crate::model::covariance::recursion::{
    Named, Recursion, correlations_by_name, named, revert, revert_on_average,
};
use crate::model::covariance::shock::Shock;
use crate::model::covariance::symmetric::{Symmetric, triangle};
use crate::stats::SpecError;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Dcc;

impl Definition for Dcc {
    const PROFILE: Profile = Profile::CORRELATION;

    fn parameter_count(&self, series: usize) -> usize {
        triangle(series) - series + 2
    }

    fn estimate(&self, request: &Request) -> Estimated {
        estimate_targeted(Self, request, |weights, request| {
            running(Variant::Plain, weights, request.moments.matrix())
        })
    }

    fn with_values(&self, given: &mut Given) -> Result<Running, SpecError> {
        let weights = given.weights(self.names(), 0.0)?;
        Ok(running(Variant::Plain, weights, given.correlation.clone()))
    }
}

impl Targeted for Dcc {
    fn names(&self) -> &'static [&'static str] {
        &["a", "b"]
    }
}

/// The recursion of a variant that has no `g`.
pub fn running(variant: Variant, weights: Weights, target: Symmetric) -> Running {
    Running::Dcc(DccRecursion::new(variant, weights, target, None))
}

/// What moves `Q`. Stored format.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Variant {
    /// Nothing.
    #[serde(rename = "None")] // The name in version 1 of the checkpoint.
    Constant,
    /// `uu′`.
    Plain,
    /// The same with `√qᵢᵢ uᵢ` for `uᵢ`.
    Corrected,
    /// `uu′`, and the falls once more with the weight `g`.
    Asymmetric,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DccRecursion {
    #[serde(rename = "news")] // The name in version 1 of the checkpoint.
    variant: Variant,
    weights: Weights,
    target: Symmetric,
    intercept: Symmetric,
    q: Symmetric,
    #[serde(skip)]
    scales: Vec<f64>,
    #[serde(skip)]
    scaled: Vec<f64>,
}

impl DccRecursion {
    /// `falls` is N̄, which only the asymmetric model has.
    pub fn new(
        variant: Variant,
        weights: Weights,
        target: Symmetric,
        falls: Option<&Symmetric>,
    ) -> Self {
        let mut intercept = target.clone();
        intercept.scale(1.0 - weights.a - weights.b);
        if let Some(falls) = falls {
            intercept.blend(1.0, -weights.g, falls);
        }
        Self {
            variant,
            weights,
            intercept,
            q: target.clone(),
            scales: Vec::with_capacity(target.size()),
            scaled: Vec::with_capacity(target.size()),
            target,
        }
    }

    /// What the standardised return of series `i` is multiplied by before it enters `Q`.
    fn news_scale(variant: Variant, q: &Symmetric, i: usize) -> f64 {
        match variant {
            Variant::Corrected => q[(i, i)].sqrt(),
            _ => 1.0,
        }
    }

    /// The weight of a missing return's unexplained part, half of which is a fall.
    fn unseen_weight(&self) -> f64 {
        self.weights.a + 0.5 * self.weights.g
    }
}

impl Recursion for DccRecursion {
    fn restart(&mut self) {
        self.q = self.target.clone();
    }

    fn update(&mut self, shock: &Shock) {
        if self.variant == Variant::Constant {
            return;
        }
        let (Weights { a, b, g }, u) = (self.weights, shock.values());
        self.scales.clear();
        self.scales
            .extend((0..u.len()).map(|i| Self::news_scale(self.variant, &self.q, i)));
        self.scaled.clear();
        self.scaled
            .extend(u.iter().zip(&self.scales).map(|(u, scale)| u * scale));
        self.q.blend(b, 1.0, &self.intercept);
        self.q.add_outer(a, &self.scaled);
        if g > 0.0 {
            self.scaled.iter_mut().for_each(|u| *u = u.min(0.0));
            self.q.add_outer(g, &self.scaled);
        }
        let (weight, scales) = (self.unseen_weight(), &self.scales);
        shock.add_unseen(self.q.vech_mut(), |i, j| weight * scales[i] * scales[j]);
    }

    fn nowcast(&self, shock: &Shock, members: &[usize], steps: usize) -> Symmetric {
        let (Weights { a, b, g }, fraction) = (self.weights, shock.fraction());
        let mut q = self.q.select(members);
        if fraction > 0.0 {
            let intercept = self.intercept.select(members);
            q.blend(1.0 - fraction * (1.0 - b), fraction, &intercept);
        }
        let scale = |i| Self::news_scale(self.variant, &self.q, i);
        let mut u: Vec<f64> = members
            .iter()
            .map(|&i| shock.values()[i] * scale(i))
            .collect();
        q.add_outer(a, &u);
        if g > 0.0 {
            u.iter_mut().for_each(|u| *u = u.min(0.0));
            q.add_outer(g, &u);
        }
        if fraction > 0.0 && !shock.missing().is_empty() {
            let unseen = Symmetric::from_fn(members.len(), |p, r| {
                let (i, j) = (members[p], members[r]);
                shock.unseen(i, j) * scale(i) * scale(j)
            });
            q.blend(1.0, self.unseen_weight(), &unseen);
        }
        let target = || self.target.select(members).correlation();
        revert_on_average(q.correlation(), target, self.persistence(), steps)
    }

    fn committed(&self) -> Option<&Symmetric> {
        Some(&self.q)
    }

    fn forecast(&self, steps: usize) -> Vec<Symmetric> {
        let (next, target) = (self.q.clone(), self.target.clone());
        revert(
            next.correlation(),
            &target.correlation(),
            self.persistence(),
            steps,
        )
    }

    fn persistence(&self) -> f64 {
        self.weights.a + self.weights.b
    }

    fn long_run(&self) -> Option<Symmetric> {
        Some(self.target.clone().correlation())
    }

    fn parameters(&self) -> Named {
        match self.variant {
            Variant::Constant => correlations_by_name(&self.target.clone().correlation()),
            _ => self.weights(),
        }
    }

    fn weights(&self) -> Named {
        let Weights { a, b, g } = self.weights;
        match self.variant {
            Variant::Constant => Vec::new(),
            Variant::Plain | Variant::Corrected => named([("a", a), ("b", b)]),
            Variant::Asymmetric => named([("a", a), ("b", b), ("g", g)]),
        }
    }
}
