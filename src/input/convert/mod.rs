//! Workbooks and Parquet files, rewritten as text with tabs. From there they are read like any other
//! file, and a row of a sheet keeps its number.

mod parquet;
mod workbook;

use std::cell::Cell;
use std::fmt::{Display, Write as _};
use std::io::{BufWriter, Write};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use tempfile::SpooledTempFile;

use super::error::Problem;
use super::packing::most_unpacked;
pub(super) use parquet::read as parquet;
pub(super) use workbook::{xls, xlsx};

/// Text beyond this many bytes moves from memory to a temporary file.
const IN_MEMORY: usize = 4 << 20;

/// A table that is being written as text.
pub(super) struct Tabbed {
    text: BufWriter<SpooledTempFile>,
    size: u64,
    limit: u64,
    /// Where the last cell went, counted from 0.
    row: u64,
    column: u64,
    cell: String,
}

impl Tabbed {
    /// For a file of `stored` bytes.
    fn new(stored: u64) -> Self {
        Self {
            text: BufWriter::new(SpooledTempFile::new(IN_MEMORY)),
            size: 0,
            limit: most_unpacked(stored),
            row: 0,
            column: 0,
            cell: String::new(),
        }
    }

    /// Cells must come in order, row by row.
    fn put(&mut self, row: u64, column: u64, value: impl Display) -> Result<(), Problem> {
        if (row, column) < (self.row, self.column) {
            return Err(Problem::Damaged("its cells are out of order".into()));
        }
        if row > self.row {
            self.repeat(b'\n', row - self.row)?;
            self.column = 0;
        }
        self.repeat(b'\t', column - self.column)?;
        (self.row, self.column) = (row, column);
        self.cell.clear();
        // Writing to a string cannot fail.
        let _ = write!(self.cell, "{value}");
        if self.cell.contains(['\t', '\n', '\r', '"']) {
            self.cell = self.cell.replace(['\t', '\n', '\r'], " ").replace('"', "'");
        }
        self.grow(self.cell.len() as u64)?;
        let written = self.text.write_all(self.cell.as_bytes());
        written.map_err(Problem::Scratch)
    }

    fn repeat(&mut self, byte: u8, count: u64) -> Result<(), Problem> {
        self.grow(count)?;
        (0..count).try_for_each(|_| self.text.write_all(&[byte]).map_err(Problem::Scratch))
    }

    fn grow(&mut self, bytes: u64) -> Result<(), Problem> {
        self.size += bytes;
        if self.size > self.limit {
            return Err(Problem::Expansion);
        }
        Ok(())
    }

    /// The text and its size.
    pub(super) fn finish(self) -> Result<(SpooledTempFile, u64), Problem> {
        let text = self.text.into_inner();
        let text = text.map_err(|error| Problem::Scratch(error.into_error()))?;
        Ok((text, self.size))
    }
}

fn damaged(error: impl Display) -> Problem {
    Problem::Damaged(error.to_string())
}

/// The crates that decode these formats panic on some damaged files. That becomes an error like any
/// other, with nothing printed.
fn without_panic<T>(decode: impl FnOnce() -> Result<T, Problem>) -> Result<T, Problem> {
    thread_local!(static DECODING: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !DECODING.get() {
                usual(panic);
            }
        }));
    });
    DECODING.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(decode));
    DECODING.set(false);
    outcome.unwrap_or_else(|_| Err(damaged("its contents cannot be decoded")))
}
