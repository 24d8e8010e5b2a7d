//! A portfolio to and from its stored form.

use std::sync::Arc;

use super::ledger::{self, load_forecast, save_forecast};
use super::section::{Losses, Packed};
use super::v2;
use crate::engine::index::{InstrumentIndex, OptionIndex};
use crate::engine::portfolio::account::{Account, Lot};
use crate::engine::portfolio::forecasts::DoubtfulOutcome;
use crate::engine::portfolio::position::{Factor, Kind, Position};
use crate::engine::portfolio::positions::Positions;
use crate::engine::portfolio::{HourlyCheck, Portfolio};
use crate::engine::universe::Universe;
use crate::engine::universe::nowcast::Nowcast;
use crate::market::Timestamp;
use crate::risk::Scored;

pub fn save(portfolio: &Portfolio, market: &Nowcast) -> v2::Portfolio {
    let Portfolio {
        forecasts,
        learning,
        account,
        ..
    } = portfolio;
    let positions =
        |positions: &Positions| Vec::from_iter(positions.list.iter().map(save_position));
    let sets = forecasts
        .sets
        .iter()
        .map(|(&number, set)| (number, set.list.iter().map(save_holding).collect()));
    let lot = |lot: &Lot| save_lot(lot, market.universe);
    let outcome = |outcome: &DoubtfulOutcome| v2::Outcome {
        horizon: forecasts.ledger.term(outcome.scored.horizon).span,
        forecast: save_forecast(&outcome.scored.forecast),
        matured: outcome.matured,
        loss: outcome.scored.loss,
        amounts: outcome
            .amounts
            .iter()
            .map(|&(index, amount)| (index.place(), amount))
            .collect(),
    };
    let source = market
        .plan
        .portfolio(&portfolio.name)
        .map(|settings| v2::Source {
            in_settings: settings.positions.clone(),
            statement: portfolio.statement.clone(),
        });
    let account = v2::Account {
        settled: account.settled,
        open: account.open.iter().map(lot).collect(),
        recent: account.recent.iter().map(lot).collect(),
        overflow: account.overflow,
        doubtful: account.doubtful.iter().map(lot).collect(),
    };
    let present_bar = v2::PresentBar {
        issued: forecasts.issued,
        open: forecasts.open.clone(),
        per_asset: forecasts.per_asset.clone(),
        change: portfolio.change.clone(),
    };
    let learnt = v2::Learnt {
        anchor: positions(&learning.anchor),
        epoch: learning.epoch,
        wants_tails: learning.wants_tails,
        wants_rehearsal: learning.wants_rehearsal,
        held_since: learning.held_since,
        tails: forecasts.tails.save().map(Packed),
        baseline: forecasts.baseline,
        check: portfolio.check.map(|check| check.factor),
    };
    v2::Portfolio {
        name: Arc::clone(&portfolio.name),
        currency: Arc::clone(&portfolio.currency).into(),
        source: source.into(),
        positions: positions(&portfolio.positions).into(),
        account: account.into(),
        ledger: ledger::save(&forecasts.ledger).into(),
        sets: sets.collect::<std::collections::BTreeMap<_, _>>().into(),
        present_bar: present_bar.into(),
        learnt: learnt.into(),
        capital: forecasts.capital.clone().into(),
        doubtful: Vec::from_iter(forecasts.doubtful.iter().map(outcome)).into(),
        trail: Some(Packed(portfolio.trail.clone())).into(),
    }
}

fn save_holding(position: &Position) -> v2::Holding {
    let rate = |rate: &Factor| (rate.instrument.place(), rate.power);
    let size = position.size;
    let contract = match position.kind {
        Kind::Spot(_) => (size != 1.0).then_some(v2::Contract::Spot { size }),
        Kind::Cash { earned, .. } => (earned != 0.0).then_some(v2::Contract::Cash { earned }),
        Kind::Future {
            is_inverse, entry, ..
        } => Some(v2::Contract::Future {
            size,
            is_inverse,
            entry,
        }),
        Kind::Option {
            option,
            has_expired,
            ..
        } => Some(v2::Contract::Option {
            size,
            option: option.place(),
            has_expired,
        }),
    };
    v2::Holding {
        contract,
        instrument: position.instrument().map(InstrumentIndex::place),
        units: position.units,
        rates: position
            .rates
            .as_ref()
            .map(|all| all.iter().map(rate).collect()),
    }
}

