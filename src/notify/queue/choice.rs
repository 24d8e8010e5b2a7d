//! Which of the waiting changes go into the next message.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Instant;

use super::{Entry, Queue};
use crate::notify::service::Telling;

const MOST_IN_A_MESSAGE: usize = 500;
/// With more changes waiting than this, they are sorted even if none is late.
const CROWD: usize = 100;
/// With more late changes than this that are no longer the present state, what fires now goes first,
/// and people get the rest in one line.
const MOST_TOLD_ONE_BY_ONE: usize = 10;

/// Places in the queue.
pub(super) enum Choice {
    /// As many of these as fit, from the first.
    Notices(Vec<usize>),
    /// All of these, in one line.
    Outage(Vec<usize>),
}

impl Queue {
    pub(super) fn choose(&self, now: Instant) -> Choice {
        let is_past = |entry: &Entry| {
            entry.id.is_some() && !self.is_present(entry) && entry.telling != Telling::Report
        };
        let late_and_past = self
            .places(|entry| entry.late_from.is_some() && is_past(entry))
            .len();
        if self.receiver.kind.is_read_by_people && late_and_past > MOST_TOLD_ONE_BY_ONE {
            let is_ready = |entry: &Entry| entry.not_before <= now;
            let firing =
                self.places(|entry| !is_past(entry) && is_ready(entry) && entry.refusals == 0);
            if !firing.is_empty() {
                return Choice::Notices(self.most_urgent(firing));
            }
            if self
                .waiting
                .iter()
                .any(|entry| is_past(entry) && is_ready(entry))
            {
                return Choice::Outage(self.places(is_past));
            }
        }
        let mut chosen = self.in_order(now);
        if self.waiting.len() > CROWD || late_and_past > MOST_TOLD_ONE_BY_ONE {
            if !self.receiver.kind.is_read_by_people {
                // Such a message ends where an alert recurs, so one that flaps would crowd out the rest.
                let mut seen = BTreeSet::new();
                chosen.retain(|&index| seen.insert(&self.waiting[index].alert.labels));
            }
            chosen = self.most_urgent(chosen);
        }
        Choice::Notices(chosen)
    }

    fn places(&self, is_wanted: impl Fn(&Entry) -> bool) -> Vec<usize> {
        Vec::from_iter((0..self.waiting.len()).filter(|&index| is_wanted(&self.waiting[index])))
    }

    /// What fires now goes first: the critical before the rest, and then the newest. The changes of
    /// one alert keep their order.
    fn most_urgent(&self, mut places: Vec<usize>) -> Vec<usize> {
        places.sort_by_cached_key(|&index| {
            let alert = &self.waiting[index].alert;
            let fired = self.open.get(&alert.labels).map(|open| open.id);
            (
                fired.is_none(),
                alert.severity() != "critical",
                Reverse(fired),
            )
        });
        places.truncate(MOST_IN_A_MESSAGE);
        places
    }

    /// The entries that may leave now. Those never refused go first, and the others one at a time.
    fn in_order(&self, now: Instant) -> Vec<usize> {
        let mut blocked = BTreeSet::new();
        let mut chosen = Vec::new();
        let mut alone = None;
        for (index, entry) in self.waiting.iter().enumerate() {
            if blocked.contains(&entry.alert.labels) {
                continue;
            }
            let ready = entry.not_before <= now;
            if ready && entry.refusals == 0 {
                chosen.push(index);
            } else {
                blocked.insert(&entry.alert.labels);
                alone = alone.or(ready.then_some(index));
            }
        }
        if chosen.is_empty() {
            Vec::from_iter(alone)
        } else {
            chosen
        }
    }
}
