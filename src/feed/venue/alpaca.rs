//! Alpaca's US stock stream. Every frame is an array of messages.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::time::Duration;

use rustc_hash::FxBuildHasher;
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use url::Url;

use super::{Market, Venue, WITH_QUOTES};
use crate::config::PriceKind;
use crate::feed::candles::{Candle, Candles, Page, PageError, Paging, Query, extend};
use crate::feed::collector::{Collector, Print, PrintKind, TradeId};
use crate::feed::credentials::Credentials;
use crate::feed::protocol::{Answer, Notice, Protocol};
use crate::feed::quotes::{Quotation, Side, Stamp};
use crate::feed::wire::{Field, for_each};
use crate::market::Span;

pub(super) static VENUE: Venue = Venue {
    extras: &["key", "secret"],
    // Warrants and units have signs of their own.
    signs: Some("-_./+="),
    key_env: Some("APCA_API_KEY_ID"),
    secret_env: Some("APCA_API_SECRET_KEY"),
    prices: |_| WITH_QUOTES,
    ..Venue::new("alpaca", "AAPL", MARKETS, |settings, feed| {
        let is_quoted = settings.price == PriceKind::Mid;
        Box::new(Alpaca { feed, is_quoted })
    })
};

const REST_URL: &str = "https://data.alpaca.markets";
const MARKETS: &[Market] = &[
    Market {
        name: "iex",
        url: "wss://stream.data.alpaca.markets/v2/iex",
        rest_url: REST_URL,
    },
    Market {
        name: "sip",
        url: "wss://stream.data.alpaca.markets/v2/sip",
        rest_url: REST_URL,
    },
];

/// The sale conditions that set no price in Alpaca's own minute bars: averaged, derived, contingent,
/// from an earlier time, out of sequence, specially settled, an official or corrected open or
/// close, bunched and late, or an odd lot.
const OFF_MARKET: [&str; 16] = [
    "W", "4", "7", "V", "P", "Z", "U", "H", "C", "N", "R", "M", "Q", "9", "G", "I",
];

struct Alpaca {
    feed: &'static str,
    is_quoted: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Message<'a> {
    #[serde(rename = "T")]
    kind: Field<'a>,
    #[serde(rename = "S")]
    symbol: Field<'a>,
    #[serde(rename = "t")]
    time: Field<'a>,
    #[serde(rename = "p")]
    price: Field<'a>,
    #[serde(rename = "s")]
    size: Field<'a>,
    #[serde(rename = "i")]
    id: Field<'a>,
    #[serde(rename = "x")]
    exchange: Field<'a>,
    #[serde(rename = "z")]
    tape: Field<'a>,
    /// In a bar message, this key is the close.
    #[serde(rename = "c")]
    conditions: Option<&'a RawValue>,
    #[serde(rename = "bp")]
    bid: Field<'a>,
    #[serde(rename = "ap")]
    ask: Field<'a>,
    trades: Option<Vec<String>>,
    quotes: Option<Vec<String>>,
    code: Field<'a>,
    msg: Field<'a>,
}

impl Message<'_> {
    fn print(&self) -> Print<'_> {
        let time = self.time.time();
        // Each exchange numbers its own trades, and starts again every day.
        let day = time.map(|time| time.floor(Span::DAY));
        let id = |id| TradeId::Unique(FxBuildHasher.hash_one((id, self.exchange.text(), day)));
        Print {
            symbol: self.symbol.text(),
            time,
            price: &self.price,
            size: &self.size,
            id: self.id.fingerprint().map_or(TradeId::None, id),
            kind: if self.is_off_market() {
                PrintKind::OffMarket
            } else {
                PrintKind::Live
            },
        }
    }

    /// Conditions that cannot be read may hide any of the bad ones.
    fn is_off_market(&self) -> bool {
        let mut found = false;
        let read = for_each(
            self.conditions.map_or("[]", RawValue::get),
            |condition: Field| {
                // B is an average price on the NYSE tapes, but a bunched trade on Nasdaq's.
                let averaged = condition.text() == "B" && self.tape.text() != "C";
                found |= averaged || OFF_MARKET.contains(&condition.text());
            },
        );
        found || read.is_err()
    }

    fn error(&self) -> Notice {
        let reason = |advice| format!("{} (code {}){advice}", self.msg, self.code);
        match self.code.whole() {
            Some(400 | 405) => Notice::Failed(Answer::Request(None), reason("")),
            Some(401 | 402) => Notice::Denied(reason("; check the key and the secret")),
            Some(404) => Notice::Denied(reason("")),
            Some(406) => Notice::Denied(reason("; another feed or program is using this key")),
            Some(409) => Notice::Denied(reason("; the plan does not cover this `market`")),
            Some(500) => Notice::Busy(reason("")),
            _ => Notice::trouble(reason("")),
        }
    }
}

