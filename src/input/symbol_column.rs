//! Finds the column that says whose each row is: by its name, or else by what it does to the times.

use rustc_hash::{FxHashMap, FxHashSet};

use super::error::Problem;
use super::header::Kind;
use super::profile::Profile;
use super::sheet::Sheet;
use super::time::{TimeReader, whole_number};
use super::undated::Order;
use super::{ReadOptions, names};
use crate::market::{Span, Timestamp};

/// A second symbol is looked for in this many rows.
const SCANNED_ROWS: usize = 200_000;
/// In a file that is sorted by symbol, the first symbol has at least this many rows.
const SHORTEST_BLOCK: usize = 10;
/// Prices of different symbols differ by more than this share.
const APART: f64 = 0.01;

pub(super) fn find(
    sheet: &Sheet,
    options: &ReadOptions,
    time: Option<&TimeReader>,
) -> Result<Option<usize>, Problem> {
    // Symbols may be numbers or spell "NA", but then only the plainest names can be trusted.
    let plain = names::matching(&sheet.names, &["symbol", "ticker"]);
    let named = sheet.column(options.symbol_column.as_ref(), names::SYMBOL, |column| {
        let kind = sheet.sample.kind(column);
        kind == Kind::Text || (kind != Kind::Date && plain.contains(&column))
    })?;
    let (None, Some(time)) = (named, time) else {
        return Ok(named);
    };
    let could_be = |&column: &usize| {
        let is_code = || {
            sheet
                .sample
                .rows
                .iter()
                .all(|row| whole_number(row.cell(column)).is_some())
        };
        !time.columns.contains(column) && (sheet.sample.kind(column) == Kind::Text || is_code())
    };
    let candidates = Vec::from_iter((0..sheet.names.len()).filter(could_be));
    match interleaved(sheet, time, &candidates) {
        Some(column) => Ok(Some(column)),
        None => in_blocks(sheet, time, candidates),
    }
}

/// The column of few values that tells apart the rows of one time.
fn interleaved(sheet: &Sheet, time: &TimeReader, candidates: &[usize]) -> Option<usize> {
    let (mut reader, mut rows) = (time.clone(), Vec::new());
    let mut at_each_time: FxHashMap<Timestamp, usize> = FxHashMap::default();
    let mut are_dates = true;
    for row in &sheet.sample.rows {
        if let Some(time) = reader.read_sample(row) {
            let local = time + reader.offset();
            are_dates &= local.floor(Span::DAY) == local;
            *at_each_time.entry(time).or_default() += 1;
            rows.push((time, row));
        }
    }
    let most_at_once = *at_each_time.values().max()?;
    if 4 * at_each_time.len() > 3 * rows.len() {
        return None;
    }
    let count_values = |&column: &usize| {
        let values = FxHashSet::from_iter(rows.iter().map(|(_, row)| row.cell(column))).len();
        let pairs = FxHashSet::from_iter(rows.iter().map(|(time, row)| (time, row.cell(column))));
        let tells_apart = 20 * pairs.len() >= 19 * rows.len();
        let few = values <= 2 * most_at_once && 2 * values <= rows.len();
        // Of a code and a name, the code comes first.
        (tells_apart && few).then_some((values, column))
    };
    let (_, column) = candidates.iter().filter_map(count_values).min()?;
    if are_dates {
        return Some(column);
    }
    // Within the day it may be the side or the venue of a trade, which share one price.
    let [mixed, apart] = [None, Some(column)]
        .map(|symbol| Profile::of(sheet, Some(time), Order::OldestFirst, symbol));
    let separates = |other: usize| {
        let step = mixed.typical_step(other);
        other != column && step > APART && 3.0 * apart.typical_step(other) < step
    };
    (0..sheet.names.len()).any(separates).then_some(column)
}

/// The column that stays the same until the times start again. One that is named like a code need
/// only change. While it does not, the file keeps the symbol in its own name.
fn in_blocks(
    sheet: &Sheet,
    time: &TimeReader,
    candidates: Vec<usize>,
) -> Result<Option<usize>, Problem> {
    let Some(first) = sheet.sample.rows.first() else {
        return Ok(None);
    };
    let (mut time, mut lines) = (time.clone(), sheet.body.lines()?);
    let (mut unchanged, mut rows) = (candidates, 0);
    let (mut earliest, mut latest) = (Timestamp::MAX, Timestamp::MIN);
    let mut ascending = true;
    while !unchanged.is_empty() && rows < SCANNED_ROWS && lines.advance()? {
        if lines.number() < first.line || !sheet.body.fits(&lines) {
            continue;
        }
        let Some(time) = time.read(&lines) else {
            continue;
        };
        let starts_again = rows >= SHORTEST_BLOCK
            && if ascending {
                time < latest
            } else {
                time > earliest
            };
        let has_changed = |&column: &usize| lines.cell(column) != first.cell(column);
        let is_symbol = |column: &usize| {
            has_changed(column) && (starts_again || names::is(&sheet.names[*column], names::CODE))
        };
        if let Some(column) = unchanged.iter().copied().find(is_symbol) {
            return Ok(Some(column));
        }
        unchanged.retain(|column| !has_changed(column));
        (earliest, latest) = (earliest.min(time), latest.max(time));
        ascending = time == latest;
        rows += 1;
    }
    Ok(None)
}
