//! The way back for a grid that has run ahead of the trades, as a wrong wall clock makes it do.

use super::clock::Clock;
use super::output::Output;
use super::plan::Plan;
use super::portfolio::all::Portfolios;
use super::universe::Universe;
use crate::market::Timestamp;

/// The parts of the engine that hold times.
pub struct Timeline<'a> {
    pub plan: &'a Plan,
    pub clock: &'a mut Clock,
    pub universe: &'a mut Universe,
    pub portfolios: &'a mut Portfolios,
    pub output: &'a mut Output,
}

impl Timeline<'_> {
    /// Takes back all that is dated after `time`, and gives the end of the bar to go on with.
    ///
    /// It does nothing if a closed bar has a trade between `time` and the wall clock's present. It is
    /// then the feed that is behind, and real bars would be lost.
    pub fn set_back(self, time: Timestamp, wall: Timestamp) -> Option<Timestamp> {
        let (plan, clock, universe) = (self.plan, self.clock, self.universe);
        let possible = clock.end_of(time)..=wall + plan.settings.clock.max_ahead;
        let last_trades = universe.instruments.iter().map(|one| one.last_committed());
        if last_trades.flatten().any(|trade| possible.contains(&trade)) {
            return None;
        }
        let ahead_until = clock.closed_until()?;
        for feed in &mut clock.feeds {
            feed.set_back(time, wall);
        }
        for instrument in &mut universe.instruments {
            instrument.set_back(time, &clock[instrument.feed].calendar, plan);
        }
        universe.follow_rewritten_hours();
        self.portfolios.abandon_forecasts();
        for portfolio in &mut self.portfolios.list {
            portfolio.account.set_back(time);
            portfolio.trail.drop_after(time);
        }
        // The present bar stays closed if it was closed with trades in it.
        let start = time.floor(plan.bar);
        let closed_until = universe.newest_close().map_or(start, |end| end.max(start));
        self.output.take_back(closed_until);
        self.output.warnings.push(format!(
            "bars had been closed up to {ahead_until}, but the trades say that it is {time}. They go \
             on from there. Check this machine's clock"
        ));
        Some(closed_until + plan.bar)
    }
}
