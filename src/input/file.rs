//! A file of trades or bars, with what its first rows show about its times.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::ReadOptions;
use super::error::Problem;
use super::header::{self, commonest};
use super::layout::{Holds, Layout, Shape};
use super::rows::{Row, RowReader};
use super::sheet::{Body, Sheet};
use super::source::Source;
use super::time::{SHORTEST_DAY, has_weekends};
use crate::market::{Span, Timestamp};

/// The usual lengths of bars, in seconds.
const USUAL_LENGTHS: [i64; 14] = [
    1, 5, 10, 15, 30, 60, 180, 300, 900, 1_800, 3_600, 14_400, 86_400, 604_800,
];
const SURVEY_ROWS: usize = 2_048;
/// A file of many symbols is surveyed further, until it has shown this many times.
const SURVEY_TIMES: usize = 32;
const MOST_SURVEY_ROWS: usize = 64 * SURVEY_ROWS;
/// Rows at least this far apart are monthly, or rarer still.
const SHORTEST_MONTH: Span = Span::from_seconds(27 * 86_400);

pub(super) struct MarketFile {
    pub body: Body,
    pub layout: Layout,
    pub spacing: Spacing,
    /// Whether it is known to hold US stocks.
    pub us_stocks: bool,
    /// What was assumed about its columns.
    pub remark: Option<String>,
}

/// How a file's rows lie in time.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Spacing {
    /// The length of its bars; none for trades.
    pub length: Option<Span>,
    pub newest_first: bool,
    pub has_weekends: bool,
    /// No row of a file in order is earlier than this.
    pub start: Option<Timestamp>,
}

impl MarketFile {
    /// Nothing, for a file without data.
    pub(super) fn open(
        source: Source,
        options: &ReadOptions,
    ) -> Result<Option<Arc<Self>>, Problem> {
        let Some(sheet) = Sheet::open(source, options)? else {
            return Ok(None);
        };
        let layout = Layout::of(&sheet, options)?;
        check_values(&sheet, &layout)?;
        let remark = (matches!(&layout.shape, Shape::Wide(columns) if columns.len() > 1)
            && options.columns.is_empty())
        .then(|| {
            let file = &sheet.body.dialect.source.label;
            format!("{file}: each column is read as a symbol; --column or --price-column chooses")
        });
        let us_stocks = sheet.lean.is_some();
        let mut file = Arc::new(Self {
            body: sheet.body,
            layout,
            spacing: Spacing::default(),
            us_stocks,
            remark,
        });
        let spacing = survey(RowReader::open(file.clone())?.in_local_time())?;
        Arc::get_mut(&mut file)
            .expect("the survey's reader is gone")
            .spacing = spacing;
        Ok(Some(file))
    }

    pub(super) fn label(&self) -> &str {
        &self.body.dialect.source.label
    }
}

fn check_values(sheet: &Sheet, layout: &Layout) -> Result<(), Problem> {
    let columns = match &layout.shape {
        Shape::Single { price, .. } | Shape::Long { price, .. } => vec![*price],
        Shape::Wide(columns) => columns.iter().map(|(_, column)| *column).collect(),
    };
    let numbers: Vec<_> = columns
        .iter()
        .flat_map(|&c| sheet.sample.numbers(c, sheet.body.decimal))
        .collect();
    layout.values.check(&numbers).map_err(Problem::from)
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
    let length = bar_length(&rows, reader.file.layout.holds)?;
    Ok(Spacing {
        length,
        newest_first: 2 * backward > steps.len(),
        has_weekends: length > Some(Span::DAY) || has_weekends(rows.iter().map(|row| row.time)),
        // These times are local. No zone is a day ahead of UTC, so a day earlier is early enough.
        start: rows.iter().map(|row| row.time - Span::DAY).min(),
    })
}

/// The longest usual length of which nearly every step between a symbol's rows is a multiple.
fn bar_length(rows: &[Row], holds: Holds) -> Result<Option<Span>, Problem> {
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
        return Err(Problem::Sparse);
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
    Ok(length.filter(|&length| named_bars || length >= Span::DAY))
}
