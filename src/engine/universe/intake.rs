//! The way in for events: which instrument each is for, and which are rejected.

use super::Universe;
use super::instrument::history::Candle;
use crate::engine::clock::Clock;
use crate::engine::index::InstrumentIndex;
use crate::market::{Event, FeedId, Quote, Rejection, Span, SymbolId, Timestamp, Trade};

impl Universe {
    /// The instrument of an event. An unknown symbol is counted as rejected.
    #[inline]
    pub fn identify(
        &self,
        feed: FeedId,
        symbol: SymbolId,
        clock: &mut Clock,
    ) -> Option<InstrumentIndex> {
        let index = self.instrument_of(feed, symbol);
        if index.is_none() {
            clock[feed].reject(Rejection::UnknownSymbol, 1);
        }
        index
    }

    /// Counts a decoded trade. Gives its instrument if its symbol, price and time are usable.
    #[inline(always)]
    pub fn count_trade(
        &mut self,
        feed: FeedId,
        trade: &Trade,
        clock: &mut Clock,
        warnings: &mut Vec<String>,
    ) -> Option<InstrumentIndex> {
        let index = self.identify(feed, trade.symbol, clock)?;
        let intake = &mut self[index].intake;
        intake.trades += 1;
        intake.refused = false;
        let wall = clock.wall;
        let usable = clock[feed].accepts(trade.time, trade.price, wall, warnings);
        usable.then_some(index)
    }

    /// Counts a decoded quote. Gives its instrument, and its price as a trade, if it is usable.
    pub fn count_quote(
        &mut self,
        feed: FeedId,
        quote: &Quote,
        clock: &mut Clock,
        warnings: &mut Vec<String>,
    ) -> Option<(InstrumentIndex, Trade)> {
        let index = self.identify(feed, quote.symbol, clock)?;
        let (wall, widest) = (clock.wall, self.plan.settings.filter.max_spread);
        let (one, time) = (&mut self.instruments[index], quote.time);
        one.intake.quotes += 1;
        one.intake.refused = false;
        let is_near = |price| one.prints.is_near(time, price);
        let (sides, last) = ((quote.bid, quote.ask), one.last.map(|last| last.price));
        let price = one.intake.spreads.price(sides, widest, last, is_near);
        let price = price.map_err(|why| clock[feed].reject(why, 1)).ok()?;
        if !clock[feed].accepts(time, price, wall, warnings) {
            return None;
        }
        let mut trade = Trade {
            symbol: quote.symbol,
            time,
            price,
            size: 0.0,
        };
        if one.terms.is_implied() {
            // The options may have moved the factor at a later time, which must not outweigh this.
            trade.time = one.last.map_or(time, |last| last.time.max(time));
            for chain in self.chains.iter_mut().filter(|one| one.implied == index) {
                chain.venues_index_at = Some(time);
            }
        }
        Some((index, trade))
    }

    /// Takes a finished bar. Returns whether the instrument had no live price before.
    pub fn candle(
        &mut self,
        index: InstrumentIndex,
        candle: &Candle,
        first_end: Timestamp,
        clock: &mut Clock,
    ) -> bool {
        let (instrument, live, bar) = (&mut self[index], !clock.backfilling, clock.bar);
        let feed = &mut clock[instrument.feed];
        let session = feed.calendar.session_from(candle.start);
        let first = live && instrument.monitored_since.is_none();
        if candle.start < first_end - bar {
            feed.reject(Rejection::Late, 1);
        } else if session.open >= candle.start + candle.length.max(Span::from_nanos(1)) {
            feed.reject(Rejection::MarketClosed, 1);
        } else {
            if first {
                instrument.begin_monitoring(candle.start, candle.last_instant(), &feed.calendar);
            }
            instrument.candle(candle, first_end, feed);
        }
        first
    }

    /// Takes an event about one symbol that moves no clock. Returns whether it may have brought a
    /// price for an instrument that had no live one.
    pub fn note(
        &mut self,
        feed: FeedId,
        event: &Event,
        clock: &mut Clock,
        warnings: &mut Vec<String>,
    ) -> bool {
        match *event {
            Event::Replayed(trade) => {
                if let Some(index) = self.count_trade(feed, &trade, clock, warnings) {
                    return self.replayed(index, &trade, clock);
                }
            }
            Event::Mark {
                symbol,
                time,
                price,
            } => {
                let wall = clock.wall;
                if let Some(index) = self.identify(feed, symbol, clock)
                    && clock[feed].accepts(time, price, wall, warnings)
                {
                    let first = self[index].monitored_since.is_none();
                    if first {
                        self[index].begin_monitoring(time, time, &clock[feed].calendar);
                    }
                    self[index].note_price(time, price);
                    return first;
                }
            }
            Event::Rejected { symbol, reason } => {
                clock[feed].reject(reason, 1);
                if let Some(symbol) = symbol {
                    self.count_unused_trade(feed, symbol, clock);
                }
            }
            Event::UnusedTrade(symbol) => self.count_unused_trade(feed, symbol, clock),
            Event::Lost { symbol, count } => {
                if let Some(index) = self.identify(feed, symbol, clock) {
                    let lost = &mut self[index].intake.lost;
                    *lost = lost.saturating_add(count);
                }
            }
            Event::Refused(symbol) => {
                if let Some(option) = self.option_of(feed, symbol) {
                    self.options[option].intake.refused = true;
                } else if let Some(index) = self.identify(feed, symbol, clock) {
                    self[index].intake.refused = true;
                }
            }
            Event::Stale { symbol, stale } => {
                if let Some(index) = self.identify(feed, symbol, clock) {
                    self[index].intake.said_stale = Some(stale);
                }
            }
            _ => {}
        }
        false
    }

    fn count_unused_trade(&mut self, feed: FeedId, symbol: SymbolId, clock: &mut Clock) {
        if let Some(option) = self.option_of(feed, symbol) {
            self.options[option].intake.trades += 1;
        } else if let Some(index) = self.identify(feed, symbol, clock) {
            self[index].intake.trades += 1;
        }
    }

    /// An old trade counts in its bar if that is still open. Otherwise it only gives a price.
    fn replayed(&mut self, index: InstrumentIndex, trade: &Trade, clock: &mut Clock) -> bool {
        let feed = self[index].feed;
        if let Some(first_end) = clock.grid
            && trade.time >= first_end - clock.bar
            && !clock[feed].is_leap(trade.time, clock.wall)
        {
            return self[index].trade(trade, first_end, &mut clock[feed]);
        }
        if !clock[feed].calendar.is_open(trade.time) {
            clock[feed].reject(Rejection::MarketClosed, 1);
            return false;
        }
        self[index].note_price(trade.time, trade.price);
        self[index].monitored_since.is_none()
    }
}
