//! Finnhub's trade stream. It has no trade ids and sends no acknowledgements.

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use url::Url;

use super::{Market, Venue};
use crate::feed::candles::{Candles, Page, PageError, Paging, Query, extend, seconds};
use crate::feed::collector::{Collector, Print, PrintKind, TradeId};
use crate::feed::credentials::Credentials;
use crate::feed::protocol::{Notice, Protocol};
use crate::feed::wire::{Field, for_each};

pub(super) static VENUE: Venue = Venue {
    extras: &["key"],
    key_env: Some("FINNHUB_API_KEY"),
    spell: str::to_owned,
    signs: None,
    ..Venue::new("finnhub", "AAPL", MARKETS, |_, _| Box::new(Finnhub))
};

const MARKETS: &[Market] = &[Market {
    name: "public",
    url: "wss://ws.finnhub.io",
    rest_url: "https://finnhub.io",
}];

/// A symbol such as `OANDA:EUR_USD` names its source. These are the brokers of currencies, and any
/// other source is an exchange of coins.
const BROKERS: [&str; 12] = [
    "FHFX",
    "FOREX",
    "FOREX.COM",
    "FXCM",
    "FXPIG",
    "FXPRO",
    "IC MARKETS",
    "ICMTRADER",
    "OANDA",
    "OCTAFX",
    "PEPPERSTONE",
    "PEPPERSTONEUK",
];

struct Finnhub;

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Frame<'a> {
    #[serde(rename = "type")]
    kind: Field<'a>,
    data: Option<&'a RawValue>,
    msg: Field<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Trade<'a> {
    #[serde(rename = "s")]
    symbol: Field<'a>,
    #[serde(rename = "t")]
    time: Field<'a>,
    #[serde(rename = "p")]
    price: Field<'a>,
    /// 0 marks a price update, which is all that a currency pair has, so it is kept.
    #[serde(rename = "v")]
    size: Field<'a>,
}

fn add_token(url: &mut Url, credentials: &Credentials) {
    let given = url.query_pairs().any(|(name, _)| name == "token");
    if !given && let Some(key) = &credentials.key {
        url.query_pairs_mut().append_pair("token", key.expose());
    }
}

impl Protocol for Finnhub {
    fn decode(&self, frame: &str, out: &mut Collector) -> serde_json::Result<()> {
        let frame: Frame = serde_json::from_str(frame)?;
        match frame.kind.text() {
            "trade" => for_each(frame.data.map_or("", RawValue::get), |trade: Trade| {
                out.trade(Print {
                    symbol: trade.symbol.text(),
                    time: trade.time.time(),
                    price: &trade.price,
                    size: &trade.size,
                    id: TradeId::None,
                    kind: PrintKind::Live,
                });
            })?,
            "error" => out.notice(Notice::trouble(frame.msg.to_string())),
            _ => {}
        }
        Ok(())
    }

    fn subscribe(&self, _: u64, symbols: &[&str], _: &Credentials) -> Vec<String> {
        let request = |symbol| json!({ "type": "subscribe", "symbol": symbol }).to_string();
        symbols.iter().map(request).collect()
    }

    fn symbols_per_request(&self) -> usize {
        1
    }

    fn acknowledges(&self) -> bool {
        false
    }

    /// A key may have one connection.
    fn overlaps(&self) -> bool {
        false
    }

    fn complete_address(&self, address: &mut Url, credentials: &Credentials) {
        add_token(address, credentials);
    }

    fn candles(&self) -> Option<&dyn Candles> {
        Some(self)
    }
}

/// One array for each column.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Reply<'a> {
    error: Option<String>,
    t: Vec<Field<'a>>,
    o: Vec<Field<'a>>,
    h: Vec<Field<'a>>,
    l: Vec<Field<'a>>,
    c: Vec<Field<'a>>,
    v: Vec<Field<'a>>,
}

impl Candles for Finnhub {
    fn intervals(&self) -> &'static [(i64, &'static str)] {
        &[(1, "1"), (5, "5"), (15, "15"), (30, "30")]
    }

    fn history_intervals(&self) -> &'static [(i64, &'static str)] {
        &[(60, "60"), (1_440, "D")]
    }

    /// No limit on a page is known, so ask again until nothing older comes.
    fn paging(&self) -> Paging {
        Paging::Backward
    }

    fn spacing(&self) -> Duration {
        Duration::from_millis(400)
    }

    fn route(&self, symbol: &str) -> &'static str {
        match symbol.split_once(':') {
            None => "stock",
            Some((source, _)) if BROKERS.contains(&&*source.to_uppercase()) => "forex",
            Some(_) => "crypto",
        }
    }

    fn locate(&self, query: &Query, url: &mut Url) {
        extend(
            url,
            &["api", "v1", self.route(query.symbol), "candle"],
            &[
                ("symbol", &query.symbol),
                ("resolution", &query.interval),
                ("from", &seconds(query.first)),
                ("to", &seconds(query.last_second())),
            ],
        );
        add_token(url, query.credentials);
    }

    fn parse(&self, body: &str) -> Result<Page, PageError> {
        let Reply {
            error,
            t,
            o,
            h,
            l,
            c,
            v,
        } = serde_json::from_str(body)?;
        if let Some(reason) = error {
            return Err(PageError::Refused(reason));
        }
        Page::of_columns(&t, [&o, &h, &l, &c], &v)
    }

    fn omits_quiet_candles(&self) -> bool {
        true
    }
}
