//! The receivers that come of `[[alerts.receivers]]`, and the checks of their settings.

use std::collections::BTreeMap;

use super::service::{Endpoint, Intervals, KINDS, Kind, Message, Notice};
use super::smtp::{self, Addresses, Mailer};
use crate::config::{ChatId, ReceiverSettings};
use crate::engine::{Alert, built_in};
use crate::market::{Span, Timestamp};
use crate::setting::{Secret, SettingError};

/// Checks one entry but for its secrets, and gives its kind.
fn checked_kind(settings: &ReceiverSettings, key: &str) -> Result<&'static Kind, SettingError> {
    let error = |field: &str, problem: &str| SettingError::within(key, field, problem);
    let Some(kind) = KINDS.iter().find(|kind| kind.name == settings.kind) else {
        let names = KINDS.map(|kind| kind.name).join(", ");
        return Err(error("kind", &format!("unknown kind; use one of {names}")));
    };
    settings.url().check(key)?;
    settings.token().check(key)?;
    if let Some(url) = &settings.url {
        parse_url_of(kind, key, url)?;
    }
    let has_default_url = kind.default_url.is_some() && settings.token().is_set();
    if !settings.url().is_set() && !has_default_url {
        let field = if kind.default_url.is_some() {
            "token"
        } else {
            "url"
        };
        let remedy = format!("missing; set {field}, {field}_file or {field}_env");
        return Err(error(field, &remedy));
    }
    let unused = format!("a {} receiver has no use for it; remove it", kind.name);
    if settings.token().is_set() && !kind.takes_token {
        return Err(error("token", &unused));
    }
    match (&settings.chat_id, kind.needs_chat_id) {
        (Some(_), false) => return Err(error("chat_id", &unused)),
        (None, true) => return Err(error("chat_id", "missing; name the chat to write to")),
        _ => {}
    }
    if kind.is_mail {
        Addresses::of(settings, key)?;
    } else if settings.from.is_some() {
        return Err(error("from", &unused));
    } else if !settings.to.is_empty() {
        return Err(error("to", &unused));
    }
    if settings
        .name
        .as_ref()
        .is_some_and(|name| name.trim().is_empty())
    {
        return Err(error("name", "is empty; give a name or remove the key"));
    }
    let too_short = |span: Span| span < Span::SECOND && (span > Span::ZERO || kind.expires);
    if settings.repeat_interval.is_some_and(too_short) {
        return Err(error("repeat_interval", "must be at least 1s"));
    }
    Ok(kind)
}

fn resolve(settings: &ReceiverSettings, key: &str, name: String) -> Result<Receiver, SettingError> {
    let kind = checked_kind(settings, key)?;
    let usual = kind.intervals;
    let or = |own: Option<Span>, usual| own.map_or(usual, Span::to_std);
    let intervals = Intervals {
        group: or(settings.group_interval, usual.group),
        repeat: or(settings.repeat_interval, usual.repeat),
        min_firing: or(settings.min_firing, usual.min_firing),
        ..usual
    };
    let default_url = || Secret::new(kind.default_url.unwrap_or_default());
    let endpoint = Endpoint {
        url: parse_url_of(
            kind,
            key,
            &settings.url().read(key)?.unwrap_or_else(default_url),
        )?,
        token: settings.token().read(key)?,
        chat_id: settings.chat_id.clone(),
        name: name.clone(),
        repeat: intervals.repeat,
        page: None,
    };
    let mut mailer = None;
    if kind.is_mail {
        let password = endpoint.token.as_ref();
        mailer = Some(Mailer::new(settings, key, &endpoint.url, password)?);
    }
    Ok(Receiver {
        name,
        kind,
        endpoint,
        intervals,
        mailer,
        calms_storms: kind.is_read_by_people && settings.group_interval.is_none(),
        route: Route::of(settings),
    })
}

fn parse_url_of(kind: &Kind, key: &str, url: &Secret) -> Result<url::Url, SettingError> {
    if kind.is_mail {
        smtp::parse_url(key, url)
    } else {
        parse_url(key, url)
    }
}

/// The address is a secret, so the error does not quote it.
pub(super) fn parse_url(key: &str, url: &Secret) -> Result<url::Url, SettingError> {
    url::Url::parse(url.expose().trim())
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"))
        .ok_or_else(|| {
            let problem = "is not an address; write one that starts with https:// or http://";
            SettingError::within(key, "url", problem)
        })
}

fn key(index: usize) -> String {
    format!("alerts.receivers[{index}]")
}

