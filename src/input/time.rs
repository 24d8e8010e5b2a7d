//! From the cells of a row to its time.

use arrayvec::ArrayVec;
use jiff::civil::{Date, DateTime, Time};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::date::{self, Packed, billionths};
use super::header::SampleRow;
use super::lines::Lines;
use super::options::{DateOrder, Decimal, TimeUnit};
use crate::market::{Span, Timestamp};

/// Where a row's time is.
#[derive(Clone, Copy)]
pub(super) struct TimeColumns {
    /// The whole time, or else its date or its year.
    pub first: usize,
    pub time_of_day: Option<usize>,
    pub month_and_day: Option<(usize, Option<usize>)>,
}

impl TimeColumns {
    pub(super) fn contains(self, column: usize) -> bool {
        let is_a_part = |(month, day)| month == column || day == Some(column);
        self.first == column
            || self.time_of_day == Some(column)
            || self.month_and_day.is_some_and(is_a_part)
    }
}

/// A number with a fraction, exact where a float would round it.
#[derive(Clone, Copy)]
struct Count {
    whole: i64,
    billionths: i64,
}

/// How a column writes its times.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Spelling {
    /// A date, perhaps with a time of day.
    Text,
    /// A date in digits alone.
    Packed(Packed),
    /// A count since 1970. Without a unit, its size tells.
    Count(Option<TimeUnit>),
    /// A spreadsheet's count of days, in local time.
    Serial,
    /// A count since the local midnight of one day.
    SinceMidnight(Date, TimeUnit),
    /// A time of day on one day.
    TimeOfDay(Date),
}

/// Reads the times of one file, row after row.
#[derive(Clone)]
pub(super) struct TimeReader {
    pub columns: TimeColumns,
    spelling: Spelling,
    order: DateOrder,
    zone: TimeZone,
    decimal: Decimal,
    previous: Timestamp,
    /// How far the clock on the wall was ahead of UTC at the last time read.
    offset: Span,
    minute: Option<Minute>,
}

/// The last minute read, since most rows share theirs with the row before.
#[derive(Clone)]
struct Minute {
    /// As in `2020-03-04T21:05:`.
    prefix: [u8; 17],
    suffix: ArrayVec<u8, 8>,
    start: Timestamp,
}

impl TimeReader {
    pub(super) fn new(
        columns: TimeColumns,
        spelling: Spelling,
        order: DateOrder,
        zone: TimeZone,
        decimal: Decimal,
    ) -> Self {
        let (previous, offset) = (Timestamp::MIN, Span::ZERO);
        Self {
            columns,
            spelling,
            order,
            zone,
            decimal,
            previous,
            offset,
            minute: None,
        }
    }

    /// What to add to the last time read to get the time on the file's own clock.
    pub(super) fn offset(&self) -> Span {
        self.offset
    }

    pub(super) fn spelling(&self) -> Spelling {
        self.spelling
    }

    #[inline]
    pub(super) fn read(&mut self, line: &Lines) -> Option<Timestamp> {
        self.read_row(|column| line.cell(column))
    }

    pub(super) fn read_sample(&mut self, row: &SampleRow) -> Option<Timestamp> {
        self.read_row(|column| row.cell(column))
    }

