//! A short trial of one feed, for `check-config --connect`: its connection, symbols and candles.
//!
//! It goes the daemon's own way to the venue, but tries nothing twice, so that it can say what
//! went wrong.

mod candles;
mod clock;
mod listen;
mod symbols;

use super::upstream::Upstream;
use crate::config::FeedSettings;
use crate::engine::ClockSettings;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Works,
    /// It was not tried, for a reason that the user may well have intended.
    Skipped,
    /// It may be wrong, and a few seconds cannot tell.
    Doubtful,
    Failed,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Finding {
    pub verdict: Verdict,
    /// Such as `connection`, a symbol or `candles`.
    pub subject: String,
    /// It holds no secret.
    pub detail: String,
}

impl Verdict {
    pub(crate) fn on(self, subject: &str, detail: impl ToString) -> Finding {
        Finding {
            verdict: self,
            subject: subject.into(),
            detail: detail.to_string(),
        }
    }
}

/// Tries a feed whose settings have passed their check. `entry` is its key, such as `feeds[0]`.
pub(crate) async fn run(
    settings: &FeedSettings,
    entry: &str,
    clock: &ClockSettings,
) -> Vec<Finding> {
    let upstream = Upstream::new(settings, entry);
    let upstream = match upstream.and_then(|one| one.check_secrets(entry).map(|()| one)) {
        Ok(upstream) => upstream,
        Err(error) => return vec![Verdict::Failed.on("connection", error)],
    };
    let protocol = upstream.protocol();
    let (heard, candles) = tokio::join!(
        listen::run(&upstream, &*protocol),
        candles::run(&upstream, &*protocol, clock.bar())
    );
    let mut findings = match heard {
        Ok(heard) => {
            let mut findings = symbols::judge(&heard, settings);
            findings.push(clock::judge(&heard.lags, heard.clock_offset, clock));
            findings
        }
        Err(why) => vec![Verdict::Failed.on("connection", why)],
    };
    findings.extend(candles);
    findings
}
