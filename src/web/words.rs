//! States in words, the same on the page and in the terminal.

use crate::engine::{FeedView, PositionView, RiskView, Snapshot, SymbolView};
use crate::market::Span;
use crate::view::figures::{UNKNOWN, confidence, count, rough};
use crate::view::html::{Badge, Tone};

pub(super) fn lag(feed: &FeedView) -> String {
    let lag = feed
        .lag_seconds
        .map(|seconds| Span::from_nanos((seconds * 1e9) as i64));
    lag.map_or(UNKNOWN.into(), rough)
}

/// Such as `99% 1m`.
pub(super) fn risk_name(risk: &RiskView) -> String {
    format!("{} {}", confidence(risk.confidence), risk.horizon)
}

/// The share of its limit that a VaR takes.
pub(super) fn limit_used(risk: &RiskView) -> Option<f64> {
    Some(risk.var? / risk.limit.filter(|&limit| limit > 0.0)?)
}

/// Such as `3 of 250`.
pub(super) fn breaches(risk: &RiskView) -> String {
    match &risk.record {
        Some(record) => format!(
            "{} of {}",
            count(record.breaches),
            count(record.observations)
        ),
        None => UNKNOWN.into(),
    }
}

pub(super) fn zone(risk: &RiskView) -> Option<Badge<'static>> {
    Some(match risk.record.as_ref()?.basel_zone? {
        0 => Tone::Good.badge("green"),
        1 => Tone::Warn.badge("yellow"),
        _ => Tone::Bad.badge("red"),
    })
}

pub(super) fn feed_state(feed: &FeedView) -> Badge<'static> {
    if feed.connected {
        Tone::Good.badge("up")
    } else {
        Tone::Bad.badge("down")
    }
}

pub(super) fn symbol_state(symbol: &SymbolView) -> Badge<'static> {
    match symbol {
        SymbolView { refused: true, .. } => Tone::Bad.badge("refused"),
        SymbolView {
            market_open: false, ..
        } => Tone::Idle.badge("closed"),
        SymbolView { price: None, .. } => Tone::Warn.badge("no trades"),
        SymbolView { stale: true, .. } => Tone::Warn.badge("stale"),
        SymbolView {
            volatility: None, ..
        } => Tone::Idle.badge("warming up"),
        _ => Tone::Good.badge("live"),
    }
}

/// What is wrong with a position's price, if anything.
pub(super) fn position_flaw(position: &PositionView) -> Option<&'static str> {
    match position {
        PositionView { value: None, .. } => Some("no price"),
        PositionView { stale: true, .. } => Some("stale"),
        _ => None,
    }
}

pub(super) fn model_name(symbol: &SymbolView) -> &str {
    symbol
        .volatility_models
        .first()
        .map_or(UNKNOWN, |model| &model.name)
}

/// The symbol, with its feed where there are several.
pub(super) fn instrument(snapshot: &Snapshot, view: &SymbolView) -> String {
    match snapshot.feeds.len() {
        0 | 1 => view.symbol.to_string(),
        _ => format!("{}@{}", view.symbol, view.feed),
    }
}

/// The heading for the one VaR that is shown of each instrument.
pub(super) fn symbol_var_heading(snapshot: &Snapshot) -> String {
    let first = snapshot
        .symbols
        .iter()
        .find_map(|symbol| symbol.risk.first());
    first.map_or("VaR".into(), |risk| format!("VaR {}", risk_name(risk)))
}

/// How much history a figure rests on, in days of trading.
pub(super) fn history(seconds: Option<f64>) -> String {
    let Some(days) = seconds.map(|seconds| seconds / Span::DAY.seconds()) else {
        return UNKNOWN.into();
    };
    if days >= 9.95 {
        format!("{days:.0} days")
    } else if days >= 0.1 {
        format!("{days:.1} days")
    } else {
        "under 0.1 days".into()
    }
}

/// The trades that were decoded on a feed.
pub(super) fn trades(snapshot: &Snapshot, feed: &FeedView) -> String {
    let own = snapshot
        .symbols
        .iter()
        .filter(|symbol| symbol.feed == feed.name);
    count(own.map(|symbol| symbol.trades).sum())
}

pub(super) fn rejected(feed: &FeedView) -> String {
    count(feed.rejected.values().sum())
}
