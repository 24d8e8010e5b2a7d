//! The portfolio `equal` of a replay, which has equal value in every symbol at each bar.

use std::sync::Arc;

use super::position::{Kind, Position};
use super::positions::Positions;
use crate::engine::index::InstrumentIndex;
use crate::engine::universe::nowcast::Nowcast;
use crate::market::{Span, Timestamp};
use crate::sample::Continuity;

/// A symbol with daily bars stays in across its own holidays, for up to this many bars.
const LONGEST_HOLIDAY: i64 = 10;

/// Positions worth 1 in all, in the symbols whose price is fresh at the bar that ends at `end`.
pub fn positions(market: &Nowcast, end: Timestamp) -> Positions {
    let (universe, bar) = (market.universe, market.plan.bar);
    let leeway = if bar >= Span::DAY {
        bar * LONGEST_HOLIDAY
    } else {
        Span::ZERO
    };
    let newest = universe.newest_close();
    let is_fresh = |&index: &InstrumentIndex| {
        universe[index].history.last().is_some_and(|last| {
            Some(last.end + leeway) >= newest
                || matches!(
                    market.calendar(index).continuity(last.end, end),
                    Continuity::Reopen(_)
                )
        })
    };
    let mut held: Vec<_> = universe.indices().filter(is_fresh).collect();
    held.retain(|&index| !universe[index].terms.is_implied());
    // A symbol that has only just appeared would take the VaR away from all the others.
    if held.iter().any(|&index| universe.has_risk(index)) {
        held.retain(|&index| universe.has_risk(index));
    }
    let share = 1.0 / held.len() as f64;
    let position = |index: InstrumentIndex| {
        Some(Position {
            name: Arc::clone(&universe[index].label),
            kind: Kind::Spot(index),
            units: share / universe[index].last_close()?,
            size: 1.0,
            as_of: Timestamp::MIN,
            rates: Some(Vec::new()),
        })
    };
    Positions::new(held.into_iter().filter_map(position).collect())
}
