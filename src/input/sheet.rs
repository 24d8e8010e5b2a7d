//! A file whose columns have names and whose numbers and times can be read.

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::dialect::Dialect;
use super::error::{Problem, list};
use super::header::{Kind, Sample, is_packed_date};
use super::names::{self, Names};
use super::number::MarkEvidence;
use super::options::{DateOrder, Decimal, TimeUnit};
use super::records::{Records, Syntax};
use super::source::Source;
use super::text::excerpt;
use super::time::{Spelling, TimeReader, is_ruined};
use super::{ReadOptions, date, json, number};

/// How to read the rows of a file, as often as needed.
pub(super) struct Body {
    pub dialect: Dialect,
    pub decimal: Decimal,
    preamble: u64,
    /// A row with fewer cells was cut short, and its last cell may be too.
    least_cells: usize,
    /// In a row with more, the cells may have shifted.
    most_cells: usize,
}

impl Body {
    /// The records after the header.
    pub(super) fn records(&self) -> Result<Records, Problem> {
        let mut records = self.dialect.records()?;
        while records.line() < self.preamble && records.advance()? {}
        Ok(records)
    }

    #[inline]
    pub(super) fn fits(&self, record: &Records) -> bool {
        record.width() >= self.least_cells
            && (self.most_cells..record.width()).all(|column| record.cell(column).is_empty())
    }
}

/// What the start of a file shows.
pub(super) struct Sheet {
    pub body: Body,
    pub names: Vec<String>,
    pub sample: Sample,
    /// The day and symbol of a QuantConnect Lean file of US stock trades.
    pub lean: Option<(Date, String)>,
}

impl Sheet {
    /// Nothing, for a file without data.
    pub(super) fn open(source: Source, options: &ReadOptions) -> Result<Option<Self>, Problem> {
        let dialect = Dialect::detect(source, options)?;
        let Some(mut sample) = Sample::take(dialect.records()?)? else {
            return Ok(None);
        };
        if let Syntax::Json(keys) = &dialect.syntax {
            sample.header = (!keys.is_empty()).then(|| json::column_names(keys));
            sample.preamble = 0;
        }
        let lean = lean_name(&dialect.source.inner_name)
            .filter(|_| sample.header.is_none() && sample.width == 6);
        let (preamble, decimal) = (sample.preamble, Decimal::Point);
        let body = Body {
            dialect,
            decimal,
            preamble,
            least_cells: 0,
            most_cells: 0,
        };
        let mut sheet = Self {
            body,
            names: Vec::new(),
            sample,
            lean,
        };
        sheet.body.decimal = options.decimal.map_or_else(|| sheet.decimal_mark(), Ok)?;
        sheet.names = sheet.column_names(options)?;
        sheet.body.least_cells = sheet.sample.width.min(sheet.names.len());
        sheet.body.most_cells = sheet.names.len();
        Ok(Some(sheet))
    }

    fn column_names(&self, options: &ReadOptions) -> Result<Vec<String>, Problem> {
        let sample = &self.sample;
        let mut names = match &sample.header {
            _ if !options.header.is_empty() => options.header.clone(),
            Some(names) if names.len() < sample.filled => {
                let line = sample.rows.first().map_or(0, |row| row.line);
                return Err(Problem::Width {
                    line,
                    cells: sample.filled,
                    names: names.len(),
                });
            }
            Some(names) => names.clone(),
            None => {
                let lean = self
                    .lean
                    .as_ref()
                    .map(|_| "time,price,size,exchange,flags,suspicious");
                let known = lean
                    .or_else(|| sample.recognise(self.body.decimal))
                    .unwrap_or_default();
                known
                    .split(',')
                    .take(sample.width)
                    .map(String::from)
                    .collect()
            }
        };
        if sample.header.is_none() || !options.header.is_empty() {
            names.resize(names.len().max(sample.width), String::new());
        }
        for (column, name) in names.iter_mut().enumerate() {
            *name = match name.trim() {
                "" => (column + 1).to_string(),
                name => name.into(),
            };
        }
        Ok(names)
    }

