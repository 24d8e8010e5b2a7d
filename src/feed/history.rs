//! Candles over REST: for the warm start, for the hole after an outage, and as the cascade's history.

use std::collections::BTreeMap;
use std::time::Duration;

use futures::{StreamExt, stream};
use parking_lot::Mutex;
use reqwest::{Client, StatusCode};
use tokio::time::{Instant, sleep_until};
use tracing::Instrument;
use url::Url;

use super::candles::{Candle, Candles, Page, PageError, Paging, Query};
use super::credentials::Credentials;
use super::upstream::{ANY_ENTRY, Upstream};
use super::wire::excerpt;
use crate::backoff::Backoff;
use crate::config::FeedSettings;
use crate::market::{Bar, Ohlc, Span, SymbolId, Timestamp};
use crate::{SettingError, tls, wall};

const SYMBOLS_AT_ONCE: usize = 4;
const REPLY_LIMIT: usize = 16 << 20;
const MOST_PAGES: usize = 2_000;
const TRIES_WHEN_LIMITED: u32 = 8;
const TRIES_WHEN_FAILING: u32 = 3;

/// A longer `Retry-After` is a ban, and is not waited out.
const LONGEST_WAIT: Duration = Duration::from_secs(90);

/// Where a venue leaves out candles without trades, a hole up to this long is a quiet market.
const LONGEST_LULL: Span = Span::from_seconds(15 * 60);

/// Why there are no candles. None of these shows a key.
#[derive(Debug, thiserror::Error)]
pub(crate) enum HistoryError {
    #[error(transparent)]
    Setting(#[from] SettingError),
    #[error("cannot reach the venue's REST server: {0}")]
    Unreachable(String),
    #[error("the venue's REST server keeps limiting the rate of requests")]
    RateLimited,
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
        matches!(self, Self::Unreachable(_) | Self::RateLimited)
    }

    /// Whether asking for other symbols would fail too, or prolong a ban.
    pub(crate) fn concerns_all(&self) -> bool {
        !matches!(self, Self::Refused(_) | Self::Malformed(_))
    }
}

impl From<reqwest::Error> for HistoryError {
    fn from(error: reqwest::Error) -> Self {
        Self::Unreachable(tls::root_cause(error))
    }
}

/// What candles are wanted for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Wanted {
    /// To make up bars of this length.
    Bars(Span),
    /// As history by the hour or by the day. Such candles may straddle a market's open.
    History(Span),
}

impl Wanted {
    pub(crate) fn length(self) -> Span {
        let (Self::Bars(length) | Self::History(length)) = self;
        length
    }
}

/// The finished candles between `since` and `until`, oldest first, in the venue's longest
/// interval that divides the wanted length.
///
/// A feed that has no such candles gives none, and logs why. A symbol that fails is logged and the
/// others go on; the error is returned only if nothing came at all.
pub(crate) async fn fetch(
    settings: &FeedSettings,
    wanted: Wanted,
    since: Timestamp,
    until: Timestamp,
) -> Result<Vec<Ohlc>, HistoryError> {
    let upstream = Upstream::new(settings, ANY_ENTRY)?;
    let (protocol, feed) = (upstream.protocol(), settings.name());
    let Some(candles) = protocol.candles() else {
        return Ok(Vec::new());
    };
    let Some(base) = upstream.rest_address() else {
        if let Wanted::Bars(_) = wanted {
            tracing::info!(
                feed,
                "no candles are fetched, as `url` is set and `rest_url` is not"
            );
        }
        return Ok(Vec::new());
    };
    let (intervals, bar) = match wanted {
        Wanted::Bars(bar) => (candles.intervals(), bar),
        Wanted::History(length) => (candles.history_intervals(), length),
    };
    let Some((length, interval)) = best_interval(intervals, bar) else {
        tracing::info!(
            feed,
            "no candles are fetched, as the venue has none that divide {bar}"
        );
        return Ok(Vec::new());
    };
    let download = Download {
        client: tls::http_client()?,
        credentials: upstream.credentials(ANY_ENTRY)?,
        candles,
        base,
        length,
        interval,
        since: since.floor(length),
        until: until.min(wall::now()).floor(length),
        next_turn: Mutex::new(Instant::now()),
    };
    let span = tracing::error_span!("feed", name = feed);
    download
        .all(upstream.venue_symbols())
        .instrument(span)
        .await
}

