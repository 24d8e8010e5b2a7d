//! What the daemon remembers for `explain`, the digest and the status page.
//!
//! It is all in memory, so that no reader waits for the disk. The store mirrors it, and fills it
//! again after a restart.

mod curves;
mod episodes;
mod states;

use std::sync::Arc;

use parking_lot::Mutex;

use curves::Curves;
pub(crate) use curves::{Curve, Range};
pub(crate) use episodes::Episode;
use episodes::Episodes;
pub(crate) use episodes::MOST_EPISODES;
use states::States;

use crate::engine::{Alert, Output, RiskState, Snapshot};
use crate::market::{Span, Timestamp};

/// How long states are kept without a store.
const DEFAULT_RETENTION: Span = Span::from_seconds(8 * 86_400);

/// Each part has its own lock, which is held only to add to it or to copy from it.
#[derive(Default)]
pub(crate) struct Past {
    states: Mutex<States>,
    curves: Mutex<Curves>,
    episodes: Mutex<Episodes>,
}

/// What the store has to do to keep up.
pub(crate) enum Change {
    KeepState(Arc<RiskState>),
    ForgetState(Arc<str>, Timestamp),
    /// Its VaRs and its profit are a point of the charts.
    Figures(Arc<RiskState>),
    Episode(Box<Episode>),
}

impl Past {
    /// Takes the states out of the engine's output, and notes its bars and alerts.
    pub(crate) fn take(&self, output: &mut Output, retention: Option<Span>) -> Vec<Change> {
        let mut changes = Vec::new();
        let (mut states, mut curves) = (self.states.lock(), self.curves.lock());
        if let Some(time) = output.void_after {
            states.drop_after(time);
            curves.drop_after(time);
        }
        output.bars.iter().for_each(|bar| curves.add_bar(bar));
        for state in output.states.drain(..) {
            curves.add_state(&state);
            states.add(state, retention.unwrap_or(DEFAULT_RETENTION), &mut changes);
        }
        let mut episodes = self.episodes.lock();
        let followed = output.alerts.iter().map(|alert| episodes.follow(alert));
        changes.extend(followed.map(|episode| Change::Episode(Box::new(episode))));
        changes
    }

    /// Adds the figures of this moment to the charts, so that they have the peaks within a bar.
    pub(crate) fn sample(&self, snapshot: &Snapshot) {
        self.curves.lock().add_snapshot(snapshot);
    }

    /// Takes back what the store has, oldest first.
    pub(crate) fn restore(&self, states: Vec<RiskState>, episodes: Vec<Episode>) {
        *self.states.lock() = States::of(states);
        *self.episodes.lock() = Episodes::of(episodes);
    }

    pub(crate) fn restore_points(&self, curve: &Curve, points: &[(Timestamp, f64)]) {
        let mut curves = self.curves.lock();
        for &(time, value) in points {
            curves.add(curve.clone(), time, Some(value));
        }
    }

    /// Makes the history agree with the alerts that are `firing` after a start.
    pub(crate) fn reconcile(&self, firing: &[Alert], now: Timestamp) -> Vec<Change> {
        let changed = self.episodes.lock().reconcile(firing, now).into_iter();
        Vec::from_iter(changed.map(|episode| Change::Episode(Box::new(episode))))
    }

    /// The latest of a portfolio's states at or before `time`, or else the oldest. Only those that
    /// are `usable` count.
    pub(crate) fn state_near(
        &self,
        portfolio: &str,
        time: Timestamp,
        usable: impl Fn(&RiskState) -> bool,
    ) -> Option<Arc<RiskState>> {
        self.states.lock().near(portfolio, time, usable)
    }

    /// One value for each cell of the range that ends `now`, oldest first.
    pub(crate) fn values(&self, curve: &Curve, range: Range, now: Timestamp) -> Vec<Option<f32>> {
        self.curves.lock().values(curve, range, now)
    }

    /// The same as a chart takes them: seconds since 1970, and the value.
    pub(crate) fn points(&self, curve: &Curve, range: Range, now: Timestamp) -> Vec<(f64, f64)> {
        let timed = range.times(now).zip(self.values(curve, range, now));
        Vec::from_iter(timed.filter_map(|(time, value)| Some((time.seconds(), value?.into()))))
    }

    /// The alerts that were firing at any time after `time`, the newest first.
    pub(crate) fn episodes_since(&self, time: Timestamp) -> Vec<Episode> {
        self.episodes.lock().since(time)
    }
}
