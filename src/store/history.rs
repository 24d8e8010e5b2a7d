//! The tables of bars, portfolio bars and the ledger.

use rusqlite::{Connection, Row, params};

use super::past;
use super::position_history::Holding;
use crate::engine::{BarKind, PortfolioBar, ScoredForecast, SymbolBar};
use crate::market::{Span, Timestamp};
use crate::past::Change;
use crate::sample::PriceRange;

/// A symbol on a feed.
pub(crate) type Instrument = (std::sync::Arc<str>, std::sync::Arc<str>);

const KINDS: [(BarKind, &str); 3] = [
    (BarKind::Traded, "traded"),
    (BarKind::Quiet, "quiet"),
    (BarKind::Missing, "missing"),
];

/// One row of any table that grows. Bars carry their length.
pub(crate) enum HistoryRow {
    Bar(Span, SymbolBar),
    PortfolioBar(Span, PortfolioBar),
    Forecast(ScoredForecast),
    /// A forecast that is in the ledger already, with another loss.
    Correction(ScoredForecast),
    Past(Change),
    Holding(Box<Holding>),
    /// No digest that was due up to this time is still owed.
    DigestUntil(Timestamp),
    /// Deletes all rows that end after this time.
    VoidAfter(Timestamp),
}

pub(super) fn millis(span: Span) -> i64 {
    span.nanos() / 1_000_000
}

impl HistoryRow {
    /// The end of a bar with trades. Other rows may owe their time to a wrong clock.
    pub(super) fn traded_time(&self) -> Option<Timestamp> {
        match self {
            Self::Bar(_, bar) if bar.kind == BarKind::Traded => Some(bar.end),
            _ => None,
        }
    }

