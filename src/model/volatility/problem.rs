//! A model's likelihood on one sample, as a function of the coordinates of a search.

use super::fast::{FastFamily, FastGarch, Plain};
use super::mean::MeanEquation;
use super::variance::{Family, Kind, Presample, Recursion, State};
use super::{FitOptions, Floors, Mean, Model, Spec};
use crate::stats::law::Density;
use crate::stats::likelihood::{Likelihood, Scored};
use crate::stats::optimise::{Objective, Region, Stop};
use crate::stats::real::Real;
use crate::stats::{Distribution, Law, sample};

/// First guesses, as the α and α + β of a GARCH(1,1). The first is the most usual.
pub(super) const GUESSES: [(f64, f64); 4] = [(0.08, 0.97), (0.02, 0.995), (0.15, 0.85), (0.2, 0.4)];

/// The three parts of a model, with their parameters.
#[derive(Debug, Clone)]
pub(super) struct Equations<T> {
    pub(super) mean: MeanEquation<T>,
    pub(super) variance: Recursion<T>,
    pub(super) density: Density<T>,
}

impl<T: Real> Equations<T> {
    pub(super) fn new(spec: &Spec, values: &[T]) -> Self {
        let [mean, variance, law] = spec.split(values);
        let density = Density::new(spec.distribution, law);
        Self {
            mean: MeanEquation::new(spec.mean, mean),
            variance: Recursion::new(spec.kind, spec.shape, variance, &density),
            density,
        }
    }

    /// Hands `each` the shock and the variance of every return.
    #[inline(always)]
    pub(super) fn run(&self, returns: &[f64], each: impl FnMut(T, T)) {
        self.run_with(returns, |_| (), each);
    }

    /// The same, where `adjust` may change the state before each return.
    #[inline(always)]
    pub(super) fn run_with(
        &self,
        returns: &[f64],
        mut adjust: impl FnMut(&mut State<T>),
        mut each: impl FnMut(T, T),
    ) {
        let presample = Presample::new(&self.mean, returns);
        let mut mean = self.mean.start(presample.usual);
        let mut state = self.variance.first_state(&presample);
        for &y in returns {
            adjust(&mut state);
            let shock = -self.mean.expected(&mean, state.variance) + y;
            each(shock, state.variance);
            self.mean.step(&mut mean, y, shock);
            self.variance.advance(&mut state, shock);
        }
    }
}

/// Coordinates are free of the returns' units, so that bounds and guesses hold for any series.
#[derive(Clone)]
pub(crate) struct Problem<'a> {
    pub(super) spec: Spec,
    pub(crate) returns: &'a [f64],
    /// The mean of the returns, if the model has a constant, and otherwise 0.
    pub(super) centre: f64,
    /// The root mean square about `centre`.
    pub(super) scale: f64,
    pub(super) floors: Option<Floors>,
    /// Whether ω is left out of the coordinates, and set so as to match the sample variance.
    pub(super) targeting: bool,
    pub(super) stop: Stop,
}

impl<'a> Problem<'a> {
    pub(super) fn new(spec: &Spec, returns: &'a [f64], options: &FitOptions) -> Self {
        let usual = Stop::default();
        let centre = if spec.mean.has_constant() {
            sample::mean(returns)
        } else {
            0.0
        };
        let scale = sample::mean_square(returns, centre).sqrt();
        Self {
            spec: spec.clone(),
            returns,
            centre,
            scale,
            floors: options.floors,
            targeting: options.variance_targeting,
            stop: Stop {
                iterations: options.max_iterations.unwrap_or(usual.iterations),
                ..usual
            },
        }
    }

    /// The same sample and options, for this model without its mean.
    pub(super) fn with_zero_mean(&self) -> Self {
        Self {
            spec: self.spec.clone().with_mean(Mean::ZERO),
            centre: 0.0,
            scale: sample::mean_square(self.returns, 0.0).sqrt(),
            ..self.clone()
        }
    }

    /// The problem whose maximum an earlier [`fit`](super::fit) of `model` found.
    pub(crate) fn of(model: &Model, returns: &'a [f64], variance_targeting: bool) -> Self {
        let options = FitOptions {
            variance_targeting,
            ..FitOptions::default()
        };
        Self::new(&model.spec, returns, &options)
    }

    pub(crate) fn model_at(&self, x: &[f64]) -> Model {
        Model::from_values(self.spec.clone(), self.values(x))
    }

    /// The inverse of [`Self::model_at`].
    pub(crate) fn locate(&self, model: &Model) -> Vec<f64> {
        self.region().nearest(&self.coordinates(&model.values))
    }

    /// The objective with an exact Hessian, if it covers this model.
    pub(super) fn fast(&self) -> Option<FastGarch> {
        let Spec {
            kind,
            shape,
            mean,
            distribution,
        } = self.spec;
        let heavy = match distribution {
            Distribution::Normal | Distribution::Pearson => false,
            Distribution::T => true,
            _ => return None,
        };
        let is_garch = (kind, shape.shock_lags, shape.variance_lags) == (Kind::Garch, 1, 1);
        if !is_garch || mean != mean.simplest() || self.targeting {
            return None;
        }
        let centre = mean.has_constant().then_some(self.centre);
        Some(FastGarch::new(self.returns, centre, self.scale, heavy))
    }

