//! The positions that were set while running, in a small file of their own beside the database.
//!
//! They cannot be rebuilt from the market, so they must not share the database's fate. While this
//! file can be read it has the last word, and the table `positions` is its spare.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::file::{suffixed, unused_name};
use super::positions::AllPositions;
use crate::engine::Statement;

const VERSION: u32 = 1;

/// By portfolio. One that follows the settings has no entry.
pub(crate) type Book = BTreeMap<String, BookEntry>;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct BookEntry {
    /// What the settings said at the time. If they say otherwise now, they are the later word.
    pub in_settings: BTreeMap<String, f64>,
    pub statement: Statement,
}

#[derive(Serialize, Deserialize)]
struct Contents {
    version: u32,
    portfolios: Book,
}

pub(crate) fn book_of(all: &AllPositions) -> Book {
    let entries = all.iter().filter_map(|(name, stored)| {
        let entry = BookEntry {
            statement: stored.statement.clone()?,
            in_settings: stored.in_settings.clone(),
        };
        Some((name.clone(), entry))
    });
    entries.collect()
}

#[derive(Debug, Clone)]
pub(crate) struct BookFile(PathBuf);

impl BookFile {
    pub(crate) fn beside(database: &Path) -> Self {
        Self(suffixed(database, ".positions"))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0
    }

    /// `None` if there is no such file.
    pub(crate) fn read(&self) -> io::Result<Option<Book>> {
        let bytes = match fs::read(&self.0) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            bytes => bytes?,
        };
        match serde_json::from_slice(&bytes)? {
            Contents {
                version: VERSION,
                portfolios,
            } => Ok(Some(portfolios)),
            Contents { version, .. } => Err(io::Error::other(format!("it has version {version}"))),
        }
    }

    /// Gives a file that cannot be read another name, so that it is not overwritten.
    pub(crate) fn set_aside(&self) -> io::Result<PathBuf> {
        let aside = unused_name(&self.0, "damaged");
        fs::rename(&self.0, &aside).map(|()| aside)
    }

    /// Makes the file say this, unless it does. On success that outlasts a power cut, and on failure
    /// the file is as it was.
    pub(crate) fn keep(&self, book: &Book) -> io::Result<()> {
        if self
            .read()
            .is_ok_and(|stored| stored.unwrap_or_default() == *book)
        {
            return Ok(());
        }
        let contents = Contents {
            version: VERSION,
            portfolios: book.clone(),
        };
        replace_whole(&self.0, &serde_json::to_vec_pretty(&contents)?)
    }
}

/// Gives a file these bytes. On success that outlasts a power cut, and on failure it is as it was.
pub(super) fn replace_whole(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let folder = path.parent().filter(|folder| *folder != Path::new(""));
    let folder = folder.unwrap_or(Path::new("."));
    fs::create_dir_all(folder)?;
    let draft = suffixed(path, ".new");
    let mut file = File::create(&draft)?;
    let written = file.write_all(bytes);
    if let Err(error) = written.and_then(|()| file.sync_all()) {
        let _ = fs::remove_file(&draft);
        return Err(error);
    }
    fs::rename(&draft, path)?;
    // Some file systems cannot sync a folder. The new name is in place all the same.
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(())
}
