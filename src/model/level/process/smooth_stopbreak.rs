//! mₜ = mₜ₋₁ + qₜ₋₁·εₜ₋₁, with qₜ = 1 − θ₁ − θ₂/(1 + exp(−γ·(εₜ − c₁)(εₜ − c₂)))
//!
//! González's smooth permanent surges. Of a shock well between c₁ and c₂ the share 1 − θ₁ stays, and
//! of one well outside them the share 1 − θ₁ − θ₂. γ says how sharp the change is. With θ₂ = 0 the
//! same share of every shock stays, which is exponential smoothing.

use serde::{Deserialize, Serialize};

use super::definition::{Estimator, Process, Sample, VARIANCE};
use crate::model::notation::{Call, TYPED_ROUNDING};
use crate::stats::law::Density;
use crate::stats::likelihood::{Estimate, Likelihood};
use crate::stats::optimise::{Minimum, Region, Stop, minimise};
use crate::stats::real::Real;
use crate::stats::{ErrorKind, FitError, Inference, SpecError, integrate};

const NAMES: [&str; 6] = ["theta1", "theta2", "gamma", "c1", "c2", VARIANCE];
const THETA1: usize = 0;
const THETA2: usize = 1;
const GAMMA: usize = 2;
const C1: usize = 3;
const C2: usize = 4;
const SIGMA2: usize = 5;

/// The range of the share that stays, both between c₁ and c₂ and outside them. Beyond it, an error
/// in the level would grow from step to step, and the likelihood would be too jagged to search.
const SHARE: (f64, f64) = (0.0, 2.0);

/// The range of ln γ, for changes of variance 1. A sharper transition makes the likelihood a
/// staircase, on which a search sticks.
const LN_GAMMA: (f64, f64) = (-4.0, 5.0);

/// The range of c₁ and c₂, in typical changes of the series.
const THRESHOLD: (f64, f64) = (-6.0, 6.0);

/// A smaller gain in log-likelihood over a constant share may be chance. It is half the 99.9% point
/// of χ²(4), for the four parameters that the transition adds.
const CLEAR_GAIN: f64 = 9.23;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SmoothStopBreak<T> {
    theta1: T,
    theta2: T,
    gamma: T,
    c1: T,
    c2: T,
    level: T,
}

impl<T: Real> SmoothStopBreak<T> {
    fn new(values: &[T], level: f64) -> Self {
        Self {
            theta1: values[THETA1],
            theta2: values[THETA2],
            gamma: values[GAMMA],
            c1: values[C1],
            c2: values[C2],
            level: T::constant(level),
        }
    }

    /// q, the share of a shock that stays.
    #[inline(always)]
    fn kept(&self, shock: T) -> T {
        let beyond = self.gamma * (shock - self.c1) * (shock - self.c2);
        let logistic = 1.0 / (1.0 + (-beyond.value()).exp());
        let transition = beyond.chain(logistic, || logistic * (1.0 - logistic));
        -self.theta1 - self.theta2 * transition + 1.0
    }

    /// Takes in `y`, and returns whether more than half of its shock stays.
    #[inline(always)]
    fn step(&mut self, y: f64) -> bool {
        let shock = -self.level + y;
        let kept = self.kept(shock);
        self.level += kept * shock;
        kept.value() > 0.5
    }
}

impl Process for SmoothStopBreak<f64> {
    fn parse_order(call: &Call) -> Result<usize, SpecError> {
        call.lags([]).map(|[]| 1)
    }

    fn names(_: usize) -> Vec<String> {
        NAMES.map(str::to_owned).to_vec()
    }

    fn free_parameters(_: usize) -> usize {
        NAMES.len()
    }

    fn typical(_: usize) -> Vec<f64> {
        vec![0.9, -0.8, 2.0, -1.0, 1.0, 1.0]
    }

