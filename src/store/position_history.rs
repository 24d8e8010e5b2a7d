//! The history of positions: all that a portfolio holds, each time that any of it changes.

use std::collections::BTreeMap;

use rusqlite::{Connection, params};

use crate::market::Timestamp;

pub(crate) struct Holding {
    pub portfolio: String,
    pub time: Timestamp,
    pub units: BTreeMap<String, f64>,
    pub source: &'static str,
}

impl Holding {
    /// Writes nothing if the table's last word is the same, as it is after most restarts.
    pub(super) fn write(&self, connection: &Connection) -> rusqlite::Result<usize> {
        let mut rows = Vec::from_iter(
            self.units
                .iter()
                .map(|(symbol, &units)| (symbol.clone(), units)),
        );
        if rows.is_empty() {
            rows.push((String::new(), 0.0));
        }
        let mut latest = connection.prepare_cached(
            "SELECT time_ms, symbol, units, source FROM position_history WHERE portfolio = ?1
             AND time_ms = (SELECT max(time_ms) FROM position_history WHERE portfolio = ?1)
             ORDER BY symbol",
        )?;
        let mut latest = latest.query([&self.portfolio])?;
        let (mut time, mut held, mut is_same_source) = (self.time.millis(), Vec::new(), true);
        while let Some(row) = latest.next()? {
            // Changes stay in their order, even within a millisecond or if the clock is set back.
            time = time.max(row.get::<_, i64>(0)?.saturating_add(1));
            held.push((row.get(1)?, row.get(2)?));
            is_same_source &= row.get_ref(3)?.as_str()? == self.source;
        }
        if held == rows && is_same_source {
            return Ok(0);
        }
        let mut insert =
            connection.prepare_cached("REPLACE INTO position_history VALUES (?, ?, ?, ?, ?)")?;
        for (symbol, units) in &rows {
            insert.execute(params![self.portfolio, time, symbol, units, self.source])?;
        }
        Ok(rows.len())
    }
}

/// Spares what a portfolio that still exists held at the cutoff, however long before it that began.
pub(super) fn prune(connection: &Connection, cutoff: Timestamp) -> rusqlite::Result<usize> {
    connection.execute(
        "DELETE FROM position_history AS old WHERE time_ms < ?1 AND (
             portfolio NOT IN (SELECT portfolio FROM positions)
             OR time_ms < (SELECT max(time_ms) FROM position_history
                           WHERE portfolio = old.portfolio AND time_ms <= ?1))",
        [cutoff.millis()],
    )
}
