//! From a tree of values to the settings types.
//!
//! The `config` crate's own deserialiser rounds 2.5 to 3, reads `true` as 1, and quotes values,
//! secrets included, in its errors. This one does none of that, and forgives what cannot be
//! misread: letter case in keys and choices, stray spaces, and one value where a list is due.

use std::collections::BTreeSet;
use std::fmt;

use config::{Map, Value, ValueKind};
use serde::de::value::{MapAccessDeserializer, MapDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeOwned, Expected, IntoDeserializer, Unexpected, Visitor};

use crate::SettingError;

/// An unknown key with a higher Jaro similarity to a known one is taken for a misspelling of it.
const TYPO_LIKENESS: f64 = 0.8;

pub(super) fn deserialize<T: DeserializeOwned>(tree: &Value) -> Result<T, SettingError> {
    serde_path_to_error::deserialize(Node(tree.clone())).map_err(|error| {
        let path = error.path().to_string();
        match error.into_inner() {
            Problem::Missing(field) => SettingError::new(
                format!("{path}.{field}").trim_start_matches('.'),
                "is missing; add it",
            ),
            other => SettingError::new(path, other),
        }
    })
}

#[derive(Debug, thiserror::Error)]
enum Problem {
    #[error("{0} is missing")]
    Missing(&'static str),
    #[error("{0}")]
    Other(String),
}

impl de::Error for Problem {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::Other(message.to_string())
    }

    fn invalid_type(found: Unexpected, expected: &dyn Expected) -> Self {
        let expected = expected.to_string();
        let expected = match expected.as_str() {
            "f64" => "a number",
            "usize" | "u64" | "u32" | "u16" | "u8" => "a whole number that is not negative",
            "i64" | "i32" => "a whole number",
            "a boolean" => "true or false",
            "a string" => "text in quotes",
            "a sequence" => "a list",
            other if other == "a map" || other.starts_with("struct ") => "a table",
            other => other,
        };
        let found = match found {
            Unexpected::Bool(value) => value.to_string(),
            Unexpected::Signed(value) => value.to_string(),
            Unexpected::Unsigned(value) => value.to_string(),
            Unexpected::Float(value) => value.to_string(),
            Unexpected::Seq => "a list".to_owned(),
            Unexpected::Map if expected == "a number" => {
                "a table; a key with a dot goes in quotes, as in \"BRK.B\" = 1".to_owned()
            }
            Unexpected::Map => "a table".to_owned(),
            _ => "other text".to_owned(),
        };
        Self::Other(format!("expected {expected}, found {found}"))
    }

    fn invalid_value(found: Unexpected, expected: &dyn Expected) -> Self {
        Self::invalid_type(found, expected)
    }

    fn unknown_variant(variant: &str, known: &'static [&'static str]) -> Self {
        let known = known.join(", ");
        Self::Other(format!("{variant:?} is not known; use one of {known}"))
    }

    fn unknown_field(field: &str, known: &'static [&'static str]) -> Self {
        let nearest = known
            .iter()
            .map(|name| (strsim::jaro(field, name), name))
            .filter(|(likeness, _)| *likeness > TYPO_LIKENESS)
            .max_by(|a, b| a.0.total_cmp(&b.0));
        Self::Other(match nearest {
            Some((_, name)) => format!("unknown key; did you mean {name}?"),
            None => format!("unknown key; the keys here are {}", known.join(", ")),
        })
    }

    fn missing_field(field: &'static str) -> Self {
        Self::Missing(field)
    }
}

struct Node(Value);

impl Node {
    /// Reads text as a `T`. Environment variables give even numbers and flags as text.
    fn spelt<T: std::str::FromStr>(&self) -> Option<T> {
        match &self.0.kind {
            ValueKind::String(text) => text.trim().to_lowercase().parse().ok(),
            _ => None,
        }
    }

    fn is_from_environment(&self) -> bool {
        self.0.origin().is_some()
    }
}

/// The spelling in `names` of what was `written` in any letter case. Unknown text stays as it is.
fn canonical(written: &str, names: &[&str]) -> String {
    let written = written.trim();
    let name = names.iter().find(|name| name.eq_ignore_ascii_case(written));
    name.map_or(written, |name| name).to_owned()
}

