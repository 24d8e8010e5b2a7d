//! The duration models: one file each, and the list of them.

use std::ops::RangeInclusive;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use super::fit::{Estimator, Sample};
use crate::model::estimate::Estimate;
use crate::model::notation::Call;
use crate::stats::{FitError, Inference, SpecError};

mod acd;
pub(super) mod d_acd;
mod d_ast;
mod hawkes;

/// The numbers of lags of the duration and of its expectation, for a model that has a choice.
pub(super) type Lags = [usize; 2];

/// A duration model with its parameters and its state. *Values* are in the order of `names`.
trait Process: Sized {
    const NAME: &str;
    /// The estimators that it has, the default first.
    const ESTIMATORS: &[Estimator];

    fn parse(call: &Call) -> Result<Lags, SpecError> {
        call.lags([]).map(|[]| [1, 1])
    }

    fn names(lags: Lags) -> Vec<String>;

    /// Values that serve until there is a fit, for waits of this mean.
    fn usual(lags: Lags, mean: f64) -> Vec<f64>;

    /// The mean wait that `values` imply; or, if they are impossible, what they must satisfy.
    fn mean(lags: Lags, values: &[f64]) -> Result<f64, &'static str>;

    /// The state before a sample whose mean wait is `mean`.
    fn start(lags: Lags, values: &[f64], mean: f64) -> Self;

    fn update(&mut self, wait: f64);

    fn expected(&self) -> f64;

    /// P(the next wait ≥ `wait`), for a positive `wait`.
    fn survival(&self, wait: f64) -> f64;

    /// The expectations of the next `steps` waits.
    fn forecast(&self, steps: usize) -> Vec<f64> {
        vec![self.expected(); steps]
    }

    /// The values as they are now, for a model that keeps them up to date itself.
    fn running_values(&self) -> Option<Vec<f64>> {
        None
    }

    fn hold_gain(&mut self, _range: RangeInclusive<f64>) {}

    fn persistence(_lags: Lags, _values: &[f64]) -> Option<f64> {
        None
    }

    fn estimate(
        sample: &Sample,
        estimator: Estimator,
        start: Option<&[f64]>,
    ) -> Result<Estimate, FitError>;

    fn inference(sample: &Sample, estimator: Estimator, values: &[f64]) -> Inference;

    fn log_likelihood(sample: &Sample, values: &[f64]) -> Option<f64>;

    fn simulate(lags: Lags, values: &[f64], count: usize, rng: &mut ChaCha8Rng) -> Vec<f64>;
}

/// Declares `Kind`, which names a model, and `Running`, which is one with its state.
/// Both only pass each call on to the [`Process`] concerned.
macro_rules! processes {
    ($($name:ident: $type:ty),* $(,)?) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        pub(super) enum Kind { $($name),* }

        #[derive(Debug, Clone, Serialize, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        pub(super) enum Running { $($name($type)),* }

        impl Kind {
            pub(super) const ALL: &[Self] = &[$(Self::$name),*];

            pub(super) fn name(self) -> &'static str {
                match self { $(Self::$name => <$type>::NAME),* }
            }

            pub(super) fn estimators(self) -> &'static [Estimator] {
                match self { $(Self::$name => <$type>::ESTIMATORS),* }
            }

            pub(super) fn parse(self, call: &Call) -> Result<Lags, SpecError> {
                match self { $(Self::$name => <$type>::parse(call)),* }
            }

            pub(super) fn names(self, lags: Lags) -> Vec<String> {
                match self { $(Self::$name => <$type>::names(lags)),* }
            }

            pub(super) fn usual(self, lags: Lags, mean: f64) -> Vec<f64> {
                match self { $(Self::$name => <$type>::usual(lags, mean)),* }
            }

            pub(super) fn mean(self, lags: Lags, values: &[f64]) -> Result<f64, &'static str> {
                match self { $(Self::$name => <$type>::mean(lags, values)),* }
            }

            pub(super) fn start(self, lags: Lags, values: &[f64], mean: f64) -> Running {
                match self { $(Self::$name => Running::$name(<$type>::start(lags, values, mean))),* }
            }

            pub(super) fn persistence(self, lags: Lags, values: &[f64]) -> Option<f64> {
                match self { $(Self::$name => <$type>::persistence(lags, values)),* }
            }

            pub(super) fn estimate(
                self,
                sample: &Sample,
                estimator: Estimator,
                start: Option<&[f64]>,
            ) -> Result<Estimate, FitError> {
                match self { $(Self::$name => <$type>::estimate(sample, estimator, start)),* }
            }

            pub(super) fn inference(self, sample: &Sample, by: Estimator, at: &[f64]) -> Inference {
                match self { $(Self::$name => <$type>::inference(sample, by, at)),* }
            }

            pub(super) fn log_likelihood(self, sample: &Sample, values: &[f64]) -> Option<f64> {
                match self { $(Self::$name => <$type>::log_likelihood(sample, values)),* }
            }

            pub(super) fn simulate(
                self,
                lags: Lags,
                values: &[f64],
                count: usize,
                rng: &mut ChaCha8Rng,
            ) -> Vec<f64> {
                match self { $(Self::$name => <$type>::simulate(lags, values, count, rng)),* }
            }
        }

        impl Running {
            pub(super) fn update(&mut self, wait: f64) {
                match self { $(Self::$name(process) => process.update(wait)),* }
            }

            pub(super) fn expected(&self) -> f64 {
                match self { $(Self::$name(process) => process.expected()),* }
            }

            pub(super) fn survival(&self, wait: f64) -> f64 {
                match self { $(Self::$name(process) => process.survival(wait)),* }
            }

            pub(super) fn forecast(&self, steps: usize) -> Vec<f64> {
                match self { $(Self::$name(process) => process.forecast(steps)),* }
            }

            pub(super) fn running_values(&self) -> Option<Vec<f64>> {
                match self { $(Self::$name(process) => process.running_values()),* }
            }

            pub(super) fn hold_gain(&mut self, range: RangeInclusive<f64>) {
                match self { $(Self::$name(process) => process.hold_gain(range)),* }
            }
        }
    };
}

processes![
    DAst: d_ast::DAst,
    DAcd: d_acd::DAcd<f64>,
    Acd: acd::Acd<f64, false>,
    AcdWeibull: acd::Acd<f64, true>,
    Hawkes: hawkes::Hawkes<f64>,
];

/// An expected wait is never less than this share of the mean wait.
const FLOOR: f64 = 1.0 / 400.0;

fn names(names: &[&str]) -> Vec<String> {
    names.iter().map(|&name| name.to_owned()).collect()
}

/// A whole number of mean 1 and the given variance. At variance 1 it is Poisson; above, the Poisson
/// mean is itself a gamma draw; below, it is sometimes simply 1.
fn whole_noise(variance: f64, rng: &mut ChaCha8Rng) -> f64 {
    if rng.random::<f64>() >= variance {
        return 1.0;
    }
    let spread = variance - 1.0;
    let mean = match rand_distr::Gamma::new(spread.recip(), spread) {
        Ok(gamma) if spread > 1e-9 => rng.sample(gamma),
        _ => 1.0,
    };
    rand_distr::Poisson::new(mean).map_or(0.0, |poisson| rng.sample(poisson))
}
