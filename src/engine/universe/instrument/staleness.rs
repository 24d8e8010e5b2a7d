//! When an instrument's price is too old to trust.

use super::Instrument;
use crate::engine::feed::Feed;
use crate::market::{Span, Timestamp};
use crate::sample::Calendar;

/// A symbol that has never traded is stale after its usual limit, held to these bounds.
const SHORTEST_FIRST_WAIT: Span = Span::from_seconds(30);
const LONGEST_FIRST_WAIT: Span = Span::from_seconds(10 * 60);
/// Until its trades have shown their pace, a quiet bar among so many marks an instrument as thin.
const RECENT_BARS: usize = 60;

impl Instrument {
    /// Whether it has been silent for too long at event time `now`. A closed market is not stale.
    pub fn is_stale(
        &self,
        now: Option<Timestamp>,
        wall: Option<Timestamp>,
        calendar: &Calendar,
    ) -> bool {
        if self.has_expired {
            return false;
        }
        if let Some(stale) = self.intake.said_stale {
            return stale;
        }
        let Some(time) = now.or(wall) else {
            return false;
        };
        if !calendar.is_open(time) {
            return false;
        }
        if let Some(last) = self.last {
            let silence = calendar.open_time(last.time, time);
            let is_mute = |wall| self.is_paced && self.has_gone_mute(silence, wall, calendar);
            return silence > self.stale_after || wall.is_some_and(is_mute);
        }
        let limit = self
            .stale_after
            .clamp(SHORTEST_FIRST_WAIT, LONGEST_FIRST_WAIT);
        let waited = |since: Option<Timestamp>, until: Option<Timestamp>| {
            since
                .zip(until)
                .is_some_and(|(since, until)| calendar.open_time(since, until) > limit)
        };
        let since = self.intake.watched_since;
        self.intake.refused || waited(since.wall, wall) || waited(since.event, now)
    }

    /// Whether a live instrument has been silent for longer than the pace of its trades allows.
    /// Its bars cannot tell that: to them, one trade a bar is as busy as a market gets.
    fn has_gone_mute(&self, silence: Span, wall: Timestamp, calendar: &Calendar) -> bool {
        let pace = &self.baselines.pace;
        if pace.is_learnt() {
            return silence > pace.limit();
        }
        // A price from a candle may be a whole bar old at the start, so that much is not counted.
        let silence = match (self.intake.latest, self.intake.watched_since.wall) {
            (None, Some(since)) => calendar
                .open_time(since, wall)
                .clamp(silence - calendar.bar(), silence),
            _ => silence,
        };
        // The last quiet bars are the silence itself.
        let earlier = self.history.bars().iter().rev().skip_while(|bar| bar.quiet);
        let mut recent = earlier.take(RECENT_BARS);
        silence > pace.limit() && !recent.any(|bar| bar.quiet)
    }

    /// Learns from the wait between the trades that were the latest at this call and at the last.
    pub fn learn_pace(&mut self, feed: &Feed) {
        let latest = self.intake.latest;
        let earlier = std::mem::replace(&mut self.intake.paced_until, latest);
        if let Some((earlier, latest)) = earlier.zip(latest)
            && earlier < latest
            && feed.status.clock.was_flowing(earlier)
        {
            let wait = feed.calendar.open_time(earlier, latest);
            self.baselines.pace.learn(wait);
        }
    }
}
