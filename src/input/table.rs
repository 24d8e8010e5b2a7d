//! Whole series side by side, oldest first, for a fit or a backtest. Their rows are those that a
//! replay would use.

use std::path::Path;

use rustc_hash::FxHashSet;

use super::error::{Misread, Problem, list};
use super::layout::{Purpose, Quantity};
use super::limits::MAX_VALUES;
use super::merge::Merged;
use super::profile::is_persistent;
use super::reading::{Reading, spell_time};
use super::{InputError, ReadOptions, year};
use crate::market::{Rejection, Timestamp};
use crate::view::figures::counted;

/// Bad rows explain this many negative prices, and one more in so many rows.
const FREE_NEGATIVES: usize = 3;
const ROWS_PER_NEGATIVE: usize = 200;
/// A return this many times the mean size of its series is pointed out. October 1987's was about 30.
const WILD_RETURN: f64 = 50.0;
/// So many returns of 0 in a row are pointed out, unless most of the others are 0 too.
const FROZEN_RETURNS: usize = 20;

/// Columns of finite numbers, all of one length. A time at which any of them lacks a value is left out.
#[derive(Debug, Clone)]
pub(crate) struct Table {
    /// The symbols, or for one series the name of its column.
    pub names: Vec<String>,
    pub columns: Vec<Vec<f64>>,
    /// Where the files have dates.
    pub times: Option<Vec<Timestamp>>,
    /// The line of each row in the file of the first series.
    pub lines: Vec<u64>,
    pub quantity: Quantity,
    /// Whether only the look of the values, and no name or option, says what they are.
    pub is_guess: bool,
    /// How many rows of the files were not used.
    pub skipped: u64,
    /// The first skipped cell that held neither a number nor a mark for a missing one, and where it is.
    pub non_number: Option<String>,
    /// Its `last_prices` are as traded, where the series are adjusted ones.
    pub reading: Reading,
    /// What was chosen, skipped or doubted.
    pub notes: Vec<String>,
}

impl Table {
    /// Whether the rows are about a day apart. Without times they are taken to be.
    pub(crate) fn is_daily(&self) -> bool {
        self.times.as_deref().is_none_or(year::is_daily)
    }

    /// Puts the change from the row before in each row's place, and so drops the first.
    pub(crate) fn take_changes(&mut self, change: fn(f64, f64) -> f64) {
        for column in &mut self.columns {
            *column = column
                .windows(2)
                .map(|two| change(two[0], two[1]))
                .collect();
        }
        self.drop_first_place();
    }

    pub(crate) fn drop_first_row(&mut self) {
        for column in &mut self.columns {
            column.remove(0);
        }
        self.drop_first_place();
    }

    fn drop_first_place(&mut self) {
        self.lines.remove(0);
        if let Some(times) = &mut self.times {
            times.remove(0);
        }
    }
}

/// Reads the series that `options` name, or else those that the files plainly hold. `-` is standard
/// input. Without a `wanted` quantity, the names and then the values tell it.
pub(crate) fn read_table(
    paths: &[impl AsRef<Path>],
    options: &ReadOptions,
    wanted: Option<Quantity>,
) -> Result<Table, InputError> {
    let files = Merged::open_for(paths, options, Purpose::Series(wanted))?;
    let mut rows = Rows::read(files)?;
    let mut notes = rows.files.notes();
    let quantity = rows.files.quantity()?;
    match quantity {
        Quantity::Prices => rows.check_prices()?,
        Quantity::Returns => notes.extend(rows.check_returns()?),
        Quantity::Durations | Quantity::Levels => {}
    }
    rows.put_in_order(options)?;
    let left_out = rows.align()?;
    notes.extend(left_out.iter().map(|(_, note)| note.clone()));

    let (mut reading, first) = (rows.files.reading(), &rows.series[0].values);
    let mut times = Some(Vec::from_iter(first.iter().map(|value| value.time)));
    times.take_if(|_| !rows.files.is_dated());
    reading.instruments = rows.series.iter().map(|one| one.symbol.clone()).collect();
    reading.rows = first.len() as u64;
    reading.first = times.as_ref().and_then(|times| times.first().copied());
    reading.last = times.as_ref().and_then(|times| times.last().copied());
    reading.rows_per_year = (times.as_ref()).and_then(|t| year::rows_per_year(t, reading.length));
    let names = match &reading.columns[..] {
        [column] if rows.series.len() == 1 => vec![column.clone()],
        _ => reading.instruments.clone(),
    };
    let mut table = Table {
        names,
        columns: rows.series.iter().map(Series::numbers).collect(),
        times,
        lines: first.iter().map(|value| value.line).collect(),
        quantity,
        is_guess: rows.files.is_guess(),
        skipped: rows.files.skipped_rows() + left_out.map_or(0, |(rows, _)| rows),
        non_number: rows.files.non_number(),
        reading,
        notes,
    };
    if quantity == Quantity::Prices {
        table.reading.last_prices = rows.last_prices()?;
    }
    Ok(table)
}

