//! What the engine keeps for each feed: its calendar, its clock and its counts.

use std::sync::Arc;

use super::plan::Plan;
use super::settings::{FeedSpec, Source};
use super::snapshot::FeedView;
use crate::market::{Rejection, Span, Timestamp, Trade};
use crate::sample::{Calendar, FeedClock, SLACK, is_price};

/// A leap in a feed's time that no trade has refuted by then stands, unless it is a long one.
const LEAP_PATIENCE: Span = Span::from_millis(250);
const LONG_LEAP: Span = Span::HOUR;
/// How long the trades of a time that was not watched are given to come in.
const CATCH_UP: Span = Span::from_seconds(2);
const BETWEEN_WARNINGS: Span = Span::MINUTE;
/// Times this near to either end of the representable range are refused, as their bars could not
/// close.
const MARGIN_OF_TIME: Span = Span::from_seconds(100 * 86_400);

#[derive(Debug)]
pub struct Feed {
    pub name: Arc<str>,
    pub source: Source,
    pub calendar: Calendar,
    pub lateness: Span,
    /// The symbols that are inverse contracts.
    pub inverse: Vec<String>,
    pub venue: String,
    max_ahead: Span,
    pub status: Status,
}

/// What a change of settings leaves as it is.
#[derive(Debug, Default)]
pub struct Status {
    pub clock: FeedClock,
    pub connected: bool,
    connections: u64,
    rejected: [u64; Rejection::ALL.len()],
    pub leap: Option<Leap>,
    /// The wall time since which it has trailed the other feeds by too much.
    pub trailing_since: Option<Timestamp>,
    /// The wall time of the last warning about its times.
    warned_at: Option<Timestamp>,
    /// Whether its candles are being fed in, so that a bar without one was quiet.
    pub backfilling: bool,
    hold: Option<Hold>,
    /// The sum of the wall clock's steps, where a step back counts as positive.
    wall_set_back: Span,
}

/// A pause in the closing of bars, after a time in which the feed was not read. The wall clock alone
/// cannot say how long that was, nor whether anything traded in it.
#[derive(Debug, Clone, Copy)]
struct Hold {
    watermark: Timestamp,
    /// It ends when the feed shows a later time than this, or else at the wall time `until`.
    latest: Option<Timestamp>,
    until: Timestamp,
}

/// A trade whose time is well ahead of its feed's clock. One trade must not drag the clock ahead,
/// so it is held until the next one confirms or refutes it.
#[derive(Debug, Clone, Copy)]
pub struct Leap {
    pub trade: Trade,
    /// The wall time at which it came.
    arrived: Option<Timestamp>,
}

impl Feed {
    pub fn new(spec: &FeedSpec, plan: &Plan) -> Self {
        let clock = &plan.settings.clock;
        let hours = spec.trading_hours.as_ref().or(clock.trading_hours.as_ref());
        let schedule = spec
            .schedule
            .clone()
            .unwrap_or_else(|| hours.cloned().into());
        Self {
            name: spec.name.as_str().into(),
            source: spec.source,
            calendar: Calendar::new(
                plan.bar,
                schedule,
                clock.days_per_year.or(spec.days_per_year),
            ),
            lateness: match spec.source {
                Source::Relayed => Span::ZERO,
                Source::Live | Source::File => clock.lateness,
            },
            inverse: spec.inverse.clone(),
            venue: spec.venue.clone(),
            max_ahead: clock.max_ahead,
            status: Status {
                connected: spec.source == Source::File,
                ..Status::default()
            },
        }
    }

    /// The wall time by which its clock runs on between events. Only a live feed's does.
    #[inline]
    fn running_with(&self, wall: Option<Timestamp>) -> Option<Timestamp> {
        if self.source == Source::Live {
            wall
        } else {
            None
        }
    }

    /// Moves its clock on to the time of an event.
    #[inline]
    pub fn observe(&mut self, time: Timestamp, wall: Option<Timestamp>) {
        self.status.clock.observe(time, self.running_with(wall));
    }

