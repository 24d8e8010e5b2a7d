//! The proxy that the environment names for an address, by the rules of the HTTP client.

use std::fmt;
use std::sync::Once;

use base64::prelude::{BASE64_STANDARD, Engine};
use hyper::Uri;
use hyper_util::client::proxy::matcher::Matcher;
use url::Url;

use super::{Server, Stream, http};
use crate::feed::credentials::Credentials;
use crate::setting::Secret;

#[derive(Debug)]
pub(in crate::feed) struct Proxy {
    pub(super) server: Server,
    /// The variable that names it.
    variable: String,
    /// The value of `Proxy-Authorization`.
    authorization: Option<Secret>,
}

impl fmt::Display for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let authority = self.server.authority();
        write!(f, "the proxy {authority} ({})", self.variable)
    }
}

impl Proxy {
    /// `None` if `address` is reached directly. The error does not quote the variable's value.
    pub fn for_address(address: &Url) -> Result<Option<Self>, String> {
        Self::choose(address, |name| std::env::var(name).ok())
    }

    fn choose(
        address: &Url,
        environment: impl Fn(&str) -> Option<String>,
    ) -> Result<Option<Self>, String> {
        let lookup = |name: &str| {
            let mut spellings = [name.to_owned(), name.to_lowercase()].into_iter();
            let found = spellings.find_map(|name| environment(&name).map(|value| (name, value)));
            found.filter(|(_, value)| !value.trim().is_empty())
        };
        let venue = Server::of(address);
        let own = if venue.tls {
            "HTTPS_PROXY"
        } else {
            "HTTP_PROXY"
        };
        let Some((variable, value)) = lookup(own).or_else(|| lookup("ALL_PROXY")) else {
            return Ok(None);
        };
        let target = Uri::try_from(format!("http://{}", venue.authority()));
        let target = target.map_err(|error| error.to_string())?;
        if lookup("NO_PROXY").is_some_and(|(_, list)| is_exempt(&target, &list)) {
            return Ok(None);
        }
        // Many desktops set this for other programs, and have a direct route too.
        if value.trim().to_lowercase().starts_with("socks") {
            static WARNED: Once = Once::new();
            WARNED.call_once(|| {
                tracing::warn!(
                    "{variable} names a SOCKS proxy, which volmon cannot use; websockets go direct"
                )
            });
            return Ok(None);
        }
        Self::parse(variable, &value, &target).map(Some)
    }

    fn parse(variable: String, value: &str, target: &Uri) -> Result<Self, String> {
        let found = Matcher::builder().all(value).build().intercept(target);
        // An unescaped `/` or `@` in a password would make part of it look like the host.
        let marks = value.matches('@').count();
        let found = found.filter(|found| {
            marks == usize::from(found.basic_auth().is_some() || found.raw_auth().is_some())
        });
        let address = found.as_ref().map(|found| found.uri().to_string());
        let Some((found, Ok(address))) = found.zip(address.as_deref().map(Url::parse)) else {
            return Err(format!(
                "{variable} is not a proxy's address; write http://USER:PASSWORD@HOST:PORT, with \
                 signs in the password percent-encoded"
            ));
        };
        let authorization = found.basic_auth().and_then(|value| value.to_str().ok());
        Ok(Self {
            server: Server::of(&address),
            variable,
            authorization: authorization.map(Secret::new),
        })
    }

    /// The user, the password and their encoded form, any of which an error page may repeat.
    pub fn secrets(&self) -> Vec<Secret> {
        let Some(authorization) = &self.authorization else {
            return Vec::new();
        };
        let encoded = authorization.expose().trim_start_matches("Basic ");
        let decoded = BASE64_STANDARD.decode(encoded).unwrap_or_default();
        let decoded = String::from_utf8_lossy(&decoded);
        let parts = decoded.splitn(2, ':').chain([encoded]);
        parts.map(Secret::new).collect()
    }

