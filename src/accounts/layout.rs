//! From what the accounts hold to the portfolios' positions, and to settings that can value them.

use std::collections::{BTreeMap, BTreeSet};

use super::book::Book;
use super::entry::Entry;
use super::holdings::{Asset, Holding, Symbol};
use super::memory::{Memory, Place};
use super::subscriber::Subscriber;
use crate::SettingError;
use crate::config::Config;
use crate::engine::{Engine, PortfolioSettings, PositionsError};
use crate::market::Timestamp;
use crate::risk::currency;

pub(crate) struct Layout {
    /// The settings with the feeds, symbols and contract sizes that the accounts need.
    pub config: Config,
    /// By portfolio, for those that have accounts.
    pub books: BTreeMap<String, Book>,
    /// For each account, a line for each of its holdings.
    pub lines: Vec<Vec<Line>>,
    /// For each account, its memory with the subscriptions of this layout.
    pub memories: Vec<Memory>,
}

/// One holding of an account, and what becomes of it.
pub(crate) struct Line {
    /// As the venue spells it.
    pub name: String,
    pub units: f64,
    open_profit: f64,
    /// Whether it is a currency or a dollar stablecoin.
    is_money: bool,
    pub fate: Fate,
}

pub(crate) enum Fate {
    /// It is in the portfolio under this name.
    Position(String),
    Ignored,
    /// It cannot be valued. The reason completes a sentence that begins with its name.
    LeftOut(String),
}

impl Layout {
    /// `written` are settings that have passed their check, `entries` their accounts, and `memories`
    /// those of the entries.
    pub(crate) fn new(
        written: &Config,
        entries: &[Entry],
        memories: &[Memory],
        now: Timestamp,
    ) -> Result<Self, SettingError> {
        if entries.is_empty() {
            return Ok(Self {
                config: written.clone(),
                books: BTreeMap::new(),
                lines: Vec::new(),
                memories: Vec::new(),
            });
        }
        let attempt = |tries_each| {
            let draft = Draft {
                written,
                entries,
                memories: memories.to_vec(),
                subscriber: Subscriber::new(written, tries_each),
                lines: Vec::new(),
            };
            draft.finish(now)
        };
        // One symbol that the settings cannot take must not keep the others out.
        attempt(false).or_else(|_| attempt(true))
    }
}

struct Draft<'a> {
    written: &'a Config,
    entries: &'a [Entry],
    memories: Vec<Memory>,
    subscriber: Subscriber<'a>,
    lines: Vec<Vec<Line>>,
}

/// What became of the search for a coin's dollar pair.
enum Pair {
    Subscribed,
    Priceless(String),
    /// Why none could be subscribed.
    Lacking(String),
}

