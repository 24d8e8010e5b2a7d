//! The VaR of a book with options: a quantile of its loss when every option is priced again, at the
//! horizon, under joint moves of the prices and the implied volatilities.
//!
//! The moves follow a multivariate t with the forecast covariance. It is scaled so that a book
//! without options would get the VaR that it has anyway: its multiplier times its deviation.

mod basis;
mod draws;
mod options;
mod surface;
#[cfg(test)]
mod tests;

use self::basis::Basis;
use self::draws::{LAW, RADII, SCENARIOS, normal};
use self::options::Options;
use super::smile::Response;
use super::{Covariance, RiskLevel};
use crate::market::{Right, Timestamp};

/// The grid reaches so many standard deviations at least, and so many times the largest VaR.
const LEAST_REACH: f64 = 16.0;
const REACH_IN_VARS: f64 = 4.0;
/// A position's part of the VaR is its mean loss in the scenarios that lie this near to the VaR,
/// as a share of the tail's probability.
const NEAR: f64 = 0.6;

/// A position in an option that has not expired.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Leg {
    /// The money that it is worth for each unit of the option's price.
    pub amount: f64,
    /// The power of the index in that amount: 1 where the index converts a price in coins.
    pub index_power: i32,
    pub is_inverse: bool,
    pub right: Right,
    pub strike: f64,
    pub expiry: Timestamp,
    pub years: f64,
    pub forward: f64,
    pub volatility: f64,
    /// The venue's mark, and by how much that exceeds Black's formula.
    pub price: f64,
    pub beyond_black: f64,
    /// The price's derivatives by the logarithms of the forward and of the volatility.
    pub by_price: f64,
    pub by_volatility: f64,
    pub response: Response,
}

#[derive(Debug, Clone)]
pub(crate) struct Underlying {
    /// The places of its index and of its factor of implied volatility, in the covariance.
    pub index: usize,
    pub implied: usize,
    /// The amount whose profit is e^x − 1 and not x, when the logarithm of the index moves by x.
    /// Without it, a hedge in the coin would seem to have a gamma.
    pub convexity: f64,
    pub legs: Vec<Leg>,
}

#[derive(Debug, Clone)]
pub(crate) struct Book {
    pub underlyings: Vec<Underlying>,
    /// The value that moves with each member, apart from the options.
    pub amounts: Vec<f64>,
}

#[derive(Debug, Clone)]
pub(crate) struct Repriced {
    /// By confidence.
    pub levels: Vec<RiskLevel>,
    /// The means over the scenarios near the first VaR: each leg's loss, in the order of the book,
    /// and each member's log return.
    pub losses: Vec<f64>,
    pub returns: Vec<f64>,
}

#[derive(Debug, Clone, Copy)]
struct Outcome {
    scenario: usize,
    radius: f64,
    weight: f64,
    loss: f64,
}

/// A book under one covariance. Every list of draws is by scenario, before the radius.
struct Simulation<'a> {
    basis: Basis<'a>,
    options: Vec<Options<'a>>,
    linear: Vec<f64>,
    /// Each leg's covariance with the noise, and the noise's standard deviation and draws.
    noises: Vec<f64>,
    noise: f64,
    noise_draws: &'static [f64],
}

impl Book {
    /// `multipliers` are a linear book's VaR and expected shortfall in standard deviations, at
    /// each of the `confidences`. The `horizon` is in years.
    pub(crate) fn reprice(
        &self,
        covariance: &Covariance,
        horizon: f64,
        multipliers: &[RiskLevel],
        confidences: &[f64],
    ) -> Repriced {
        let reaches = multipliers.iter().map(|level| REACH_IN_VARS * level.var);
        let reach = reaches.fold(LEAST_REACH, f64::max);
        let simulation = Simulation::new(self, covariance, horizon, reach);
        let (mut levels, mut near) = (Vec::new(), Vec::new());
        for (multiplier, confidence) in multipliers.iter().zip(confidences) {
            let tail = 1.0 - confidence;
            let law = RiskLevel::of(LAW, tail);
            let outcomes = simulation.worst_first(multiplier.var / law.var);
            let RiskLevel { var, es } = level_of(&outcomes, tail);
            // A method whose tail is thinner than the law's has less beyond its VaR.
            let thickness = (multiplier.es / multiplier.var - 1.0) / (law.es / law.var - 1.0);
            levels.push(RiskLevel {
                var: var.max(0.0),
                es: (var + (es - var) * thickness.max(0.0)).max(0.0),
            });
            if near.is_empty() {
                near = between(&outcomes, tail * (1.0 - NEAR), tail * (1.0 + NEAR));
            }
        }
        Repriced {
            levels,
            losses: simulation.mean_losses(&near),
            returns: simulation.mean_returns(&near),
        }
    }
}