    #[inline]
    fn read_row<'a>(&mut self, cell: impl Fn(usize) -> &'a [u8]) -> Option<Timestamp> {
        let first = cell(self.columns.first);
        if let Some((month, day)) = self.columns.month_and_day {
            let date = [first, cell(month), day.map_or(b"1", &cell)].join(&b'-');
            return self.read_cells(&date, None);
        }
        self.read_cells(first, self.columns.time_of_day.map(cell))
    }

    #[inline]
    pub(super) fn read_cells(
        &mut self,
        cell: &[u8],
        time_of_day: Option<&[u8]>,
    ) -> Option<Timestamp> {
        let time = match (self.spelling, time_of_day) {
            (Spelling::Count(None), _) if let Some(count) = whole_number(cell) => {
                Timestamp::from_any_unit(count)
            }
            (Spelling::Text, None) => self.read_text(cell)?,
            (_, None) => self.read_other(cell)?,
            (_, Some(second)) => self.read_pair(cell, second)?,
        };
        // Times beyond the year 2262 have saturated.
        (time != Timestamp::MAX && time != Timestamp::MIN).then(|| {
            self.previous = time;
            time
        })
    }

    fn read_text(&mut self, cell: &[u8]) -> Option<Timestamp> {
        let split = split_seconds(cell);
        if let (Some((prefix, seconds, suffix)), Some(minute)) = (split, &self.minute)
            && *prefix == minute.prefix
            && suffix.iter().eq(&minute.suffix)
        {
            return Some(minute.start + seconds);
        }
        let written = date::parse(cell, self.order)?;
        self.minute = None;
        let Some(time) = written.time else {
            // A bare date is the same trading day in every zone.
            return self.place(written.date.into(), Some(0));
        };
        let time = self.place(written.date.to_datetime(time), written.offset)?;
        self.minute = split.and_then(|(prefix, seconds, suffix)| {
            Some(Minute {
                prefix: *prefix,
                suffix: suffix.try_into().ok()?,
                start: time - seconds,
            })
        });
        Some(time)
    }

    fn read_pair(&mut self, day: &[u8], time: &[u8]) -> Option<Timestamp> {
        let day = match self.spelling {
            Spelling::Serial => serial(self.count(day)?)?.date(),
            Spelling::Packed(form) => form.date(whole_number(day)?)?,
            _ => date::parse(day, self.order)?.date,
        };
        // A spreadsheet drops the leading zeros of 093000.
        let padded = whole_number(time).map(|packed| format!("{packed:06}"));
        let (time, offset) =
            date::parse_time_of_day(padded.as_ref().map_or(time, String::as_bytes))?;
        self.place(day.to_datetime(time), offset)
    }

    fn read_other(&mut self, cell: &[u8]) -> Option<Timestamp> {
        match self.spelling {
            Spelling::Text => self.read_text(cell),
            Spelling::Packed(form) => self.place(form.date(whole_number(cell)?)?.into(), Some(0)),
            Spelling::Count(unit) => {
                let count = self.count(cell)?;
                let by_size = || {
                    Timestamp::from_any_unit(count.whole)
                        .nanos()
                        .checked_div(count.whole)
                };
                let unit = unit
                    .map(nanos_in)
                    .or_else(by_size)
                    .unwrap_or(nanos_in(TimeUnit::S));
                Some(Timestamp::from_nanos(in_nanos(count, unit)?))
            }
            Spelling::Serial => self.place(serial(self.count(cell)?)?, None),
            Spelling::SinceMidnight(day, unit) => {
                let since = in_nanos(self.count(cell)?, nanos_in(unit))?;
                // Clocks change on the hour, so within an hour the offset stays.
                let midnight = Timestamp::from_jiff(Offset::UTC.to_timestamp(day.into()).ok()?);
                let local = midnight + Span::from_nanos(since);
                if (self.previous + self.offset).floor(Span::HOUR) == local.floor(Span::HOUR) {
                    return Some(local - self.offset);
                }
                self.place(Offset::UTC.to_datetime(local.to_jiff()), None)
            }
            Spelling::TimeOfDay(day) => {
                let (time, offset) = date::parse_time_of_day(cell)?;
                self.place(day.to_datetime(time), offset)
            }
        }
    }

    fn count(&self, cell: &[u8]) -> Option<Count> {
        let mut parts = cell.splitn(2, |byte| matches!(byte, b'.' | b','));
        let (whole, fraction) = (parts.next()?, parts.next().unwrap_or_default());
        if let Some(whole) = whole_number(whole)
            && fraction.iter().all(u8::is_ascii_digit)
        {
            let billionths = billionths(fraction);
            return Some(Count { whole, billionths });
        }
        let value = super::number::parse(cell, self.decimal)?;
        if is_ruined(cell) || value.abs() >= 9e18 {
            return None;
        }
        Some(Count {
            whole: value.floor() as i64,
            billionths: ((value - value.floor()) * 1e9) as i64,
        })
    }

    fn place(&mut self, local: DateTime, offset: Option<i32>) -> Option<Timestamp> {
        let at = |offset: Offset| offset.to_timestamp(local).ok().map(Timestamp::from_jiff);
        let offset = match offset {
            Some(seconds) => Offset::from_seconds(seconds).ok()?,
            None => match self.zone.to_ambiguous_timestamp(local).offset() {
                AmbiguousOffset::Unambiguous { offset }
                | AmbiguousOffset::Gap { before: offset, .. } => offset,
                // When clocks go back an hour comes twice. The row before tells which this is.
                AmbiguousOffset::Fold { before, after } => {
                    let away = |offset| {
                        at(offset).map(|time| time.nanos().abs_diff(self.previous.nanos()))
                    };
                    if away(before) < away(after) {
                        before
                    } else {
                        after
                    }
                }
            },
        };
        self.offset = Span::from_seconds(offset.seconds().into());
        at(offset)
    }
}

