//! The thread that commits, so that the engine never waits for the disk.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use prometheus::{Histogram, HistogramOpts, IntCounter, IntGauge, Registry};
use rusqlite::Connection;
use tokio::sync::oneshot;

use super::{AllPositions, HistoryRow, Scope, Store, StoreError, current, file, lock, positions};
use crate::engine::{Checkpoint, Snapshot, StoredHours};
use crate::market::{Span, Timestamp};

/// Rows kept in memory while writes fail: some 40 MB.
const BACKLOG_ROWS: usize = 200_000;
const RETRY: Duration = Duration::from_secs(1);
/// A write that takes this long counts as failing.
const STUCK: Duration = Duration::from_secs(30);
/// With nothing to write, it looks this often whether the file is still there.
const IDLE_CHECK: Duration = Duration::from_secs(1);
/// A reader that keeps the journal from being folded for this long has been left open.
const LONG_QUERY: Duration = Duration::from_secs(30);
/// Old rows are deleted this many times in a retention period.
const PRUNINGS: i64 = 100;

/// What is written in one transaction.
#[derive(Default)]
pub(crate) struct Commit {
    pub rows: VecDeque<HistoryRow>,
    /// The engine's state after those rows, and its bar length.
    pub checkpoint: Option<(Span, Checkpoint)>,
    /// The instruments' hours, if they have changed.
    pub hours: Option<StoredHours>,
    /// Where the parameters are taken from, if they have changed.
    pub parameters: Option<Arc<Snapshot>>,
    pub positions: Option<AllPositions>,
    /// A risk node's instruments and workers, as JSON.
    pub membership: Option<String>,
    /// Dropped once the write has been tried.
    pub waiting: Vec<oneshot::Sender<()>>,
}

impl Commit {
    fn is_empty(&self) -> bool {
        self.checkpoint.is_none()
    }

    fn extend(&mut self, mut later: Self) {
        self.rows.append(&mut later.rows);
        self.waiting.append(&mut later.waiting);
        self.checkpoint = later.checkpoint.or(self.checkpoint.take());
        self.hours = later.hours.or(self.hours.take());
        self.parameters = later.parameters.or(self.parameters.take());
        self.positions = later.positions.or(self.positions.take());
        self.membership = later.membership.or(self.membership.take());
    }

    /// Gives the size of the checkpoint, if it has one.
    fn write(&self, store: &Store, last: bool) -> Result<Option<usize>, StoreError> {
        let Some((bar, checkpoint)) = &self.checkpoint else {
            return lock(&store.0).with(|_| Ok(None));
        };
        let unusable = |error: rmp_serde::encode::Error| StoreError::Unusable(error.to_string());
        let state = current::encode(checkpoint, last)?;
        let hours = self.hours.as_ref().map(rmp_serde::to_vec_named);
        let hours = hours.transpose().map_err(unusable)?;
        store.transact(|connection| {
            if let Some(hours) = &hours {
                current::write_hours(connection, hours)?;
            }
            self.write_rows(connection, *bar, &state)?;
            Ok(Some(state.len()))
        })
    }

    fn write_rows(&self, connection: &Connection, bar: Span, state: &[u8]) -> rusqlite::Result<()> {
        for row in &self.rows {
            row.write(connection)?;
        }
        if let Some(snapshot) = &self.parameters {
            current::write_parameters(connection, snapshot)?;
        }
        if let Some(all) = &self.positions {
            positions::write(connection, all)?;
        }
        if let Some(membership) = &self.membership {
            current::write_membership(connection, membership)?;
        }
        current::write_checkpoint(connection, bar, state).map(drop)
    }
}

/// What the engine's thread and the writer's share.
#[derive(Default)]
struct Desk {
    backlog: Commit,
    retention: Span,
    scope: Arc<Scope>,
    writing_since: Option<Instant>,
    failure: Option<String>,
    closing: bool,
    checkpoint_bytes: usize,
    renewals: u64,
    /// Since when a reader has kept the journal from being folded, and the journal's size.
    held_back: Option<(Instant, u64)>,
}

/// How the writing goes.
pub(crate) struct Health {
    pub waiting_rows: usize,
    /// Why the last write failed, if it did.
    pub problem: Option<String>,
    /// The size of a journal that grows because a query has been left open.
    pub growing_journal: Option<u64>,
    pub checkpoint_bytes: usize,
    /// Rises when a new file takes the old one's place. That has nothing of the earlier commits.
    pub renewals: u64,
}

impl Desk {
    fn problem(&self) -> Option<String> {
        let stuck = self
            .writing_since
            .is_some_and(|since| since.elapsed() > STUCK);
        let stuck = stuck.then(|| "the disk does not answer".to_owned());
        self.failure.clone().or(stuck)
    }
}

struct Metrics {
    commit_seconds: Histogram,
    errors: IntCounter,
    dropped_rows: IntCounter,
    size: IntGauge,
}

impl Metrics {
    fn register(registry: &Registry) -> prometheus::Result<Self> {
        let commit_seconds = HistogramOpts::new(
            "volmon_store_commit_duration_seconds",
            "Time taken by a successful write to the store.",
        )
        .buckets(vec![0.001, 0.01, 0.1, 1.0, 10.0]);
        let metrics = Self {
            commit_seconds: Histogram::with_opts(commit_seconds)?,
            errors: IntCounter::new("volmon_store_errors_total", "Failed writes to the store.")?,
            dropped_rows: IntCounter::new(
                "volmon_store_rows_dropped_total",
                "Rows of history given up because the store failed for too long.",
            )?,
            size: IntGauge::new(
                "volmon_store_size_bytes",
                "Size of the store with its journal.",
            )?,
        };
        registry.register(Box::new(metrics.commit_seconds.clone()))?;
        registry.register(Box::new(metrics.errors.clone()))?;
        registry.register(Box::new(metrics.dropped_rows.clone()))?;
        registry.register(Box::new(metrics.size.clone()))?;
        Ok(metrics)
    }
}

