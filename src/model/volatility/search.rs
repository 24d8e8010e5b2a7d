//! Where the search for the maximum of the likelihood starts, and when it starts again.

use super::problem::{GUESSES, Problem};
use super::variance::Shape;
use super::{Mean, Model, Spec};
use crate::stats::likelihood::Likelihood;
use crate::stats::optimise::{Minimum, Stop, minimise};

/// How often `mu` may move on to a better cusp.
const MOST_CUSP_MOVES: usize = 10;

/// The least gain in log-likelihood that is worth such a move, or one to another peak.
const LEAST_GAIN: f64 = 1e-6;

/// The variance clusters clearly if the model beats a constant variance by this much log-likelihood
/// for each return, and by `CLEAR_GAIN` on top.
const CLEAR_GAIN_PER_RETURN: f64 = 0.01;

/// More than chance gains on a series of constant variance.
const CLEAR_GAIN: f64 = 30.0;

/// A return of this many standard deviations can give the likelihood a peak of its own.
const WILD_RETURN: f64 = 12.0;

/// In up to this many returns, which is four years of days, one crash can do the same.
const SHORT_SAMPLE: usize = 1_024;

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

fn cold(problem: &Problem) -> Minimum {
    fit_once(problem, &mut Vec::new())
}

/// A model can be contained in several larger ones. `known` keeps it from being fitted for each.
fn fit_once(problem: &Problem, known: &mut Vec<(Spec, Minimum)>) -> Minimum {
    if let Some((_, found)) = known.iter().find(|(spec, _)| *spec == problem.spec) {
        return found.clone();
    }
    let mut starts = Vec::new();
    for spec in contained(&problem.spec) {
        let smaller = Problem {
            spec,
            ..problem.clone()
        };
        let values = smaller.values(&fit_once(&smaller, known).x);
        starts.extend(embed(&problem.spec, &smaller.spec, &values));
    }
    let mut found = search_from(problem, &starts);
    // A search without the constant can end on a higher peak, which this model contains too.
    if problem.spec.mean == Mean::CONSTANT
        && (problem.returns.len() <= SHORT_SAMPLE || has_wild_return(problem))
    {
        let driftless = problem.with_zero_mean();
        let other = fit_once(&driftless, known);
        for values in embed(&problem.spec, &driftless.spec, &driftless.values(&other.x)) {
            let again = climb(problem, &problem.coordinates(&values));
            if again.value < found.value - LEAST_GAIN {
                found = found.or_better(again);
            }
        }
    }
    known.push((problem.spec.clone(), found.clone()));
    found
}

/// Starts from the values that reproduce the models that this one contains, so as never to fall
/// short of them, and from as many guesses as the result gives reason for.
fn search_from(problem: &Problem, starts: &[Vec<f64>]) -> Minimum {
    let [first, others @ ..] = GUESSES.map(|(news, persistence)| problem.guess(news, persistence));
    let inherited = starts
        .iter()
        .map(|values| climb(problem, &problem.coordinates(values)))
        .reduce(Minimum::or_better);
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
    settled(&stage, problem.spec.mean, problem.stop, best)
}

/// The result of a search, taken further if a cusp may have blocked it.
pub(super) fn settled(
    problem: &impl Likelihood,
    mean: Mean,
    stop: Stop,
    found: Minimum,
) -> Minimum {
    if !found.converged && found.iterations < stop.iterations && mean == Mean::CONSTANT {
        return settle_on_cusp(problem, stop, found);
    }
    found
}

/// |ε| to a power below 1 gives the likelihood a cusp wherever `mu` equals a return, and no
/// gradient vanishes there. So the other parameters are searched with `mu` held, and that is an
/// optimum once no small move of `mu` alone does better.
fn settle_on_cusp(problem: &impl Likelihood, stop: Stop, mut best: Minimum) -> Minimum {
    for _ in 0..MOST_CUSP_MOVES {
        let region = problem.region().with_first_at(best.x[0]);
        let held = minimise(&mut *problem.objective(), &region, &best.x, stop);
        best = Minimum {
            iterations: best.iterations + held.iterations,
            ..held
        };
        let shifts = (2..8).flat_map(|digits| [1.0, -1.0].map(|sign| sign * 0.1_f64.powi(digits)));
        let moved = shifts.map(|shift| [&[best.x[0] + shift], &best.x[1..]].concat());
        let better = moved
            .map(|x| (-problem.log_likelihood(&problem.values(&x)), x))
            .filter(|(value, _)| *value < best.value - LEAST_GAIN)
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
    let heavy_tails = problem.spec.distribution.has_power_tails();
    !found.converged
        || constant_variance - found.value < CLEAR_GAIN_PER_RETURN * n + CLEAR_GAIN
        || (!heavy_tails && has_wild_return(problem))
}

fn has_wild_return(problem: &Problem) -> bool {
    let wild = |y: &f64| (y - problem.centre).abs() > WILD_RETURN * problem.scale;
    problem.returns.iter().any(wild)
}

/// The smaller models that a fit of `spec` starts from.
///
/// For most models that is one, a step towards a plain GARCH. But a mean or a law with a richer
/// shape is chosen to improve on the same model with the plainer one, so that is always included.
fn contained(spec: &Spec) -> Vec<Spec> {
    let Shape {
        shock_lags,
        variance_lags,
        ..
    } = spec.shape;
    let (mut smaller, undamped) = (spec.clone(), spec.mean.undamped());
    let plainer_law = spec.distribution.contains();
    if let Some(kind) = spec.kind.contains() {
        smaller.kind = kind;
    } else if shock_lags > 1 || variance_lags > 1 {
        (smaller.shape.shock_lags, smaller.shape.variance_lags) = (1, variance_lags.min(1));
    } else if spec.mean != undamped {
        smaller.mean = undamped;
    } else if spec.mean != spec.mean.simplest() {
        smaller.mean = spec.mean.simplest();
    } else if let Some(law) = plainer_law {
        smaller.distribution = law;
    } else {
        return Vec::new();
    }
    let mut all = vec![smaller];
    if all[0].mean == spec.mean && spec.mean != undamped {
        all.push(spec.clone().with_mean(undamped));
    }
    if let Some(law) = plainer_law
        && all[0].distribution != law
        && spec.distribution.is_hard_to_fit()
    {
        all.push(spec.clone().with_distribution(law));
    }
    all
}

/// The values to search from, of which the first make `spec` reproduce the model `smaller`.
fn embed(spec: &Spec, smaller: &Spec, values: &[f64]) -> Vec<Vec<f64>> {
    let [mean, variance, law] = smaller.split(values);
    if spec.kind != smaller.kind {
        return vec![[mean, &spec.kind.embed(spec.shape, variance), law].concat()];
    }
    if spec.distribution != smaller.distribution {
        let shapes = spec.distribution.embed(law).into_iter();
        return shapes
            .map(|shape| [mean, variance, &shape].concat())
            .collect();
    }
    let names = smaller.likelihood_names();
    let value = |name: String| match names.iter().position(|known| *known == name) {
        Some(index) => values[index],
        None => 0.0,
    };
    vec![spec.likelihood_names().into_iter().map(value).collect()]
}
