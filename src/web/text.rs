//! The snapshot as tables for a terminal.

use super::words;
use crate::engine::{Alert, PortfolioView, Snapshot, SymbolView};
use crate::view::figures::{
    Column, UNKNOWN, amount, count, fixed, minute, moment, money, p_value, share,
};
use crate::view::{Document, Table};

const MOST_PAIRS: usize = 6;

/// Alerts, instruments, portfolios, the strongest correlations and the feeds.
pub(crate) fn render(snapshot: &Snapshot) -> String {
    let time = snapshot.time.map_or("no trades yet".into(), moment);
    let mut document = Document::new(format!("volmon, {time}, bars of {}", snapshot.bar));
    for alert in &snapshot.alerts {
        document.paragraph(firing(alert));
    }
    if snapshot.alerts.is_empty() {
        document.paragraph("No alert is firing.");
    }
    if let Some(words) = words::warming_up(snapshot) {
        document.paragraph(words);
    }
    document.tables([symbols(snapshot), snapshot.underlying_table()]);
    for view in &snapshot.portfolios {
        document.table(portfolio(view));
        document.tables([view.greeks_table()]);
    }
    document
        .tables([correlations(snapshot), feeds(snapshot)])
        .text()
}

/// The instruments and the portfolios alone, under a `title`, for a screen with little room.
pub(crate) fn brief(snapshot: &Snapshot, title: &str) -> String {
    let portfolios = snapshot.portfolios.iter().map(portfolio);
    Document::new(title)
        .tables([symbols(snapshot)])
        .tables(portfolios)
        .text()
}

/// Its figures are those of now.
pub(crate) fn firing(alert: &Alert) -> String {
    let (name, severity, summary) = (alert.name(), alert.severity(), &alert.summary);
    let since = minute(alert.starts_at, crate::wall::now());
    format!("FIRING {name} ({severity}) since {since}: {summary}")
}

fn symbols(snapshot: &Snapshot) -> Table {
    let first_var = |view: &SymbolView| view.risk.first().and_then(|risk| risk.var);
    let vars = Column::of_percents(snapshot.symbols.iter().map(first_var));
    let volatilities = Column::of_percents(snapshot.symbols.iter().map(|view| view.volatility));
    let var = words::symbol_var_heading(snapshot);
    let head = [
        "Symbol",
        "State",
        "Model",
        "Price",
        "Vol a year",
        "Event vol",
        &var,
    ];
    let rows = snapshot.symbols.iter().map(|view| {
        [
            words::instrument(snapshot, view),
            words::symbol_state(snapshot, view).words.into(),
            words::model_name(view).into(),
            amount(view.price),
            volatilities.percent(view.volatility),
            volatilities.percent(view.event_volatility),
            vars.percent(first_var(view)),
        ]
    });
    Table::new(head, rows).left(&["State", "Model"])
}

fn portfolio(view: &PortfolioView) -> Table {
    let [value, profit] =
        [view.value, view.profit].map(|figure| figure.map_or(UNKNOWN.into(), money));
    let mut title = format!(
        "Portfolio {}: value {value} {}, profit {profit}",
        view.name, view.currency
    );
    let shares = view
        .lead(|_| true)
        .map_or(Vec::new(), |place| view.shares(place));
    let shares = shares
        .into_iter()
        .filter_map(|(one, part)| Some((&one.symbol, part?)));
    if let Some((symbol, _)) = shares.max_by(|(_, a), (_, b)| a.total_cmp(b)) {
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
    let amounts = words::risk_column(view);
    let rows = view.risk.iter().map(|risk| {
        let record = risk.record.as_ref();
        [
            words::risk_name(risk),
            amounts.amount(risk.var),
            amounts.amount(risk.expected_shortfall),
            amounts.amount(risk.limit),
            risk.used().map_or(UNKNOWN.into(), share),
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
