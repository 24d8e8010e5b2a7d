//! When each symbol of the files trades, as the times of its rows show it. No price is looked at.

use std::collections::BTreeSet;
use std::ops::Range;

use jiff::civil::Weekday;

use crate::market::{Span, Timestamp};

/// Times are rounded outward to this.
pub(crate) const SLOT: Span = Span::from_seconds(5 * 60);
/// A shorter silence is never a closed market.
pub(crate) const SHORTEST_CLOSE: Span = Span::from_seconds(30 * 60);

/// One symbol's times.
#[derive(Debug, Clone, Default)]
pub(crate) struct Times {
    /// The stretches in which it has rows, in order. Between them lie silences that may be closes.
    pub spells: Vec<Range<Timestamp>>,
    /// The time in those of their slots that have a row.
    pub filled: Span,
    /// Its rows on each day of the week, from Monday.
    by_weekday: [u64; 7],
}

impl Times {
    /// Takes a trade at `time`, which has no `length`, or a bar. Rows must come in order.
    pub(crate) fn add(&mut self, time: Timestamp, length: Span) {
        // 1970 began on a Thursday.
        self.by_weekday[(time.hours().div_euclid(24) + 3).rem_euclid(7) as usize] += 1;
        if length >= Span::DAY {
            return;
        }
        // The engine puts a bar where it begins.
        let step = length.max(Span::from_nanos(1));
        let slots = time.floor(step).floor(SLOT)..(time.floor(step) + step).ceil(SLOT);
        let reached = self.spells.last().map_or(slots.start, |last| last.end);
        self.filled = self.filled + (slots.end - slots.start.max(reached)).max(Span::ZERO);
        extend(&mut self.spells, slots);
    }

    /// The times of both.
    pub(crate) fn join(&mut self, other: &Self) {
        let mut all = [std::mem::take(&mut self.spells), other.spells.clone()].concat();
        all.sort_by_key(|spell| spell.start);
        all.into_iter()
            .for_each(|spell| extend(&mut self.spells, spell));
        self.filled = self.filled.max(other.filled);
    }

    /// From its first row to its last.
    pub(crate) fn life(&self) -> Option<Range<Timestamp>> {
        Some(self.spells.first()?.start..self.spells.last()?.end)
    }

    /// The trading days in a year, by the days on which it has rows.
    pub(crate) fn days_per_year(&self) -> f64 {
        super::year::days_per_year_of(self.by_weekday)
    }

    /// The days of the week on which it has rows, counted from Monday.
    pub(crate) fn weekdays(&self) -> BTreeSet<i8> {
        (0..7)
            .filter(|&day| self.by_weekday[day as usize] > 0)
            .collect()
    }
}

pub(crate) fn weekday(from_monday: i8) -> Weekday {
    Weekday::Monday.wrapping_add(from_monday)
}

fn extend(spells: &mut Vec<Range<Timestamp>>, next: Range<Timestamp>) {
    match spells.last_mut() {
        Some(last) if next.start - last.end < SHORTEST_CLOSE => last.end = last.end.max(next.end),
        _ => spells.push(next),
    }
}
