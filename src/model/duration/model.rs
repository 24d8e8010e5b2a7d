//! A duration model: its choice, its parameters, and its state on a series.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use super::process::{Kind, Lags, Running, Sample};
use crate::model::notation::{Call, by_name};
use crate::stats::{SpecError, sample};

/// The waits and mean waits that a filter takes, so that their squares stay finite and positive.
const SHORTEST_MEAN: f64 = 1e-30;
const LONGEST_WAIT: f64 = 1e30;

/// The choice of a model: `d-ast`, `d-acd`, `acd`, `acd-weibull`, `hawkes` or `hawkes(n)`.
/// In `acd(2,1)` the lags of the duration come first, and those of its expectation second.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spec {
    pub(super) kind: Kind,
    pub(super) lags: Lags,
}

impl Spec {
    /// The names of the parameters.
    pub fn parameter_names(&self) -> Vec<String> {
        self.kind.names(self.lags)
    }

    /// The fewest durations that [`fit`](super::fit) accepts.
    pub fn min_observations(&self) -> usize {
        10 + 5 * self.parameter_names().len()
    }

    /// An `acd` with the law `exponential` or `weibull` for its errors.
    pub(crate) fn with_errors(self, law: &str) -> Result<Self, SpecError> {
        if !matches!(self.kind, Kind::Acd | Kind::AcdWeibull) {
            return Err(SpecError::new(format!(
                "{self} has no choice of law; leave it out"
            )));
        }
        let laws = [("exponential", Kind::Acd), ("weibull", Kind::AcdWeibull)];
        let (_, kind) = SpecError::choose("law for acd", law, &laws, |(name, _)| name)?;
        Ok(Self { kind, ..self })
    }

    /// The name of every model.
    pub(crate) fn names() -> impl Iterator<Item = &'static str> {
        Kind::ALL.iter().map(|kind| kind.name())
    }
}

impl FromStr for Spec {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        let call = Call::parse(text)?;
        let named: Kind = call.name.parse()?;
        let kind = named.extension(&call).unwrap_or(named);
        Ok(Self {
            kind,
            lags: kind.parse(&call)?,
        })
    }
}

impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(written) = self.kind.written(self.lags) {
            return f.write_str(&written);
        }
        match self.lags {
            [1, 1] => f.write_str(self.kind.name()),
            [waits, expectations] => write!(f, "{}({waits},{expectations})", self.kind.name()),
        }
    }
}

/// A [`Spec`] with a value for each parameter, in the unit of the durations.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Model {
    pub(super) spec: Spec,
    pub(super) values: Vec<f64>,
}

impl Model {
    /// The model with a value for each of [`Spec::parameter_names`].
    ///
    /// # Errors
    ///
    /// A name is unknown or missing, or a value is impossible.
    pub fn new(spec: &Spec, parameters: &[(&str, f64)]) -> Result<Self, SpecError> {
        let values = by_name(&spec.parameter_names(), parameters)?;
        match spec.kind.mean(spec.lags, &values) {
            Ok(_) => Ok(Self {
                spec: spec.clone(),
                values,
            }),
            Err(rule) => Err(SpecError::new(format!("{spec} needs {rule}"))),
        }
    }

    /// A model of waits of this mean, with values that such waits often have.
    pub(crate) fn typical(spec: &Spec, mean: f64) -> Self {
        Self {
            spec: spec.clone(),
            values: spec.kind.usual(spec.lags, mean),
        }
    }

    /// The choice of model.
    pub fn spec(&self) -> &Spec {
        &self.spec
    }

    /// Each parameter's name and value.
    pub fn parameters(&self) -> Vec<(String, f64)> {
        self.spec
            .parameter_names()
            .into_iter()
            .zip(self.values.iter().copied())
            .collect()
    }

    /// One parameter's value.
    pub fn parameter(&self, name: &str) -> Option<f64> {
        let index = self
            .spec
            .parameter_names()
            .iter()
            .position(|known| known == name)?;
        self.values.get(index).copied()
    }

