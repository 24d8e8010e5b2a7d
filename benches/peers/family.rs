//! The rows for the other volatility models, under each law that the peer has.

use volmon::model::volatility::{Mean, Model, Spec};

use crate::garch::{POINTS, estimate, gap, returns};
use crate::harness::{Peers, Timing, timed};

pub const LAWS: [&str; 4] = ["normal", "t", "skew-t", "ged"];

pub fn fit(peers: &Peers, peer: &str, model: &str, law: &str) -> Timing {
    let spec = spec(model, law);
    // On the S&P 500 the peers do not reach the same optimum of three models. scivol keeps GJR's
    // α + γ + β below 1, and starts a second lag in another way. arch keeps APARCH's α + β below 1.
    let returns = match model {
        "gjr" => simulated(model, &[0.04, 0.03, 0.07, 0.88]),
        "garch(2,2)" => simulated(model, &[0.05, 0.06, 0.08, 0.35, 0.47]),
        "aparch" => simulated(model, &[0.04, 0.08, 0.4, 0.88, 1.4]),
        _ => returns(POINTS),
    };
    let (ours, fit) = timed(|| estimate(&spec, &returns, None));
    let task = format!("{peer}:{model}:{law}");
    let mut theirs = peers.run(&task, std::slice::from_ref(&returns));
    if let ("egarch", Some(estimates)) = (model, theirs.result.as_array_mut()) {
        // scivol puts the effect of a shock's size before that of its sign.
        estimates.swap(1, 2);
    }
    Timing {
        ours,
        theirs: theirs.seconds,
        gap: Some(gap(&fit, &theirs.result, &returns)),
    }
}

fn spec(model: &str, law: &str) -> Spec {
    let spec: Spec = model.parse().unwrap();
    spec.with_mean(Mean::ZERO)
        .with_distribution(law.parse().unwrap())
}

/// From these values of the variance equation, with skewed and heavy tails.
fn simulated(model: &str, values: &[f64]) -> Vec<f64> {
    let (spec, values) = (spec(model, "skew-t"), [values, &[8.0, -0.1]].concat());
    let names = spec.parameter_names();
    let truth = Vec::from_iter(names.iter().map(String::as_str).zip(values));
    Model::new(&spec, &truth)
        .unwrap()
        .simulate(POINTS, 1)
        .returns
}
