//! Kraken spot, websocket v2: the `trade` and `ticker` channels.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use url::Url;

use super::{Market, Venue, WITH_QUOTES};
use crate::config::PriceKind;
use crate::feed::candles::{
    Candles, Columns, OHLCV, Page, PageError, Paging, Query, extend, seconds,
};
use crate::feed::collector::{Collector, Print, PrintKind, TradeId};
use crate::feed::credentials::Credentials;
use crate::feed::protocol::{Answer, Notice, Protocol};
use crate::feed::quotes::{Quotation, Side, Stamp};
use crate::feed::wire::{Field, for_each};

pub(super) static VENUE: Venue = Venue {
    spell,
    prices: |_| WITH_QUOTES,
    ..Venue::new("kraken", "BTC/USD", MARKETS, |settings, _| {
        let is_quoted = settings.price == PriceKind::Mid;
        Box::new(Kraken { is_quoted })
    })
};

const MARKETS: &[Market] = &[Market {
    name: "spot",
    url: "wss://ws.kraken.com/v2",
    rest_url: "https://api.kraken.com",
}];

/// The stock and the currency of a tokenised share, which a small `x` marks, as in `AAPLx/USD`.
fn tokenised(symbol: &str) -> Option<(&str, &str)> {
    let (stock, currency) = symbol.split_once("x/")?;
    let in_capitals = stock.contains(char::is_uppercase) && !stock.contains(char::is_lowercase);
    in_capitals.then_some((stock, currency))
}

fn spell(symbol: &str) -> String {
    match tokenised(symbol) {
        Some((stock, currency)) => format!("{stock}x/{}", currency.to_uppercase()),
        None => symbol.to_uppercase(),
    }
}

struct Kraken {
    is_quoted: bool,
}

impl Kraken {
    fn channel(&self) -> &'static str {
        if self.is_quoted { "ticker" } else { "trade" }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Frame<'a> {
    channel: Field<'a>,
    #[serde(rename = "type")]
    kind: Field<'a>,
    data: Option<&'a RawValue>,
    method: Field<'a>,
    req_id: Field<'a>,
    result: Option<Subscribed>,
    /// Its rate limiter writes the key with a capital.
    #[serde(alias = "Error")]
    error: Field<'a>,
    symbol: Field<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Subscribed {
    channel: String,
    symbol: String,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Trade<'a> {
    symbol: Field<'a>,
    price: Field<'a>,
    qty: Field<'a>,
    trade_id: Field<'a>,
    timestamp: Field<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Ticker<'a> {
    symbol: Field<'a>,
    bid: Field<'a>,
    ask: Field<'a>,
    timestamp: Field<'a>,
}

impl Ticker<'_> {
    fn quotation(&self) -> Quotation<'_> {
        Quotation {
            symbol: self.symbol.text(),
            // Older frames have no time, and an empty book has the start of 1970.
            stamp: match self.timestamp.time() {
                None => Stamp::Arrival { sequence: None },
                time => Stamp::Venue(time),
            },
            bid: Side::of(&self.bid),
            ask: Side::of(&self.ask),
        }
    }
}

