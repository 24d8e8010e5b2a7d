//! A few columns of a file, whole and oldest first, for a fit or a backtest.

use std::collections::BTreeMap;
use std::path::Path;

use super::error::{Problem, list};
use super::header::Kind;
use super::layout::{price_column, price_units, series_columns};
use super::sheet::Sheet;
use super::skipped::Skipped;
use super::source::Source;
use super::text::{decode_cell, excerpt};
use super::time::{SHORTEST_DAY, TimeColumns, TimeReader, days_per_year, has_weekends};
use super::{InputError, MAX_INSTRUMENTS, MAX_VALUES, ReadOptions, names, number};
use crate::market::{Rejection, Span, Timestamp};

/// Daily rows are closer than this, even across a weekend and a holiday.
const LONG_WEEKEND: Span = Span::from_seconds(5 * 86_400);

/// What a column measures.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Quantity {
    Returns,
    Prices,
    Durations,
}

/// Columns of finite numbers, all of one length. A row that lacks any of them is skipped.
#[derive(Debug, Clone, Default)]
pub(crate) struct Table {
    /// As the file spells them. A long file gives a column for each symbol.
    pub names: Vec<String>,
    pub columns: Vec<Vec<f64>>,
    /// Where the file has dates.
    pub times: Option<Vec<Timestamp>>,
    /// What the columns hold, where their names in the file say so.
    pub quantity: Option<Quantity>,
    pub skipped: Skipped,
    /// The first skipped cell that held something other than a number, and where it is.
    pub non_number: Option<String>,
    /// What was chosen or met, apart from skipped rows.
    remarks: Vec<String>,
}

impl Table {
    /// What the user should be told: columns chosen for them, and rows skipped.
    pub(crate) fn notes(&self) -> impl Iterator<Item = String> {
        self.remarks.iter().cloned().chain(self.skipped.sentences())
    }

    /// Whether the rows are about a day apart. Without times they are taken to be.
    pub(crate) fn is_daily(&self) -> bool {
        self.times.as_ref().is_none_or(|times| {
            let days = times
                .windows(2)
                .filter(|pair| (SHORTEST_DAY..LONG_WEEKEND).contains(&(pair[1] - pair[0])));
            2 * days.count() >= times.len() - 1
        })
    }

    /// Rows in a year, where there are times: 252 or 365 for daily rows, and otherwise as counted.
    pub(crate) fn rows_per_year(&self) -> Option<f64> {
        let times = self.times.as_ref()?;
        let years = (*times.last()? - times[0]).seconds() / (Span::DAY * 365).seconds();
        if self.is_daily() {
            return Some(days_per_year(has_weekends(times.iter().copied())));
        }
        (years > 0.0).then(|| (times.len() - 1) as f64 / years)
    }

    /// Turns columns of prices into their log returns, or says which value is no price.
    pub(crate) fn take_log_returns(&mut self) -> Result<(), String> {
        for (name, prices) in self.names.iter().zip(&self.columns) {
            if let Some(index) = prices.iter().position(|&price| price <= 0.0) {
                return Err(format!(
                    "column {name:?}: observation {} is {}, which is not a price; correct it, or use --input returns",
                    index + 1,
                    prices[index]
                ));
            }
        }
        for column in &mut self.columns {
            *column = column
                .windows(2)
                .map(|pair| (pair[1] / pair[0]).ln())
                .collect();
        }
        if let Some(times) = &mut self.times {
            times.remove(0);
        }
        Ok(())
    }

    fn reorder(&mut self, rows: &[usize]) {
        for column in &mut self.columns {
            *column = rows.iter().map(|&row| column[row]).collect();
        }
        if let Some(times) = &mut self.times {
            *times = rows.iter().map(|&row| times[row]).collect();
        }
    }
}

/// Reads the named columns, or symbols of a long file. `-` is standard input.
///
/// With no names it takes the column called returns, prices or durations, in that order of
/// preference, and failing those every column of numbers that is not a time.
pub(crate) fn read_columns(
    path: &Path,
    options: &ReadOptions,
    names: &[String],
) -> Result<Table, InputError> {
    read_series(path, options, names, None)
}

/// Like [`read_columns`], for a caller that knows which quantity it wants.
pub(crate) fn read_series(
    path: &Path,
    options: &ReadOptions,
    names: &[String],
    wanted: Option<Quantity>,
) -> Result<Table, InputError> {
    let [source] = Source::list(path)?.try_into().map_err(|all: Vec<_>| {
        Problem::SeveralEntries(all.len()).in_file(&path.display().to_string())
    })?;
    let label = source.label.clone();
    let read = || {
        let sheet = Sheet::open(source, options)?.ok_or(Problem::Empty)?;
        Request::new(&sheet, options, names, wanted)?.read()
    };
    read().map_err(|problem| problem.in_file(&label))
}

struct Request<'a> {
    sheet: &'a Sheet,
    options: &'a ReadOptions,
    time: Option<TimeReader>,
    symbol: Option<usize>,
    columns: Vec<usize>,
    /// The symbols of a long file to keep; all, if empty.
    symbols: &'a [String],
    remarks: Vec<String>,
}

