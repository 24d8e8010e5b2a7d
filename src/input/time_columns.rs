//! Finds a file's column of times, and how it writes them.

use jiff::tz::TimeZone;

use super::date::{self, Packed};
use super::error::Problem;
use super::header::{Kind, is_packed_date, nearly_all};
use super::options::{DateOrder, TimeUnit};
use super::sheet::Sheet;
use super::text::excerpt;
use super::time::{Spelling, TimeColumns, TimeReader, is_ruined, whole_number};
use super::{ReadOptions, names, number};
use crate::market::Timestamp;

/// The order of day and month is settled once this many more dates fit one than the other.
const DECISIVE_DATES: i32 = 8;
/// Numbers under an unknown name are times only if so many rows show it.
const FEWEST_ROWS: usize = 8;
/// And only if, as counts since 1970, they fall between 1980 and 2050.
const LIKELY_SECONDS: std::ops::Range<f64> = 3.2e8..2.5e9;

impl Sheet {
    /// Why there is no column of times: none is named so, or its cells are no times.
    pub(super) fn lacks_times(&self) -> Problem {
        let named = names::matching(&self.names, names::PLAIN_TIME);
        let column = self.unreadable_times().or(named.first().copied());
        match (column, self.sample.rows.first()) {
            (Some(column), Some(row)) => Problem::NotTime {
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
        if let Some(given) = &options.time_column
            && !options.has_no_times()
        {
            let (first, second) = given
                .split_once(',')
                .map_or((&**given, None), |(a, b)| (a, Some(b)));
            let time_of_day = second
                .map(|name| names::find(&self.names, name))
                .transpose()?;
            let first = names::find(&self.names, first)?;
            return Ok(Some(TimeColumns {
                first,
                time_of_day,
                month_and_day: None,
            }));
        }
        let sample = &self.sample;
        let of_kind = |kind| (0..sample.width).filter(move |&column| sample.kind(column) == kind);
        let named = names::matching(&self.names, names::TIME);
        let dated = named
            .iter()
            .copied()
            .filter(|&column| self.has_dates(column));
        // A ticker such as TS or DAY is no time, so plain numbers count only under a plain name.
        let counted = names::matching(&self.names, names::PLAIN_TIME).into_iter();
        let counted = counted.filter(|&column| sample.kind(column) == Kind::Number);
        let is_constant = |c| {
            sample
                .rows
                .windows(2)
                .all(|two| two[0].cell(c) == two[1].cell(c))
        };
        let first = dated
            // A date that never changes is a maturity or an expiry.
            .chain(of_kind(Kind::Date).filter(|&column| !is_constant(column)))
            .chain(of_kind(Kind::Date))
            .chain(of_kind(Kind::Number).filter(|&column| self.counts_time(column)))
            .chain(counted)
            .chain(of_kind(Kind::TimeOfDay))
            .next();
        let Some(first) = first else {
            return Ok(self.date_in_parts());
        };

        let has_time =
            |cell: &[u8]| date::parse(cell, DateOrder::Dmy).is_none_or(|date| date.time.is_some());
        let bare_dates = match sample.kind(first) {
            Kind::Date => !sample.mostly(first, |cell| cell.contains(&b':')),
            Kind::Number => {
                !sample.mostly(first, has_time)
                    || self.looks_serial(first)
                    || self.packed(first).is_some()
            }
            _ => false,
        };
        let packed = names::matching(&self.names, &["time"]).into_iter();
        let packed =
            packed.filter(|&column| column != first && sample.kind(column) == Kind::Number);
        let time_of_day = match bare_dates {
            true => of_kind(Kind::TimeOfDay).chain(packed).next(),
            false => None,
        };
        Ok(Some(TimeColumns {
            first,
            time_of_day,
            month_and_day: None,
        }))
    }

    /// Columns named year, month and perhaps day.
    fn date_in_parts(&self) -> Option<TimeColumns> {
        let find = |usual| {
            let mut named = names::matching(&self.names, usual).into_iter();
            named.find(|&column| self.sample.kind(column) == Kind::Number)
        };
        Some(TimeColumns {
            first: find(&["year"])?,
            time_of_day: None,
            month_and_day: Some((find(&["month"])?, find(&["day"]))),
        })
    }

    fn has_dates(&self, column: usize) -> bool {
        self.sample.holds_times(column, self.body.decimal) || self.packed(column).is_some()
    }

    /// Whether those columns can put the rows of a series in order. A small number under `time` may
    /// be a wait, or a count within the day.
    pub(super) fn is_dated(&self, columns: TimeColumns, options: &ReadOptions) -> bool {
        let first = columns.first;
        !options.has_no_times()
            && (options.time_column.is_some()
                || options.date.is_some()
                || options.time_unit.is_some()
                || self.lean.is_some()
                || columns.month_and_day.is_some()
                || names::key(&self.names[first]).contains("date")
                || self.has_dates(first)
                || self.counts_time(first))
    }

    /// A reader for those columns.
    pub(super) fn time_reader(
        &self,
        columns: TimeColumns,
        options: &ReadOptions,
    ) -> Result<TimeReader, Problem> {
        let spelling = match columns.month_and_day {
            Some(_) => Spelling::Text,
            None => self.spelling(columns.first, options)?,
        };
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
            _ if let Some(form) = self.packed(column) => match (form, options.date_order) {
                (Packed::Days(_), Some(order)) => Spelling::Packed(Packed::Days(order)),
                (Packed::YearLast(_), Some(order)) => Spelling::Packed(Packed::YearLast(order)),
                _ => Spelling::Packed(form),
            },
            _ if !self.looks_serial(column) => Spelling::Count(None),
            _ if names::key(&self.names[column]).contains("date") => Spelling::Serial,
            _ if self.skips_weekends(column) => Spelling::Serial,
            _ => {
                let (line, text) = example(|cell| !cell.is_empty());
                return Err(Problem::TimeUnit { line, text });
            }
        })
    }

