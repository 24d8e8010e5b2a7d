//! Takes changes of positions from the route to the disk and the engine, in that order, so that the
//! engine never holds positions that a crash would take back.

use std::time::Duration;

use tokio::sync::{mpsc, oneshot, watch};

use super::command::Command;
use crate::logging::Throttle;
use crate::store::{Book, BookFile};
use crate::web::{PositionsChange, PositionsVerdict};

/// How long an answer waits for the commit that has the profit up to the change.
const STORE_WAIT: Duration = Duration::from_secs(2);
/// How often the file is compared with what is held, in case something has happened to it.
const AUDIT: Duration = Duration::from_secs(1);
const BETWEEN_ERRORS: Duration = Duration::from_secs(600);

pub(super) struct Bookkeeper {
    /// `None` without a store.
    pub file: Option<BookFile>,
    /// What the engine holds.
    pub held: watch::Receiver<Book>,
    pub engine: mpsc::Sender<Command>,
    pub log: Throttle,
}

impl Bookkeeper {
    pub(super) async fn run(mut self, mut changes: mpsc::Receiver<PositionsChange>) {
        loop {
            self.audit().await;
            tokio::select! {
                Some(change) = changes.recv() => {
                    let verdict = self.take(&change).await;
                    // The engine may have refused after all, or a reload come in between.
                    self.audit().await;
                    let Some(verdict) = verdict else { return };
                    let _ = change.reply.send(verdict);
                }
                Ok(()) = self.held.changed() => {}
                () = tokio::time::sleep(AUDIT) => {}
            }
        }
    }

    /// `None` if the engine has stopped.
    async fn take(&self, change: &PositionsChange) -> Option<PositionsVerdict> {
        let portfolio = &change.portfolio;
        let (reply, answer) = oneshot::channel();
        let check = Command::CheckPositions {
            portfolio: portfolio.clone(),
            positions: change.positions.clone(),
            reply,
        };
        self.engine.send(check).await.ok()?;
        let entry = match answer.await.ok()? {
            Ok(entry) => entry,
            Err(verdict) => return Some(verdict),
        };

        let (mut book, statement) = (self.held.borrow().clone(), entry.statement.clone());
        book.insert(portfolio.clone(), entry);
        if let Err(cause) = self.write(book).await {
            let problem = format!(
                "the positions cannot be stored, so the earlier ones stay in force: {cause}"
            );
            tracing::error!(portfolio, "{problem}");
            return Some(PositionsVerdict::NotStored(problem));
        }

        let ((reply, answer), (stored, written)) = (oneshot::channel(), oneshot::channel());
        let set = Command::SetPositions {
            portfolio: portfolio.clone(),
            statement,
            reply,
            stored,
        };
        self.engine.send(set).await.ok()?;
        if let Err(problem) = answer.await.ok()? {
            return Some(PositionsVerdict::Invalid(problem));
        }
        let _ = tokio::time::timeout(STORE_WAIT, written).await;
        let stored = self.file.is_some();
        if stored {
            tracing::info!("portfolio {portfolio} has new positions");
        } else {
            tracing::warn!(
                "portfolio {portfolio} has new positions, which without [storage] last only until a restart"
            );
        }
        Some(PositionsVerdict::Accepted { stored })
    }

    async fn audit(&mut self) {
        let book = self.held.borrow_and_update().clone();
        if let Err(cause) = self.write(book).await
            && self.log.allows(BETWEEN_ERRORS)
        {
            tracing::error!("cannot bring the file of positions up to date: {cause}");
        }
    }

    async fn write(&self, book: Book) -> std::io::Result<()> {
        match self.file.clone() {
            Some(file) => tokio::task::spawn_blocking(move || file.keep(&book)).await?,
            None => Ok(()),
        }
    }
}