/// Whether a count is in scientific notation with too few digits left to give the second.
pub(super) fn is_ruined(cell: &[u8]) -> bool {
    let Some(at) = cell
        .iter()
        .position(|byte| byte.eq_ignore_ascii_case(&b'e'))
    else {
        return false;
    };
    let exponent = whole_number(cell[at + 1..].strip_prefix(b"+").unwrap_or(&cell[at + 1..]));
    exponent >= Some(8)
        && (1..10).contains(&cell[..at].iter().filter(|b| b.is_ascii_digit()).count())
}

#[inline]
pub(super) fn whole_number(cell: &[u8]) -> Option<i64> {
    if cell.is_empty() || cell.len() > 19 {
        return None;
    }
    let (eights, rest) = cell.as_chunks::<8>();
    let mut sum = 0;
    for eight in eights {
        sum = sum * 100_000_000 + eight_digits(*eight)?;
    }
    for byte in rest {
        sum = sum * 10 + u64::from(byte.is_ascii_digit().then(|| byte - b'0')?);
    }
    sum.try_into().ok()
}

/// Eight digits at once, by adding neighbours within one word.
#[inline]
fn eight_digits(bytes: [u8; 8]) -> Option<u64> {
    const EACH: u64 = 0x0101_0101_0101_0101;
    let word = u64::from_le_bytes(bytes);
    let digits = word.wrapping_sub(0x30 * EACH);
    if (digits | word.wrapping_add(0x46 * EACH)) & (0x80 * EACH) != 0 {
        return None;
    }
    let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some((fours & 0xffff) * 10_000 + (fours >> 32))
}

/// Splits `2020-03-04T21:05:06.25Z` into its minute, its seconds and what follows them.
#[inline]
fn split_seconds(cell: &[u8]) -> Option<(&[u8; 17], Span, &[u8])> {
    let (prefix, rest) = cell.split_first_chunk::<17>()?;
    let ([.., b':', _, _, b':'], [tens @ b'0'..=b'5', ones @ b'0'..=b'9', rest @ ..]) =
        (prefix, rest)
    else {
        return None;
    };
    let (fraction, suffix) = match rest {
        [b'.', rest @ ..] => rest.split_at(rest.iter().take_while(|b| b.is_ascii_digit()).count()),
        [b',' | b':', ..] => return None,
        _ => (&[][..], rest),
    };
    let seconds = Span::from_seconds(i64::from((tens - b'0') * 10 + (ones - b'0')));
    Some((
        prefix,
        seconds + Span::from_nanos(billionths(fraction)),
        suffix,
    ))
}

fn nanos_in(unit: TimeUnit) -> i64 {
    match unit {
        TimeUnit::Days => Span::DAY.nanos(),
        TimeUnit::S => 1_000_000_000,
        TimeUnit::Ms => 1_000_000,
        TimeUnit::Us => 1_000,
        TimeUnit::Ns => 1,
    }
}

