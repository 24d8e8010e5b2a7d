//! Points in time and lengths of time, both in whole nanoseconds.

use std::fmt;
use std::ops::{Add, Mul, Sub};
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

const NANOS_PER_SECOND: i64 = 1_000_000_000;

/// Nanoseconds since 1970-01-01 UTC. Arithmetic saturates, so no input can make it overflow.
///
/// It prints as RFC 3339, and serialises so in formats meant for people.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    pub(crate) const MIN: Self = Self(i64::MIN);
    pub(crate) const MAX: Self = Self(i64::MAX);

    /// From nanoseconds since 1970.
    pub const fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    /// From milliseconds since 1970.
    pub const fn from_millis(millis: i64) -> Self {
        Self(millis.saturating_mul(1_000_000))
    }

    /// From seconds since 1970.
    pub const fn from_seconds(seconds: i64) -> Self {
        Self(seconds.saturating_mul(NANOS_PER_SECOND))
    }

    /// From a count since 1970 whose unit (s, ms, µs or ns) is told by its size.
    pub(crate) const fn from_any_unit(count: i64) -> Self {
        match count.unsigned_abs() {
            0..100_000_000_000 => Self::from_seconds(count),
            100_000_000_000..100_000_000_000_000 => Self::from_millis(count),
            100_000_000_000_000..100_000_000_000_000_000 => Self(count.saturating_mul(1_000)),
            _ => Self(count),
        }
    }

    /// Nanoseconds since 1970.
    pub const fn nanos(self) -> i64 {
        self.0
    }

    /// Whole milliseconds since 1970.
    pub const fn millis(self) -> i64 {
        self.0.div_euclid(1_000_000)
    }

    /// Seconds since 1970.
    pub fn seconds(self) -> f64 {
        self.0 as f64 / NANOS_PER_SECOND as f64
    }

    /// The last multiple of `step` that is not later than this time.
    pub(crate) fn floor(self, step: Span) -> Self {
        Self(self.0.saturating_sub(self.0.rem_euclid(step.0)))
    }

    /// The first multiple of `step` that is not earlier than this time.
    pub(crate) fn ceil(self, step: Span) -> Self {
        (self - Span(1)).floor(step) + step
    }

    /// Whole hours since 1970.
    pub(crate) const fn hours(self) -> i32 {
        self.0.div_euclid(Span::HOUR.0) as i32
    }

    pub(crate) const fn from_hours(hours: i32) -> Self {
        Self::from_seconds(hours as i64 * 3_600)
    }

    pub(crate) fn to_jiff(self) -> jiff::Timestamp {
        // jiff spans the years -9999 to 9999, which holds every i64 of nanoseconds.
        jiff::Timestamp::from_nanosecond(self.0.into()).unwrap_or_default()
    }

    pub(crate) fn from_jiff(time: jiff::Timestamp) -> Self {
        Self(time.as_nanosecond().clamp(i64::MIN.into(), i64::MAX.into()) as i64)
    }
}

impl From<std::time::SystemTime> for Timestamp {
    fn from(time: std::time::SystemTime) -> Self {
        jiff::Timestamp::try_from(time).map_or(Self::MAX, Self::from_jiff)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_jiff().fmt(f)
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            serializer.serialize_i64(self.0)
        }
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            jiff::Timestamp::deserialize(deserializer).map(Self::from_jiff)
        } else {
            i64::deserialize(deserializer).map(Self)
        }
    }
}

/// One of the 168 hours of the week, on some market's clock.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct HourOfWeek(u8);

impl HourOfWeek {
    /// That of the hour which lies so many after the start of 1970.
    pub(crate) fn of(hours: i32) -> Self {
        Self(hours.rem_euclid(7 * 24) as u8)
    }

    pub(crate) fn hour(self) -> usize {
        usize::from(self.0 % 24)
    }

    pub(crate) fn weekday(self) -> usize {
        usize::from(self.0 / 24)
    }
}

/// A length of time, written `250ms`, `5s`, `1m`, `1h` or `1d`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span(i64);

const UNITS: [(&str, i64); 7] = [
    ("d", 86_400 * NANOS_PER_SECOND),
    ("h", 3_600 * NANOS_PER_SECOND),
    ("m", 60 * NANOS_PER_SECOND),
    ("s", NANOS_PER_SECOND),
    ("ms", 1_000_000),
    ("us", 1_000),
    ("ns", 1),
];

