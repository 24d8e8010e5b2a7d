//! Discord's webhooks.

use reqwest::StatusCode;
use serde_json::{Value, json};

use super::chat::{self, Markup};
use super::{Endpoint, Kind, Message, Notice};
use crate::market::Timestamp;

pub(super) const KIND: Kind = Kind {
    name: "discord",
    default_url: None,
    takes_token: false,
    needs_chat_id: false,
    is_mail: false,
    expires: false,
    is_read_by_people: true,
    intervals: chat::INTERVALS,
    message,
    retry_after_seconds,
    moved_to: |_| None,
};

const MARKUP: Markup = Markup {
    limit: 2_000,
    bold: ["**", "**"],
    link: ["<", ">"],
    between: "\n",
    escape,
};

/// Discord bans an address that keeps calling a deleted webhook.
const WAIT_AFTER_NOT_FOUND_SECONDS: f64 = 3_600.0;

fn message(endpoint: &Endpoint, notices: &[Notice], _now: Timestamp) -> Message {
    let (content, covers) = MARKUP.compose(notices, endpoint.page.as_ref());
    let mut url = endpoint.url.clone();
    // Without it Discord answers before it has saved the message, and hides a failure.
    if !url.query_pairs().any(|(name, _)| name == "wait") {
        url.query_pairs_mut().append_pair("wait", "true");
    }
    Message {
        url,
        bearer: None,
        body: json!({"content": content, "allowed_mentions": {"parse": []}}),
        covers,
    }
}

fn retry_after_seconds(status: StatusCode, body: &Value) -> Option<f64> {
    match status {
        StatusCode::NOT_FOUND => Some(WAIT_AFTER_NOT_FOUND_SECONDS),
        _ => body["retry_after"].as_f64(),
    }
}

/// Users' text never starts a line, so only the marks that act within one need a backslash.
fn escape(text: &str) -> String {
    let marked = |c| {
        r"\*_~`|[]<@"
            .contains(c)
            .then_some('\\')
            .into_iter()
            .chain([c])
    };
    text.chars().flat_map(marked).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::notify::testing::{firing, message};

    #[test]
    fn markdown_stays_text_and_nobody_is_mentioned() {
        let sent = message("discord", json!({}), &[firing("@everyone [a_b](c)")]);
        let content = r"🟠 **Wild** firing (warning): \@everyone \[a\_b\](c) is at 90%";
        assert_eq!(
            sent.body,
            json!({"content": content, "allowed_mentions": {"parse": []}})
        );
        assert_eq!(sent.url.query(), Some("wait=true"));
    }
}
