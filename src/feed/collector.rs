//! Turns what a venue decoded into events: looks up symbols, drops duplicates, counts what is bad.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::credentials::Credentials;
use super::dedup::{Counter, Novelty, Recent};
use super::protocol::{Notice, Protocol};
use super::quotes::{Books, Quotation, Stamp, Ticker};
use super::wire::Field;
use crate::config::PriceKind;
use crate::logging::Throttle;
use crate::market::{Event, OptionMark, Quote, Rejection, SymbolId, Timestamp, Trade};
use crate::wall;

/// The largest frame that is decoded.
pub(super) const FRAME_LIMIT: usize = 4 << 20;

/// Each kind of complaint is logged at most once in this time.
const LOG_INTERVAL: Duration = Duration::from_secs(10);

/// The kind of complaint that repeats an error of the venue's.
pub(super) const VENUE_ERROR: &str = "venue";

/// A trade as a venue wrote it.
pub(super) struct Print<'a> {
    pub symbol: &'a str,
    pub time: Option<Timestamp>,
    pub price: &'a Field<'a>,
    pub size: &'a Field<'a>,
    pub id: TradeId,
    pub kind: PrintKind,
}

/// What a trade's id is good for.
#[derive(Debug, Clone, Copy)]
pub(super) enum TradeId {
    None,
    /// It rises by one for each of the symbol's fills, so a jump means loss.
    Counted {
        last: u64,
        fills: u64,
    },
    /// It only tells a trade from the symbol's others.
    Unique(u64),
}

impl TradeId {
    pub fn counted(id: &Field) -> Self {
        id.whole()
            .map_or(Self::None, |last| Self::Counted { last, fills: 1 })
    }

