//! Deribit: trades, quotes and tickers of futures and options, its price indices, and DVOL.

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use url::Url;

use super::{Fault, Market, Venue, WITH_MARKS};
use crate::config::{FeedSettings, PriceKind};
use crate::feed::candles::{Candle, Candles, Page, PageError, Paging, Query, extend};
use crate::feed::collector::{Collector, Print, PrintKind, TradeId};
use crate::feed::credentials::Credentials;
use crate::feed::protocol::{Answer, Notice, Protocol};
use crate::feed::quotes::{Quotation, Side, Stamp, Ticker};
use crate::feed::wire::{Field, for_each};
use crate::market::{DeribitName, Event, Product};

pub(super) static VENUE: Venue = Venue {
    prices: |_| WITH_MARKS,
    // The engine reads a contract's terms from its name in the settings, so `check` insists on
    // the venue's own letter case.
    spell: str::to_owned,
    signs: Some("-_"),
    check,
    ..Venue::new("deribit", "BTC-PERPETUAL", MARKETS, Deribit::boxed)
};

const MARKETS: &[Market] = &[Market {
    name: "public",
    url: "wss://www.deribit.com/ws/api/v2",
    rest_url: "https://www.deribit.com",
}];

/// These two have the id 0, which no subscription has.
const SET_HEARTBEAT: &str =
    r#"{"jsonrpc":"2.0","id":0,"method":"public/set_heartbeat","params":{"interval":10}}"#;
const TEST: &str = r#"{"jsonrpc":"2.0","id":0,"method":"public/test","params":{}}"#;

const TOO_MANY_REQUESTS: u64 = 10_028;
const COINS_WITH_DVOL: [&str; 2] = ["BTC", "ETH"];
/// What either route surely gives in one reply.
const CANDLES_A_PAGE: i64 = 1_000;

fn check(settings: &FeedSettings) -> Result<(), Fault> {
    for symbol in &settings.symbols {
        let (spelt, name) = (spell(symbol), DeribitName::read(symbol));
        let is_implied = name.is_some_and(|name| name.product == Product::Implied);
        let problem = if spelt != *symbol {
            format!("{symbol:?} is not in Deribit's letter case; write {spelt:?}")
        } else if is_combination(symbol) {
            format!("{symbol:?} is a combination, whose price may be negative; list its legs")
        } else if is_implied && !has_dvol(symbol) && !settings.is_derived(symbol) {
            format!("{symbol:?} has no DVOL, so it needs one of its options in the list too")
        } else {
            continue;
        };
        return Err(("symbols", problem));
    }
    Ok(())
}

/// In capitals, but for the `d` that is a strike's decimal point.
fn spell(symbol: &str) -> String {
    let mut parts = Vec::from_iter(symbol.split('-').map(str::to_uppercase));
    for part in parts.iter_mut().skip(2) {
        if part.chars().all(|c| c.is_ascii_digit() || "D_".contains(c)) {
            *part = part.to_lowercase();
        }
    }
    parts.join("-")
}

/// A combination has the code of its strategy where a contract has its date, as in `BTC-FS-…`.
fn is_combination(symbol: &str) -> bool {
    let parts = Vec::from_iter(symbol.split('-'));
    parts.len() > 2 && parts[1].starts_with(char::is_alphabetic)
}

fn has_dvol(symbol: &str) -> bool {
    DeribitName::read(symbol).is_some_and(|name| {
        name.product == Product::Implied && COINS_WITH_DVOL.contains(&name.base)
    })
}

/// The channel of one of our names for an index or an implied volatility, if the venue has one.
fn channel_of_series(symbol: &str) -> Option<String> {
    let name = DeribitName::read(symbol)?;
    let channel = match name.product {
        Product::Index => format!("deribit_price_index.{}_{}", name.base, name.quote),
        Product::Implied if has_dvol(symbol) => {
            format!("deribit_volatility_index.{}_usd", name.base)
        }
        _ => return None,
    };
    Some(channel.to_lowercase())
}

