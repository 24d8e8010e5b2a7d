//! What is kept of an account between polls and across restarts. It holds no secret.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::entry::Entry;
use super::holdings::{Holdings, Symbol};
use crate::engine::Snapshot;
use crate::market::{DeribitName, Span, Timestamp};

/// A symbol that is no longer held stays on its feed for so long. A position that is opened again
/// then finds its models warm, and the one-day forecasts that rest on it can still be scored.
const KEPT: Span = Span::DAY;
/// The same for a contract that has expired, which would only go stale.
const KEPT_AFTER_EXPIRY: Span = Span::MINUTE;
/// A symbol that has never had a price, after so long on a feed that is up, is taken to have none.
const WAIT_FOR_A_PRICE: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Memory {
    pub portfolio: String,
    venue: String,
    fingerprint: String,
    /// Its last whole answer; `None` if it has never given one.
    pub holdings: Option<Holdings>,
    pub(super) subscriptions: Vec<Subscription>,
}

/// A symbol that is on a feed for the account's sake.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Subscription {
    pub symbol: Symbol,
    /// When it ceased to be needed; `None` while it is.
    pub released: Option<Timestamp>,
    /// Whether its feed has shown that it has no price for it.
    pub is_priceless: bool,
    /// Where it is, once a layout has placed it.
    #[serde(skip)]
    pub place: Option<Place>,
    /// Whether it only converts a coin, so that its name is a guess.
    #[serde(skip)]
    pub is_guess: bool,
    /// Since when its feed has been up without a price for it.
    #[serde(skip)]
    silent_since: Option<Instant>,
}

/// A symbol on a feed, as the settings spell both.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Place {
    pub feed: String,
    pub symbol: String,
}

impl Place {
    /// The name of a position in it.
    pub fn name(&self) -> String {
        format!("{}@{}", self.symbol, self.feed)
    }
}

impl Memory {
    /// A memory for each of the `entries`, from the `earlier` ones as far as they apply.
    ///
    /// An account whose key or address has changed takes over from one at the same venue that has
    /// gone. That is most often the same account with a new key, and its last positions must stand.
    pub(crate) fn for_all(entries: &[Entry], mut earlier: Vec<Self>) -> Vec<Self> {
        let mut take = |entry: &Entry, fingerprint: Option<&str>| {
            let place = earlier.iter().position(|memory| {
                memory.portfolio == entry.portfolio
                    && memory.venue == entry.venue.name
                    && fingerprint.is_none_or(|wanted| memory.fingerprint == wanted)
            })?;
            Some(earlier.remove(place))
        };
        let same = |entry: &Entry| take(entry, Some(&entry.fingerprint()));
        let found = Vec::from_iter(entries.iter().map(same));
        let memory = |(entry, found): (&Entry, Option<Self>)| {
            found.unwrap_or_else(|| Self::new(entry, take(entry, None)))
        };
        entries.iter().zip(found).map(memory).collect()
    }

    fn new(entry: &Entry, forerunner: Option<Self>) -> Self {
        let (mut holdings, subscriptions) = match forerunner {
            Some(forerunner) => (forerunner.holdings, forerunner.subscriptions),
            None => (None, Vec::new()),
        };
        if let Some(holdings) = &mut holdings {
            // Its `url` may be another, which need not serve the same.
            holdings.served.clear();
        }
        Self {
            portfolio: entry.portfolio.clone(),
            venue: entry.venue.name.into(),
            fingerprint: entry.fingerprint(),
            holdings,
            subscriptions,
        }
    }

    pub(crate) fn is_of_same_account(&self, other: &Self) -> bool {
        self.portfolio == other.portfolio && self.fingerprint == other.fingerprint
    }

    /// The subscription of this symbol, which is made if there is none.
    pub(super) fn subscription(&mut self, symbol: &Symbol) -> &mut Subscription {
        let all = &mut self.subscriptions;
        let known = all.iter().position(|one| one.symbol.is_same_as(symbol));
        let place = known.unwrap_or(all.len());
        if known.is_none() {
            all.push(Subscription {
                symbol: symbol.clone(),
                released: None,
                is_priceless: false,
                place: None,
                is_guess: false,
                silent_since: None,
            });
        }
        &mut all[place]
    }

    /// Starts anew the time for which its released symbols are kept.
    pub(crate) fn keep_symbols(&mut self, now: Timestamp) {
        for released in self
            .subscriptions
            .iter_mut()
            .flat_map(|one| &mut one.released)
        {
            *released = now;
        }
    }

    /// Notes which of its symbols turn out to have no price. While one such was in a portfolio, that
    /// would have no VaR at all.
    pub(crate) fn review_prices(&mut self, snapshot: &Snapshot, now: Instant) {
        for subscription in &mut self.subscriptions {
            subscription.review_price(snapshot, now);
        }
    }
}

impl Subscription {
    pub fn is_overdue(&self, now: Timestamp) -> bool {
        let has_expired = expiry(&self.symbol.name).is_some_and(|expiry| expiry <= now);
        let kept = if has_expired { KEPT_AFTER_EXPIRY } else { KEPT };
        self.released.is_some_and(|released| now - released >= kept)
    }

    fn review_price(&mut self, snapshot: &Snapshot, now: Instant) {
        let Some(place) = &self.place else { return };
        let on_feed = || snapshot.symbols.iter().filter(|s| *s.feed == *place.feed);
        let options = snapshot
            .options
            .iter()
            .filter(|s| *s.feed == *place.feed && !s.expired);
        let options = options.map(|view| (&view.symbol, view.price, view.refused, true));
        let symbols =
            on_feed().map(|view| (&view.symbol, view.price, view.refused, view.market_open));
        let Some((_, price, refused, is_open)) = symbols
            .chain(options)
            .find(|(symbol, ..)| ***symbol == *place.symbol)
        else {
            return;
        };
        if price.is_some() {
            (self.is_priceless, self.silent_since) = (false, None);
            return;
        }
        let mut feeds = snapshot.feeds.iter();
        let is_up = feeds.any(|feed| *feed.name == *place.feed && feed.connected);
        // If a feed prices nothing at all, the fault is the feed's and not a contract's.
        let is_to_blame = self.is_guess || on_feed().any(|other| other.price.is_some());
        if is_up && is_open && is_to_blame {
            let since = *self.silent_since.get_or_insert(now);
            self.is_priceless |= now - since >= WAIT_FOR_A_PRICE;
        } else {
            self.silent_since = None;
        }
        self.is_priceless |= refused;
    }
}

/// When a contract expires, if its name ends in a date such as `26DEC25` or `251226`, or is an
/// option's. Deribit, Bybit, OKX and Binance all expire at 08:00 UTC.
fn expiry(name: &str) -> Option<Timestamp> {
    if let Some(contract) = DeribitName::read(name) {
        return contract.expiry();
    }
    let (_, date) = name.rsplit_once(['-', '_'])?;
    let date = jiff::civil::Date::strptime("%Y%m%d", format!("20{date}")).ok()?;
    let time = jiff::tz::Offset::UTC.to_timestamp(date.at(8, 0, 0, 0));
    time.ok().map(Timestamp::from_jiff)
}