impl Draft<'_> {
    fn finish(mut self, now: Timestamp) -> Result<Layout, SettingError> {
        for subscription in self.memories.iter_mut().flat_map(|m| &mut m.subscriptions) {
            subscription.place = None;
        }
        let currencies = self.subscriber.trial()?.snapshot().portfolios.into_iter();
        let currencies =
            currencies.map(|view| (view.name.to_string(), currency::code(&view.currency)));
        let currencies = BTreeMap::from_iter(currencies);
        for (account, entry) in self.entries.iter().enumerate() {
            let holdings = self.memories[account].holdings.clone().unwrap_or_default();
            let line = |held| self.line(account, held, &currencies[&entry.portfolio]);
            let lines = holdings.list.iter().map(line).collect();
            self.lines.push(lines);
        }
        let pairs = self.subscribe_pairs(&currencies)?;
        self.keep_released(now);
        self.subscriber.sort();

        let (trial, mut books) = (self.subscriber.trial()?, BTreeMap::new());
        for (place, portfolio) in self.written.portfolios.iter().enumerate() {
            if !portfolio.accounts.is_empty() {
                let book = self.book(portfolio, &trial, &pairs);
                self.subscriber.config.portfolios[place].positions_unknown = book.is_unknown;
                books.insert(portfolio.name.clone(), book);
            }
        }
        Ok(Layout {
            config: self.subscriber.config,
            books,
            lines: self.lines,
            memories: self.memories,
        })
    }

    /// Subscribes a holding's own symbol, if it has one. `currency` is the portfolio's.
    fn line(&mut self, account: usize, held: &Holding, currency: &str) -> Line {
        let mut line = Line {
            name: held.asset.name().into(),
            units: held.units,
            open_profit: held.open_profit,
            is_money: matches!(&held.asset, Asset::Cash(coin) if currency::is_money(coin)),
            fate: Fate::Ignored,
        };
        if self.entries[account].ignores(&line.name) {
            return line;
        }
        line.fate = match &held.asset {
            Asset::Cash(coin) => Fate::Position(cash(coin)),
            Asset::Unvalued { reason, .. } => Fate::LeftOut(reason.clone()),
            Asset::Listed(symbol) => match self.subscribe(account, symbol, false) {
                Err(reason) => Fate::LeftOut(reason),
                Ok(place) if self.is_priceless(account, symbol) => {
                    Fate::LeftOut(format!("has no price on feed {}", place.feed))
                }
                Ok(place) => {
                    line.units /= self.subscriber.unit(symbol, &place);
                    self.state_quote(account, symbol, &place, currency);
                    Fate::Position(place.name())
                }
            },
        };
        line
    }

    fn subscribe(
        &mut self,
        account: usize,
        symbol: &Symbol,
        is_guess: bool,
    ) -> Result<Place, String> {
        let place = self.subscriber.subscribe(&self.entries[account], symbol)?;
        let subscription = self.memories[account].subscription(symbol);
        subscription.symbol = symbol.clone();
        (subscription.released, subscription.is_guess) = (None, is_guess);
        subscription.place = Some(place.clone());
        Ok(place)
    }

    fn is_priceless(&mut self, account: usize, symbol: &Symbol) -> bool {
        self.memories[account].subscription(symbol).is_priceless
    }

    /// The engine takes a plain name such as `AAPL` to be priced in the portfolio's `currency`. Where
    /// that is no dollar, it is told otherwise, unless the user has said what the price is in.
    fn state_quote(&mut self, account: usize, symbol: &Symbol, place: &Place, currency: &str) {
        let name = &self.entries[account].portfolio;
        let mut portfolios = self.subscriber.config.portfolios.iter_mut();
        if let Some(quote) = &symbol.quote
            && !is_dollar(currency)
            && let Some(portfolio) = portfolios.find(|portfolio| portfolio.name == *name)
            && !portfolio.quotes.contains_key(&place.symbol)
        {
            let entry = portfolio.quotes.entry(place.name());
            entry.or_insert_with(|| quote.clone());
        }
    }

    /// Subscribes a dollar pair for each coin that the feeds do not convert yet. The `currencies` of
    /// the portfolios count as such coins, since nearly every holding is converted through the dollar.
    fn subscribe_pairs(
        &mut self,
        currencies: &BTreeMap<String, String>,
    ) -> Result<BTreeMap<String, Pair>, SettingError> {
        let (trial, mut pairs) = (self.subscriber.trial()?, BTreeMap::new());
        for (account, entry) in self.entries.iter().enumerate() {
            let mut names =
                BTreeSet::from_iter(self.lines[account].iter().filter_map(Line::position));
            if names.is_empty() {
                continue;
            }
            let dollars = cash("USD");
            names.insert(&dollars);
            let balances = names.into_iter().filter(|name| coin_in(name).is_some());
            let refused = refusals(&trial, &entry.portfolio, balances);
            for coin in refused.keys().filter_map(|name| coin_in(name)) {
                let coin = if is_dollar(coin) {
                    &currencies[&entry.portfolio]
                } else {
                    coin
                };
                if matches!(pairs.get(coin), None | Some(Pair::Lacking(_)))
                    && let Some(pair) = self.subscribe_pair(account, coin)
                {
                    pairs.insert(coin.to_owned(), pair);
                }
            }
        }
        Ok(pairs)
    }

    /// Takes a pair that is subscribed already, or else one for which the settings have a feed.
    fn subscribe_pair(&mut self, account: usize, coin: &str) -> Option<Pair> {
        let (entry, memory) = (&self.entries[account], &self.memories[account]);
        let rank = |pair: &Symbol| {
            let mut subscriptions = memory.subscriptions.iter();
            let is_new = !subscriptions.any(|one| one.symbol.is_same_as(pair));
            (!self.subscriber.has_feed_for(entry, pair), is_new)
        };
        let pair = (entry.venue.dollar_pairs)(coin)
            .into_iter()
            .min_by_key(rank)?;
        Some(match self.subscribe(account, &pair, true) {
            Ok(place) if self.is_priceless(account, &pair) => Pair::Priceless(place.name()),
            Ok(_) => Pair::Subscribed,
            Err(reason) => Pair::Lacking(format!("{} {reason}", pair.name)),
        })
    }

    /// Leaves the symbols that nothing needs any more on their feeds for a while, and then drops them.
    fn keep_released(&mut self, now: Timestamp) {
        for (entry, memory) in self.entries.iter().zip(&mut self.memories) {
            memory.subscriptions.retain_mut(|subscription| {
                if subscription.place.is_some() {
                    return true;
                }
                subscription.released.get_or_insert(now);
                if subscription.is_priceless || subscription.is_overdue(now) {
                    return false;
                }
                subscription.place = self.subscriber.subscribe(entry, &subscription.symbol).ok();
                subscription.place.is_some()
            });
        }
    }

    /// Sums a portfolio's accounts and its own positions, without what the `trial` cannot value.
    fn book(
        &mut self,
        portfolio: &PortfolioSettings,
        trial: &Engine,
        pairs: &BTreeMap<String, Pair>,
    ) -> Book {
        let mut accounts = Vec::from_iter(0..self.entries.len());
        accounts.retain(|&account| self.entries[account].portfolio == portfolio.name);
        let lines = accounts.iter().flat_map(|&account| &self.lines[account]);
        let names = lines.filter_map(Line::position);
        let refused = refusals(
            trial,
            &portfolio.name,
            names.chain(portfolio.positions.keys()),
        );

        let mut book = Book::default();
        let mut has_risk = false;
        for (name, &units) in &portfolio.positions {
            if let Some(reason) = refused.get(name) {
                book.left_out.push(format!("{name} {reason}"));
            } else {
                has_risk |= !coin_in(name).is_some_and(currency::is_money);
                book.units.insert(name.clone(), units);
            }
        }
        for account in accounts {
            book.is_unknown |= self.memories[account].holdings.is_none();
            for line in &mut self.lines[account] {
                if let Some(reason) = line.position().and_then(|n| obstacle(n, &refused, pairs)) {
                    line.fate = Fate::LeftOut(reason);
                }
                match &line.fate {
                    Fate::Position(name) => {
                        has_risk |= !line.is_money;
                        *book.units.entry(name.clone()).or_default() += line.units;
                        *book.open_profit.entry(name.clone()).or_default() += line.open_profit;
                        book.from_accounts.insert(name.clone());
                    }
                    Fate::LeftOut(reason) => {
                        let account = &self.entries[account].name;
                        let sentence = format!("{} in account {account} {reason}", line.name);
                        book.left_out.push(sentence);
                    }
                    Fate::Ignored => {}
                }
            }
        }
        book.units.retain(|_, units| *units != 0.0);
        // If all that has risk is left out, the rest would show a VaR of 0.
        book.is_unknown |= !book.left_out.is_empty() && !has_risk;
        book
    }
}

