//! Loss, return and drawdown over a window.
//!
//! They count from the last close at or before the window's start. So a move across an outage or a
//! night counts whole, for as long as the window reaches into it.

use std::fmt;

use crate::engine::index::InstrumentIndex;
use crate::engine::plan::Plan;
use crate::engine::trail::{Course, Point, Resolution, Trail};
use crate::engine::universe::nowcast::Nowcast;
use crate::market::{DayZone, Span, Timestamp};

/// The closes that a symbol's own trail keeps of a window. A rule may be on hundreds of symbols.
const CLOSES_IN_A_WINDOW: i64 = 240;

#[derive(Debug, Clone)]
pub enum Window {
    Last(Span),
    Today(DayZone),
}

impl Window {
    pub fn start(&self, market: &Nowcast) -> Option<Timestamp> {
        let end = market.clock.grid?;
        Some(match self {
            Self::Last(span) => market.time()? - *span,
            Self::Today(zone) => zone.day_start(end - Span::from_nanos(1)),
        })
    }

    fn resolution(&self) -> Resolution {
        match self {
            Self::Last(span) => Resolution::of_window(*span, CLOSES_IN_A_WINDOW),
            Self::Today(_) => Resolution::OF_A_DAY,
        }
    }

    /// Whether it can reach back beyond the bars that an instrument keeps for the models.
    pub fn outlasts_the_bars(&self, plan: &Plan) -> bool {
        self.resolution().reach > plan.bar * plan.window() as i64
    }

    /// Adds to a symbol's `trail` the closes that it lacks.
    pub fn extend(&self, trail: &mut Trail, index: InstrumentIndex, market: &Nowcast) {
        let instrument = &market.universe[index];
        let bars = instrument.history.bars();
        // A clock that was set back leaves points in the future.
        if let Some(newest) = bars.back() {
            trail.drop_after(newest.end);
        }
        let last = trail.last().map_or(Timestamp::MIN, |last| last.time);
        for bar in bars.range(bars.partition_point(|bar| bar.end <= last)..) {
            let price = bar.close / instrument.splits.factor_before(bar.end);
            let point = Point::new(bar.end, price, 0.0);
            trail.push(point, market.plan.bar, &[self.resolution()]);
        }
    }

    /// The course of a symbol's adjusted price, from its `trail` if it has one.
    pub fn course(
        &self,
        index: InstrumentIndex,
        trail: Option<&Trail>,
        market: &Nowcast,
    ) -> Option<Course> {
        let (instrument, start) = (&market.universe[index], self.start(market)?);
        let present = [Point::new(Timestamp::MAX, market.price(index)?, 0.0)];
        let bars = instrument.history.bars();
        let known = bars.partition_point(|bar| bar.end <= start);
        if known == 0
            && let Some(trail) = trail
        {
            let adjusted = trail.since(start).map(|point| {
                let factor = instrument.splits.factor_before(point.time);
                // Before a split the same price was worth less, so an earlier high would be wrong.
                let earlier = point.time - self.resolution().step;
                let is_split = instrument.splits.factor_before(earlier) != factor;
                Point {
                    level: point.level * factor,
                    high: if is_split { point.level } else { point.high } * factor,
                    ..point
                }
            });
            return Course::of(adjusted.chain(present));
        }
        let closes = bars.range(known.saturating_sub(1)..);
        let closes = closes.map(|bar| Point::new(bar.end, bar.close, 0.0));
        Course::of(closes.chain(present))
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Last(span) => write!(f, "over {span}"),
            Self::Today(zone) => write!(f, "since midnight {zone}"),
        }
    }
}
