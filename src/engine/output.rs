//! What the engine hands to its driver: alert changes, closed bars and scored forecasts.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::RefitJob;
use crate::market::Timestamp;

/// What has happened since the driver last asked. Each list is in order of time.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Output {
    /// Alerts that began to fire or resolved.
    pub alerts: Vec<Alert>,
    /// Work to run and hand back to [`Engine::finish_refit`](super::Engine::finish_refit). No
    /// further job is issued until then.
    pub refits: Vec<RefitJob>,
    /// Instruments' bars. One that fills a hole replaces the missing bar with the same end.
    pub bars: Vec<SymbolBar>,
    /// Portfolios' bars.
    pub portfolio_bars: Vec<PortfolioBar>,
    /// Portfolios' forecasts that matured.
    pub forecasts: Vec<ScoredForecast>,
    /// What the user should be told.
    pub warnings: Vec<String>,
}

impl Output {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.bars.is_empty()
            && self.alerts.is_empty()
            && self.refits.is_empty()
            && self.portfolio_bars.is_empty()
            && self.forecasts.is_empty()
            && self.warnings.is_empty()
    }
}

/// An alert that is firing or, with `ends_at`, has just resolved.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Alert {
    /// Its identity: `alertname`, `severity`, what it is about, and the rule's own labels.
    pub labels: BTreeMap<String, String>,
    /// One line of plain text with the value, the limit, the unit and the largest contributor.
    pub summary: String,
    /// The same facts one by one: `value`, `limit`, `unit` and `contributor`, where they apply.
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

    pub(super) fn resolved(self, now: Timestamp) -> Self {
        Self {
            ends_at: Some(now.max(self.starts_at)),
            ..self
        }
    }
}

/// What a bar says about its instrument.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum BarKind {
    /// It traded.
    Traded,
    /// It did not trade on a healthy feed: a zero return.
    Quiet,
    /// Nothing is known: an outage or a stale price.
    Missing,
}

/// One instrument's bar, with the forecasts that stood when it began.
/// There is none while the instrument's market is closed, or before its first price.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct SymbolBar {
    /// The feed.
    pub feed: Arc<str>,
    /// The symbol.
    pub symbol: Arc<str>,
    /// The bar's end.
    pub end: Timestamp,
    /// Traded, quiet or missing.
    pub kind: BarKind,
    /// The first price in the bar, if known.
    pub open: Option<f64>,
    /// The last price known at the bar's end.
    pub close: f64,
    /// Units traded, if known.
    pub volume: Option<f64>,
    /// Trades that passed the filter.
    pub trades: u64,
    /// The log return over this one bar; absent for a missing bar and for the first after a gap.
    pub log_return: Option<f64>,
    /// Annualised bar-clock volatility.
    pub volatility: Option<f64>,
    /// Annualised event-clock volatility.
    pub event_volatility: Option<f64>,
    /// One-bar VaR at the first confidence, as a fraction of value.
    pub var: Option<f64>,
    /// The matching expected shortfall.
    pub expected_shortfall: Option<f64>,
}

impl SymbolBar {
    /// A bar of which nothing is known but the last price.
    pub(super) fn missing(feed: &Arc<str>, symbol: &Arc<str>, end: Timestamp, close: f64) -> Self {
        Self {
            feed: Arc::clone(feed),
            symbol: Arc::clone(symbol),
            end,
            kind: BarKind::Missing,
            open: None,
            close,
            volume: None,
            trades: 0,
            log_return: None,
            volatility: None,
            event_volatility: None,
            var: None,
            expected_shortfall: None,
        }
    }
}

/// One portfolio's bar, with the forecasts that stood when it began. All are over gross value.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct PortfolioBar {
    /// The portfolio.
    pub portfolio: Arc<str>,
    /// The bar's end.
    pub end: Timestamp,
    /// ln(1 + profit / gross value); absent across a gap.
    pub log_return: Option<f64>,
    /// Annualised volatility.
    pub volatility: Option<f64>,
    /// One-bar VaR at the first confidence.
    pub var: Option<f64>,
    /// The matching expected shortfall.
    pub expected_shortfall: Option<f64>,
    /// That VaR by every method and by `ewma-normal`, if `risk.compare_methods` is set.
    pub var_by_method: Vec<(&'static str, f64)>,
}

/// A portfolio's forecast that has matured. Amounts are in the portfolio's currency.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ScoredForecast {
    /// The portfolio.
    pub portfolio: Arc<str>,
    /// Such as 0.99.
    pub confidence: f64,
    /// Spelt as in the settings.
    pub horizon: Arc<str>,
    /// The horizon in bars. The forecasts of a longer horizon overlap.
    pub horizon_bars: usize,
    /// When it was issued.
    pub issued: Timestamp,
    /// When it matured.
    pub matured: Timestamp,
    /// Gross value when it was issued.
    pub gross_value: f64,
    /// The forecast VaR.
    pub var: f64,
    /// The forecast expected shortfall.
    pub expected_shortfall: f64,
    /// What the positions it was made for lost; negative for a gain. Above `var` is a breach.
    pub loss: f64,
}
