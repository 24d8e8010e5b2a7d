//! Why a file cannot be read.

use std::io;

use super::limits::{MAX_DOCUMENT, MAX_EXPANSION, MAX_INSTRUMENTS, MAX_LINE, MAX_PIPE, MAX_VALUES};

/// A file that cannot be used. The message names the file, the cause and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{file}: {problem}")]
pub(crate) struct InputError {
    file: Box<str>,
    problem: Box<Problem>,
}

impl InputError {
    pub(super) fn is_of_a_missing_column(&self) -> bool {
        matches!(*self.problem, Problem::NoColumn { .. })
    }

    /// Whether the rows must be sorted before they can be streamed.
    pub(crate) fn is_unsorted(&self) -> bool {
        matches!(*self.problem, Problem::Unsorted)
    }
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Problem {
    #[error("cannot be read: {0}")]
    Io(io::Error),
    #[error("cannot use a temporary file: {0}; point TMPDIR at a folder with free space")]
    Scratch(io::Error),
    #[error("is a folder; name the files in it, as in FOLDER/*.csv")]
    Folder,
    #[error("is named twice; give each file once")]
    Repeated,
    #[error("is {0}; save it as CSV, xlsx or Parquet")]
    Format(&'static str),
    #[error("is {0}; unpack it first")]
    Packed(&'static str),
    #[error(
        "is damaged, or of a kind that is not read ({0}); download it again, or save it as CSV"
    )]
    Damaged(String),
    #[error("has tables on several sheets ({0}); choose one with --sheet")]
    SeveralSheets(String),
    #[error("has no sheet {name:?}; it has {available}")]
    NoSheet { name: String, available: String },
    #[error("is a damaged or unsupported zip archive ({0}); unpack it, or download it again")]
    Zip(#[from] zip::result::ZipError),
    #[error("holds {0} files; unpack it and name one")]
    SeveralEntries(usize),
    #[error(
        "ends in the middle of its compressed data; download it again, \
         or pass --allow-truncated to use the rows that are there"
    )]
    Truncated,
    #[error(
        "unpacks to over {MAX_EXPANSION} times its size, which is the limit; \
         if it really is market data, unpack it first"
    )]
    Expansion,
    #[error("line {0} is longer than the limit of {limit} MiB; is this a table of text?", limit = MAX_LINE >> 20)]
    LongLine(u64),
    #[error("is a JSON document over the limit of {} MiB; write one object a line, or CSV", MAX_DOCUMENT >> 20)]
    LargeDocument,
    #[error(
        "is a pipe that has not ended after {} GiB, which is the limit; save it to a file, or pipe it packed by gzip",
        MAX_PIPE >> 30
    )]
    EndlessPipe,
    #[error("is not a JSON list of rows: {0}")]
    Json(String),
    #[error(
        "brings the instruments to over {MAX_INSTRUMENTS}, which is the limit; choose some with --symbol or --column"
    )]
    Instruments,
    #[error("has over {MAX_VALUES} values, which is the limit; choose fewer columns or rows")]
    Values,
    #[error("has no rows of numbers; if its cells are split in an unusual way, pass --delimiter")]
    Empty,
    #[error("has no usable rows: {0}")]
    Unusable(String),
    #[error(
        "line {line} has {cells} cells but there are {names} column names; quote numbers that \
         contain the delimiter, or name every column with --header"
    )]
    Width {
        line: u64,
        cells: usize,
        names: usize,
    },
    #[error("has no column {name:?}; it has {available}")]
    NoColumn { name: String, available: String },
    #[error("has no symbol {name:?}; it has {available}")]
    NoSymbol { name: String, available: String },
    #[error(
        "has several columns named {0:?}; choose one by its number, or rename them with --header"
    )]
    TwinColumns(String),
    #[error(
        "has no column of {what} among {available}; name one with {option}, or all with --header"
    )]
    NoRole {
        what: &'static str,
        option: &'static str,
        available: String,
    },
    #[error("holds several symbols ({0}); choose one with --symbol")]
    SeveralSymbols(String),
    #[error(
        "holds series that share few times ({symbols}), and {shortest:?} has the fewest rows; \
         choose some with --column, or one with --symbol"
    )]
    FewShared { symbols: String, shortest: String },
    #[error("is asked for {0:?} twice: two options name the same column")]
    SameColumn(String),
    #[error(
        "line {line}: {symbol:?} has another value than in another row of that time, and so in many \
         rows; if these are several instruments, name their column with --symbol-column or give \
         each file a name of its own, and otherwise pass --keep-first"
    )]
    TwoSeries { line: u64, symbol: String },
    #[error("holds bars of {shorter}, and {other} bars of {longer}; give files of one length")]
    MixedBars {
        shorter: crate::market::Span,
        longer: crate::market::Span,
        other: String,
    },
    #[error(
        "the values of {0:?} look like levels that cross zero, such as a yield or a spread, and not \
         like prices or returns; `fit --input differences` fits their changes, and --input returns \
         takes them as they are"
    )]
    Levels(String),
    #[error(
        "the values of {0:?} look like levels, such as prices, and others like returns; choose \
         columns of one kind with --column, or pass --input returns to take them all as they are"
    )]
    Mixed(String),
    #[error(
        "does not hold what {0} holds: one has prices and the other not; say which with --input"
    )]
    OtherQuantity(String),
    #[error("has no times by which to join it to the other files")]
    Undated,
    #[error("{0}; or pass --time-column none if the oldest row comes first")]
    Unordered(Box<Problem>),
    #[error(
        "line {line}: {text:?} can be read day first or month first, and no row decides it; \
         pass --date-order dmy or --date-order mdy"
    )]
    DateOrder { line: u64, text: String },
    #[error(
        "line {line}: the comma in {text:?} may mark decimals or thousands, and no row decides it; \
         pass --decimal comma or --decimal point"
    )]
    Decimal { line: u64, text: String },
    #[error(
        "line {line}: the time {text:?} was rounded to scientific notation, as spreadsheets do, and \
         its digits are lost; use the original file, or another column with --time-column"
    )]
    RuinedTime { line: u64, text: String },
    #[error(
        "line {line}: the time {text:?} may count a spreadsheet's days or the seconds of one day; \
         pass --time-unit days, or --time-unit s with --date"
    )]
    TimeUnit { line: u64, text: String },
    #[error(
        "line {line}: {text:?} is not a time; write times as 2024-03-14T09:30:00Z or as a count \
         since 1970, give a zone with --zone, or name another column with --time-column"
    )]
    NotTime { line: u64, text: String },
    #[error(
        "has times of day but no dates; pass --date, or name a date column with --time-column DATE,TIME"
    )]
    NoDate,
    #[error(transparent)]
    Misread(#[from] Misread),
    #[error(
        "has rows about a month or more apart; the longest bar is a week, but `volmon fit` takes any spacing"
    )]
    Sparse,
    #[error(
        "holds options' marks, which only `volmon replay` takes, among its files; to read one \
         column as a series, name it with --price-column"
    )]
    Marks,
    #[error(
        "holds options' marks, but has no column {name:?} among {available}; add it, or name all \
         with --header"
    )]
    LacksMarkColumn {
        name: &'static str,
        available: String,
    },
    #[error("holds options' marks, which are read as written; leave out --input and --price-scale")]
    RescaledMarks,
    #[error("the volatilities in {0:?} look like {1}; if they are, name the column {2:?}")]
    VolatilityUnits(String, &'static str, &'static str),
    #[error(
        "{0:?} has an option's marks in one file and plain prices in another; give only its marks"
    )]
    OptionAndSeries(String),
    #[error("{0}")]
    Positions(String),
    #[error("is not in order of time")]
    Unsorted,
}

