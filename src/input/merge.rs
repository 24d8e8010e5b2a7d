//! Many files as one stream of events, in order of time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::path::Path;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::error::Problem;
use super::file::MarketFile;
use super::instrument::Instrument;
use super::layout::Purpose;
use super::limits::MAX_INSTRUMENTS;
use super::order::Ordered;
use super::rows::{Row, RowKind};
use super::skipped::Skipped;
use super::source::Source;
use super::{InputError, ReadOptions, namesakes};
use crate::market::{Bar, Event, Ohlc, Rejection, Span, SymbolId, Timestamp, Trade};

/// A sorted file holds rows in memory. With more files than this, each is closed again until the
/// stream reaches its first row.
const MOST_SORTED_AT_ONCE: usize = 8;

/// The trades, quotes, marks and bars of some files, merged by time. A bar takes its turn when it ends.
///
/// Every row that is not used becomes an [`Event::Rejected`]. A file is open only while the stream
/// is within its times.
pub(crate) struct Merged {
    pub(super) files: Vec<Input>,
    /// One for each unfinished file, the earliest first.
    turns: BinaryHeap<Reverse<Turn>>,
    pub(super) instruments: Instruments,
    pub(super) skipped: Skipped,
    /// Malformed rows that are counted but not yet announced.
    unannounced: u64,
    pub(super) used: u64,
    pub(super) options: ReadOptions,
    pub(super) purpose: Purpose,
    /// The file and the line that were last skipped, so that a wide line counts once.
    last_skipped: (usize, u64),
    pub(super) non_number: Option<String>,
    /// What there was to say about the files before any row was read.
    pub(super) opening_notes: Vec<String>,
    /// What there is to say about the files that have ended.
    pub(super) remarks: Vec<String>,
}

/// A row, and what became of it.
pub(super) struct Step {
    pub file: usize,
    pub symbol: SymbolId,
    pub row: Row,
    pub value: Result<f64, Rejection>,
    /// That of its file's bars.
    length: Option<Span>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Turn {
    /// That of the file's next row, or at which to open it.
    time: Timestamp,
    file: usize,
}

pub(super) struct Input {
    pub(super) file: Arc<MarketFile>,
    /// Its place among the files as they were named.
    pub(super) argument: usize,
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
pub(super) struct Instruments {
    pub(super) names: Vec<String>,
    by_lowercase: FxHashMap<String, SymbolId>,
    pub(super) states: Vec<Instrument>,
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
        Self::open_for(paths, options, Purpose::Stream)
    }

    pub(super) fn open_for(
        paths: &[impl AsRef<Path>],
        options: &ReadOptions,
        purpose: Purpose,
    ) -> Result<Self, InputError> {
        let (mut sources, mut seen) = (Vec::new(), FxHashSet::default());
        for path in paths.iter().map(AsRef::as_ref) {
            if !seen.insert(path.canonicalize().unwrap_or_else(|_| path.into())) {
                return Err(Problem::Repeated.in_file(&path.display().to_string()));
            }
            sources.extend(Source::list(path, options.sheet.as_deref())?);
        }
        // Where no file has such a column, a name may be the symbol that a file takes from its own.
        let is_named =
            |source: &Source, name: &str| source.symbol().eq_ignore_ascii_case(name.trim());
        let asked = Vec::from_iter(options.columns.iter().flat_map(|list| list.split(',')));
        let find = |name: &&str| sources.iter().any(|source| is_named(source, name));
        match Self::of_sources(sources.clone(), options, purpose) {
            Err(error)
                if error.is_of_a_missing_column()
                    && !asked.is_empty()
                    && asked.iter().all(find) =>
            {
                sources.retain(|source| asked.iter().any(|name| is_named(source, name)));
                let options = ReadOptions {
                    columns: Vec::new(),
                    ..options.clone()
                };
                Self::of_sources(sources, &options, purpose)
            }
            outcome => outcome,
        }
    }

