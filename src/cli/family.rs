//! Which family a `--model` belongs to, for `fit` and `simulate`.

use std::str::FromStr;

use super::failure::Failure;
use crate::model::aliases::own_name;
use crate::model::{covariance, duration, level, volatility};
use crate::stats::SpecError;

/// What a model describes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Family {
    Volatility,
    Covariance,
    Duration,
    Level,
}

impl Family {
    /// The family of a model such as `garch(2,1)`. `ewma` is in two, and `several` series decide.
    pub(super) fn of(model: &str, several: bool) -> Result<Self, Failure> {
        let mut families: [(Self, Vec<&str>); 4] = [
            (Self::Volatility, volatility::Spec::names().collect()),
            (Self::Covariance, covariance::Spec::names().collect()),
            (Self::Duration, duration::Spec::names().collect()),
            (Self::Level, level::Spec::names().collect()),
        ];
        if several {
            families.swap(0, 1);
        }
        let name = own_name(model.split('(').next().unwrap_or(model)).map_err(Failure::input)?;
        if let Some((family, _)) = families.iter().find(|(_, names)| names.contains(&&*name)) {
            return Ok(*family);
        }
        let mut known: Vec<_> = families.into_iter().flat_map(|(_, names)| names).collect();
        known.sort_unstable();
        known.dedup();
        Err(Failure::input(SpecError::unknown("model", model, &known)))
    }
}

/// An option whose type depends on the model, and so could not be checked by the parser.
pub(super) fn parse<T: FromStr<Err = SpecError>>(flag: &str, text: &str) -> Result<T, Failure> {
    text.parse()
        .map_err(|error| Failure::Input(format!("{flag}: {error}")))
}

/// Refuses the first flag that was given though `model` has no use for it.
pub(super) fn refuse(model: impl std::fmt::Display, flags: &[(&str, bool)]) -> Result<(), Failure> {
    match flags.iter().find(|(_, given)| *given) {
        Some((flag, _)) => Err(Failure::Input(format!(
            "{flag} does not apply to {model}; leave it out"
        ))),
        None => Ok(()),
    }
}
