//! The vocabulary of the project: time, trades, bars and trading hours.

mod event;
mod hours;
mod time;

pub use event::{Bar, Event, FeedId, Ohlc, Rejection, SymbolId, Trade};
pub use hours::TradingHours;
pub(crate) use hours::{Session, days_per_year};
pub(crate) use time::HourOfWeek;
pub use time::{Span, SpanError, Timestamp};
