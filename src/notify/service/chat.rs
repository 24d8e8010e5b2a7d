//! The text that the chat services share: a line an alert, and only names for a long run of alike.

use std::time::Duration;

use url::Url;

use super::{Intervals, Notice, Telling};
use crate::market::Timestamp;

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
const SUMMARY_LENGTH: usize = 650;
const OUTAGE_LENGTH: usize = 850;

/// One service's markup.
pub(super) struct Markup {
    /// The longest message, in UTF-16 units, which is the strictest way that any of them counts.
    pub(super) limit: usize,
    pub(super) bold: [&'static str; 2],
    /// What goes around an address, and between two alerts.
    pub(super) link: [&'static str; 2],
    pub(super) between: &'static str,
    pub(super) escape: fn(&str) -> String,
}

impl Markup {
    /// The text for as many notices as fit, and their number. It ends with a link to the `page`.
    pub(super) fn compose(&self, notices: &[Notice], page: Option<&Url>) -> (String, usize) {
        let mut link = String::new();
        if let Some(page) = page {
            link = match self.link {
                // Between marks of its own, an address is taken as it is.
                ["", ""] => (self.escape)(page.as_str()),
                [open, close] => format!("{open}{page}{close}"),
            };
            link.insert_str(0, self.between);
        }
        let (text, covers) = self.lines(notices, self.limit - link.len());
        (text + &link, covers)
    }

    fn lines(&self, notices: &[Notice], room: usize) -> (String, usize) {
        let between = self.between;
        let mut text = String::new();
        let mut length = 0;
        let mut run = 0;
        for (index, notice) in notices.iter().enumerate() {
            let alike = index > 0 && heading(&notices[index - 1]) == heading(notice);
            run = if alike { run + 1 } else { 0 };
            let subject = notice.alert.subject();
            let subject = self.clean(
                subject.as_ref().unwrap_or(&notice.alert.summary),
                NAME_LENGTH,
            );
            let part = match run {
                _ if index == 0 => self.line(notice, room),
                IN_FULL => format!("{between}Likewise: {subject}"),
                _ if run > IN_FULL => format!(", {subject}"),
                _ => format!("{between}{}", self.line(notice, room)),
            };
            length += part.encode_utf16().count();
            if length > room && index > 0 {
                return (text, index);
            }
            text.push_str(&part);
        }
        (text, notices.len())
    }

    fn line(&self, notice: &Notice, room: usize) -> String {
        match notice.telling {
            Telling::Outage => {
                return format!("🕘 {}", self.clean(&notice.alert.summary, OUTAGE_LENGTH));
            }
            Telling::Report => return self.report(&notice.alert.summary, room),
            _ => {}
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
        let minute = |time: Timestamp| time.to_jiff().strftime("%Y-%m-%d %H:%M UTC").to_string();
        let (starts_at, ends_at) = (notice.alert.starts_at, notice.alert.ends_at);
        let when = match notice.telling {
            // The figures are those of the moment of the change, and must not pass for current.
            Telling::Past => format!("at {}, ", minute(ends_at.unwrap_or(starts_at))),
            Telling::Brief => format!("from {}, ", minute(starts_at)),
            Telling::Late | Telling::Repeat => format!("since {}, ", minute(starts_at)),
            _ => String::new(),
        };
        format!("{icon} {open}{name}{close} {state} ({severity}): {when}{summary}")
    }

    /// As many lines of the daily digest as there is room for.
    fn report(&self, lines: &str, room: usize) -> String {
        const CUT: &str = "\n… and more on the status page";
        let mut text = String::from("📋");
        for (number, line) in lines.lines().enumerate() {
            let line = self.clean(line, SUMMARY_LENGTH);
            let longer = format!("{text}{}{line}", if number == 0 { ' ' } else { '\n' });
            if longer.encode_utf16().count() + CUT.len() > room {
                return text + CUT;
            }
            text = longer;
        }
        text
    }

    /// Users' text on one line, escaped, and cut to `most` characters as sent.
    pub(super) fn clean(&self, text: &str, most: usize) -> String {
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

pub(super) fn heading<'a>(notice: &Notice<'a>) -> (&'static str, &'a str, &'a str) {
    let state = match (notice.alert.ends_at, notice.telling) {
        (Some(_), Telling::Brief) => "fired and resolved",
        (Some(_), _) => "resolved",
        (None, Telling::Repeat) => "still firing",
        (None, Telling::Worse) => "firing, and worse",
        (None, _) => "firing",
    };
    (state, notice.alert.name(), notice.alert.severity())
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
