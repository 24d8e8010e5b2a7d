//! The volatility of one series: a mean, a variance equation and a law, chosen independently.
//!
//! ```
//! use volmon::model::volatility::{FitOptions, Model, Spec, fit};
//! use volmon::stats::{Distribution, ErrorKind};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let truth = [("mu", 0.0), ("omega", 0.05), ("alpha1", 0.1), ("beta1", 0.85)];
//! let returns = Model::new(&Spec::default(), &truth)?.simulate(2000, 7).returns;
//!
//! let spec = "gjr".parse::<Spec>()?.with_distribution(Distribution::T);
//! let fitted = fit(&spec, &returns, &FitOptions::default())?;
//! assert!(fitted.converged);
//! let error = fitted.inference(&returns).standard_error("beta1", ErrorKind::Robust);
//! assert!((fitted.model.parameter("beta1").unwrap() - 0.85).abs() < 3.0 * error.unwrap());
//!
//! // From here on, each new return costs a few nanoseconds.
//! let mut filter = fitted.model.filter(&returns);
//! let before = filter.variance();
//! filter.update(-5.0);
//! assert!(filter.variance() > before);
//! # Ok(())
//! # }
//! ```

mod damped_ar;
mod fast;
mod filter;
mod fit;
mod forecast;
mod gmm;
mod least_squares;
mod mean;
mod model;
mod problem;
mod projection;
mod regressors;
mod search;
mod spec;
#[cfg(test)]
mod tests;
mod variance;

pub use filter::Filter;
pub use fit::{Estimator, Fit, FitOptions, fit};
pub use mean::{InMean, Mean};
pub use model::{Model, Path};
pub(crate) use problem::Problem;
pub(crate) use regressors::{RegressorFit, fit_with_regressors};
pub use spec::Spec;
pub(crate) use variance::Floors;