fn best_interval(intervals: &[(i64, &'static str)], bar: Span) -> Option<(Span, &'static str)> {
    let spans = intervals
        .iter()
        .map(|&(minutes, name)| (Span::MINUTE * minutes, name));
    spans
        .filter(|(length, _)| bar.nanos() % length.nanos() == 0)
        .max()
}

struct Download<'a> {
    client: Client,
    credentials: Credentials,
    candles: &'a dyn Candles,
    base: Url,
    length: Span,
    interval: &'static str,
    since: Timestamp,
    until: Timestamp,
    /// When the next request may go, whichever symbol it is for.
    next_turn: Mutex<Instant>,
}

impl Download<'_> {
    async fn all(&self, names: Vec<String>) -> Result<Vec<Ohlc>, HistoryError> {
        let mut downloads = stream::iter(names.into_iter().zip(0..))
            .map(|(name, id)| async move {
                let mut found = BTreeMap::new();
                let outcome = self.page_through(&name, &mut found).await;
                (name, self.bars(SymbolId(id), found), outcome)
            })
            .buffer_unordered(SYMBOLS_AT_ONCE);
        let (mut bars, mut failures) = (Vec::new(), Vec::new());
        while let Some((name, found, outcome)) = downloads.next().await {
            bars.extend(found);
            if let Err(error) = outcome {
                let hopeless = error.concerns_all();
                failures.push((name, error));
                if hopeless {
                    break;
                }
            }
        }
        let reported = if bars.is_empty() {
            failures.pop()
        } else {
            None
        };
        for (name, error) in failures {
            tracing::warn!("the history of {name} is incomplete: {error}");
        }
        bars.sort_by_key(|ohlc| (ohlc.bar.start, ohlc.bar.symbol));
        reported.map_or(Ok(bars), |(_, error)| Err(error))
    }

    /// Each page starts where the last one ended, since a venue may send fewer rows than asked.
    async fn page_through(
        &self,
        symbol: &str,
        found: &mut BTreeMap<Timestamp, Candle>,
    ) -> Result<(), HistoryError> {
        let (mut since, mut until, mut token) = (self.since, self.until, None);
        let paging = self.candles.paging();
        for _ in 0..MOST_PAGES {
            if since >= until {
                break;
            }
            let start = match paging {
                Paging::Windows(rows) => since.max(until - self.length * rows),
                _ => since,
            };
            let query = Query {
                symbol,
                interval: self.interval,
                length: self.length,
                first: start,
                last: until - self.length,
                now: wall::now(),
                token: token.as_deref(),
                credentials: &self.credentials,
            };
            let Page { candles, next } = self.get(&query).await?;
            let wanted = || candles.iter().filter(|c| (since..until).contains(&c.start));
            found.extend(wanted().map(|candle| (candle.start, *candle)));
            let starts = || wanted().map(|candle| candle.start);
            match (paging, starts().min(), starts().max()) {
                (Paging::Forward, _, Some(newest)) => since = newest + self.length,
                (Paging::Backward | Paging::Windows(_), Some(oldest), _) => until = oldest,
                (Paging::Windows(_), None, _) => until = start,
                (Paging::Token, ..) if next.is_some() && next != token => token = next,
                _ => break,
            }
        }
        Ok(())
    }

    async fn get(&self, query: &Query<'_>) -> Result<Page, HistoryError> {
        let mut url = self.base.clone();
        self.candles.locate(query, &mut url);
        let (mut backoff, mut tries) = (Backoff::default(), 0);
        loop {
            tries += 1;
            self.take_turn().await;
            let (asked, outcome) = match self.send(url.clone()).await {
                Ok((status, asked, body)) => (asked, self.judge(status, &body)),
                Err(error) => (None, Err(error)),
            };
            let allowed = match &outcome {
                Err(HistoryError::RateLimited) => TRIES_WHEN_LIMITED,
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

    async fn send(&self, url: Url) -> Result<(StatusCode, Option<Duration>, String), HistoryError> {
        let mut request = self.client.get(url);
        for (name, value) in self.candles.headers(&self.credentials) {
            request = request.header(name, value);
        }
        let mut reply = request.send().await?;
        let mut body = Vec::new();
        while let Some(chunk) = reply.chunk().await? {
            body.extend_from_slice(&chunk);
            if body.len() > REPLY_LIMIT {
                return Err(HistoryError::Malformed(format!(
                    "a reply is over {REPLY_LIMIT} bytes"
                )));
            }
        }
        let asked = tls::retry_after(reply.headers());
        Ok((
            reply.status(),
            asked,
            String::from_utf8_lossy(&body).into_owned(),
        ))
    }

    fn judge(&self, status: StatusCode, body: &str) -> Result<Page, HistoryError> {
        let safe = |text: &str| excerpt(&self.credentials.redact(text));
        let reply = || safe(&format!("HTTP {} {body}", status.as_u16()));
        match status.as_u16() {
            200..300 => self.candles.parse(body).map_err(|error| match error {
                PageError::TooFast => HistoryError::RateLimited,
                PageError::Refused(reason) => HistoryError::Refused(safe(&reason)),
                PageError::Malformed(error) => HistoryError::Malformed(safe(&error.to_string())),
            }),
            418 | 429 => Err(HistoryError::RateLimited),
            401 | 403 | 451 => Err(HistoryError::Denied(reply())),
            500.. => Err(HistoryError::Unreachable(reply())),
            _ => Err(HistoryError::Refused(reply())),
        }
    }

    fn bars(&self, symbol: SymbolId, found: BTreeMap<Timestamp, Candle>) -> Vec<Ohlc> {
        let mut bars: Vec<Ohlc> = Vec::with_capacity(found.len());
        for candle in found.into_values() {
            while let Some(&Ohlc { bar: last, .. }) = bars.last()
                && self.candles.omits_quiet_candles()
                && last.start + self.length < candle.start
                && candle.start - (last.start + self.length) <= LONGEST_LULL
            {
                let quiet = Bar {
                    start: last.start + self.length,
                    open: Some(last.close),
                    volume: Some(0.0),
                    ..last
                };
                bars.push(Ohlc::new(quiet, quiet.open, quiet.open));
            }
            let bar = Bar {
                symbol,
                // A stock's day is stamped with midnight at its exchange.
                start: if self.length == Span::DAY {
                    candle.start.floor(Span::DAY)
                } else {
                    candle.start
                },
                length: self.length,
                open: candle.open,
                close: candle.close,
                volume: candle.volume,
            };
            bars.push(Ohlc::new(bar, candle.high, candle.low));
        }
        bars
    }
}

#[cfg(test)]
mod tests;
