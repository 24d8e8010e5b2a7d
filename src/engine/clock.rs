//! The one grid of bars on which all instruments are sampled, and the feeds' watermarks, which
//! say when a bar is over.

use std::ops::{Index, IndexMut};

use super::feed::Feed;
use super::plan::Plan;
use super::settings::{FeedSpec, Source};
use crate::market::{FeedId, Span, SymbolId, Timestamp};

/// A live feed this far behind the leading one, for this long, no longer holds bars open.
const FAR_BEHIND: Span = Span::from_seconds(10);
const PATIENCE: Span = Span::from_seconds(5);
/// A grid this far ahead of all trades, for this long, is set back. A nearer one is left for the
/// trades to catch up with.
const FAR_AHEAD: Span = Span::from_seconds(30);
const AHEAD_FOR: Span = Span::from_seconds(2);
/// A gap of more bars is jumped over, and not listed bar by bar.
const LONGEST_LISTED_GAP: i64 = 1000;

#[derive(Debug)]
pub struct Clock {
    pub bar: Span,
    pub feeds: Vec<Feed>,
    /// The end of the oldest open bar, once there has been an event with a time.
    pub grid: Option<Timestamp>,
    pub wall: Option<Timestamp>,
    /// Whether past bars are being fed in, which fire no alerts and enter no record.
    pub backfilling: bool,
    /// The end of the latest finished bar that a feed has given. Its feed's time is only its start.
    pub candles_until: Option<Timestamp>,
    /// In files, a silence of every instrument for this long is a closed market.
    closed_after: Span,
    /// The wall time since which the grid has been far ahead of the trades.
    ahead_since: Option<Timestamp>,
}

/// Where the grid goes after a bar.
pub struct Step {
    pub end: Timestamp,
    /// Whether it jumps over time that was not seen, so that waiting forecasts cannot be scored.
    pub skips_unseen_time: bool,
}

impl Clock {
    pub fn new(plan: &Plan, feeds: &[FeedSpec]) -> Self {
        Self {
            bar: plan.bar,
            feeds: feeds.iter().map(|spec| Feed::new(spec, plan)).collect(),
            grid: None,
            wall: None,
            backfilling: false,
            candles_until: None,
            closed_after: plan.settings.clock.closed_after.max(plan.bar * 2),
            ahead_since: None,
        }
    }

    pub fn feed_ids(&self) -> impl Iterator<Item = FeedId> + use<> {
        (0..self.feeds.len() as u32).map(FeedId)
    }

    #[inline]
    pub fn has(&self, feed: FeedId) -> bool {
        (feed.0 as usize) < self.feeds.len()
    }

    pub fn feed_named(&mut self, name: &str) -> Option<&mut Feed> {
        self.feeds.iter_mut().find(|feed| &*feed.name == name)
    }

    /// The latest event time of any feed.
    pub fn now(&self) -> Option<Timestamp> {
        let times = self.feeds.iter().filter_map(|feed| feed.now(self.wall));
        times.max()
    }

    /// The time by which the latest prices were known.
    pub fn time_of_prices(&self) -> Option<Timestamp> {
        self.now().max(self.candles_until)
    }

    /// The time that an alert is stamped with: the wall time, or in a replay the event time.
    /// `closing` is the end of the bar that is being closed, if one is.
    pub fn alert_time(&self, closing: Option<Timestamp>) -> Timestamp {
        let time = self.wall.or(closing).or_else(|| self.time_of_prices());
        time.unwrap_or(Timestamp::from_nanos(0))
    }

    /// The end of the latest bar that has closed.
    pub fn closed_until(&self) -> Option<Timestamp> {
        self.grid.map(|end| end - self.bar)
    }

    /// The end of the bar in which `time` falls.
    pub fn end_of(&self, time: Timestamp) -> Timestamp {
        time.floor(self.bar) + self.bar
    }

    /// The end of the first bar, which is the one in which `time` falls.
    pub fn first_end(&mut self, time: Timestamp, plan: &Plan) -> Timestamp {
        let end = self.end_of(time);
        if plan.reads_files {
            self.infer_open(end);
        }
        end
    }

    /// Takes over the connections and counts of the feeds that stay. `renumber` gives a symbol's
    /// id in a feed of this clock, from its id in a feed of the `old` one.
    pub fn continue_from(
        &mut self,
        old: Self,
        renumber: impl Fn(FeedId, SymbolId, FeedId) -> Option<SymbolId>,
    ) {
        for (old_id, old) in old.feed_ids().zip(old.feeds) {
            let Some(id) = self.feed_ids().find(|&id| self[id].name == old.name) else {
                continue;
            };
            let mut status = old.status;
            status.leap = status.leap.and_then(|mut leap| {
                leap.trade.symbol = renumber(old_id, leap.trade.symbol, id)?;
                Some(leap)
            });
            self[id].status = status;
        }
    }

