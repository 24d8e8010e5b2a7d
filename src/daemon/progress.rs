//! Whether each feed that is up still yields bars.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::config::Config;
use crate::engine::{FeedView, Snapshot, SymbolView};
use crate::market::{Rejection, Timestamp};

/// Snapshots are up to this far apart, so a bar may be seen so much later than it closed.
const SNAPSHOT_AGE: Duration = Duration::from_secs(1);
/// Rejections that end sooner are a burst, such as the old trades that follow a reconnection.
const BURST: Duration = Duration::from_secs(2);
/// Rejections are taken to go on until there has been none for so long.
const LULL: Duration = Duration::from_secs(60);

/// Why a feed yields no bars.
#[derive(Clone, Copy)]
enum Cause {
    Future,
    Late,
    Stuck,
    Silent,
}

/// A feed's counts, over all of its symbols.
#[derive(Clone, Copy, Default)]
struct Counts {
    bars: u64,
    last_price: Option<Timestamp>,
    future: u64,
    late: u64,
}

#[derive(Default)]
struct FeedProgress {
    counts: Option<Counts>,
    /// The first and the last new price since the last new bar.
    prices: Option<(Instant, Instant)>,
    /// The rejections for their time since the last new price: the first, the last, and its cause.
    rejections: Option<(Instant, Instant, Cause)>,
    /// Whether it had stopped before a restart, and has had no new price since.
    was_stopped: bool,
}

pub(super) struct Progress {
    /// The longest that a bar takes to close.
    longest_bar: Duration,
    feeds: BTreeMap<Arc<str>, FeedProgress>,
}

impl Progress {
    /// The `stopped` feeds count as such until they have had a price.
    pub(super) fn new<'a>(stopped: impl Iterator<Item = &'a String>) -> Self {
        let progress = || FeedProgress {
            was_stopped: true,
            ..FeedProgress::default()
        };
        Self {
            longest_bar: Duration::MAX,
            feeds: stopped
                .map(|feed| (feed.as_str().into(), progress()))
                .collect(),
        }
    }

    pub(super) fn configure(&mut self, config: &Config) {
        self.longest_bar = (config.clock.bar() + config.clock.lateness).to_std() + SNAPSHOT_AGE;
    }

    /// The feeds that are connected and yield no bars, each with a sentence that says why.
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
            let is_open = symbols().any(|view| view.market_open);
            let own = self.feeds.entry(Arc::clone(&feed.name)).or_default();
            own.follow(Counts::of(feed, symbols()), is_open && feed.connected, now);
            let cause = match own.rejections {
                // This holds in a closed market too, since it may be closed only by a wrong clock.
                Some((first, last, cause)) if last - first >= BURST => cause,
                _ if !is_open => continue,
                _ if own
                    .prices
                    .is_some_and(|(first, last)| last - first > self.longest_bar) =>
                {
                    Cause::Stuck
                }
                _ if own.was_stopped || symbols().all(|view| view.stale) => Cause::Silent,
                _ => continue,
            };
            if feed.connected {
                let words = format!("Feed {} yields no bars: {}", feed.name, cause.words());
                stopped.push((Arc::clone(&feed.name), words));
            }
        }
        stopped
    }
}

impl FeedProgress {
    fn follow(&mut self, counts: Counts, expects_bars: bool, now: Instant) {
        let before = self.counts.replace(counts).unwrap_or(counts);
        let cause = if counts.future > before.future {
            Some(Cause::Future)
        } else {
            (counts.late > before.late).then_some(Cause::Late)
        };
        if counts.last_price != before.last_price {
            self.prices = Some((self.prices.map_or(now, |(first, _)| first), now));
            (self.rejections, self.was_stopped) = (None, false);
        } else if let Some(cause) = cause {
            let first = self.rejections.map_or(now, |(first, ..)| first);
            self.rejections = Some((first, now, cause));
        }
        self.rejections.take_if(|(_, last, _)| now - *last > LULL);
        // A price from a candle, or one that a venue sends on connecting, begins no bar.
        self.prices
            .take_if(|(first, last)| first == last && now - *last > BURST);
        if counts.bars != before.bars || !expects_bars {
            self.prices = None;
        }
    }
}

impl Cause {
    fn words(self) -> &'static str {
        match self {
            Self::Future => {
                "its trades are rejected as lying in the future; check this machine's clock"
            }
            Self::Late => {
                "its trades are rejected as late, since it has sent later times before; check its clock"
            }
            Self::Stuck => {
                "its trades arrive, but their times do not move the bars on; check the clocks"
            }
            Self::Silent => "it is connected, but sends no trades",
        }
    }
}

impl Counts {
    fn of<'a>(feed: &FeedView, symbols: impl Iterator<Item = &'a SymbolView>) -> Self {
        let rejected = |reason| feed.rejected.get(&reason).copied().unwrap_or(0);
        let mut counts = Self {
            future: rejected(Rejection::Future),
            late: rejected(Rejection::Late),
            ..Self::default()
        };
        for view in symbols {
            counts.bars += view.bars;
            counts.last_price = counts.last_price.max(view.last_trade);
        }
        counts
    }
}
