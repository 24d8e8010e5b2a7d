//! A portfolio's figures at one moment. Each is worked out when a rule or a snapshot first asks.

use std::cell::OnceCell;

use super::Portfolio;
use super::ceiling::{components, levels_within_reach};
use super::position::Exposure;
use crate::engine::index::InstrumentIndex;
use crate::engine::plan::Plan;
use crate::engine::settings::{EVERY, ScenarioSettings};
use crate::engine::universe::joint::Joint;
use crate::engine::universe::nowcast::Nowcast;
use crate::risk::{Breach, Covariance, RiskLevel, Term};

pub struct Valuation<'a> {
    pub portfolio: &'a Portfolio,
    pub market: &'a Nowcast<'a>,
    joint: Joint<'a>,
    exposure: OnceCell<Option<Exposure>>,
    /// By horizon.
    spreads: Vec<OnceCell<Option<Spread>>>,
    model_spread: OnceCell<Option<Spread>>,
    hedging_spread: OnceCell<Option<Spread>>,
}

/// The spread of a portfolio's profit over one horizon.
#[derive(Clone)]
pub struct Spread {
    pub covariance: Covariance,
    /// Each member's covariance with the portfolio.
    pub marginal_covariances: Vec<f64>,
    pub deviation: f64,
}

/// A portfolio's VaR and expected shortfall over a horizon, by confidence. Each horizon is forecast
/// and calibrated alone, so they are raised to those of any shorter one.
pub fn rising_levels<'a>(
    portfolio: &Portfolio,
    exposure: &Exposure,
    plan: &Plan,
    horizon: usize,
    spread: &impl Fn(usize) -> Option<&'a Spread>,
) -> Option<Vec<RiskLevel>> {
    let (own, ledger) = (spread(horizon)?, &portfolio.forecasts.ledger);
    let mut levels = levels_within_reach(
        ledger.multipliers(horizon),
        &ledger.confidences,
        &portfolio.positions,
        exposure,
        &own.covariance,
        own.deviation,
    );
    if let Some(shorter) = plan.horizons[horizon].next_shorter
        && let Some(floors) = rising_levels(portfolio, exposure, plan, shorter, spread)
    {
        for (level, floor) in levels.iter_mut().zip(floors) {
            *level = level.at_least(Some(floor));
        }
    }
    Some(levels)
}

impl<'a> Valuation<'a> {
    pub fn new(portfolio: &'a Portfolio, market: &'a Nowcast<'a>) -> Self {
        Self {
            portfolio,
            market,
            joint: Joint::new(market, &portfolio.positions.members),
            exposure: OnceCell::new(),
            spreads: vec![OnceCell::new(); market.plan.horizons.len()],
            model_spread: OnceCell::new(),
            hedging_spread: OnceCell::new(),
        }
    }

