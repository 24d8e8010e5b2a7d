//! ωₜ = ω + Σ δᵢ·xᵢₜ, for series x that are known before the return
//!
//! The regressors move the constant of the variance equation. So they add to h in most equations,
//! to σ^δ in `aparch` and to ln h in `egarch`. Except in logarithms, ωₜ is kept positive on every
//! row, and with it the variance. That leaves room for a negative δ.

use nalgebra::DMatrix;

use super::problem::{Equations, Problem};
use super::variance::{LEAST_OMEGA, Transform};
use super::{Estimator, Filter, Fit, FitOptions, Model, Path, Spec, fit, search};
use crate::stats::likelihood::{Likelihood, jacobian};
use crate::stats::optimise::{Minimum, Region, minimise};
use crate::stats::real::Real;
use crate::stats::{Distribution, FitError, Inference, Law, Test, sample};

/// The most points at which ωₜ is checked in a search: distinct rows, or corners of their range.
const MOST_CONSTRAINTS: usize = 256;

/// The returns that each regressor needs, beyond those that the model needs.
const RETURNS_PER_REGRESSOR: usize = 5;

/// A regressor is collinear with the earlier ones and the constant if they leave less than this
/// share of its standard deviation unexplained.
const LEAST_OWN_SHARE: f64 = 1e-6;

/// A volatility model with regressors, estimated by maximum likelihood.
pub(crate) struct RegressorFit<'a> {
    /// The model that holds while every regressor is at its sample mean.
    pub(crate) at_means: Model,
    pub(crate) converged: bool,
    pub(crate) log_likelihood: f64,
    pub(crate) free_parameters: usize,
    /// The fit of the same model without the regressors.
    pub(crate) without: Fit,
    problem: WithRegressors<'a>,
    coordinates: Vec<f64>,
}

/// Estimates `spec` with named `regressors`, each of which has a value for every return.
pub(crate) fn fit_with_regressors<'a>(
    spec: &Spec,
    returns: &'a [f64],
    regressors: &[(String, Vec<f64>)],
    options: &FitOptions,
) -> Result<RegressorFit<'a>, FitError> {
    if let Some(reason) = spec.kind.no_regressors() {
        return unsupported(format!(
            "{spec} takes no regressors, as {reason}; use garch"
        ));
    }
    if options.estimator != Estimator::MaximumLikelihood || options.variance_targeting {
        return unsupported("regressors need the estimator ml, without variance targeting".into());
    }
    let needed = spec.min_observations() + RETURNS_PER_REGRESSOR * regressors.len();
    FitError::check(returns, needed)?;
    let regressors = checked(regressors, returns.len())?;
    let without = fit(spec, returns, options)?;
    let problem = WithRegressors::new(Problem::new(spec, returns, options), regressors)?;
    let found = problem.search(&without.model);

    let values = problem.values(&found.x);
    let at_means = Model::from_values(spec.clone(), problem.split(&values).model.to_vec());
    let mut fit = RegressorFit {
        at_means,
        converged: found.converged,
        log_likelihood: -found.value,
        free_parameters: found.x.len(),
        without,
        problem,
        coordinates: found.x,
    };
    if spec.distribution == Distribution::Pearson {
        fit.at_means.law = Law::pearson(&fit.path().standardised());
    }
    Ok(fit)
}

fn unsupported<T>(problem: String) -> Result<T, FitError> {
    Err(FitError::Unsupported(problem))
}

