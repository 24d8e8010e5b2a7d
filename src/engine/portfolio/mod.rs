//! A portfolio: what it holds, the account of its profit, and its forecasts with their record.

pub mod account;
pub mod advice;
pub mod all;
mod ceiling;
mod counts;
pub mod entries;
mod equal;
pub mod explain;
pub mod forecasts;
pub mod greeks;
mod late_split;
pub mod learning;
mod opening;
pub mod position;
pub mod positions;
mod repricing;
pub mod resolve;
mod scenarios;
mod source;
pub mod state;
pub mod valuation;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::account::Account;
use self::forecasts::{Close, Forecasts, rows_of};
use self::learning::Learning;
use self::opening::Outlook;
use self::position::AtClose;
use self::positions::Positions;
use self::resolve::Statement;
use self::valuation::Valuation;
use super::plan::{Horizon, Plan};
use super::rows::{PortfolioBar, ScoredForecast};
use super::trail::{Point, Trail};
use super::universe::Universe;
use super::universe::nowcast::Nowcast;
use crate::market::{Span, Timestamp};
use crate::risk::{Breach, Term};
use crate::sample::bars_in;

/// A portfolio issues a forecast each bar, unless more than this many would wait to mature.
const WAITING_FORECASTS: usize = 240;
/// The outcomes in the rolling record of a horizon under a day, and of a longer one.
const RECORD_OF_BARS: usize = 1000;
const RECORD_OF_DAYS: usize = 250;

#[derive(Debug, Clone)]
pub struct Portfolio {
    pub name: Arc<str>,
    pub currency: Arc<str>,
    /// Whether it is `equal`, which is reset to equal values at each bar and has no account.
    pub rebalanced: bool,
    /// The positions that were set while running, if they are in force.
    pub statement: Option<Statement>,
    pub positions: Arc<Positions>,
    /// Whether it holds more than these, so that it has no totals.
    pub positions_unknown: bool,
    waiting_counts: counts::Waiting,
    pub account: Account,
    /// Its profit at the past closes.
    pub trail: Trail,
    pub forecasts: Forecasts,
    pub learning: Learning,
    pub change: Option<Change>,
    /// `None` until it has been worked out for the present positions.
    pub check: Option<HourlyCheck>,
}

/// How the last hours' forecasts would have done for the present positions.
#[derive(Debug, Clone, Copy)]
pub struct HourlyCheck {
    /// κ, the factor on the standard deviation from an hour up.
    pub factor: f64,
    /// The revision of the instruments' hours that it is for.
    pub revision: u64,
}

/// What the `breach` alert needs to know of a bar in which the positions have changed. The bar's
/// forecast is for the positions at its start, and says nothing of the others.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Change {
    /// The end of the bar in which the latest change fell.
    until: Timestamp,
    /// The largest one-bar standard deviation of anything held; infinite if one is unknown.
    largest_deviation: f64,
    /// What was breached before a change, by confidence. A trade does not undo it.
    breaches: Vec<Option<Breach>>,
}

impl Portfolio {
    pub fn new(name: &str, currency: &str, positions: Positions, market: &Nowcast) -> Self {
        let positions = Arc::new(positions);
        Self {
            name: name.into(),
            currency: currency.into(),
            rebalanced: false,
            statement: None,
            positions_unknown: false,
            waiting_counts: counts::Waiting::new(),
            account: Account::default(),
            trail: Trail::default(),
            forecasts: Forecasts::new(terms(&positions, market), market.plan),
            learning: Learning {
                anchor: Arc::clone(&positions),
                ..Learning::default()
            },
            change: None,
            check: None,
            positions,
        }
    }

    /// Holds these positions from now on.
    fn trade_to(&mut self, positions: Positions, market: &Nowcast) {
        let changed = !positions.hold_the_same_as(&self.positions);
        let committed = market.committed();
        if changed {
            self.note_change(market, &committed);
            self.latch_breaches(market);
        }
        let had_risk = self.positions.have_risk();
        if !positions.have_the_risks_of(&self.positions) {
            self.learning.held_since = market.clock.now();
        }
        self.positions = Arc::new(positions);
        self.account.follow(&self.positions, market.universe);
        if !changed {
            return;
        }
        self.check = None;
        self.check_hours(market);
        self.note_change(market, &committed);
        if !self.positions.have_risk() {
            return;
        }
        let same_day = self.follow_trading_hours(market);
        if had_risk && same_day && self.learning.applies_to(&self.positions, &committed) {
            self.learning.wants_tails = true;
        } else {
            self.learn_anew(&committed);
        }
        self.forecasts.per_asset = opening::per_asset(&Valuation::new(self, &committed));
        self.forecasts.refresh();
    }

    /// Runs the hourly check, unless it has run for these positions and these hours.
    pub fn check_hours(&mut self, market: &Nowcast) {
        let revision = market.universe.hourly.revision;
        let is_current = self.check.is_some_and(|check| check.revision == revision);
        if is_current
            || !market.plan.uses_cascade()
            || market.universe.defers_covariance(market.clock)
        {
            return;
        }
        let factor = Valuation::new(self, market).hourly_check();
        self.check = factor.map(|factor| HourlyCheck { factor, revision });
    }

    /// Makes the horizons as long as the present positions' markets trade. Returns whether they
    /// were so already.
    pub fn follow_trading_hours(&mut self, market: &Nowcast) -> bool {
        let mut unchanged = true;
        let tracks = self.forecasts.ledger.tracks.iter_mut();
        for (track, term) in tracks.zip(terms(&self.positions, market)) {
            unchanged &= track.term.bars == term.bars;
            track.term = term;
        }
        unchanged
    }

