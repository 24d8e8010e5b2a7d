//! How much of each limit is used. The page leads with it.

use std::collections::BTreeMap;

use maud::{Markup, html};

use crate::engine::{LimitView, Snapshot};
use crate::view::figures::{UNKNOWN, with_unit};
use crate::view::gauge;
use crate::view::html::{Tone, card};

/// The rest are folded away, so that a phone's first screen also has the alerts.
const MOST_SHOWN: usize = 5;

/// A limit, and how many others of its rule it stands for.
struct Row<'a> {
    limit: &'a LimitView,
    others: usize,
}

pub(super) fn render(snapshot: &Snapshot) -> Markup {
    let rows = rows(&snapshot.limits);
    if rows.is_empty() {
        return html! {};
    }
    let (first, rest) = rows.split_at(rows.len().min(MOST_SHOWN));
    let body = html! {
        @for row in first { (render_row(row)) }
        @if !rest.is_empty() {
            details id="more-limits" {
                summary { (rest.len()) " more" }
                @for row in rest { (render_row(row)) }
            }
        }
    };
    card("Limits", "the share that is used", body)
}

/// Each limit on a portfolio has a row. Of a rule's symbols, the one nearest its limit has.
fn rows(limits: &[LimitView]) -> Vec<Row<'_>> {
    let mut limits = Vec::from_iter(limits);
    let used = |limit: &LimitView| limit.used.unwrap_or(-1.0);
    limits.sort_by(|a, b| b.firing.cmp(&a.firing).then(used(b).total_cmp(&used(a))));
    let (mut rows, mut places) = (Vec::<Row>::new(), BTreeMap::new());
    for limit in limits {
        let group = ["alertname", "severity", "portfolio"].map(|name| limit.labels.get(name));
        let place = *places.entry(group).or_insert(rows.len());
        match rows.get_mut(place) {
            Some(row) if !is_on_a_portfolio(limit) => row.others += 1,
            _ => rows.push(Row { limit, others: 0 }),
        }
    }
    rows.sort_by_key(|row| !is_on_a_portfolio(row.limit));
    rows
}

fn is_on_a_portfolio(limit: &LimitView) -> bool {
    limit.labels.contains_key("portfolio")
}

fn render_row(&Row { limit, others }: &Row) -> Markup {
    let value = limit
        .value
        .map_or(UNKNOWN.into(), |value| with_unit(value, &limit.unit));
    let bound = with_unit(limit.limit, &limit.unit);
    // The unit is said once.
    let value = match bound.split_once(' ') {
        Some((_, unit)) => value.trim_end_matches(unit).trim_end(),
        None => &value,
    };
    html! {
        div.limit {
            span.figure {
                (limit.description)
                @if others > 0 { small { " the nearest of " (others + 1) } }
                @if limit.firing { " " (Tone::Bad.badge("firing")) }
            }
            span.amounts { strong { (value) } " against " (bound) }
            @if let Some(used) = limit.used { (gauge::limit_bar(used)) }
        }
    }
}
