//! The tables, and the steps from each version of them to the next.

use rusqlite::Connection;

/// Marks a SQLite file as ours: "volm".
pub(super) const APPLICATION_ID: i32 = 0x766f_6c6d;

/// Step `n` takes a file from version `n` to `n + 1`. A released step is never edited.
const MIGRATIONS: [&str; 4] = [
    include_str!("migrations/1.sql"),
    include_str!("migrations/2.sql"),
    include_str!("migrations/3.sql"),
    include_str!("migrations/4.sql"),
];

/// The version that this build writes.
pub(super) const VERSION: usize = MIGRATIONS.len();

/// Brings a file from version `found` up to date, wholly or not at all.
pub(super) fn migrate(connection: &mut Connection, found: usize) -> rusqlite::Result<()> {
    if found == VERSION {
        return Ok(());
    }
    let transaction = connection.transaction()?;
    for step in MIGRATIONS.iter().skip(found) {
        transaction.execute_batch(step)?;
    }
    transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
    transaction.pragma_update(None, "user_version", VERSION as i64)?;
    transaction.commit()
}
