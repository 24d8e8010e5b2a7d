//! The limits that live fits keep.

use super::equation::Shape;
use crate::stats::optimise::MARGIN;

/// A higher floor on α would leave no room for β.
const MOST_NEWS: f64 = 0.9;

/// Lower limits that keep a model fitted to calm data alert to the next shock.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Floors {
    pub news: f64,
    pub persistence: f64,
}

impl Floors {
    /// For GARCH(1,1), α ≥ `news` and α + β ≥ `persistence`; other models get their nearest match.
    /// `news` is held to [0, `MOST_NEWS`] and `persistence` to [0, 1).
    pub(crate) fn new(news: f64, persistence: f64) -> Self {
        let within = |value: f64, most: f64| if value > 0.0 { value.min(most) } else { 0.0 };
        Self {
            news: within(news, MOST_NEWS),
            persistence: within(persistence, 1.0 - 10.0 * MARGIN),
        }
    }

    /// The floor on persistence is there to keep a memory. Without a β it would only inflate α.
    pub(super) fn persistence_of(self, shape: Shape) -> f64 {
        if shape.variance_lags == 0 {
            f64::NEG_INFINITY
        } else {
            self.persistence
        }
    }
}
