//! What workers publish: JSON, with rows as arrays to keep it short. `docs/cluster.md` shows it.

use std::sync::Arc;

use serde::{Deserialize, Serialize, Serializer};

use crate::engine::{BarKind, SymbolBar};
use crate::market::{Bar, HourOfWeek, Ohlc, Span, SymbolId, Timestamp, TradingHours};
use crate::model::cascade::Period;

/// Raised when a reader of the last version would misread a message. Added keys do not raise it.
pub(super) const VERSION: u32 = 1;

/// Keeps a message well under the 1 MB that a NATS server allows by default.
pub(super) const MOST_ROWS: usize = 2_000;

/// News of one feed on one worker.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Message {
    pub version: u32,
    pub worker: Arc<str>,
    pub bar: Span,
    pub feed: Arc<str>,
    /// As far as release 0.1.0 can read them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub trading_hours: Option<TradingHours>,
    /// The whole of them, where that is more.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub exact_hours: Option<TradingHours>,
    /// Whether the feed's symbols are inverse contracts.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub inverse: bool,
    /// The feed's venue, which tells what contracts its symbols name.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub venue: String,
    pub body: Body,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Body {
    /// Closed bars, kept in the stream.
    Bars {
        end: Timestamp,
        /// False if more rows for this end follow.
        last: bool,
        /// Whether they fill in the past, as a warm start's candles do. Those raise no alerts.
        #[serde(default, rename = "past")] // The name in version 1 of the messages.
        backfill: bool,
        rows: Vec<(Arc<str>, BarRow)>,
        /// The high and the low of each row. `decode` puts them into the rows.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        ranges: Vec<Option<[f64; 2]>>,
        /// One symbol's hours, in a message that has no rows.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        history: Option<(Arc<str>, Vec<HourRow>)>,
    },
    /// The nowcast and the sign of life, kept nowhere.
    Live {
        connected: bool,
        /// The end of the latest bar that the worker has closed, published or not.
        closed: Option<Timestamp>,
        rows: Vec<(Arc<str>, PriceRow)>,
    },
}

/// A closed bar. In a message it is an array of these fields in this order, so none can be added.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
pub(super) struct BarRow {
    pub kind: BarKind,
    pub open: Option<f64>,
    pub close: f64,
    pub volume: Option<f64>,
    pub trades: u64,
    /// The high and the low, which travel beside the rows.
    #[serde(skip)]
    pub range: Option<[f64; 2]>,
}

/// An hour or a longer period. In a message it is an array of its start and its end in hours since
/// 1970, its minutes of trading, its log return, the log of its high over its low, and the log
/// return across the night before it or null.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct HourRow(i32, i32, f32, f32, f32, Option<f32>);

impl HourRow {
    pub fn of(period: &Period) -> Self {
        Self(
            period.start,
            period.end,
            period.minutes,
            period.log_return,
            period.range,
            period.night,
        )
    }

    /// The engine that takes it finds its place in the week.
    pub fn to_period(self) -> Period {
        let Self(start, end, minutes, log_return, range, night) = self;
        let at = HourOfWeek::default();
        let mut period = Period::new(
            start..end,
            at,
            minutes.into(),
            log_return.into(),
            range.into(),
        );
        period.night = night;
        period
    }
}

impl Serialize for BarRow {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.kind, self.open, self.close, self.volume, self.trades).serialize(serializer)
    }
}

/// A symbol's state between bars. In a message it is `[[price, nanoseconds], stale]`.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
pub(super) struct PriceRow {
    pub last: Option<FilteredPrice>,
    pub stale: bool,
}

/// The last price that passed a worker's filter.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
pub(super) struct FilteredPrice {
    pub price: f64,
    /// Its time, since 1970.
    pub nanos: i64,
}

impl Serialize for PriceRow {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.last.map(|last| (last.price, last.nanos)), self.stale).serialize(serializer)
    }
}

impl Body {
    /// Drops the rows of other symbols, and returns whether any are left.
    pub fn retain(&mut self, wanted: impl Fn(&str) -> bool) -> bool {
        fn retain<T>(rows: &mut Vec<(Arc<str>, T)>, wanted: impl Fn(&str) -> bool) -> bool {
            rows.retain(|(symbol, _)| wanted(symbol));
            !rows.is_empty()
        }
        match self {
            Self::Bars { rows, .. } => retain(rows, wanted),
            Self::Live { rows, .. } => retain(rows, wanted),
        }
    }
}

impl BarRow {
    pub fn of(bar: &SymbolBar) -> Self {
        Self {
            kind: bar.kind,
            open: bar.open,
            close: bar.close,
            volume: bar.volume,
            trades: bar.trades,
            range: bar.range().map(|range| [range.high, range.low]),
        }
    }

    /// Whether it says anything about the price.
    pub fn is_usable(self) -> bool {
        self.kind != BarKind::Missing && self.close > 0.0 && self.open.is_none_or(|open| open > 0.0)
    }

    /// Two workers of a redundant pair each send a bar, and the one with more trades is kept. Ties
    /// go by price, so that two risk nodes keep the same bar whichever reaches them first.
    pub fn is_fuller_than(self, other: Self) -> bool {
        let rank = |bar: Self| {
            let traded = bar.kind == BarKind::Traded;
            (traded, bar.trades, bar.volume, bar.close, bar.open)
        };
        rank(self) > rank(other)
    }

