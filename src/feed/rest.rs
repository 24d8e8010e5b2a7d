//! Requests to a venue's REST server: within its rate limit, and tried again if they may yet work.

use std::time::Duration;

use parking_lot::Mutex;
use reqwest::Client;
use reqwest::header::CONTENT_TYPE;
use tokio::time::{Instant, sleep_until};
use url::Url;

use super::candles::{Candles, Page, PageError, Query};
use super::connect::Proxy;
use super::credentials::Credentials;
use super::reason;
use super::upstream::{ANY_ENTRY, Upstream};
use crate::backoff::Backoff;
use crate::{SettingError, tls};

const REPLY_LIMIT: usize = 16 << 20;
const TRIES_WHEN_LIMITED: u32 = 8;
const TRIES_WHEN_FAILING: u32 = 3;

/// A longer `Retry-After` is a ban, and is not waited out.
const LONGEST_WAIT: Duration = Duration::from_secs(90);

/// Why there are no candles. None of these shows a key.
#[derive(Debug, thiserror::Error)]
pub(crate) enum HistoryError {
    #[error(transparent)]
    Setting(#[from] SettingError),
    #[error("cannot reach the venue's REST server: {0}")]
    Unreachable(String),
    #[error("the venue's REST server is limiting the rate of requests: {0}")]
    RateLimited(String),
    #[error("the venue's REST server denied access: {0}")]
    Denied(String),
    #[error("the venue refused the request for candles: {0}")]
    Refused(String),
    #[error("the venue's candles cannot be read: {0}")]
    Malformed(String),
}

impl HistoryError {
    /// Whether the same request may work later.
    pub(crate) fn may_pass(&self) -> bool {
        matches!(self, Self::Unreachable(_) | Self::RateLimited(_))
    }

    /// Whether asking for other symbols would fail too, or prolong a ban.
    pub(crate) fn concerns_all(&self) -> bool {
        !matches!(self, Self::Refused(_) | Self::Malformed(_))
    }
}

pub(super) struct Rest<'a> {
    pub candles: &'a dyn Candles,
    pub credentials: Credentials,
    upstream: &'a Upstream<'a>,
    client: Client,
    base: Url,
    proxy: Option<Proxy>,
    /// When the next request may go, whichever symbol it is for.
    next_turn: Mutex<Instant>,
}

struct Reply {
    status: u16,
    retry_after: Option<Duration>,
    body: String,
}

impl<'a> Rest<'a> {
    pub fn new(
        upstream: &'a Upstream<'a>,
        candles: &'a dyn Candles,
        base: Url,
    ) -> Result<Self, HistoryError> {
        let mut credentials = upstream.credentials(ANY_ENTRY)?;
        let proxy = upstream.proxy(&base).map_err(HistoryError::Unreachable)?;
        let mut client = tls::http_client_builder();
        match &proxy {
            Some(proxy) => credentials.others.extend(proxy.secrets()),
            None => client = client.no_proxy(),
        }
        let client = client.build().map_err(tls::root_cause);
        Ok(Self {
            candles,
            credentials,
            upstream,
            client: client.map_err(HistoryError::Unreachable)?,
            base,
            proxy,
            next_turn: Mutex::new(Instant::now()),
        })
    }

    pub async fn get(&self, query: &Query<'_>) -> Result<Page, HistoryError> {
        let (mut backoff, mut tries) = (Backoff::default(), 0);
        loop {
            tries += 1;
            let (asked, outcome) = match self.send(query).await {
                Ok(reply) => (reply.retry_after, self.judge(&reply)),
                Err(error) => (None, Err(error)),
            };
            let allowed = match &outcome {
                Err(HistoryError::RateLimited(_)) => TRIES_WHEN_LIMITED,
                Err(HistoryError::Unreachable(_)) => TRIES_WHEN_FAILING,
                _ => return outcome,
            };
            let wait = asked.unwrap_or_else(|| backoff.next_wait());
            if tries >= allowed || wait > LONGEST_WAIT {
                return outcome;
            }
            tracing::debug!("waiting {wait:.1?} before asking for candles again");
            let mut next_turn = self.next_turn.lock();
            *next_turn = (*next_turn).max(Instant::now() + wait);
        }
    }

