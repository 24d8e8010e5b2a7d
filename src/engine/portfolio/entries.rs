//! The prices from which futures earn, and the coins that inverse ones have earned.
//!
//! One coin and an inverse short of its value are flat only because the short earns coins as the
//! price falls. Those coins belong to the book until the user counts the coin anew, and are then
//! taken to be in that count. The same goes for what an expired option has paid.

use std::sync::Arc;

use super::Portfolio;
use super::account::Mark;
use super::position::{Kind, Position};
use super::positions::Positions;
use crate::engine::index::InstrumentIndex;
use crate::engine::settings::cash_currency;
use crate::engine::universe::Universe;
use crate::risk::currency;

/// What another amount of a coin means.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NewCoins {
    /// A count, which includes all that contracts have earned so far.
    Counted,
    /// A purchase or a sale.
    Traded,
}

impl Portfolio {
    /// The positions of `list`, going on from those that are held.
    pub fn carry_on(
        &self,
        mut list: Vec<Position>,
        new_coins: NewCoins,
        universe: &Universe,
    ) -> Positions {
        // The open lots outlast a change of the feeds, which the positions as a whole may not.
        let held = Vec::from_iter(self.account.open.iter().map(|lot| &lot.position));
        let is_counted_anew = |coin: &str, list: &[Position]| {
            let units = |cash: Option<&Position>| cash.map(|cash| cash.units);
            new_coins == NewCoins::Counted
                && units(held.iter().copied().find(|one| is_cash_in(one, coin)))
                    != units(list.iter().find(|one| is_cash_in(one, coin)))
        };
        for position in &mut list {
            match &mut position.kind {
                Kind::Future {
                    instrument, entry, ..
                } => *entry = latest(*instrument, universe),
                Kind::Cash { earned, .. } => *earned = 0.0,
                Kind::Spot(_) | Kind::Option { .. } => {}
            }
        }
        for &old in &held {
            let (coin, earned) = match old.kind {
                Kind::Cash { earned, .. } if earned != 0.0 => {
                    let coin = cash_currency(&old.name).unwrap_or_default();
                    (currency::code(coin).into(), earned)
                }
                Kind::Future { instrument, .. } => {
                    let coin = Arc::clone(&universe[instrument].terms.base);
                    if old.is_inverse_future() && is_counted_anew(&coin, &list) {
                        continue;
                    }
                    if let Some(same) = list.iter_mut().find(|new| is_same_future(old, new)) {
                        same.kind = old.kind;
                        continue;
                    }
                    let earned = old.settlement(|one| universe[one].adjusted_price(), None);
                    match earned {
                        Some(earned) if old.is_inverse_future() => (coin, earned),
                        _ => continue,
                    }
                }
                Kind::Option { option, .. }
                    if !list.iter().any(|new| new.option() == Some(option)) =>
                {
                    let Some(paid) = payoff(old, universe) else {
                        continue;
                    };
                    paid
                }
                _ => continue,
            };
            if !is_counted_anew(&coin, &list) {
                add_to_cash(&mut list, &coin, earned);
            }
        }
        // An expired option that is still named shows its payoff, which a new count has too.
        for (coin, paid) in Vec::from_iter(list.iter().filter_map(|one| payoff(one, universe))) {
            if !held.is_empty() && is_counted_anew(&coin, &list) {
                add_to_cash(&mut list, &coin, -paid);
            }
        }
        Positions::new(list)
    }

    /// Brings the entries and the account up to date. Until a future is monitored it earns nothing,
    /// so its entry follows its price.
    pub fn follow_prices(&mut self, universe: &Universe) {
        if self.has_loose_entries(universe) {
            for position in &mut Arc::make_mut(&mut self.positions).list {
                if is_loose(position, universe)
                    && let Kind::Future {
                        instrument, entry, ..
                    } = &mut position.kind
                {
                    *entry = latest(*instrument, universe);
                }
            }
        }
        self.account.follow(&self.positions, universe);
    }

    pub fn has_loose_entries(&self, universe: &Universe) -> bool {
        let mut list = self.positions.list.iter();
        self.positions.have_contracts && list.any(|position| is_loose(position, universe))
    }
}

fn add_to_cash(list: &mut [Position], coin: &str, amount: f64) {
    if let Some(cash) = list.iter_mut().find(|one| is_cash_in(one, coin))
        && let Kind::Cash { earned, .. } = &mut cash.kind
    {
        *earned += amount;
    }
}

/// The currency and the amount that a position has paid, if it is an expired option.
fn payoff(position: &Position, universe: &Universe) -> Option<(Arc<str>, f64)> {
    let option = &universe.options[position.option()?];
    let mark = option.last().filter(|last| last.is_settled())?;
    let pair = &option.terms.pair;
    let paid_in = if option.terms.is_inverse {
        &pair.base
    } else {
        &pair.quote
    };
    Some((
        paid_in.as_str().into(),
        position.units * position.size * mark.quoted.price,
    ))
}

fn latest(instrument: InstrumentIndex, universe: &Universe) -> Option<Mark> {
    let instrument = &universe[instrument];
    let mark = Mark::latest(instrument)?;
    let price = mark.adjusted(instrument);
    Some(Mark { price, ..mark })
}

/// Whether it is a future whose entry is no monitored price, and has given way to another.
fn is_loose(position: &Position, universe: &Universe) -> bool {
    let Kind::Future {
        instrument, entry, ..
    } = position.kind
    else {
        return false;
    };
    let is_fixed = entry.is_some_and(|entry| entry.earns(&universe[instrument]));
    !is_fixed && entry != latest(instrument, universe)
}

pub(super) fn is_cash_in(position: &Position, coin: &str) -> bool {
    matches!(position.kind, Kind::Cash { .. })
        && cash_currency(&position.name).is_some_and(|own| currency::code(own) == coin)
}

fn is_same_future(old: &Position, new: &Position) -> bool {
    let terms = |one: &Position| {
        (
            one.instrument(),
            one.is_inverse_future(),
            one.units,
            one.size,
        )
    };
    new.is_contract() && terms(old) == terms(new)
}
