//! The snapshot as tables for a terminal.

use super::figures::{self, UNKNOWN, amount, count, p_value, percent};
use crate::engine::{PortfolioView, Snapshot};
use crate::figures::{plain, table};

/// Alerts, instruments, portfolios, the strongest correlations and the feeds.
pub(crate) fn render(snapshot: &Snapshot) -> String {
    let time = snapshot
        .time
        .map_or("no trades yet".into(), figures::moment);
    let mut sections = vec![format!(
        "volmon, {time}, bars of {}\n{}",
        snapshot.bar,
        alerts(snapshot)
    )];
    sections.push(symbols(snapshot));
    sections.extend(snapshot.portfolios.iter().map(portfolio));
    sections.extend([correlations(snapshot), feeds(snapshot)]);
    sections.retain(|section| !section.is_empty());
    sections.join("\n\n")
}

fn alerts(snapshot: &Snapshot) -> String {
    let lines = snapshot.alerts.iter().map(|alert| {
        plain(&format!(
            "FIRING {} ({}): at {}, {}",
            alert.name(),
            alert.severity(),
            alert.starts_at.to_jiff().strftime("%H:%M:%S"),
            alert.summary
        ))
    });
    lines
        .reduce(|text, line| text + "\n" + &line)
        .unwrap_or("No alert is firing.".into())
}

fn symbols(snapshot: &Snapshot) -> String {
    let var = figures::symbol_var_heading(snapshot);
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
            figures::instrument(snapshot, view),
            figures::symbol_state(view).0.into(),
            figures::model_name(view).into(),
            amount(view.price),
            percent(view.volatility),
            percent(view.event_volatility),
            percent(view.risk.first().and_then(|risk| risk.var)),
        ]
    });
    table(head, 3, rows)
}

fn portfolio(view: &PortfolioView) -> String {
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
        if let Some(flaw) = figures::position_flaw(position) {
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
            figures::risk_name(risk),
            amount(risk.var),
            amount(risk.expected_shortfall),
            amount(risk.limit),
            percent(figures::limit_used(risk)),
            record.map_or(UNKNOWN.into(), figures::breaches),
            p_value(record.and_then(|record| record.kupiec_p)),
            record
                .map_or(UNKNOWN, |record| figures::zone(record).0)
                .into(),
        ]
    });
    format!("{}\n{}", plain(&title), table(head, 1, rows))
}

fn correlations(snapshot: &Snapshot) -> String {
    const SHOWN: usize = 6;
    let mut pairs: Vec<_> = snapshot.correlations.iter().collect();
    let head = if pairs.len() > SHOWN {
        pairs.sort_by(|a, b| b.correlation.abs().total_cmp(&a.correlation.abs()));
        format!("Strongest of {} pairs", pairs.len())
    } else {
        "Pair".into()
    };
    let rows = pairs.iter().take(SHOWN).map(|pair| {
        [
            format!("{} {}", pair.symbol, pair.other),
            format!("{:.2}", pair.correlation),
        ]
    });
    table([&head, "Correlation"], 1, rows)
}

fn feeds(snapshot: &Snapshot) -> String {
    let rows = snapshot.feeds.iter().map(|feed| {
        let (trades, rejected) = figures::traffic(snapshot, feed);
        [
            feed.name.to_string(),
            figures::feed_state(feed).0.into(),
            figures::lag(feed),
            count(trades),
            count(rejected),
            count(feed.reconnects),
        ]
    });
    table(
        ["Feed", "State", "Lag", "Trades", "Rejected", "Reconnects"],
        2,
        rows,
    )
}
