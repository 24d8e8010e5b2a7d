//! The text that the chat services share: a line an alert, and only names for a long run of alike.

use std::time::Duration;

use super::{Intervals, Notice, Telling};
use crate::engine::Alert;

pub(super) const INTERVALS: Intervals = Intervals {
    group: Duration::from_secs(5),
    repeat: Duration::from_secs(3_600),
    min_firing: Duration::ZERO,
    // Slack and Telegram both allow about a message a second.
    spacing: Duration::from_secs(1),
};

/// Alerts of one rule that are told in full before the rest are only named.
const IN_FULL: usize = 5;
/// Characters kept of a name, and of a summary. They leave a line within every service's limit.
const NAME_LENGTH: usize = 80;
const SUMMARY_LENGTH: usize = 500;
const DIGEST_LENGTH: usize = 950;

/// One service's markup.
pub(super) struct Markup {
    /// The longest message, in UTF-16 units, which is the strictest way that any of them counts.
    pub(super) limit: usize,
    pub(super) bold: [&'static str; 2],
    pub(super) escape: fn(&str) -> String,
}

impl Markup {
    /// The text for as many notices as fit, and their number.
    pub(super) fn compose(&self, notices: &[Notice]) -> (String, usize) {
        let mut text = String::new();
        let mut length = 0;
        let mut run = 0;
        for (index, notice) in notices.iter().enumerate() {
            let alike = index > 0 && heading(&notices[index - 1]) == heading(notice);
            run = if alike { run + 1 } else { 0 };
            let subject = subject(notice.alert);
            let subject = self.clean(
                subject.as_ref().unwrap_or(&notice.alert.summary),
                NAME_LENGTH,
            );
            let part = match run {
                _ if index == 0 => self.line(notice),
                IN_FULL => format!("\nLikewise: {subject}"),
                _ if run > IN_FULL => format!(", {subject}"),
                _ => format!("\n{}", self.line(notice)),
            };
            length += part.encode_utf16().count();
            if length > self.limit && index > 0 {
                return (text, index);
            }
            text.push_str(&part);
        }
        (text, notices.len())
    }

    fn line(&self, notice: &Notice) -> String {
        if notice.telling == Telling::Digest {
            return format!("🕘 {}", self.clean(&notice.alert.summary, DIGEST_LENGTH));
        }
        let (state, name, severity) = heading(notice);
        let icon = match (notice.alert.ends_at, severity) {
            (Some(_), _) => "✅",
            (None, "critical") => "🔴",
            (None, "info") => "🔵",
            (None, _) => "🟠",
        };
        let [open, close] = self.bold;
        let name = self.clean(name, NAME_LENGTH);
        let severity = self.clean(severity, NAME_LENGTH);
        let summary = self.clean(&notice.alert.summary, SUMMARY_LENGTH);
        // The figures are those of the moment of the change, and must not pass for current.
        let when = if notice.telling == Telling::News {
            String::new()
        } else {
            let time = notice.alert.ends_at.unwrap_or(notice.alert.starts_at);
            format!("at {} UTC, ", time.to_jiff().strftime("%Y-%m-%d %H:%M"))
        };
        format!("{icon} {open}{name}{close} {state} ({severity}): {when}{summary}")
    }

    /// Users' text on one line, escaped, and cut to `most` characters as sent.
    fn clean(&self, text: &str, most: usize) -> String {
        let mut clean = String::new();
        let mut length = 0;
        for c in text.chars().map(|c| if c.is_control() { ' ' } else { c }) {
            let escaped = (self.escape)(c.encode_utf8(&mut [0; 4]));
            length += escaped.chars().count();
            if length > most {
                clean.push('…');
                break;
            }
            clean.push_str(&escaped);
        }
        clean
    }
}

fn heading<'a>(notice: &Notice<'a>) -> (&'static str, &'a str, &'a str) {
    let state = match (notice.alert.ends_at, notice.telling == Telling::Repeat) {
        (Some(_), _) => "resolved",
        (None, true) => "still firing",
        (None, false) => "firing",
    };
    (state, notice.alert.name(), notice.alert.severity())
}

/// What an alert is about, in as few words as tell it from the others of its rule.
pub(in crate::notify) fn subject(alert: &Alert) -> Option<String> {
    let values = |names: &[&str]| {
        let present = names.iter().filter_map(|name| alert.labels.get(*name));
        present.map(String::as_str).collect::<Vec<_>>().join(" ")
    };
    [
        values(&["portfolio", "symbol", "other"]),
        values(&["feed", "model", "receiver", "worker"]),
    ]
    .into_iter()
    .find(|subject| !subject.is_empty())
}

/// `&`, `<` and `>` as entities.
pub(super) fn entities(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::notify::testing::{firing, message, resolved};

    const SERVICES: [(&str, &str, usize); 3] = [
        ("slack", "text", 4_000),
        ("telegram", "text", 4_096),
        ("discord", "content", 2_000),
    ];

    #[test]
    fn a_market_wide_shock_is_one_message_that_names_every_symbol() {
        let mut alerts: Vec<_> = (100..200).map(|n| firing(&format!("COIN{n}"))).collect();
        alerts.push(resolved("COIN100"));
        for (kind, field, _) in SERVICES {
            let sent = message(kind, json!({}), &alerts);
            let text = sent.body[field].as_str().unwrap();
            assert_eq!(sent.covers, 101, "{kind}");
            assert!(
                (100..200).all(|n| text.contains(&format!("COIN{n}"))),
                "{text}"
            );
            assert_eq!(text.lines().count(), 7, "{text}");
            assert!(text.lines().last().unwrap().contains("resolved"), "{text}");
        }
    }

    #[test]
    fn no_message_passes_its_limit_and_the_rest_is_left_for_the_next() {
        for filler in ["&", "*", "😀"] {
            let mut huge = firing(&filler.repeat(5_000));
            huge.labels.insert("alertname".into(), filler.repeat(5_000));
            huge.labels.insert("severity".into(), filler.repeat(5_000));
            for (kind, field, limit) in SERVICES {
                let sent = message(kind, json!({}), &vec![huge.clone(); 100]);
                assert!(sent.body[field].as_str().unwrap().encode_utf16().count() <= limit);
                assert!((1..100).contains(&sent.covers), "{kind}");
            }
        }
    }
}
