//! The choice of a volatility model, before it has parameters.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::mean::Mean;
use super::variance::{Kind, Shape};
use crate::model::notation::Call;
use crate::stats::{Distribution, SpecError};

/// A variance equation, a mean and a family of laws.
///
/// Its text form names the variance equation alone: `garch`, `igarch`, `ewma`, `gjr`, `aparch`,
/// `qgarch`, `cgarch`, `egarch`, `damped-egarch` or `split-arch`. In `garch(2,1)` the lags of the
/// shock come first and those of the variance second; `arch(5)` is `garch(5,0)`. `ewma(0.97)` sets
/// the decay and `split-arch(c=2)` the threshold. The names of arch and rugarch, such as `gjrGARCH`,
/// are read too. The mean is constant and the law normal until set otherwise.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Spec {
    pub(super) kind: Kind,
    pub(super) shape: Shape,
    pub(super) mean: Mean,
    pub(super) distribution: Distribution,
}

impl Default for Spec {
    /// GARCH(1,1) with a constant mean and normal shocks.
    fn default() -> Self {
        Self {
            kind: Kind::Garch,
            shape: Shape::new([1, 1]),
            mean: Mean::CONSTANT,
            distribution: Distribution::Normal,
        }
    }
}

impl Spec {
    /// The same model with another mean.
    #[must_use]
    pub fn with_mean(self, mean: Mean) -> Self {
        Self { mean, ..self }
    }

    /// The same model with another family of laws.
    #[must_use]
    pub fn with_distribution(self, distribution: Distribution) -> Self {
        Self {
            distribution,
            ..self
        }
    }

    /// The name of every variance equation.
    pub(crate) fn names() -> impl Iterator<Item = &'static str> {
        Kind::ALL.iter().map(|kind| kind.name()).chain(["arch"])
    }

    /// The mean equation.
    pub fn mean(&self) -> Mean {
        self.mean
    }

    /// The family of the shocks' law.
    pub fn distribution(&self) -> Distribution {
        self.distribution
    }

    /// The names of the parameters: the mean's, the variance's, then the law's.
    pub fn parameter_names(&self) -> Vec<String> {
        let mut names = self.likelihood_names();
        if self.distribution == Distribution::Pearson {
            names.extend(["skewness", "excess_kurtosis"].map(str::to_owned));
        }
        names
    }

    /// The parameters that the likelihood depends on, which are all but Pearson's moments.
    pub(super) fn likelihood_names(&self) -> Vec<String> {
        let mut names = self.mean.names();
        names.extend(self.kind.names(self.shape));
        names.extend(
            self.distribution
                .names()
                .iter()
                .map(|&name| name.to_owned()),
        );
        names
    }

    /// The fewest returns that [`fit`](super::fit) accepts.
    pub fn min_observations(&self) -> usize {
        let by_lags = self.shape.shock_lags + self.shape.variance_lags + 1;
        let variance = by_lags.max(self.kind.least_counted());
        20 + 5 * (self.mean.count() + variance + self.distribution.names().len())
    }

    /// Parameters in the order of `likelihood_names`, as those of the mean, the variance and the law.
    pub(super) fn split<'a, T>(&self, values: &'a [T]) -> [&'a [T]; 3] {
        self.split_after(self.mean.value_count(), values)
    }

    /// The same for the coordinates of a search.
    pub(super) fn split_coordinates<'a, T>(&self, x: &'a [T]) -> [&'a [T]; 3] {
        self.split_after(self.mean.count(), x)
    }

    fn split_after<'a, T>(&self, of_mean: usize, all: &'a [T]) -> [&'a [T]; 3] {
        let (mean, rest) = all.split_at(of_mean);
        let (variance, law) = rest.split_at(rest.len() - self.distribution.names().len());
        [mean, variance, law]
    }
}

impl FromStr for Spec {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        let mut call = Call::parse(text)?;
        if call.name == "arch" {
            let [lags] = call.lags([1])?;
            return Ok(Self {
                shape: Shape::new([lags, 0]),
                ..Self::default()
            });
        }
        let Ok(kind) = call.name.parse::<Kind>() else {
            let known: Vec<_> = Self::names().collect();
            return Err(SpecError::unknown("volatility model", text, &known));
        };
        Ok(Self {
            kind,
            shape: kind.parse(&mut call)?,
            ..Self::default()
        })
    }
}

impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (
            self.kind,
            self.shape.variance_lags,
            self.kind.arguments(self.shape),
        ) {
            (Kind::Garch, 0, _) => write!(f, "arch({})", self.shape.shock_lags),
            (kind, _, arguments) if arguments.is_empty() => f.write_str(kind.name()),
            (kind, _, arguments) => write!(f, "{}({})", kind.name(), arguments.join(",")),
        }
    }
}
