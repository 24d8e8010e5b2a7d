//! What each venue says and expects. A new venue is a file here and a line in [`ALL`].

mod alpaca;
mod binance;
mod bybit;
mod coinbase;
mod deribit;
mod finnhub;
mod hyperliquid;
mod json;
mod kraken;
mod nats;
mod okx;
mod paths;

use super::collector::Collector;
use super::protocol::{Answer, Notice, Protocol};
use super::wire::Field;
use crate::config::{FeedSettings, PriceKind};
use crate::market::Span;

pub(super) static ALL: &[&Venue] = &[
    &binance::VENUE,
    &coinbase::VENUE,
    &kraken::VENUE,
    &bybit::VENUE,
    &okx::VENUE,
    &deribit::VENUE,
    &hyperliquid::VENUE,
    &alpaca::VENUE,
    &finnhub::VENUE,
    &json::VENUE,
    &nats::VENUE,
];

const WITH_QUOTES: &[PriceKind] = &[PriceKind::Trade, PriceKind::Mid];
const WITH_MARKS: &[PriceKind] = &[PriceKind::Trade, PriceKind::Mid, PriceKind::Mark];

/// What the settings need to know about a venue.
pub(super) struct Venue {
    pub name: &'static str,
    /// A symbol, for messages.
    pub example: &'static str,
    /// The first is the default.
    pub markets: &'static [Market],
    /// The values of `price` that the market of this name takes.
    pub prices: fn(&str) -> &'static [PriceKind],
    pub transport: Transport,
    /// How it spells a symbol that the user may have written in another letter case.
    pub spell: fn(&str) -> String,
    /// What its symbols may hold beside letters and digits; `None` for anything. A venue may
    /// answer a request with any other sign by closing the connection, and name no symbol.
    pub signs: Option<&'static str>,
    /// The keys that only some venues take.
    pub extras: &'static [&'static str],
    /// The variables that hold its credentials, unless the settings say otherwise.
    pub key_env: Option<&'static str>,
    pub secret_env: Option<&'static str>,
    /// Safely below the age at which it cuts a connection.
    pub renew_after: Option<Span>,
    /// Checks the extras.
    pub check: fn(&FeedSettings) -> Result<(), Fault>,
    pub protocol: NewProtocol,
}

/// Makes a feed's protocol from its settings and the name of its market.
type NewProtocol = fn(&FeedSettings, &'static str) -> Box<dyn Protocol>;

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
        protocol: NewProtocol,
    ) -> Self {
        Self {
            name,
            example,
            markets,
            prices: |_| &[PriceKind::Trade],
            transport: Transport::Websocket,
            spell: str::to_uppercase,
            signs: Some("-_./"),
            extras: &[],
            key_env: None,
            secret_env: None,
            renew_after: None,
            check: |_| Ok(()),
            protocol,
        }
    }

    /// The first character of `symbol` that none of its symbols has.
    pub fn foreign_sign(&self, symbol: &str) -> Option<char> {
        let signs = self.signs?;
        let is_foreign = |c: &char| !c.is_alphanumeric() && !signs.contains(*c);
        symbol.chars().find(is_foreign)
    }
}

/// A part of a venue that has addresses of its own.
pub(super) struct Market {
    pub name: &'static str,
    pub url: &'static str,
    pub rest_url: &'static str,
}

/// Notes that the venue serves `name`, if the feed wants it.
fn confirm(name: &str, out: &mut Collector) {
    if let Some(symbol) = out.id(name) {
        out.notice(Notice::Subscribed(Answer::Symbol(symbol)));
    }
}

/// The size in coins of a trade in an inverse contract, which venues give in dollars.
fn coins(dollars: &Field, price: &Field) -> Field<'static> {
    let both = dollars.number().zip(price.number());
    match both.map(|(dollars, price)| dollars / price) {
        Some(coins) if coins.is_finite() => Field::Real(coins),
        _ => Field::Absent,
    }
}

#[cfg(test)]
mod tests;