fn save_position(position: &Position) -> v2::Position {
    v2::Position {
        name: Arc::clone(&position.name),
        as_of: position.as_of,
        coin: matches!(position.kind, Kind::Cash { coin: true, .. }),
        holding: save_holding(position),
    }
}

fn save_lot(lot: &Lot, universe: &Universe) -> v2::Lot {
    v2::Lot {
        position: save_position(&lot.position),
        first: lot.first.clone(),
        last: lot.last.clone(),
        first_premium: lot.first_premium,
        last_premium: lot.last_premium,
        profit: lot.profit(universe),
    }
}

/// Where each of the checkpoint's instruments and options is now, if it still is anywhere.
pub struct Renumbering {
    pub instruments: Vec<Option<InstrumentIndex>>,
    /// Each with its index and its factor of implied volatility.
    pub options: Vec<Option<(OptionIndex, [InstrumentIndex; 2])>>,
}

impl Renumbering {
    fn index(&self, old: usize) -> Option<InstrumentIndex> {
        *self.instruments.get(old)?
    }

    /// A position's kind, and the size of one unit.
    fn kind(&self, saved: &v2::Position) -> Option<(Kind, f64)> {
        let instrument = || self.index(saved.holding.instrument?);
        let cash = |earned| Kind::Cash {
            coin: saved.coin,
            earned,
        };
        Some(match saved.holding.contract {
            None if saved.holding.instrument.is_none() => (cash(0.0), 1.0),
            None => (Kind::Spot(instrument()?), 1.0),
            Some(v2::Contract::Cash { earned }) => (cash(earned), 1.0),
            Some(v2::Contract::Spot { size }) => (Kind::Spot(instrument()?), size),
            Some(v2::Contract::Future {
                size,
                is_inverse,
                entry,
            }) => {
                let instrument = instrument()?;
                (
                    Kind::Future {
                        instrument,
                        is_inverse,
                        entry,
                    },
                    size,
                )
            }
            Some(v2::Contract::Option {
                size,
                option,
                has_expired,
            }) => {
                let (option, [index, implied]) = (*self.options.get(option)?)?;
                (
                    Kind::Option {
                        option,
                        index,
                        implied,
                        has_expired,
                    },
                    size,
                )
            }
        })
    }

    fn position(&self, saved: v2::Position) -> Option<Position> {
        let rate = |(old, power)| {
            Some(Factor {
                instrument: self.index(old)?,
                power,
            })
        };
        let (kind, size) = self.kind(&saved)?;
        Some(Position {
            name: saved.name,
            kind,
            size,
            units: saved.holding.units,
            as_of: saved.as_of,
            rates: match saved.holding.rates {
                Some(rates) => Some(rates.into_iter().map(rate).collect::<Option<_>>()?),
                None => None,
            },
        })
    }

    fn positions(&self, saved: impl IntoIterator<Item = v2::Position>) -> Option<Arc<Positions>> {
        let list = saved.into_iter().map(|position| self.position(position));
        Some(Arc::new(Positions::new(list.collect::<Option<_>>()?)))
    }

    fn set(&self, saved: Vec<v2::Holding>) -> Option<Arc<Positions>> {
        let name: Arc<str> = "".into();
        self.positions(saved.into_iter().map(|holding| v2::Position {
            name: Arc::clone(&name),
            as_of: Timestamp::MIN,
            coin: false,
            holding,
        }))
    }

    /// `None` if an instrument has left the feeds, or has lost its price.
    fn lot(&self, saved: v2::Lot, universe: &Universe) -> Option<Lot> {
        let position = self.position(saved.position)?;
        let priced = position
            .factors()
            .all(|f| universe[f.instrument].last.is_some());
        priced.then_some(Lot {
            position,
            first: saved.first,
            last: saved.last,
            first_premium: saved.first_premium,
            last_premium: saved.last_premium,
        })
    }

    fn account(&self, saved: v2::Account, universe: &Universe) -> Account {
        let lots = |lots: Vec<v2::Lot>| lots.into_iter().filter_map(|lot| self.lot(lot, universe));
        let mut account = Account {
            settled: saved.settled,
            open: Vec::new(),
            recent: lots(saved.recent).collect(),
            overflow: saved.overflow,
            doubtful: lots(saved.doubtful).collect(),
        };
        for lot in saved.open {
            let profit = lot.profit;
            match self.lot(lot, universe) {
                Some(lot) => account.open.push(lot),
                None => *account.settled.get_or_insert(0.0) += profit,
            }
        }
        account
    }
}

