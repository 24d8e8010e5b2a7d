//! Turns the lines of a market file into rows, in the file's own order.

use std::hash::BuildHasher;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::error::{Problem, list};
use super::file::MarketFile;
use super::layout::{Columns, Price, Purpose, Shape};
use super::limits::{MAX_INSTRUMENTS, MAX_SYMBOL};
use super::lines::Lines;
use super::marks::Marks;
use super::number;
use super::options::Values;
use super::skipped::Skipped;
use super::text::{decode_cell, excerpt, narrow};
use super::time::TimeReader;
use super::undated::Order;
use crate::market::{OptionMark, Quote, Rejection, Span, SymbolId, Timestamp};
use crate::view::formula::unguarded;

/// What a row's `open`, `high` and `low` hold. All kinds share them, which keeps trades' rows small.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum RowKind {
    /// Those of a bar, if it is one.
    Plain,
    /// `low` is the bid, and `high` the ask.
    Quote,
    /// `open` is the implied volatility, `high` the forward and `low` the index.
    OptionMark,
}

impl RowKind {
    pub(super) const ALL: [Self; 3] = [Self::Plain, Self::Quote, Self::OptionMark];
}

/// One price of one symbol: a trade, a bar, a quote or an option's mark. An absent number is NaN.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Row {
    pub time: Timestamp,
    pub line: u64,
    /// For a stream of returns, the ratio of the price to the one before.
    pub price: f64,
    pub open: f64,
    pub high: f64,
    pub low: f64,
    pub size: f64,
    /// A hash of the trade's id; 0 if it has none.
    pub id: u64,
    /// A place in [`RowReader::symbols`].
    pub symbol: u32,
    pub kind: RowKind,
    pub rejection: Option<Rejection>,
}

impl Row {
    pub(super) fn quote(&self, symbol: SymbolId) -> Quote {
        Quote::new(symbol, self.time, self.low, self.high)
    }

    pub(super) fn option_mark(&self, symbol: SymbolId) -> OptionMark {
        OptionMark::new(
            symbol, self.time, self.price, self.open, self.high, self.low,
        )
    }
}

/// One pass over a file.
pub(super) struct RowReader {
    pub file: Arc<MarketFile>,
    /// The symbols met so far.
    pub symbols: Vec<String>,
    /// Lines that gave no row.
    pub malformed: Skipped,
    /// The first cell of a price that held neither a number nor a mark for a missing one.
    pub non_number: Option<String>,
    lines: Lines,
    time: Option<TimeReader>,
    /// Each symbol's last bid and ask, since a row may give only the side that has changed.
    quotes: Vec<[f64; 2]>,
    /// The symbol whose rows are read, where a file has several series for each of its symbols.
    owner: Option<String>,
    /// Nothing, for a symbol that was not asked for.
    places: FxHashMap<Box<[u8]>, Option<u32>>,
    /// Whether times are those of the file's own clock, rather than UTC.
    local: bool,
}

impl RowReader {
    pub(super) fn open(file: Arc<MarketFile>) -> Result<Self, Problem> {
        Ok(Self {
            symbols: file.symbols(),
            non_number: None,
            quotes: Vec::new(),
            owner: None,
            malformed: Skipped::default(),
            lines: file.body.lines()?,
            time: file.layout.time.clone(),
            places: FxHashMap::default(),
            local: false,
            file,
        })
    }

    /// Gives times as the file's own clock shows them, on which days are always 24 hours long.
    pub(super) fn in_local_time(self) -> Self {
        Self {
            local: true,
            ..self
        }
    }

    pub(super) fn notes(&self) -> impl Iterator<Item = String> {
        let remarks = self.file.layout.remarks.iter();
        let remarks = remarks.map(|remark| format!("{}: {remark}", self.file.label()));
        self.file.body.dialect.notes(&self.lines).chain(remarks)
    }

    /// Appends rows until there are `count`. False at the end of the file.
    pub(super) fn read(&mut self, rows: &mut Vec<Row>, count: usize) -> Result<bool, Problem> {
        let file = self.file.clone();
        let has_several_clocks = file.layout.has_several_clocks();
        while rows.len() < count {
            if !self.lines.advance()? {
                return Ok(false);
            }
            let time = if file.body.fits(&self.lines) {
                self.time(&file, None)
            } else {
                None
            };
            match (&file.layout.shape, time) {
                (Shape::Single(columns), Some(time)) => {
                    rows.push(self.row(&file, time, 0, columns))
                }
                (Shape::Long { symbol, columns }, Some(time)) => {
                    if let Some(symbol) = self.place_of(*symbol)? {
                        rows.push(match &file.layout.marks {
                            None => self.row(&file, time, symbol, columns),
                            Some(marks) => self.option_mark(time, symbol, marks),
                        });
                    }
                }
                (Shape::Wide { series, symbol }, _) if time.is_some() || has_several_clocks => {
                    if self.is_wanted(*symbol)? {
                        self.read_wide(&file, time, series, rows);
                    }
                }
                _ => self.malformed.add_malformed(file.label(), &self.lines),
            }
        }
        Ok(true)
    }

