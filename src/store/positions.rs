//! The table of positions.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::{Connection, params};

use crate::engine::{Stated, Statement};
use crate::market::Timestamp;

/// What one portfolio holds, by symbol.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct StoredPositions {
    /// Today's units, for whoever queries the file.
    pub units: BTreeMap<String, f64>,
    /// What the settings said at the time. If they say otherwise now, they are the later word.
    pub in_settings: BTreeMap<String, f64>,
    /// What the API was given, if that is in force.
    pub statement: Option<Statement>,
}

/// By portfolio.
pub(crate) type AllPositions = BTreeMap<String, StoredPositions>;

pub(super) fn write(connection: &Connection, all: &AllPositions) -> rusqlite::Result<()> {
    connection.execute("DELETE FROM positions", [])?;
    let mut insert =
        connection.prepare_cached("INSERT INTO positions VALUES (?, ?, ?, ?, ?, ?)")?;
    for (
        portfolio,
        StoredPositions {
            units,
            in_settings,
            statement,
        },
    ) in all
    {
        let stated = statement.iter().flat_map(Statement::keys);
        for symbol in BTreeSet::from_iter(units.keys().chain(in_settings.keys()).chain(stated)) {
            let stated = statement
                .as_ref()
                .and_then(|statement| statement.get(symbol));
            // Every row of a portfolio from the API has a time, so that one which was closed out
            // altogether is not taken for one that follows the settings.
            let set_ms = statement
                .as_ref()
                .map(|_| stated.map_or(0, |stated| stated.as_of.millis()));
            insert.execute(params![
                portfolio,
                symbol,
                units.get(symbol),
                in_settings.get(symbol),
                stated.map(|stated| stated.units),
                set_ms,
            ])?;
        }
    }
    Ok(())
}

pub(super) fn read(connection: &Connection) -> rusqlite::Result<AllPositions> {
    // By name, since a file of version 1 that cannot be written to is read as it is.
    let mut query = connection.prepare("SELECT * FROM positions")?;
    let is_version_1 = query.column_index("set_ms").is_err();
    let mut rows = query.query([])?;
    let mut all = AllPositions::new();
    while let Some(row) = rows.next()? {
        let (stored, symbol) = (
            all.entry(row.get("portfolio")?).or_default(),
            row.get::<_, String>("symbol")?,
        );
        for (column, positions) in [
            ("units", &mut stored.units),
            ("units_in_settings", &mut stored.in_settings),
        ] {
            if let Some(units) = row.get(column)? {
                positions.insert(symbol.clone(), units);
            }
        }
        if !is_version_1 && let Some(set_ms) = row.get("set_ms")? {
            let as_of = Timestamp::from_millis(set_ms);
            let units: Option<f64> = row.get("units_as_set")?;
            let statement = stored.statement.get_or_insert_default();
            statement.extend(units.map(|units| (symbol, Stated { units, as_of })));
        }
    }
    if is_version_1 {
        for stored in all
            .values_mut()
            .filter(|stored| stored.units != stored.in_settings)
        {
            let as_of = crate::wall::now();
            let stated = stored
                .units
                .iter()
                .map(|(symbol, &units)| (symbol.clone(), Stated { units, as_of }));
            stored.statement = Some(stated.collect());
        }
    }
    Ok(all)
}