struct Deribit {
    price: PriceKind,
    series: Vec<Series>,
}

/// An index or an implied volatility. One channel may serve two: `BTC-IV` and `BTC_USDC-IV`.
struct Series {
    symbol: String,
    channel: String,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Frame<'a> {
    method: Field<'a>,
    params: Option<Parameters<'a>>,
    id: Field<'a>,
    result: Option<&'a RawValue>,
    error: Option<Failure<'a>>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Parameters<'a> {
    channel: Field<'a>,
    data: Option<&'a RawValue>,
    #[serde(rename = "type")]
    kind: Field<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Failure<'a> {
    code: Field<'a>,
    message: Field<'a>,
}

impl Failure<'_> {
    fn reason(&self) -> String {
        format!("{} (code {})", self.message, self.code)
    }

    fn is_rate_limit(&self) -> bool {
        self.code.whole() == Some(TOO_MANY_REQUESTS)
    }

    fn notice(&self, request: Option<u64>) -> Notice {
        match request {
            _ if self.is_rate_limit() => Notice::Busy(self.reason()),
            None | Some(0) => Notice::trouble(self.reason()),
            Some(_) => Notice::failure(Answer::Request(request), self.reason()),
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Trade<'a> {
    instrument_name: Field<'a>,
    timestamp: Field<'a>,
    price: Field<'a>,
    amount: Field<'a>,
    trade_seq: Field<'a>,
    /// Block trades are agreed away from the book.
    block_trade_id: Option<Field<'a>>,
}

impl Trade<'_> {
    fn deliver(&self, out: &mut Collector) {
        let symbol = self.instrument_name.text();
        // A linear contract and a spot pair name their second currency, as in `BTC_USDC`.
        let is_inverse = symbol.contains('-') && !symbol.contains('_');
        let coins = super::coins(&self.amount, &self.price);
        out.trade(Print {
            symbol,
            time: self.timestamp.time(),
            price: &self.price,
            size: if is_inverse { &coins } else { &self.amount },
            id: TradeId::counted(&self.trade_seq),
            kind: match self.block_trade_id {
                Some(_) => PrintKind::OffMarket,
                None => PrintKind::Live,
            },
        });
    }
}

/// The data of a ticker, a quote or an index.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Quoted<'a> {
    instrument_name: Field<'a>,
    timestamp: Field<'a>,
    state: Field<'a>,
    best_bid_price: Field<'a>,
    best_ask_price: Field<'a>,
    mark_price: Field<'a>,
    /// In percent.
    mark_iv: Field<'a>,
    underlying_price: Field<'a>,
    index_price: Field<'a>,
    delivery_price: Field<'a>,
    /// That of a price index.
    price: Field<'a>,
    /// DVOL, in percent.
    volatility: Field<'a>,
}

impl Quoted<'_> {
    fn stamp(&self) -> Stamp {
        Stamp::Venue(self.timestamp.time())
    }

    fn deliver_option(&self, out: &mut Collector) {
        let symbol = self.instrument_name.text();
        if self.state.text() == "open" {
            return out.option_mark(Ticker {
                symbol,
                time: self.timestamp.time(),
                price: self.mark_price.number(),
                volatility: self.mark_iv.number().map(|percent| percent / 100.0),
                forward: self.underlying_price.number(),
                index: self.index_price.number(),
            });
        }
        let price = self.delivery_price.number().filter(|price| *price > 0.0);
        if let Some((symbol, price)) = out.id(symbol).zip(price) {
            out.event(Event::Delivery { symbol, price });
        }
    }
}

impl Deribit {
    fn boxed(settings: &FeedSettings, _: &str) -> Box<dyn Protocol> {
        let series = |symbol: &String| {
            Some(Series {
                channel: channel_of_series(symbol)?,
                symbol: symbol.clone(),
            })
        };
        Box::new(Self {
            price: settings.price,
            series: settings.symbols.iter().filter_map(series).collect(),
        })
    }

