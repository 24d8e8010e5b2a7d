//! Alertmanager's API, version 2.

use std::time::Duration;

use serde_json::{Value, json};

use super::{Endpoint, Intervals, Kind, Message, Notice, annotations, distinct, under};
use crate::engine::Alert;
use crate::market::{Span, Timestamp};

pub(super) const KIND: Kind = Kind {
    name: "alertmanager",
    default_url: None,
    takes_token: true,
    needs_chat_id: false,
    is_mail: false,
    expires: true,
    is_read_by_people: false,
    intervals: Intervals {
        // It groups by itself.
        group: Duration::ZERO,
        repeat: Duration::from_secs(60),
        // It tells nobody of an alert that resolves within its route's `group_wait`.
        min_firing: Duration::from_secs(5),
        spacing: Duration::ZERO,
    },
    message,
    retry_after_seconds: |_, _| None,
    moved_to: |_| None,
};

/// An alert outlives this many resends that fail, as one from Prometheus does.
const RESENDS_TO_EXPIRY: i64 = 4;

fn message(endpoint: &Endpoint, notices: &[Notice], now: Timestamp) -> Message {
    let notices = distinct(notices);
    let repeat = Span::from_nanos(endpoint.repeat.as_nanos().try_into().unwrap_or(i64::MAX));
    let expiry = now + repeat * RESENDS_TO_EXPIRY;
    let linked = |notice: &Notice| {
        let mut entry = entry(notice.alert, expiry);
        if let Some(page) = &endpoint.page {
            entry["generatorURL"] = page.as_str().into();
        }
        entry
    };
    Message {
        url: under(endpoint.url.clone(), &["api", "v2", "alerts"]),
        bearer: endpoint.token.clone(),
        body: notices.iter().map(linked).collect(),
        covers: notices.len(),
    }
}

fn entry(alert: &Alert, expiry: Timestamp) -> Value {
    let labels = alert.labels.iter();
    json!({
        "labels": labels.map(|(name, value)| (label_name(name), value.as_str())).collect::<Value>(),
        "annotations": annotations(alert),
        "startsAt": alert.starts_at,
        // An end before the start, as after a step of the clock, would be refused.
        "endsAt": alert.ends_at.unwrap_or(expiry).max(alert.starts_at),
    })
}

/// Alertmanager refuses a whole alert for one name outside `[a-zA-Z_][a-zA-Z0-9_]*`.
fn label_name(name: &str) -> String {
    let plain = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    if plain.starts_with(|c: char| !c.is_ascii_digit()) {
        plain
    } else {
        format!("_{plain}")
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::notify::testing::{firing, message, resolved};

    #[test]
    fn a_firing_alert_expires_four_resends_ahead() {
        let mut odd = firing("BTC");
        odd.labels.insert("2nd-desk".into(), "a".into());
        let sent = message("alertmanager", json!({}), &[odd, resolved("ETH")]);
        assert_eq!(sent.body[0]["startsAt"], "1970-01-01T00:01:00Z");
        assert_eq!(sent.body[0]["endsAt"], "1970-01-01T00:14:00Z");
        assert_eq!(sent.body[0]["labels"]["_2nd_desk"], "a");
        assert_eq!(sent.body[1]["endsAt"], "1970-01-01T00:02:00Z");
    }

    #[test]
    fn the_address_may_be_the_root_or_the_route() {
        for path in ["/am", "/am/", "/am/api/v2/alerts"] {
            let settings = json!({"url": format!("http://am.invalid{path}")});
            let sent = message("alertmanager", settings, &[firing("BTC")]);
            assert_eq!(sent.url.path(), "/am/api/v2/alerts");
        }
    }
}
