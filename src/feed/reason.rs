//! What a venue says of an error: whether it will pass, and how to show it.

/// Whether an error's words blame the venue's load or health, and not the request.
pub(super) fn may_pass(reason: &str) -> bool {
    const PHRASES: [&str; 9] = [
        "internal error",
        "internal server error",
        "internal system error",
        "is busy",
        "service unavailable",
        "eservice:",
        "temporar",
        "timed out",
        "try again",
    ];
    let lower_case = reason.to_lowercase();
    is_rate_limit(reason) || PHRASES.iter().any(|phrase| lower_case.contains(phrase))
}

pub(super) fn is_rate_limit(reason: &str) -> bool {
    const PHRASES: [&str; 5] = [
        "msg rate",
        "rate limit",
        "too frequent",
        "too many requests",
        "too many visits",
    ];
    let lower_case = reason.to_lowercase();
    PHRASES.iter().any(|phrase| lower_case.contains(phrase))
}

/// The start of text from a venue, on one line, for a log or an error.
pub(super) fn excerpt(text: &str) -> String {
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
pub(super) fn words(body: &str) -> String {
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
    fn load_and_faults_pass_but_limits_of_the_plan_and_bad_symbols_do_not() {
        for reason in [
            "Exceeded msg rate",
            "EService:Unavailable",
            "Internal error",
        ] {
            assert!(may_pass(reason), "{reason}");
        }
        for reason in [
            "Too many subscriptions",
            "symbol limit exceeded",
            "BUSY-USDT doesn't exist",
        ] {
            assert!(!may_pass(reason), "{reason}");
        }
    }
}
