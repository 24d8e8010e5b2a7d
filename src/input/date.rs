//! The common spellings of a date and a time of day.

use jiff::civil::{Date, Time};

use super::options::DateOrder;
use super::respell::respell;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

/// A date with an optional time of day, and seconds east of UTC where it names them.
#[derive(Debug, PartialEq)]
pub(super) struct Written {
    pub date: Date,
    pub time: Option<Time>,
    pub offset: Option<i32>,
}

/// Reads a date and whatever time follows it. `order` settles dates such as 03/04/2020.
pub(super) fn parse(text: &[u8], order: DateOrder) -> Option<Written> {
    parse_english(text, order).or_else(|| {
        let (text, zone) = respell(text)?;
        let mut written = parse_english(text.as_bytes(), order)?;
        if let (Some(zone), Some(time), None) = (zone, written.time, written.offset) {
            let moment = zone.to_timestamp(written.date.to_datetime(time)).ok()?;
            written.offset = Some(zone.to_offset(moment).seconds());
        }
        Some(written)
    })
}

/// How a date is packed into digits, other than as 20210104.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Packed {
    /// As in 192607.
    Months,
    /// As in 210104.
    Days(DateOrder),
    /// As in 04012021.
    YearLast(DateOrder),
    /// As in 1100104, which is in 2021.
    Taiwan,
}

impl Packed {
    /// A spreadsheet drops a leading zero, so there may be a digit fewer.
    pub(super) fn date(self, digits: i64) -> Option<Date> {
        let digits = i32::try_from(digits).ok()?;
        if let Self::YearLast(order) = self {
            let (a, b, year) = (digits / 1_000_000, digits / 10_000 % 100, digits % 10_000);
            let (month, day) = if order == DateOrder::Mdy {
                (a, b)
            } else {
                (b, a)
            };
            return civil(Part::Number(year, 4), month, day);
        }
        if self == Self::Taiwan && (1_000_000..1_500_000).contains(&digits) {
            return civil(
                Part::Number(1911 + digits / 10_000, 4),
                digits / 100 % 100,
                digits % 100,
            );
        }
        if !(10_000..1_000_000).contains(&digits) {
            return None;
        }
        let [a, b, c] = [digits / 10_000, digits / 100 % 100, digits % 100];
        let (year, month, day) = match self {
            Self::Months if (18..=20).contains(&a) => (Part::Number(digits / 100, 4), c, 1),
            Self::Months | Self::YearLast(_) | Self::Taiwan => return None,
            Self::Days(DateOrder::Ymd) => (Part::Number(a, 2), b, c),
            Self::Days(DateOrder::Dmy) => (Part::Number(c, 2), b, a),
            Self::Days(DateOrder::Mdy) => (Part::Number(c, 2), a, b),
        };
        civil(year, month, day)
    }
}

fn parse_english(text: &[u8], order: DateOrder) -> Option<Written> {
    let mut text = Scanner(text);
    let date = text.date(order)?;
    // In Serbia and Hungary a date ends with a dot.
    text.take(1, |&byte| byte == b'.');
    if text.0.is_empty() {
        return Some(Written {
            date,
            time: None,
            offset: None,
        });
    }
    text.skip(b"Tt ,_");
    let (time, offset) = parse_time_of_day(text.0)?;
    Some(Written {
        date,
        time: Some(time),
        offset,
    })
}

/// Reads `9:30`, `09:30:00.25`, `9:30 PM` or `093000`, and any offset after it.
pub(super) fn parse_time_of_day(text: &[u8]) -> Option<(Time, Option<i32>)> {
    let mut text = Scanner(text);
    let time = text.time()?;
    text.skip(b" ");
    let offset = if text.0.is_empty() {
        None
    } else {
        Some(text.offset()?)
    };
    text.0.is_empty().then_some((time, offset))
}