impl<'a> Simulation<'a> {
    fn new(book: &'a Book, covariance: &'a Covariance, horizon: f64, reach: f64) -> Self {
        // The draws of the basis come first, then that of the noise, then three an underlying.
        let noise_draw = 2 * book.underlyings.len() + 1;
        let (mut basis, mut options) = (Basis::new(covariance), Vec::new());
        for (place, underlying) in book.underlyings.iter().enumerate() {
            let members = [underlying.index, underlying.implied];
            options.push(Options::new(
                underlying,
                members.map(|member| covariance.deviations()[member]),
                members.map(|member| combined(&basis.add_member(member))),
                noise_draw + 1 + 3 * place,
                horizon,
                reach,
            ));
        }
        let noises = Vec::from_iter(options.iter().flat_map(Options::noises));
        Self {
            linear: combined(&basis.add(&book.amounts)),
            basis,
            options,
            noise: noises.iter().sum::<f64>().max(0.0).sqrt(),
            noises,
            noise_draws: normal(noise_draw),
        }
    }

    /// Every scenario, with its shocks times `scale`.
    fn worst_first(&self, scale: f64) -> Vec<Outcome> {
        let outcome = |(scenario, drawn): (usize, &draws::Radius)| {
            let limits = self.options.iter().map(|one| one.longest_radius(scenario));
            let radius = limits.fold(scale * drawn.length, f64::min);
            let options = self.options.iter().map(|one| one.profit(scenario, radius));
            let linear = self.linear[scenario] + self.noise * self.noise_draws[scenario];
            Outcome {
                scenario,
                radius,
                weight: drawn.weight,
                loss: -(radius * linear + options.sum::<f64>()),
            }
        };
        let mut outcomes = Vec::from_iter(RADII.iter().enumerate().map(outcome));
        outcomes.sort_unstable_by(|a, b| b.loss.total_cmp(&a.loss));
        outcomes
    }

    fn mean_losses(&self, scenarios: &[Outcome]) -> Vec<f64> {
        let mut noise = 0.0;
        if self.noise > 0.0 {
            noise = mean_draw(self.noise_draws, scenarios) / self.noise;
        }
        let profits = self.options.iter();
        let profits = profits.flat_map(|options| options.mean_profits(scenarios));
        let loss = |(profit, covariance): (f64, &f64)| -(profit + covariance * noise);
        profits.zip(&self.noises).map(loss).collect()
    }

    fn mean_returns(&self, scenarios: &[Outcome]) -> Vec<f64> {
        let mut returns = vec![0.0; self.basis.shocks[0].len()];
        for (place, shock) in self.basis.shocks.iter().enumerate() {
            let mean = mean_draw(normal(place), scenarios);
            for (log_return, moved) in returns.iter_mut().zip(shock) {
                *log_return += mean * moved;
            }
        }
        returns
    }
}

/// The sum of the first draws, each times its loading.
fn combined(loadings: &[f64]) -> Vec<f64> {
    let mut sums = vec![0.0; SCENARIOS];
    for (place, loading) in loadings.iter().enumerate() {
        for (sum, draw) in sums.iter_mut().zip(normal(place)) {
            *sum += loading * draw;
        }
    }
    sums
}

fn mean_draw(draws: &[f64], scenarios: &[Outcome]) -> f64 {
    let term = |one: &Outcome| one.weight * one.radius * draws[one.scenario];
    scenarios.iter().map(term).sum()
}

/// The outcomes between two probabilities from the worst, with weights that sum to 1.
fn between(worst_first: &[Outcome], from: f64, to: f64) -> Vec<Outcome> {
    let (mut within, mut before) = (Vec::new(), 0.0);
    for outcome in worst_first {
        let overlap = f64::min(before + outcome.weight, to) - f64::max(before, from);
        if overlap > 0.0 {
            let weight = overlap / (to - from);
            within.push(Outcome { weight, ..*outcome });
        }
        before += outcome.weight;
        if before >= to {
            break;
        }
    }
    within
}

/// The VaR is a mean over a narrow band, so that it moves smoothly as scenarios change places.
fn level_of(worst_first: &[Outcome], tail: f64) -> RiskLevel {
    let mean = |from: f64, to: f64| {
        let outcomes = between(worst_first, from * tail, to * tail);
        outcomes.iter().map(|one| one.weight * one.loss).sum()
    };
    RiskLevel {
        var: mean(0.85, 1.15),
        es: mean(0.0, 1.0),
    }
}
