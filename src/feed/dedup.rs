//! Telling a trade that was seen before, in bounded memory.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashSet};

use crate::market::{Span, SymbolId, Timestamp};

/// How many ids below the highest are remembered one by one.
const WINDOW: u64 = 4_096;

/// A known id on a trade this much later than any before it means that numbering started again.
const RENUMBERED_AFTER: Span = Span::MINUTE;

/// Ids in each of the two generations of [`Recent`].
const GENERATION: usize = 50_000;

/// What a counter says about a trade.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Novelty {
    New { skipped: u64 },
    Duplicate,
}

/// The ids of one symbol on a venue that numbers its trades in a row.
///
/// Dropping every id up to the highest would be simpler, but then one wild id, or a venue that
/// renumbers, would silence the symbol for good.
#[derive(Debug, Clone)]
pub(super) struct Counter {
    highest: Option<u64>,
    latest: Timestamp,
    /// The last id according to the previous heartbeat.
    announced: u64,
    seen: [u64; WINDOW as usize / 64],
}

impl Default for Counter {
    fn default() -> Self {
        Self {
            highest: None,
            latest: Timestamp::MIN,
            announced: 0,
            seen: [0; _],
        }
    }
}

impl Counter {
    /// Judges a trade that merges `fills` ids, of which `id` is the last.
    pub fn admit(&mut self, id: u64, fills: u64, time: Timestamp) -> Novelty {
        let mut skipped = 0;
        match self.highest {
            None => self.highest = Some(id),
            Some(highest) if id > highest => {
                skipped = (id - highest).saturating_sub(fills.max(1));
                self.advance(highest, id);
            }
            Some(highest) if highest - id < WINDOW && !self.has(id) => {}
            Some(highest) => {
                let remembered = highest - id < WINDOW;
                let margin = if remembered {
                    RENUMBERED_AFTER
                } else {
                    Span::ZERO
                };
                if time <= self.latest + margin {
                    return Novelty::Duplicate;
                }
                *self = Self::default();
                self.highest = Some(id);
            }
        }
        let (word, bit) = place(id);
        self.seen[word] |= bit;
        self.latest = self.latest.max(time);
        Novelty::New { skipped }
    }

    /// Takes a heartbeat's word that the last trade has `id`. Returns how many more are now known
    /// to be lost. A heartbeat may overtake its trade, so that has until the next one to arrive.
    pub fn announce(&mut self, id: u64) -> u64 {
        let overdue = std::mem::replace(&mut self.announced, id).min(id);
        let highest = *self.highest.get_or_insert(id);
        if overdue <= highest {
            return 0;
        }
        self.advance(highest, overdue);
        overdue - highest
    }

    /// The time of the latest trade; [`Timestamp::MIN`] before the first.
    pub fn latest(&self) -> Timestamp {
        self.latest
    }

    /// Moves the window from `highest` up to `id`. The ids that enter it have not been seen.
    #[inline]
    fn advance(&mut self, highest: u64, id: u64) {
        (0..(id - highest).min(WINDOW)).for_each(|back| self.forget(id - back));
        self.highest = Some(id);
    }

    /// Lets a later trade use `id`.
    pub fn forget(&mut self, id: u64) {
        let (word, bit) = place(id);
        self.seen[word] &= !bit;
    }

    fn has(&self, id: u64) -> bool {
        let (word, bit) = place(id);
        self.seen[word] & bit != 0
    }
}

fn place(id: u64) -> (usize, u64) {
    ((id % WINDOW / 64) as usize, 1 << (id % 64))
}

/// A feed's latest ids, for venues whose ids have no order.
#[derive(Debug, Default)]
pub(super) struct Recent {
    young: FxHashSet<u64>,
    old: FxHashSet<u64>,
}

impl Recent {
    /// Whether the id is new.
    pub fn admit(&mut self, symbol: SymbolId, id: u64) -> bool {
        if self.young.len() == GENERATION {
            std::mem::swap(&mut self.young, &mut self.old);
            self.young.clear();
        }
        let key = FxBuildHasher.hash_one((symbol.0, id));
        !self.old.contains(&key) && self.young.insert(key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NEW: Novelty = Novelty::New { skipped: 0 };

    fn at(second: i64) -> Timestamp {
        Timestamp::from_seconds(second)
    }

    #[test]
    fn a_counter_finds_gaps_duplicates_and_stragglers() {
        let mut counter = Counter::default();
        assert_eq!(counter.admit(10, 1, at(0)), NEW);
        assert_eq!(counter.admit(10, 1, at(1)), Novelty::Duplicate);
        assert_eq!(counter.admit(13, 1, at(1)), Novelty::New { skipped: 2 });
        assert_eq!(counter.admit(12, 1, at(1)), NEW);
        assert_eq!(counter.admit(12, 1, at(1)), Novelty::Duplicate);
        assert_eq!(counter.admit(18, 5, at(2)), NEW);
    }

    #[test]
    fn a_heartbeat_shows_a_loss_once_and_only_when_the_trade_is_overdue() {
        let mut counter = Counter::default();
        assert_eq!([counter.announce(10), counter.announce(10)], [0, 0]);
        assert_eq!(counter.admit(10, 1, at(0)), NEW);
        // It overtakes its trade, and then one has a wild id.
        assert_eq!(counter.announce(11), 0);
        assert_eq!(counter.admit(11, 1, at(1)), NEW);
        assert_eq!([u64::MAX, 11].map(|id| counter.announce(id)), [0, 0]);
        assert_eq!(
            [14, 16, 16, 16].map(|id| counter.announce(id)),
            [0, 3, 2, 0]
        );
        assert_eq!(counter.admit(16, 1, at(2)), NEW);
        assert_eq!(counter.admit(17, 1, at(2)), NEW);
    }

    #[test]
    fn a_counter_knows_duplicates_from_beyond_its_window() {
        let mut counter = Counter::default();
        for id in 0..3 * WINDOW {
            assert_eq!(counter.admit(id, 1, at(id as i64)), NEW);
        }
        for id in 0..3 * WINDOW {
            assert_eq!(counter.admit(id, 1, at(id as i64)), Novelty::Duplicate);
        }
    }

    #[test]
    fn a_wild_id_or_a_renumbering_does_not_silence_a_symbol() {
        let mut counter = Counter::default();
        counter.admit(u64::MAX, 1, at(0));
        assert_eq!(counter.admit(1, 1, at(1)), NEW);
        assert_eq!(counter.admit(2, 1, at(1)), NEW);
        assert_eq!(counter.admit(1, 1, at(100)), NEW);
        assert_eq!(counter.admit(2, 1, at(100)), NEW);
    }

    #[test]
    fn recent_ids_are_kept_per_symbol_and_bounded() {
        let mut recent = Recent::default();
        let count = 3 * GENERATION as u64;
        for id in 0..count {
            assert!(recent.admit(SymbolId(0), id) && recent.admit(SymbolId(1), id));
        }
        assert!(!recent.admit(SymbolId(1), count - GENERATION as u64 / 2));
        assert!(recent.young.len() + recent.old.len() <= 2 * GENERATION);
    }
}
