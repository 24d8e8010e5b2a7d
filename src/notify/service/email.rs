//! A plain-text email. `notify/smtp.rs` sends it.

use serde_json::json;

use super::chat::{self, Markup};
use super::{Endpoint, Kind, Message, Notice, Telling};
use crate::market::Timestamp;

pub(super) const KIND: Kind = Kind {
    name: "email",
    default_url: None,
    takes_token: true,
    needs_chat_id: false,
    is_mail: true,
    expires: false,
    is_read_by_people: true,
    intervals: chat::INTERVALS,
    message,
    retry_after_seconds: |_, _| None,
    moved_to: |_| None,
};

const MARKUP: Markup = Markup {
    limit: 100_000,
    bold: ["", ""],
    link: ["", ""],
    between: "\n\n",
    escape: str::to_owned,
};

/// A phone shows no more of a subject.
const SUBJECT_LENGTH: usize = 160;

fn message(endpoint: &Endpoint, notices: &[Notice], _now: Timestamp) -> Message {
    let (text, covers) = MARKUP.compose(notices, endpoint.page.as_ref());
    Message {
        url: endpoint.url.clone(),
        bearer: None,
        body: json!({"subject": subject(&notices[..covers]), "text": text}),
        covers,
    }
}

/// It names the most urgent of the notices.
fn subject(notices: &[Notice]) -> String {
    let urgency = |notice: &&Notice| {
        let is_alert = !matches!(notice.telling, Telling::Outage | Telling::Report);
        let alert = notice.alert;
        (
            is_alert,
            alert.ends_at.is_none(),
            alert.severity() == "critical",
        )
    };
    let Some(first) = notices.iter().rev().max_by_key(urgency) else {
        return "[volmon]".into();
    };
    let summary = &first.alert.summary;
    let mut subject = match first.telling {
        Telling::Outage => "Alerts that could not be delivered".into(),
        Telling::Report => summary.lines().next().unwrap_or_default().into(),
        _ => {
            let (state, name, _) = chat::heading(first);
            let clause = summary.split([';']).next().unwrap_or_default();
            let clause = clause.split(". ").next().unwrap_or_default();
            format!("{name} {state}: {clause}")
        }
    };
    subject = MARKUP.clean(&subject, SUBJECT_LENGTH);
    if notices.len() > 1 {
        subject += &format!(" (and {} more)", notices.len() - 1);
    }
    format!("[volmon] {subject}")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::notify::testing::{firing, message, resolved};

    #[test]
    fn the_subject_names_what_fires_and_is_one_line() {
        let alerts = [resolved("ETH"), firing("BTC\r\nBcc: x@y.invalid")];
        let sent = message("email", json!({}), &alerts);
        assert_eq!(
            sent.body["subject"],
            "[volmon] Wild firing: BTC  Bcc: x@y.invalid is at 90% (and 1 more)"
        );
    }
}
