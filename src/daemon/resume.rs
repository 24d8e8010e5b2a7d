//! Brings a new engine to where the store says that the last one stopped.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::accounts::statement::Held;
use super::positions::{self, Replacements};
use super::positions_files::Followed;
use super::{DaemonError, persister};
use crate::config::{Config, ConfigError};
use crate::engine::Engine;
use crate::market::Timestamp;
use crate::past::{Past, Range};
use crate::store::{Book, BookFile, Scope, Store, Stored, StoredPast, book_of};

pub(super) struct Resumed {
    pub engine: Engine,
    pub store: Option<Arc<Store>>,
    pub replacements: Replacements,
    pub past: StoredPast,
    pub files: Vec<Followed>,
}

/// `held` is what the accounts last held, and `had_accounts` the portfolios that had any at the last
/// stop.
pub(super) fn resume(
    mut engine: Engine,
    config: &Config,
    held: &[Held],
    had_accounts: &BTreeSet<String>,
) -> Result<Resumed, DaemonError> {
    let Some(storage) = &config.storage else {
        give_accounts(&mut engine, config, held);
        let (files, _) = read_files(&mut engine, config)?;
        return Ok(Resumed {
            files,
            past: StoredPast::default(),
            engine,
            store: None,
            replacements: Replacements::new(),
        });
    };
    let scope = persister::scope(&engine, config.clock.bar());
    let (store, stored) =
        Store::open(&storage.path, &scope).map_err(|cause| DaemonError::Store {
            path: storage.path.clone(),
            cause,
        })?;
    let book = read_book(&BookFile::beside(&storage.path), &stored);
    let Stored {
        state,
        hours,
        bars,
        past,
        ..
    } = stored;
    if state.is_some() || !bars.is_empty() {
        tracing::info!("resuming with {} stored bars", bars.len());
    }
    let (checkpoint, bytes) = state.map(|state| (state.checkpoint, state.bytes)).unzip();
    let checkpoint = checkpoint.flatten();
    let readable = checkpoint.is_some();
    let statements = book
        .as_ref()
        .map(|book| positions::still_in_force(book, config));
    let mut statements = statements.unwrap_or_default();
    // What accounts held must not pass for positions from the route once they have left the settings.
    statements.retain(|name, _| config.has_accounts(name) || !had_accounts.contains(name));
    let whole = engine.resume(checkpoint, hours, bars, Some(statements.clone())) && readable;
    give_accounts(&mut engine, config, held);
    let (files, taken) = read_files(&mut engine, config)?;
    statements.retain(|name, _| !taken.contains(name));
    // A risk node's instruments come from its workers, so no edit of its settings could mend this.
    if !config.is_risk_node() {
        positions::check_they_fit(&statements, &engine, config)
            .map_err(|error| config.explain(&error))?;
    }
    if !whole && let Some(bytes) = bytes {
        match store.keep_copy(&bytes) {
            Ok(copy) => tracing::warn!(
                "the checkpoint could not be read whole; a copy is kept as {}",
                copy.display()
            ),
            Err(cause) => {
                tracing::error!("the checkpoint could not be read whole, nor a copy kept: {cause}")
            }
        }
    }
    let replacements = match book {
        Some(book) => positions::replacements(&book, &engine, config),
        None if config.server.token().is_set() => positions::maybe_replaced(config),
        None => Replacements::new(),
    };
    Ok(Resumed {
        engine,
        store: Some(Arc::new(store)),
        replacements,
        past,
        files,
    })
}

fn give_accounts(engine: &mut Engine, config: &Config, all: &[Held]) {
    for held in all {
        // The engine's own time is still that of its last stop.
        if let Err(error) = held.give_to(engine, config, Some(crate::wall::now())) {
            tracing::error!("portfolio {}: {error}", held.portfolio);
        }
    }
}

/// Gives each `positions_file` to the engine, and names the portfolios that took theirs.
///
/// After a bad file the stored positions stand, and an alert will say so. If none are stored it
/// fails, since an empty book would have a VaR of 0 that looks right.
fn read_files(
    engine: &mut Engine,
    config: &Config,
) -> Result<(Vec<Followed>, Vec<String>), ConfigError> {
    let (mut files, mut taken) = (Vec::new(), Vec::new());
    for file in config.positions_files() {
        let mut followed = Followed::new(file.clone(), &engine.snapshot().alerts);
        match followed.give_to(engine) {
            Ok(_) => taken.push(file.portfolio),
            Err(_) if engine.statements().contains_key(&file.portfolio) => {}
            Err(problem) => return Err(config.explain(&file.error(problem))),
        }
        files.push(followed);
    }
    Ok((files, taken))
}

/// Fills the symbols' charts from the stored bars of the week before `until`. That can be millions of
/// rows, so the daemon does not wait for it.
pub(super) fn restore_charts(store: &Store, scope: &Scope, until: Timestamp, past: &Past) {
    for instrument in &scope.instruments {
        let after = until - Range::Week.span();
        if let Err(cause) = store.restore_volatilities(instrument, scope.bar, after, past) {
            return tracing::warn!("the charts lack the time before this start: {cause}");
        }
    }
}

/// From the file, or else from the database. `None` if there may have been one, and it is lost.
fn read_book(file: &BookFile, stored: &Stored) -> Option<Book> {
    let is_in_database = match file.read() {
        Ok(Some(book)) => return Some(book),
        Ok(None) => !stored.lost_positions,
        Err(cause) => {
            let aside = file.set_aside().unwrap_or_else(|_| file.path().to_owned());
            let aside = aside.display();
            tracing::error!(
                "cannot read {aside} ({cause}); the positions are taken from the database"
            );
            !stored.positions.is_empty()
        }
    };
    is_in_database.then(|| book_of(&stored.positions))
}
