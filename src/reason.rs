//! Another program's reason for a refusal, made fit for a log or a message.

use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::percent_decode_str;
use serde_json::Value;

use crate::setting::Secret;

const HIDDEN: &str = "…";
/// Where services put their reason in a JSON answer.
const FIELDS: [&str; 6] = [
    "/description",
    "/message",
    "/error/message",
    "/error",
    "/detail",
    "/msg",
];

/// The reason in the body of an answer: a field of JSON, the words of a page, or plain text.
pub(crate) fn in_body(body: &[u8], secrets: &[Secret]) -> Option<String> {
    let text = String::from_utf8_lossy(body);
    let json: Value = serde_json::from_str(&text).unwrap_or_default();
    let field = FIELDS
        .iter()
        .find_map(|field| json.pointer(field)?.as_str());
    Some(quoted(
        &words(field.or(json.as_str()).unwrap_or(&text)),
        secrets,
    ))
    .filter(|reason| !reason.is_empty())
}

/// The text as one short line, without any word of a secret. A service may echo only a part of an
/// address, or spell it with other escapes, so each word is judged alone.
pub(crate) fn quoted(text: &str, secrets: &[Secret]) -> String {
    let is_separator = |c: char| !c.is_alphanumeric();
    let mut text = without_references(text);
    let mut secret_words = Vec::new();
    let secrets = Vec::from_iter(secrets.iter().flat_map(|secret| spellings(secret.expose())));
    for secret in secrets.iter().map(String::as_str) {
        text = text.replace(secret, HIDDEN);
        let without_scheme = secret.split_once("://").map_or(secret, |(_, rest)| rest);
        // Short numbers, such as those of an IP address, would hide status codes and waits.
        secret_words.extend(
            without_scheme
                .split(is_separator)
                .filter(|word| word.len() > 3),
        );
    }
    let is_secret = |word: &str| {
        secret_words.iter().any(|&secret| {
            let overlaps = word.contains(secret) || secret.contains(word);
            word == secret || (word.len().min(secret.len()) >= 8 && overlaps)
        })
    };
    let mut safe = String::new();
    for piece in text.split_inclusive(is_separator) {
        let word = piece.trim_end_matches(is_separator);
        safe.push_str(if is_secret(word) { HIDDEN } else { word });
        safe.push_str(&piece[word.len()..]);
    }
    excerpt(&safe)
}

/// A secret, and for an address with a password also that as it is typed and as a header has it.
fn spellings(secret: &str) -> Vec<String> {
    let mut all = vec![secret.to_owned()];
    let scheme = if secret.contains("://") {
        ""
    } else {
        "http://"
    };
    if let Ok(url) = url::Url::parse(&format!("{scheme}{secret}"))
        && !url.username().is_empty()
    {
        let decoded = |part| percent_decode_str(part).decode_utf8_lossy().into_owned();
        let password = decoded(url.password().unwrap_or_default());
        all.push(BASE64_STANDARD.encode(format!("{}:{password}", decoded(url.username()))));
        all.push(password);
    }
    all.retain(|spelling| !spelling.is_empty());
    all
}

/// The values of the variables that name a proxy, whose password an error page may repeat.
pub(crate) fn proxies() -> impl Iterator<Item = Secret> {
    let names = ["HTTPS_PROXY", "HTTP_PROXY", "ALL_PROXY"].into_iter();
    let names = names.flat_map(|name| [name.to_owned(), name.to_lowercase()]);
    names
        .filter_map(|name| std::env::var(name).ok())
        .map(Secret::new)
}

/// Text with HTML's numeric references, such as `&#x2F;`, as the characters that they stand for.
pub(crate) fn without_references(text: &str) -> String {
    let mut pieces = text.split("&#");
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let reference = piece.split_once(';').and_then(|(number, rest)| {
            let code = match number.strip_prefix(['x', 'X']) {
                Some(hexadecimal) => u32::from_str_radix(hexadecimal, 16),
                None => number.parse(),
            };
            Some((char::from_u32(code.ok()?)?, rest))
        });
        match reference {
            Some((character, rest)) => plain.extend([character].into_iter().chain(rest.chars())),
            None => plain.extend(["&#", piece]),
        }
    }
    plain
}

/// The start of text from outside, on one line, for a log or an error.
pub(crate) fn excerpt(text: &str) -> String {
    const LONGEST: usize = 240;
    // Beside the control characters, those that end a line or turn the direction of writing.
    let steers =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let mut chars = text.trim().chars().map(|c| if steers(c) { ' ' } else { c });
    let mut start: String = chars.by_ref().take(LONGEST).collect();
    start.extend(chars.next().map(|_| '…'));
    start
}

/// The words of a reply's body. Firewalls and proxies answer with a page, whose markup would
/// fill the excerpt.
pub(crate) fn words(body: &str) -> String {
    let mut text = body.to_owned();
    if body.trim_start().starts_with('<') && body.contains("</") {
        let visible = body.split('<').filter_map(|piece| {
            let (tag, text) = piece.split_once('>')?;
            let tag = tag.to_ascii_lowercase();
            let is_code = tag.starts_with("style") || tag.starts_with("script");
            (!is_code).then_some(text)
        });
        text = Vec::from_iter(visible).join(" ");
    }
    Vec::from_iter(text.split_whitespace()).join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_excerpt_is_one_short_line() {
        assert_eq!(excerpt("a\nb\u{1b}c\u{202e}d\u{2028}e"), "a b c d e");
        assert_eq!(excerpt(&"é".repeat(1_000)).chars().count(), 241);
    }

    #[test]
    fn a_page_gives_its_words_and_other_text_stays() {
        let page = "<!DOCTYPE html>\n<html><head><STYLE>p { top: 0 }</STYLE></head>\
                    <body><h1>403</h1>\n<p>Not from\nyour country.</p></body></html>";
        assert_eq!(words(page), "403 Not from your country.");
        assert_eq!(words("{\"msg\":\n \"a < b\"}"), "{\"msg\": \"a < b\"}");
    }

    #[test]
    fn the_reason_is_found_in_json_in_a_page_and_in_plain_text() {
        for (body, reason) in [
            (
                r#"{"ok":false,"description":"chat not found"}"#,
                Some("chat not found"),
            ),
            (r#"{"error":{"message":"no\nroom"}}"#, Some("no room")),
            (
                "<html><title>502 Bad Gateway</title>",
                Some("502 Bad Gateway"),
            ),
            ("channel_is_archived\r\n", Some("channel_is_archived")),
            ("<html></html>", None),
            (" ", None),
        ] {
            assert_eq!(in_body(body.as_bytes(), &[]).as_deref(), reason);
        }
    }

    #[test]
    fn a_password_is_hidden_as_typed_in_a_header_and_in_a_page() {
        let secrets = [Secret::new("http://bob:p%40s%2F1@hook.invalid")];
        assert_eq!(
            quoted("Ym9iOnBAcy8x, p@s/1, p&#64;s&#x2F;1 &#z;", &secrets),
            "…, …, … &#z;"
        );
    }

    #[test]
    fn no_part_of_a_secret_is_echoed() {
        let secrets =
            ["https://hooks.invalid/T0A1/Xk29fjq81LmZ?key=open", "12:ab"].map(Secret::new);
        let echo = "no POST /T0A1%2FXk29fjq81LmZ, key 'open', bot12:ab or Xk29fjq8: try in 30 s";
        assert_eq!(
            quoted(echo, &secrets),
            "no POST /…%…, key '…', bot… or …: try in 30 s"
        );
    }
}
