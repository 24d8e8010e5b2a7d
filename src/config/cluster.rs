//! The `[cluster]` section.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::SettingError;
use crate::market::Span;
use crate::nats::{self, AuthSettings, Login};
use crate::setting::{Secret, SecretSource};

const SECTION: &str = "cluster";

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Role {
    /// Reads feeds, and publishes their bars and prices.
    Worker,
    /// Has no feeds, and reads what the workers publish.
    Risk,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ClusterSettings {
    pub role: Role,
    pub name: Option<String>,
    url: Option<Secret>,
    url_env: Option<String>,
    url_file: Option<PathBuf>,
    #[serde(default)]
    auth: AuthSettings,
    #[serde(default = "stream")]
    pub stream: String,
    /// What a risk node takes besides the symbols that its settings name. Everything, if unset.
    pub follow: Option<Vec<String>>,
    pub replicas: Option<usize>,
    pub retention: Option<Span>,
    #[serde(default = "nowcast_every")]
    pub nowcast_every: Span,
    #[serde(default = "timeout")]
    pub timeout: Span,
    #[serde(default = "forget_after")]
    pub forget_after: Span,
}

fn stream() -> String {
    "volmon".into()
}

fn nowcast_every() -> Span {
    Span::from_millis(250)
}

fn timeout() -> Span {
    Span::from_seconds(5)
}

fn forget_after() -> Span {
    Span::DAY
}

impl ClusterSettings {
    /// Checks all but the secrets.
    pub(crate) fn check(&self, has_feeds: bool) -> Result<(), SettingError> {
        self.url().check(SECTION)?;
        self.auth.check("cluster.auth")?;
        let bad_url = self
            .url
            .as_ref()
            .and_then(|url| nats::servers(url.expose()).err());
        let plain = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
        let nowcasts = Span::from_millis(10)..=Span::MINUTE;
        #[rustfmt::skip]
        let faults = [
            ("url", !self.url().is_set(), "is missing; set it to an address such as nats://HOST:4222"),
            ("url", bad_url.is_some(), bad_url.unwrap_or_default()),
            ("role", self.role == Role::Risk && has_feeds, "a risk node has no [[feeds]]; move them to a worker"),
            ("follow", self.role == Role::Worker && self.follow.is_some(), "applies only to a risk node; remove it"),
            ("name", self.name.as_ref().is_some_and(|name| name.trim().is_empty()), "must not be empty"),
            ("stream", self.stream.is_empty() || !self.stream.chars().all(plain), "may hold only letters, digits, - and _"),
            ("replicas", self.replicas.is_some_and(|count| !(1..=5).contains(&count)), "must be from 1 to 5"),
            ("retention", self.retention.is_some_and(|span| span < Span::HOUR), "must be at least 1h"),
            ("nowcast_every", !nowcasts.contains(&self.nowcast_every), "must be from 10ms to 1m"),
            ("timeout", self.timeout < Span::SECOND * 2, "must be at least 2s, as workers report once a second"),
            ("forget_after", self.forget_after < self.timeout, "must not be shorter than cluster.timeout"),
        ];
        SettingError::first(SECTION, &faults)
    }

    /// Reads the secrets of settings that have passed their check.
    pub(crate) fn login(&self) -> Result<Login, SettingError> {
        let url = self.url().read(SECTION)?.unwrap_or_else(|| Secret::new(""));
        Login::new(SECTION, &url, &self.auth)
    }

    fn url(&self) -> SecretSource<'_> {
        SecretSource::new("url", &self.url, &self.url_file, &self.url_env)
    }
}

/// A name that differs between the nodes of one machine and, where it can, survives a restart.
pub(super) fn default_name(listen: SocketAddr, store: Option<&Path>) -> String {
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname")
        .or_else(|_| std::env::var("HOSTNAME").or_else(|_| std::env::var("COMPUTERNAME")))
        .unwrap_or_else(|_| "localhost".into());
    let mark = match store.and_then(|path| std::path::absolute(path).ok()) {
        Some(path) => {
            let mut checksum = flate2::Crc::new();
            checksum.update(path.as_os_str().as_encoded_bytes());
            format!("{:08x}", checksum.sum())
        }
        None if listen.port() == 0 => format!("pid{}", std::process::id()),
        None => listen.port().to_string(),
    };
    format!("{}-{mark}", host.trim())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_bad_setting_is_named() {
        for (key, value) in [
            ("url", json!("http://user:hunter2@127.0.0.1")),
            ("url", json!(null)),
            ("role", json!("risk")),
            ("stream", json!("a.b")),
            ("replicas", json!(0)),
            ("timeout", json!("1s")),
            ("auth", json!({ "user": "desk" })),
        ] {
            let mut section =
                json!({ "role": "worker", "url": "nats://127.0.0.1:1, tls://127.0.0.1:2" });
            let check = |section| ClusterSettings::deserialize(section).unwrap().check(true);
            assert_eq!(check(section.clone()), Ok(()));
            section[key] = value;
            let error = check(section).unwrap_err();
            assert_eq!(error.key(), format!("cluster.{key}"));
            assert!(!error.to_string().contains("hunter2"));
        }
    }
}
