//! Brings a new engine to where the store says that the last one stopped.

use std::sync::Arc;

use super::positions::{self, Replacements};
use super::{DaemonError, driver};
use crate::config::Config;
use crate::engine::Engine;
use crate::store::{Book, BookFile, Store, Stored, book_of};

pub(super) struct Resumed {
    pub engine: Engine,
    pub store: Option<Arc<Store>>,
    pub replacements: Replacements,
}

pub(super) fn resume(mut engine: Engine, config: &Config) -> Result<Resumed, DaemonError> {
    let Some(storage) = &config.storage else {
        return Ok(Resumed {
            engine,
            store: None,
            replacements: Replacements::new(),
        });
    };
    let scope = driver::scope(&engine, config.clock.bar());
    let (store, stored) =
        Store::open(&storage.path, &scope).map_err(|cause| DaemonError::Store {
            path: storage.path.clone(),
            cause,
        })?;
    let book = read_book(&BookFile::beside(&storage.path), &stored);
    let Stored {
        state, hours, bars, ..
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
    let statements = statements.unwrap_or_default();
    let whole = engine.resume(checkpoint, hours, bars, Some(statements.clone())) && readable;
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
    })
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
