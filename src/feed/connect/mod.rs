//! A byte stream to a venue: through the proxy if there is one, and within TLS if it asks for that.

mod addresses;
pub(super) mod http;
mod proxy;

use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::TlsConnector;
use url::Url;

use crate::tls;

pub(super) use proxy::Proxy;

pub(super) trait Duplex: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Duplex for T {}

pub(super) type Stream = Box<dyn Duplex>;

/// Connects to the host of `address`, after so many `failures` to do so. The error holds no secret.
pub(super) async fn open(
    address: &Url,
    proxy: Option<&Proxy>,
    failures: usize,
) -> Result<Stream, String> {
    let venue = Server::of(address);
    let stream = match proxy {
        Some(proxy) => {
            let stream = proxy.server.reach(failures).await?;
            let mut stream = proxy.server.secure(stream).await?;
            proxy.tunnel(&mut stream, &venue).await?;
            stream
        }
        None => venue.reach(failures).await?,
    };
    venue.secure(stream).await
}

/// A venue's or a proxy's end of a connection.
#[derive(Debug, Clone, PartialEq)]
struct Server {
    /// An IPv6 address is in brackets.
    host: String,
    port: u16,
    tls: bool,
}

impl Server {
    fn of(address: &Url) -> Self {
        Self {
            host: address.host_str().unwrap_or_default().to_owned(),
            port: address.port_or_known_default().unwrap_or_default(),
            tls: matches!(address.scheme(), "wss" | "https"),
        }
    }

    fn authority(&self) -> String {
        format!("{}:{}", self.host, self.port)
    }

    async fn reach(&self, failures: usize) -> Result<Stream, String> {
        let found = tokio::net::lookup_host(self.authority()).await;
        let found = found.map_err(|error| format!("{} is not found: {error}", self.host))?;
        match addresses::connect(found.collect(), failures).await {
            Ok(stream) => Ok(Box::new(stream)),
            Err(error) => Err(error.to_string()),
        }
    }

    async fn secure(&self, stream: Stream) -> Result<Stream, String> {
        if !self.tls {
            return Ok(stream);
        }
        let fail = |cause: String| format!("TLS failed: {}", tls::with_advice(&cause));
        let name = ServerName::try_from(self.host.trim_matches(['[', ']']).to_owned());
        let name = name.map_err(|error| fail(error.to_string()))?;
        let connector = TlsConnector::from(tls::client_config());
        match connector.connect(name, stream).await {
            Ok(stream) => Ok(Box::new(stream)),
            Err(error) => Err(fail(error.to_string())),
        }
    }
}
