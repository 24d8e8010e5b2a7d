//! One task for each feed: its history first, then its trades.

use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::backfiller::Backfiller;
use super::command::Command;
use super::metrics::Metrics;
use crate::config::{Config, ConfigError, FeedSettings};
use crate::feed::{self, Batch, Recorder};
use crate::market::Event;
use crate::wall::now;

/// How long a feed with no stored state waits for its candles before it goes live without them.
const LIVE_WAIT: Duration = Duration::from_secs(3);
/// How long readiness waits for them. Candles that come later are still used.
const READY_WAIT: Duration = Duration::from_secs(15);
const RESTART_WAIT: Duration = Duration::from_secs(5);

/// The feeds that are running, and the settings that they run under.
pub(super) struct Feeds {
    config: Arc<Config>,
    tasks: BTreeMap<String, JoinHandle<()>>,
    sink: mpsc::Sender<Batch>,
    commands: mpsc::Sender<Command>,
    recorder: Option<Recorder>,
    metrics: Metrics,
}

impl Feeds {
    pub(super) fn new(
        config: Arc<Config>,
        sink: mpsc::Sender<Batch>,
        commands: mpsc::Sender<Command>,
        metrics: Metrics,
    ) -> Result<Self, ConfigError> {
        let recorder = config.recording.as_ref().map(Recorder::start).transpose();
        Ok(Self {
            recorder: recorder.map_err(|error| config.explain(&error))?,
            config,
            tasks: BTreeMap::new(),
            sink,
            commands,
            metrics,
        })
    }

    pub(super) fn config(&self) -> &Config {
        &self.config
    }

    pub(super) fn set_config(&mut self, config: Arc<Config>) {
        self.config = config;
    }

    /// Starts the feeds that are not running. The future ends when all of them are warm.
    pub(super) fn start_missing(&mut self) -> impl Future<Output = ()> + use<> {
        let mut warming = Vec::new();
        for settings in &self.config.feeds {
            if self.tasks.contains_key(settings.name()) {
                continue;
            }
            if settings.symbols.is_empty() {
                let task = tokio::spawn(stand_by(settings.name().into(), self.sink.clone()));
                self.tasks.insert(settings.name().to_owned(), task);
                continue;
            }
            let (warm, warmed) = oneshot::channel();
            let history = Backfiller {
                feed: settings.clone(),
                config: Arc::clone(&self.config),
                engine: self.commands.clone(),
                fetches: self.metrics.history_fetches.clone(),
                downloading: Default::default(),
            };
            if let Some(note) = settings.note_on_hours() {
                tracing::info!("{note}");
            }
            let trades = read(settings.clone(), self.sink.clone(), self.recorder.clone());
            let task = tokio::spawn(run(history, trades, warm));
            self.tasks.insert(settings.name().to_owned(), task);
            warming.push(warmed);
        }
        futures::future::join_all(warming).map(drop)
    }

    /// Stops the feeds that `next` changes or removes. The others keep their connections.
    pub(super) async fn stop_outdated(&mut self, next: &Config) {
        let config = Arc::clone(&self.config);
        let same_history = next.clock.bar() == config.clock.bar() && next.warm_up == config.warm_up;
        for settings in &config.feeds {
            if !(same_history && next.feeds.contains(settings))
                && let Some(task) = self.tasks.remove(settings.name())
            {
                stop(task).await;
                report_down(settings, &self.sink).await;
            }
        }
    }

    pub(super) async fn stop_all(&mut self) {
        for task in std::mem::take(&mut self.tasks).into_values() {
            stop(task).await;
        }
        // The last one to go flushes the recording.
        self.recorder = None;
    }
}

/// Once this returns, the task sends nothing more.
async fn stop(task: JoinHandle<()>) {
    task.abort();
    let _ = task.await;
}

/// Drops `warm` when readiness need not wait for this feed any longer.
async fn run(history: Backfiller, trades: impl Future<Output = ()>, warm: oneshot::Sender<()>) {
    let Some((known, outages)) = history.attach().await else {
        return;
    };
    history.load_files(known).await;
    // With stored state there is a VaR to serve, and the hole can be filled meanwhile.
    let settled = watch::Sender::new(known.anything);
    let settles_within = async |limit| {
        let mut settled = settled.subscribe();
        timeout(limit, settled.wait_for(|settled| *settled))
            .await
            .is_ok()
    };
    let past = async {
        history.catch_up(known).await;
        settled.send_replace(true);
        tokio::join!(history.seed(known), history.fill_holes(known, outages));
    };
    let present = async {
        settles_within(LIVE_WAIT).await;
        trades.await;
    };
    let readiness = async {
        if !settles_within(READY_WAIT).await {
            let feed = history.feed.name();
            tracing::warn!(
                feed,
                "the candles are slow to come; starting cold until they do"
            );
        }
        drop(warm);
    };
    tokio::join!(past, present, readiness);
}

/// A fault in one feed's reader must not leave that feed silent for good.
async fn read(settings: FeedSettings, sink: mpsc::Sender<Batch>, recorder: Option<Recorder>) {
    loop {
        let reader = feed::run(settings.clone(), sink.clone(), recorder.clone());
        if AssertUnwindSafe(reader).catch_unwind().await.is_ok() {
            return;
        }
        tracing::error!(
            feed = settings.name(),
            "the reader failed and is started again"
        );
        report_down(&settings, &sink).await;
        tokio::time::sleep(RESTART_WAIT).await;
    }
}

/// A feed that waits for an account to fill it makes no connection. It misses no price, so it must
/// not count as down.
async fn stand_by(feed: Arc<str>, sink: mpsc::Sender<Batch>) {
    let batch = Batch {
        feed,
        received: now(),
        events: vec![Event::Connected],
        problem: None,
        lost_since: None,
    };
    let _ = sink.send(batch).await;
}

async fn report_down(settings: &FeedSettings, sink: &mpsc::Sender<Batch>) {
    let batch = Batch {
        feed: settings.name().into(),
        received: now(),
        events: vec![Event::Disconnected],
        problem: Some("its reader is being started again".into()),
        lost_since: None,
    };
    let _ = sink.send(batch).await;
}
