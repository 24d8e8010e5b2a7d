//! Where alerts wait, across restarts, until their receiver has accepted them.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use crate::engine::Alert;

/// One alert for one receiver.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Delivery {
    /// The key. The notifier assigns it, in the order in which alerts must arrive.
    pub(crate) id: i64,
    pub(crate) receiver: String,
    pub(crate) alert: Alert,
    /// A firing alert stays after it is sent, so that a restart still owes its resolved notice.
    pub(crate) sent: bool,
}

/// Why an outbox could not be read or written.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub(crate) struct OutboxError(pub(crate) String);

/// Durable storage for deliveries. Calls come from one thread of their own and may block, but an
/// alert waits for `save`, so that must commit at once. A failed write is tried again later.
pub(crate) trait Outbox: Send + Sync {
    /// Everything saved and not removed, by ascending id.
    fn load(&self) -> Result<Vec<Delivery>, OutboxError>;

    /// Commits all of these or none. One with a known id replaces the earlier.
    fn save(&self, deliveries: &[Delivery]) -> Result<(), OutboxError>;

    /// Forgets these. An unknown id is no error.
    fn remove(&self, ids: &[i64]) -> Result<(), OutboxError>;
}

/// The outbox of a monitor without a store. It ends with the process.
#[derive(Debug, Default)]
pub(crate) struct MemoryOutbox(Mutex<BTreeMap<i64, Delivery>>);

impl Outbox for MemoryOutbox {
    fn load(&self) -> Result<Vec<Delivery>, OutboxError> {
        Ok(self.0.lock().values().cloned().collect())
    }

    fn save(&self, deliveries: &[Delivery]) -> Result<(), OutboxError> {
        let keyed = deliveries.iter().map(|row| (row.id, row.clone()));
        self.0.lock().extend(keyed);
        Ok(())
    }

    fn remove(&self, ids: &[i64]) -> Result<(), OutboxError> {
        let mut rows = self.0.lock();
        for id in ids {
            rows.remove(id);
        }
        Ok(())
    }
}
