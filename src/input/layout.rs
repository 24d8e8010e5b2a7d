//! Which columns of a file hold what.

use super::choice::Chooser;
use super::conditions::Conditions;
use super::error::Problem;
use super::marks::Marks;
use super::options::Values;
use super::profile::Profile;
use super::sheet::Sheet;
use super::time::{Spelling, TimeReader};
use super::undated::Order;
use super::{ReadOptions, names, symbol_column};

/// Lean writes prices in ten-thousandths of a dollar, and Databento in billionths.
const LEAN_UNITS: f64 = 10_000.0;
const DATABENTO_UNITS: f64 = 1e9;

/// What a column measures.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Quantity {
    Returns,
    Prices,
    Durations,
    /// Any numbers, taken as they are written.
    Levels,
}

/// What a file is read for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// Trades and bars for the engine. Returns are compounded into prices.
    Stream,
    /// Whole series, of this quantity or of whichever the file holds. They need no times.
    Series(Option<Quantity>),
    /// The prices that `Series` gives, but as they were traded and not as adjusted later.
    Traded,
}

/// Where a series' value is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Price {
    Column(usize),
    Mid { bid: usize, ask: usize },
}

impl Price {
    /// Its column, or that of the bid.
    pub(super) fn column(self) -> usize {
        match self {
            Self::Column(column) | Self::Mid { bid: column, .. } => column,
        }
    }
}

/// The columns of one series.
#[derive(Debug, Clone)]
pub(super) struct Columns {
    /// Its symbol, if the header gives one.
    pub symbol: Option<String>,
    pub price: Price,
    pub size: Option<usize>,
    pub open: Option<usize>,
    pub high: Option<usize>,
    pub low: Option<usize>,
    /// The close as traded, where the price is an adjusted one.
    pub raw_close: Option<usize>,
    /// Its own column of dates, where each series has one.
    pub dates: Option<usize>,
    pub holds: Holds,
}

impl Columns {
    pub(super) fn bare(price: Price, holds: Holds) -> Self {
        Self {
            symbol: None,
            price,
            size: None,
            open: None,
            high: None,
            low: None,
            raw_close: None,
            dates: None,
            holds,
        }
    }
}

/// What a file's columns say that its rows are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Holds {
    Trades,
    Bars,
    /// Trades, unless they are a day apart.
    Prices,
}

/// Where a row's symbols and prices are.
pub(super) enum Shape {
    /// One price a row, of the file's only symbol.
    Single(Columns),
    /// One price a row, beside its symbol.
    Long { symbol: usize, columns: Columns },
    /// Several series side by side. With a column of `symbol`s too, the rows of one are read.
    Wide {
        series: Vec<Columns>,
        symbol: Option<usize>,
    },
}

impl Shape {
    pub(super) fn series(&self) -> &[Columns] {
        match self {
            Self::Single(columns) | Self::Long { columns, .. } => std::slice::from_ref(columns),
            Self::Wide { series, .. } => series,
        }
    }
}

pub(super) struct Layout {
    /// Without it, a row's line number stands in for its time.
    pub time: Option<TimeReader>,
    /// That of rows without times.
    pub order: Order,
    pub shape: Shape,
    /// The other columns of a file of options.
    pub marks: Option<Marks>,
    pub id: Option<usize>,
    pub conditions: Option<Conditions>,
    /// What a written price is divided by. Dividing by 10,000 is exact where multiplying by
    /// 0.0001 is not.
    pub units: f64,
    pub quantity: Quantity,
    /// Whether only the look of its values, and no name or option, says what they are.
    pub is_guess: bool,
    /// How values become prices; none if they are kept as written.
    pub values: Option<Values>,
    /// The only symbols of a long file to read; all, if empty.
    pub only: Vec<String>,
    /// What was assumed.
    pub remarks: Vec<String>,
}

