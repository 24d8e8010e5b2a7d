//! All that a portfolio holds at one time, and its exposure to each instrument.

use super::position::{Position, Priced, Prices};
use crate::engine::index::{InstrumentIndex, OptionIndex};
use crate::engine::universe::Universe;
use crate::market::FeedId;
use crate::risk::Covariance;

#[derive(Debug, Clone, Default)]
pub struct Positions {
    pub list: Vec<Position>,
    /// The instruments that move them, rates included, in rising order.
    pub members: Vec<InstrumentIndex>,
    pub have_contracts: bool,
    /// Whether any is an option that has not expired, so that the VaR has to reprice them.
    pub have_options: bool,
}

/// A set of positions at one set of prices.
#[derive(Debug, Clone)]
pub struct Exposure {
    /// By position.
    pub priced: Vec<Priced>,
    /// The value that moves with each member.
    pub amounts: Vec<f64>,
    pub value: f64,
    pub gross: f64,
    /// The changes in this are the profit. It differs from the value only with futures.
    pub worth: f64,
}

impl Exposure {
    /// By position.
    pub fn values(&self) -> Vec<f64> {
        self.priced.iter().map(|priced| priced.value).collect()
    }
}

impl Positions {
    pub fn new(list: Vec<Position>) -> Self {
        let factors = list.iter().flat_map(Position::factors);
        let mut members: Vec<_> = factors.map(|factor| factor.instrument).collect();
        members.sort_unstable();
        members.dedup();
        Self {
            have_contracts: list.iter().any(Position::is_contract),
            have_options: list.iter().any(Position::is_live_option),
            list,
            members,
        }
    }

    /// Whether they hold the same, whenever and under whichever names that was stated.
    pub fn hold_the_same_as(&self, other: &Self) -> bool {
        let same = |a: &Position, b: &Position| {
            (a.kind, a.units, a.size, &a.rates) == (b.kind, b.units, b.size, &b.rates)
        };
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
            let ratio = (a.units * a.size) / (b.units * b.size);
            let off = ratio / *first_ratio.get_or_insert(ratio) - 1.0;
            let is_same_contract = a.kind == b.kind || !(a.is_contract() || b.is_contract());
            is_same_contract && a.factors().eq(b.factors()) && ratio > 0.0 && off.abs() < ROUNDING
        })
    }

    fn risky(&self) -> impl Iterator<Item = &Position> {
        self.list.iter().filter(|position| position.is_risky())
    }

    pub fn have_risk(&self) -> bool {
        self.risky().next().is_some()
    }

    pub fn options(&self) -> impl Iterator<Item = OptionIndex> {
        self.list.iter().filter_map(Position::option)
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

    pub fn worth(&self, prices: impl Prices) -> Option<f64> {
        let worth = |position: &Position| Some(position.priced(prices)?.worth);
        self.list.iter().map(worth).sum()
    }

    /// `None` while any position has no price: a total without it would look right and be wrong.
    pub fn exposure(&self, prices: impl Prices) -> Option<Exposure> {
        let priced = self.list.iter().map(|position| position.priced(prices));
        Some(self.exposure_of(priced.collect::<Option<_>>()?))
    }

    pub fn exposure_of(&self, priced: Vec<Priced>) -> Exposure {
        // An empty sum is −0, which would be published with its sign.
        let total = |part: fn(&Priced) -> f64| priced.iter().fold(0.0, |sum, one| sum + part(one));
        Exposure {
            amounts: self.amounts(&priced),
            value: total(|one| one.value),
            gross: total(|one| one.value.abs()),
            worth: total(|one| one.worth),
            priced,
        }
    }

    /// The value that moves with each member, when the positions are priced so.
    pub fn amounts(&self, priced: &[Priced]) -> Vec<f64> {
        let mut amounts = vec![0.0; self.members.len()];
        for (position, &priced) in self.list.iter().zip(priced) {
            for (member, amount) in self.loadings(position, priced) {
                amounts[member] += amount;
            }
        }
        amounts
    }

    /// What each position gains, to the first order, if each member's log return is as in `moves`.
    pub fn gains(&self, priced: &[Priced], moves: &[f64]) -> Vec<f64> {
        let gain = |(position, &priced): (&Position, &Priced)| {
            let loadings = self.loadings(position, priced);
            loadings.fold(0.0, |sum, (member, amount)| sum + amount * moves[member])
        };
        self.list.iter().zip(priced).map(gain).collect()
    }

    /// Each position's part of the standard deviation. The parts sum to it.
    pub fn shares_of_deviation(&self, priced: &[Priced], covariance: &Covariance) -> Vec<f64> {
        let amounts = self.amounts(priced);
        let marginal = covariance.times(&amounts);
        let deviation = Covariance::deviation_from(&amounts, &marginal);
        if deviation == 0.0 {
            return vec![0.0; priced.len()];
        }
        let covariances = self.gains(priced, &marginal).into_iter();
        covariances.map(|own| own / deviation).collect()
    }

    /// A position's factors, each as its place among the members and the amount that moves with it.
    pub fn loadings(
        &self,
        position: &Position,
        priced: Priced,
    ) -> impl Iterator<Item = (usize, f64)> {
        let sensitivities = position.sensitivities(priced);
        sensitivities.filter_map(|(instrument, amount)| Some((self.place_of(instrument)?, amount)))
    }

    /// An instrument's place among the members.
    pub fn place_of(&self, instrument: InstrumentIndex) -> Option<usize> {
        self.members.binary_search(&instrument).ok()
    }
}