    /// Notes that the present positions are held at some moment of a bar with a change in it.
    fn note_change(&mut self, market: &Nowcast, committed: &Nowcast) {
        let (clock, Some(grid)) = (market.clock, market.clock.grid) else {
            return;
        };
        let deviation = Valuation::new(self, committed).deviation(0);
        let change = self.change.get_or_insert_with(|| Change {
            until: grid,
            largest_deviation: 0.0,
            breaches: Vec::new(),
        });
        // Late trades may be keeping a bar open that is already over.
        change.until = clock.now().map_or(grid, |now| clock.end_of(now).max(grid));
        change.largest_deviation = change
            .largest_deviation
            .max(deviation.unwrap_or(f64::INFINITY));
    }

    /// In a bar with a change, keeps the breaches that there are now.
    pub fn latch_breaches(&mut self, market: &Nowcast) {
        let Some(change) = &self.change else { return };
        let valuation = Valuation::new(self, market);
        let breach = |confidence| {
            let earlier = change.breaches.get(confidence).copied().flatten();
            valuation.breach_now(confidence).or(earlier)
        };
        let breaches = (0..market.plan.confidences().len()).map(breach).collect();
        if let Some(change) = &mut self.change {
            change.breaches = breaches;
        }
    }

    /// Writes down the forecasts for the bar that ends at `end`.
    pub fn begin_bar(&mut self, end: Timestamp, committed: &Nowcast) {
        if self.rebalanced {
            let positions = equal::positions(committed, end);
            if positions.members != self.positions.members {
                self.check = None;
            }
            self.positions = Arc::new(positions);
        }
        if self.has_loose_entries(committed.universe) {
            self.follow_prices(committed.universe);
        }
        if self.positions.have_options {
            // The repricing needs the multipliers that the last bar has taught.
            self.forecasts.refresh();
        }
        let start = end - committed.plan.bar;
        if self.trail.last().is_none() {
            self.extend_trail(start, committed.universe, committed.plan);
        }
        self.check_hours(committed);
        let outlook = if committed.universe.defers_covariance(committed.clock) {
            None
        } else {
            Outlook::of(&Valuation::new(self, committed), end)
        };
        (self.forecasts.issued, self.forecasts.open) = (Some(start), None);
        let Some(mut outlook) = outlook else {
            return self.forecasts.refresh();
        };
        self.forecasts.per_asset = outlook.per_asset.take();
        self.forecasts.refresh();
        let opening = outlook.opening(self, committed.plan);
        self.forecasts.issue(start, &self.positions, opening);
    }

    /// Scores the forecasts that mature. Gives the bar's row, and those of the outcomes. A bar that
    /// is only being backfilled teaches the calibration, but enters no record and gives no rows.
    pub fn close_bar(
        &mut self,
        close: Close,
        backfilling: bool,
        outcomes: &mut Vec<ScoredForecast>,
    ) -> Option<PortfolioBar> {
        // The time of a portfolio without a market runs on, so that its forecasts keep their rhythm.
        let idle = self.positions.markets().next().is_none() && !self.rebalanced;
        let trading = idle
            || self
                .positions
                .markets()
                .any(|market| close.bars[market].open);
        let (row, matured) = self.forecasts.close_bar(&self.name, trading, close);
        self.account.close_bar(close.universe);
        self.extend_trail(close.end, close.universe, close.plan);
        if let Some(change) = &mut self.change {
            // The record has judged the positions of the bar's start. The alert is about the loss
            // that was really made.
            self.forecasts.ledger.breaches = std::mem::take(&mut change.breaches);
            self.change.take_if(|change| change.until <= close.end);
        }
        if backfilling {
            self.forecasts.ledger.breaches.clear();
            return None;
        }
        for scored in matured {
            self.forecasts.enter(&scored);
            outcomes.extend(rows_of(&self.name, &scored, close.end, close.plan));
            if !self.rebalanced {
                self.forecasts.keep_if_doubtful(scored, close);
            }
        }
        row
    }

    /// Notes the profit and the gross value at the close of `time`.
    fn extend_trail(&mut self, time: Timestamp, universe: &Universe, plan: &Plan) {
        let exposure = self.positions.exposure(AtClose(universe));
        let gross = exposure.map_or(0.0, |exposure| exposure.gross);
        let profit = if !self.rebalanced {
            self.account.profit_at_close(universe).unwrap_or(0.0)
        } else if let Some(last) = self.trail.last() {
            // `equal` has no account. It was worth 1 when the bar began, if it held anything.
            last.level + if gross > 0.0 { gross - 1.0 } else { 0.0 }
        } else {
            0.0
        };
        let point = Point::new(time, profit, gross);
        self.trail.push(point, plan.bar, &plan.trail);
    }
}

/// A portfolio's horizons. Its day lasts as long as any of its markets is open.
fn terms(positions: &Positions, market: &Nowcast) -> Vec<Term> {
    let (clock, plan) = (market.clock, market.plan);
    let mut feeds = positions.feeds(market.universe);
    if feeds.is_empty() {
        feeds.extend(clock.feed_ids());
    }
    let calendars = Vec::from_iter(feeds.iter().map(|&feed| &clock[feed].calendar));
    let term = |(index, horizon): (usize, &Horizon)| {
        let span = horizon.span;
        let bars = if index == 0 {
            1
        } else {
            bars_in(&calendars, span)
        };
        let usual = if span < Span::DAY {
            RECORD_OF_BARS
        } else {
            RECORD_OF_DAYS
        };
        Term {
            span,
            bars,
            stride: bars.div_ceil(WAITING_FORECASTS),
            record: plan.settings.risk.record.unwrap_or(usual),
            cascade: horizon.cascade,
        }
    };
    plan.horizons.iter().enumerate().map(term).collect()
}
