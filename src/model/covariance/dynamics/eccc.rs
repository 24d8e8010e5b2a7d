//! Extended constant conditional correlation (Jeantheau 1998): variances that spill over.
//!
//! ```text
//! h = ω + A ε² + B h,   A, B ≥ 0            H = D R D,   D = diag √h
//! ```

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use super::linear::{Linear, State};
use super::{Named, Recursion, correlations_by_name};
use crate::model::covariance::shock::Shock;
use crate::model::covariance::simulate::white_noise;
use crate::model::covariance::symmetric::Symmetric;

/// Enough for a standard error of about 0.0003 at typical parameters.
const LYAPUNOV_STEPS: usize = 200_000;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Eccc {
    linear: Linear,
    correlation: Symmetric,
    presample: Vec<f64>,
    state: State,
}

impl Eccc {
    /// `presample` stands for the squared returns and the variances before the first observation.
    pub fn new(linear: Linear, correlation: Symmetric, presample: Vec<f64>) -> Self {
        let mut model = Self {
            state: linear.at_rest(&presample),
            linear,
            correlation,
            presample,
        };
        model.restart();
        model
    }

    /// The top Lyapunov exponent of the products of `A diag(z²) + B`, by a seeded simulation. The
    /// process is strictly stationary if and only if it is negative.
    pub fn lyapunov_exponent(&self, nu: Option<f64>) -> Option<f64> {
        let factor = self.correlation.cholesky()?;
        let size = self.presample.len();
        let products = Linear::without_intercept(self.linear.shape, self.linear.matrices.clone());
        let mut state = products.at_rest(&self.presample);
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        let mut growth = 0.0;
        for step in 0..=LYAPUNOV_STEPS {
            let z = factor.colour(&white_noise(size, nu, &mut rng));
            products.step(&mut state, |news, level| {
                (0..size).for_each(|i| news[i] = z[i] * z[i] * level[i]);
            });
            let norm: f64 = state.level().iter().sum();
            state.level_mut().iter_mut().for_each(|h| *h /= norm);
            // The first norm only reflects the units.
            growth += if step > 0 { norm.ln() } else { 0.0 };
        }
        Some(growth / LYAPUNOV_STEPS as f64).filter(|exponent| exponent.is_finite())
    }

    fn covariance(&self, variances: &[f64]) -> Symmetric {
        let mut covariance = self.correlation.clone();
        covariance.rescale(&variances.iter().map(|h| h.sqrt()).collect::<Vec<_>>());
        covariance
    }
}

impl Recursion for Eccc {
    fn restart(&mut self) {
        self.state = self.linear.at_rest(&self.presample);
        self.linear
            .step(&mut self.state, |news, level| news.copy_from_slice(level));
    }

    fn variances(&self) -> Option<&[f64]> {
        Some(self.state.level())
    }

    fn update(&mut self, shock: &Shock) {
        self.linear.step(&mut self.state, |news, _| {
            for (i, news) in news.iter_mut().enumerate() {
                *news = shock.news(i, i);
            }
        });
    }

    fn nowcast(&self, shock: &Shock, members: &[usize], steps: usize) -> Symmetric {
        let news: Vec<f64> = (0..self.presample.len())
            .map(|i| shock.news(i, i))
            .collect();
        let now = self.linear.nowcast(&self.state, &news, shock.fraction());
        self.covariance(&self.linear.mean_forecast(now, steps))
            .select(members)
    }

    fn forecast(&self, steps: usize) -> Vec<Symmetric> {
        let mut path = Vec::with_capacity(steps);
        self.linear.forecast(self.state.clone(), steps, |level| {
            path.push(self.covariance(level))
        });
        path
    }

    fn persistence(&self) -> f64 {
        self.linear.spectral_radius()
    }

    fn long_run(&self) -> Option<Symmetric> {
        Some(self.covariance(&self.linear.long_run()?))
    }

    fn parameters(&self) -> Named {
        let size = self.presample.len();
        let intercepts = (1..=size).map(|i| format!("omega_{i}"));
        let weights = ["a", "b"].into_iter().flat_map(|matrix| {
            (0..size * size).map(move |e| format!("{matrix}_{}_{}", e / size + 1, e % size + 1))
        });
        let values = self.linear.intercept.iter().chain(&self.linear.matrices);
        let mut parameters: Named = intercepts.chain(weights).zip(values.copied()).collect();
        parameters.extend(correlations_by_name(&self.correlation));
        parameters
    }
}
