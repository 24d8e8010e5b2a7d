//! What a command has read, in one line and in its JSON.

use serde::Serialize;

use super::list;
use crate::market::{Span, Timestamp};
use crate::view::figures::{count, counted};

#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct Reading {
    pub instruments: Vec<String>,
    /// The names of the columns that their values came from.
    pub columns: Vec<String>,
    /// What a row holds: `price`, `trade`, `return`, `duration` or `value`.
    #[serde(skip)]
    pub noun: &'static str,
    /// For bars, those of the instrument that has most; for trades, all.
    pub rows: u64,
    /// The times of the first row and the last.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last: Option<Timestamp>,
    /// The length of the rows, if they are bars.
    #[serde(skip)]
    pub length: Option<Span>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rows_per_year: Option<f64>,
    /// The length of the bars that a replay makes of them, if it is another, and how many make a year.
    #[serde(skip)]
    pub made_into: Option<(Span, f64)>,
    /// Whether other instruments trade at other times, and so have other years.
    #[serde(skip)]
    pub year_is_of_the_first: bool,
    /// One for each instrument, if the rows are prices.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub last_prices: Vec<f64>,
}

impl Reading {
    /// Such as `read "AAA" from "Close": 320 daily prices, 2021-01-04 to 2022-03-25, 252 a year`.
    pub(crate) fn sentence(&self) -> String {
        let mut subject = match self.instruments.len() {
            1 => list(&self.instruments),
            many => format!("{many} series ({})", list(&self.instruments)),
        };
        if !self
            .columns
            .iter()
            .all(|name| self.instruments.contains(name))
        {
            subject += &format!(" from {}", list(&self.columns));
        }
        let noun = match (self.length, self.rows_per_year.map(f64::round)) {
            (Some(Span::DAY), Some(250.0..) | None) => format!("daily {}", self.noun),
            (Some(length), _) if Span::SECOND < length && length < Span::DAY => {
                format!("{length} {}", self.noun)
            }
            (_, Some(50.0..=53.0)) => format!("weekly {}", self.noun),
            (_, Some(12.0)) => format!("monthly {}", self.noun),
            _ => self.noun.into(),
        };
        let period = match (self.first, self.last) {
            (Some(first), Some(last)) => format!("{} to {}", self.date(first), self.date(last)),
            _ => "without times".into(),
        };
        let year = self.rows_per_year.map(|rows| count(rows.round() as u64));
        let year = year.map_or(String::new(), |rows| format!(", {rows} a year"));
        let rows = counted(self.rows, &noun);
        let bars = self.made_into.map_or(String::new(), |(bar, per_year)| {
            format!(
                "; as bars of {bar}, {} a year",
                count(per_year.round() as u64)
            )
        });
        let whose = match self.instruments.first() {
            Some(first) if self.year_is_of_the_first => format!(" for {first:?}"),
            _ => String::new(),
        };
        format!("read {subject}: {rows}, {period}{year}{bars}{whose}")
    }

    fn date(&self, time: Timestamp) -> String {
        spell_time(time, self.length)
    }
}

/// The date of a row of this length, and its time in UTC if it is shorter than a day.
pub(super) fn spell_time(time: Timestamp, length: Option<Span>) -> String {
    let form = if length >= Some(Span::DAY) {
        "%Y-%m-%d"
    } else {
        "%Y-%m-%d %H:%M UTC"
    };
    time.to_jiff().strftime(form).to_string()
}
