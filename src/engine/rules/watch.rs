//! One rule on one subject: pending, firing and resolved.

use std::collections::BTreeMap;

use super::metric::{Against, CORRELATION_MEMORY};
use super::{Rule, Subject};
use crate::engine::Alert;
use crate::engine::averages::RunningMean;
use crate::engine::plan::FIRST_BARS;
use crate::market::Span;

#[derive(Debug)]
pub(super) struct Watch {
    pub subject: Subject,
    pub labels: BTreeMap<String, String>,
    pub alert: Option<Alert>,
    /// When, on the rules' clock, the value began to call for a change of state.
    since: Option<Span>,
    past: RunningMean,
}

impl Watch {
    pub(super) fn new(subject: Subject, labels: BTreeMap<String, String>) -> Self {
        Self {
            subject,
            labels,
            alert: None,
            since: None,
            past: RunningMean::default(),
        }
    }

    /// Takes over the state of the same watch in an earlier set of rules.
    pub(super) fn inherit(&mut self, old: Self) {
        (self.alert, self.since, self.past) = (old.alert, old.since, old.past);
    }

    /// Turns a reading into the value that meets the limit.
    pub(super) fn value(&mut self, rule: &Rule, reading: f64, bar_ended: bool) -> Option<f64> {
        match rule.metric.against {
            Against::Nothing => Some(reading),
            Against::LastReading => {
                let last = self.past.after(1);
                self.past.add(reading, 1);
                Some(last.is_some_and(|last| last != reading).into())
            }
            Against::PastMean => {
                let mean = self.past.after(FIRST_BARS);
                if bar_ended {
                    self.past.add(reading, CORRELATION_MEMORY);
                }
                Some((reading - mean?).abs())
            }
        }
    }

    /// Whether the watch should now fire, or resolve. An unknown value does neither.
    pub(super) fn flips(&mut self, rule: &Rule, value: Option<f64>, now: Span) -> bool {
        let firing = self.alert.is_some();
        let slack = if firing { rule.hysteresis } else { 0.0 };
        let crossed = |value: f64| {
            (rule.above).is_some_and(|above| value > above - slack * above.abs())
                || (rule.below).is_some_and(|below| value < below + slack * below.abs())
        };
        if value.is_none_or(|value| crossed(value) == firing) {
            self.since = None;
            return false;
        }
        let delay = if firing {
            rule.keep_for
        } else {
            rule.pending_for
        };
        let flips = now >= *self.since.get_or_insert(now) + delay;
        if flips {
            self.since = None;
        }
        flips
    }
}
