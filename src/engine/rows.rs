//! The rows that the end of a bar gives: instruments' bars, portfolios' bars and scored forecasts.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::plan::Plan;
use crate::market::Timestamp;
use crate::risk::RiskLevel;
use crate::sample::PriceRange;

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

/// The VaR and expected shortfall of each horizon after the first, at the first confidence.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct LongerHorizons(pub Vec<Option<RiskLevel>>);

impl LongerHorizons {
    /// Only a replay, which also compares the methods, has a use for them in every row.
    pub(super) fn if_wanted(
        plan: &Plan,
        level: impl Fn(usize) -> Option<RiskLevel>,
    ) -> Option<Box<Self>> {
        let all = || Box::new(Self((1..plan.horizons.len()).map(level).collect()));
        Self::are_wanted(plan).then(all)
    }

    pub(super) fn are_wanted(plan: &Plan) -> bool {
        plan.settings.risk.compare_methods
    }
}

/// One instrument's bar, with the forecasts that stood when it began.
/// There is none while the instrument's market is closed, or before its first price.
///
/// Keep these, through serde or field by field, to give them to
/// [`Engine::restore`](super::Engine::restore) after a restart.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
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
    /// The high and the low, if known. A warm start gives millions of rows without them, which the
    /// box keeps small.
    #[serde(default)]
    pub(crate) range: Option<Box<PriceRange>>,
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
    #[serde(skip)]
    pub(crate) longer: Option<Box<LongerHorizons>>,
}

impl SymbolBar {
    /// A bar with only its close. The other fields can be set afterwards.
    pub fn new(feed: &str, symbol: &str, end: Timestamp, kind: BarKind, close: f64) -> Self {
        Self {
            kind,
            ..Self::missing(&feed.into(), &symbol.into(), end, close)
        }
    }

    pub(crate) fn range(&self) -> Option<PriceRange> {
        self.range.as_deref().copied()
    }

    pub(super) fn set_range(&mut self, range: Option<PriceRange>) {
        self.range = range.map(Box::new);
    }

    /// A bar of which nothing is known but the last price.
    pub(super) fn missing(feed: &Arc<str>, symbol: &Arc<str>, end: Timestamp, close: f64) -> Self {
        Self {
            feed: Arc::clone(feed),
            symbol: Arc::clone(symbol),
            end,
            kind: BarKind::Missing,
            open: None,
            range: None,
            close,
            volume: None,
            trades: 0,
            log_return: None,
            volatility: None,
            event_volatility: None,
            var: None,
            expected_shortfall: None,
            longer: None,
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
    pub(crate) longer: Option<Box<LongerHorizons>>,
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
    /// Forecasts of one horizon and phase follow each other without overlap.
    pub(crate) phase: usize,
}
