//! Chooses the series of a file: those that the user named, or else those that it plainly holds.

use std::collections::BTreeSet;

use super::error::{Problem, list};
use super::header::Kind;
use super::layout::{Columns, Holds, Price, Purpose, Quantity, Shape};
use super::limits::MAX_INSTRUMENTS;
use super::options::Values;
use super::profile::{Character, Profile, is_persistent};
use super::roles::Group;
use super::sheet::Sheet;
use super::time::TimeColumns;
use super::{ReadOptions, names};

pub(super) struct Choice {
    pub shape: Shape,
    pub quantity: Quantity,
    pub is_guess: bool,
    /// The only symbols of a long file to read; all, if empty.
    pub only: Vec<String>,
    pub remarks: Vec<String>,
}

pub(super) struct Chooser<'a> {
    sheet: &'a Sheet,
    options: &'a ReadOptions,
    purpose: Purpose,
    wanted: Option<Quantity>,
    profile: Profile,
    times: Option<TimeColumns>,
    symbol: Option<usize>,
    remarks: Vec<String>,
}

/// Series, and what their names or their shape say that they are.
type Found = (Vec<Columns>, Option<Quantity>);

impl<'a> Chooser<'a> {
    pub(super) fn new(
        sheet: &'a Sheet,
        options: &'a ReadOptions,
        purpose: Purpose,
        times: Option<TimeColumns>,
        profile: Profile,
        symbol: Option<usize>,
    ) -> Self {
        let wanted = match purpose {
            Purpose::Stream if options.input != Values::Prices => Some(Quantity::Returns),
            Purpose::Stream | Purpose::Traded => Some(Quantity::Prices),
            Purpose::Series(wanted) => wanted,
        };
        Self {
            sheet,
            options,
            purpose,
            wanted,
            profile,
            times,
            symbol,
            remarks: Vec::new(),
        }
    }

    pub(super) fn choose(mut self) -> Result<Choice, Problem> {
        let (sheet, options) = (self.sheet, self.options);
        let mut asked = self.asked();
        let mut only = Vec::from_iter(options.symbol.clone());
        let are_symbols = asked.iter().all(|name| self.given(name).is_err());
        if self.symbol.is_some() && only.is_empty() && are_symbols {
            only = std::mem::take(&mut asked);
        }
        if asked.is_empty() {
            asked.extend(options.price_column.clone());
        }
        let (mut series, named) = if asked.is_empty() {
            self.unasked()?
        } else {
            let found = asked.iter().map(|name| self.given(name));
            let series = found.collect::<Result<Vec<_>, _>>()?.concat();
            let named = self.quantity_by_name(&series);
            (series, named)
        };
        let quantity = (self.wanted.or(named)).unwrap_or_else(|| self.quantity_by_look(&series));
        let size = options.size_column.as_ref();
        let size = size
            .map(|name| names::find(&sheet.names, name))
            .transpose()?;
        for columns in &mut series {
            self.finish(columns, quantity, size);
        }
        Ok(Choice {
            shape: self.shape(series)?,
            quantity,
            is_guess: self.wanted.or(named).is_none(),
            only,
            remarks: self.remarks,
        })
    }

    /// The names in `--column`. A comma separates two, unless a column has it in its name.
    fn asked(&self) -> Vec<String> {
        let mut asked = Vec::new();
        for name in &self.options.columns {
            if self.sheet.names.contains(name) {
                asked.push(name.clone());
            } else {
                asked.extend(name.split(',').map(|part| part.trim().to_owned()));
            }
        }
        asked
    }

