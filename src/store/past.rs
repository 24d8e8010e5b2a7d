//! The tables that mirror [`Past`]: the history of alerts, of portfolios' figures and of states.

use std::collections::HashMap;
use std::sync::Arc;

use rusqlite::{Connection, Error, OptionalExtension, Row, params};

use super::history::{Instrument, millis};
use crate::engine::{Alert, RiskState};
use crate::market::{Span, Timestamp};
use crate::past::{Change, Curve, Episode, MOST_EPISODES, Past, Range};

/// What an earlier run remembered. Each list is oldest first.
#[derive(Default)]
pub(crate) struct StoredPast {
    states: Vec<RiskState>,
    episodes: Vec<Episode>,
    curves: HashMap<Curve, Vec<(Timestamp, f64)>>,
    /// No digest that was due up to this time is still owed.
    pub digest_until: Option<Timestamp>,
}

impl StoredPast {
    pub(crate) fn restore(self, past: &Past) {
        past.restore(self.states, self.episodes);
        for (curve, points) in &self.curves {
            past.restore_points(curve, points);
        }
    }
}

pub(super) fn write(connection: &Connection, change: &Change) -> rusqlite::Result<usize> {
    match change {
        Change::KeepState(state) => {
            let bytes = rmp_serde::to_vec_named(state).map_err(unwritable)?;
            connection
                .prepare_cached("REPLACE INTO risk_states VALUES (?, ?, ?)")?
                .execute(params![state.time.millis(), state.portfolio, bytes])
        }
        Change::ForgetState(portfolio, time) => connection
            .prepare_cached("DELETE FROM risk_states WHERE time_ms = ? AND portfolio = ?")?
            .execute(params![time.millis(), portfolio]),
        Change::Figures(state) => write_figures(connection, state),
        Change::Episode(episode) => write_episode(connection, episode),
    }
}

fn unwritable(cause: impl std::error::Error + Send + Sync + 'static) -> Error {
    Error::ToSqlConversionFailure(cause.into())
}

fn write_figures(connection: &Connection, state: &RiskState) -> rusqlite::Result<usize> {
    let mut insert = connection
        .prepare_cached("REPLACE INTO portfolio_history VALUES (?, ?, ?, ?, ?, ?, ?, ?)")?;
    let mut rows = 0;
    for horizon in &state.horizons {
        for level in &horizon.levels {
            rows += insert.execute(params![
                state.time.millis(),
                state.portfolio,
                millis(horizon.span),
                level.confidence,
                state.currency,
                level.var,
                state.gross,
                state.profit,
            ])?;
        }
    }
    Ok(rows)
}

fn write_episode(connection: &Connection, episode: &Episode) -> rusqlite::Result<usize> {
    let alert = &episode.alert;
    connection
        .prepare_cached(
            "INSERT INTO alert_history VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)
             ON CONFLICT DO UPDATE SET ends_ms = ?6, ending = ?7",
        )?
        .execute(params![
            alert.starts_at.millis(),
            serde_json::to_string(&alert.labels).map_err(unwritable)?,
            alert.name(),
            alert.severity(),
            alert.summary,
            alert.ends_at.map(Timestamp::millis),
            episode.ending,
        ])
}

pub(super) fn write_digest(connection: &Connection, until: Timestamp) -> rusqlite::Result<usize> {
    connection.execute("REPLACE INTO digest VALUES (1, ?)", [until.millis()])
}

pub(super) fn void_after(connection: &Connection, time: Timestamp) -> rusqlite::Result<usize> {
    let time = [time.millis()];
    connection.execute("DELETE FROM risk_states WHERE time_ms > ?", time)?;
    connection.execute("DELETE FROM portfolio_history WHERE time_ms > ?", time)
}

/// An alert that is still firing stays, however long ago it began.
pub(super) fn prune(connection: &Connection, cutoff: Timestamp) -> rusqlite::Result<usize> {
    let cutoff = [cutoff.millis()];
    connection.execute("DELETE FROM risk_states WHERE time_ms < ?", cutoff)?;
    connection.execute("DELETE FROM portfolio_history WHERE time_ms < ?", cutoff)?;
    connection.execute(
        "DELETE FROM alert_history WHERE starts_ms < ?1 AND ends_ms < ?1",
        cutoff,
    )
}

