//! Writes to the outbox on a thread of its own, so that a slow or failing disk stops no alert.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use prometheus::IntCounter;
use tokio::sync::oneshot;

use super::outbox::{Delivery, Outbox, OutboxError};
use super::queue::Changes;

const RETRY: Duration = Duration::from_secs(1);

/// Changes not yet written. They are keyed by row, so that a long failure cannot pile them up.
#[derive(Default)]
struct Backlog {
    save: BTreeMap<i64, Delivery>,
    remove: BTreeSet<i64>,
    waiters: Vec<oneshot::Sender<()>>,
    closed: bool,
}

impl Backlog {
    fn add(
        &mut self,
        save: impl IntoIterator<Item = Delivery>,
        remove: impl IntoIterator<Item = i64>,
    ) {
        self.save.extend(save.into_iter().map(|row| (row.id, row)));
        for id in remove {
            // A row that is removed before its first write need never reach the disk.
            if self.save.remove(&id).is_none_or(|row| row.sent) {
                self.remove.insert(id);
            }
        }
    }

    /// Saves come first: a crash between the two then repeats an alert rather than losing it.
    fn write(&mut self, outbox: &dyn Outbox) -> Result<(), OutboxError> {
        if !self.save.is_empty() {
            outbox.save(&self.save.values().cloned().collect::<Vec<_>>())?;
            self.save.clear();
        }
        self.waiters.clear();
        if !self.remove.is_empty() {
            outbox.remove(&self.remove.iter().copied().collect::<Vec<_>>())?;
            self.remove.clear();
        }
        Ok(())
    }
}

#[derive(Default)]
struct Mailbox {
    backlog: Mutex<Backlog>,
    filled: Condvar,
}

impl Mailbox {
    /// Waits for work, but no longer than `patience`.
    fn take(&self, patience: Duration) -> Backlog {
        let idle = |backlog: &mut Backlog| backlog.waiters.is_empty() && !backlog.closed;
        let mut backlog = self.backlog.lock();
        self.filled.wait_while_for(&mut backlog, idle, patience);
        std::mem::take(&mut backlog)
    }
}

pub(super) struct Journal {
    mailbox: Arc<Mailbox>,
    ended: oneshot::Receiver<()>,
}

impl Journal {
    pub(super) fn start(outbox: Arc<dyn Outbox>, errors: IntCounter) -> std::io::Result<Self> {
        let mailbox = Arc::new(Mailbox::default());
        let (running, ended) = oneshot::channel();
        let theirs = Arc::clone(&mailbox);
        std::thread::Builder::new()
            .name("outbox".into())
            .spawn(move || {
                write_until_closed(&theirs, outbox, &errors);
                drop(running);
            })?;
        Ok(Self { mailbox, ended })
    }

    /// Queues a write. The result completes, always with an error, once its saves were tried.
    pub(super) fn write(&self, changes: Changes) -> oneshot::Receiver<()> {
        let (waiter, tried) = oneshot::channel();
        if !changes.save.is_empty() || !changes.remove.is_empty() {
            let mut backlog = self.mailbox.backlog.lock();
            backlog.add(changes.save, changes.remove);
            backlog.waiters.push(waiter);
            drop(backlog);
            self.mailbox.filled.notify_one();
        }
        tried
    }

    /// Completes after a last write, when the outbox has been let go.
    pub(super) async fn close(self) {
        self.mailbox.backlog.lock().closed = true;
        self.mailbox.filled.notify_one();
        let _ = self.ended.await;
    }
}

fn write_until_closed(mailbox: &Mailbox, outbox: Arc<dyn Outbox>, errors: &IntCounter) {
    let mut unwritten = Backlog::default();
    let mut failing = false;
    loop {
        let new = mailbox.take(if failing { RETRY } else { Duration::MAX });
        unwritten.add(new.save.into_values(), new.remove);
        unwritten.waiters = new.waiters;
        let outcome = unwritten.write(&*outbox);
        unwritten.waiters.clear();
        if let Err(error) = &outcome {
            errors.inc();
            if !failing {
                tracing::error!("alerts are still sent, but would not survive a restart: {error}");
            }
        }
        failing = outcome.is_err();
        if new.closed {
            return;
        }
    }
}
