//! One feed's past: users' files, the warm start, and the holes that outages leave.

use std::sync::Arc;
use std::time::Duration;

use prometheus::IntCounterVec;
use tokio::sync::{Mutex, mpsc, oneshot};

use super::command::{Command, Known};
use super::warm_up::{self, WarmUpError};
use crate::config::{Config, FeedSettings, WarmUpSettings};
use crate::feed;
use crate::feed::history::{HistoryError, Wanted, window_start};
use crate::market::{Ohlc, Span, Timestamp};
use crate::wall::now;

const QUEUED_OUTAGES: usize = 16;
/// Time for the first trades after an outage to close its bars, which candles can then replace.
const SETTLE: Duration = Duration::from_millis(500);

pub(super) struct Backfiller {
    pub feed: FeedSettings,
    pub config: Arc<Config>,
    pub engine: mpsc::Sender<Command>,
    pub fetches: IntCounterVec,
    pub downloading: Mutex<()>,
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
        let read = move |entry: &_, feed: &_, config: &Config| {
            warm_up::read(entry, feed, &config.engine(), known.bars_needed)
        };
        for bars in self.read_files(read).await {
            self.warm_up(bars, "files").await;
        }
    }

    /// What `read` finds in each of this feed's `[[warm_up]]` entries. A failure is logged.
    pub(super) async fn read_files(
        &self,
        read: impl Fn(&WarmUpSettings, &FeedSettings, &Config) -> Result<Vec<Ohlc>, WarmUpError>
        + Copy
        + Send
        + 'static,
    ) -> Vec<Vec<Ohlc>> {
        let (feed, mut found) = (self.feed.name(), Vec::new());
        for entry in self
            .config
            .warm_up
            .iter()
            .filter(|entry| entry.are_for(feed))
        {
            let (entry, own, config) = (entry.clone(), self.feed.clone(), self.config.clone());
            match tokio::task::spawn_blocking(move || read(&entry, &own, &config)).await {
                Ok(Ok(bars)) => found.push(bars),
                Ok(Err(error)) => tracing::warn!(feed, "no warm-up from files: {error}"),
                Err(error) => tracing::error!(feed, "no warm-up from files: {error}"),
            }
        }
        found
    }

    /// Fetches a whole window if a model lacks its fit, or else only what the downtime missed.
    pub(super) async fn catch_up(&self, known: Known) {
        if known.fitted
            && let Some(until) = known.until
        {
            self.fill(until, known).await;
        } else if let Some(bars) = self
            .fetch_bars(Timestamp::MIN, known, "starting cold")
            .await
        {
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
            // Shorter outages are left to the bars, which an hour's candle would not improve on.
            let is_long = now() - owed >= Span::HOUR;
            if self.fill(owed, known).await && (!is_long || self.fill_hours(owed, known).await) {
                owed = Timestamp::MAX;
            }
        }
    }

    async fn fill(&self, since: Timestamp, known: Known) -> bool {
        let Some(bars) = self
            .fetch_bars(since, known, "the outage stays a gap")
            .await
        else {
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

    async fn warm_up(&self, bars: Vec<Ohlc>, source: &str) {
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
    async fn fetch_bars(
        &self,
        since: Timestamp,
        known: Known,
        consequence: &str,
    ) -> Option<Vec<Ohlc>> {
        let wanted = Wanted::Bars(self.config.clock.bar());
        let fetched = self.fetch(wanted, since, known.bars_needed).await;
        let feed = self.feed.name();
        fetched
            .inspect_err(|error| tracing::warn!(feed, "no candles, so {consequence}: {error}"))
            .ok()
    }

    /// The finished candles from `since`, but no more than the last `most` of open market.
    pub(super) async fn fetch(
        &self,
        wanted: Wanted,
        since: Timestamp,
        most: usize,
    ) -> Result<Vec<Ohlc>, HistoryError> {
        // One download at a time, as each keeps to the venue's limit by itself.
        let _turn = self.downloading.lock().await;
        let length = wanted.length();
        let until = now().floor(length);
        let hours = self.feed.trading_hours.as_ref();
        let since = since
            .max(window_start(hours, until, length, most))
            .floor(length);
        if !self.feed.warm_start || since >= until {
            return Ok(Vec::new());
        }
        let fetched = feed::history::fetch(&self.feed, wanted, since, until).await;
        for (outcome, happened) in [("ok", fetched.is_ok()), ("failed", fetched.is_err())] {
            self.fetches
                .with_label_values(&[self.feed.name(), outcome])
                .inc_by(happened.into());
        }
        fetched
    }
}
