//! The duration models: one file each, and the list of them.

mod definition;

use std::ops::RangeInclusive;

use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use crate::model::notation::Call;
use crate::model::registry::registry;
use crate::stats::likelihood::Estimate;
use crate::stats::{FitError, Inference, SpecError};
pub use definition::Estimator;
use definition::Process;
pub(super) use definition::{Lags, Sample};

mod acd;
pub(super) mod d_acd;
mod d_ast;
mod hawkes;
mod laguerre;

registry! {
    what: "duration model";
    /// A [`Process`] with its state. Stored format, as is each model's own type.
    #[derive(Debug, Clone, Serialize, Deserialize)]
    #[serde(rename_all = "kebab-case")]
    enum Running {
        DAst(d_ast::DAst) = "d-ast",
        DAcd(d_acd::DAcd<f64>) = "d-acd",
        Acd(acd::Acd<f64, false>) = "acd",
        AcdWeibull(acd::Acd<f64, true>) = "acd-weibull",
        Hawkes(hawkes::Hawkes<f64>) = "hawkes",
        Laguerre(laguerre::Laguerre<f64>) = "hawkes(n)",
    }
    constants {
        fn estimators() -> &'static [Estimator] = ESTIMATORS;
        fn regular_wait() -> Option<f64> = REGULAR_WAIT;
    }
    functions {
        fn extension(call: &Call) -> Option<Kind>;
        fn parse(call: &Call) -> Result<Lags, SpecError>;
        fn written(lags: Lags) -> Option<String>;
        fn names(lags: Lags) -> Vec<String>;
        fn usual(lags: Lags, mean: f64) -> Vec<f64>;
        fn mean(lags: Lags, values: &[f64]) -> Result<f64, &'static str>;
        fn persistence(lags: Lags, values: &[f64]) -> Option<f64>;
        fn estimate(sample: &Sample, by: Estimator, start: Option<&[f64]>) -> Result<Estimate, FitError>;
        fn inference(sample: &Sample, by: Estimator, values: &[f64]) -> Inference;
        fn log_likelihood(sample: &Sample, values: &[f64]) -> Option<f64>;
        fn simulate(lags: Lags, values: &[f64], count: usize, rng: &mut ChaCha8Rng) -> Vec<f64>;
    }
    constructor {
        fn start(lags: Lags, values: &[f64], mean: f64) -> Self;
    }
    methods {
        fn update(&mut self, wait: f64);
        fn expected(&self) -> f64;
        fn survival(&self, wait: f64) -> f64;
        fn forecast(&self, steps: usize) -> Vec<f64>;
        fn running_values(&self) -> Option<Vec<f64>>;
        fn hold_gain(&mut self, range: RangeInclusive<f64>);
    }
}
