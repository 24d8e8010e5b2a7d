//! Why a replay's figures may be absent or doubtful.

use super::Outcome;
use crate::engine::FIRST_BARS;
use crate::market::Rejection;
use crate::view::figures::{count, moment};

/// Real trades have far fewer outliers than one in this many.
const MANY_OUTLIERS: u64 = 20;

pub(super) fn of(outcome: &Outcome) -> Vec<String> {
    let (snapshot, trades) = (&outcome.snapshot, outcome.trades());
    let mut notes = Vec::new();
    let bars = snapshot.symbols.iter().map(|symbol| symbol.bars).max();
    if let Some(bars) = bars.filter(|bars| (1..=FIRST_BARS as u64).contains(bars)) {
        notes.push(format!(
            "a volatility needs more than {FIRST_BARS} bars, and there are {bars}; \
             give more data, or for trades a shorter --bar"
        ));
    }
    let outliers = outcome
        .rejections()
        .remove(&Rejection::Outlier)
        .unwrap_or(0);
    if outliers * MANY_OUTLIERS > trades {
        notes.push(format!(
            "{} of {} trades were dropped as outliers; if a file mixes symbols, \
             name their column with --symbol-column",
            count(outliers),
            count(trades)
        ));
    }
    for symbol in outcome.ended_early() {
        notes.extend(symbol.last_trade.map(|last| {
            format!(
                "{} ends at {}, before the other symbols; from then on its price stands still, so \
                 the figures at the end are out of date",
                symbol.symbol,
                moment(last)
            )
        }));
    }
    for portfolio in &snapshot.portfolios {
        let positions = portfolio.positions.iter();
        let unpriced = positions.filter(|position| position.value.is_none());
        notes.extend(unpriced.map(|position| {
            format!(
                "the portfolio {:?} has no VaR, as the files give no value for {:?}",
                portfolio.name, position.symbol
            )
        }));
    }
    notes
}
