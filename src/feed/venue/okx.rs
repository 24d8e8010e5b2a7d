//! OKX v5: the `trades`, `bbo-tbt`, `tickers` and `mark-price` channels, for spot, swaps and
//! futures alike.

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use url::Url;

use super::{Market, Venue, WITH_MARKS};
use crate::config::PriceKind;
use crate::feed::candles::{Candles, OHLCV, Page, PageError, Paging, Query, extend};
use crate::feed::collector::{Collector, Print, PrintKind, TradeId};
use crate::feed::credentials::Credentials;
use crate::feed::protocol::{Answer, Notice, Protocol};
use crate::feed::quotes::{Quotation, Side, Stamp};
use crate::feed::wire::{Field, for_each};

pub(super) static VENUE: Venue = Venue {
    prices: |_| WITH_MARKS,
    ..Venue::new("okx", "BTC-USDT", MARKETS, |settings, _| {
        let price = settings.price;
        Box::new(Okx { price })
    })
};

const MARKETS: &[Market] = &[Market {
    name: "public",
    url: "wss://ws.okx.com/ws/v5/public",
    rest_url: "https://www.okx.com",
}];

const UPGRADE_AHEAD: u64 = 64_008;
const TOO_MANY_REQUESTS: u64 = 60_014;
const INTERNAL_ERROR: u64 = 63_999;
const REST_TOO_FAST: u64 = 50_011;

/// It is 0 in the row of a candle that is still open.
const FINISHED_COLUMN: usize = 8;
/// The route `candles` serves only the latest 1,440, and older ones come from `history-candles`.
/// Changing over at this age leaves room for a page of 300, and for clocks that differ.
const RECENT_CANDLES: i64 = 1_100;

struct Okx {
    price: PriceKind,
}

impl Okx {
    /// The channels that have the feed's kind of price. The first is the one that it asks for.
    fn channels(&self) -> &'static [&'static str] {
        match self.price {
            PriceKind::Trade => &["trades"],
            PriceKind::Mid => &["bbo-tbt", "tickers"],
            PriceKind::Mark => &["mark-price"],
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Frame<'a> {
    event: Field<'a>,
    arg: Argument<'a>,
    data: Option<&'a RawValue>,
    id: Field<'a>,
    code: Field<'a>,
    msg: Field<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct Argument<'a> {
    channel: Field<'a>,
    inst_id: Field<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct Trade<'a> {
    inst_id: Field<'a>,
    /// That of the last of `count` fills.
    trade_id: Field<'a>,
    count: Field<'a>,
    px: Field<'a>,
    sz: Field<'a>,
    ts: Field<'a>,
}

impl Trade<'_> {
    fn deliver(&self, out: &mut Collector) {
        let fills = self.count.whole().unwrap_or(1);
        let symbol = self.inst_id.text();
        out.trade(Print {
            symbol,
            time: self.ts.time(),
            price: &self.px,
            size: &self.sz,
            id: self
                .trade_id
                .whole()
                .map_or(TradeId::None, |last| TradeId::Counted { last, fills }),
            // The first push is the last trade before subscribing, with nothing to mark it.
            kind: if out.has_heard(symbol) {
                PrintKind::Live
            } else {
                PrintKind::Replayed
            },
        });
    }
}

/// The data of a book, a ticker or a mark.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct Quoted<'a> {
    bids: Vec<Vec<Field<'a>>>,
    asks: Vec<Vec<Field<'a>>>,
    bid_px: Field<'a>,
    ask_px: Field<'a>,
    mark_px: Field<'a>,
    ts: Field<'a>,
}

impl Quoted<'_> {
    fn deliver(&self, source: &Argument, out: &mut Collector) {
        let (symbol, stamp) = (source.inst_id.text(), Stamp::Venue(self.ts.time()));
        let (bid, ask) = match source.channel.text() {
            "mark-price" => return out.mark(symbol, stamp, &self.mark_px),
            "tickers" => (Side::of(&self.bid_px), Side::of(&self.ask_px)),
            _ => (Side::of_levels(&self.bids), Side::of_levels(&self.asks)),
        };
        out.quote(Quotation {
            symbol,
            stamp,
            bid,
            ask,
        });
    }
}

