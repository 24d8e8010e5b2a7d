//! The choice of a model, by the name that users type.

use std::fmt;
use std::str::FromStr;

use super::models::{Choice, Kind, Profile};
use crate::model::notation::Call;
use crate::stats::SpecError;

/// Above this many series the likelihood is a composite one over pairs, and the target is shrunk.
pub(super) const LARGE_BOOK: usize = 50;

/// A covariance model, by the name that users type.
///
/// | Name | Arguments |
/// |---|---|
/// | `ccc`, `eccc`, `dcc`, `cdcc`, `adcc` | |
/// | `tse-tsui` | `(window)`; by default the number of series, and at least 10 |
/// | `ogarch` | `(components)`, `(second-pass)` or `(components,second-pass)` |
/// | `ewma` | `(decay)`; by default 0.94 |
/// | `scalar-bekk`, `diagonal-bekk`, `diagonal-vech`, `vech` | |
/// | `bekk` | `(lags of εε′,lags of H)` or `(lags of εε′,lags of H,terms)` |
#[derive(Debug, Clone, PartialEq)]
pub struct Spec {
    kind: Kind,
    pub(super) choice: Choice,
}

impl Spec {
    /// The name of every model.
    pub fn names() -> impl Iterator<Item = &'static str> {
        Kind::ALL.iter().map(|kind| kind.name())
    }

    fn without_arguments(kind: Kind) -> Self {
        Self {
            kind,
            choice: Choice::without_arguments(kind),
        }
    }

    pub(super) fn profile(&self) -> Profile {
        self.kind.profile()
    }

    /// Whether the model sets the variances itself. The others take them from a volatility model of
    /// each series, its margin, and give only the correlations.
    pub(crate) fn has_own_variances(&self) -> bool {
        self.profile().has_own_variances
    }

    /// Whether the choice of a volatility model shapes the variances.
    pub(crate) fn uses_volatility_model(&self) -> bool {
        self.profile().uses_volatility_model
    }

    /// Whether the parameters that a fit reports are enough to simulate from it.
    pub(crate) fn can_be_rebuilt(&self) -> bool {
        self.profile().can_be_rebuilt
    }

    /// The number of parameters for this many series, counting long-run correlations and loadings
    /// but not means, margins, the volatility models of components or degrees of freedom.
    pub fn parameter_count(&self, series: usize) -> usize {
        self.choice.parameter_count(series)
    }

    /// Refuses a model that cannot be estimated for this many series and observations, and names
    /// one that can.
    pub(crate) fn check_size(&self, series: usize, observations: usize) -> Result<(), SpecError> {
        let Some(problem) = self.objection(series, observations) else {
            return Ok(());
        };
        let serves = |name: &&&str| {
            name.parse::<Self>()
                .is_ok_and(|spec| spec.objection(series, observations).is_none())
        };
        let other = self
            .profile()
            .smaller
            .iter()
            .find(serves)
            .map_or(String::new(), |name| format!("{name} or "));
        Err(SpecError::new(format!("{self} {problem}; use {other}dcc")))
    }

    fn objection(&self, series: usize, observations: usize) -> Option<String> {
        if series < 2 {
            return None;
        }
        self.choice.objection(series, observations)
    }
}

impl Default for Spec {
    /// `dcc`.
    fn default() -> Self {
        Self::without_arguments(Kind::Dcc)
    }
}

impl FromStr for Spec {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        let call = Call::parse(text)?;
        let (mut spec, arguments) = (
            Self::without_arguments(call.name.parse()?),
            call.arguments(),
        );
        if !arguments.is_empty() {
            let read = spec.choice.read_arguments(&arguments);
            read.map_err(|remedy| call.error(remedy))?;
        }
        Ok(spec)
    }
}

impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.choice.arguments() {
            arguments if arguments.is_empty() => f.pad(self.kind.name()),
            arguments => f.pad(&format!("{}({})", self.kind, arguments.join(","))),
        }
    }
}