    /// The series that a name stands for: a ticker's, a field's of every ticker, or one column.
    fn given(&self, name: &str) -> Result<Vec<Columns>, Problem> {
        let (sheet, tickers) = (self.sheet, self.sheet.heading.tickers());
        if let Some(ticker) = tickers.iter().find(|own| own.eq_ignore_ascii_case(name))
            && let Some(columns) = self.of_ticker(ticker)?
        {
            return Ok(vec![columns]);
        }
        let with_field = (0..sheet.names.len()).filter(|&column| {
            !sheet.heading.owners[column].is_empty()
                && names::is_loosely(&sheet.heading.fields[column], name)
        });
        let columns = match names::find(&sheet.names, name) {
            Ok(column) => vec![column],
            Err(_) if with_field.clone().count() > 0 => with_field.collect(),
            Err(problem) => return Err(problem),
        };
        let series = |column: usize| {
            let owner = &sheet.heading.owners[column];
            let mut columns = self.group(owner).around(column);
            // A close that is asked for by name is not replaced by the adjusted one.
            if columns.raw_close == Some(column) {
                (columns.price, columns.raw_close) = (Price::Column(column), None);
            }
            columns.symbol = self.symbol_of(owner);
            columns
        };
        let mut found = Vec::from_iter(columns.into_iter().map(series));
        if let [only] = &mut found[..]
            && self.options.price_column.is_none()
            && only.symbol.is_none()
            && only.high.is_none()
            && matches!(self.group("").by_name(), Ok(None))
        {
            *only = self.under_its_own_name(only.price.column());
        }
        Ok(found)
    }

    fn unasked(&mut self) -> Result<Found, Problem> {
        let found = self.recognised()?;
        if found.0.is_empty() {
            return Ok((self.every_series()?, None));
        }
        if let ([only], true) = (&found.0[..], self.purpose != Purpose::Stream)
            && self.candidates().len() > 1
            && only.high.is_none()
            && let Price::Column(column) = only.price
        {
            let name = &self.sheet.names[column];
            let remark = format!("using the column {name:?}; choose others with --column");
            self.remarks.push(remark);
        }
        Ok(found)
    }

    /// What has a usual name, or the shape of bars or quotes. Returns go before prices.
    fn recognised(&self) -> Result<Found, Problem> {
        let may_be = |quantity| {
            self.wanted
                .is_none_or(|wanted| wanted == quantity || wanted == Quantity::Levels)
        };
        let whole = self.group("");
        let named = |usual, quantity| -> Result<Option<Found>, Problem> {
            let is_numeric = |column| self.sheet.sample.kind(column) == Kind::Number;
            if !may_be(quantity) {
                return Ok(None);
            }
            let bare = |column| vec![Columns::bare(Price::Column(column), Holds::Bars)];
            let column = whole.named(usual, is_numeric)?;
            Ok(column.map(|column| (bare(column), Some(quantity))))
        };
        if let Some(found) = named(names::RETURN, Quantity::Returns)? {
            return Ok(found);
        }
        if may_be(Quantity::Prices) {
            let mut series = Vec::new();
            for ticker in self.sheet.heading.tickers() {
                series.extend(self.of_ticker(ticker)?);
            }
            if series.is_empty() {
                series.extend(whole.by_name()?);
            }
            if series.is_empty() {
                series = whole.by_shape();
            }
            if !series.is_empty() {
                return Ok((series, Some(Quantity::Prices)));
            }
        }
        Ok(named(names::DURATION, Quantity::Durations)?.unwrap_or_default())
    }

    fn of_ticker(&self, ticker: &str) -> Result<Option<Columns>, Problem> {
        let group = self.group(ticker);
        let found = group.by_name()?.or_else(|| group.by_shape().pop());
        Ok(found.map(|columns| Columns {
            symbol: self.symbol_of(ticker),
            ..columns
        }))
    }

    /// In `Index Open, Index Close` the word is no symbol, and the file's name is a better one.
    fn symbol_of(&self, owner: &str) -> Option<String> {
        let is_a_word = owner.contains(char::is_lowercase)
            && self.sheet.heading.tickers().len() == 1
            && !self.sheet.is_stacked;
        (!owner.is_empty() && !is_a_word).then(|| owner.to_owned())
    }

