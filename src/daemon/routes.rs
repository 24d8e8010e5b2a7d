//! From a batch's feed name to the engine's feed, and the outages of each.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tokio::sync::mpsc;

use crate::config::Config;
use crate::feed::Batch;
use crate::market::{Event, FeedId, Span, Timestamp};

#[derive(Default)]
pub(super) struct Routes {
    feeds: FxHashMap<Arc<str>, Route>,
    active: bool,
}

pub(super) struct Route {
    pub id: FeedId,
    /// Takes the start of each outage, once it is over.
    outages: Option<mpsc::Sender<Timestamp>>,
    /// When a price last came. A mute feed is out from then, not from when it is given up on.
    heard: Option<Timestamp>,
    /// The length of a bar, or of the shortest candle if that is longer.
    step: Span,
    /// The time for which candles were last asked.
    refetched: Range<Timestamp>,
    /// The time of the last trade of a stall at which the rules were judged.
    checked: Timestamp,
}

impl Routes {
    /// Numbers the feeds as the engine does. One that stays keeps what is known of it.
    pub(super) fn configure(&mut self, config: &Config) {
        let mut before = std::mem::take(&mut self.feeds);
        for (spec, id) in config.feed_specs().into_iter().zip((0..).map(FeedId)) {
            let (outages, heard) = (before.remove(spec.name.as_str()))
                .map_or((None, None), |route| (route.outages, route.heard));
            let route = Route {
                id,
                outages,
                heard,
                step: config.clock.bar().max(Span::MINUTE),
                refetched: Timestamp::MIN..Timestamp::MIN,
                checked: Timestamp::MIN,
            };
            self.feeds.insert(spec.name.into(), route);
        }
    }

    /// Starts watching a feed whose history is being fetched up to now.
    pub(super) fn attach(&mut self, feed: &str, outages: mpsc::Sender<Timestamp>) {
        if let Some(route) = self.feeds.get_mut(feed) {
            (route.outages, route.heard) = (Some(outages), Some(crate::wall::now()));
        }
    }

    pub(super) fn id(&self, feed: &str) -> Option<FeedId> {
        self.feeds.get(feed).map(|route| route.id)
    }

    pub(super) fn receive(&mut self, batch: &Batch) -> Option<&mut Route> {
        self.active = true;
        let route = self.feeds.get_mut(&batch.feed)?;
        if let Some(since) = batch.lost_since {
            route.mend_loss(since, batch.received);
        }
        Some(route)
    }

    /// Whether a batch has come since the last call.
    pub(super) fn take_activity(&mut self) -> bool {
        std::mem::take(&mut self.active)
    }
}

impl Route {
    #[inline]
    pub(super) fn notice(&mut self, event: &Event, received: Timestamp) {
        if let Some(time) = time_of_price(event) {
            // A feed that lags is out from its own time on.
            self.heard = Some(time.min(received));
        } else if let (Event::Connected, Some(since)) = (event, self.heard) {
            self.refetch(since, received);
        }
    }

    /// Whether to judge the rules after this event. The trades of a `stall` come all at once, and a
    /// move that came and went among them would otherwise never be seen.
    pub(super) fn is_due_a_check(&mut self, event: &Event, stall: &Range<Timestamp>) -> bool {
        const MOST_CHECKS: i64 = 500;
        let Some(time) = time_of_price(event) else {
            return false;
        };
        let step = Span::from_nanos((stall.end - stall.start).nanos() / MOST_CHECKS);
        let is_due =
            stall.contains(&time) && time >= self.checked + step.max(Span::from_millis(100));
        if is_due {
            self.checked = time;
        }
        is_due
    }

    /// Asks for the candles of a symbol's lost trades, if the hole spans a bar for which they have
    /// not been asked yet. No candle replaces a bar that has trades.
    fn mend_loss(&mut self, mut since: Timestamp, now: Timestamp) {
        if self.refetched.contains(&since) {
            since = self.refetched.end;
        }
        if since.ceil(self.step) < now.floor(self.step) {
            self.refetch(since, now);
        }
    }

    fn refetch(&mut self, since: Timestamp, now: Timestamp) {
        // A full queue already holds an earlier start, whose fill runs up to now.
        if let Some(outages) = &self.outages
            && outages.try_send(since).is_ok()
        {
            if !(self.refetched.start..=self.refetched.end).contains(&since) {
                self.refetched.start = since;
            }
            self.refetched.end = now.floor(self.step);
        }
    }
}

/// The time of a live trade, quote or mark.
#[inline]
fn time_of_price(event: &Event) -> Option<Timestamp> {
    match event {
        Event::Trade(trade) => Some(trade.time),
        Event::Quote(quote) => Some(quote.time),
        Event::OptionMark(mark) => Some(mark.time),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loss_is_refetched_if_it_spans_a_bar_and_only_once() {
        let settings = "[[feeds]]\nvenue = 'coinbase'\nsymbols = ['A']";
        let (mut routes, (outages, mut asked)) = (Routes::default(), mpsc::channel(4));
        routes.configure(&Config::from_toml(settings).unwrap());
        routes.attach("coinbase", outages);
        let mut lose = |since, now| {
            routes.receive(&Batch {
                feed: "coinbase".into(),
                received: Timestamp::from_seconds(now),
                events: Vec::new(),
                problem: None,
                lost_since: Some(Timestamp::from_seconds(since)),
            });
            asked.try_recv().ok().map(|since| since.millis() / 1_000)
        };
        assert_eq!(lose(610, 700), None);
        assert_eq!(lose(610, 730), Some(610));
        assert_eq!(lose(610, 770), None);
        assert_eq!(lose(610, 790), Some(720));
        assert_eq!(lose(610, 800), None);
        // Another symbol, whose last trade was earlier.
        assert_eq!(lose(300, 800), Some(300));
    }
}
