//! The way in for events: what is rejected, and what moves a feed's clock.

use super::{Engine, Source};
use crate::market::{Bar, Event, FeedId, Rejection, Span, SymbolId, Timestamp, Trade};
use crate::sample::{SLACK, is_price};

/// A leap in a feed's time that no trade has refuted by then stands, unless it is a long one.
const LEAP_PATIENCE: Span = Span::from_millis(250);
const LONG_LEAP: Span = Span::HOUR;
const BETWEEN_WARNINGS: Span = Span::MINUTE;

impl Engine {
    /// Tells the engine the wall time. Call it before each batch of live events with the time at
    /// which they arrived, and about ten times a second while none do. A replay never calls it.
    pub fn tick(&mut self, wall: Timestamp) {
        if self.wall.replace(wall).is_none() {
            self.watch_for_first_trades();
        }
        for feed in 0..self.feeds.len() {
            let status = &mut self.feeds[feed].status;
            let expected = status.clock.now(Some(wall)).unwrap_or(wall);
            let stands = |(trade, arrived): &mut (Trade, Option<Timestamp>)| {
                let plausible =
                    trade.time - expected <= LONG_LEAP || wall - trade.time <= LONG_LEAP;
                let waited = arrived.is_none_or(|arrived| wall - arrived >= LEAP_PATIENCE);
                plausible && waited && trade.time <= wall + SLACK
            };
            if let Some((trade, _)) = status.leap.take_if(stands) {
                self.admit(feed, &trade);
            }
        }
        self.rules.tick(wall);
        self.advance(None);
    }

    /// Takes one event. A trade costs O(1) and allocates nothing, unless it ends a bar.
    /// An event for a feed that the engine does not have is ignored.
    #[inline]
    pub fn apply(&mut self, feed: FeedId, event: &Event) {
        let feed = feed.0 as usize;
        if feed >= self.feeds.len() {
            return;
        }
        self.rules.touch();
        match event {
            Event::Trade(trade) => self.trade(feed, trade),
            _ => self.apply_rare(feed, event),
        }
    }

    #[inline]
    fn trade(&mut self, feed: usize, trade: &Trade) {
        if self.count_trade(feed, trade).is_none() {
            return;
        }
        let source = &self.feeds[feed];
        if source.source == Source::Live
            && (source.status.leap.is_some() || self.leaps(feed, trade))
        {
            return self.vet_time(feed, trade);
        }
        self.admit(feed, trade);
    }

    /// Counts a decoded trade, and gives its instrument if its price and time are usable.
    #[inline]
    fn count_trade(&mut self, feed: usize, trade: &Trade) -> Option<usize> {
        let index = self.instrument_of(feed, trade.symbol)?;
        let intake = &mut self.instruments[index].intake;
        (intake.trades, intake.refused) = (intake.trades + 1, false);
        self.is_usable(feed, trade.time, trade.price)
            .then_some(index)
    }

    #[inline]
    fn instrument_of(&mut self, feed: usize, symbol: SymbolId) -> Option<usize> {
        let feed = &mut self.feeds[feed];
        let index = feed.instruments.get(symbol.0 as usize).copied();
        if index.is_none() {
            feed.reject(Rejection::UnknownSymbol, 1);
        }
        index
    }

    #[inline]
    fn is_usable(&mut self, feed: usize, time: Timestamp, price: f64) -> bool {
        let max_ahead = self.plan.settings.clock.max_ahead;
        // The last bar before either end of time could not close.
        let latest = self
            .wall
            .map_or(Timestamp::MAX - Span::DAY * 100, |wall| wall + max_ahead);
        if !is_price(price) {
            self.feeds[feed].reject(Rejection::BadPrice, 1);
        } else if time > latest {
            self.reject_future(feed, time);
        } else if time < Timestamp::MIN + Span::DAY * 100 {
            self.feeds[feed].reject(Rejection::Malformed, 1);
        } else {
            return true;
        }
        false
    }

    /// Whether a trade is well ahead of where its feed's clock should be.
    #[inline]
    fn leaps(&self, feed: usize, trade: &Trade) -> bool {
        let expected = self.feeds[feed].status.clock.now(self.wall).or(self.wall);
        expected.is_some_and(|expected| trade.time > expected + SLACK)
    }

    /// One trade cannot drag the clock ahead: the next has to bear it out.
    #[cold]
    fn vet_time(&mut self, feed: usize, trade: &Trade) {
        match self.feeds[feed].status.leap.take() {
            Some((leap, _)) if trade.time >= leap.time - SLACK => self.admit(feed, &leap),
            Some((leap, _)) => self.reject_future(feed, leap.time),
            None => {}
        }
        if self.leaps(feed, trade) {
            self.feeds[feed].status.leap = Some((*trade, self.wall));
        } else {
            self.admit(feed, trade);
        }
    }

    #[cold]
    fn reject_future(&mut self, feed: usize, time: Timestamp) {
        let feed = &mut self.feeds[feed];
        feed.reject(Rejection::Future, 1);
        let Some(wall) = self.wall else { return };
        if (feed.status.warned_at).is_none_or(|last| wall - last >= BETWEEN_WARNINGS) {
            feed.status.warned_at = Some(wall);
            self.output.warnings.push(format!(
                "feed {}: rejected a trade stamped {time}, which lies in the future. If this goes \
                 on, check this machine's clock, or raise clock.max_ahead",
                feed.name
            ));
        }
    }

