//! Parts of a checkpoint that are decoded apart, so that one unreadable field costs only its part.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A value of any shape, read from a format that describes itself and yet to be given a type.
pub enum Undecoded {
    /// As MessagePack.
    Binary(Vec<u8>),
    Text(serde_json::Value),
}

impl Undecoded {
    pub fn decode<T: DeserializeOwned>(&self) -> Result<T, String> {
        match self {
            Self::Binary(bytes) => rmp_serde::from_slice(bytes).map_err(|error| error.to_string()),
            Self::Text(value) => T::deserialize(value).map_err(|error| error.to_string()),
        }
    }
}

impl<'de> Deserialize<'de> for Undecoded {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // Times are text in a format for people and numbers in any other, so the two stay apart.
        if deserializer.is_human_readable() {
            return serde_json::Value::deserialize(deserializer).map(Self::Text);
        }
        let mut bytes = Vec::new();
        serde_transcode::transcode(deserializer, &mut rmp_serde::Serializer::new(&mut bytes))
            .map_err(serde::de::Error::custom)?;
        Ok(Self::Binary(bytes))
    }
}

/// A value, or why it could not be read. It is written as the value alone.
#[derive(Debug, Clone)]
pub struct Section<T>(Result<T, String>);

impl<T> Section<T> {
    pub fn map<U>(self, change: impl FnOnce(T) -> U) -> Section<U> {
        Section(self.0.map(change))
    }

    /// The same section, unless its value could be read but does not fit together.
    pub fn checked(self, is_sound: impl FnOnce(&T) -> bool) -> Self {
        match self.0 {
            Ok(value) if !is_sound(&value) => Self(Err("its parts do not fit together".into())),
            outcome => Self(outcome),
        }
    }

    pub fn get(&self) -> Option<&T> {
        self.0.as_ref().ok()
    }

    /// The same section, or the same failure, with a part of its value.
    pub fn part<U>(&self, take: impl FnOnce(&T) -> U) -> Section<U> {
        Section(self.0.as_ref().map(take).map_err(String::clone))
    }
}

impl<T> From<T> for Section<T> {
    fn from(value: T) -> Self {
        Self(Ok(value))
    }
}

impl<T: Default> Default for Section<T> {
    fn default() -> Self {
        T::default().into()
    }
}

impl<T: Serialize> Serialize for Section<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.0 {
            Ok(value) => value.serialize(serializer),
            Err(_) => serializer.serialize_unit(),
        }
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Section<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let undecoded = Undecoded::deserialize(deserializer).map_err(|error| error.to_string());
        Ok(Self(undecoded.and_then(|undecoded| undecoded.decode())))
    }
}

/// The sections that could not be read, each with its cause.
#[derive(Debug, Default)]
pub struct Losses(pub Vec<String>);

impl Losses {
    /// The value of the section that holds `what` of its `owner`. If it is lost, that is noted.
    pub fn take<T>(&mut self, section: Section<T>, what: &str, owner: &str) -> Option<T> {
        let note = |cause| self.0.push(format!("the {what} of {owner} ({cause})"));
        section.0.map_err(note).ok()
    }

    /// The same, with an empty value in place of one that is lost.
    pub fn or_empty<T: Default>(&mut self, section: Section<T>, what: &str, owner: &str) -> T {
        self.take(section, what, owner).unwrap_or_default()
    }
}

/// A large value that is written as one string of bytes, without its field names.
#[derive(Debug, Clone)]
pub struct Packed<T>(pub T);

impl<T: Serialize> Serialize for Packed<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let bytes = rmp_serde::to_vec(&self.0).map_err(serde::ser::Error::custom)?;
        serializer.serialize_bytes(&bytes)
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Packed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes = serde_bytes::ByteBuf::deserialize(deserializer)?;
        rmp_serde::from_slice(&bytes)
            .map(Self)
            .map_err(serde::de::Error::custom)
    }
}