/// Each receiver's name: its own, or else its kind, numbered from the second of that kind.
fn names(settings: &[ReceiverSettings]) -> Result<Vec<String>, SettingError> {
    let mut names = Vec::new();
    for (index, receiver) in settings.iter().enumerate() {
        let alike = |other: &&ReceiverSettings| other.name.is_none() && other.kind == receiver.kind;
        let name = match (
            &receiver.name,
            settings[..index].iter().filter(alike).count(),
        ) {
            (Some(name), _) => name.clone(),
            (None, 0) => receiver.kind.clone(),
            (None, earlier) => format!("{}-{}", receiver.kind, earlier + 1),
        };
        if names.contains(&name) {
            let problem = format!("two receivers are called {name:?}; give each its own name");
            return Err(SettingError::within(&key(index), "name", problem));
        }
        names.push(name);
    }
    Ok(names)
}

/// Checks everything that can be checked without reading a secret.
pub(crate) fn check(settings: &[ReceiverSettings]) -> Result<(), SettingError> {
    for (index, receiver) in settings.iter().enumerate() {
        checked_kind(receiver, &key(index))?;
    }
    names(settings).map(drop)
}

/// The names of the receivers whose routes take this alert.
pub(crate) fn takers(settings: &[ReceiverSettings], alert: &Alert) -> Vec<String> {
    let named = settings.iter().zip(names(settings).unwrap_or_default());
    let takers = named.filter(|(receiver, _)| Route::of(receiver).matches(alert));
    takers.map(|(_, name)| name).collect()
}

/// The receivers of the daily digest: those that are `named`, or else those that people read and
/// whose routes take it.
pub(crate) fn digest_readers(
    settings: &[ReceiverSettings],
    named: &[String],
    digest: &Alert,
) -> Result<Vec<String>, SettingError> {
    let known = names(settings)?;
    if let Some(unknown) = named.iter().find(|name| !known.contains(name)) {
        let problem = format!(
            "none is called {unknown:?}; there are: {}",
            known.join(", ")
        );
        return Err(SettingError::new("alerts.digest.receivers", problem));
    }
    if !named.is_empty() {
        return Ok(named.to_vec());
    }
    let is_reader = |(receiver, _): &(&ReceiverSettings, String)| {
        let kind = KINDS.iter().find(|kind| kind.name == receiver.kind);
        kind.is_some_and(|kind| kind.is_read_by_people) && Route::of(receiver).matches(digest)
    };
    let readers = settings.iter().zip(known).filter(is_reader);
    Ok(readers.map(|(_, name)| name).collect())
}

/// Which alerts a receiver wants.
#[derive(Clone)]
pub(super) struct Route {
    pub(super) severities: Vec<String>,
    pub(super) labels: BTreeMap<String, String>,
    filter_built_in: bool,
    pub(super) send_resolved: bool,
}

impl Route {
    fn of(settings: &ReceiverSettings) -> Self {
        Self {
            severities: settings.severities.clone(),
            labels: settings.labels.clone(),
            filter_built_in: settings.filter_built_in,
            send_resolved: settings.send_resolved.unwrap_or(true),
        }
    }

    pub(super) fn matches(&self, alert: &Alert) -> bool {
        if built_in::includes(alert) && !self.filter_built_in {
            // Only a filter that asks for another portfolio, feed or the like keeps it out.
            let is_about_another = |(name, wanted): (&String, &String)| {
                !matches!(name.as_str(), "alertname" | "severity")
                    && alert.labels.get(name).is_some_and(|value| value != wanted)
            };
            return !self.labels.iter().any(is_about_another);
        }
        let has = |name: &str, value: &String| alert.labels.get(name) == Some(value);
        (self.severities.is_empty() || self.severities.iter().any(|one| has("severity", one)))
            && self.labels.iter().all(|(name, value)| has(name, value))
    }
}

/// A receiver with its secrets read. It has no `Debug`, so they cannot be logged.
#[derive(Clone)]
pub(super) struct Receiver {
    pub(super) name: String,
    pub(super) kind: &'static Kind,
    endpoint: Endpoint,
    pub(super) route: Route,
    pub(super) intervals: Intervals,
    pub(super) mailer: Option<Mailer>,
    /// Whether what is no news may wait in a storm of messages.
    pub(super) calms_storms: bool,
}

impl Receiver {
    pub(super) fn message(&self, notices: &[Notice], now: Timestamp) -> Message {
        (self.kind.message)(&self.endpoint, notices, now)
    }

    /// Whether the alert says that this receiver fails. It could only hear that once it is over.
    pub(super) fn is_subject_of(&self, alert: &Alert) -> bool {
        alert.name() == built_in::RECEIVER_FAILING
            && alert.labels.get("receiver") == Some(&self.name)
    }

    pub(super) fn secrets(&self) -> Vec<Secret> {
        let url = Secret::new(self.endpoint.url.as_str());
        Vec::from_iter([url].into_iter().chain(self.endpoint.token.clone()))
    }

    pub(super) fn would_move_to(&self, chat: i64) -> bool {
        self.kind.needs_chat_id && self.endpoint.chat_id != Some(ChatId::Number(chat))
    }

    pub(super) fn move_to(&mut self, chat: i64) {
        self.endpoint.chat_id = Some(ChatId::Number(chat));
    }
}

/// All receivers, ready for use.
pub(crate) struct Receivers(pub(super) Vec<Receiver>);

