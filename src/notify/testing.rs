//! Alerts and receivers for this module's tests.

use serde_json::{Value, json};

use super::receiver::{Receiver, Receivers};
use super::service::{Message, Notice, Telling};
use crate::engine::Alert;
use crate::market::Timestamp;

pub(super) fn firing(symbol: &str) -> Alert {
    let labels = [
        ("alertname", "Wild"),
        ("severity", "warning"),
        ("symbol", symbol),
    ];
    Alert {
        labels: labels
            .map(|(name, value)| (name.into(), value.into()))
            .into(),
        summary: format!("{symbol} is at 90%"),
        annotations: [("value".into(), "0.9".into())].into(),
        starts_at: Timestamp::from_seconds(60),
        ends_at: None,
    }
}

pub(super) fn resolved(symbol: &str) -> Alert {
    Alert {
        ends_at: Some(Timestamp::from_seconds(120)),
        ..firing(symbol)
    }
}

/// A receiver of this kind, with `extra` over the least settings that it needs.
pub(super) fn receiver(kind: &str, extra: Value) -> Receiver {
    let mut settings = json!({"kind": kind, "url": "http://receiver.invalid/"});
    if kind == "telegram" {
        settings["chat_id"] = json!("@desk");
    }
    if kind == "email" {
        settings["url"] = json!("smtp://receiver.invalid?tls=none");
        settings["from"] = json!("volmon@receiver.invalid");
        settings["to"] = json!(["desk@receiver.invalid"]);
    }
    for (key, value) in extra.as_object().unwrap() {
        settings[key] = value.clone();
    }
    let settings = serde_json::from_value(settings).unwrap();
    Receivers::new(&[settings]).unwrap().0.remove(0)
}

/// What such a receiver would be sent ten minutes into 1970.
pub(super) fn message(kind: &str, extra: Value, alerts: &[Alert]) -> Message {
    let notices: Vec<_> = alerts
        .iter()
        .map(|alert| Notice {
            alert,
            telling: Telling::News,
        })
        .collect();
    receiver(kind, extra).message(&notices, Timestamp::from_seconds(600))
}