impl<'a> Request<'a> {
    fn new(
        sheet: &'a Sheet,
        options: &'a ReadOptions,
        names: &'a [String],
        wanted: Option<Quantity>,
    ) -> Result<Self, Problem> {
        let time_columns = sheet.time_columns(options)?;
        let dated = |&TimeColumns { first, .. }: &TimeColumns| {
            let named_date = names::key(&sheet.names[first]).contains("date");
            named_date
                || options.time_column.is_some()
                || sheet.sample.holds_times(first, sheet.body.decimal)
        };
        let time = time_columns
            .filter(dated)
            .map(|columns| sheet.time_reader(columns, options))
            .transpose()?;
        let symbol = sheet.symbol_column(options)?;
        let symbols = options.symbol.as_slice();
        let mut request = Self {
            sheet,
            options,
            time,
            symbol,
            columns: Vec::new(),
            symbols,
            remarks: Vec::new(),
        };
        let found: Vec<_> = names
            .iter()
            .map(|name| names::find(&sheet.names, name))
            .collect();
        if symbol.is_some() && symbols.is_empty() && found.iter().all(Result::is_err) {
            request.symbols = names;
        } else {
            request.columns = found.into_iter().collect::<Result<_, _>>()?;
        }
        if request.columns.is_empty() {
            let is_time = |column| time_columns.is_some_and(|times| times.contains(column));
            let all = series_columns(sheet, |column| is_time(column) || Some(column) == symbol);
            request.choose(all, wanted)?;
        }
        Ok(request)
    }

    fn choose(&mut self, mut all: Vec<usize>, wanted: Option<Quantity>) -> Result<(), Problem> {
        let sheet = self.sheet;
        all.retain(|&column| sheet.sample.kind(column) == Kind::Number);
        let named = |usual| sheet.column(None, usual, |column| all.contains(&column));
        let column = match wanted {
            _ if self.options.price_column.is_some() => price_column(sheet, self.options)?,
            Some(Quantity::Prices) => price_column(sheet, self.options)?,
            Some(Quantity::Durations) => named(names::DURATION)?,
            Some(Quantity::Returns) => named(names::RETURN)?,
            None => named(names::RETURN)?
                .or(price_column(sheet, self.options)?)
                .or(named(names::DURATION)?),
        };
        if let (Some(column), 2.., None) = (column, all.len(), &self.options.price_column) {
            self.remarks.push(format!(
                "using the column {:?}; choose others with --column",
                sheet.names[column]
            ));
        }
        self.columns = column.map_or(all, |column| vec![column]);
        if self.columns.is_empty() {
            return Err(sheet.lacks("numbers", "--column"));
        }
        Ok(())
    }

    fn quantity(&self, column: usize) -> Option<Quantity> {
        let is = |usual| names::matching(&self.sheet.names, usual).contains(&column);
        if is(names::RETURN) {
            Some(Quantity::Returns)
        } else if is(names::DURATION) {
            Some(Quantity::Durations)
        } else {
            let given = self
                .options
                .price_column
                .as_ref()
                .and_then(|name| names::find(&self.sheet.names, name).ok());
            let is_price = given == Some(column)
                || is(names::ADJUSTED_CLOSE)
                || is(names::CLOSE)
                || is(names::PRICE);
            is_price.then_some(Quantity::Prices)
        }
    }

    fn read(mut self) -> Result<Table, Problem> {
        let (columns, first) = (self.columns.iter(), self.quantity(self.columns[0]));
        let alike = columns.clone().all(|&other| self.quantity(other) == first);
        let mut table = Table {
            names: columns.map(|&at| self.sheet.names[at].clone()).collect(),
            columns: vec![Vec::new(); self.columns.len()],
            times: self.time.as_ref().map(|_| Vec::new()),
            quantity: if alike { first } else { None },
            skipped: Skipped::default(),
            non_number: None,
            remarks: std::mem::take(&mut self.remarks),
        };
        let (symbols, owners) = self.load(&mut table)?;
        if self.symbol.is_some() {
            let lacking = |name: &&String| {
                !symbols
                    .iter()
                    .any(|symbol| symbol.eq_ignore_ascii_case(name))
            };
            if let Some(name) = self.symbols.iter().find(lacking) {
                return Err(Problem::NoSymbol {
                    name: name.clone(),
                    available: self.some_symbols(),
                });
            }
        }
        if symbols.len() > 1 {
            table = self.widen(table, symbols, &owners)?;
        }
        if table.columns[0].is_empty() {
            return Err(table
                .skipped
                .sentences()
                .next()
                .map_or(Problem::Empty, Problem::Unusable));
        }
        if let Some(times) = table.times.as_ref().filter(|times| !times.is_sorted()) {
            let mut rows: Vec<_> = (0..times.len()).collect();
            if times.first() > times.last() {
                rows.reverse();
            }
            rows.sort_by_key(|&row| times[row]);
            table.reorder(&rows);
        }
        Ok(table)
    }

