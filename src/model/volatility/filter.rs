//! A volatility model following a series, one return at a time.

use serde::{Deserialize, Serialize};

use super::mean::{MeanEquation, MeanState};
use super::problem::Equations;
use super::projection::Projection;
use super::variance::{Presample, Recursion, State, Transform};
use super::{Mean, Model, forecast};

/// Returns are cut to this size, so that their fourth power is still finite.
const LARGEST_RETURN: f64 = 1e50;
/// A tempered step raises the variance to no more than the larger of this many times itself, and
/// this share of the squared shock.
const LARGEST_RISE: f64 = 9.0;
const LARGEST_SHARE_OF_A_SQUARE: f64 = 0.25;

/// A model and its state. Nothing but [`Filter::forecast`] allocates, and the variance is always
/// positive and finite.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(try_from = "Stored", into = "Stored")]
pub struct Filter {
    model: Model,
    equations: Equations<f64>,
    projection: Projection,
    mean: MeanState<f64>,
    state: State<f64>,
}

impl Filter {
    pub(super) fn before(model: &Model, returns: &[f64]) -> Self {
        let usable: Vec<f64> = returns.iter().filter_map(|&y| usable(y)).collect();
        if usable.is_empty() {
            return Self::with_variance(model, forecast::typical_variance(model));
        }
        let equations = model.equations();
        let presample = Presample::new(&equations.mean, &usable);
        let (mean, state) = (
            equations.mean.start(presample.usual),
            equations.variance.first_state(&presample),
        );
        Self::assemble(model.clone(), equations, mean, state)
    }

    pub(super) fn with_variance(model: &Model, variance: f64) -> Self {
        let equations = model.equations();
        let state = steady_state(&equations.variance, variance);
        let usual = equations
            .mean
            .long_run(state.variance)
            .map_or(0.0, |(mean, _)| mean);
        let mean = equations.mean.start(usual);
        Self::assemble(model.clone(), equations, mean, state)
    }

    fn assemble(
        model: Model,
        equations: Equations<f64>,
        mean: MeanState<f64>,
        state: State<f64>,
    ) -> Self {
        let usual = equations.variance.usual_variance(state.anchor);
        let projection = Projection::new(&equations.variance, &model.fitted_law(), usual);
        Self {
            model,
            equations,
            projection,
            mean,
            state,
        }
    }

    /// The model that is being run.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The mean of the next return.
    pub fn mean(&self) -> f64 {
        self.equations
            .mean
            .expected(&self.mean, self.state.variance)
    }

    /// The variance of the next return.
    pub fn variance(&self) -> f64 {
        self.state.variance
    }

    /// What the variance would be if `y` came next.
    pub fn peek(&self, y: f64) -> f64 {
        let Some(y) = usable(y) else {
            return self.variance();
        };
        let mut state = self.state.clone();
        self.equations.variance.advance(&mut state, self.shock(y));
        state.variance
    }

    /// Takes in the next return, and gives its residual z = (y − mean)/σ.
    /// A NaN or an infinity changes nothing, and gives 0.
    pub fn update(&mut self, y: f64) -> f64 {
        let deviation = self.state.variance.sqrt();
        self.step(y) / deviation
    }

    /// The same, but gives the shock y − mean.
    #[inline]
    fn step(&mut self, y: f64) -> f64 {
        let Some(y) = usable(y) else { return 0.0 };
        let shock = self.shock(y);
        self.equations.mean.step(&mut self.mean, y, shock);
        self.equations.variance.advance(&mut self.state, shock);
        shock
    }

    /// Adds `amount` to ω for the next return alone.
    pub(super) fn shift(&mut self, amount: f64) {
        self.equations.variance.shift(&mut self.state, amount);
    }

    /// As [`Self::update`], for live data. EGARCH's variance is exponential in z, so one jump after
    /// a calm would multiply it by millions. Here it grows no faster than z², as in other models.
    /// A model without a memory of its own falls no faster than its `LEAST_KEPT` allows.
    pub(crate) fn update_tempered(&mut self, y: f64) {
        let (floor, ceiling) = (self.floor(), self.ceiling(y));
        self.step(y);
        let tempered = self.state.variance.max(floor).min(ceiling);
        if tempered != self.state.variance {
            self.equations
                .variance
                .transform()
                .set(&mut self.state, tempered);
        }
    }

