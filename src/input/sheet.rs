//! A file whose columns have names and whose numbers and times can be read.

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::dialect::Dialect;
use super::error::{Problem, list};
use super::header::{Kind, Sample, is_packed_date};
use super::lines::{Lines, Syntax};
use super::names::{self, Names};
use super::number::MarkEvidence;
use super::options::{DateOrder, Decimal, TimeUnit};
use super::source::Source;
use super::text::excerpt;
use super::time::{Spelling, TimeColumns, TimeReader, is_ruined};
use super::{ReadOptions, date, json, number};

/// The order of day and month is settled once this many more dates fit one than the other.
const DECISIVE_DATES: i32 = 8;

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
    /// The lines after the header.
    pub(super) fn lines(&self) -> Result<Lines, Problem> {
        let mut lines = self.dialect.lines()?;
        while lines.number() < self.preamble && lines.advance()? {}
        Ok(lines)
    }

    #[inline]
    pub(super) fn fits(&self, line: &Lines) -> bool {
        line.width() >= self.least_cells
            && (self.most_cells..line.width()).all(|column| line.cell(column).is_empty())
    }
}

/// What the start of a file shows.
pub(super) struct Sheet {
    pub body: Body,
    pub names: Vec<String>,
    pub sample: Sample,
    pub lean: Option<Lean>,
}

impl Sheet {
    /// Nothing, for a file without data.
    pub(super) fn open(source: Source, options: &ReadOptions) -> Result<Option<Self>, Problem> {
        let dialect = Dialect::detect(source, options)?;
        let Some(mut sample) = Sample::take(dialect.lines()?)? else {
            return Ok(None);
        };
        if let Syntax::Json(keys) = &dialect.syntax {
            sample.header = (!keys.is_empty()).then(|| json::column_names(keys));
            sample.preamble = 0;
        }
        let lean = Lean::recognise(&dialect.source.inner_name, &sample);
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
                let known = match self.lean {
                    Some(_) => Lean::COLUMNS,
                    None => sample.recognise(self.body.decimal).unwrap_or_default(),
                };
                let names = known.split(',').take(sample.width);
                names.map(String::from).collect()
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
            let mut lines = self.body.lines()?;
            while evidence.verdict().is_none() && lines.advance()? {
                columns().for_each(|column| _ = evidence.weigh(lines.cell(column)));
            }
        }
        match (evidence.verdict(), doubt) {
            (Some(decimal), _) => Ok(decimal),
            (None, None) => Ok(Decimal::Point),
            // Spreadsheets separate cells by semicolons in the countries that write decimal commas.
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

    pub(super) fn time_columns(
        &self,
        options: &ReadOptions,
    ) -> Result<Option<TimeColumns>, Problem> {
        if let Some(given) = &options.time_column {
            let (first, second) = given
                .split_once(',')
                .map_or((&**given, None), |(a, b)| (a, Some(b)));
            let time_of_day = second
                .map(|name| names::find(&self.names, name))
                .transpose()?;
            let first = names::find(&self.names, first)?;
            return Ok(Some(TimeColumns { first, time_of_day }));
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
        let time_of_day = match bare_dates {
            true => of_kind(Kind::TimeOfDay).chain(packed).next(),
            false => None,
        };
        Ok(Some(TimeColumns { first, time_of_day }))
    }

    /// A reader for those columns.
    pub(super) fn time_reader(
        &self,
        columns: TimeColumns,
        options: &ReadOptions,
    ) -> Result<TimeReader, Problem> {
        let spelling = self.spelling(columns.first, options)?;
        let order = match options.date_order {
            Some(order) => order,
            None if spelling == Spelling::Text => self.date_order(columns.first)?,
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
        // One time such as 1.7E+12 may be exact. Several show that a spreadsheet has rounded them.
        let ruined = sample.rows.iter().filter(|row| is_ruined(row.cell(column)));
        if ruined.count() >= sample.rows.len().min(2) {
            let (line, text) = example(is_ruined);
            return Err(Problem::RuinedTime { line, text });
        }
        Ok(match (options.time_unit, options.date, &self.lean) {
            (Some(TimeUnit::Days), ..) => Spelling::Serial,
            (unit, day, Some(lean)) => {
                Spelling::SinceMidnight(day.unwrap_or(lean.day), unit.unwrap_or(TimeUnit::Ms))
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
        let mut lines = self.body.lines()?;
        let (mut doubt, mut lead, mut rows) = (None, 0i32, 0);
        while lines.advance()?
            && lead.abs() < DECISIVE_DATES
            && (doubt.is_some() || rows < self.sample.rows.len())
        {
            rows += 1;
            let cell = lines.cell(column);
            match [DateOrder::Dmy, DateOrder::Mdy].map(|order| date::parse(cell, order)) {
                [Some(_), None] => lead += 1,
                [None, Some(_)] => lead -= 1,
                [Some(a), Some(b)] if a != b && doubt.is_none() => {
                    doubt = Some((lines.number(), excerpt(cell)))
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

/// A QuantConnect Lean file of one day's trades in a US stock.
pub(super) struct Lean {
    day: Date,
    pub symbol: String,
}

impl Lean {
    const COLUMNS: &str = "time,price,size,exchange,flags,suspicious";

    /// It has no header, and a name such as `20131007_spy_Trade_Tick.csv`.
    fn recognise(name: &str, sample: &Sample) -> Option<Self> {
        if sample.header.is_some() || sample.width != Self::COLUMNS.split(',').count() {
            return None;
        }
        let name = name.to_uppercase();
        let (day, rest) = name.split_once('_')?;
        let (symbol, _) = rest.split_once("_TRADE_TICK")?;
        Some(Self {
            day: date::in_name(day)?,
            symbol: symbol.into(),
        })
    }
}
