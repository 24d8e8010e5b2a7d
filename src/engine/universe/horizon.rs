//! Variances over a horizon, from the cascade or from the bar-clock model.
//!
//! An instrument adds the variance of the time in which its market is open within the horizon, and
//! that of each close after which it reopens within it.

use std::rc::Rc;

use super::instrument::bar_volatility::LEAST_VARIANCE;
use super::nowcast::Nowcast;
use crate::engine::index::InstrumentIndex;
use crate::market::{FeedId, Span};
use crate::risk::{RiskLevel, Term};
use crate::sample::{Closure, Continuity, Reach, Stretch};

/// The variance of an instrument's log return over a horizon.
#[derive(Debug, Clone, Copy)]
pub struct Variance {
    /// While its market is open, and across its closes.
    pub open: f64,
    pub closed: f64,
}

impl Variance {
    pub fn deviation(self) -> f64 {
        (self.open + self.closed).sqrt()
    }
}

/// What only some variances are made with.
#[derive(Debug, Clone, Copy)]
pub struct Inputs {
    /// κ of the hourly check, for the cascade.
    pub check: f64,
    /// Replaces the model's sum over the bars, for a covariance model with a diagonal of its own.
    pub summed: Option<f64>,
}

impl Nowcast<'_> {
    /// The next `bars` bars of a feed's own trading.
    pub(super) fn own_stretch(&self, feed: FeedId, bars: usize) -> Rc<Stretch> {
        let mut known = self.stretches.borrow_mut();
        let stretch = known.entry((feed, bars)).or_insert_with(|| {
            let calendar = &self.clock[feed].calendar;
            let reach = Reach::new(&[calendar], self.start(), bars);
            Rc::new(Stretch::new(calendar, &reach))
        });
        Rc::clone(stretch)
    }

    /// How far what is known of hours applies to a horizon: not at all to one short bar, fully
    /// from an hour up, and by the logarithm of its length in between.
    pub fn share_of_hours(&self, term: Term) -> f64 {
        let bar = self.plan.bar;
        if bar * term.bars as i64 >= Span::HOUR {
            return 1.0;
        }
        (term.bars as f64).ln() / (Span::HOUR.seconds() / bar.seconds()).ln()
    }

    /// An instrument's variance over a `term`, in which its market does what `stretch` says.
    pub(super) fn variance(
        &self,
        index: InstrumentIndex,
        term: Term,
        stretch: &Stretch,
        inputs: Inputs,
    ) -> Option<Variance> {
        let (instrument, calendar) = (&self.universe[index], self.calendar(index));
        let open = if term.cascade {
            let quick = self.quick_levels(index)?;
            let mut variance = instrument.cascade_variance(quick, stretch, term.bars == 1);
            if inputs.check != 1.0 {
                variance *= inputs.check.powf(2.0 * self.share_of_hours(term));
            }
            variance.max(LEAST_VARIANCE * stretch.bars)
        } else if term.bars == 1 {
            self.bar_variance(index, inputs.summed)? * stretch.bars
        } else {
            let first = self.model_nowcast(index)?;
            instrument.model_variance(first, inputs.summed, stretch.bars, self.start(), calendar)?
        };
        let mut closures = stretch.closures;
        if let Some(closure) = self.closure_beside(index, term, stretch) {
            closures.add(closure, 1.0);
        }
        let mut closed = 0.0;
        for (closure, count) in [
            (Closure::Night, closures.nights),
            (Closure::Pause, closures.pauses),
        ] {
            if count > 0.0 {
                closed += count * instrument.closed_variance(closure, calendar);
            }
        }
        Some(Variance { open, closed })
    }

    /// A close that counts although it lies just before a stretch or just after it.
    fn closure_beside(
        &self,
        index: InstrumentIndex,
        term: Term,
        stretch: &Stretch,
    ) -> Option<Closure> {
        let (instrument, calendar) = (&self.universe[index], self.calendar(index));
        let end = self.clock.grid?;
        if term.bars == 1 || !calendar.is_open_in_bar(end) {
            return None;
        }
        let last_end = instrument.history.last().map(|bar| bar.end);
        let has_traded = self.live && instrument.last.map(|last| last.time) >= last_end;
        if !has_traded && let Continuity::Reopen(closure) = calendar.continuity(last_end?, end) {
            // The market has opened, and the move across the night has yet to show in the price.
            return Some(closure);
        }
        // Once the day's first trade has come, a day from now lies just after the next open.
        if self.live && term.span >= Span::DAY {
            return stretch.closure_at_end;
        }
        None
    }

    /// An instrument's own variance over the horizon with this index.
    pub fn own_variance(&self, index: InstrumentIndex, horizon: usize) -> Option<Variance> {
        let (instrument, horizons) = (&self.universe[index], self.plan.horizons.len());
        let empty = || vec![Default::default(); self.universe.len() * horizons];
        *self.variances.get_or_init(empty)[index.place() * horizons + horizon].get_or_init(|| {
            let term = instrument.ledger.term(horizon);
            let inputs = Inputs {
                check: instrument.hours.check(),
                summed: None,
            };
            self.variance(
                index,
                term,
                &self.own_stretch(instrument.feed, term.bars),
                inputs,
            )
        })
    }

    /// The annualised volatility that is expected while the market is open within a horizon.
    pub fn volatility_forecast(&self, index: InstrumentIndex, horizon: usize) -> Option<f64> {
        let instrument = &self.universe[index];
        let (term, calendar) = (instrument.ledger.term(horizon), self.calendar(index));
        let mut bars = term.bars as f64;
        if term.cascade {
            bars = self.own_stretch(instrument.feed, term.bars).minutes / self.plan.bar.minutes();
        }
        Some((self.own_variance(index, horizon)?.open / bars * calendar.bars_per_year()).sqrt())
    }

    /// A long position's VaR and expected shortfall, as fractions of its value. They are never
    /// below those of a shorter horizon.
    pub fn level(
        &self,
        index: InstrumentIndex,
        horizon: usize,
        confidence: usize,
    ) -> Option<RiskLevel> {
        let multiplier = self.universe[index].ledger.multipliers(horizon)[confidence];
        let deviation = self.own_variance(index, horizon)?.deviation();
        let shorter = self.plan.horizons[horizon].next_shorter;
        let floor = shorter.and_then(|shorter| self.level(index, shorter, confidence));
        Some(multiplier.times(deviation).at_most(1.0).at_least(floor))
    }
}
