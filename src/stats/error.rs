//! Why a model could not be named or estimated.

/// Why a model could not be estimated at all.
///
/// A search that ran but found no optimum is not an error: its result says `converged: false`.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum FitError {
    /// The series is too short for the model.
    #[error(
        "too few observations: found {found}, and this model needs at least {needed}; \
         give a longer series or choose a smaller model"
    )]
    TooFew {
        /// The length of the series.
        found: usize,
        /// The shortest series that the model takes.
        needed: usize,
    },
    /// Every observation is the same.
    #[error("the series is constant, so there is no variation to model; check the column")]
    Constant,
    /// An observation is NaN or infinite.
    #[error("observation {} is not a finite number; remove or correct it", index + 1)]
    NotFinite {
        /// Its position, from 0.
        index: usize,
    },
    /// An observation is a number that the model cannot have produced.
    #[error("observation {} is {value}, but {requirement}", index + 1)]
    OutOfRange {
        /// Its position, from 0.
        index: usize,
        /// The observation.
        value: f64,
        /// What the model asks of its data.
        requirement: &'static str,
    },
    /// The data do not determine the parameters.
    #[error("the parameters are not identified: {0}")]
    NotIdentified(String),
    /// The model, its options and the data do not go together.
    #[error("{0}")]
    Unsupported(String),
}

impl FitError {
    /// Refuses a series that is too short, holds a non-number or is constant.
    pub(crate) fn check(series: &[f64], needed: usize) -> Result<(), Self> {
        if let Some(index) = series.iter().position(|value| !value.is_finite()) {
            return Err(Self::NotFinite { index });
        }
        if series.len() < needed {
            let found = series.len();
            return Err(Self::TooFew { found, needed });
        }
        if series.iter().all(|&value| value == series[0]) {
            return Err(Self::Constant);
        }
        Ok(())
    }

    /// Refuses a series whose typical size is so extreme that its powers would overflow.
    pub(crate) fn check_scale(scale: f64) -> Result<(), Self> {
        if (1e-30..=1e30).contains(&scale) {
            return Ok(());
        }
        Err(Self::Unsupported(format!(
            "the values have a typical size of {scale:.0e}, outside 1e-30 to 1e30; \
             rescale them, or remove a corrupt one"
        )))
    }
}

/// A name, an order or a parameter that does not describe a model.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SpecError(String);

impl SpecError {
    pub(crate) fn new(problem: impl Into<String>) -> Self {
        Self(problem.into())
    }

    /// The one of `choices` whose name is `text`.
    pub(crate) fn choose<T: Copy>(
        what: &str,
        text: &str,
        choices: &[T],
        name: fn(T) -> &'static str,
    ) -> Result<T, Self> {
        let known: Vec<_> = choices.iter().map(|&choice| name(choice)).collect();
        match known
            .iter()
            .position(|name| name.eq_ignore_ascii_case(text.trim()))
        {
            Some(index) => Ok(choices[index]),
            None => Err(Self::unknown(what, text, &known)),
        }
    }

    /// `name` is none of the `known` names of a `what`.
    pub(crate) fn unknown(what: &str, name: &str, known: &[&str]) -> Self {
        Self(format!(
            "unknown {what} {name:?}; choose one of {}",
            known.join(", ")
        ))
    }
}
