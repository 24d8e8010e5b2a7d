//! A portfolio's positions and currency, from the settings or from a statement.

use std::sync::Arc;

use super::Portfolio;
use super::entries::NewCoins;
use super::positions::Positions;
use super::resolve::{Resolver, Statement};
use crate::SettingError;
use crate::engine::universe::nowcast::Nowcast;

impl Portfolio {
    /// The positions of a statement, or else those in the settings, and the guesses behind them.
    pub fn resolve(
        &self,
        statement: Option<&Statement>,
        market: &Nowcast,
    ) -> Result<(Positions, Vec<String>), SettingError> {
        self.resolve_in(&self.currency, statement, market)
    }

    pub fn resolve_in(
        &self,
        currency: &str,
        statement: Option<&Statement>,
        market: &Nowcast,
    ) -> Result<(Positions, Vec<String>), SettingError> {
        let Some(settings) = market.plan.portfolio(&self.name) else {
            return Ok(Default::default());
        };
        let mut resolver = Resolver::new("", settings, market.universe, market.plan)?;
        let positions = resolver.positions(statement, currency)?;
        let positions = self.carry_on(positions.list, NewCoins::Counted, market.universe);
        Ok((positions, resolver.warnings))
    }

    /// Reads the same names and units again. That is no trade, so nothing is learnt anew.
    pub fn resolve_again(&mut self, market: &Nowcast) {
        if let Ok((positions, _)) = self.resolve(self.statement.as_ref(), market) {
            self.positions = Arc::new(positions);
            self.learning.anchor = Arc::clone(&self.positions);
            self.check = None;
            self.account.follow(&self.positions, market.universe);
        }
    }

    /// Its currency, if it has been kept in an `earlier` one. The default follows the first
    /// position, so an edit of the positions would wipe the profit and change what every limit
    /// means. The earlier currency therefore stays, if the positions can be converted into it.
    pub fn currency_after<'a>(&'a self, earlier: &'a str, market: &Nowcast) -> &'a str {
        if self.states_its_currency(market) || self.resolve_in(earlier, None, market).is_err() {
            &self.currency
        } else {
            earlier
        }
    }

    /// Takes on that currency. Gives a warning if it is not both the default and the earlier one.
    pub fn keep_currency(&mut self, earlier: &str, market: &Nowcast) -> Option<String> {
        if self.states_its_currency(market) || self.currency.eq_ignore_ascii_case(earlier) {
            return None;
        }
        let (name, default) = (&self.name, Arc::clone(&self.currency));
        if self.currency_after(earlier, market) != earlier {
            return Some(format!(
                "portfolio {name} is now in {default}, since its positions cannot be converted into \
                 {earlier}. Its profit starts anew, and its limits are now in {default}"
            ));
        }
        self.currency = earlier.into();
        Some(format!(
            "portfolio {name} stays in {earlier}, though a new one with these positions would be in \
             {default}. To confirm or change that, set its `currency`"
        ))
    }

    fn states_its_currency(&self, market: &Nowcast) -> bool {
        let settings = market.plan.portfolio(&self.name);
        settings.is_none_or(|settings| settings.currency.is_some())
    }
}
