//! What a source tells the engine.

use serde::{Deserialize, Serialize};

use super::{Span, Timestamp};

/// A feed, by its place in the list that the engine was built from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FeedId(pub u32);

/// A symbol, by its place in its own feed's list.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SymbolId(pub u32);

/// One trade as decoded. The engine checks its price and time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Trade {
    /// What was traded.
    pub symbol: SymbolId,
    /// The venue's time of the trade.
    pub time: Timestamp,
    /// Price of one unit.
    pub price: f64,
    /// Units traded; 0 where the source does not say.
    pub size: f64,
}

/// The best bid and ask, as decoded. The engine checks them, and takes their mid for the price.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Quote {
    /// What is quoted.
    pub symbol: SymbolId,
    /// The venue's time, or that of its arrival where the venue gives none.
    pub time: Timestamp,
    /// 0 if nobody bids.
    pub bid: f64,
    /// 0 if nobody offers.
    pub ask: f64,
}

impl Quote {
    /// A venue's mark price is a quote with both sides at that price.
    pub fn new(symbol: SymbolId, time: Timestamp, bid: f64, ask: f64) -> Self {
        Self {
            symbol,
            time,
            bid,
            ask,
        }
    }
}

/// What a venue says that an option is worth, and the market behind that.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct OptionMark {
    /// The option.
    pub symbol: SymbolId,
    /// The venue's time.
    pub time: Timestamp,
    /// For one unit of the underlying: in coins if the option is inverse. It may be 0.
    pub price: f64,
    /// The implied volatility; 0.6 is 60%.
    pub volatility: f64,
    /// The underlying's forward price for the option's expiry.
    pub forward: f64,
    /// The underlying's price now.
    pub index: f64,
}

impl OptionMark {
    /// The arguments are in the order of the fields.
    pub fn new(
        symbol: SymbolId,
        time: Timestamp,
        price: f64,
        volatility: f64,
        forward: f64,
        index: f64,
    ) -> Self {
        Self {
            symbol,
            time,
            price,
            volatility,
            forward,
            index,
        }
    }
}

/// A finished bar from a file, a venue's history or another node. It passes no print filter.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bar {
    /// What was traded.
    pub symbol: SymbolId,
    /// When the bar began.
    pub start: Timestamp,
    /// How long it lasted. Bars shorter than the engine's are merged.
    pub length: Span,
    /// First price, where the source gives one.
    pub open: Option<f64>,
    /// Last price.
    pub close: f64,
    /// Units traded, where the source gives them.
    pub volume: Option<f64>,
}

/// A finished bar with its high and low, which make the VaR better.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Ohlc {
    /// All else about it.
    pub bar: Bar,
    /// The highest price in it.
    pub high: Option<f64>,
    /// The lowest price in it.
    pub low: Option<f64>,
}

impl Ohlc {
    /// The high and the low count only if both are known, and the high is not below the low.
    pub fn new(bar: Bar, high: Option<f64>, low: Option<f64>) -> Self {
        Self { bar, high, low }
    }
}

impl From<Bar> for Ohlc {
    fn from(bar: Bar) -> Self {
        Self::new(bar, None, None)
    }
}

/// Why a frame, row or trade changed no estimate.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Rejection {
    /// It could not be decoded.
    Malformed,
    /// It was over the size limit.
    Oversized,
    /// Its price was zero, negative or not a number.
    BadPrice,
    /// Its time lay in the future.
    Future,
    /// It had been seen before.
    Duplicate,
    /// Its sale condition marks a price that may be off the market.
    Condition,
    /// It lay far from the trades before and after it.
    Outlier,
    /// It was older than its symbol's latest trade by more than the allowed lateness.
    Late,
    /// It fell outside the trading hours.
    MarketClosed,
    /// Its symbol was not asked for.
    UnknownSymbol,
}

impl Rejection {
    pub(crate) const ALL: [Self; 10] = [
        Self::Malformed,
        Self::Oversized,
        Self::BadPrice,
        Self::Future,
        Self::Duplicate,
        Self::Condition,
        Self::Outlier,
        Self::Late,
        Self::MarketClosed,
        Self::UnknownSymbol,
    ];

    /// The name used in metrics and JSON.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Malformed => "malformed",
            Self::Oversized => "oversized",
            Self::BadPrice => "bad_price",
            Self::Future => "future",
            Self::Duplicate => "duplicate",
            Self::Condition => "condition",
            Self::Outlier => "outlier",
            Self::Late => "late",
            Self::MarketClosed => "market_closed",
            Self::UnknownSymbol => "unknown_symbol",
        }
    }
}

/// One thing that happened on a feed.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A trade as it happens.
    Trade(Trade),
    /// An old trade that the venue sent on subscribing. It is counted and can give a price, but
    /// its time says nothing about the feed's clock.
    Replayed(Trade),
    /// A finished bar.
    Bar(Bar),
    /// A price that another node has already filtered. It moves the nowcast and is no trade.
    Mark {
        /// Whose price it is.
        symbol: SymbolId,
        /// The time of the trade behind it.
        time: Timestamp,
        /// The price.
        price: f64,
    },
    /// The source turned something down. With a symbol, it also counts as a decoded trade.
    Rejected {
        /// The symbol, if a trade was decoded.
        symbol: Option<SymbolId>,
        /// Why.
        reason: Rejection,
    },
    /// The venue's trade ids show that trades never arrived.
    Lost {
        /// Whose trades.
        symbol: SymbolId,
        /// How many.
        count: u64,
    },
    /// The venue will not serve this symbol.
    Refused(SymbolId),
    /// Another node's word on whether a symbol is stale, which stands until its next.
    Stale {
        /// Which symbol.
        symbol: SymbolId,
        /// Whether it is.
        stale: bool,
    },
    /// The feed is up: from now on, no trades means a quiet market.
    Connected,
    /// The feed is down: from now on, no trades means a gap.
    Disconnected,
    /// The feed has delivered everything before this time.
    Watermark(Timestamp),
    /// A finished bar with its high and low.
    Ohlc(Ohlc),
    /// A quote or a mark, whose mid moves all that a trade would.
    Quote(Quote),
    /// A trade of a symbol that is priced by its quotes or marks. It is only counted.
    #[doc(hidden)]
    UnusedTrade(SymbolId),
    /// An option's mark.
    OptionMark(OptionMark),
    /// An option has expired.
    Delivery {
        /// The option.
        symbol: SymbolId,
        /// The underlying's price at which it is settled.
        price: f64,
    },
}