    fn group(&self, owner: &str) -> Group<'_> {
        let is_own =
            |&column: &usize| self.sheet.heading.owners[column] == owner && !self.is_taken(column);
        Group {
            sheet: self.sheet,
            profile: &self.profile,
            columns: (0..self.sheet.names.len()).filter(is_own).collect(),
        }
    }

    fn is_taken(&self, column: usize) -> bool {
        self.symbol == Some(column) || self.times.is_some_and(|times| times.contains(column))
    }

    /// The columns of numbers that could be series: not taken, and no sizes, dates or row numbers.
    fn candidates(&self) -> Vec<usize> {
        let sheet = self.sheet;
        // A stream takes a symbol whose prices begin later. A table has no use for it.
        let begins_later = |column: usize| {
            self.purpose == Purpose::Stream
                && sheet.sample.kind(column) == Kind::Missing
                && sheet.names[column] != (column + 1).to_string()
        };
        // SIZE and YEAR are tickers too.
        let is_a_fund = |column: usize| {
            let has_decimals = self
                .profile
                .values(column)
                .iter()
                .any(|value| value.fract() != 0.0);
            has_decimals
                && self.profile.character(column) == Character::Level
                && !sheet.names[column].contains(char::is_lowercase)
        };
        let excluded = self.options.excluded.iter();
        let excluded =
            Vec::from_iter(excluded.filter_map(|name| names::find(&sheet.names, name).ok()));
        let could_be = |&column: &usize| {
            (sheet.sample.kind(column) == Kind::Number || begins_later(column))
                && !self.is_taken(column)
                && (!names::is(&sheet.heading.fields[column], names::NO_SERIES)
                    || is_a_fund(column))
                && !sheet.counts_time(column)
                && !sheet.ends_in_month_and_day(column)
                && !excluded.contains(&column)
        };
        let mut columns = Vec::from_iter((0..sheet.names.len()).filter(could_be));
        let first: Vec<_> = sheet.sample.numbers(0, sheet.body.decimal).collect();
        let steps_by =
            |step: f64| first.len() > 2 && first.windows(2).all(|pair| pair[1] - pair[0] == step);
        if columns.len() > 1 && (steps_by(1.0) || steps_by(-1.0)) {
            columns.retain(|&column| column != 0);
        }
        columns
    }

    /// Every column that behaves as the wanted quantity does.
    fn every_series(&mut self) -> Result<Vec<Columns>, Problem> {
        let (sheet, is_stream) = (self.sheet, self.purpose == Purpose::Stream);
        let mut columns = self.candidates();
        let mut odd = self.odd_ones(&columns);
        let rest = Vec::from_iter(columns.iter().copied().filter(|c| !odd.contains(c)));
        // Beside its volume, what moves as a price does is the same in another unit, such as its market value.
        if let [price, others @ ..] = &rest[..]
            && odd
                .iter()
                .any(|&column| self.profile.character(column) == Character::Volume)
            && others
                .iter()
                .all(|&other| self.profile.move_alike(*price, other))
        {
            odd.extend(others);
        }
        if !odd.is_empty() && odd.len() < columns.len() {
            columns.retain(|column| !odd.contains(column));
            let names = Vec::from_iter(odd.iter().map(|&column| sheet.names[column].clone()));
            self.remarks.push(format!(
                "left out, as unlike the other columns: {}; --column chooses",
                list(&names)
            ));
        }
        let has_names = sheet.sample.header.is_some() || !self.options.header.is_empty();
        // These are bars that lack their close, and not instruments.
        let lacks_close = names::matching(&sheet.names, &["open", "high", "low"]).len() == 3;
        if columns.is_empty() && !is_stream {
            return Err(sheet.lacks("numbers", "--column"));
        }
        let is_unnamed = !has_names && (columns.len() > 1 || odd.is_empty());
        if columns.is_empty() || lacks_close || (is_stream && is_unnamed) {
            return Err(sheet.lacks("prices", "--price-column"));
        }
        if let [only] = columns[..]
            && (!odd.is_empty() || !has_names)
            && sheet.heading.owners[only].is_empty()
        {
            // Beside its own change and volume, the name is a word for "price" and no ticker.
            return Ok(vec![Columns::bare(Price::Column(only), Holds::Prices)]);
        }
        if columns.len() > 1 && is_stream {
            let remark = "each column is read as a symbol; --column or --price-column chooses";
            self.remarks.push(remark.into());
        }
        let own = |column| self.under_its_own_name(column);
        Ok(columns.into_iter().map(own).collect())
    }

    /// Volumes, flags and changes beside prices, or levels beside returns.
    fn odd_ones(&self, columns: &[usize]) -> Vec<usize> {
        let profile = &self.profile;
        let characters = Vec::from_iter(columns.iter().map(|&c| (c, profile.character(c))));
        let those = |wanted: Character| {
            let found = characters.iter().filter(move |(_, own)| *own == wanted);
            found.map(|&(column, _)| column)
        };
        let is_derived = |&c: &usize| those(Character::Level).any(|l| profile.is_change_of(c, l));
        let returns = those(Character::Change).filter(|c| !is_derived(c)).count();
        let levels = those(Character::Level).count();
        let of_returns = match self.wanted {
            Some(Quantity::Durations | Quantity::Levels) => {
                return those(Character::Code).collect();
            }
            Some(wanted) => wanted == Quantity::Returns,
            None => returns >= levels.max(1),
        };
        let is_odd = |(_, character): &&(usize, Character)| match character {
            Character::Unknown => false,
            Character::Level => of_returns,
            Character::Change => !of_returns,
            Character::Volume | Character::Code => true,
        };
        let odd = characters.iter().filter(is_odd);
        odd.map(|&(column, _)| column).collect()
    }

    /// A column whose name is its symbol, unless that is a word such as `value`.
    fn under_its_own_name(&self, column: usize) -> Columns {
        let (name, owner) = (
            &self.sheet.names[column],
            &self.sheet.heading.owners[column],
        );
        let is_a_word = names::count_known(std::slice::from_ref(name)) > 0
            || names::is(name, &["value", "obsvalue"]);
        if owner.is_empty() && is_a_word {
            return self.group(owner).around(column);
        }
        Columns {
            symbol: Some(if owner.is_empty() { name } else { owner }.clone()),
            ..Columns::bare(Price::Column(column), Holds::Bars)
        }
    }

    fn quantity_by_name(&self, series: &[Columns]) -> Option<Quantity> {
        let of = |columns: &Columns| {
            let is = |usual| names::is(&self.sheet.heading.fields[columns.price.column()], usual);
            let is_price = self.options.price_column.is_some()
                || columns.high.is_some()
                || [names::ADJUSTED_CLOSE, names::CLOSE, names::PRICE]
                    .into_iter()
                    .any(is);
            if is(names::RETURN) {
                Some(Quantity::Returns)
            } else if is(names::DURATION) {
                Some(Quantity::Durations)
            } else {
                is_price.then_some(Quantity::Prices)
            }
        };
        let first = of(&series[0])?;
        let alike = series.iter().all(|columns| of(columns) == Some(first));
        alike.then_some(first)
    }

    /// Prices are positive, or at least wander and are seldom negative.
    fn quantity_by_look(&self, series: &[Columns]) -> Quantity {
        let looks_like_prices = |columns: &Columns| {
            let values = self.profile.values(columns.price.column());
            let negative = values.iter().filter(|&&value| value < 0.0).count();
            values.iter().all(|&value| value > 0.0)
                || (10 * negative < values.len() && is_persistent(&values))
        };
        if series.iter().all(looks_like_prices) {
            Quantity::Prices
        } else {
            Quantity::Returns
        }
    }

    fn finish(&self, columns: &mut Columns, quantity: Quantity, size: Option<usize>) {
        if quantity != Quantity::Prices {
            let holds = match quantity {
                Quantity::Durations => Holds::Trades,
                _ => Holds::Bars,
            };
            *columns = Columns {
                symbol: columns.symbol.take(),
                ..Columns::bare(columns.price, holds)
            };
        } else if let Some(size) = size {
            let of_trades = !names::key(&self.sheet.names[size]).contains("vol");
            if columns.holds == Holds::Prices && of_trades {
                columns.holds = Holds::Trades;
            }
            columns.size = Some(size);
        }
        if let (Purpose::Traded, Some(close)) = (self.purpose, columns.raw_close) {
            (columns.price, columns.raw_close) = (Price::Column(close), None);
        }
        columns.dates = self.own_dates(columns.price.column());
    }

    /// Bloomberg puts a column of dates before each series, and they differ where holidays do.
    fn own_dates(&self, price: usize) -> Option<usize> {
        let (sheet, first) = (self.sheet, self.times?.first);
        let fields = &sheet.heading.fields;
        let is_a_twin = |&column: &usize| {
            let same_name = names::key(&fields[column]).starts_with(&names::key(&fields[first]));
            sheet.sample.kind(column) == Kind::Date
                && (same_name || sheet.names[column] == (column + 1).to_string())
                && (first..column).any(|between| sheet.sample.kind(between) == Kind::Number)
        };
        if self.options.time_column.is_some() {
            return None;
        }
        (first + 1..price).rev().find(is_a_twin)
    }

    fn shape(&self, mut series: Vec<Columns>) -> Result<Shape, Problem> {
        let sheet = self.sheet;
        let tickers = BTreeSet::from_iter(series.iter().map(|columns| columns.symbol.clone()));
        if series.len() > 1 && (tickers.len() < series.len() || tickers.contains(&None)) {
            for columns in &mut series {
                columns.symbol = Some(sheet.names[columns.price.column()].clone());
                if columns.holds == Holds::Prices {
                    columns.holds = Holds::Bars;
                }
            }
        }
        if let (None, Some(only), 2..) = (self.symbol, &self.options.symbol, series.len()) {
            let symbols = Vec::from_iter(series.iter().filter_map(|one| one.symbol.clone()));
            match names::find(&symbols, only) {
                Ok(place) => series = vec![series.swap_remove(place)],
                // Columns that were asked for by name belong to the file's one symbol.
                Err(_) if self.purpose != Purpose::Stream && !self.options.columns.is_empty() => {}
                Err(_) => {
                    return Err(Problem::NoSymbol {
                        name: only.clone(),
                        available: list(&symbols),
                    });
                }
            }
        }
        if series.len() > MAX_INSTRUMENTS {
            return Err(Problem::Instruments);
        }
        let (mut symbols, mut prices) = (BTreeSet::new(), BTreeSet::new());
        for columns in &series {
            let symbol = columns.symbol.clone().unwrap_or_default();
            if !prices.insert(columns.price.column()) {
                return Err(Problem::SameColumn(symbol));
            }
            if !symbols.insert(symbol.to_lowercase()) {
                return Err(Problem::TwinColumns(symbol));
            }
        }
        match (self.symbol, <[Columns; 1]>::try_from(series)) {
            (Some(symbol), Ok([columns])) => Ok(Shape::Long { symbol, columns }),
            (Some(_), Err(_)) if self.purpose == Purpose::Stream => {
                Err(sheet.lacks("prices", "--price-column"))
            }
            (None, Ok([columns])) if columns.symbol.is_none() || self.options.symbol.is_some() => {
                Ok(Shape::Single(columns))
            }
            (symbol, Ok(series)) => Ok(Shape::Wide {
                series: series.into(),
                symbol,
            }),
            (symbol, Err(series)) => Ok(Shape::Wide { series, symbol }),
        }
    }
}
