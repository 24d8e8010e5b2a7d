//! What the engine keeps for each feed: its calendar, its clock and its counts.

use std::sync::Arc;

use super::plan::Plan;
use super::{FeedSpec, FeedView, Source};
use crate::market::{Rejection, Span, Timestamp, Trade};
use crate::sample::{Calendar, FeedClock};

#[derive(Debug)]
pub(super) struct Feed {
    pub name: Arc<str>,
    pub source: Source,
    pub calendar: Calendar,
    /// Its instruments' indices, by symbol id.
    pub instruments: Vec<usize>,
    pub lateness: Span,
    pub status: Status,
}

/// What a change of settings leaves as it is.
#[derive(Debug, Default)]
pub(super) struct Status {
    pub clock: FeedClock,
    pub connected: bool,
    pub connections: u64,
    pub rejected: [u64; Rejection::ALL.len()],
    /// A trade whose time leapt ahead, and when it arrived. The next one confirms or refutes it.
    pub leap: Option<(Trade, Option<Timestamp>)>,
    /// The wall time since which it has trailed the other feeds by too much.
    pub trailing_since: Option<Timestamp>,
    /// The wall time of the last warning about its times.
    pub warned_at: Option<Timestamp>,
    /// Whether its candles are being fed in, so that a bar without one was quiet.
    pub warming: bool,
}

impl Feed {
    pub(super) fn new(spec: &FeedSpec, plan: &Plan) -> Self {
        let clock = &plan.settings.clock;
        let hours = spec.trading_hours.as_ref().or(clock.trading_hours.as_ref());
        Self {
            name: spec.name.as_str().into(),
            source: spec.source,
            calendar: Calendar::new(plan.bar, hours.cloned(), clock.days_per_year),
            instruments: Vec::new(),
            lateness: match spec.source {
                Source::Relayed => Span::ZERO,
                Source::Live | Source::File => clock.lateness,
            },
            status: Status {
                connected: spec.source == Source::File,
                ..Status::default()
            },
        }
    }

    /// The wall time by which its clock runs on; only a live feed's does.
    #[inline]
    pub(super) fn pace(&self, wall: Option<Timestamp>) -> Option<Timestamp> {
        wall.filter(|_| self.source == Source::Live)
    }

    /// Its event time. A relayed feed's runs on too, so that a lost worker's prices go stale.
    pub(super) fn now(&self, wall: Option<Timestamp>) -> Option<Timestamp> {
        let paced = self.source == Source::Live || !self.status.connected;
        self.status.clock.now(wall.filter(|_| paced))
    }

    pub(super) fn watermark(&self, wall: Option<Timestamp>) -> Option<Timestamp> {
        (self.status.clock).watermark(self.pace(wall), self.lateness, self.calendar.bar())
    }

    /// Whether no trade in the bar that began at `start` is a zero return and not a gap.
    pub(super) fn vouches_for_quiet(&self, start: Timestamp) -> bool {
        let flowing = self.status.clock.was_flowing(start);
        match self.source {
            // A daily row is absent on a holiday.
            _ if self.status.warming => !self.calendar.is_daily(),
            Source::File => !self.calendar.is_daily(),
            Source::Live => flowing,
            Source::Relayed => false,
        }
    }

    pub(super) fn reject(&mut self, reason: Rejection, count: u64) {
        self.status.rejected[reason as usize] += count;
    }

    pub(super) fn view(&self) -> FeedView {
        let status = &self.status;
        FeedView {
            name: Arc::clone(&self.name),
            connected: status.connected,
            reconnects: status.connections.saturating_sub(1),
            rejected: Rejection::ALL.into_iter().zip(status.rejected).collect(),
            lag_seconds: status.clock.lag().map(Span::seconds),
        }
    }
}
