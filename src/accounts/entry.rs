//! An account in the settings: its checks, and the reading of its secrets.

use ring::digest;
use url::Url;

use super::account::Account;
use super::protocol::Venue;
use super::sign::{Keys, hex};
use super::venue;
use crate::SettingError;
use crate::config::{Config, FeedSettings};
use crate::engine::AccountSettings;
use crate::market::Span;
use crate::setting::{Secret, SecretSource};

const USUAL_INTERVAL: Span = Span::from_seconds(10);
/// Positions that are older than this would look current, and no alert would say otherwise.
const LONGEST_INTERVAL: Span = Span::from_seconds(600);

/// One of a portfolio's `accounts`.
#[derive(Clone)]
pub(crate) struct Entry {
    pub portfolio: String,
    /// Its own among the portfolio's accounts, such as `bybit` or `bybit-2`.
    pub name: String,
    /// Such as `portfolios[0].accounts[1]`.
    key: String,
    pub(super) venue: &'static Venue,
    pub(super) settings: AccountSettings,
}

/// Checks all of the accounts' settings but their secrets.
pub(crate) fn check(config: &Config) -> Result<(), SettingError> {
    for (place, portfolio) in config.portfolios.iter().enumerate() {
        let has_accounts = !portfolio.accounts.is_empty();
        let rows = [
            (
                "accounts",
                has_accounts && portfolio.positions_file.is_some(),
                "cannot go with `positions_file`; keep one of the two",
            ),
            (
                "accounts",
                has_accounts && config.cluster.is_some(),
                "cannot be read in a cluster, where a risk node has no feed to subscribe a new \
                 holding on; watch this portfolio with a daemon of its own",
            ),
        ];
        SettingError::first(&format!("portfolios[{place}]"), &rows)?;
    }
    let entries = Entry::all(config)?;
    for (place, entry) in entries.iter().enumerate() {
        entry.check()?;
        for earlier in entry.siblings(&entries[..place]) {
            if earlier.name == entry.name {
                return Err(entry.error("name", "is used twice; give each account its own"));
            }
            if earlier.fingerprint() == entry.fingerprint() {
                return Err(entry.listed_twice(earlier));
            }
        }
    }
    Ok(())
}

/// Reads the secrets of each of the `entries`.
pub(crate) fn open_all(entries: &[Entry]) -> Vec<Result<Account, SettingError>> {
    let mut accounts: Vec<Result<Account, SettingError>> = Vec::new();
    for entry in entries {
        let opened = entry.open().and_then(|account| {
            for (earlier, opened) in entries.iter().zip(&accounts) {
                if earlier.portfolio == entry.portfolio
                    && opened.as_ref().is_ok_and(|other| other.overlaps(&account))
                {
                    return Err(entry.listed_twice(earlier));
                }
            }
            Ok(account)
        });
        accounts.push(opened);
    }
    accounts
}

/// A symbol of the feed's venue, if an account there may fill the feed.
pub(crate) fn example_symbol(config: &Config, feed: &FeedSettings) -> Option<&'static str> {
    let entries = Entry::all(config).ok()?;
    let entry = entries.iter().find(|one| one.venue.name == feed.venue)?;
    Some(entry.venue.example)
}

impl Entry {
    /// The accounts of all portfolios, in the order of the settings.
    pub(crate) fn all(config: &Config) -> Result<Vec<Self>, SettingError> {
        let mut entries = Vec::new();
        for (place, portfolio) in config.portfolios.iter().enumerate() {
            let mut venues = Vec::new();
            for (index, settings) in portfolio.accounts.iter().enumerate() {
                let key = format!("portfolios[{place}].accounts[{index}]");
                let venue = venue::named(&settings.venue)
                    .map_err(|problem| SettingError::within(&key, "venue", problem))?;
                venues.push(venue);
                let usual_name = match venues.iter().filter(|other| **other == venue).count() {
                    1 => venue.name.to_owned(),
                    count => format!("{}-{count}", venue.name),
                };
                entries.push(Self {
                    portfolio: portfolio.name.clone(),
                    name: settings.name.clone().unwrap_or(usual_name),
                    key,
                    venue,
                    settings: settings.clone(),
                });
            }
        }
        Ok(entries)
    }

    /// Tells this account from another without holding any secret. It is a hash of where the key
    /// and the address come from, and so outlasts a change in the order of the accounts.
    pub(super) fn fingerprint(&self) -> String {
        let settings = &self.settings;
        let sources = [settings.key(), settings.address(), settings.url()];
        let sources = sources.map(|source| source.as_written());
        let written = sources.each_ref().map(|source| {
            let (key, value) = source.as_ref()?;
            Some((key, value.expose()))
        });
        let text = format!("{} {written:?} {:?}", self.venue.name, self.markets());
        hex(&digest::digest(&digest::SHA256, text.as_bytes()).as_ref()[..8])
    }

    /// Whether its `ignore` list has this coin or symbol.
    pub(super) fn ignores(&self, name: &str) -> bool {
        let name = name.to_uppercase();
        self.settings.ignore.iter().any(|pattern| {
            let pattern = pattern.to_uppercase();
            match pattern.split_once('*') {
                Some((start, end)) => name.starts_with(start) && name[start.len()..].ends_with(end),
                None => name == pattern.trim_end_matches("@CASH"),
            }
        })
    }

