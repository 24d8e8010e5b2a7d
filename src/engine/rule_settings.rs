//! An alert rule as users write it. `rules/build.rs` checks it.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer};

use crate::market::{DayZone, Span};

/// One `[[alerts.rules]]` entry. A rule that names no subject watches each one that it could.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(from = "Written")]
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
    /// Fires above this value. It is 0.05 if it was written `"5%"`.
    pub above: Option<f64>,
    /// Fires below this value.
    pub below: Option<f64>,
    /// How long the limit must stay crossed before it fires.
    pub pending_for: Span,
    /// How far back inside the limit, as a fraction of it, the value must come to resolve.
    pub hysteresis: Option<f64>,
    /// How long it goes on firing after that.
    pub keep_for: Option<Span>,
    /// The `severity` label; `warning` if unset.
    pub severity: Option<String>,
    /// Further labels, for routing.
    pub labels: BTreeMap<String, String>,
    /// The coin whose Greek to watch; whichever is nearest to the limit if unset.
    pub(crate) underlying: Option<String>,
    pub(crate) above_in_percent: bool,
    pub(crate) below_in_percent: bool,
    pub(crate) window: Option<WrittenWindow>,
    /// Where `today` begins.
    pub(crate) zone: Option<DayZone>,
}

/// The keys of the settings file. A limit is a plain number in the public type, and may be a
/// percentage here.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
struct Written {
    name: String,
    metric: String,
    portfolio: Option<String>,
    symbol: Option<String>,
    other: Option<String>,
    underlying: Option<String>,
    feed: Option<String>,
    clock: Option<String>,
    model: Option<String>,
    scenario: Option<String>,
    horizon: Option<Span>,
    confidence: Option<f64>,
    window: Option<WrittenWindow>,
    zone: Option<DayZone>,
    above: Option<Limit>,
    below: Option<Limit>,
    #[serde(default, rename = "for")]
    pending_for: Span,
    hysteresis: Option<f64>,
    keep_for: Option<Span>,
    severity: Option<String>,
    #[serde(default)]
    labels: BTreeMap<String, String>,
}

impl RuleSettings {
    /// Whether its `symbol` is an option or an underlying, and no instrument.
    pub(crate) fn is_on_options(&self) -> bool {
        const METRICS: [&str; 6] = [
            "implied_volatility",
            "variance_premium",
            "delta",
            "gamma",
            "vega",
            "theta",
        ];
        METRICS
            .iter()
            .any(|one| one.eq_ignore_ascii_case(&self.metric))
    }

    pub(crate) fn severity_or_default(&self) -> &str {
        self.severity.as_deref().unwrap_or("warning")
    }
}

impl From<Written> for RuleSettings {
    fn from(written: Written) -> Self {
        Self {
            name: written.name,
            metric: written.metric,
            portfolio: written.portfolio,
            symbol: written.symbol,
            other: written.other,
            underlying: written.underlying,
            feed: written.feed,
            clock: written.clock,
            model: written.model,
            scenario: written.scenario,
            horizon: written.horizon,
            confidence: written.confidence,
            above: written.above.map(|limit| limit.value),
            below: written.below.map(|limit| limit.value),
            pending_for: written.pending_for,
            hysteresis: written.hysteresis,
            keep_for: written.keep_for,
            severity: written.severity,
            labels: written.labels,
            above_in_percent: written.above.is_some_and(|limit| limit.in_percent),
            below_in_percent: written.below.is_some_and(|limit| limit.in_percent),
            window: written.window,
            zone: written.zone,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum WrittenWindow {
    Last(Span),
    Today,
}

impl<'de> Deserialize<'de> for WrittenWindow {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        if text.trim().eq_ignore_ascii_case("today") {
            return Ok(Self::Today);
        }
        text.parse().map(Self::Last).map_err(|_| {
            de::Error::custom(format!(
                "{text:?} is no window; write a duration such as \"1h\", or \"today\""
            ))
        })
    }
}

#[derive(Clone, Copy)]
struct Limit {
    value: f64,
    in_percent: bool,
}

impl<'de> Deserialize<'de> for Limit {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NumberOrPercentage)
    }
}

struct NumberOrPercentage;

impl Visitor<'_> for NumberOrPercentage {
    type Value = Limit;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number, or a percentage such as \"5%\"")
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Limit, E> {
        Ok(Limit {
            value,
            in_percent: false,
        })
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Limit, E> {
        self.visit_f64(value as f64)
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Limit, E> {
        self.visit_f64(value as f64)
    }

    /// An environment variable gives even a plain number as text.
    fn visit_str<E: de::Error>(self, text: &str) -> Result<Limit, E> {
        let percentage = text.trim().strip_suffix('%');
        let Ok(number) = percentage.unwrap_or(text).trim().parse::<f64>() else {
            return Err(E::invalid_type(de::Unexpected::Str(text), &self));
        };
        let in_percent = percentage.is_some();
        Ok(Limit {
            value: if in_percent { number / 100.0 } else { number },
            in_percent,
        })
    }
}