impl RegressorFit<'_> {
    /// The model's parameters, with ω as it is where every regressor is 0, and then each δ.
    pub(crate) fn parameters(&self) -> Vec<(String, f64)> {
        let values = self.problem.reported(&self.coordinates);
        let mut parameters: Vec<_> = self.problem.names().into_iter().zip(values).collect();
        // Pearson's moments are no part of the likelihood.
        let moments = self
            .at_means
            .parameters()
            .split_off(self.at_means.values.len());
        parameters.extend(moments);
        parameters
    }

    /// Standard errors and tests, by the names of [`Self::parameters`].
    pub(crate) fn inference(&self) -> Inference {
        let (problem, x) = (&self.problem, &self.coordinates);
        let slopes = jacobian(x, |x| problem.reported(x));
        let idle = problem.idle(&problem.values(x));
        let evidence = problem.evidence(x);
        evidence.infer(problem.names(), problem.reported(x), &slopes, &idle)
    }

    /// The likelihood ratio test that every δ is 0, if both fits are optima.
    pub(crate) fn likelihood_ratio(&self) -> Option<Test> {
        if !self.converged || !self.without.converged {
            return None;
        }
        let gain = (self.log_likelihood - self.without.log_likelihood).max(0.0);
        Some(Test::chi_squared(2.0 * gain, self.problem.regressors.len()))
    }

    /// The conditional mean and variance of each return, given its regressors.
    pub(crate) fn path(&self) -> Path {
        self.run().0
    }

    /// A filter that has taken in the sample. For the next return each regressor has its value in
    /// `next`, if that is known. Otherwise, and from then on, it is at its mean.
    pub(crate) fn filter(&self, next: &[Option<f64>]) -> Filter {
        let values = self.problem.values(&self.coordinates);
        let terms = self
            .problem
            .regressors
            .iter()
            .zip(self.problem.split(&values).deltas);
        let departure = terms
            .zip(next)
            .map(|((x, delta), next)| delta * (next.unwrap_or(x.mean) - x.mean));
        let mut filter = self.run().1;
        filter.shift(departure.sum());
        filter
    }

    fn run(&self) -> (Path, Filter) {
        let (returns, values) = (
            self.problem.base.returns,
            self.problem.values(&self.coordinates),
        );
        let deltas = self.problem.split(&values).deltas;
        let (mut path, mut filter) = (Path::default(), self.at_means.presample(returns));
        for (row, &y) in returns.iter().enumerate() {
            filter.shift(self.problem.departure(deltas, row));
            path.push(y, filter.mean(), filter.variance());
            filter.update(y);
        }
        (path, filter)
    }
}

struct Regressor {
    name: String,
    values: Vec<f64>,
    mean: f64,
    least: f64,
    /// The largest value less the least.
    range: f64,
}

impl Regressor {
    fn new(name: &str, values: &[f64], rows: usize) -> Result<Self, FitError> {
        let refuse = |problem: &str| unsupported(format!("the regressor {name:?} {problem}"));
        if values.len() != rows {
            return refuse(&format!("has {} values for {rows} returns", values.len()));
        }
        if let Some(row) = values.iter().position(|value| !value.is_finite()) {
            return refuse(&format!(
                "is not a finite number at observation {}",
                row + 1
            ));
        }
        let least = values.iter().copied().fold(f64::INFINITY, f64::min);
        let range = values.iter().map(|value| value - least).fold(0.0, f64::max);
        if range == 0.0 {
            return refuse("is constant, so it cannot be told from omega; leave it out");
        }
        if FitError::check_scale(range).is_err() {
            return refuse("has a range outside 1e-30 to 1e30; rescale it");
        }
        Ok(Self {
            name: name.to_owned(),
            values: values.to_vec(),
            mean: sample::mean(values),
            least,
            range,
        })
    }

    /// Where a row's value lies in the range, from 0 to 1.
    fn share(&self, row: usize) -> f64 {
        (self.values[row] - self.least) / self.range
    }
}

/// Refuses regressors whose coefficients could not be estimated or told apart.
fn checked(columns: &[(String, Vec<f64>)], rows: usize) -> Result<Vec<Regressor>, FitError> {
    if columns.is_empty() {
        return unsupported("there is no regressor; name a column".into());
    }
    let mut regressors: Vec<Regressor> = Vec::new();
    for (name, values) in columns {
        if regressors.iter().any(|earlier| earlier.name == *name) {
            return unsupported(format!("the regressor {name:?} is given twice"));
        }
        regressors.push(Regressor::new(name, values, rows)?);
    }
    let centred = DMatrix::from_fn(rows, regressors.len(), |row, column| {
        regressors[column].values[row] - regressors[column].mean
    });
    let unexplained = centred.clone().qr().r().diagonal();
    for (column, regressor) in regressors.iter().enumerate() {
        if unexplained[column].abs() < LEAST_OWN_SHARE * centred.column(column).norm() {
            return unsupported(format!(
                "the regressor {:?} follows from the others and the constant; leave one out",
                regressor.name
            ));
        }
    }
    Ok(regressors)
}

