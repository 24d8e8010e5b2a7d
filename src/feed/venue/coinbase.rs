//! Coinbase Exchange: the `matches` and `ticker` channels. Advanced Trade is another protocol.

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;
use url::Url;

use super::{Market, Venue, WITH_QUOTES};
use crate::config::PriceKind;
use crate::feed::candles::{Candles, Columns, OHLCV, Page, PageError, Paging, Query, extend};
use crate::feed::collector::{Collector, Print, PrintKind, TradeId};
use crate::feed::credentials::Credentials;
use crate::feed::protocol::{Answer, Notice, Protocol};
use crate::feed::quotes::{Quotation, Side, Stamp};
use crate::feed::wire::Field;

pub(super) static VENUE: Venue = Venue {
    prices: |_| WITH_QUOTES,
    ..Venue::new("coinbase", "BTC-USD", MARKETS, |settings, _| {
        let is_quoted = settings.price == PriceKind::Mid;
        Box::new(Coinbase { is_quoted })
    })
};

const MARKETS: &[Market] = &[Market {
    name: "spot",
    url: "wss://ws-feed.exchange.coinbase.com",
    rest_url: "https://api.exchange.coinbase.com",
}];

struct Coinbase {
    is_quoted: bool,
}

impl Coinbase {
    fn channel(&self) -> &'static str {
        if self.is_quoted { "ticker" } else { "matches" }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Frame<'a> {
    #[serde(rename = "type")]
    kind: Field<'a>,
    product_id: Field<'a>,
    trade_id: Field<'a>,
    last_trade_id: Field<'a>,
    price: Field<'a>,
    size: Field<'a>,
    time: Field<'a>,
    best_bid: Field<'a>,
    best_ask: Field<'a>,
    channels: Vec<Channel>,
    message: Field<'a>,
    reason: Field<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Channel {
    name: String,
    product_ids: Vec<String>,
}

impl Protocol for Coinbase {
    fn decode(&self, frame: &str, out: &mut Collector) -> serde_json::Result<()> {
        let frame: Frame = serde_json::from_str(frame)?;
        let print = |kind| Print {
            symbol: frame.product_id.text(),
            time: frame.time.time(),
            price: &frame.price,
            size: &frame.size,
            id: TradeId::counted(&frame.trade_id),
            kind,
        };
        match frame.kind.text() {
            "match" => out.trade(print(PrintKind::Live)),
            "last_match" => out.trade(print(PrintKind::Replayed)),
            "ticker" if self.is_quoted => out.quote(Quotation {
                symbol: frame.product_id.text(),
                stamp: Stamp::Venue(frame.time.time()),
                bid: Side::of(&frame.best_bid),
                ask: Side::of(&frame.best_ask),
            }),
            // The trades that it names were not asked for, so they are not lost.
            "heartbeat" if self.is_quoted => out.heartbeat(),
            "heartbeat" => {
                out.heartbeat();
                // The id has been seen stuck at 0.
                if let Some(id @ 1..) = frame.last_trade_id.whole() {
                    out.last_trade_id(frame.product_id.text(), id);
                }
            }
            "subscriptions" => {
                let channels = frame
                    .channels
                    .iter()
                    .filter(|channel| channel.name == self.channel());
                for product in channels.flat_map(|channel| &channel.product_ids) {
                    super::confirm(product, out);
                }
            }
            "error" => {
                let reason = match frame.reason.text() {
                    "" => frame.message.to_string(),
                    reason => format!("{}: {reason}", frame.message),
                };
                out.notice(match frame.message.text() {
                    "Failed to subscribe" => Notice::failure(Answer::Request(None), reason),
                    _ => Notice::trouble(reason),
                });
            }
            _ => {}
        }
        Ok(())
    }

    fn subscribe(&self, _: u64, symbols: &[&str], _: &Credentials) -> Vec<String> {
        let channels = [self.channel(), "heartbeat"];
        vec![
            json!({ "type": "subscribe", "product_ids": symbols, "channels": channels })
                .to_string(),
        ]
    }

    fn request_spacing(&self) -> Duration {
        Duration::from_millis(150)
    }

    fn candles(&self) -> Option<&dyn Candles> {
        Some(self)
    }
}

impl Candles for Coinbase {
    fn intervals(&self) -> &'static [(i64, &'static str)] {
        &[
            (1, "60"),
            (5, "300"),
            (15, "900"),
            (60, "3600"),
            (360, "21600"),
            (1_440, "86400"),
        ]
    }

    fn paging(&self) -> Paging {
        Paging::Windows(300)
    }

    fn spacing(&self) -> Duration {
        Duration::from_millis(125)
    }

    fn locate(&self, query: &Query, url: &mut Url) {
        extend(
            url,
            &["products", query.symbol, "candles"],
            &[
                ("granularity", &query.interval),
                ("start", &query.first),
                ("end", &query.last),
            ],
        );
    }

    /// Its columns are time, low, high, open, close and volume.
    fn parse(&self, body: &str) -> Result<Page, PageError> {
        let rows: Vec<Vec<Field>> = serde_json::from_str(body)?;
        Ok(Page::of_rows(
            &rows,
            Columns {
                low: 1,
                open: 3,
                ..OHLCV
            },
        ))
    }

    fn omits_quiet_candles(&self) -> bool {
        true
    }
}
