//! What a venue's REST candles have to provide.

use std::time::Duration;

use url::Url;

use super::credentials::Credentials;
use super::wire::Field;
use crate::market::{Span, Timestamp};

pub(super) trait Candles: Sync {
    /// Lengths in minutes with the venue's names for them. All must start at multiples of their
    /// length since 1970 UTC, as bars do.
    fn intervals(&self) -> &'static [(i64, &'static str)];

    /// Its names for an hour and a day, where they are not among the `intervals` that make bars.
    fn history_intervals(&self) -> &'static [(i64, &'static str)] {
        self.intervals()
    }

    fn paging(&self) -> Paging;

    /// How many candles are worth asking for at once.
    fn page_rows(&self) -> i64 {
        match self.paging() {
            Paging::Windows(rows) => rows,
            Paging::Forward | Paging::Backward => 1_000,
            Paging::Token => 10_000,
        }
    }

    /// The time between requests that stays within the venue's rate limit.
    fn spacing(&self) -> Duration;

    /// Which of its routes serves `symbol`, where it has several that are paid for apart.
    fn route(&self, _symbol: &str) -> &'static str {
        ""
    }

    /// Whether `symbol` is of a kind that has candles.
    fn serves(&self, _symbol: &str) -> bool {
        true
    }

    /// Adds the path and the query to the server's address.
    fn locate(&self, query: &Query, url: &mut Url);

    /// JSON to send by POST, for a venue that takes no query.
    fn body(&self, _query: &Query) -> Option<String> {
        None
    }

    fn parse(&self, body: &str) -> Result<Page, PageError>;

    fn headers(&self, _credentials: &Credentials) -> Vec<(&'static str, String)> {
        Vec::new()
    }

    /// Whether an interval without trades has no candle, and not a flat one.
    fn omits_quiet_candles(&self) -> bool {
        false
    }
}

/// How to get from one page to the next.
#[derive(Debug, Clone, Copy)]
pub(super) enum Paging {
    /// A reply holds the oldest candles of the range.
    Forward,
    /// A reply holds the newest candles of the range.
    Backward,
    /// A range may span only this many candles.
    Windows(i64),
    /// A reply names the next page, if there is one.
    Token,
}

impl Paging {
    /// Where a request for candles of `length` up to `until` may start, at `since` or later.
    pub(super) fn page_start(self, since: Timestamp, until: Timestamp, length: Span) -> Timestamp {
        match self {
            Self::Windows(rows) => since.max(until - length * rows),
            _ => since,
        }
    }
}

pub(super) struct Query<'a> {
    pub symbol: &'a str,
    pub interval: &'static str,
    pub length: Span,
    /// The start of the first candle wanted.
    pub first: Timestamp,
    /// The start of the last candle wanted.
    pub last: Timestamp,
    pub now: Timestamp,
    pub token: Option<&'a str>,
    pub credentials: &'a Credentials,
}

impl Query<'_> {
    /// The last second of the last candle wanted. A stock's candle may start anywhere before it: its
    /// day is stamped with midnight at its exchange, and its hours may begin at half past.
    pub fn last_second(&self) -> Timestamp {
        self.last + self.length - Span::SECOND
    }
}

#[derive(Debug, Default)]
pub(super) struct Page {
    pub candles: Vec<Candle>,
    pub next: Option<String>,
}

/// The places of a candle's figures in its row.
#[derive(Clone, Copy)]
pub(super) struct Columns {
    pub open: usize,
    pub high: usize,
    pub low: usize,
    pub close: usize,
    pub volume: usize,
}

/// The usual order: time, open, high, low, close and volume.
pub(super) const OHLCV: Columns = Columns {
    open: 1,
    high: 2,
    low: 3,
    close: 4,
    volume: 5,
};

impl Page {
    /// From rows that are arrays which start with the time.
    pub(super) fn of_rows<'a>(
        rows: impl IntoIterator<Item = &'a Vec<Field<'a>>>,
        columns: Columns,
    ) -> Self {
        let candle = |row: &Vec<Field>| {
            let [open, high, low, close] =
                [columns.open, columns.high, columns.low, columns.close].map(|at| row.get(at));
            Candle::new(
                row.first()?,
                [open?, high?, low?, close?],
                row.get(columns.volume)?,
            )
        };
        Self {
            candles: rows.into_iter().filter_map(candle).collect(),
            next: None,
        }
    }

    /// From an array for each figure. Only the times and the closes must be there.
    pub(super) fn of_columns(
        starts: &[Field],
        [opens, highs, lows, closes]: [&[Field]; 4],
        volumes: &[Field],
    ) -> Result<Self, PageError> {
        if starts.len() != closes.len() {
            return Err(PageError::Malformed(serde::de::Error::custom(
                "its columns differ in length",
            )));
        }
        let absent = Field::Absent;
        let candle = |row: usize| {
            let [open, high, low, volume] =
                [opens, highs, lows, volumes].map(|column| column.get(row).unwrap_or(&absent));
            Candle::new(&starts[row], [open, high, low, &closes[row]], volume)
        };
        Ok(Self {
            candles: (0..starts.len()).filter_map(candle).collect(),
            next: None,
        })
    }
}

#[derive(Debug)]
pub(super) enum PageError {
    TooFast(String),
    Refused(String),
    Malformed(serde_json::Error),
}

impl From<serde_json::Error> for PageError {
    fn from(error: serde_json::Error) -> Self {
        Self::Malformed(error)
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Candle {
    pub start: Timestamp,
    pub open: Option<f64>,
    pub high: Option<f64>,
    pub low: Option<f64>,
    pub close: f64,
    pub volume: Option<f64>,
}

impl Candle {
    /// A row without a time or a positive close gives no candle, and so is a gap.
    pub(super) fn new(
        start: &Field,
        [open, high, low, close]: [&Field; 4],
        volume: &Field,
    ) -> Option<Self> {
        let price = |field: &Field| field.number().filter(|price| *price > 0.0);
        Some(Self {
            start: start.time()?,
            open: price(open),
            high: price(high),
            low: price(low),
            close: price(close)?,
            volume: volume.number().filter(|volume| *volume >= 0.0),
        })
    }
}

/// Appends to an address, escaping each part.
pub(super) fn extend(url: &mut Url, path: &[&str], query: &[(&str, &dyn ToString)]) {
    if let Ok(mut segments) = url.path_segments_mut() {
        segments.pop_if_empty().extend(path);
    }
    let pairs = query.iter().map(|(name, value)| (name, value.to_string()));
    url.query_pairs_mut().extend_pairs(pairs);
}

pub(super) fn seconds(time: Timestamp) -> i64 {
    time.millis() / 1_000
}
