//! A table of positions: a book as it stands, or with a column of times its history.
//!
//! A row of prices that cannot be read is skipped. A row of positions never is, since the book
//! without it would look right and be wrong.

use std::collections::BTreeMap;
use std::path::Path;

use super::dialect::Dialect;
use super::error::{InputError, Problem, list};
use super::lines::{Lines, Syntax};
use super::names::{self, Names};
use super::number::{self, MarkEvidence};
use super::options::{Decimal, ReadOptions};
use super::sheet::Sheet;
use super::source::Source;
use super::text::{decode_cell, excerpt};
use super::time::TimeReader;
use crate::market::Timestamp;

const UNITS: Names = &[
    "units", "quantity", "qty", "shares", "position", "holding", "size", "amount",
];
const PORTFOLIO: Names = &["portfolio"];
const SIDE: Names = &["side", "direction", "longshort", "buysell", "ls", "bs"];
const SHORT: [&str; 3] = ["short", "sell", "s"];
const LONG: [&str; 4] = ["long", "buy", "l", "b"];
/// The header must come within this many lines of titles.
const MOST_TITLES: u64 = 20;
const MOST_ROWS: usize = 5_000_000;

/// Units by symbol.
pub(crate) type Units = BTreeMap<String, f64>;
/// By the name in the column `portfolio`, which is `None` if there is no such column.
pub(crate) type Books = BTreeMap<Option<String>, Units>;

/// The books in a file that has these `bytes`.
pub(crate) fn read_books(path: &Path, bytes: &[u8]) -> Result<Books, InputError> {
    let source = Source::of_bytes(path, bytes)?;
    let label = source.label.clone();
    let mut all = read(source, None).map_err(|problem| problem.in_file(&label))?;
    Ok(all.remove(&Timestamp::MIN).unwrap_or_default())
}

/// The books at each time in a file.
pub(crate) fn read_book_history(
    path: &Path,
    options: &ReadOptions,
) -> Result<BTreeMap<Timestamp, Books>, InputError> {
    let label = path.display().to_string();
    let tables = Source::list(path, None)?;
    let read = || {
        let source = Source::only(tables)?;
        let no_rows = || refusal("has no rows of time, symbol and units");
        // The units settle the decimal mark for themselves.
        let options = ReadOptions {
            decimal: options.decimal.or(Some(Decimal::Point)),
            ..options.clone()
        };
        let sheet = Sheet::open(source.clone(), &options)?.ok_or_else(no_rows)?;
        let columns = sheet.time_columns(&options)?;
        let columns = columns.ok_or_else(|| refusal("has no column of times; name one `time`"))?;
        read(source, Some(sheet.time_reader(columns, &options)?))
    };
    read().map_err(|problem| problem.in_file(&label))
}

fn refusal(words: impl Into<String>) -> Problem {
    Problem::Positions(words.into())
}

struct Columns {
    symbol: usize,
    units: usize,
    portfolio: Option<usize>,
    side: Option<usize>,
    /// How many the header names.
    count: usize,
}

/// Without `times`, every row is at `Timestamp::MIN`.
fn read(
    source: Source,
    mut times: Option<TimeReader>,
) -> Result<BTreeMap<Timestamp, Books>, Problem> {
    let dialect = dialect_of(source)?;
    let decimal = decimal_mark(&dialect)?;
    let mut lines = dialect.lines()?;
    let columns = Columns::find(&mut lines)?;
    let mut other_sides = OtherSides::among(&columns);
    let (mut all, mut rows) = (BTreeMap::<Timestamp, Books>::new(), 0);
    while lines.advance()? {
        let line = lines.number();
        let in_line = |words: String| refusal(format!("line {line}: {words}"));
        rows += 1;
        if rows > MOST_ROWS {
            return Err(refusal(format!(
                "has over {MOST_ROWS} rows, which is the limit"
            )));
        }
        let (symbol, units) = columns.position(&lines, decimal).map_err(in_line)?;
        other_sides.weigh(&lines, units);
        let portfolio = columns.portfolio.map(|column| text(&lines, column));
        if portfolio.as_ref().is_some_and(String::is_empty) {
            return Err(in_line(format!("{symbol:?} has no portfolio")));
        }
        let mut time = Timestamp::MIN;
        if let Some(times) = &mut times {
            let cell = excerpt(lines.cell(times.columns.first));
            time =
                (times.read(&lines)).ok_or_else(|| in_line(format!("{cell:?} is not a time")))?;
        }
        let book = all.entry(time).or_default().entry(portfolio).or_default();
        if !symbol.is_empty() && book.insert(symbol.clone(), units).is_some() {
            return Err(in_line(format!(
                "{symbol:?} is there a second time; give each symbol one row, with its total"
            )));
        }
    }
    if rows == 0 {
        return Err(refusal(
            "has no rows under its header; for a book that holds nothing, write one with 0 units",
        ));
    }
    other_sides.check()?;
    Ok(all)
}

