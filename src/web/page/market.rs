//! The cards about the market: volatility with its term structure, correlations and feeds.

use maud::{Markup, Render, html};

use super::Scene;
use crate::engine::{Snapshot, SymbolView};
use crate::market::Span;
use crate::past::Curve;
use crate::view::figures::{Column, amount, count};
use crate::view::html::{Tone, card};
use crate::view::{Axis, Chart, HeatMap, Room, Table, gauge};
use crate::web::words;

/// The page is redrawn every two seconds, which a thousand rows would make slow.
const MOST_SYMBOLS: usize = 100;
/// A chart has no more colours.
const MOST_LINES: usize = 6;
/// So many cells of a range make one point of a row's small chart.
const CELLS_A_POINT: usize = 4;
const HEAT_MAP_ROOM: Room = Room {
    names: 20,
    names_with_numbers: 8,
};

pub(super) fn is_flawed(snapshot: &Snapshot, view: &SymbolView) -> bool {
    matches!(
        words::symbol_state(snapshot, view).tone,
        Tone::Warn | Tone::Bad
    )
}

pub(super) fn volatility(scene: &Scene) -> Markup {
    let snapshot = scene.snapshot;
    let volatility = |view: &SymbolView| view.volatility.unwrap_or(0.0);
    let mut listed = Vec::from_iter(&snapshot.symbols);
    let mut drawn = listed.clone();
    // The volatility of an implied volatility would dwarf the other lines.
    drawn.retain(|view| !snapshot.is_implied(view));
    let mut note = "annualised".to_owned();
    if drawn.len() > MOST_LINES {
        drawn.sort_by(|a, b| volatility(b).total_cmp(&volatility(a)));
        drawn.truncate(MOST_LINES);
        // By name, so that a line keeps its colour while the order of volatilities changes.
        drawn.sort_by_key(|view| (&view.symbol, &view.feed));
        note += &format!("; the charts have the {MOST_LINES} most volatile");
    }
    if listed.len() > MOST_SYMBOLS {
        listed.sort_by(|a, b| {
            let flawed_first = is_flawed(snapshot, b).cmp(&is_flawed(snapshot, a));
            flawed_first.then(volatility(b).total_cmp(&volatility(a)))
        });
        note += &format!(
            "; the table has {MOST_SYMBOLS} of {}, stale and most volatile first",
            listed.len()
        );
        listed.truncate(MOST_SYMBOLS);
    }
    let body = html! {
        div.pair { (over_time(scene, &drawn)) (term_structure(snapshot, &drawn)) }
        (table(scene, &listed))
    };
    card("Volatility", &note, body)
}

fn over_time(scene: &Scene, views: &[&SymbolView]) -> Chart {
    let mut chart = scene
        .chart("On the bar clock", Axis::Percent)
        .reaching_zero();
    for view in views {
        let [on_bars, _] = Curve::volatilities(&view.feed, &view.symbol);
        chart = chart.line(
            &words::instrument(scene.snapshot, view),
            scene.points(&on_bars),
        );
    }
    chart
}

fn horizons(snapshot: &Snapshot) -> Vec<&str> {
    let first = snapshot.symbols.first().into_iter();
    Vec::from_iter(
        first
            .flat_map(|view| &view.volatility_forecasts)
            .map(|one| &*one.horizon),
    )
}

/// The horizons stand evenly spaced, the shortest first.
fn term_structure(snapshot: &Snapshot, views: &[&SymbolView]) -> Markup {
    let mut horizons = horizons(snapshot);
    if horizons.len() < 2 {
        return html! {};
    }
    horizons.sort_by_key(|horizon| horizon.parse::<Span>().ok());
    let chart = Chart::new("Term structure", Axis::Number, Axis::Percent);
    let mut chart = chart.compact().reaching_zero().named_steps(&horizons);
    for view in views {
        let points = horizons.iter().enumerate().filter_map(|(place, horizon)| {
            let own = view
                .volatility_forecasts
                .iter()
                .find(|one| &*one.horizon == *horizon)?;
            Some((place as f64, own.volatility?))
        });
        chart = chart.line(&words::instrument(snapshot, view), points);
    }
    chart.render()
}

fn table(scene: &Scene, views: &[&SymbolView]) -> Table<Markup> {
    let (snapshot, range) = (scene.snapshot, scene.choices.range);
    let var = |view: &SymbolView| view.risk.first().and_then(|risk| risk.var);
    let vars = Column::of_percents(views.iter().map(|view| var(view)));
    let volatilities = Column::of_percents(views.iter().map(|view| view.volatility));
    let rows = views.iter().map(|view| {
        let [on_bars, on_events] = Curve::volatilities(&view.feed, &view.symbol).map(|curve| {
            let values = scene.past.values(&curve, range, scene.now());
            let peaks = values.chunks(CELLS_A_POINT);
            Vec::from_iter(peaks.map(|cells| cells.iter().flatten().copied().reduce(f32::max)))
        });
        let mut row = vec![
            html! { strong { (words::instrument(snapshot, view)) } },
            words::symbol_state(snapshot, view).render(),
            html! { strong.main { (volatilities.percent(view.volatility)) } },
            html! { span.second { (volatilities.percent(view.event_volatility)) } },
            gauge::sparkline(&on_bars, &on_events),
        ];
        let forecasts = view.volatility_forecasts.iter();
        row.extend(forecasts.map(|one| volatilities.percent(one.volatility).render()));
        row.extend([
            vars.percent(var(view)).render(),
            amount(view.price).render(),
            words::history(view.history_seconds).render(),
            words::model_name(view).render(),
        ]);
        row
    });
    let trend = format!("Last {}", range.name());
    let mut head =
        Vec::from(["Symbol", "State", "Bar clock", "Event clock", &trend].map(String::from));
    head.extend(
        horizons(snapshot)
            .iter()
            .map(|horizon| format!("Next {horizon}")),
    );
    head.extend(
        [
            &words::symbol_var_heading(snapshot),
            "Price",
            "History",
            "Model",
        ]
        .map(String::from),
    );
    Table::new(head.iter().map(String::as_str), rows).left(&["State", &trend, "Model"])
}

pub(super) fn correlations(snapshot: &Snapshot) -> Markup {
    if snapshot.correlations.is_empty() {
        return html! {};
    }
    let model = snapshot.covariance.as_ref().map_or("", |model| &model.name);
    let pairs = snapshot.correlations.iter();
    let map =
        HeatMap::of_pairs(pairs.map(|pair| ([&*pair.symbol, &*pair.other], pair.correlation)));
    let note = format!("of {} returns, by {model}", snapshot.bar);
    card("Correlation", &note, map.render(HEAT_MAP_ROOM))
}

pub(super) fn feeds(snapshot: &Snapshot) -> Markup {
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
