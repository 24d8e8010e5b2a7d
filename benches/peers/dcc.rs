//! The rows for DCC on 30 stocks, with zero means and the full likelihood on both sides.

use volmon::model::covariance::{self, Fit, FitOptions, Model, Spec};
use volmon::model::volatility::{self, Mean};

use crate::harness::{Peers, Timing, real_columns, timed};

const SERIES: usize = 30;
const DAYS: usize = 5521;
/// As for GARCH: the peers' margins start in other ways, and a gap of 0.5 is one standard error.
const SAME_OPTIMUM: f64 = 0.05;

/// Margins and correlation, without standard errors.
pub fn fit(peers: &Peers) -> Timing {
    let returns = returns();
    let (ours, fit) = timed(|| estimate(&returns));
    let theirs = peers.run("scivol-dcc", &returns);
    let their = |index: usize| theirs.result[index].as_f64().unwrap();
    let our = |name| fit.model.parameter(name).unwrap();
    let gap = likelihood_at(&fit, our("a"), our("b"), &returns)
        - likelihood_at(&fit, their(0), their(1), &returns);
    assert!(
        fit.converged && !fit.composite && gap.abs() < SAME_OPTIMUM,
        "the optima are {gap} apart; theirs is {}",
        theirs.result
    );
    Timing {
        ours,
        theirs: theirs.seconds,
        gap: Some(gap),
    }
}

/// From one more day's returns to the covariance of the next day. multiarch has no step of its own,
/// so it filters the whole sample again.
pub fn one_observation(peers: &Peers) -> Timing {
    let returns = returns();
    let model = estimate(&returns).model;
    let days: Vec<Vec<f64>> = (0..DAYS)
        .map(|day| returns.iter().map(|column| column[day]).collect())
        .collect();
    let (whole, ours) = timed(|| {
        let mut filter = model.presample(&returns);
        let each = days.iter().map(|day| {
            filter.update(day);
            std::hint::black_box(filter.covariance())
        });
        each.fold(None, |_, covariance| Some(covariance)).unwrap()
    });
    let margins = model.margins().iter();
    let mut parameters: Vec<f64> = margins
        .flat_map(|margin| ["omega", "alpha1", "beta1"].map(|name| margin.parameter(name).unwrap()))
        .collect();
    parameters.extend(["a", "b"].map(|name| model.parameter(name).unwrap()));
    let theirs = peers.run_with("multiarch-step", &returns, &parameters);
    for (i, j) in pairs().chain((0..SERIES).map(|i| (i, i))) {
        let scale = (ours[(i, i)] * ours[(j, j)]).sqrt();
        let difference = (ours[(i, j)] - theirs.result[i][j].as_f64().unwrap()) / scale;
        assert!(
            difference.abs() < 0.01,
            "the covariances of {i} and {j} differ by {difference}"
        );
    }
    Timing {
        ours: whole / DAYS as f64,
        theirs: theirs.seconds,
        gap: None,
    }
}

fn pairs() -> impl Iterator<Item = (usize, usize)> {
    (0..SERIES).flat_map(|i| (i + 1..SERIES).map(move |j| (i, j)))
}

fn dcc() -> Spec {
    "dcc".parse().unwrap()
}

fn margin() -> volatility::Spec {
    volatility::Spec::default().with_mean(Mean::ZERO)
}

/// The daily returns of the Dow's 30 stocks in percent, or series like them.
fn returns() -> Vec<Vec<f64>> {
    if let Some(mut columns) = real_columns("dji30ret.csv") {
        columns.iter_mut().flatten().for_each(|y| *y *= 100.0);
        return columns;
    }
    let garch = [("omega", 0.04), ("alpha1", 0.06), ("beta1", 0.93)];
    let margins = vec![volatility::Model::new(&margin(), &garch).unwrap(); SERIES];
    let truth = [("a", 0.005), ("b", 0.99), ("rho", 0.35)];
    let model = Model::with_values(&dcc(), &margins, &truth).unwrap();
    model.simulate(DAYS, 1)
}

fn estimate(returns: &[Vec<f64>]) -> Fit {
    let mut options = FitOptions::default();
    options.margins = margin();
    covariance::fit(&dcc(), returns, &options).unwrap()
}

/// With our margins and long-run correlations.
fn likelihood_at(ours: &Fit, a: f64, b: f64, returns: &[Vec<f64>]) -> f64 {
    let long_run = ours.model.long_run_correlation().unwrap();
    let names: Vec<_> = pairs()
        .map(|(i, j)| (format!("rho_{}_{}", i + 1, j + 1), long_run[(i, j)]))
        .collect();
    let mut values = vec![("a", a), ("b", b)];
    values.extend(names.iter().map(|(name, rho)| (name.as_str(), *rho)));
    let model = Model::with_values(&dcc(), ours.model.margins(), &values).unwrap();
    model.log_likelihood(returns)
}
