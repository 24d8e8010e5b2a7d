//! The level models: one file each, and the list of them.

mod definition;

use serde::{Deserialize, Serialize};

use crate::model::notation::Call;
use crate::model::registry::registry;
use crate::stats::likelihood::Estimate;
use crate::stats::{FitError, Inference, SpecError};
pub use definition::Estimator;
use definition::Process;
pub(super) use definition::{Sample, VARIANCE};

pub(super) mod smooth_stopbreak;
mod split_break;
pub(super) mod stopbreak;

registry! {
    what: "level model";
    /// A [`Process`] with its state. Stored format, as is each model's own type.
    #[derive(Debug, Clone, Serialize, Deserialize)]
    #[serde(rename_all = "kebab-case")]
    #[expect(clippy::large_enum_variant, reason = "a filter is made once, and updated in place")]
    enum Running {
        Stopbreak(stopbreak::StopBreak<f64>) = "stopbreak",
        SplitBreak(split_break::SplitBreak) = "split-break",
        SmoothStopbreak(smooth_stopbreak::SmoothStopBreak<f64>) = "smooth-stopbreak",
    }
    constants {}
    functions {
        fn parse_order(call: &Call) -> Result<usize, SpecError>;
        fn names(order: usize) -> Vec<String>;
        fn free_parameters(order: usize) -> usize;
        fn typical(order: usize) -> Vec<f64>;
        fn broken_rule(values: &[f64]) -> Option<&'static str>;
        fn estimate(sample: &Sample, by: Estimator, start: Option<&[f64]>) -> Option<Result<Estimate, FitError>>;
        fn inference(sample: &Sample, names: Vec<String>, values: &[f64]) -> Inference;
    }
    constructor {
        fn start(values: &[f64], level: f64) -> Self;
    }
    methods {
        fn update(&mut self, y: f64) -> bool;
        fn level(&self) -> f64;
        fn drift(&self, deviation: f64) -> f64;
    }
}
