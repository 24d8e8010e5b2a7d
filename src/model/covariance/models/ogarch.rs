//! Orthogonal GARCH (Alexander and Chibumba 1997).
//!
//! ```text
//! f = W′ε          H = L diag(h) L′ + diag(residual variances)
//! ```
//!
//! `f` are the first principal components of the standardised returns, scaled to unit variance, and
//! `L` their loadings. Each has a volatility model, which gives `h`. A second pass treats `f/√h` in
//! the same way, for the correlation that is left in it; its covariance then stands between the two
//! roots of `diag(h)`.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::definition::{Definition, Estimated, Profile, whole_number};
use super::{Given, Running};
use crate::model::covariance::density::Density;
use crate::model::covariance::estimate::moments::interleave;
use crate::model::covariance::estimate::{Component, Request, tails};
use crate::model::covariance::options::Estimator;
use crate::model::covariance::recursion::{Named, Recursion};
use crate::model::covariance::rotation::Rotation;
use crate::model::covariance::shock::Shock;
use crate::model::covariance::symmetric::{Symmetric, dot, triangle};
use crate::model::volatility::{self, Filter, FitOptions, Floors, Mean};
use crate::stats::{FitError, SpecError};

/// The most principal components that get a volatility model each.
const MOST_COMPONENTS: usize = 60;

/// The most that may be asked for. A number above that of the series stands for all of them.
const LARGEST_ARGUMENT: usize = 10_000;

/// The persistence that a live component keeps, so that a shock is not forgotten a bar later.
const LEAST_PERSISTENCE: f64 = 0.9;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Ogarch {
    components: Option<usize>,
    second_pass: bool,
}

impl Ogarch {
    fn components(self, series: usize) -> usize {
        self.components.unwrap_or(series).min(series)
    }
}

impl Definition for Ogarch {
    const PROFILE: Profile = Profile {
        uses_volatility_model: true,
        estimators: &[Estimator::TwoStep, Estimator::VarianceTargeting],
        searches_every_parameter: false,
        can_be_rebuilt: false,
        smaller: &["ogarch", "ogarch(10)"],
        ..Profile::COVARIANCE
    };

    fn read_arguments(&mut self, arguments: &[&str]) -> Result<(), &'static str> {
        const REMEDY: &str = "write ogarch(3), ogarch(second-pass) or ogarch(3,second-pass)";
        let before_pass = arguments.strip_suffix(&["second-pass"]);
        self.second_pass = before_pass.is_some();
        self.components = match before_pass.unwrap_or(arguments) {
            [] => None,
            [count] => Some(whole_number(count, LARGEST_ARGUMENT).ok_or(REMEDY)?),
            _ => return Err(REMEDY),
        };
        Ok(())
    }

    fn arguments(&self) -> Vec<String> {
        let pass = self.second_pass.then(|| "second-pass".to_owned());
        self.components
            .iter()
            .map(usize::to_string)
            .chain(pass)
            .collect()
    }

    /// The loadings, and the residual variances if some components are left out.
    fn parameter_count(&self, series: usize) -> usize {
        let k = self.components(series);
        series * k - triangle(k) + if k < series { series } else { 0 }
    }

    fn objection(&self, series: usize, observations: usize) -> Option<String> {
        let (k, count) = (self.components(series), self.parameter_count(series));
        let most = MOST_COMPONENTS.min(observations / 2);
        (k > most).then(|| {
            format!(
                "has {k} components and {count} parameters for {series} series, and at most \
                 {most} components can be estimated from {observations} observations"
            )
        })
    }

    fn estimate(&self, request: &Request) -> Estimated {
        let scaled = request.rows.iter().zip(request.scales.iter().cycle());
        let rows: Vec<f64> = scaled.map(|(x, scale)| x * scale).collect();
        let count = self.components(request.size);
        let rotation = Rotation::new(&request.moments.correlation, request.scales, count);
        let mut components = fit_pass(0, &rotation, &rows, request)?;
        let mut passes = vec![pass(rotation, &components)];
        if self.second_pass
            && let Some((rotation, second)) = second_pass(&components, request)
        {
            passes.push(pass(rotation, &second));
            components.extend(second);
        }
        let recursion = OgarchRecursion::new(passes);
        let mut estimate = tails::estimate(&recursion, request);
        estimate.converged &= components.iter().all(|component| component.fit.converged);
        estimate.components = components;
        Ok((Running::Ogarch(recursion), estimate))
    }

    fn with_values(&self, given: &mut Given) -> Result<Running, SpecError> {
        let size = given.margins.len();
        let count = self.components(size);
        let rotation = Rotation::new(&given.correlation, &vec![1.0; size], count);
        let filters = given.margins[..count]
            .iter()
            .map(|model| model.presample(&[]));
        let pass = Pass::new(rotation, filters.collect());
        Ok(Running::Ogarch(OgarchRecursion::new(vec![pass])))
    }
}

