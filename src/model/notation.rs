//! How models and their parameters are written: `garch(2,1)`, `split-arch(c=2)`, `alpha1`.

use super::aliases::own_name;
use crate::stats::SpecError;

/// The most lags of one kind that a model may have.
pub(super) const MAX_LAGS: usize = 32;

/// How far the values that a user types may miss an exact rule, such as a sum of 1.
pub(super) const TYPED_ROUNDING: f64 = 1e-9;

/// A model's name and the arguments in its brackets.
pub struct Call {
    pub(super) name: String,
    arguments: Vec<String>,
    text: String,
}

impl Call {
    pub(super) fn parse(text: &str) -> Result<Self, SpecError> {
        let plain = text.trim().to_ascii_lowercase().replace('_', "-");
        let (name, inside) = match plain.split_once('(') {
            None => (plain.as_str(), ""),
            Some((name, rest)) => match rest.strip_suffix(')') {
                Some(inside) => (name, inside),
                None => {
                    return Err(SpecError::new(format!(
                        "{text:?} lacks its closing bracket"
                    )));
                }
            },
        };
        let arguments = match inside.trim() {
            "" => Vec::new(),
            list => list.split(',').map(|one| one.trim().to_owned()).collect(),
        };
        Ok(Self {
            name: own_name(name)?,
            arguments,
            text: text.to_owned(),
        })
    }

    /// The arguments that have not been taken.
    pub(super) fn arguments(&self) -> Vec<&str> {
        self.arguments.iter().map(String::as_str).collect()
    }

    /// Takes the argument `key=number`, if it is there.
    pub(super) fn keyword(&mut self, key: &str) -> Result<Option<f64>, SpecError> {
        let value = |argument: &str| {
            let (name, value) = argument.split_once('=')?;
            (name.trim() == key).then(|| value.trim().parse::<f64>())
        };
        let Some(index) = self.arguments.iter().position(|a| value(a).is_some()) else {
            return Ok(None);
        };
        match value(&self.arguments.remove(index)) {
            Some(Ok(number)) if number.is_finite() => Ok(Some(number)),
            _ => Err(self.error(&format!("{key} must be a number"))),
        }
    }

    /// Takes the only argument, if it is a number.
    pub(super) fn number(&mut self) -> Option<f64> {
        let [only] = &self.arguments[..] else {
            return None;
        };
        let number = only.parse().ok()?;
        self.arguments.clear();
        Some(number)
    }

    /// The remaining arguments as `N` numbers of lags, each 1 if there are none.
    pub(super) fn lags<const N: usize>(&self, least: [usize; N]) -> Result<[usize; N], SpecError> {
        if self.arguments.is_empty() {
            return Ok([1; N]);
        }
        if self.arguments.len() != N {
            return Err(self.error(&match N {
                0 => format!("{} takes no such arguments", self.name),
                _ => format!("write it as in {}({})", self.name, ["1"; N].join(",")),
            }));
        }
        let mut lags = least;
        for (lag, argument) in lags.iter_mut().zip(&self.arguments) {
            let range = *lag..=MAX_LAGS;
            let wrong = format!("{argument:?} is not a number of lags from {lag} to {MAX_LAGS}");
            let parsed = argument.parse().ok().filter(|count| range.contains(count));
            *lag = parsed.ok_or_else(|| self.error(&wrong))?;
        }
        Ok(lags)
    }

    pub(super) fn error(&self, problem: &str) -> SpecError {
        SpecError::new(format!("in {:?}: {problem}", self.text))
    }
}

/// `stem1` to `stem{count}`.
pub(super) fn numbered(stem: &str, count: usize) -> impl Iterator<Item = String> {
    (1..=count).map(move |lag| format!("{stem}{lag}"))
}

/// The values of `names`, in that order, from a user's list that must give each exactly once.
pub(super) fn by_name(names: &[String], given: &[(&str, f64)]) -> Result<Vec<f64>, SpecError> {
    let known: Vec<&str> = names.iter().map(String::as_str).collect();
    if let Some((name, _)) = given.iter().find(|(name, _)| !known.contains(name)) {
        return Err(SpecError::unknown("parameter", name, &known));
    }
    let value = |name: &&str| {
        let mut values = given.iter().filter(|(key, _)| key == name);
        let problem = match (values.next(), values.next()) {
            (Some(&(_, value)), None) if value.is_finite() => return Ok(value),
            (Some(_), None) => "is not a finite number".to_owned(),
            (Some(_), Some(_)) => "is given twice".to_owned(),
            (None, _) => format!("is missing; the model needs {}", known.join(", ")),
        };
        Err(SpecError::new(format!("parameter {name} {problem}")))
    };
    known.iter().map(value).collect()
}
