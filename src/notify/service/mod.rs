//! What each kind of receiver expects on the wire: one file a service.

mod alertmanager;
pub(super) mod chat;
mod discord;
mod email;
mod slack;
mod telegram;
mod webhook;

use std::time::Duration;

use reqwest::StatusCode;
use serde_json::Value;
use url::Url;

use crate::config::ChatId;
use crate::engine::Alert;
use crate::market::Timestamp;
use crate::setting::Secret;

pub(super) const KINDS: [&Kind; 6] = [
    &webhook::KIND,
    &alertmanager::KIND,
    &slack::KIND,
    &telegram::KIND,
    &discord::KIND,
    &email::KIND,
];

/// A kind of receiver: which settings it takes, their defaults, and how it is written to.
pub(super) struct Kind {
    pub(super) name: &'static str,
    /// The address at which a token alone is enough.
    pub(super) default_url: Option<&'static str>,
    pub(super) takes_token: bool,
    pub(super) needs_chat_id: bool,
    /// Whether it is written to over SMTP. Its body is then a `subject` and a `text`.
    pub(super) is_mail: bool,
    /// Whether it forgets an alert that is not repeated.
    pub(super) expires: bool,
    /// Whether people read it. They get one line for an outage, and a program gets every change.
    pub(super) is_read_by_people: bool,
    pub(super) intervals: Intervals,
    /// The message for as many of the notices as fit in one, at the given time.
    pub(super) message: fn(&Endpoint, &[Notice], Timestamp) -> Message,
    /// The wait that a refusal asks for, where the service says so outside `Retry-After`.
    pub(super) retry_after_seconds: fn(StatusCode, &Value) -> Option<f64>,
    /// The chat's new number, if a refusal gives one.
    pub(super) moved_to: fn(&Value) -> Option<i64>,
}

/// How often a receiver is written to.
#[derive(Clone, Copy)]
pub(super) struct Intervals {
    /// How long after one message further alerts are gathered for the next.
    pub(super) group: Duration,
    /// How often a firing alert is sent again; zero for never.
    pub(super) repeat: Duration,
    /// The least time between an alert and its resolved notice.
    pub(super) min_firing: Duration,
    /// The pause between the parts of a group too large for one message.
    pub(super) spacing: Duration,
}

/// One receiver's settings, as far as they shape its requests.
#[derive(Clone)]
pub(super) struct Endpoint {
    pub(super) name: String,
    pub(super) url: Url,
    pub(super) token: Option<Secret>,
    pub(super) chat_id: Option<ChatId>,
    pub(super) repeat: Duration,
    /// The status page, as its readers reach it.
    pub(super) page: Option<Url>,
}

/// An alert on its way to a receiver.
#[derive(Clone, Copy)]
pub(super) struct Notice<'a> {
    pub(super) alert: &'a Alert,
    pub(super) telling: Telling,
}

/// How a notice stands to the present.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Telling {
    News,
    /// Its value has reached a further multiple of its limit.
    Worse,
    /// It has had to wait, and is over or was not seen again. Its figures are not those of now.
    Past,
    /// It has had to wait, and is still firing.
    Late,
    /// It fired and resolved while it waited, and this is all that is told of it.
    Brief,
    /// The receiver has had it before.
    Repeat,
    /// It is no alert: its summary stands for many changes that are past.
    Outage,
    /// It is no alert: its summary is the daily digest, in several lines.
    Report,
}

/// One POST, or one email.
pub(super) struct Message {
    pub(super) url: Url,
    pub(super) bearer: Option<Secret>,
    pub(super) body: Value,
    /// How many of the notices, from the first, it tells of. At least one.
    pub(super) covers: usize,
}

/// The notices before the first alert that occurs a second time. A program reads a message as one
/// state for each alert, so of a firing and a resolved notice in one message it would miss one.
fn distinct<'a>(notices: &'a [Notice<'a>]) -> &'a [Notice<'a>] {
    let mut seen = std::collections::BTreeSet::new();
    let fresh = notices
        .iter()
        .take_while(|one| seen.insert(&one.alert.labels));
    &notices[..fresh.count()]
}

/// The alert's annotations with its summary, as Alertmanager's formats have them.
fn annotations(alert: &Alert) -> Value {
    let mut annotations = serde_json::json!(alert.annotations);
    annotations["summary"] = alert.summary.as_str().into();
    annotations
}

/// `base` with these segments after its path, unless it already ends with them.
fn under(mut base: Url, segments: &[&str]) -> Url {
    let present = base
        .path()
        .trim_end_matches('/')
        .ends_with(&segments.join("/"));
    if !present && let Ok(mut path) = base.path_segments_mut() {
        path.pop_if_empty().extend(segments);
    }
    base
}
