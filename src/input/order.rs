//! Puts a file's rows in order of time, and marks those whose time cannot be right.

use std::sync::Arc;

use super::error::Problem;
use super::file::MarketFile;
use super::rows::{Row, RowReader};
use super::sort::{Sorted, Sorter};
use crate::market::{Rejection, Span, Timestamp};

const CHUNK: usize = 1_024;
/// Rows on each side by which a row's time is judged.
const NEIGHBOURS: usize = 7;
/// Rows held back, so that one that is slightly late can still take its place.
const HELD: usize = 128;
/// A row within this of its neighbours is only out of order.
const NEAR: Span = Span::MINUTE;
/// A lone row this far from its neighbours is wrong even in a file that is not in order.
const WILD: Span = Span::from_seconds(45 * 86_400);
/// A stray lies this many times further from its neighbours than they do from each other, and a
/// wild one this many.
const STRAY_SPREADS: i64 = 3;
const WILD_SPREADS: i64 = 1_000;
/// Fewer rows than this cannot outvote one of them.
const FEWEST_TO_JUDGE: usize = 4;
/// Accidents explain this many strays, and one more in so many rows.
const FREE_STRAYS: usize = 4;
const ROWS_PER_STRAY: usize = 100;

/// A file's rows, oldest first, a chunk at a time.
pub(super) struct Ordered {
    checked: Checked,
    state: State,
}

enum State {
    /// The rows are taken to be in order, until they turn out not to be.
    Streaming {
        held: Vec<Row>,
        released: Timestamp,
    },
    Sorted(Sorted),
}

impl Ordered {
    pub(super) fn open(file: &Arc<MarketFile>, sort: bool) -> Result<Self, Problem> {
        if !sort {
            let state = State::Streaming {
                held: Vec::new(),
                released: Timestamp::MIN,
            };
            return Ok(Self {
                checked: Checked::open(file, true)?,
                state,
            });
        }
        let orderly = !file.layout.has_several_clocks();
        match Self::sort(Checked::open(file, orderly)?) {
            Err(Problem::Unsorted) => Self::sort(Checked::open(file, false)?),
            outcome => outcome,
        }
    }

    fn sort(mut checked: Checked) -> Result<Self, Problem> {
        let mut sorter = Sorter::new(checked.reader.file.spacing.newest_first);
        while checked.read(sorter.rows())? {
            sorter.spill_if_full()?;
        }
        Ok(Self {
            checked,
            state: State::Sorted(sorter.finish()?),
        })
    }

    pub(super) fn reader(&mut self) -> &mut RowReader {
        &mut self.checked.reader
    }

    /// Replaces `rows` with the next ones; with none at the end.
    pub(super) fn next_chunk(&mut self, rows: &mut Vec<Row>) -> Result<(), Problem> {
        rows.clear();
        let (held, released) = match &mut self.state {
            State::Sorted(sorted) => return sorted.read(rows, CHUNK),
            State::Streaming { held, released } => (held, released),
        };
        rows.append(held);
        let mut more = true;
        while more && rows.len() <= HELD {
            more = self.checked.read(rows)?;
        }
        if !rows.is_sorted_by_key(|row| row.time) {
            rows.sort_by_key(|row| row.time);
        }
        if rows.first().is_some_and(|first| first.time < *released) {
            return Err(Problem::Unsorted);
        }
        if more {
            held.extend(rows.drain(rows.len() - HELD..));
        }
        *released = rows.last().map_or(*released, |last| last.time);
        Ok(())
    }
}

/// Rows in the file's order, of which the strays are marked and moved to their neighbours' time.
struct Checked {
    reader: RowReader,
    /// Whether neighbouring rows are expected to be close in time.
    orderly: bool,
    /// Rows already passed on, as far as they are still neighbours, then rows not yet judged.
    window: Vec<Row>,
    passed: usize,
    rows: usize,
    strays: usize,
}

impl Checked {
    fn open(file: &Arc<MarketFile>, orderly: bool) -> Result<Self, Problem> {
        let reader = RowReader::open(file.clone())?;
        Ok(Self {
            reader,
            orderly,
            window: Vec::new(),
            passed: 0,
            rows: 0,
            strays: 0,
        })
    }

    /// Appends some rows. False once the last are out.
    fn read(&mut self, rows: &mut Vec<Row>) -> Result<bool, Problem> {
        let more = self.reader.read(&mut self.window, CHUNK)?;
        let window = &self.window;
        let end = window.len() - if more { NEIGHBOURS } else { 0 };
        let ascending = !self.reader.file.spacing.newest_first;
        let in_order =
            window.is_sorted_by(|a, b| a.time == b.time || (a.time < b.time) == ascending);
        let first = rows.len();
        rows.extend_from_slice(&window[self.passed..end]);
        // A count in no unit, such as a line's number, is never far from the others.
        let is_judged = self.reader.file.spacing.is_dated;
        if is_judged && (!in_order || self.passed == 0 || !more) {
            for (row, at) in rows[first..].iter_mut().zip(self.passed..) {
                let inside = at >= NEIGHBOURS && at + NEIGHBOURS < window.len();
                if in_order && inside {
                    continue;
                }
                if let Some(stray) = judge(window, at, ascending)
                    && (self.orderly || stray.wild)
                {
                    let ahead = row.time > stray.neighbours;
                    row.rejection = Some(if ahead {
                        Rejection::Future
                    } else {
                        Rejection::Late
                    });
                    row.time = stray.neighbours;
                    self.strays +=
                        usize::from(!stray.wild && row.line != window[at.saturating_sub(1)].line);
                }
            }
        }
        self.rows += end - self.passed;
        self.passed = end.min(NEIGHBOURS);
        self.window.drain(..end - self.passed);
        // So many strays are no accidents: two stretches of time are interleaved.
        if self.strays > FREE_STRAYS + self.rows / ROWS_PER_STRAY {
            return Err(Problem::Unsorted);
        }
        Ok(more)
    }
}

struct Stray {
    /// The median time of the rows around it.
    neighbours: Timestamp,
    wild: bool,
}

/// Whether the row at `at` lies far from neighbours that agree with each other. A gap in the data
/// is told from a stray by the rows after it, which do not come back.
fn judge(window: &[Row], at: usize, ascending: bool) -> Option<Stray> {
    let time = window[at].time;
    let before = &window[at.saturating_sub(NEIGHBOURS)..at];
    let after = &window[at + 1..window.len().min(at + 1 + NEIGHBOURS)];
    let mut times: arrayvec::ArrayVec<_, { 2 * NEIGHBOURS + 1 }> = before
        .iter()
        .chain(after)
        .map(|row| row.time)
        .chain([time])
        .collect();
    if times.len() < FEWEST_TO_JUDGE {
        return None;
    }
    times.sort_unstable();
    let (median, trimmed) = (times[(times.len() - 1) / 2], (times.len() - 1) / 3);
    let spread = times[times.len() - 1 - trimmed] - times[trimmed];
    let away = |time: Timestamp| (time - median).max(median - time);
    let limit = NEAR.max(spread * STRAY_SPREADS);
    let witnesses = if (time > median) == ascending {
        after
    } else {
        before
    };
    let near = witnesses
        .iter()
        .filter(|row| away(row.time) <= limit)
        .count();
    let wild = away(time) > WILD.max(spread * WILD_SPREADS);
    let contradicted = away(time) > limit && near > 0 && 2 * near >= witnesses.len();
    (wild || contradicted).then_some(Stray {
        neighbours: median,
        wild,
    })
}