    /// Fills the table in the file's order. Gives the symbols, and each row's place among them.
    fn load(&mut self, table: &mut Table) -> Result<(Vec<String>, Vec<usize>), Problem> {
        let body = &self.sheet.body;
        let label = &body.dialect.source.label;
        let scaled = self.options.price_scale.is_some() || table.quantity == Some(Quantity::Prices);
        let units = if scaled {
            price_units(self.sheet, self.options)
        } else {
            1.0
        };
        let (mut symbols, mut owners, mut places) =
            (self.symbols.to_vec(), Vec::new(), BTreeMap::new());
        let (mut lines, mut values) = (body.lines()?, Vec::new());
        while lines.advance()? {
            let symbol = self.symbol.map(|column| decode_cell(lines.cell(column)));
            let unwanted = |symbol: &str| {
                !self
                    .symbols
                    .iter()
                    .any(|name| name.eq_ignore_ascii_case(symbol))
            };
            if !self.symbols.is_empty() && symbol.as_deref().is_some_and(unwanted) {
                continue;
            }
            let number = |&column: &usize| {
                number::parse(lines.cell(column), body.decimal).map(|n| n / units)
            };
            values.clear();
            values.extend(
                self.columns
                    .iter()
                    .filter_map(number)
                    .filter(|value| value.is_finite()),
            );
            let time = self.time.as_mut().map(|time| time.read(&lines));
            if !body.fits(&lines)
                || values.len() < self.columns.len()
                || time == Some(None)
                || symbol.as_deref() == Some("")
            {
                table.skipped.add_malformed(label, &lines);
                let wrong = |column: &&usize| {
                    !lines.cell(**column).is_empty() && !number(column).is_some_and(f64::is_finite)
                };
                if let (Some(&column), None) = (self.columns.iter().find(wrong), &table.non_number)
                {
                    let (line, name, cell) = (
                        lines.number(),
                        &self.sheet.names[column],
                        excerpt(lines.cell(column)),
                    );
                    table.non_number =
                        Some(format!("{label} line {line}, column {name:?}: {cell:?}"));
                }
                continue;
            }
            if let Some(symbol) = symbol {
                owners.push(*places.entry(symbol.to_lowercase()).or_insert_with(|| {
                    symbols
                        .iter()
                        .position(|name| name.eq_ignore_ascii_case(&symbol))
                        .unwrap_or_else(|| {
                            symbols.push(symbol.into_owned());
                            symbols.len() - 1
                        })
                }));
            }
            for (column, &value) in table.columns.iter_mut().zip(&values) {
                column.push(value);
            }
            if let Some(times) = &mut table.times {
                times.extend(time.flatten());
            }
            if table.columns[0].len() * values.len() > MAX_VALUES {
                return Err(Problem::Values);
            } else if symbols.len() > MAX_INSTRUMENTS {
                return Err(Problem::Instruments);
            }
        }
        table.remarks.extend(body.dialect.notes(&lines));
        symbols.retain(|symbol| places.contains_key(&symbol.to_lowercase()));
        Ok((symbols, owners))
    }

    /// A column for each symbol of a long file, at the times that all of them share.
    fn widen(
        &self,
        mut long: Table,
        symbols: Vec<String>,
        owners: &[usize],
    ) -> Result<Table, Problem> {
        let (Some(times), [values]) = (long.times.take(), &long.columns[..]) else {
            return Err(Problem::SeveralSymbols(list(&symbols)));
        };
        let mut rows: Vec<_> = (0..times.len()).collect();
        rows.sort_by_key(|&row| (times[row], owners[row]));
        let (mut columns, mut shared) = (vec![Vec::new(); symbols.len()], Vec::new());
        for instant in rows.chunk_by(|&a, &b| times[a] == times[b]) {
            let each = instant.chunk_by(|&a, &b| owners[a] == owners[b]);
            let complete = each.clone().count() == symbols.len();
            let time = times[instant[0]];
            for (column, rows) in columns.iter_mut().zip(each) {
                column.extend(complete.then(|| values[rows[0]]));
                let reason = if complete {
                    Rejection::Duplicate
                } else {
                    Rejection::Malformed
                };
                for _ in usize::from(complete)..rows.len() {
                    long.skipped.add(reason, || {
                        format!("{time} ({:?})", symbols[owners[rows[0]]])
                    });
                }
            }
            shared.extend(complete.then_some(time));
        }
        // If under a tenth of the rows is left, these are trades and not bars at common times.
        if 10 * shared.len() * symbols.len() < times.len() {
            return Err(Problem::SeveralSymbols(format!(
                "{}, which share few times",
                list(&symbols)
            )));
        }
        Ok(Table {
            names: symbols,
            columns,
            times: Some(shared),
            ..long
        })
    }

    fn some_symbols(&self) -> String {
        let cells = self.symbol.into_iter().flat_map(|column| {
            self.sheet
                .sample
                .rows
                .iter()
                .map(move |row| row.cell(column))
        });
        let mut symbols: Vec<_> = cells.map(|cell| decode_cell(cell).into_owned()).collect();
        symbols.sort();
        symbols.dedup();
        format!(
            "{}, and the columns {}",
            list(&symbols),
            list(&self.sheet.names)
        )
    }
}
