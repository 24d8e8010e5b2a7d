//! One rule on one subject: pending, firing and resolved.

use serde::{Deserialize, Serialize};

use super::limits::Limits;
use crate::engine::alert::{Alert, Labels};
use crate::engine::averages::RunningMean;
use crate::engine::measures::{Figure, Subject, Watched};
use crate::engine::plan::FIRST_BARS;
use crate::engine::portfolio::state::RiskState;
use crate::engine::trail::Trail;
use crate::market::{Span, Timestamp};

/// The bars over which a figure's own past is averaged.
const MEMORY_OF_THE_PAST: usize = 240;
/// An alert that fires within this time of resolving is flapping. It is then kept firing for some
/// bars, for so many times as long each further time, and for this time at most.
const FLAPPING_WITHIN: Span = Span::HOUR;
const FIRST_HOLD_IN_BARS: i64 = 10;
const HOLD_GROWTH: i64 = 4;
/// A value under this share of its limit is not hovering, and a long hold would hide its next crossing.
const FAR_INSIDE: f64 = 0.5;

#[derive(Debug)]
pub struct Watch {
    pub subject: Subject,
    pub labels: Labels,
    pub alert: Option<Alert>,
    /// When, on the rules' clock, the value began to call for a change of state.
    since: Option<Span>,
    /// When, on that clock, its alert last resolved.
    resolved: Option<Span>,
    /// How long it is kept firing because it has flapped.
    hold: Span,
    /// Whether its portfolio's positions have been set since it was last judged.
    pub has_traded: bool,
    /// False if it had no value when it was last judged.
    pub has_value: bool,
    past: RunningMean,
    pub memory: Memory,
}

/// What a watch has seen of its figure. It is void if the rule comes to watch another.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    /// The figure, its unit and its window, as text to compare with.
    pub terms: String,
    /// The value furthest beyond the limit since the alert fired.
    pub worst: Option<f64>,
    /// The largest step that has been told since the value was last inside the limit.
    pub told: Option<f64>,
    /// For a breach, the largest step that a loss has reached of its VaR.
    pub breach_step: Option<f64>,
    /// The state from which the rise of a VaR is explained.
    pub calm: Option<Box<Calm>>,
    /// A symbol's prices as they traded, for a window that is longer than the models'.
    pub trail: Option<Trail>,
}

/// A moment at which a portfolio's risk was well within the limit, or at its lowest.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Calm {
    pub value: f64,
    pub state: RiskState,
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
    /// How long ago its alert resolved.
    #[serde(default)]
    rested: Option<Span>,
    #[serde(default)]
    hold: Option<Span>,
    #[serde(default)]
    memory: Memory,
}

impl Watch {
    pub fn new(subject: Subject, labels: Labels, terms: String) -> Self {
        Self {
            subject,
            labels,
            alert: None,
            since: None,
            resolved: None,
            hold: Span::ZERO,
            has_traded: false,
            has_value: true,
            past: RunningMean::default(),
            memory: Memory {
                terms,
                ..Memory::default()
            },
        }
    }

    /// Whether the value calls for a change of state, and the delay for that is running.
    pub fn is_waiting(&self) -> bool {
        self.since.is_some()
    }

    /// Its state at `now` on the rules' clock, which is the event time `at`, unless it is as new.
    pub fn state(&self, now: Span, at: Option<Timestamp>) -> Option<WatchState> {
        let rested = self.resolved.map(|resolved| now - resolved);
        let is_as_new = self.since.is_none()
            && self.alert.is_none()
            && self.past.count() == 0
            && rested.is_none_or(|rested| rested > FLAPPING_WITHIN)
            && self.memory.calm.is_none()
            && self.memory.trail.is_none();
        (!is_as_new).then(|| WatchState {
            labels: self.labels.clone(),
            waited: self.since.map(|since| now - since),
            at,
            past: self.past,
            rested,
            hold: Some(self.hold),
            memory: self.memory.clone(),
        })
    }

    pub fn resume(&mut self, state: &WatchState, now: Span) {
        self.since = state.waited.map(|waited| now - waited);
        self.resolved = state.rested.map(|rested| now - rested);
        self.hold = state.hold.unwrap_or_default();
        self.past = state.past;
        if state.memory.terms == self.memory.terms {
            self.memory = state.memory.clone();
            self.memory.calm.take_if(|calm| !calm.state.is_sound());
        }
    }

    /// Turns a reading into the value that meets the limit.
    pub fn value(&self, figure: &Figure, reading: f64) -> Option<f64> {
        match figure.watched {
            Watched::No | Watched::AsItIs => Some(reading),
            Watched::ForAChange => {
                let last = self.past.after(1);
                Some(last.is_some_and(|last| last != reading).into())
            }
            Watched::AgainstItsPast => Some((reading - self.past.after(FIRST_BARS)?).abs()),
        }
    }

    /// Adds a reading to the past that later ones are held against.
    pub fn remember(&mut self, figure: &Figure, reading: f64, bar_ended: bool) {
        match figure.watched {
            Watched::ForAChange => self.past.add(reading, 1),
            Watched::AgainstItsPast if bar_ended => self.past.add(reading, MEMORY_OF_THE_PAST),
            _ => {}
        }
    }

    /// Whether the watch should now fire, or resolve. An unknown value does neither.
    pub fn flips(&mut self, limits: &Limits, value: Option<f64>, now: Span, bar: Span) -> bool {
        self.has_value = value.is_some();
        let firing = self.alert.is_some();
        // A trade that takes the value back inside is no flapping, and its maker waits for word.
        let is_mended = std::mem::take(&mut self.has_traded) && self.since.is_none();
        if value.is_none_or(|value| limits.are_crossed(value, firing) == firing) {
            self.since = None;
            return false;
        }
        let delay = if !firing {
            limits.pending_for
        } else if limits.damps_flapping && !is_mended {
            let is_far_inside = value
                .and_then(|value| limits.used(value))
                .is_some_and(|used| used < FAR_INSIDE);
            let longest = if is_far_inside {
                bar * FIRST_HOLD_IN_BARS
            } else {
                self.hold
            };
            limits.keep_for.max(self.hold.min(longest))
        } else {
            limits.keep_for
        };
        if now < *self.since.get_or_insert(now) + delay {
            return false;
        }
        self.since = None;
        // One bar in a hundred is a breach, so two of them within an hour are no flapping.
        let within = if limits.is_on_a_moment {
            FLAPPING_WITHIN.min(bar * FIRST_HOLD_IN_BARS)
        } else {
            FLAPPING_WITHIN
        };
        let is_back = |resolved: Span| now - resolved <= within;
        if firing {
            self.resolved = Some(now);
        } else if self.resolved.is_some_and(is_back) {
            let hold = (self.hold * HOLD_GROWTH).max(bar * FIRST_HOLD_IN_BARS);
            self.hold = hold.min(FLAPPING_WITHIN);
        } else {
            self.hold = Span::ZERO;
        }
        true
    }
}
