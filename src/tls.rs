//! The one TLS set-up that websockets, HTTP and NATS share, and whose roots email has too.
//!
//! The trusted roots are Mozilla's, built in so that an empty container works, plus the system's.
//! `SSL_CERT_FILE` and `SSL_CERT_DIR` name the latter, as they do for OpenSSL.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use reqwest::header::{HeaderMap, RETRY_AFTER};
use rustls::client::WantsClientCert;
use rustls::pki_types::CertificateDer;
use rustls::{ClientConfig, ConfigBuilder, RootCertStore};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);

/// The configuration of every TLS client without roots of its own. They are read on first use.
pub(crate) fn client_config() -> Arc<ClientConfig> {
    static CONFIG: LazyLock<Arc<ClientConfig>> =
        LazyLock::new(|| Arc::new(trusting(roots()).with_no_client_auth()));
    Arc::clone(&CONFIG)
}

/// The start of a client's configuration. It names the provider, since rustls panics if it is
/// left to choose between two.
#[expect(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but is the one provider built in"
)]
pub(crate) fn trusting(roots: RootCertStore) -> ConfigBuilder<ClientConfig, WantsClientCert> {
    ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .with_safe_default_protocol_versions()
        .expect("ring supports the default TLS versions")
        .with_root_certificates(roots)
}

/// The built-in roots and the system's.
pub(crate) fn roots() -> RootCertStore {
    let mut roots = RootCertStore::from_iter(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
    roots.add_parsable_certificates(system_roots());
    roots
}

/// Those of the system's roots that can be used.
pub(crate) fn system_roots() -> Vec<CertificateDer<'static>> {
    let mut system = rustls_native_certs::load_native_certs();
    for error in &system.errors {
        tracing::warn!("some of the system's TLS roots were not loaded: {error}");
    }
    let is_usable = |root: &CertificateDer| RootCertStore::empty().add(root.clone()).is_ok();
    system.certs.retain(is_usable);
    system.certs
}

/// An HTTP client that gives up on a request after 30 seconds.
///
/// It follows no redirect, which could hand keys to another host or turn a POST into a GET.
pub(crate) fn http_client() -> Result<reqwest::Client, reqwest::Error> {
    http_client_builder().build()
}

/// The settings of [`http_client`], for a client that departs from them.
pub(crate) fn http_client_builder() -> reqwest::ClientBuilder {
    reqwest::Client::builder()
        .tls_backend_preconfigured(ClientConfig::clone(&client_config()))
        .user_agent(concat!("volmon/", env!("CARGO_PKG_VERSION")))
        .redirect(reqwest::redirect::Policy::none())
        .connect_timeout(CONNECT_TIMEOUT)
        .timeout(REQUEST_TIMEOUT)
}

/// What lies at the bottom of a failed request, without its URL, which may hold a secret.
pub(crate) fn root_cause(error: reqwest::Error) -> String {
    let error: &dyn std::error::Error = &error.without_url();
    let causes = std::iter::successors(Some(error), |&cause| cause.source());
    causes.last().unwrap_or(error).to_string()
}

/// The cause of a failed connection, with the usual remedy if it lies in TLS.
pub(crate) fn with_advice(cause: &str) -> String {
    let lower_case = cause.to_lowercase();
    let says = |words| lower_case.contains(words);
    let advice = if says("unknownissuer") {
        "; set SSL_CERT_FILE if a private authority or an inspecting proxy signed it"
    } else if says("certificate") && (says("expired") || says("not valid yet")) {
        "; check this machine's clock"
    } else if says("corrupt message") {
        "; the server may not speak TLS on this port"
    } else {
        ""
    };
    format!("{cause}{advice}")
}

/// The wait that a reply's `Retry-After` asks for, as a number of seconds or a date.
pub(crate) fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(RETRY_AFTER)?.to_str().ok()?.trim();
    let seconds = text.parse().ok().or_else(|| {
        let date = jiff::fmt::rfc2822::parse(text).ok()?.timestamp();
        Some(date.duration_since(jiff::Timestamp::now()).as_secs_f64())
    })?;
    Duration::try_from_secs_f64(seconds).ok()
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_http_client_accepts_the_shared_configuration() {
        assert!(super::http_client().is_ok());
    }
}
