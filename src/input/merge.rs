//! Many files as one stream of events, in order of time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::path::Path;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::error::{Problem, list};
use super::file::MarketFile;
use super::options::Values;
use super::order::Ordered;
use super::rows::Row;
use super::skipped::Skipped;
use super::source::Source;
use super::{InputError, MAX_INSTRUMENTS, ReadOptions};
use crate::market::{Bar, Event, Ohlc, Rejection, Span, SymbolId, Timestamp, Trade};

/// The price from which a series of returns is compounded.
const FIRST_PRICE: f64 = 100.0;
/// A sorted file holds rows in memory. With more files than this, each is closed again until the
/// stream reaches its first row.
const MOST_SORTED_AT_ONCE: usize = 8;
/// A symbol with a single row is pointed out once the average symbol has more rows than this.
const ROWS_TO_SUSPECT_TYPOS: u64 = 20;
/// The most ids remembered for one instant of one symbol.
const MAX_IDS: usize = 1 << 16;

/// The trades and bars of some files, merged by time. A bar takes its turn when it ends.
///
/// Every row that is not used becomes an [`Event::Rejected`]. A file is open only while the stream
/// is within its times.
pub(crate) struct Merged {
    files: Vec<Input>,
    /// One for each unfinished file, the earliest first.
    turns: BinaryHeap<Reverse<Turn>>,
    instruments: Instruments,
    skipped: Skipped,
    /// Malformed rows that are counted but not yet announced.
    unannounced: u64,
    used: u64,
    /// Files without rows.
    empty: Vec<String>,
    /// What there is to say about the files that have ended.
    remarks: Vec<String>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Turn {
    /// That of the file's next row, or at which to open it.
    time: Timestamp,
    file: usize,
}

struct Input {
    file: Arc<MarketFile>,
    sort: bool,
    /// The time of its first row, once it has been sorted.
    sorted_start: Option<Timestamp>,
    cursor: Option<Box<Cursor>>,
}

struct Cursor {
    ordered: Ordered,
    rows: Vec<Row>,
    next: usize,
    /// The stream's id for each of the file's symbols.
    ids: Vec<Option<SymbolId>>,
}

#[derive(Default)]
struct Instruments {
    names: Vec<String>,
    by_lowercase: FxHashMap<String, SymbolId>,
    states: Vec<Instrument>,
}

struct Instrument {
    /// Rows used.
    rows: u64,
    /// The end of its last bar.
    bar_end: Timestamp,
    /// Its price, where the file gives returns.
    level: f64,
    /// The ids of its trades at `ids_time`.
    ids: FxHashSet<u64>,
    ids_time: Timestamp,
}

impl Merged {
    /// Opens files whose rows may be in any order. `-` is standard input.
    pub(crate) fn open(
        paths: &[impl AsRef<Path>],
        options: &ReadOptions,
    ) -> Result<Self, InputError> {
        let mut merged = Self::open_unchecked(paths, options)?;
        merged.files.iter_mut().for_each(|input| input.sort = true);
        Ok(merged.restart())
    }

    /// Like [`open`](Self::open), but faster: it takes rows to be oldest first or newest first.
    /// If they are not, the stream ends in an error that [`is_unsorted`](InputError::is_unsorted),
    /// and the caller must discard what it has read and [`restart`](Self::restart).
    pub(crate) fn open_unchecked(
        paths: &[impl AsRef<Path>],
        options: &ReadOptions,
    ) -> Result<Self, InputError> {
        let (mut files, mut empty, mut seen) = (Vec::new(), Vec::new(), FxHashSet::default());
        for path in paths.iter().map(AsRef::as_ref) {
            if !seen.insert(path.canonicalize().unwrap_or_else(|_| path.into())) {
                return Err(Problem::Repeated.in_file(&path.display().to_string()));
            }
            for source in Source::list(path)? {
                let label = source.label.clone();
                match MarketFile::open(source, options)
                    .map_err(|problem| problem.in_file(&label))?
                {
                    Some(file) => files.push(Input {
                        sort: file.spacing.newest_first,
                        sorted_start: None,
                        file,
                        cursor: None,
                    }),
                    None => empty.push(label),
                }
            }
        }
        if files.is_empty()
            && let Some(label) = empty.first()
        {
            return Err(Problem::Empty.in_file(label));
        }
        // Ties go by name, so that the order on the command line changes nothing.
        files.sort_by_cached_key(|input| {
            (
                input.file.body.dialect.source.name.clone(),
                input.file.label().to_owned(),
            )
        });
        Ok(Self::over(files, empty))
    }

    /// The same stream from its start, with any file sorted that has turned out to need it.
    pub(crate) fn restart(mut self) -> Self {
        self.files.iter_mut().for_each(|input| input.cursor = None);
        Self::over(self.files, self.empty)
    }

