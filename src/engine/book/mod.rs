//! A portfolio: its positions, what they are worth, and its ledger.

mod commit;
mod setup;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub(super) use commit::{ENOUGH_OBSERVED, Opening};
pub(super) use setup::rate_symbol;

use super::instrument::Instrument;
use crate::risk::{Capital, Ledger, Rate, RiskLevel, Tails};

/// Earlier positions that no forecast waits on are swept out after this many changes.
const SETS_BETWEEN_SWEEPS: u64 = 16;

/// Units of one instrument, from before any configured split.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Holding {
    pub instrument: usize,
    pub units: f64,
    /// The prices that convert it into the portfolio's currency; `None` while none are known.
    pub rates: Option<Vec<Rate>>,
}

impl Holding {
    fn value(&self, price: &impl Fn(usize) -> Option<f64>) -> Option<f64> {
        let mut value = self.units * price(self.instrument)?;
        for &(rate, power) in self.rates.as_ref()? {
            value *= price(rate)?.powi(power);
        }
        Some(value)
    }

    /// The instruments that move its value, and in which direction.
    pub(super) fn factors(&self) -> impl Iterator<Item = Rate> {
        let rates = self.rates.iter().flatten().copied();
        std::iter::once((self.instrument, 1)).chain(rates)
    }

    fn renumbered(&self, new_index: &[Option<usize>]) -> Option<Self> {
        let renumber = |old: usize| new_index.get(old).copied().flatten();
        let rate = |&(old, power): &Rate| Some((renumber(old)?, power));
        Some(Self {
            instrument: renumber(self.instrument)?,
            units: self.units,
            rates: Some(
                self.rates
                    .as_ref()?
                    .iter()
                    .map(rate)
                    .collect::<Option<_>>()?,
            ),
        })
    }
}

fn total(holdings: &[Holding], price: impl Fn(usize) -> Option<f64>) -> Option<f64> {
    holdings.iter().map(|holding| holding.value(&price)).sum()
}

/// A position with the name that the portfolio gives it.
#[derive(Debug, Clone)]
pub(super) struct Leg {
    pub name: Arc<str>,
    pub holding: Holding,
}

/// The positions at one set of prices.
#[derive(Debug, Clone)]
pub(super) struct Exposure {
    /// By position.
    pub values: Vec<f64>,
    /// The value that moves with each of the book's members.
    pub amounts: Vec<f64>,
    pub value: f64,
    pub gross: f64,
}

impl Exposure {
    /// Longs can lose no more than their value, however wild the forecast of log returns.
    pub(super) fn most_to_lose(&self) -> f64 {
        let all_long = self.values.iter().all(|value| *value >= 0.0);
        if all_long { self.value } else { f64::INFINITY }
    }
}

/// What outlives a restart.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct BookState {
    name: Arc<str>,
    currency: Arc<str>,
    pub ledger: Ledger,
    /// The present positions, last, and those that waiting forecasts were made for.
    holdings: BTreeMap<u64, Arc<[Holding]>>,
    /// The profit of earlier positions.
    settled: f64,
    /// The value of the present positions when they were first priced.
    reference: Option<f64>,
    pub capital: Capital,
}

#[derive(Debug)]
pub(super) struct Book {
    pub name: Arc<str>,
    pub currency: Arc<str>,
    /// Whether it is reset to equal values at each bar.
    pub rebalanced: bool,
    pub names: Vec<Arc<str>>,
    /// The instruments that move it, positions and rates alike, in rising order.
    pub members: Vec<usize>,
    pub state: BookState,
    pub tails: Tails,
    /// The multipliers of `t-per-asset` at the start of the bar.
    per_asset: Option<Vec<RiskLevel>>,
    standing: Option<commit::OpenForecast>,
    /// The textbook baseline's variance, and the returns behind it.
    ewma: (f64, usize),
}

impl Book {
    pub(super) fn holdings(&self) -> &[Holding] {
        self.state
            .holdings
            .values()
            .next_back()
            .map_or(&[], |all| all)
    }

