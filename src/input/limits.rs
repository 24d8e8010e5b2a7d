//! What no file may exceed.

/// The longest line, in bytes.
pub(super) const MAX_LINE: usize = 1 << 20;
/// The most instruments in all files together.
pub(super) const MAX_INSTRUMENTS: usize = 2_000;
/// The longest symbol, in bytes.
pub(super) const MAX_SYMBOL: usize = 128;
/// Market data packs by 30 to 1 at best, so a file that unpacks by more than this is something else.
pub(super) const MAX_EXPANSION: u64 = 200;
/// What any file may unpack to, in bytes, whatever its packed size.
pub(super) const FREE_EXPANSION: u64 = 32 << 20;
/// The largest JSON document, in bytes. Unlike JSON lines, it is held in memory.
pub(super) const MAX_DOCUMENT: usize = 16 << 20;
/// The most bytes from a pipe, which are copied to a temporary file before any is used.
pub(super) const MAX_PIPE: u64 = 2 << 30;
/// The most numbers that `read_table` holds.
pub(super) const MAX_VALUES: usize = 50_000_000;
