//! Puts an instrument's past right when its splits change: when one is announced after it has
//! happened, or an announcement is corrected or withdrawn.

use super::Instrument;
use super::history::{ClosedBar, Move};
use super::jumps::Jump;
use crate::engine::plan::Plan;
use crate::market::Timestamp;
use crate::sample::{Calendar, Closure, Split, Splits};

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

/// What the models had made of the returns that were corrected.
#[derive(Default)]
struct Corrected {
    /// They had taken in a wrong one.
    was_learnt: bool,
    /// They had left out a bar's return as a likely split.
    was_left_out: bool,
}

impl Instrument {
    /// What to do about a jump that is near a listed split which the prices have not borne out.
    /// A second entry would multiply the units twice.
    pub fn advice_on_listed_split(&self, jump: &Jump) -> Option<String> {
        let (time, now) = (jump.start, self.last?.time);
        let is_within = |split: &Split| (jump.after..=jump.end).contains(&split.time);
        let is_in_doubt = |split: &&Split| {
            let listed = split.is_near(time) && !split.retired && split.ratio != 1.0;
            listed && (is_within(split) || split.time > now || self.prices_refute(split))
        };
        let listed = self.splits.all().iter().find(is_in_doubt)?;
        let at = listed.time;
        Some(if is_within(listed) {
            format!(
                "That allows for the split which [[splits]] lists at {at}, so the prices do not fit \
                 that entry. Correct its time or ratio, or remove it if there was no split or the \
                 prices are already adjusted"
            )
        } else {
            format!(
                "[[splits]] lists one at {at}. If this is that split, change its time to \
                 \"{time}\" and reload. If it is a real move, add an entry for that time with \
                 ratio = 1"
            )
        })
    }

    /// Whether the prices went on across one of its splits as if there had been none.
    pub fn prices_refute(&self, split: &Split) -> bool {
        let bars = self.history.bars();
        let first_after = bars.partition_point(|bar| bar.end <= split.time);
        if first_after == 0 {
            // It has left the window. A split that did not happen has left a jump.
            let mut jumps = self.jumps.since(split.time);
            return jumps
                .any(|jump| jump.after <= split.time && split.is_refuted_by(jump.log_return));
        }
        // The bar in which it falls may have closed on either side of it.
        let next = bars.range(first_after..).filter(|bar| !bar.quiet).nth(1);
        let later = next.map(|bar| bar.close).or(self.adjusted_price());
        later.is_some_and(|later| split.is_refuted_by((later / bars[first_after - 1].close).ln()))
    }

    /// Takes on other splits, and restates the window and what was learnt from it.
    pub fn change_splits(&mut self, new: Splits, calendar: &Calendar, plan: &Plan) -> Restatement {
        let old = std::mem::replace(&mut self.splits, new.clone());
        let before = Vec::from_iter(self.history.bars().iter().copied());
        let mut after = self.restated_closes(&before, &old, calendar);
        let corrected = self.restate_returns(&before, &mut after, &old, calendar);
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
        }
        if changes_the_past || corrected.was_left_out {
            self.history.replace(after);
        }
        if corrected.was_left_out {
            self.refilter();
            self.run_cascade_again(calendar);
        }
        if corrected.was_learnt {
            self.baselines.typical = Default::default();
            self.learn_window_again(calendar, plan);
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

    /// Corrects each return that is not what it was under the `old` splits.
    fn restate_returns(
        &mut self,
        before: &[ClosedBar],
        after: &mut [ClosedBar],
        old: &Splits,
        calendar: &Calendar,
    ) -> Corrected {
        let (mut nights_since, mut corrected) = (0, Corrected::default());
        for place in (1..after.len()).rev() {
            let (end, shock) = (after[place].end, after[place].shock);
            // The return within the first bar of a session is the same in any units.
            let step = |bars: &[ClosedBar], splits| {
                let close = bars[place].close;
                let open = (!shock.is_nan()).then(|| close / shock.exp());
                Move::to(&bars[place - 1], end, open, close, calendar, splits)
            };
            let (wrong, right) = (step(before, old), step(after, &self.splits));
            let closure = right.closure();
            if (right.whole - wrong.whole).abs() > ROUNDING
                || right.like_a_split != wrong.like_a_split
            {
                corrected.was_learnt |= !wrong.like_a_split;
                corrected.was_left_out |= wrong.like_a_split && closure.is_none();
                if let Some(closure) = closure {
                    let prior = self.closed_prior(closure, calendar);
                    let learnt = self.baselines.across(closure);
                    learnt.correct(wrong.overnight(), right.overnight(), nights_since, prior);
                } else {
                    after[place].shock = right.shock().unwrap_or(f64::NAN);
                }
            }
            nights_since += usize::from(closure == Some(Closure::Night));
        }
        corrected
    }
}
