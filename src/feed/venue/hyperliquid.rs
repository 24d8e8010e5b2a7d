//! Hyperliquid: the `trades`, `bbo` and `activeAssetCtx` subscriptions.

use std::hash::BuildHasher;
use std::time::Duration;

use rustc_hash::FxBuildHasher;
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use url::Url;

use super::{Market, Venue, WITH_MARKS};
use crate::config::PriceKind;
use crate::feed::candles::{Candle, Candles, Page, PageError, Paging, Query};
use crate::feed::collector::{Collector, Print, PrintKind, TradeId};
use crate::feed::credentials::Credentials;
use crate::feed::protocol::{Answer, Notice, Protocol};
use crate::feed::quotes::{Quotation, Side, Stamp};
use crate::feed::wire::{Field, for_each};

pub(super) static VENUE: Venue = Venue {
    prices: |_| WITH_MARKS,
    // Symbols are such as kPEPE, @107, PURR/USDC and xyz:XYZ100.
    spell: str::to_owned,
    signs: Some("@/:-_."),
    ..Venue::new("hyperliquid", "BTC", MARKETS, |settings, _| {
        Box::new(Hyperliquid {
            price: settings.price,
            symbols: settings.symbols.len(),
        })
    })
};

const MARKETS: &[Market] = &[Market {
    name: "public",
    url: "wss://api.hyperliquid.xyz/ws",
    rest_url: "https://api.hyperliquid.xyz",
}];

const GREETING: &str = "Websocket connection established.";

/// The venue allows a weight of 1,200 a minute. A symbol's window weighs about 70 and its history
/// 60, so those of this many symbols fit into one minute.
const SYMBOLS_A_MINUTE: usize = 8;

struct Hyperliquid {
    price: PriceKind,
    symbols: usize,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Frame<'a> {
    channel: Field<'a>,
    data: Option<&'a RawValue>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Trade<'a> {
    coin: Field<'a>,
    time: Field<'a>,
    px: Field<'a>,
    sz: Field<'a>,
    /// A hash, which tells a trade from others only together with its time.
    tid: Field<'a>,
}

/// The data of a quote, of an asset's context or of an acknowledgement.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Data<'a> {
    coin: Field<'a>,
    time: Field<'a>,
    /// The bid and the ask.
    bbo: Vec<Option<Detail<'a>>>,
    ctx: Detail<'a>,
    subscription: Detail<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct Detail<'a> {
    coin: Field<'a>,
    px: Field<'a>,
    mark_px: Field<'a>,
}

impl Data<'_> {
    fn side(&self, place: usize) -> Side {
        match self.bbo.get(place) {
            Some(Some(level)) => Side::of(&level.px),
            _ => Side::At(0.0),
        }
    }
}

/// A frame has the trades of one coin. The first on a connection has old ones, with nothing to
/// mark them.
fn deliver_trades(trades: &str, out: &mut Collector) -> serde_json::Result<()> {
    let mut kind = None;
    for_each(trades, |trade: Trade| {
        let (symbol, time) = (trade.coin.text(), trade.time.time());
        let kind = *kind.get_or_insert_with(|| match out.id(symbol) {
            Some(symbol) if !out.is_arriving(symbol) => PrintKind::Replayed,
            _ => PrintKind::Live,
        });
        let id = |tid| TradeId::Unique(FxBuildHasher.hash_one((tid, time)));
        out.trade(Print {
            symbol,
            time,
            price: &trade.px,
            size: &trade.sz,
            id: trade.tid.fingerprint().map_or(TradeId::None, id),
            kind,
        });
    })
}

/// An error about a subscription repeats it, and so names its coin.
fn error(reason: String) -> Notice {
    if reason.starts_with("Already subscribed") {
        Notice::Repeated(Answer::Request(None), reason)
    } else if reason.starts_with("Invalid subscription") {
        Notice::Failed(Answer::Request(None), reason)
    } else {
        Notice::trouble(reason)
    }
}

impl Protocol for Hyperliquid {
    fn decode(&self, frame: &str, out: &mut Collector) -> serde_json::Result<()> {
        if frame == GREETING {
            return Ok(());
        }
        let frame: Frame = serde_json::from_str(frame)?;
        let text = frame.data.map_or("", RawValue::get);
        let data = || serde_json::from_str::<Data>(text);
        match (frame.channel.text(), self.price) {
            ("trades", _) => deliver_trades(text, out)?,
            ("bbo", PriceKind::Mid) => {
                let data = data()?;
                out.quote(Quotation {
                    symbol: data.coin.text(),
                    stamp: Stamp::Venue(data.time.time()),
                    bid: data.side(0),
                    ask: data.side(1),
                });
            }
            ("activeAssetCtx" | "activeSpotAssetCtx", PriceKind::Mark) => {
                let (data, stamp) = (data()?, Stamp::Arrival { sequence: None });
                out.mark(data.coin.text(), stamp, &data.ctx.mark_px);
            }
            ("subscriptionResponse", _) => super::confirm(data()?.subscription.coin.text(), out),
            ("error", _) => {
                let reason = serde_json::from_str(text).unwrap_or_else(|_| text.to_owned());
                out.notice(error(reason));
            }
            _ => {}
        }
        Ok(())
    }

    fn subscribe(&self, _: u64, symbols: &[&str], _: &Credentials) -> Vec<String> {
        let kind = match self.price {
            PriceKind::Trade => "trades",
            PriceKind::Mid => "bbo",
            PriceKind::Mark => "activeAssetCtx",
        };
        let request = |coin: &&str| {
            let subscription = json!({ "type": kind, "coin": coin });
            json!({ "method": "subscribe", "subscription": subscription }).to_string()
        };
        symbols.iter().map(request).collect()
    }

    fn symbols_per_request(&self) -> usize {
        1
    }

    /// A mark has neither a time nor an id.
    fn overlaps(&self) -> bool {
        self.price != PriceKind::Mark
    }

    fn keep_alive(&self) -> Option<&str> {
        Some(r#"{"method":"ping"}"#)
    }

    fn candles(&self) -> Option<&dyn Candles> {
        Some(self)
    }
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

impl Candles for Hyperliquid {
    fn intervals(&self) -> &'static [(i64, &'static str)] {
        &[
            (1, "1m"),
            (3, "3m"),
            (5, "5m"),
            (15, "15m"),
            (30, "30m"),
            (60, "1h"),
            (240, "4h"),
            (1_440, "1d"),
        ]
    }

    fn paging(&self) -> Paging {
        Paging::Forward
    }

    fn page_rows(&self) -> i64 {
        5_000
    }

    fn spacing(&self) -> Duration {
        if self.symbols <= SYMBOLS_A_MINUTE {
            Duration::from_millis(200)
        } else {
            Duration::from_millis(3_500)
        }
    }

    fn locate(&self, _: &Query, url: &mut Url) {
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().push("info");
        }
    }

    fn body(&self, query: &Query) -> Option<String> {
        let request = json!({
            "coin": query.symbol,
            "interval": query.interval,
            "startTime": query.first.millis(),
            "endTime": (query.last + query.length).millis() - 1,
        });
        Some(json!({ "type": "candleSnapshot", "req": request }).to_string())
    }

    fn parse(&self, body: &str) -> Result<Page, PageError> {
        let rows: Vec<Row> = serde_json::from_str(body)?;
        let candle = |row: &Row| Candle::new(&row.t, [&row.o, &row.h, &row.l, &row.c], &row.v);
        Ok(Page {
            candles: rows.iter().filter_map(candle).collect(),
            next: None,
        })
    }
}