/// The columns that are not read and have held nothing but sides, each with the first line on which
/// it says short of a long position. It may be an analyst's rating, so it is refused and not obeyed.
struct OtherSides(BTreeMap<usize, Option<u64>>);

impl OtherSides {
    fn among(columns: &Columns) -> Self {
        let read = [Some(columns.symbol), Some(columns.units), columns.portfolio];
        let others = (0..columns.count)
            .filter(|&column| columns.side.is_none() && !read.contains(&Some(column)));
        Self(others.map(|column| (column, None)).collect())
    }

    fn weigh(&mut self, line: &Lines, units: f64) {
        self.0.retain(|&column, conflict| {
            let word = text(line, column).to_lowercase();
            if SHORT.contains(&&*word) && units > 0.0 {
                conflict.get_or_insert(line.number());
            }
            word.is_empty() || SHORT.contains(&&*word) || LONG.contains(&&*word)
        });
    }

    fn check(&self) -> Result<(), Problem> {
        match self
            .0
            .iter()
            .find_map(|(column, line)| Some((column + 1, (*line)?)))
        {
            Some((column, line)) => Err(refusal(format!(
                "line {line}: column {column} seems to say that this position is short; if it does, \
                 name that column `side`, and if not, take it out"
            ))),
            None => Ok(()),
        }
    }
}

/// In so short a table one broken row can hide the delimiter. The header then tells it, so that the
/// error names that row.
fn dialect_of(source: Source) -> Result<Dialect, Problem> {
    let mut dialect = Dialect::detect(source, &ReadOptions::default())?;
    let detected = dialect.syntax.clone();
    for syntax in [detected.clone()]
        .into_iter()
        .chain(b",;\t".map(Syntax::Delimited))
    {
        dialect.syntax = syntax;
        if Columns::find(&mut dialect.lines()?).is_ok() {
            return Ok(dialect);
        }
    }
    dialect.syntax = detected;
    Ok(dialect)
}

fn text(lines: &Lines, column: usize) -> String {
    decode_cell(lines.cell(column)).trim().to_owned()
}

impl Columns {
    /// Reads up to the header.
    fn find(lines: &mut Lines) -> Result<Self, Problem> {
        let mut first = None;
        while lines.advance()? && lines.number() <= MOST_TITLES {
            let mut header = Vec::from_iter((0..lines.width()).map(|column| text(lines, column)));
            while header.pop_if(|name| name.is_empty()).is_some() {}
            let column = |usual| match names::matching(&header, usual)[..] {
                [a, b, ..] if names::key(&header[a]) == names::key(&header[b]) => {
                    Err(refusal(format!("has two columns named {:?}", header[a])))
                }
                ref found => Ok(found.first().copied()),
            };
            if let (Some(symbol), Some(units)) = (column(names::SYMBOL)?, column(UNITS)?) {
                return Ok(Self {
                    symbol,
                    units,
                    portfolio: column(PORTFOLIO)?,
                    side: column(SIDE)?,
                    count: header.len(),
                });
            }
            first.get_or_insert(header);
        }
        Err(refusal(match first {
            Some(first) => format!(
                "needs a header with the columns symbol and units; it begins with {}",
                list(&first)
            ),
            None => "is empty".into(),
        }))
    }