    /// What the variance would be after [`Self::update_tempered`].
    pub(crate) fn peek_tempered(&self, y: f64) -> f64 {
        self.peek(y).max(self.floor()).min(self.ceiling(y))
    }

    fn floor(&self) -> f64 {
        self.model.spec.kind.least_kept() * self.variance()
    }

    fn ceiling(&self, y: f64) -> f64 {
        match self.equations.variance.transform() {
            Transform::Log => {
                (LARGEST_RISE * self.variance()).max(LARGEST_SHARE_OF_A_SQUARE * y * y)
            }
            _ => f64::INFINITY,
        }
    }

    /// The sum of the next `steps` variance forecasts, if the first were `first`.
    ///
    /// For models of one lag the cost hardly grows with `steps`. The sum is exact except for
    /// `aparch` and the EGARCH models, for which it approximates that of [`Filter::forecast`].
    pub(crate) fn summed_variance(&self, first: f64, steps: usize) -> f64 {
        if steps <= 1 {
            return first * steps as f64;
        }
        let (recursion, mut state) = (&self.equations.variance, self.state.clone());
        recursion.transform().set(&mut state, first);
        self.projection.sum(
            recursion.transform().level(&state),
            recursion.pending(&state),
            steps,
        )
    }

    /// The sum of the next `steps` variance forecasts, for a caller that has time to simulate them
    /// where [`Self::summed_variance`] is rough.
    pub(crate) fn total_variance(&self, steps: usize) -> f64 {
        /// Simulations of more steps have fewer paths, and by then the forecasts have settled.
        const MOST_SIMULATED: usize = 1000;
        if !self.model.spec.kind.is_damped() || steps == 0 {
            return self.summed_variance(self.variance(), steps);
        }
        let forecasts = self.forecast(steps.min(MOST_SIMULATED));
        let rest = (steps - forecasts.len()) as f64 * forecasts[forecasts.len() - 1];
        forecasts.iter().sum::<f64>() + rest
    }

    /// The expected variance of each of the next `steps` returns. For `aparch` and `egarch`, where
    /// that is not a recursion of its own, it is a mean over simulated paths, with a fixed seed.
    pub fn forecast(&self, steps: usize) -> Vec<f64> {
        forecast::variances(&self.model, &self.state, steps)
    }

    fn shock(&self, y: f64) -> f64 {
        usable(y - self.mean()).unwrap_or(y)
    }
}

fn usable(y: f64) -> Option<f64> {
    y.is_finite()
        .then(|| y.clamp(-LARGEST_RETURN, LARGEST_RETURN))
}

/// The state that expects `variance`, after a past of shocks of that size.
pub(super) fn steady_state(recursion: &Recursion<f64>, variance: f64) -> State<f64> {
    let size = usable(variance.sqrt()).unwrap_or(0.0);
    let mut state = recursion.first_state(&Presample::new(
        &MeanEquation::new(Mean::ZERO, &[]),
        &[size, -size],
    ));
    state.level = state.anchor;
    recursion.transform().set(&mut state, variance);
    state
}

/// What is stored of a filter; the rest follows from the model.
#[derive(Serialize, Deserialize)]
struct Stored {
    model: Model,
    mean: MeanState<f64>,
    state: State<f64>,
}

impl From<Filter> for Stored {
    fn from(
        Filter {
            model, mean, state, ..
        }: Filter,
    ) -> Self {
        Self { model, mean, state }
    }
}

impl TryFrom<Stored> for Filter {
    type Error = &'static str;

    fn try_from(Stored { model, mean, state }: Stored) -> Result<Self, Self::Error> {
        let sound = model.spec.shape.lags().len() <= crate::model::notation::MAX_LAGS
            && model.spec.mean.is_sound()
            && model.values.len() == model.spec.likelihood_names().len()
            && model.values.iter().all(|value| value.is_finite())
            && state.variance > 0.0;
        if !sound {
            return Err("the stored parameters do not fit the volatility model");
        }
        let equations = model.equations();
        Ok(Self::assemble(model, equations, mean, state))
    }
}
