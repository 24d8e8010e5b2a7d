//! Binance spot and futures: the `trade`, `aggTrade`, `bookTicker` and `markPrice` streams, bare
//! or wrapped.

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;
use url::Url;

use super::{Fault, Market, Venue, WITH_MARKS, WITH_QUOTES};
use crate::config::{FeedSettings, PriceKind};
use crate::feed::candles::{Candles, OHLCV, Page, PageError, Paging, Query, extend};
use crate::feed::collector::{Collector, Print, PrintKind, TradeId};
use crate::feed::credentials::Credentials;
use crate::feed::flat;
use crate::feed::protocol::{Answer, Notice, Protocol};
use crate::feed::quotes::{Quotation, Side, Stamp};
use crate::feed::wire::Field;
use crate::market::Span;

pub(super) static VENUE: Venue = Venue {
    extras: &["channel"],
    prices: |market| match market {
        "futures" | "inverse" => WITH_MARKS,
        _ => WITH_QUOTES,
    },
    // It cuts every connection at 24 hours.
    renew_after: Some(Span::from_seconds(23 * 3_600)),
    // Futures that expire are such as BTCUSDT_261225.
    signs: Some("_"),
    check,
    ..Venue::new("binance", "BTCUSDT", MARKETS, Binance::boxed)
};

const MARKETS: &[Market] = &[
    Market {
        name: "spot",
        url: "wss://stream.binance.com:9443/ws",
        rest_url: "https://api.binance.com",
    },
    Market {
        name: "futures",
        url: "wss://fstream.binance.com/market/ws",
        rest_url: "https://fapi.binance.com",
    },
    Market {
        name: "us",
        url: "wss://stream.binance.us:9443/ws",
        rest_url: "https://api.binance.us",
    },
    Market {
        name: "inverse",
        url: "wss://dstream.binance.com/ws",
        rest_url: "https://dapi.binance.com",
    },
];

const MOST_STREAMS: usize = 1_024;
/// A request for coin-margined candles may span 200 days, and a day is the longest candle.
const INVERSE_CANDLES: i64 = 200;

fn check(settings: &FeedSettings) -> Result<(), Fault> {
    if !matches!(
        settings.channel.as_deref(),
        None | Some("trade" | "aggTrade")
    ) {
        return Err(("channel", "must be \"trade\" or \"aggTrade\"".into()));
    }
    if settings.channel.is_some() && settings.price != PriceKind::Trade {
        return Err((
            "channel",
            "applies only to price = \"trade\"; remove it".into(),
        ));
    }
    if settings.symbols.len() > MOST_STREAMS {
        let problem = format!("Binance serves {MOST_STREAMS} on one connection; use several feeds");
        return Err(("symbols", problem));
    }
    Ok(())
}

struct Binance {
    market: &'static str,
    price: PriceKind,
    channel: String,
}

impl Binance {
    fn boxed(settings: &FeedSettings, market: &'static str) -> Box<dyn Protocol> {
        let price = settings.price;
        let usual = match (price, market) {
            (PriceKind::Trade, "futures" | "inverse") => "aggTrade",
            (PriceKind::Trade, _) => "trade",
            (PriceKind::Mid, _) => "bookTicker",
            (PriceKind::Mark, _) => "markPrice@1s",
        };
        let channel = settings.channel.as_deref().unwrap_or(usual).to_owned();
        Box::new(Self {
            market,
            price,
            channel,
        })
    }

    /// Passes on a frame that has the feed's kind of price, and says whether it was one.
    fn decode_quoted(&self, frame: &str, out: &mut Collector) -> serde_json::Result<bool> {
        let outer: Quoted = serde_json::from_str(frame)?;
        let event = outer.data.as_deref().unwrap_or(&outer);
        let stamp = match (self.price, event.kind.text()) {
            (PriceKind::Mark, "markPriceUpdate") => {
                let stamp = Stamp::Venue(event.event_time.time());
                out.mark(event.symbol.text(), stamp, &event.mark);
                return Ok(true);
            }
            (PriceKind::Mid, "bookTicker") => Stamp::Venue(event.time.time()),
            // Spot quotes have neither a type nor a time.
            (PriceKind::Mid, "") if !event.update.is_absent() => Stamp::Arrival {
                sequence: event.update.whole(),
            },
            _ => return Ok(false),
        };
        out.quote(Quotation {
            symbol: event.symbol.text(),
            stamp,
            bid: Side::of(&event.bid),
            ask: Side::of(&event.ask),
        });
        Ok(true)
    }
}