    pub(super) fn set_legs(&mut self, legs: Vec<Leg>, instruments: &[Instrument]) {
        let (names, holdings): (Vec<_>, Vec<_>) =
            legs.into_iter().map(|leg| (leg.name, leg.holding)).unzip();
        self.names = names;
        self.members = (holdings.iter().flat_map(Holding::factors).map(|f| f.0)).collect();
        self.members.sort_unstable();
        self.members.dedup();
        if self.state.holdings.is_empty() || holdings != self.holdings() {
            self.state.settled = self.profit(instruments).unwrap_or(self.state.settled);
            let state = &mut self.state;
            let next = state.holdings.keys().next_back().map_or(0, |last| last + 1);
            if next.is_multiple_of(SETS_BETWEEN_SWEEPS) {
                state.holdings.retain(|&set, _| state.ledger.waits_on(set));
            }
            state.reference = total(&holdings, |index| instruments[index].adjusted_price());
            state.holdings.insert(next, holdings.into());
        }
    }

    /// Takes over an earlier book's record. `new_index` maps its instruments to the present ones.
    pub(super) fn inherit(
        &mut self,
        mut old: BookState,
        new_index: &[Option<usize>],
        instruments: &[Instrument],
    ) {
        let legs = self.names.iter().zip(self.holdings());
        let legs = legs.map(|(name, holding)| Leg {
            name: Arc::clone(name),
            holding: holding.clone(),
        });
        let legs = legs.collect();
        let renumber = |(&set, holdings): (&u64, &Arc<[Holding]>)| {
            let holdings = holdings.iter().map(|holding| holding.renumbered(new_index));
            Some((set, holdings.collect::<Option<Arc<[Holding]>>>()?))
        };
        let holdings: Option<BTreeMap<_, _>> = old.holdings.iter().map(renumber).collect();
        let same_money = old.currency == self.currency;
        if same_money {
            (self.state.settled, self.state.capital) = (old.settled, old.capital);
        }
        match holdings.filter(|_| same_money) {
            Some(holdings) => {
                (self.state.holdings, self.state.reference) = (holdings, old.reference)
            }
            None => old.ledger.abandon(),
        }
        self.state.ledger.inherit(old.ledger);
        self.set_legs(legs, instruments);
    }

    /// Takes over what a checkpoint leaves out. If the positions have changed, the old tails serve
    /// until the next job has rebuilt them.
    pub(super) fn inherit_tails(&mut self, old: Self) {
        if old.tails.spec() == self.tails.spec() {
            (self.tails, self.ewma) = (old.tails, old.ewma);
        }
    }

    /// Settles the profit so far, so that it survives whatever becomes of the instruments.
    pub(super) fn save(&self, instruments: &[Instrument]) -> BookState {
        let mut state = self.state.clone();
        if let Some(profit) = self.profit(instruments) {
            let value = total(self.holdings(), |index| instruments[index].adjusted_price());
            (state.settled, state.reference) = (profit, value);
        }
        state
    }

    pub(super) fn profit(&self, instruments: &[Instrument]) -> Option<f64> {
        let value = total(self.holdings(), |index| instruments[index].adjusted_price())?;
        let profit = self.state.settled + value - self.state.reference?;
        (!self.rebalanced).then_some(profit)
    }

    /// The value of one position, if it has a price and a rate.
    pub(super) fn position_value(&self, leg: usize, instruments: &[Instrument]) -> Option<f64> {
        self.holdings()[leg].value(&|index| instruments[index].adjusted_price())
    }

    /// `None` while any position has no price: a total without it would look right and be wrong.
    pub(super) fn exposure(&self, price: impl Fn(usize) -> Option<f64>) -> Option<Exposure> {
        let holdings = self.holdings();
        let values = holdings.iter().map(|holding| holding.value(&price));
        let values: Vec<f64> = values.collect::<Option<_>>()?;
        let mut amounts = vec![0.0; self.members.len()];
        for (holding, value) in holdings.iter().zip(&values) {
            for (member, power) in self.loadings(holding) {
                amounts[member] += power * value;
            }
        }
        Some(Exposure {
            value: values.iter().sum(),
            gross: values.iter().map(|value| value.abs()).sum(),
            values,
            amounts,
        })
    }

    /// A position's factors as places among the members.
    pub(super) fn loadings(&self, holding: &Holding) -> impl Iterator<Item = (usize, f64)> {
        holding.factors().filter_map(|(instrument, power)| {
            let member = self.members.binary_search(&instrument).ok()?;
            Some((member, f64::from(power)))
        })
    }

    /// Works out the ledger's multipliers again, after its tails have changed.
    pub(super) fn refresh(&mut self) {
        self.state
            .ledger
            .refresh(&self.tails, self.per_asset.as_deref());
    }
}

impl BookState {
    pub(super) fn name(&self) -> &str {
        &self.name
    }
}
