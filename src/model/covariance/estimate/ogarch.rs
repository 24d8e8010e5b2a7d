//! Estimation of orthogonal GARCH: principal components, then one volatility fit each.

use rayon::prelude::*;

use super::{Component, Estimate, Request, tails};
use crate::model::covariance::density::Density;
use crate::model::covariance::dynamics::{Dynamics, Ogarch, Pass, Rotation};
use crate::model::covariance::symmetric::Symmetric;
use crate::model::volatility::{self, FitOptions, Floors, Mean};
use crate::stats::FitError;

/// The persistence that a live component keeps, so that a shock is not forgotten a bar later.
const LEAST_PERSISTENCE: f64 = 0.9;

fn fit_pass(
    index: usize,
    rotation: &Rotation,
    rows: &[f64],
    request: &Request,
) -> Result<Vec<Component>, FitError> {
    let spec = request.components.clone().with_mean(Mean::ZERO);
    let earlier = match request.earlier {
        Some(Dynamics::Ogarch(model)) => model.passes().get(index).map_or(&[][..], Pass::filters),
        _ => &[],
    };
    let fit = |(k, series): (usize, Vec<f64>)| {
        let options = FitOptions {
            start: earlier.get(k).map(|filter| filter.model().clone()),
            floors: request
                .floors
                .map(|f| Floors::new(f.variance_news, LEAST_PERSISTENCE)),
            variance_targeting: request.targeting,
            ..FitOptions::default()
        };
        Ok(Component {
            prefix: Ogarch::prefix(index, k),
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
    super::moments::interleave(&columns)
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
        .eigenvalues()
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

pub fn estimate(count: usize, twice: bool, request: &Request) -> Result<Estimate, FitError> {
    let scales = request.scales.iter().cycle();
    let rows: Vec<f64> = request
        .rows
        .iter()
        .zip(scales)
        .map(|(x, scale)| x * scale)
        .collect();
    let rotation = Rotation::new(&request.moments.correlation, request.scales, count);
    let mut components = fit_pass(0, &rotation, &rows, request)?;
    let mut passes = vec![pass(rotation, &components)];
    if twice && let Some((rotation, second)) = second_pass(&components, request) {
        passes.push(pass(rotation, &second));
        components.extend(second);
    }
    let mut estimate = tails::estimate(Dynamics::Ogarch(Ogarch::new(passes)), request);
    estimate.converged &= components.iter().all(|component| component.fit.converged);
    estimate.components = components;
    Ok(estimate)
}