/// Points, as shares of each regressor's range, such that ωₜ is positive on every row if it is so
/// at these. They are the distinct rows if those are few, as with dummies, and otherwise the corners
/// of the ranges.
fn extremes(regressors: &[Regressor]) -> Result<Vec<Vec<f64>>, FitError> {
    let shares = |row| Vec::from_iter(regressors.iter().map(|regressor| regressor.share(row)));
    let mut distinct: Vec<Vec<f64>> = Vec::new();
    for row in (0..regressors[0].values.len()).map(shares) {
        if distinct.len() <= MOST_CONSTRAINTS && !distinct.contains(&row) {
            distinct.push(row);
        }
    }
    let (count, most) = (regressors.len(), MOST_CONSTRAINTS.ilog2() as usize);
    if count > 1 && distinct.len() <= MOST_CONSTRAINTS {
        return Ok(distinct);
    }
    if count > most {
        return unsupported(format!(
            "more than {most} regressors can be fitted only if they are dummies, or with egarch"
        ));
    }
    let corner = |bits: u32| (0..count).map(|bit| f64::from(bits >> bit & 1)).collect();
    Ok((0..1 << count).map(corner).collect())
}

/// The likelihood. Its coordinates are those of the model, with ω as it is where each regressor is
/// at its least, and then what each regressor adds to that over its range. Its values are those of
/// the model at the regressors' means, and then each δ.
struct WithRegressors<'a> {
    base: Problem<'a>,
    regressors: Vec<Regressor>,
    /// See [`extremes`]. An equation in logarithms needs none.
    extremes: Vec<Vec<f64>>,
}

/// Values or coordinates, in their two parts.
struct Parts<'a, T> {
    model: &'a [T],
    deltas: &'a [T],
}

impl<'a> WithRegressors<'a> {
    fn new(base: Problem<'a>, regressors: Vec<Regressor>) -> Result<Self, FitError> {
        let extremes = match Model::typical(&base.spec).equations().variance.transform() {
            Transform::Log => Vec::new(),
            _ => extremes(&regressors)?,
        };
        Ok(Self {
            base,
            regressors,
            extremes,
        })
    }

    /// Starts from the fit `without` regressors, so as never to fall short of it. Regressors can
    /// take over much of the persistence, so the usual guesses are tried as well.
    fn search(&self, without: &Model) -> Minimum {
        let (region, stop) = (self.region(), self.base.stop);
        let climb = |start: Vec<f64>| {
            let found = minimise(&mut *self.objective(), &region, &start, stop);
            search::settled(self, self.base.spec.mean, stop, found)
        };
        let inherited = climb(self.without_effect(self.base.locate(without)));
        let afresh = self.guesses().into_iter().map(climb);
        afresh.fold(inherited, Minimum::or_better)
    }

    fn without_effect(&self, model: Vec<f64>) -> Vec<f64> {
        [model, vec![0.0; self.regressors.len()]].concat()
    }

