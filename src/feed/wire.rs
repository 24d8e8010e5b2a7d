//! JSON values as venues write them.

use std::borrow::Cow;
use std::fmt;
use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;
use serde::de::{Deserialize, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

use crate::market::Timestamp;

/// One field of a frame, borrowed from it.
///
/// Any JSON value fits. Venues write numbers with and without quotes, and give one key different
/// types in different messages, so a field is judged only once the message's type is known.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) enum Field<'a> {
    #[default]
    Absent,
    Whole(u64),
    Real(f64),
    Text(Cow<'a, str>),
    /// Null, a boolean, an array or an object.
    Other,
}

impl Field<'_> {
    pub fn is_absent(&self) -> bool {
        matches!(self, Self::Absent)
    }

    /// The text, which is empty for any other type.
    pub fn text(&self) -> &str {
        match self {
            Self::Text(text) => text,
            _ => "",
        }
    }

    /// A finite number.
    pub fn number(&self) -> Option<f64> {
        match self {
            Self::Whole(whole) => Some(*whole as f64),
            Self::Real(real) => Some(*real),
            Self::Text(text) => fast_float2::parse(text.as_bytes().trim_ascii())
                .ok()
                .filter(|real: &f64| real.is_finite()),
            _ => None,
        }
    }

    pub fn whole(&self) -> Option<u64> {
        match self {
            Self::Whole(whole) => Some(*whole),
            Self::Text(text) => text.parse().ok(),
            _ => None,
        }
    }

    /// A time after 1970: RFC 3339, or a count of s, ms, µs or ns that may have a fraction.
    pub fn time(&self) -> Option<Timestamp> {
        let time = if let Some(count) = self.whole() {
            Timestamp::from_any_unit(count.try_into().ok()?)
        } else if let Some(count) = self.number() {
            fractional_time(count)?
        } else {
            Timestamp::from_jiff(self.text().parse().ok()?)
        };
        (time.nanos() > 0).then_some(time)
    }

    /// A hash of an id, whatever its type.
    pub fn fingerprint(&self) -> Option<u64> {
        match self {
            Self::Whole(whole) => Some(*whole),
            Self::Real(real) => Some(real.to_bits()),
            Self::Text(text) if !text.is_empty() => Some(FxBuildHasher.hash_one(text)),
            _ => None,
        }
    }
}

/// Rounds to the microsecond, which is as far as a float resolves present times.
fn fractional_time(count: f64) -> Option<Timestamp> {
    let whole = count as i64;
    let unit = Timestamp::from_any_unit(whole).nanos().checked_div(whole)?;
    let micros = (count * (unit as f64 / 1e3)).round() as i64;
    Some(Timestamp::from_nanos(micros.saturating_mul(1_000)))
}

impl fmt::Display for Field<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Whole(whole) => whole.fmt(f),
            Self::Real(real) => real.fmt(f),
            Self::Text(text) => text.fmt(f),
            Self::Absent | Self::Other => Ok(()),
        }
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Field<'a> {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(FieldVisitor)
    }
}

struct FieldVisitor;

impl<'de> Visitor<'de> for FieldVisitor {
    type Value = Field<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any JSON value")
    }

    fn visit_u64<E>(self, whole: u64) -> Result<Self::Value, E> {
        Ok(Field::Whole(whole))
    }

    fn visit_i64<E>(self, negative: i64) -> Result<Self::Value, E> {
        Ok(Field::Real(negative as f64))
    }

    fn visit_f64<E>(self, real: f64) -> Result<Self::Value, E> {
        Ok(Field::Real(real))
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Self::Value, E> {
        Ok(Field::Text(Cow::Borrowed(text)))
    }

    fn visit_str<E>(self, unescaped: &str) -> Result<Self::Value, E> {
        Ok(Field::Text(Cow::Owned(unescaped.to_owned())))
    }

    fn visit_bool<E>(self, _: bool) -> Result<Self::Value, E> {
        Ok(Field::Other)
    }

    fn visit_unit<E>(self) -> Result<Self::Value, E> {
        Ok(Field::Other)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self::Value, A::Error> {
        IgnoredAny.visit_seq(items).map(|_| Field::Other)
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<Self::Value, A::Error> {
        IgnoredAny.visit_map(entries).map(|_| Field::Other)
    }
}

/// Calls `each` on the items of a JSON array as they are parsed, without collecting them.
pub(super) fn for_each<'a, T: Deserialize<'a>>(
    array: &'a str,
    each: impl FnMut(T),
) -> serde_json::Result<()> {
    struct Items<T, F>(F, std::marker::PhantomData<T>);

    impl<'de, T: Deserialize<'de>, F: FnMut(T)> Visitor<'de> for Items<T, F> {
        type Value = ();

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an array")
        }

        fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<(), A::Error> {
            while let Some(item) = items.next_element()? {
                (self.0)(item);
            }
            Ok(())
        }
    }

    let mut parser = serde_json::Deserializer::from_str(array);
    parser.deserialize_seq(Items(each, std::marker::PhantomData))?;
    parser.end()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn field(json: &str) -> Field<'_> {
        serde_json::from_str(json).unwrap()
    }

    #[test]
    fn a_time_may_come_in_any_unit_or_spelling() {
        for json in [
            "1700000000.25",
            "\"1700000000.25\"",
            "1700000000250",
            "1700000000250.0",
            "1.70000000025e12",
            "\"1700000000250\"",
            "1700000000250000",
            "1700000000250000000",
            "\"2023-11-14T22:13:20.25Z\"",
            "\"2023-11-14T23:13:20.250000+01:00\"",
        ] {
            let expected = Timestamp::from_millis(1_700_000_000_250);
            assert_eq!(field(json).time(), Some(expected), "{json}");
        }
        for json in [
            "0",
            "-5",
            "0.5",
            "null",
            "\"noon\"",
            "\"2023-11-14T22:13:20\"",
        ] {
            assert_eq!(field(json).time(), None, "{json}");
        }
    }

    #[test]
    fn a_number_is_finite_or_absent() {
        for json in ["0.000937", "\"0.000937\"", "\"9.37E-4\"", "\" 0.000937 \""] {
            assert_eq!(field(json).number(), Some(0.000937), "{json}");
        }
        for json in [
            "\"NaN\"",
            "\"inf\"",
            "\"1e999\"",
            "\"\"",
            "\"1,5\"",
            "[1]",
            "true",
        ] {
            assert_eq!(field(json).number(), None, "{json}");
        }
    }
}