    fn decimal_mark(&self) -> Result<Decimal, Problem> {
        let columns =
            || (0..self.sample.width).filter(|&column| self.sample.kind(column) == Kind::Number);
        let (mut evidence, mut doubt) = (MarkEvidence::default(), None);
        for row in &self.sample.rows {
            for cell in columns().map(|column| row.cell(column)) {
                if evidence.weigh(cell) && doubt.is_none() {
                    doubt = Some(Problem::Decimal {
                        line: row.line,
                        text: excerpt(cell),
                    });
                }
            }
        }
        let semicolons = self.body.dialect.syntax == Syntax::Delimited(b';');
        if evidence.verdict().is_none() && (doubt.is_some() || semicolons) {
            let mut records = self.body.records()?;
            while evidence.verdict().is_none() && records.advance()? {
                columns().for_each(|column| _ = evidence.weigh(records.cell(column)));
            }
        }
        match (evidence.verdict(), doubt) {
            (Some(decimal), _) => Ok(decimal),
            (None, None) => Ok(Decimal::Point),
            // Semicolons separate cells because the comma is taken.
            (None, Some(_)) if semicolons => Ok(Decimal::Comma),
            (None, Some(doubt)) => Err(doubt),
        }
    }

    /// The column that the user named, or else the best one of a usual name that suits.
    pub(super) fn column(
        &self,
        given: Option<&String>,
        usual: Names,
        suits: impl Fn(usize) -> bool,
    ) -> Result<Option<usize>, Problem> {
        if let Some(name) = given {
            return names::find(&self.names, name).map(Some);
        }
        let mut found = names::matching(&self.names, usual)
            .into_iter()
            .filter(|&column| suits(column));
        match (found.next(), found.next()) {
            (Some(a), Some(b)) if names::key(&self.names[a]) == names::key(&self.names[b]) => {
                Err(Problem::TwinColumns(self.names[a].clone()))
            }
            (best, _) => Ok(best),
        }
    }

    /// Whether a column holds numbers, or nothing yet.
    pub(super) fn is_numeric(&self, column: usize) -> bool {
        matches!(self.sample.kind(column), Kind::Number | Kind::Missing)
    }

    pub(super) fn symbol_column(&self, options: &ReadOptions) -> Result<Option<usize>, Problem> {
        // Symbols may be numbers or spell "NA", but then only the plainest names can be trusted.
        let plain = names::matching(&self.names, &["symbol", "ticker"]);
        self.column(options.symbol_column.as_ref(), names::SYMBOL, |column| {
            self.sample.kind(column) == Kind::Text || plain.contains(&column)
        })
    }

    pub(super) fn lacks(&self, what: &'static str, option: &'static str) -> Problem {
        Problem::NoRole {
            what,
            option,
            available: list(&self.names),
        }
    }

    /// Why there is no column of times: none is named so, or its cells are no times.
    pub(super) fn lacks_times(&self) -> Problem {
        match (
            names::matching(&self.names, names::PLAIN_TIME).first(),
            self.sample.rows.first(),
        ) {
            (Some(&column), Some(row)) => Problem::NotTime {
                line: row.line,
                text: excerpt(row.cell(column)),
            },
            _ => self.lacks("times", "--time-column"),
        }
    }

    /// The column of times, and that of the time of day where it stands apart.
    pub(super) fn time_columns(
        &self,
        options: &ReadOptions,
    ) -> Result<Option<(usize, Option<usize>)>, Problem> {
        if let Some(given) = &options.time_column {
            let (first, second) = given
                .split_once(',')
                .map_or((&**given, None), |(a, b)| (a, Some(b)));
            let second = second
                .map(|name| names::find(&self.names, name))
                .transpose()?;
            return Ok(Some((names::find(&self.names, first)?, second)));
        }
        let sample = &self.sample;
        let of_kind = |kind| (0..sample.width).filter(move |&column| sample.kind(column) == kind);
        let named = names::matching(&self.names, names::TIME);
        let dated = named
            .iter()
            .copied()
            .filter(|&column| sample.holds_times(column, self.body.decimal));
        // A ticker such as TS or DAY is no time, so plain numbers count only under a plain name.
        let counted = names::matching(&self.names, names::PLAIN_TIME).into_iter();
        let counted = counted.filter(|&column| sample.kind(column) == Kind::Number);
        let first = dated
            .chain(of_kind(Kind::Date))
            .chain(counted)
            .chain(of_kind(Kind::TimeOfDay))
            .next();
        let Some(first) = first else { return Ok(None) };

        let has_time =
            |cell: &[u8]| date::parse(cell, DateOrder::Dmy).is_none_or(|date| date.time.is_some());
        let bare_dates = match sample.kind(first) {
            Kind::Date => !sample.mostly(first, |cell| cell.contains(&b':')),
            Kind::Number => !sample.mostly(first, has_time) || self.looks_serial(first),
            _ => false,
        };
        let packed = names::matching(&self.names, &["time"]).into_iter();
        let packed =
            packed.filter(|&column| column != first && sample.kind(column) == Kind::Number);
        Ok(Some((
            first,
            of_kind(Kind::TimeOfDay)
                .chain(packed)
                .next()
                .filter(|_| bare_dates),
        )))
    }

