//! Writes down the instruments' own forecasts when a bar begins.

use super::Universe;
use super::nowcast::Nowcast;
use crate::engine::clock::Clock;
use crate::engine::index::InstrumentIndex;
use crate::engine::rows::LongerHorizons;
use crate::risk::{Basis, Draft};
use crate::sample::Continuity;

/// One instrument's forecasts, before they are written down.
struct Drafts {
    index: InstrumentIndex,
    basis: Basis,
    drafts: Vec<Draft>,
    longer: Option<Box<LongerHorizons>>,
}

impl Universe {
    /// Writes down the present bar's forecasts, in place of any that there are.
    pub(super) fn issue_forecasts(&mut self, clock: &Clock) {
        self.issue(clock, false);
    }

    /// The same for the instruments that have none.
    pub fn issue_missing_forecasts(&mut self, clock: &Clock) {
        self.issue(clock, true);
    }

    fn issue(&mut self, clock: &Clock, keep: bool) {
        let market = Nowcast::new(clock, self).committed();
        let start = market.start();
        let all = Vec::from_iter(
            self.indices()
                .filter_map(|index| drafts(&market, index, keep)),
        );
        for one in all {
            let instrument = &mut self[one.index];
            instrument.longer_horizons = one.longer;
            for draft in one.drafts {
                instrument.ledger.issue(start, one.basis, draft);
            }
        }
    }
}

fn drafts(market: &Nowcast, index: InstrumentIndex, keep: bool) -> Option<Drafts> {
    let (instrument, calendar) = (&market.universe[index], market.calendar(index));
    let (end, ledger, plan) = (market.clock.grid?, &instrument.ledger, market.plan);
    let stands = ledger
        .open_forecast()
        .is_some_and(|open| open.issued == market.start());
    if (stands && keep) || !calendar.is_open_in_bar(end) {
        return None;
    }
    let model_deviation = market.bar_variance(index, None).map(f64::sqrt);
    let last = instrument.history.last()?;
    // A longer forecast is scored from the last close, so there is none after a gap.
    let after_a_gap = matches!(calendar.continuity(last.end, end), Continuity::Gap(_));
    let draft = |horizon: usize| {
        if !ledger.is_due(horizon) || (after_a_gap && ledger.term(horizon).bars > 1) {
            return None;
        }
        let levels = (0..plan.confidences().len()).map(|c| market.level(index, horizon, c));
        Some(Draft {
            horizon,
            deviation: market.own_variance(index, horizon)?.deviation(),
            model_deviation: model_deviation.filter(|_| horizon == 0),
            levels: levels.collect::<Option<_>>()?,
        })
    };
    Some(Drafts {
        index,
        basis: Basis {
            value: last.close.ln(),
            gross: 1.0,
            positions: 0,
        },
        drafts: (0..plan.horizons.len()).filter_map(draft).collect(),
        longer: LongerHorizons::if_wanted(plan, |horizon| market.level(index, horizon, 0)),
    })
}
