//! The snapshot as tables for a terminal.

use super::words;
use crate::engine::{PortfolioView, Snapshot};
use crate::view::figures::{UNKNOWN, amount, count, fixed, moment, p_value, percent};
use crate::view::{Document, Table};

const MOST_PAIRS: usize = 6;

/// Alerts, instruments, portfolios, the strongest correlations and the feeds.
pub(crate) fn render(snapshot: &Snapshot) -> String {
    let time = snapshot.time.map_or("no trades yet".into(), moment);
    let mut document = Document::new(format!("volmon, {time}, bars of {}", snapshot.bar));
    for alert in &snapshot.alerts {
        let (name, severity, summary) = (alert.name(), alert.severity(), &alert.summary);
        let since = alert.starts_at.to_jiff().strftime("%H:%M:%S");
        document.paragraph(format!("FIRING {name} ({severity}): at {since}, {summary}"));
    }
    if snapshot.alerts.is_empty() {
        document.paragraph("No alert is firing.");
    }
    document.tables([symbols(snapshot)]);
    for view in &snapshot.portfolios {
        document.table(portfolio(view));
    }
    document
        .tables([correlations(snapshot), feeds(snapshot)])
        .text()
}

fn symbols(snapshot: &Snapshot) -> Table {
    let var = words::symbol_var_heading(snapshot);
    let head = [
        "Symbol",
        "State",
        "Model",
        "Price",
        "Volatility",
        "Event vol",
        &var,
    ];
    let rows = snapshot.symbols.iter().map(|view| {
        [
            words::instrument(snapshot, view),
            words::symbol_state(view).words.into(),
            words::model_name(view).into(),
            amount(view.price),
            percent(view.volatility),
            percent(view.event_volatility),
            percent(view.risk.first().and_then(|risk| risk.var)),
        ]
    });
    Table::new(head, rows).left(&["State", "Model"])
}

fn portfolio(view: &PortfolioView) -> Table {
    let (value, profit) = (amount(view.value), amount(view.profit));
    let mut title = format!(
        "Portfolio {}: value {value} {}, profit {profit}",
        view.name, view.currency
    );
    let components = view
        .positions
        .iter()
        .filter_map(|one| Some((&one.symbol, one.component_var?)));
    if let Some((symbol, _)) = components.max_by(|(_, a), (_, b)| a.total_cmp(b)) {
        title.push_str(&format!(", largest risk {symbol}"));
    }
    for position in &view.positions {
        if let Some(flaw) = words::position_flaw(position) {
            title.push_str(&format!("; {}: {flaw}", position.symbol));
        }
    }
    let head = [
        "",
        "VaR",
        "Shortfall",
        "Limit",
        "Used",
        "Breaches",
        "Kupiec p",
        "Zone",
    ];
    let rows = view.risk.iter().map(|risk| {
        let record = risk.record.as_ref();
        [
            words::risk_name(risk),
            amount(risk.var),
            amount(risk.expected_shortfall),
            amount(risk.limit),
            percent(words::limit_used(risk)),
            words::breaches(risk),
            p_value(record.and_then(|record| record.kupiec_p)),
            words::zone(risk).map_or(UNKNOWN, |zone| zone.words).into(),
        ]
    });
    Table::new(head, rows).titled(title)
}

fn correlations(snapshot: &Snapshot) -> Table {
    let mut pairs: Vec<_> = snapshot.correlations.iter().collect();
    let head = if pairs.len() > MOST_PAIRS {
        pairs.sort_by(|a, b| b.correlation.abs().total_cmp(&a.correlation.abs()));
        format!("Strongest of {} pairs", pairs.len())
    } else {
        "Pair".into()
    };
    let rows = pairs.iter().take(MOST_PAIRS).map(|pair| {
        [
            format!("{} {}", pair.symbol, pair.other),
            fixed(pair.correlation, 2),
        ]
    });
    Table::new([&head, "Correlation"], rows)
}

fn feeds(snapshot: &Snapshot) -> Table {
    let rows = snapshot.feeds.iter().map(|feed| {
        [
            feed.name.to_string(),
            words::feed_state(feed).words.into(),
            words::lag(feed),
            words::trades(snapshot, feed),
            words::rejected(feed),
            count(feed.reconnects),
        ]
    });
    let head = ["Feed", "State", "Lag", "Trades", "Rejected", "Reconnects"];
    Table::new(head, rows).left(&["State"])
}
