//! The tables that are rewritten: the checkpoint, the hours, the parameters and the cluster.

use std::io::{self, Read, Write};

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use rusqlite::{Connection, OptionalExtension, params};

use super::history::millis;
use crate::engine::{Checkpoint, ModelView, Snapshot, StoredHours, SymbolView};
use crate::market::Span;

/// A larger checkpoint is packed, to a third of its size, as it is written again at every bar.
const LARGEST_PLAIN: usize = 64 << 10;
/// No checkpoint in MessagePack begins so.
const GZIP: [u8; 2] = [0x1f, 0x8b];

/// The engine's state as it is stored.
pub(crate) struct State {
    /// The bar length last in use.
    pub bar: Span,
    /// `None` if nothing of it can be read.
    pub checkpoint: Option<Checkpoint>,
    pub bytes: Vec<u8>,
}

/// The `last` one before a stop is not packed, so that damage to it costs only one section.
pub(super) fn encode(checkpoint: &Checkpoint, last: bool) -> io::Result<Vec<u8>> {
    let plain = rmp_serde::to_vec_named(checkpoint).map_err(io::Error::other)?;
    if last || plain.len() <= LARGEST_PLAIN {
        return Ok(plain);
    }
    let mut packer = GzEncoder::new(Vec::new(), Compression::new(2));
    packer.write_all(&plain)?;
    packer.finish()
}

fn decode(stored: &[u8]) -> io::Result<Checkpoint> {
    let mut unpacked = Vec::new();
    let mut plain = stored;
    if stored.starts_with(&GZIP) {
        GzDecoder::new(stored).read_to_end(&mut unpacked)?;
        plain = &unpacked;
    }
    rmp_serde::from_slice(plain).map_err(io::Error::other)
}

pub(super) fn write_checkpoint(
    connection: &Connection,
    bar: Span,
    state: &[u8],
) -> rusqlite::Result<usize> {
    connection
        .prepare_cached("REPLACE INTO checkpoint VALUES (1, ?, ?, ?)")?
        .execute(params![Checkpoint::VERSION, millis(bar), state])
}

pub(super) fn read_checkpoint(connection: &Connection) -> rusqlite::Result<Option<State>> {
    let read = |row: &rusqlite::Row| {
        let bytes = row.get_ref("state")?.as_bytes()?.to_vec();
        let checkpoint = decode(&bytes).inspect_err(|cause| {
            tracing::warn!("cannot use the stored model state ({cause}); refitting from the bars. The profit and \
                 the record start anew");
        });
        Ok(State {
            bar: Span::from_millis(row.get("bar_ms")?),
            checkpoint: checkpoint.ok(),
            bytes,
        })
    };
    connection
        .query_row("SELECT bar_ms, state FROM checkpoint", [], read)
        .optional()
}

pub(super) fn write_hours(connection: &Connection, state: &[u8]) -> rusqlite::Result<usize> {
    connection.execute("REPLACE INTO hours VALUES (1, ?)", [state])
}

pub(super) fn read_hours(connection: &Connection) -> rusqlite::Result<Option<StoredHours>> {
    // An older file that cannot be written to is read as it is, without this table.
    if !connection.table_exists(None, "hours")? {
        return Ok(None);
    }
    let read = |row: &rusqlite::Row| {
        let hours = rmp_serde::from_slice(row.get_ref(0)?.as_bytes().unwrap_or_default());
        if let Err(cause) = &hours {
            tracing::warn!(
                "cannot use the stored hours ({cause}); they are taken from the bars and the venue again"
            );
        }
        Ok(hours.ok())
    };
    let stored = connection.query_row("SELECT state FROM hours", [], read);
    Ok(stored.optional()?.flatten())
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
