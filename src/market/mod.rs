//! The vocabulary of the project: time, trades, bars and trading hours.

mod event;
mod hours;
mod time;

pub use event::{Bar, Event, FeedId, Rejection, SymbolId, Trade};
pub(crate) use hours::Session;
pub use hours::TradingHours;
pub use time::{Span, SpanError, Timestamp};
