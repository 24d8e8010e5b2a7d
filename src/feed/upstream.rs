//! Where a feed connects to and with which keys: its settings, read in the light of its venue.

use std::collections::{BTreeMap, HashSet};

use url::Url;

use super::collector::Collector;
use super::connect::Proxy;
use super::credentials::Credentials;
use super::protocol::Protocol;
use super::venue::{self, Market, Transport, Venue};
use crate::config::{FeedSettings, PriceKind};
use crate::market::Span;
use crate::nats::{self, Login};
use crate::setting::{Secret, SecretSource};
use crate::{SettingError, wall};

/// Stands for the entry's key in errors that arise after the settings were checked.
pub(super) const ANY_ENTRY: &str = "feeds";

const SHORTEST_TIMEOUT: Span = Span::from_millis(100);

/// A shorter value in an address is an option such as `v=2`, and hiding it would garble the log.
const SHORTEST_KEY: usize = 8;

/// A feed's settings with the venue that they name.
pub(super) struct Upstream<'a> {
    pub settings: &'a FeedSettings,
    venue: &'static Venue,
}

impl<'a> Upstream<'a> {
    /// `entry` is the feed's own key, such as `feeds[0]`.
    pub(super) fn new(settings: &'a FeedSettings, entry: &str) -> Result<Self, SettingError> {
        let name = &settings.venue;
        if let Some(venue) = venue::ALL.iter().find(|venue| venue.name == name) {
            return Ok(Self { settings, venue });
        }
        let known: Vec<_> = venue::ALL.iter().map(|venue| venue.name).collect();
        let problem = format!("{name:?} is not a venue; use one of {}", known.join(", "));
        Err(SettingError::within(entry, "venue", problem))
    }

    /// Checks all but the secrets.
    pub(super) fn check(&self, entry: &str) -> Result<(), SettingError> {
        let fail = |key, problem: &str| Err(SettingError::within(entry, key, problem));
        if self.settings.name().trim().is_empty() || self.settings.name().contains('@') {
            return fail("name", "must not be empty or contain @");
        }
        for (key, span) in [
            ("idle_timeout", Some(self.settings.idle_timeout)),
            ("renew_after", self.settings.renew_after),
        ] {
            if span.is_some_and(|span| span < SHORTEST_TIMEOUT) {
                return fail(key, &format!("must be at least {SHORTEST_TIMEOUT}"));
            }
        }
        self.check_symbols()
            .or_else(|problem| fail("symbols", &problem))?;
        self.check_extras(entry)?;
        self.check_price()
            .or_else(|problem| fail("price", &problem))?;
        self.check_addresses(entry)?;
        (self.venue.check)(self.settings).or_else(|(key, problem)| fail(key, &problem))
    }

    pub(super) fn check_secrets(&self, entry: &str) -> Result<(), SettingError> {
        match self.transport() {
            Transport::Websocket => self.credentials(entry).map(drop),
            Transport::JetStream => self.nats_login(entry).map(drop),
        }
    }

