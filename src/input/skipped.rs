//! The count of rows that were not used, with an example of each kind.

use std::collections::BTreeMap;

use super::lines::Lines;
use super::text::excerpt;
use crate::market::Rejection;

/// Rows that were not used, by reason.
#[derive(Debug, Clone, Default)]
pub(super) struct Skipped(BTreeMap<Rejection, Rows>);

#[derive(Debug, Clone)]
struct Rows {
    count: u64,
    /// Where the first of them is.
    place: String,
}

impl Skipped {
    /// Counts a row. `place` is asked for the first of its kind only.
    pub(super) fn add(&mut self, reason: Rejection, place: impl FnOnce() -> String) {
        let none_yet = || Rows {
            count: 0,
            place: place(),
        };
        self.0.entry(reason).or_insert_with(none_yet).count += 1;
    }

    pub(super) fn add_malformed(&mut self, file: &str, line: &Lines) {
        self.add(Rejection::Malformed, || {
            format!("{file} line {}: {:?}", line.number(), excerpt(line.text()))
        });
    }

    pub(super) fn absorb(&mut self, other: Self) {
        for (reason, Rows { count, place }) in other.0 {
            self.0
                .entry(reason)
                .or_insert(Rows { count: 0, place })
                .count += count;
        }
    }

    /// How many rows in all.
    pub(super) fn total(&self) -> u64 {
        self.0.values().map(|rows| rows.count).sum()
    }

    /// One sentence for each reason.
    pub(super) fn sentences(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|(reason, Rows { count, place })| {
            let why = match reason {
                Rejection::BadPrice => "with a price that is not a positive number",
                Rejection::Future => "dated far ahead of the rows around",
                Rejection::Late => "dated far behind the rows around",
                Rejection::Duplicate => "seen before",
                Rejection::Condition => {
                    "marked as off the market, or with a crossed or one-sided quote"
                }
                _ => "with a missing or unreadable value",
            };
            match count {
                1 => format!("skipped 1 row {why}, at {place}"),
                _ => format!("skipped {count} rows {why}, first at {place}"),
            }
        })
    }
}
