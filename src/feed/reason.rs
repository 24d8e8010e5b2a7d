//! What a venue says of an error: whether it will pass.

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

#[cfg(test)]
mod tests {
    use super::*;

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
