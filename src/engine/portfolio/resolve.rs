//! From names and units to positions in known instruments, each with its exchange rates.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::position::{Factor, Kind, Position, Positions};
use crate::SettingError;
use crate::engine::index::InstrumentIndex;
use crate::engine::plan::{Plan, require};
use crate::engine::settings::{PortfolioSettings, cash_currency};
use crate::engine::universe::Universe;
use crate::market::Timestamp;
use crate::risk::currency::{self, Conversion, Currencies, Pair, Reading};

/// Keeps every value and its square finite.
const MOST_UNITS: f64 = 1e30;

/// A number of units, counted as they were at `as_of`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Stated {
    pub units: f64,
    pub as_of: Timestamp,
}

/// Positions that were set while running, by name. They take the place of those in the settings.
pub type Statement = BTreeMap<String, Stated>;

/// Resolves the positions of one portfolio.
pub struct Resolver<'a> {
    /// What goes before the keys in errors.
    prefix: &'a str,
    settings: &'a PortfolioSettings,
    universe: &'a Universe,
    plan: &'a Plan,
    currencies: Currencies,
    /// The currency of each instrument that `quotes` names.
    quotes: BTreeMap<InstrumentIndex, String>,
    /// Each instrument as a rate between two currencies, if it is one.
    pairs: Vec<Option<Pair>>,
    /// The rates from each currency so far.
    rates: BTreeMap<String, Option<Vec<Factor>>>,
    /// The guesses that were made.
    pub warnings: Vec<String>,
}

impl<'a> Resolver<'a> {
    pub fn new(
        prefix: &'a str,
        settings: &'a PortfolioSettings,
        universe: &'a Universe,
        plan: &'a Plan,
    ) -> Result<Self, SettingError> {
        let mut quotes = BTreeMap::new();
        for (name, quote) in &settings.quotes {
            // A bare symbol stands for that symbol on every feed.
            let has_it = |&index: &InstrumentIndex| *universe[index].symbol == **name;
            let mut meant: Vec<_> = universe.indices().filter(has_it).collect();
            if meant.is_empty() {
                match universe.find(&format!("{prefix}quotes.{name}"), name) {
                    Ok(index) => meant.push(index),
                    Err(_) if plan.learns_symbols => {}
                    Err(error) => return Err(error),
                }
            }
            quotes.extend(meant.into_iter().map(|index| (index, quote.clone())));
        }
        let mut rates = BTreeMap::new();
        for (from, entry) in &settings.rates {
            let (symbol, power) = entry
                .strip_prefix("1/")
                .map_or((&**entry, 1), |symbol| (symbol, -1));
            let instrument = universe.find(&format!("{prefix}rates.{from}"), symbol)?;
            rates.insert(
                currency::code(from),
                Some(vec![Factor { instrument, power }]),
            );
        }
        let stated = settings
            .currency
            .iter()
            .chain(quotes.values())
            .chain(settings.rates.keys());
        let symbols: Vec<&str> = universe.instruments.iter().map(|i| &*i.symbol).collect();
        let currencies = Currencies::among(&symbols, stated.map(|code| currency::code(code)));
        let pair = |index: InstrumentIndex| match quotes.get(&index) {
            Some(quote) => Some(currencies.read_with_quote(symbols[index], quote)),
            None => currencies.read(symbols[index]).pair().cloned(),
        };
        Ok(Self {
            pairs: universe.indices().map(pair).collect(),
            prefix,
            settings,
            universe,
            plan,
            currencies,
            quotes,
            rates,
            warnings: Vec::new(),
        })
    }

    /// The portfolio's currency: as stated, or else that of its first position. Cash decides only
    /// if there is nothing else.
    pub fn currency(&self) -> String {
        let mut names = self.settings.positions.keys();
        let of_first = match names.clone().find(|name| self.cash(name).is_none()) {
            Some(name) => self.universe.find("", name).ok().and_then(|index| {
                let read = self.pairs[index].as_ref().map(|pair| &pair.quote);
                self.quotes.get(&index).or(read).cloned()
            }),
            None => names.next().and_then(|name| self.cash(name)),
        };
        self.settings
            .currency
            .clone()
            .or(of_first)
            .unwrap_or_else(|| "USD".into())
    }

    /// The positions of the `statement`, or else those in the settings, valued in `currency`.
    pub fn positions(
        &mut self,
        statement: Option<&Statement>,
        currency: &str,
    ) -> Result<Positions, SettingError> {
        let key = format!("{}currency", self.prefix);
        require(!currency.trim().is_empty(), &key, "must not be empty")?;
        let named: Vec<(&String, f64, Option<Timestamp>)> = match statement {
            Some(statement) => statement
                .iter()
                .map(|(name, s)| (name, s.units, Some(s.as_of)))
                .collect(),
            None => self
                .settings
                .positions
                .iter()
                .map(|(name, &units)| (name, units, None))
                .collect(),
        };
        let mut list = Vec::new();
        for (name, units, as_of) in named {
            let position = self.position(name, units, as_of, currency)?;
            if units != 0.0 {
                list.push(position);
            }
        }
        self.warnings.sort();
        self.warnings.dedup();
        Ok(Positions::new(list))
    }

