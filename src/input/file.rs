//! A file whose layout is known, with what its first rows show about its times.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::ReadOptions;
use super::error::{Misread, Problem, list};
use super::header::{self, commonest};
use super::instrument::SAME_PRICE;
use super::layout::{Holds, Layout, Purpose, Quantity, Shape};
use super::profile::{is_persistent, relative};
use super::rows::{Row, RowReader};
use super::sheet::{Body, Sheet};
use super::source::Source;
use super::text::decode_cell;
use super::year::{SHORTEST_DAY, days_per_year};
use crate::market::{Span, Timestamp};

/// The usual lengths of bars, in seconds.
const USUAL_LENGTHS: [i64; 14] = [
    1, 5, 10, 15, 30, 60, 180, 300, 900, 1_800, 3_600, 14_400, 86_400, 604_800,
];
const SURVEY_ROWS: usize = 2_048;
/// A file of many symbols is surveyed further, until it has shown this many times.
const SURVEY_TIMES: usize = 32;
const MOST_SURVEY_ROWS: usize = 64 * SURVEY_ROWS;
/// A count of seconds below this, in 1973, is more likely a year or the number of a row.
const FIRST_COUNT: f64 = 1e8;
/// Rows at least this far apart are monthly, or rarer still.
const SHORTEST_MONTH: Span = Span::from_seconds(27 * 86_400);

pub(super) struct MarketFile {
    pub body: Body,
    pub layout: Layout,
    pub spacing: Spacing,
    /// The names of its columns, without their tickers.
    pub fields: Vec<String>,
    /// The symbol of its rows, if neither they nor its header give one.
    pub symbol: String,
    pub is_named_by_its_file: bool,
    /// Its first symbols and its columns, for a message.
    pub contents: String,
    /// Whether it is known to hold US stocks.
    pub us_stocks: bool,
    pub purpose: Purpose,
    /// Whether suspect prices are looked for. The engine has a filter of its own for trades.
    pub has_prices_checked: bool,
}

/// How a file's rows lie in time.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Spacing {
    /// The length of its bars; none for trades.
    pub length: Option<Span>,
    /// The median time between two rows of a symbol.
    pub usual_step: Option<Span>,
    pub newest_first: bool,
    /// If its rows are days.
    pub days_per_year: f64,
    /// False if its times only give the order of its rows.
    pub is_dated: bool,
    /// No row of a file in order is earlier than this.
    pub start: Option<Timestamp>,
    /// Nor is any of its first rows later than this.
    pub surveyed_to: Option<Timestamp>,
}

impl MarketFile {
    /// Nothing, for a file without data.
    pub(super) fn open(
        source: Source,
        options: &ReadOptions,
        purpose: Purpose,
    ) -> Result<Option<Arc<Self>>, Problem> {
        let Some(sheet) = Sheet::open(source, options)? else {
            return Ok(None);
        };
        let layout = Layout::of(&sheet, options, purpose)?;
        if purpose == Purpose::Stream {
            check_values(&sheet, &layout, options)?;
        }
        let lean = sheet.lean.as_ref().map(|lean| &lean.symbol);
        let given = (options.symbol.as_ref().or(lean)).or(sheet.body.dialect.symbol.as_ref());
        let mut file = Arc::new(Self {
            symbol: (given.map_or(sheet.body.dialect.source.symbol(), String::as_str)).into(),
            is_named_by_its_file: given.is_none(),
            contents: contents(&sheet, &layout),
            us_stocks: sheet.lean.is_some(),
            fields: sheet.heading.fields,
            body: sheet.body,
            layout,
            spacing: Spacing::default(),
            purpose,
            has_prices_checked: false,
        });
        let spacing = survey(RowReader::open(file.clone())?.in_local_time())?;
        let own = Arc::get_mut(&mut file).expect("the survey's reader is gone");
        own.spacing = spacing;
        own.has_prices_checked = own.layout.quantity == Quantity::Prices
            && (spacing.length.is_some() || purpose != Purpose::Stream);
        Ok(Some(file))
    }

    pub(super) fn label(&self) -> &str {
        &self.body.dialect.source.label
    }

    /// Those that are known before any row is read.
    pub(super) fn symbols(&self) -> Vec<String> {
        match &self.layout.shape {
            Shape::Single(_) => vec![self.symbol.clone()],
            Shape::Long { .. } => Vec::new(),
            Shape::Wide { series, .. } => series.iter().flat_map(|s| s.symbol.clone()).collect(),
        }
    }
}

fn contents(sheet: &Sheet, layout: &Layout) -> String {
    let (Shape::Long { symbol, .. }
    | Shape::Wide {
        symbol: Some(symbol),
        ..
    }) = layout.shape
    else {
        return list(&sheet.names);
    };
    let cells = sheet.sample.rows.iter().map(|row| row.cell(symbol));
    let mut symbols = Vec::from_iter(cells.map(|cell| decode_cell(cell).into_owned()));
    symbols.sort();
    symbols.dedup();
    format!("{}, and the columns {}", list(&symbols), list(&sheet.names))
}

fn check_values(sheet: &Sheet, layout: &Layout, options: &ReadOptions) -> Result<(), Problem> {
    let columns = layout.shape.series().iter().map(|one| one.price.column());
    let numbers = |column| Vec::from_iter(sheet.sample.numbers(column, sheet.body.decimal));
    let all = Vec::from_iter(columns.clone().flat_map(numbers));
    let crosses_zero = |&column: &usize| {
        let numbers = numbers(column);
        numbers.iter().any(|&number| number < 0.0) && is_persistent(&numbers)
    };
    match options.input.check(&all) {
        Err(Misread::Prices) if let Some(column) = columns.clone().find(crosses_zero) => {
            Err(Problem::Levels(sheet.names[column].clone()))
        }
        outcome => Ok(outcome?),
    }
}

