//! What the daemon and the server share.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use prometheus::Registry;
use tokio::sync::{Semaphore, mpsc, oneshot};

use super::access::Access;
use super::questions::Question;
use crate::engine::Snapshot;
use crate::market::{Span, Timestamp};
use crate::past::Past;
use crate::wall::now;

/// The age of a snapshot at which the engine counts as stuck.
pub(super) const STUCK_AFTER: Span = Span::from_seconds(30);
/// Position changes, and questions, that may wait for the engine.
const WAITING: usize = 16;
/// Answers built at a time, so that a crowd of readers cannot take the cores from the engine.
const RENDERERS: usize = 2;

/// A request to replace all of one portfolio's positions.
#[derive(Debug)]
pub(crate) struct PositionsChange {
    pub(crate) portfolio: String,
    /// Units by symbol.
    pub(crate) positions: BTreeMap<String, f64>,
    pub(crate) reply: oneshot::Sender<PositionsVerdict>,
}

#[derive(Debug)]
pub(crate) enum PositionsVerdict {
    /// They are in force. Without a store, they last only until a restart.
    Accepted {
        stored: bool,
    },
    Invalid(String),
    /// The portfolio has a `positions_file`, which would undo the change.
    FollowsFile,
    /// The portfolio has `accounts`, whose next answer would undo it.
    FollowsAccounts,
    /// They could not be stored, and so were not taken on.
    NotStored(String),
}

/// What the routes ask of the daemon.
pub(crate) struct Requests {
    pub positions: mpsc::Receiver<PositionsChange>,
    pub questions: mpsc::Receiver<Question>,
}

/// It is written by the daemon and read by the routes.
pub(crate) struct Shared {
    snapshot: ArcSwap<Snapshot>,
    /// By the monotonic clock, so that setting the wall clock does not make the engine seem stuck.
    pub(super) published_at: Mutex<Instant>,
    ready: AtomicBool,
    pub(super) access: ArcSwap<Access>,
    registry: Registry,
    pub(super) positions: mpsc::Sender<PositionsChange>,
    pub(super) questions: mpsc::Sender<Question>,
    past: Past,
    pub(super) renderers: Arc<Semaphore>,
}

impl Shared {
    /// Not ready, with an empty snapshot.
    pub(crate) fn new(access: Access) -> (Arc<Self>, Requests) {
        let (positions, changes) = mpsc::channel(WAITING);
        let (questions, asked) = mpsc::channel(WAITING);
        let shared = Self {
            snapshot: ArcSwap::default(),
            published_at: Mutex::new(Instant::now()),
            ready: AtomicBool::new(false),
            access: ArcSwap::from_pointee(access),
            registry: registry(),
            positions,
            questions,
            past: Past::default(),
            renderers: Arc::new(Semaphore::new(RENDERERS)),
        };
        (
            Arc::new(shared),
            Requests {
                positions: changes,
                questions: asked,
            },
        )
    }

    /// Call it about once a second even when idle: the age of the last call shows a stuck engine.
    pub(crate) fn publish(&self, snapshot: Snapshot) {
        self.snapshot.store(Arc::new(snapshot));
        *self.published_at.lock() = Instant::now();
    }

    pub(crate) fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.load_full()
    }

    pub(crate) fn past(&self) -> &Past {
        &self.past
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

    pub(super) fn published(&self) -> Timestamp {
        now() - self.age()
    }

    pub(super) fn age(&self) -> Span {
        Span::from_nanos(self.published_at.lock().elapsed().as_nanos() as i64)
    }
}

/// A registry that holds the usual `process_` metrics, where the system has them.
fn registry() -> Registry {
    let registry = Registry::new();
    #[cfg(target_os = "linux")]
    {
        let process = prometheus::process_collector::ProcessCollector::for_self();
        // Only a name that is already taken is refused, and the registry is empty.
        let _ = registry.register(Box::new(process));
    }
    registry
}