    #[inline]
    fn admit(&mut self, feed: usize, trade: &Trade) {
        let source = &mut self.feeds[feed];
        let pace = source.pace(self.wall);
        source.status.clock.observe(trade.time, pace);
        let ripe = trade.time - source.lateness;
        let first_end = match self.grid {
            Some(end) if ripe < end => end,
            _ => self.reach(trade.time),
        };
        let source = &mut self.feeds[feed];
        if source.calendar.is_open(trade.time) {
            let index = source.instruments[trade.symbol.0 as usize];
            self.instruments[index].trade(trade, first_end, source);
        } else {
            source.reject(Rejection::MarketClosed, 1);
        }
    }

    fn apply_rare(&mut self, feed: usize, event: &Event) {
        let wall = self.wall;
        match *event {
            Event::Trade(trade) => self.trade(feed, &trade),
            Event::Replayed(trade) => self.replayed(feed, &trade),
            Event::Bar(bar) => self.bar(feed, &bar),
            Event::Mark {
                symbol,
                time,
                price,
            } => {
                if let Some(index) = self.instrument_of(feed, symbol)
                    && self.is_usable(feed, time, price)
                {
                    self.instruments[index].note_price(time, price);
                }
            }
            Event::Rejected { symbol, reason } => {
                self.feeds[feed].reject(reason, 1);
                if let Some(index) = symbol.and_then(|symbol| self.instrument_of(feed, symbol)) {
                    self.instruments[index].intake.trades += 1;
                }
            }
            Event::Lost { symbol, count } => {
                if let Some(index) = self.instrument_of(feed, symbol) {
                    let lost = &mut self.instruments[index].intake.lost;
                    *lost = lost.saturating_add(count);
                }
            }
            Event::Refused(symbol) => {
                if let Some(index) = self.instrument_of(feed, symbol) {
                    self.instruments[index].intake.refused = true;
                }
            }
            Event::Stale { symbol, stale } => {
                if let Some(index) = self.instrument_of(feed, symbol) {
                    self.instruments[index].intake.said_stale = Some(stale);
                }
            }
            Event::Connected => {
                let status = &mut self.feeds[feed].status;
                (status.connected, status.connections) = (true, status.connections + 1);
                status.clock.connect();
            }
            Event::Disconnected => {
                let status = &mut self.feeds[feed].status;
                status.connected = false;
                status.clock.disconnect(wall);
                self.advance(None);
            }
            Event::Watermark(time) => {
                self.feeds[feed].status.clock.observe(time, wall);
                self.advance(None);
            }
        }
    }

    /// An old trade counts in its bar if that is still open. Otherwise it only gives a price.
    fn replayed(&mut self, feed: usize, trade: &Trade) {
        let Some(index) = self.count_trade(feed, trade) else {
            return;
        };
        let recent =
            |end: &Timestamp| trade.time >= *end - self.plan.bar && !self.leaps(feed, trade);
        let first_end = self.grid.filter(recent);
        let (source, instrument) = (&mut self.feeds[feed], &mut self.instruments[index]);
        match first_end {
            _ if !source.calendar.is_open(trade.time) => source.reject(Rejection::MarketClosed, 1),
            Some(end) => instrument.trade(trade, end, source),
            None => instrument.note_price(trade.time, trade.price),
        }
    }

    /// The instrument of a finished bar, if the bar is usable.
    pub(super) fn check_bar(&mut self, feed: usize, bar: &Bar) -> Option<usize> {
        let index = self.instrument_of(feed, bar.symbol)?;
        self.is_usable(feed, bar.start, bar.close).then_some(index)
    }

    pub(super) fn bar(&mut self, feed: usize, bar: &Bar) {
        let Some(index) = self.check_bar(feed, bar) else {
            return;
        };
        let source = &mut self.feeds[feed];
        let relayed = source.source == Source::Relayed;
        let first_end = if relayed && !self.warming {
            self.start_grid(bar.start)
        } else {
            if !self.warming {
                let pace = source.pace(self.wall);
                source.status.clock.observe(bar.start, pace);
            }
            // No earlier bar follows a finished one, so there is no lateness to allow for.
            self.close_until(bar.start, Some(bar.start));
            self.start_grid(bar.start)
        };
        let source = &mut self.feeds[feed];
        let session = source.calendar.session_from(bar.start);
        if bar.start < first_end - self.plan.bar {
            source.reject(Rejection::Late, 1);
        } else if session.open >= bar.start + bar.length.max(Span::from_nanos(1)) {
            source.reject(Rejection::MarketClosed, 1);
        } else {
            let open = bar.open.filter(|&open| is_price(open));
            self.instruments[index].bar(&Bar { open, ..*bar }, first_end, relayed);
        }
    }

    /// Notes from when instruments without a price have been waited for.
    pub(super) fn watch_for_first_trades(&mut self) {
        let start = self.grid.map(|end| end - self.plan.bar);
        for instrument in &mut self.instruments {
            let now = self.feeds[instrument.feed].status.clock.latest();
            let (wall, event) = &mut instrument.intake.watched_since;
            (*wall, *event) = (
                wall.or(self.wall),
                event.or(now.filter(|_| start.is_some())),
            );
        }
    }
}