/// The first date in a file's name, written 20131007 or 2013-10-07.
pub(super) fn in_name(name: &str) -> Option<Date> {
    let name = name.as_bytes();
    let starts = (0..name.len()).filter(|&at| at == 0 || !name[at - 1].is_ascii_digit());
    starts
        .filter(|&at| {
            name[at..]
                .iter()
                .take_while(|byte| byte.is_ascii_digit())
                .count()
                >= 4
        })
        .find_map(|at| Scanner(&name[at..]).date(DateOrder::Ymd))
}

/// The nanoseconds that these digits after a decimal mark stand for.
pub(super) fn billionths(digits: &[u8]) -> i64 {
    const SCALE: [i64; 10] = [
        0,
        100_000_000,
        10_000_000,
        1_000_000,
        100_000,
        10_000,
        1_000,
        100,
        10,
        1,
    ];
    let digits = &digits[..digits.len().min(9)];
    digits
        .iter()
        .fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0'))
        * SCALE[digits.len()]
}

struct Scanner<'a>(&'a [u8]);

/// A number with its count of digits, or a month by name.
#[derive(Clone, Copy)]
enum Part {
    Number(i32, usize),
    Month(i32),
}

impl<'a> Scanner<'a> {
    fn take(&mut self, most: usize, wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
        let taken;
        (taken, self.0) = self
            .0
            .split_at(self.0.iter().take(most).take_while(|b| wanted(b)).count());
        taken
    }