    fn check_symbols(&self) -> Result<(), String> {
        if self.settings.symbols.is_empty() {
            return Err(format!(
                "is empty; name at least one, such as {:?}",
                self.venue.example
            ));
        }
        let mut seen = HashSet::new();
        for (symbol, spelt) in self.settings.symbols.iter().zip(self.venue_symbols()) {
            if symbol.is_empty() || symbol.trim() != symbol || symbol.contains(char::is_control) {
                return Err(format!("{symbol:?} is empty or has stray white space"));
            }
            if symbol == "*" {
                return Err("\"*\" is not supported; list each symbol".into());
            }
            if let Some(sign) = self.venue.foreign_sign(symbol) {
                let Venue { name, example, .. } = self.venue;
                return Err(format!(
                    "{symbol:?} has a {sign:?}, which no symbol of {name} has; write it as in \
                     {example:?}"
                ));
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
            ("channel", self.settings.channel.is_some()),
            ("fields", self.settings.fields.is_some()),
            ("subscribe", self.settings.subscribe.is_some()),
            ("keep_alive", self.settings.keep_alive.is_some()),
            ("headers", self.settings.headers.is_some()),
            ("key", self.settings.key().is_set()),
            ("secret", self.settings.secret().is_set()),
            ("subject", self.settings.subject.is_some()),
            ("stream", self.settings.stream.is_some()),
            ("consumer", self.settings.consumer.is_some()),
            ("lookback", self.settings.lookback.is_some()),
            ("auth", self.settings.auth.is_some()),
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
            return Err(SettingError::within(entry, key, problem));
        }
        if let (Some(market), None) = (&self.settings.market, self.market()) {
            let names: Vec<_> = markets.iter().map(|market| market.name).collect();
            let problem = match names.len() {
                0 => format!("does not apply to the {name} venue; remove it"),
                _ => format!("{name} has no market {market:?}; use {}", names.join(", ")),
            };
            return Err(SettingError::within(entry, "market", problem));
        }
        Ok(())
    }

    fn check_price(&self) -> Result<(), String> {
        let market = self.market().map_or("", |market| market.name);
        let offered = (self.venue.prices)(market);
        if offered.contains(&self.settings.price) {
            return Ok(());
        }
        let whose = match self.venue.markets {
            [_, _, ..] => format!("the {market} market of {}", self.venue.name),
            _ => self.venue.name.to_owned(),
        };
        let quoted = |kind: &PriceKind| format!("{:?}", kind.name());
        Err(format!(
            "{whose} has no {}s; use {}",
            self.settings.price.noun(),
            Vec::from_iter(offered.iter().map(quoted)).join(" or ")
        ))
    }

    fn check_addresses(&self, entry: &str) -> Result<(), SettingError> {
        for source in [
            self.settings.url(),
            self.settings.key(),
            self.settings.secret(),
        ] {
            source.check(entry)?;
        }
        if let Some(auth) = &self.settings.auth {
            auth.check(&format!("{entry}.auth"))?;
        }
        if self.settings.url_env.is_none() && self.settings.url_file.is_none() {
            self.address(entry)?;
        }
        if let Some(text) = &self.settings.rest_url {
            parse_url(text, &["http", "https"])
                .map_err(|problem| SettingError::within(entry, "rest_url", problem))?;
        }
        Ok(())
    }

    pub(super) fn transport(&self) -> Transport {
        self.venue.transport
    }

    pub(super) fn nats_login(&self, entry: &str) -> Result<Login, SettingError> {
        let url = self
            .settings
            .url()
            .read(entry)?
            .unwrap_or_else(|| Secret::new(""));
        Login::new(entry, &url, &self.settings.auth.clone().unwrap_or_default())
    }

    pub(super) fn consumer_name(&self) -> String {
        let own = || {
            nats::token(&format!(
                "volmon-{}-{}",
                self.settings.node,
                self.settings.name()
            ))
        };
        self.settings.consumer.clone().unwrap_or_else(own)
    }

    pub(super) fn protocol(&self) -> Box<dyn Protocol> {
        (self.venue.protocol)(
            self.settings,
            self.market().map_or("", |market| market.name),
        )
    }

    /// The first market is the default.
    fn market(&self) -> Option<&'static Market> {
        let wanted = |name| {
            self.settings
                .market
                .as_ref()
                .is_none_or(|m| m.eq_ignore_ascii_case(name))
        };
        self.venue.markets.iter().find(|market| wanted(market.name))
    }