/// Puts a portfolio back as it was, with the positions that it had then. Amounts carry over only
/// in the same currency, and what belongs to bars only on the `same_grid`.
pub fn load(
    portfolio: &mut Portfolio,
    saved: v2::Portfolio,
    same_grid: bool,
    renumbering: &Renumbering,
    market: &Nowcast,
    losses: &mut Losses,
) {
    let owner = &format!("portfolio {}", portfolio.name);
    let currency = losses.take(saved.currency, "currency", owner);
    let same_money =
        currency.is_none_or(|currency| currency.eq_ignore_ascii_case(&portfolio.currency));
    let positions = losses.take(saved.positions, "positions", owner);
    // Positions that cannot be put back leave it flat, so that it learns the next ones anew.
    portfolio.positions = positions
        .and_then(|list| renumbering.positions(list))
        .unwrap_or_default();
    portfolio.follow_trading_hours(market);
    let forecasts = &mut portfolio.forecasts;
    let keeps_forecasts = losses
        .take(saved.ledger, "forecasts and record", owner)
        .is_some_and(|old| ledger::load(&mut forecasts.ledger, old, same_grid, owner, losses));
    if !same_money {
        portfolio.positions = Arc::default();
        return forecasts.ledger.abandon();
    }
    if let Some(account) = losses.take(saved.account, "profit", owner) {
        portfolio.account = renumbering.account(account, market.universe);
        if let Some(Packed(trail)) = losses.or_empty(saved.trail, "past profit", owner) {
            portfolio.trail = trail;
        }
    }
    forecasts.capital = losses.or_empty(saved.capital, "capital history", owner);
    if same_grid && let Some(learnt) = losses.take(saved.learnt, "tails", owner) {
        let learning = &mut portfolio.learning;
        learning.anchor = renumbering.positions(learnt.anchor).unwrap_or_default();
        (learning.epoch, learning.wants_tails) = (learnt.epoch, learnt.wants_tails);
        learning.wants_rehearsal = learnt.wants_rehearsal;
        learning.held_since = learnt.held_since;
        forecasts.baseline = learnt.baseline;
        // A new engine's hours are at revision 0 until they change.
        portfolio.check = learnt.check.map(|factor| HourlyCheck {
            factor,
            revision: 0,
        });
        if let Some(Packed(tails)) = learnt.tails {
            forecasts.tails.load(tails);
        }
    }
    if !keeps_forecasts {
        return;
    }
    let sets = losses
        .or_empty(saved.sets, "positions of the forecasts", owner)
        .into_iter();
    forecasts.sets = sets
        .filter_map(|(number, set)| Some((number, renumbering.set(set)?)))
        .collect();
    for track in &mut forecasts.ledger.tracks {
        track
            .pending
            .retain(|forecast| forecasts.sets.contains_key(&forecast.basis.positions));
    }
    if let Some(bar) = losses.take(saved.present_bar, "present bar", owner) {
        let levels = forecasts.ledger.confidences.len();
        (forecasts.issued, portfolio.change) = (bar.issued, bar.change);
        forecasts.open = bar
            .open
            .filter(|open| forecasts.sets.contains_key(&open.positions));
        forecasts.per_asset = bar.per_asset.filter(|per_asset| per_asset.len() == levels);
    }
    let ledger = &forecasts.ledger;
    let outcome = |saved: v2::Outcome| {
        let amount = |(old, amount)| Some((renumbering.index(old)?, amount));
        Some(DoubtfulOutcome {
            scored: Scored {
                horizon: ledger
                    .tracks
                    .iter()
                    .position(|track| track.term.span == saved.horizon)?,
                forecast: load_forecast(saved.forecast, &ledger.confidences)?,
                loss: saved.loss,
                phase: 0,
            },
            matured: saved.matured,
            amounts: saved.amounts.into_iter().filter_map(amount).collect(),
        })
    };
    let doubtful = losses.take(saved.doubtful, "outcomes with a jump", owner);
    forecasts.doubtful = doubtful.into_iter().flatten().filter_map(outcome).collect();
}
