//! Which columns of a market file hold what.

use super::error::Problem;
use super::header::Kind;
use super::lines::Lines;
use super::options::Values;
use super::sheet::Sheet;
use super::time::{TimeReader, whole_number};
use super::{MAX_INSTRUMENTS, ReadOptions, names};

/// Lean's bits for cash, next-day, seller's-option, derived, out-of-sequence, stock-option,
/// average-price, price-variation, official-close, prior-reference and official-open trades.
const LEAN_OFF_MARKET: u64 = 1 << 1
    | 1 << 2
    | 1 << 3
    | 1 << 9
    | 1 << 14
    | 1 << 18
    | 1 << 20
    | 1 << 22
    | 1 << 24
    | 1 << 25
    | 1 << 26;
/// The same conditions in the letters of the US consolidated tape.
const TAPE_OFF_MARKET: &[u8] = b"BCHMNPQRVWZ47";
/// Lean writes prices in ten-thousandths of a dollar.
const LEAN_UNITS: f64 = 10_000.0;

/// Where a row's symbols and prices are.
pub(super) enum Shape {
    /// One price a row, of the file's only symbol.
    Single { symbol: String, price: usize },
    /// One price a row, beside its symbol.
    Long { symbol: usize, price: usize },
    /// One column for each symbol.
    Wide(Vec<(String, usize)>),
}

/// How a file marks trades whose price may be off the market.
#[derive(Clone, Copy)]
pub(super) enum Conditions {
    Lean,
    Tape {
        letters: usize,
        correction: Option<usize>,
    },
}

impl Conditions {
    pub(super) fn exclude(self, line: &Lines) -> bool {
        match self {
            Self::Lean => {
                let bits = str::from_utf8(line.cell(4))
                    .ok()
                    .and_then(|hex| u64::from_str_radix(hex, 16).ok());
                bits.unwrap_or(0) & LEAN_OFF_MARKET != 0 || line.cell(5) == b"1"
            }
            Self::Tape {
                letters,
                correction,
            } => {
                // Codes above 2 are cancellations and errors.
                line.cell(letters)
                    .iter()
                    .any(|letter| TAPE_OFF_MARKET.contains(letter))
                    || correction.and_then(|column| whole_number(line.cell(column))) > Some(2)
            }
        }
    }
}

/// What the names of a file's columns say that its rows are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Holds {
    Trades,
    Bars,
    /// Trades, unless they are a day apart.
    Prices,
}

/// The columns of a file of trades or bars.
pub(super) struct Layout {
    pub time: TimeReader,
    pub shape: Shape,
    pub size: Option<usize>,
    pub open: Option<usize>,
    pub high: Option<usize>,
    pub low: Option<usize>,
    /// The close as traded, where the price is an adjusted one.
    pub raw_close: Option<usize>,
    pub id: Option<usize>,
    pub conditions: Option<Conditions>,
    /// What a written price is divided by. Dividing by 10,000 is exact where multiplying by
    /// 0.0001 is not.
    pub units: f64,
    pub holds: Holds,
    pub values: Values,
    /// The only symbol of a long file to read.
    pub only: Option<String>,
}

impl Layout {
    pub(super) fn of(sheet: &Sheet, options: &ReadOptions) -> Result<Self, Problem> {
        let columns = sheet
            .time_columns(options)?
            .ok_or_else(|| sheet.lacks_times())?;
        let time = sheet.time_reader(columns, options)?;
        let number = |given: Option<&String>, usual| {
            sheet.column(given, usual, |column| {
                !time.columns.contains(column) && sheet.is_numeric(column)
            })
        };
        let shape = shape(sheet, options, &time)?;
        let price = match shape {
            Shape::Single { price, .. } | Shape::Long { price, .. } => Some(price),
            Shape::Wide(_) => None,
        };
        let mut layout = Self {
            size: None,
            open: None,
            high: None,
            low: None,
            raw_close: None,
            id: None,
            conditions: None,
            units: price_units(sheet, options),
            holds: Holds::Bars,
            values: options.input,
            only: options.symbol.as_ref().map(|symbol| symbol.to_lowercase()),
            shape,
            time: time.clone(),
        };
        if let (Some(price), Values::Prices) = (price, options.input) {
            let is = |usual| names::matching(&sheet.names, usual).contains(&price);
            let close = number(None, names::CLOSE).unwrap_or_default();
            let open = number(None, names::OPEN).unwrap_or_default();
            layout.size = number(options.size_column.as_ref(), names::SIZE)?;
            if is(names::ADJUSTED_CLOSE) {
                layout.raw_close = close;
            }
            if is(names::CLOSE) || is(names::PRICE) || layout.raw_close.is_some() {
                layout.open = open;
                layout.high = number(None, names::HIGH).unwrap_or_default();
                layout.low = number(None, names::LOW).unwrap_or_default();
            }
            let sizes = layout.size.map(|column| names::key(&sheet.names[column]));
            if !(open.is_some() || is(names::CLOSE) || is(names::ADJUSTED_CLOSE)) {
                let of_trades = sizes.is_some_and(|name| !name.contains("vol"));
                layout.holds = if of_trades {
                    Holds::Trades
                } else {
                    Holds::Prices
                };
            }
            layout.id = names::matching(&sheet.names, names::ID).first().copied();
            layout.conditions = conditions(sheet);
        }
        Ok(layout)
    }
}