    fn position(
        &mut self,
        name: &str,
        units: f64,
        as_of: Option<Timestamp>,
        to: &str,
    ) -> Result<Position, SettingError> {
        let key = format!("{}positions.{name}", self.prefix);
        require(units.abs() < MOST_UNITS, &key, "must be a number of units")?;
        let mut position = Position {
            name: name.into(),
            kind: Kind::Cash { coin: false },
            units,
            as_of: as_of.unwrap_or(Timestamp::MIN),
            rates: None,
        };
        let problem = if let Some(from) = self.cash(name) {
            require(
                !from.is_empty(),
                &key,
                "needs a currency, as in \"USD@cash\"",
            )?;
            position.kind = Kind::Cash {
                coin: !currency::is_money(&from),
            };
            position.rates = self.rates_from(&from, to);
            format!(
                "no symbol converts {from} into {to}. Add such a pair to a feed, or name one in `rates`"
            )
        } else {
            let index = self.universe.find(&key, name)?;
            if units != 0.0 {
                self.require_linear(&key, index)?;
            }
            let splits = &self.universe[index].splits;
            if as_of.is_none() {
                (position.as_of, position.units) = splits.date_units_in_settings(units);
            }
            position.units /= splits.factor(position.as_of);
            position.kind = Kind::Spot(index);
            let from = match self.quote_currency(&key, name, index, to) {
                // A file or a worker may yet turn out to have a pair that settles it.
                Err(_) if self.plan.learns_symbols => return Ok(position),
                quote => quote?,
            };
            position.rates = self.rates_from(&from, to);
            format!(
                "is priced in {from}, and no symbol converts that into {to}. Add such a pair to a \
                 feed, name one in `rates`, or state the right currency in `quotes`"
            )
        };
        require(
            position.rates.is_some() || self.plan.learns_symbols,
            &key,
            &problem,
        )?;
        Ok(position)
    }

    /// The currency of a position in cash. A feed that is really named `cash` goes first.
    fn cash(&self, name: &str) -> Option<String> {
        let currency = cash_currency(name)?;
        if !self.plan.reads_files && self.universe.find("", name).is_ok() {
            return None;
        }
        Some(currency::code(currency))
    }

    fn require_linear(&self, key: &str, index: InstrumentIndex) -> Result<(), SettingError> {
        let instrument = &self.universe[index];
        let unmodelled = instrument.inverse || currency::is_unmodelled_contract(&instrument.symbol);
        let problem = "is an inverse contract or an option, which is not worth its units times its \
                       price, and volmon cannot value one yet. State its exposure in a spot or \
                       linear symbol";
        require(!unmodelled, key, problem)
    }

    /// The currency in which an instrument is priced. A plain name is priced in the portfolio's.
    fn quote_currency(
        &mut self,
        key: &str,
        name: &str,
        index: InstrumentIndex,
        own: &str,
    ) -> Result<String, SettingError> {
        if let Some(stated) = self.quotes.get(&index) {
            return Ok(currency::code(stated));
        }
        let reading = self.currencies.read(&self.universe[index].symbol);
        let quote = reading
            .pair()
            .map_or_else(|| currency::code(own), |pair| pair.quote.clone());
        match reading {
            Reading::Plain | Reading::Pair(_) => {}
            Reading::Guess(_) => self.warnings.push(format!(
                "portfolio {}: {name} is taken to be priced in {quote}. To confirm or change that, \
                 set quotes = {{ {name:?} = {quote:?} }}",
                self.settings.name
            )),
            Reading::Ambiguous(candidates) => {
                let problem = format!(
                    "may be priced in {} or in {own}; its name does not tell, and no pair on the \
                     feeds does. State its currency in `quotes`, as in quotes = {{ {name:?} = {:?} }}",
                    candidates.join(", in "),
                    candidates.first().map_or(own, String::as_str),
                );
                return Err(SettingError::new(key, problem));
            }
        }
        Ok(quote)
    }

    fn rates_from(&mut self, from: &str, to: &str) -> Option<Vec<Factor>> {
        if let Some(known) = self.rates.get(from) {
            return known.clone();
        }
        let found = currency::conversion(from, &currency::code(to), &self.pairs);
        let rates = found.map(|Conversion { steps, at_par }| {
            if at_par {
                self.warnings.push(format!(
                    "portfolio {}: no feed prices {from} in {to} exactly, so one dollar stablecoin \
                     is taken to be worth one dollar",
                    self.settings.name
                ));
            }
            let factor = |(place, power)| Factor {
                instrument: InstrumentIndex::new(place),
                power,
            };
            steps.into_iter().map(factor).collect()
        });
        self.rates.insert(from.into(), rates.clone());
        rates
    }
}
