//! What a user can say about a file when the file itself does not.

use std::path::Path;
use std::str::FromStr;

use clap::{Args, ValueEnum};
use jiff::tz::TimeZone;
use serde::Deserialize;

use super::error::Misread;

/// A return beyond this is rare, so a file with many of them is in other units than was said.
const LARGE_RETURN: f64 = 0.25;

/// How to read files. Every option is worked out from the file when it is not given.
#[derive(Debug, Clone, Default, PartialEq, Args, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "Reading files")]
pub(crate) struct ReadOptions {
    /// Names for all columns, in place of the file's own, such as time,price,size
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    pub header: Vec<String>,
    /// The column of times, by name or number; DATE,TIME where there are two; none for rows in order
    #[arg(long, value_name = "COLUMN")]
    pub time_column: Option<String>,
    /// The column of symbols
    #[arg(long, value_name = "COLUMN")]
    pub symbol_column: Option<String>,
    /// The column of prices
    #[arg(long, value_name = "COLUMN")]
    pub price_column: Option<String>,
    /// The column of sizes or volumes
    #[arg(long, value_name = "COLUMN")]
    pub size_column: Option<String>,
    /// The symbol of a file that has no symbol column; otherwise, the only symbol to read
    #[arg(long, value_name = "NAME")]
    pub symbol: Option<String>,
    /// Multiply prices by this, such as 0.0001
    #[arg(long, value_name = "FACTOR")]
    pub price_scale: Option<Scale>,
    /// The zone of times that name none, such as America/New_York [default: UTC]
    #[arg(long, value_name = "ZONE")]
    pub zone: Option<Zone>,
    /// The unit of times that are plain numbers
    #[arg(long, value_name = "UNIT")]
    pub time_unit: Option<TimeUnit>,
    /// The day from whose midnight the times count
    #[arg(long, value_name = "YYYY-MM-DD")]
    pub date: Option<jiff::civil::Date>,
    /// How to read a date such as 03/04/2020
    #[arg(long, value_name = "ORDER")]
    pub date_order: Option<DateOrder>,
    /// The decimal mark
    #[arg(long, value_name = "MARK")]
    pub decimal: Option<Decimal>,
    /// What separates cells: one character, tab or space
    #[arg(long, value_name = "CHAR")]
    pub delimiter: Option<Delimiter>,
    /// The text encoding, such as windows-1251 or shift_jis
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<Encoding>,
    /// The sheet of a workbook, by name or number [default: the only one with a table]
    #[arg(long, value_name = "NAME")]
    pub sheet: Option<String>,
    /// Where many rows of one symbol and time differ, use the first of each rather than stop
    #[arg(long)]
    pub keep_first: bool,
    /// Use the complete rows of a compressed file that ends early
    #[arg(long)]
    pub allow_truncated: bool,
    /// What the numbers of a stream are. Commands name this option themselves.
    #[arg(skip)]
    pub input: Values,
    /// The columns or symbols to read; those that the file plainly holds, if empty.
    #[arg(skip)]
    pub columns: Vec<String>,
    /// Columns that are no series unless they are named, such as regressors.
    #[serde(skip)]
    #[arg(skip)]
    pub excluded: Vec<String>,
}

impl ReadOptions {
    /// The options for a file of history. Where its name stands for an index or an implied
    /// volatility that `is_wanted`, that is its symbol.
    pub(crate) fn for_history(&self, path: &Path, is_wanted: impl Fn(&String) -> bool) -> Self {
        let series = super::marks::series_in_name(path).filter(is_wanted);
        Self {
            symbol: self.symbol.clone().or(series),
            ..self.clone()
        }
    }

    /// Whether the rows are to be taken in their order, whatever their times say.
    pub(super) fn has_no_times(&self) -> bool {
        self.time_column.as_deref() == Some("none")
    }
}

/// What the numbers of a replayed file are.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, ValueEnum, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Values {
    /// Prices
    #[default]
    Prices,
    /// Log returns; 0.01 is 1%
    Returns,
    /// Log returns times 100
    PercentReturns,
    /// Relative changes of price; 0.01 is 1%
    SimpleReturns,
}

impl Values {
    /// Returns taken for prices, or percent for fractions, give results that only look right.
    pub(crate) fn check(self, sample: &[f64]) -> Result<(), Misread> {
        let (misread, odd): (_, fn(&&f64) -> bool) = match self {
            Self::Prices => (Misread::Prices, |price| **price < 0.0),
            Self::Returns | Self::SimpleReturns => {
                (Misread::Fractions, |gain| gain.abs() > LARGE_RETURN)
            }
            Self::PercentReturns => (Misread::Percentages, |gain| {
                gain.abs() > 100.0 * LARGE_RETURN
            }),
        };
        // More than a fifth of the values, and more than a few bad rows could explain.
        let often = sample.iter().filter(odd).count() > (sample.len() / 5).max(5);
        if often { Err(misread) } else { Ok(()) }
    }

    /// The ratio of a price to the one before, for a return.
    pub(crate) fn growth(self, value: f64) -> f64 {
        match self {
            Self::Prices => value,
            Self::Returns => value.exp(),
            Self::PercentReturns => (value / 100.0).exp(),
            Self::SimpleReturns => 1.0 + value,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum TimeUnit {
    S,
    Ms,
    Us,
    Ns,
    Days,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Decimal {
    Point,
    Comma,
}

/// Declares an option that is written as text, on the command line and in settings alike.
macro_rules! written {
    ($name:ident($inner:ty), $remedy:literal, $parse:expr) => {
        #[derive(Debug, Clone, PartialEq, Deserialize)]
        #[serde(try_from = "String")]
        pub(crate) struct $name(pub(super) $inner);

        impl FromStr for $name {
            type Err = String;
            fn from_str(text: &str) -> Result<Self, String> {
                let parse: fn(&str) -> Option<$inner> = $parse;
                parse(text)
                    .map(Self)
                    .ok_or_else(|| format!("{text:?} is not {}", $remedy))
            }
        }

        impl TryFrom<String> for $name {
            type Error = String;
            fn try_from(text: String) -> Result<Self, String> {
                text.parse()
            }
        }
    };
}

written!(
    Zone(TimeZone),
    "a zone such as America/New_York, UTC or +05:30",
    |text| {
        jiff::fmt::temporal::DateTimeParser::new()
            .parse_time_zone(text.trim())
            .ok()
    }
);

written!(
    Encoding(&'static encoding_rs::Encoding),
    "an encoding such as windows-1252",
    |text| { encoding_rs::Encoding::for_label_no_replacement(text.as_bytes()) }
);

written!(
    Delimiter(u8),
    "one punctuation mark, tab or space",
    |text| match text.as_bytes() {
        b"tab" | b"\\t" | b"\t" => Some(b'\t'),
        b"space" | b" " => Some(b' '),
        &[mark] if mark.is_ascii_punctuation() && mark != b'"' => Some(mark),
        _ => None,
    }
);

/// A positive, finite factor.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "f64")]
pub(crate) struct Scale(pub(super) f64);

impl TryFrom<f64> for Scale {
    type Error = &'static str;
    fn try_from(factor: f64) -> Result<Self, Self::Error> {
        let usable = factor.is_normal() && factor > 0.0;
        usable
            .then_some(Self(factor))
            .ok_or("the scale must be a positive number, such as 0.0001")
    }
}

impl FromStr for Scale {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.trim().parse().unwrap_or(f64::NAN).try_into()
    }
}