    fn over(files: Vec<Input>, empty: Vec<String>) -> Self {
        let first_turn = |(file, input): (usize, &Input)| {
            let start = if input.sort {
                input.sorted_start
            } else {
                input.file.spacing.start
            };
            let time = start.unwrap_or(Timestamp::MIN);
            Reverse(Turn { time, file })
        };
        Self {
            turns: files.iter().enumerate().map(first_turn).collect(),
            files,
            instruments: Instruments::default(),
            skipped: Skipped::default(),
            unannounced: 0,
            used: 0,
            empty,
            remarks: Vec::new(),
        }
    }

    /// The symbols met so far, by [`SymbolId`]. Spellings that differ only in case are one symbol.
    pub(crate) fn symbols(&self) -> &[String] {
        &self.instruments.names
    }

    /// The length of the longest bars in the files; none if all hold trades.
    pub(crate) fn bar_length(&self) -> Option<Span> {
        self.files
            .iter()
            .filter_map(|input| input.file.spacing.length)
            .max()
    }

    /// For daily rows: 252, or 365 if they run through weekends.
    pub(crate) fn days_per_year(&self) -> Option<f64> {
        let weekends = self
            .files
            .iter()
            .any(|input| input.file.spacing.has_weekends);
        (self.bar_length() >= Some(Span::DAY)).then_some(super::time::days_per_year(weekends))
    }

    /// Whether every file is in a layout that only US stocks come in.
    pub(crate) fn is_us_stocks(&self) -> bool {
        self.files.iter().all(|input| input.file.us_stocks)
    }

    pub(crate) fn bytes_read(&self) -> u64 {
        self.sources().map(Source::consumed).sum()
    }

    pub(crate) fn bytes_in_all(&self) -> u64 {
        self.sources().map(|source| source.size).sum()
    }

    fn sources(&self) -> impl Iterator<Item = &Source> {
        self.files.iter().map(|one| &one.file.body.dialect.source)
    }

    /// What the user should know once the stream has ended: skipped rows, and odd files.
    pub(crate) fn notes(&self) -> Vec<String> {
        let empty = self.empty.iter().map(|file| format!("{file} has no rows"));
        let Instruments { names, states, .. } = &self.instruments;
        let lone = names.iter().zip(states).filter(|(_, state)| {
            state.rows <= 1 && self.used > ROWS_TO_SUSPECT_TYPOS * names.len() as u64
        });
        let lone: Vec<_> = lone.map(|(name, _)| name.clone()).collect();
        let lone = (!lone.is_empty()).then(|| {
            format!(
                "symbols with one usable row at most, perhaps misspelt: {}",
                list(&lone)
            )
        });
        empty
            .chain(self.remarks.iter().cloned())
            .chain(lone)
            .chain(self.skipped.sentences())
            .collect()
    }

    #[inline]
    fn next_event(&mut self) -> Result<Option<Event>, InputError> {
        loop {
            let Some(mut turn) = self.turns.peek_mut() else {
                return self.end();
            };
            let index = turn.0.file;
            let Input { file, cursor, .. } = &mut self.files[index];
            let Some(cursor) = cursor
                .as_mut()
                .filter(|cursor| cursor.next < cursor.rows.len())
            else {
                PeekMut::pop(turn);
                self.refill(index)
                    .map_err(|problem| self.fail(index, problem))?;
                continue;
            };
            let row = cursor.rows[cursor.next];
            cursor.next += 1;
            if let Some(next) = cursor.rows.get(cursor.next) {
                turn.0.time = next.time + file.spacing.length.unwrap_or_default();
            }
            let symbol = match cursor.ids[row.symbol as usize] {
                Some(symbol) => symbol,
                None => {
                    let name = &cursor.ordered.reader().symbols[row.symbol as usize];
                    let symbol = self
                        .instruments
                        .add(name)
                        .map_err(|problem| problem.in_file(file.label()))?;
                    *cursor.ids[row.symbol as usize].insert(symbol)
                }
            };
            let event = self.instruments.states[symbol.0 as usize].admit(file, &row, symbol);
            self.used += u64::from(event.is_ok());
            return Ok(Some(event.unwrap_or_else(|reason| {
                self.skipped
                    .add(reason, || format!("{} line {}", file.label(), row.line));
                Event::Rejected {
                    symbol: file.spacing.length.is_none().then_some(symbol),
                    reason,
                }
            })));
        }
    }