impl Receivers {
    /// Reads the secrets. Once [`check`] has passed, only a secret can be at fault.
    pub(crate) fn new(settings: &[ReceiverSettings]) -> Result<Self, SettingError> {
        let named = settings.iter().zip(names(settings)?).enumerate();
        named
            .map(|(index, (receiver, name))| resolve(receiver, &key(index), name))
            .collect::<Result<_, _>>()
            .map(Self)
    }

    /// Lets every message link to the status `page`.
    pub(crate) fn linking_to(mut self, page: Option<&url::Url>) -> Self {
        for receiver in &mut self.0 {
            receiver.endpoint.page = page.cloned();
        }
        self
    }

    /// Only the one of this name, or else the names that there are. Only its secrets are read.
    pub(crate) fn named(settings: &[ReceiverSettings], name: &str) -> Result<Self, SettingError> {
        let names = names(settings)?;
        let Some(index) = names.iter().position(|known| known == name) else {
            let problem = format!("none is called {name:?}; there are: {}", names.join(", "));
            return Err(SettingError::new("alerts.receivers", problem));
        };
        let receiver = resolve(&settings[index], &key(index), name.to_owned())?;
        Ok(Self(vec![receiver]))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::notify::testing::{firing, receiver};

    fn parse(value: Value) -> Vec<ReceiverSettings> {
        serde_json::from_value(value).unwrap()
    }

    #[test]
    fn a_bad_receiver_names_its_key_and_not_its_secret() {
        let url = "https://example.invalid/hush";
        for (entry, field) in [
            (json!({"kind": "pager", "url": url}), "kind"),
            (json!({"kind": "slack"}), "url"),
            (
                json!({"kind": "slack", "url": "example.invalid/hush"}),
                "url",
            ),
            (
                json!({"kind": "slack", "url": "ftp://example.invalid/hush"}),
                "url",
            ),
            (json!({"kind": "slack", "url": url, "url_env": "X"}), "url"),
            (
                json!({"kind": "slack", "url": url, "token": "hush"}),
                "token",
            ),
            (
                json!({"kind": "slack", "url": url, "chat_id": 1}),
                "chat_id",
            ),
            (json!({"kind": "slack", "url": url, "name": " "}), "name"),
            (json!({"kind": "telegram", "chat_id": 1}), "token"),
            (json!({"kind": "telegram", "token": "hush"}), "chat_id"),
            (
                json!({"kind": "alertmanager", "url": url, "repeat_interval": "0s"}),
                "repeat_interval",
            ),
        ] {
            let settings = parse(json!([entry]));
            let error = check(&settings).unwrap_err();
            assert_eq!(error.key(), format!("alerts.receivers[0].{field}"));
            assert!(!format!("{error} {settings:?}").contains("hush"), "{error}");
        }
    }

    #[test]
    fn a_missing_secret_passes_the_check_but_gives_no_receiver() {
        let settings = parse(json!([{"kind": "slack", "url_file": "/nonexistent/slack"}]));
        assert_eq!(check(&settings), Ok(()));
        let error = Receivers::new(&settings).err().unwrap();
        assert_eq!(error.key(), "alerts.receivers[0].url_file");
    }

    #[test]
    fn receivers_are_named_after_their_kind_and_never_alike() {
        let kinds =
            json!([{"kind": "slack"}, {"kind": "slack", "name": "desk"}, {"kind": "slack"}]);
        assert_eq!(names(&parse(kinds)).unwrap(), ["slack", "desk", "slack-2"]);
        let clash = json!([{"kind": "slack"}, {"kind": "webhook", "name": "slack"}]);
        assert_eq!(
            names(&parse(clash)).unwrap_err().key(),
            "alerts.receivers[1].name"
        );
    }

    #[test]
    fn a_built_in_alert_passes_every_filter_but_one_for_another_subject() {
        let mut blind = firing("BTC");
        blind.labels = built_in::labels(
            "a",
            &[("alertname", "PortfolioBlind"), ("portfolio", "desk")],
        );
        let wants = |extra| receiver("webhook", extra).route.matches(&blind);
        assert!(wants(
            json!({"severities": ["page"], "labels": {"alertname": "X", "team": "y"}})
        ));
        assert!(!wants(json!({"labels": {"portfolio": "other"}})));
        assert!(!wants(
            json!({"severities": ["page"], "filter_built_in": true})
        ));
    }

    #[test]
    fn a_route_needs_one_of_its_severities_and_all_of_its_labels() {
        let wants = |extra| receiver("webhook", extra).route.matches(&firing("BTC"));
        assert!(wants(json!({})));
        assert!(wants(
            json!({"severities": ["critical", "warning"], "labels": {"symbol": "BTC"}})
        ));
        assert!(!wants(json!({"severities": ["critical"]})));
        assert!(!wants(json!({"labels": {"symbol": "BTC", "desk": "a"}})));
    }
}
