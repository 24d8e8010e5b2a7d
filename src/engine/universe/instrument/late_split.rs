//! Puts an instrument's past right when its splits change: when one is announced after it has
//! happened, or an announcement is corrected or withdrawn.

use super::Instrument;
use super::history::{ClosedBar, Move};
use crate::engine::plan::Plan;
use crate::market::Timestamp;
use crate::sample::{Calendar, Continuity, Splits};

/// Log returns that differ by less are the same return in other units.
const ROUNDING: f64 = 1e-9;

/// By how much an instrument's adjusted prices have changed.
#[derive(Debug)]
pub struct Restatement {
    pub old: Splits,
    pub new: Splits,
    /// The end of each bar in the window, and the factor on its close.
    closes: Vec<(Timestamp, f64)>,
    /// Whether any price so far is affected. A split that is still to come affects none.
    pub changes_the_past: bool,
}

impl Restatement {
    /// The factor on a price that traded at `time`.
    pub fn of_price(&self, time: Timestamp) -> f64 {
        self.new.factor(time) / self.old.factor(time)
    }

    /// The factor on the last close that was known at `time`.
    pub fn of_close(&self, time: Timestamp) -> f64 {
        let known = self.closes.partition_point(|&(end, _)| end <= time);
        match self.closes[..known].last() {
            Some(&(_, factor)) => factor,
            None => self.new.factor_before(time) / self.old.factor_before(time),
        }
    }
}

impl Instrument {
    /// Takes on other splits, and restates the window and what was learnt from it.
    pub fn change_splits(&mut self, new: Splits, calendar: &Calendar, plan: &Plan) -> Restatement {
        let old = std::mem::replace(&mut self.splits, new.clone());
        let before = Vec::from_iter(self.history.bars().iter().copied());
        let mut after = self.restated_closes(&before, &old, calendar);
        let was_learnt = self.restate_returns(&before, &mut after, calendar);
        let factors = before
            .iter()
            .zip(&after)
            .map(|(old, new)| (new.end, new.close / old.close));
        let closes: Vec<_> = factors.collect();
        let last_is_changed = self
            .last
            .is_some_and(|last| new.factor(last.time) != old.factor(last.time));
        let changes_the_past = last_is_changed || closes.iter().any(|&(_, factor)| factor != 1.0);
        let restatement = Restatement {
            old,
            new,
            closes,
            changes_the_past,
        };
        for jump in &mut self.jumps.0 {
            jump.log_return +=
                (restatement.of_close(jump.end) / restatement.of_close(jump.after)).ln();
        }
        if last_is_changed {
            // The event clock measures from an adjusted price, which now means something else.
            self.events.interrupt();
        }
        if changes_the_past {
            // Its waiting forecasts count from the old prices, and its breaches may have been false.
            self.ledger.abandon();
            self.ledger.breaches.clear();
            self.history.replace(after);
        }
        if was_learnt {
            self.baselines.typical = Default::default();
            self.learn_window_again(plan);
            for track in &mut self.ledger.tracks {
                track.calibrations.fill(Default::default());
            }
        }
        restatement
    }

    /// The bars that were adjusted for the `old` splits, adjusted for the present ones.
    fn restated_closes(
        &self,
        before: &[ClosedBar],
        old: &Splits,
        calendar: &Calendar,
    ) -> Vec<ClosedBar> {
        let mut after = before.to_vec();
        for place in 0..after.len() {
            let (bar, previous) = (before[place], place.checked_sub(1).map(|p| after[p].close));
            let unchanged = |time| self.splits.factor(time) == old.factor(time);
            let span = bar.end - calendar.bar()..bar.end;
            after[place].close = match previous {
                Some(previous) if bar.quiet => previous,
                _ if unchanged(span.start) && unchanged(bar.end) => bar.close,
                _ => {
                    self.splits
                        .adjust_close(bar.close / old.factor_before(bar.end), span, previous)
                }
            };
        }
        after
    }

    /// Corrects each return that the new closes have changed. Returns whether the models had taken
    /// in a wrong one, which they do not if it looked enough like a split.
    fn restate_returns(
        &mut self,
        before: &[ClosedBar],
        after: &mut [ClosedBar],
        calendar: &Calendar,
    ) -> bool {
        let (mut nights_since, mut was_learnt) = (0, false);
        for place in (1..after.len()).rev() {
            let (end, shock) = (after[place].end, after[place].shock);
            // The return within the first bar of a session is the same in any units.
            let step = |bars: &[ClosedBar]| {
                let close = bars[place].close;
                let open = (!shock.is_nan()).then(|| close / shock.exp());
                Move::to(&bars[place - 1], end, open, close, calendar)
            };
            let (wrong, right) = (step(before), step(after));
            let is_night = right.continuity == Continuity::Reopen;
            if (right.whole - wrong.whole).abs() > ROUNDING {
                was_learnt |= !wrong.like_a_split;
                if is_night {
                    self.baselines.overnight.correct(
                        wrong.overnight(),
                        right.overnight(),
                        nights_since,
                    );
                } else {
                    after[place].shock = right.shock().unwrap_or(f64::NAN);
                }
            }
            nights_since += usize::from(is_night);
        }
        was_learnt
    }
}