    pub(super) fn of_sources(
        sources: Vec<Source>,
        options: &ReadOptions,
        purpose: Purpose,
    ) -> Result<Self, InputError> {
        let (mut files, mut empty) = (Vec::new(), Vec::new());
        for source in sources {
            let label = source.label.clone();
            match MarketFile::open(source, options, purpose).map_err(|p| p.in_file(&label))? {
                Some(file) => files.push(file),
                None => empty.push(label),
            }
        }
        if files.is_empty()
            && let Some(label) = empty.first()
        {
            return Err(Problem::Empty.in_file(label));
        }
        if let (2.., Some(undated)) = (files.len(), files.iter().find(|f| !f.spacing.is_dated)) {
            return Err(Problem::Undated.in_file(undated.label()));
        }
        let mut notes = Vec::from_iter(empty.iter().map(|file| format!("{file} has no rows")));
        notes.extend(namesakes::separate(&mut files)?);
        let input = |(argument, file): (usize, Arc<MarketFile>)| Input {
            argument,
            sort: file.spacing.newest_first || file.layout.has_several_clocks(),
            sorted_start: None,
            file,
            cursor: None,
        };
        let mut files = Vec::from_iter(files.into_iter().enumerate().map(input));
        // Ties go by name, so that the order on the command line changes nothing.
        files.sort_by_cached_key(|input| {
            (
                input.file.body.dialect.source.name.clone(),
                input.file.label().to_owned(),
            )
        });
        let merged = Self::over(files, options.clone(), purpose, notes);
        if purpose != Purpose::Stream {
            merged.refuse_mixed_bars()?;
        }
        Ok(merged)
    }

    /// The same stream from its start, with any file sorted that has turned out to need it.
    pub(crate) fn restart(mut self) -> Self {
        self.files.iter_mut().for_each(|input| input.cursor = None);
        Self::over(self.files, self.options, self.purpose, self.opening_notes)
    }

    fn over(
        files: Vec<Input>,
        options: ReadOptions,
        purpose: Purpose,
        opening_notes: Vec<String>,
    ) -> Self {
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
            options,
            purpose,
            last_skipped: (0, 0),
            non_number: None,
            opening_notes,
            remarks: Vec::new(),
        }
    }

    /// The symbols met so far, by [`SymbolId`]. Spellings that differ only in case are one symbol.
    pub(crate) fn symbols(&self) -> &[String] {
        &self.instruments.names
    }

    /// Whether a symbol's rows are an option's marks.
    pub(crate) fn is_option(&self, symbol: SymbolId) -> bool {
        self.instruments.states[symbol.0 as usize].is_option
    }

    pub(crate) fn has_options(&self) -> bool {
        self.refuse_options().is_err()
    }

    /// The usual time between an option's marks, in the file where it is longest.
    pub(crate) fn step_of_marks(&self) -> Option<Span> {
        let of_marks = self
            .files
            .iter()
            .filter(|one| one.file.layout.marks.is_some());
        of_marks.filter_map(|one| one.file.spacing.usual_step).max()
    }

    /// For a caller that has no use for options' marks.
    pub(crate) fn refuse_options(&self) -> Result<(), InputError> {
        match self
            .files
            .iter()
            .find(|one| one.file.layout.marks.is_some())
        {
            Some(input) => Err(Problem::Marks.in_file(input.file.label())),
            None => Ok(()),
        }
    }

    /// The length of the longest bars in the files; none if all hold trades.
    pub(crate) fn bar_length(&self) -> Option<Span> {
        self.files
            .iter()
            .filter_map(|input| input.file.spacing.length)
            .max()
    }

