//! Keeps one feed connected.
//!
//! Two timers watch the connection. With no frame of any kind it is dead, and is dropped. With
//! frames but no trades it is either mute or a thin market, so it is *renewed*: where the venue
//! allows two connections the new one subscribes before the old one closes, which leaves no gap.
//! A venue's shutdown notice and its limit on a connection's age lead to a renewal too.

use std::future::pending;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep};

use super::Outlet;
use super::collector::Collector;
use super::protocol::{Answer, Notice, Protocol};
use super::upstream::{ANY_ENTRY, Upstream};
use super::websocket::{OpenError, Received, TICK, Websocket};
use crate::backoff::Backoff;
use crate::market::{Event, SymbolId};
use crate::wall;

/// How long both connections are subscribed in a renewal. The new one is not read meanwhile,
/// so trades stay in order; what both carried is then dropped by id.
const OVERLAP: Duration = Duration::from_secs(2);

const ACK_TIMEOUT: Duration = Duration::from_secs(10);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3_600);

/// Each renewal that brings no trade doubles the wait for the next, this many times at most.
const MOST_DOUBLINGS: u32 = 4;

pub(super) async fn run(upstream: &Upstream<'_>, mut outlet: Outlet) {
    let protocol = upstream.protocol();
    let mut reader = Reader::new(upstream, &*protocol);
    let mut ticks = interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    reader.open_after(Duration::ZERO);
    loop {
        tokio::select! {
            received = receive(&mut reader.current) => reader.read(received),
            opened = opened(&mut reader.opening) => reader.adopt(opened).await,
            _ = ticks.tick() => reader.tick().await,
        }
        outlet.send(reader.collector.take_events()).await;
    }
}

async fn receive(socket: &mut Option<Websocket>) -> Received {
    match socket {
        Some(socket) => socket.receive().await,
        None => pending().await,
    }
}

async fn opened(opening: &mut Option<Opening<'_>>) -> Result<Websocket, OpenError> {
    match opening {
        Some(opening) => opening.await,
        None => pending().await,
    }
}

type Opening<'a> = BoxFuture<'a, Result<Websocket, OpenError>>;

struct Reader<'a> {
    upstream: &'a Upstream<'a>,
    protocol: &'a dyn Protocol,
    collector: Collector,
    backoff: Backoff,
    /// The connection being read.
    current: Option<Websocket>,
    /// The connection that is to replace it.
    successor: Option<Websocket>,
    opening: Option<Opening<'a>>,
    /// Whether the engine has been told that the current connection is up.
    announced: bool,
    last_frame: Instant,
    last_trade: Instant,
    fruitless_renewals: u32,
    acks_checked: bool,
    /// Time connected with the market open, until silent symbols have been reported.
    listened: Option<Duration>,
}

impl<'a> Reader<'a> {
    fn new(upstream: &'a Upstream<'a>, protocol: &'a dyn Protocol) -> Self {
        Self {
            upstream,
            protocol,
            collector: Collector::new(upstream.venue_symbols()),
            backoff: Backoff::default(),
            current: None,
            successor: None,
            opening: None,
            announced: false,
            last_frame: Instant::now(),
            last_trade: Instant::now(),
            fruitless_renewals: 0,
            acks_checked: false,
            listened: Some(Duration::ZERO),
        }
    }

    fn open_after(&mut self, wait: Duration) {
        let socket = Websocket::open(self.upstream, self.protocol);
        self.opening = Some(sleep(wait).then(|()| socket).boxed());
        if let Ok(credentials) = self.upstream.credentials(ANY_ENTRY) {
            self.collector.set_credentials(credentials);
        }
    }

    async fn adopt(&mut self, opened: Result<Websocket, OpenError>) {
        self.opening = None;
        match opened {
            Ok(mut socket) => {
                socket.write(self.protocol).await;
                match self.current {
                    Some(_) => self.successor = Some(socket),
                    None => self.promote(socket),
                }
            }
            Err(error) => {
                let mut wait = self.backoff.next_wait();
                if let OpenError::Refused {
                    retry_after: Some(asked),
                    ..
                } = error
                {
                    wait += asked.min(LONGEST_RETRY_AFTER);
                }
                let host = self.upstream.host();
                let error = self.collector.printable(&error.to_string());
                tracing::warn!("cannot connect to {host}: {error}; trying again in {wait:.1?}");
                self.open_after(wait);
                if self.current.is_some() && self.is_mute() {
                    self.lose("no trades arrive, and a second connection failed");
                }
            }
        }
    }

    fn promote(&mut self, socket: Websocket) {
        tracing::info!("connected to {}", self.upstream.host());
        self.collector.set_credentials(socket.credentials.clone());
        (self.last_frame, self.last_trade) = (Instant::now(), Instant::now());
        self.acks_checked = !self.protocol.acknowledges();
        self.announced = socket.logged_in;
        if self.announced {
            self.collector.event(Event::Connected);
        }
        if let Some(old) = self.current.replace(socket) {
            self.retire(old);
        }
    }

    fn retire(&mut self, socket: Websocket) {
        self.backoff.connection_lasted(socket.opened.elapsed());
        socket.close();
    }

    fn lose(&mut self, why: &str) {
        if let Some(socket) = self.current.take() {
            self.retire(socket);
        }
        tracing::warn!("lost the connection: {}", self.collector.printable(why));
        if let Some(successor) = self.successor.take() {
            return self.promote(successor);
        }
        if std::mem::take(&mut self.announced) {
            self.collector.event(Event::Disconnected);
        }
        if self.opening.is_none() {
            let wait = self.backoff.next_wait();
            self.open_after(wait);
        }
    }

