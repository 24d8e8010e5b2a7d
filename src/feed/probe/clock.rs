//! This machine's clock against a venue's.

use super::{Finding, Verdict};
use crate::engine::ClockSettings;
use crate::market::Span;
use crate::view::figures::rough;

/// The network's delay, and a handshake's whole seconds, explain this much.
const UNREMARKABLE: Span = Span::from_seconds(2);

/// `lags` are this machine's time less that of each live trade, and `by_handshake` the same for
/// the venue's handshake. It fails only where the daemon would reject every trade.
pub(super) fn judge(lags: &[Span], by_handshake: Option<Span>, clock: &ClockSettings) -> Finding {
    let mut lags = lags.to_vec();
    lags.sort_unstable();
    let by_trades = lags.get(lags.len() / 2).copied();
    let (offset, source) = match (by_trades, by_handshake) {
        (Some(offset), _) => (offset, "the trades' times"),
        (None, Some(offset)) => (offset, "the venue's, to within a second"),
        (None, None) => {
            return Verdict::Skipped.on("clock", "no live trade came to compare it with");
        }
    };
    let (size, is_behind) = (size_of(offset), offset < Span::ZERO);
    let side = if is_behind { "behind" } else { "ahead of" };
    let found = format!("this machine's clock is {} {side} {source}", rough(size));
    let (verdict, detail) = if is_behind && size > clock.max_ahead {
        let limit = clock.max_ahead;
        let effect = format!("over clock.max_ahead ({limit}), so every trade would be rejected");
        (Verdict::Failed, format!("{found}: {effect}; set the clock"))
    } else if size <= UNREMARKABLE {
        (Verdict::Works, found)
    } else if !is_behind && by_handshake.is_some_and(|own| size_of(own) <= UNREMARKABLE) {
        let late = format!(
            "it agrees with the venue's, but trades come {} late",
            rough(size)
        );
        (Verdict::Doubtful, late)
    } else if !is_behind && by_handshake.is_none() {
        let remedy = "set the clock, unless the feed is that late";
        (Verdict::Doubtful, format!("{found}; {remedy}"))
    } else {
        (Verdict::Doubtful, format!("{found}; set the clock"))
    };
    verdict.on("clock", detail)
}

fn size_of(span: Span) -> Span {
    Span::from_nanos(span.nanos().saturating_abs())
}

#[cfg(test)]
mod tests {
    use super::Verdict::{Doubtful, Failed, Skipped, Works};
    use super::*;

    #[test]
    fn a_wrong_clock_is_told_from_a_late_feed_and_from_one_wild_trade() {
        #[rustfmt::skip]
        let cases: [(&[i64], _, _, _); 8] = [
            (&[40, -9_000_000, 50], None, Works, "40 ms ahead of the trades' times"),
            (&[-10_000], None, Doubtful, "10 s behind the trades' times; set the clock"),
            (&[-300_000], Some(-300_000), Failed, "every trade would be rejected"),
            (&[900_000], Some(300), Doubtful, "trades come 15 min late"),
            (&[900_000], None, Doubtful, "unless the feed is that late"),
            (&[], Some(900_000), Doubtful, "15 min ahead of the venue's"),
            (&[], Some(-900_000), Failed, "15 min behind the venue's"),
            (&[], None, Skipped, "no live trade"),
        ];
        for (lags, by_handshake, verdict, words) in cases {
            let lags = Vec::from_iter(lags.iter().copied().map(Span::from_millis));
            let by_handshake = by_handshake.map(Span::from_millis);
            let found = judge(&lags, by_handshake, &ClockSettings::default());
            assert!(
                found.verdict == verdict && found.detail.contains(words),
                "{found:?}"
            );
        }
    }
}
