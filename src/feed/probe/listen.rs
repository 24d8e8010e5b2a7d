//! Listening to a feed until every symbol has a price, or a few seconds have passed.

use std::time::Duration;

use tokio::time::{Instant, interval, timeout};

use crate::feed::collector::{Collector, VENUE_ERROR};
use crate::feed::protocol::Protocol;
use crate::feed::subscriptions::Refusals;
use crate::feed::upstream::Upstream;
use crate::feed::venue::Transport;
use crate::feed::websocket::{TICK, Websocket};
use crate::feed::{handshake, jetstream};
use crate::market::{Event, Rejection, Span, SymbolId, Timestamp};
use crate::reason;
use crate::wall;

/// How long a symbol has for its first price, from the last request.
pub(super) const WAIT: Duration = Duration::from_secs(5);
/// The limit on listening, however many requests it takes, and on reaching NATS.
const LONGEST: Duration = Duration::from_secs(10);
const MOST_LAGS: usize = 1_000;

/// All that a feed said.
#[derive(Default)]
pub(super) struct Heard {
    /// The venue's host, and the proxy if there is one.
    pub route: String,
    /// Why the connection ended early.
    pub ended: Option<String>,
    pub symbols: Vec<Symbol>,
    /// Whether the venue answers a subscription.
    pub acknowledges: bool,
    /// An error that the venue sent, and that named no symbol.
    pub error: Option<String>,
    pub last_frame: Option<String>,
    /// Why frames or trades were dropped.
    pub dropped: Vec<(Rejection, String)>,
    /// For each live price, this machine's time when it came less its own.
    pub lags: Vec<Span>,
    /// Whether prices come without times, so that they say nothing about the clock.
    is_timeless: bool,
    /// This machine's time less that in the venue's handshake.
    pub clock_offset: Option<Span>,
}

#[derive(Clone, Copy)]
pub(super) struct Price {
    pub value: f64,
    pub time: Timestamp,
    /// That of an option.
    pub volatility: Option<f64>,
}

#[derive(Default, Clone)]
pub(super) struct Symbol {
    pub first: Option<Price>,
    /// Whether a quote or a mark of it was empty or crossed.
    pub has_bad_quotes: bool,
    /// Whether nothing is wrong if the venue does not serve it.
    pub is_optional: bool,
    /// Whether `first` is an old trade that the venue sent on subscribing.
    pub replayed: bool,
    /// Why one of its trades gave no price.
    pub rejected: Option<Rejection>,
    pub confirmed: bool,
    pub refusal: Option<String>,
}

/// The error says why there was no connection.
pub(super) async fn run(upstream: &Upstream<'_>, protocol: &dyn Protocol) -> Result<Heard, String> {
    let mut collector = upstream.collector();
    collector.last_frame = Some(String::new());
    let symbol = |name: &String| Symbol {
        is_optional: upstream.is_optional(name),
        ..Symbol::default()
    };
    let mut heard = Heard {
        route: upstream.host(),
        symbols: upstream.settings.symbols.iter().map(symbol).collect(),
        acknowledges: protocol.acknowledges(),
        ..Heard::default()
    };
    match upstream.transport() {
        Transport::Websocket => heard.websocket(upstream, protocol, &mut collector).await?,
        Transport::JetStream => heard.jetstream(upstream, protocol, &mut collector).await?,
    }
    heard.last_frame = collector
        .last_frame
        .take()
        .filter(|frame| !frame.is_empty());
    heard.error = collector.complaint(VENUE_ERROR).map(String::from);
    for reason in Rejection::ALL {
        let complaint = collector.complaint(reason.name());
        heard
            .dropped
            .extend(complaint.map(|text| (reason, text.into())));
    }
    Ok(heard)
}