    /// Whether a column's numbers, as a spreadsheet's days, are whole and never a Saturday or a Sunday.
    fn skips_weekends(&self, column: usize) -> bool {
        let days = Vec::from_iter(self.sample.numbers(column, self.body.decimal));
        let is_a_weekday = |day: &f64| day.fract() == 0.0 && day % 7.0 >= 2.0;
        days.len() >= 3 * FEWEST_ROWS && days.iter().all(is_a_weekday)
    }

    /// Whether a column's numbers would be the years 1954 to 2119 in a spreadsheet.
    fn looks_serial(&self, column: usize) -> bool {
        self.sample.mostly(column, |cell| {
            number::parse(cell, self.body.decimal)
                .is_some_and(|days| (20_000.0..80_000.0).contains(&days))
        })
    }

    /// Whether dates such as 22.07.15 make far shorter steps with the year first than with it last.
    fn has_the_year_first(&self, column: usize) -> bool {
        let travel = |order| {
            let cells = self.sample.rows.iter().map(|row| row.cell(column));
            let dates = Vec::from_iter(cells.filter_map(|cell| date::parse(cell, order)));
            let days = dates
                .windows(2)
                .map(|two| i64::from((two[1].date - two[0].date).get_days()).abs());
            (10 * dates.len() >= 9 * self.sample.rows.len()).then(|| days.sum::<i64>())
        };
        let year_last = [DateOrder::Dmy, DateOrder::Mdy]
            .into_iter()
            .filter_map(travel)
            .min();
        travel(DateOrder::Ymd).is_some_and(|days| year_last.is_none_or(|other| 10 * days < other))
    }

    /// Reads on until a date such as 13/04/2020 shows the order.
    fn date_order(&self, column: usize) -> Result<DateOrder, Problem> {
        if self.has_the_year_first(column) {
            return Ok(DateOrder::Ymd);
        }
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

    /// Whether a column of numbers holds dates or times, though its name does not say so.
    pub(super) fn counts_time(&self, column: usize) -> bool {
        let sample = &self.sample;
        let values = Vec::from_iter(sample.numbers(column, self.body.decimal));
        let steps = Vec::from_iter(values.windows(2).map(|pair| pair[1] - pair[0]));
        if values.len() < FEWEST_ROWS || values.first() == values.last() {
            return false;
        }
        let in_order = nearly_all(&steps, |&step| step >= 0.0) || nearly_all(&steps, |&s| s <= 0.0);
        let numbers_rows = steps.iter().all(|step| step.abs() == 1.0);
        let is_likely = |count: &f64| {
            LIKELY_SECONDS.contains(&Timestamp::from_any_unit(*count as i64).seconds())
        };
        let whole_days = || self.looks_serial(column) && steps.iter().all(|s| s.fract() == 0.0);
        self.packed(column).is_some()
            || (in_order && sample.mostly(column, is_packed_date))
            || (in_order && !numbers_rows && (nearly_all(&values, is_likely) || whole_days()))
    }

    /// How to read dates such as 210104 or 192607: in the way that makes the shortest steps.
    fn packed(&self, column: usize) -> Option<Packed> {
        let cells = self.sample.rows.iter().map(|row| row.cell(column));
        let numbers = Vec::from_iter(cells.filter_map(whole_number));
        let travel = |form: Packed| {
            let dates = Vec::from_iter(numbers.iter().filter_map(|&number| form.date(number)));
            let days = dates.windows(2).map(|two| (two[1] - two[0]).get_days());
            let days = Vec::from_iter(days);
            let in_order = nearly_all(&days, |&day| day >= 0) || nearly_all(&days, |&day| day <= 0);
            let fits = dates.len() >= FEWEST_ROWS && 10 * dates.len() >= 9 * numbers.len();
            (fits && in_order).then(|| days.iter().map(|&day| i64::from(day).abs()).sum::<i64>())
        };
        // The months of 2001 to 2012 also pass for the first twelve days of each month of 2020.
        if travel(Packed::Months).is_some() {
            return Some(Packed::Months);
        }
        let forms = [DateOrder::Ymd, DateOrder::Dmy, DateOrder::Mdy].map(Packed::Days);
        let forms = forms
            .into_iter()
            .chain([DateOrder::Dmy, DateOrder::Mdy].map(Packed::YearLast));
        let forms = forms.chain([Packed::Taiwan]);
        let fitting = forms.filter_map(|form| Some((travel(form)?, form)));
        let (days, form) = fitting.min_by_key(|&(days, _)| days)?;
        // A constant is a date only under a name that says so.
        (days > 0 || names::is(&self.names[column], &["date"])).then_some(form)
    }
}
