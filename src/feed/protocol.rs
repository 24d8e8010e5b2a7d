//! What a venue's websocket messages have to provide.

use std::time::Duration;

use url::Url;

use super::candles::Candles;
use super::collector::Collector;
use super::credentials::Credentials;
use super::reason;
use crate::market::SymbolId;

/// A venue's websocket messages. It keeps no state and does no I/O.
pub(super) trait Protocol: Send + Sync {
    /// Passes the prices and notices of one frame to `out`. Unknown messages are skipped.
    fn decode(&self, frame: &str, out: &mut Collector) -> serde_json::Result<()>;

    /// The messages that ask for the prices of `symbols`.
    fn subscribe(&self, id: u64, symbols: &[&str], credentials: &Credentials) -> Vec<String>;

    fn symbols_per_request(&self) -> usize {
        100
    }

    fn request_spacing(&self) -> Duration {
        Duration::from_millis(50)
    }

    /// Whether a request that gets no answer is made again.
    fn acknowledges(&self) -> bool {
        true
    }

    /// Whether two connections may be open at once, and what both carry told by its id or time.
    fn overlaps(&self) -> bool {
        true
    }

    /// Whether subscribing brings the latest trades again, so that it recovers those that were lost.
    fn replays_trades(&self) -> bool {
        false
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
    /// The request with this id has had its whole answer, and the venue left out the rest of it.
    Answered(u64),
    /// The venue closes the connection unless it is sent this.
    Owed(&'static str),
    /// A whole request is void because one of its symbols is subscribed already.
    Repeated(Answer, String),
    /// An error that will pass, such as a rate limit. What is unanswered must be asked for again.
    Busy(String),
    /// An error that concerns no request.
    Trouble(String),
    /// The venue will soon close this connection.
    Expiring,
    /// Trade ids jumped within this connection.
    Skipped,
    /// Heartbeats tell of trades that this connection did not bring.
    Behind,
}

impl Notice {
    /// An error about a request, which is final unless its words say otherwise.
    pub fn failure(answer: Answer, reason: String) -> Self {
        if reason::may_pass(&reason) {
            Self::Busy(reason)
        } else {
            Self::Failed(answer, reason)
        }
    }

    /// An error that names no request. One that will pass may still have cost one.
    pub fn trouble(reason: String) -> Self {
        if reason::may_pass(&reason) {
            Self::Busy(reason)
        } else {
            Self::Trouble(reason)
        }
    }
}

/// What an acknowledgement or a refusal is about.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Answer {
    Symbol(SymbolId),
    /// The request with this id, or else the oldest one without an answer.
    Request(Option<u64>),
}
