//! The one reader of users' files, for every command.
//!
//! Bytes become text ([`source`], [`text`]) and text becomes cells ([`lines`]). A sample of them
//! shows how the file is written ([`sheet`]). From there, [`read_columns`] loads a few columns for
//! a fit or a backtest, and [`Merged`] streams trades and bars in order of time.

mod candles;
mod date;
mod dialect;
mod error;
mod file;
mod header;
mod json;
mod layout;
mod lines;
mod merge;
mod names;
mod number;
mod options;
mod order;
mod rows;
mod sheet;
mod skipped;
mod sort;
mod source;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod time;

pub(crate) use candles::read_candles;
pub(crate) use error::{InputError, list};
pub(crate) use merge::Merged;
pub(crate) use options::{ReadOptions, Values};
pub(crate) use table::{Quantity, Table, read_columns, read_series};
pub(crate) use text::decode_text;

/// The longest line, in bytes.
const MAX_LINE: usize = 1 << 20;
/// The most instruments in all files together.
const MAX_INSTRUMENTS: usize = 2_000;
/// The longest symbol, in bytes.
const MAX_SYMBOL: usize = 128;
/// Market data packs by 30 to 1 at best, so a file that unpacks by more than this is something else.
const MAX_EXPANSION: u64 = 200;
/// What any file may unpack to, in bytes, whatever its packed size.
const FREE_EXPANSION: u64 = 32 << 20;
/// The largest JSON document, in bytes. Unlike JSON lines, it is held in memory.
const MAX_DOCUMENT: usize = 16 << 20;
/// The most bytes from a pipe, which are copied to a temporary file before any is used.
const MAX_PIPE: u64 = 2 << 30;
/// The most numbers that [`read_columns`] holds.
const MAX_VALUES: usize = 50_000_000;
