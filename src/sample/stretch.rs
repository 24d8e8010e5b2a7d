//! The time that a horizon covers, and what one market does in it.
//!
//! A horizon is counted in the bars in which any of a portfolio's markets is open. Each market is
//! open for some of that time, and reopens after the closes that lie within it.

use std::ops::Range;

use super::calendar::{Calendar, Closure};
use crate::market::{HourOfWeek, Span, Timestamp};

/// A horizon with more trading time is taken to go on as it began.
const LONGEST_FOLLOWED: Span = Span::from_seconds(7 * 86_400);

/// From the start of a bar until some bars of trading have gone.
#[derive(Debug, Clone)]
pub(crate) struct Reach {
    time: Range<Timestamp>,
    /// The end of the bar of trading that follows it.
    then: Timestamp,
    /// The horizon over the part of it that `time` covers.
    repeats: f64,
}

impl Reach {
    /// The next `bars` bars in which any of these markets is open. There must be a market.
    pub(crate) fn new(markets: &[&Calendar], start: Timestamp, bars: usize) -> Self {
        let bar = markets[0].bar();
        let followed = (bars as i64).min((LONGEST_FOLLOWED.nanos() / bar.nanos()).max(2));
        let end = after_bars(markets, start, followed);
        if bars == 1 {
            // One bar is scored on the return within it, whatever close comes before.
            return Self {
                time: end - bar..end,
                then: end,
                repeats: 1.0,
            };
        }
        Self {
            time: start..end,
            then: after_bars(markets, end, 1),
            repeats: bars as f64 / followed as f64,
        }
    }
}

/// The bars in the first session of any of these markets from `start`, which begins a bar.
fn next_open_bars(markets: &[&Calendar], start: Timestamp) -> Range<Timestamp> {
    let bars = |market: &&Calendar| {
        let (session, bar) = (market.look_ahead(start), market.bar());
        session.open.max(start).floor(bar)..session.close.ceil(bar)
    };
    let first = markets.iter().map(bars).min_by_key(|bars| bars.start);
    first.unwrap_or(start..Timestamp::MAX)
}

fn after_bars(markets: &[&Calendar], mut start: Timestamp, bars: i64) -> Timestamp {
    let mut left = markets[0].bar() * bars;
    loop {
        let open = next_open_bars(markets, start);
        if open.end - open.start >= left || open.end <= start || open.end == Timestamp::MAX {
            return open.start + left;
        }
        (start, left) = (open.end, left - (open.end - open.start));
    }
}

/// The bars of trading in a horizon. Each day of it has those in which any of these markets is
/// open on an ordinary day.
pub(crate) fn bars_in(markets: &[&Calendar], horizon: Span) -> usize {
    let own = markets.iter().map(|market| market.bars_in(horizon));
    let longest = own.max().unwrap_or(1);
    let are_alike = markets
        .windows(2)
        .all(|two| two[0].keeps_the_hours_of(two[1]));
    if are_alike || horizon < Span::DAY || markets[0].is_daily() {
        return longest;
    }
    // The most in any of a fortnight's days, so that no holiday counts. They are fixed days of
    // January 2026, so that a restart finds the same number.
    let day = |day: i64| Timestamp::from_seconds((20_465 + day) * 86_400);
    let days = (0..14).map(|first| open_bars(markets, day(first)..day(first + 1)));
    let bars = days.fold(0.0, f64::max) * horizon.seconds() / Span::DAY.seconds();
    longest.max(bars.round() as usize)
}

/// The bars within `time` in which any of these markets is open.
fn open_bars(markets: &[&Calendar], time: Range<Timestamp>) -> f64 {
    let (mut start, mut total) = (time.start, Span::ZERO);
    while start < time.end {
        let open = next_open_bars(markets, start);
        total = total + (open.end.min(time.end) - open.start).max(Span::ZERO);
        start = open.end.max(start + markets[0].bar());
    }
    total.seconds() / markets[0].bar().seconds()
}

/// How many closes of each kind.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Closures {
    pub nights: f64,
    pub pauses: f64,
}

impl Closures {
    pub(crate) fn add(&mut self, closure: Closure, count: f64) {
        match closure {
            Closure::Night => self.nights += count,
            Closure::Pause => self.pauses += count,
        }
    }
}

/// One market within a [`Reach`].
#[derive(Debug, Clone, Default)]
pub(crate) struct Stretch {
    /// The bars in which it is open, and the minutes of trading in them.
    pub bars: f64,
    pub minutes: f64,
    /// Those minutes, by the hours in which they fall.
    pub hours: Vec<(HourOfWeek, f64)>,
    /// How far into its hour the reach begins, in minutes.
    pub minute: f64,
    /// The closes after which it reopens within the reach, but later than in the first bar.
    pub closures: Closures,
    /// The close after which it reopens just as the reach ends.
    pub closure_at_end: Option<Closure>,
    /// When it is open, and when it is closed before those reopenings.
    open: Vec<Range<Timestamp>>,
    closed: Vec<Range<Timestamp>>,
}

