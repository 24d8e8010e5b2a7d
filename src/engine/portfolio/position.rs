//! A position, and what it is worth. This is the one place that knows the kinds of position.

use std::sync::Arc;

use crate::engine::index::InstrumentIndex;
use crate::engine::universe::Universe;
use crate::market::{FeedId, Timestamp};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    /// Units of an instrument, each worth its price.
    Spot(InstrumentIndex),
    /// An amount of a currency. A `coin` is neither a state's currency nor a stablecoin.
    Cash { coin: bool },
}

/// A price that a value is multiplied by (a power of 1) or divided by (−1).
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Factor {
    pub instrument: InstrumentIndex,
    pub power: i32,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Position {
    /// As the portfolio names it.
    pub name: Arc<str>,
    pub kind: Kind,
    /// Adjusted for splits, as the prices are.
    pub units: f64,
    /// When the user's count of the units held good. Any later split multiplies that count.
    pub as_of: Timestamp,
    /// The prices that convert it into the portfolio's currency; `None` while none are known.
    pub rates: Option<Vec<Factor>>,
}

impl Position {
    /// Its value in the portfolio's currency, at these adjusted prices.
    pub fn value(&self, price: impl Fn(InstrumentIndex) -> Option<f64>) -> Option<f64> {
        let mut value = match self.kind {
            Kind::Spot(instrument) => self.units * price(instrument)?,
            Kind::Cash { .. } => self.units,
        };
        for rate in self.rates.as_ref()? {
            value *= price(rate.instrument)?.powi(rate.power);
        }
        Some(value)
    }

    /// The instruments that move its value. Each power is its sensitivity: ∂ ln value / ∂ ln price.
    pub fn factors(&self) -> impl Iterator<Item = Factor> {
        let own = self.instrument().map(|instrument| Factor {
            instrument,
            power: 1,
        });
        own.into_iter().chain(self.rates.iter().flatten().copied())
    }

    /// Its profit from these log returns, if it was worth `value` before them.
    pub fn profit_from_returns(
        &self,
        value: f64,
        log_return: impl Fn(InstrumentIndex) -> f64,
    ) -> f64 {
        let moves = self
            .factors()
            .map(|f| f64::from(f.power) * log_return(f.instrument));
        value * moves.sum::<f64>().exp_m1()
    }

    /// The most that it can lose when it is worth `value`; `None` if there is no bound.
    pub fn most_to_lose(&self, value: f64) -> Option<f64> {
        (value >= 0.0).then_some(value)
    }

    /// Its value at these prices after a change of the whole market by `change`. That moves its
    /// own instrument and a coin held as cash, but no exchange rate. An instrument that is `exempt`
    /// has had a change of its own.
    pub fn value_after_market_move(
        &self,
        change: f64,
        price: impl Fn(InstrumentIndex) -> Option<f64>,
        exempt: impl Fn(InstrumentIndex) -> bool,
    ) -> Option<f64> {
        match self.kind {
            Kind::Spot(own) if !exempt(own) => {
                self.value(|i| Some(price(i)? * if i == own { 1.0 + change } else { 1.0 }))
            }
            Kind::Cash { coin: true } if self.main_factor().is_some_and(|rate| !exempt(rate)) => {
                Some(self.value(price)? * (1.0 + change))
            }
            Kind::Spot(_) | Kind::Cash { .. } => self.value(price),
        }
    }

    /// Its units as a broker's statement would count them now.
    pub fn units_today(&self, universe: &Universe) -> f64 {
        let Some(instrument) = self.instrument().map(|own| &universe[own]) else {
            return self.units;
        };
        let last_trade = instrument.last.map_or(Timestamp::MIN, |last| last.time);
        self.units * instrument.splits.factor(last_trade.max(self.as_of))
    }

    /// The instrument whose units it counts.
    pub fn instrument(&self) -> Option<InstrumentIndex> {
        match self.kind {
            Kind::Spot(instrument) => Some(instrument),
            Kind::Cash { .. } => None,
        }
    }

    /// The instrument on whose market it trades: its own, or for cash its first rate.
    pub fn main_factor(&self) -> Option<InstrumentIndex> {
        self.factors().next().map(|factor| factor.instrument)
    }

    /// Whether any price moves it. `USD/NOK` in a dollar portfolio is converted by its own price,
    /// so it is dollars, and has no risk.
    pub fn is_risky(&self) -> bool {
        let net_power = |of: Factor| -> i32 {
            let same = self
                .factors()
                .filter(|other| other.instrument == of.instrument);
            same.map(|other| other.power).sum()
        };
        self.factors().any(|factor| net_power(factor) != 0)
    }
}

/// All that a portfolio holds at one time.
#[derive(Debug, Clone, Default)]
pub struct Positions {
    pub list: Vec<Position>,
    /// The instruments that move them, rates included, in rising order.
    pub members: Vec<InstrumentIndex>,
}

/// A set of positions at one set of prices.
#[derive(Debug, Clone)]
pub struct Exposure {
    /// By position.
    pub values: Vec<f64>,
    /// The value that moves with each member.
    pub amounts: Vec<f64>,
    pub value: f64,
    pub gross: f64,
}

impl Positions {
    pub fn new(list: Vec<Position>) -> Self {
        let factors = list.iter().flat_map(Position::factors);
        let mut members: Vec<_> = factors.map(|factor| factor.instrument).collect();
        members.sort_unstable();
        members.dedup();
        Self { list, members }
    }

    /// Whether they hold the same, whenever and under whichever names that was stated.
    pub fn hold_the_same_as(&self, other: &Self) -> bool {
        let same =
            |a: &Position, b: &Position| (a.kind, a.units, &a.rates) == (b.kind, b.units, &b.rates);
        self.list.len() == other.list.len()
            && self.list.iter().zip(&other.list).all(|(a, b)| same(a, b))
    }

    /// Whether they are the `other` ones times a positive number, apart from what has no risk.
    pub fn have_the_risks_of(&self, other: &Self) -> bool {
        const ROUNDING: f64 = 1e-9;
        if self.members != other.members || self.risky().count() != other.risky().count() {
            return false;
        }
        let mut first_ratio = None;
        self.risky().zip(other.risky()).all(|(a, b)| {
            let ratio = a.units / b.units;
            let off = ratio / *first_ratio.get_or_insert(ratio) - 1.0;
            a.factors().eq(b.factors()) && ratio > 0.0 && off.abs() < ROUNDING
        })
    }

    fn risky(&self) -> impl Iterator<Item = &Position> {
        self.list.iter().filter(|position| position.is_risky())
    }

    pub fn have_risk(&self) -> bool {
        self.risky().next().is_some()
    }

    /// The instruments whose trading hours make these positions' day.
    pub fn markets(&self) -> impl Iterator<Item = InstrumentIndex> {
        self.list.iter().filter_map(Position::main_factor)
    }

    /// The feeds of those instruments, each once.
    pub fn feeds(&self, universe: &Universe) -> Vec<FeedId> {
        let mut feeds = Vec::new();
        for feed in self.markets().map(|market| universe[market].feed) {
            if !feeds.contains(&feed) {
                feeds.push(feed);
            }
        }
        feeds
    }

    pub fn value(&self, price: impl Fn(InstrumentIndex) -> Option<f64>) -> Option<f64> {
        self.list
            .iter()
            .map(|position| position.value(&price))
            .sum()
    }

    /// `None` while any position has no price: a total without it would look right and be wrong.
    pub fn exposure(&self, price: impl Fn(InstrumentIndex) -> Option<f64>) -> Option<Exposure> {
        let values = self.list.iter().map(|position| position.value(&price));
        Some(self.exposure_of(values.collect::<Option<_>>()?))
    }

    /// The exposure when the positions have these values.
    pub fn exposure_of(&self, values: Vec<f64>) -> Exposure {
        Exposure {
            amounts: self.amounts(&values),
            // An empty sum is −0, which would be published with its sign.
            value: values.iter().fold(0.0, |sum, value| sum + value),
            gross: values.iter().fold(0.0, |sum, value| sum + value.abs()),
            values,
        }
    }

    /// The value that moves with each member, when the positions have these values.
    pub fn amounts(&self, values: &[f64]) -> Vec<f64> {
        let mut amounts = vec![0.0; self.members.len()];
        for (position, value) in self.list.iter().zip(values) {
            for (member, power) in self.loadings(position) {
                amounts[member] += power * value;
            }
        }
        amounts
    }

    /// A position's factors, each as its place among the members and its power.
    pub fn loadings(&self, position: &Position) -> impl Iterator<Item = (usize, f64)> {
        position.factors().filter_map(|factor| {
            let member = self.members.binary_search(&factor.instrument).ok()?;
            Some((member, f64::from(factor.power)))
        })
    }
}
