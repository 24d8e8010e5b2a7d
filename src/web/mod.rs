//! The HTTP server: metrics, JSON, the status page and the positions route.
//!
//! Every answer is built from the last published snapshot, so no reader waits for the engine.

mod access;
mod figures;
mod history;
mod metrics;
mod page;
mod positions;
mod routes;
mod server;
#[cfg(test)]
mod tests;
pub(crate) mod text;

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arc_swap::ArcSwap;
use prometheus::Registry;
use tokio::sync::{Semaphore, mpsc};

pub(crate) use self::access::Access;
use self::history::History;
pub(crate) use self::positions::PositionsChange;
pub(crate) use self::server::serve;
use crate::engine::Snapshot;
use crate::market::{Span, Timestamp};
use crate::wall::now;

/// The age of a snapshot at which the engine counts as stuck.
const STUCK_AFTER: Span = Span::from_seconds(30);
/// Position changes that may wait for the engine.
const WAITING_CHANGES: usize = 16;
/// Answers built at a time, so that a crowd of readers cannot take the cores from the engine.
const RENDERERS: usize = 2;

/// What the daemon and the server share.
pub(crate) struct Shared {
    snapshot: ArcSwap<Snapshot>,
    published_nanos: AtomicI64,
    ready: AtomicBool,
    access: ArcSwap<Access>,
    registry: Registry,
    positions: mpsc::Sender<PositionsChange>,
    history: Mutex<History>,
    renderers: Arc<Semaphore>,
}

impl Shared {
    /// Not ready, with an empty snapshot. The engine's driver answers the position changes.
    pub(crate) fn new(access: Access) -> (Arc<Self>, mpsc::Receiver<PositionsChange>) {
        let (positions, changes) = mpsc::channel(WAITING_CHANGES);
        let shared = Self {
            snapshot: ArcSwap::default(),
            published_nanos: AtomicI64::new(now().nanos()),
            ready: AtomicBool::new(false),
            access: ArcSwap::from_pointee(access),
            registry: metrics::registry(),
            positions,
            history: Mutex::default(),
            renderers: Arc::new(Semaphore::new(RENDERERS)),
        };
        (Arc::new(shared), changes)
    }

    /// Call it about once a second even when idle: the age of the last call shows a stuck engine.
    pub(crate) fn publish(&self, snapshot: Snapshot) {
        self.snapshot.store(Arc::new(snapshot));
        self.published_nanos.store(now().nanos(), Ordering::Relaxed);
    }

    pub(crate) fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.load_full()
    }

    pub(crate) fn set_ready(&self, ready: bool) {
        self.ready.store(ready, Ordering::Release);
    }

    pub(crate) fn set_access(&self, access: Access) {
        self.access.store(Arc::new(access));
    }

    /// For the metrics that are not in the snapshot.
    pub(crate) fn registry(&self) -> &Registry {
        &self.registry
    }

    pub(crate) fn is_ready(&self) -> bool {
        self.ready.load(Ordering::Acquire)
    }

    fn published(&self) -> Timestamp {
        Timestamp::from_nanos(self.published_nanos.load(Ordering::Relaxed))
    }

    fn age(&self) -> Span {
        now() - self.published()
    }

    fn history(&self) -> MutexGuard<'_, History> {
        self.history.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
