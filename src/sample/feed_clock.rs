//! One feed's event time. Between trades it runs on with the wall clock, so that bars close in
//! a quiet market, and a recording played at any speed works as the venue does.

use serde::{Deserialize, Serialize};

use crate::market::{Span, Timestamp};

/// How far a trade's time may stray from the feed's clock without being remarkable.
pub(crate) const SLACK: Span = Span::from_seconds(5);

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct FeedClock {
    /// The latest time that the feed has shown.
    latest: Option<Timestamp>,
    /// The wall time at which it showed it, for a live feed.
    seen_at: Option<Timestamp>,
    /// The clock when the connection went, while it is down.
    #[serde(skip)]
    down_at: Option<Timestamp>,
    /// Whether a trade has come since the feed was last down.
    #[serde(skip)]
    flowing: bool,
    /// The time of the first such trade.
    #[serde(skip)]
    flowing_since: Option<Timestamp>,
    /// The time of the event that came last, which need not be the latest.
    #[serde(skip)]
    last_heard: Option<Timestamp>,
}

impl FeedClock {
    pub(crate) fn latest(&self) -> Option<Timestamp> {
        self.latest
    }

    /// `None` until there has been an event since the process began.
    pub(crate) fn last_heard(&self) -> Option<Timestamp> {
        self.last_heard
    }

    /// Goes on at its own pace, although the wall clock has been set forward `by` so much.
    pub(crate) fn follow_step(&mut self, by: Span) {
        self.seen_at = self.seen_at.map(|seen| seen + by);
    }

    /// Makes it read no later than `time` at the wall time `wall`.
    pub(crate) fn set_back(&mut self, time: Timestamp, wall: Timestamp) {
        if self.now(Some(wall)).is_some_and(|now| now > time) {
            (self.latest, self.seen_at) = (Some(time), Some(wall));
        }
        self.down_at = self.down_at.map(|down| down.min(time));
        self.flowing_since = self.flowing_since.map(|_| time);
    }

    /// Event time now, whether or not the feed is up.
    #[inline]
    pub(crate) fn now(&self, wall: Option<Timestamp>) -> Option<Timestamp> {
        let waited = wall.zip(self.seen_at).map(|(wall, seen)| wall - seen);
        Some(self.latest? + waited.unwrap_or_default().max(Span::ZERO))
    }

    /// Wall time less event time, at the latest trade.
    pub(crate) fn lag(&self) -> Option<Span> {
        Some(self.seen_at? - self.latest?)
    }

    /// The time before which bars may close. A feed that is down closes the bar in which it
    /// fell, and no more.
    pub(crate) fn watermark(
        &self,
        wall: Option<Timestamp>,
        lateness: Span,
        bar: Span,
    ) -> Option<Timestamp> {
        let limit = self.down_at.map_or(Timestamp::MAX, |down| down + bar);
        Some((self.now(wall)? - lateness).min(limit))
    }

    #[inline]
    pub(crate) fn observe(&mut self, time: Timestamp, wall: Option<Timestamp>) {
        if !self.flowing {
            (self.flowing, self.flowing_since, self.down_at) = (true, Some(time), None);
        }
        self.last_heard = Some(time);
        if self.latest.is_none_or(|latest| time > latest) {
            (self.latest, self.seen_at) = (Some(time), wall);
        }
    }

    pub(crate) fn connect(&mut self) {
        self.down_at = None;
    }

    pub(crate) fn disconnect(&mut self, wall: Option<Timestamp>) {
        self.down_at = self.down_at.or(self.now(wall));
        self.flowing = false;
    }

    /// Whether no trades in the bar that began at `start` means that nothing traded. An outage
    /// lasts until the first trade after it, since only that shows where the feed resumed.
    pub(crate) fn was_flowing(&self, start: Timestamp) -> bool {
        self.flowing && self.flowing_since.is_some_and(|since| since <= start)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const fn second(second: i64) -> Timestamp {
        Timestamp::from_seconds(second)
    }

    #[test]
    fn the_watermark_follows_the_wall_clock_only_while_the_feed_is_up() {
        let mut clock = FeedClock::default();
        let watermark = |clock: &FeedClock, wall| {
            clock.watermark(Some(second(wall)), Span::from_seconds(2), Span::SECOND)
        };
        assert_eq!(watermark(&clock, 5000), None);
        clock.observe(second(100), Some(second(5000)));
        assert_eq!(watermark(&clock, 5010), Some(second(108)));
        clock.disconnect(Some(second(5010)));
        assert_eq!(watermark(&clock, 6000), Some(second(111)));
        assert_eq!(clock.now(Some(second(6000))), Some(second(1100)));
    }

    #[test]
    fn an_outage_ends_at_the_next_trade() {
        let mut clock = FeedClock::default();
        clock.observe(second(100), None);
        clock.disconnect(None);
        clock.connect();
        assert!(!clock.was_flowing(second(150)));
        clock.observe(second(200), None);
        assert!(!clock.was_flowing(second(199)) && clock.was_flowing(second(200)));
    }
}
