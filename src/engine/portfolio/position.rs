//! A position, and what it is worth. This is the one place that knows the kinds of position.

use std::sync::Arc;

use super::account::Mark;
use crate::engine::index::{InstrumentIndex, OptionIndex};
use crate::engine::universe::Universe;
use crate::engine::universe::nowcast::Nowcast;
use crate::engine::universe::options::mark::Marked;
use crate::market::Timestamp;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    /// Units of an instrument, each worth its price.
    Spot(InstrumentIndex),
    /// An amount of a currency. A `coin` is neither a state's currency nor a stablecoin. `earned`
    /// is what contracts have added to it that are no longer held as they were.
    Cash { coin: bool, earned: f64 },
    /// Contracts that are worth what they have earned since the price `entry`: P − P₀ each in the
    /// quote currency, or if they are inverse 1/P₀ − 1/P in the coin.
    Future {
        instrument: InstrumentIndex,
        is_inverse: bool,
        entry: Option<Mark>,
    },
    /// Options, each worth its mark. Once they have expired that is cash.
    Option {
        option: OptionIndex,
        index: InstrumentIndex,
        implied: InstrumentIndex,
        has_expired: bool,
    },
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
    /// The size of one unit, which is 1 but for contracts.
    pub size: f64,
    /// When the user's count of the units held good. Any later split multiplies that count.
    pub as_of: Timestamp,
    /// The prices that convert what it is settled in into the portfolio's currency; `None` while
    /// none are known.
    pub rates: Option<Vec<Factor>>,
}

/// Where the prices come from at which positions are valued.
pub trait Prices: Copy {
    /// Adjusted for splits.
    fn price(&self, instrument: InstrumentIndex) -> Option<f64>;
    fn mark(&self, option: OptionIndex) -> Option<Marked>;
}

impl Prices for &Nowcast<'_> {
    fn price(&self, instrument: InstrumentIndex) -> Option<f64> {
        Nowcast::price(self, instrument)
    }

    fn mark(&self, option: OptionIndex) -> Option<Marked> {
        Nowcast::mark(self, option)
    }
}

/// The prices at the end of the last closed bar.
#[derive(Clone, Copy)]
pub struct AtClose<'a>(pub &'a Universe);

impl Prices for AtClose<'_> {
    fn price(&self, instrument: InstrumentIndex) -> Option<f64> {
        self.0[instrument].last_close()
    }

    fn mark(&self, option: OptionIndex) -> Option<Marked> {
        self.0.options[option].closed
    }
}

/// The market after each instrument's price has been multiplied by its `growth`.
#[derive(Clone, Copy)]
pub struct Moved<'a, F> {
    pub market: &'a Nowcast<'a>,
    pub growth: F,
}

impl<F: Fn(InstrumentIndex) -> f64 + Copy> Prices for Moved<'_, F> {
    fn price(&self, instrument: InstrumentIndex) -> Option<f64> {
        Some(self.market.price(instrument)? * (self.growth)(instrument))
    }

    fn mark(&self, option: OptionIndex) -> Option<Marked> {
        let (universe, marked) = (self.market.universe, self.market.mark(option)?);
        let chain = universe.chain_of(option);
        let [index, implied] = [chain.index, chain.implied].map(self.growth);
        Some(marked.moved(index, implied, &universe.options[option].terms))
    }
}

/// A position at one set of prices, in the portfolio's currency.
#[derive(Debug, Clone, Copy, Default)]
pub struct Priced {
    /// What users are shown: its worth, or for a future the value of what it is a contract on.
    pub value: f64,
    /// What it could be closed for. The changes in this are its profit.
    pub worth: f64,
    /// The derivatives of that by the logarithms of its own price, and of implied volatility.
    pub own: f64,
    pub implied: f64,
}

impl Priced {
    /// That of anything but a future or an option.
    pub fn plain(value: f64) -> Self {
        Self {
            value,
            worth: value,
            own: value,
            implied: 0.0,
        }
    }
}

impl Position {
    /// What one unit of the currency that it is settled in is worth in the portfolio's.
    pub fn rate(&self, price: impl Fn(InstrumentIndex) -> Option<f64>) -> Option<f64> {
        self.converted(1.0, price)
    }

