//! Tells a file's titles, its header and its data apart, and names the columns of a file that has
//! no header.

use super::error::Problem;
use super::lines::Lines;
use super::options::{DateOrder, Decimal};
use super::text::decode_cell;
use super::{date, names, number};

const SAMPLE_ROWS: usize = 500;
/// The sample of a very wide file ends at this many cells, once it has its fewest rows.
const SAMPLE_CELLS: usize = 50_000;
const FEWEST_SAMPLE_ROWS: usize = 20;

/// What a cell, or most of a column, holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Missing,
    Number,
    Date,
    TimeOfDay,
    Flag,
    Text,
}

impl Kind {
    fn of(cell: &[u8]) -> Self {
        let is_date = |order| date::parse(cell, order).is_some();
        if number::is_missing(cell) {
            Self::Missing
        } else if number::parse(cell, Decimal::Point)
            .or_else(|| number::parse(cell, Decimal::Comma))
            .is_some()
        {
            Self::Number
        } else if [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd]
            .into_iter()
            .any(is_date)
        {
            Self::Date
        } else if date::parse_time_of_day(cell).is_some() {
            Self::TimeOfDay
        } else if cell.eq_ignore_ascii_case(b"true") || cell.eq_ignore_ascii_case(b"false") {
            Self::Flag
        } else {
            Self::Text
        }
    }

    fn is_value(self) -> bool {
        matches!(self, Self::Number | Self::Date | Self::TimeOfDay)
    }
}

pub(super) struct SampleRow {
    pub line: u64,
    cells: Vec<(Box<[u8]>, Kind)>,
}

impl SampleRow {
    pub(super) fn cell(&self, column: usize) -> &[u8] {
        self.cells.get(column).map_or(&[], |(cell, _)| cell)
    }

    fn kind(&self, column: usize) -> Kind {
        self.cells
            .get(column)
            .map_or(Kind::Missing, |&(_, kind)| kind)
    }

    /// Cells up to the last that is not empty.
    fn filled(&self) -> usize {
        self.cells
            .iter()
            .rposition(|(cell, _)| !cell.is_empty())
            .map_or(0, |last| last + 1)
    }

    fn names(&self) -> Vec<String> {
        (0..self.filled())
            .map(|column| decode_cell(self.cell(column)).into_owned())
            .collect()
    }
}

/// The first rows of data.
pub(super) struct Sample {
    pub rows: Vec<SampleRow>,
    /// What each column mostly holds.
    pub kinds: Vec<Kind>,
    /// The header's names, if there is one.
    pub header: Option<Vec<String>>,
    /// The last line that is a title or the header.
    pub preamble: u64,
    /// How many cells most rows have, with and without empty ones at the end.
    pub width: usize,
    pub filled: usize,
}

impl Sample {
    /// Nothing, for a file without data.
    pub(super) fn take(mut lines: Lines) -> Result<Option<Self>, Problem> {
        let (mut rows, mut cells) = (Vec::new(), 0);
        while rows.len() < SAMPLE_ROWS
            && (cells < SAMPLE_CELLS || rows.len() < FEWEST_SAMPLE_ROWS)
            && lines.advance()?
        {
            let row = lines.cells().map(|cell| (cell.into(), Kind::of(cell)));
            rows.push(SampleRow {
                line: lines.number(),
                cells: row.collect(),
            });
            cells += lines.width();
        }
        let with_values: Vec<_> = (rows.iter())
            .filter(|row| row.cells.iter().any(|(_, kind)| kind.is_value()))
            .collect();
        let Some(width) = commonest(with_values.iter().map(|row| row.cells.len())) else {
            return Ok(None);
        };
        let filled = commonest(with_values.iter().map(|row| row.filled())).unwrap_or(width);
        let kind_of = |column| column_kind(with_values.iter().map(|row| row.kind(column)));
        let kinds: Vec<_> = (0..width).map(kind_of).collect();
        let Some(first) = rows.iter().position(|row| is_data(row, &kinds)) else {
            return Ok(None);
        };
        let header = rows[..first]
            .iter()
            .filter(|row| 2 * row.filled() >= filled)
            .max_by_key(|row| merit(row));
        let header = header.filter(|row| !is_damaged_data(row, &kinds));
        let (preamble, header) = (
            header.map_or(0, |row| row.line),
            header.map(SampleRow::names),
        );
        rows.drain(..first);
        Ok(Some(Self {
            rows,
            kinds,
            header,
            preamble,
            width,
            filled,
        }))
    }

    pub(super) fn kind(&self, column: usize) -> Kind {
        self.kinds.get(column).copied().unwrap_or(Kind::Missing)
    }

    pub(super) fn numbers(&self, column: usize, decimal: Decimal) -> impl Iterator<Item = f64> {
        self.rows
            .iter()
            .filter_map(move |row| number::parse(row.cell(column), decimal))
    }

    /// Whether most of a column's filled cells pass a test.
    pub(super) fn mostly(&self, column: usize, test: impl Fn(&[u8]) -> bool) -> bool {
        let cells = self
            .rows
            .iter()
            .map(|row| row.cell(column))
            .filter(|cell| !cell.is_empty());
        2 * cells.clone().filter(|cell| test(cell)).count() > cells.count()
    }