    /// Its event time. While it is down, that runs on with the wall clock whatever its source, so
    /// that the prices of a lost worker go stale.
    pub fn now(&self, wall: Option<Timestamp>) -> Option<Timestamp> {
        if self.status.connected {
            self.status.clock.now(self.running_with(wall))
        } else {
            self.status.clock.now(wall)
        }
    }

    pub fn watermark(&self, wall: Option<Timestamp>) -> Option<Timestamp> {
        let clock = &self.status.clock;
        let running =
            clock.watermark(self.running_with(wall), self.lateness, self.calendar.bar())?;
        let holds = |hold: &Hold| hold.latest == clock.latest() && wall < Some(hold.until);
        let hold = self.status.hold.filter(holds);
        Some(hold.map_or(running, |hold| hold.watermark.min(running)))
    }

    /// Keeps the watermark where it was at the wall time `then`, until trades have had time to come.
    pub fn hold(&mut self, then: Timestamp, wall: Timestamp) {
        if self.source == Source::Live {
            self.status.hold = self.watermark(Some(then)).map(|watermark| Hold {
                watermark,
                latest: self.status.clock.latest(),
                until: wall + CATCH_UP,
            });
        }
    }

    /// Keeps every wait as long as it was, although the wall clock has been set forward `by` so much.
    pub fn follow_step(&mut self, by: Span) {
        let status = &mut self.status;
        status.clock.follow_step(by);
        status.wall_set_back = status.wall_set_back - by;
        let arrived = status.leap.as_mut().and_then(|leap| leap.arrived.as_mut());
        let stamps = [
            status.trailing_since.as_mut(),
            status.warned_at.as_mut(),
            status.hold.as_mut().map(|hold| &mut hold.until),
            arrived,
        ];
        for stamp in stamps.into_iter().flatten() {
            *stamp = *stamp + by;
        }
    }

    /// The time that its trades show, if it has had any. That is its clock, unless the clock lies in
    /// the future and the trades agree with the wall.
    pub fn time_by_trades(&self, wall: Timestamp) -> Option<Timestamp> {
        let (heard, now) = (self.status.clock.last_heard()?, self.now(Some(wall))?);
        let is_present = |time| (wall - self.max_ahead..=wall + self.max_ahead).contains(&time);
        let is_refuted = now > wall + self.max_ahead && is_present(heard);
        Some(if is_refuted { heard } else { now })
    }

    pub fn set_back(&mut self, time: Timestamp, wall: Timestamp) {
        let status = &mut self.status;
        status.clock.set_back(time, wall);
        (status.leap, status.hold, status.trailing_since) = (None, None, None);
    }

    /// Whether no trade in the bar that began at `start` is a zero return and not a gap.
    pub fn vouches_for_quiet(&self, start: Timestamp) -> bool {
        if self.status.backfilling || self.source == Source::File {
            // A daily row is absent on a holiday.
            return !self.calendar.is_daily();
        }
        self.source == Source::Live && self.status.clock.was_flowing(start)
    }

    /// The part of the bar that ends at `end` in which it was up, given the bar's `last_trade`.
    pub fn share_seen(&self, last_trade: Timestamp, end: Timestamp) -> f64 {
        if self.status.connected || self.source != Source::Live {
            return 1.0;
        }
        (1.0 - (end - last_trade).seconds() / self.calendar.bar().seconds()).clamp(0.0, 1.0)
    }

    pub fn connect(&mut self, wall: Option<Timestamp>) {
        if let Some(wall) = wall {
            self.hold(wall, wall);
        }
        self.status.connected = true;
        self.status.connections += 1;
        self.status.clock.connect();
    }

    pub fn disconnect(&mut self, wall: Option<Timestamp>) {
        self.status.connected = false;
        self.status.clock.disconnect(wall);
    }

    pub fn reject(&mut self, reason: Rejection, count: u64) {
        self.status.rejected[reason as usize] += count;
    }

