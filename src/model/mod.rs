//! Time-series models, and their estimation.
//!
//! Each family has the same parts: a `Spec` names a model, `fit` estimates it, a `Model` holds its
//! parameters, and a `Filter` follows a series one observation at a time.

pub(crate) mod aliases;
pub(crate) mod cascade;
pub mod covariance;
pub mod duration;
pub mod level;
pub mod volatility;

mod lags;
mod notation;
mod registry;
