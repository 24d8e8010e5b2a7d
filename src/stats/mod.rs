//! What every model shares: the optimiser, exact derivatives, the laws of shocks and tests.

mod error;
pub(crate) mod law;
pub(crate) mod likelihood;
pub(crate) mod optimise;
pub(crate) mod real;
pub(crate) mod sample;
mod solve;

pub use error::{FitError, SpecError};
pub(crate) use law::fit_t_dof;
pub use law::{Distribution, Law};
pub(crate) use solve::bisect;