impl Line {
    fn position(&self) -> Option<&String> {
        match &self.fate {
            Fate::Position(name) => Some(name),
            Fate::Ignored | Fate::LeftOut(_) => None,
        }
    }
}

/// Why the position of this name cannot be valued, if it cannot.
fn obstacle(
    name: &str,
    refused: &BTreeMap<String, String>,
    pairs: &BTreeMap<String, Pair>,
) -> Option<String> {
    match (
        coin_in(name).and_then(|coin| pairs.get(coin)),
        refused.get(name),
    ) {
        (Some(Pair::Priceless(pair)), _) => {
            Some(format!("cannot be converted, as {pair} has no price"))
        }
        (Some(Pair::Lacking(reason)), Some(_)) => Some(format!("cannot be converted, as {reason}")),
        (_, refusal) => refusal.cloned(),
    }
}

/// Those of the `names` that the engine refuses as positions of the portfolio, each with its reason.
fn refusals<'a>(
    engine: &Engine,
    portfolio: &str,
    names: impl Iterator<Item = &'a String>,
) -> BTreeMap<String, String> {
    let mut units = BTreeMap::from_iter(names.map(|name| (name.clone(), 1.0)));
    let mut refused = BTreeMap::new();
    while let Err(error) = engine.state_positions(portfolio, units.clone()) {
        if let PositionsError::Position(error) = &error
            && let Some(name) = error.key().strip_prefix("positions.")
            && units.remove(name).is_some()
        {
            refused.insert(name.into(), format!("is refused ({})", error.problem()));
            continue;
        }
        refused.extend(
            units
                .into_keys()
                .map(|name| (name, format!("is refused ({error})"))),
        );
        break;
    }
    refused
}

fn cash(coin: &str) -> String {
    format!("{coin}@cash")
}

fn coin_in(name: &str) -> Option<&str> {
    name.strip_suffix("@cash")
}

/// Whether it is the dollar, or a stablecoin that the engine takes at par.
fn is_dollar(coin: &str) -> bool {
    currency::conversion(coin, "USD", &[]).is_some()
}
