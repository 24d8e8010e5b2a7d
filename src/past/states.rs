//! The states that `explain` compares the present with. The older they are, the fewer are kept.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Change, Range};
use crate::engine::RiskState;
use crate::market::{Span, Timestamp};

/// Beyond each age, only the first state of each period of that length is kept.
const THINNING: [(Span, Span); 3] = [
    (Span::from_seconds(10 * 60), Span::MINUTE),
    (Span::from_seconds(26 * 3_600), Span::HOUR),
    (Span::from_seconds(8 * 86_400), Span::DAY),
];
/// A state's size grows with its positions. So does the least time between two, which bounds the
/// memory and the writes to the disk.
const SPACING_A_POSITION: Span = Span::from_millis(500);

#[derive(Default)]
pub(super) struct States {
    /// By portfolio, oldest first.
    kept: BTreeMap<Arc<str>, Vec<Arc<RiskState>>>,
    /// By portfolio, the end of the last chart cell that has a row in the store.
    charted: BTreeMap<Arc<str>, Timestamp>,
    thinned: Option<Timestamp>,
}

impl States {
    /// `stored` is in order of time.
    pub(super) fn of(stored: Vec<RiskState>) -> Self {
        let mut states = Self::default();
        for state in stored {
            let kept = states.kept.entry(Arc::clone(&state.portfolio)).or_default();
            kept.push(sharing_holdings(state, kept.last()));
        }
        states
    }

    pub(super) fn add(&mut self, state: RiskState, retention: Span, changes: &mut Vec<Change>) {
        let (time, name) = (state.time, Arc::clone(&state.portfolio));
        let kept = self.kept.entry(Arc::clone(&name)).or_default();
        let state = sharing_holdings(state, kept.last());
        let cell = time.ceil(Range::Hour.cell());
        if self.charted.insert(name, cell) != Some(cell) {
            changes.push(Change::Figures(Arc::clone(&state)));
        }
        let spacing = SPACING_A_POSITION * state.values.len().max(1) as i64;
        if kept.last().is_none_or(|last| time - last.time >= spacing) {
            changes.push(Change::KeepState(Arc::clone(&state)));
            kept.push(state);
        }
        let minute = Some(time.floor(Span::MINUTE));
        if std::mem::replace(&mut self.thinned, minute) != minute {
            self.thin(time, retention, changes);
        }
    }

    fn thin(&mut self, now: Timestamp, retention: Span, changes: &mut Vec<Change>) {
        for (name, kept) in &mut self.kept {
            let mut previous: Option<Timestamp> = None;
            kept.retain(|state| {
                let age = now - state.time;
                let period = THINNING.iter().rfind(|(least_age, _)| age > *least_age);
                let is_spare = period
                    .zip(previous)
                    .is_some_and(|(&(_, period), previous)| {
                        previous.floor(period) == state.time.floor(period)
                    });
                if is_spare || age > retention {
                    changes.push(Change::ForgetState(Arc::clone(name), state.time));
                    return false;
                }
                previous = Some(state.time);
                true
            });
        }
        self.kept.retain(|_, kept| !kept.is_empty());
    }

    pub(super) fn drop_after(&mut self, time: Timestamp) {
        for kept in self.kept.values_mut() {
            kept.retain(|state| state.time <= time);
        }
    }

    pub(super) fn near(
        &self,
        portfolio: &str,
        time: Timestamp,
        usable: impl Fn(&RiskState) -> bool,
    ) -> Option<Arc<RiskState>> {
        let mut usable = self.kept.get(portfolio)?.iter().filter(|one| usable(one));
        let oldest = usable.next()?;
        let latest = usable.rfind(|state| state.time <= time);
        Some(Arc::clone(latest.unwrap_or(oldest)))
    }
}

/// The positions seldom change, so a run of states has one copy of them.
fn sharing_holdings(mut state: RiskState, previous: Option<&Arc<RiskState>>) -> Arc<RiskState> {
    if let Some(previous) = previous
        && previous.holdings == state.holdings
    {
        state.holdings = Arc::clone(&previous.holdings);
    }
    Arc::new(state)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn state(minute: i64) -> RiskState {
        serde_json::from_value(serde_json::json!({
            "portfolio": "desk", "time": Timestamp::from_seconds(minute * 60), "currency": "USD",
            "holdings": {"statement": {}, "members": []}, "values": [], "gross": 0, "horizons": [],
        }))
        .unwrap()
    }

    #[test]
    fn a_day_back_is_exact_a_week_back_is_within_an_hour_and_the_store_has_the_same() {
        let (mut states, mut changes) = (States::default(), Vec::new());
        let last = 12 * 1_440 + 17;
        for minute in 0..=last {
            states.add(state(minute), Span::DAY * 10, &mut changes);
        }
        let now = state(last).time;
        let error = |ago: Span| now - ago - states.near("desk", now - ago, |_| true).unwrap().time;
        assert_eq!(error(Span::DAY), Span::ZERO);
        assert_eq!(error(Span::DAY * 7), Span::MINUTE * 17);
        assert!(now - states.kept["desk"][0].time <= Span::DAY * 10);
        assert!(states.kept["desk"].len() < 1_750);

        let mut stored = BTreeSet::new();
        for change in changes {
            match change {
                Change::KeepState(state) => assert!(stored.insert(state.time)),
                Change::ForgetState(_, time) => assert!(stored.remove(&time)),
                _ => {}
            }
        }
        assert!(
            stored
                .into_iter()
                .eq(states.kept["desk"].iter().map(|one| one.time))
        );
    }
}