fn in_nanos(Count { whole, billionths }: Count, unit: i64) -> Option<i64> {
    let fraction = if billionths == 0 {
        0
    } else {
        i128::from(billionths) * i128::from(unit) / 1_000_000_000
    };
    whole.checked_mul(unit)?.checked_add(fraction as i64)
}

/// Spreadsheets count days from 1899-12-30, and keep no more than milliseconds.
fn serial(count: Count) -> Option<DateTime> {
    let millis = in_nanos(count, Span::DAY.nanos())?.checked_add(500_000)? / 1_000_000;
    let origin = jiff::civil::date(1899, 12, 30).to_datetime(Time::midnight());
    origin
        .checked_add(jiff::SignedDuration::from_millis(millis))
        .ok()
}

#[cfg(test)]
mod tests {
    use super::super::lines::Syntax;
    use super::*;

    fn read(spelling: Spelling, text: &str) -> Vec<String> {
        let zone = TimeZone::get("America/New_York").unwrap();
        let columns = TimeColumns {
            first: 0,
            time_of_day: None,
            month_and_day: None,
        };
        let mut reader = TimeReader::new(columns, spelling, DateOrder::Mdy, zone, Decimal::Point);
        let bytes = Box::new(std::io::Cursor::new(text.replace(';', "\n")));
        let mut lines = Lines::new(bytes, Syntax::Delimited(b'|'), false);
        let mut times = Vec::new();
        while lines.advance().unwrap() {
            times.push(
                reader
                    .read(&lines)
                    .map_or("-".into(), |time| time.to_string()),
            );
        }
        times
    }

    #[test]
    fn counts_are_exact_in_every_unit() {
        let text = "1700000000.25;1700000000250;1700000000250000;1700000000250000000;1700000000250.0;1.70000000025e9";
        assert_eq!(
            read(Spelling::Count(None), text),
            ["2023-11-14T22:13:20.25Z"; 6]
        );
        assert_eq!(
            read(Spelling::Count(None), "1.70027E+12;99999999999;x"),
            ["-"; 3]
        );
    }

    #[test]
    fn the_repeated_hour_of_autumn_runs_forward() {
        let text = "2020-11-01 01:00:00;2020-11-01 01:20:00;2020-11-01 01:59:00;2020-11-01 01:00:00;2020-11-01 01:00:30.5";
        let expected = ["05:00:00", "05:20:00", "05:59:00", "06:00:00", "06:00:30.5"];
        assert_eq!(
            read(Spelling::Text, text),
            expected.map(|time| format!("2020-11-01T{time}Z"))
        );
    }

    #[test]
    fn a_remembered_minute_is_not_used_for_another_offset() {
        let times = read(
            Spelling::Text,
            "2020-01-01T10:00:01+01:00;2020-01-01T10:00:02+02:00",
        );
        assert_eq!(times, ["2020-01-01T09:00:01Z", "2020-01-01T08:00:02Z"]);
    }

    #[test]
    fn local_counts_follow_the_zone() {
        let day = Spelling::SinceMidnight(jiff::civil::date(2013, 10, 7), TimeUnit::Ms);
        assert_eq!(
            read(day, "34200000;34200001"),
            ["2013-10-07T13:30:00Z", "2013-10-07T13:30:00.001Z"]
        );
        assert_eq!(
            read(Spelling::Serial, "43831.395833333"),
            ["2020-01-01T14:30:00Z"]
        );
    }

    #[test]
    fn whole_numbers_agree_with_the_standard_parser() {
        let digits = b"9182736450918273645";
        for length in 1..=digits.len() {
            for (at, byte) in (0..length).flat_map(|at| b"09/: \xb5".map(|byte| (at, byte))) {
                let mut cell = digits[..length].to_vec();
                cell[at] = byte;
                assert_eq!(
                    whole_number(&cell),
                    String::from_utf8_lossy(&cell).parse().ok()
                );
            }
        }
    }
}