    /// A row's symbol and units. A row of 0 units may be without a symbol.
    fn position(&self, line: &Lines, decimal: Option<Decimal>) -> Result<(String, f64), String> {
        let (symbol, cell) = (text(line, self.symbol), text(line, self.units));
        let shown = excerpt(cell.as_bytes());
        if (self.count..line.width()).any(|column| !line.cell(column).is_empty()) {
            return Err("it has more cells than the header; is there a comma in a number?".into());
        }
        if cell.is_empty() {
            return Err(format!("{:?} has no units", excerpt(symbol.as_bytes())));
        }
        if cell.contains(['%', '$', '€', '£', '¥', '₹']) {
            return Err(format!(
                "{shown:?} is a share or a value; write the number of units"
            ));
        }
        let parse = |mark| number::parse(cell.as_bytes(), mark);
        let units = match (decimal, parse(Decimal::Point), parse(Decimal::Comma)) {
            (Some(mark), ..) => parse(mark),
            (None, Some(one), Some(other)) if one == other => Some(one),
            (None, Some(one), Some(other)) => match line.syntax() {
                // Spreadsheets use semicolons in the countries that write decimal commas.
                Syntax::Delimited(b';') if cell.contains(',') => Some(other),
                Syntax::Delimited(b',' | b'\t') if cell.contains('.') => Some(one),
                _ => {
                    return Err(format!(
                        "{shown:?} may be {one} or {other}; save it without thousands separators, \
                         or with a fourth decimal"
                    ));
                }
            },
            (None, ..) => None,
        };
        let mut units = units.ok_or_else(|| format!("{shown:?} is not a number of units"))?;
        if symbol.is_empty() && units != 0.0 {
            return Err(format!("{shown} units have no symbol"));
        }
        if let Some(side) = self.side.map(|column| text(line, column)) {
            match side.to_lowercase().as_str() {
                side if SHORT.contains(&side) => units = -units.abs(),
                side if LONG.contains(&side) && units >= 0.0 => {}
                _ if units == 0.0 => {}
                _ => return Err(format!("the side {side:?} does not go with {shown} units")),
            }
        }
        Ok((symbol, units))
    }
}

/// The mark that the numbers under the header show, if they show one.
fn decimal_mark(dialect: &Dialect) -> Result<Option<Decimal>, Problem> {
    let (mut lines, mut evidence) = (dialect.lines()?, MarkEvidence::default());
    let columns = Columns::find(&mut lines)?;
    while lines.advance()? {
        let others = (0..lines.width()).filter(|&column| column != columns.symbol);
        others.for_each(|column| _ = evidence.weigh(lines.cell(column)));
    }
    Ok(evidence.verdict())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Vec<(String, f64)>, String> {
        let books = read_books(Path::new("book.csv"), text.as_bytes());
        let mut books = books.map_err(|error| error.to_string())?;
        Ok(Vec::from_iter(books.remove(&None).unwrap()))
    }

    #[test]
    fn a_book_reads_the_same_however_a_spreadsheet_saves_it() {
        let right = vec![("7203".into(), 1_200.0), ("BTC".into(), -1.5)];
        for text in [
            "symbol,units\n7203,1200\nBTC,-1.5\n",
            "\u{feff}Symbol;Units;;\r\n7203;1.200;;\r\nBTC;-1,5;;\r\n;;;\r\n",
            "My book\n\nTicker,Name,Quantity\n7203,\"Toyota, Inc\",\"1,200\"\n BTC ,Coin,(1.5)",
            "symbol,qty,L/S\n7203,1200,L\nBTC,1.5,S\n",
            "qty\tside\tsymbol\n1200\tLong\t7203\n1.5\tSHORT\tBTC\n",
        ] {
            assert_eq!(read(text), Ok(right.clone()), "{text}");
        }
    }

    #[test]
    fn no_row_is_skipped_and_no_number_is_guessed() {
        for (text, cause) in [
            ("", "is empty"),
            ("symbol,units\n", "has no rows"),
            ("A,1\nB,2\n", "needs a header"),
            ("symbol,units\nA,#N/A\nB,2\n", "line 2: \"#N/A\" is not"),
            ("symbol,units\nA,1\nB", "line 3: \"B\" has no units"),
            (
                "symbol,units\nA,1\nA,2\n",
                "line 3: \"A\" is there a second",
            ),
            ("symbol,units\nA,1,200\n", "line 2: it has more cells"),
            ("symbol,units\nA,\"1,200\"\n", "may be 1200 or 1.2"),
            ("symbol;units\nA;1.200\n", "may be 1.2 or 1200"),
            ("symbol,units\nA,25%\n", "write the number of units"),
            ("symbol,units\nA,1\n,1\n", "have no symbol"),
            (
                "symbol,position,quantity\nA,Long,1\nB,Short,11\n",
                "line 3: column 2 seems",
            ),
            ("symbol,units,side\nA,-1,long\n", "does not go with"),
        ] {
            let error = read(text).unwrap_err();
            assert!(error.starts_with("book.csv: "), "{error}");
            assert!(error.contains(cause), "{error}");
        }
    }
}