/// What the parameters of one component's model are called after.
fn prefix(pass: usize, component: usize) -> String {
    format!("{}{}_", ["pc", "second"][pass], component + 1)
}

/// Fits a volatility model to each component of pass number `index`.
fn fit_pass(
    index: usize,
    rotation: &Rotation,
    rows: &[f64],
    request: &Request,
) -> Result<Vec<Component>, FitError> {
    let spec = request.components.clone().with_mean(Mean::ZERO);
    let fit = |(k, series): (usize, Vec<f64>)| {
        let earlier = request
            .earlier
            .and_then(|model| model.component_model(index, k));
        let options = FitOptions {
            start: earlier.cloned(),
            floors: request
                .floors
                .map(|f| Floors::new(f.variance_news, LEAST_PERSISTENCE)),
            variance_targeting: request.targeting,
            ..FitOptions::default()
        };
        Ok(Component {
            prefix: prefix(index, k),
            fit: volatility::fit(&spec, &series, &options)?,
            series,
        })
    };
    rotation
        .series(rows)
        .into_par_iter()
        .enumerate()
        .map(fit)
        .collect()
}

fn pass(rotation: Rotation, components: &[Component]) -> Pass {
    let presample = components.iter().map(|c| c.fit.model.presample(&c.series));
    Pass::new(rotation, presample.collect())
}

/// The components' standardised residuals, row-major.
fn residuals(components: &[Component]) -> Vec<f64> {
    let columns: Vec<_> = components
        .iter()
        .map(|c| c.fit.model.path(&c.series).standardised())
        .collect();
    interleave(&columns)
}

/// The second pass, if it raises the likelihood of the first one's residuals.
fn second_pass(first: &[Component], request: &Request) -> Option<(Rotation, Vec<Component>)> {
    let (size, rows) = (first.len(), residuals(first));
    let moment = Symmetric::second_moment(size, &rows);
    let deviations = moment.deviations();
    let rotation = Rotation::new(&moment.definite_correlation(), &deviations, size);
    let components = fit_pass(1, &rotation, &rows, request).ok()?;
    let gaussian = |rows: &[f64]| -> f64 {
        let density = Density::new(1, None);
        rows.iter().map(|z| density.term(0.0, z * z).value).sum()
    };
    let roots = rotation
        .eigenvalues
        .iter()
        .map(|value| value.sqrt())
        .chain(deviations);
    let jacobian = (rows.len() / size) as f64 * roots.map(f64::ln).sum::<f64>();
    let variances = components
        .iter()
        .flat_map(|c| c.fit.model.path(&c.series).variances);
    let with_pass =
        gaussian(&residuals(&components)) - 0.5 * variances.map(f64::ln).sum::<f64>() - jacobian;
    let converged = components.iter().all(|component| component.fit.converged);
    (converged && with_pass > gaussian(&rows)).then_some((rotation, components))
}