type Entries<'de> = MapDeserializer<'de, std::vec::IntoIter<(String, Node)>, Problem>;

fn entries<'de>(table: Map<String, Value>, names: &[&str]) -> Result<Entries<'de>, Problem> {
    let entries: Vec<_> = table
        .into_iter()
        .map(|(key, value)| (canonical(&key, names), Node(value)))
        .collect();
    let mut seen = BTreeSet::new();
    match entries.iter().find(|(key, _)| !seen.insert(key)) {
        Some((key, _)) => Err(Problem::Other(format!("{key} is set twice; keep one"))),
        None => Ok(MapDeserializer::new(entries.into_iter())),
    }
}

fn visit_list<'de, V: Visitor<'de>>(list: Vec<Value>, visitor: V) -> Result<V::Value, Problem> {
    de::Deserializer::deserialize_any(SeqDeserializer::new(list.into_iter().map(Node)), visitor)
}

impl IntoDeserializer<'_, Problem> for Node {
    type Deserializer = Self;
    fn into_deserializer(self) -> Self {
        self
    }
}

macro_rules! whole_numbers {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
            self.deserialize_i64(visitor)
        }
    )*};
}

impl<'de> de::Deserializer<'de> for Node {
    type Error = Problem;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match self.0.kind {
            ValueKind::Nil => visitor.visit_unit(),
            ValueKind::Boolean(value) => visitor.visit_bool(value),
            ValueKind::I64(value) => visitor.visit_i64(value),
            ValueKind::I128(value) => visitor.visit_i128(value),
            ValueKind::U64(value) => visitor.visit_u64(value),
            ValueKind::U128(value) => visitor.visit_u128(value),
            ValueKind::Float(value) if value.is_finite() => visitor.visit_f64(value),
            ValueKind::Float(_) => Err(de::Error::custom("must be a finite number")),
            ValueKind::String(text) => visitor.visit_str(text.trim()),
            ValueKind::Array(list) => visit_list(list, visitor),
            ValueKind::Table(table) => visitor.visit_map(entries(table, &[])?),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match self.spelt() {
            Some(value) => visitor.visit_bool(value),
            None => self.deserialize_any(visitor),
        }
    }

    fn deserialize_i64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match (self.spelt(), &self.0.kind) {
            (Some(value), _) => visitor.visit_i64(value),
            (_, &ValueKind::Float(value)) if value as i64 as f64 == value => {
                visitor.visit_i64(value as i64)
            }
            _ => self.deserialize_any(visitor),
        }
    }

    whole_numbers! {
        deserialize_i8 deserialize_i16 deserialize_i32
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        let number = self.spelt::<f64>();
        number
            .map_or(self, |n| Node(n.into()))
            .deserialize_any(visitor)
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match self.0.kind {
            // A chat id or a Tokyo ticker looks like a number, so people leave the quotes off.
            ValueKind::I64(digits) => visitor.visit_string(digits.to_string()),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        self.deserialize_string(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Problem> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match &self.0.kind {
            ValueKind::Array(_) => self.deserialize_any(visitor),
            ValueKind::String(text) if self.is_from_environment() => {
                visit_list(text.split(',').map(Value::from).collect(), visitor)
            }
            _ => visit_list(vec![self.0], visitor),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Problem> {
        match self.0.kind {
            ValueKind::Table(table) => visitor.visit_map(entries(table, fields)?),
            // serde would fill the fields from a list by position.
            ValueKind::Array(_) => Err(de::Error::custom(
                "expected one table, found a list; write its heading with single brackets",
            )),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Problem> {
        match self.0.kind {
            ValueKind::Table(table) => {
                visitor.visit_enum(MapAccessDeserializer::new(entries(table, variants)?))
            }
            _ => visitor.visit_enum(canonical(&self.0.to_string(), variants).into_deserializer()),
        }
    }

    serde::forward_to_deserialize_any! {
        f32 char bytes byte_buf unit unit_struct tuple tuple_struct map identifier ignored_any
    }
}
