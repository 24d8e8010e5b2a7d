//! The status page. The server draws all of it; the script only fetches it again.

mod charts;
mod html;
mod portfolio;

use self::html::{Html, badge, card, class, html, number, table, words};
use super::STUCK_AFTER;
use super::figures::{self, Tone, amount, count, percent};
use super::history::{History, Key};
use crate::engine::{Alert, Snapshot, SymbolView};
use crate::market::Span;

pub(super) const SCRIPT: &str = include_str!("status.js");
const STYLE: &str = include_str!("status.css");

/// The page is redrawn every two seconds, which a thousand charts would make slow.
const MOST_SYMBOLS: usize = 100;
const MOST_ALERTS: usize = 20;

/// `age` is the time since the snapshot was published.
pub(super) fn render(snapshot: &Snapshot, history: &History, ready: bool, age: Span) -> String {
    let time = snapshot.time.map(figures::moment).unwrap_or_default();
    let portfolios = snapshot
        .portfolios
        .iter()
        .map(|view| portfolio::render(view, history));
    let (verdict, tone) = verdict(snapshot, ready, age);
    html!(
        "<!doctype html><html lang='en'><head><meta charset='utf-8'>\
         <meta name='viewport' content='width=device-width,initial-scale=1'>\
         <title>volmon: {}</title><link rel='icon' href='data:,'><style>{}</style>\
         <script src='status.js' defer></script>\
         <noscript><meta http-equiv='refresh' content='5'></noscript></head><body>\
         <p id='lost' role='alert' hidden>The monitor does not answer. These figures are old.</p>\
         <main><header><h1>volmon</h1>{}<span class='when'>{}</span>\
         <nav><a href='metrics'>metrics</a><a href='api/v1/snapshot'>JSON</a></nav></header>\
         {}{}<div class='columns'>{}<div>{}{}</div></div></main></body></html>",
        verdict,
        Html(STYLE.into()),
        badge((&verdict, tone)),
        time,
        alerts(&snapshot.alerts),
        portfolios.collect::<Html>(),
        symbols(snapshot, history),
        correlations(snapshot),
        feeds(snapshot),
    )
    .0
}

/// The one thing to know, worst first.
fn verdict(snapshot: &Snapshot, ready: bool, age: Span) -> (String, Tone) {
    let some = |number: usize, noun: &str, state: &str| {
        format!(
            "{number} {noun}{} {state}",
            if number == 1 { "" } else { "s" }
        )
    };
    let down = snapshot.feeds.iter().filter(|feed| !feed.connected).count();
    let flawed = |view: &&SymbolView| is_flawed(view);
    let unpriced = snapshot.symbols.iter().filter(flawed).count();
    let critical = snapshot
        .alerts
        .iter()
        .any(|alert| severity(alert) == Tone::Bad);
    if !ready {
        ("starting".into(), Tone::Idle)
    } else if age > STUCK_AFTER {
        (
            format!("no new figures for {}", figures::rough(age)),
            Tone::Bad,
        )
    } else if !snapshot.alerts.is_empty() {
        (
            some(snapshot.alerts.len(), "alert", "firing"),
            if critical { Tone::Bad } else { Tone::Warn },
        )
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
    matches!(figures::symbol_state(view).1, Tone::Warn | Tone::Bad)
}

fn severity(alert: &Alert) -> Tone {
    match alert.severity() {
        "critical" => Tone::Bad,
        "info" => Tone::Idle,
        _ => Tone::Warn,
    }
}

fn alerts(alerts: &[Alert]) -> Html {
    let mut alerts: Vec<_> = alerts.iter().collect();
    alerts.sort_by_key(|alert| (severity(alert) != Tone::Bad, alert.starts_at));
    let shown = alerts.iter().take(MOST_ALERTS).map(|alert| {
        html!(
            "<p class='alert {}'>{}<strong>{}</strong><span>{}</span><small>since {}</small></p>",
            class(severity(alert)),
            badge((alert.severity(), severity(alert))),
            alert.name(),
            alert.summary,
            figures::moment(alert.starts_at),
        )
    });
    let hidden = alerts.len().saturating_sub(MOST_ALERTS);
    let rest = (hidden > 0).then(|| html!("<p class='alert idle'>and {} more</p>", hidden));
    shown.chain(rest).collect()
}

fn symbols(snapshot: &Snapshot, history: &History) -> Html {
    let mut views: Vec<_> = snapshot.symbols.iter().collect();
    let mut note = format!(
        "annualised; charts show the last {}",
        figures::rough(history.span())
    );
    if views.len() > MOST_SYMBOLS {
        let volatility = |view: &SymbolView| view.volatility.unwrap_or(0.0);
        views.sort_by(|a, b| {
            is_flawed(b)
                .cmp(&is_flawed(a))
                .then(volatility(b).total_cmp(&volatility(a)))
        });
        note += &format!(
            "; {MOST_SYMBOLS} of {}, stale and most volatile first",
            views.len()
        );
        views.truncate(MOST_SYMBOLS);
    }
    let rows = views.into_iter().map(|view| {
        let bar = history.series(&Key::BarVolatility(view.feed.clone(), view.symbol.clone()));
        let event = history.series(&Key::EventVolatility(
            view.feed.clone(),
            view.symbol.clone(),
        ));
        [
            words(html!(
                "<strong>{}</strong>",
                figures::instrument(snapshot, view)
            )),
            number(amount(view.price)),
            number(html!(
                "<strong class='main'>{}</strong>",
                percent(view.volatility)
            )),
            number(html!(
                "<span class='second'>{}</span>",
                percent(view.event_volatility)
            )),
            words(charts::sparkline(bar, event, None)),
            number(percent(view.risk.first().and_then(|risk| risk.var))),
            words(figures::model_name(view)),
            words(badge(figures::symbol_state(view))),
        ]
    });
    let var = figures::symbol_var_heading(snapshot);
    let head = [
        "Symbol",
        "Price",
        "Bar clock",
        "Event clock",
        "",
        &var,
        "Model",
        "State",
    ];
    card("Volatility", note, table(head, rows))
}

fn correlations(snapshot: &Snapshot) -> Html {
    if snapshot.correlations.is_empty() {
        return Html::default();
    }
    let model = snapshot.covariance.as_ref().map_or("", |model| &model.name);
    card(
        "Correlation",
        model,
        charts::heat_map(&snapshot.correlations),
    )
}

fn feeds(snapshot: &Snapshot) -> Html {
    let rows = snapshot.feeds.iter().map(|feed| {
        let (trades, rejected) = figures::traffic(snapshot, feed);
        let reasons = feed.rejected.iter().filter(|(_, times)| **times > 0);
        let reasons: Vec<_> = reasons
            .map(|(why, times)| format!("{}: {times}", why.name()))
            .collect();
        [
            words(html!("{} {}", feed.name, badge(figures::feed_state(feed)))),
            number(figures::lag(feed)),
            number(count(trades)),
            number(html!(
                "<span title='{}'>{}</span>",
                reasons.join(", "),
                count(rejected)
            )),
            number(count(feed.reconnects)),
        ]
    });
    card(
        "Feeds",
        "",
        table(["Feed", "Lag", "Trades", "Rejected", "Reconnects"], rows),
    )
}
