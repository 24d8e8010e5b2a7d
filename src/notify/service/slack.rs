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
    is_mail: false,
    expires: false,
    is_read_by_people: true,
    intervals: chat::INTERVALS,
    message,
    retry_after_seconds: |_, _| None,
    moved_to: |_| None,
};

/// Slack has no escape for `*` and `_`, so the message goes without any formatting.
const MARKUP: Markup = Markup {
    limit: 3_900,
    bold: ["", ""],
    link: ["", ""],
    between: "\n",
    escape: chat::entities,
};

fn message(endpoint: &Endpoint, notices: &[Notice], _now: Timestamp) -> Message {
    let (text, covers) = MARKUP.compose(notices, endpoint.page.as_ref());
    let mut body = json!({"text": text, "mrkdwn": false});
    if endpoint.page.is_some() {
        body["unfurl_links"] = false.into();
    }
    Message {
        url: endpoint.url.clone(),
        bearer: None,
        body,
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
