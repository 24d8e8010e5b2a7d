//! States in words, the same on the page and in the terminal.

use crate::engine::{FeedView, PositionView, RecordView, RiskView, Snapshot, SymbolView};
use crate::figures::confidence;
pub(super) use crate::figures::{UNKNOWN, amount, count, moment, p_value, percent};
use crate::market::Span;

/// How a state should strike the reader.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Tone {
    Good,
    Idle,
    Warn,
    Bad,
}

/// A length of time in the largest unit of which there are at least two.
pub(super) fn rough(span: Span) -> String {
    let units = [
        (Span::DAY, "d"),
        (Span::HOUR, "h"),
        (Span::MINUTE, "min"),
        (Span::SECOND, "s"),
    ];
    let fitting = units
        .into_iter()
        .find(|(unit, _)| span.nanos().saturating_abs() >= 2 * unit.nanos());
    let (unit, name) = fitting.unwrap_or((Span::from_millis(1), "ms"));
    format!("{} {name}", span.nanos() / unit.nanos())
}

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
pub(super) fn breaches(record: &RecordView) -> String {
    format!(
        "{} of {}",
        count(record.breaches),
        count(record.observations)
    )
}

pub(super) fn zone(record: &RecordView) -> (&'static str, Tone) {
    match record.basel_zone {
        None => (UNKNOWN, Tone::Idle),
        Some(0) => ("green", Tone::Good),
        Some(1) => ("yellow", Tone::Warn),
        Some(_) => ("red", Tone::Bad),
    }
}

pub(super) fn feed_state(feed: &FeedView) -> (&'static str, Tone) {
    if feed.connected {
        ("up", Tone::Good)
    } else {
        ("down", Tone::Bad)
    }
}

pub(super) fn symbol_state(symbol: &SymbolView) -> (&'static str, Tone) {
    match symbol {
        SymbolView { refused: true, .. } => ("refused", Tone::Bad),
        SymbolView {
            market_open: false, ..
        } => ("closed", Tone::Idle),
        SymbolView { price: None, .. } => ("no trades", Tone::Warn),
        SymbolView { stale: true, .. } => ("stale", Tone::Warn),
        SymbolView {
            volatility: None, ..
        } => ("warming up", Tone::Idle),
        _ => ("live", Tone::Good),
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

/// Trades decoded on a feed, and those turned down.
pub(super) fn traffic(snapshot: &Snapshot, feed: &FeedView) -> (u64, u64) {
    let symbols = snapshot
        .symbols
        .iter()
        .filter(|symbol| symbol.feed == feed.name);
    (
        symbols.map(|symbol| symbol.trades).sum(),
        feed.rejected.values().sum(),
    )
}
