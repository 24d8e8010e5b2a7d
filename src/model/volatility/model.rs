//! A volatility model with its parameters.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use super::problem::Equations;
use super::variance::{Dynamics, Kind, Shape};
use super::{Filter, Mean, Spec, forecast};
use crate::model::notation::by_name;
use crate::stats::{Distribution, Law, SpecError};

/// Steps that a simulation discards, so that its start is forgotten.
const BURN_IN: usize = 1000;

/// A [`Spec`] with a value for each parameter, in the units of the returns.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Model {
    pub(super) spec: Spec,
    /// In the order of [`Spec::likelihood_names`].
    pub(super) values: Vec<f64>,
    pub(super) law: Law,
}

/// Returns with the conditional mean and variance of each.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Path {
    /// The returns.
    pub returns: Vec<f64>,
    /// The mean of each return, as known before it.
    pub means: Vec<f64>,
    /// The variance of each return, as known before it.
    pub variances: Vec<f64>,
}

impl Path {
    /// The residuals z = (return − mean)/σ.
    pub fn standardised(&self) -> Vec<f64> {
        let rows = self.returns.iter().zip(&self.means).zip(&self.variances);
        rows.map(|((y, mean), variance)| (y - mean) / variance.sqrt())
            .collect()
    }

    pub(super) fn push(&mut self, y: f64, mean: f64, variance: f64) {
        self.returns.push(y);
        self.means.push(mean);
        self.variances.push(variance);
    }
}

impl Model {
    /// The model with a value for each of [`Spec::parameter_names`].
    ///
    /// # Errors
    ///
    /// A name is unknown or missing, or the values could make the variance negative.
    /// They need not be stationary.
    pub fn new(spec: &Spec, parameters: &[(&str, f64)]) -> Result<Self, SpecError> {
        let mut values = by_name(&spec.parameter_names(), parameters)?;
        let moments = values.split_off(spec.likelihood_names().len());
        let mut model = Self::from_values(spec.clone(), values);
        if let [skewness, excess_kurtosis] = moments[..] {
            model.law = Law::Pearson {
                skewness,
                excess_kurtosis,
            };
        }
        model.check()?;
        Ok(model)
    }

    /// A zero-mean exponentially weighted average of squared returns.
    ///
    /// # Panics
    ///
    /// If `decay` is not between 0 and 1.
    pub(crate) fn ewma(decay: f64) -> Self {
        assert!(
            decay > 0.0 && decay < 1.0,
            "the decay must lie between 0 and 1"
        );
        let shape = Shape {
            setting: decay,
            ..Shape::new([1, 1])
        };
        let spec = Spec {
            kind: Kind::Ewma,
            shape,
            mean: Mean::ZERO,
            distribution: Distribution::Normal,
        };
        Self::from_values(spec, Kind::Ewma.values(shape, &[]))
    }

    /// A model of daily returns in percent, with values that such returns often have.
    pub(crate) fn typical(spec: &Spec) -> Self {
        let mut values = spec.mean.values(&vec![0.0; spec.mean.count()]);
        values.extend(
            spec.kind
                .values(spec.shape, &spec.kind.guess(spec.shape, 0.1, 0.95)),
        );
        let (_, law) = spec.distribution.search();
        values.extend(spec.distribution.values(&law));
        Self::from_values(spec.clone(), values)
    }

    pub(super) fn from_values(spec: Spec, values: Vec<f64>) -> Self {
        let law = match spec.distribution {
            Distribution::Pearson => Law::Pearson {
                skewness: 0.0,
                excess_kurtosis: 0.0,
            },
            other => other.law(spec.split(&values)[2]),
        };
        Self { spec, values, law }
    }

    /// Whether the values keep the variance positive, as all but least-squares estimates do.
    pub(crate) fn check(&self) -> Result<(), SpecError> {
        let needs =
            |what: &dyn std::fmt::Display, rule| SpecError::new(format!("{what} needs {rule}"));
        self.law
            .check()
            .map_err(|rule| needs(&self.spec.distribution, rule))?;
        let Equations { mean, variance, .. } = self.equations();
        mean.check().map_err(|rule| needs(&self.spec.mean, rule))?;
        variance.check().map_err(|rule| needs(&self.spec, rule))
    }

    /// The choice of model.
    pub fn spec(&self) -> &Spec {
        &self.spec
    }

    /// The law of the standardised shocks.
    pub fn law(&self) -> Law {
        self.law
    }

    /// Each parameter's name and value.
    pub fn parameters(&self) -> Vec<(String, f64)> {
        let mut values = self.values.clone();
        if let Law::Pearson {
            skewness,
            excess_kurtosis,
        } = self.law
        {
            values.extend([skewness, excess_kurtosis]);
        }
        self.spec
            .parameter_names()
            .into_iter()
            .zip(values)
            .collect()
    }

