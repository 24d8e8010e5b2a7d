//! The memory of a recursion with several lags.

use arrayvec::ArrayVec;
use serde::{Deserialize, Serialize};

use super::notation::MAX_LAGS;
use crate::stats::real::Real;

/// What past observations have already contributed to the steps after the next.
///
/// Keeping these sums in place of the observations means that a lag's term is worked out once, and
/// that a model of one lag keeps nothing.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Carry<T>(ArrayVec<T, MAX_LAGS>);

impl<T: Real> Carry<T> {
    pub(super) fn new(amounts: impl IntoIterator<Item = T>) -> Self {
        Self(amounts.into_iter().collect())
    }

    /// The memory, and the sum over all lags, after a past in which every step gave the same terms.
    pub(super) fn steady<L>(lags: &[L], term: impl Fn(&L) -> T) -> (Self, T) {
        let mut sum = T::constant(0.0);
        let mut sums = ArrayVec::new();
        for lag in lags.iter().rev() {
            sum += term(lag);
            sums.push(sum);
        }
        sums.pop();
        sums.reverse();
        (Self(sums), sum)
    }

    /// Takes the present observation's term at each lag, and returns the sum due at the next step.
    #[inline(always)]
    pub(super) fn advance<L>(&mut self, lags: &[L], term: impl Fn(&L) -> T) -> T {
        let Some((first, later)) = lags.split_first() else {
            return T::constant(0.0);
        };
        let mut due = term(first);
        if let Some(&carried) = self.0.first() {
            due += carried;
            for (slot, lag) in (0..self.0.len()).zip(later) {
                let own = term(lag);
                self.0[slot] = self.0.get(slot + 1).map_or(own, |&next| own + next);
            }
        }
        due
    }

    pub(super) fn scale(&mut self, factor: f64) {
        for amount in &mut self.0 {
            *amount = *amount * factor;
        }
    }
}

/// A coefficient of a lag that the model may not have.
pub(super) fn or_zero<T: Real>(coefficients: &[T], lag: usize) -> T {
    coefficients.get(lag).copied().unwrap_or(T::constant(0.0))
}
