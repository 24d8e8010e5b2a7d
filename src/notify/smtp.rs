//! Sends one email over SMTP.

use std::sync::Arc;
use std::time::Duration;

use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Certificate, CertificateStore, Tls, TlsParameters};
use lettre::{AsyncSmtpTransport, AsyncTransport, Tokio1Executor};
use percent_encoding::percent_decode_str;
use url::{Host, Url};

use super::post::PostError;
use crate::config::ReceiverSettings;
use crate::setting::{Secret, SettingError};
use crate::{reason, tls};

/// For the whole exchange. Some servers pause for seconds before their greeting.
const TIMEOUT: Duration = Duration::from_secs(30);
/// The answers that refuse one message, for its size or its content, and not the sender.
const REFUSALS_OF_CONTENT: [u16; 2] = [552, 554];

/// A server, and the addresses of the mail that goes through it.
#[derive(Clone)]
pub(super) struct Mailer {
    transport: Arc<AsyncSmtpTransport<Tokio1Executor>>,
    addresses: Addresses,
    secrets: Vec<Secret>,
}

#[derive(Clone)]
pub(super) struct Addresses {
    from: Mailbox,
    to: Vec<Mailbox>,
}

impl Addresses {
    pub(super) fn of(settings: &ReceiverSettings, key: &str) -> Result<Self, SettingError> {
        let mailbox = |field: &str, text: &String| {
            text.parse().map_err(|_| {
                let problem =
                    format!("{text:?} is not one email address, such as risk@example.com");
                SettingError::within(key, field, problem)
            })
        };
        let missing = |field, whose| {
            SettingError::within(key, field, format!("missing; give the {whose} address"))
        };
        let from = settings.from.as_ref();
        let from = mailbox("from", from.ok_or_else(|| missing("from", "sender's"))?)?;
        if settings.to.is_empty() {
            return Err(missing("to", "reader's"));
        }
        let to = settings.to.iter().map(|text| mailbox("to", text));
        Ok(Self {
            from,
            to: to.collect::<Result<_, _>>()?,
        })
    }
}

/// The address is a secret, so the error does not quote it.
pub(super) fn parse_url(key: &str, url: &Secret) -> Result<Url, SettingError> {
    let is_known = |url: &Url| {
        let queries: &[_] = match url.scheme() {
            "smtp" => &[None, Some("tls=required"), Some("tls=none")],
            "smtps" => &[None],
            _ => &[],
        };
        queries.contains(&url.query()) && url.has_host() && url.path().len() <= 1
    };
    let url = Url::parse(url.expose().trim()).ok().filter(is_known);
    url.ok_or_else(|| {
        let problem = "is not a mail server; write smtps://HOST for TLS, smtp://HOST for STARTTLS, \
                       or smtp://HOST:25?tls=none for a relay without either";
        SettingError::within(key, "url", problem)
    })
}

impl Mailer {
    /// The `token` is the password, unless the address has one.
    pub(super) fn new(
        settings: &ReceiverSettings,
        key: &str,
        url: &Url,
        token: Option<&Secret>,
    ) -> Result<Self, SettingError> {
        let error = |field, problem: &str| SettingError::within(key, field, problem);
        let addresses = Addresses::of(settings, key)?;
        let host = match url.host() {
            Some(Host::Ipv6(address)) => address.to_string(),
            _ => url.host_str().unwrap_or_default().to_owned(),
        };
        let parameters =
            || tls_parameters(&host).map_err(|cause| error("url", &format!("has no TLS: {cause}")));
        let (security, usual_port) = match (url.scheme(), url.query()) {
            ("smtps", _) => (Tls::Wrapper(parameters()?), 465),
            (_, Some("tls=none")) => (Tls::None, 25),
            _ => (Tls::Required(parameters()?), 587),
        };
        let is_plain = matches!(security, Tls::None);
        let mut builder = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(&host)
            .port(url.port().unwrap_or(usual_port))
            .tls(security);

        let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let password = url.password().map(|text| Secret::new(decoded(text)));
        let password = password.or(token.cloned());
        let user = match url.username() {
            "" => addresses.from.email.to_string(),
            name => decoded(name),
        };
        if let Some(password) = &password {
            if is_plain {
                return Err(error(
                    "url",
                    "would send the password without TLS; drop tls=none",
                ));
            }
            builder = builder.credentials(Credentials::new(user, password.expose().into()));
        } else if !url.username().is_empty() {
            return Err(error(
                "token",
                "missing; give the password in token_file or token_env",
            ));
        }
        Ok(Self {
            transport: Arc::new(builder.build()),
            addresses,
            secrets: Vec::from_iter(password),
        })
    }

    pub(super) async fn send(&self, subject: &str, text: &str) -> Result<(), PostError> {
        let Addresses { from, to } = &self.addresses;
        // Without a domain of the sender's in its id, some servers take a message for spam.
        let id = format!("<{:032x}@{}>", rand::random::<u128>(), from.email.domain());
        let mut builder = lettre::Message::builder()
            .from(from.clone())
            .subject(subject)
            .message_id(Some(id))
            .header(ContentType::TEXT_PLAIN);
        for reader in to {
            builder = builder.to(reader.clone());
        }
        let mail = builder.body(text.to_owned());
        let mail = mail.map_err(|error| PostError::Unreachable(error.to_string()))?;
        match tokio::time::timeout(TIMEOUT, self.transport.send(mail)).await {
            Ok(Ok(_)) => Ok(()),
            Ok(Err(error)) => Err(self.explain(&error)),
            Err(_) => Err(PostError::Unreachable(
                "timed out; a server on port 465 needs smtps://".into(),
            )),
        }
    }

    fn explain(&self, error: &lettre::transport::smtp::Error) -> PostError {
        let words = reason::quoted(&error.to_string(), &self.secrets);
        match error.status().map(u16::from) {
            Some(code) => PostError::MailRefused {
                words,
                blames_message: REFUSALS_OF_CONTENT.contains(&code),
            },
            None if words.contains("STARTTLS") => PostError::Unreachable(format!(
                "{words}; for a relay without TLS, end the url with ?tls=none"
            )),
            None => PostError::Unreachable(tls::with_advice(&words)),
        }
    }
}

/// `lettre` takes no ready configuration, so it is given the same roots as every other client has.
fn tls_parameters(host: &str) -> Result<TlsParameters, lettre::transport::smtp::Error> {
    let mut builder =
        TlsParameters::builder(host.to_owned()).certificate_store(CertificateStore::WebpkiRoots);
    for root in tls::system_roots() {
        builder = builder.add_root_certificate(Certificate::from_der(root.to_vec())?);
    }
    builder.build_rustls()
}