    /// One parameter's value.
    pub fn parameter(&self, name: &str) -> Option<f64> {
        let mut parameters = self.parameters().into_iter();
        parameters.find_map(|(known, value)| (known == name).then_some(value))
    }

    /// The share of a shock to the variance that is left a step later: α + β for GARCH(1,1).
    pub fn persistence(&self) -> f64 {
        self.dynamics().persistence
    }

    /// The same if falls and rises made up equal parts of the variance, which is what a search
    /// holds below 1. A skewed law can put the true one a little above.
    pub(crate) fn persistence_without_skew(&self) -> f64 {
        let law = self.fitted_law().without_skew();
        self.equations().variance.dynamics(&law).persistence
    }

    /// The steps after which half of a shock to the variance is left, if shocks fade.
    pub fn half_life(&self) -> Option<f64> {
        let persistence = self.persistence().abs();
        (persistence < 1.0).then(|| 0.5_f64.ln() / persistence.ln())
    }

    /// The unconditional variance, if there is one. For `aparch` and `egarch` it is simulated.
    pub fn long_run_variance(&self) -> Option<f64> {
        if self.persistence().abs() < 1.0 {
            forecast::long_run_variance(self)
        } else {
            None
        }
    }

    /// The mean return at a steady `variance`, and the part of it that the in-mean term adds.
    pub(crate) fn long_run_mean(&self, variance: f64) -> Option<(f64, f64)> {
        self.equations().mean.long_run(variance)
    }

    /// The top Lyapunov exponent, which for GARCH(1,1) is E ln(β + αz²). The model is strictly
    /// stationary if it is negative. With more than one lag it is simulated.
    pub fn stationarity_exponent(&self) -> f64 {
        forecast::lyapunov_exponent(self)
    }

    /// The excess kurtosis of the returns' shocks, where it is finite and has a closed form: for
    /// GARCH(1,1) and ARCH(1).
    pub(crate) fn excess_kurtosis(&self) -> Option<f64> {
        if self.spec.kind != Kind::Garch || self.spec.shape.lags().len() > 1 {
            return None;
        }
        let (alpha, persistence) = (self.parameter("alpha1")?, self.persistence());
        let fourth = self.law.excess_kurtosis()? + 3.0;
        let room = 1.0 - persistence * persistence;
        let divisor = room - (fourth - 1.0) * alpha * alpha;
        (divisor > 0.0).then(|| fourth * room / divisor - 3.0)
    }

    /// The log-likelihood of `returns`, constants included.
    pub fn log_likelihood(&self, returns: &[f64]) -> f64 {
        let (equations, mut total) = (self.equations(), 0.0);
        equations.run(returns, |shock, variance| {
            total += equations.density.ln_at(shock, variance)
        });
        total
    }

    /// The conditional mean and variance of each of `returns`.
    pub fn path(&self, returns: &[f64]) -> Path {
        let mut path = Path::default();
        self.equations().run(returns, |shock, variance| {
            let y = returns[path.returns.len()];
            path.push(y, y - shock, variance);
        });
        path
    }

    /// A filter that has taken in all of `returns`.
    pub fn filter(&self, returns: &[f64]) -> Filter {
        let mut filter = self.presample(returns);
        for &y in returns {
            filter.update(y);
        }
        filter
    }

    /// A filter that stands before the first of `returns`, with their mean square as its past.
    pub fn presample(&self, returns: &[f64]) -> Filter {
        Filter::before(self, returns)
    }

    /// A filter that has seen no data, and expects this variance.
    pub fn start(&self, variance: f64) -> Filter {
        Filter::with_variance(self, variance)
    }

    /// `count` returns drawn from the model. The same seed gives the same returns.
    pub fn simulate(&self, count: usize, seed: u64) -> Path {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut filter = self.start(forecast::typical_variance(self));
        // Without a level to return to, a burn-in would only drift away from the start.
        let burn_in = if self.persistence() < 1.0 { BURN_IN } else { 0 };
        let mut path = Path::default();
        for step in 0..burn_in + count {
            let (mean, variance) = (filter.mean(), filter.variance());
            let y = mean + variance.sqrt() * self.law.draw(&mut rng);
            if step >= burn_in {
                path.push(y, mean, variance);
            }
            filter.update(y);
        }
        path
    }

    pub(super) fn equations(&self) -> Equations<f64> {
        Equations::new(&self.spec, &self.values)
    }

    /// The law that the likelihood assumes: a Pearson law serves for quantiles only.
    pub(super) fn fitted_law(&self) -> Law {
        self.spec.distribution.law(self.spec.split(&self.values)[2])
    }

    pub(super) fn dynamics(&self) -> Dynamics<f64> {
        self.equations().variance.dynamics(&self.fitted_law())
    }
}
