//! The alert outbox as a table.

use rusqlite::types::Type;
use rusqlite::{Connection, Error, Row, params};

use super::Store;
use crate::notify::{Delivery, Outbox, OutboxError};

impl Store {
    fn outbox<T>(
        &self,
        mut work: impl FnMut(&Connection) -> rusqlite::Result<T>,
    ) -> Result<T, OutboxError> {
        self.transact(&mut work)
            .map_err(|error| OutboxError(error.to_string()))
    }
}

impl Outbox for Store {
    fn load(&self) -> Result<Vec<Delivery>, OutboxError> {
        self.outbox(|connection| {
            connection
                .prepare("SELECT id, receiver, sent, alert FROM outbox ORDER BY id")?
                .query_map([], read)?
                .collect()
        })
    }

    fn save(&self, deliveries: &[Delivery]) -> Result<(), OutboxError> {
        self.outbox(|connection| {
            let mut insert =
                connection.prepare_cached("REPLACE INTO outbox VALUES (?, ?, ?, ?)")?;
            for row in deliveries {
                let alert = serde_json::to_string(&row.alert)
                    .map_err(|error| Error::ToSqlConversionFailure(error.into()))?;
                insert.execute(params![row.id, row.receiver, row.sent, alert])?;
            }
            Ok(())
        })
    }

    fn remove(&self, ids: &[i64]) -> Result<(), OutboxError> {
        self.outbox(|connection| {
            let mut delete = connection.prepare_cached("DELETE FROM outbox WHERE id = ?")?;
            ids.iter().try_for_each(|id| delete.execute([id]).map(drop))
        })
    }
}

fn read(row: &Row) -> rusqlite::Result<Delivery> {
    Ok(Delivery {
        id: row.get(0)?,
        receiver: row.get(1)?,
        sent: row.get(2)?,
        alert: serde_json::from_str(row.get_ref(3)?.as_str()?)
            .map_err(|error| Error::FromSqlConversionFailure(3, Type::Text, error.into()))?,
    })
}
