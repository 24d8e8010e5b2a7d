//! Keeps one feed connected.
//!
//! Two timers watch the connection. With no frame of any kind it is dead, and is dropped. With
//! frames but no trades it is either mute or a thin market, so it is *renewed*: where the venue
//! allows two connections the new one subscribes before the old one closes, which leaves no gap.
//! A venue's shutdown notice and its limit on a connection's age lead to a renewal too, and
//! so does a loss of trades that a new subscription mends.

use std::future::pending;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep};

use super::Outlet;
use super::collector::Collector;
use super::handshake::{self, OpenError, Opened};
use super::protocol::Protocol;
use super::subscriptions::Refusals;
use super::upstream::Upstream;
use super::websocket::{Received, TICK, Websocket};
use crate::backoff::Backoff;
use crate::market::Event;
use crate::wall;

/// How long both connections are subscribed in a renewal. The new one is not read meanwhile,
/// so trades stay in order; what both carried is then dropped by id.
const OVERLAP: Duration = Duration::from_secs(2);

/// Venues limit how often one may connect, and a connection may lose trades all the time.
const BETWEEN_REPAIRS: Duration = Duration::from_secs(30);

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
        let problem = reader.problem.take();
        outlet.send(&mut reader.collector, problem).await;
    }
}

async fn receive(socket: &mut Option<Websocket>) -> Received {
    match socket {
        Some(socket) => socket.receive().await,
        None => pending().await,
    }
}

async fn opened(opening: &mut Option<Opening<'_>>) -> Result<Opened, OpenError> {
    match opening {
        Some(opening) => opening.await,
        None => pending().await,
    }
}

type Opening<'a> = BoxFuture<'a, Result<Opened, OpenError>>;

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
    /// Counts the attempts that failed, so that the next can begin at another address.
    failures: usize,
    /// Why the feed is down, until the next batch has said so.
    problem: Option<String>,
    /// The symbols over which the venue closed the last connection.
    left_out: Refusals,
    /// Whether the current connection has lost trades and is to be renewed for it.
    lossy: bool,
    next_repair: Instant,
    /// Time connected with the market open, until silent symbols have been reported.
    listened: Option<Duration>,
}

impl<'a> Reader<'a> {
    fn new(upstream: &'a Upstream<'a>, protocol: &'a dyn Protocol) -> Self {
        Self {
            upstream,
            protocol,
            collector: upstream.collector(),
            backoff: Backoff::default(),
            current: None,
            successor: None,
            opening: None,
            announced: false,
            last_frame: Instant::now(),
            last_trade: Instant::now(),
            fruitless_renewals: 0,
            failures: 0,
            problem: None,
            left_out: Refusals::default(),
            lossy: false,
            next_repair: Instant::now(),
            listened: Some(Duration::ZERO),
        }
    }

    fn open_after(&mut self, wait: Duration) {
        let opening = handshake::open(self.upstream, self.protocol, self.failures);
        self.opening = Some(sleep(wait).then(|()| opening).boxed());
    }

    async fn adopt(&mut self, opened: Result<Opened, OpenError>) {
        self.opening = None;
        match opened {
            Ok(opened) => {
                let left_out = std::mem::take(&mut self.left_out);
                let mut socket = Websocket::new(opened, self.upstream, self.protocol, left_out);
                socket.write(self.protocol).await;
                match self.current {
                    Some(_) => self.successor = Some(socket),
                    None => self.promote(socket),
                }
            }
            Err(error) => {
                self.failures = self.failures.wrapping_add(1);
                let asked = error.retry_after.unwrap_or_default();
                let wait = self.backoff.next_wait() + asked.min(LONGEST_RETRY_AFTER);
                tracing::warn!("{error}; trying again in {wait:.1?}");
                self.open_after(wait);
                if self.current.is_some() && self.is_mute() {
                    let noun = self.upstream.settings.price.noun();
                    self.lose(&format!(
                        "no {noun}s arrive, and a second connection failed"
                    ));
                }
                self.problem = Some(error.to_string());
            }
        }
    }

    fn promote(&mut self, socket: Websocket) {
        tracing::info!("connected to {}", socket.route);
        self.collector.begin_connection(socket.credentials.clone());
        (self.last_frame, self.last_trade) = (Instant::now(), Instant::now());
        self.lossy = false;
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

    /// `why` must be fit for a log.
    fn lose(&mut self, why: &str) {
        if let Some(socket) = self.current.take() {
            self.left_out = socket.subscriptions.to_leave_out(Instant::now());
            self.retire(socket);
        }
        tracing::warn!("lost the connection: {why}");
        if let Some(successor) = self.successor.take() {
            return self.promote(successor);
        }
        let host = self.upstream.host();
        self.problem = Some(format!("lost the connection to {host}: {why}"));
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
        let news = socket.read(first, self.protocol, &mut self.collector);
        self.last_frame = Instant::now();
        if news.alive {
            (self.last_trade, self.fruitless_renewals) = (self.last_frame, 0);
        }
        self.lossy |= news.lossy;
        for symbol in news.refused {
            let reason = socket.subscriptions.refusal(symbol).unwrap_or_default();
            tracing::error!(
                "the venue refused {}: {}; correct or remove it in `symbols`",
                self.collector.name(symbol),
                socket.credentials.printable(reason)
            );
            self.collector.event(Event::Refused(symbol));
        }
        if socket.logged_in && !std::mem::replace(&mut self.announced, true) {
            self.collector.announce();
        }
        match news.ended {
            Some(why) => self.lose(&why),
            None if news.expiring => self.renew("the venue is about to close this one"),
            None => {}
        }
    }

    async fn tick(&mut self) {
        // If this task was held up, frames may be waiting. They are read first, so that the delay
        // is not taken for a silent connection.
        if let Some(received) = receive(&mut self.current).now_or_never() {
            self.read(received);
        }
        if let Some(socket) = &mut self.current {
            socket.ask_again(self.protocol, &self.collector);
        }
        for socket in self.current.iter_mut().chain(&mut self.successor) {
            socket.write(self.protocol).await;
        }
        let overlapped = |socket: &mut Websocket| {
            let settled = socket.subscriptions.settled_for(Instant::now());
            settled.is_some_and(|time| time >= OVERLAP)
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
        let idle = self.upstream.settings.idle_timeout;
        let replacing = self.opening.is_some() || self.successor.is_some();
        if self.last_frame.elapsed() >= idle.to_std() {
            self.lose(&format!("nothing arrived for {idle} (idle_timeout)"));
        } else if self.is_mute() && !replacing {
            self.fruitless_renewals = (self.fruitless_renewals + 1).min(MOST_DOUBLINGS + 1);
            let silence = self.last_trade.elapsed();
            let noun = self.upstream.settings.price.noun();
            self.renew(&format!(
                "no {noun} arrived for {silence:.0?} (idle_timeout)"
            ));
        } else if self.lossy && !replacing && Instant::now() >= self.next_repair {
            self.next_repair = Instant::now() + BETWEEN_REPAIRS;
            self.renew("this one has lost trades");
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
                .filter(|&s| socket.subscriptions.refusal(s).is_none())
                .filter(|&s| !self.upstream.is_optional(self.collector.name(s)));
            if let Some(names) = self.collector.list(silent) {
                let noun = self.upstream.settings.price.noun();
                tracing::warn!("no {noun} of {names} in the first {idle}; check the spelling");
            }
        }
    }
}
