//! What every model's recursion offers, and the pieces that several of them share.
//!
//! A recursion is a model's parameters and its state. It serves the fit, the filter, forecasts,
//! simulation and the live nowcast alike.

pub(super) mod linear;
pub(super) mod vech;

use self::linear::{Linear, geometric_sum};
use super::shock::Shock;
use super::symmetric::{Symmetric, elements};
use crate::model::volatility;

/// Parameter values with their names.
pub(super) type Named = Vec<(String, f64)>;

/// A model of correlations, which takes standardised returns and gives correlation matrices, or one
/// with variances of its own, which takes returns and gives covariance matrices.
pub(super) trait Recursion: Send + Sync {
    /// Goes back to the state before the first observation.
    fn restart(&mut self);

    /// The variances of the next observation, for a model that has its own.
    fn variances(&self) -> Option<&[f64]> {
        None
    }

    /// Commits a bar, without allocating.
    fn update(&mut self, shock: &Shock);

    /// The mean matrix of `members` over the next `steps` bars, given a part of the present one.
    /// It is that of the committed state at both ends of the bar.
    fn nowcast(&self, shock: &Shock, members: &[usize], steps: usize) -> Symmetric;

    /// A matrix whose correlations are those of the next bar, for a model that keeps one and has no
    /// variances of its own.
    fn committed(&self) -> Option<&Symmetric> {
        None
    }

    /// The matrix of each of the next `steps` bars.
    fn forecast(&self, steps: usize) -> Vec<Symmetric>;

    /// The rate at which forecasts approach the long run: a spectral radius.
    fn persistence(&self) -> f64;

    /// The matrix that the forecasts approach, if there is one.
    fn long_run(&self) -> Option<Symmetric>;

    fn parameters(&self) -> Named;

    /// The parameters, less those that grow with the square of a large book.
    fn weights(&self) -> Named {
        self.parameters()
    }

    /// The matrix of the next bar.
    fn next(&self) -> Symmetric {
        self.forecast(1).swap_remove(0)
    }

    /// The top Lyapunov exponent under the normal law or a t law, where the model can find it.
    fn lyapunov_exponent(&self, _nu: Option<f64>) -> Option<f64> {
        None
    }

    /// The coefficients of a model that is linear in `vech H`.
    fn vech_coefficients(&self) -> Option<&Linear> {
        None
    }

    /// The volatility model of a principal component, from which its next fit starts.
    fn component_model(&self, _pass: usize, _component: usize) -> Option<&volatility::Model> {
        None
    }
}

pub(super) fn named<const N: usize>(values: [(&str, f64); N]) -> Named {
    values.map(|(name, value)| (name.to_owned(), value)).into()
}

/// `rho_1_2` and so on.
pub(super) fn correlations_by_name(correlation: &Symmetric) -> Named {
    elements(correlation.size())
        .filter(|(i, j)| i < j)
        .map(|(i, j)| (format!("rho_{}_{}", i + 1, j + 1), correlation[(i, j)]))
        .collect()
}

/// `x_1_1`, `x_1_2` and so on along the rows of a square.
pub(super) fn square_names(letter: &str, size: usize) -> impl Iterator<Item = String> {
    (0..size * size).map(move |e| format!("{letter}_{}_{}", e / size + 1, e % size + 1))
}

/// Correlation forecasts `R̄ + p^k (R − R̄)`, after Engle and Sheppard.
pub(super) fn revert(
    next: Symmetric,
    target: &Symmetric,
    persistence: f64,
    steps: usize,
) -> Vec<Symmetric> {
    let mut path = vec![next];
    while path.len() < steps {
        let mut later = path[path.len() - 1].clone();
        later.blend(persistence, 1.0 - persistence, target);
        path.push(later);
    }
    path.truncate(steps);
    path
}

/// The mean of [`revert`], in closed form.
pub(super) fn revert_on_average(
    mut next: Symmetric,
    target: impl FnOnce() -> Symmetric,
    persistence: f64,
    steps: usize,
) -> Symmetric {
    if steps > 1 {
        let share = geometric_sum(persistence, steps) / steps as f64;
        next.blend(share, 1.0 - share, &target());
    }
    next
}