impl Heard {
    async fn websocket(
        &mut self,
        upstream: &Upstream<'_>,
        protocol: &dyn Protocol,
        collector: &mut Collector,
    ) -> Result<(), String> {
        let opened = handshake::open(upstream, protocol, 0).await;
        let opened = opened.map_err(|error| error.to_string())?;
        (self.route, self.clock_offset) = (opened.route.clone(), opened.clock_offset);
        collector.begin_connection(opened.credentials.clone());
        let mut socket = Websocket::new(opened, upstream, protocol, Refusals::default());
        let mut ticks = interval(TICK);
        socket.write(protocol).await;
        while self.ended.is_none() && !self.is_complete() && socket.opened.elapsed() < LONGEST {
            tokio::select! {
                received = socket.receive() => {
                    let news = socket.read(received, protocol, collector);
                    self.ended = news.ended;
                    self.take(collector);
                    self.note_answers(&socket);
                }
                _ = ticks.tick() => {
                    socket.ask_again(protocol, collector);
                    socket.write(protocol).await;
                    let settled = socket.subscriptions.settled_for(Instant::now());
                    if settled.is_some_and(|time| time >= WAIT) {
                        break;
                    }
                }
            }
        }
        let logged_in = socket.logged_in;
        socket.close();
        if logged_in {
            return Ok(());
        }
        let said = collector.complaint(VENUE_ERROR);
        let why = self.ended.as_deref().or(said).unwrap_or("no answer");
        Err(format!("cannot log in to {}: {why}", self.route))
    }

    async fn jetstream(
        &mut self,
        upstream: &Upstream<'_>,
        protocol: &dyn Protocol,
        collector: &mut Collector,
    ) -> Result<(), String> {
        let late = |_| format!("no answer from {} within {LONGEST:?}", self.route);
        let reader = timeout(LONGEST, jetstream::peek(upstream)).await;
        let reader = reader.map_err(late)?;
        let mut reader = reader.map_err(|error| reason::excerpt(&error.to_string()))?;
        let listening = async {
            while self.ended.is_none() && !self.is_complete() {
                match reader.next().await {
                    Ok(delivery) => collector.bytes(protocol, &delivery.message.payload),
                    Err(error) => self.ended = Some(reason::excerpt(&error.to_string())),
                }
                jetstream::report_errors(collector);
                self.take(collector);
            }
        };
        let _ = timeout(WAIT, listening).await;
        Ok(())
    }

    fn take(&mut self, collector: &mut Collector) {
        self.is_timeless = collector.has_stamped();
        let plain = |value, time| Price {
            value,
            time,
            volatility: None,
        };
        for event in collector.take_events() {
            match event {
                Event::Trade(trade) | Event::Replayed(trade) => {
                    let replayed = matches!(event, Event::Replayed(_));
                    self.note_price(trade.symbol, plain(trade.price, trade.time), replayed);
                }
                Event::Quote(quote) if 0.0 < quote.bid && quote.bid <= quote.ask => {
                    let mid = plain(quote.bid.midpoint(quote.ask), quote.time);
                    self.note_price(quote.symbol, mid, false);
                }
                Event::Quote(quote) => self.symbols[quote.symbol.0 as usize].has_bad_quotes = true,
                Event::OptionMark(mark) => {
                    let price = Price {
                        volatility: Some(mark.volatility),
                        ..plain(mark.price, mark.time)
                    };
                    self.note_price(mark.symbol, price, false);
                }
                Event::Rejected {
                    symbol: Some(symbol),
                    reason,
                } => self.symbols[symbol.0 as usize].rejected = Some(reason),
                _ => {}
            }
        }
    }

    fn note_price(&mut self, symbol: SymbolId, price: Price, replayed: bool) {
        if !replayed && !self.is_timeless && self.lags.len() < MOST_LAGS {
            self.lags.push(wall::now() - price.time);
        }
        // Old trades come oldest first, and the newest price is the one to show.
        let symbol = &mut self.symbols[symbol.0 as usize];
        if symbol.first.is_none() || symbol.replayed {
            (symbol.first, symbol.replayed) = (Some(price), replayed);
        }
    }

    fn note_answers(&mut self, socket: &Websocket) {
        for (symbol, id) in self.symbols.iter_mut().zip((0..).map(SymbolId)) {
            symbol.confirmed = socket.subscriptions.is_confirmed(id);
            if symbol.refusal.is_none() {
                let reason = socket.subscriptions.refusal(id);
                symbol.refusal = reason.map(|reason| socket.credentials.printable(reason));
            }
        }
    }

    /// Whether listening on would tell nothing new. The clock needs one live price.
    fn is_complete(&self) -> bool {
        let is_refused = |symbol: &Symbol| symbol.refusal.is_some();
        let is_settled = |symbol: &Symbol| symbol.first.is_some() || is_refused(symbol);
        self.symbols.iter().all(is_settled)
            && (!self.lags.is_empty() || self.is_timeless || self.symbols.iter().all(is_refused))
    }
}