    fn skip(&mut self, marks: &[u8]) -> &'a [u8] {
        self.take(usize::MAX, |byte| marks.contains(byte))
    }

    fn number(&mut self, most: usize) -> Option<(i32, usize)> {
        let digits = self.take(most, u8::is_ascii_digit);
        let value = digits
            .iter()
            .fold(0, |sum, digit| sum * 10 + i32::from(digit - b'0'));
        (!digits.is_empty()).then_some((value, digits.len()))
    }

    /// Takes a word that is one of `names`, or three or more of its first letters.
    fn name(&mut self, names: &[&str]) -> Option<usize> {
        let mut ahead = Scanner(self.0);
        let word = ahead.take(usize::MAX, u8::is_ascii_alphabetic);
        if word.len() < 3 {
            return None;
        }
        let begins = |name: &&str| {
            name.as_bytes()
                .get(..word.len())
                .is_some_and(|s| s.eq_ignore_ascii_case(word))
        };
        let index = names.iter().position(begins)?;
        self.0 = ahead.0;
        Some(index)
    }

    fn part(&mut self) -> Option<Part> {
        let month = self
            .name(&MONTHS)
            .map(|index| Part::Month(index as i32 + 1));
        month.or_else(|| {
            self.number(8)
                .map(|(value, digits)| Part::Number(value, digits))
        })
    }

    fn date(&mut self, order: DateOrder) -> Option<Date> {
        use Part::{Month, Number};
        if self.name(&WEEKDAYS).is_some() {
            self.skip(b" ,.");
        }
        let first = self.part()?;
        if let Number(packed, 8) = first {
            return civil(Number(packed / 10_000, 4), packed / 100 % 100, packed % 100);
        }
        let mark = self.skip(b"-/. ,");
        // A quarter or a month, as in 2020Q1 and 2020M03, counts as its first day.
        if let (Number(_, 4), [letter @ (b'Q' | b'M'), rest @ ..]) = (first, self.0)
            && let Some((count, _)) = Scanner(rest).number(2)
            && rest.len() <= 2
        {
            self.0 = &[];
            return civil(
                first,
                if *letter == b'Q' {
                    3 * count - 2
                } else {
                    count
                },
                1,
            );
        }
        let second = self.part()?;
        match (first, second) {
            _ if !self.0.is_empty() || !matches!(mark, b"-" | b"/" | b" " | b"- ") => {}
            (year @ Number(_, 4), Month(month)) | (Month(month), year @ Number(_, 4)) => {
                return civil(year, month, 1);
            }
            _ if mark == b" " => {}
            (year @ Number(_, 4), Number(month, ..=2))
            | (Number(month, ..=2), year @ Number(_, 4)) => {
                return civil(year, month, 1);
            }
            _ => {}
        }
        let same_mark = self.skip(b"-/. ,") == mark && !matches!(mark, b"" | b" " | b",");
        match (first, second, self.part()?) {
            (year @ Number(_, 4), Month(month), Number(day, ..=2))
            | (Number(day, ..=2), Month(month), year)
            | (Month(month), Number(day, ..=2), year) => civil(year, month, day),
            _ if !same_mark => None,
            (year @ Number(_, 4), Number(month, ..=2), Number(day, ..=2)) => {
                civil(year, month, day)
            }
            // Taiwan counts its years from 1912.
            (Number(year @ 100..=150, 3), Number(month, 2), Number(day, 2)) if mark == b"/" => {
                civil(Number(1911 + year, 4), month, day)
            }
            (Number(a, digits @ ..=2), Number(b, ..=2), year @ Number(c, _)) => match order {
                DateOrder::Dmy => civil(year, b, a),
                DateOrder::Mdy => civil(year, a, b),
                DateOrder::Ymd => civil(Number(a, digits), b, c),
            },
            _ => None,
        }
    }

    fn time(&mut self) -> Option<Time> {
        let (mut hour, _) = self.number(2)?;
        let (mut minute, mut second, mut nanos) = (0, 0, 0);
        if let [b'-' | b' ', b'a' | b'A' | b'p' | b'P', b'm' | b'M', ..] = self.0 {
            // An hour alone, as in 07-AM.
            self.0 = &self.0[1..];
        } else {
            let colon = self.take(1, |&byte| byte == b':').len();
            let (minutes, 2) = self.number(2)? else {
                return None;
            };
            minute = minutes;
            if self.take(colon, |&byte| byte == b':').len() == colon
                && let Some((value, digits)) = self.number(2)
            {
                // A leap second counts as the second before it.
                second = if value == 60 { 59 } else { value };
                if digits < 2 {
                    return None;
                }
                // HistData packs the milliseconds too: 143019008.
                let is_packed = colon == 0 && self.0.len() == 3;
                if is_packed || !self.take(1, |byte| b".,:".contains(byte)).is_empty() {
                    nanos = billionths(self.take(usize::MAX, u8::is_ascii_digit));
                }
            }
        }
        self.skip(b" ");
        if let [half @ (b'a' | b'A' | b'p' | b'P'), b'm' | b'M', rest @ ..] = self.0 {
            if hour > 12 {
                return None;
            }
            let afternoon = half.eq_ignore_ascii_case(&b'p');
            hour = hour % 12 + if afternoon { 12 } else { 0 };
            self.0 = rest;
        }
        Time::new(hour as i8, minute as i8, second as i8, nanos as i32).ok()
    }

    fn offset(&mut self) -> Option<i32> {
        let word = self.take(3, u8::is_ascii_alphabetic);
        if !["", "z", "utc", "gmt"]
            .iter()
            .any(|name| word.eq_ignore_ascii_case(name.as_bytes()))
        {
            return None;
        }
        let sign = match self.take(1, |byte| b"+-".contains(byte)) {
            b"+" => 1,
            b"-" => -1,
            _ => return (!word.is_empty()).then_some(0),
        };
        let (hours, _) = self.number(2)?;
        self.skip(b":");
        let minutes = self.number(2).map_or(0, |(minutes, _)| minutes);
        // A zone's name after the offset adds nothing.
        if let [b' ' | b'[', ..] = self.0 {
            self.0 = &[];
        }
        (hours < 24 && minutes < 60).then_some(sign * (hours * 3600 + minutes * 60))
    }
}

fn civil(year: Part, month: i32, day: i32) -> Option<Date> {
    let year = match year {
        Part::Number(year @ 1700..=2250, 4) => year,
        // Thailand counts from 543 BC.
        Part::Number(year @ 2450..=2650, 4) => year - 543,
        Part::Number(year @ 50.., 2) => 1900 + year,
        Part::Number(year, 2) => 2000 + year,
        _ => return None,
    };
    Date::new(year as i16, month.try_into().ok()?, day.try_into().ok()?).ok()
}