/// Components and their volatility filters.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Pass {
    rotation: Rotation,
    presample: Vec<Filter>,
    filters: Vec<Filter>,
    variances: Vec<f64>,
}

impl Pass {
    fn new(rotation: Rotation, presample: Vec<Filter>) -> Self {
        Self {
            rotation,
            filters: presample.clone(),
            variances: presample.iter().map(Filter::variance).collect(),
            presample,
        }
    }

    /// Takes one value of each component, and leaves it standardised.
    fn update(&mut self, values: &mut [f64]) {
        for ((filter, value), variance) in
            self.filters.iter_mut().zip(values).zip(&mut self.variances)
        {
            *value = filter.update(filter.mean() + *value);
            *variance = filter.variance();
        }
    }

    /// The mean variances over `steps` bars, given each component's value so far.
    fn nowcast(&self, values: &[f64], fraction: f64, steps: usize) -> Vec<f64> {
        let mean = |(filter, value): (&Filter, &f64)| {
            let [moved, quiet] = [*value, 0.0].map(|value| filter.peek(filter.mean() + value));
            let now = moved + (1.0 - fraction) * (filter.variance() - quiet);
            let least = moved.min(quiet).min(filter.variance());
            filter.summed_variance(now.max(least), steps) / steps as f64
        };
        self.filters.iter().zip(values).map(mean).collect()
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct OgarchRecursion {
    /// One or two.
    passes: Vec<Pass>,
    variances: Vec<f64>,
    #[serde(skip)]
    scratch: [Vec<f64>; 2],
}

impl OgarchRecursion {
    fn new(passes: Vec<Pass>) -> Self {
        let mut model = Self {
            variances: vec![0.0; passes[0].rotation.loadings.len()],
            passes,
            scratch: Default::default(),
        };
        model.refresh_variances();
        model
    }

    fn refresh_variances(&mut self) {
        let first = &self.passes[0];
        for (i, variance) in self.variances.iter_mut().enumerate() {
            let levels = self.passes.iter().map(|pass| pass.variances.as_slice());
            root_row(&self.passes, levels, i, &mut self.scratch);
            *variance = dot(&self.scratch[0], &self.scratch[0]) + first.rotation.residuals[i];
        }
    }

    /// The covariance of `members`, given the variances of each pass's components.
    fn covariance(&self, levels: &[Vec<f64>], members: &[usize]) -> Symmetric {
        let root = |&i: &usize| {
            let mut rows = Default::default();
            root_row(&self.passes, levels.iter().map(Vec::as_slice), i, &mut rows);
            let [row, _] = rows;
            row
        };
        let (roots, residuals): (Vec<_>, _) = (
            members.iter().map(root).collect(),
            &self.passes[0].rotation.residuals,
        );
        Symmetric::from_fn(members.len(), |p, q| {
            dot(&roots[p], &roots[q])
                + if members[p] == members[q] {
                    residuals[members[p]]
                } else {
                    0.0
                }
        })
    }

    fn whole(&self, levels: &[Vec<f64>]) -> Symmetric {
        self.covariance(levels, &Vec::from_iter(0..self.variances.len()))
    }

    fn filters(&self) -> impl Iterator<Item = &Filter> {
        self.passes.iter().flat_map(|pass| &pass.filters)
    }
}

/// Leaves in `rows[0]` row `i` of `G`, where `GG′` is the components' part of the covariance.
fn root_row<'a>(
    passes: &[Pass],
    levels: impl Iterator<Item = &'a [f64]>,
    i: usize,
    [row, next]: &mut [Vec<f64>; 2],
) {
    for (index, (pass, variances)) in passes.iter().zip(levels).enumerate() {
        let loadings = &pass.rotation.loadings;
        let loading = |k: usize| match index {
            0 => loadings[i][k],
            _ => row
                .iter()
                .zip(loadings)
                .map(|(x, loadings)| x * loadings[k])
                .sum(),
        };
        next.clear();
        next.extend(
            variances
                .iter()
                .enumerate()
                .map(|(k, h)| loading(k) * h.sqrt()),
        );
        std::mem::swap(row, next);
    }
}

/// A component's value, made as large as the returns that are missing lead one to expect.
fn component(weights: &[f64], shock: &Shock) -> f64 {
    let value = dot(weights, shock.values());
    value
        .hypot(shock.unseen_variance(weights).sqrt())
        .copysign(value)
}

impl Recursion for OgarchRecursion {
    fn restart(&mut self) {
        let restarted = |pass: &Pass| Pass::new(pass.rotation.clone(), pass.presample.clone());
        *self = Self::new(self.passes.iter().map(restarted).collect());
    }