    fn renew(&mut self, why: &str) {
        if !self.protocol.overlaps() {
            self.lose(why);
        } else if self.opening.is_none() && self.successor.is_none() {
            tracing::info!("opening a second connection: {why}");
            self.open_after(Duration::ZERO);
        }
    }

    fn read(&mut self, first: Received) {
        let Some(socket) = &mut self.current else {
            return;
        };
        let signs_before = self.collector.signs_of_life();
        let outcome = socket.read(first, self.protocol, &mut self.collector);
        self.last_frame = Instant::now();
        if self.collector.signs_of_life() != signs_before {
            (self.last_trade, self.fruitless_renewals) = (self.last_frame, 0);
            socket.logged_in = true;
        }
        let mut fatal = outcome.err();
        let mut expiring = false;
        for notice in self.collector.take_notices() {
            match notice {
                Notice::LoggedIn => socket.logged_in = true,
                Notice::Subscribed(answer) => socket.subscriptions.confirm(answer),
                Notice::Failed(answer, reason) => {
                    fail(socket, &mut self.collector, answer, &reason)
                }
                Notice::Denied(reason) if !socket.logged_in => fatal = Some(reason),
                Notice::Denied(reason) | Notice::Trouble(reason) => {
                    self.collector
                        .warn("venue", format_args!("the venue says: {reason}"));
                }
                Notice::Expiring => expiring = true,
            }
        }
        if socket.logged_in && !std::mem::replace(&mut self.announced, true) {
            self.collector.announce();
        }
        match fatal {
            Some(why) => self.lose(&why),
            None if expiring => self.renew("the venue is about to close this one"),
            None => {}
        }
    }

    async fn tick(&mut self) {
        // If this task was held up, frames may be waiting. They are read first, so that the delay
        // is not taken for a silent connection.
        if let Some(received) = receive(&mut self.current).now_or_never() {
            self.read(received);
        }
        for socket in self.current.iter_mut().chain(&mut self.successor) {
            socket.write(self.protocol).await;
        }
        let overlapped = |socket: &mut Websocket| {
            socket.subscriptions.all_sent() && socket.last_request.elapsed() >= OVERLAP
        };
        if let Some(successor) = self.successor.take_if(overlapped) {
            self.promote(successor);
        }
        self.watch();
    }

    fn watch(&mut self) {
        let Some(age) = self.current.as_ref().map(|socket| socket.opened.elapsed()) else {
            return;
        };
        let hours = self.upstream.settings.trading_hours.as_ref();
        if hours.is_none_or(|hours| hours.is_open(wall::now())) {
            self.report_silent_symbols();
        } else {
            self.last_trade = Instant::now();
        }
        self.report_missing_acks();
        let idle = self.upstream.settings.idle_timeout;
        let replacing = self.opening.is_some() || self.successor.is_some();
        if self.last_frame.elapsed() >= idle.to_std() {
            self.lose(&format!("nothing arrived for {idle} (idle_timeout)"));
        } else if self.is_mute() && !replacing {
            self.fruitless_renewals = (self.fruitless_renewals + 1).min(MOST_DOUBLINGS + 1);
            let silence = self.last_trade.elapsed();
            self.renew(&format!(
                "no trade arrived for {silence:.0?} (idle_timeout)"
            ));
        } else if self
            .upstream
            .renew_after()
            .is_some_and(|limit| age >= limit.to_std())
        {
            self.renew("this one is due for renewal (renew_after)");
        }
    }

    fn is_mute(&self) -> bool {
        // A renewal that is under way has been counted already, but has not yet failed.
        let under_way = u32::from(self.opening.is_some());
        let doublings = self
            .fruitless_renewals
            .saturating_sub(under_way)
            .min(MOST_DOUBLINGS);
        self.last_trade.elapsed() >= self.upstream.settings.idle_timeout.to_std() * (1 << doublings)
    }

    fn report_silent_symbols(&mut self) {
        let (Some(listened), Some(socket)) = (&mut self.listened, &self.current) else {
            return;
        };
        let idle = self.upstream.settings.idle_timeout;
        *listened += TICK;
        if *listened >= idle.to_std() {
            self.listened = None;
            let silent = self
                .collector
                .unheard()
                .filter(|&s| !socket.subscriptions.is_refused(s));
            if let Some(names) = list(&self.collector, silent) {
                tracing::warn!("no trade of {names} in the first {idle}; check the spelling");
            }
        }
    }

    fn report_missing_acks(&mut self) {
        let Some(socket) = &self.current else { return };
        if !self.acks_checked && socket.last_request.elapsed() >= ACK_TIMEOUT {
            self.acks_checked = true;
            if let Some(names) = list(&self.collector, socket.subscriptions.unconfirmed()) {
                tracing::warn!("the venue has not confirmed the subscription to {names}");
            }
        }
    }
}

fn fail(socket: &mut Websocket, collector: &mut Collector, answer: Answer, reason: &str) {
    let refused = socket.subscriptions.fail(answer, reason);
    if refused.is_empty() {
        collector.warn(
            "request",
            format_args!("the venue turned down a request: {reason}"),
        );
    }
    for symbol in refused {
        let (name, reason) = (collector.name(symbol), collector.printable(reason));
        tracing::error!("the venue refused {name}: {reason}; correct or remove it in `symbols`");
        collector.event(Event::Refused(symbol));
    }
}

fn list(collector: &Collector, symbols: impl Iterator<Item = SymbolId>) -> Option<String> {
    let names: Vec<_> = symbols.map(|symbol| collector.name(symbol)).collect();
    (!names.is_empty()).then(|| names.join(", "))
}
