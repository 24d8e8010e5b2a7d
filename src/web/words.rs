//! States in words, the same on the page and in the terminal.

use crate::engine::{FeedView, PortfolioView, PositionView, RiskView, Snapshot, SymbolView};
use crate::market::Span;
use crate::view::figures::{Column, UNKNOWN, confidence, count, counted, rough};
use crate::view::html::{Badge, Tone};

pub(super) fn lag(feed: &FeedView) -> String {
    let lag = feed
        .lag_seconds
        .map(|seconds| Span::from_nanos((seconds * 1e9) as i64));
    lag.map_or(UNKNOWN.into(), rough)
}

/// Such as `1m 99%`.
pub(super) fn risk_name(risk: &RiskView) -> String {
    format!("{} {}", risk.horizon, confidence(risk.confidence))
}

/// The decimals for a portfolio's VaRs, shortfalls and limits.
pub(super) fn risk_column(view: &PortfolioView) -> Column {
    Column::of(view.risk.iter().flat_map(|risk| [risk.var, risk.limit]))
}

/// Such as `about 12 min`.
pub(super) fn wait(seconds: f64) -> String {
    format!(
        "about {}",
        rough(Span::from_seconds(seconds.ceil().clamp(2.0, 1e9) as i64))
    )
}

/// What has no figures yet, and how long that will last.
pub(super) fn warming_up(snapshot: &Snapshot) -> Option<String> {
    let symbols = snapshot.symbols.iter().filter(|view| !view.refused);
    let waits = Vec::from_iter(symbols.filter_map(|view| view.warm_up_seconds));
    let longest = waits.iter().copied().reduce(f64::max)?;
    let mut sentence = format!(
        "Warming up: the first figures of {} need {} more of trading.",
        counted(waits.len() as u64, "symbol"),
        wait(longest)
    );
    for view in snapshot
        .portfolios
        .iter()
        .filter(|view| view.warm_up_seconds.is_some())
    {
        sentence += &format!(" Until then {} has no VaR.", view.name);
    }
    Some(sentence)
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

/// A record too short for even one breach to be expected has no colour.
pub(super) fn zone(risk: &RiskView) -> Option<Badge<'static>> {
    let record = risk.record.as_ref()?;
    Some(match record.basel_zone? {
        _ if (record.recent_observations as f64) < (1.0 / (1.0 - risk.confidence)).round() => {
            Tone::Idle.badge("too few")
        }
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

pub(super) fn symbol_state(snapshot: &Snapshot, symbol: &SymbolView) -> Badge<'static> {
    let is_down = |feed: &FeedView| feed.name == symbol.feed && !feed.connected;
    match symbol {
        SymbolView { refused: true, .. } => Tone::Bad.badge("refused"),
        SymbolView {
            market_open: false, ..
        } => Tone::Idle.badge("closed"),
        _ if snapshot.feeds.iter().any(is_down) => Tone::Bad.badge("feed down"),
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
    first.map_or("VaR".into(), RiskView::name)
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

/// The trades, quotes and marks that were decoded on a feed.
pub(super) fn trades(snapshot: &Snapshot, feed: &FeedView) -> String {
    let symbols = snapshot.symbols.iter().filter(|one| one.feed == feed.name);
    let options = snapshot.options.iter().filter(|one| one.feed == feed.name);
    let symbols = symbols.map(|one| one.trades + one.quotes);
    count(
        symbols
            .chain(options.map(|one| one.trades + one.quotes))
            .sum(),
    )
}

pub(super) fn rejected(feed: &FeedView) -> String {
    count(feed.rejected.values().sum())
}
