//! The vocabulary of the project: time, trades, bars and trading hours.

mod contract;
mod day;
mod event;
mod hours;
mod time;

pub(crate) use contract::{DeribitName, Product, Right, series_of_underlying};
pub(crate) use day::DayZone;
pub use event::{Bar, Event, FeedId, Ohlc, OptionMark, Quote, Rejection, SymbolId, Trade};
pub use hours::TradingHours;
pub(crate) use hours::{Session, days_per_year};
pub(crate) use time::HourOfWeek;
pub use time::{Span, SpanError, Timestamp};