#[cfg(test)]
mod tests {
    use jiff::civil::{date, time};

    use super::*;

    #[test]
    fn common_spellings_give_the_same_day() {
        for text in [
            "2020-03-04",
            "2020/3/4",
            "2020.03.04",
            "20200304",
            "04.03.2020",
            "4/3/20",
            "04-Mar-2020",
            "4 MARCH 2020",
            "Mar 4, 2020",
            "Wed, 04 Mar 2020",
            "04MAR2020",
            "04.03.2020.",
            "2020. 03. 04.",
            "2020年3月4日",
            "2020년 03월 04일",
            "2020/03/04(水)",
            "4 de marzo de 2020",
            "4. März 2020",
            "4 марта 2020 г.",
            "March 4th, 2020",
            "109/03/04",
            "R2.3.4",
            "令和2年3月4日",
            "٢٠٢٠/٠٣/٠٤",
            "04.03.2020 r.",
            "04/03/2563",
        ] {
            let written = parse(text.as_bytes(), DateOrder::Dmy).expect(text);
            assert_eq!(
                (written.date, written.time),
                (date(2020, 3, 4), None),
                "{text}"
            );
        }
    }

    #[test]
    fn times_take_fractions_half_days_and_offsets() {
        for (text, expected, offset) in [
            (
                "2020-03-04T21:05:06.25Z",
                time(21, 5, 6, 250_000_000),
                Some(0),
            ),
            ("3/4/2020 9:05 PM", time(21, 5, 0, 0), None),
            ("3/4/2020 12:05:06 am", time(0, 5, 6, 0), None),
            ("2020-03-04 21:05:06+0530", time(21, 5, 6, 0), Some(19_800)),
            (
                "2020-03-04 21:05:06 -05:00",
                time(21, 5, 6, 0),
                Some(-18_000),
            ),
            ("2020-03-04 21:05:06 UTC", time(21, 5, 6, 0), Some(0)),
            ("20200304210506", time(21, 5, 6, 0), None),
            ("20200304 210506250", time(21, 5, 6, 250_000_000), None),
            ("2020-03-04 09-PM", time(21, 0, 0, 0), None),
            (
                "20200304 21:05:06 US/Eastern",
                time(21, 5, 6, 0),
                Some(-18_000),
            ),
            ("2020-03-04 21:05 CET", time(21, 5, 0, 0), Some(3_600)),
        ] {
            let written = Written {
                date: date(2020, 3, 4),
                time: Some(expected),
                offset,
            };
            assert_eq!(
                parse(text.as_bytes(), DateOrder::Mdy),
                Some(written),
                "{text}"
            );
        }
    }

    #[test]
    fn a_month_or_a_quarter_is_its_first_day() {
        for text in [
            "2020-04",
            "2020M04",
            "Apr 2020",
            "04/2020",
            "2020-Q2",
            "2020年4月",
        ] {
            let written = parse(text.as_bytes(), DateOrder::Dmy).expect(text);
            assert_eq!(written.date, date(2020, 4, 1), "{text}");
        }
    }

    #[test]
    fn other_text_is_no_date() {
        for text in [
            "2020-02-30",
            "1.234.567",
            "12.5",
            "1700000000",
            "2020-03-04 25:00",
            "2020-03-04 9:30 CST",
            "MAR",
        ] {
            assert_eq!(parse(text.as_bytes(), DateOrder::Dmy), None, "{text}");
        }
    }

    #[test]
    fn a_name_may_hold_a_date() {
        assert_eq!(in_name("x1_2013-10-07.csv"), Some(date(2013, 10, 7)));
        assert_eq!(in_name("20131007_spy.csv"), Some(date(2013, 10, 7)));
        assert_eq!(in_name("spy_2013.csv"), None);
    }
}
