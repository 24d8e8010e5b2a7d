//! The alerts that are firing, and those that were.

use maud::{Markup, html};

use super::Scene;
use crate::engine::{Alert, built_in};
use crate::past::Episode;
use crate::view::figures::{count, minute, moment, rough};
use crate::view::html::{Tone, card};
use crate::wall;

/// The rest are folded away, so that they do not fill a phone's screen.
const MOST_SHOWN: usize = 2;
const MOST_FOLDED: usize = 50;
const MOST_PAST_SHOWN: usize = 6;

pub(super) fn tone(alert: &Alert) -> Tone {
    match alert.severity() {
        "critical" => Tone::Bad,
        "info" => Tone::Idle,
        _ => Tone::Warn,
    }
}

pub(super) fn firing(alerts: &[Alert]) -> Markup {
    let mut alerts = Vec::from_iter(alerts);
    alerts.sort_by_key(|alert| {
        let is_on_a_portfolio = alert.labels.contains_key("portfolio");
        // One that says that prices stand still puts all the others in doubt.
        (
            tone(alert) != Tone::Bad,
            !built_in::is_blindness(alert),
            !is_on_a_portfolio,
            alert.starts_at,
        )
    });
    let banners = Vec::from_iter(alerts.iter().take(MOST_FOLDED).map(|alert| banner(alert)));
    html! { @if !alerts.is_empty() { div.alerts { (folded("more-alerts", &banners, MOST_SHOWN, alerts.len())) } } }
}

/// The first of `all` items, and the others that are drawn behind a line that opens.
fn folded(id: &str, drawn: &[Markup], shown: usize, all: usize) -> Markup {
    let (first, rest) = drawn.split_at(drawn.len().min(shown));
    html! {
        @for item in first { (item) }
        @if !rest.is_empty() {
            details id=(id) {
                summary { (count((all - first.len()) as u64)) " more" }
                @for item in rest { (item) }
                @if all > drawn.len() { p { small { "and " (count((all - drawn.len()) as u64)) " that are not shown" } } }
            }
        }
    }
}

fn banner(alert: &Alert) -> Markup {
    // The reason and the advice end the summary, and here each gets a line of its own.
    let mut figures = alert.summary.as_str();
    let lines = ["why", "advice"].map(|name| alert.annotations.get(name));
    for line in lines.iter().rev().flatten() {
        figures = figures.strip_suffix(line.as_str()).unwrap_or(figures);
        figures = figures.trim_end_matches(". ");
    }
    let [why, advice] = lines;
    html! {
        div class={ "alert " (tone(alert).class()) } {
            div.title {
                (tone(alert).badge(alert.severity()))
                strong { (alert.name()) }
                small title=(moment(alert.starts_at)) { "since " (minute(alert.starts_at, wall::now())) }
            }
            p { (figures) }
            @if let Some(why) = why { p { (why) } }
            @if let Some(advice) = advice { p { strong { (advice) } } }
        }
    }
}

pub(super) fn history(scene: &Scene) -> Markup {
    let range = scene.choices.range;
    let episodes = scene.past.episodes_since(wall::now() - range.span());
    let drawn = Vec::from_iter(episodes.iter().take(MOST_FOLDED).map(episode));
    let body = html! {
        @if episodes.is_empty() { p.dim { "No alert has fired." } }
        (folded("more-history", &drawn, MOST_PAST_SHOWN, episodes.len()))
    };
    card(
        "Alert history",
        &format!("last {}, the newest first", range.name()),
        body,
    )
}

fn episode(Episode { alert, ending }: &Episode) -> Markup {
    html! {
        div.episode {
            div.title {
                (tone(alert).badge(alert.severity()))
                strong { (alert.name()) }
                small {
                    (minute(alert.starts_at, wall::now()))
                    @match alert.ends_at {
                        Some(end) => { ", for " (rough(end - alert.starts_at)) }
                        None => { ", still firing" }
                    }
                }
            }
            div {
                p { span.dim { "At its start: " } (first_sentence(&alert.summary)) }
                @if let Some(ending) = ending { p { span.dim { "At its end: " } (ending) } }
            }
        }
    }
}

/// The rest would be advice that is out of date.
fn first_sentence(summary: &str) -> &str {
    summary
        .split_once(". Th")
        .map_or(summary, |(first, _)| first)
}
