//! One page of each symbol's candles, and of the hourly and the daily history.

use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::{Finding, Verdict};
use crate::feed::candles::{Candle, Query};
use crate::feed::history::{HistoryError, Wanted, window_start};
use crate::feed::protocol::Protocol;
use crate::feed::rest::Rest;
use crate::feed::upstream::Upstream;
use crate::market::Span;
use crate::view::figures::counted;
use crate::wall;

const SUBJECT: &str = "candles";
const CANDLES_ASKED: usize = 30;
/// No request begins after the first of these, and none is waited for beyond the second.
const LAST_REQUEST: Duration = Duration::from_secs(8);
const LONGEST: Duration = Duration::from_secs(15);

pub(super) async fn run(
    upstream: &Upstream<'_>,
    protocol: &dyn Protocol,
    bar: Span,
) -> Vec<Finding> {
    let skip = |why| {
        let detail = format!("{why}, so the models start cold and outages stay gaps");
        vec![Verdict::Skipped.on(SUBJECT, detail)]
    };
    let Some(candles) = protocol.candles() else {
        return skip("the venue has none");
    };
    if !upstream.settings.warm_start {
        return skip("warm_start is false");
    }
    let Some(base) = upstream.rest_address() else {
        return skip("url is set and rest_url is not");
    };
    let mut symbols = upstream.venue_symbols();
    symbols.retain(|symbol| candles.serves(symbol));
    let mut trial = match Rest::new(upstream, candles, base) {
        Ok(rest) => Trial {
            rest,
            upstream,
            began: Instant::now(),
            denied_routes: Vec::new(),
            hopeless: false,
            findings: Vec::new(),
        },
        Err(error) => return vec![Verdict::Failed.on(SUBJECT, error)],
    };
    trial.all(&symbols, bar).await;
    trial.findings
}

struct Trial<'a> {
    rest: Rest<'a>,
    upstream: &'a Upstream<'a>,
    began: Instant,
    denied_routes: Vec<&'static str>,
    /// Whether asking on would only repeat an error, or prolong a ban.
    hopeless: bool,
    findings: Vec<Finding>,
}

impl Trial<'_> {
    async fn all(&mut self, symbols: &[String], bar: Span) {
        let history = [Span::HOUR, Span::DAY].map(Wanted::History);
        let (mut each, mut once) = (Wanted::Bars(bar), &history[..]);
        if each.interval(self.rest.candles).is_none() {
            let detail = format!("the venue has none that divide {bar}, so the models start cold");
            self.findings.push(Verdict::Skipped.on(SUBJECT, detail));
            (each, once) = (history[0], &history[1..]);
        }
        let (mut served, mut closes) = (0, Vec::new());
        for (done, symbol) in symbols.iter().enumerate() {
            if self.began.elapsed() >= LAST_REQUEST && !self.hopeless {
                let left = counted((symbols.len() - done) as u64, "more symbol");
                let detail = format!("no time for {left} within the venue's rate limit");
                self.findings.push(Verdict::Skipped.on(SUBJECT, detail));
                break;
            }
            let Some(found) = self.ask(symbol, each).await else {
                continue;
            };
            served += 1;
            // The history is asked for once, of a symbol that the venue is known to have.
            if served == 1 {
                closes.push(format!("{symbol} closed at {found}"));
                for &wanted in once {
                    closes.extend(self.ask(symbol, wanted).await);
                }
            }
        }
        if served > 0 {
            let detail = format!("for {}; {}", counted(served, "symbol"), closes.join(", "));
            self.findings.insert(0, Verdict::Works.on(SUBJECT, detail));
        }
    }

    /// The last close and its interval, such as `101.5 (1m)`. If there is none, a finding says why.
    async fn ask(&mut self, symbol: &str, wanted: Wanted) -> Option<String> {
        let route = self.rest.candles.route(symbol);
        if self.hopeless || self.denied_routes.contains(&route) {
            return None;
        }
        let (length, interval) = wanted.interval(self.rest.candles)?;
        let asking = timeout_at(self.began + LONGEST, self.last(symbol, length, interval));
        let late = |_| Err(HistoryError::Unreachable("no answer in time".into()));
        let (verdict, detail) = match asking.await.unwrap_or_else(late) {
            Ok(Some(candle)) => return Some(format!("{} ({length})", candle.close)),
            Ok(None) => {
                let detail = format!("none among the last {CANDLES_ASKED}");
                (Verdict::Doubtful, detail)
            }
            Err(error) if !error.concerns_all() && self.upstream.is_optional(symbol) => {
                (Verdict::Doubtful, error.to_string())
            }
            Err(error @ HistoryError::Denied(_)) => {
                self.denied_routes.push(route);
                let detail = format!("{error}; to go without, set warm_start = false");
                (Verdict::Failed, detail)
            }
            Err(error) => {
                self.hopeless = error.concerns_all();
                (Verdict::Failed, error.to_string())
            }
        };
        let detail = format!("{length} of {symbol}: {detail}");
        self.findings.push(verdict.on(SUBJECT, detail));
        None
    }

    async fn last(
        &self,
        symbol: &str,
        length: Span,
        interval: &'static str,
    ) -> Result<Option<Candle>, HistoryError> {
        let now = wall::now();
        let until = now.floor(length);
        let hours = self.upstream.settings.trading_hours.as_ref();
        let since = window_start(hours, until, length, CANDLES_ASKED).floor(length);
        let query = Query {
            symbol,
            interval,
            length,
            first: self.rest.candles.paging().page_start(since, until, length),
            last: until - length,
            now,
            token: None,
            credentials: &self.rest.credentials,
        };
        let candles = self.rest.get_once(&query).await?.candles.into_iter();
        let finished = candles.filter(|candle| (since..until).contains(&candle.start));
        Ok(finished.max_by_key(|candle| candle.start))
    }
}
