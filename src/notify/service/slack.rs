//! Slack's incoming webhooks.

use serde_json::json;

use super::chat::{self, Markup};
use super::{Endpoint, Kind, Message, Notice};
use crate::market::Timestamp;

pub(super) const KIND: Kind = Kind {
    name: "slack",
    default_url: None,
    takes_token: false,
    needs_chat_id: false,
    expires: false,
    is_read_by_people: true,
    intervals: chat::INTERVALS,
    message,
    retry_after_seconds: |_, _| None,
};

/// Slack has no escape for `*` and `_`, so the message goes without any formatting.
const MARKUP: Markup = Markup {
    limit: 3_900,
    bold: ["", ""],
    escape: chat::entities,
};

fn message(endpoint: &Endpoint, notices: &[Notice], _now: Timestamp) -> Message {
    let (text, covers) = MARKUP.compose(notices);
    Message {
        url: endpoint.url.clone(),
        bearer: None,
        body: json!({"text": text, "mrkdwn": false}),
        covers,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::notify::testing::{firing, message};

    #[test]
    fn a_symbol_cannot_call_the_channel() {
        let sent = message("slack", json!({}), &[firing("<!channel>\nS&P")]);
        let text = "🟠 Wild firing (warning): &lt;!channel&gt; S&amp;P is at 90%";
        assert_eq!(sent.body, json!({"text": text, "mrkdwn": false}));
    }
}