/// The fields of a quote or a mark. They are apart from [`Event`], so that trades pay nothing for them.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Quoted<'a> {
    data: Option<Box<Quoted<'a>>>,
    #[serde(rename = "e")]
    kind: Field<'a>,
    #[serde(rename = "s")]
    symbol: Field<'a>,
    /// It counts all changes of the book, so a jump in it is no loss.
    #[serde(rename = "u")]
    update: Field<'a>,
    #[serde(rename = "b")]
    bid: Field<'a>,
    #[serde(rename = "a")]
    ask: Field<'a>,
    #[serde(rename = "p")]
    mark: Field<'a>,
    /// In a mark, this key is the time of the next funding.
    #[serde(rename = "T")]
    time: Field<'a>,
    #[serde(rename = "E")]
    event_time: Field<'a>,
}

/// The fields of an event. They are all that is parsed of nearly every frame.
#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Event<'a> {
    #[serde(rename = "e")]
    kind: Field<'a>,
    #[serde(rename = "s")]
    symbol: Field<'a>,
    #[serde(rename = "t")]
    id: Field<'a>,
    #[serde(rename = "a")]
    aggregate_id: Field<'a>,
    #[serde(rename = "p")]
    price: Field<'a>,
    #[serde(rename = "q")]
    size: Field<'a>,
    #[serde(rename = "T")]
    time: Field<'a>,
    /// On futures, how the trade came about.
    #[serde(rename = "X")]
    origin: Field<'a>,
}

#[derive(Deserialize)]
struct Wrapped<'a> {
    #[serde(borrow)]
    data: Event<'a>,
}

/// Any other frame. An error comes flat or under `error`.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Reply<'a> {
    data: Option<Event<'a>>,
    id: Field<'a>,
    msg: Field<'a>,
    error: Option<Box<Reply<'a>>>,
}

impl<'a> Event<'a> {
    /// What `serde_json` would make of a flat frame, but sooner.
    #[inline]
    fn of_flat(frame: &'a str) -> Option<Self> {
        let mut event = Self::default();
        flat::read(frame, |key, value| {
            let field = match key {
                b'e' => &mut event.kind,
                b's' => &mut event.symbol,
                b't' => &mut event.id,
                b'a' => &mut event.aggregate_id,
                b'p' => &mut event.price,
                b'q' => &mut event.size,
                b'T' => &mut event.time,
                b'X' => &mut event.origin,
                _ => return Some(()),
            };
            field.is_absent().then(|| *field = value)
        })?;
        Some(event)
    }

    #[inline]
    fn deliver(&self, out: &mut Collector) {
        let id = match self.kind.text() {
            "trade" => &self.id,
            "aggTrade" => &self.aggregate_id,
            "serverShutdown" => return out.notice(Notice::Expiring),
            _ => return,
        };
        out.trade(Print {
            symbol: self.symbol.text(),
            time: self.time.time(),
            price: &self.price,
            size: &self.size,
            id: TradeId::counted(id),
            kind: match self.origin.text() {
                // `NA` only fills a trade id, and comes with a price of 0.
                "INSURANCE_FUND" | "ADL" | "NA" => PrintKind::OffMarket,
                _ => PrintKind::Live,
            },
        });
    }
}

