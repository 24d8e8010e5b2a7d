//! The recursions. Each is its parameters and its state, and serves fit, filter, forecast,
//! simulation and the live nowcast alike.

mod dcc;
mod eccc;
mod linear;
mod ogarch;
mod tse_tsui;
mod vech;

use serde::{Deserialize, Serialize};

pub(super) use self::dcc::{Dcc, News, Weights};
pub(super) use self::eccc::Eccc;
pub(super) use self::linear::{Linear, Shape};
pub(super) use self::ogarch::{Ogarch, Pass, Rotation};
pub(super) use self::tse_tsui::{RollingCorrelation, TseTsui};
pub(super) use self::vech::VechModel;
use super::shock::Shock;
use super::symmetric::Symmetric;

/// Parameter values with their names.
pub(super) type Named = Vec<(String, f64)>;

/// A model of correlations, which takes standardised returns and gives correlation matrices, or one
/// with variances of its own, which takes returns and gives covariance matrices.
pub(super) trait Recursion {
    /// Goes back to the state before the first observation.
    fn restart(&mut self);

    /// The variances of the next observation, for a model that has its own.
    fn variances(&self) -> Option<&[f64]>;

    /// Commits a bar, without allocating.
    fn update(&mut self, shock: &Shock);

    /// The mean matrix of `members` over the next `steps` bars, given a part of the present one.
    /// It is that of the committed state at both ends of the bar.
    fn nowcast(&self, shock: &Shock, members: &[usize], steps: usize) -> Symmetric;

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
}

macro_rules! dynamics {
    ($($variant:ident($model:ty),)*) => {
        #[derive(Debug, Clone, Serialize, Deserialize)]
        pub(super) enum Dynamics {
            $($variant($model),)*
        }

        impl std::ops::Deref for Dynamics {
            type Target = dyn Recursion;

            fn deref(&self) -> &Self::Target {
                match self {
                    $(Self::$variant(model) => model,)*
                }
            }
        }

        impl std::ops::DerefMut for Dynamics {
            fn deref_mut(&mut self) -> &mut Self::Target {
                match self {
                    $(Self::$variant(model) => model,)*
                }
            }
        }
    };
}

dynamics! {
    Dcc(Dcc),
    TseTsui(TseTsui),
    Eccc(Eccc),
    Ogarch(Ogarch),
    Vech(VechModel),
}

pub(super) fn named<const N: usize>(values: [(&str, f64); N]) -> Named {
    values.map(|(name, value)| (name.to_owned(), value)).into()
}

/// `rho_1_2` and so on.
pub(super) fn correlations_by_name(correlation: &Symmetric) -> Named {
    super::symmetric::elements(correlation.size())
        .filter(|(i, j)| i < j)
        .map(|(i, j)| (format!("rho_{}_{}", i + 1, j + 1), correlation[(i, j)]))
        .collect()
}

/// `1 + p + … + p^(steps−1)`.
fn geometric_sum(p: f64, steps: usize) -> f64 {
    if steps == 1 || (1.0 - p).abs() < 1e-9 {
        steps as f64
    } else {
        (1.0 - p.powf(steps as f64)) / (1.0 - p)
    }
}

/// Correlation forecasts `R̄ + p^k (R − R̄)`, after Engle and Sheppard.
fn revert(next: Symmetric, target: &Symmetric, persistence: f64, steps: usize) -> Vec<Symmetric> {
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
fn revert_on_average(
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
