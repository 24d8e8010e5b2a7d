//! One rule: how it reads its figure, and what becomes of each of its watches.

use std::sync::Arc;

use super::limits::{Limits, step};
use super::watch::{Calm, Watch};
use super::window::Window;
use crate::engine::alert::Alert;
use crate::engine::index::PortfolioIndex;
use crate::engine::measures::{
    BREACH, DRAWDOWN, EXPECTED_SHORTFALL, Figure, LOSS, Measures, Query, RETURN, Subject, Unit,
    VAR, share_of_gross,
};
use crate::engine::portfolio::state::RiskState;
use crate::engine::snapshot::finite;
use crate::market::{Span, Timestamp};
use crate::risk::Breach;

/// A VaR at or below this share of its limit is calm. A rise is explained from the last such close,
/// or from the lowest of about a day if there was none.
const CALM: f64 = 0.8;

#[derive(Debug)]
pub struct Rule {
    pub name: Arc<str>,
    pub severity: Arc<str>,
    pub figure: &'static Figure,
    pub query: Query,
    pub window: Option<Window>,
    /// The one whose Greek it watches, if it names any.
    pub underlying: Option<Arc<str>>,
    pub limits: Limits,
    pub watches: Vec<Watch>,
}

/// One judging of the rules.
pub struct Judging<'a> {
    pub measures: &'a Measures<'a>,
    /// Whether history is about to change the VaRs of the longer horizons.
    pub awaits_history: bool,
    /// The end of the bar that has just been committed, if one has.
    pub committed: Option<Timestamp>,
    /// The time on the rules' clock, and the time that alerts are stamped with.
    pub elapsed: Span,
    pub now: Timestamp,
    /// Where the alerts go that fire or resolve, and those that reach a further step.
    pub changes: &'a mut Vec<Alert>,
    pub escalations: &'a mut Vec<Alert>,
}

impl Rule {
    /// Whether its limits on this subject are fractions of a gross value.
    pub fn is_of_gross(&self, subject: Subject) -> bool {
        self.limits.in_percent
            && self.figure.unit == Unit::Money
            && matches!(subject, Subject::Portfolio(_))
    }

    /// The portfolio, if this is a limit on its VaR or expected shortfall.
    pub fn on_risk_of(&self, subject: Subject) -> Option<PortfolioIndex> {
        let is_risk = [VAR.name, EXPECTED_SHORTFALL.name].contains(&self.figure.name);
        match subject {
            Subject::Portfolio(index) if is_risk && self.limits.above.is_some() => Some(index),
            _ => None,
        }
    }

    /// The figure, in the unit of the limits.
    pub fn read(&self, watch: &Watch, measures: &Measures) -> Option<f64> {
        let (name, market) = (self.figure.name, measures.market);
        if let (Subject::Symbol(index), Some(window)) = (watch.subject, &self.window) {
            let course = window.course(index, watch.memory.trail.as_ref(), market)?;
            return finite(if name == DRAWDOWN.name {
                course.drawdown() / course.peak
            } else if name == LOSS.name {
                1.0 - course.last / course.first
            } else {
                course.last / course.first - 1.0
            });
        }
        let as_it_is = || match self.figure.greek() {
            Some(_) => finite(self.greek(watch.subject, measures)?.1),
            None => measures.read(self.figure, watch.subject, self.query),
        };
        let Subject::Portfolio(index) = watch.subject else {
            return as_it_is();
        };
        let (valuation, of_gross) = (measures.valuation(index), self.is_of_gross(watch.subject));
        let (amount, gross) = match &self.window {
            Some(window) => {
                let course = valuation.course(Some(window.start(market)?))?;
                if name == RETURN.name {
                    return share_of_gross(course.last - course.first, course.gross);
                } else if name == DRAWDOWN.name {
                    (course.drawdown(), course.gross_since_peak)
                } else {
                    (course.first - course.last, course.gross)
                }
            }
            None if !of_gross => return as_it_is(),
            // A loss stays a share of what was held while it was made, even after that is sold.
            None if name == LOSS.name => {
                let course = valuation.course(market.clock.closed_until())?;
                (as_it_is()?, course.gross)
            }
            None if name == DRAWDOWN.name => {
                let course = valuation.course(None)?;
                (course.drawdown(), course.gross_since_peak)
            }
            None => (as_it_is()?, valuation.exposure()?.gross),
        };
        if of_gross {
            share_of_gross(amount, gross)
        } else {
            finite(amount)
        }
    }