    fn variances(&self) -> Option<&[f64]> {
        Some(&self.variances)
    }

    fn update(&mut self, shock: &Shock) {
        let [values, next] = &mut self.scratch;
        for (index, pass) in self.passes.iter_mut().enumerate() {
            next.clear();
            next.extend(pass.rotation.weights.iter().map(|weights| match index {
                0 => component(weights, shock),
                _ => dot(weights, values),
            }));
            pass.update(next);
            std::mem::swap(values, next);
        }
        self.refresh_variances();
    }

    fn nowcast(&self, shock: &Shock, members: &[usize], steps: usize) -> Symmetric {
        let (mut standardised, mut levels) = (Vec::new(), Vec::new());
        for (index, pass) in self.passes.iter().enumerate() {
            let value = |weights: &Vec<f64>| match index {
                0 => component(weights, shock),
                _ => dot(weights, &standardised),
            };
            let values: Vec<f64> = pass.rotation.weights.iter().map(value).collect();
            levels.push(pass.nowcast(&values, shock.fraction(), steps));
            standardised = values
                .iter()
                .zip(&pass.variances)
                .map(|(f, h)| f / h.sqrt())
                .collect();
        }
        self.covariance(&levels, members)
    }

    fn forecast(&self, steps: usize) -> Vec<Symmetric> {
        let paths = |pass: &Pass| {
            pass.filters
                .iter()
                .map(|filter| filter.forecast(steps))
                .collect()
        };
        let paths: Vec<Vec<Vec<f64>>> = self.passes.iter().map(paths).collect();
        let at = |step: usize| {
            let levels = paths
                .iter()
                .map(|pass| pass.iter().map(|path| path[step]).collect());
            self.whole(&levels.collect::<Vec<_>>())
        };
        (0..steps).map(at).collect()
    }

    fn next(&self) -> Symmetric {
        self.whole(&Vec::from_iter(
            self.passes.iter().map(|pass| pass.variances.clone()),
        ))
    }

    fn persistence(&self) -> f64 {
        self.filters()
            .map(|filter| filter.model().persistence())
            .fold(0.0, f64::max)
    }

    fn long_run(&self) -> Option<Symmetric> {
        let levels = |pass: &Pass| {
            pass.filters
                .iter()
                .map(|f| f.model().long_run_variance())
                .collect()
        };
        Some(self.whole(&self.passes.iter().map(levels).collect::<Option<Vec<_>>>()?))
    }

    fn component_model(&self, pass: usize, component: usize) -> Option<&volatility::Model> {
        Some(self.passes.get(pass)?.filters.get(component)?.model())
    }

    fn parameters(&self) -> Named {
        let mut named = Named::new();
        for (index, pass) in self.passes.iter().enumerate() {
            for (k, filter) in pass.filters.iter().enumerate() {
                let share = pass.rotation.eigenvalues[k] / pass.rotation.loadings.len() as f64;
                let own = [("share".to_owned(), share)]
                    .into_iter()
                    .chain(filter.model().parameters());
                named.extend(own.map(|(name, value)| (prefix(index, k) + &name, value)));
            }
        }
        named
    }
}
