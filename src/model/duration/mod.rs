//! The waits between events, such as the moments at which a price moves.
//!
//! ```
//! use volmon::model::duration::{FitOptions, Model, Spec, fit};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let spec: Spec = "acd".parse()?;
//! let truth = [("omega", 0.1), ("alpha1", 0.1), ("beta1", 0.8)];
//! let waits = Model::new(&spec, &truth)?.simulate(3000, 1);
//!
//! let filter = fit(&spec, &waits, &FitOptions::default())?.model.filter(&waits);
//! assert!(filter.survival(10.0 * filter.expected()) < 1e-4);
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
