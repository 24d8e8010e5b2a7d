//! Shifts in the level of a series, such as the logarithm of traded value.
//!
//! yₜ = mₜ + εₜ, and only some shocks ε move the level m for good.
//!
//! ```
//! use volmon::model::level::{FitOptions, Model, Spec, fit};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let spec: Spec = "split-break".parse()?;
//! let series = Model::new(&spec, &[("c", 1.0), ("sigma2", 1.0)])?.simulate(1000, 1);
//!
//! let model = fit(&spec, &series, &FitOptions::default())?.model;
//! assert!((model.parameter("c").unwrap() - 1.0).abs() < 0.1);
//! let mut filter = model.filter(&series);
//! let raised = filter.level() + 10.0;
//! filter.update(raised);
//! assert!(filter.update(raised), "the second high value is a permanent shift");
//! # Ok(())
//! # }
//! ```

mod fit;
mod model;
mod process;
#[cfg(test)]
mod tests;

pub use fit::{Fit, FitOptions, fit};
pub use model::{Filter, Model, Spec};
pub use process::Estimator;
