//! One feed's past: users' files, the warm start, and the holes that outages leave.

use std::sync::Arc;
use std::time::Duration;

use prometheus::IntCounterVec;
use tokio::sync::{mpsc, oneshot};

use super::driver::{Command, Known};
use super::warm_up;
use crate::config::{Config, FeedSettings};
use crate::feed;
use crate::market::{Bar, Span, Timestamp};
use crate::wall::now;

const QUEUED_OUTAGES: usize = 16;
/// Time for the first trades after an outage to close its bars, which candles can then replace.
const SETTLE: Duration = Duration::from_millis(500);

pub(super) struct Backfiller {
    pub feed: FeedSettings,
    pub config: Arc<Config>,
    pub engine: mpsc::Sender<Command>,
    pub fetches: IntCounterVec,
}

impl Backfiller {
    /// What the engine has already, and the starts of the outages to come. `None` if it is gone.
    pub(super) async fn attach(&self) -> Option<(Known, mpsc::Receiver<Timestamp>)> {
        let (outages, outage_queue) = mpsc::channel(QUEUED_OUTAGES);
        let (reply, answer) = oneshot::channel();
        let feed = self.feed.name().into();
        let command = Command::Attach {
            feed,
            outages,
            reply,
        };
        self.engine.send(command).await.ok()?;
        Some((answer.await.ok()?, outage_queue))
    }

    /// Reads this feed's `[[warm_up]]` files, unless its models are fitted already.
    pub(super) async fn load_files(&self, known: Known) {
        if known.fitted {
            return;
        }
        let feed = self.feed.name();
        for files in self
            .config
            .warm_up
            .iter()
            .filter(|files| files.are_for(feed))
        {
            let (files, own, config) = (files.clone(), self.feed.clone(), self.config.clone());
            let read = move || warm_up::read(&files, &own, &config.engine(), known.bars_needed);
            match tokio::task::spawn_blocking(read).await {
                Ok(Ok(bars)) => self.warm_up(bars, "files").await,
                Ok(Err(error)) => tracing::warn!(feed, "no warm-up from files: {error}"),
                Err(error) => tracing::error!(feed, "no warm-up from files: {error}"),
            }
        }
    }

    /// Fetches a whole window if a model lacks its fit, or else only what the downtime missed.
    pub(super) async fn catch_up(&self, known: Known) {
        if known.fitted
            && let Some(until) = known.until
        {
            self.fill(until, known).await;
        } else if let Some(bars) = self.fetch(Timestamp::MIN, known, "starting cold").await {
            self.warm_up(bars, "the venue").await;
        }
    }

    /// Fills each outage once it is over. One that cannot be filled is tried again with the next.
    pub(super) async fn fill_holes(&self, known: Known, mut outages: mpsc::Receiver<Timestamp>) {
        let mut owed = Timestamp::MAX;
        while let Some(since) = outages.recv().await {
            tokio::time::sleep(SETTLE).await;
            owed = std::iter::from_fn(|| outages.try_recv().ok())
                .fold(owed.min(since), Timestamp::min);
            if self.fill(owed, known).await {
                owed = Timestamp::MAX;
            }
        }
    }

    async fn fill(&self, since: Timestamp, known: Known) -> bool {
        let Some(bars) = self.fetch(since, known, "the outage stays a gap").await else {
            return false;
        };
        if !bars.is_empty() {
            tracing::info!(
                feed = self.feed.name(),
                "filling a hole with {} candles",
                bars.len()
            );
            let feed = self.feed.name().into();
            let _ = self.engine.send(Command::Backfill { feed, bars }).await;
        }
        true
    }

    async fn warm_up(&self, bars: Vec<Bar>, source: &str) {
        if !bars.is_empty() {
            tracing::info!(
                feed = self.feed.name(),
                "warming up on {} bars from {source}",
                bars.len()
            );
            let (feed, (done, finished)) = (self.feed.name().into(), oneshot::channel());
            let _ = self.engine.send(Command::WarmUp { feed, bars, done }).await;
            let _ = finished.await;
        }
    }

    /// The finished bars from `since`, but no more than the models can use. A failure is logged
    /// with its `consequence`.
    async fn fetch(&self, since: Timestamp, known: Known, consequence: &str) -> Option<Vec<Bar>> {
        let (bar, feed) = (self.config.clock.bar(), self.feed.name());
        let until = now().floor(bar);
        let since = since
            .max(self.window_start(until, known.bars_needed))
            .floor(bar);
        if !self.feed.warm_start || since >= until {
            return Some(Vec::new());
        }
        let fetched = feed::history::fetch(&self.feed, bar, since, until).await;
        for (outcome, happened) in [("ok", fetched.is_ok()), ("failed", fetched.is_err())] {
            self.fetches
                .with_label_values(&[feed, outcome])
                .inc_by(happened.into());
        }
        fetched
            .inspect_err(|error| tracing::warn!(feed, "no candles, so {consequence}: {error}"))
            .ok()
    }

    /// The time from which the market has been open for `bars` bars by `until`.
    fn window_start(&self, until: Timestamp, bars: usize) -> Timestamp {
        let bar = self.config.clock.bar();
        let mut wanted = bars as i64;
        let Some(hours) = &self.feed.trading_hours else {
            return until - bar * wanted;
        };
        let bars_a_session = (hours.session_length().nanos() / bar.nanos()).max(1);
        // Today's session may have only just begun.
        wanted += bars_a_session;
        let mut start = until;
        while wanted > 0 && start > Timestamp::from_nanos(0) {
            let step = bar.max(Span::DAY);
            start = start - step;
            if hours.session_from(start).open - start < step {
                wanted -= bars_a_session;
            }
        }
        start
    }
}
