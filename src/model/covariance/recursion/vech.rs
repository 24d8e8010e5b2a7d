//! Every model that is linear in the covariance matrix.
//!
//! ```text
//! vech H = w + Σ A*ₖ vech(εε′)ₜ₋ₖ + Σ B*ₖ vech Hₜ₋ₖ
//! ```
//!
//! EWMA and the BEKK and VECH families differ only in how they fill `w`, `A*` and `B*`.

use serde::{Deserialize, Serialize};

use super::linear::{Linear, State};
use super::{Named, Recursion};
use crate::model::covariance::shock::Shock;
use crate::model::covariance::symmetric::{Symmetric, add_product, elements, place};

/// No variance falls below this share of its first value, however long a price stands still.
const LEAST_VARIANCE: f64 = 1e-10;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct VechRecursion {
    linear: Linear,
    /// Those of the intercept first, if the model has one.
    parameters: Named,
    /// Whether the form leaves it open that `H` stops being positive definite.
    needs_repair: bool,
    first: Symmetric,
    state: State,
    variances: Vec<f64>,
}

impl VechRecursion {
    /// `first` is the covariance of the first observation, and of all that went before.
    pub fn new(linear: Linear, parameters: Named, needs_repair: bool, first: Symmetric) -> Self {
        Self {
            state: linear.at_rest(first.vech()),
            variances: first.diagonal(),
            linear,
            parameters,
            needs_repair,
            first,
        }
    }

    pub fn linear(&self) -> &Linear {
        &self.linear
    }

    /// The matrix of `members`, with its variances floored, and repaired unless it is positive definite.
    fn repaired(&self, mut matrix: Symmetric, members: &[usize]) -> Symmetric {
        for (p, &i) in members.iter().enumerate() {
            matrix[(p, p)] = matrix[(p, p)].max(LEAST_VARIANCE * self.first[(i, i)]);
        }
        if !self.needs_repair || matrix.is_definite() {
            return matrix;
        }
        // A variance that has fallen to its floor holds no information, so it starts again from
        // that of the first observation.
        for (p, &i) in members.iter().enumerate() {
            if matrix[(p, p)] <= LEAST_VARIANCE * self.first[(i, i)] {
                matrix[(p, p)] = self.first[(i, i)];
            }
        }
        let deviations = matrix.deviations();
        let mut repaired = matrix.correlation();
        repaired.make_definite();
        repaired.rescale(&deviations);
        repaired
    }

    /// [`Self::repaired`] for a whole `vech`.
    fn whole(&self, vech: Vec<f64>) -> Symmetric {
        let size = self.first.size();
        self.repaired(Symmetric::from_vech(size, vech), &Vec::from_iter(0..size))
    }
}

impl Recursion for VechRecursion {
    fn restart(&mut self) {
        self.state = self.linear.at_rest(self.first.vech());
        self.variances = self.first.diagonal();
    }

    fn variances(&self) -> Option<&[f64]> {
        Some(&self.variances)
    }

    fn update(&mut self, shock: &Shock) {
        self.linear.step(&mut self.state, |news, _| {
            news.fill(0.0);
            add_product(news, 1.0, shock.values(), shock.values());
            shock.add_unseen(news, |_, _| 1.0);
        });
        if self.needs_repair {
            let repaired = self.whole(self.state.level().to_vec());
            self.state.level_mut().copy_from_slice(repaired.vech());
        }
        let (size, level) = (self.variances.len(), self.state.level_mut());
        for (i, variance) in self.variances.iter_mut().enumerate() {
            let diagonal = &mut level[place(size, i, i)];
            *diagonal = diagonal.max(LEAST_VARIANCE * self.first[(i, i)]);
            *variance = *diagonal;
        }
    }

    fn nowcast(&self, shock: &Shock, members: &[usize], steps: usize) -> Symmetric {
        let size = self.first.size();
        let mean = |linear: &Linear, state: &State, news: Symmetric| {
            linear.mean_forecast(linear.nowcast(state, news.vech(), shock.fraction()), steps)
        };
        if self.linear.shape.dense {
            let news = Symmetric::from_fn(size, |i, j| shock.news(i, j));
            return self
                .whole(mean(&self.linear, &self.state, news))
                .select(members);
        }
        let chosen: Vec<usize> = elements(members.len())
            .map(|(p, q)| (members[p], members[q]))
            .map(|(i, j)| place(size, i.min(j), i.max(j)))
            .collect();
        let (linear, state) = self.linear.restrict(&self.state, &chosen);
        let news = Symmetric::from_fn(members.len(), |p, q| shock.news(members[p], members[q]));
        self.repaired(
            Symmetric::from_vech(members.len(), mean(&linear, &state, news)),
            members,
        )
    }

    fn forecast(&self, steps: usize) -> Vec<Symmetric> {
        let mut path = Vec::with_capacity(steps);
        self.linear.forecast(self.state.clone(), steps, |level| {
            path.push(self.whole(level.to_vec()))
        });
        path
    }

    fn persistence(&self) -> f64 {
        self.linear.spectral_radius()
    }

    fn long_run(&self) -> Option<Symmetric> {
        Some(Symmetric::from_vech(
            self.first.size(),
            self.linear.long_run()?,
        ))
    }

    fn parameters(&self) -> Named {
        self.parameters.clone()
    }

    fn weights(&self) -> Named {
        // A model without an intercept has fewer parameters than an intercept would have elements.
        let after_intercept = self.parameters.get(self.first.vech().len()..);
        after_intercept.unwrap_or(&self.parameters).to_vec()
    }

    fn vech_coefficients(&self) -> Option<&Linear> {
        Some(&self.linear)
    }
}
