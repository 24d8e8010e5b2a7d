//! An account's count of a coin, which must wait for the price at which it was made.
//!
//! The count includes what inverse contracts have earned up to the venue's price of that moment. If
//! the feed has yet to bring that price, the contracts would earn the same move a second time.

use std::collections::BTreeMap;

use super::Portfolio;
use super::entries::is_cash_in;
use super::position::Position;
use crate::engine::settings::cash_currency;
use crate::engine::universe::nowcast::Nowcast;
use crate::market::Timestamp;

/// A count that is off by no more than a move of this size would explain is taken at once.
const SMALL_MOVE: f64 = 0.002;

/// By the name of a coin whose count waits, the time of the last price when it began to.
pub type Waiting = BTreeMap<String, Option<Timestamp>>;

impl Portfolio {
    /// Puts the earlier count back in `units` wherever a new one has to wait.
    pub fn hold_back_counts(&mut self, units: &mut BTreeMap<String, f64>, market: &Nowcast) {
        let mut waiting = std::mem::take(&mut self.waiting_counts);
        let Some(statement) = &self.statement else {
            return;
        };
        let is_no_cash = |(name, _): &(&String, f64)| cash_currency(name).is_none();
        let before = statement.iter().map(|(name, stated)| (name, stated.units));
        let now = units.iter().map(|(name, &units)| (name, units));
        let has_traded = !before.filter(is_no_cash).eq(now.filter(is_no_cash));
        for cash in &self.positions.list {
            let Some(count) = units
                .get_mut(&*cash.name)
                .filter(|count| **count != cash.units)
            else {
                continue;
            };
            let Some(coins) = self.coins_of_contracts(cash, market) else {
                continue;
            };
            let since = waiting.remove(&*cash.name).unwrap_or(coins.priced_at);
            let is_expected = (*count - coins.expected).abs() <= SMALL_MOVE * coins.notional;
            // After a trade, half of the news would be further from the truth than all of it.
            if is_expected || coins.priced_at > since || (has_traded && coins.are_live) {
                continue;
            }
            *count = cash.units;
            self.waiting_counts.insert(cash.name.to_string(), since);
        }
    }

    /// `None` unless inverse contracts earn the coin of this cash.
    fn coins_of_contracts(&self, cash: &Position, market: &Nowcast) -> Option<Coins> {
        let price = |instrument| market.price(instrument);
        let mut coins = Coins {
            expected: cash.settlement(price, None)?,
            notional: 0.0,
            priced_at: Some(Timestamp::MAX),
            are_live: true,
        };
        for contract in self
            .positions
            .list
            .iter()
            .filter(|one| one.is_inverse_future())
        {
            let (index, instrument) = contract
                .instrument()
                .map(|own| (own, &market.universe[own]))?;
            if is_cash_in(cash, &instrument.terms.base) {
                coins.expected += contract.settlement(price, None)?;
                coins.notional += (contract.units * contract.size).abs() / price(index)?;
                coins.priced_at = coins.priced_at.min(instrument.last.map(|last| last.time));
                let has_spoken = instrument.intake.trades + instrument.intake.quotes > 0;
                coins.are_live &= has_spoken && !market.is_stale(index);
            }
        }
        (coins.notional > 0.0).then_some(coins)
    }
}

/// A coin as the engine has it, by the last prices of the contracts on it.
struct Coins {
    expected: f64,
    notional: f64,
    /// The oldest of those prices, and whether all are fresh.
    priced_at: Option<Timestamp>,
    are_live: bool,
}