    /// The name of its market, unless that is the default.
    pub(super) fn other_market(&self) -> Option<&'static str> {
        let name = self.market()?.name;
        if name == self.venue.markets[0].name {
            return None;
        }
        Some(name)
    }

    pub(super) fn renew_after(&self) -> Option<Span> {
        self.settings.renew_after.or(self.venue.renew_after)
    }

    /// What to do about an HTTP status that denies access.
    pub(super) fn advice_on_denial(&self, status: u16) -> Option<String> {
        let takes_key = self.venue.extras.contains(&"key");
        let is_us = |market: &Market| market.name == "us";
        let could_use_us =
            self.venue.markets.iter().any(is_us) && !self.market().is_some_and(is_us);
        Some(match status {
            401 if takes_key => "check the key".into(),
            403 if takes_key => "check the key, and what its plan covers".into(),
            403 => "the venue may not serve this region, or may have blocked this address".into(),
            451 if could_use_us => format!(
                "the venue does not serve this region; in the United States set market = \"us\", \
                 or run with --feed {}:us",
                self.venue.name
            ),
            451 => "the venue does not serve this region".into(),
            _ => return None,
        })
    }

    /// The symbols as the venue spells them.
    pub(super) fn venue_symbols(&self) -> Vec<String> {
        let spell = |symbol: &String| (self.venue.spell)(symbol);
        self.settings.symbols.iter().map(spell).collect()
    }

    pub(super) fn collector(&self) -> Collector {
        let symbols = self.settings.symbols.iter();
        let prices = symbols.map(|symbol| self.settings.price_of(symbol));
        Collector::new(self.venue_symbols(), prices.collect())
    }

    /// Whether nothing is wrong if the venue does not serve `symbol`.
    pub(super) fn is_optional(&self, symbol: &str) -> bool {
        self.settings.is_derived(symbol) || self.settings.has_expired(symbol, wall::now())
    }

    /// The websocket's address. A `url` without a path gets the venue's.
    pub(super) fn address(&self, entry: &str) -> Result<Url, SettingError> {
        let fail = |problem| SettingError::within(entry, "url", problem);
        let own = self.market().and_then(|market| Url::parse(market.url).ok());
        let Some(text) = self.settings.url().read(entry)? else {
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

    /// The proxy through which `address` is reached, if any.
    pub(super) fn proxy(&self, address: &Url) -> Result<Option<Proxy>, String> {
        if self.settings.bypasses_proxy {
            return Ok(None);
        }
        Proxy::for_address(address)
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
        let address = match &self.settings.rest_url {
            Some(given) => given,
            None if self.settings.url().is_set() => return None,
            None => self.market()?.rest_url,
        };
        Url::parse(address).ok()
    }

    /// A venue's own host needs its keys. A relay at another `url` may do without.
    pub(super) fn credentials(&self, entry: &str) -> Result<Credentials, SettingError> {
        let address = self.address(entry)?;
        let own = self.market().and_then(|market| Url::parse(market.url).ok());
        let needed =
            own.is_some_and(|own| own.host() == address.host()) && address.query().is_none();
        let read = |key, source: SecretSource, usual: Option<&str>| {
            if source.is_set() {
                return source.read(entry);
            }
            let Some(usual) = usual else { return Ok(None) };
            let found = SecretSource::new(key, &None, &None, &Some(usual.into())).read(entry);
            found.or_else(|_| {
                let problem = format!("is missing; export {usual}, or set {key}_env or {key}_file");
                if needed {
                    Err(SettingError::within(entry, key, problem))
                } else {
                    Ok(None)
                }
            })
        };
        let mut others = secrets_in(&address);
        others.extend(self.rest_address().iter().flat_map(secrets_in));
        // A header may hold a token of its own, often after a word such as `Bearer`.
        let headers = self.settings.headers.iter().flat_map(BTreeMap::values);
        let words = headers.flat_map(|value| value.expose().split([' ', ';', ',']));
        others.extend(words.filter(|w| w.len() >= SHORTEST_KEY).map(Secret::new));
        Ok(Credentials {
            key: read("key", self.settings.key(), self.venue.key_env)?,
            secret: read("secret", self.settings.secret(), self.venue.secret_env)?,
            others,
        })
    }
}

/// The parts of an address that may be keys.
fn secrets_in(address: &Url) -> Vec<Secret> {
    // Some vendors put the key in the path, where its digits tell it from a word.
    let segments = address.path().split('/');
    let in_path = segments.filter(|segment| segment.contains(|c: char| c.is_ascii_digit()));
    let values = address.query_pairs().map(|(_, value)| value);
    let long = values
        .chain(in_path.chain([address.username()]).map(Into::into))
        .filter(|value| value.len() >= SHORTEST_KEY);
    let password = address.password().map(Into::into);
    long.chain(password).map(Secret::new).collect()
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