    fn broken_rule(values: &[f64]) -> Option<&'static str> {
        let is_stable = (values[THETA1] + values[THETA2]).abs() <= 1.0 + TYPED_ROUNDING;
        if is_stable && values[GAMMA] > 0.0 && values[C1] <= values[C2] && values[SIGMA2] > 0.0 {
            return None;
        }
        Some("gamma > 0, c1 ≤ c2, sigma2 > 0 and theta1 + theta2 from −1 to 1")
    }

    fn start(values: &[f64], level: f64) -> Self {
        Self::new(values, level)
    }

    fn update(&mut self, y: f64) -> bool {
        self.step(y)
    }

    fn level(&self) -> f64 {
        self.level
    }

    /// Unless c₁ = −c₂, more stays of the shocks on one side than of those on the other.
    fn drift(&self, deviation: f64) -> f64 {
        const REACH: f64 = 9.0;
        const PANELS: usize = 2000;
        let both_sides = |z: f64| {
            let shock = z * deviation;
            (self.kept(shock) - self.kept(-shock)) * shock * Density::Normal.ln_at(z, 1.0).exp()
        };
        integrate(0.0, REACH, PANELS, both_sides)
    }

    fn estimate(
        sample: &Sample,
        by: Estimator,
        start: Option<&[f64]>,
    ) -> Option<Result<Estimate, FitError>> {
        (by == Estimator::LeastSquares).then(|| Ok(Gaussian(sample).search(start)))
    }

    fn inference(sample: &Sample, names: Vec<String>, values: &[f64]) -> Inference {
        let likelihood = Gaussian(sample);
        let mut inference = likelihood.inference(names, values);
        for index in likelihood.unidentified(values, &inference) {
            inference.mark_unidentified(NAMES[index]);
        }
        inference
    }
}

/// The Gaussian likelihood, over the inner and the outer share, ln γ, c₁, c₂ and σ², all for a
/// series whose changes have variance 1.
pub struct Gaussian<'a>(pub &'a Sample<'a>);

impl Gaussian<'_> {
    /// The likelihood has many peaks, so every guess is tried. One start is the best constant share,
    /// which the fit therefore never falls short of.
    fn search(&self, start: Option<&[f64]>) -> Estimate {
        let region = self.region();
        let climb = |x: Vec<f64>| minimise(&mut *self.objective(), &region, &x, Stop::default());
        let constant = self.constant_share();
        let mut starts = self.guesses();
        starts.extend(self.best_thresholds());
        starts.extend(start.map(|values| self.coordinates(values)));
        starts.push(constant.x.clone());
        let searches: Vec<Minimum> = starts.into_iter().map(climb).collect();
        let converged = searches.iter().filter(|search| search.converged);
        let peak = converged.cloned().fold(constant, Minimum::or_better);
        // A search can wander on among jagged points that mean nothing. One that has not converged
        // counts against the best peak only if it has got clearly higher.
        let higher = searches
            .into_iter()
            .filter(|search| search.value < peak.value - CLEAR_GAIN);
        let best = higher.reduce(Minimum::or_better).unwrap_or(peak);
        Estimate {
            values: self.values(&best.x),
            converged: best.converged,
        }
    }

    /// For each of a few γ, the best model on a grid that keeps all of a shock beyond ±c and nothing
    /// of a small one. Such a model never forgets an error, so its peak is too narrow for a search
    /// to find from afar.
    fn best_thresholds(&self) -> [Vec<f64>; 5] {
        const STEP: f64 = 0.01;
        [1.0, 2.0, 3.0, 4.0, LN_GAMMA.1].map(|ln_gamma| {
            let point = |step: u16| {
                let c = STEP * f64::from(step);
                let x = vec![0.0, 1.0, ln_gamma, -c, c, 0.7];
                (self.log_likelihood(&self.values(&x)), x)
            };
            let best = (1..=300).map(point).max_by(|a, b| a.0.total_cmp(&b.0));
            best.expect("the grid has points").1
        })
    }

    /// The best fit with θ₂ = 0, in this model's coordinates.
    fn constant_share(&self) -> Minimum {
        let smaller = ConstantShare(self);
        let climb = |x: Vec<f64>| {
            minimise(
                &mut *smaller.objective(),
                &smaller.region(),
                &x,
                Stop::default(),
            )
        };
        let searches = smaller.guesses().into_iter().map(climb);
        let best = searches
            .reduce(Minimum::or_better)
            .expect("there are guesses");
        Minimum {
            x: ConstantShare::embed(&best.x),
            ..best
        }
    }

    /// The parameters that the data leave open.
    ///
    /// If a constant share fits about as well, the transition may be anywhere, and standard errors
    /// mean nothing. Otherwise a parameter is open if two standard errors span all that it can mean:
    /// a whole share for θ₁ and θ₂, two typical shocks for c₁ and c₂, and twice itself for γ.
    fn unidentified(&self, values: &[f64], inference: &Inference) -> Vec<usize> {
        if self.log_likelihood(values) + self.constant_share().value < CLEAR_GAIN {
            return vec![THETA1, THETA2, GAMMA, C1, C2];
        }
        let shock = values[SIGMA2].sqrt();
        let largest_errors = [0.5, 0.5, values[GAMMA], shock, shock];
        let is_open = |&index: &usize| {
            let name = NAMES[index];
            match inference.standard_error(name, ErrorKind::Robust) {
                Some(error) => error > largest_errors[index],
                None => inference.at_bound().iter().all(|bound| bound != name),
            }
        };
        (0..largest_errors.len()).filter(is_open).collect()
    }
}

