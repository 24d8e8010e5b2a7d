//! A file whose columns have names and whose numbers can be read.

use jiff::civil::Date;

use super::dialect::Dialect;
use super::error::{Problem, list};
use super::header::{Kind, Sample};
use super::heading::Heading;
use super::lines::{Lines, Syntax};
use super::names::{self, Names};
use super::number::MarkEvidence;
use super::options::Decimal;
use super::source::Source;
use super::text::excerpt;
use super::{ReadOptions, date, headerless, json};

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
    /// As a user would name the columns, with the ticker where there are several.
    pub names: Vec<String>,
    pub heading: Heading,
    /// Whether the tickers have a row of their own.
    pub is_stacked: bool,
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
            heading: Heading::plain(&[]),
            is_stacked: false,
            sample,
            lean,
        };
        sheet.body.decimal = options.decimal.map_or_else(|| sheet.decimal_mark(), Ok)?;
        sheet.names = sheet.column_names(options)?;
        sheet.body.least_cells = sheet.sample.width.min(sheet.names.len());
        sheet.body.most_cells = sheet.names.len();
        sheet.read_heading(options);
        Ok(Some(sheet))
    }

    fn read_heading(&mut self, options: &ReadOptions) {
        let has_own_header = self.sample.header.is_some() && options.header.is_empty();
        let stacked = has_own_header.then(|| Heading::stacked(&self.names, &self.sample));
        let Some((mut heading, line)) = stacked.flatten() else {
            self.heading = Heading::within(&self.names).unwrap_or(Heading::plain(&self.names));
            return;
        };
        self.body.preamble = self.body.preamble.max(line);
        let several = heading.tickers().len() > 1;
        for (column, name) in self.names.iter_mut().enumerate() {
            if self.sample.kind(column) == Kind::Date && !names::is(name, names::TIME) {
                // yfinance heads the dates with the name of the row, which is "Price".
                (*name, heading.fields[column]) = ("Date".into(), "Date".into());
            } else if several && self.sample.kind(column) != Kind::Date {
                *name = format!("{} {name}", heading.owners[column]);
            }
        }
        (self.heading, self.is_stacked) = (heading, true);
    }

    fn column_names(&self, options: &ReadOptions) -> Result<Vec<String>, Problem> {
        let sample = &self.sample;
        let mut names = match &sample.header {
            _ if !options.header.is_empty() => options.header.clone(),
            // R leaves the column of dates without even an empty name.
            Some(names)
                if names.len() + 1 == sample.filled
                    && sample.kind(0) == Kind::Date
                    && names
                        .first()
                        .is_some_and(|name| name.contains('.') || names::is(name, names::OPEN)) =>
            {
                [&[String::new()], &names[..]].concat()
            }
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
                    None => headerless::recognise(sample, self.body.decimal).unwrap_or_default(),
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
        match given {
            Some(name) => names::find(&self.names, name).map(Some),
            None => names::best(&self.names, usual, suits),
        }
    }

    /// Whether a column holds numbers, or nothing yet.
    pub(super) fn is_numeric(&self, column: usize) -> bool {
        matches!(self.sample.kind(column), Kind::Number | Kind::Missing)
    }

    pub(super) fn lacks(&self, what: &'static str, option: &'static str) -> Problem {
        Problem::NoRole {
            what,
            option,
            available: list(&self.names),
        }
    }
}

/// A QuantConnect Lean file of one day's trades in a US stock.
pub(super) struct Lean {
    pub day: Date,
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
