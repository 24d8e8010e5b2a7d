//! One entry of a portfolio's `accounts`. The engine reads no account; its driver does.

use std::path::PathBuf;

use serde::Deserialize;

use crate::market::Span;
use crate::setting::{Secret, SecretSource};

/// An account at a venue, whose positions and balances are the portfolio's.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct AccountSettings {
    pub venue: String,
    /// What messages and metrics call it.
    pub name: Option<String>,
    /// The time between two polls.
    pub every: Option<Span>,
    /// The wallets to read, at a venue that keeps them apart.
    pub markets: Option<Vec<String>>,
    /// Coins and symbols that are left out without an alert. `*` may begin or end a name.
    #[serde(default)]
    pub ignore: Vec<String>,
    url: Option<Secret>,
    url_env: Option<String>,
    url_file: Option<PathBuf>,
    key: Option<Secret>,
    key_env: Option<String>,
    key_file: Option<PathBuf>,
    secret: Option<Secret>,
    secret_env: Option<String>,
    secret_file: Option<PathBuf>,
    passphrase: Option<Secret>,
    passphrase_env: Option<String>,
    passphrase_file: Option<PathBuf>,
    address: Option<Secret>,
    address_env: Option<String>,
    address_file: Option<PathBuf>,
}

impl AccountSettings {
    pub(crate) fn url(&self) -> SecretSource<'_> {
        SecretSource::new("url", &self.url, &self.url_file, &self.url_env)
    }

    pub(crate) fn key(&self) -> SecretSource<'_> {
        SecretSource::new("key", &self.key, &self.key_file, &self.key_env)
    }

    pub(crate) fn secret(&self) -> SecretSource<'_> {
        SecretSource::new("secret", &self.secret, &self.secret_file, &self.secret_env)
    }

    pub(crate) fn passphrase(&self) -> SecretSource<'_> {
        let (file, variable) = (&self.passphrase_file, &self.passphrase_env);
        SecretSource::new("passphrase", &self.passphrase, file, variable)
    }

    pub(crate) fn address(&self) -> SecretSource<'_> {
        let (file, variable) = (&self.address_file, &self.address_env);
        SecretSource::new("address", &self.address, file, variable)
    }
}