fn survey(mut reader: RowReader) -> Result<Spacing, Problem> {
    let mut rows = Vec::new();
    let mut wanted = SURVEY_ROWS;
    while reader.read(&mut rows, wanted)?
        && wanted < MOST_SURVEY_ROWS
        && rows.chunk_by(|a, b| a.time == b.time).count() < SURVEY_TIMES
    {
        wanted *= 2;
    }
    let mut latest = FxHashMap::default();
    let steps: Vec<_> = (rows.iter())
        .filter_map(|row| Some((row.time - latest.insert(row.symbol, row.time)?).nanos()))
        .filter(|&step| step != 0)
        .collect();
    let backward = steps.iter().filter(|&&step| step < 0).count();
    let MarketFile {
        layout, purpose, ..
    } = &*reader.file;
    let is_small = |row: &Row| (0.0..FIRST_COUNT).contains(&row.time.seconds());
    let is_dated = *purpose == Purpose::Stream
        || (layout.time.is_some() && !(layout.counts_in_no_unit() && rows.iter().all(is_small)));
    let length = match purpose {
        Purpose::Stream => bar_length(&rows, layout.holds(), false)?,
        _ if !is_dated || has_coarse_times(&rows, layout) => None,
        _ => bar_length(&rows, layout.holds(), true)?,
    };
    let times = || rows.iter().map(|row| row.time);
    let mut sizes = Vec::from_iter(steps.iter().map(|step| step.saturating_abs()));
    sizes.sort_unstable();
    Ok(Spacing {
        length,
        usual_step: sizes.get(sizes.len() / 2).copied().map(Span::from_nanos),
        newest_first: 2 * backward > steps.len(),
        days_per_year: if length > Some(Span::DAY) {
            365.0
        } else {
            days_per_year(times())
        },
        is_dated,
        // These times are local. No zone is a day from UTC, so a day on either side is enough.
        start: times().map(|time| time - Span::DAY).min(),
        surveyed_to: times().map(|time| time + Span::DAY).max(),
    })
}

/// Whether runs of different rows share a time, as in a series of minutes that is stamped with dates.
fn has_coarse_times(rows: &[Row], layout: &Layout) -> bool {
    // Beside a column of symbols, they are more likely its fields or its expiries.
    if matches!(layout.shape, Shape::Long { .. }) {
        return false;
    }
    let first = Vec::from_iter(rows.iter().filter(|row| row.symbol == rows[0].symbol));
    let at_once = first.windows(2).filter(|two| two[0].time == two[1].time);
    let steps = Vec::from_iter(at_once.map(|two| relative(two[0].price, two[1].price).abs()));
    let are_one_series = layout.quantity != Quantity::Prices
        || header::nearly_all(&steps, |&step| step < SAME_PRICE);
    let differ = 4 * steps.iter().filter(|&&step| step > 0.0).count() > steps.len();
    3 * steps.len() >= 2 * first.len() && differ && are_one_series
}

/// Whether most of these waits between rows are one and the same.
pub(super) fn is_even(waits: &[Span]) -> bool {
    let usual = commonest(waits.iter().copied());
    2 * waits.iter().filter(|&&wait| Some(wait) == usual).count() > waits.len()
}

/// The longest usual length of which nearly every step between a symbol's rows is a multiple. A
/// whole series may have rows of any length, and its evenly spaced prices are bars too.
fn bar_length(rows: &[Row], holds: Holds, is_whole: bool) -> Result<Option<Span>, Problem> {
    if holds == Holds::Trades {
        return Ok(None);
    }
    let named_bars = holds == Holds::Bars;
    let mut times: Vec<_> = rows.iter().map(|row| (row.symbol, row.time)).collect();
    times.sort_unstable();
    times.dedup();
    let pairs = times.windows(2).filter(|pair| pair[0].0 == pair[1].0);
    let steps: Vec<_> = pairs.map(|pair| pair[1].1 - pair[0].1).collect();
    let nearly_all = |test: &dyn Fn(Span) -> bool| header::nearly_all(&steps, |&step| test(step));
    if steps.is_empty() {
        let dates = rows.iter().all(|row| row.time.floor(Span::DAY) == row.time);
        return Ok(named_bars.then_some(if dates { Span::DAY } else { Span::MINUTE }));
    }
    if nearly_all(&|step| step >= SHORTEST_MONTH) && (named_bars || steps.len() > 2) {
        return if is_whole {
            Ok(Some(Span::DAY))
        } else {
            Err(Problem::Sparse)
        };
    }
    let lengths = USUAL_LENGTHS.map(Span::from_seconds).into_iter();
    let commonest =
        commonest(steps.iter().copied()).filter(|&step| Span::SECOND < step && step < Span::DAY);
    let length = lengths
        .chain(commonest)
        .filter(|length| nearly_all(&|step| step.nanos() % length.nanos() == 0))
        .max();

    let daily = steps.len() > 2 && nearly_all(&|step| step >= SHORTEST_DAY);
    let length = length.max(daily.then_some(Span::DAY));
    let is_grid = |length| is_whole && length > Span::SECOND && is_even(&steps);
    Ok(length.filter(|&length| named_bars || length >= Span::DAY || is_grid(length)))
}