    /// A portfolio's Greek in the underlying that the rule names, or else in the one that is
    /// nearest to the limit, with that one's name. It is 0 where nothing is held.
    pub fn greek<'a>(
        &self,
        subject: Subject,
        measures: &'a Measures,
    ) -> Option<(Option<&'a str>, f64)> {
        let (Subject::Portfolio(index), read) = (subject, self.figure.greek()?) else {
            return None;
        };
        let valuation = measures.valuation(index);
        let all = valuation.greeks()?.iter();
        let meant = all.filter(|(name, _)| self.underlying.as_ref().is_none_or(|own| own == *name));
        let mut unit = 1.0;
        if self.is_of_gross(subject) {
            unit = valuation.exposure()?.gross;
        }
        let excess = |&(_, value): &(_, f64)| self.limits.excess(value / unit);
        let values = meant.map(|(name, greeks)| (Some(&**name), read(greeks)));
        let worst = values.max_by(|a, b| excess(a).total_cmp(&excess(b)));
        Some(worst.unwrap_or((None, 0.0)))
    }

    /// From when the figure counts, if less of the past is known than its window asks for.
    pub fn known_from(&self, watch: &Watch, measures: &Measures) -> Option<Timestamp> {
        let (window, market) = (self.window.as_ref()?, measures.market);
        let start = window.start(market)?;
        let course = match watch.subject {
            Subject::Symbol(index) => window.course(index, watch.memory.trail.as_ref(), market)?,
            Subject::Portfolio(index) => measures.valuation(index).course(Some(start))?,
            _ => return None,
        };
        (course.since > start).then_some(course.since.min(market.time()?))
    }

    /// The value that meets the limit now.
    pub fn value(&self, watch: &Watch, measures: &Measures) -> Option<f64> {
        watch.value(self.figure, self.read(watch, measures)?)
    }

    /// The loss and the VaR, if this is a rule on breaches and there is one.
    pub fn breach(&self, subject: Subject, measures: &Measures) -> Option<Breach> {
        let confidence = self.query.confidence;
        match subject {
            _ if self.figure.name != BREACH.name => None,
            Subject::Portfolio(index) => measures.valuation(index).breach(confidence),
            Subject::Symbol(index) => measures.market.breach(index, confidence),
            _ => None,
        }
    }

    pub fn judge(&self, watch: &mut Watch, judging: &mut Judging) {
        let (measures, now) = (judging.measures, judging.now);
        if judging.committed.is_some() {
            self.extend_trail(watch, measures);
        }
        let reading = self.read(watch, measures);
        let value = reading.and_then(|reading| watch.value(self.figure, reading));
        if let Some(reading) = reading {
            watch.remember(self.figure, reading, judging.committed.is_some());
        }
        let bar = measures.market.plan.bar;
        let is_early = judging.awaits_history
            && watch.alert.is_none()
            && self.query.horizon > 0
            && [VAR.name, EXPECTED_SHORTFALL.name].contains(&self.figure.name);
        let flips = !is_early && watch.flips(&self.limits, value, judging.elapsed, bar);
        let Some(value) = value else { return };

        match watch.alert.as_ref().map(|alert| alert.starts_at) {
            None if flips => {
                (watch.memory.worst, watch.memory.breach_step) = (None, None);
                self.note_worst(watch, value, measures);
                watch.memory.told = self.present_step(watch, value, measures);
                watch.alert = Some(self.firing(watch, measures, Some(value), now));
                judging.changes.extend(watch.alert.clone());
            }
            Some(starts_at) if flips => {
                let resolved = self.resolved(watch, measures, value, starts_at, now);
                judging.changes.push(resolved);
                (watch.alert, watch.memory.worst) = (None, None);
            }
            Some(starts_at) => {
                let is_worse = self.reaches_new_step(watch, value, measures);
                let is_news = self.figure.is_news() && self.limits.are_crossed(value, true);
                if is_worse || is_news {
                    watch.alert = Some(self.firing(watch, measures, Some(value), starts_at));
                }
                if is_worse {
                    judging.escalations.extend(watch.alert.clone());
                }
            }
            None => {}
        }
        if let Some(end) = judging.committed {
            self.note_calm(watch, value, end, measures);
        }
    }

    fn extend_trail(&self, watch: &mut Watch, measures: &Measures) {
        if let (Subject::Symbol(index), Some(window)) = (watch.subject, &self.window)
            && window.outlasts_the_bars(measures.market.plan)
        {
            let trail = watch.memory.trail.get_or_insert_default();
            window.extend(trail, index, measures.market);
        }
    }

    fn note_worst(&self, watch: &mut Watch, value: f64, measures: &Measures) {
        watch.memory.worst = self.worst_with(watch, value, measures);
        let breach = self.breach(watch.subject, measures);
        let reached = step(breach.map(|breach| breach.loss / breach.var));
        if reached > watch.memory.breach_step {
            watch.memory.breach_step = reached;
        }
    }

    /// Notes a further value of a firing alert, and says whether its receivers are to hear of it.
    fn reaches_new_step(&self, watch: &mut Watch, value: f64, measures: &Measures) -> bool {
        let present = self.present_step(watch, value, measures);
        let told = match watch.memory.worst {
            // An alert from before the worst was kept has been told as it stands.
            None => present,
            // What comes after this is a new event, though the alert is kept firing in between.
            Some(_) if !self.limits.are_crossed(value, true) => None,
            // After a reload has loosened the limit, its steps lie further out.
            Some(worst) if self.step_reached(watch, worst) < watch.memory.told => {
                self.step_reached(watch, worst)
            }
            Some(_) => watch.memory.told,
        };
        self.note_worst(watch, value, measures);
        watch.memory.told = if present > told { present } else { told };
        present > told
    }

    fn present_step(&self, watch: &Watch, value: f64, measures: &Measures) -> Option<f64> {
        let of_breach = self
            .breach(watch.subject, measures)
            .map(|one| one.loss / one.var);
        step(of_breach.or(self.limits.used(value)))
    }

    /// The step of this value or, for a breach, the largest that there has been.
    pub fn step_reached(&self, watch: &Watch, value: f64) -> Option<f64> {
        watch.memory.breach_step.or(step(self.limits.used(value)))
    }

    /// The worst so far, with the present `value`. For a breach it is the largest loss.
    pub fn worst_with(&self, watch: &Watch, value: f64, measures: &Measures) -> Option<f64> {
        let earlier = watch.memory.worst;
        if self.figure.is_flag() {
            let loss = self.breach(watch.subject, measures).map(|one| one.loss);
            return loss.into_iter().chain(earlier).reduce(f64::max);
        }
        match earlier {
            Some(worst) if self.limits.excess(worst) > self.limits.excess(value) => Some(worst),
            _ => Some(value),
        }
    }

    fn note_calm(&self, watch: &mut Watch, value: f64, end: Timestamp, measures: &Measures) {
        let (Some(index), Some(limit)) = (self.on_risk_of(watch.subject), self.limits.above) else {
            return;
        };
        let is_better = |calm: &Calm| {
            let is_old = !(Span::ZERO..=Span::DAY).contains(&(end - calm.state.time));
            value <= calm.value.max(CALM * limit) || (is_old && value <= limit)
        };
        let is_due = match watch.memory.calm.as_deref() {
            Some(calm) => watch.alert.is_none() && is_better(calm),
            None => true,
        };
        let (valuation, horizon) = (measures.valuation(index), self.query.horizon);
        if is_due
            && !valuation.portfolio.rebalanced
            && let Some(state) = RiskState::of(valuation, end, [horizon].into_iter())
        {
            watch.memory.calm = Some(Box::new(Calm { value, state }));
        }
    }
}
