//! The file itself: claiming it, checking it, and setting it aside when it is damaged.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::schema;

/// A process that was killed a moment ago may not have let go of the file yet.
const CLAIM_WAIT: Duration = Duration::from_secs(1);
/// How long a write waits for someone else's. Alerts queue behind it.
const BUSY_WAIT: Duration = Duration::from_millis(250);
/// Checking every page of a larger file would delay a restart. There, damage shows when it is met.
const FULL_CHECK_BYTES: u64 = 64 << 20;
/// Each bar adds a row at the end of every instrument's rows, and so rewrites some three pages for
/// each. SQLite's usual pages are four times this size.
const PAGE_BYTES: i64 = 1024;
/// The journal is folded into the file at this size.
const JOURNAL_BYTES: u64 = 4 << 20;

/// Why the store cannot be used.
#[derive(Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("it is in use by another process; stop that one, or give this one a file of its own")]
    InUse,
    #[error(
        "it was written by a newer version of volmon (schema {0}; this one reads up to {max}); \
         upgrade, or use another file",
        max = schema::VERSION
    )]
    Newer(i64),
    #[error("it is another program's database; use another file")]
    Foreign,
    #[error("it is damaged ({0})")]
    Damaged(String),
    #[error("{0}; free some space, or check the disk")]
    Disk(String),
    #[error("{0}; check that it names a file which this user may write")]
    Unusable(String),
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        use rusqlite::Error::{FromSqlConversionFailure, InvalidColumnType};
        let cause = error.to_string();
        match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => Self::InUse,
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Self::Damaged(cause),
            Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure) => Self::Disk(cause),
            _ if matches!(error, FromSqlConversionFailure(..) | InvalidColumnType(..)) => {
                Self::Damaged(cause)
            }
            _ if cause.starts_with("no such ") => Self::Damaged(cause),
            _ => Self::Unusable(cause),
        }
    }
}

impl From<io::Error> for StoreError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                Self::Disk(error.to_string())
            }
            _ => Self::Unusable(error.to_string()),
        }
    }
}

/// The SQLite file. It is opened on first use, and again after whatever made it unusable.
pub(super) struct Database {
    path: PathBuf,
    connection: Option<Connection>,
    claim: Option<File>,
    /// How often a new file has taken the place of one that was removed or damaged.
    pub(super) renewals: u64,
    /// Where the last damaged one went.
    pub(super) set_aside_as: Option<PathBuf>,
}

impl Database {
    pub(super) fn new(path: &Path) -> Self {
        Self {
            // Two names for one file must meet at one lock.
            path: path.canonicalize().unwrap_or_else(|_| path.to_owned()),
            connection: None,
            claim: None,
            renewals: 0,
            set_aside_as: None,
        }
    }

    /// Does `work`. If that finds damage, the file is set aside and `work` is done on a new one.
    pub(super) fn with<T>(
        &mut self,
        mut work: impl FnMut(&mut Connection) -> rusqlite::Result<T>,
    ) -> Result<T, StoreError> {
        match self.attempt(&mut work) {
            Err(StoreError::Damaged(cause)) => {
                self.set_aside(&cause)?;
                self.attempt(work)
            }
            outcome => outcome,
        }
    }

    /// Does `work`, and leaves a damaged file where it is.
    pub(super) fn attempt<T>(
        &mut self,
        work: impl FnOnce(&mut Connection) -> rusqlite::Result<T>,
    ) -> Result<T, StoreError> {
        Ok(work(self.connection()?)?)
    }

    /// Does `work` only if the file is open, so that a reader does not open it again after a stop.
    pub(super) fn while_open<T>(
        &self,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T>,
    ) -> Result<Option<T>, StoreError> {
        Ok(self.connection.as_ref().map(work).transpose()?)
    }

