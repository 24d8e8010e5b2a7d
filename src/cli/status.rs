//! `volmon status`: a running daemon's figures in the terminal.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use reqwest::StatusCode;
use url::Url;

use super::failure::Failure;
use super::output::print;
use super::runtime::block_on;
use crate::config::Config;
use crate::engine::Snapshot;
use crate::setting::Secret;
use crate::{tls, web};

const TIMEOUT: Duration = Duration::from_secs(8);

#[derive(clap::Args)]
pub(super) struct Args {
    /// The daemon, as HOST:PORT or a URL [default: server.listen, which is 127.0.0.1:8470]
    #[arg(value_parser = base_url)]
    address: Option<Url>,
    /// Take the address and the token from these settings. VOLMON__SERVER__TOKEN also sets a token
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print the whole snapshot as JSON
    #[arg(long)]
    json: bool,
    /// Print nothing, and exit 1 unless the daemon is ready: a health check
    #[arg(long, conflicts_with = "json")]
    check: bool,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let server = Config::load_server(args.config.as_deref()).map_err(Failure::input)?;
    let base = match &args.address {
        Some(address) => address.clone(),
        None => base_url(&reachable(server.listen).to_string()).map_err(Failure::Input)?,
    };
    let daemon = Remote::new(base)?;
    block_on(async {
        // Until it is ready, its empty tables would read as "no alerts".
        daemon.get("-/ready", None).await?;
        if args.check {
            return Ok(());
        }
        // The token file may be closed to this user, which matters only if the token is required.
        let token = server.token().read("server").ok().flatten();
        let body = daemon.get("api/v1/snapshot", token).await?;
        match serde_json::from_str::<Snapshot>(&body) {
            Ok(_) if args.json => print(body),
            Ok(snapshot) => print(web::text::render(&snapshot)),
            Err(error) => Err(daemon.failure(format!("gave no snapshot ({error}); is it volmon?"))),
        }
    })?
}

fn base_url(text: &str) -> Result<Url, String> {
    let scheme = if text.contains("://") { "" } else { "http://" };
    Url::parse(&format!("{scheme}{}/", text.trim_end_matches('/')))
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"))
        .ok_or("write HOST:PORT, or a URL that starts with http:// or https://".into())
}

/// A daemon that listens on every interface is reached on loopback.
fn reachable(listen: SocketAddr) -> SocketAddr {
    match listen {
        _ if !listen.ip().is_unspecified() => listen,
        SocketAddr::V4(_) => (Ipv4Addr::LOCALHOST, listen.port()).into(),
        SocketAddr::V6(_) => (Ipv6Addr::LOCALHOST, listen.port()).into(),
    }
}

struct Remote {
    client: reqwest::Client,
    base: Url,
}

impl Remote {
    fn new(base: Url) -> Result<Self, Failure> {
        // A proxy that is set for the venues would not find this machine's daemon.
        let builder = tls::http_client_builder().no_proxy().timeout(TIMEOUT);
        let client = builder.build().map_err(Failure::failed)?;
        Ok(Self { client, base })
    }

    async fn get(&self, path: &str, token: Option<Secret>) -> Result<String, Failure> {
        let mut request = self.client.get(format!("{}{path}", self.base));
        if let Some(token) = token {
            request = request.bearer_auth(token.expose());
        }
        let silent = |error| {
            let cause = tls::root_cause(error);
            self.failure(format!(
                "does not answer ({cause}); is volmon running there?"
            ))
        };
        let response = request.send().await.map_err(silent)?;
        match response.status() {
            StatusCode::OK => response.text().await.map_err(silent),
            StatusCode::SERVICE_UNAVAILABLE => {
                Err(self.failure("is not ready: it is starting, stopping or stuck"))
            }
            StatusCode::UNAUTHORIZED => Err(self.failure(
                "needs its token; pass --config, with a token that you may read, \
                 or set VOLMON__SERVER__TOKEN",
            )),
            other => Err(self.failure(format!("answered {other}; is it volmon?"))),
        }
    }

    fn failure(&self, problem: impl std::fmt::Display) -> Failure {
        Failure::Failed(format!(
            "{} {problem}",
            self.base.origin().ascii_serialization()
        ))
    }
}