    /// For a caller that takes each row for one period. Days and weeks pass, as each is dated by its close.
    pub(crate) fn refuse_mixed_bars(&self) -> Result<(), InputError> {
        let files = self.files.iter().map(|input| &input.file);
        let lengths = files.filter_map(|file| Some((file.spacing.length?, file.label())));
        match (lengths.clone().min(), lengths.max()) {
            (Some((shorter, file)), Some((longer, other))) if shorter < longer.min(Span::DAY) => {
                let other = other.to_owned();
                Err(Problem::MixedBars {
                    shorter,
                    longer,
                    other,
                }
                .in_file(file))
            }
            _ => Ok(()),
        }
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

    #[inline]
    fn next_event(&mut self) -> Result<Option<Event>, InputError> {
        if let Some(step) = self.next_step()? {
            return Ok(Some(step.event()));
        }
        let owed = self.unannounced > 0;
        self.unannounced -= u64::from(owed);
        Ok(owed.then_some(Event::Rejected {
            symbol: None,
            reason: Rejection::Malformed,
        }))
    }

    /// The next row that has a time and a symbol, whether or not it is used.
    #[inline(always)]
    pub(super) fn next_step(&mut self) -> Result<Option<Step>, InputError> {
        loop {
            let Some(mut turn) = self.turns.peek_mut() else {
                return self.check_that_a_row_was_used().map(|()| None);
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
                        .add(name, row.kind == RowKind::OptionMark)
                        .map_err(|problem| problem.in_file(file.label()))?;
                    *cursor.ids[row.symbol as usize].insert(symbol)
                }
            };
            drop(turn);
            let step = Step {
                value: self.instruments.states[symbol.0 as usize].admit(file, index, &row),
                length: file.spacing.length,
                file: index,
                symbol,
                row,
            };
            match step.value {
                Ok(_) => self.used += 1,
                Err(reason) => self.skip(index, symbol, row.line, reason)?,
            }
            return Ok(Some(step));
        }
    }

    #[cold]
    fn skip(
        &mut self,
        index: usize,
        symbol: SymbolId,
        line: u64,
        reason: Rejection,
    ) -> Result<(), InputError> {
        let file = &self.files[index].file;
        if std::mem::replace(&mut self.last_skipped, (index, line)) != (index, line) {
            self.skipped
                .add(reason, || format!("{} line {line}", file.label()));
        }
        let state = &self.instruments.states[symbol.0 as usize];
        match state.first_conflict {
            Some(place) if state.is_two_series() && !self.options.keep_first => {
                let problem = Problem::TwoSeries {
                    line: place.line,
                    symbol: self.instruments.names[symbol.0 as usize].clone(),
                };
                Err(self.refusal(place.file, problem))
            }
            _ => Ok(()),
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
        self.non_number = self.non_number.take().or(reader.non_number.take());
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
    fn check_that_a_row_was_used(&self) -> Result<(), InputError> {
        if let (0, Some(input)) = (self.used, self.files.first()) {
            let why = self
                .skipped
                .sentences()
                .next()
                .unwrap_or_else(|| "none is of the symbol asked for".into());
            let problem = match input.file.layout.only.first() {
                Some(symbol) if self.skipped.total() == 0 => Problem::NoSymbol {
                    name: symbol.clone(),
                    available: input.file.contents.clone(),
                },
                _ => Problem::Unusable(why),
            };
            return Err(problem.in_file(input.file.label()));
        }
        Ok(())
    }
}

impl Step {
    #[inline]
    fn event(&self) -> Event {
        let (symbol, row) = (self.symbol, &self.row);
        let size = Some(row.size).filter(|size| size.is_finite());
        match (self.value, self.length) {
            (Ok(price), None) => match row.kind {
                RowKind::Plain => Event::Trade(Trade {
                    symbol,
                    time: row.time,
                    price,
                    size: size.unwrap_or(0.0),
                }),
                RowKind::Quote => Event::Quote(row.quote(symbol)),
                RowKind::OptionMark => Event::OptionMark(row.option_mark(symbol)),
            },
            (Ok(close), Some(length)) => {
                let known = |price: f64| (price.is_normal() && price > 0.0).then_some(price);
                let bar = Bar {
                    symbol,
                    start: row.time,
                    length,
                    open: known(row.open),
                    close,
                    volume: size,
                };
                Event::Ohlc(Ohlc::new(bar, known(row.high), known(row.low)))
            }
            (Err(reason), length) => Event::Rejected {
                symbol: (length.is_none() && row.kind != RowKind::OptionMark).then_some(symbol),
                reason,
            },
        }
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
    fn add(&mut self, name: &str, is_option: bool) -> Result<SymbolId, Problem> {
        let next = SymbolId(self.names.len() as u32);
        let symbol = *self.by_lowercase.entry(name.to_lowercase()).or_insert(next);
        if symbol == next {
            if self.names.len() == MAX_INSTRUMENTS {
                return Err(Problem::Instruments);
            }
            self.names.push(name.into());
            self.states.push(Instrument::new(is_option));
        }
        if self.states[symbol.0 as usize].is_option != is_option {
            return Err(Problem::OptionAndSeries(name.into()));
        }
        Ok(symbol)
    }
}