impl Protocol for Alpaca {
    fn decode(&self, frame: &str, out: &mut Collector) -> serde_json::Result<()> {
        for_each(frame, |message: Message| match message.kind.text() {
            "t" => out.trade(message.print()),
            "q" if self.is_quoted => out.quote(Quotation {
                symbol: message.symbol.text(),
                stamp: Stamp::Venue(message.time.time()),
                bid: Side::of(&message.bid),
                ask: Side::of(&message.ask),
            }),
            "success" if message.msg.text() == "authenticated" => out.notice(Notice::LoggedIn),
            "subscription" => {
                let served = if self.is_quoted {
                    &message.quotes
                } else {
                    &message.trades
                };
                for symbol in served.iter().flatten() {
                    super::confirm(symbol, out);
                }
            }
            "error" => out.notice(message.error()),
            _ => {}
        })
    }

    fn login(&self, credentials: &Credentials) -> Option<String> {
        let (key, secret) = credentials.key.as_ref().zip(credentials.secret.as_ref())?;
        let login = json!({ "action": "auth", "key": key.expose(), "secret": secret.expose() });
        Some(login.to_string())
    }

    fn subscribe(&self, _: u64, symbols: &[&str], _: &Credentials) -> Vec<String> {
        let channel = if self.is_quoted { "quotes" } else { "trades" };
        vec![json!({ "action": "subscribe", channel: symbols }).to_string()]
    }

    /// A key may have one connection.
    fn overlaps(&self) -> bool {
        false
    }

    fn candles(&self) -> Option<&dyn Candles> {
        Some(self)
    }
}

#[derive(Deserialize)]
struct Reply<'a> {
    #[serde(borrow)]
    bars: Option<BTreeMap<String, Vec<Row<'a>>>>,
    next_page_token: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Row<'a> {
    t: Field<'a>,
    o: Field<'a>,
    h: Field<'a>,
    l: Field<'a>,
    c: Field<'a>,
    v: Field<'a>,
}

impl Candles for Alpaca {
    /// Longer candles would straddle the open at 09:30.
    fn intervals(&self) -> &'static [(i64, &'static str)] {
        &[(1, "1Min"), (5, "5Min"), (15, "15Min"), (30, "30Min")]
    }

    fn history_intervals(&self) -> &'static [(i64, &'static str)] {
        &[(60, "1Hour"), (1_440, "1Day")]
    }

    fn paging(&self) -> Paging {
        Paging::Token
    }

    fn spacing(&self) -> Duration {
        Duration::from_millis(320)
    }

    fn locate(&self, query: &Query, url: &mut Url) {
        extend(
            url,
            &["v2", "stocks", "bars"],
            &[
                ("symbols", &query.symbol),
                ("timeframe", &query.interval),
                ("start", &query.first),
                ("end", &query.last_second()),
                ("limit", &10_000),
                ("feed", &self.feed),
                // As traded, like the stream: the engine applies the splits that it is told of.
                ("adjustment", &"raw"),
            ],
        );
        url.query_pairs_mut()
            .extend_pairs(query.token.map(|token| ("page_token", token)));
    }

    fn parse(&self, body: &str) -> Result<Page, PageError> {
        let reply: Reply = serde_json::from_str(body)?;
        let rows = reply.bars.iter().flat_map(BTreeMap::values).flatten();
        Ok(Page {
            candles: rows
                .filter_map(|row| Candle::new(&row.t, [&row.o, &row.h, &row.l, &row.c], &row.v))
                .collect(),
            next: reply.next_page_token,
        })
    }

    fn headers(&self, credentials: &Credentials) -> Vec<(&'static str, String)> {
        [
            ("APCA-API-KEY-ID", &credentials.key),
            ("APCA-API-SECRET-KEY", &credentials.secret),
        ]
        .into_iter()
        .filter_map(|(name, value)| Some((name, value.as_ref()?.expose().to_owned())))
        .collect()
    }

    fn omits_quiet_candles(&self) -> bool {
        true
    }
}