impl Protocol for Kraken {
    fn decode(&self, frame: &str, out: &mut Collector) -> serde_json::Result<()> {
        let frame: Frame = serde_json::from_str(frame)?;
        match (frame.channel.text(), frame.error.text()) {
            ("trade", _) => for_each(frame.data.map_or("", RawValue::get), |trade: Trade| {
                out.trade(Print {
                    symbol: trade.symbol.text(),
                    time: trade.timestamp.time(),
                    price: &trade.price,
                    size: &trade.qty,
                    id: TradeId::counted(&trade.trade_id),
                    kind: match frame.kind.text() {
                        "snapshot" => PrintKind::Replayed,
                        _ => PrintKind::Live,
                    },
                });
            })?,
            ("ticker", _) if self.is_quoted => {
                let tickers = frame.data.map_or("", RawValue::get);
                for_each(tickers, |ticker: Ticker| out.quote(ticker.quotation()))?;
            }
            ("heartbeat", _) => out.heartbeat(),
            (_, "") => {
                if let Some(result) = frame
                    .result
                    .filter(|result| result.channel == self.channel())
                {
                    super::confirm(&result.symbol, out);
                }
            }
            (_, "Already subscribed") => super::confirm(frame.symbol.text(), out),
            (_, reason) => out.notice(match out.id(frame.symbol.text()) {
                Some(symbol) => Notice::failure(Answer::Symbol(symbol), reason.into()),
                None if frame.method.text() == "subscribe" && frame.symbol.is_absent() => {
                    Notice::failure(Answer::Request(frame.req_id.whole()), reason.into())
                }
                None => Notice::trouble(reason.into()),
            }),
        }
        Ok(())
    }

    /// The snapshot of the last 50 trades gives a thin pair a price, and fills a short outage.
    fn subscribe(&self, id: u64, symbols: &[&str], _: &Credentials) -> Vec<String> {
        let mut params = json!({ "channel": self.channel(), "symbol": symbols, "snapshot": true });
        if self.is_quoted {
            // By default a ticker comes only with a trade.
            params["event_trigger"] = "bbo".into();
        }
        vec![json!({ "method": "subscribe", "params": params, "req_id": id }).to_string()]
    }

    /// A quote has no id, and may have no time.
    fn overlaps(&self) -> bool {
        !self.is_quoted
    }

    fn replays_trades(&self) -> bool {
        true
    }

    fn keep_alive(&self) -> Option<&str> {
        Some(r#"{"method":"ping"}"#)
    }

    fn candles(&self) -> Option<&dyn Candles> {
        Some(self)
    }
}

#[derive(Deserialize)]
struct Reply<'a> {
    error: Vec<String>,
    /// The rows under Kraken's own spelling of the pair, and `last`.
    #[serde(borrow, default)]
    result: BTreeMap<String, &'a RawValue>,
}

impl Candles for Kraken {
    fn intervals(&self) -> &'static [(i64, &'static str)] {
        &[
            (1, "1"),
            (5, "5"),
            (15, "15"),
            (30, "30"),
            (60, "60"),
            (240, "240"),
            (1_440, "1440"),
        ]
    }

    /// Only the latest 720 candles exist, so there is never a second page.
    fn paging(&self) -> Paging {
        Paging::Token
    }

    fn spacing(&self) -> Duration {
        Duration::from_secs(1)
    }

    fn locate(&self, query: &Query, url: &mut Url) {
        let old_name = |asset| match asset {
            "BTC" => "XBT",
            "DOGE" => "XDG",
            other => other,
        };
        let pair: String = query.symbol.split('/').map(old_name).collect();
        let since = seconds(query.first - query.length);
        extend(
            url,
            &["0", "public", "OHLC"],
            &[
                ("pair", &pair),
                ("interval", &query.interval),
                ("since", &since),
            ],
        );
        if tokenised(query.symbol).is_some() {
            url.query_pairs_mut()
                .append_pair("asset_class", "tokenized_asset");
        }
    }

    fn parse(&self, body: &str) -> Result<Page, PageError> {
        let reply: Reply = serde_json::from_str(body)?;
        // The list also holds warnings, which start with W.
        if let Some(error) = reply
            .error
            .into_iter()
            .find(|error| !error.starts_with('W'))
        {
            return Err(PageError::Refused(error));
        }
        let pair = reply.result.iter().find(|(key, _)| *key != "last");
        let rows = pair.map_or("[]", |(_, rows)| rows.get());
        let mut rows: Vec<Vec<Field>> = serde_json::from_str(rows)?;
        // The last row is always the unfinished candle, whatever our clock says.
        rows.pop();
        // A mean price stands before the volume.
        Ok(Page::of_rows(&rows, Columns { volume: 6, ..OHLCV }))
    }
}
