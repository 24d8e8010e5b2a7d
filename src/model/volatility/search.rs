//! Where the search for the maximum of the likelihood starts, and when it starts again.

use super::problem::Problem;
use super::variance::Shape;
use super::{Model, Spec};
use crate::stats::Distribution;
use crate::stats::optimise::{Minimum, minimise};

/// First guesses, as the α and α + β of a GARCH(1,1).
const GUESSES: [(f64, f64); 4] = [(0.08, 0.97), (0.02, 0.995), (0.15, 0.85), (0.2, 0.4)];

/// Searches from `start` if it is a model of the same kind, and afresh if not or if in doubt.
pub(super) fn maximise(problem: &Problem, start: Option<&Model>) -> Minimum {
    let Some(model) = start.filter(|model| model.spec == problem.spec) else {
        return cold(problem);
    };
    let warm = climb(problem, &problem.coordinates(&model.values));
    // A run of refits could otherwise stay for days on a peak that has long been overtaken.
    let guess = problem
        .region()
        .nearest(&problem.guess(GUESSES[0].0, GUESSES[0].1));
    let beaten = || {
        problem
            .objective()
            .evaluate(&guess, &mut vec![0.0; guess.len()])
            < warm.value
    };
    if !warm.converged || has_wild_return(problem) || beaten() {
        warm.or_better(cold(problem))
    } else {
        warm
    }
}

fn cold(problem: &Problem) -> Minimum {
    let [first, others @ ..] = GUESSES.map(|(news, persistence)| problem.guess(news, persistence));
    let mut best = climb(problem, &first);
    if may_have_several_peaks(problem, &best) {
        for guess in others.iter().filter(|&guess| *guess != first) {
            best = best.or_better(climb(problem, guess));
        }
    }
    if let Some(spec) = contained(&problem.spec) {
        let smaller = Problem {
            spec,
            ..problem.clone()
        };
        let inner = cold(&smaller);
        if inner.value < best.value || !best.converged {
            let values = embed(&problem.spec, &smaller.spec, &smaller.values(&inner.x));
            best = best.or_better(climb(problem, &problem.coordinates(&values)));
        }
    }
    best
}

/// One search, through each softening of the model in turn.
fn climb(problem: &Problem, start: &[f64]) -> Minimum {
    let region = problem.region();
    let mut stage = problem.clone();
    let mut best = Minimum {
        x: start.to_vec(),
        value: f64::NAN,
        converged: false,
        iterations: 0,
    };
    for &softness in problem.spec.kind.softenings() {
        stage.spec.shape.softness = softness;
        let next = minimise(&mut *stage.objective(), &region, &best.x, problem.stop);
        best = Minimum {
            iterations: best.iterations + next.iterations,
            ..next
        };
    }
    best
}

/// The likelihood has one peak when the variance clusters clearly and no single return dominates.
fn may_have_several_peaks(problem: &Problem, found: &Minimum) -> bool {
    let n = problem.returns.len() as f64;
    let constant_variance = n * (problem.scale.ln() + 0.5 + 0.5 * std::f64::consts::TAU.ln());
    !found.converged
        || constant_variance - found.value < 0.01 * n + 30.0
        || has_wild_return(problem)
}

fn has_wild_return(problem: &Problem) -> bool {
    let wild = |y: &f64| (y - problem.centre).abs() > 12.0 * problem.scale;
    problem.returns.iter().any(wild)
}

/// The next smaller model that `spec` contains.
fn contained(spec: &Spec) -> Option<Spec> {
    let Shape {
        shock_lags,
        variance_lags,
        ..
    } = spec.shape;
    let mut smaller = spec.clone();
    if let Some(kind) = spec.kind.contains() {
        smaller.kind = kind;
    } else if shock_lags > 1 || variance_lags > 1 {
        (smaller.shape.shock_lags, smaller.shape.variance_lags) = (1, variance_lags.min(1));
    } else if spec.mean != spec.mean.simplest() {
        smaller.mean = spec.mean.simplest();
    } else {
        smaller.distribution = match spec.distribution {
            Distribution::SkewT => Distribution::T,
            Distribution::Ged => Distribution::Normal,
            _ => return None,
        };
    }
    Some(smaller)
}

/// The values with which `spec` reproduces the model `smaller`.
fn embed(spec: &Spec, smaller: &Spec, values: &[f64]) -> Vec<f64> {
    if spec.kind != smaller.kind {
        let [mean, variance, law] = smaller.split(values);
        return [mean, &spec.kind.embed(spec.shape, variance), law].concat();
    }
    let names = smaller.likelihood_names();
    let value = |name: String| match names.iter().position(|known| *known == name) {
        Some(index) => values[index],
        // The GED with ν = 2 is the normal.
        None if name == "nu" => 2.0,
        None => 0.0,
    };
    spec.likelihood_names().into_iter().map(value).collect()
}
