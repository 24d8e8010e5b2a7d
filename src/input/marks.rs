//! Files of options' marks: how one is known, and which of its columns hold what.

use std::path::Path;

use super::error::{Problem, list};
use super::header::Kind;
use super::names::{self, Names};
use super::options::Values;
use super::profile::median;
use super::sheet::Sheet;
use super::{ReadOptions, number};
use crate::market::series_of_underlying;

const INSTRUMENT: Names = &["instrumentname"];
const MARK: Names = &["markprice", "mark"];
const FORWARD: Names = &["underlyingprice", "forwardprice", "forward"];
const INDEX: Names = &["indexprice", "index"];
const VOLATILITY: Names = &["iv", "impliedvolatility", "impliedvol", "markiv"];
/// Deribit's own name, under which it writes percent.
const VOLATILITY_IN_PERCENT: Names = &["markiv"];

/// A file's typical volatility is below this as a fraction, and above it in percent.
const FRACTION_OR_PERCENT: f64 = 4.0;

/// The columns of a file of options.
#[derive(Debug, Clone, Copy)]
pub(super) struct Marks {
    pub instrument: usize,
    pub price: usize,
    pub forward: usize,
    pub index: usize,
    pub volatility: usize,
    /// What a written volatility is divided by.
    pub volatility_units: f64,
}

impl Marks {
    /// Nothing for any other file, or if the user has named one column to be read as a series.
    pub(super) fn of(sheet: &Sheet, options: &ReadOptions) -> Result<Option<Self>, Problem> {
        let has = |usual| !names::matching(&sheet.names, usual).is_empty();
        let columns = [INSTRUMENT, MARK, FORWARD, INDEX, VOLATILITY];
        let is_of_options = match columns.into_iter().filter(|usual| has(usual)).count() {
            5 => true,
            // The missing one is then named. Deribit's trades have four of them too, beside a price.
            4 => !has(names::PRICE),
            _ => false,
        };
        let mut asked = options.columns.iter().flat_map(|list| list.split(','));
        if !is_of_options
            || options.price_column.is_some()
            || asked.any(|name| names::find(&sheet.names, name).is_ok())
        {
            return Ok(None);
        }
        let lacks = |name| Problem::LacksMarkColumn {
            name,
            available: list(&sheet.names),
        };
        let find = |usual, name| {
            sheet
                .column(None, usual, |_| true)?
                .ok_or_else(|| lacks(name))
        };
        let is_text = |column| sheet.sample.kind(column) == Kind::Text;
        let instrument = match sheet.column(options.symbol_column.as_ref(), INSTRUMENT, |_| true)? {
            Some(column) => Some(column),
            None => sheet.column(None, names::SYMBOL, is_text)?,
        };
        let volatility = find(VOLATILITY, "iv")?;
        let marks = Self {
            instrument: instrument.ok_or_else(|| lacks("instrument_name"))?,
            price: find(MARK, "mark_price")?,
            forward: find(FORWARD, "underlying_price")?,
            index: find(INDEX, "index_price")?,
            volatility,
            volatility_units: volatility_units(sheet, volatility)?,
        };
        if options.input != Values::Prices || options.price_scale.is_some() {
            return Err(Problem::RescaledMarks);
        }
        Ok(Some(marks))
    }
}

/// The name of the column says what its units are, and its values must agree.
fn volatility_units(sheet: &Sheet, column: usize) -> Result<f64, Problem> {
    let name = &sheet.names[column];
    if sheet.sample.mostly(column, |cell| cell.ends_with(b"%")) {
        // Such a cell is read as a fraction already.
        return Ok(1.0);
    }
    let in_percent = name.contains('%') || names::is(name, VOLATILITY_IN_PERCENT);
    let cells = sheet.sample.rows.iter().map(|row| row.cell(column));
    let values = cells.filter_map(|cell| number::parse(cell, sheet.body.decimal));
    let typical = median(values.filter(|value| *value > 0.0).collect());
    if in_percent && typical < FRACTION_OR_PERCENT {
        return Err(Problem::VolatilityUnits(name.clone(), "fractions", "iv"));
    }
    if !in_percent && typical > FRACTION_OR_PERCENT {
        return Err(Problem::VolatilityUnits(name.clone(), "percent", "mark_iv"));
    }
    Ok(if in_percent { 100.0 } else { 1.0 })
}

/// The index or the implied volatility that a file's name stands for: `BTC-INDEX` for
/// `BTC-INDEX_1d.csv`, and `BTC-IV` for `BTC-IV.csv` or `dvol_btc_daily.csv`.
pub(super) fn series_in_name(path: &Path) -> Option<String> {
    let name = path.file_name()?.to_str()?.to_uppercase();
    let words = Vec::from_iter(name.split(|c: char| !c.is_alphanumeric()));
    if words.contains(&"DVOL") {
        let coin = words.iter().find(|word| ["BTC", "ETH"].contains(word))?;
        let [_, implied] = series_of_underlying(coin);
        return Some(implied);
    }
    let (underlying, _) = name.split_once('-')?;
    series_of_underlying(underlying).into_iter().find(|series| {
        let rest = name.strip_prefix(series);
        rest.is_some_and(|rest| !rest.starts_with(char::is_alphanumeric))
    })
}
