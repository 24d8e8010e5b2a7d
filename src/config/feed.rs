//! One `[[feeds]]` entry.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Deserializer};

use crate::market::{DeribitName, Product, Span, Timestamp, TradingHours, series_of_underlying};
use crate::nats::AuthSettings;
use crate::setting::{Secret, SecretSource};

/// The `price` setting: which of a venue's prices moves a symbol.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum PriceKind {
    #[default]
    Trade,
    /// Halfway between the best bid and the best ask.
    Mid,
    /// The price at which the venue values positions.
    Mark,
}

impl PriceKind {
    /// As the settings spell it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Trade => "trade",
            Self::Mid => "mid",
            Self::Mark => "mark",
        }
    }

    /// What a message that brings such a price is called.
    pub(crate) fn noun(self) -> &'static str {
        match self {
            Self::Mid => "quote",
            Self::Trade | Self::Mark => self.name(),
        }
    }
}

/// Where a feed's prices come from.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct FeedSettings {
    name: Option<String>,
    /// Its name in lower case. Which venues there are is known to `feed`, which checks it.
    #[serde(deserialize_with = "lower_case")]
    pub venue: String,
    pub symbols: Vec<String>,
    #[serde(default)]
    pub price: PriceKind,
    #[serde(default = "yes")]
    pub warm_start: bool,
    #[serde(default = "idle_timeout")]
    pub idle_timeout: Span,
    /// While these say that the market is closed, silence is no reason to reconnect.
    pub trading_hours: Option<TradingHours>,
    pub renew_after: Option<Span>,
    pub market: Option<String>,
    url: Option<Secret>,
    pub url_env: Option<String>,
    pub url_file: Option<PathBuf>,
    pub rest_url: Option<String>,
    key: Option<Secret>,
    key_env: Option<String>,
    key_file: Option<PathBuf>,
    secret: Option<Secret>,
    secret_env: Option<String>,
    secret_file: Option<PathBuf>,
    pub channel: Option<String>,
    pub fields: Option<FieldPaths>,
    pub subscribe: Option<serde_json::Value>,
    pub keep_alive: Option<String>,
    pub headers: Option<BTreeMap<String, Secret>>,
    pub subject: Option<String>,
    pub stream: Option<String>,
    pub consumer: Option<String>,
    pub lookback: Option<Span>,
    pub auth: Option<AuthSettings>,
    /// The name of the node that reads it, which keeps the consumers of a redundant pair apart.
    #[serde(skip)]
    pub node: String,
    /// The name of its `trading_hours`, if they come from its venue and not from the settings.
    #[serde(skip)]
    pub assumed_hours: Option<&'static str>,
    /// Set for a venue within this process, which no proxy could reach.
    #[serde(skip)]
    pub bypasses_proxy: bool,
}

fn yes() -> bool {
    true
}

fn idle_timeout() -> Span {
    Span::from_seconds(30)
}

fn lower_case<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    Ok(String::deserialize(deserializer)?
        .trim()
        .to_ascii_lowercase())
}

impl FeedSettings {
    pub(crate) fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(&self.venue)
    }

    /// Appends the index and the implied volatility of each option's underlying to `symbols`,
    /// unless they are there already.
    pub(crate) fn add_series_of_options(&mut self) {
        let options = self.options();
        let series = Vec::from_iter(options.flat_map(|name| series_of_underlying(name.underlying)));
        for symbol in series {
            if !self.symbols.contains(&symbol) {
                self.symbols.push(symbol);
            }
        }
    }

    fn options(&self) -> impl Iterator<Item = DeribitName<'_>> {
        let contracts = self.symbols.iter().filter_map(|name| self.contract(name));
        contracts.filter(DeribitName::is_option)
    }

    /// What a symbol's name says, on a venue whose names tell their terms.
    fn contract<'a>(&self, symbol: &'a str) -> Option<DeribitName<'a>> {
        if self.venue != "deribit" {
            return None;
        }
        DeribitName::read(symbol)
    }

    /// Options, indices and implied volatilities have only marks, whatever `price` says.
    pub(crate) fn price_of(&self, symbol: &str) -> PriceKind {
        match self.contract(symbol).map(|name| name.product) {
            Some(Product::Option { .. } | Product::Index | Product::Implied) => PriceKind::Mark,
            _ => self.price,
        }
    }

    /// Whether the engine also works this symbol out from the marks of the feed's options, so
    /// that the venue need not serve it.
    pub(crate) fn is_derived(&self, symbol: &str) -> bool {
        let Some(series) = self.contract(symbol) else {
            return false;
        };
        matches!(series.product, Product::Index | Product::Implied)
            && (self.options()).any(|option| option.underlying == series.underlying)
    }

    pub(crate) fn has_expired(&self, symbol: &str, now: Timestamp) -> bool {
        let expiry = self.contract(symbol).and_then(|name| name.expiry());
        expiry.is_some_and(|expiry| expiry <= now)
    }

    /// Gives a feed of US stocks their hours, unless it has any.
    pub(super) fn take_the_venues_hours(&mut self) {
        if self.trading_hours.is_none() && self.venue == "alpaca" {
            self.assumed_hours = Some("nyse");
            self.trading_hours = self.assumed_hours.and_then(TradingHours::named);
        }
    }

    /// What the user should be told of hours that were assumed.
    pub(crate) fn note_on_hours(&self) -> Option<String> {
        // Finnhub's other symbols name their source, as in `OANDA:EUR_USD`.
        let has_stocks = self.venue == "finnhub" && self.symbols.iter().any(|s| !s.contains(':'));
        if has_stocks && self.trading_hours.is_none() {
            return Some(format!(
                "feed {} has stocks and no trading_hours, so nights and weekends count as open \
                 time. Set trading_hours = \"nyse\" in a feed of the stocks alone",
                self.name()
            ));
        }
        Some(format!(
            "feed {} has no trading_hours, so it takes {:?}, and trades outside them are not used. \
             Set trading_hours = \"always\" to use every trade",
            self.name(),
            self.assumed_hours?
        ))
    }

    /// Those of its symbols that are inverse contracts: all in a market named so, or else none.
    pub(crate) fn inverse_symbols(&self) -> &[String] {
        match &self.market {
            Some(market) if market.eq_ignore_ascii_case("inverse") => &self.symbols,
            _ => &[],
        }
    }

    pub(crate) fn url(&self) -> SecretSource<'_> {
        SecretSource::new("url", &self.url, &self.url_file, &self.url_env)
    }

    pub(crate) fn key(&self) -> SecretSource<'_> {
        SecretSource::new("key", &self.key, &self.key_file, &self.key_env)
    }

    pub(crate) fn secret(&self) -> SecretSource<'_> {
        SecretSource::new("secret", &self.secret, &self.secret_file, &self.secret_env)
    }
}

/// The `fields` setting: dotted paths within a trade or, after `$.`, within its frame.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct FieldPaths {
    /// Where in a frame the trade, or the array of trades, is. Empty for the frame itself.
    pub trades: String,
    pub symbol: String,
    pub price: String,
    pub size: String,
    pub time: String,
    pub id: String,
    pub bid: String,
    pub ask: String,
}

impl Default for FieldPaths {
    fn default() -> Self {
        Self {
            trades: String::new(),
            symbol: "symbol".into(),
            price: "price".into(),
            size: "size".into(),
            time: "time".into(),
            id: "id".into(),
            bid: "bid".into(),
            ask: "ask".into(),
        }
    }
}
