//! What every model shares: the optimiser, exact derivatives, the laws of shocks and tests.

mod diagnostics;
pub(crate) mod error;
pub(crate) mod inference;
pub(crate) mod lanes;
pub(crate) mod law;
pub(crate) mod likelihood;
pub(crate) mod named;
pub(crate) mod optimise;
pub(crate) mod real;
pub(crate) mod regression;
pub(crate) mod sample;
mod solve;
mod tails;
pub(crate) mod vectorised;

pub use diagnostics::{Criteria, Diagnostics, TailCount, Test};
pub use error::{FitError, SpecError};
pub use inference::{ErrorKind, Inference};
pub use law::{Distribution, Law};
pub(crate) use solve::{bisect, integrate, nodes};
pub(crate) use tails::fit_t_dof;

#[cfg(test)]
#[track_caller]
pub(crate) fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance,
        "{found} is not within {tolerance} of {expected}"
    );
}