    fn split<'b, T>(&self, all: &'b [T]) -> Parts<'b, T> {
        let (model, deltas) = all.split_at(all.len() - self.regressors.len());
        Parts { model, deltas }
    }

    fn names(&self) -> Vec<String> {
        let deltas = self.regressors.iter().map(|x| format!("delta_{}", x.name));
        self.base
            .spec
            .likelihood_names()
            .into_iter()
            .chain(deltas)
            .collect()
    }

    /// Where ω lies among the values.
    fn omega(&self) -> usize {
        self.base.spec.mean.value_count()
    }

    /// What ω gains when its coordinate, among the model's `x`, gains 1.
    fn omega_unit<T: Real>(&self, x: &[T]) -> T {
        let [at_zero, at_one] = [0.0, 1.0].map(|omega| {
            let mut x = x.to_vec();
            x[self.base.spec.mean.count()] = T::constant(omega);
            self.base.values(&x)[self.omega()]
        });
        at_one - at_zero
    }

    /// The values at `x`, with ω as it is where each regressor has the value that `origin` gives.
    fn values_at<T: Real>(&self, x: &[T], origin: impl Fn(&Regressor) -> f64) -> Vec<T> {
        let Parts { model, deltas } = self.split(x);
        let (mut values, unit) = (self.base.values(model), self.omega_unit(model));
        for (regressor, &effect) in self.regressors.iter().zip(deltas) {
            let delta = effect * unit / regressor.range;
            values[self.omega()] += delta * (origin(regressor) - regressor.least);
            values.push(delta);
        }
        values
    }

    fn reported<T: Real>(&self, x: &[T]) -> Vec<T> {
        self.values_at(x, |_| 0.0)
    }

    /// How far a row's ωₜ is from its mean.
    fn departure<T: Real>(&self, deltas: &[T], row: usize) -> T {
        let terms = self.regressors.iter().zip(deltas);
        T::total(terms.map(|(x, &delta)| delta * (x.values[row] - x.mean)))
    }
}

impl Likelihood for WithRegressors<'_> {
    fn region(&self) -> Region {
        let model = self.base.region();
        let (omega, first) = (self.base.spec.mean.count(), model.dimension());
        let free = vec![(f64::NEG_INFINITY, f64::INFINITY); self.regressors.len()];
        let mut region = model.followed_by(Region::new(free));
        for shares in &self.extremes {
            let mut weights: Vec<_> = (first..).zip(shares.iter().copied()).collect();
            weights.retain(|&(_, share)| share > 0.0);
            // The model's own bound on ω covers the point where every share is 0.
            if !weights.is_empty() {
                weights.push((omega, 1.0));
                region = region.at_least(weights, LEAST_OMEGA);
            }
        }
        region
    }

    fn guesses(&self) -> Vec<Vec<f64>> {
        let guesses = self.base.guesses().into_iter();
        guesses.map(|guess| self.without_effect(guess)).collect()
    }

    fn values<T: Real>(&self, x: &[T]) -> Vec<T> {
        self.values_at(x, |regressor| regressor.mean)
    }

    fn coordinates(&self, values: &[f64]) -> Vec<f64> {
        let Parts { model, deltas } = self.split(values);
        let (mut at_least, terms) = (model.to_vec(), self.regressors.iter().zip(deltas));
        for (regressor, delta) in terms.clone() {
            at_least[self.omega()] += delta * (regressor.least - regressor.mean);
        }
        let mut x = self.base.coordinates(&at_least);
        let unit = self.omega_unit(&x);
        x.extend(terms.map(|(regressor, delta)| delta * regressor.range / unit));
        x
    }

    fn idle(&self, values: &[f64]) -> Vec<bool> {
        let mut idle = self.base.idle(self.split(values).model);
        idle.resize(values.len(), false);
        idle
    }

    fn kinked(&self) -> usize {
        self.base.kinked()
    }

    fn log_densities<T: Real>(&self, values: &[T], mut each: impl FnMut(T)) {
        // The variance's limits would turn an impossible parameter into a finite likelihood.
        if values.iter().any(|value| value.value().is_nan()) {
            return each(T::constant(f64::NAN));
        }
        let Parts { model, deltas } = self.split(values);
        let equations = Equations::new(&self.base.spec, model);
        let mut row = 0;
        let departure = |state: &mut _| {
            equations.variance.shift(state, self.departure(deltas, row));
            row += 1;
        };
        equations.run_with(self.base.returns, departure, |shock, variance| {
            each(equations.density.ln_at(shock, variance));
        });
    }
}
