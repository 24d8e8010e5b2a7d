//! What the `nats` venue and the cluster share: logging in, and reading a stream in order.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::time::Duration;

use async_nats::connection::State;
use async_nats::jetstream::consumer::{Consumer, DeliverPolicy, pull};
use async_nats::jetstream::stream::Stream;
use async_nats::jetstream::{self, Context};
use async_nats::{Client, ConnectOptions, ServerAddr};
use futures::StreamExt;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use serde::Deserialize;
use url::Url;

use crate::market::Timestamp;
use crate::setting::{Secret, SecretSource};
use crate::{SettingError, backoff, tls};

pub(crate) const SCHEMES: &[&str] = &["nats", "tls"];

/// A request that has no answer by now went to a server that is gone.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(3);
const PING_INTERVAL: Duration = Duration::from_secs(5);
const LONGEST_RECONNECT_WAIT: Duration = Duration::from_secs(1);
const HEARTBEAT: Duration = Duration::from_secs(2);
const PULL_EXPIRY: Duration = Duration::from_secs(10);

/// Something that NATS could not do just now. The caller logs it and starts afresh.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct NatsError(String);

impl NatsError {
    pub(crate) fn new(problem: impl Display) -> Self {
        Self(problem.to_string())
    }

    /// For `map_err`: says what was being done.
    pub(crate) fn doing<E: Display>(what: &'static str) -> impl Fn(E) -> Self {
        move |cause| Self(format!("cannot {what}: {cause}"))
    }
}

/// An `auth` table: how to prove who we are, and whom to trust.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct AuthSettings {
    user: Option<String>,
    password: Option<Secret>,
    password_env: Option<String>,
    password_file: Option<PathBuf>,
    token: Option<Secret>,
    token_env: Option<String>,
    token_file: Option<PathBuf>,
    credentials_file: Option<PathBuf>,
    ca_file: Option<PathBuf>,
    certificate_file: Option<PathBuf>,
    key_file: Option<PathBuf>,
}

impl AuthSettings {
    fn password(&self) -> SecretSource<'_> {
        SecretSource::new(
            "password",
            &self.password,
            &self.password_file,
            &self.password_env,
        )
    }

    fn token(&self) -> SecretSource<'_> {
        SecretSource::new("token", &self.token, &self.token_file, &self.token_env)
    }

    /// Checks the keys under `section` without reading a file or a variable.
    pub(crate) fn check(&self, section: &str) -> Result<(), SettingError> {
        self.password().check(section)?;
        self.token().check(section)?;
        let fail = |problem| Err(SettingError::new(section, problem));
        let ways = [
            self.user.is_some(),
            self.token().is_set(),
            self.credentials_file.is_some(),
        ];
        if self.user.is_some() != self.password().is_set() {
            fail("user and a password go together")
        } else if self.certificate_file.is_some() != self.key_file.is_some() {
            fail("certificate_file and key_file go together")
        } else if ways.into_iter().filter(|&way| way).count() > 1 {
            fail("set only one of user, a token and credentials_file")
        } else {
            Ok(())
        }
    }

    fn tls(&self, section: &str) -> Result<rustls::ClientConfig, SettingError> {
        let fail = |key, cause: &dyn Display| SettingError::within(section, key, cause);
        let certificates = |key, path: &Path| {
            let all = CertificateDer::pem_file_iter(path)
                .and_then(Iterator::collect::<Result<Vec<_>, _>>);
            match all {
                Ok(all) if !all.is_empty() => Ok(all),
                Ok(_) => Err(fail(key, &"the file it names holds no PEM certificate")),
                Err(cause) => Err(fail(
                    key,
                    &format!("cannot read the file it names: {cause}"),
                )),
            }
        };
        let builder = match &self.ca_file {
            Some(path) => {
                let mut roots = rustls::RootCertStore::empty();
                roots.add_parsable_certificates(certificates("ca_file", path)?);
                tls::trusting(roots)
            }
            None => tls::trusting(tls::roots()),
        };
        let Some((chain, key)) = self.certificate_file.as_ref().zip(self.key_file.as_ref()) else {
            return Ok(builder.with_no_client_auth());
        };
        let key = PrivateKeyDer::from_pem_file(key)
            .map_err(|_| fail("key_file", &"cannot read a PEM key from the file it names"))?;
        let chain = certificates("certificate_file", chain)?;
        builder
            .with_client_auth_cert(chain, key)
            .map_err(|cause| fail("key_file", &cause))
    }
}