#[derive(Clone, Copy)]
struct Value {
    time: Timestamp,
    line: u64,
    number: f64,
}

#[derive(Default)]
struct Series {
    symbol: String,
    values: Vec<Value>,
    /// Where it is below zero though it was taken for a price, with its place among `values`.
    negatives: Vec<(usize, Value)>,
    file: usize,
}

impl Series {
    fn numbers(&self) -> Vec<f64> {
        self.values.iter().map(|value| value.number).collect()
    }
}

struct Rows {
    files: Merged,
    series: Vec<Series>,
    /// The times of rows that were skipped for a bad value, and so are counted already.
    spoilt: FxHashSet<Timestamp>,
}

impl Rows {
    fn read(files: Merged) -> Result<Self, InputError> {
        let mut rows = Self {
            files,
            series: Vec::new(),
            spoilt: FxHashSet::default(),
        };
        loop {
            match rows.gather() {
                Err(error) if error.is_unsorted() => rows.files = rows.files.restart(),
                outcome => return outcome.map(|()| rows),
            }
        }
    }

    fn gather(&mut self) -> Result<(), InputError> {
        self.series.clear();
        self.spoilt.clear();
        let mut held = 0;
        while let Some(step) = self.files.next_step()? {
            let (place, row) = (step.symbol.0 as usize, &step.row);
            if place == self.series.len() {
                self.series.push(Series {
                    symbol: self.files.symbols()[place].clone(),
                    file: step.file,
                    ..Series::default()
                });
            }
            let series = &mut self.series[place];
            let value = Value {
                time: row.time,
                line: row.line,
                number: row.price,
            };
            match step.value {
                Ok(_) => series.values.push(value),
                Err(Rejection::Duplicate) => continue,
                Err(reason) => {
                    self.spoilt.insert(row.time);
                    if reason == Rejection::BadPrice && row.price < 0.0 {
                        series.negatives.push((series.values.len(), value));
                    }
                }
            }
            held += 1;
            if held > MAX_VALUES {
                return Err(self.files.refusal(step.file, Problem::Values));
            }
        }
        Ok(())
    }

    /// A few negative prices are skipped. Many show that these are no prices.
    fn check_prices(&self) -> Result<(), InputError> {
        for series in &self.series {
            if series.negatives.len() > FREE_NEGATIVES + series.values.len() / ROWS_PER_NEGATIVE {
                let (mut all, mut taken) = (Vec::new(), 0);
                for &(place, negative) in &series.negatives {
                    all.extend(series.values[taken..place].iter().map(|v| v.number));
                    all.push(negative.number);
                    taken = place;
                }
                all.extend(series.values[taken..].iter().map(|v| v.number));
                let problem = if is_persistent(&all) {
                    Problem::Levels(series.symbol.clone())
                } else {
                    Misread::Prices.into()
                };
                return Err(self.files.refusal(series.file, problem));
            }
        }
        Ok(())
    }

    /// Levels are not taken for returns unless a name or an option says that they are.
    fn check_returns(&self) -> Result<Vec<String>, InputError> {
        let mut notes = Vec::new();
        for series in &self.series {
            let (symbol, numbers) = (&series.symbol, series.numbers());
            if is_persistent(&numbers) {
                if self.files.is_guess() {
                    let problem = if self.series.len() > 1 && numbers.iter().all(|&n| n >= 0.0) {
                        Problem::Mixed(symbol.clone())
                    } else {
                        Problem::Levels(symbol.clone())
                    };
                    return Err(self.files.refusal(series.file, problem));
                }
                notes.push(format!(
                    "{symbol:?} is read as returns, but its values look like levels: each lies near the one before"
                ));
            }
            let usual = numbers.iter().map(|n| n.abs()).sum::<f64>() / numbers.len() as f64;
            let is_wild = |value: &&Value| value.number.abs() > WILD_RETURN * usual;
            notes.extend(series.values.iter().find(is_wild).map(|wild| {
                format!(
                    "{} line {}: a return of {} is {:.0} times the usual size of {symbol:?}; is it a slip, or a mark for a missing value?",
                    self.files.label(series.file),
                    wild.line,
                    wild.number,
                    wild.number.abs() / usual
                )
            }));
            notes.extend(frozen_run(&series.values).map(|run| {
                format!(
                    "{} line {}: {} returns of {symbol:?} in a row are 0; if its price was halted or filled in, leave them out, as they can wreck a fit",
                    self.files.label(series.file),
                    run[0].line,
                    run.len()
                )
            }));
        }
        Ok(notes)
    }