    /// Does `work` without writing a byte, which a full disk still allows. `None` if there is
    /// nothing to read yet.
    pub(super) fn read_only<T>(
        &mut self,
        work: impl FnOnce(&mut Connection) -> rusqlite::Result<T>,
    ) -> Result<Option<T>, StoreError> {
        self.connection = None;
        if size(&self.path) == 0 {
            return Ok(None);
        }
        let mut connection = connect(&self.path)?;
        // In this mode the journal's index is kept in memory rather than in a file.
        connection.pragma_update(None, "locking_mode", "exclusive")?;
        match inspect(&connection, &self.path)? {
            0 => Ok(None),
            _ => Ok(Some(work(&mut connection)?)),
        }
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// Folds the journal into the file, so that a stopped daemon leaves one file to copy.
    pub(super) fn close(&mut self) {
        if let Some(connection) = self.connection.take() {
            // If this fails the journal stays, and the next start reads it.
            let _ = connection.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false);
        }
        self.claim = None;
    }

    fn connection(&mut self) -> Result<&mut Connection, StoreError> {
        if self.connection.is_some() && !self.path.exists() {
            // SQLite would go on writing to the unlinked file, and all of it would be lost.
            tracing::warn!("{} was removed; starting a new one", self.path.display());
            self.connection = None;
            self.claim = None;
            self.renewals += 1;
        }
        if let Some(connection) = &self.connection
            && !suffixed(&self.path, "-wal").exists()
        {
            // What is in the unlinked journal can still be read through this connection, and no other.
            tracing::warn!(
                "the journal of {} was removed; starting a new one",
                self.path.display()
            );
            connection.execute_batch("PRAGMA wal_checkpoint(truncate)")?;
            self.connection = None;
        }
        if self.claim.is_none() {
            self.claim = Some(claim(&self.path)?);
        }
        let connection = match self.connection.take() {
            Some(connection) => connection,
            None => open(&self.path)?,
        };
        Ok(self.connection.insert(connection))
    }

    fn set_aside(&mut self, cause: &str) -> Result<(), StoreError> {
        self.connection = None;
        let aside = unused_name(&self.path, "damaged");
        // The journal goes first: left behind, it would be played into the new file.
        for suffix in ["-wal", "-shm", ""] {
            let part = suffixed(&self.path, suffix);
            if part.exists() {
                fs::rename(part, suffixed(&aside, suffix))?;
            }
        }
        tracing::error!(
            "{} is damaged ({cause}); it was set aside as {} and a new file takes its place",
            self.path.display(),
            aside.display()
        );
        self.renewals += 1;
        self.set_aside_as = Some(aside);
        Ok(())
    }
}

/// Reads what it can of a file that has been set aside.
pub(super) fn salvage<T>(
    path: &Path,
    read: impl FnOnce(&Connection) -> rusqlite::Result<T>,
) -> Option<T> {
    let connection = connect(path).ok()?;
    // This mode needs no file for the journal's index.
    connection
        .pragma_update(None, "locking_mode", "exclusive")
        .ok()?;
    // Otherwise a file that was cut short is refused whole.
    connection
        .pragma_update(None, "writable_schema", true)
        .ok()?;
    read(&connection).ok()
}

/// The first of `PATH.KIND-1`, `PATH.KIND-2`... that does not exist.
pub(super) fn unused_name(path: &Path, kind: &str) -> PathBuf {
    let mut number = 1;
    loop {
        let name = suffixed(path, &format!(".{kind}-{number}"));
        if !name.exists() {
            return name;
        }
        number += 1;
    }
}

/// The size of the file with its journal.
pub(super) fn bytes(path: &Path) -> u64 {
    size(path) + size(&suffixed(path, "-wal"))
}

