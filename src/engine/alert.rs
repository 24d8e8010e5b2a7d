//! An alert as the engine hands it over.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::market::Timestamp;

/// The labels that tell one alert from another.
pub(super) type Labels = BTreeMap<String, String>;

/// An alert that is firing or, with `ends_at`, has just resolved.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Alert {
    /// Its identity: `alertname`, `severity`, what it is about, and the rule's own labels.
    pub labels: BTreeMap<String, String>,
    /// One line of plain text with the value, the limit and the worst value so far. For a
    /// portfolio's VaR it also says why that rose, and what to trade.
    pub summary: String,
    /// The same facts one by one: `value`, `limit`, `worst`, `unit` and more, where they apply.
    pub annotations: BTreeMap<String, String>,
    /// When it began to fire: wall time in the daemon, event time in a replay.
    pub starts_at: Timestamp,
    /// When it resolved.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ends_at: Option<Timestamp>,
}

impl Alert {
    /// Its `alertname` label.
    pub fn name(&self) -> &str {
        self.labels.get("alertname").map_or("", String::as_str)
    }

    /// Its `severity` label.
    pub fn severity(&self) -> &str {
        self.labels.get("severity").map_or("", String::as_str)
    }

    /// What it is about, in as few words as tell it from the others of its rule.
    pub(crate) fn subject(&self) -> Option<String> {
        let values = |names: &[&str]| {
            let present = names.iter().filter_map(|name| self.labels.get(*name));
            present.map(String::as_str).collect::<Vec<_>>().join(" ")
        };
        [
            values(&["portfolio", "symbol", "other"]),
            values(&["feed", "model", "receiver", "worker"]),
        ]
        .into_iter()
        .find(|subject| !subject.is_empty())
    }

    pub(crate) fn firing(labels: Labels, summary: String, starts_at: Timestamp) -> Self {
        Self {
            labels,
            summary,
            annotations: BTreeMap::new(),
            starts_at,
            ends_at: None,
        }
    }

    /// Resolves it with the `reason`, so that its words are not taken for the present.
    pub(super) fn ended(mut self, reason: &str, now: Timestamp) -> Self {
        self.summary = format!("{reason}. It was: {}", self.summary);
        self.resolved(now)
    }

    pub(super) fn resolved(self, now: Timestamp) -> Self {
        Self {
            ends_at: Some(now.max(self.starts_at)),
            ..self
        }
    }
}