pub(super) fn read(connection: &Connection) -> rusqlite::Result<StoredPast> {
    // An older file that cannot be written to is read as it is, without these tables.
    if !connection.table_exists(None, "risk_states")? {
        return Ok(StoredPast::default());
    }
    let state = |row: &Row| {
        let state = rmp_serde::from_slice(row.get_ref(0)?.as_bytes()?).map_err(unwritable)?;
        Some(state)
            .filter(RiskState::is_sound)
            .ok_or(Error::InvalidQuery)
    };
    let latest_alerts = format!(
        "SELECT * FROM (SELECT * FROM alert_history
             ORDER BY ends_ms IS NULL DESC, starts_ms DESC LIMIT {MOST_EPISODES})
         ORDER BY starts_ms"
    );
    let until = |row: &Row| Ok(row.get(0).ok().map(Timestamp::from_millis));
    let until = connection.query_row("SELECT until_ms FROM digest", [], until);
    Ok(StoredPast {
        states: readable_rows(
            connection,
            "SELECT state FROM risk_states ORDER BY time_ms",
            state,
        )?,
        episodes: readable_rows(connection, &latest_alerts, read_episode)?,
        curves: read_curves(connection)?,
        digest_until: until.optional()?.flatten(),
    })
}

/// A row that cannot be read costs only itself. It must not keep the monitor down.
fn readable_rows<T>(
    connection: &Connection,
    query: &str,
    mut read: impl FnMut(&Row) -> rusqlite::Result<T>,
) -> rusqlite::Result<Vec<T>> {
    let (mut all, mut unreadable) = (Vec::new(), 0);
    let mut query = connection.prepare(query)?;
    let mut rows = query.query([])?;
    while let Some(row) = rows.next()? {
        match read(row) {
            Ok(one) => all.push(one),
            Err(_) => unreadable += 1,
        }
    }
    if unreadable > 0 {
        tracing::warn!("{unreadable} rows of the stored history cannot be read, and are left out");
    }
    Ok(all)
}

fn read_episode(row: &Row) -> rusqlite::Result<Episode> {
    let labels = serde_json::from_str(row.get_ref("labels")?.as_str()?).map_err(unwritable)?;
    let starts_at = Timestamp::from_millis(row.get("starts_ms")?);
    let mut alert = Alert::firing(labels, row.get("summary")?, starts_at);
    alert.ends_at = row
        .get::<_, Option<i64>>("ends_ms")?
        .map(Timestamp::from_millis);
    Ok(Episode {
        alert,
        ending: row.get("ending")?,
    })
}

fn read_curves(connection: &Connection) -> rusqlite::Result<HashMap<Curve, Vec<(Timestamp, f64)>>> {
    let last_week = format!(
        "SELECT * FROM portfolio_history
         WHERE time_ms > (SELECT max(time_ms) FROM portfolio_history) - {} ORDER BY time_ms",
        millis(Range::Week.span())
    );
    let mut curves: HashMap<Curve, Vec<_>> = HashMap::new();
    readable_rows(connection, &last_week, |row| {
        let time = Timestamp::from_millis(row.get(0)?);
        let (name, currency): (Arc<str>, Arc<str>) = (row.get(1)?, row.get(4)?);
        let var = Curve::var(
            &name,
            &currency,
            Span::from_millis(row.get(2)?),
            row.get(3)?,
        );
        curves.entry(var).or_default().push((time, row.get(5)?));
        let profit = row.get::<_, Option<f64>>(7)?.map(|profit| (time, profit));
        curves
            .entry(Curve::profit(&name, &currency))
            .or_default()
            .extend(profit);
        Ok(())
    })?;
    Ok(curves)
}

/// Adds an instrument's volatilities in the next `count` bars after `after` to the charts. Gives the
/// end of the last of them.
pub(super) fn restore_volatilities(
    connection: &Connection,
    (feed, symbol): &Instrument,
    bar: Span,
    after: Timestamp,
    count: usize,
    past: &Past,
) -> rusqlite::Result<Option<Timestamp>> {
    let mut query = connection.prepare_cached(
        "SELECT end_ms, volatility, event_volatility FROM bars
         WHERE feed = ? AND symbol = ? AND bar_ms = ? AND end_ms > ? ORDER BY end_ms LIMIT ?",
    )?;
    let mut rows = query.query(params![
        feed,
        symbol,
        millis(bar),
        after.millis(),
        count as i64
    ])?;
    let (mut points, mut last) = ([Vec::new(), Vec::new()], None);
    while let Some(row) = rows.next()? {
        let end = *last.insert(Timestamp::from_millis(row.get(0)?));
        for (clock, points) in points.iter_mut().enumerate() {
            points.extend(row.get(1 + clock).ok().map(|value| (end, value)));
        }
    }
    for (curve, points) in Curve::volatilities(feed, symbol).iter().zip(&points) {
        past.restore_points(curve, points);
    }
    Ok(last)
}
