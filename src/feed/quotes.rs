//! Quotes and marks as venues write them, and what is remembered of each symbol's last.

use std::time::{Duration, Instant};

use super::wire::Field;
use crate::market::{SymbolId, Timestamp};

/// A new connection has caught up with the old one within this time. After it nothing is taken
/// for a repeat, so that a wild id or time cannot silence a symbol.
const CATCHING_UP: Duration = Duration::from_secs(10);

/// When a quote or a mark was made.
#[derive(Debug, Clone, Copy)]
pub(super) enum Stamp {
    /// By the venue's clock. Without a time the message is malformed.
    Venue(Option<Timestamp>),
    /// The venue gives no time, so that of arrival stands in. It may give an id that rises.
    Arrival { sequence: Option<u64> },
}

/// What a message says of the best bid or the best ask.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Side {
    /// 0 if there is none.
    At(f64),
    Unchanged,
}

impl Side {
    /// Venues write an empty side as 0, as null, as empty text or not at all.
    pub fn of(price: &Field) -> Self {
        Self::At(price.number().unwrap_or(0.0))
    }

    /// From a book's levels, the best first, each of which begins with a price and a size. A size
    /// of 0 takes a level away.
    pub fn of_levels(levels: &[Vec<Field>]) -> Self {
        let is_there = |level: &&Vec<Field>| level.get(1).and_then(Field::number) != Some(0.0);
        let best = levels.iter().find(is_there).and_then(|level| level.first());
        best.map_or(Self::At(0.0), Self::of)
    }
}

/// The top of a book as a venue wrote it.
pub(super) struct Quotation<'a> {
    pub symbol: &'a str,
    pub stamp: Stamp,
    pub bid: Side,
    pub ask: Side,
}

/// An option's mark as a venue wrote it, in the units of [`OptionMark`](crate::market::OptionMark).
pub(super) struct Ticker<'a> {
    pub symbol: &'a str,
    pub time: Option<Timestamp>,
    pub price: Option<f64>,
    pub volatility: Option<f64>,
    pub forward: Option<f64>,
    pub index: Option<f64>,
}

/// What is remembered of each symbol's quotes.
pub(super) struct Books {
    by_symbol: Vec<Book>,
    connected: Instant,
}

#[derive(Clone, Copy, Default)]
struct Book {
    bid: f64,
    ask: f64,
    /// The id of the latest message, or else its time.
    latest: Option<u64>,
    /// How far the last connection came, until the present one has come further.
    carried_before: Option<u64>,
}

impl Books {
    pub fn new(symbols: usize) -> Self {
        Self {
            by_symbol: vec![Book::default(); symbols],
            connected: Instant::now(),
        }
    }

    /// The sides are forgotten, since they may have changed while nobody was listening.
    pub fn begin_connection(&mut self) {
        self.connected = Instant::now();
        for book in &mut self.by_symbol {
            (book.bid, book.ask, book.carried_before) = (0.0, 0.0, book.latest);
        }
    }

    /// The bid and the ask, once the sides that have changed are taken in.
    pub fn merge(&mut self, symbol: SymbolId, quotation: &Quotation) -> [f64; 2] {
        let book = &mut self.by_symbol[symbol.0 as usize];
        if let Side::At(bid) = quotation.bid {
            book.bid = bid;
        }
        if let Side::At(ask) = quotation.ask {
            book.ask = ask;
        }
        [book.bid, book.ask]
    }

    /// A renewed connection begins with what the old one carried too. Those prices would take the
    /// symbol back, and then make the same moves a second time.
    pub fn is_new(&mut self, symbol: SymbolId, order: u64) -> bool {
        let book = &mut self.by_symbol[symbol.0 as usize];
        if book.carried_before.is_some_and(|before| order <= before)
            && self.connected.elapsed() < CATCHING_UP
        {
            return false;
        }
        (book.latest, book.carried_before) = (Some(order), None);
        true
    }
}
