//! The one reader of users' files, for every command.
//!
//! Bytes become text (`source`, `packing`, `convert`, `text`) and text becomes cells (`lines`). A
//! sample of them shows how the file is written (`sheet`) and which columns hold what (`layout`).
//! [`Merged`] then streams the cleaned rows in order of time, and [`read_table`] puts those same
//! rows side by side for a fit or a backtest.

mod account;
mod candles;
mod choice;
mod conditions;
mod convert;
mod date;
mod dialect;
mod error;
mod file;
mod header;
mod headerless;
mod heading;
mod instrument;
mod json;
mod layout;
mod limits;
mod lines;
mod marks;
mod merge;
mod names;
mod namesakes;
mod number;
mod options;
mod order;
mod packing;
mod positions;
mod profile;
mod reading;
mod respell;
mod roles;
mod rows;
mod sessions;
mod shapes;
mod sheet;
mod skipped;
mod sort;
mod source;
mod suspects;
mod symbol_column;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod time;
mod time_columns;
mod times;
mod undated;
mod year;

pub(crate) use candles::read_candles;
pub(crate) use error::{InputError, list};
pub(crate) use layout::Quantity;
pub(crate) use merge::Merged;
pub(crate) use options::{ReadOptions, Values};
pub(crate) use positions::{Books, Units, read_book_history, read_books};
pub(crate) use reading::Reading;
pub(crate) use sessions::{describe as describe_sessions, infer as infer_sessions, share_within};
pub(crate) use table::{Table, read_table};
pub(crate) use text::decode_text;
pub(crate) use times::{SHORTEST_CLOSE, Times, weekday};