impl Protocol for Binance {
    fn decode(&self, frame: &str, out: &mut Collector) -> serde_json::Result<()> {
        if self.price != PriceKind::Trade && self.decode_quoted(frame, out)? {
            return Ok(());
        }
        // The first key is only a guess at the frame's shape, which saves parsing it twice.
        if frame.starts_with(r#"{"stream""#) {
            serde_json::from_str::<Wrapped>(frame)?.data.deliver(out);
            return Ok(());
        }
        let bare = match Event::of_flat(frame) {
            Some(event) => event,
            None => serde_json::from_str(frame)?,
        };
        if !bare.kind.is_absent() {
            bare.deliver(out);
            return Ok(());
        }
        let reply: Reply = serde_json::from_str(frame)?;
        let reason = reply.error.as_deref().unwrap_or(&reply).msg.text();
        let answer = reply.id.whole().map(|id| Answer::Request(Some(id)));
        match (&reply.data, answer, reason) {
            (Some(event), ..) => event.deliver(out),
            (None, None, "") => {}
            (None, Some(answer), "") => out.notice(Notice::Subscribed(answer)),
            (None, Some(answer), _) => out.notice(Notice::failure(answer, reason.into())),
            (None, None, _) => out.notice(Notice::trouble(reason.into())),
        }
        Ok(())
    }

    fn subscribe(&self, id: u64, symbols: &[&str], _: &Credentials) -> Vec<String> {
        let stream = |symbol: &&str| format!("{}@{}", symbol.to_lowercase(), self.channel);
        let streams: Vec<_> = symbols.iter().map(stream).collect();
        vec![json!({ "method": "SUBSCRIBE", "params": streams, "id": id }).to_string()]
    }

    /// It allows five messages a second, pings and pongs included.
    fn request_spacing(&self) -> Duration {
        Duration::from_millis(400)
    }

    /// Futures serve single trades and quotes on another route than the other streams.
    fn complete_address(&self, address: &mut Url, _: &Credentials) {
        if matches!(&*self.channel, "trade" | "bookTicker") && address.path() == "/market/ws" {
            address.set_path("/public/ws");
        }
    }

    fn candles(&self) -> Option<&dyn Candles> {
        Some(self)
    }
}

impl Candles for Binance {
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
        match self.market {
            "inverse" => Paging::Windows(INVERSE_CANDLES),
            _ => Paging::Forward,
        }
    }

    fn spacing(&self) -> Duration {
        Duration::from_millis(match self.market {
            "futures" | "inverse" => 150,
            _ => 50,
        })
    }

    fn locate(&self, query: &Query, url: &mut Url) {
        let path = match self.market {
            "futures" => ["fapi", "v1", "klines"],
            "inverse" => ["dapi", "v1", "klines"],
            _ => ["api", "v3", "klines"],
        };
        extend(
            url,
            &path,
            &[
                ("symbol", &query.symbol),
                ("interval", &query.interval),
                ("startTime", &query.first.millis()),
                ("endTime", &((query.last + query.length).millis() - 1)),
                ("limit", &1_000),
            ],
        );
    }

    fn parse(&self, body: &str) -> Result<Page, PageError> {
        let rows: Vec<Vec<Field>> = serde_json::from_str(body)?;
        Ok(Page::of_rows(&rows, OHLCV))
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn the_flat_reader_agrees_with_serde_or_gives_up() {
        let sound = r#"{"e":"trade","E":1700000000001,"s":"BTCé","t":1234567890123456789,"p":"1.50","q":"","T":17,"m":false,"M":true}"#;
        assert!(Event::of_flat(sound).is_some());
        let damage: Vec<char> = "{}[]\":,\\ \n.-e09sptué".chars().collect();
        let (mut rng, mut read) = (rand_chacha::ChaCha8Rng::seed_from_u64(1), 0);
        for _ in 0..20_000 {
            let mut frame: Vec<char> = sound.chars().collect();
            for _ in 0..rng.random_range(1..3) {
                let at = rng.random_range(0..frame.len());
                let new = damage.get(rng.random_range(0..damage.len() + 5)).copied();
                frame.splice(at..at + rng.random_range(0..2), new);
            }
            let frame = String::from_iter(frame);
            if let Some(event) = Event::of_flat(&frame) {
                assert_eq!(serde_json::from_str(&frame).ok(), Some(event), "{frame}");
                read += 1;
            }
        }
        assert!(read > 1_000);
    }
}