    fn channel(&self, symbol: &str) -> Option<String> {
        let product = DeribitName::read(symbol).map(|name| name.product);
        match (product, self.price) {
            (Some(Product::Index | Product::Implied), _) => channel_of_series(symbol),
            (Some(Product::Option { .. }), _) | (_, PriceKind::Mark) => {
                Some(format!("ticker.{symbol}.100ms"))
            }
            (_, PriceKind::Mid) => Some(format!("quote.{symbol}")),
            (_, PriceKind::Trade) => Some(format!("trades.{symbol}.100ms")),
        }
    }

    fn series_on(&self, channel: &str) -> impl Iterator<Item = &str> {
        let served = (self.series.iter()).filter(move |series| series.channel == channel);
        served.map(|series| &*series.symbol)
    }

    /// A channel is known by its first word, since a relay may carry another interval than ours.
    fn deliver(&self, channel: &str, data: &str, out: &mut Collector) -> serde_json::Result<()> {
        let quoted = || serde_json::from_str::<Quoted>(data);
        match channel.split('.').next().unwrap_or_default() {
            "trades" => for_each(data, |trade: Trade| trade.deliver(out))?,
            "ticker" => {
                let ticker = quoted()?;
                let symbol = ticker.instrument_name.text();
                if DeribitName::read(symbol).is_some_and(|name| name.is_option()) {
                    ticker.deliver_option(out);
                } else if self.price == PriceKind::Mark && ticker.state.text() == "open" {
                    out.mark(symbol, ticker.stamp(), &ticker.mark_price);
                }
            }
            "quote" if self.price == PriceKind::Mid => {
                let quote = quoted()?;
                out.quote(Quotation {
                    symbol: quote.instrument_name.text(),
                    stamp: quote.stamp(),
                    bid: Side::of(&quote.best_bid_price),
                    ask: Side::of(&quote.best_ask_price),
                });
            }
            word @ ("deribit_price_index" | "deribit_volatility_index") => {
                let index = quoted()?;
                let level = match word {
                    "deribit_price_index" => &index.price,
                    _ => &index.volatility,
                };
                for symbol in self.series_on(channel) {
                    out.mark(symbol, index.stamp(), level);
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// The result lists the channels that exist, and is silent on the others.
    fn acknowledge(&self, id: &Field, result: &str, out: &mut Collector) -> serde_json::Result<()> {
        for_each(result, |channel: Field| {
            let instrument = channel.text().split('.').nth(1);
            for symbol in self.series_on(channel.text()).chain(instrument) {
                super::confirm(symbol, out);
            }
        })?;
        if let Some(request) = id.whole() {
            out.notice(Notice::Answered(request));
        }
        Ok(())
    }
}

impl Protocol for Deribit {
    fn decode(&self, frame: &str, out: &mut Collector) -> serde_json::Result<()> {
        let frame: Frame = serde_json::from_str(frame)?;
        match (frame.method.text(), &frame.params) {
            ("subscription", Some(parameters)) => {
                let data = parameters.data.map_or("", RawValue::get);
                return self.deliver(parameters.channel.text(), data, out);
            }
            ("heartbeat", Some(parameters)) if parameters.kind.text() == "test_request" => {
                out.notice(Notice::Owed(TEST));
            }
            _ => {}
        }
        if let Some(failure) = &frame.error {
            out.notice(failure.notice(frame.id.whole()));
        }
        match frame.result.map(RawValue::get) {
            Some(result) if result.starts_with('[') => self.acknowledge(&frame.id, result, out),
            _ => Ok(()),
        }
    }

    fn subscribe(&self, id: u64, symbols: &[&str], _: &Credentials) -> Vec<String> {
        let mut channels = Vec::from_iter(symbols.iter().filter_map(|name| self.channel(name)));
        channels.sort();
        channels.dedup();
        let mut messages = Vec::new();
        if !channels.is_empty() {
            let params = json!({ "channels": channels });
            let request = json!({ "jsonrpc": "2.0", "id": id, "method": "public/subscribe", "params": params });
            messages.push(request.to_string());
        }
        // Each connection numbers its requests from 1.
        if id == 1 {
            messages.push(SET_HEARTBEAT.into());
        }
        messages
    }

    fn symbols_per_request(&self) -> usize {
        200
    }

    /// It is reported to allow about three subscriptions a second.
    fn request_spacing(&self) -> Duration {
        Duration::from_millis(400)
    }

    fn keep_alive(&self) -> Option<&str> {
        Some(TEST)
    }

    fn candles(&self) -> Option<&dyn Candles> {
        Some(self)
    }
}

#[derive(Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
struct Reply<'a> {
    result: Option<Chart<'a>>,
    error: Option<Failure<'a>>,
}

/// Candles of trades come as columns, and DVOL's as rows under `data`.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Chart<'a> {
    ticks: Vec<Field<'a>>,
    open: Vec<Field<'a>>,
    high: Vec<Field<'a>>,
    low: Vec<Field<'a>>,
    close: Vec<Field<'a>>,
    volume: Vec<Field<'a>>,
    data: Vec<[Field<'a>; 5]>,
}

impl Candles for Deribit {
    /// Its contracts settle at 08:00 UTC, and longer candles may begin then. So days are made of hours.
    fn intervals(&self) -> &'static [(i64, &'static str)] {
        // A feed has one interval for all its symbols, and DVOL has only these two.
        if self.series.iter().any(|series| has_dvol(&series.symbol)) {
            return &[(1, "1"), (60, "60")];
        }
        &[
            (1, "1"),
            (3, "3"),
            (5, "5"),
            (10, "10"),
            (15, "15"),
            (30, "30"),
            (60, "60"),
        ]
    }

    fn paging(&self) -> Paging {
        Paging::Windows(CANDLES_A_PAGE)
    }

    fn spacing(&self) -> Duration {
        Duration::from_millis(100)
    }

    fn serves(&self, symbol: &str) -> bool {
        match DeribitName::read(symbol).map(|name| name.product) {
            Some(Product::Option { .. }) => false,
            Some(Product::Implied) => has_dvol(symbol),
            _ => true,
        }
    }

    fn locate(&self, query: &Query, url: &mut Url) {
        let (method, key, subject, resolution) = match DeribitName::read(query.symbol) {
            Some(name) if name.product == Product::Implied => (
                "get_volatility_index_data",
                "currency",
                name.base.to_owned(),
                (query.length.nanos() / 1_000_000_000).to_string(),
            ),
            name => (
                "get_tradingview_chart_data",
                "instrument_name",
                // An index has no candles of its own, and its perpetual stays close to it.
                match name {
                    Some(name) if name.product == Product::Index => {
                        format!("{}-PERPETUAL", name.underlying)
                    }
                    _ => query.symbol.to_owned(),
                },
                query.interval.to_owned(),
            ),
        };
        extend(
            url,
            &["api", "v2", "public", method],
            &[
                (key, &subject),
                ("start_timestamp", &query.first.millis()),
                ("end_timestamp", &((query.last + query.length).millis() - 1)),
                ("resolution", &resolution),
            ],
        );
    }

    fn parse(&self, body: &str) -> Result<Page, PageError> {
        let reply: Reply = serde_json::from_str(body)?;
        let chart = match (reply.error, reply.result) {
            (Some(error), _) if error.is_rate_limit() => {
                return Err(PageError::TooFast(error.reason()));
            }
            (Some(error), _) => return Err(PageError::Refused(error.reason())),
            (None, Some(chart)) => chart,
            (None, None) => {
                return Err(PageError::Malformed(serde::de::Error::missing_field(
                    "result",
                )));
            }
        };
        let prices = [&*chart.open, &chart.high, &chart.low, &chart.close];
        let mut page = Page::of_columns(&chart.ticks, prices, &chart.volume)?;
        for [start, open, high, low, close] in &chart.data {
            let candle = Candle::new(start, [open, high, low, close], &Field::Absent);
            page.candles.extend(candle);
        }
        Ok(page)
    }
}
