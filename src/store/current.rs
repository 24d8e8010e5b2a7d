//! The tables that are rewritten: the checkpoint, parameters and positions.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::{Connection, OptionalExtension, params};

use super::history::millis;
use crate::engine::{Checkpoint, ModelView, Snapshot, SymbolView};
use crate::market::Span;

/// Raised when the checkpoint changes in a way that its field names and defaults cannot absorb.
const CHECKPOINT_VERSION: i64 = 1;

/// What one portfolio holds, by symbol.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Holding {
    pub units: BTreeMap<String, f64>,
    /// What the settings said at the time. If they say otherwise now, they are the later word.
    pub in_settings: BTreeMap<String, f64>,
}

/// Holdings by portfolio.
pub(crate) type Holdings = BTreeMap<String, Holding>;

pub(super) fn write_checkpoint(
    connection: &Connection,
    bar: Span,
    state: &[u8],
) -> rusqlite::Result<usize> {
    connection
        .prepare_cached("REPLACE INTO checkpoint VALUES (1, ?, ?, ?)")?
        .execute(params![CHECKPOINT_VERSION, millis(bar), state])
}

/// The bar length last in use, and the checkpoint if this build can read it.
pub(super) fn read_checkpoint(
    connection: &Connection,
) -> rusqlite::Result<Option<(Span, Option<Checkpoint>)>> {
    let query = "SELECT version, bar_ms, state FROM checkpoint";
    let read = |row: &rusqlite::Row| {
        let checkpoint = match row.get(0)? {
            CHECKPOINT_VERSION => {
                rmp_serde::from_slice(row.get_ref(2)?.as_blob()?).map_err(|e| e.to_string())
            }
            other => Err(format!("it has version {other}")),
        };
        let checkpoint = checkpoint.inspect_err(|cause| {
            tracing::warn!("cannot use the stored model state ({cause}); refitting from the bars");
        });
        Ok((Span::from_millis(row.get(1)?), checkpoint.ok()))
    };
    connection.query_row(query, [], read).optional()
}

pub(super) fn write_membership(connection: &Connection, json: &str) -> rusqlite::Result<usize> {
    connection.execute("REPLACE INTO cluster VALUES (1, ?)", [json])
}

pub(super) fn read_membership(connection: &Connection) -> rusqlite::Result<Option<String>> {
    connection
        .query_row("SELECT membership FROM cluster", [], |row| row.get(0))
        .optional()
}

pub(super) fn write_parameters(
    connection: &Connection,
    snapshot: &Snapshot,
) -> rusqlite::Result<()> {
    connection.execute("DELETE FROM parameters", [])?;
    let mut insert =
        connection.prepare_cached("INSERT INTO parameters VALUES (?, ?, ?, ?, ?, ?)")?;
    let own = snapshot
        .symbols
        .iter()
        .flat_map(|symbol| models_of(symbol).map(move |(role, model)| (Some(symbol), role, model)));
    let joint = snapshot
        .covariance
        .iter()
        .map(|model| (None, "covariance", model));
    for (owner, role, model) in own.chain(joint) {
        let (feed, symbol) = owner.map(|owner| (&owner.feed, &owner.symbol)).unzip();
        for (name, value) in model
            .parameters
            .iter()
            .filter(|(_, value)| value.is_finite())
        {
            insert.execute(params![feed, symbol, role, model.name, name, value])?;
        }
    }
    Ok(())
}

fn models_of(symbol: &SymbolView) -> impl Iterator<Item = (&'static str, &ModelView)> {
    let roles = std::iter::once("volatility").chain(std::iter::repeat("challenger"));
    roles
        .zip(&symbol.volatility_models)
        .chain(symbol.event_model.iter().map(|model| ("event", model)))
        .chain(
            symbol
                .duration_models
                .iter()
                .map(|view| ("duration", &view.model)),
        )
        .chain(symbol.level.iter().map(|view| ("level", &view.model)))
}

pub(super) fn write_holdings(connection: &Connection, holdings: &Holdings) -> rusqlite::Result<()> {
    connection.execute("DELETE FROM positions", [])?;
    let mut insert = connection.prepare_cached("INSERT INTO positions VALUES (?, ?, ?, ?)")?;
    for (portfolio, Holding { units, in_settings }) in holdings {
        for symbol in BTreeSet::from_iter(units.keys().chain(in_settings.keys())) {
            insert.execute(params![
                portfolio,
                symbol,
                units.get(symbol),
                in_settings.get(symbol)
            ])?;
        }
    }
    Ok(())
}

pub(super) fn read_holdings(connection: &Connection) -> rusqlite::Result<Holdings> {
    let mut query =
        connection.prepare("SELECT portfolio, symbol, units, units_in_settings FROM positions")?;
    let mut rows = query.query([])?;
    let mut holdings = Holdings::new();
    while let Some(row) = rows.next()? {
        let holding = holdings.entry(row.get(0)?).or_default();
        for (column, positions) in [(2, &mut holding.units), (3, &mut holding.in_settings)] {
            if let Some(units) = row.get(column)? {
                positions.insert(row.get(1)?, units);
            }
        }
    }
    Ok(holdings)
}
