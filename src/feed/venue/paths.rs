//! Picks the values at given paths out of JSON, in one pass and without building a tree.

use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use crate::feed::wire::Field;

/// What a path leads to.
#[derive(Debug, Clone, Copy)]
pub(super) enum Target {
    /// A place in [`Found::fields`].
    Field(usize),
    /// JSON that is kept as text.
    Raw,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Found<'a> {
    pub fields: [Field<'a>; 5],
    pub raw: Option<&'a RawValue>,
}

/// Dotted paths, merged into a tree. A step is an object's key or an array's index.
#[derive(Debug, Default)]
pub(super) struct Paths {
    target: Option<Target>,
    steps: Vec<Step>,
}

#[derive(Debug)]
struct Step {
    key: String,
    index: Option<usize>,
    rest: Paths,
}

impl Paths {
    /// Returns false if the path has an empty step, or ends inside or above another.
    pub fn add(&mut self, path: &str, target: Target) -> bool {
        let mut node = self;
        for key in path.split('.') {
            if key.is_empty() || node.target.is_some() {
                return false;
            }
            let known = node.steps.iter().position(|step| step.key == key);
            let place = known.unwrap_or_else(|| {
                node.steps.push(Step {
                    key: key.into(),
                    index: key.parse().ok(),
                    rest: Self::default(),
                });
                node.steps.len() - 1
            });
            node = &mut node.steps[place].rest;
        }
        node.steps.is_empty() && node.target.replace(target).is_none()
    }

    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    /// Whether the paths lead into an array.
    pub fn is_positional(&self) -> bool {
        self.steps.iter().any(|step| step.index.is_some())
    }

    /// `json` must be an object or an array.
    pub fn pick<'a>(&self, json: &'a str, found: &mut Found<'a>) -> serde_json::Result<()> {
        let mut parser = serde_json::Deserializer::from_str(json);
        if json.trim_start().starts_with('[') {
            parser.deserialize_seq(Walk(self, found))?;
        } else {
            parser.deserialize_map(Walk(self, found))?;
        }
        parser.end()
    }
}

struct Walk<'p, 'a>(&'p Paths, &'p mut Found<'a>);

impl<'de> DeserializeSeed<'de> for Walk<'_, 'de> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        match self.0.target {
            Some(Target::Field(place)) => {
                self.1.fields[place] = serde::Deserialize::deserialize(json)?
            }
            Some(Target::Raw) => self.1.raw = Some(serde::Deserialize::deserialize(json)?),
            None => json.deserialize_any(self)?,
        }
        Ok(())
    }
}

/// A plain value where the paths go on is no error: other messages use the same keys.
impl<'de> Visitor<'de> for Walk<'_, 'de> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        while let Some(key) = entries.next_key::<Field>()? {
            match self.0.steps.iter().find(|step| step.key == key.text()) {
                Some(step) => entries.next_value_seed(Walk(&step.rest, self.1))?,
                None => drop(entries.next_value::<IgnoredAny>()?),
            }
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        for index in 0.. {
            let item = match self.0.steps.iter().find(|step| step.index == Some(index)) {
                Some(step) => items.next_element_seed(Walk(&step.rest, self.1))?,
                None => items.next_element::<IgnoredAny>()?.map(drop),
            };
            if item.is_none() {
                break;
            }
        }
        Ok(())
    }

    fn visit_str<E>(self, _: &str) -> Result<(), E> {
        Ok(())
    }

    fn visit_u64<E>(self, _: u64) -> Result<(), E> {
        Ok(())
    }

    fn visit_i64<E>(self, _: i64) -> Result<(), E> {
        Ok(())
    }

    fn visit_f64<E>(self, _: f64) -> Result<(), E> {
        Ok(())
    }

    fn visit_bool<E>(self, _: bool) -> Result<(), E> {
        Ok(())
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }
}
