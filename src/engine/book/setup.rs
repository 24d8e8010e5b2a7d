//! From a portfolio's settings to positions in known instruments, each with its exchange rates.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Book, BookState, Holding, Leg};
use crate::SettingError;
use crate::engine::instrument::horizon_bars;
use crate::engine::plan::{require, require_own_name};
use crate::engine::symbols::EVERY;
use crate::engine::{Engine, PortfolioSettings};
use crate::market::{Span, Timestamp};
use crate::risk::{Capital, Ledger, Rate, Tails, Term, currency};

/// A portfolio issues a forecast each bar, unless more than this many would wait to mature.
const WAITING_FORECASTS: usize = 240;
const RECORD_OF_BARS: usize = 1000;
const RECORD_OF_DAYS: usize = 250;

/// The symbol in a `rates` entry, and the power of its price.
pub(in crate::engine) fn rate_symbol(entry: &str) -> (&str, i32) {
    entry
        .strip_prefix("1/")
        .map_or((entry, 1), |symbol| (symbol, -1))
}

impl Engine {
    pub(in crate::engine) fn open_books(&mut self) -> Result<(), SettingError> {
        let plan = Arc::clone(&self.plan);
        let portfolios = &plan.settings.portfolios;
        for (index, portfolio) in portfolios.iter().enumerate() {
            let key = format!("portfolios[{index}]");
            let earlier = portfolios[..index].iter().map(|other| other.name.as_str());
            require_own_name(&key, &portfolio.name, earlier)?;
            let mut warnings = Vec::new();
            let legs = self.legs(&format!("{key}."), portfolio, &mut warnings)?;
            warnings.sort();
            warnings.dedup();
            self.output.warnings.append(&mut warnings);
            let book = self.book(&portfolio.name, &self.currency_of(portfolio), legs);
            self.books.push(book);
        }
        if portfolios.is_empty() && self.reads_files() {
            let mut equal = self.book("equal", "", Vec::new());
            equal.rebalanced = true;
            self.books.push(equal);
        }
        for (index, scenario) in plan.settings.risk.scenarios.iter().enumerate() {
            for symbol in scenario.prices.keys().filter(|symbol| *symbol != EVERY) {
                self.find(&format!("risk.scenarios[{index}].prices.{symbol}"), symbol)?;
            }
        }
        Ok(())
    }

    fn book(&self, name: &str, currency: &str, legs: Vec<Leg>) -> Book {
        let plan = &self.plan;
        // A day is as long as in the member that trades longest.
        let holds = |feed: usize| {
            let mut feeds = legs
                .iter()
                .map(|leg| self.instruments[leg.holding.instrument].feed);
            legs.is_empty() || feeds.any(|own| own == feed)
        };
        let terms = plan.horizons.iter().enumerate().map(|(index, horizon)| {
            let feeds = (0..self.feeds.len()).filter(|&feed| holds(feed));
            let bars = feeds.map(|f| horizon_bars(index, horizon.span, &self.feeds[f].calendar));
            let bars = bars.max().unwrap_or(1);
            let usual = if horizon.span < Span::DAY {
                RECORD_OF_BARS
            } else {
                RECORD_OF_DAYS
            };
            Term {
                span: horizon.span,
                bars,
                stride: bars.div_ceil(WAITING_FORECASTS),
                record: plan.settings.risk.record.unwrap_or(usual),
            }
        });
        let tails = Tails::cold(&plan.tails);
        let mut book = Book {
            name: name.into(),
            currency: currency.into(),
            rebalanced: false,
            names: Vec::new(),
            members: Vec::new(),
            state: BookState {
                name: name.into(),
                currency: currency.into(),
                ledger: Ledger::new(terms, &tails),
                holdings: BTreeMap::new(),
                settled: 0.0,
                reference: None,
                capital: Capital::default(),
            },
            tails,
            per_asset: None,
            standing: None,
            ewma: (0.0, 0),
        };
        book.set_legs(legs, &self.instruments);
        book
    }

    fn currency_of(&self, portfolio: &PortfolioSettings) -> String {
        let first_quote = || {
            let name = portfolio.positions.keys().next()?;
            self.quote_of(portfolio, name, self.find("", name).ok()?)
        };
        (portfolio.currency.clone().or_else(first_quote)).unwrap_or_else(|| "USD".into())
    }

    fn quote_of(&self, portfolio: &PortfolioSettings, name: &str, index: usize) -> Option<String> {
        let symbol = &*self.instruments[index].symbol;
        let stated = portfolio.quotes.get(name).or(portfolio.quotes.get(symbol));
        (stated.cloned()).or_else(|| currency::pair(symbol).map(|(_, quote)| quote))
    }

