//! A rule's limits, and where a value stands against them.

use crate::market::Span;

/// A firing alert is told again when its value first reaches each of these multiples of the limit.
const STEPS: [f64; 3] = [1.5, 2.0, 4.0];

/// When a rule fires and resolves.
#[derive(Debug)]
pub struct Limits {
    pub above: Option<f64>,
    pub below: Option<f64>,
    /// Whether they were written in percent. On a portfolio's money that is of its gross value.
    pub in_percent: bool,
    /// Whether twice the limit means anything, as it does for a loss and not for a price.
    pub has_multiples: bool,
    pub hysteresis: f64,
    pub pending_for: Span,
    pub keep_for: Span,
    /// Whether `keep_for` is the default, which grows for an alert that keeps coming back.
    pub damps_flapping: bool,
    pub is_on_a_moment: bool,
}

impl Limits {
    /// Whether a value is beyond a limit. While an alert is `firing`, the limits are tighter by the
    /// hysteresis.
    pub fn are_crossed(&self, value: f64, firing: bool) -> bool {
        let slack = if firing { self.hysteresis } else { 0.0 };
        let is_above = |above: f64| value > above - slack * above.abs();
        let is_below = |below: f64| value < below + slack * below.abs();
        self.above.is_some_and(is_above) || self.below.is_some_and(is_below)
    }

    /// The limit that a value is nearer to, and whether that is the upper one.
    pub fn nearer(&self, value: f64) -> (f64, bool) {
        match (self.above, self.below) {
            (Some(above), Some(below)) if value <= below.midpoint(above) => (below, false),
            (Some(above), _) => (above, true),
            (None, below) => (below.unwrap_or(value), false),
        }
    }

    /// How far a value is beyond the limits; negative within them.
    pub fn excess(&self, value: f64) -> f64 {
        match self.nearer(value) {
            (above, true) => value - above,
            (below, false) => below - value,
        }
    }

    /// The value over its limit. There is none for a limit that a value of 0 would cross.
    pub fn used(&self, value: f64) -> Option<f64> {
        let (limit, is_upper) = self.nearer(value);
        let bounds_a_size = if is_upper { limit > 0.0 } else { limit < 0.0 };
        (self.has_multiples && bounds_a_size).then(|| (value / limit).max(0.0) + 0.0)
    }
}

/// The largest of the steps that this multiple of a limit has reached.
pub fn step(times: Option<f64>) -> Option<f64> {
    STEPS.into_iter().rfind(|&step| times >= Some(step))
}
