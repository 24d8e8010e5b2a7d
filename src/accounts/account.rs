//! An account whose secrets have been read.

use std::time::Duration;

use url::Url;

use super::protocol::Venue;
use super::sign::Keys;

/// All that it takes to read one account.
#[derive(Clone, PartialEq)]
pub(crate) struct Account {
    pub(super) venue: &'static Venue,
    pub(super) keys: Keys,
    pub(super) url: Option<Url>,
    pub(super) markets: Vec<&'static str>,
    pub every: Duration,
}

impl Account {
    /// Whether the two would read any of the same holdings.
    pub(super) fn overlaps(&self, other: &Self) -> bool {
        let shares_a_wallet = self.markets.iter().any(|one| other.markets.contains(one));
        self.venue == other.venue
            && self.url == other.url
            && self.keys.key == other.keys.key
            && (self.keys.address.expose()).eq_ignore_ascii_case(other.keys.address.expose())
            && (self.markets.is_empty() || shares_a_wallet)
    }
}
