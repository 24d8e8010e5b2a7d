//! Where the search for the maximum of the likelihood starts, and when it starts again.

use super::problem::{GUESSES, Problem};
use super::variance::Shape;
use super::{Mean, Model, Spec};
use crate::stats::Distribution;
use crate::stats::likelihood::Likelihood;
use crate::stats::optimise::{Minimum, minimise};

/// How often `mu` may move on to a better cusp.
const MOST_CUSP_MOVES: usize = 10;

/// The least gain in log-likelihood that is worth such a move.
const LEAST_CUSP_GAIN: f64 = 1e-6;

/// The variance clusters clearly if the model beats a constant variance by this much log-likelihood
/// for each return, and by `CLEAR_GAIN` on top.
const CLEAR_GAIN_PER_RETURN: f64 = 0.01;

/// More than chance gains on a series of constant variance.
const CLEAR_GAIN: f64 = 30.0;

/// A return of this many standard deviations can give the likelihood a peak of its own.
const WILD_RETURN: f64 = 12.0;

/// Searches from `start` if it is a model of the same kind, and afresh if not or if in doubt.
pub(super) fn maximise(problem: &Problem, start: Option<&Model>) -> Minimum {
    let Some(model) = start.filter(|model| model.spec == problem.spec) else {
        return cold(problem);
    };
    let warm = climb(problem, &problem.coordinates(&model.values));
    // A run of refits could otherwise stay for days on a peak that has long been overtaken.
    let [(news, persistence), ..] = GUESSES;
    let guess = problem.region().nearest(&problem.guess(news, persistence));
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

/// Starts from the fit of the model that this one contains, so as never to fall short of it, and
/// from as many guesses as the result gives reason for.
fn cold(problem: &Problem) -> Minimum {
    let [first, others @ ..] = GUESSES.map(|(news, persistence)| problem.guess(news, persistence));
    let inherited = contained(&problem.spec).map(|spec| {
        let smaller = Problem {
            spec,
            ..problem.clone()
        };
        let values = embed(
            &problem.spec,
            &smaller.spec,
            &smaller.values(&cold(&smaller).x),
        );
        climb(problem, &problem.coordinates(&values))
    });
    // The smaller model often lies on a bound, and can be a lesser peak there.
    let on_bound = |found: &Minimum| problem.region().at_bound(&found.x).contains(&true);
    let (best, doubtful) = match inherited {
        Some(found) if !on_bound(&found) && !may_have_several_peaks(problem, &found) => {
            return found;
        }
        Some(found) => {
            let best = found.or_better(climb(problem, &first));
            let doubtful = !best.converged;
            (best, doubtful)
        }
        None => {
            let best = climb(problem, &first);
            let doubtful = may_have_several_peaks(problem, &best);
            (best, doubtful)
        }
    };
    let others = others.iter().filter(|&guess| doubtful && *guess != first);
    others.fold(best, |best, guess| best.or_better(climb(problem, guess)))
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
    if !best.converged
        && best.iterations < problem.stop.iterations
        && problem.spec.mean == Mean::CONSTANT
    {
        return settle_on_cusp(&stage, best);
    }
    best
}

/// |ε| to a power below 1 gives the likelihood a cusp wherever `mu` equals a return, and no
/// gradient vanishes there. So the other parameters are searched with `mu` held, and that is an
/// optimum once no small move of `mu` alone does better.
fn settle_on_cusp(problem: &Problem, mut best: Minimum) -> Minimum {
    for _ in 0..MOST_CUSP_MOVES {
        let region = problem.region().with_first_at(best.x[0]);
        let held = minimise(&mut *problem.objective(), &region, &best.x, problem.stop);
        best = Minimum {
            iterations: best.iterations + held.iterations,
            ..held
        };
        let shifts = (2..8).flat_map(|digits| [1.0, -1.0].map(|sign| sign * 0.1_f64.powi(digits)));
        let moved = shifts.map(|shift| [&[best.x[0] + shift], &best.x[1..]].concat());
        let better = moved
            .map(|x| (-problem.log_likelihood(&problem.values(&x)), x))
            .filter(|(value, _)| *value < best.value - LEAST_CUSP_GAIN)
            .min_by(|a, b| a.0.total_cmp(&b.0));
        match better {
            Some((value, x)) => {
                best = Minimum {
                    x,
                    value,
                    converged: false,
                    ..best
                }
            }
            None => break,
        }
    }
    best
}

/// The likelihood has one peak when the variance clusters clearly and no single return dominates.
fn may_have_several_peaks(problem: &Problem, found: &Minimum) -> bool {
    let n = problem.returns.len() as f64;
    let constant_variance = n * (problem.scale.ln() + 0.5 + 0.5 * std::f64::consts::TAU.ln());
    let heavy_tails = matches!(
        problem.spec.distribution,
        Distribution::T | Distribution::SkewT
    );
    !found.converged
        || constant_variance - found.value < CLEAR_GAIN_PER_RETURN * n + CLEAR_GAIN
        || (!heavy_tails && has_wild_return(problem))
}

fn has_wild_return(problem: &Problem) -> bool {
    let wild = |y: &f64| (y - problem.centre).abs() > WILD_RETURN * problem.scale;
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
