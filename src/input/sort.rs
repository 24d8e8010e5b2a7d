//! Sorts rows by time in bounded memory: sorted runs go to a temporary file and are merged.
//!
//! All runs share one unnamed file, so a long input cannot use up the file descriptors, and a
//! process that is killed leaves nothing behind.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use super::error::Problem;
use super::rows::{Row, RowKind};
use crate::market::{Rejection, Timestamp};

const RUN_ROWS: usize = 1 << 16;
/// Rows of each run that are in memory during the merge.
const BUFFER_ROWS: usize = 64;
const ROW_BYTES: usize = 72;

type Key = (Timestamp, u64);

/// Rows of one time keep the order in which they happened, which a newest-first file reverses.
fn key(row: &Row, newest_first: bool) -> Key {
    (row.time, if newest_first { !row.line } else { row.line })
}

pub(super) struct Sorter {
    rows: Vec<Row>,
    sorted: Sorted,
}

pub(super) struct Sorted {
    newest_first: bool,
    file: Option<File>,
    runs: Vec<Run>,
    heads: BinaryHeap<Reverse<(Key, usize)>>,
}

struct Run {
    /// Its next rows, the last first.
    buffer: Vec<Row>,
    /// Where the rest are in the file.
    rest: Range<u64>,
}

impl Sorter {
    pub(super) fn new(newest_first: bool) -> Self {
        let sorted = Sorted {
            newest_first,
            file: None,
            runs: Vec::new(),
            heads: BinaryHeap::new(),
        };
        Self {
            rows: Vec::new(),
            sorted,
        }
    }

    /// Where to add rows.
    pub(super) fn rows(&mut self) -> &mut Vec<Row> {
        &mut self.rows
    }

    pub(super) fn spill_if_full(&mut self) -> Result<(), Problem> {
        if self.rows.len() < RUN_ROWS {
            return Ok(());
        }
        self.spill().map_err(Problem::Scratch)
    }

    fn spill(&mut self) -> io::Result<()> {
        self.rows
            .sort_by_key(|row| key(row, self.sorted.newest_first));
        let file = match &mut self.sorted.file {
            Some(file) => file,
            none => none.insert(tempfile::tempfile()?),
        };
        let start = file.stream_position()?;
        let rest = start..start + (self.rows.len() * ROW_BYTES) as u64;
        let mut writer = BufWriter::with_capacity(64 << 10, file);
        self.rows
            .drain(..)
            .try_for_each(|row| writer.write_all(encode(&row).as_flattened()))?;
        self.sorted.runs.push(Run {
            buffer: Vec::new(),
            rest,
        });
        writer.flush()
    }

    pub(super) fn finish(mut self) -> Result<Sorted, Problem> {
        if self.sorted.file.is_some() {
            self.spill().map_err(Problem::Scratch)?;
        } else {
            self.rows
                .sort_by_key(|row| key(row, self.sorted.newest_first));
            self.rows.reverse();
            self.sorted.runs.push(Run {
                buffer: self.rows,
                rest: 0..0,
            });
        }
        for run in 0..self.sorted.runs.len() {
            self.sorted.enter(run).map_err(Problem::Scratch)?;
        }
        Ok(self.sorted)
    }
}

impl Sorted {
    /// Appends rows until there are `count`, or no more.
    pub(super) fn read(&mut self, rows: &mut Vec<Row>, count: usize) -> Result<(), Problem> {
        while rows.len() < count
            && let Some(Reverse((_, run))) = self.heads.pop()
        {
            rows.extend(self.runs[run].buffer.pop());
            self.enter(run).map_err(Problem::Scratch)?;
        }
        Ok(())
    }

    /// Puts a run's next row among the `heads`, from which the earliest is taken.
    fn enter(&mut self, index: usize) -> io::Result<()> {
        let run = &mut self.runs[index];
        if run.buffer.is_empty()
            && let Some(file) = &mut self.file
        {
            let mut bytes = [0; BUFFER_ROWS * ROW_BYTES];
            let length = (run.rest.end - run.rest.start).min(bytes.len() as u64);
            let bytes = &mut bytes[..length as usize];
            file.seek(SeekFrom::Start(run.rest.start))?;
            file.read_exact(bytes)?;
            run.rest.start += length;
            run.buffer
                .extend(bytes.as_chunks().0.as_chunks().0.iter().rev().map(decode));
        }
        self.heads.extend(
            run.buffer
                .last()
                .map(|row| Reverse((key(row, self.newest_first), index))),
        );
        Ok(())
    }
}

fn encode(row: &Row) -> [[u8; 8]; ROW_BYTES / 8] {
    let rejection = Rejection::ALL
        .iter()
        .position(|&reason| Some(reason) == row.rejection);
    let tags = u64::from(row.symbol) << 16
        | (row.kind as u64) << 8
        | rejection.map_or(0xff, |index| index as u64);
    let [price, open, high, low, size] =
        [row.price, row.open, row.high, row.low, row.size].map(f64::to_bits);
    [
        row.time.nanos() as u64,
        row.line,
        price,
        open,
        high,
        low,
        size,
        row.id,
        tags,
    ]
    .map(u64::to_le_bytes)
}

fn decode(words: &[[u8; 8]; ROW_BYTES / 8]) -> Row {
    let [time, line, price, open, high, low, size, id, tags] = words.map(u64::from_le_bytes);
    let [price, open, high, low, size] = [price, open, high, low, size].map(f64::from_bits);
    let rejection = Rejection::ALL.get((tags & 0xff) as usize).copied();
    Row {
        time: Timestamp::from_nanos(time as i64),
        line,
        price,
        open,
        high,
        low,
        size,
        id,
        symbol: (tags >> 16) as u32,
        kind: RowKind::ALL[(tags >> 8 & 0xff) as usize],
        rejection,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spilled_runs_merge_into_the_reverse_of_a_newest_first_file() {
        let count = 2 * RUN_ROWS as u64 + 100;
        let row = |line: u64| Row {
            time: Timestamp::from_seconds(-(line as i64) / 3),
            line,
            price: line as f64,
            open: 1.5,
            high: 3.5,
            low: 0.5,
            size: 2.5,
            id: line * 7,
            symbol: line as u32 % 5,
            kind: RowKind::ALL[line as usize % 3],
            rejection: line.is_multiple_of(11).then_some(Rejection::BadPrice),
        };
        let mut sorter = Sorter::new(true);
        for line in 0..count {
            sorter.rows().push(row(line));
            sorter.spill_if_full().unwrap();
        }
        let mut sorted = sorter.finish().unwrap();
        assert_eq!(sorted.runs.len(), 3);
        let mut rows = Vec::new();
        sorted.read(&mut rows, usize::MAX).unwrap();
        assert!(rows.into_iter().eq((0..count).rev().map(row)));
    }
}