    /// A reader for those columns.
    pub(super) fn time_reader(
        &self,
        columns: (usize, Option<usize>),
        options: &ReadOptions,
    ) -> Result<TimeReader, Problem> {
        let spelling = self.spelling(columns.0, options)?;
        let order = match options.date_order {
            Some(order) => order,
            None if spelling == Spelling::Text => self.date_order(columns.0)?,
            None => DateOrder::Ymd,
        };
        let zone = match (&options.zone, &self.lean) {
            (Some(zone), _) => zone.0.clone(),
            (None, Some(_)) => TimeZone::get("America/New_York").unwrap_or(TimeZone::UTC),
            (None, None) => TimeZone::UTC,
        };
        Ok(TimeReader::new(
            columns,
            spelling,
            order,
            zone,
            self.body.decimal,
        ))
    }

    fn spelling(&self, column: usize, options: &ReadOptions) -> Result<Spelling, Problem> {
        let sample = &self.sample;
        let example = |test: fn(&[u8]) -> bool| {
            let row = sample.rows.iter().find(|row| test(row.cell(column)));
            row.map_or_else(Default::default, |row| {
                (row.line, excerpt(row.cell(column)))
            })
        };
        if sample.kind(column) == Kind::TimeOfDay {
            let day = options
                .date
                .or_else(|| date::in_name(&self.body.dialect.source.inner_name));
            return day.map(Spelling::TimeOfDay).ok_or(Problem::NoDate);
        }
        if sample.kind(column) != Kind::Number {
            return Ok(Spelling::Text);
        }
        // One round number in that notation may be exact; several are not.
        if sample
            .rows
            .iter()
            .filter(|row| is_ruined(row.cell(column)))
            .count()
            >= sample.rows.len().min(2)
        {
            let (line, text) = example(is_ruined);
            return Err(Problem::RuinedTime { line, text });
        }
        Ok(match (options.time_unit, options.date, &self.lean) {
            (Some(TimeUnit::Days), ..) => Spelling::Serial,
            (unit, day, Some((named, _))) => {
                Spelling::SinceMidnight(day.unwrap_or(*named), unit.unwrap_or(TimeUnit::Ms))
            }
            (unit, Some(day), None) => Spelling::SinceMidnight(day, unit.unwrap_or(TimeUnit::S)),
            (Some(unit), ..) => Spelling::Count(Some(unit)),
            _ if sample.mostly(column, is_packed_date) => Spelling::Text,
            _ if !self.looks_serial(column) => Spelling::Count(None),
            _ if names::key(&self.names[column]).contains("date") => Spelling::Serial,
            _ => {
                let (line, text) = example(|cell| !cell.is_empty());
                return Err(Problem::TimeUnit { line, text });
            }
        })
    }

    /// Whether a column's numbers would be the years 1954 to 2119 in a spreadsheet.
    fn looks_serial(&self, column: usize) -> bool {
        self.sample.mostly(column, |cell| {
            number::parse(cell, self.body.decimal)
                .is_some_and(|days| (20_000.0..80_000.0).contains(&days))
        })
    }

    /// Reads on until a date such as 13/04/2020 shows the order.
    fn date_order(&self, column: usize) -> Result<DateOrder, Problem> {
        let mut records = self.body.records()?;
        let (mut doubt, mut lead, mut rows) = (None, 0i32, 0);
        while records.advance()?
            && lead.abs() < 8
            && (doubt.is_some() || rows < self.sample.rows.len())
        {
            rows += 1;
            let cell = records.cell(column);
            match [DateOrder::Dmy, DateOrder::Mdy].map(|order| date::parse(cell, order)) {
                [Some(_), None] => lead += 1,
                [None, Some(_)] => lead -= 1,
                [Some(a), Some(b)] if a != b && doubt.is_none() => {
                    doubt = Some((records.line(), excerpt(cell)))
                }
                _ => {}
            }
        }
        match doubt {
            _ if lead < 0 => Ok(DateOrder::Mdy),
            // Those who write 03.04.2020 put the day first.
            Some((line, text)) if lead == 0 && !text.chars().take(3).any(|c| c == '.') => {
                Err(Problem::DateOrder { line, text })
            }
            _ => Ok(DateOrder::Dmy),
        }
    }
}

/// The day and symbol in a name such as `20131007_spy_Trade_Tick.csv`.
fn lean_name(name: &str) -> Option<(Date, String)> {
    let name = name.to_uppercase();
    let (day, rest) = name.split_once('_')?;
    let (symbol, _) = rest.split_once("_TRADE_TICK")?;
    Some((date::in_name(day)?, symbol.into()))
}