    /// A portfolio's positions. `prefix` goes before the keys in errors.
    pub(in crate::engine) fn legs(
        &self,
        prefix: &str,
        portfolio: &PortfolioSettings,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Leg>, SettingError> {
        let to = self.currency_of(portfolio);
        require(
            !to.trim().is_empty(),
            &format!("{prefix}currency"),
            "must not be empty",
        )?;
        for symbol in portfolio.quotes.keys().filter(|_| !self.learns_symbols()) {
            self.find(&format!("{prefix}quotes.{symbol}"), symbol)?;
        }
        let mut stated: BTreeMap<String, Rate> = BTreeMap::new();
        for (from, entry) in &portfolio.rates {
            let (symbol, power) = rate_symbol(entry);
            let index = self.find(&format!("{prefix}rates.{from}"), symbol)?;
            stated.insert(from.to_uppercase(), (index, power));
        }
        let pairs: Vec<_> = self
            .instruments
            .iter()
            .map(|i| currency::pair(&i.symbol))
            .collect();
        let mut legs = Vec::new();
        for (name, &units) in &portfolio.positions {
            let key = format!("{prefix}positions.{name}");
            require(units.abs() < 1e30, &key, "must be a number of units")?;
            let instrument = self.find(&key, name)?;
            let from = self
                .quote_of(portfolio, name, instrument)
                .unwrap_or(to.clone());
            let found = || {
                let conversion = currency::conversion(&from, &to, &pairs)?;
                if conversion.at_par {
                    warnings.push(format!(
                        "portfolio {}: no feed prices {from} in {to} exactly, so one dollar \
                         stablecoin is taken to be worth one dollar",
                        portfolio.name
                    ));
                }
                Some(conversion.rates)
            };
            let rates = (stated.get(&from.to_uppercase()).map(|&rate| vec![rate])).or_else(found);
            let problem = format!(
                "is priced in {from}, and no symbol converts that into {to}. Add such a pair to a \
                 feed, name one in `rates`, or state the right currency in `quotes`"
            );
            // A file or a worker may yet turn out to have the pair.
            require(rates.is_some() || self.learns_symbols(), &key, &problem)?;
            let holding = Holding {
                instrument,
                units,
                rates,
            };
            if units != 0.0 {
                legs.push(Leg {
                    name: name.as_str().into(),
                    holding,
                });
            }
        }
        Ok(legs)
    }

    /// Looks for exchange rates again, after a file has shown a new symbol.
    pub(in crate::engine) fn find_missing_rates(&mut self) {
        for (index, portfolio) in self.plan.settings.portfolios.iter().enumerate() {
            if let Ok(legs) = self.legs("", portfolio, &mut Vec::new()) {
                self.books[index].set_legs(legs, &self.instruments);
            }
        }
    }

    /// A warning for each position that no price converts.
    pub(in crate::engine) fn unconverted(&self) -> Vec<String> {
        let positions = self.books.iter().flat_map(|book| {
            let positions = book.names.iter().zip(book.holdings());
            positions.map(move |(name, holding)| (book, name, holding))
        });
        let lacking = positions.filter(|(.., holding)| holding.rates.is_none());
        let warning = |(book, name, _): (&Book, &Arc<str>, _)| {
            format!(
                "portfolio {} has no figures: no symbol converts {name} into {}",
                book.name, book.currency
            )
        };
        lacking.map(warning).collect()
    }

    /// Gives a rebalanced book equal value in each symbol whose price is fresh.
    pub(in crate::engine) fn rebalance(&mut self, book: usize, end: Timestamp) {
        if !self.books[book].rebalanced {
            return;
        }
        let bar = self.plan.bar;
        let newest = self
            .instruments
            .iter()
            .filter_map(|i| Some(i.history.last()?.end))
            .max();
        let fresh = |&(_, instrument): &(usize, &crate::engine::instrument::Instrument)| {
            // Daily symbols stay in across their own holidays.
            let leeway = if bar >= Span::DAY {
                bar * 10
            } else {
                Span::ZERO
            };
            let continuity =
                |slot: Timestamp| self.feeds[instrument.feed].calendar.continuity(slot, end);
            instrument.history.last().is_some_and(|slot| {
                let reopening = continuity(slot.end) == crate::sample::Continuity::Reopen;
                reopening || Some(slot.end + leeway) >= newest
            })
        };
        let mut held: Vec<_> = self.instruments.iter().enumerate().filter(fresh).collect();
        if held.iter().any(|&(index, _)| self.has_risk(index)) {
            held.retain(|&(index, _)| self.has_risk(index));
        }
        let share = 1.0 / held.len() as f64;
        let legs = held.into_iter().filter_map(|(index, instrument)| {
            Some(Leg {
                name: Arc::clone(&instrument.label),
                holding: Holding {
                    instrument: index,
                    units: share / instrument.history.last()?.close,
                    rates: Some(Vec::new()),
                },
            })
        });
        let legs = legs.collect();
        self.books[book].set_legs(legs, &self.instruments);
    }

    /// Whether an instrument's volatility and correlations are known.
    pub(in crate::engine) fn has_risk(&self, index: usize) -> bool {
        let alone = self.instruments.len() == 1;
        self.instruments[index].bar_volatility.filter().is_some()
            && (alone || self.covariance.knows(index))
    }
}
