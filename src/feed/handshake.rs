//! Opening a feed's websocket, and saying why it did not open.

use std::time::Duration;

use reqwest::header::{HeaderName, HeaderValue, SEC_WEBSOCKET_ACCEPT};
use tokio::time::timeout;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::handshake::client::generate_request;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};
use url::Url;

use super::collector::FRAME_LIMIT;
use super::connect::{self, Stream, http};
use super::credentials::Credentials;
use super::protocol::Protocol;
use super::upstream::{ANY_ENTRY, Upstream};
use crate::market::Span;
use crate::{tls, wall};

const OPEN_TIMEOUT: Duration = Duration::from_secs(10);

/// An oversized frame up to this size is read and skipped. A larger one costs the connection.
const BUFFER_LIMIT: usize = 4 * FRAME_LIMIT;

/// tungstenite clears its whole buffer before each read, so its default of 128 KiB is slow.
const READ_BUFFER: usize = 16 << 10;

pub(super) struct Opened {
    pub stream: WebSocketStream<Stream>,
    pub credentials: Credentials,
    /// The venue's host, and the proxy if there is one.
    pub route: String,
    /// This machine's time less that in the venue's reply, to within a second.
    pub clock_offset: Option<Span>,
}

/// Why no connection came about. It shows neither a secret nor the address's path or query.
#[derive(Debug, thiserror::Error)]
#[error("cannot connect to {route}: {cause}")]
pub(super) struct OpenError {
    route: String,
    cause: String,
    pub retry_after: Option<Duration>,
}

/// Connects to a feed's venue, after so many `failures` to do so.
pub(super) async fn open(
    upstream: &Upstream<'_>,
    protocol: &dyn Protocol,
    failures: usize,
) -> Result<Opened, OpenError> {
    let mut attempt = Attempt {
        upstream,
        route: upstream.host(),
        retry_after: None,
    };
    let outcome = timeout(OPEN_TIMEOUT, attempt.run(protocol, failures)).await;
    let late = || format!("no answer within {OPEN_TIMEOUT:?}; check the address and the firewall");
    outcome
        .unwrap_or_else(|_| Err(late()))
        .map_err(|cause| OpenError {
            route: attempt.route,
            cause,
            retry_after: attempt.retry_after,
        })
}

/// One try, with what it has found out that belongs in its error.
struct Attempt<'a> {
    upstream: &'a Upstream<'a>,
    route: String,
    retry_after: Option<Duration>,
}

impl Attempt<'_> {
    async fn run(&mut self, protocol: &dyn Protocol, failures: usize) -> Result<Opened, String> {
        let upstream = self.upstream;
        let credentials = upstream.credentials(ANY_ENTRY).map_err(|e| e.to_string())?;
        let mut address = upstream.address(ANY_ENTRY).map_err(|e| e.to_string())?;
        protocol.complete_address(&mut address, &credentials);
        let (request, key) = request(&address, protocol.headers(&credentials))
            .map_err(|cause| credentials.printable(&cause))?;
        let proxy = upstream.proxy(&address)?;
        if let Some(proxy) = &proxy {
            self.route += &format!(" through {proxy}");
        }

        let mut stream = connect::open(&address, proxy.as_ref(), failures).await?;
        let reply = http::exchange(&mut stream, &request).await;
        let reply = reply.map_err(|error| error.to_string())?;
        if reply.status != 101 {
            self.retry_after = tls::retry_after(&reply.headers);
            let (status, advice) = (reply.status, self.advice(reply.status));
            let body = reply.body(&mut stream).await;
            let refusal = credentials.refusal(status, advice.as_deref(), &body);
            return Err(format!("the venue answered {refusal}"));
        }
        if reply.header(SEC_WEBSOCKET_ACCEPT) != Some(&derive_accept_key(key.as_bytes())) {
            return Err("its answer is not a websocket's; check the feed's url".into());
        }

        let half_a_second = Span::from_millis(500);
        let clock_offset = reply
            .date()
            .map(|date| wall::now() - (date + half_a_second));
        let config = WebSocketConfig::default()
            .read_buffer_size(READ_BUFFER)
            .max_frame_size(Some(BUFFER_LIMIT))
            .max_message_size(Some(BUFFER_LIMIT));
        let stream =
            WebSocketStream::from_partially_read(stream, reply.rest, Role::Client, Some(config));
        Ok(Opened {
            stream: stream.await,
            credentials,
            route: self.route.clone(),
            clock_offset,
        })
    }

    fn advice(&self, status: u16) -> Option<String> {
        match status {
            200..400 | 404 => Some("check the path in the feed's url".into()),
            418 | 429 => Some("too many connections from this address".into()),
            _ => self.upstream.advice_on_denial(status),
        }
    }
}

/// The bytes of the handshake, and the key that its reply must answer.
fn request(address: &Url, headers: Vec<(String, String)>) -> Result<(Vec<u8>, String), String> {
    let request = address.as_str().into_client_request();
    let mut request = request.map_err(|error| error.to_string())?;
    for (name, value) in headers {
        let unfit = || format!("header {name} is not valid in HTTP");
        let value = HeaderValue::try_from(value).map_err(|_| unfit())?;
        let name = HeaderName::try_from(&name).map_err(|_| unfit())?;
        request.headers_mut().insert(name, value);
    }
    generate_request(request).map_err(|error| error.to_string())
}