    /// After a restart, no feed has delivered anything since its last event.
    pub fn interrupt(&mut self) {
        for feed in &mut self.feeds {
            feed.status.clock.disconnect(None);
        }
    }

    /// Keeps every wait as long as it was, although the wall clock has been set forward `by` so much.
    pub fn follow_step(&mut self, by: Span) {
        self.wall = self.wall.map(|wall| wall + by);
        self.ahead_since = self.ahead_since.map(|since| since + by);
        self.feeds.iter_mut().for_each(|feed| feed.follow_step(by));
    }

    /// The time that the live trades show, once the grid has stayed far ahead of it. Bars that have
    /// yet to begin have then been closed, and no other would close until they were over.
    pub fn time_behind_the_grid(&mut self, wall: Timestamp) -> Option<Timestamp> {
        let closed_until = self.closed_until()?;
        let live = self.feeds.iter().filter(|feed| feed.source == Source::Live);
        let time = live.filter_map(|feed| feed.time_by_trades(wall)).max()?;
        if closed_until - time <= FAR_AHEAD || closed_until <= self.end_of(time) {
            self.ahead_since = None;
            return None;
        }
        self.ahead_since.get_or_insert(wall);
        let lasting = self.ahead_since.take_if(|since| wall - *since >= AHEAD_FOR);
        lasting.map(|_| time)
    }

    pub fn begin_backfill(&mut self, feeds: impl Iterator<Item = FeedId>) {
        self.backfilling = true;
        for feed in feeds {
            self[feed].status.backfilling = true;
        }
    }

    pub fn end_backfill(&mut self) {
        self.backfilling = false;
        for feed in &mut self.feeds {
            feed.status.backfilling = false;
        }
    }

    /// The time that all feeds have passed, but for those that are down or far behind.
    pub fn watermark(&mut self) -> Option<Timestamp> {
        let wall = self.wall;
        let watermarks = self.feeds.iter().filter_map(|feed| feed.watermark(wall));
        let lead = watermarks.max()?;
        let mut all = lead;
        for feed in self.feeds.iter_mut().filter(|feed| feed.status.connected) {
            let own = match feed.watermark(wall) {
                Some(own) => own,
                // A worker that is connected has bars to come, even if it has sent none yet.
                None if feed.source == Source::Relayed => Timestamp::MIN,
                None => continue,
            };
            let trailing = feed.source == Source::Live && lead - own > FAR_BEHIND;
            let since = &mut feed.status.trailing_since;
            *since = if trailing { since.or(wall) } else { None };
            let given_up = wall
                .zip(*since)
                .is_some_and(|(wall, since)| wall - since >= PATIENCE);
            if !given_up {
                all = all.min(own);
            }
        }
        Some(all)
    }

    /// The next bar worth having after the one that ended at `end`. Closed markets and long gaps
    /// are jumped over.
    ///
    /// `observed` says whether that bar had any price, and `data` is the end of the first bar that
    /// is known to have one.
    pub fn step(
        &mut self,
        end: Timestamp,
        observed: bool,
        watermark: Timestamp,
        data: Option<Timestamp>,
        plan: &Plan,
    ) -> Step {
        let to = |end| Step {
            end,
            skips_unseen_time: false,
        };
        let jump_to = |end| Step {
            end,
            skips_unseen_time: true,
        };
        let (bar, following) = (self.bar, end + self.bar);
        if let Some(data) = data
            && data > following
        {
            // Between daily rows lie only weekends and holidays.
            if bar >= Span::DAY && (self.backfilling || plan.reads_files) {
                return to(data);
            }
            let was_closed =
                |feed: &Feed| feed.calendar.open_time(end, data - bar) >= self.closed_after;
            if plan.reads_files && self.feeds.iter().all(was_closed) {
                self.infer_open(data);
                return jump_to(data);
            }
        }
        let known_empty_until = self.end_of(watermark).min(data.unwrap_or(Timestamp::MAX));
        let opens = self
            .feeds
            .iter()
            .map(|feed| feed.calendar.session_from(end).open);
        if let Some(open) = opens.min()
            && open >= following
        {
            return to(known_empty_until.min(self.end_of(open)).max(following));
        }
        if !observed && known_empty_until - following > bar * LONGEST_LISTED_GAP {
            return jump_to(known_empty_until);
        }
        to(following)
    }

    fn infer_open(&mut self, first_end: Timestamp) {
        for feed in &mut self.feeds {
            feed.calendar.infer_open(first_end - self.bar);
        }
    }
}

impl Index<FeedId> for Clock {
    type Output = Feed;

    #[inline]
    fn index(&self, feed: FeedId) -> &Feed {
        &self.feeds[feed.0 as usize]
    }
}

impl IndexMut<FeedId> for Clock {
    #[inline]
    fn index_mut(&mut self, feed: FeedId) -> &mut Feed {
        &mut self.feeds[feed.0 as usize]
    }
}