/// Copies a long journal into the file. That waits for the disk, so it has a connection of its
/// own, and an alert can be committed meanwhile.
///
/// Gives the journal's size if a reader still needs the older pages, so that it goes on growing.
pub(super) fn fold_journal(path: &Path) -> Result<Option<u64>, StoreError> {
    let bytes = size(&suffixed(path, "-wal"));
    if bytes < JOURNAL_BYTES {
        return Ok(None);
    }
    let connection = connect(path)?;
    connection.pragma_update(None, "synchronous", "normal")?;
    let is_held_back = |row: &rusqlite::Row| Ok(row.get::<_, i64>(2)? < row.get(1)?);
    let held_back = connection.query_row("PRAGMA wal_checkpoint(passive)", [], is_held_back)?;
    Ok(held_back.then_some(bytes))
}

/// Locks a file beside the database. Locking the database itself would shut out users' queries.
fn claim(path: &Path) -> Result<File, StoreError> {
    if path.exists() && !path.is_file() {
        return Err(StoreError::Unusable(
            "it is a folder or a device".to_owned(),
        ));
    }
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    let lock = suffixed(path, ".lock");
    let file = File::options().create(true).append(true).open(lock)?;
    let start = Instant::now();
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(TryLockError::Error(error)) => return Err(error.into()),
            Err(TryLockError::WouldBlock) if start.elapsed() > CLAIM_WAIT => {
                return Err(StoreError::InUse);
            }
            Err(TryLockError::WouldBlock) => std::thread::sleep(CLAIM_WAIT / 50),
        }
    }
}

fn connect(path: &Path) -> rusqlite::Result<Connection> {
    let flags = OpenFlags::default().difference(OpenFlags::SQLITE_OPEN_URI);
    let connection = Connection::open_with_flags(path, flags)?;
    // Closing must not write to a file that turns out to be damaged, or not ours.
    connection.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
    connection.busy_timeout(BUSY_WAIT)?;
    Ok(connection)
}

fn open(path: &Path) -> Result<Connection, StoreError> {
    let mut connection = connect(path)?;
    if connection.is_readonly(rusqlite::MAIN_DB)? {
        return Err(StoreError::Unusable("it is read-only".to_owned()));
    }
    let version = inspect(&connection, path)?;
    // This has an effect only on a new file.
    connection.pragma_update(None, "page_size", PAGE_BYTES)?;
    // With a write-ahead log, readers never block us, and a commit survives kill -9 without fsync.
    connection.pragma_update(None, "journal_mode", "wal")?;
    connection.pragma_update(None, "synchronous", "normal")?;
    // `fold_journal` does this. The journal shrinks afterwards, so its size tells when it is due.
    connection.pragma_update(None, "wal_autocheckpoint", 0)?;
    connection.pragma_update(
        None,
        "journal_size_limit",
        (JOURNAL_BYTES / 2).cast_signed(),
    )?;
    schema::migrate(&mut connection, version)?;
    Ok(connection)
}

/// The schema version of a file that is sound and ours; 0 for an empty one. Writes nothing.
fn inspect(connection: &Connection, path: &Path) -> Result<usize, StoreError> {
    let number = |query| connection.query_row(query, [], |row| row.get::<_, i64>(0));
    let version = number("PRAGMA user_version")?;
    let owner = number("PRAGMA application_id")?;
    if version > schema::VERSION as i64 {
        return Err(StoreError::Newer(version));
    }
    if number("SELECT count(*) FROM sqlite_schema")? == 0 {
        return Ok(0);
    }
    if owner != i64::from(schema::APPLICATION_ID) {
        return Err(StoreError::Foreign);
    }
    if size(path) <= FULL_CHECK_BYTES {
        let verdict: String =
            connection.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
        if verdict != "ok" {
            return Err(StoreError::Damaged(verdict.replace('\n', " ")));
        }
    }
    match usize::try_from(version) {
        Ok(version @ 1..) => Ok(version),
        _ => Err(StoreError::Damaged("it has no schema version".to_owned())),
    }
}

fn size(path: &Path) -> u64 {
    fs::metadata(path).map_or(0, |metadata| metadata.len())
}

pub(super) fn suffixed(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
