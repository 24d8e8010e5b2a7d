//! What the accounts last held, and the symbols that were subscribed for it, in a small file of their
//! own beside the database. It is read before the database is opened, since it says which symbols
//! the feeds have.

use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::book::replace_whole;
use super::file::suffixed;
use crate::accounts::Memory;

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Contents {
    version: u32,
    accounts: Vec<Memory>,
}

#[derive(Debug, Clone)]
pub(crate) struct AccountsFile(PathBuf);

impl AccountsFile {
    pub(crate) fn beside(database: &Path) -> Self {
        Self(suffixed(database, ".accounts"))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0
    }

    /// Empty if there is no such file.
    pub(crate) fn read(&self) -> io::Result<Vec<Memory>> {
        let bytes = match fs::read(&self.0) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            bytes => bytes?,
        };
        let Contents { version, accounts } = serde_json::from_slice(&bytes)?;
        if version != VERSION {
            return Err(io::Error::other(format!("it has version {version}")));
        }
        Ok(accounts)
    }

    /// Makes the file say this, unless it does. Without accounts, none is made.
    pub(crate) fn keep(&self, accounts: &[Memory]) -> io::Result<()> {
        let bytes = serde_json::to_vec_pretty(&Contents {
            version: VERSION,
            accounts: accounts.to_vec(),
        })?;
        match fs::read(&self.0) {
            Ok(stored) if stored == bytes => Ok(()),
            Err(_) if accounts.is_empty() => Ok(()),
            _ => replace_whole(&self.0, &bytes),
        }
    }
}
