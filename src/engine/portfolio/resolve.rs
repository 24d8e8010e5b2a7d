//! From names and units to positions in known instruments, each with its exchange rates.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::position::{Factor, Kind, Position};
use super::positions::Positions;
use crate::SettingError;
use crate::engine::index::{InstrumentIndex, OptionIndex};
use crate::engine::plan::{Plan, require};
use crate::engine::settings::{PortfolioSettings, cash_currency};
use crate::engine::universe::Universe;
use crate::engine::universe::terms::Nature;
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
    /// The instruments that may convert a currency, the best first, and their pairs.
    converters: Vec<InstrumentIndex>,
    converting_pairs: Vec<Option<Pair>>,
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
        let of_contracts = universe.instruments.iter();
        let of_contracts = of_contracts.filter_map(|one| one.terms.stated_pair());
        let of_contracts = of_contracts.flat_map(|pair| [pair.base, pair.quote]);
        let stated = stated.map(|code| currency::code(code)).chain(of_contracts);
        let currencies = Currencies::among(&symbols, stated);
        let pair = |index: InstrumentIndex| match quotes.get(&index) {
            Some(quote) => Some(currencies.read_with_quote(symbols[index], quote)),
            None => (universe[index].terms.stated_pair())
                .or_else(|| currencies.read(symbols[index]).pair().cloned()),
        };
        let pairs = Vec::from_iter(universe.indices().map(pair));
        // An index is the coin's price itself. A dated future stands furthest from that.
        let converts = |&index: &InstrumentIndex| {
            !universe[index].terms.is_implied() && !universe[index].has_expired
        };
        let mut converters = Vec::from_iter(universe.indices().filter(converts));
        converters.sort_by_key(|&index| {
            let terms = &universe[index].terms;
            (terms.nature != Nature::Index, terms.expiry.is_some())
        });
        Ok(Self {
            converting_pairs: converters.iter().map(|&one| pairs[one].clone()).collect(),
            converters,
            pairs,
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
        let mut names = self
            .settings
            .positions
            .keys()
            .chain(&self.settings.later_symbols);
        let of_first = match names.clone().find(|name| self.cash(name).is_none()) {
            Some(name) => self.priced_by(name).and_then(|index| {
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

    /// The instrument that a name means, or for an option its index.
    fn priced_by(&self, name: &str) -> Option<InstrumentIndex> {
        match self.universe.find_option("", name) {
            Ok(Some(option)) => Some(self.universe.chain_of(option).index),
            _ => self.universe.find("", name).ok(),
        }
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
                list.extend(position);
            }
        }
        self.warnings.sort();
        self.warnings.dedup();
        Ok(Positions::new(list))
    }

    /// `None` for a contract that has expired and left nothing behind.
    fn position(
        &mut self,
        name: &str,
        units: f64,
        as_of: Option<Timestamp>,
        to: &str,
    ) -> Result<Option<Position>, SettingError> {
        let key = format!("{}positions.{name}", self.prefix);
        require(units.abs() < MOST_UNITS, &key, "must be a number of units")?;
        let cash = |coin| Kind::Cash { coin, earned: 0.0 };
        let mut position = Position {
            name: name.into(),
            kind: cash(false),
            units,
            size: 1.0,
            as_of: as_of.unwrap_or(Timestamp::MIN),
            rates: None,
        };
        let problem = if let Some(from) = self.cash(name) {
            require(
                !from.is_empty(),
                &key,
                "needs a currency, as in \"USD@cash\"",
            )?;
            position.kind = cash(!currency::is_money(&from));
            position.rates = self.rates_from(&from, to);
            format!(
                "no symbol converts {from} into {to}. Add such a pair to a feed, or name one in `rates`"
            )
        } else if let Some(option) = self.universe.find_option(&key, name)? {
            if self.universe.options[option].has_lapsed() {
                return Ok(None);
            }
            self.hold_option(&mut position, option, to);
            let quote = &self.universe.options[option].terms.pair.quote;
            format!(
                "is an option on a price in {quote}, and no symbol converts that into {to}. Add \
                 such a pair to a feed, or name one in `rates`"
            )
        } else {
            let index = self.universe.find(&key, name)?;
            let instrument = &self.universe[index];
            if instrument.has_expired {
                return Ok(None);
            }
            if as_of.is_none() {
                (position.as_of, position.units) = instrument.splits.date_units_in_settings(units);
            }
            position.units /= instrument.splits.factor(position.as_of);
            position.size = instrument.terms.size;
            position.kind = self.kind(&key, index, units)?;
            let from = match self.quote_currency(&key, name, index, to) {
                _ if position.is_inverse_future() => instrument.terms.base.to_string(),
                // A file or a worker may yet turn out to have a pair that settles it.
                Err(_) if self.plan.learns_symbols => return Ok(Some(position)),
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
        Ok(Some(position))
    }

    /// An inverse option's coins are converted by its own index, as its venue does.
    fn hold_option(&mut self, position: &mut Position, option: OptionIndex, to: &str) {
        let (listed, chain) = (
            &self.universe.options[option],
            self.universe.chain_of(option),
        );
        let (terms, index) = (&listed.terms, chain.index);
        position.size = terms.size;
        position.kind = Kind::Option {
            option,
            index,
            implied: chain.implied,
            has_expired: listed.has_expired,
        };
        if terms.is_inverse && terms.pair.base == currency::code(to) {
            position.rates = Some(Vec::new());
            return;
        }
        position.rates = self.rates_from(&terms.pair.quote, to);
        if terms.is_inverse
            && let Some(rates) = &mut position.rates
        {
            let instrument = index;
            rates.insert(
                0,
                Factor {
                    instrument,
                    power: 1,
                },
            );
        }
    }

    /// The currency of a position in cash. A feed that is really named `cash` goes first.
    fn cash(&self, name: &str) -> Option<String> {
        let currency = cash_currency(name)?;
        if !self.plan.reads_files && self.universe.find("", name).is_ok() {
            return None;
        }
        Some(currency::code(currency))
    }

    fn kind(
        &self,
        key: &str,
        instrument: InstrumentIndex,
        units: f64,
    ) -> Result<Kind, SettingError> {
        let nature = self.universe[instrument].terms.nature;
        match nature {
            Nature::Future | Nature::Inverse => Ok(Kind::Future {
                instrument,
                is_inverse: nature == Nature::Inverse,
                entry: None,
            }),
            Nature::Unknown(problem) if units != 0.0 => Err(SettingError::new(key, problem)),
            Nature::Implied if units != 0.0 => Err(SettingError::new(
                key,
                "is a volatility, which cannot be held",
            )),
            _ => Ok(Kind::Spot(instrument)),
        }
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
        if let Some(pair) = self.universe[index].terms.stated_pair() {
            return Ok(pair.quote);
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
        let found = currency::conversion(from, &currency::code(to), &self.converting_pairs);
        let rates = found.map(|Conversion { steps, at_par }| {
            if at_par {
                self.warnings.push(format!(
                    "portfolio {}: no feed prices {from} in {to} exactly, so one dollar stablecoin \
                     is taken to be worth one dollar",
                    self.settings.name
                ));
            }
            let factor = |(place, power): (usize, i32)| Factor {
                instrument: self.converters[place],
                power,
            };
            steps.into_iter().map(factor).collect()
        });
        self.rates.insert(from.into(), rates.clone());
        rates
    }
}
