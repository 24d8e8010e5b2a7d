//! What each venue says and expects. A new venue is a file here and a line in [`ALL`].

mod alpaca;
mod binance;
mod bybit;
mod candles;
mod coinbase;
mod finnhub;
mod json;
mod kraken;
mod nats;
mod okx;
mod paths;

use std::fmt;
use std::time::Duration;

use url::Url;

use super::collector::Collector;
use super::settings::{Credentials, FeedSettings};
use crate::market::{Span, SymbolId};

pub(super) use candles::{Candle, Candles, Page, PageError, Paging, Query};
pub(super) use json::FieldPaths;

pub(super) static ALL: &[&Venue] = &[
    &binance::VENUE,
    &coinbase::VENUE,
    &kraken::VENUE,
    &bybit::VENUE,
    &okx::VENUE,
    &alpaca::VENUE,
    &finnhub::VENUE,
    &json::VENUE,
    &nats::VENUE,
];

/// What the settings need to know about a venue.
pub(super) struct Venue {
    pub name: &'static str,
    /// A symbol, for messages.
    pub example: &'static str,
    /// The first is the default.
    pub markets: &'static [Market],
    pub transport: Transport,
    /// Whether its symbols are all in upper case, so that users may write them in either.
    pub upper_case: bool,
    /// The keys that only some venues take.
    pub extras: &'static [&'static str],
    /// The variables that hold its credentials, unless the settings say otherwise.
    pub key_env: Option<&'static str>,
    pub secret_env: Option<&'static str>,
    /// Safely below the age at which it cuts a connection.
    pub renew_after: Option<Span>,
    /// Checks the extras.
    pub check: fn(&FeedSettings) -> Result<(), Fault>,
    pub protocol: fn(&FeedSettings) -> Box<dyn Protocol>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Transport {
    Websocket,
    JetStream,
}

/// A key within the feed's entry, and what is wrong with it.
pub(super) type Fault = (&'static str, String);

impl Venue {
    const fn new(
        name: &'static str,
        example: &'static str,
        markets: &'static [Market],
        protocol: fn(&FeedSettings) -> Box<dyn Protocol>,
    ) -> Self {
        Self {
            name,
            example,
            markets,
            transport: Transport::Websocket,
            upper_case: true,
            extras: &[],
            key_env: None,
            secret_env: None,
            renew_after: None,
            check: |_| Ok(()),
            protocol,
        }
    }
}

impl PartialEq for Venue {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl fmt::Debug for Venue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

/// A part of a venue that has addresses of its own.
pub(super) struct Market {
    pub name: &'static str,
    pub url: &'static str,
    pub rest_url: &'static str,
}

/// A venue's websocket messages. It keeps no state and does no I/O.
pub(super) trait Protocol: Send + Sync {
    /// Passes the trades and notices of one frame to `out`. Unknown messages are skipped.
    fn decode(&self, frame: &str, out: &mut Collector) -> serde_json::Result<()>;

    /// The messages that ask for the trades of `symbols`.
    fn subscribe(&self, id: u64, symbols: &[&str], credentials: &Credentials) -> Vec<String>;

    fn symbols_per_request(&self) -> usize {
        100
    }

    fn request_spacing(&self) -> Duration {
        Duration::from_millis(50)
    }

    /// Whether a request that gets no answer is worth a warning.
    fn acknowledges(&self) -> bool {
        true
    }

    /// Whether two connections may be open at once, and their trades told apart by id.
    fn overlaps(&self) -> bool {
        true
    }

    /// The text to send now and then, in place of a ping frame.
    fn keep_alive(&self) -> Option<&str> {
        None
    }

    /// A message whose answer, [`Notice::LoggedIn`], must come before subscribing.
    fn login(&self, _credentials: &Credentials) -> Option<String> {
        None
    }

    fn complete_address(&self, _address: &mut Url, _credentials: &Credentials) {}

    /// Headers for the handshake.
    fn headers(&self, _credentials: &Credentials) -> Vec<(String, String)> {
        Vec::new()
    }

    fn candles(&self) -> Option<&dyn Candles> {
        None
    }
}

/// A message that is about the connection and not the market.
#[derive(Debug, PartialEq)]
pub(super) enum Notice {
    LoggedIn,
    /// The keys, or the connection itself, were turned down.
    Denied(String),
    Subscribed(Answer),
    Failed(Answer, String),
    /// An error that concerns no request.
    Trouble(String),
    /// The venue will soon close this connection.
    Expiring,
}

/// What an acknowledgement or a refusal is about.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Answer {
    Symbol(SymbolId),
    /// The request with this id, or else the oldest one without an answer.
    Request(Option<u64>),
}

/// Notes that the venue serves `name`, if the feed wants it.
fn confirm(name: &str, out: &mut Collector) {
    if let Some(symbol) = out.id(name) {
        out.notice(Notice::Subscribed(Answer::Symbol(symbol)));
    }
}

#[cfg(test)]
mod tests;
