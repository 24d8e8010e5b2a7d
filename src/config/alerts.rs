//! The `[alerts]` section. Its rules are the engine's own type.

use std::collections::BTreeMap;
use std::path::PathBuf;

use jiff::civil::Time;
use serde::{Deserialize, Deserializer, de};

use crate::engine::{RuleSettings, built_in};
use crate::market::{DayZone, Span};
use crate::setting::{Secret, SecretSource, SettingError};

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct AlertSettings {
    pub rules: Vec<RuleSettings>,
    pub receivers: Vec<ReceiverSettings>,
    /// The names of the built-in alerts that are turned off.
    pub disable: Vec<String>,
    /// How long a limit goes unwatched before that fires an alert.
    pub blind_after: Span,
    pub heartbeat: Option<HeartbeatSettings>,
    pub digest: Option<DigestSettings>,
}

impl Default for AlertSettings {
    fn default() -> Self {
        Self {
            rules: Vec::new(),
            receivers: Vec::new(),
            disable: Vec::new(),
            blind_after: Span::from_seconds(30),
            heartbeat: None,
            digest: None,
        }
    }
}

impl AlertSettings {
    pub(crate) fn check(&self) -> Result<(), SettingError> {
        let is_unknown = |name: &&String| !built_in::ALL.contains(&name.as_str());
        if let Some(name) = self.disable.iter().find(is_unknown) {
            let known = built_in::ALL.join(", ");
            let problem = format!("no built-in alert is called {name:?}; there are: {known}");
            return Err(SettingError::new("alerts.disable", problem));
        }
        let too_soon = self.blind_after < Span::SECOND;
        SettingError::first(
            "alerts",
            &[("blind_after", too_soon, "must be at least 1s")],
        )
    }
}

/// `[alerts.heartbeat]`
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct HeartbeatSettings {
    pub url: Option<Secret>,
    url_file: Option<PathBuf>,
    url_env: Option<String>,
    pub every: Option<Span>,
}

impl HeartbeatSettings {
    pub(crate) fn url(&self) -> SecretSource<'_> {
        SecretSource::new("url", &self.url, &self.url_file, &self.url_env)
    }
}

/// `[alerts.digest]`
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct DigestSettings {
    #[serde(deserialize_with = "time_of_day")]
    pub at: Time,
    pub zone: Option<DayZone>,
    #[serde(default)]
    pub receivers: Vec<String>,
}

fn time_of_day<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Time, D::Error> {
    let text = String::deserialize(deserializer)?;
    let read = |format| Time::strptime(format, text.trim());
    read("%H:%M")
        .or_else(|_| read("%H:%M:%S"))
        .map_err(|_| de::Error::custom(format!("{text:?} is not a time of day, such as \"07:30\"")))
}

/// One `[[alerts.receivers]]` entry.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ReceiverSettings {
    pub kind: String,
    pub name: Option<String>,
    pub url: Option<Secret>,
    url_file: Option<PathBuf>,
    url_env: Option<String>,
    token: Option<Secret>,
    token_file: Option<PathBuf>,
    token_env: Option<String>,
    pub chat_id: Option<ChatId>,
    pub from: Option<String>,
    #[serde(default)]
    pub to: Vec<String>,
    #[serde(default)]
    pub severities: Vec<String>,
    #[serde(default)]
    pub labels: BTreeMap<String, String>,
    /// Whether `severities` and `labels` apply to the built-in alerts as to any other.
    #[serde(default)]
    pub filter_built_in: bool,
    pub send_resolved: Option<bool>,
    pub group_interval: Option<Span>,
    pub repeat_interval: Option<Span>,
    pub min_firing: Option<Span>,
}

/// A Telegram chat, which users write with or without quotes.
#[derive(Debug, Clone, PartialEq, Deserialize, serde::Serialize)]
#[serde(untagged, expecting = "expected a chat's number or its \"@name\"")]
pub(crate) enum ChatId {
    Number(i64),
    Name(String),
}

impl ReceiverSettings {
    pub(crate) fn url(&self) -> SecretSource<'_> {
        SecretSource::new("url", &self.url, &self.url_file, &self.url_env)
    }

    pub(crate) fn token(&self) -> SecretSource<'_> {
        SecretSource::new("token", &self.token, &self.token_file, &self.token_env)
    }
}