impl Layout {
    pub(super) fn of(
        sheet: &Sheet,
        options: &ReadOptions,
        purpose: Purpose,
    ) -> Result<Self, Problem> {
        if let Some(marks) = Marks::of(sheet, options)? {
            return Self::of_marks(marks, sheet, options, purpose);
        }
        let (mut remarks, mut order) = (Vec::new(), Order::OldestFirst);
        let time_columns = sheet.time_columns(options)?;
        let time = match (purpose, time_columns) {
            (Purpose::Stream, None) => return Err(sheet.lacks_times()),
            (Purpose::Stream, Some(columns)) => Some(sheet.time_reader(columns, options)?),
            (_, Some(columns)) if sheet.is_dated(columns, options) => {
                Some(sheet.time_reader(columns, options)?)
            }
            (_, _) => {
                let remark;
                (order, remark) = sheet.order_of_undated(options)?;
                remarks.extend(remark);
                None
            }
        };
        let symbol = symbol_column::find(sheet, options, time.as_ref())?;
        let profile = Profile::of(sheet, time.as_ref(), order, symbol);
        let chooser = Chooser::new(sheet, options, purpose, time_columns, profile, symbol);
        let choice = chooser.choose()?;
        remarks.extend(choice.remarks);
        let are_prices = choice.quantity == Quantity::Prices;
        let has_trades = are_prices && !matches!(choice.shape, Shape::Wide { .. });
        let (mut id, mut conditions) = (None, None);
        if has_trades {
            id = names::matching(&sheet.names, names::ID).first().copied();
            conditions = Conditions::of(sheet);
        }
        Ok(Self {
            time,
            order,
            marks: None,
            id,
            conditions,
            units: units(sheet, options, are_prices, &choice.shape),
            shape: choice.shape,
            quantity: choice.quantity,
            is_guess: choice.is_guess,
            values: match purpose {
                Purpose::Stream => Some(options.input),
                _ => are_prices.then_some(Values::Prices),
            },
            only: choice.only,
            remarks,
        })
    }

    fn of_marks(
        marks: Marks,
        sheet: &Sheet,
        options: &ReadOptions,
        purpose: Purpose,
    ) -> Result<Self, Problem> {
        if purpose != Purpose::Stream {
            return Err(Problem::Marks);
        }
        let times = sheet
            .time_columns(options)?
            .ok_or_else(|| sheet.lacks_times())?;
        let asked = options.columns.iter().flat_map(|list| list.split(','));
        let only = asked.chain(options.symbol.as_deref());
        Ok(Self {
            time: Some(sheet.time_reader(times, options)?),
            order: Order::OldestFirst,
            shape: Shape::Long {
                symbol: marks.instrument,
                // Like trades they are never bars, however evenly they are spaced.
                columns: Columns::bare(Price::Column(marks.price), Holds::Trades),
            },
            marks: Some(marks),
            id: None,
            conditions: None,
            units: 1.0,
            quantity: Quantity::Prices,
            is_guess: false,
            values: Some(Values::Prices),
            only: only.map(|name| name.trim().to_owned()).collect(),
            remarks: Vec::new(),
        })
    }

    pub(super) fn holds(&self) -> Holds {
        self.shape.series()[0].holds
    }

    /// Whether its times are counts, which may be no more than the numbers of days or years.
    pub(super) fn counts_in_no_unit(&self) -> bool {
        let spelling = self.time.as_ref().map(TimeReader::spelling);
        spelling == Some(Spelling::Count(None))
    }

    /// Whether neighbouring rows may be far apart in time, since each series has its own dates.
    pub(super) fn has_several_clocks(&self) -> bool {
        let series = self.shape.series();
        series.iter().any(|columns| columns.dates.is_some())
    }
}

fn units(sheet: &Sheet, options: &ReadOptions, are_prices: bool, shape: &Shape) -> f64 {
    let price = shape.series()[0].price.column();
    let is_databento = || {
        names::matching(&sheet.names, &["tsevent", "publisherid"]).len() == 2
            && sheet.sample.mostly(price, |cell| !cell.contains(&b'.'))
    };
    match options.price_scale {
        Some(scale) => scale.0.recip(),
        None if are_prices && sheet.lean.is_some() => LEAN_UNITS,
        None if are_prices && is_databento() => DATABENTO_UNITS,
        None => 1.0,
    }
}
