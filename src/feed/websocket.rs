//! One websocket connection: subscribing, keeping it alive and reading from it.

use std::collections::VecDeque;
use std::time::Duration;

use futures::{FutureExt, SinkExt, StreamExt};
use tokio::time::{Instant, timeout};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::error::CapacityError;
use tokio_tungstenite::tungstenite::{Bytes, Error, Message};

use super::BATCH_LIMIT;
use super::collector::Collector;
use super::connect::Stream;
use super::credentials::Credentials;
use super::handshake::Opened;
use super::protocol::{Notice, Protocol};
use super::subscriptions::{Refusals, Subscriptions};
use super::upstream::Upstream;
use crate::market::{Rejection, SymbolId};

/// How often [`Websocket::write`] is meant to be called.
pub(super) const TICK: Duration = Duration::from_millis(100);

const WRITE_TIMEOUT: Duration = Duration::from_secs(5);
const SHORTEST_PING_INTERVAL: Duration = Duration::from_secs(1);
const LONGEST_PING_INTERVAL: Duration = Duration::from_secs(15);

/// An error that the venue sent this shortly before the connection ended may be the reason.
const LAST_WORDS: Duration = Duration::from_secs(5);

pub(super) type Received = Option<Result<Message, Error>>;

/// What some frames meant for the connection.
#[derive(Default)]
pub(super) struct News {
    /// Why it is over, fit for a log.
    pub ended: Option<String>,
    /// Whether a price or a heartbeat of the stream of prices came.
    pub alive: bool,
    pub expiring: bool,
    /// Whether trades were lost in a way that a new subscription mends.
    pub lossy: bool,
    pub refused: Vec<SymbolId>,
}

pub(super) struct Websocket {
    stream: WebSocketStream<Stream>,
    pub credentials: Credentials,
    /// The venue's host, and the proxy if there is one.
    pub route: String,
    pub subscriptions: Subscriptions,
    /// False until the venue has accepted the keys, if it needs to.
    pub logged_in: bool,
    pub opened: Instant,
    /// The venue's latest error, fit for a log, and when it came.
    last_error: Option<(String, Instant)>,
    outbox: VecDeque<Message>,
    next_request: Instant,
    last_ping: Instant,
    ping_interval: Duration,
}

impl Websocket {
    pub fn new(
        opened: Opened,
        upstream: &Upstream,
        protocol: &dyn Protocol,
        left_out: Refusals,
    ) -> Self {
        let login = protocol.login(&opened.credentials);
        let now = Instant::now();
        let per_request = protocol.symbols_per_request();
        Self {
            stream: opened.stream,
            credentials: opened.credentials,
            route: opened.route,
            subscriptions: Subscriptions::new(upstream.venue_symbols(), per_request, left_out)
                .with_optional(|symbol| upstream.is_optional(symbol)),
            logged_in: login.is_none(),
            opened: now,
            last_error: None,
            outbox: login.into_iter().map(Message::text).collect(),
            next_request: now,
            last_ping: now,
            ping_interval: (upstream.settings.idle_timeout.to_std() / 2)
                .clamp(SHORTEST_PING_INTERVAL, LONGEST_PING_INTERVAL),
        }
    }

    /// Queues the subscriptions that are due to be asked for again.
    pub fn ask_again(&mut self, protocol: &dyn Protocol, collector: &Collector) {
        let now = Instant::now();
        self.subscriptions
            .review(now, |symbol| collector.is_arriving(symbol));
        if protocol.acknowledges()
            && let Some(names) = collector.list(self.subscriptions.repeat_unanswered(now))
        {
            tracing::warn!("the venue has not confirmed the subscription to {names}; asking again");
        }
    }

    /// Sends the requests and the ping that are due.
    ///
    /// A failure is left for reading to find, so that frames already received are not lost.
    pub async fn write(&mut self, protocol: &dyn Protocol) {
        let now = Instant::now();
        while self.logged_in && self.next_request <= now {
            let Some((id, symbols)) = self.subscriptions.next_request(now) else {
                break;
            };
            let requests = protocol.subscribe(id, &symbols, &self.credentials);
            self.outbox.extend(requests.into_iter().map(Message::text));
            // This runs only once a tick, so requests spaced more closely than that go out in a
            // burst. The burst is kept to one tick's worth.
            let saved_up = now.checked_sub(TICK).unwrap_or(now);
            self.next_request = self.next_request.max(saved_up) + protocol.request_spacing();
        }
        if now - self.last_ping >= self.ping_interval {
            self.last_ping = now;
            let ping = protocol.keep_alive();
            self.outbox
                .push_back(ping.map_or(Message::Ping(Bytes::new()), Message::text));
        }
        while let Some(message) = self.outbox.pop_front() {
            if !matches!(
                timeout(WRITE_TIMEOUT, self.stream.send(message)).await,
                Ok(Ok(()))
            ) {
                self.outbox.clear();
            }
        }
    }

