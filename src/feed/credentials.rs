//! A feed's keys, and keeping them out of the log.

use std::cmp::Reverse;

use crate::reason;
use crate::setting::Secret;

/// Stands for a secret while text is worked on. `<secret>` would be taken for markup, and might
/// itself hold a short secret.
const MARK: &str = "\u{fffc}";

/// They are read afresh for each connection, so that they can be rotated.
#[derive(Debug, Clone, Default)]
pub(super) struct Credentials {
    pub key: Option<Secret>,
    pub secret: Option<Secret>,
    /// Parts of addresses and headers that may be secret.
    pub others: Vec<Secret>,
}

impl Credentials {
    pub fn redact(&self, text: &str) -> String {
        self.mark_secrets(text).replace(MARK, "<secret>")
    }

    /// Finds each secret as it is, and as a query or a JSON string would hold it.
    fn mark_secrets(&self, text: &str) -> String {
        let mut spellings = Vec::new();
        for secret in self.key.iter().chain(&self.secret).chain(&self.others) {
            let plain = secret.expose();
            let in_query: String = url::form_urlencoded::byte_serialize(plain.as_bytes()).collect();
            let in_json = plain.replace('\\', "\\\\").replace('"', "\\\"");
            spellings.extend([plain.into(), in_query, in_json.replace('/', "\\/"), in_json]);
        }
        spellings.retain(|spelling| !spelling.is_empty());
        // One secret may hold another, and would be left half visible if that went first.
        spellings.sort_by_key(|spelling| Reverse(spelling.len()));
        let hide = |text: String, spelling: &String| text.replace(spelling, MARK);
        spellings.iter().fold(text.to_owned(), hide)
    }

    /// Text from a venue, made fit for a log. Venues echo requests, keys included.
    pub fn printable(&self, text: &str) -> String {
        reason::excerpt(&self.redact(text))
    }

    /// The body of an HTTP reply, made fit for a log.
    pub fn printable_body(&self, body: &str) -> String {
        let words = reason::words(&self.mark_secrets(&reason::without_references(body)));
        reason::excerpt(&words.replace(MARK, "<secret>"))
    }

    /// Such as `HTTP 401 (check the key): Invalid key <secret>`.
    pub fn refusal(&self, status: u16, advice: Option<&str>, body: &str) -> String {
        let mut text = format!("HTTP {status}");
        if let Some(advice) = advice {
            text += &format!(" ({advice})");
        }
        match self.printable_body(body) {
            body if body.is_empty() => text,
            body => format!("{text}: {body}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_hidden_in_every_spelling_and_before_the_text_is_cut() {
        let credentials = Credentials {
            key: Some(Secret::new("k3y")),
            secret: Some(Secret::new("k3y/a+\"b")),
            others: vec![Secret::new(""), Secret::new("secret")],
        };
        let echo = r#"k3y/a+"b ?s=k3y%2Fa%2B%22b "k3y/a+\"b" "k3y\/a+\"b" k3y"#;
        assert_eq!(
            credentials.redact(echo),
            r#"<secret> ?s=<secret> "<secret>" "<secret>" <secret>"#
        );
        let cut_within_the_key = credentials.printable(&format!("{}k3y", "x".repeat(238)));
        assert!(cut_within_the_key.ends_with("x<s…"));
    }
}
