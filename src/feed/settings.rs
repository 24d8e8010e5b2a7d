//! One `[[feeds]]` entry.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;

use serde::Deserialize;
use url::Url;

use super::venue::{self, FieldPaths, Market, Protocol, Transport, Venue};
use crate::SettingError;
use crate::market::{Span, TradingHours};
use crate::nats::{self, AuthSettings, Login};
use crate::setting::{Secret, SecretSource};

/// Stands for the entry's key in errors that arise after the settings were checked.
pub(super) const ANY_ENTRY: &str = "feeds";

const IDLE_TIMEOUT: Span = Span::from_seconds(30);
const SHORTEST_TIMEOUT: Span = Span::from_millis(100);

/// Where a feed's trades come from.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct FeedSettings {
    name: Option<String>,
    venue: &'static Venue,
    pub symbols: Vec<String>,
    #[serde(default = "yes")]
    pub warm_start: bool,
    #[serde(default = "idle_timeout")]
    pub idle_timeout: Span,
    /// While these say that the market is closed, silence is no reason to reconnect.
    pub trading_hours: Option<TradingHours>,
    renew_after: Option<Span>,
    market: Option<String>,
    url: Option<Secret>,
    url_env: Option<String>,
    url_file: Option<PathBuf>,
    rest_url: Option<String>,
    key: Option<Secret>,
    key_env: Option<String>,
    key_file: Option<PathBuf>,
    secret: Option<Secret>,
    secret_env: Option<String>,
    secret_file: Option<PathBuf>,
    pub(super) channel: Option<String>,
    pub(super) fields: Option<FieldPaths>,
    pub(super) subscribe: Option<serde_json::Value>,
    pub(super) keep_alive: Option<String>,
    pub(super) headers: Option<BTreeMap<String, Secret>>,
    pub(super) subject: Option<String>,
    pub(super) stream: Option<String>,
    pub(super) consumer: Option<String>,
    pub(super) lookback: Option<Span>,
    auth: Option<AuthSettings>,
    /// The name of the node that reads it, which keeps the consumers of a redundant pair apart.
    #[serde(skip)]
    pub node: String,
}

fn yes() -> bool {
    true
}

fn idle_timeout() -> Span {
    IDLE_TIMEOUT
}

/// A feed's keys, read afresh for each connection so that they can be rotated.
#[derive(Debug, Clone, Default)]
pub(super) struct Credentials {
    pub key: Option<Secret>,
    pub secret: Option<Secret>,
    /// Parts of the address that may be secret.
    query: Vec<Secret>,
}

impl Credentials {
    pub fn redact(&self, text: &str) -> String {
        let secrets = self.key.iter().chain(&self.secret).chain(&self.query);
        secrets.fold(text.to_owned(), |text, secret| {
            text.replace(secret.expose(), "<secret>")
        })
    }
}