    /// Coordinates that behave like a GARCH(1,1) with this α and α + β.
    pub(super) fn guess(&self, news: f64, persistence: f64) -> Vec<f64> {
        let mut x = vec![0.0; self.spec.mean.count()];
        if self.spec.mean.has_constant() {
            x[0] = self.centre / self.scale;
        }
        let variance = self.spec.kind.guess(self.spec.shape, news, persistence);
        x.extend(&variance[usize::from(self.targeting)..]);
        x.extend(self.spec.distribution.search().1);
        x
    }

    /// The ω at which the long-run variance is the mean of ε²; NaN if no positive one is.
    fn targeted_omega<T: Real>(&self, mean: &[T], mut variance: Vec<T>) -> T {
        let target =
            Presample::new(&MeanEquation::new(self.spec.mean, mean), self.returns).variance;
        // The long-run variance is linear in ω.
        let [at_zero, at_target] = [T::constant(0.0), target].map(|omega| {
            variance[0] = omega;
            let recursion =
                Recursion::new(self.spec.kind, self.spec.shape, &variance, &Density::Normal);
            recursion.dynamics(&Law::Normal).long_run()
        });
        let omega = target * (target - at_zero) / (at_target - at_zero);
        if omega.value() > 0.0 {
            omega
        } else {
            T::constant(f64::NAN)
        }
    }
}

impl Plain for Problem<'_> {
    fn family<T: Real>(&self, values: &[T]) -> Option<Family<T>> {
        Equations::new(&self.spec, values).variance.family()
    }
}

impl Likelihood for Problem<'_> {
    fn region(&self) -> Region {
        let mut variance = self.spec.kind.region(self.spec.shape, self.floors);
        if self.targeting {
            variance = variance.without_first();
        }
        let (law, _) = self.spec.distribution.search();
        self.spec
            .mean
            .region()
            .followed_by(variance)
            .followed_by(law)
    }

    fn guesses(&self) -> Vec<Vec<f64>> {
        GUESSES
            .map(|(news, persistence)| self.guess(news, persistence))
            .into()
    }

    /// The parameters in the units of the returns.
    fn values<T: Real>(&self, x: &[T]) -> Vec<T> {
        let Spec {
            kind,
            shape,
            mean,
            distribution,
        } = self.spec;
        let [of_mean, variance, law] = self.spec.split_coordinates(x);
        let (mut values, mut variance) = (mean.values(of_mean), variance.to_vec());
        mean.rescale(&mut values, self.scale);
        if self.targeting {
            variance.insert(0, T::constant(0.0));
        }
        let mut variance = kind.values(shape, &variance);
        kind.rescale(shape, &mut variance, self.scale);
        if self.targeting {
            variance[0] = self.targeted_omega(&values, variance.clone());
        }
        values.extend(variance.into_iter().chain(distribution.values(law)));
        values
    }

    fn coordinates(&self, values: &[f64]) -> Vec<f64> {
        let Spec {
            kind,
            shape,
            mean,
            distribution,
        } = self.spec;
        let [mut x, mut variance, law] = self.spec.split(values).map(<[f64]>::to_vec);
        mean.rescale(&mut x, self.scale.recip());
        x.truncate(mean.count());
        kind.rescale(shape, &mut variance, self.scale.recip());
        x.extend(&kind.coordinates(shape, &variance)[usize::from(self.targeting)..]);
        x.extend(distribution.coordinates(&law));
        x
    }

    fn idle(&self, values: &[f64]) -> Vec<bool> {
        let [_, variance, law] = self.spec.split(values);
        let mut idle = self.spec.kind.idle(self.spec.shape, variance);
        idle.extend(
            self.spec
                .distribution
                .idle(law)
                .iter()
                .map(|&name| name.to_owned()),
        );
        let names = self.spec.likelihood_names();
        names.iter().map(|name| idle.contains(name)).collect()
    }

    /// |ε| puts a kink in the likelihood wherever the mean crosses a return.
    fn kinked(&self) -> usize {
        if self.spec.kind.has_kink() || self.spec.distribution.has_kink() {
            self.spec.mean.count()
        } else {
            0
        }
    }

    fn objective(&self) -> Box<dyn Objective + '_> {
        if let Some(garch) = self.fast() {
            return Box::new(garch);
        }
        match FastFamily::new(self, &self.spec, self.returns) {
            Some(family) => Box::new(family),
            None => Box::new(Scored::new(self)),
        }
    }

    fn log_densities<T: Real>(&self, values: &[T], mut each: impl FnMut(T)) {
        // The variance's limits would turn an impossible parameter into a finite likelihood.
        if values.iter().any(|value| value.value().is_nan()) {
            return each(T::constant(f64::NAN));
        }
        let equations = Equations::new(&self.spec, values);
        equations.run(self.returns, |shock, variance| {
            each(equations.density.ln_at(shock, variance))
        });
    }
}
