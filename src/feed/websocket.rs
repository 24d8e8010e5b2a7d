//! One websocket connection: opening it, subscribing, keeping it alive and reading from it.

use std::collections::VecDeque;
use std::time::Duration;

use futures::{FutureExt, SinkExt, StreamExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout};
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::error::CapacityError;
use tokio_tungstenite::tungstenite::http::{HeaderName, HeaderValue};
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Bytes, Error, Message};
use tokio_tungstenite::{Connector, MaybeTlsStream, WebSocketStream};

use super::BATCH_LIMIT;
use super::collector::{Collector, FRAME_LIMIT};
use super::credentials::Credentials;
use super::protocol::Protocol;
use super::subscriptions::Subscriptions;
use super::upstream::{ANY_ENTRY, Upstream};
use crate::market::Rejection;
use crate::{SettingError, tls};

/// How often [`Websocket::write`] is meant to be called.
pub(super) const TICK: Duration = Duration::from_millis(100);

const OPEN_TIMEOUT: Duration = Duration::from_secs(10);
const WRITE_TIMEOUT: Duration = Duration::from_secs(5);
const SHORTEST_PING_INTERVAL: Duration = Duration::from_secs(1);
const LONGEST_PING_INTERVAL: Duration = Duration::from_secs(15);

/// An oversized frame up to this size is read and skipped. A larger one costs the connection.
const BUFFER_LIMIT: usize = 4 * FRAME_LIMIT;

/// tungstenite clears its whole buffer before each read, so its default of 128 KiB is slow.
const READ_BUFFER: usize = 16 << 10;

pub(super) type Received = Option<Result<Message, Error>>;

/// Why no connection came about. None of these shows the address's path or query.
#[derive(Debug, thiserror::Error)]
pub(super) enum OpenError {
    #[error(transparent)]
    Setting(#[from] SettingError),
    #[error("no answer within {OPEN_TIMEOUT:?}; check the feed's url and the firewall")]
    Timeout,
    #[error("the venue answered HTTP {status}{}: {body}", advice(*status))]
    Refused {
        status: u16,
        body: String,
        retry_after: Option<Duration>,
    },
    #[error("{0}")]
    Other(String),
}

fn advice(status: u16) -> &'static str {
    match status {
        401 => " (check the key)",
        403 | 451 => " (check the key, and that the venue serves this country)",
        404 => " (check the path in the feed's url)",
        418 | 429 => " (too many connections from this address)",
        _ => "",
    }
}

impl From<Error> for OpenError {
    fn from(error: Error) -> Self {
        match error {
            Error::Http(reply) => Self::Refused {
                status: reply.status().as_u16(),
                retry_after: tls::retry_after(reply.headers()),
                body: String::from_utf8_lossy(reply.body().as_deref().unwrap_or_default()).into(),
            },
            other => Self::Other(other.to_string()),
        }
    }
}

pub(super) struct Websocket {
    stream: WebSocketStream<MaybeTlsStream<TcpStream>>,
    pub credentials: Credentials,
    pub subscriptions: Subscriptions,
    /// False until the venue has accepted the keys, if it needs to.
    pub logged_in: bool,
    pub opened: Instant,
    pub last_request: Instant,
    outbox: VecDeque<Message>,
    next_request: Instant,
    last_ping: Instant,
    ping_interval: Duration,
}

impl Websocket {
    pub async fn open(upstream: &Upstream<'_>, protocol: &dyn Protocol) -> Result<Self, OpenError> {
        let credentials = upstream.credentials(ANY_ENTRY)?;
        let mut address = upstream.address(ANY_ENTRY)?;
        protocol.complete_address(&mut address, &credentials);
        let mut request = address.as_str().into_client_request()?;
        for (name, value) in protocol.headers(&credentials) {
            let unfit = || OpenError::Other(format!("header {name} is not valid in HTTP"));
            let value = HeaderValue::try_from(value).map_err(|_| unfit())?;
            let name = HeaderName::try_from(&name).map_err(|_| unfit())?;
            request.headers_mut().insert(name, value);
        }
        let config = WebSocketConfig::default()
            .read_buffer_size(READ_BUFFER)
            .max_frame_size(Some(BUFFER_LIMIT))
            .max_message_size(Some(BUFFER_LIMIT));
        let tls = (address.scheme() == "wss").then(|| Connector::Rustls(tls::client_config()));
        let opening =
            tokio_tungstenite::connect_async_tls_with_config(request, Some(config), true, tls);
        let (stream, _) = timeout(OPEN_TIMEOUT, opening)
            .await
            .map_err(|_| OpenError::Timeout)??;

        let login = protocol.login(&credentials);
        let now = Instant::now();
        let per_request = protocol.symbols_per_request();
        Ok(Self {
            stream,
            credentials,
            subscriptions: Subscriptions::new(upstream.venue_symbols(), per_request),
            logged_in: login.is_none(),
            opened: now,
            last_request: now,
            outbox: login.into_iter().map(Message::text).collect(),
            next_request: now,
            last_ping: now,
            ping_interval: (upstream.settings.idle_timeout.to_std() / 2)
                .clamp(SHORTEST_PING_INTERVAL, LONGEST_PING_INTERVAL),
        })
    }

    /// Sends the requests and the ping that are due.
    ///
    /// A failure is left for reading to find, so that frames already received are not lost.
    pub async fn write(&mut self, protocol: &dyn Protocol) {
        let now = Instant::now();
        while self.logged_in && self.next_request <= now {
            let Some((id, symbols)) = self.subscriptions.next_request() else {
                break;
            };
            let requests = protocol.subscribe(id, &symbols, &self.credentials);
            self.outbox.extend(requests.into_iter().map(Message::text));
            // This runs only once a tick, so requests spaced more closely than that go out in a
            // burst. The burst is kept to one tick's worth.
            let saved_up = now.checked_sub(TICK).unwrap_or(now);
            self.next_request = self.next_request.max(saved_up) + protocol.request_spacing();
            self.last_request = now;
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

    /// Decodes `first` and the frames that are ready behind it. An error says why the connection ended.
    pub fn read(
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
