//! Alert rules as users write them.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::market::Span;

/// One `[[alerts.rules]]` entry. A rule that names no subject watches each one that it could.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RuleSettings {
    /// The `alertname`.
    pub name: String,
    /// What it watches, such as `var` or `stale`.
    pub metric: String,
    /// The portfolio to watch.
    pub portfolio: Option<String>,
    /// The symbol to watch; `*` for each one.
    pub symbol: Option<String>,
    /// The second symbol of a correlation.
    pub other: Option<String>,
    /// The feed to watch, or whose symbols to watch.
    pub feed: Option<String>,
    /// `bar` or `event`, for a volatility.
    pub clock: Option<String>,
    /// The duration model to ask.
    pub model: Option<String>,
    /// The stress scenario to watch.
    pub scenario: Option<String>,
    /// The horizon of a VaR; one bar if unset.
    pub horizon: Option<Span>,
    /// The confidence of a VaR; the first if unset.
    pub confidence: Option<f64>,
    /// Fires above this value.
    pub above: Option<f64>,
    /// Fires below this value.
    pub below: Option<f64>,
    /// How long the limit must stay crossed before it fires.
    #[serde(default, rename = "for")]
    pub pending_for: Span,
    /// How far back inside the limit, as a fraction of it, the value must come to resolve.
    pub hysteresis: Option<f64>,
    /// How long it goes on firing after that.
    pub keep_for: Option<Span>,
    /// The `severity` label; `warning` if unset.
    pub severity: Option<String>,
    /// Further labels, for routing.
    #[serde(default)]
    pub labels: BTreeMap<String, String>,
}
