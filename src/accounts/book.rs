//! A portfolio's positions, summed over its accounts and its own.

use std::collections::{BTreeMap, BTreeSet};

/// A balance whose open profit has moved it by this share is worth stating at once.
const NOTABLE_DRIFT: f64 = 0.01;
/// Venues round a balance and its open profit separately.
const ROUNDING: f64 = 1e-6;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Book {
    /// By the names that the engine knows.
    pub units: BTreeMap<String, f64>,
    /// The names that an account has a part in.
    pub from_accounts: BTreeSet<String>,
    /// The part of each balance that is the open profit of contracts.
    pub(super) open_profit: BTreeMap<String, f64>,
    /// A sentence for each holding that is left out because it cannot be valued.
    pub left_out: Vec<String>,
    /// Whether so much is missing that any total would mislead.
    pub is_unknown: bool,
}

impl Book {
    /// Whether it is the `earlier` one but for small moves of the open profit. Those come with every
    /// price, and each new statement counts as a trade, starts a refit and is stored whole.
    pub(crate) fn only_drifts_from(&self, earlier: &Self) -> bool {
        if !self.units.keys().eq(earlier.units.keys()) {
            return false;
        }
        let mut both = self.units.iter().zip(earlier.units.values());
        both.all(|((name, &units), &before)| {
            let profit = |book: &Self| book.open_profit.get(name).copied().unwrap_or(0.0);
            let (change, drift) = (units - before, profit(self) - profit(earlier));
            if drift == 0.0 {
                return change == 0.0;
            }
            (change - drift).abs() <= ROUNDING * before.abs()
                && change.abs() < NOTABLE_DRIFT * before.abs()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn book(contracts: f64, settled: f64, open_profit: f64) -> Book {
        let units = [("A@feed", contracts), ("USDT@cash", settled + open_profit)];
        Book {
            units: units.map(|(name, units)| (name.into(), units)).into(),
            open_profit: [("USDT@cash".into(), open_profit)].into(),
            ..Book::default()
        }
    }

    #[test]
    fn a_trade_a_transfer_or_a_large_profit_is_no_drift() {
        let earlier = book(1.0, 1000.0, 20.0);
        assert!(book(1.0, 1000.0, 20.0).only_drifts_from(&earlier));
        assert!(book(1.0, 1000.0, 25.1).only_drifts_from(&earlier));
        assert!(!book(1.0, 1000.0, 31.0).only_drifts_from(&earlier));
        assert!(!book(1.0, 1000.1, 25.1).only_drifts_from(&earlier));
        assert!(!book(1.000_000_1, 1000.0, 20.0).only_drifts_from(&earlier));
        assert!(!Book::default().only_drifts_from(&earlier));
    }
}