    /// The time of the line, or the one in a series' own column of `dates`.
    #[inline(always)]
    fn time(&mut self, file: &MarketFile, dates: Option<usize>) -> Option<Timestamp> {
        let Some(reader) = &mut self.time else {
            let line = self.lines.number() as i64;
            return Some(Timestamp::from_seconds(match file.layout.order {
                Order::OldestFirst => line,
                Order::NewestFirst => -line,
            }));
        };
        let time = match dates {
            None => reader.read(&self.lines),
            Some(column) => reader.read_cells(self.lines.cell(column), None),
        }?;
        Some(if file.spacing.length >= Some(Span::DAY) {
            (time + reader.offset()).floor(Span::DAY)
        } else if self.local {
            time + reader.offset()
        } else {
            time
        })
    }

    fn read_wide(
        &mut self,
        file: &MarketFile,
        time: Option<Timestamp>,
        series: &[Columns],
        rows: &mut Vec<Row>,
    ) {
        let before = rows.len();
        for (symbol, columns) in (0..).zip(series) {
            let is_missing = |column| number::is_missing(self.lines.cell(column));
            let is_absent = match columns.price {
                Price::Column(column) => is_missing(column),
                Price::Mid { bid, ask } => is_missing(bid) && is_missing(ask),
            };
            if is_absent {
                continue;
            }
            let own_time = match columns.dates {
                None => time,
                dates => self.time(file, dates),
            };
            match own_time {
                Some(time) => rows.push(self.row(file, time, symbol, columns)),
                None => self.malformed.add_malformed(file.label(), &self.lines),
            }
        }
        // In a stream, a line without prices is a bar without trades.
        if rows.len() == before && file.purpose != Purpose::Stream {
            self.malformed.add_malformed(file.label(), &self.lines);
        }
    }

    /// Whether this line belongs to the one symbol whose series are read.
    fn is_wanted(&mut self, column: Option<usize>) -> Result<bool, Problem> {
        let Some(column) = column else {
            return Ok(true);
        };
        let symbol = decode_cell(self.lines.cell(column));
        let is_it = |other: &String| other.to_lowercase() == symbol.to_lowercase();
        if let Some(only) = self.file.layout.only.first() {
            return Ok(is_it(only));
        }
        match self.owner.get_or_insert_with(|| symbol.to_string()) {
            owner if is_it(owner) => Ok(true),
            owner => Err(Problem::SeveralSymbols(list(&[
                owner.clone(),
                symbol.into(),
            ]))),
        }
    }

    #[inline]
    fn row(&mut self, file: &MarketFile, time: Timestamp, symbol: u32, columns: &Columns) -> Row {
        let written = match columns.price {
            Price::Column(column) => {
                match number::parse(self.lines.cell(column), file.body.decimal) {
                    Some(written) => written,
                    None => self.note_non_number(column),
                }
            }
            Price::Mid { bid, ask } => self.mid(symbol, [bid, ask]),
        };
        let (layout, line) = (&file.layout, &self.lines);
        let number =
            |column| number::parse(line.cell(column), file.body.decimal).unwrap_or(f64::NAN);
        let price = match layout.values {
            Some(Values::Prices) | None => written / layout.units,
            Some(returns) => returns.growth(written),
        };
        let in_the_units_of_the_close = |column: Option<usize>| {
            let adjustment = || {
                columns
                    .raw_close
                    .map_or(1.0, |close| written / number(close))
            };
            column.map_or(f64::NAN, |column| {
                number(column) / layout.units * adjustment()
            })
        };
        let rejection = if layout.values.is_none() {
            (!price.is_finite()).then_some(Rejection::Malformed)
        } else if price.is_nan() && matches!(columns.price, Price::Mid { .. }) {
            Some(Rejection::Condition)
        } else if !(price > 0.0 && price.is_finite()) {
            Some(Rejection::BadPrice)
        } else if layout.conditions.is_some_and(|marks| marks.exclude(line)) {
            Some(Rejection::Condition)
        } else {
            None
        };
        let id = layout
            .id
            .map(|column| line.cell(column))
            .filter(|id| !id.is_empty());
        let mut row = Row {
            time,
            line: line.number(),
            price,
            open: in_the_units_of_the_close(columns.open),
            high: in_the_units_of_the_close(columns.high),
            low: in_the_units_of_the_close(columns.low),
            size: columns.size.map_or(f64::NAN, number).abs(),
            id: id.map_or(0, |id| FxBuildHasher.hash_one((id, price.to_bits())).max(1)),
            symbol,
            kind: RowKind::Plain,
            rejection,
        };
        if matches!(columns.price, Price::Mid { .. })
            && file.spacing.length.is_none()
            && layout.values == Some(Values::Prices)
        {
            [row.low, row.high] = self.quotes[symbol as usize].map(|side| side / layout.units);
            row.kind = RowKind::Quote;
        }
        row
    }