    fn converted(
        &self,
        mut amount: f64,
        price: impl Fn(InstrumentIndex) -> Option<f64>,
    ) -> Option<f64> {
        for rate in self.rates.as_ref()? {
            amount *= price(rate.instrument)?.powi(rate.power);
        }
        Some(amount)
    }

    /// What it is worth in the currency that it is settled in. `premium` is an option's mark.
    #[inline]
    pub fn settlement(
        &self,
        price: impl Fn(InstrumentIndex) -> Option<f64>,
        premium: Option<f64>,
    ) -> Option<f64> {
        let amount = self.units * self.size;
        Some(match self.kind {
            Kind::Spot(instrument) => amount * price(instrument)?,
            Kind::Cash { earned, .. } => amount + earned,
            Kind::Future {
                instrument,
                is_inverse,
                entry,
            } => {
                let now = price(instrument)?;
                let entry = entry.map_or(now, |entry| entry.price);
                if is_inverse {
                    amount * (entry.recip() - now.recip())
                } else {
                    amount * (now - entry)
                }
            }
            Kind::Option { .. } => amount * premium?,
        })
    }

    /// The same in the portfolio's currency.
    #[inline]
    pub fn worth(
        &self,
        price: impl Fn(InstrumentIndex) -> Option<f64>,
        premium: Option<f64>,
    ) -> Option<f64> {
        self.converted(self.settlement(&price, premium)?, &price)
    }

    #[inline]
    pub fn priced(&self, prices: impl Prices) -> Option<Priced> {
        let price = |instrument| prices.price(instrument);
        let amount = || Some(self.units * self.size * self.rate(price)?);
        Some(match self.kind {
            Kind::Spot(_) | Kind::Cash { .. } => Priced::plain(self.worth(price, None)?),
            Kind::Future {
                instrument,
                is_inverse,
                ..
            } => {
                let power = if is_inverse { -1 } else { 1 };
                Priced {
                    worth: self.worth(price, None)?,
                    ..Priced::plain(amount()? * price(instrument)?.powi(power))
                }
            }
            Kind::Option { option, .. } => {
                let (marked, amount) = (prices.mark(option)?, amount()?);
                Priced {
                    own: amount * marked.by_price,
                    implied: amount * marked.by_volatility * marked.response.level,
                    // A short option that is worth nothing would be published as −0.
                    ..Priced::plain(amount * marked.quoted.price + 0.0)
                }
            }
        })
    }

    /// The instruments that move it other than as a rate: its price, and its implied volatility.
    #[inline]
    fn own_factors(&self) -> [Option<InstrumentIndex>; 2] {
        match self.kind {
            Kind::Spot(instrument) | Kind::Future { instrument, .. } => [Some(instrument), None],
            Kind::Option {
                index,
                implied,
                has_expired: false,
                ..
            } => [Some(index), Some(implied)],
            Kind::Option { .. } | Kind::Cash { .. } => [None, None],
        }
    }

    /// The instruments that move its worth. For spot and cash, each power is its sensitivity:
    /// ∂ ln worth / ∂ ln price.
    pub fn factors(&self) -> impl Iterator<Item = Factor> {
        let own = self.own_factors().into_iter().flatten();
        let own = own.map(|instrument| Factor {
            instrument,
            power: 1,
        });
        own.chain(self.rates.iter().flatten().copied())
    }

    /// Its factors, each with the amount that moves with it: ∂ worth / ∂ ln price.
    #[inline]
    pub fn sensitivities(&self, priced: Priced) -> impl Iterator<Item = (InstrumentIndex, f64)> {
        let own = self.own_factors().into_iter().flatten();
        let rates = self.rates.iter().flatten();
        let rates = rates.map(move |rate| (rate.instrument, f64::from(rate.power) * priced.worth));
        own.zip([priced.own, priced.implied]).chain(rates)
    }

