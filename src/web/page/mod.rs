//! The status page. The server draws all of it; the script only fetches it again.

mod portfolio;

use maud::{Markup, Render, html};

use super::shared::STUCK_AFTER;
use super::trends::{Key, Trends};
use super::words;
use crate::engine::{Alert, Snapshot, SymbolView};
use crate::market::Span;
use crate::view::figures::{amount, count, counted, moment, percent, rough};
use crate::view::html::{Tone, card, page};
use crate::view::{HeatMap, Room, Table, gauge};

pub(super) const SCRIPT: &str = include_str!("status.js");
const STYLE: &str = include_str!("status.css");

/// The page is redrawn every two seconds, which a thousand charts would make slow.
const MOST_SYMBOLS: usize = 100;
const MOST_ALERTS: usize = 20;
const HEAT_MAP_ROOM: Room = Room {
    names: 20,
    names_with_numbers: 8,
};

/// `age` is the time since the snapshot was published.
pub(super) fn render(snapshot: &Snapshot, trends: &Trends, ready: bool, age: Span) -> String {
    let (headline, tone) = headline(snapshot, ready, age);
    let head = html! {
        link rel="icon" href="data:,";
        script src="status.js" defer {}
        noscript { meta http-equiv="refresh" content="5"; }
    };
    let body = html! {
        p id="lost" role="alert" hidden { "The monitor does not answer. These figures are old." }
        main {
            header {
                h1 { "volmon" }
                (tone.badge(&headline))
                span.when { @if let Some(time) = snapshot.time { (moment(time)) } }
                nav { a href="metrics" { "metrics" } a href="api/v1/snapshot" { "JSON" } }
            }
            (alerts(&snapshot.alerts))
            @for view in &snapshot.portfolios { (portfolio::render(view, trends)) }
            div.columns {
                (symbols(snapshot, trends))
                div { (correlations(snapshot)) (feeds(snapshot)) }
            }
        }
    };
    page(&format!("volmon: {headline}"), STYLE, head, body)
}

/// The one thing to know, worst first.
fn headline(snapshot: &Snapshot, ready: bool, age: Span) -> (String, Tone) {
    let some = |number: usize, noun, state| format!("{} {state}", counted(number as u64, noun));
    let down = snapshot.feeds.iter().filter(|feed| !feed.connected).count();
    let unpriced = snapshot
        .symbols
        .iter()
        .filter(|view| is_flawed(view))
        .count();
    let critical = snapshot
        .alerts
        .iter()
        .any(|alert| severity(alert) == Tone::Bad);
    if !ready {
        ("starting".into(), Tone::Idle)
    } else if age > STUCK_AFTER {
        (format!("no new figures for {}", rough(age)), Tone::Bad)
    } else if !snapshot.alerts.is_empty() {
        let tone = if critical { Tone::Bad } else { Tone::Warn };
        (some(snapshot.alerts.len(), "alert", "firing"), tone)
    } else if down > 0 {
        (some(down, "feed", "down"), Tone::Bad)
    } else if unpriced > 0 {
        (
            some(unpriced, "symbol", "without a fresh price"),
            Tone::Warn,
        )
    } else {
        ("no alerts".into(), Tone::Good)
    }
}

fn is_flawed(view: &SymbolView) -> bool {
    matches!(words::symbol_state(view).tone, Tone::Warn | Tone::Bad)
}

fn severity(alert: &Alert) -> Tone {
    match alert.severity() {
        "critical" => Tone::Bad,
        "info" => Tone::Idle,
        _ => Tone::Warn,
    }
}

fn alerts(alerts: &[Alert]) -> Markup {
    let mut alerts: Vec<_> = alerts.iter().collect();
    alerts.sort_by_key(|alert| (severity(alert) != Tone::Bad, alert.starts_at));
    html! {
        @for alert in alerts.iter().take(MOST_ALERTS) {
            p class={ "alert " (severity(alert).class()) } {
                (severity(alert).badge(alert.severity()))
                strong { (alert.name()) }
                span { (alert.summary) }
                small { "since " (moment(alert.starts_at)) }
            }
        }
        @if alerts.len() > MOST_ALERTS {
            p.alert.idle { "and " (alerts.len() - MOST_ALERTS) " more" }
        }
    }
}

fn symbols(snapshot: &Snapshot, trends: &Trends) -> Markup {
    let mut views: Vec<_> = snapshot.symbols.iter().collect();
    let mut note = format!("annualised; charts show the last {}", rough(trends.span()));
    if views.len() > MOST_SYMBOLS {
        let volatility = |view: &SymbolView| view.volatility.unwrap_or(0.0);
        views.sort_by(|a, b| {
            let flawed_first = is_flawed(b).cmp(&is_flawed(a));
            flawed_first.then(volatility(b).total_cmp(&volatility(a)))
        });
        let all = views.len();
        note += &format!("; {MOST_SYMBOLS} of {all}, stale and most volatile first");
        views.truncate(MOST_SYMBOLS);
    }
    let rows = views.into_iter().map(|view| {
        let (feed, symbol) = (&view.feed, &view.symbol);
        let bar = trends.series(&Key::BarVolatility(feed.clone(), symbol.clone()));
        let event = trends.series(&Key::EventVolatility(feed.clone(), symbol.clone()));
        [
            html! { strong { (words::instrument(snapshot, view)) } },
            amount(view.price).render(),
            html! { strong.main { (percent(view.volatility)) } },
            html! { span.second { (percent(view.event_volatility)) } },
            gauge::sparkline(bar, event, None),
            percent(view.risk.first().and_then(|risk| risk.var)).render(),
            words::history(view.history_seconds).render(),
            words::model_name(view).render(),
            words::symbol_state(view).render(),
        ]
    });
    let var = words::symbol_var_heading(snapshot);
    let head = [
        "Symbol",
        "Price",
        "Bar clock",
        "Event clock",
        "",
        &var,
        "History",
        "Model",
        "State",
    ];
    let table = Table::new(head, rows).left(&["", "Model", "State"]);
    card("Volatility", &note, table)
}

fn correlations(snapshot: &Snapshot) -> Markup {
    if snapshot.correlations.is_empty() {
        return html! {};
    }
    let model = snapshot.covariance.as_ref().map_or("", |model| &model.name);
    let pairs = snapshot.correlations.iter();
    let map =
        HeatMap::of_pairs(pairs.map(|pair| ([&*pair.symbol, &*pair.other], pair.correlation)));
    card("Correlation", model, map.render(HEAT_MAP_ROOM))
}

fn feeds(snapshot: &Snapshot) -> Markup {
    let rows = snapshot.feeds.iter().map(|feed| {
        let reasons = feed.rejected.iter().filter(|(_, times)| **times > 0);
        let reasons: Vec<_> = reasons
            .map(|(why, times)| format!("{}: {times}", why.name()))
            .collect();
        [
            html! { (feed.name) " " (words::feed_state(feed)) },
            words::lag(feed).render(),
            words::trades(snapshot, feed).render(),
            html! { span title=(reasons.join(", ")) { (words::rejected(feed)) } },
            count(feed.reconnects).render(),
        ]
    });
    let head = ["Feed", "Lag", "Trades", "Rejected", "Reconnects"];
    card("Feeds", "", Table::new(head, rows))
}
