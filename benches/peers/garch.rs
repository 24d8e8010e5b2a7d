//! The rows for GARCH(1,1) that are more than one fit. The mean is zero on both sides, as scivol's is.

use serde_json::Value;
use volmon::model::volatility::{self, Fit, FitOptions, Mean, Model, Spec};
use volmon::stats::ErrorKind;

use crate::harness::{Peers, Timing, real_columns, timed};

pub const POINTS: usize = 5000;
const WINDOW: usize = 1000;
const REFITS: usize = 250;
/// The peers start the recursion in other ways, which moves their optimum by about this much at
/// most. A gap of 0.5 would be one standard error.
const SAME_OPTIMUM: f64 = 0.05;

/// volmon works out all three kinds of error, and arch the robust kind.
pub fn fit_with_errors(peers: &Peers, law: &str) -> Timing {
    let (spec, returns) = (spec(law), returns(POINTS));
    let (ours, (inference, fit)) = timed(|| {
        let fit = estimate(&spec, &returns, None);
        (fit.inference(&returns), fit)
    });
    let theirs = peers.run(&format!("arch-garch-{law}"), std::slice::from_ref(&returns));
    for (index, name) in spec.parameter_names().iter().enumerate() {
        let error = inference.standard_error(name, ErrorKind::Robust).unwrap();
        let ratio = error / theirs.result["errors"][index].as_f64().unwrap();
        assert!(
            (ratio - 1.0).abs() < 0.05,
            "the errors of {name} differ by a factor of {ratio}"
        );
    }
    Timing {
        ours,
        theirs: theirs.seconds,
        gap: Some(gap(&fit, &theirs.result["parameters"], &returns)),
    }
}

/// Each side starts every refit from its last estimates.
pub fn rolling(peers: &Peers) -> Timing {
    let (spec, returns) = (spec("normal"), returns(WINDOW + REFITS - 1));
    let (ours, fits) = timed(|| {
        let mut fits: Vec<Fit> = Vec::new();
        for window in returns.windows(WINDOW) {
            fits.push(estimate(&spec, window, fits.last()));
        }
        fits
    });
    let theirs = peers.run("scivol-rolling", std::slice::from_ref(&returns));
    let windows = returns.windows(WINDOW).enumerate();
    let gaps = windows.map(|(index, window)| gap(&fits[index], &theirs.result[index], window));
    Timing {
        ours,
        theirs: theirs.seconds,
        gap: gaps.reduce(f64::max),
    }
}

fn spec(law: &str) -> Spec {
    Spec::default()
        .with_mean(Mean::ZERO)
        .with_distribution(law.parse().unwrap())
}

/// The last `count` daily returns of the S&P 500 in percent, or a series like them.
pub fn returns(count: usize) -> Vec<f64> {
    let simulated = || {
        let truth = [
            ("omega", 0.02),
            ("alpha1", 0.09),
            ("beta1", 0.89),
            ("nu", 7.0),
        ];
        Model::new(&spec("t"), &truth)
            .unwrap()
            .simulate(count, 1)
            .returns
    };
    let real = real_columns("sp500.csv").and_then(|mut columns| columns.pop());
    let mut all = real.unwrap_or_else(simulated);
    all.split_off(all.len() - count)
}

pub fn estimate(spec: &Spec, returns: &[f64], last: Option<&Fit>) -> Fit {
    let mut options = FitOptions::default();
    options.start = last.map(|fit| fit.model.clone());
    volatility::fit(spec, returns, &options).unwrap()
}

/// Checks that the peer's `estimates`, in our order, are the same optimum and no better one.
pub fn gap(ours: &Fit, estimates: &Value, returns: &[f64]) -> f64 {
    let names = ours.model.spec().parameter_names();
    let named = names.iter().enumerate();
    let values: Vec<_> = named
        .map(|(index, name)| (name.as_str(), estimates[index].as_f64().unwrap()))
        .collect();
    let gap = ours.log_likelihood
        - Model::new(ours.model.spec(), &values)
            .unwrap()
            .log_likelihood(returns);
    assert!(
        ours.converged && (-1e-6..SAME_OPTIMUM).contains(&gap),
        "the optima are {gap} apart: {values:?} against {ours:?}"
    );
    gap
}