    /// Whether an event's price and time can be used. If not, it is counted as rejected.
    #[inline]
    pub fn accepts(
        &mut self,
        time: Timestamp,
        price: f64,
        wall: Option<Timestamp>,
        warnings: &mut Vec<String>,
    ) -> bool {
        // A wall clock that has been set back may be the one that is wrong.
        let latest = wall.map_or(Timestamp::MAX - MARGIN_OF_TIME, |wall| {
            wall + self.max_ahead + self.status.wall_set_back.max(Span::ZERO)
        });
        if !is_price(price) {
            self.reject(Rejection::BadPrice, 1);
        } else if time > latest {
            self.reject_future(time, wall, warnings);
        } else if time < Timestamp::MIN + MARGIN_OF_TIME {
            self.reject(Rejection::Malformed, 1);
        } else {
            return true;
        }
        false
    }

    /// Whether a time is well ahead of where the clock should be.
    #[inline]
    pub fn is_leap(&self, time: Timestamp, wall: Option<Timestamp>) -> bool {
        let clock = &self.status.clock;
        // The clock is never behind the latest trade, so this settles nearly every one.
        if clock.latest().is_some_and(|latest| time <= latest + SLACK) {
            return false;
        }
        let expected = clock.now(wall).or(wall);
        expected.is_some_and(|expected| time > expected + SLACK)
    }

    /// Whether a trade at `time` leaps ahead, or follows one that did.
    #[inline]
    pub fn doubts_time(&self, time: Timestamp, wall: Option<Timestamp>) -> bool {
        self.source == Source::Live && (self.status.leap.is_some() || self.is_leap(time, wall))
    }

    /// Holds back a live trade whose time leaps ahead. Returns whether it did.
    pub fn hold_if_leap(&mut self, trade: &Trade, wall: Option<Timestamp>) -> bool {
        let leaps = self.source == Source::Live && self.is_leap(trade.time, wall);
        if leaps {
            self.status.leap = Some(Leap {
                trade: *trade,
                arrived: wall,
            });
        }
        leaps
    }

    /// Gives up the held trade if the `next` one bears its time out, and rejects it if not.
    #[cold]
    pub fn settle_leap(
        &mut self,
        next: &Trade,
        wall: Option<Timestamp>,
        warnings: &mut Vec<String>,
    ) -> Option<Trade> {
        let held = self.status.leap.take()?.trade;
        if next.time < held.time - SLACK {
            self.reject_future(held.time, wall, warnings);
            return None;
        }
        Some(held)
    }

    /// Gives up the held trade once it has waited long enough, if the wall clock allows its time.
    pub fn take_unrefuted_leap(&mut self, wall: Timestamp) -> Option<Trade> {
        let Leap { trade, arrived } = self.status.leap?;
        let expected = self.status.clock.now(Some(wall)).unwrap_or(wall);
        let plausible = trade.time - expected <= LONG_LEAP || wall - trade.time <= LONG_LEAP;
        let waited = arrived.is_none_or(|arrived| wall - arrived >= LEAP_PATIENCE);
        if !plausible || !waited || trade.time > wall + SLACK {
            return None;
        }
        self.status.leap = None;
        Some(trade)
    }

    #[cold]
    fn reject_future(
        &mut self,
        time: Timestamp,
        wall: Option<Timestamp>,
        warnings: &mut Vec<String>,
    ) {
        self.reject(Rejection::Future, 1);
        let Some(wall) = wall else { return };
        if self
            .status
            .warned_at
            .is_none_or(|last| wall - last >= BETWEEN_WARNINGS)
        {
            self.status.warned_at = Some(wall);
            warnings.push(format!(
                "feed {}: rejected a trade stamped {time}, which lies in the future. If this goes \
                 on, check this machine's clock, or raise clock.max_ahead",
                self.name
            ));
        }
    }

    pub fn view(&self) -> FeedView {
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