    /// Asks the proxy at the other end of `stream` to join it to `venue`.
    pub(super) async fn tunnel(&self, stream: &mut Stream, venue: &Server) -> Result<(), String> {
        let authority = venue.authority();
        let mut request = format!("CONNECT {authority} HTTP/1.1\r\nHost: {authority}\r\n");
        if let Some(authorization) = &self.authorization {
            request += &format!("Proxy-Authorization: {}\r\n", authorization.expose());
        }
        request += "\r\n";
        let reply = http::exchange(stream, request.as_bytes()).await;
        let reply = reply.map_err(|error| error.to_string())?;
        let (status, variable) = (reply.status, &self.variable);
        let advice = match status {
            200..300 => return Ok(()),
            407 => format!("check the user and password in {variable}"),
            403 | 405 => format!("it must allow CONNECT to {authority}"),
            _ => format!("it may be unable to reach {authority}"),
        };
        let credentials = Credentials {
            others: self.secrets(),
            ..Credentials::default()
        };
        let refusal = credentials.refusal(status, Some(&advice), &reply.body(stream).await);
        Err(format!("the proxy answered {refusal}"))
    }
}

/// Whether `target` is in the list of `NO_PROXY`.
fn is_exempt(target: &Uri, list: &str) -> bool {
    // The matcher's own `*` covers names, and not IP addresses.
    let matcher = Matcher::builder().all("proxy").no(list).build();
    list.split(',').any(|entry| entry.trim() == "*") || matcher.intercept(target).is_none()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_socks_proxy_is_passed_by() {
        assert_eq!(
            choose("wss://venue.invalid", &[("ALL_PROXY", "socks5://p:1")]),
            Ok(None)
        );
    }

    fn choose(address: &str, variables: &[(&str, &str)]) -> Result<Option<String>, String> {
        let environment = |name: &str| {
            let found = variables.iter().find(|(own, _)| *own == name);
            found.map(|(_, value)| value.to_string())
        };
        let proxy = Proxy::choose(&address.parse().unwrap(), environment)?;
        Ok(proxy.map(|proxy| proxy.to_string()))
    }

    #[test]
    fn the_variable_follows_the_scheme_in_either_case_and_falls_back_on_all_proxy() {
        let both = [("https_proxy", "a:1"), ("HTTP_PROXY", "http://u:p@b")];
        let all = [("HTTPS_PROXY", ""), ("all_proxy", "https://c")];
        for (address, variables, expected) in [
            ("wss://v.test", &both[..], Some("a:1 (https_proxy)")),
            ("https://v.test", &both, Some("a:1 (https_proxy)")),
            ("ws://[::1]:9", &both, Some("b:80 (HTTP_PROXY)")),
            ("ws://v.test", &both[..1], None),
            ("wss://v.test", &all, Some("c:443 (all_proxy)")),
            ("ws://v.test", &all, Some("c:443 (all_proxy)")),
        ] {
            let expected = expected.map(|rest| format!("the proxy {rest}"));
            assert_eq!(choose(address, variables), Ok(expected), "{address}");
        }
    }

    #[test]
    fn no_proxy_exempts_domains_networks_and_everything() {
        for (address, list, exempt) in [
            ("wss://ws.venue.test:9443", "other.test, venue.test", true),
            ("wss://ws.venue.test", ".venue.test", true),
            ("wss://notvenue.test", "venue.test", false),
            ("ws://127.0.0.1:9", "127.0.0.0/8", true),
            ("ws://[::1]:9", "::1", true),
            ("ws://127.0.0.1:9", "*", true),
            ("ws://127.0.0.1:9", "venue.test", false),
        ] {
            let chosen = choose(address, &[("ALL_PROXY", "p:1"), ("no_proxy", list)]);
            assert_eq!(chosen.unwrap().is_none(), exempt, "{address} {list}");
        }
    }

    #[test]
    fn a_value_that_cannot_be_used_is_named_and_not_quoted() {
        for (value, cause) in [
            ("ftp://desk:hunter2@p:1", "not a proxy's address"),
            ("http://desk:hunter 2@p:1", "not a proxy's address"),
            ("http://desk:12/hunter2@p:1", "not a proxy's address"),
            ("http://desk:a@hunter2@p:1", "not a proxy's address"),
            ("http://desk:hunter2", "not a proxy's address"),
        ] {
            let error = choose("wss://v.test", &[("HTTPS_PROXY", value)]).unwrap_err();
            assert!(error.starts_with("HTTPS_PROXY") && error.contains(cause));
            assert!(!error.contains("hunter") && !error.contains("desk"));
        }
    }
}
