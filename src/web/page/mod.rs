//! The status page. The server draws all of it; the script only fetches it again.

mod alerts;
mod limits;
mod market;
mod options;
mod portfolio;
pub(super) mod request;

use maud::{Markup, html};

use self::request::{Answers, Choices};
use super::shared::STUCK_AFTER;
use super::words;
use crate::engine::Snapshot;
use crate::market::{Span, Timestamp};
use crate::past::{Curve, Past, Range};
use crate::view::figures::{counted, moment, rough};
use crate::view::html::{Tone, page};
use crate::view::{Axis, Chart};

pub(super) const SCRIPT: &str = include_str!("status.js");
const STYLE: &str = include_str!("status.css");

/// All that the page is drawn from.
pub(super) struct Scene<'a> {
    pub snapshot: &'a Snapshot,
    pub past: &'a Past,
    pub choices: &'a Choices,
    pub answers: &'a Answers,
    pub ready: bool,
    /// The time since the snapshot was published.
    pub age: Span,
}

impl Scene<'_> {
    pub(super) fn render(&self) -> String {
        let (snapshot, choices) = (self.snapshot, self.choices);
        let (headline, tone) = self.headline();
        let head = html! {
            link rel="icon" href="data:,";
            script src="status.js" defer {}
            noscript { meta http-equiv="refresh" content="15"; }
        };
        // The script pairs the old parts with the new by their places, so each always has its `div`.
        let body = html! {
            p id="lost" role="alert" hidden { "The monitor does not answer. These figures are old." }
            main {
                header {
                    h1 { "volmon" }
                    (tone.badge(&headline))
                    span.when { @if let Some(time) = snapshot.time { (moment(time)) } }
                    nav { a href="metrics" { "metrics" } a href="api/v1/snapshot" { "JSON" } }
                }
                div { @if let Some(words) = words::warming_up(snapshot) { p.alert.idle { (words) } } }
                div.top { (limits::render(snapshot)) (alerts::firing(&snapshot.alerts)) }
                nav.tabs aria-label="Period" {
                    span { "Last" }
                    @for range in Range::ALL {
                        (tab(range.name(), &Choices::link(range, choices.horizon), range == choices.range))
                    }
                }
                div { @for view in &snapshot.portfolios { (portfolio::render(self, view)) } }
                div { (options::underlyings(snapshot)) }
                div { (market::volatility(self)) }
                div { (alerts::history(self)) }
                div.pair { (market::correlations(snapshot)) (market::feeds(snapshot)) }
            }
        };
        page(&format!("volmon: {headline}"), STYLE, head, body)
    }

    /// The one thing to know, worst first.
    fn headline(&self) -> (String, Tone) {
        let snapshot = self.snapshot;
        let some = |number: usize, noun, state| format!("{} {state}", counted(number as u64, noun));
        let down = snapshot.feeds.iter().filter(|feed| !feed.connected).count();
        let symbols = snapshot.symbols.iter();
        let unpriced = symbols
            .filter(|view| market::is_flawed(snapshot, view))
            .count();
        let mut tones = snapshot.alerts.iter().map(alerts::tone);
        if !self.ready {
            ("starting".into(), Tone::Idle)
        } else if self.age > STUCK_AFTER {
            (format!("no new figures for {}", rough(self.age)), Tone::Bad)
        } else if !snapshot.alerts.is_empty() {
            let tone = if tones.any(|tone| tone == Tone::Bad) {
                Tone::Bad
            } else {
                Tone::Warn
            };
            (some(snapshot.alerts.len(), "alert", "firing"), tone)
        } else if down > 0 {
            (some(down, "feed", "down"), Tone::Bad)
        } else if unpriced > 0 {
            (
                some(unpriced, "symbol", "without a fresh price"),
                Tone::Warn,
            )
        } else if words::warming_up(snapshot).is_some() {
            ("warming up".into(), Tone::Idle)
        } else {
            ("no alerts".into(), Tone::Good)
        }
    }

    /// The end of the charts, in event time.
    fn now(&self) -> Timestamp {
        self.snapshot.time.unwrap_or_else(crate::wall::now)
    }

    fn points(&self, curve: &Curve) -> Vec<(f64, f64)> {
        self.past.points(curve, self.choices.range, self.now())
    }

    fn chart(&self, title: &str, unit: Axis) -> Chart {
        let title = format!("{title}, last {} (UTC)", self.choices.range.name());
        Chart::new(title, Axis::Time, unit).compact()
    }
}

fn tab(name: &str, link: &str, is_chosen: bool) -> Markup {
    html! { a href=(link) aria-current=[is_chosen.then_some("true")] { (name) } }
}