/// The servers in a `url`, which separates them by commas. The error does not quote it.
pub(crate) fn servers(url: &str) -> Result<Vec<Url>, &'static str> {
    let usable = |url: &Url| url.has_host() && SCHEMES.contains(&url.scheme());
    let all: Option<_> = url
        .split(',')
        .map(|one| Url::parse(one.trim()).ok().filter(usable))
        .collect();
    all.ok_or("must be nats://HOST:PORT or tls://HOST:PORT, or several joined by commas")
}

/// All that it takes to connect, with the secrets read.
pub(crate) struct Login {
    servers: Vec<ServerAddr>,
    options: ConnectOptions,
}

impl Login {
    /// `section` holds the keys `url` and `auth`.
    pub(crate) fn new(
        section: &str,
        url: &Secret,
        auth: &AuthSettings,
    ) -> Result<Self, SettingError> {
        let bad_url = |problem: &dyn Display| SettingError::within(section, "url", problem);
        let urls = servers(url.expose()).map_err(|problem| bad_url(&problem))?;
        let section = format!("{section}.auth");
        let wants_tls = auth.ca_file.is_some() || auth.certificate_file.is_some();
        let mut options = ConnectOptions::new()
            .name("volmon")
            .tls_client_config(auth.tls(&section)?)
            .connection_timeout(REQUEST_TIMEOUT)
            .ping_interval(PING_INTERVAL)
            .reconnect_delay_callback(|tries| match tries {
                0 | 1 => Duration::ZERO,
                _ => backoff::jittered(LONGEST_RECONNECT_WAIT),
            });
        options = if wants_tls || urls.iter().any(|url| url.scheme() == "tls") {
            options.require_tls(true)
        } else {
            options.tls_optional()
        };
        let in_url = urls.iter().find(|url| !url.username().is_empty());
        if let Some((user, password)) = auth.user.clone().zip(auth.password().read(&section)?) {
            options = options.user_and_password(user, password.expose().into());
        } else if let Some(token) = auth.token().read(&section)? {
            options = options.token(token.expose().into());
        } else if let Some(path) = &auth.credentials_file {
            let text = std::fs::read_to_string(path);
            options = text
                .and_then(|text| options.credentials(&text))
                .map_err(|cause| {
                    let problem = format!("cannot use the file it names: {}", cause.kind());
                    SettingError::within(&section, "credentials_file", problem)
                })?;
        } else if let Some(url) = in_url {
            options = match url.password() {
                Some(password) => {
                    options.user_and_password(unescape(url.username()), unescape(password))
                }
                None => options.token(unescape(url.username())),
            };
        }
        let address = |mut url: Url| {
            // The client quotes addresses in its errors.
            let _ = (url.set_password(None), url.set_username(""));
            ServerAddr::from_url(url).map_err(|cause| bad_url(&cause))
        };
        let servers = urls.into_iter().map(address).collect::<Result<_, _>>()?;
        Ok(Self { servers, options })
    }
}

/// A client that is kept between sessions, since it reconnects by itself and knows of the
/// cluster's other servers.
#[derive(Default)]
pub(crate) struct Connection(Option<Client>);

impl Connection {
    /// While the client is down, a new one is tried with the secrets as they now are.
    pub(crate) async fn open(
        &mut self,
        login: impl FnOnce() -> Result<Login, SettingError>,
    ) -> Result<Context, NatsError> {
        let client = match self.0.clone() {
            Some(client) if client.connection_state() == State::Connected => client,
            _ => {
                let Login { servers, options } = login().map_err(NatsError::new)?;
                let client = options
                    .connect(servers)
                    .await
                    .map_err(NatsError::doing("connect to NATS"))?;
                self.0.insert(client).clone()
            }
        };
        let mut context = jetstream::new(client);
        context.set_timeout(REQUEST_TIMEOUT);
        Ok(context)
    }
}