    /// Opens a file, reads on in it, or closes it.
    fn refill(&mut self, index: usize) -> Result<(), Problem> {
        let many = self.files.len() > MOST_SORTED_AT_ONCE;
        let input = &mut self.files[index];
        let cursor = match &mut input.cursor {
            Some(cursor) => cursor,
            none => {
                let ordered = Ordered::open(&input.file, input.sort)?;
                none.insert(Box::new(Cursor {
                    ordered,
                    rows: Vec::new(),
                    next: 0,
                    ids: Vec::new(),
                }))
            }
        };
        cursor.ordered.next_chunk(&mut cursor.rows)?;
        cursor.next = 0;
        let reader = cursor.ordered.reader();
        cursor.ids.resize(reader.symbols.len(), None);
        if let Some(row) = cursor.rows.first() {
            let time = row.time + input.file.spacing.length.unwrap_or_default();
            self.turns.push(Reverse(Turn { time, file: index }));
            // Only sorting shows when such a file starts. It is sorted again when its turn comes.
            if input.sort && input.sorted_start.is_none() {
                input.sorted_start = Some(row.time);
                if many {
                    input.cursor = None;
                }
            }
            return Ok(());
        }
        self.remarks.extend(reader.notes());
        self.unannounced += reader.malformed.total();
        self.skipped.absorb(std::mem::take(&mut reader.malformed));
        input.cursor = None;
        Ok(())
    }

    #[cold]
    fn fail(&mut self, index: usize, problem: Problem) -> InputError {
        // One file out of order suggests that more are, and each would cost another restart.
        if matches!(problem, Problem::Unsorted) {
            let several = self
                .files
                .iter()
                .any(|input| input.sort && !input.file.spacing.newest_first);
            for (other, input) in self.files.iter_mut().enumerate() {
                input.sort |= several || other == index;
            }
        }
        problem.in_file(self.files[index].file.label())
    }

    #[cold]
    fn end(&mut self) -> Result<Option<Event>, InputError> {
        if let (0, Some(input)) = (self.used, self.files.first()) {
            let why = self
                .skipped
                .sentences()
                .next()
                .unwrap_or_else(|| "none is of the symbol asked for".into());
            return Err(Problem::Unusable(why).in_file(input.file.label()));
        }
        let owed = self.unannounced > 0;
        self.unannounced -= u64::from(owed);
        Ok(owed.then_some(Event::Rejected {
            symbol: None,
            reason: Rejection::Malformed,
        }))
    }
}

impl Iterator for Merged {
    type Item = Result<Event, InputError>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let next = self.next_event();
        if next.is_err() {
            // An error ends the stream.
            self.turns.clear();
            (self.used, self.unannounced) = (self.used.max(1), 0);
        }
        next.transpose()
    }
}

impl Instruments {
    #[cold]
    fn add(&mut self, name: &str) -> Result<SymbolId, Problem> {
        let next = SymbolId(self.names.len() as u32);
        let symbol = *self.by_lowercase.entry(name.to_lowercase()).or_insert(next);
        if symbol == next {
            if self.names.len() == MAX_INSTRUMENTS {
                return Err(Problem::Instruments);
            }
            self.names.push(name.into());
            let never = Timestamp::MIN;
            self.states.push(Instrument {
                rows: 0,
                bar_end: never,
                level: FIRST_PRICE,
                ids: FxHashSet::default(),
                ids_time: never,
            });
        }
        Ok(symbol)
    }
}

impl Instrument {
    #[inline]
    fn admit(
        &mut self,
        file: &MarketFile,
        row: &Row,
        symbol: SymbolId,
    ) -> Result<Event, Rejection> {
        if let Some(reason) = row.rejection {
            return Err(reason);
        }
        let price = match file.layout.values {
            Values::Prices => row.price,
            _ => self.level * row.price,
        };
        if !price.is_normal() {
            return Err(Rejection::BadPrice);
        }
        let size = Some(row.size).filter(|size| size.is_finite());
        let event = match file.spacing.length {
            None if row.id != 0 && self.has_seen(row) => return Err(Rejection::Duplicate),
            None => Event::Trade(Trade {
                symbol,
                time: row.time,
                price,
                size: size.unwrap_or(0.0),
            }),
            Some(length) if row.time + length <= self.bar_end => return Err(Rejection::Duplicate),
            Some(length) => {
                self.bar_end = row.time + length;
                let known = |price: f64| (price.is_normal() && price > 0.0).then_some(price);
                let bar = Bar {
                    symbol,
                    start: row.time,
                    length,
                    open: known(row.open),
                    close: price,
                    volume: size,
                };
                Event::Ohlc(Ohlc::new(bar, known(row.high), known(row.low)))
            }
        };
        self.level = price;
        self.rows += 1;
        Ok(event)
    }

    /// A doubled row has the time of its twin, so only the ids of one instant need be kept.
    fn has_seen(&mut self, row: &Row) -> bool {
        if row.time != self.ids_time || self.ids.len() == MAX_IDS {
            self.ids_time = row.time;
            self.ids.clear();
            self.ids.shrink_to(64);
        }
        !self.ids.insert(row.id)
    }
}