    pub fn unique(id: &Field) -> Self {
        id.fingerprint().map_or(Self::None, Self::Unique)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum PrintKind {
    Live,
    /// Sent on subscribing, and possibly old.
    Replayed,
    /// Marked by the venue as not at the market's price.
    OffMarket,
}

#[derive(Default)]
struct Complaint {
    log: Throttle,
    /// How often it has recurred since it was last logged.
    unlogged: u64,
    /// What was last logged.
    text: String,
}

/// Why something in the frame being decoded was turned down.
struct Fault {
    reason: Rejection,
    kind: PriceKind,
    why: &'static str,
}

/// One feed's decoding state, which outlives its connections.
pub(super) struct Collector {
    /// As the venue spells them.
    names: Vec<String>,
    ids: FxHashMap<Box<str>, SymbolId>,
    /// What moves each symbol.
    prices: Vec<PriceKind>,
    books: Books,
    has_stamped: bool,
    counters: Vec<Counter>,
    recent: Recent,
    /// Counts the connections from 1.
    connection: u32,
    /// The last connection that brought a price of each symbol; 0 if none has.
    heard: Vec<u32>,
    /// The last trade before the earliest loss in `events`.
    lost_since: Option<Timestamp>,
    events: Vec<Event>,
    notices: Vec<Notice>,
    /// Prices of wanted symbols so far, and heartbeats that vouch for them.
    signs_of_life: u64,
    fault: Option<Fault>,
    complaints: BTreeMap<&'static str, Complaint>,
    credentials: Credentials,
    /// The start of the last frame, less any secret. It is kept only once this is set.
    pub last_frame: Option<String>,
}

impl Collector {
    /// `names` are the symbols as the venue spells them, and `prices` has an entry for each.
    pub fn new(names: Vec<String>, prices: Vec<PriceKind>) -> Self {
        let ids = (0..).map(SymbolId);
        Self {
            ids: names.iter().map(|n| n.as_str().into()).zip(ids).collect(),
            prices,
            books: Books::new(names.len()),
            has_stamped: false,
            counters: vec![Counter::default(); names.len()],
            recent: Recent::default(),
            connection: 1,
            heard: vec![0; names.len()],
            lost_since: None,
            names,
            events: Vec::new(),
            notices: Vec::new(),
            signs_of_life: 0,
            fault: None,
            complaints: BTreeMap::new(),
            credentials: Credentials::default(),
            last_frame: None,
        }
    }

    /// Decodes one frame that may not be text.
    pub fn bytes(&mut self, protocol: &dyn Protocol, frame: &[u8]) {
        match str::from_utf8(frame) {
            Ok(text) => self.frame(protocol, text),
            Err(_) if frame.len() > FRAME_LIMIT => self.oversized(frame.len()),
            Err(_) => self.reject_frame(Rejection::Malformed, format_args!("it is not UTF-8")),
        }
    }

    /// Decodes one frame.
    pub fn frame(&mut self, protocol: &dyn Protocol, frame: &str) {
        if frame.len() > FRAME_LIMIT {
            return self.oversized(frame.len());
        }
        if let Some(last) = &mut self.last_frame {
            *last = self.credentials.printable(frame);
        }
        if let Err(error) = protocol.decode(frame, self) {
            self.reject_frame(Rejection::Malformed, format_args!("{error}: {frame}"));
        }
        if let Some(Fault { reason, kind, why }) = self.fault.take() {
            self.warn(
                reason.name(),
                format_args!("dropped a {}: {why}: {frame}", kind.noun()),
            );
        }
    }

    pub fn oversized(&mut self, bytes: usize) {
        let why = format_args!("its {bytes} bytes are over the limit of {FRAME_LIMIT}");
        self.reject_frame(Rejection::Oversized, why);
    }

    pub fn reject_frame(&mut self, reason: Rejection, why: fmt::Arguments) {
        self.reject(None, reason);
        let name = reason.name();
        self.warn(name, format_args!("dropped a frame as {name}: {why}"));
    }

    #[inline]
    pub fn trade(&mut self, print: Print) {
        let time = match print.time {
            Some(time) if !print.symbol.is_empty() && !print.price.is_absent() => time,
            _ => {
                let why = "its symbol, price or time is missing or unreadable";
                return self.reject_trade(None, Rejection::Malformed, why);
            }
        };
        let Some(symbol) = self.id(print.symbol) else {
            let why = "its symbol is not among the feed's symbols";
            return self.reject_trade(None, Rejection::UnknownSymbol, why);
        };
        if self.prices[symbol.0 as usize] != PriceKind::Trade {
            // It is no sign of life: the prices that this symbol needs may have stopped.
            return self.events.push(Event::UnusedTrade(symbol));
        }
        self.signs_of_life += 1;
        let price = print.price.number().filter(|price| *price > 0.0);
        let is_new = self.is_new(symbol, print.id, time, price.is_some());
        self.heard[symbol.0 as usize] = self.connection;
        if !is_new {
            return self.reject(Some(symbol), Rejection::Duplicate);
        }
        let Some(price) = price else {
            if print.kind == PrintKind::OffMarket {
                // The venue has said itself that this is no price, so nothing is wrong.
                return self.reject(Some(symbol), Rejection::Condition);
            }
            let why = "its price is not a positive number";
            return self.reject_trade(Some(symbol), Rejection::BadPrice, why);
        };
        let trade = Trade {
            symbol,
            time,
            price,
            // Some feeds give the side as the sign of the size.
            size: print.size.number().map_or(0.0, f64::abs),
        };
        match print.kind {
            PrintKind::Live => self.events.push(Event::Trade(trade)),
            PrintKind::Replayed => self.events.push(Event::Replayed(trade)),
            PrintKind::OffMarket => self.reject(Some(symbol), Rejection::Condition),
        }
    }

    /// An unusable trade leaves its id free for a corrected one.
    fn is_new(&mut self, symbol: SymbolId, id: TradeId, time: Timestamp, usable: bool) -> bool {
        match id {
            TradeId::None => true,
            TradeId::Unique(id) => !usable || self.recent.admit(symbol, id),
            TradeId::Counted { last, fills } => {
                let counter = &mut self.counters[symbol.0 as usize];
                let since = counter.latest();
                let Novelty::New { skipped: count } = counter.admit(last, fills, time) else {
                    return false;
                };
                if !usable {
                    counter.forget(last);
                }
                if count > 0 {
                    self.lose(symbol, count, since);
                    if self.is_arriving(symbol) {
                        self.notice(Notice::Skipped);
                    }
                }
                true
            }
        }
    }

    /// Counts trades that never arrived. The last one that did was at `since`.
    #[cold]
    fn lose(&mut self, symbol: SymbolId, count: u64, since: Timestamp) {
        self.events.push(Event::Lost { symbol, count });
        if since != Timestamp::MIN {
            self.lost_since = Some(self.lost_since.map_or(since, |other| other.min(since)));
        }
        let name = self.name(symbol).to_owned();
        self.warn(
            "lost",
            format_args!("{count} trades of {name} never arrived"),
        );
    }

    fn reject(&mut self, symbol: Option<SymbolId>, reason: Rejection) {
        self.events.push(Event::Rejected { symbol, reason });
    }

    #[cold]
    fn reject_trade(&mut self, symbol: Option<SymbolId>, reason: Rejection, why: &'static str) {
        self.reject(symbol, reason);
        let kind = PriceKind::Trade;
        self.fault = Some(Fault { reason, kind, why });
    }

    /// Empty and crossed quotes are passed on, for the engine to judge.
    pub fn quote(&mut self, quotation: Quotation) {
        let Some(symbol) = self.priced_by(PriceKind::Mid, quotation.symbol) else {
            return;
        };
        let [bid, ask] = self.books.merge(symbol, &quotation);
        if let Some(time) = self.time_if_new(symbol, quotation.stamp) {
            self.event(Event::Quote(Quote::new(symbol, time, bid, ask)));
        }
    }

    pub fn mark(&mut self, name: &str, stamp: Stamp, price: &Field) {
        let Some(symbol) = self.priced_by(PriceKind::Mark, name) else {
            return;
        };
        let Some(time) = self.time_if_new(symbol, stamp) else {
            return;
        };
        match price.number() {
            Some(price) => self.event(Event::Quote(Quote::new(symbol, time, price, price))),
            None => self.reject_price(PriceKind::Mark, Rejection::BadPrice, "it is not a number"),
        }
    }

    pub fn option_mark(&mut self, ticker: Ticker) {
        let Some(symbol) = self.priced_by(PriceKind::Mark, ticker.symbol) else {
            return;
        };
        let Some(time) = self.time_if_new(symbol, Stamp::Venue(ticker.time)) else {
            return;
        };
        let figures = [
            ticker.price,
            ticker.volatility,
            ticker.forward,
            ticker.index,
        ];
        let [Some(price), Some(volatility), Some(forward), Some(index)] = figures else {
            let why = "its price, volatility, forward or index is not a number";
            return self.reject_price(PriceKind::Mark, Rejection::BadPrice, why);
        };
        let mark = OptionMark::new(symbol, time, price, volatility, forward, index);
        self.event(Event::OptionMark(mark));
    }

    /// Whether a price has had to take its time from this machine's clock.
    pub fn has_stamped(&self) -> bool {
        self.has_stamped
    }

    /// The symbol of this name, if prices of this `kind` are what moves it.
    fn priced_by(&mut self, kind: PriceKind, name: &str) -> Option<SymbolId> {
        let Some(symbol) = self.id(name) else {
            if name.is_empty() {
                self.reject_price(kind, Rejection::Malformed, "its symbol is missing");
            } else {
                let why = "its symbol is not among the feed's symbols";
                self.reject_price(kind, Rejection::UnknownSymbol, why);
            }
            return None;
        };
        (self.prices[symbol.0 as usize] == kind).then_some(symbol)
    }

    /// The time of a message, unless it has none or is a repeat. Both are counted as rejected.
    fn time_if_new(&mut self, symbol: SymbolId, stamp: Stamp) -> Option<Timestamp> {
        let (time, order) = match stamp {
            Stamp::Venue(Some(time)) => (time, Some(time.nanos().unsigned_abs())),
            Stamp::Venue(None) => {
                let (kind, why) = (self.prices[symbol.0 as usize], "its time is unreadable");
                self.reject_price(kind, Rejection::Malformed, why);
                return None;
            }
            Stamp::Arrival { sequence } => {
                self.has_stamped = true;
                (wall::now(), sequence)
            }
        };
        self.signs_of_life += 1;
        self.heard[symbol.0 as usize] = self.connection;
        if order.is_some_and(|order| !self.books.is_new(symbol, order)) {
            self.reject(None, Rejection::Duplicate);
            return None;
        }
        Some(time)
    }

    /// The event names no symbol, since one that does also counts as a trade.
    #[cold]
    fn reject_price(&mut self, kind: PriceKind, reason: Rejection, why: &'static str) {
        self.reject(None, reason);
        self.fault = Some(Fault { reason, kind, why });
    }

    /// Notes a heartbeat that comes from the venue's trade stream, and not merely its socket.
    pub fn heartbeat(&mut self) {
        self.signs_of_life += 1;
    }

    /// Takes a heartbeat's word for the id of a symbol's last trade.
    pub fn last_trade_id(&mut self, name: &str, id: u64) {
        let Some(symbol) = self.id(name) else { return };
        let counter = &mut self.counters[symbol.0 as usize];
        let (count, since) = (counter.announce(id), counter.latest());
        if count > 0 {
            self.lose(symbol, count, since);
            self.notice(Notice::Behind);
        }
    }

    pub fn notice(&mut self, notice: Notice) {
        self.notices.push(notice);
    }

    pub fn event(&mut self, event: Event) {
        self.events.push(event);
    }

    /// Tells the engine that the feed is up, ahead of the trades that showed it to be.
    pub fn announce(&mut self) {
        self.events.insert(0, Event::Connected);
    }

    /// Logs unless something of the same `kind` was logged lately.
    #[cold]
    pub fn warn(&mut self, kind: &'static str, message: fmt::Arguments) {
        let complaint = self.complaints.entry(kind).or_default();
        if !complaint.log.allows(LOG_INTERVAL) {
            complaint.unlogged += 1;
            return;
        }
        let unlogged = std::mem::take(&mut complaint.unlogged);
        let message = self.credentials.printable(&message.to_string());
        match unlogged {
            0 => tracing::warn!("{message}"),
            _ => tracing::warn!("{message} (and {unlogged} like it since the last report)"),
        }
        complaint.text = message;
    }

    /// Logs an error that the venue sent.
    pub fn venue_says(&mut self, reason: &str) {
        self.warn(VENUE_ERROR, format_args!("the venue says: {reason}"));
    }

    /// What was last logged of this `kind`.
    pub fn complaint(&self, kind: &str) -> Option<&str> {
        self.complaints.get(kind).map(|complaint| &*complaint.text)
    }

    /// The frames that follow are from a new connection, made with these `credentials`.
    pub fn begin_connection(&mut self, credentials: Credentials) {
        self.connection = self.connection.checked_add(1).unwrap_or(1);
        self.credentials = credentials;
        self.books.begin_connection();
    }

    pub fn id(&self, name: &str) -> Option<SymbolId> {
        self.ids.get(name).copied()
    }

    pub fn name(&self, symbol: SymbolId) -> &str {
        &self.names[symbol.0 as usize]
    }

    pub fn has_heard(&self, name: &str) -> bool {
        self.id(name)
            .is_some_and(|symbol| self.heard[symbol.0 as usize] > 0)
    }

    /// Whether the present connection has brought a price of `symbol`.
    pub fn is_arriving(&self, symbol: SymbolId) -> bool {
        self.heard[symbol.0 as usize] == self.connection
    }

    /// The symbols of which no price has ever arrived.
    pub fn unheard(&self) -> impl Iterator<Item = SymbolId> {
        let symbols = (0..).map(SymbolId).zip(&self.heard);
        symbols.filter_map(|(symbol, heard)| (*heard == 0).then_some(symbol))
    }

    pub fn signs_of_life(&self) -> u64 {
        self.signs_of_life
    }

    pub fn take_notices(&mut self) -> Vec<Notice> {
        std::mem::take(&mut self.notices)
    }

    pub fn take_lost_since(&mut self) -> Option<Timestamp> {
        self.lost_since.take()
    }

    /// Such as `A, B`. A long list is cut short.
    pub fn list(&self, symbols: impl IntoIterator<Item = SymbolId>) -> Option<String> {
        const MOST: usize = 20;
        let names = Vec::from_iter(symbols.into_iter().map(|symbol| self.name(symbol)));
        match names.len() {
            0 => None,
            1..=MOST => Some(names.join(", ")),
            all => Some(format!(
                "{} and {} more",
                names[..MOST].join(", "),
                all - MOST
            )),
        }
    }

    pub fn waiting(&self) -> usize {
        self.events.len()
    }

    /// The events so far. The buffer stays, so a batch costs one allocation of the right size.
    pub fn take_events(&mut self) -> Vec<Event> {
        let events = self.events.clone();
        self.events.clear();
        events
    }
}