    /// Σα + Σβ for `acd`, and for `hawkes` the mean number of events that one causes.
    pub fn persistence(&self) -> Option<f64> {
        self.spec.kind.persistence(self.spec.lags, &self.values)
    }

    /// The log-likelihood of `durations`. That of `d-acd` is a Gaussian quasi-likelihood, and that
    /// of `d-ast` needs whole numbers, so neither can be compared with another model's.
    pub fn log_likelihood(&self, durations: &[f64]) -> Option<f64> {
        let possible = durations.iter().all(|&wait| wait >= 0.0);
        let sample = possible.then(|| Sample::new(self.spec.lags, durations))?;
        self.spec
            .kind
            .log_likelihood(&sample, &self.values)
            .filter(|total| total.is_finite())
    }

    /// A filter that has taken in all of `durations`.
    pub fn filter(&self, durations: &[f64]) -> Filter {
        let mut filter = self.presample(durations);
        for &wait in durations {
            filter.update(wait);
        }
        filter
    }

    /// A filter that stands before the first of `durations`, and starts from their mean.
    pub fn presample(&self, durations: &[f64]) -> Filter {
        let implied = || {
            self.spec
                .kind
                .mean(self.spec.lags, &self.values)
                .unwrap_or(1.0)
        };
        let mean = Some(sample::mean(durations)).filter(|&mean| mean > 0.0);
        self.start(mean.unwrap_or_else(implied))
    }

    fn start(&self, mean: f64) -> Filter {
        let running = Running::start(
            self.spec.kind,
            self.spec.lags,
            &self.values,
            usable_mean(mean),
        );
        Filter {
            model: self.clone(),
            running,
        }
    }

    /// `count` durations drawn from the model, with `a` rounded to a whole number.
    /// The same seed gives the same durations.
    pub fn simulate(&self, count: usize, seed: u64) -> Vec<f64> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        self.spec
            .kind
            .simulate(self.spec.lags, &self.values, count, &mut rng)
    }
}

fn usable_mean(mean: f64) -> f64 {
    if mean.is_nan() {
        1.0
    } else {
        mean.clamp(SHORTEST_MEAN, LONGEST_WAIT)
    }
}

/// A model following a series of waits. `update`, `expected` and `survival` take a bounded time and
/// do not allocate.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Filter {
    model: Model,
    running: Running,
}

impl Filter {
    /// A filter for use before any fit, which expects waits of about `mean`.
    pub(crate) fn cold(spec: &Spec, mean: f64) -> Self {
        Model::typical(spec, usable_mean(mean)).start(mean)
    }

    /// Holds the gain of a `d-acd` filter within `range`. Other models have none.
    ///
    /// A calm sample fits a gain near 0, and such a filter would ignore a shock.
    #[must_use]
    pub(crate) fn with_gain(mut self, range: RangeInclusive<f64>) -> Self {
        self.running.hold_gain(range);
        self
    }

    /// The model that is being run.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Takes in the next wait. A negative one or a non-number changes nothing.
    pub fn update(&mut self, wait: f64) {
        if (0.0..=LONGEST_WAIT).contains(&wait) {
            self.running.update(wait);
        }
    }

    /// The mean of the next wait. It is always positive.
    pub fn expected(&self) -> f64 {
        self.running.expected()
    }

    /// The probability that the next wait is at least as long as `wait`.
    pub fn survival(&self, wait: f64) -> f64 {
        if wait > 0.0 {
            self.running.survival(wait)
        } else {
            1.0
        }
    }

    /// The mean of each of the next `steps` waits.
    pub fn forecast(&self, steps: usize) -> Vec<f64> {
        self.running.forecast(steps)
    }

    /// Each parameter's name and value. Those of `d-ast` follow its running moments.
    pub fn parameters(&self) -> Vec<(String, f64)> {
        match self.running.running_values() {
            Some(values) => self
                .model
                .spec
                .parameter_names()
                .into_iter()
                .zip(values)
                .collect(),
            None => self.model.parameters(),
        }
    }
}