impl Protocol for Okx {
    fn decode(&self, frame: &str, out: &mut Collector) -> serde_json::Result<()> {
        if frame == "pong" {
            return Ok(());
        }
        let frame: Frame = serde_json::from_str(frame)?;
        let channel = frame.arg.channel.text();
        let is_wanted = || self.channels().contains(&channel);
        let reason = || format!("{} (code {})", frame.msg, frame.code);
        match (frame.event.text(), frame.code.whole()) {
            ("", _) if channel == "trades" => {
                for_each(frame.data.map_or("", RawValue::get), |trade: Trade| {
                    trade.deliver(out)
                })?;
            }
            ("", _) if is_wanted() => {
                for_each(frame.data.map_or("", RawValue::get), |data: Quoted| {
                    data.deliver(&frame.arg, out)
                })?;
            }
            ("subscribe", _) if is_wanted() => super::confirm(frame.arg.inst_id.text(), out),
            ("notice", Some(UPGRADE_AHEAD)) => out.notice(Notice::Expiring),
            ("notice", _) => out.notice(Notice::Trouble(reason())),
            ("error", Some(TOO_MANY_REQUESTS | INTERNAL_ERROR)) => {
                out.notice(Notice::Busy(reason()));
            }
            ("error", _) => {
                out.notice(Notice::failure(Answer::Request(frame.id.whole()), reason()));
            }
            _ => {}
        }
        Ok(())
    }

    fn subscribe(&self, id: u64, symbols: &[&str], _: &Credentials) -> Vec<String> {
        let argument = |symbol| json!({ "channel": self.channels()[0], "instId": symbol });
        let arguments: Vec<_> = symbols.iter().map(argument).collect();
        vec![json!({ "id": id.to_string(), "op": "subscribe", "args": arguments }).to_string()]
    }

    fn request_spacing(&self) -> Duration {
        Duration::from_millis(400)
    }

    /// Bare text. Without it the venue closes a quiet connection after 30 seconds.
    fn keep_alive(&self) -> Option<&str> {
        Some("ping")
    }

    fn candles(&self) -> Option<&dyn Candles> {
        Some(self)
    }
}

#[derive(Deserialize)]
struct Reply<'a> {
    #[serde(borrow)]
    code: Field<'a>,
    #[serde(default)]
    msg: String,
    #[serde(borrow, default)]
    data: Vec<Vec<Field<'a>>>,
}

impl Candles for Okx {
    fn intervals(&self) -> &'static [(i64, &'static str)] {
        &[
            (1, "1m"),
            (3, "3m"),
            (5, "5m"),
            (15, "15m"),
            (30, "30m"),
            (60, "1H"),
            (240, "4H"),
            (1_440, "1Dutc"),
        ]
    }

    fn paging(&self) -> Paging {
        Paging::Backward
    }

    fn spacing(&self) -> Duration {
        Duration::from_millis(110)
    }

    fn locate(&self, query: &Query, url: &mut Url) {
        let recent = query.last + query.length * RECENT_CANDLES > query.now;
        extend(
            url,
            &[
                "api",
                "v5",
                "market",
                if recent { "candles" } else { "history-candles" },
            ],
            &[
                ("instId", &query.symbol),
                ("bar", &query.interval),
                // `after` asks for the rows that are older than it.
                ("after", &(query.last + query.length).millis()),
                ("limit", &300),
            ],
        );
    }

    fn parse(&self, body: &str) -> Result<Page, PageError> {
        let reply: Reply = serde_json::from_str(body)?;
        let finished =
            |row: &&Vec<Field>| row.get(FINISHED_COLUMN).and_then(Field::whole) != Some(0);
        let reason = || format!("{} (code {})", reply.msg, reply.code);
        match reply.code.whole() {
            Some(0) => Ok(Page::of_rows(reply.data.iter().filter(finished), OHLCV)),
            Some(REST_TOO_FAST) => Err(PageError::TooFast(reason())),
            _ => Err(PageError::Refused(reason())),
        }
    }
}
