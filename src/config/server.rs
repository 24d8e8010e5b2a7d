//! The `[server]` section.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use serde::{Deserialize, Deserializer, de};
use url::Url;

use crate::market::Span;
use crate::setting::{Secret, SecretSource, SettingError};

/// In bytes. It leaves room for an alert in the shortest message of any service.
const LONGEST_PAGE: usize = 200;

/// The `[server]` section.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ServerSettings {
    #[serde(deserialize_with = "address")]
    pub listen: SocketAddr,
    /// Where the readers of messages find the status page.
    #[serde(deserialize_with = "page")]
    pub public_url: Option<Url>,
    token: Option<Secret>,
    token_file: Option<PathBuf>,
    token_env: Option<String>,
    pub require_token: bool,
    pub max_connections: usize,
    pub max_body_bytes: usize,
    pub timeout: Span,
}

impl Default for ServerSettings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8470).into(),
            public_url: None,
            token: None,
            token_file: None,
            token_env: None,
            require_token: false,
            max_connections: 64,
            max_body_bytes: 1 << 20,
            timeout: Span::from_seconds(10),
        }
    }
}

fn address<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SocketAddr, D::Error> {
    let text = String::deserialize(deserializer)?;
    text.replacen("localhost:", "127.0.0.1:", 1)
        .parse()
        .map_err(|_| {
            de::Error::custom(format!(
                "{text:?} is not an IP address and port, such as 127.0.0.1:8470"
            ))
        })
}

fn page<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Url>, D::Error> {
    let url = Url::parse(&String::deserialize(deserializer)?).ok();
    let problem = match url {
        Some(url) if url.password().is_some() => "has a password, which every message would show",
        Some(url) if url.as_str().len() > LONGEST_PAGE => "is too long for a message",
        Some(url) if matches!(url.scheme(), "http" | "https") => return Ok(Some(url)),
        _ => "is not an address; write one that starts with https:// or http://",
    };
    Err(de::Error::custom(problem))
}

impl ServerSettings {
    pub(crate) fn token(&self) -> SecretSource<'_> {
        SecretSource::new("token", &self.token, &self.token_file, &self.token_env)
    }

    /// Checks everything that can be checked without reading the token.
    pub(crate) fn check(&self) -> Result<(), SettingError> {
        self.token().check("server")?;
        let lacks_token = self.require_token && !self.token().is_set();
        let no_token = "there is no token to require; set token_file or token_env";
        let zero = "must be above zero";
        let faults = [
            ("require_token", lacks_token, no_token),
            ("max_connections", self.max_connections == 0, zero),
            ("max_body_bytes", self.max_body_bytes == 0, zero),
            ("timeout", self.timeout == Span::ZERO, zero),
        ];
        SettingError::first("server", &faults)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn bad_settings_name_their_key() {
        for (section, key) in [
            (json!({"require_token": true}), "server.require_token"),
            (json!({"token": ""}), "server.token"),
            (json!({"token": "a", "token_env": "B"}), "server.token"),
            (
                json!({"token_file": "/nonexistent/token"}),
                "server.token_file",
            ),
            (json!({"max_connections": 0}), "server.max_connections"),
            (json!({"timeout": "0s"}), "server.timeout"),
        ] {
            let settings: ServerSettings = from_value(section).unwrap();
            let read = settings.check().and(settings.token().read("server"));
            assert_eq!(read.unwrap_err().key(), key);
        }
    }

    #[test]
    fn the_default_is_loopback_which_localhost_also_means() {
        let named: ServerSettings = from_value(json!({"listen": "localhost:8470"})).unwrap();
        assert_eq!(named, ServerSettings::default());
        assert!(from_value::<ServerSettings>(json!({"listen": "8470"})).is_err());
    }
}