/// Undoes percent-encoding. The signs that a form's decoder would act on are escaped first.
fn unescape(text: &str) -> String {
    let text = text
        .replace('+', "%2B")
        .replace('&', "%26")
        .replace('=', "%3D");
    url::form_urlencoded::parse(text.as_bytes())
        .map(|(text, _)| text)
        .collect()
}

/// `text` as one token of a subject, or the name of a consumer. Different texts stay different.
pub(crate) fn token(text: &str) -> String {
    let escape = |byte: u8| match byte {
        b'-' | b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z' => char::from(byte).to_string(),
        _ => format!("_{byte:02x}"),
    };
    text.bytes().map(escape).collect()
}

/// How far a reader has come in a stream. It outlasts connections and consumers.
#[derive(Default)]
pub(crate) struct Bookmark {
    /// In nanoseconds since 1970.
    stream_created: i128,
    /// The number of the last message that was read.
    pub sequence: Option<u64>,
}

impl Bookmark {
    /// A stream that was deleted and made again numbers its messages anew, so the place is dropped.
    pub(crate) fn open_in(&mut self, stream: &Stream) {
        let created = stream.cached_info().created.unix_timestamp_nanos();
        if std::mem::replace(&mut self.stream_created, created) != created {
            self.sequence = None;
        }
    }
}

/// Where a new consumer begins: after the message numbered `last`, or else at `time`.
pub(crate) fn start(last: Option<u64>, time: Timestamp) -> DeliverPolicy {
    if let Some(last) = last {
        let start_sequence = last + 1;
        return DeliverPolicy::ByStartSequence { start_sequence };
    }
    match async_nats::datetime::from_nanos(time.nanos().max(1).into()) {
        Ok(start_time) => DeliverPolicy::ByStartTime { start_time },
        Err(_) => DeliverPolicy::All,
    }
}

/// A consumer's messages in order. It fails rather than skip one, as a change of leader can make
/// a consumer do; the caller then makes a new consumer that starts after the last message.
pub(crate) struct Reader {
    messages: pull::Stream,
    delivered: u64,
}

pub(crate) struct Delivery {
    pub message: jetstream::Message,
    /// Its number in the stream.
    pub sequence: u64,
    /// How many more were waiting behind it.
    pub behind: u64,
}

impl Reader {
    /// At most `prefetch` messages wait in memory.
    pub(crate) async fn new(
        consumer: &Consumer<pull::Config>,
        prefetch: usize,
    ) -> Result<Self, NatsError> {
        let pulls = consumer.stream().max_messages_per_batch(prefetch);
        let messages = pulls
            .heartbeat(HEARTBEAT)
            .expires(PULL_EXPIRY)
            .messages()
            .await;
        Ok(Self {
            messages: messages.map_err(NatsError::doing("read the stream"))?,
            delivered: consumer.cached_info().delivered.consumer_sequence,
        })
    }

    pub(crate) async fn next(&mut self) -> Result<Delivery, NatsError> {
        let next = self
            .messages
            .next()
            .await
            .ok_or_else(|| NatsError::new("the consumer ended"))?;
        let message = next.map_err(NatsError::doing("read the stream"))?;
        let info = message
            .info()
            .map_err(NatsError::doing("read the stream"))?;
        self.delivered += 1;
        if info.consumer_sequence != self.delivered {
            return Err(NatsError::new(
                "a message went astray, or another node reads this consumer",
            ));
        }
        let (sequence, behind) = (info.stream_sequence, info.pending);
        Ok(Delivery {
            message,
            sequence,
            behind,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_becomes_one_token() {
        assert_eq!(token("desk-1.a_b *>"), "desk-1_2ea_5fb_20_2a_3e");
    }

    #[test]
    fn a_password_in_a_url_is_unescaped() {
        assert_eq!(unescape("a%40b+c&d=e"), "a@b+c&d=e");
    }
}
