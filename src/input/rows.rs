//! Turns the lines of a market file into rows, in the file's own order.

use std::hash::BuildHasher;
use std::sync::Arc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::error::Problem;
use super::file::MarketFile;
use super::layout::Shape;
use super::lines::Lines;
use super::options::Values;
use super::skipped::Skipped;
use super::text::{decode_cell, narrow};
use super::time::TimeReader;
use super::{MAX_INSTRUMENTS, MAX_SYMBOL, number};
use crate::market::{Rejection, Span, Timestamp};

/// One price of one symbol: a trade or a bar. An absent number is NaN.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Row {
    pub time: Timestamp,
    pub line: u64,
    /// For returns, the ratio of the price to the one before.
    pub price: f64,
    pub open: f64,
    pub high: f64,
    pub low: f64,
    pub size: f64,
    /// A hash of the trade's id; 0 if it has none.
    pub id: u64,
    /// A place in [`RowReader::symbols`].
    pub symbol: u32,
    pub rejection: Option<Rejection>,
}

/// One pass over a file.
pub(super) struct RowReader {
    pub file: Arc<MarketFile>,
    /// The symbols met so far.
    pub symbols: Vec<String>,
    /// Lines that gave no row.
    pub malformed: Skipped,
    lines: Lines,
    time: TimeReader,
    /// Nothing, for a symbol that was not asked for.
    places: FxHashMap<Box<[u8]>, Option<u32>>,
    /// Whether times are those of the file's own clock, rather than UTC.
    local: bool,
}

impl RowReader {
    pub(super) fn open(file: Arc<MarketFile>) -> Result<Self, Problem> {
        let symbols = match &file.layout.shape {
            Shape::Single { symbol, .. } => vec![symbol.clone()],
            Shape::Long { .. } => Vec::new(),
            Shape::Wide(columns) => columns.iter().map(|(symbol, _)| symbol.clone()).collect(),
        };
        Ok(Self {
            symbols,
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
        self.file
            .body
            .dialect
            .notes(&self.lines)
            .chain(self.file.remark.clone())
    }

    /// Appends rows until there are `count`. False at the end of the file.
    pub(super) fn read(&mut self, rows: &mut Vec<Row>, count: usize) -> Result<bool, Problem> {
        let file = self.file.clone();
        let daily = file.spacing.length >= Some(Span::DAY);
        while rows.len() < count {
            if !self.lines.advance()? {
                return Ok(false);
            }
            let time = file
                .body
                .fits(&self.lines)
                .then(|| self.time.read(&self.lines))
                .flatten();
            let time = match time {
                Some(time) if daily => (time + self.time.offset()).floor(Span::DAY),
                Some(time) if self.local => time + self.time.offset(),
                Some(time) => time,
                None => {
                    self.malformed.add_malformed(file.label(), &self.lines);
                    continue;
                }
            };
            match file.layout.shape {
                Shape::Single { price, .. } => rows.push(self.row(&file, time, 0, price)),
                Shape::Long { symbol, price } => {
                    if let Some(symbol) = self.place_of(symbol)? {
                        rows.push(self.row(&file, time, symbol, price));
                    }
                }
                Shape::Wide(ref columns) => {
                    let present = (0..)
                        .zip(columns)
                        .filter(|(_, (_, at))| !number::is_missing(self.lines.cell(*at)));
                    rows.extend(
                        present.map(|(symbol, &(_, price))| self.row(&file, time, symbol, price)),
                    );
                }
            }
        }
        Ok(true)
    }

    #[inline]
    fn row(&self, file: &MarketFile, time: Timestamp, symbol: u32, price: usize) -> Row {
        let (layout, line) = (&file.layout, &self.lines);
        let number =
            |column| number::parse(line.cell(column), file.body.decimal).unwrap_or(f64::NAN);
        let written = number(price);
        let price = match layout.values {
            Values::Prices => written / layout.units,
            returns => returns.growth(written),
        };
        let in_the_units_of_the_close = |column: Option<usize>| {
            let adjustment = || {
                layout
                    .raw_close
                    .map_or(1.0, |close| written / number(close))
            };
            column.map_or(f64::NAN, |column| {
                number(column) / layout.units * adjustment()
            })
        };
        let rejection = if !(price > 0.0 && price.is_finite()) {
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
        Row {
            time,
            line: line.number(),
            price,
            open: in_the_units_of_the_close(layout.open),
            high: in_the_units_of_the_close(layout.high),
            low: in_the_units_of_the_close(layout.low),
            size: layout.size.map_or(f64::NAN, number).abs(),
            id: id.map_or(0, |id| FxBuildHasher.hash_one((id, price.to_bits())).max(1)),
            symbol,
            rejection,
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
        let symbol = decode_cell(cell).chars().map(narrow).collect::<String>();
        let wanted = self
            .file
            .layout
            .only
            .as_ref()
            .is_none_or(|only| *only == symbol.to_lowercase());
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
