//! The `[alerts]` section. Its rules are the engine's own type.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Deserialize;

use crate::engine::RuleSettings;
use crate::market::Span;
use crate::setting::{Secret, SecretSource};

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct AlertSettings {
    pub rules: Vec<RuleSettings>,
    pub receivers: Vec<ReceiverSettings>,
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
    #[serde(default)]
    pub severities: Vec<String>,
    #[serde(default)]
    pub labels: BTreeMap<String, String>,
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
