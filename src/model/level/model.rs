//! A level model: its choice, its parameters, and its state on a series.

use std::fmt;
use std::str::FromStr;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use super::process::{Kind, Running, VARIANCE};
use crate::model::notation::{Call, MAX_LAGS, by_name};
use crate::stats::law::Density;
use crate::stats::{Law, SpecError};

/// Larger observations are ignored, as their squares might overflow.
const LARGEST: f64 = 1e100;

/// The choice of a model: `stopbreak`, `smooth-stopbreak`, `split-break`, or `split-break(p)` for
/// order p.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spec {
    pub(super) kind: Kind,
    pub(super) order: usize,
}

impl Spec {
    /// The names of the parameters.
    pub fn parameter_names(&self) -> Vec<String> {
        self.kind.names(self.order)
    }

    /// The fewest observations that [`fit`](super::fit) accepts.
    pub fn min_observations(&self) -> usize {
        20 + 5 * self.free_parameters()
    }

    /// The number of parameters that are free to vary: the weights sum to 1.
    pub(crate) fn free_parameters(&self) -> usize {
        self.kind.free_parameters(self.order)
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
        let kind: Kind = call.name.parse()?;
        let order = kind.parse_order(&call)?;
        Ok(Self { kind, order })
    }
}

impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.order {
            1 => f.write_str(self.kind.name()),
            order => write!(f, "{}({order})", self.kind.name()),
        }
    }
}

/// A [`Spec`] with a value for each parameter, in the units of the series.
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
        if let Some(rule) = spec.kind.broken_rule(&values) {
            return Err(SpecError::new(format!("{spec} needs {rule}")));
        }
        Ok(Self {
            spec: spec.clone(),
            values,
        })
    }

    /// A model with shocks of variance 1, of which about a third stay.
    pub(crate) fn typical(spec: &Spec) -> Self {
        Self {
            spec: spec.clone(),
            values: spec.kind.typical(spec.order),
        }
    }

    /// σ².
    fn variance(&self) -> f64 {
        self.parameter(VARIANCE).unwrap_or(f64::NAN)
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
        let mut parameters = self.parameters().into_iter();
        parameters.find_map(|(known, value)| (known == name).then_some(value))
    }

    /// The Gaussian log-likelihood of `series`, given its first observation.
    pub fn log_likelihood(&self, series: &[f64]) -> f64 {
        let (mut filter, variance) = (self.presample(series), self.variance());
        let term = |&y: &f64| {
            let shock = y - filter.level();
            filter.update(y);
            Density::Normal.ln_at(shock, variance)
        };
        series.iter().skip(1).map(term).sum()
    }

    /// A filter that has taken in all of `series`.
    pub fn filter(&self, series: &[f64]) -> Filter {
        let mut filter = self.presample(series);
        for &y in series {
            filter.update(y);
        }
        filter
    }

    /// A filter that stands before the first of `series`, with that observation as its level.
    pub fn presample(&self, series: &[f64]) -> Filter {
        let level = series
            .iter()
            .copied()
            .find(|y| y.abs() <= LARGEST)
            .unwrap_or(0.0);
        let running = Running::start(self.spec.kind, &self.values, level);
        Filter {
            model: self.clone(),
            running,
        }
    }

    /// `count` observations with normal shocks, from a level of 0.
    /// The same seed gives the same observations.
    pub fn simulate(&self, count: usize, seed: u64) -> Vec<f64> {
        let (mut rng, mut filter) = (ChaCha8Rng::seed_from_u64(seed), self.presample(&[]));
        let deviation = self.variance().sqrt();
        let draw = |_| {
            let y = filter.level() + deviation * Law::Normal.draw(&mut rng);
            filter.update(y);
            y
        };
        (0..count).map(draw).collect()
    }
}

/// A model following a series. `update` takes a bounded time and does not allocate.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Filter {
    model: Model,
    running: Running,
}

impl Filter {
    /// Whether one that has been read from a store can be used.
    pub(crate) fn is_sound(&self) -> bool {
        let Model { spec, values } = &self.model;
        spec.order <= MAX_LAGS && values.len() == spec.parameter_names().len()
    }

    /// The model that is being run.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Takes in the next observation, and says whether it shifted the level for good: for
    /// `stopbreak` and `smooth-stopbreak`, by more than half of its shock. A non-number changes
    /// nothing.
    pub fn update(&mut self, y: f64) -> bool {
        y.abs() <= LARGEST && self.running.update(y)
    }

    /// The level, which is the forecast of the next observation.
    pub fn level(&self) -> f64 {
        self.running.level()
    }

    /// The expected level before each of the next `steps` observations.
    pub(crate) fn forecast(&self, steps: usize) -> Vec<f64> {
        // Shocks have mean 0, so the level moves as it would without them, but for the drift.
        let (mut calm, drift) = (
            self.running.clone(),
            self.running.drift(self.model.variance().sqrt()),
        );
        let ahead = |shocks: usize| {
            let level = calm.level();
            calm.update(level);
            level + drift * shocks as f64
        };
        (0..steps).map(ahead).collect()
    }
}
