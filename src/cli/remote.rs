//! A running daemon, as the commands that ask it reach it.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use reqwest::{Method, RequestBuilder, StatusCode};
use serde::de::DeserializeOwned;
use url::Url;

use super::failure::Failure;
use crate::config::Config;
use crate::setting::Secret;
use crate::tls;
use crate::view::figures::plain;

const TIMEOUT: Duration = Duration::from_secs(8);

pub(super) fn base_url(text: &str) -> Result<Url, String> {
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

pub(super) struct Remote {
    client: reqwest::Client,
    base: Url,
    token: Option<Secret>,
}

impl Remote {
    /// The daemon at `address`, or else the one that the `settings` describe.
    pub(super) fn new(address: Option<&Url>, settings: Option<&Path>) -> Result<Self, Failure> {
        let server = Config::load_server(settings).map_err(Failure::input)?;
        let base = match address {
            Some(address) => address.clone(),
            None => base_url(&reachable(server.listen).to_string()).map_err(Failure::Input)?,
        };
        // A proxy that is set for the venues would not find this machine's daemon.
        let builder = tls::http_client_builder().no_proxy().timeout(TIMEOUT);
        Ok(Self {
            client: builder.build().map_err(Failure::failed)?,
            base,
            // The token file may be closed to this user, which matters only if the token is required.
            token: server.token().read("server").ok().flatten(),
        })
    }

    pub(super) async fn check_ready(&self) -> Result<(), Failure> {
        let probe = self.client.get(format!("{}-/ready", self.base));
        self.send(probe).await.map(drop)
    }

    /// A request to the route under `api/v1` that has these parts.
    pub(super) fn request(&self, method: Method, route: &[&str]) -> RequestBuilder {
        let mut url = self.base.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend(["api", "v1"]).extend(route);
        }
        match &self.token {
            Some(token) => self.client.request(method, url).bearer_auth(token.expose()),
            None => self.client.request(method, url),
        }
    }

    /// The answer as it came, and as read. `what` names it for an error.
    pub(super) async fn fetch<T: DeserializeOwned>(
        &self,
        request: RequestBuilder,
        what: &str,
    ) -> Result<(String, T), Failure> {
        let body = self.send(request).await?;
        match serde_json::from_str(&body) {
            Ok(answer) => Ok((body, answer)),
            Err(error) => Err(self.failure(format!("gave no {what} ({error}); is it volmon?"))),
        }
    }

    async fn send(&self, request: RequestBuilder) -> Result<String, Failure> {
        let silent = |error| {
            let cause = tls::root_cause(error);
            self.failure(format!(
                "does not answer ({cause}); is volmon running there?"
            ))
        };
        let response = request.send().await.map_err(silent)?;
        let (status, body) = (response.status(), response.text().await.map_err(silent)?);
        match status {
            StatusCode::OK => Ok(body),
            StatusCode::SERVICE_UNAVAILABLE => {
                Err(self.failure("is not ready: it is starting, stopping or stuck"))
            }
            StatusCode::UNAUTHORIZED => Err(self.failure(
                "needs its token; pass --config, with a token that you may read, \
                 or set VOLMON__SERVER__TOKEN",
            )),
            _ => {
                let refusal: serde_json::Value = serde_json::from_str(&body).unwrap_or_default();
                Err(match refusal["error"].as_str().map(plain) {
                    Some(problem) if problem.starts_with("no such route") => self.failure(
                        "has no such route; is it an older volmon, or is the address wrong?",
                    ),
                    Some(problem) if status == StatusCode::UNPROCESSABLE_ENTITY => {
                        Failure::Failed(problem)
                    }
                    Some(problem) => Failure::Input(problem),
                    None => self.failure(format!("answered {status}; is it volmon?")),
                })
            }
        }
    }

    fn failure(&self, problem: impl std::fmt::Display) -> Failure {
        Failure::Failed(format!(
            "{} {problem}",
            self.base.origin().ascii_serialization()
        ))
    }
}
