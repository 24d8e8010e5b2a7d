//! mₜ = mₜ₋₁ + qₜ₋₁·εₜ₋₁, with qₜ = ε²ₜ/(γ + ε²ₜ)
//!
//! Engle and Smith's stochastic permanent breaks: the larger a shock, the more of it stays.

use serde::{Deserialize, Serialize};

use super::definition::{Estimator, Process, Sample, broken_sign, usual_names};
use crate::model::notation::Call;
use crate::stats::law::Density;
use crate::stats::likelihood::{Estimate, Likelihood};
use crate::stats::optimise::Region;
use crate::stats::real::Real;
use crate::stats::{FitError, Inference, SpecError};

/// The range of ln γ, in units of the variance: from a level that keeps every shock to one that
/// keeps none.
const LN_GAMMA: (f64, f64) = (-10.0, 14.0);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct StopBreak<T> {
    gamma: T,
    level: T,
}

impl<T: Real> StopBreak<T> {
    /// Takes in `y`, and returns whether more than half of its shock stays.
    #[inline(always)]
    fn step(&mut self, y: f64) -> bool {
        let shock = -self.level + y;
        let kept = shock.square() / (self.gamma + shock.square());
        self.level += kept * shock;
        kept.value() > 0.5
    }
}

impl Process for StopBreak<f64> {
    fn names(order: usize) -> Vec<String> {
        usual_names("gamma", order)
    }

    fn parse_order(call: &Call) -> Result<usize, SpecError> {
        call.lags([]).map(|[]| 1)
    }

    fn broken_rule(values: &[f64]) -> Option<&'static str> {
        broken_sign(values).or((values[0] == 0.0).then_some("gamma > 0"))
    }

    fn start(values: &[f64], level: f64) -> Self {
        let gamma = values[0];
        Self { gamma, level }
    }

    fn update(&mut self, y: f64) -> bool {
        self.step(y)
    }

    fn level(&self) -> f64 {
        self.level
    }

    fn estimate(
        sample: &Sample,
        by: Estimator,
        start: Option<&[f64]>,
    ) -> Option<Result<Estimate, FitError>> {
        (by == Estimator::LeastSquares).then(|| Ok(Gaussian(sample).maximise(start)))
    }

    fn inference(sample: &Sample, names: Vec<String>, values: &[f64]) -> Inference {
        Gaussian(sample).inference(names, values)
    }
}

/// The Gaussian likelihood, over ln γ and σ², both in units of the sample's `variance`.
pub struct Gaussian<'a>(pub &'a Sample<'a>);

impl Likelihood for Gaussian<'_> {
    fn region(&self) -> Region {
        Region::new([LN_GAMMA, (1e-10, f64::INFINITY)])
    }

    fn guesses(&self) -> Vec<Vec<f64>> {
        [-1.0, 1.5, 4.0, 7.0]
            .map(|ln_gamma| vec![ln_gamma, 0.7])
            .to_vec()
    }

    fn values<T: Real>(&self, x: &[T]) -> Vec<T> {
        vec![x[0].exp() * self.0.variance, x[1] * self.0.variance]
    }

    fn coordinates(&self, values: &[f64]) -> Vec<f64> {
        vec![
            (values[0] / self.0.variance).ln(),
            values[1] / self.0.variance,
        ]
    }

    fn log_densities<T: Real>(&self, values: &[T], mut each: impl FnMut(T)) {
        let mut model = StopBreak {
            gamma: values[0],
            level: T::constant(self.0.series[0]),
        };
        for &y in &self.0.series[1..] {
            each(Density::Normal.ln_at(-model.level + y, values[1]));
            model.step(y);
        }
    }
}