impl FeedSettings {
    pub(crate) fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(self.venue.name)
    }

    /// Checks all but the secrets. `entry` is the feed's own key, such as `feeds[0]`.
    pub(crate) fn check(&self, entry: &str) -> Result<(), SettingError> {
        let fail = |key, problem: &str| Err(SettingError::new(join(entry, key), problem));
        if self.name().trim().is_empty() || self.name().contains('@') {
            return fail("name", "must not be empty or contain @");
        }
        for (key, span) in [
            ("idle_timeout", Some(self.idle_timeout)),
            ("renew_after", self.renew_after),
        ] {
            if span.is_some_and(|span| span < SHORTEST_TIMEOUT) {
                return fail(key, &format!("must be at least {SHORTEST_TIMEOUT}"));
            }
        }
        self.check_symbols()
            .or_else(|problem| fail("symbols", &problem))?;
        self.check_extras(entry)?;
        self.check_addresses(entry)?;
        (self.venue.check)(self).or_else(|(key, problem)| fail(key, &problem))
    }

    /// Checks that the secrets the feed needs can be read.
    pub(crate) fn check_secrets(&self, entry: &str) -> Result<(), SettingError> {
        match self.transport() {
            Transport::Websocket => self.credentials(entry).map(drop),
            Transport::JetStream => self.nats_login(entry).map(drop),
        }
    }

    fn check_symbols(&self) -> Result<(), String> {
        if self.symbols.is_empty() {
            return Err(format!(
                "is empty; name at least one, such as {:?}",
                self.venue.example
            ));
        }
        let mut seen = HashSet::new();
        for (symbol, spelt) in self.symbols.iter().zip(self.venue_symbols()) {
            if symbol.is_empty() || symbol.trim() != symbol || symbol.contains(char::is_control) {
                return Err(format!("{symbol:?} is empty or has stray white space"));
            }
            if symbol == "*" {
                return Err("\"*\" is not supported; list each symbol".into());
            }
            if !seen.insert(spelt) {
                return Err(format!("{symbol:?} is listed twice; remove one"));
            }
        }
        Ok(())
    }

    /// A key that the venue would ignore is a mistake that the user wants to hear of.
    fn check_extras(&self, entry: &str) -> Result<(), SettingError> {
        let extras = [
            ("channel", self.channel.is_some()),
            ("fields", self.fields.is_some()),
            ("subscribe", self.subscribe.is_some()),
            ("keep_alive", self.keep_alive.is_some()),
            ("headers", self.headers.is_some()),
            ("key", self.key().is_set()),
            ("secret", self.secret().is_set()),
            ("subject", self.subject.is_some()),
            ("stream", self.stream.is_some()),
            ("consumer", self.consumer.is_some()),
            ("lookback", self.lookback.is_some()),
            ("auth", self.auth.is_some()),
        ];
        let Venue {
            name,
            extras: known,
            markets,
            ..
        } = self.venue;
        if let Some((key, _)) = extras
            .iter()
            .find(|(key, set)| *set && !known.contains(key))
        {
            let problem = format!("does not apply to the {name} venue; remove it");
            return Err(SettingError::new(join(entry, key), problem));
        }
        if let (Some(market), None) = (&self.market, self.market()) {
            let names: Vec<_> = markets.iter().map(|market| market.name).collect();
            let problem = match names.len() {
                0 => format!("does not apply to the {name} venue; remove it"),
                _ => format!("{name} has no market {market:?}; use {}", names.join(", ")),
            };
            return Err(SettingError::new(join(entry, "market"), problem));
        }
        Ok(())
    }

    fn check_addresses(&self, entry: &str) -> Result<(), SettingError> {
        for source in [self.url(), self.key(), self.secret()] {
            source.check(entry)?;
        }
        if let Some(auth) = &self.auth {
            auth.check(&join(entry, "auth"))?;
        }
        if self.url_env.is_none() && self.url_file.is_none() {
            self.address(entry)?;
        }
        if let Some(text) = &self.rest_url {
            parse_url(text, &["http", "https"])
                .map_err(|problem| SettingError::new(join(entry, "rest_url"), problem))?;
        }
        Ok(())
    }

    fn url(&self) -> SecretSource<'_> {
        SecretSource::new("url", &self.url, &self.url_file, &self.url_env)
    }

    pub(super) fn key(&self) -> SecretSource<'_> {
        SecretSource::new("key", &self.key, &self.key_file, &self.key_env)
    }

    fn secret(&self) -> SecretSource<'_> {
        SecretSource::new("secret", &self.secret, &self.secret_file, &self.secret_env)
    }

    pub(super) fn transport(&self) -> Transport {
        self.venue.transport
    }

    pub(super) fn nats_login(&self, entry: &str) -> Result<Login, SettingError> {
        let url = self.url().read(entry)?.unwrap_or_else(|| Secret::new(""));
        Login::new(entry, &url, &self.auth.clone().unwrap_or_default())
    }

    pub(super) fn consumer_name(&self) -> String {
        let own = || nats::token(&format!("volmon-{}-{}", self.node, self.name()));
        self.consumer.clone().unwrap_or_else(own)
    }

    pub(super) fn protocol(&self) -> Box<dyn Protocol> {
        (self.venue.protocol)(self)
    }

    /// The first market is the default.
    pub(super) fn market(&self) -> Option<&'static Market> {
        let wanted = |name| {
            self.market
                .as_ref()
                .is_none_or(|m| m.eq_ignore_ascii_case(name))
        };
        self.venue.markets.iter().find(|market| wanted(market.name))
    }

    pub(super) fn renew_after(&self) -> Option<Span> {
        self.renew_after.or(self.venue.renew_after)
    }

    /// The symbols as the venue spells them.
    pub(super) fn venue_symbols(&self) -> Vec<String> {
        let spell = |symbol: &String| match self.venue.upper_case {
            true => symbol.to_uppercase(),
            false => symbol.clone(),
        };
        self.symbols.iter().map(spell).collect()
    }

    /// The websocket's address. A `url` without a path gets the venue's.
    pub(super) fn address(&self, entry: &str) -> Result<Url, SettingError> {
        let fail = |problem| SettingError::new(join(entry, "url"), problem);
        let own = self.market().and_then(|market| Url::parse(market.url).ok());
        let Some(text) = self.url().read(entry)? else {
            let venue = self.venue.name;
            return own.ok_or_else(|| fail(format!("is missing; the {venue} venue needs one")));
        };
        let mut url = match self.transport() {
            Transport::Websocket => parse_url(text.expose(), &["ws", "wss"]).map_err(fail)?,
            Transport::JetStream => nats::servers(text.expose())
                .map_err(|p| fail(p.into()))?
                .swap_remove(0),
        };
        if let (Some(own), "/") = (own, url.path()) {
            url.set_path(own.path());
        }
        Ok(url)
    }

    /// The part of the address that may be logged.
    pub(super) fn host(&self) -> String {
        let url = self.address(ANY_ENTRY).ok();
        let host = url.as_ref().and_then(Url::host_str).unwrap_or("the venue");
        match url.as_ref().and_then(Url::port) {
            Some(port) => format!("{host}:{port}"),
            None => host.to_owned(),
        }
    }

    /// Where the candles are. Those of the venue itself may not match trades from another `url`.
    pub(super) fn rest_address(&self) -> Option<Url> {
        let own = self
            .market()
            .filter(|_| !self.url().is_set())
            .map(|market| market.rest_url);
        Url::parse(self.rest_url.as_deref().or(own)?).ok()
    }

    /// A venue's own host needs its keys. A relay at another `url` may do without.
    pub(super) fn credentials(&self, entry: &str) -> Result<Credentials, SettingError> {
        let address = self.address(entry)?;
        let own = self.market().and_then(|market| Url::parse(market.url).ok());
        let needed =
            own.is_some_and(|own| own.host() == address.host()) && address.query().is_none();
        let read = |key, source: SecretSource, usual: Option<&str>| {
            let Some(usual) = usual.filter(|_| !source.is_set()) else {
                return source.read(entry);
            };
            let found = SecretSource::new(key, &None, &None, &Some(usual.into())).read(entry);
            found.or_else(|_| {
                let problem = format!("is missing; export {usual}, or set {key}_env or {key}_file");
                if needed {
                    Err(SettingError::new(join(entry, key), problem))
                } else {
                    Ok(None)
                }
            })
        };
        // Some vendors put the key in the path, where its digits tell it from a word.
        let segments = address.path().split('/');
        let in_path = segments.filter(|segment| segment.contains(|c: char| c.is_ascii_digit()));
        // Shorter values are options such as `v=2`, and hiding them would garble every message.
        let query = address
            .query_pairs()
            .map(|(_, value)| value)
            .chain(in_path.map(Into::into))
            .filter(|value| value.len() >= 8);
        Ok(Credentials {
            key: read("key", self.key(), self.venue.key_env)?,
            secret: read("secret", self.secret(), self.venue.secret_env)?,
            query: query.map(Secret::new).collect(),
        })
    }
}

impl<'de> Deserialize<'de> for &'static Venue {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        let known = venue::ALL
            .iter()
            .find(|v| v.name.eq_ignore_ascii_case(name.trim()));
        known.copied().ok_or_else(|| {
            let names: Vec<_> = venue::ALL.iter().map(|venue| venue.name).collect();
            let names = names.join(", ");
            serde::de::Error::custom(format!("{name:?} is not a venue; use one of {names}"))
        })
    }
}

fn join(entry: &str, key: &str) -> String {
    format!("{entry}.{key}")
}

/// The error does not repeat `text`, which may hold a key.
fn parse_url(text: &str, schemes: &[&str]) -> Result<Url, String> {
    let url = Url::parse(text.trim()).ok();
    url.filter(|url| url.has_host() && schemes.contains(&url.scheme()))
        .ok_or_else(|| {
            format!(
                "must be an address that starts with {}://",
                schemes.join(":// or ")
            )
        })
}

#[cfg(test)]
mod tests;