impl Stretch {
    pub(crate) fn new(market: &Calendar, reach: &Reach) -> Self {
        let Range { start, end } = reach.time;
        let mut stretch = Self {
            bars: open_bars(&[market], start..end) * reach.repeats,
            minute: (start - start.floor(Span::HOUR)).minutes(),
            ..Self::default()
        };
        let (mut session, mut last_close) = (market.look_ahead(start), None);
        while session.open < reach.then {
            if market.has_nights() && session.open >= start + market.bar() {
                let since = last_close.unwrap_or_else(|| market.close_before(start));
                stretch.add_closure(since..session.open, reach);
            }
            let open = session.open.max(start)..session.close.min(end);
            if !open.is_empty() {
                stretch.add_trading(open, market.hour_shift(session), reach);
            }
            if session.close >= reach.then {
                break;
            }
            last_close = Some(session.close);
            session = market.look_ahead(session.close);
        }
        stretch
    }

    fn add_closure(&mut self, closed: Range<Timestamp>, reach: &Reach) {
        let Some(closure) = Closure::of(closed.end - closed.start) else {
            return;
        };
        if closed.end < reach.time.end {
            self.closures.add(closure, reach.repeats);
            self.closed.push(closed);
        } else {
            self.closure_at_end = Some(closure);
        }
    }

    fn add_trading(&mut self, open: Range<Timestamp>, shift: i32, reach: &Reach) {
        let mut from = open.start;
        while from < open.end {
            let until = (from.floor(Span::HOUR) + Span::HOUR).min(open.end);
            let minutes = (until - from).minutes() * reach.repeats;
            self.hours
                .push((HourOfWeek::of(from.hours() - shift), minutes));
            self.minutes += minutes;
            from = until;
        }
        self.open.push(open);
    }

    /// How far its open and its closed times coincide with those of another, from 0 to 1. The rows
    /// are its own, open first, and the columns the other's.
    pub(crate) fn overlap(&self, other: &Self) -> [[f64; 2]; 2] {
        let shared = |first: &[Range<Timestamp>], second: &[Range<Timestamp>]| -> f64 {
            let pairs = first
                .iter()
                .flat_map(|a| second.iter().map(move |b| (a, b)));
            let both = pairs.map(|(a, b)| (a.end.min(b.end) - a.start.max(b.start)).seconds());
            both.filter(|&seconds| seconds > 0.0).sum()
        };
        [&self.open, &self.closed].map(|own| {
            [&other.open, &other.closed].map(|theirs| {
                let scale = (shared(own, own) * shared(theirs, theirs)).sqrt();
                if scale > 0.0 {
                    shared(own, theirs) / scale
                } else {
                    0.0
                }
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::TradingHours;

    fn at(text: &str) -> Timestamp {
        Timestamp::from_jiff(format!("2026-12-{text}:00Z").parse().unwrap())
    }

    fn market(name: &str) -> Calendar {
        Calendar::new(Span::MINUTE, TradingHours::named(name).into(), None)
    }

    /// The minutes and the nights of the first market.
    fn ahead(markets: &[&Calendar], start: &str, bars: usize) -> (f64, f64) {
        let stretch = Stretch::new(markets[0], &Reach::new(markets, at(start), bars));
        (stretch.minutes, stretch.closures.nights)
    }

    #[test]
    fn a_stock_alone_waits_for_its_open() {
        let stock = [&market("nyse")];
        assert_eq!(ahead(&stock, "14T17:00", 390), (390.0, 1.0));
        assert_eq!(ahead(&stock, "14T17:00", 60), (60.0, 0.0));
        assert_eq!(ahead(&stock, "19T12:00", 60), (60.0, 1.0));
        assert_eq!(ahead(&stock, "19T12:00", 1), (1.0, 0.0));
    }

    #[test]
    fn beside_a_coin_a_stock_counts_only_if_the_horizon_reaches_its_open() {
        let both = [&market("nyse"), &market("always")];
        assert_eq!(ahead(&both, "19T12:00", 1440), (0.0, 0.0));
        assert_eq!(ahead(&both, "20T15:00", 1440), (30.0, 1.0));
        assert_eq!(ahead(&both, "14T13:00", 60), (0.0, 0.0));
        assert_eq!(ahead(&both, "14T13:00", 1), (0.0, 0.0));
    }

    #[test]
    fn currencies_close_only_at_the_weekend() {
        let fx = [&market("fx")];
        assert_eq!(ahead(&fx, "15T12:00", 1440), (1440.0, 0.0));
        assert_eq!(ahead(&fx, "18T12:00", 1440), (1440.0, 1.0));
    }
}
