//! Bybit v5: the `publicTrade`, `orderbook.1` and `tickers` topics of spot, linear and inverse markets.

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use url::Url;

use super::{Market, Venue, WITH_MARKS, WITH_QUOTES};
use crate::config::PriceKind;
use crate::feed::candles::{Candles, Columns, OHLCV, Page, PageError, Paging, Query, extend};
use crate::feed::collector::{Collector, Print, PrintKind, TradeId};
use crate::feed::credentials::Credentials;
use crate::feed::protocol::{Answer, Notice, Protocol};
use crate::feed::quotes::{Quotation, Side, Stamp};
use crate::feed::wire::{Field, for_each};

pub(super) static VENUE: Venue = Venue {
    prices: |market| match market {
        "spot" => WITH_QUOTES,
        _ => WITH_MARKS,
    },
    ..Venue::new("bybit", "BTCUSDT", MARKETS, |settings, category| {
        let price = settings.price;
        Box::new(Bybit { category, price })
    })
};

const REST_URL: &str = "https://api.bybit.com";
const MARKETS: &[Market] = &[
    Market {
        name: "spot",
        url: "wss://stream.bybit.com/v5/public/spot",
        rest_url: REST_URL,
    },
    Market {
        name: "linear",
        url: "wss://stream.bybit.com/v5/public/linear",
        rest_url: REST_URL,
    },
    Market {
        name: "inverse",
        url: "wss://stream.bybit.com/v5/public/inverse",
        rest_url: REST_URL,
    },
];

const TRADES: &str = "publicTrade.";
const BOOK: &str = "orderbook.1.";
const TICKERS: &str = "tickers.";
const TOO_FAST: i64 = 10_006;

struct Bybit {
    category: &'static str,
    price: PriceKind,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Frame<'a> {
    topic: Field<'a>,
    /// It reads `snapshot` on live trades too.
    #[serde(rename = "type")]
    kind: Field<'a>,
    ts: Field<'a>,
    data: Option<&'a RawValue>,
    op: Field<'a>,
    success: Option<bool>,
    ret_msg: Field<'a>,
    req_id: Field<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Trade<'a> {
    #[serde(rename = "s")]
    symbol: Field<'a>,
    #[serde(rename = "T")]
    time: Field<'a>,
    #[serde(rename = "p")]
    price: Field<'a>,
    #[serde(rename = "v")]
    size: Field<'a>,
    #[serde(rename = "i")]
    id: Field<'a>,
    /// Block trades are agreed away from the book.
    #[serde(rename = "BT")]
    block: bool,
}

/// The data of a ticker or of a book. A delta leaves out whatever has not changed.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct Quoted<'a> {
    bid1_price: Field<'a>,
    ask1_price: Field<'a>,
    mark_price: Field<'a>,
    #[serde(rename = "b")]
    bids: Option<Vec<Vec<Field<'a>>>>,
    #[serde(rename = "a")]
    asks: Option<Vec<Vec<Field<'a>>>>,
}

fn side(price: &Field, levels: Option<&[Vec<Field>]>, is_delta: bool) -> Side {
    match levels {
        Some([]) if is_delta => Side::Unchanged,
        Some(levels) => Side::of_levels(levels),
        None if price.is_absent() => Side::Unchanged,
        None => Side::of(price),
    }
}

impl Bybit {
    fn is_inverse(&self) -> bool {
        self.category == "inverse"
    }

    fn deliver_quoted(
        &self,
        symbol: &str,
        frame: &Frame,
        out: &mut Collector,
    ) -> serde_json::Result<()> {
        let data: Quoted = serde_json::from_str(frame.data.map_or("", RawValue::get))?;
        let (stamp, is_delta) = (Stamp::Venue(frame.ts.time()), frame.kind.text() == "delta");
        let bid = side(&data.bid1_price, data.bids.as_deref(), is_delta);
        let ask = side(&data.ask1_price, data.asks.as_deref(), is_delta);
        match self.price {
            PriceKind::Mark if !data.mark_price.is_absent() => {
                out.mark(symbol, stamp, &data.mark_price);
            }
            PriceKind::Mid if [bid, ask] != [Side::Unchanged; 2] => {
                out.quote(Quotation {
                    symbol,
                    stamp,
                    bid,
                    ask,
                });
            }
            // The stream is alive, and the price is as it was.
            _ if is_delta => out.heartbeat(),
            _ => {}
        }
        Ok(())
    }
}

