//! What each venue must say of itself for its accounts to be read.

use futures::future::BoxFuture;
use serde_json::Value;

use super::failure::Failure;
use super::holdings::{Holdings, Symbol};
use super::session::Session;
use super::sign::{Keys, Signed, Unsigned};
use crate::market::Span;

type Read = for<'a> fn(&'a mut Session) -> BoxFuture<'a, Result<Holdings, Failure>>;

pub(super) struct Venue {
    /// That of its feeds too.
    pub name: &'static str,
    /// A symbol of its feeds.
    pub example: &'static str,
    /// The `market` of a feed that names none.
    pub usual_market: &'static str,
    /// The wallets that `markets` can choose among.
    pub wallets: &'static [&'static str],
    /// The keys of the secrets that it needs.
    pub secrets: &'static [&'static str],
    /// For some of those keys, the variable that is read unless the settings say otherwise.
    pub usual_variables: &'static [(&'static str, &'static str)],
    /// Whether its feeds need the account's key too.
    pub feed_takes_key: bool,
    /// The `trading_hours` of its feeds.
    pub hours: &'static str,
    /// Polls this far apart leave most of its rate limit to the candles and to other programs.
    pub shortest_interval: Span,
    pub sign: fn(&Keys, &Unsigned) -> Signed,
    pub read: Read,
    /// The error in an answer, if it has one.
    pub complaint: fn(&Value) -> Option<Complaint>,
    /// What to do about an error, by its code.
    pub advice: &'static [(i64, &'static str)],
    /// The codes that say that requests come too fast.
    pub too_fast: &'static [i64],
    /// The HTTP statuses that say that a server does not know a request.
    pub unknown_request: &'static [u16],
    /// The symbols that may price a coin in dollars, best first.
    pub dollar_pairs: fn(&str) -> Vec<Symbol>,
}

pub(super) struct Complaint {
    pub code: Option<i64>,
    pub words: String,
}

impl PartialEq for Venue {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Venue {
    pub const fn new(name: &'static str, example: &'static str, read: Read) -> Self {
        Self {
            name,
            example,
            usual_market: "spot",
            wallets: &[],
            secrets: &["key", "secret"],
            usual_variables: &[],
            feed_takes_key: false,
            hours: "always",
            shortest_interval: Span::from_seconds(1),
            sign: |_, _| Signed::default(),
            read,
            complaint: |_| None,
            advice: &[],
            too_fast: &[],
            unknown_request: &[404],
            dollar_pairs: |_| Vec::new(),
        }
    }

    pub fn usual_variable(&self, key: &str) -> Option<&'static str> {
        let found = self.usual_variables.iter().find(|(own, _)| *own == key);
        found.map(|(_, variable)| *variable)
    }
}

impl Complaint {
    /// `code` may be a number or its digits.
    pub fn new(code: &Value, words: &Value) -> Self {
        Self {
            code: code.as_i64().or_else(|| code.as_str()?.parse().ok()),
            words: words.as_str().unwrap_or_default().into(),
        }
    }

    /// For a venue whose every answer has a code, which is 0 on success.
    pub fn unless_zero(code: &Value, words: &Value) -> Option<Self> {
        let complaint = Self::new(code, words);
        if code.is_null() || complaint.code == Some(0) {
            return None;
        }
        Some(complaint)
    }
}