impl Likelihood for Gaussian<'_> {
    fn region(&self) -> Region {
        let variance = (1e-10, f64::INFINITY);
        Region::new([SHARE, SHARE, LN_GAMMA, THRESHOLD, THRESHOLD, variance])
            .at_most([(C1, 1.0), (C2, -1.0)], 0.0)
    }

    fn guesses(&self) -> Vec<Vec<f64>> {
        vec![
            // Large shocks stay: beyond a near threshold, beyond a far one, or ever more of them.
            vec![0.1, 0.9, 1.0, -0.8, 0.8, 0.8],
            vec![0.1, 0.9, 0.0, -2.0, 2.0, 0.7],
            vec![0.0, 0.9, -1.5, -0.2, 0.2, 0.7],
            // Small shocks stay, and large ones are outliers.
            vec![0.7, 0.1, 0.0, -1.2, 1.2, 0.8],
            // Only large rises stay, or only large falls.
            vec![0.2, 0.8, -0.5, -4.0, 1.0, 0.7],
            vec![0.2, 0.8, -0.5, -1.0, 4.0, 0.7],
        ]
    }

    fn values<T: Real>(&self, x: &[T]) -> Vec<T> {
        let (variance, inner, outer) = (self.0.variance, x[0], x[1]);
        vec![
            -inner + 1.0,
            inner - outer,
            x[GAMMA].exp() / variance,
            x[C1] * variance.sqrt(),
            // Rounding can leave c₂ a hair below c₁ when the search ends with them equal.
            x[C2].chain(x[C2].value().max(x[C1].value()), || 1.0) * variance.sqrt(),
            x[SIGMA2] * variance,
        ]
    }

    fn coordinates(&self, values: &[f64]) -> Vec<f64> {
        let variance = self.0.variance;
        vec![
            1.0 - values[THETA1],
            1.0 - values[THETA1] - values[THETA2],
            (values[GAMMA] * variance).ln(),
            values[C1] / variance.sqrt(),
            values[C2] / variance.sqrt(),
            values[SIGMA2] / variance,
        ]
    }

    fn log_densities<T: Real>(&self, values: &[T], mut each: impl FnMut(T)) {
        let mut model = SmoothStopBreak::new(values, self.0.series[0]);
        for &y in &self.0.series[1..] {
            each(Density::Normal.ln_at(-model.level + y, values[SIGMA2]));
            model.step(y);
        }
    }
}

/// The same likelihood with θ₂ = 0, over the share and σ².
struct ConstantShare<'a>(&'a Gaussian<'a>);

impl ConstantShare<'_> {
    /// The whole model's coordinates. Those of the transition have no effect.
    fn embed<T: Real>(x: &[T]) -> Vec<T> {
        let [ln_gamma, c1, c2] = [0.0, -1.0, 1.0].map(T::constant);
        vec![x[0], x[0], ln_gamma, c1, c2, x[1]]
    }
}

impl Likelihood for ConstantShare<'_> {
    fn region(&self) -> Region {
        Region::new([SHARE, self.0.region().bounds(SIGMA2)])
    }

    fn guesses(&self) -> Vec<Vec<f64>> {
        vec![vec![0.05, 0.6], vec![0.7, 0.9]]
    }

    fn values<T: Real>(&self, x: &[T]) -> Vec<T> {
        self.0.values(&Self::embed(x))
    }

    fn coordinates(&self, values: &[f64]) -> Vec<f64> {
        let x = self.0.coordinates(values);
        vec![x[0], x[SIGMA2]]
    }

    fn log_densities<T: Real>(&self, values: &[T], each: impl FnMut(T)) {
        self.0.log_densities(values, each);
    }
}
