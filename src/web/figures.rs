//! Numbers and states in words, the same on the page and in the terminal.

use crate::engine::{FeedView, PositionView, RecordView, RiskView, Snapshot, SymbolView};
use crate::market::{Span, Timestamp};

pub(super) const UNKNOWN: &str = "–";

/// How a state should strike the reader.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Tone {
    Good,
    Idle,
    Warn,
    Bad,
}

/// An amount or a price: thousands apart, and at least four significant digits.
pub(super) fn amount(value: Option<f64>) -> String {
    let Some(value) = value else {
        return UNKNOWN.into();
    };
    let decimals = match value.abs() {
        0.0 | 100_000.0.. => 0,
        size => (3.0 - size.log10().floor()).clamp(2.0, 12.0) as usize,
    };
    grouped(value, decimals)
}

pub(super) fn count(count: u64) -> String {
    grouped(count as f64, 0)
}

fn grouped(value: f64, decimals: usize) -> String {
    let mut text = format!("{:.decimals$}", value.abs());
    let whole = text.find('.').unwrap_or(text.len());
    for place in (1..whole).rev().filter(|place| (whole - place) % 3 == 0) {
        text.insert(place, ',');
    }
    if value < 0.0 {
        format!("-{text}")
    } else {
        text
    }
}

/// A fraction in percent, to about three digits.
pub(super) fn percent(fraction: Option<f64>) -> String {
    let Some(percent) = fraction.map(|fraction| fraction * 100.0) else {
        return UNKNOWN.into();
    };
    let decimals = match percent.abs() {
        0.0 | 100.0.. => 0,
        size => (2.0 - size.log10().floor()).min(6.0) as usize,
    };
    format!("{}%", grouped(percent, decimals))
}

pub(super) fn p_value(p: Option<f64>) -> String {
    match p {
        None => UNKNOWN.into(),
        Some(..0.001) => "<0.001".into(),
        Some(p) => format!("{p:.3}"),
    }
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

pub(super) fn moment(time: Timestamp) -> String {
    time.to_jiff().strftime("%Y-%m-%d %H:%M:%S UTC").to_string()
}

/// Such as `99% 1m`.
pub(super) fn risk_name(risk: &RiskView) -> String {
    // Rounded, or 0.57 would read 56.99999999999999.
    format!(
        "{}% {}",
        (risk.confidence * 1e8).round() / 1e6,
        risk.horizon
    )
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_prices_keep_their_digits_and_large_amounts_are_grouped() {
        let amounts =
            [-1_234_567.8, 64_250.5, 999.999, 1.5, 0.000_012_34, 0.0].map(|x| amount(Some(x)));
        assert_eq!(
            amounts,
            [
                "-1,234,568",
                "64,250.50",
                "1,000.00",
                "1.500",
                "0.00001234",
                "0"
            ]
        );
        let percents = [12.0, 0.6234, 0.000_123_4].map(|x| percent(Some(x)));
        assert_eq!(percents, ["1,200%", "62.3%", "0.0123%"]);
        assert_eq!([amount(None), percent(None), p_value(None)], [UNKNOWN; 3]);
    }
}
