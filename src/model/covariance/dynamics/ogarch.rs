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

use serde::{Deserialize, Serialize};

use super::{Named, Recursion};
use crate::model::covariance::shock::Shock;
use crate::model::covariance::symmetric::{Symmetric, dot};
use crate::model::volatility::Filter;

/// The least residual variance, as a share of the series' own.
const LEAST_RESIDUAL: f64 = 1e-6;

/// The leading principal components of a correlation matrix.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Rotation {
    /// A row for each component.
    weights: Vec<Vec<f64>>,
    /// A row for each series.
    loadings: Vec<Vec<f64>>,
    eigenvalues: Vec<f64>,
    residuals: Vec<f64>,
}

impl Rotation {
    /// For series with this correlation and these standard deviations.
    pub fn new(correlation: &Symmetric, deviations: &[f64], count: usize) -> Self {
        let size = correlation.size();
        let eigen = correlation.to_matrix().symmetric_eigen();
        let mut order = Vec::from_iter(0..size);
        order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
        order.truncate(count);
        let root = |k: usize| eigen.eigenvalues[k].sqrt();
        // The sign of an eigenvector is arbitrary, but an asymmetric model needs falls to be falls.
        let signs: Vec<f64> = eigen
            .eigenvectors
            .column_iter()
            .map(|v| v.sum().signum())
            .collect();
        let element = |i: usize, k: usize| signs[k] * eigen.eigenvectors[(i, k)];
        let weights = |&k: &usize| {
            (0..size)
                .map(|i| element(i, k) / root(k) / deviations[i])
                .collect()
        };
        let loadings: Vec<Vec<f64>> = (0..size)
            .map(|i| {
                order
                    .iter()
                    .map(|&k| element(i, k) * root(k) * deviations[i])
                    .collect()
            })
            .collect();
        let residual = |(row, deviation): (&Vec<f64>, &f64)| {
            let least = if order.len() < size {
                LEAST_RESIDUAL
            } else {
                0.0
            };
            (deviation.powi(2) - dot(row, row)).max(least * deviation.powi(2))
        };
        Self {
            weights: order.iter().map(weights).collect(),
            residuals: loadings.iter().zip(deviations).map(residual).collect(),
            eigenvalues: order.iter().map(|&k| eigen.eigenvalues[k]).collect(),
            loadings,
        }
    }

    /// Each component's series, from row-major observations.
    pub fn series(&self, rows: &[f64]) -> Vec<Vec<f64>> {
        let series = |weights: &Vec<f64>| {
            rows.chunks(weights.len())
                .map(|x| dot(weights, x))
                .collect()
        };
        self.weights.iter().map(series).collect()
    }

    pub fn eigenvalues(&self) -> &[f64] {
        &self.eigenvalues
    }
}

/// Components and their volatility filters.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Pass {
    rotation: Rotation,
    presample: Vec<Filter>,
    filters: Vec<Filter>,
    variances: Vec<f64>,
}

impl Pass {
    pub fn new(rotation: Rotation, presample: Vec<Filter>) -> Self {
        Self {
            rotation,
            filters: presample.clone(),
            variances: presample.iter().map(Filter::variance).collect(),
            presample,
        }
    }

    pub fn filters(&self) -> &[Filter] {
        &self.filters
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
pub struct Ogarch {
    /// One or two.
    passes: Vec<Pass>,
    variances: Vec<f64>,
    #[serde(skip)]
    scratch: [Vec<f64>; 2],
}

impl Ogarch {
    pub fn new(passes: Vec<Pass>) -> Self {
        let mut model = Self {
            variances: vec![0.0; passes[0].rotation.loadings.len()],
            passes,
            scratch: Default::default(),
        };
        model.refresh_variances();
        model
    }

    pub fn passes(&self) -> &[Pass] {
        &self.passes
    }

    /// What the parameters of one component's model are called after.
    pub fn prefix(pass: usize, component: usize) -> String {
        format!("{}{}_", ["pc", "second"][pass], component + 1)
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

impl Recursion for Ogarch {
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

    fn parameters(&self) -> Named {
        let mut named = Named::new();
        for (index, pass) in self.passes.iter().enumerate() {
            for (k, filter) in pass.filters.iter().enumerate() {
                let share = pass.rotation.eigenvalues[k] / pass.rotation.loadings.len() as f64;
                let own = [("share".to_owned(), share)]
                    .into_iter()
                    .chain(filter.model().parameters());
                named.extend(own.map(|(name, value)| (Self::prefix(index, k) + &name, value)));
            }
        }
        named
    }
}