impl Span {
    /// No time at all.
    pub const ZERO: Self = Self(0);
    /// One second.
    pub const SECOND: Self = Self::from_seconds(1);
    /// One minute.
    pub const MINUTE: Self = Self::from_seconds(60);
    /// One hour.
    pub const HOUR: Self = Self::from_seconds(3_600);
    /// Twenty-four hours.
    pub const DAY: Self = Self::from_seconds(86_400);

    /// From nanoseconds.
    pub const fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    /// From milliseconds.
    pub const fn from_millis(millis: i64) -> Self {
        Self(millis.saturating_mul(1_000_000))
    }

    /// From seconds.
    pub const fn from_seconds(seconds: i64) -> Self {
        Self(seconds.saturating_mul(NANOS_PER_SECOND))
    }

    /// In nanoseconds.
    pub const fn nanos(self) -> i64 {
        self.0
    }

    /// In seconds.
    pub fn seconds(self) -> f64 {
        self.0 as f64 / NANOS_PER_SECOND as f64
    }

    pub(crate) fn minutes(self) -> f64 {
        self.0 as f64 / Self::MINUTE.0 as f64
    }

    /// For timers; a negative span becomes zero.
    pub(crate) fn to_std(self) -> std::time::Duration {
        std::time::Duration::from_nanos(self.0.max(0).unsigned_abs())
    }
}

/// Text that is not a length of time.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a duration; write a number and a unit, such as 250ms, 5s, 1m, 1h or 1d")]
pub struct SpanError(String);

impl FromStr for Span {
    type Err = SpanError;

    fn from_str(text: &str) -> Result<Self, SpanError> {
        let error = || SpanError(text.to_owned());
        let trimmed = text.trim();
        let digits = trimmed.trim_end_matches(char::is_alphabetic);
        let unit = &trimmed[digits.len()..];
        let (_, nanos) = UNITS
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(unit))
            .ok_or_else(error)?;
        let count: f64 = digits.trim().parse().map_err(|_| error())?;
        let total = (count * *nanos as f64).round();
        if (0.0..i64::MAX as f64).contains(&total) {
            Ok(Self(total as i64))
        } else {
            Err(error())
        }
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let whole = |(_, nanos): &&(&str, i64)| self.0 != 0 && self.0 % nanos == 0;
        let (name, nanos) = UNITS.iter().find(whole).unwrap_or(&("s", 1));
        f.pad(&format!("{}{name}", self.0 / nanos))
    }
}

impl Serialize for Span {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(de::Error::custom)
    }
}

impl Add<Span> for Timestamp {
    type Output = Self;
    fn add(self, span: Span) -> Self {
        Self(self.0.saturating_add(span.0))
    }
}

impl Sub<Span> for Timestamp {
    type Output = Self;
    fn sub(self, span: Span) -> Self {
        Self(self.0.saturating_sub(span.0))
    }
}

impl Sub for Timestamp {
    type Output = Span;
    fn sub(self, earlier: Self) -> Span {
        Span(self.0.saturating_sub(earlier.0))
    }
}

impl Add for Span {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Span {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<i64> for Span {
    type Output = Self;
    fn mul(self, times: i64) -> Self {
        Self(self.0.saturating_mul(times))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_print_as_they_are_written() {
        for text in ["250ms", "5s", "1m", "90s", "1h", "1d", "0s"] {
            assert_eq!(text.parse::<Span>().unwrap().to_string(), text);
        }
        assert_eq!(" 1.5 H".parse(), Ok(Span::MINUTE * 90));
    }

    #[test]
    fn spans_need_a_unit_and_a_usable_number() {
        for text in ["", "5", "m", "-1s", "1y", "1e30d", "nans", "1é"] {
            assert!(text.parse::<Span>().is_err(), "{text}");
        }
    }

    #[test]
    fn the_unit_of_a_count_is_told_by_its_size() {
        for scale in [1, 1_000, 1_000_000, 1_000_000_000] {
            let time = Timestamp::from_any_unit(1_700_000_000 * scale);
            assert_eq!(time.to_string(), "2023-11-14T22:13:20Z");
        }
    }

    #[test]
    fn floor_rounds_down_before_1970_too() {
        let floor = Timestamp::from_seconds(-1).floor(Span::MINUTE);
        assert_eq!(floor, Timestamp::from_seconds(-60));
    }
}
