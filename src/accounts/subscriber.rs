//! Adds the symbols that accounts need to the feeds of a copy of the settings.

use serde_json::json;

use super::entry::Entry;
use super::holdings::Symbol;
use super::memory::Place;
use crate::SettingError;
use crate::config::{Config, FeedSettings};
use crate::engine::{Engine, FeedSpec, InstrumentKind, InstrumentSettings, Source};
use crate::feed;

pub(super) struct Subscriber<'a> {
    /// The settings as the user wrote them.
    written: &'a Config,
    pub config: Config,
    /// Whether each symbol is tried by itself, to find one that the settings cannot take.
    tries_each: bool,
}

impl<'a> Subscriber<'a> {
    pub fn new(written: &'a Config, tries_each: bool) -> Self {
        let mut config = written.clone();
        for portfolio in &mut config.portfolios {
            // Its own positions reach the engine with the accounts', in one statement. Their names
            // still settle its default currency, which must not follow what an account holds.
            if !portfolio.accounts.is_empty() {
                let own = std::mem::take(&mut portfolio.positions);
                portfolio.later_symbols = own.into_keys().collect();
            }
        }
        Self {
            written,
            config,
            tries_each,
        }
    }

    /// An engine under the settings so far, to ask what it can value.
    pub fn trial(&self) -> Result<Engine, SettingError> {
        for feed in &self.config.feeds {
            if !feed.symbols.is_empty() {
                feed::check(feed, feed.name())?;
            }
        }
        let mut feeds = self.config.feed_specs();
        // An engine without a live feed expects more symbols to come, and so refuses no coin.
        if feeds.is_empty() {
            feeds.push(FeedSpec::new("none", Source::Live, [""; 0]));
        }
        Engine::new(&self.config.engine(), &feeds)
    }

    /// Whether the settings have a feed that the symbol can join.
    pub fn has_feed_for(&self, entry: &Entry, symbol: &Symbol) -> bool {
        let mut feeds = self.written.feeds.iter();
        feeds.any(|feed| serves(feed, entry, symbol))
    }

    /// Puts a symbol on a feed, unless one has it. An error completes a sentence that begins with
    /// the name of the holding.
    pub fn subscribe(&mut self, entry: &Entry, symbol: &Symbol) -> Result<Place, String> {
        if !self.tries_each {
            return self.add(entry, symbol);
        }
        let before = self.config.clone();
        let place = self.add(entry, symbol)?;
        if let Err(error) = self.trial() {
            self.config = before;
            return Err(format!("cannot be subscribed ({error})"));
        }
        Ok(place)
    }

    fn add(&mut self, entry: &Entry, symbol: &Symbol) -> Result<Place, String> {
        let place = match self.find(entry, symbol) {
            Some(place) => place,
            None => self.join_a_feed(entry, symbol)?,
        };
        if let Some(terms) = &symbol.inverse
            && terms_in(&self.config, &place).is_none()
        {
            let mut entry =
                InstrumentSettings::new(place.name(), InstrumentKind::Inverse, terms.size);
            (entry.base, entry.quote) = (Some(terms.base.clone()), Some(terms.quote.clone()));
            self.config.instruments.push(entry);
        }
        Ok(place)
    }

    fn find(&self, entry: &Entry, symbol: &Symbol) -> Option<Place> {
        let feeds = self.config.feeds.iter();
        feeds
            .filter(|feed| serves(feed, entry, symbol))
            .find_map(|feed| {
                let mut listed = feed.symbols.iter();
                let spelt = listed.find(|listed| listed.eq_ignore_ascii_case(&symbol.name))?;
                Some(Place {
                    feed: feed.name().into(),
                    symbol: spelt.clone(),
                })
            })
    }

    fn join_a_feed(&mut self, entry: &Entry, symbol: &Symbol) -> Result<Place, String> {
        // An account at another address must not lead to a connection with the venue itself.
        if entry.settings.url().is_set() && !self.has_feed_for(entry, symbol) {
            let mut keys = format!("venue = {:?}", entry.venue.name);
            if let Some(market) = &symbol.market {
                keys += &format!(", market = {market:?}");
            }
            return Err(format!(
                "needs a feed; add a [[feeds]] entry with {keys} and symbols = []"
            ));
        }
        let feeds = &self.config.feeds;
        let found = feeds.iter().position(|feed| serves(feed, entry, symbol));
        let index = found.unwrap_or(feeds.len());
        if found.is_none() {
            let made = self.new_feed(entry, symbol)?;
            self.config.feeds.push(made);
        }
        let feed = &mut self.config.feeds[index];
        feed.symbols.push(symbol.name.clone());
        feed.add_series_of_options();
        let place = Place {
            feed: feed.name().into(),
            symbol: symbol.name.clone(),
        };
        self.config.subscribed.insert(place.name());
        Ok(place)
    }

    fn new_feed(&self, entry: &Entry, symbol: &Symbol) -> Result<FeedSettings, String> {
        let venue = entry.venue;
        let mut name = match &symbol.market {
            Some(market) => format!("{}-{market}", venue.name),
            None => venue.name.to_owned(),
        };
        while self.config.feeds.iter().any(|feed| feed.name() == name) {
            name += "-account";
        }
        let mut keys = json!({
            "name": name,
            "venue": venue.name,
            "market": symbol.market,
            "symbols": [],
            "trading_hours": venue.hours,
        });
        if venue.feed_takes_key {
            let sources = [entry.settings.key(), entry.settings.secret()];
            for (key, value) in sources.iter().filter_map(|source| source.as_written()) {
                keys[key] = value.expose().into();
            }
        }
        let unfit = |_| format!("needs a feed, and none can be made for {}", venue.name);
        serde_json::from_value(keys).map_err(unfit)
    }

    /// The coins or dollars in one unit of a position, where the user's `[[instruments]]` count in
    /// contracts what the account gives in coins or dollars.
    pub fn unit(&self, symbol: &Symbol, place: &Place) -> f64 {
        if symbol.inverse.is_some() {
            return 1.0;
        }
        let terms = terms_in(self.written, place);
        terms.and_then(|terms| terms.multiplier).unwrap_or(1.0)
    }

    /// Puts what was added in order. A feed whose symbols only change places would reconnect.
    pub fn sort(&mut self) {
        let (config, written) = (&mut self.config, self.written);
        config.feeds[written.feeds.len()..].sort_by(|a, b| a.name().cmp(b.name()));
        for (index, feed) in config.feeds.iter_mut().enumerate() {
            let own = written.feeds.get(index).map_or(0, |own| own.symbols.len());
            feed.symbols[own..].sort();
        }
        config.instruments[written.instruments.len()..].sort_by(|a, b| a.symbol.cmp(&b.symbol));
    }
}

/// Whether a feed is of the account's venue and of the symbol's market.
fn serves(feed: &FeedSettings, entry: &Entry, symbol: &Symbol) -> bool {
    let market = feed.market.as_deref().unwrap_or(entry.venue.usual_market);
    let is_it = |wanted: &String| wanted.eq_ignore_ascii_case(market);
    feed.venue == entry.venue.name && symbol.market.as_ref().is_none_or(is_it)
}

/// The entry of `[[instruments]]` for a symbol. One that names its feed goes first.
fn terms_in<'a>(config: &'a Config, place: &Place) -> Option<&'a InstrumentSettings> {
    let named = |name: &str| config.instruments.iter().find(|one| one.symbol == name);
    named(&place.name()).or_else(|| named(&place.symbol))
}