    pub fn to_bar(self, symbol: SymbolId, end: Timestamp, length: Span) -> Ohlc {
        let bar = Bar {
            symbol,
            start: end - length,
            length,
            open: self.open,
            close: self.close,
            // To the engine, a volume of 0 is what marks a quiet bar.
            volume: match self.kind {
                BarKind::Traded => self.volume.filter(|volume| *volume > 0.0),
                _ => Some(0.0),
            },
        };
        let (high, low) = self.range.map(|[high, low]| (high, low)).unzip();
        Ohlc::new(bar, high, low)
    }
}

/// Why a message is ignored.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(super) enum Unfit {
    #[error(
        "it has format version {0}, and this node reads {VERSION}; upgrade the risk nodes first"
    )]
    Version(u32),
    #[error(
        "worker {worker} has bars of {theirs}, and this node of {ours}; give all the same clock.bar"
    )]
    BarLength {
        worker: Arc<str>,
        theirs: Span,
        ours: Span,
    },
    #[error("worker {0} sends times that lie in the future; check the clocks of both machines")]
    Future(Arc<str>),
    #[error("it cannot be read: {0}")]
    Malformed(String),
}

impl Message {
    pub fn is_history(&self) -> bool {
        matches!(
            self.body,
            Body::Bars {
                history: Some(_),
                ..
            }
        )
    }

    pub fn encode(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("a message has no map with keys that are not text")
    }

    /// Refuses times beyond `horizon`. One bar from the future would move the risk node's clock
    /// there, and every other worker's bars would then count as late.
    pub fn decode(bytes: &[u8], bar: Span, horizon: Timestamp) -> Result<Self, Unfit> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }

        let mut message: Self =
            serde_json::from_slice(bytes).map_err(|error| match serde_json::from_slice(bytes) {
                Ok(Versioned { version }) if version != VERSION => Unfit::Version(version),
                _ => Unfit::Malformed(error.to_string()),
            })?;
        if let Body::Bars { rows, ranges, .. } = &mut message.body {
            for ((_, row), range) in rows.iter_mut().zip(ranges) {
                row.range = *range;
            }
        }
        let worker = Arc::clone(&message.worker);
        let is_ahead = |row: &PriceRow| row.last.is_some_and(|last| last.nanos > horizon.nanos());
        match message.body {
            _ if message.version != VERSION => Err(Unfit::Version(message.version)),
            _ if message.bar != bar => Err(Unfit::BarLength {
                worker,
                theirs: message.bar,
                ours: bar,
            }),
            Body::Bars { end, .. } if end > horizon + bar => Err(Unfit::Future(worker)),
            Body::Live { ref rows, .. } if rows.iter().any(|(_, row)| is_ahead(row)) => {
                Err(Unfit::Future(worker))
            }
            _ => Ok(message),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WRITTEN: &str = r#"{"version":1,"worker":"a","bar":"1m","feed":"iex","trading_hours":{"zone":"America/New_York","open":"09:30:00","close":"16:00:00","weekdays":["Monday"],"holidays":["2026-11-26"],"half_days":{"2026-11-27":"13:00:00"}},"body":{"bars":{"end":"2026-01-05T15:00:00Z","last":true,"past":false,"rows":[["SPY",["traded",1.5,0.30000000000000004,null,7]]]}}}"#;

    const LIVE: &str = r#"{"version":1,"worker":"a","bar":"1m","feed":"f","body":{"live":{"connected":true,"closed":null,"rows":[["A",[[1.5,1700000000000000001],false]],["B",[null,true]]]}}}"#;

    fn decode(text: &str) -> Result<Message, Unfit> {
        Message::decode(
            text.as_bytes(),
            Span::MINUTE,
            Timestamp::from_seconds(1_800_000_000),
        )
    }

    #[test]
    fn version_1_stays_as_it_is() {
        for message in [WRITTEN, LIVE] {
            assert_eq!(decode(message).unwrap().encode(), message.as_bytes());
        }
        assert!(decode(&WRITTEN.replace("\"last\"", "\"added\":1,\"last\"")).is_ok());
    }

    #[test]
    fn other_versions_bar_lengths_and_future_bars_are_refused() {
        assert_eq!(
            decode(r#"{"version":2,"all":"new"}"#),
            Err(Unfit::Version(2))
        );
        assert_eq!(
            decode(&WRITTEN.replacen(":1,", ":2,", 1)),
            Err(Unfit::Version(2))
        );
        assert!(matches!(
            decode(&WRITTEN.replace("1m", "5s")),
            Err(Unfit::BarLength { .. })
        ));
        for ahead in [
            WRITTEN.replace("2026-01", "2099-01"),
            LIVE.replace(",17", ",19"),
        ] {
            assert!(matches!(decode(&ahead), Err(Unfit::Future(_))));
        }
        assert!(
            (0..WRITTEN.len())
                .all(|cut| matches!(decode(&WRITTEN[..cut]), Err(Unfit::Malformed(_))))
        );
    }
}
