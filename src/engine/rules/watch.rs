//! One rule on one subject: pending, firing and resolved.

use serde::{Deserialize, Serialize};

use crate::engine::alert::{Alert, Labels};
use crate::engine::averages::RunningMean;
use crate::engine::measures::{Figure, Subject, Watched};
use crate::engine::plan::FIRST_BARS;
use crate::market::{Span, Timestamp};

/// The bars over which a figure's own past is averaged.
const MEMORY_OF_THE_PAST: usize = 240;

/// When a rule fires and resolves.
#[derive(Debug)]
pub struct Limits {
    pub above: Option<f64>,
    pub below: Option<f64>,
    pub hysteresis: f64,
    pub pending_for: Span,
    pub keep_for: Span,
}

#[derive(Debug)]
pub struct Watch {
    pub subject: Subject,
    pub labels: Labels,
    pub alert: Option<Alert>,
    /// When, on the rules' clock, the value began to call for a change of state.
    since: Option<Span>,
    /// False if it had no value when it was last judged.
    pub has_value: bool,
    past: RunningMean,
}

/// What of a watch, beside its alert, outlasts a reload or a restart.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct WatchState {
    pub labels: Labels,
    /// How long the value has called for a change of state.
    waited: Option<Span>,
    /// The event time by which it had waited so long.
    #[serde(default)]
    pub at: Option<Timestamp>,
    past: RunningMean,
}

impl Watch {
    pub fn new(subject: Subject, labels: Labels) -> Self {
        Self {
            subject,
            labels,
            alert: None,
            since: None,
            has_value: true,
            past: RunningMean::default(),
        }
    }

    /// Whether the value calls for a change of state, and the delay for that is running.
    pub fn is_waiting(&self) -> bool {
        self.since.is_some()
    }

    /// Its state at `now` on the rules' clock, which is the event time `at`, unless it is as new.
    pub fn state(&self, now: Span, at: Option<Timestamp>) -> Option<WatchState> {
        (self.since.is_some() || self.past.count() > 0).then(|| WatchState {
            labels: self.labels.clone(),
            waited: self.since.map(|since| now - since),
            at,
            past: self.past,
        })
    }

    pub fn resume(&mut self, state: &WatchState, now: Span) {
        self.since = state.waited.map(|waited| now - waited);
        self.past = state.past;
    }

    /// Turns a reading into the value that meets the limit.
    pub fn value(&mut self, figure: &Figure, reading: f64, bar_ended: bool) -> Option<f64> {
        match figure.watched {
            Watched::No | Watched::AsItIs => Some(reading),
            Watched::ForAChange => {
                let last = self.past.after(1);
                self.past.add(reading, 1);
                Some(last.is_some_and(|last| last != reading).into())
            }
            Watched::AgainstItsPast => {
                let mean = self.past.after(FIRST_BARS);
                if bar_ended {
                    self.past.add(reading, MEMORY_OF_THE_PAST);
                }
                Some((reading - mean?).abs())
            }
        }
    }

    /// Whether the watch should now fire, or resolve. An unknown value does neither.
    pub fn flips(&mut self, limits: &Limits, value: Option<f64>, now: Span) -> bool {
        self.has_value = value.is_some();
        let firing = self.alert.is_some();
        let slack = if firing { limits.hysteresis } else { 0.0 };
        let crossed = |value: f64| {
            limits
                .above
                .is_some_and(|above| value > above - slack * above.abs())
                || limits
                    .below
                    .is_some_and(|below| value < below + slack * below.abs())
        };
        if value.is_none_or(|value| crossed(value) == firing) {
            self.since = None;
            return false;
        }
        let delay = if firing {
            limits.keep_for
        } else {
            limits.pending_for
        };
        let flips = now >= *self.since.get_or_insert(now) + delay;
        if flips {
            self.since = None;
        }
        flips
    }
}