impl Protocol for Bybit {
    fn decode(&self, frame: &str, out: &mut Collector) -> serde_json::Result<()> {
        let frame: Frame = serde_json::from_str(frame)?;
        let topic = frame.topic.text();
        if topic.starts_with(TRADES) {
            return for_each(frame.data.map_or("", RawValue::get), |trade: Trade| {
                let coins;
                let size = if self.is_inverse() {
                    coins = super::coins(&trade.size, &trade.price);
                    &coins
                } else {
                    &trade.size
                };
                out.trade(Print {
                    symbol: trade.symbol.text(),
                    time: trade.time.time(),
                    price: &trade.price,
                    size,
                    id: TradeId::unique(&trade.id),
                    kind: if trade.block {
                        PrintKind::OffMarket
                    } else {
                        PrintKind::Live
                    },
                });
            });
        }
        if self.price != PriceKind::Trade
            && let Some(symbol) = topic.strip_prefix(TICKERS).or(topic.strip_prefix(BOOK))
        {
            return self.deliver_quoted(symbol, &frame, out);
        }
        let (answer, reason) = (Answer::Request(frame.req_id.whole()), frame.ret_msg.text());
        match (frame.op.text(), frame.success) {
            ("subscribe", Some(false)) if reason.contains("already subscribed") => {
                out.notice(Notice::Repeated(answer, reason.into()));
            }
            ("subscribe", Some(false)) => out.notice(Notice::failure(answer, reason.into())),
            ("subscribe", Some(true)) => out.notice(Notice::Subscribed(answer)),
            (_, Some(false)) => out.notice(Notice::trouble(reason.into())),
            _ => {}
        }
        Ok(())
    }

    fn subscribe(&self, id: u64, symbols: &[&str], _: &Credentials) -> Vec<String> {
        let topic = match (self.price, self.category) {
            (PriceKind::Trade, _) => TRADES,
            // Spot tickers have no bid or ask.
            (_, "spot") => BOOK,
            _ => TICKERS,
        };
        let topics: Vec<_> = symbols
            .iter()
            .map(|symbol| format!("{topic}{symbol}"))
            .collect();
        vec![json!({ "op": "subscribe", "args": topics, "req_id": id.to_string() }).to_string()]
    }

    fn symbols_per_request(&self) -> usize {
        10
    }

    fn keep_alive(&self) -> Option<&str> {
        Some(r#"{"op":"ping"}"#)
    }

    fn candles(&self) -> Option<&dyn Candles> {
        Some(self)
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Reply<'a> {
    ret_code: i64,
    #[serde(default)]
    ret_msg: String,
    #[serde(borrow)]
    result: Option<Rows<'a>>,
}

#[derive(Deserialize)]
struct Rows<'a> {
    #[serde(borrow, default)]
    list: Vec<Vec<Field<'a>>>,
}

impl Candles for Bybit {
    fn intervals(&self) -> &'static [(i64, &'static str)] {
        &[
            (1, "1"),
            (3, "3"),
            (5, "5"),
            (15, "15"),
            (30, "30"),
            (60, "60"),
            (240, "240"),
            (1_440, "D"),
        ]
    }

    fn paging(&self) -> Paging {
        Paging::Backward
    }

    fn spacing(&self) -> Duration {
        Duration::from_millis(50)
    }

    fn locate(&self, query: &Query, url: &mut Url) {
        extend(
            url,
            &["v5", "market", "kline"],
            &[
                ("category", &self.category),
                ("symbol", &query.symbol),
                ("interval", &query.interval),
                ("start", &query.first.millis()),
                ("end", &query.last.millis()),
                ("limit", &1_000),
            ],
        );
    }

    fn parse(&self, body: &str) -> Result<Page, PageError> {
        let reply: Reply = serde_json::from_str(body)?;
        // An inverse contract's volume is in dollars, and the turnover after it in coins.
        let columns = if self.is_inverse() {
            Columns { volume: 6, ..OHLCV }
        } else {
            OHLCV
        };
        let rows = reply.result.iter().flat_map(|rows| &rows.list);
        let reason = || format!("{} (code {})", reply.ret_msg, reply.ret_code);
        match reply.ret_code {
            0 => Ok(Page::of_rows(rows, columns)),
            TOO_FAST => Err(PageError::TooFast(reason())),
            _ => Err(PageError::Refused(reason())),
        }
    }
}