struct Shared {
    store: Arc<Store>,
    desk: Mutex<Desk>,
    changed: Condvar,
    metrics: Metrics,
}

/// Takes commits without blocking. Those that come during a write are merged into the next.
pub(crate) struct Writer {
    shared: Arc<Shared>,
    thread: JoinHandle<()>,
}

impl Writer {
    pub(crate) fn start(store: Arc<Store>, registry: &Registry) -> std::io::Result<Self> {
        let shared = Arc::new(Shared {
            store,
            desk: Mutex::default(),
            changed: Condvar::new(),
            metrics: Metrics::register(registry).map_err(std::io::Error::other)?,
        });
        let own = Arc::clone(&shared);
        let thread = std::thread::Builder::new()
            .name("store".into())
            .spawn(move || own.run())?;
        Ok(Self { shared, thread })
    }

    /// Says what to keep. Call it before the first commit.
    pub(crate) fn keep(&self, retention: Span, scope: Scope) {
        let mut desk = lock(&self.shared.desk);
        (desk.retention, desk.scope) = (retention, Arc::new(scope));
    }

    pub(crate) fn submit(&self, commit: Commit) {
        let mut desk = lock(&self.shared.desk);
        desk.backlog.extend(commit);
        if desk.problem().is_some() {
            let excess = desk.backlog.rows.len().saturating_sub(BACKLOG_ROWS);
            desk.backlog.rows.drain(..excess);
            self.shared.metrics.dropped_rows.inc_by(excess as u64);
        }
        self.shared.changed.notify_one();
    }

    pub(crate) fn health(&self) -> Health {
        let desk = lock(&self.shared.desk);
        let left_open = desk
            .held_back
            .filter(|(since, _)| since.elapsed() > LONG_QUERY);
        Health {
            waiting_rows: desk.backlog.rows.len(),
            problem: desk.problem(),
            growing_journal: left_open.map(|(_, bytes)| bytes),
            checkpoint_bytes: desk.checkpoint_bytes,
            renewals: desk.renewals,
        }
    }

    /// Writes what is left with the `last` commit, and closes the file. Gives the reason if that write failed.
    pub(crate) fn close(self, last: Commit) -> Result<(), String> {
        let mut desk = lock(&self.shared.desk);
        desk.backlog.extend(last);
        desk.closing = true;
        drop(desk);
        self.shared.changed.notify_one();
        self.thread.join().map_err(|_| "its thread failed")?;
        lock(&self.shared.store.0).close();
        lock(&self.shared.desk).failure.take().map_or(Ok(()), Err)
    }
}

impl Shared {
    fn run(&self) {
        let path = lock(&self.store.0).path().to_owned();
        let mut pruned = Timestamp::MIN;
        loop {
            let (mut desk, _) = self
                .changed
                .wait_timeout_while(lock(&self.desk), IDLE_CHECK, |desk| {
                    desk.backlog.is_empty() && !desk.closing
                })
                .unwrap_or_else(PoisonError::into_inner);
            let mut commit = std::mem::take(&mut desk.backlog);
            let (retention, scope, closing) = (desk.retention, desk.scope.clone(), desk.closing);
            let start = *desk.writing_since.insert(Instant::now());
            drop(desk);

            let outcome = commit.write(&self.store, closing).and_then(|written| {
                if let Some(bytes) = written {
                    lock(&self.desk).checkpoint_bytes = bytes;
                    self.metrics
                        .commit_seconds
                        .observe(start.elapsed().as_secs_f64());
                }
                // Age is told by the data's own clock, so a long stop deletes nothing unread.
                match commit
                    .rows
                    .drain(..)
                    .filter_map(|row| row.traded_time())
                    .max()
                {
                    Some(now) if (now - pruned).nanos() > retention.nanos() / PRUNINGS => {
                        pruned = now;
                        self.store.prune(now - retention, &scope)
                    }
                    _ => Ok(()),
                }
            });
            commit.waiting.clear();
            let outcome = outcome.and_then(|()| file::fold_journal(&path));
            self.metrics.size.set(file::bytes(&path).cast_signed());
            self.settle(commit, outcome);
            if closing {
                return;
            }
        }
    }

    /// After a failure, puts the commit back at the head of the backlog and pauses.
    fn settle(&self, mut commit: Commit, outcome: Result<Option<u64>, StoreError>) {
        let renewals = lock(&self.store.0).renewals;
        let mut desk = lock(&self.desk);
        (desk.writing_since, desk.renewals) = (None, renewals);
        if let Ok(held_back) = outcome {
            let since = desk.held_back.map_or_else(Instant::now, |(since, _)| since);
            desk.held_back = held_back.map(|bytes| (since, bytes));
        }
        desk.failure = outcome.err().map(|error| error.to_string());
        if desk.failure.is_some() {
            self.metrics.errors.inc();
            commit.extend(std::mem::take(&mut desk.backlog));
            desk.backlog = commit;
            drop(
                self.changed
                    .wait_timeout_while(desk, RETRY, |desk| !desk.closing),
            );
        }
    }
}
