//! The choices around a covariance model: its means, its margins, its law and its estimator.

use super::autoregression::VarLags;
use crate::model::volatility;
use crate::stats::named::named;

/// The joint law of the standardised shocks.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Errors {
    /// `normal`, which makes the estimates quasi maximum likelihood.
    #[default]
    Normal,
    /// `t`: multivariate Student t, scaled so that `H` is still the covariance.
    T,
}

named!(
    Errors,
    "distribution for several series",
    Normal = "normal" | "norm" | "gaussian" | "mvnorm",
    T = "t" | "std" | "studentst" | "mvt",
);

/// How the parameters are found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Estimator {
    /// `two-step`: each margin or component alone, then the rest. The default where it applies.
    TwoStep,
    /// `joint`: all parameters of the variances and correlations at once.
    Joint,
    /// `variance-targeting`: the intercepts are set to match the sample's moments.
    VarianceTargeting,
}

named!(
    Estimator,
    "estimator for several series",
    TwoStep = "two-step" | "equation-by-equation",
    Joint = "joint",
    VarianceTargeting = "variance-targeting",
);

/// The options of [`fit`](super::fit). The default is GARCH(1,1) margins with constant means,
/// normal errors, and the estimator that is usual for the model.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct FitOptions {
    /// The model of each series, or for `ogarch` of each component. Its mean is that of each series,
    /// whatever the covariance model.
    pub margins: volatility::Spec,
    /// A vector autoregression in place of the margins' means.
    pub var: Option<VarLags>,
    /// The joint law.
    pub errors: Errors,
    /// How the parameters are found.
    pub estimator: Option<Estimator>,
    /// Whether to use a composite likelihood over pairs and a shrunk target. Unless told, the models
    /// that can do so above 50 series.
    pub composite: Option<bool>,
}