    pub async fn receive(&mut self) -> Received {
        self.stream.next().await
    }

    /// Decodes `first` and the frames that are ready behind it.
    pub fn read(
        &mut self,
        first: Received,
        protocol: &dyn Protocol,
        collector: &mut Collector,
    ) -> News {
        let signs_before = collector.signs_of_life();
        let outcome = self.decode_ready(first, protocol, collector);
        let mut news = News {
            alive: collector.signs_of_life() != signs_before,
            ..News::default()
        };
        self.logged_in |= news.alive;
        for notice in collector.take_notices() {
            self.heed(notice, protocol, collector, &mut news);
        }
        if let (Err(why), None) = (outcome, &news.ended) {
            let why = self.credentials.printable(&why);
            news.ended = Some(match &self.last_error {
                Some((error, at)) if at.elapsed() < LAST_WORDS => {
                    format!("{why}, after saying: {error}")
                }
                _ => why,
            });
        }
        news
    }

    fn heed(
        &mut self,
        notice: Notice,
        protocol: &dyn Protocol,
        collector: &mut Collector,
        news: &mut News,
    ) {
        let now = Instant::now();
        match notice {
            Notice::LoggedIn => self.logged_in = true,
            Notice::Subscribed(answer) => self.subscriptions.confirm(answer),
            Notice::Repeated(answer, reason) => self.subscriptions.repeated(answer, &reason),
            Notice::Failed(answer, reason) => {
                let refused = self.subscriptions.fail(answer, &reason, now);
                if refused.is_empty() {
                    let message = format_args!("the venue turned down a request: {reason}");
                    collector.warn("request", message);
                }
                news.refused.extend(refused);
                self.last_error = Some((self.credentials.printable(&reason), now));
            }
            Notice::Answered(request) => {
                let reason = "it is left out of the answer to the subscription";
                let refused = self.subscriptions.refuse_the_rest(request, reason, now);
                news.refused.extend(refused);
            }
            Notice::Owed(message) => {
                let message = Message::text(message);
                if !self.outbox.contains(&message) {
                    self.outbox.push_back(message);
                }
            }
            Notice::Denied(reason) if !self.logged_in => {
                news.ended = Some(self.credentials.printable(&reason));
            }
            Notice::Busy(reason) => {
                self.subscriptions.pause(now);
                self.report(&reason, collector);
            }
            Notice::Denied(reason) | Notice::Trouble(reason) => self.report(&reason, collector),
            Notice::Expiring => news.expiring = true,
            Notice::Skipped => news.lossy |= protocol.replays_trades(),
            Notice::Behind => news.lossy = true,
        }
    }

    fn report(&mut self, reason: &str, collector: &mut Collector) {
        collector.venue_says(reason);
        self.last_error = Some((self.credentials.printable(reason), Instant::now()));
    }

    /// An error says why the connection ended.
    fn decode_ready(
        &mut self,
        first: Received,
        protocol: &dyn Protocol,
        collector: &mut Collector,
    ) -> Result<(), String> {
        decode(first, protocol, collector)?;
        for _ in 1..BATCH_LIMIT {
            if collector.waiting() >= BATCH_LIMIT {
                break;
            }
            match self.stream.next().now_or_never() {
                Some(received) => decode(received, protocol, collector)?,
                None => break,
            }
        }
        Ok(())
    }

    /// Says goodbye if that takes no waiting, so that the venue frees the connection's slot.
    pub fn close(mut self) {
        let _ = self.stream.close(None).now_or_never();
    }
}

#[inline]
fn decode(received: Received, protocol: &dyn Protocol, out: &mut Collector) -> Result<(), String> {
    match received {
        Some(Ok(Message::Text(text))) => out.frame(protocol, &text),
        Some(Ok(Message::Binary(bytes))) => out.bytes(protocol, &bytes),
        Some(Ok(Message::Close(Some(close)))) => {
            return Err(format!(
                "the venue closed it with code {} {}",
                close.code, close.reason
            ));
        }
        Some(Ok(Message::Close(None))) | None => return Err("the venue closed it".into()),
        Some(Ok(_)) => {}
        Some(Err(error)) => {
            match &error {
                Error::Capacity(CapacityError::MessageTooLong { size, .. }) => out.oversized(*size),
                Error::Utf8(why) => out.reject_frame(Rejection::Malformed, format_args!("{why}")),
                _ => {}
            }
            return Err(error.to_string());
        }
    }
    Ok(())
}