pub(super) fn price_units(sheet: &Sheet, options: &ReadOptions) -> f64 {
    let lean = sheet.lean.as_ref().map(|_| LEAN_UNITS);
    options
        .price_scale
        .map(|scale| scale.0.recip())
        .or(lean)
        .unwrap_or(1.0)
}

/// The column of a file's prices, if one is named so. An adjusted close has no splits in it.
pub(super) fn price_column(sheet: &Sheet, options: &ReadOptions) -> Result<Option<usize>, Problem> {
    for usual in [names::ADJUSTED_CLOSE, names::CLOSE, names::PRICE] {
        let suits = |column| !matches!(sheet.sample.kind(column), Kind::Date | Kind::Missing);
        if let Some(column) = sheet.column(options.price_column.as_ref(), usual, suits)? {
            return Ok(Some(column));
        }
    }
    Ok(None)
}

/// The columns of numbers that could be series: not taken, and neither sizes nor row numbers.
pub(super) fn series_columns(sheet: &Sheet, taken: impl Fn(usize) -> bool) -> Vec<usize> {
    let sizes = names::matching(&sheet.names, &["volume", "size", "qty", "quantity"]);
    let unused = |column: usize| {
        sheet.sample.kind(column) == Kind::Missing
            && sheet.names[column] == (column + 1).to_string()
    };
    let mut columns: Vec<_> = (0..sheet.names.len())
        .filter(|&column| {
            sheet.is_numeric(column)
                && !taken(column)
                && !unused(column)
                && !sizes.contains(&column)
        })
        .collect();
    let first: Vec<_> = sheet.sample.numbers(0, sheet.body.decimal).collect();
    let steps_by =
        |step: f64| first.len() > 2 && first.windows(2).all(|pair| pair[1] - pair[0] == step);
    if columns.len() > 1 && (steps_by(1.0) || steps_by(-1.0)) {
        columns.retain(|&column| column != 0);
    }
    columns
}

fn shape(sheet: &Sheet, options: &ReadOptions, time: &TimeReader) -> Result<Shape, Problem> {
    let symbol = sheet.symbol_column(options)?;
    let named = match options.input {
        Values::Prices => price_column(sheet, options)?,
        _ => sheet.column(options.price_column.as_ref(), names::RETURN, |column| {
            sheet.is_numeric(column)
        })?,
    };
    let chosen = options
        .columns
        .iter()
        .map(|name| names::find(&sheet.names, name));
    let mut columns = chosen.collect::<Result<Vec<_>, _>>()?;
    if columns.is_empty() {
        columns = match named {
            Some(column) => vec![column],
            None if sheet.sample.header.is_none() && options.header.is_empty() => Vec::new(),
            // These are bars that lack their close, and not instruments.
            None if names::matching(&sheet.names, &["open", "high", "low"]).len() == 3 => {
                Vec::new()
            }
            None => series_columns(sheet, |column| {
                time.columns.contains(column) || Some(column) == symbol
            }),
        };
    }
    let own_symbol = || {
        let lean = sheet.lean.as_ref().map(|lean| &lean.symbol);
        let given = options
            .symbol
            .as_ref()
            .or(lean)
            .or(sheet.body.dialect.symbol.as_ref());
        given
            .map_or(sheet.body.dialect.source.symbol(), String::as_str)
            .to_owned()
    };
    let is_symbol = |column: usize| {
        let name = &sheet.names[column..=column];
        options.symbol.is_none()
            && named.is_none()
            && names::count_known(name) + names::matching(name, &["value"]).len() == 0
    };
    match (symbol, &columns[..]) {
        (Some(symbol), &[price]) => Ok(Shape::Long { symbol, price }),
        (Some(_), _) | (None, []) => Err(sheet.lacks("prices", "--price-column")),
        (None, &[price]) if !is_symbol(price) => Ok(Shape::Single {
            symbol: own_symbol(),
            price,
        }),
        _ if columns.len() > MAX_INSTRUMENTS => Err(Problem::Instruments),
        _ => {
            if let Some(only) = &options.symbol {
                columns = vec![names::find(&sheet.names, only)?];
            }
            let mut seen = std::collections::BTreeSet::new();
            if let Some(&twin) = columns
                .iter()
                .find(|&&column| !seen.insert(sheet.names[column].to_lowercase()))
            {
                return Err(Problem::TwinColumns(sheet.names[twin].clone()));
            }
            Ok(Shape::Wide(
                columns
                    .into_iter()
                    .map(|column| (sheet.names[column].clone(), column))
                    .collect(),
            ))
        }
    }
}

fn conditions(sheet: &Sheet) -> Option<Conditions> {
    if sheet.lean.is_some() {
        return Some(Conditions::Lean);
    }
    let first = |usual| names::matching(&sheet.names, usual).first().copied();
    // Other sources write words or numbered codes under the same name.
    let foreign = |cell: &[u8]| cell.len() > 4 || cell.iter().any(u8::is_ascii_lowercase);
    let sample = &sheet.sample;
    let letters = first(names::CONDITION)
        .filter(|&c| sample.kind(c) != Kind::Number && !sample.mostly(c, foreign))?;
    Some(Conditions::Tape {
        letters,
        correction: first(names::CORRECTION),
    })
}
