//! What a duration model must say about itself, and the pieces that they share.

use std::ops::RangeInclusive;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::Kind;
use crate::model::notation::Call;
use crate::stats::likelihood::Estimate;
use crate::stats::named::named;
use crate::stats::{FitError, Inference, SpecError, sample};

/// The numbers of lags of the duration and of its expectation, for a model that has a choice.
pub type Lags = [usize; 2];

/// A duration model with its parameters and its state. *Values* are in the order of `names`.
pub trait Process: Sized {
    /// The estimators that it has, the default first.
    const ESTIMATORS: &[Estimator];
    /// The one constant series that the model can be fitted to, if there is one.
    const REGULAR_WAIT: Option<f64> = None;

    /// The larger model that this one's name stands for with the arguments of `call`, if any.
    fn extension(_call: &Call) -> Option<Kind> {
        None
    }

    fn parse(call: &Call) -> Result<Lags, SpecError> {
        call.lags([]).map(|[]| [1, 1])
    }

    /// How the model is written, if not as its name with both numbers of lags.
    fn written(_lags: Lags) -> Option<String> {
        None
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

/// How the parameters are found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Estimator {
    /// `ml`: maximum likelihood; for `d-acd`, the quasi-likelihood of its filter.
    MaximumLikelihood,
    /// `moments`: the authors' estimators of `d-ast` and `d-acd`.
    Moments,
}

named!(
    Estimator,
    "estimator for a duration model",
    MaximumLikelihood = "ml" | "filter" | "qml",
    Moments = "moments",
);

/// Durations to be fitted, with what every model asks about them.
pub struct Sample<'a> {
    pub lags: Lags,
    pub waits: &'a [f64],
    pub mean: f64,
    /// Half the shortest positive wait: one below this would have been recorded as 0.
    pub resolution: f64,
}

impl<'a> Sample<'a> {
    pub fn new(lags: Lags, waits: &'a [f64]) -> Self {
        let positive = waits.iter().copied().filter(|&wait| wait > 0.0);
        let resolution = 0.5 * positive.fold(f64::MAX, f64::min);
        Self {
            lags,
            waits,
            mean: sample::mean(waits),
            resolution,
        }
    }
}

/// An expected wait is never less than this share of the mean wait.
pub const FLOOR: f64 = 1.0 / 400.0;

pub fn names(names: &[&str]) -> Vec<String> {
    names.iter().map(|&name| name.to_owned()).collect()
}

/// A whole number of mean 1 and the given variance. At variance 1 it is Poisson; above, the Poisson
/// mean is itself a gamma draw; below, it is sometimes simply 1.
pub fn whole_noise(variance: f64, rng: &mut ChaCha8Rng) -> f64 {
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
