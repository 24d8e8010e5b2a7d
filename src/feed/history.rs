//! Candles over REST: for the warm start, for the hole after an outage, and as the cascade's history.

mod archive;

use std::collections::BTreeMap;
use std::ops::Range;

use futures::{StreamExt, stream};
use tracing::Instrument;

use super::candles::{Candle, Candles, Page, Paging, Query};
use super::rest::Rest;
use super::upstream::{ANY_ENTRY, Upstream};
use crate::config::FeedSettings;
use crate::market::{Bar, Ohlc, Span, SymbolId, Timestamp, TradingHours};
use crate::wall;

pub(crate) use super::rest::HistoryError;
pub(crate) use archive::{Archive, ArchiveError, Source};

const SYMBOLS_AT_ONCE: usize = 4;
const MOST_PAGES: usize = 2_000;

/// Where a venue leaves out candles without trades, a hole up to this long is a quiet market.
const LONGEST_LULL: Span = Span::from_seconds(15 * 60);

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

    /// The venue's longest interval that divides the wanted length, with its name for it.
    pub(super) fn interval(self, candles: &dyn Candles) -> Option<(Span, &'static str)> {
        match self {
            Self::Bars(bar) => best_interval(candles.intervals(), bar),
            Self::History(length) => best_interval(candles.history_intervals(), length),
        }
    }
}

/// The time from which a market has been open for at least `bars` of length `bar` by `until`.
pub(crate) fn window_start(
    hours: Option<&TradingHours>,
    until: Timestamp,
    bar: Span,
    bars: usize,
) -> Timestamp {
    let Some(hours) = hours.filter(|hours| !hours.is_always()) else {
        return until - bar * bars as i64;
    };
    let days_a_bar = (bar.nanos() / Span::DAY.nanos()).max(1);
    let open_in_a_bar = bar.min(hours.day_length() * days_a_bar);
    let (mut start, mut lacking) = (until, open_in_a_bar * bars as i64);
    while lacking > Span::ZERO && start > Timestamp::from_nanos(0) {
        lacking = lacking - open_time(hours, start - Span::DAY, start);
        start = start - Span::DAY;
    }
    start
}

fn open_time(hours: &TradingHours, mut since: Timestamp, until: Timestamp) -> Span {
    let mut total = Span::ZERO;
    while since < until {
        let session = hours.session_from(since);
        let open = session.close.min(until) - session.open.max(since);
        total = total + open.max(Span::ZERO);
        since = session.close;
    }
    total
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
    let Some((length, interval)) = wanted.interval(candles) else {
        let bar = wanted.length();
        tracing::info!(
            feed,
            "no candles are fetched, as the venue has none that divide {bar}"
        );
        return Ok(Vec::new());
    };
    let download = Download {
        rest: Rest::new(&upstream, candles, base)?,
        length,
        interval,
    };
    let times = since.floor(length)..until.min(wall::now()).floor(length);
    let span = tracing::error_span!("feed", name = feed);
    download.all(&upstream, &times).instrument(span).await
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
    rest: Rest<'a>,
    length: Span,
    interval: &'static str,
}

impl Download<'_> {
    async fn all(
        &self,
        upstream: &Upstream<'_>,
        times: &Range<Timestamp>,
    ) -> Result<Vec<Ohlc>, HistoryError> {
        let mut by_route: BTreeMap<_, Vec<_>> = BTreeMap::new();
        let names = upstream.venue_symbols();
        for (name, id) in names.into_iter().zip((0..).map(SymbolId)) {
            if !self.rest.candles.serves(&name) {
                continue;
            }
            let route = self.rest.candles.route(&name);
            by_route.entry(route).or_default().push((name, id));
        }
        let (mut bars, mut failures) = (Vec::new(), Vec::new());
        'routes: for symbols in by_route.into_values() {
            let mut downloads = stream::iter(symbols)
                .map(|(name, id)| async move {
                    let mut found = BTreeMap::new();
                    let outcome = self.page_through(&name, times.clone(), &mut found).await;
                    (name, self.bars(id, found), outcome)
                })
                .buffer_unordered(SYMBOLS_AT_ONCE);
            while let Some((name, found, outcome)) = downloads.next().await {
                bars.extend(found);
                let Err(error) = outcome else { continue };
                let denied = matches!(error, HistoryError::Denied(_));
                let hopeless = error.concerns_all();
                if !hopeless && upstream.is_optional(&name) {
                    tracing::info!("the venue has no candles of {name}");
                    continue;
                }
                failures.push((name, error));
                if denied {
                    // A plan may cover one route and not another.
                    continue 'routes;
                } else if hopeless {
                    break 'routes;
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
        times: Range<Timestamp>,
        found: &mut BTreeMap<Timestamp, Candle>,
    ) -> Result<(), HistoryError> {
        let (mut since, mut until, mut token) = (times.start, times.end, None);
        let paging = self.rest.candles.paging();
        for _ in 0..MOST_PAGES {
            if since >= until {
                break;
            }
            let start = paging.page_start(since, until, self.length);
            let query = Query {
                symbol,
                interval: self.interval,
                length: self.length,
                first: start,
                last: until - self.length,
                now: wall::now(),
                token: token.as_deref(),
                credentials: &self.rest.credentials,
            };
            let Page { candles, next } = self.rest.get(&query).await?;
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

    fn bars(&self, symbol: SymbolId, found: BTreeMap<Timestamp, Candle>) -> Vec<Ohlc> {
        let mut bars: Vec<Ohlc> = Vec::with_capacity(found.len());
        for candle in found.into_values() {
            while let Some(&Ohlc { bar: last, .. }) = bars.last()
                && self.rest.candles.omits_quiet_candles()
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
            bars.push(self.bar(symbol, &candle));
        }
        bars
    }

    fn bar(&self, symbol: SymbolId, candle: &Candle) -> Ohlc {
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
        Ohlc::new(bar, candle.high, candle.low)
    }
}

#[cfg(test)]
mod tests;
