//! Dynamic conditional correlation and its family.
//!
//! ```text
//! dcc   Q = (1−a−b) S + a uu′ + b Q                 Engle (2002)
//! cdcc  the same, with √qᵢᵢ uᵢ for uᵢ               Aielli (2013)
//! adcc  dcc + g (νν′ − N̄),  ν = min(u, 0)           Cappiello, Engle and Sheppard (2006)
//! ccc   a = b = 0                                   Bollerslev (1990)
//! ```
//!
//! The correlation is `Q` scaled to a unit diagonal. `Q` is fed back, not the correlation.

use serde::{Deserialize, Serialize};

use super::{Named, Recursion, correlations_by_name, named, revert, revert_on_average};
use crate::model::covariance::shock::Shock;
use crate::model::covariance::symmetric::Symmetric;

/// What moves `Q`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum News {
    None,
    Plain,
    Corrected,
    Asymmetric,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Weights {
    pub a: f64,
    pub b: f64,
    pub g: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Dcc {
    news: News,
    weights: Weights,
    target: Symmetric,
    intercept: Symmetric,
    q: Symmetric,
    #[serde(skip)]
    scales: Vec<f64>,
    #[serde(skip)]
    scaled: Vec<f64>,
}

impl Dcc {
    /// `falls` is N̄, which only the asymmetric model has.
    pub fn new(news: News, weights: Weights, target: Symmetric, falls: Option<&Symmetric>) -> Self {
        let mut intercept = target.clone();
        intercept.scale(1.0 - weights.a - weights.b);
        if let Some(falls) = falls {
            intercept.blend(1.0, -weights.g, falls);
        }
        Self {
            news,
            weights,
            intercept,
            q: target.clone(),
            scales: Vec::with_capacity(target.size()),
            scaled: Vec::with_capacity(target.size()),
            target,
        }
    }

    fn news_scale(news: News, q: &Symmetric, i: usize) -> f64 {
        match news {
            News::Corrected => q[(i, i)].sqrt(),
            _ => 1.0,
        }
    }

    /// The weight of a missing return's unexplained part, half of which is a fall.
    fn unseen_weight(&self) -> f64 {
        self.weights.a + 0.5 * self.weights.g
    }
}

impl Recursion for Dcc {
    fn restart(&mut self) {
        self.q = self.target.clone();
    }

    fn variances(&self) -> Option<&[f64]> {
        None
    }

    fn update(&mut self, shock: &Shock) {
        if self.news == News::None {
            return;
        }
        let (Weights { a, b, g }, u) = (self.weights, shock.values());
        self.scales.clear();
        self.scales
            .extend((0..u.len()).map(|i| Self::news_scale(self.news, &self.q, i)));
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
        let scale = |i| Self::news_scale(self.news, &self.q, i);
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
        match self.news {
            News::None => correlations_by_name(&self.target.clone().correlation()),
            _ => self.weights(),
        }
    }

    fn weights(&self) -> Named {
        let Weights { a, b, g } = self.weights;
        match self.news {
            News::None => Vec::new(),
            News::Plain | News::Corrected => named([("a", a), ("b", b)]),
            News::Asymmetric => named([("a", a), ("b", b), ("g", g)]),
        }
    }
}
