//! A portfolio under the stress scenarios of the settings.

use super::position::{Moved, Position, Prices};
use super::positions::Exposure;
use super::repricing::OptionBook;
use super::valuation::Valuation;
use crate::engine::index::InstrumentIndex;
use crate::engine::settings::{EVERY, ScenarioSettings};
use crate::engine::universe::nowcast::Nowcast;
use crate::model::covariance::Symmetric;
use crate::risk::{Covariance, currency};

/// A scenario's changes of price.
struct Shocks<'a> {
    market: &'a Nowcast<'a>,
    /// By instrument, and for all the others.
    named: Vec<Option<f64>>,
    market_move: f64,
    /// The portfolio's currency.
    currency: String,
}

impl<'a> Shocks<'a> {
    fn of(scenario: &ScenarioSettings, valuation: &Valuation<'a>) -> Self {
        let (market, universe) = (valuation.market, valuation.market.universe);
        let mut named = vec![None; universe.len()];
        for (symbol, &change) in &scenario.prices {
            for index in universe.prices_of(symbol) {
                named[index].get_or_insert(change);
            }
        }
        for (symbol, &change) in &scenario.prices {
            if let Ok(index) = universe.find("", symbol) {
                named[index] = Some(change);
            }
        }
        Self {
            market,
            named,
            market_move: scenario.prices.get(EVERY).copied().unwrap_or(0.0),
            currency: currency::code(&valuation.portfolio.currency),
        }
    }

    /// Whether the portfolio is kept in a coin, of which this is a price.
    fn is_own_coin(&self, index: InstrumentIndex) -> bool {
        *self.market.universe[index].terms.base == self.currency
            && !currency::is_money(&self.currency)
    }

    /// A symbol that the scenario names moves wherever it counts, as a position or as a rate. `*`
    /// moves each other position by itself, so that what else is held makes no difference to it.
    fn prices_for<'b>(&'b self, position: &'b Position) -> impl Prices + 'b {
        let growth = move |index: InstrumentIndex| match self.named[index] {
            Some(change) => 1.0 + change,
            None if position.is_money() && self.is_own_coin(index) => 1.0 + self.market_move,
            None => position.growth_with_the_market(self.market_move, index),
        };
        let market = self.market;
        Moved { market, growth }
    }
}

impl Valuation<'_> {
    /// The loss from a scenario's price shocks, if it has any.
    pub fn scenario_loss(&self, scenario: &ScenarioSettings) -> Option<f64> {
        if scenario.prices.is_empty() {
            return None;
        }
        let shocked = self.exposure_under(&Shocks::of(scenario, self))?;
        Some(self.exposure()?.worth - shocked.worth)
    }

    /// The one-bar VaR under a scenario's prices, volatilities and correlations.
    pub fn scenario_var(&self, scenario: &ScenarioSettings) -> Option<f64> {
        let shocks = Shocks::of(scenario, self);
        let (exposure, covariance) = (self.exposure_under(&shocks)?, &self.spread(0)?.covariance);
        let multipliers = &self.portfolio.forecasts.ledger.multipliers(0)[..1];
        let factor = scenario.volatility.unwrap_or(1.0);
        if !self.portfolio.positions.have_options {
            let deviation = match scenario.correlation {
                Some(rho) => covariance.deviation_at_correlation(&exposure.amounts, rho),
                None => covariance.deviation(&exposure.amounts),
            };
            return Some(deviation * factor * multipliers[0].var);
        }
        let book = OptionBook::of(self, &exposure, |one| shocks.prices_for(one))?;
        let deviations = Vec::from_iter(covariance.deviations().iter().map(|own| own * factor));
        let covariance = match scenario.correlation {
            Some(rho) => Covariance::new(deviations, self.among_prices(covariance, rho)),
            None => covariance.with_deviations(deviations),
        };
        Some(book.reprice(self, 0, &covariance, multipliers).levels[0].var)
    }

    /// The correlations with that of any two prices set to `rho`. Implied volatility is no price,
    /// and keeps its own as far as they still fit.
    fn among_prices(&self, covariance: &Covariance, rho: f64) -> Symmetric {
        let (members, universe) = (self.members(), self.market.universe);
        let is_price = |place: usize| !universe[members[place]].terms.is_implied();
        let mut correlation = Symmetric::from_fn(members.len(), |i, j| {
            if i != j && is_price(i) && is_price(j) {
                rho
            } else {
                covariance.correlation(i, j)
            }
        });
        correlation.make_definite();
        correlation
    }

    fn exposure_under(&self, shocks: &Shocks) -> Option<Exposure> {
        let positions = &self.portfolio.positions;
        let priced = positions.list.iter();
        let priced = priced.map(|position| position.priced(shocks.prices_for(position)));
        Some(positions.exposure_of(priced.collect::<Option<_>>()?))
    }
}