    /// Whether a column holds dates, or counts since 1970 that reach beyond 1973.
    pub(super) fn holds_times(&self, column: usize, decimal: Decimal) -> bool {
        let is_time = |cell: &[u8]| {
            number::parse(cell, decimal).is_some_and(|count| count >= 1e8) || is_packed_date(cell)
        };
        self.kind(column) == Kind::Date || self.mostly(column, is_time)
    }

    /// Names for the columns of the archives and plain files that come without a header.
    pub(super) fn recognise(&self, decimal: Decimal) -> Option<&'static str> {
        use Kind::{Flag, Number, Text, TimeOfDay};
        let timed = |column| self.holds_times(column, decimal);
        Some(match self.kinds[..self.filled.min(self.width)] {
            // Binance: trades, then aggregated trades.
            [Number, Number, Number, Number, Number, Flag, ..] if timed(4) => "id,price,size,,time",
            [Number, Number, Number, Number, Number, Number, Flag, ..] if timed(5) => {
                "id,price,size,,,time"
            }
            _ if !timed(0) => return None,
            [_, TimeOfDay, ..] if self.holds_bars(2, decimal) => {
                "date,time,open,high,low,close,volume"
            }
            // Kraken's REST reply has a mean price before the volume.
            [_, _, _, _, _, _, _, _] if self.holds_bars(1, decimal) => {
                "time,open,high,low,close,vwap,volume"
            }
            _ if self.holds_bars(1, decimal) => "time,open,high,low,close,volume",
            [_, Text, Number] | [_, Text, Number, Number] => "time,symbol,price,size",
            [_, Number] | [_, Number, Number] | [_, Number, Number, Text | Flag, ..] => {
                "time,price,size"
            }
            _ => return None,
        })
    }

    /// Whether four columns from `first` are an open, a high, a low and a close.
    fn holds_bars(&self, first: usize, decimal: Decimal) -> bool {
        let is_bar = |row: &SampleRow| {
            let prices =
                [0, 1, 2, 3].map(|offset| number::parse(row.cell(first + offset), decimal));
            matches!(prices, [Some(open), Some(high), Some(low), Some(close)]
                if high >= open.max(close) && low <= open.min(close))
        };
        nearly_all(&self.rows, is_bar)
    }
}

/// Whether digits such as 20200304 or 20200304093000 are a date rather than a count.
pub(super) fn is_packed_date(cell: &[u8]) -> bool {
    matches!(cell, [b'1', b'9', ..] | [b'2', b'0', ..])
        && matches!(cell.len(), 8 | 12 | 14)
        && date::parse(cell, DateOrder::Ymd).is_some()
}

/// Whether nine in ten pass the test, which leaves room for some damaged rows.
pub(super) fn nearly_all<T>(items: &[T], test: impl Fn(&T) -> bool) -> bool {
    10 * items.iter().filter(|item| test(item)).count() >= 9 * items.len()
}

/// The commonest value; of equals, the largest.
pub(super) fn commonest<T: Ord + Copy>(values: impl Iterator<Item = T>) -> Option<T> {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable();
    values
        .chunk_by(T::eq)
        .max_by_key(|run| run.len())
        .map(|run| run[0])
}

fn column_kind(cells: impl Iterator<Item = Kind> + Clone) -> Kind {
    [
        Kind::Text,
        Kind::Flag,
        Kind::TimeOfDay,
        Kind::Date,
        Kind::Number,
    ]
    .map(|kind| (cells.clone().filter(|&cell| cell == kind).count(), kind))
    .into_iter()
    .filter(|&(count, _)| count > 0)
    .max_by_key(|&(count, _)| count)
    .map_or(Kind::Missing, |(_, kind)| kind)
}

/// The kinds of a row's cells in the columns that hold values.
fn value_cells(row: &SampleRow, kinds: &[Kind]) -> impl Iterator<Item = Kind> + Clone {
    (0..kinds.len())
        .filter(|&column| kinds[column].is_value())
        .map(|column| row.kind(column))
}

/// Tickers can be numbers, so a header is told from data by its first column of values.
fn is_data(row: &SampleRow, kinds: &[Kind]) -> bool {
    let cells = value_cells(row, kinds);
    let values = cells.clone().filter(|kind| kind.is_value()).count();
    let words = cells.clone().filter(|&kind| kind == Kind::Text).count();
    values > words
        && 2 * row.cells.len() > kinds.len()
        && cells.clone().next().is_some_and(Kind::is_value)
}

fn is_damaged_data(row: &SampleRow, kinds: &[Kind]) -> bool {
    let dated = kinds.first() == Some(&Kind::Date) && row.kind(0) != Kind::Date;
    !dated && value_cells(row, kinds).any(Kind::is_value) && names::count_known(&row.names()) == 0
}

/// Ranks the lines above the data: a header has known names, or at least more than a title or a
/// row of units has.
fn merit(row: &SampleRow) -> (usize, usize) {
    let names = row.names();
    let is_name = |name: &&String| name.starts_with(char::is_alphanumeric);
    (
        names::count_known(&names),
        names.iter().filter(is_name).count(),
    )
}