    /// Orders the series as they were asked for, or else as the files have them.
    fn put_in_order(&mut self, options: &ReadOptions) -> Result<(), InputError> {
        let expected = self.files.expected_symbols();
        for (file, name) in &expected {
            let has_rows = |series: &Series| {
                series.symbol.to_lowercase() == name.to_lowercase() && !series.values.is_empty()
            };
            if !self.series.iter().any(has_rows) {
                return Err(self.files.refusal(*file, self.files.lacks(*file, name)));
            }
        }
        self.series.retain(|series| !series.values.is_empty());
        self.series.sort_by_cached_key(|series| {
            let is_it = |name: &String| name.to_lowercase() == series.symbol.to_lowercase();
            let place = expected.iter().position(|(_, name)| is_it(name));
            let first_line = series.values.iter().map(|value| value.line).min();
            let file = self.files.place_on_the_command_line(series.file);
            (
                options.columns.is_empty().then_some(file),
                place,
                first_line,
            )
        });
        Ok(())
    }

    /// Keeps the times that all series share. Says how many rows that costs, if any.
    fn align(&mut self) -> Result<Option<(u64, String)>, InputError> {
        let [first, _, ..] = &self.series[..] else {
            return Ok(None);
        };
        // Side by side in one file, values belong together by their line, even where times repeat.
        let by_line = self.files.pairs_by_line();
        let key = |value: &Value| (value.time, if by_line { value.line } else { 0 });
        let file = first.file;
        let mut keys = Vec::new();
        for series in &mut self.series {
            series.values.dedup_by_key(|value| key(value));
            keys.extend(series.values.iter().map(key));
        }
        keys.sort_unstable();
        let (mut shared, mut lacking) = (FxHashSet::default(), Vec::new());
        for same in keys.chunk_by(|a, b| a == b) {
            if same.len() == self.series.len() {
                shared.insert(same[0]);
            } else if !self.spoilt.contains(&same[0].0) {
                lacking.push(same[0].0);
            }
        }
        let shortest = self.series.iter().min_by_key(|series| series.values.len());
        let shortest = shortest.map_or(String::new(), |series| series.symbol.clone());
        if shared.is_empty() || 10 * shared.len() * self.series.len() < keys.len() {
            let symbols = Vec::from_iter(self.series.iter().map(|one| one.symbol.clone()));
            let symbols = list(&symbols);
            return Err(self
                .files
                .refusal(file, Problem::FewShared { symbols, shortest }));
        }
        for series in &mut self.series {
            series.values.retain(|value| shared.contains(&key(value)));
        }
        Ok(lacking.first().map(|&time| {
            let place = if self.files.is_dated() {
                spell_time(time, self.files.bar_length())
            } else {
                format!("line {}", time.seconds().abs())
            };
            let rows = counted(lacking.len() as u64, "row");
            let note = format!(
                "skipped {rows} in which a series has no value, first at {place}; {shortest:?} has the fewest"
            );
            (lacking.len() as u64, note)
        }))
    }

    /// An adjusted close is for returns. What an option or a price band starts from is the close.
    fn last_prices(self) -> Result<Vec<f64>, InputError> {
        let traded = self.files.as_traded()?.map(Self::read).transpose()?;
        let last_price = |series: &Series| {
            let last = series.values.last()?;
            let mut traded = traded.iter().flat_map(|rows| &rows.series);
            let as_traded = traded.find(|one| one.symbol == series.symbol);
            let as_traded =
                as_traded.and_then(|one| one.values.iter().rfind(|v| v.time == last.time));
            Some(as_traded.unwrap_or(last).number)
        };
        Ok(self.series.iter().filter_map(last_price).collect())
    }
}

/// The longest run of zero returns, if chance hardly explains it.
fn frozen_run(returns: &[Value]) -> Option<&[Value]> {
    let runs = returns.split(|value| value.number != 0.0);
    let zeros: usize = runs.clone().map(<[Value]>::len).sum();
    let longest = runs.max_by_key(|run| run.len())?;
    let is_thin = 2 * (zeros - longest.len()) > returns.len() - longest.len();
    if longest.len() < FROZEN_RETURNS || is_thin {
        return None;
    }
    Some(longest)
}
