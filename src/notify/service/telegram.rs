//! The `sendMessage` call of Telegram's bot API.

use reqwest::StatusCode;
use serde_json::{Value, json};

use super::chat::{self, Markup};
use super::{Endpoint, Kind, Message, Notice, under};
use crate::market::Timestamp;

pub(super) const KIND: Kind = Kind {
    name: "telegram",
    default_url: Some("https://api.telegram.org"),
    takes_token: true,
    needs_chat_id: true,
    is_mail: false,
    expires: false,
    is_read_by_people: true,
    intervals: chat::INTERVALS,
    message,
    retry_after_seconds,
    moved_to: |body| body["parameters"]["migrate_to_chat_id"].as_i64(),
};

/// HTML mode, since Telegram's Markdown reserves the `.` and `-` of every number.
const MARKUP: Markup = Markup {
    limit: 4_096,
    bold: ["<b>", "</b>"],
    link: ["", ""],
    between: "\n",
    escape: chat::entities,
};

fn message(endpoint: &Endpoint, notices: &[Notice], _now: Timestamp) -> Message {
    let (text, covers) = MARKUP.compose(notices, endpoint.page.as_ref());
    let base = endpoint.url.clone();
    Message {
        url: match &endpoint.token {
            Some(token) => under(base, &[&format!("bot{}", token.expose()), "sendMessage"]),
            None => under(base, &["sendMessage"]),
        },
        bearer: None,
        body: json!({
            "chat_id": endpoint.chat_id,
            "text": text,
            "parse_mode": "HTML",
            "link_preview_options": {"is_disabled": true},
        }),
        covers,
    }
}

fn retry_after_seconds(_status: StatusCode, body: &Value) -> Option<f64> {
    body["parameters"]["retry_after"].as_f64()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::notify::testing::{firing, message};

    #[test]
    fn the_token_goes_in_the_path_and_tags_stay_text() {
        let settings = json!({"url": null, "token": "12:ab", "chat_id": -7});
        let sent = message("telegram", settings, &[firing("<i>X")]);
        assert_eq!(
            sent.url.as_str(),
            "https://api.telegram.org/bot12:ab/sendMessage"
        );
        assert_eq!(sent.body["chat_id"], -7);
        assert_eq!(
            sent.body["text"],
            "🟠 <b>Wild</b> firing (warning): &lt;i&gt;X is at 90%"
        );
    }
}
