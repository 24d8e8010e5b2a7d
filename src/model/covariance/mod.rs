//! The covariance of several series: DCC and its family, orthogonal GARCH, BEKK and VECH.
//!
//! ```
//! use volmon::model::covariance::{FitOptions, Model, Spec, fit};
//! use volmon::model::volatility;
//! use volmon::stats::ErrorKind;
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let garch = [("mu", 0.0), ("omega", 0.05), ("alpha1", 0.1), ("beta1", 0.85)];
//! let margins = vec![volatility::Model::new(&Default::default(), &garch)?; 3];
//! let spec: Spec = "dcc".parse()?;
//! let truth = Model::with_values(&spec, &margins, &[("a", 0.04), ("b", 0.93), ("rho", 0.6)])?;
//! let returns = truth.simulate(3000, 7);
//!
//! let fitted = fit(&spec, &returns, &FitOptions::default())?;
//! assert!(fitted.converged);
//! let error = fitted.inference().model.standard_error("a", ErrorKind::Robust).unwrap();
//! assert!((fitted.model.parameter("a").unwrap() - 0.04).abs() < 3.0 * error);
//!
//! // A joint fall raises the correlations, and the risk of a portfolio.
//! let mut filter = fitted.model.filter(&returns);
//! let before = filter.covariance();
//! filter.update(&[-4.0, -4.0, -4.0]);
//! let after = filter.covariance();
//! assert!(after.correlation()[(0, 1)] > before.correlation()[(0, 1)]);
//! assert!(after.quadratic_form(&[0.5, 0.3, 0.2]) > before.quadratic_form(&[0.5, 0.3, 0.2]));
//! # Ok(())
//! # }
//! ```

mod autoregression;
mod convert;
mod density;
mod estimate;
mod fit;
mod hypotheses;
mod inference;
pub(crate) mod live;
mod matrix;
mod model;
mod models;
mod options;
mod recursion;
mod rotation;
mod shock;
mod simulate;
mod spec;
mod symmetric;
#[cfg(test)]
mod tests;

pub use autoregression::{Var, VarLags};
pub use convert::{Bekk, LinearForm};
pub use fit::{Error, Fit, fit};
pub use hypotheses::Granger;
pub use inference::Inferences;
pub use matrix::Matrix;
pub use model::{Filter, Model};
pub use options::{Errors, Estimator, FitOptions};
pub use spec::Spec;
pub(crate) use symmetric::Symmetric;
