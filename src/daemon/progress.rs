//! Whether each feed that is up still yields bars.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::config::Config;
use crate::engine::{FeedView, Snapshot, SymbolView};
use crate::market::{Rejection, Timestamp};

/// Snapshots are up to this far apart, so a bar may be seen so much later than it closed.
const SNAPSHOT_AGE: Duration = Duration::from_secs(1);

/// A feed's counts, over all of its symbols.
#[derive(Clone, Copy, Default, PartialEq)]
struct Counts {
    bars: u64,
    trades: u64,
    last_trade: Option<Timestamp>,
    from_the_future: u64,
}

/// A feed as it was when it last yielded a bar, or was not expected to.
struct Mark {
    counts: Option<Counts>,
    /// `None` if it had stopped before a restart.
    at: Option<Instant>,
}

pub(super) struct Progress {
    /// The longest that a bar takes to close.
    longest_bar: Duration,
    feeds: BTreeMap<Arc<str>, Mark>,
}

impl Progress {
    /// The `stopped` feeds count as such until they have yielded a bar.
    pub(super) fn new<'a>(stopped: impl Iterator<Item = &'a String>) -> Self {
        let mark = || Mark {
            counts: None,
            at: None,
        };
        Self {
            longest_bar: Duration::MAX,
            feeds: stopped.map(|feed| (feed.as_str().into(), mark())).collect(),
        }
    }

    pub(super) fn configure(&mut self, config: &Config) {
        self.longest_bar = (config.clock.bar() + config.clock.lateness).to_std() + SNAPSHOT_AGE;
    }

    /// The feeds whose next bar is overdue, each with a sentence that says so.
    pub(super) fn stopped_feeds(
        &mut self,
        snapshot: &Snapshot,
        now: Instant,
    ) -> Vec<(Arc<str>, String)> {
        let mut stopped = Vec::new();
        for feed in &snapshot.feeds {
            let symbols = || {
                snapshot
                    .symbols
                    .iter()
                    .filter(|view| view.feed == feed.name)
            };
            let counts = Counts::of(feed, symbols());
            let fresh = || Mark {
                counts: Some(counts),
                at: Some(now),
            };
            let mark = self
                .feeds
                .entry(Arc::clone(&feed.name))
                .or_insert_with(fresh);
            let before = *mark.counts.get_or_insert(counts);
            let is_expected = feed.connected && symbols().any(|view| view.market_open);
            if counts.bars != before.bars || (!is_expected && mark.at.is_some()) {
                *mark = fresh();
            }
            if counts == before && !symbols().all(|view| view.stale) && mark.at.is_some() {
                // A thin market has no bars until it has traded, so its wait begins with that trade.
                mark.at = Some(now);
            }
            let is_overdue = mark.at.is_none_or(|at| now - at > self.longest_bar);
            let cause = if counts.from_the_future > before.from_the_future {
                "its trades are rejected as lying in the future; check this machine's clock"
            } else if counts != before {
                "its trades arrive, but their times do not move the bars on; check the clocks"
            } else {
                "it is connected, but sends no trades"
            };
            if is_expected && is_overdue {
                let words = format!("Feed {} yields no bars: {cause}", feed.name);
                stopped.push((Arc::clone(&feed.name), words));
            }
        }
        stopped
    }
}

impl Counts {
    fn of<'a>(feed: &FeedView, symbols: impl Iterator<Item = &'a SymbolView>) -> Self {
        let mut counts = Self {
            from_the_future: feed.rejected.get(&Rejection::Future).copied().unwrap_or(0),
            ..Self::default()
        };
        for view in symbols {
            counts.bars += view.bars;
            counts.trades += view.trades;
            counts.last_trade = counts.last_trade.max(view.last_trade);
        }
        counts
    }
}