    /// Writing a row again replaces it, so nothing can be doubled.
    pub(super) fn write(&self, connection: &Connection) -> rusqlite::Result<usize> {
        match self {
            Self::Bar(length, bar) => write_bar(connection, *length, bar),
            Self::Past(change) => past::write(connection, change),
            Self::Holding(holding) => holding.write(connection),
            Self::DigestUntil(time) => past::write_digest(connection, *time),
            Self::VoidAfter(time) => {
                past::void_after(connection, *time)?;
                let time = [time.millis()];
                connection.execute("DELETE FROM bars WHERE end_ms > ?", time)?;
                connection.execute("DELETE FROM portfolio_bars WHERE end_ms > ?", time)?;
                connection.execute("DELETE FROM ledger WHERE matured_ms > ?", time)
            }
            Self::PortfolioBar(length, bar) => connection
                .prepare_cached("REPLACE INTO portfolio_bars VALUES (?, ?, ?, ?, ?, ?, ?)")?
                .execute(params![
                    bar.end.millis(),
                    bar.portfolio,
                    millis(*length),
                    bar.log_return,
                    bar.volatility,
                    bar.var,
                    bar.expected_shortfall,
                ]),
            Self::Forecast(forecast) => connection
                .prepare_cached(
                    "INSERT OR IGNORE INTO ledger VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                )?
                .execute(params![
                    forecast.matured.millis(),
                    forecast.portfolio,
                    forecast.confidence,
                    forecast.horizon,
                    forecast.issued.millis(),
                    forecast.gross_value,
                    forecast.var,
                    forecast.expected_shortfall,
                    forecast.loss,
                    forecast.loss > forecast.var,
                ]),
            Self::Correction(forecast) => connection
                .prepare_cached(
                    "UPDATE ledger SET loss = ?1, breach = ?1 > var WHERE
                     (matured_ms, portfolio, confidence, horizon, issued_ms) = (?2, ?3, ?4, ?5, ?6)",
                )?
                .execute(params![
                    forecast.loss,
                    forecast.matured.millis(),
                    forecast.portfolio,
                    forecast.confidence,
                    forecast.horizon,
                    forecast.issued.millis(),
                ]),
        }
    }
}

fn write_bar(connection: &Connection, length: Span, bar: &SymbolBar) -> rusqlite::Result<usize> {
    let kind = KINDS.iter().find(|(kind, _)| *kind == bar.kind);
    connection
        .prepare_cached(
            "REPLACE INTO bars VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        )?
        .execute(params![
            bar.feed,
            bar.symbol,
            millis(length),
            bar.end.millis(),
            kind.map(|(_, name)| name),
            bar.open,
            bar.close,
            bar.volume,
            bar.trades.cast_signed(),
            bar.log_return,
            bar.volatility,
            bar.event_volatility,
            bar.var,
            bar.expected_shortfall,
            bar.range().map(|range| range.high),
            bar.range().map(|range| range.low),
        ])
}

/// The latest `count` bars of each instrument that end later than `after`, oldest first.
pub(super) fn latest_bars(
    connection: &Connection,
    instruments: &[Instrument],
    length: Span,
    after: Timestamp,
    count: usize,
) -> rusqlite::Result<Vec<SymbolBar>> {
    let mut query = connection.prepare(
        "SELECT * FROM bars WHERE feed = ? AND symbol = ? AND bar_ms = ? AND end_ms > ?
         ORDER BY end_ms DESC LIMIT ?",
    )?;
    let mut bars = Vec::new();
    for instrument in instruments {
        let key = params![
            instrument.0,
            instrument.1,
            millis(length),
            after.millis(),
            count as i64
        ];
        for bar in query.query_map(key, |row| read_bar(instrument, row))? {
            bars.push(bar?);
        }
    }
    bars.sort_by_key(|bar| bar.end);
    Ok(bars)
}

fn read_bar((feed, symbol): &Instrument, row: &Row) -> rusqlite::Result<SymbolBar> {
    let written = row.get_ref(4)?.as_str()?;
    let kind = KINDS.iter().find(|(_, name)| *name == written);
    // A file of version 1 that cannot be written to is read as it is, without these two.
    let range = row.get(14).ok().zip(row.get(15).ok());
    Ok(SymbolBar {
        feed: feed.clone(),
        symbol: symbol.clone(),
        end: Timestamp::from_millis(row.get(3)?),
        kind: kind.map_or(BarKind::Missing, |(kind, _)| *kind),
        open: row.get(5)?,
        close: row.get(6)?,
        volume: row.get(7)?,
        trades: row.get::<_, i64>(8)?.unsigned_abs(),
        log_return: row.get(9)?,
        volatility: row.get(10)?,
        event_volatility: row.get(11)?,
        var: row.get(12)?,
        expected_shortfall: row.get(13)?,
        longer: None,
        range: range.map(|(high, low)| Box::new(PriceRange { high, low })),
    })
}

/// The bars of one instrument at one length.
#[derive(Default)]
pub(super) struct Series {
    pub feed: String,
    pub symbol: String,
    pub bar_ms: i64,
}

impl Series {
    /// The next series in the table. One seek, where `DISTINCT` would read every row.
    pub(super) fn next(&self, connection: &Connection) -> rusqlite::Result<Option<Self>> {
        let mut query = connection.prepare_cached(
            "SELECT feed, symbol, bar_ms FROM bars WHERE (feed, symbol, bar_ms) >= (?, ?, ? + 1)
             ORDER BY feed, symbol, bar_ms LIMIT 1",
        )?;
        let read = |row: &Row| {
            Ok(Self {
                feed: row.get(0)?,
                symbol: row.get(1)?,
                bar_ms: row.get(2)?,
            })
        };
        let mut rows = query.query_map(params![self.feed, self.symbol, self.bar_ms], read)?;
        rows.next().transpose()
    }

    /// Deletes the bars that ended before `cutoff`, except for the latest `spared`.
    pub(super) fn prune(
        &self,
        connection: &Connection,
        cutoff: Timestamp,
        spared: usize,
    ) -> rusqlite::Result<usize> {
        connection
            .prepare_cached(
                "DELETE FROM bars WHERE feed = ?1 AND symbol = ?2 AND bar_ms = ?3
                 AND end_ms <= min(?4 - 1, (
                     SELECT end_ms FROM bars WHERE feed = ?1 AND symbol = ?2 AND bar_ms = ?3
                     ORDER BY end_ms DESC LIMIT 1 OFFSET ?5))",
            )?
            .execute(params![
                self.feed,
                self.symbol,
                self.bar_ms,
                cutoff.millis(),
                spared as i64
            ])
    }
}

/// Deletes the portfolio bars and ledger rows from before `cutoff`.
pub(super) fn prune_portfolios(connection: &Connection, cutoff: Timestamp) -> rusqlite::Result<()> {
    let cutoff = [cutoff.millis()];
    connection.execute("DELETE FROM portfolio_bars WHERE end_ms < ?", cutoff)?;
    connection.execute("DELETE FROM ledger WHERE matured_ms < ?", cutoff)?;
    Ok(())
}