    fn option_mark(&self, time: Timestamp, symbol: u32, marks: &Marks) -> Row {
        let [price, volatility, forward, index] =
            [marks.price, marks.volatility, marks.forward, marks.index].map(|column| {
                number::parse(self.lines.cell(column), self.file.body.decimal).unwrap_or(f64::NAN)
            });
        // An option that is far out of the money is marked at 0.
        let is_usable = price >= 0.0 && volatility >= 0.0 && forward > 0.0 && index > 0.0;
        Row {
            time,
            line: self.lines.number(),
            price,
            open: volatility / marks.volatility_units,
            high: forward,
            low: index,
            size: f64::NAN,
            id: 0,
            symbol,
            kind: RowKind::OptionMark,
            rejection: (!is_usable).then_some(Rejection::BadPrice),
        }
    }

    /// Gives NaN.
    #[cold]
    fn note_non_number(&mut self, column: usize) -> f64 {
        let cell = self.lines.cell(column);
        // Beside a date, NaN marks a closed market. Without one, it is left by a sum that went wrong.
        let has_failed = self.time.is_none() && cell.eq_ignore_ascii_case(b"nan");
        if self.non_number.is_none() && (has_failed || !number::is_missing(cell)) {
            let (file, line) = (self.file.label(), self.lines.number());
            let (name, cell) = (&self.file.fields[column], excerpt(cell));
            self.non_number = Some(format!("{file} line {line}, column {name:?}: {cell:?}"));
        }
        f64::NAN
    }

    /// NaN, while a side is unknown or the two are crossed.
    fn mid(&mut self, symbol: u32, sides: [usize; 2]) -> f64 {
        let symbol = symbol as usize;
        if self.quotes.len() <= symbol {
            self.quotes.resize(symbol + 1, [f64::NAN; 2]);
        }
        // A side stands until it changes. In a file that is newest first, the line above is later.
        let is_carried = !self.file.spacing.newest_first && self.file.spacing.length.is_none();
        let cells = sides.map(|column| self.lines.cell(column));
        for (last, cell) in self.quotes[symbol].iter_mut().zip(cells) {
            if !(is_carried && cell.is_empty()) {
                *last = number::parse(cell, self.file.body.decimal).unwrap_or(f64::NAN);
            }
        }
        // A side that was carried may be a moment old, so that only a whole quote can be crossed.
        let is_whole = cells.iter().all(|cell| !cell.is_empty());
        match self.quotes[symbol] {
            [bid, ask] if bid > ask && is_whole => f64::NAN,
            [bid, ask] if bid > 0.0 && ask > 0.0 => 0.5 * (bid + ask),
            _ => f64::NAN,
        }
    }

    #[inline]
    fn place_of(&mut self, column: usize) -> Result<Option<u32>, Problem> {
        match self.places.get(self.lines.cell(column)) {
            Some(&place) => Ok(place),
            None => self.add_symbol(column),
        }
    }

    #[cold]
    fn add_symbol(&mut self, column: usize) -> Result<Option<u32>, Problem> {
        let cell = self.lines.cell(column);
        if cell.is_empty() || cell.len() > MAX_SYMBOL || cell.iter().any(u8::is_ascii_control) {
            self.malformed.add_malformed(self.file.label(), &self.lines);
            return Ok(None);
        }
        let symbol = String::from_iter(unguarded(&decode_cell(cell)).chars().map(narrow));
        let only = &self.file.layout.only;
        let is_it = |name: &String| name.to_lowercase() == symbol.to_lowercase();
        let wanted = only.is_empty() || only.iter().any(is_it);
        let place = wanted.then_some(self.symbols.len() as u32);
        if wanted && self.symbols.len() == MAX_INSTRUMENTS {
            return Err(Problem::Instruments);
        }
        if wanted || self.places.len() < 10 * MAX_INSTRUMENTS {
            self.places.insert(cell.into(), place);
        }
        self.symbols.extend(wanted.then_some(symbol));
        Ok(place)
    }
}