/// Numbers that are not what `--input` says they are.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Misread {
    #[error(
        "has many values below zero, which is not a price; if they are returns, pass --input returns, \
         --input percent-returns or --input simple-returns"
    )]
    Prices,
    #[error(
        "has returns too large to be fractions; if they are in percent, pass --input percent-returns"
    )]
    Fractions,
    #[error("has returns too large to be percentages; if they are prices, leave out --input")]
    Percentages,
}

impl Problem {
    pub(super) fn in_file(self, file: &str) -> InputError {
        InputError {
            file: file.into(),
            problem: Box::new(self),
        }
    }
}

impl From<io::Error> for Problem {
    fn from(error: io::Error) -> Self {
        match error.downcast::<Self>() {
            Ok(problem) => problem,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Self::Truncated,
            Err(error) => Self::Io(error),
        }
    }
}

/// Names for a message, cut short where there are many.
pub(crate) fn list(names: &[String]) -> String {
    const SHOWN: usize = 12;
    // Unlike `{:?}`, this leaves alone the marks that Thai and Hindi set above and below their letters.
    let escape = |c: char| match c {
        '\'' | '\u{300}'..='\u{36f}' | '\u{900}'..='\u{e7f}' => c.into(),
        _ => c.escape_debug().to_string(),
    };
    let quote = |name: &String| {
        let text = super::text::excerpt(name.as_bytes());
        format!("\"{}\"", String::from_iter(text.chars().map(escape)))
    };
    let quoted = Vec::from_iter(names.iter().take(SHOWN).map(quote));
    match names.len().saturating_sub(SHOWN) {
        0 => quoted.join(", "),
        more => format!("{} and {more} more", quoted.join(", ")),
    }
}