    /// As [`Self::get`], with no second try.
    pub async fn get_once(&self, query: &Query<'_>) -> Result<Page, HistoryError> {
        self.judge(&self.send(query).await?)
    }

    /// Looks again after each sleep, since a 429 for another symbol may have moved the turn.
    async fn take_turn(&self) {
        loop {
            let turn = {
                let mut next = self.next_turn.lock();
                if *next <= Instant::now() {
                    *next = Instant::now() + self.candles.spacing();
                    return;
                }
                *next
            };
            sleep_until(turn).await;
        }
    }

    async fn send(&self, query: &Query<'_>) -> Result<Reply, HistoryError> {
        let mut url = self.base.clone();
        self.candles.locate(query, &mut url);
        let mut request = match self.candles.body(query) {
            Some(body) => (self
                .client
                .post(url)
                .header(CONTENT_TYPE, "application/json"))
            .body(body),
            None => self.client.get(url),
        };
        for (name, value) in self.candles.headers(&self.credentials) {
            request = request.header(name, value);
        }
        self.take_turn().await;
        let unreachable = |error| self.unreachable(tls::with_advice(&tls::root_cause(error)));
        let mut reply = request.send().await.map_err(unreachable)?;
        let mut body = Vec::new();
        while let Some(chunk) = reply.chunk().await.map_err(unreachable)? {
            body.extend_from_slice(&chunk);
            if body.len() > REPLY_LIMIT {
                return Err(HistoryError::Malformed(format!(
                    "a reply is over {REPLY_LIMIT} bytes"
                )));
            }
        }
        Ok(Reply {
            status: reply.status().as_u16(),
            retry_after: tls::retry_after(reply.headers()),
            body: String::from_utf8_lossy(&body).into_owned(),
        })
    }

    fn unreachable(&self, cause: String) -> HistoryError {
        HistoryError::Unreachable(match &self.proxy {
            Some(proxy) => format!("through {proxy}: {cause}"),
            None => cause,
        })
    }

    fn judge(
        &self,
        &Reply {
            status, ref body, ..
        }: &Reply,
    ) -> Result<Page, HistoryError> {
        let said = || {
            let body = self.credentials.printable_body(body);
            let said = format!("HTTP {status} {body}").trim_end().to_owned();
            match self.upstream.advice_on_denial(status) {
                Some(advice) => format!("{said} ({advice})"),
                None => said,
            }
        };
        match status {
            200..300 => self.candles.parse(body).map_err(|e| self.explain(e, body)),
            418 | 429 => Err(HistoryError::RateLimited(said())),
            401 | 403 | 451 => Err(HistoryError::Denied(said())),
            407 | 500.. => Err(self.unreachable(said())),
            _ => Err(HistoryError::Refused(said())),
        }
    }

    /// Several venues report an error in the body of a reply that says 200.
    fn explain(&self, error: PageError, body: &str) -> HistoryError {
        let safe = |text: &str| self.credentials.printable(text);
        match error {
            PageError::TooFast(why) => HistoryError::RateLimited(safe(&why)),
            PageError::Refused(why) if reason::is_rate_limit(&why) => {
                HistoryError::RateLimited(safe(&why))
            }
            PageError::Refused(why) if reason::may_pass(&why) => {
                HistoryError::Unreachable(safe(&why))
            }
            PageError::Refused(why) => HistoryError::Refused(safe(&why)),
            PageError::Malformed(error) => HistoryError::Malformed(format!(
                "{}: {}",
                safe(&error.to_string()),
                self.credentials.printable_body(body)
            )),
        }
    }
}
