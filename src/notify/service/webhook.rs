//! Any program that reads Alertmanager's webhook body, version 4.

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::{Value, json};
use url::Url;

use super::{Endpoint, Intervals, Kind, Message, Notice, annotations, distinct};
use crate::engine::Alert;
use crate::market::Timestamp;

pub(super) const KIND: Kind = Kind {
    name: "webhook",
    default_url: None,
    takes_token: true,
    needs_chat_id: false,
    is_mail: false,
    expires: false,
    is_read_by_people: false,
    intervals: Intervals {
        group: Duration::from_secs(1),
        repeat: Duration::from_secs(3_600),
        min_firing: Duration::ZERO,
        spacing: Duration::ZERO,
    },
    message,
    retry_after_seconds: |_, _| None,
    moved_to: |_| None,
};

/// How that format writes the end of an alert that has not ended.
const NO_END: &str = "0001-01-01T00:00:00Z";

fn message(endpoint: &Endpoint, notices: &[Notice], _now: Timestamp) -> Message {
    let alerts: Vec<&Alert> = distinct(notices).iter().map(|one| one.alert).collect();
    let page = endpoint.page.as_ref().map_or("", Url::as_str);
    let body = json!({
        "version": "4",
        "receiver": endpoint.name,
        "status": status(alerts.iter().any(|alert| alert.ends_at.is_none())),
        "alerts": alerts.iter().map(|alert| entry(alert, page)).collect::<Value>(),
        "groupKey": "{}:{}",
        "groupLabels": {},
        "commonLabels": common(alerts.iter().map(|alert| json!(alert.labels))),
        "commonAnnotations": common(alerts.iter().copied().map(annotations)),
        "externalURL": page,
        "truncatedAlerts": 0,
    });
    Message {
        url: endpoint.url.clone(),
        bearer: endpoint.token.clone(),
        body,
        covers: alerts.len(),
    }
}

fn status(firing: bool) -> &'static str {
    if firing { "firing" } else { "resolved" }
}

fn entry(alert: &Alert, page: &str) -> Value {
    json!({
        "status": status(alert.ends_at.is_none()),
        "labels": alert.labels,
        "annotations": annotations(alert),
        "startsAt": alert.starts_at,
        "endsAt": alert.ends_at.map_or(json!(NO_END), |end| json!(end)),
        "generatorURL": page,
        "fingerprint": fingerprint(&alert.labels),
    })
}

/// The fields on which all of these objects agree.
fn common(objects: impl Iterator<Item = Value>) -> Option<Value> {
    objects.reduce(|mut shared, next| {
        if let Some(fields) = shared.as_object_mut() {
            fields.retain(|name, value| next[name] == *value);
        }
        shared
    })
}

/// FNV-1a over the labels. Receivers drop duplicates by it, so it must never change.
fn fingerprint(labels: &BTreeMap<String, String>) -> String {
    let hash = labels
        .iter()
        .flat_map(|(name, value)| [name, value])
        .flat_map(|text| text.bytes().chain([0xff]))
        .fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        });
    format!("{hash:016x}")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::notify::testing::{firing, message, resolved};

    #[test]
    fn the_body_is_alertmanagers_and_stops_before_an_alert_recurs() {
        let alerts = [resolved("BTC"), firing("ETH"), firing("BTC")];
        let sent = message("webhook", json!({}), &alerts);
        assert_eq!(sent.covers, 2);
        assert_eq!(sent.body["status"], "firing");
        assert_eq!(
            sent.body["commonLabels"],
            json!({"alertname": "Wild", "severity": "warning"})
        );
        let entries = &sent.body["alerts"];
        assert_eq!(entries[0]["status"], "resolved");
        assert_eq!(entries[0]["endsAt"], "1970-01-01T00:02:00Z");
        assert_eq!(entries[1]["annotations"]["summary"], alerts[1].summary);

        let again = message("webhook", json!({}), &alerts[2..]);
        assert_eq!(
            again.body["alerts"][0]["fingerprint"],
            entries[0]["fingerprint"]
        );
        assert_ne!(entries[0]["fingerprint"], entries[1]["fingerprint"]);
    }
}
