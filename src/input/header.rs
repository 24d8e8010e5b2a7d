//! Tells a file's titles, its header and its data apart.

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

    fn repeats_a_name(&self) -> bool {
        let names = (1..self.filled()).map(|column| self.cell(column));
        let mut names = Vec::from_iter(names.filter(|name| !name.is_empty()));
        names.sort_unstable();
        names.windows(2).any(|two| two[0] == two[1])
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
    /// The other rows above the data, of which one may hold tickers.
    pub above: Vec<SampleRow>,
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
        let header_line = header.map(|row| row.line);
        let mut header = header.map(SampleRow::names);
        let mut above = Vec::from_iter(rows.drain(..first));
        above.retain(|row| Some(row.line) != header_line);
        if let Some(names) = &mut header
            && above
                .iter()
                .any(|row| row.filled() == filled && row.repeats_a_name())
        {
            spread_merged_names(names, &kinds[..filled.min(width)]);
        }
        // Rows of units or tickers below the names belong to the header.
        let below = above.iter().filter(|row| Some(row.line) > header_line);
        let more = below.take_while(|row| !value_cells(row, &kinds).any(Kind::is_value));
        let preamble = header_line.map_or(0, |line| more.last().map_or(line, |row| row.line));
        Ok(Some(Self {
            above,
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
}

/// Above a row of tickers, a name that was merged over several columns is saved in the first of them.
fn spread_merged_names(names: &mut Vec<String>, kinds: &[Kind]) {
    names.resize(names.len().max(kinds.len()), String::new());
    for column in 1..kinds.len() {
        if names[column].is_empty() && kinds[column - 1..=column] == [Kind::Number; 2] {
            names[column] = names[column - 1].clone();
        }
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
