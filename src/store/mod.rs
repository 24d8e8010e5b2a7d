//! Durable state in one SQLite file. `docs/storage.md` describes the tables.

mod accounts;
mod book;
mod current;
mod file;
mod history;
mod outbox;
mod past;
mod position_history;
mod positions;
mod schema;
#[cfg(test)]
mod tests;
mod writer;

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rusqlite::{Connection, TransactionBehavior};

pub(crate) use accounts::AccountsFile;
pub(crate) use book::{Book, BookEntry, BookFile, book_of};
pub(crate) use current::State;
use file::Database;
pub(crate) use file::StoreError;
pub(crate) use history::{HistoryRow, Instrument};
pub(crate) use past::StoredPast;
pub(crate) use position_history::Holding;
pub(crate) use positions::{AllPositions, StoredPositions};
pub(crate) use writer::{Commit, Health, Writer};

use crate::engine::{StoredHours, SymbolBar};
use crate::market::{Span, Timestamp};
use crate::past::Past;

/// The bars that are read at a time for the charts, so that alerts and commits get in between.
const BARS_A_READ: usize = 2_000;

/// The history that the engine has a use for. It is read at a start and never pruned.
#[derive(Debug, Clone, Default)]
pub(crate) struct Scope {
    pub instruments: Vec<Instrument>,
    pub bar: Span,
    /// For each instrument.
    pub bars_needed: usize,
}

/// What an earlier run left.
#[derive(Default)]
pub(crate) struct Stored {
    pub state: Option<State>,
    pub hours: Option<StoredHours>,
    /// Of the length that the earlier run used, oldest first.
    pub bars: Vec<SymbolBar>,
    pub positions: AllPositions,
    /// Whether the file was damaged so badly that its positions are not known.
    pub lost_positions: bool,
    pub past: StoredPast,
}

/// The file, shared by the [`Writer`] and the notifier.
pub(crate) struct Store(Mutex<Database>);

impl Store {
    /// Claims the file, making it if need be, and reads what is in `scope`.
    pub(crate) fn open(path: &Path, scope: &Scope) -> Result<(Self, Stored), StoreError> {
        let mut database = Database::new(path);
        let mut stored = match database.with(|connection| read(connection, scope)) {
            // A full disk must not keep the monitor down. The writer will try again, and alert.
            Err(StoreError::Disk(_)) => database
                .read_only(|connection| read(connection, scope))?
                .unwrap_or_default(),
            outcome => outcome?,
        };
        if let Some(damaged) = &database.set_aside_as {
            let salvaged = file::salvage(damaged, positions::read);
            stored.lost_positions = salvaged.is_none();
            stored.positions = salvaged.unwrap_or_default();
        }
        Ok((Self(Mutex::new(database)), stored))
    }

    /// What a risk node stored of its cluster, on which the scope depends. Whatever keeps this from
    /// being read is left for [`Self::open`] to report.
    pub(crate) fn membership(path: &Path) -> Option<String> {
        let mut database = Database::new(path);
        let read = |connection: &mut Connection| current::read_membership(connection);
        match database.attempt(read) {
            Err(StoreError::Disk(_)) => database.read_only(read).ok()??,
            outcome => outcome.ok()?,
        }
    }

    /// Writes a checkpoint that could not be read whole to a file beside the store, since the next
    /// commit replaces it.
    pub(crate) fn keep_copy(&self, checkpoint: &[u8]) -> std::io::Result<PathBuf> {
        let copy = file::unused_name(lock(&self.0).path(), "checkpoint");
        std::fs::write(&copy, checkpoint).map(|()| copy)
    }

    /// The latest `count` bars of each instrument that end later than `after`, oldest first.
    pub(crate) fn bars_after(
        &self,
        instruments: &[Instrument],
        length: Span,
        after: Timestamp,
        count: usize,
    ) -> Result<Vec<SymbolBar>, StoreError> {
        lock(&self.0)
            .with(|connection| history::latest_bars(connection, instruments, length, after, count))
    }

    /// Fills the charts with an instrument's volatilities in the bars that end later than `after`.
    pub(crate) fn restore_volatilities(
        &self,
        instrument: &Instrument,
        bar: Span,
        mut after: Timestamp,
        charts: &Past,
    ) -> Result<(), StoreError> {
        loop {
            let read = |connection: &Connection| {
                past::restore_volatilities(connection, instrument, bar, after, BARS_A_READ, charts)
            };
            let Some(last) = lock(&self.0).while_open(read)?.flatten() else {
                return Ok(());
            };
            after = last;
            // The lock is not fair, and this thread would take it again at once.
            std::thread::sleep(std::time::Duration::from_micros(100));
        }
    }

    /// Commits all that `work` writes, or none of it.
    fn transact<T>(
        &self,
        mut work: impl FnMut(&Connection) -> rusqlite::Result<T>,
    ) -> Result<T, StoreError> {
        lock(&self.0).with(|connection| {
            let transaction =
                connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            let result = work(&transaction)?;
            transaction.commit().map(|()| result)
        })
    }

    /// Deletes history from before `cutoff`, a series at a time so that alerts get in between.
    fn prune(&self, cutoff: Timestamp, scope: &Scope) -> Result<(), StoreError> {
        let mut last = history::Series::default();
        while let Some(series) = self.transact(|connection| last.next(connection))? {
            let in_use = series.bar_ms == history::millis(scope.bar)
                && scope
                    .instruments
                    .iter()
                    .any(|(feed, symbol)| **feed == series.feed && **symbol == series.symbol);
            let spared = if in_use { scope.bars_needed } else { 0 };
            self.transact(|connection| series.prune(connection, cutoff, spared))?;
            last = series;
        }
        self.transact(|connection| past::prune(connection, cutoff))?;
        self.transact(|connection| position_history::prune(connection, cutoff))?;
        self.transact(|connection| history::prune_portfolios(connection, cutoff))
    }
}

fn read(connection: &Connection, scope: &Scope) -> rusqlite::Result<Stored> {
    let state = current::read_checkpoint(connection)?;
    // Only the checkpoint can tell the engine that the bars have another length.
    let readable = state.as_ref().filter(|state| state.checkpoint.is_some());
    let length = readable.map_or(scope.bar, |state| state.bar);
    // Short bars are merged into longer ones, so it takes more of them.
    let per_bar = (scope.bar.seconds() / length.seconds()).ceil().max(1.0);
    let count = scope.bars_needed.saturating_mul(per_bar as usize);
    Ok(Stored {
        state,
        hours: current::read_hours(connection)?,
        bars: history::latest_bars(
            connection,
            &scope.instruments,
            length,
            Timestamp::MIN,
            count,
        )?,
        positions: positions::read(connection)?,
        lost_positions: false,
        past: past::read(connection)?,
    })
}

/// A panic elsewhere leaves nothing half done here, as every write is a transaction.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
