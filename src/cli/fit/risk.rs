//! The VaR and the expected shortfall of one series, from the end of its sample.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use serde::Serialize;

use super::args::Args;
use super::outcome::Outcome;
use crate::model::volatility::Filter;
use crate::stats::{Distribution, sample};
use crate::view::figures::{confidence, count, number};

/// The returns that are drawn for a horizon of several steps, over all paths.
const DRAWS: usize = 4_000_000;
const MOST_PATHS: usize = 200_000;
/// With fewer paths than this beyond the VaR, it would be mostly noise.
const FEWEST_IN_THE_TAIL: f64 = 100.0;

/// The risk from now to a step, in the units of the returns. A loss is positive.
#[derive(Serialize)]
pub(super) struct Risk {
    pub step: u32,
    pub volatility: f64,
    pub var: f64,
    pub expected_shortfall: f64,
}

impl Risk {
    pub(super) const HEAD: [&str; 4] = ["Step", "Volatility", "VaR", "Expected shortfall"];

    pub(super) fn cells(&self) -> Vec<String> {
        let figures = [self.volatility, self.var, self.expected_shortfall].map(number);
        [self.step.to_string()].into_iter().chain(figures).collect()
    }
}

/// For the next step, and for all the steps of `--forecast` together.
pub(super) fn report(outcome: &mut Outcome, args: &Args, filter: &Filter) {
    let (law, tail) = (filter.model().law(), 1.0 - args.confidence);
    let (mean, volatility) = (filter.mean(), filter.variance().sqrt());
    let mut risks = vec![Risk {
        step: 1,
        volatility,
        var: -(mean + volatility * law.quantile(tail)),
        expected_shortfall: -(mean + volatility * law.shortfall(tail)),
    }];
    let steps = args.steps();
    let paths = (DRAWS / steps.max(1)).min(MOST_PATHS);
    let mut method = None;
    if steps > 1 && filter.model().spec().distribution() == Distribution::Pearson {
        method = Some(
            "Pearson's law serves for quantiles only, so no sum of returns is simulated.".into(),
        );
    } else if steps > 1 && tail * paths as f64 >= FEWEST_IN_THE_TAIL {
        risks.push(simulate(filter, steps, paths, tail));
        let paths = count(paths as u64);
        method = Some(format!(
            "The sum of {steps} returns comes from {paths} simulated paths."
        ));
    } else if steps > 1 {
        method = Some(format!(
            "{steps} steps are too many to simulate at this confidence."
        ));
    }
    outcome
        .field("confidence", args.confidence)
        .field("risk", &risks)
        .heading(format!(
            "Risk from now, at {}, in the units of the returns",
            confidence(args.confidence)
        ))
        .table(&Risk::HEAD, risks.iter().map(Risk::cells));
    if let Some(method) = method {
        outcome.sentence(method);
    }
}

/// A sum of returns does not follow the law of one, so its tail is found by simulation.
fn simulate(filter: &Filter, steps: usize, paths: usize, tail: f64) -> Risk {
    let (law, mut rng) = (filter.model().law(), ChaCha8Rng::seed_from_u64(1));
    let path = |_| {
        let (mut filter, mut sum) = (filter.clone(), 0.0);
        for _ in 0..steps {
            let next = filter.mean() + filter.variance().sqrt() * law.draw(&mut rng);
            filter.update(next);
            sum += next;
        }
        sum
    };
    let mut sums = Vec::from_iter((0..paths).map(path));
    sums.sort_by(f64::total_cmp);
    let worst = &sums[..(tail * paths as f64).round() as usize];
    Risk {
        step: steps as u32,
        volatility: sample::variance(&sums).sqrt(),
        var: -worst[worst.len() - 1],
        expected_shortfall: -sample::mean(worst),
    }
}