    /// Its profit in a bar that has just closed, from the log returns within that bar. `value` is
    /// what it had at the bar's start.
    pub fn profit_in_bar(
        &self,
        value: f64,
        log_return: impl Fn(InstrumentIndex) -> f64,
        universe: &Universe,
    ) -> Option<f64> {
        let close = |instrument| universe[instrument].last_close();
        match self.kind {
            Kind::Spot(_) | Kind::Cash { .. } => {
                let moves = self.factors();
                let moves = moves.map(|f| f64::from(f.power) * log_return(f.instrument));
                Some(value * moves.sum::<f64>().exp_m1())
            }
            Kind::Future { .. } => {
                let open = |instrument| Some(close(instrument)? / log_return(instrument).exp());
                Some(self.worth(close, None)? - self.worth(open, None)?)
            }
            Kind::Option { .. } => Some(self.priced(AtClose(universe))?.worth - value),
        }
    }

    /// The most that it can lose when it has this `value`; `None` if there is no bound.
    pub fn most_to_lose(&self, value: f64) -> Option<f64> {
        (value >= 0.0 && !self.is_inverse_future()).then_some(value)
    }

    /// The growth of an instrument's price when the whole market changes by `change`, as far as
    /// this position goes. That moves its own price and a coin that it is held or settled in, but
    /// no other exchange rate.
    pub fn growth_with_the_market(&self, change: f64, instrument: InstrumentIndex) -> f64 {
        if self.own_factors()[0] == Some(instrument) {
            return 1.0 + change;
        }
        let is_in_coins = match self.kind {
            Kind::Cash { coin, .. } => coin,
            Kind::Future { is_inverse, .. } => is_inverse,
            Kind::Option { index, .. } => index == instrument,
            Kind::Spot(_) => false,
        };
        match self.rates.iter().flatten().next() {
            Some(rate) if is_in_coins && rate.instrument == instrument => {
                (1.0 + change).powi(rate.power)
            }
            _ => 1.0,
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

    /// Its units as the user counted them, at `as_of`.
    pub fn units_as_counted(&self, universe: &Universe) -> f64 {
        let own = self.instrument();
        self.units * own.map_or(1.0, |own| universe[own].splits.factor(self.as_of))
    }

    /// The instrument whose units it counts.
    pub fn instrument(&self) -> Option<InstrumentIndex> {
        match self.kind {
            Kind::Spot(instrument) | Kind::Future { instrument, .. } => Some(instrument),
            Kind::Cash { .. } | Kind::Option { .. } => None,
        }
    }

    pub fn option(&self) -> Option<OptionIndex> {
        match self.kind {
            Kind::Option { option, .. } => Some(option),
            _ => None,
        }
    }

    /// Whether it is a future or an option, and so not worth its units times a product of prices.
    pub fn is_contract(&self) -> bool {
        matches!(self.kind, Kind::Future { .. } | Kind::Option { .. })
    }

    pub fn is_money(&self) -> bool {
        matches!(self.kind, Kind::Cash { coin: false, .. })
    }

    pub fn is_inverse_future(&self) -> bool {
        matches!(self.kind, Kind::Future { is_inverse, .. } if is_inverse)
    }

    pub fn ages(&self) -> bool {
        self.is_inverse_future() || matches!(self.kind, Kind::Option { .. })
    }

    pub fn is_linear_future(&self) -> bool {
        matches!(self.kind, Kind::Future { is_inverse, .. } if !is_inverse)
    }

    /// Whether it is an option that has not expired.
    pub fn is_live_option(&self) -> bool {
        self.own_factors()[1].is_some()
    }

    /// Whether any price that it rests on is too old to trust.
    pub fn is_stale(&self, market: &Nowcast) -> bool {
        let mut factors = self.factors();
        factors.any(|factor| market.is_stale(factor.instrument))
            || self.option().is_some_and(|own| market.is_stale_option(own))
    }

    /// The instrument on whose market it trades: its own, or for cash its first rate.
    pub fn main_factor(&self) -> Option<InstrumentIndex> {
        self.factors().next().map(|factor| factor.instrument)
    }

    /// Whether any price moves it. `USD/NOK` in a dollar portfolio is converted by its own price,
    /// so it is dollars, and has no risk.
    pub fn is_risky(&self) -> bool {
        if self.is_contract() {
            return self.main_factor().is_some();
        }
        let net_power = |of: Factor| -> i32 {
            let same = self
                .factors()
                .filter(|other| other.instrument == of.instrument);
            same.map(|other| other.power).sum()
        };
        self.factors().any(|factor| net_power(factor) != 0)
    }
}