    fn siblings<'a>(&'a self, others: &'a [Self]) -> impl Iterator<Item = &'a Self> {
        others.iter().filter(|one| one.portfolio == self.portfolio)
    }

    fn error(&self, key: &str, problem: impl std::fmt::Display) -> SettingError {
        SettingError::within(&self.key, key, problem)
    }

    fn listed_twice(&self, earlier: &Self) -> SettingError {
        let problem = format!(
            "is the same account as {}, whose holdings would count twice; remove one",
            earlier.name
        );
        SettingError::new(&self.key, problem)
    }

    fn secrets(&self) -> [SecretSource<'_>; 4] {
        let settings = &self.settings;
        [
            settings.key(),
            settings.secret(),
            settings.passphrase(),
            settings.address(),
        ]
    }

    /// The wallets to read: those that the settings name, or else all.
    fn markets(&self) -> Vec<&'static str> {
        let is_wanted = |market: &&str| match &self.settings.markets {
            Some(named) => named.iter().any(|name| name.eq_ignore_ascii_case(market)),
            None => true,
        };
        let wallets = self.venue.wallets.iter().copied();
        wallets.filter(is_wanted).collect()
    }

    fn check(&self) -> Result<(), SettingError> {
        let (settings, venue) = (&self.settings, self.venue);
        if self.name.is_empty() || self.name.contains(char::is_control) {
            return Err(self.error("name", "must be one line of text"));
        }
        let allowed = venue.shortest_interval..=LONGEST_INTERVAL;
        if settings.every.is_some_and(|span| !allowed.contains(&span)) {
            let problem = format!("must be from {} to {}", allowed.start(), allowed.end());
            return Err(self.error("every", problem));
        }
        let does_not_apply = format!("does not apply to an account at {}; remove it", venue.name);
        if let Some(named) = &settings.markets {
            if venue.wallets.is_empty() {
                return Err(self.error("markets", does_not_apply));
            }
            if named.is_empty() || self.markets().len() != named.len() {
                let problem = format!("must be some of {}, each once", venue.wallets.join(", "));
                return Err(self.error("markets", problem));
            }
        }
        for pattern in &settings.ignore {
            if pattern.trim_matches('*').is_empty() || pattern.matches('*').count() > 1 {
                let problem = format!("{pattern:?} must be a coin or a symbol, with one * at most");
                return Err(self.error("ignore", problem));
            }
        }
        for source in self.secrets() {
            source.check(&self.key)?;
            let name = source.name();
            let is_needed = venue.secrets.contains(&name);
            if source.is_set() && !is_needed {
                return Err(self.error(name, &does_not_apply));
            }
            if is_needed && !source.is_set() && venue.usual_variable(name).is_none() {
                let problem = format!("is missing; set {name}_env, {name}_file or {name}");
                return Err(self.error(name, problem));
            }
        }
        settings.url().check(&self.key)?;
        if settings.url().is_inline() {
            self.url()?;
        }
        if settings.address().is_inline() {
            self.address()?;
        }
        Ok(())
    }

    fn open(&self) -> Result<Account, SettingError> {
        Ok(Account {
            venue: self.venue,
            keys: Keys {
                key: self.read(&self.settings.key())?,
                secret: self.read(&self.settings.secret())?,
                passphrase: self.read(&self.settings.passphrase())?,
                address: self.address()?,
            },
            url: self.url()?,
            markets: self.markets(),
            every: self.settings.every.unwrap_or(USUAL_INTERVAL).to_std(),
        })
    }

    /// A secret that the venue does not take is empty.
    fn read(&self, source: &SecretSource) -> Result<Secret, SettingError> {
        let name = source.name();
        if let Some(secret) = source.read(&self.key)? {
            return Ok(secret);
        }
        let Some(usual) = self.venue.usual_variable(name) else {
            return Ok(Secret::new(""));
        };
        let found = SecretSource::new(name, &None, &None, &Some(usual.into())).read(&self.key);
        found.ok().flatten().ok_or_else(|| {
            let problem = format!("is missing; export {usual}, or set {name}_env or {name}_file");
            self.error(name, problem)
        })
    }

    /// A private key that was pasted here by mistake is longer, and so is never sent.
    fn address(&self) -> Result<Secret, SettingError> {
        let address = self.read(&self.settings.address())?;
        let text = address.expose();
        let is_address = |digits: &str| {
            digits.len() == 40 && digits.bytes().all(|digit| digit.is_ascii_hexdigit())
        };
        if text.is_empty() || text.strip_prefix("0x").is_some_and(is_address) {
            return Ok(address);
        }
        let problem = "must be the account's public address, 0x and 40 hexadecimal digits";
        Err(self.error("address", problem))
    }

    fn url(&self) -> Result<Option<Url>, SettingError> {
        let Some(text) = self.settings.url().read(&self.key)? else {
            return Ok(None);
        };
        match Url::parse(text.expose()) {
            Ok(url) if matches!(url.scheme(), "http" | "https") && url.query().is_none() => {
                Ok(Some(url))
            }
            _ => {
                let problem =
                    "must be an address that starts with http:// or https://, and has no query";
                Err(self.error("url", problem))
            }
        }
    }
}