    pub fn members(&self) -> &'a [InstrumentIndex] {
        &self.portfolio.positions.members
    }

    pub fn exposure(&self) -> Option<&Exposure> {
        let positions = &self.portfolio.positions;
        // `equal` is never flat. It has no positions only because no symbol has a price yet.
        if self.portfolio.rebalanced && positions.list.is_empty() {
            return None;
        }
        let compute = || positions.exposure(|index| self.market.price(index));
        self.exposure.get_or_init(compute).as_ref()
    }

    fn spread_under(&self, covariance: Covariance) -> Option<Spread> {
        let amounts = &self.exposure()?.amounts;
        let marginal_covariances = covariance.times(amounts);
        Some(Spread {
            deviation: Covariance::deviation_from(amounts, &marginal_covariances),
            covariance,
            marginal_covariances,
        })
    }

    fn spread_over(&self, term: Term) -> Option<Spread> {
        self.exposure()?;
        let markets = self.portfolio.positions.feeds(self.market.universe);
        let check = self.portfolio.check.map_or(1.0, |check| check.factor);
        self.spread_under(self.joint.over(term, &markets, check)?)
    }

    /// The spread that a horizon's VaR rests on.
    pub fn spread(&self, horizon: usize) -> Option<&Spread> {
        let term = self.portfolio.forecasts.ledger.term(horizon);
        if horizon == 0 && !term.cascade {
            return self.model_spread();
        }
        self.spreads[horizon]
            .get_or_init(|| self.spread_over(term))
            .as_ref()
    }

    /// The spread over one bar by the bar-clock models.
    pub fn model_spread(&self) -> Option<&Spread> {
        let term = Term {
            cascade: false,
            ..self.portfolio.forecasts.ledger.term(0)
        };
        self.model_spread
            .get_or_init(|| self.spread_over(term))
            .as_ref()
    }

    pub fn level(&self, horizon: usize, confidence: usize) -> Option<RiskLevel> {
        let (exposure, plan) = (self.exposure()?, self.market.plan);
        let spread = |horizon| self.spread(horizon);
        Some(rising_levels(self.portfolio, exposure, plan, horizon, &spread)?[confidence])
    }

    /// κ of the hourly check for the present positions.
    pub fn hourly_check(&self) -> Option<f64> {
        self.joint.check(&self.exposure()?.amounts)
    }

    /// That of the instrument with the least.
    pub fn history_seconds(&self) -> Option<f64> {
        let members = self.members().iter();
        members
            .map(|&member| self.market.history_seconds(member))
            .reduce(f64::min)
    }

    /// The one-bar VaR at the first confidence, in standard deviations.
    fn multiplier(&self) -> f64 {
        self.portfolio.forecasts.ledger.multipliers(0)[0].var
    }

    /// Annualised, as a fraction of the gross value.
    pub fn volatility(&self) -> Option<f64> {
        let exposure = self.exposure()?;
        Some(self.joint.year()?.deviation(&exposure.amounts) / exposure.gross)
    }

    pub fn profit(&self) -> Option<f64> {
        self.portfolio.account.profit(self.market.universe)
    }

    /// What was lost since the last close, also across a gap or a night.
    pub fn loss(&self) -> Option<f64> {
        self.weighted_loss(|_| 1.0)
    }

    fn weighted_loss(&self, weight: impl Fn(InstrumentIndex) -> f64) -> Option<f64> {
        let Portfolio {
            positions,
            account,
            rebalanced,
            ..
        } = self.portfolio;
        if !rebalanced {
            return account.loss_since_close(self.market.universe, weight);
        }
        // `equal` has no account, and has held the same since the close.
        let close = |index| self.market.universe[index].last_close();
        let moved =
            |index| Some(close(index)? * (weight(index) * self.market.progress(index).whole).exp());
        self.exposure()?;
        Some(positions.value(close)? - positions.value(moved)?)
    }

    /// The loss and the VaR, if the present bar is breached as prices now stand, or was so before
    /// the positions changed, or if the last bar was.
    pub fn breach(&self, confidence: usize) -> Option<Breach> {
        let before_a_change = self
            .portfolio
            .change
            .as_ref()
            .and_then(|change| *change.breaches.get(confidence)?);
        self.breach_now(confidence).or(before_a_change).or(self
            .portfolio
            .forecasts
            .ledger
            .last_breach(confidence))
    }

    /// Whether the loss since the last close is beyond the largest one-bar VaR of anything that was
    /// held in that time. A move across a gap or a night is first scaled down to one bar's worth.
    pub fn breach_now(&self, confidence: usize) -> Option<Breach> {
        let ledger = &self.portfolio.forecasts.ledger;
        let at_start = ledger
            .open_forecast()
            .map_or(0.0, |forecast| forecast.levels[confidence].var);
        let since = self
            .portfolio
            .change
            .as_ref()
            .map_or(0.0, |change| change.largest_deviation);
        let var = at_start.max(since * ledger.multipliers(0)[confidence].var);
        if var <= 0.0 {
            return None;
        }
        // While late trades keep the bar open, the loss spans more than that one bar.
        let fractions = self
            .members()
            .iter()
            .map(|&member| self.market.progress(member).fraction);
        let limit = var * fractions.fold(1.0, f64::max).sqrt();
        let scaled = self.weighted_loss(|index| self.market.progress(index).share_of_one_bar)?;
        let (breach, loss) = (Breach::of(scaled, limit)?, self.loss()?);
        if loss <= scaled {
            return Some(breach);
        }
        // Tell the real loss, and the VaR of the whole time that it took.
        Some(Breach {
            loss,
            var: limit * loss / scaled,
        })
    }

    /// Each position's share of the variance over a horizon. The shares sum to 1.
    pub fn shares(&self, horizon: usize) -> Option<Vec<f64>> {
        let (positions, spread) = (&self.portfolio.positions, self.spread(horizon)?);
        if spread.deviation <= 0.0 {
            return None;
        }
        let share = |(position, value): (_, &f64)| {
            let loadings = positions.loadings(position);
            let marginal =
                loadings.map(|(member, power)| power * spread.marginal_covariances[member]);
            value * marginal.sum::<f64>() / spread.deviation.powi(2) + 0.0
        };
        Some(
            positions
                .list
                .iter()
                .zip(&self.exposure()?.values)
                .map(share)
                .collect(),
        )
    }

    /// Each position's part of a VaR over this horizon. The parts sum to the VaR.
    pub fn components(&self, horizon: usize, var: f64) -> Option<Vec<f64>> {
        let (positions, values) = (&self.portfolio.positions, &self.exposure()?.values);
        Some(components(var, &self.shares(horizon)?, positions, values))
    }

    /// The value of an instrument to sell that leaves the least variance, over the gross value.
    pub fn hedge_ratio(&self, instrument: InstrumentIndex) -> Option<f64> {
        let compute = || self.spread_under(self.joint.for_hedging()?);
        let spread = self.hedging_spread.get_or_init(compute).as_ref()?;
        let member = self.members().binary_search(&instrument).ok()?;
        let variance = spread.covariance.deviations()[member].powi(2);
        Some(spread.marginal_covariances[member] / variance / self.exposure()?.gross)
    }

    pub fn diversification_benefit(&self) -> Option<f64> {
        let spread = self.spread(0)?;
        let undiversified = spread.covariance.undiversified(&self.exposure()?.amounts);
        Some(self.multiplier() * (undiversified - spread.deviation).max(0.0))
    }

    pub fn overnight_var(&self) -> Option<f64> {
        let nights = || {
            self.members()
                .iter()
                .map(|&member| self.market.overnight_deviation(member))
        };
        if nights().all(|night| night.is_none()) {
            return None;
        }
        let deviations = nights().map(|night| night.unwrap_or(0.0)).collect();
        let covariance = self.joint.night(deviations)?;
        let multiplier = self
            .portfolio
            .forecasts
            .tails
            .level(self.market.plan.tails.method, 0);
        Some(multiplier.var * covariance.deviation(&self.exposure()?.amounts))
    }

    /// The loss from a scenario's price shocks, if it has any.
    pub fn scenario_loss(&self, scenario: &ScenarioSettings) -> Option<f64> {
        if scenario.prices.is_empty() {
            return None;
        }
        Some(self.exposure()?.value - self.exposure_in(scenario)?.value)
    }

    /// The one-bar VaR under a scenario's prices, volatilities and correlations.
    pub fn scenario_var(&self, scenario: &ScenarioSettings) -> Option<f64> {
        let amounts = self.exposure_in(scenario)?.amounts;
        let covariance = &self.spread(0)?.covariance;
        let deviation = match scenario.correlation {
            Some(rho) => covariance.deviation_at_correlation(&amounts, rho),
            None => covariance.deviation(&amounts),
        };
        Some(deviation * scenario.volatility.unwrap_or(1.0) * self.multiplier())
    }

    /// A symbol that the scenario names moves wherever it counts, as a position or as a rate. `*`
    /// moves each other position by itself, so that what else is held makes no difference to it.
    fn exposure_in(&self, scenario: &ScenarioSettings) -> Option<Exposure> {
        let (universe, positions) = (self.market.universe, &self.portfolio.positions);
        let mut named = vec![None; universe.len()];
        for (symbol, &change) in &scenario.prices {
            if let Ok(index) = universe.find("", symbol) {
                named[index] = Some(change);
            }
        }
        let price = |index: InstrumentIndex| {
            Some(self.market.price(index)? * (1.0 + named[index].unwrap_or(0.0)))
        };
        let is_named = |index: InstrumentIndex| named[index].is_some();
        let market_move = scenario.prices.get(EVERY).copied().unwrap_or(0.0);
        let values = positions
            .list
            .iter()
            .map(|p| p.value_after_market_move(market_move, price, is_named));
        Some(positions.exposure_of(values.collect::<Option<_>>()?))
    }
}
