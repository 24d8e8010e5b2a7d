//! The requests of one account: signed, spaced, bounded, and with no secret in any error.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use reqwest::header::HeaderValue;
use reqwest::{Client, RequestBuilder};
use serde_json::Value;
use tokio::time::{Instant, sleep_until, timeout};
use url::Url;

use super::account::Account;
use super::failure::Failure;
use super::holdings::Holdings;
use super::sign::{Unsigned, hex};
use crate::setting::Secret;
use crate::{feed, reason, tls, wall};

const REPLY_LIMIT: usize = 16 << 20;
const LONGEST_REQUEST: Duration = Duration::from_secs(10);
const LONGEST_POLL: Duration = Duration::from_secs(30);
/// Between two requests. Ten a second is within every venue's limit on pages.
const SPACING: Duration = Duration::from_millis(100);
/// How long a list of contracts or of markets is used before it is fetched again.
const REFERENCE_LIFE: Duration = Duration::from_secs(600);
const LONGEST_NAME: usize = 64;
/// A shorter secret may be part of an ordinary name by chance.
const SHORTEST_ECHO: usize = 8;

/// A route of a venue that only reads. The fields are constants, so no answer and no setting can
/// lead a request to another route.
#[derive(Clone, Copy)]
pub(super) struct Route {
    pub host: &'static str,
    pub path: &'static str,
}

/// Reads one account again and again.
pub(crate) struct Session {
    pub(super) account: Account,
    /// By origin, a client and the name of the proxy that it goes through.
    clients: BTreeMap<String, (Client, Option<String>)>,
    next_turn: Instant,
    references: BTreeMap<String, (Instant, Arc<Value>)>,
    served: BTreeSet<String>,
    unserved: BTreeSet<String>,
}

struct Reply {
    status: u16,
    retry_after: Option<Duration>,
    body: Vec<u8>,
}

impl Session {
    /// `served` are the optional parts that this account is known to have.
    pub(crate) fn new(account: Account, served: BTreeSet<String>) -> Self {
        Self {
            account,
            clients: BTreeMap::new(),
            next_turn: Instant::now(),
            references: BTreeMap::new(),
            served,
            unserved: BTreeSet::new(),
        }
    }

    /// All that the account holds. If any request or page fails, so does the whole.
    pub(crate) async fn read(&mut self) -> Result<Holdings, Failure> {
        self.unserved.clear();
        let read = self.account.venue.read;
        let too_slow = |_| Failure::new(format!("it gave no whole answer in {LONGEST_POLL:?}"));
        let mut holdings = timeout(LONGEST_POLL, read(self))
            .await
            .map_err(too_slow)??;
        holdings.tidy();
        self.check_names(&holdings)?;
        holdings.served.clone_from(&self.served);
        holdings.unserved.clone_from(&self.unserved);
        Ok(holdings)
    }

    /// Names go into the log, the metrics and the store, so one that echoes a key must not pass.
    fn check_names(&self, holdings: &Holdings) -> Result<(), Failure> {
        let is_odd = |c: char| c.is_control() || c.is_whitespace();
        let mut names = holdings.list.iter().map(|held| held.asset.name());
        let has_odd_name = names.any(|name| name.len() > LONGEST_NAME || name.contains(is_odd));
        let text = format!("{:?}", holdings.list).to_uppercase();
        let mut secrets = self.account.keys.all().map(Secret::expose);
        let has_echo = secrets
            .any(|secret| secret.len() >= SHORTEST_ECHO && text.contains(&secret.to_uppercase()));
        if has_odd_name || has_echo {
            return Err(Failure::new("its answer has a name that is no symbol"));
        }
        Ok(())
    }

    /// A signed GET.
    pub(super) async fn get(&mut self, route: Route, query: &str) -> Result<Value, Failure> {
        self.take_turn().await;
        let request = Unsigned {
            path: route.path,
            query,
            time: wall::now(),
            nonce: &hex(rand::random::<[u8; 8]>()),
        };
        let signed = (self.account.venue.sign)(&self.account.keys, &request);
        let url = self.address(route, signed.query.as_deref().unwrap_or(query))?;
        let (client, proxy) = self.client(&url)?;
        let mut request = client.get(url);
        for (name, value) in &signed.headers {
            let unfit = |_| Failure::new("its key or passphrase cannot be sent in a header");
            let mut value = HeaderValue::try_from(value).map_err(unfit)?;
            value.set_sensitive(true);
            request = request.header(*name, value);
        }
        self.send(request, route, proxy, &signed.signature).await
    }

    /// A question that takes no key, as a GET or, with a `body`, as a POST.
    pub(super) async fn ask(
        &mut self,
        route: Route,
        query: &str,
        body: Option<&Value>,
    ) -> Result<Value, Failure> {
        self.take_turn().await;
        let url = self.address(route, query)?;
        let (client, proxy) = self.client(&url)?;
        let request = match body {
            Some(body) => client.post(url).json(body),
            None => client.get(url),
        };
        self.send(request, route, proxy, "").await
    }

    /// As [`Self::ask`], for a list that seldom changes. A recent answer is used again if it
    /// `will_do`.
    pub(super) async fn look_up(
        &mut self,
        route: Route,
        query: &str,
        body: Option<&Value>,
        will_do: impl Fn(&Value) -> bool,
    ) -> Result<Arc<Value>, Failure> {
        let key = format!("{} {query} {body:?}", route.path);
        if let Some((fetched, answer)) = self.references.get(&key)
            && fetched.elapsed() < REFERENCE_LIFE
            && will_do(answer)
        {
            return Ok(Arc::clone(answer));
        }
        let answer = Arc::new(self.ask(route, query, body).await?);
        self.references
            .insert(key, (Instant::now(), Arc::clone(&answer)));
        Ok(answer)
    }

    /// The answer for a `part` of the account that a relay or a test network may not have. It is
    /// `None` if the account's own `url` knows no such request, and has never answered it. The
    /// venue itself must always answer.
    pub(super) fn if_served<T>(
        &mut self,
        part: &str,
        outcome: Result<T, Failure>,
    ) -> Result<Option<T>, Failure> {
        match outcome {
            Ok(answer) => {
                self.served.insert(part.into());
                Ok(Some(answer))
            }
            Err(failure) => {
                let unknown = self.account.venue.unknown_request;
                let is_unknown = failure.status.is_some_and(|code| unknown.contains(&code));
                if is_unknown && self.account.url.is_some() && !self.served.contains(part) {
                    self.unserved.insert(part.into());
                    return Ok(None);
                }
                Err(failure)
            }
        }
    }

    async fn take_turn(&mut self) {
        sleep_until(self.next_turn).await;
        self.next_turn = Instant::now() + SPACING;
    }

    /// The account's own `url` takes the place of every host. A path in it goes before the route's,
    /// unless the route begins with it, as with the `/v2` that Alpaca shows in its address.
    fn address(&self, route: Route, query: &str) -> Result<Url, Failure> {
        let mut url = match &self.account.url {
            Some(own) => own.clone(),
            None => Url::parse(route.host).map_err(|error| Failure::new(error.to_string()))?,
        };
        let mut prefix = url.path().trim_end_matches('/');
        if format!("{}/", route.path).starts_with(&format!("{prefix}/")) {
            prefix = "";
        }
        url.set_path(&format!("{prefix}{}", route.path));
        if !query.is_empty() {
            url.set_query(Some(query));
        }
        Ok(url)
    }

    fn client(&mut self, url: &Url) -> Result<(Client, Option<String>), Failure> {
        let origin = url.origin().ascii_serialization();
        if let Some(known) = self.clients.get(&origin) {
            return Ok(known.clone());
        }
        let proxy = feed::proxy_for(url).map_err(Failure::new)?;
        let mut builder = tls::http_client_builder().timeout(LONGEST_REQUEST);
        if proxy.is_none() {
            builder = builder.no_proxy();
        }
        let client = builder.build().map_err(tls::root_cause);
        let made = (client.map_err(Failure::new)?, proxy);
        self.clients.insert(origin, made.clone());
        Ok(made)
    }

    async fn send(
        &self,
        request: RequestBuilder,
        route: Route,
        proxy: Option<String>,
        signature: &str,
    ) -> Result<Value, Failure> {
        let mut secrets = Vec::from_iter(self.account.keys.all().cloned());
        secrets.extend(self.account.url.iter().map(|url| Secret::new(url.as_str())));
        secrets.extend(reason::proxies().chain([Secret::new(signature)]));
        let outcome = match receive(request).await {
            Ok(reply) => self.judge(&reply, &secrets),
            Err(cause) => {
                let way = proxy.map_or(String::new(), |proxy| format!(" through {proxy}"));
                let cause = tls::with_advice(&reason::quoted(&cause, &secrets));
                Err(Failure::new(format!("no answer{way}: {cause}")))
            }
        };
        outcome.map_err(|failure| Failure {
            reason: format!("{}: {}", route.path, failure.reason),
            ..failure
        })
    }

    /// Several venues report an error in the body of a reply that says 200.
    fn judge(&self, reply: &Reply, secrets: &[Secret]) -> Result<Value, Failure> {
        let (venue, status) = (self.account.venue, reply.status);
        let answer = serde_json::from_slice::<Value>(&reply.body).ok();
        let complaint = answer.as_ref().and_then(venue.complaint);
        if status == 200 && complaint.is_none() {
            return answer.ok_or_else(|| Failure::new("its answer is cut short, or is not JSON"));
        }
        let code = complaint.as_ref().and_then(|complaint| complaint.code);
        let mut reason = format!("HTTP {status}");
        if let Some(code) = code {
            reason += &format!(", code {code}");
        }
        let words = match &complaint {
            Some(complaint) => reason::in_body(complaint.words.as_bytes(), secrets),
            None => reason::in_body(&reply.body, secrets),
        };
        if let Some(words) = words {
            reason += &format!(": {words}");
        }
        let is_rate_limit =
            matches!(status, 418 | 429) || code.is_some_and(|code| venue.too_fast.contains(&code));
        let on_code = venue.advice.iter().find(|(known, _)| Some(*known) == code);
        let advice = match (on_code, status) {
            _ if is_rate_limit => Some("the venue is limiting the rate of requests"),
            (Some((_, advice)), _) => Some(*advice),
            (None, 300..=399) => Some("a redirect is not followed; set `url` to the right address"),
            (None, 401) => Some("check the key"),
            (None, 403 | 451) => Some("the venue may refuse this key, address or region"),
            (None, _) => None,
        };
        if let Some(advice) = advice {
            reason += &format!(" ({advice})");
        }
        Err(Failure {
            reason,
            status: Some(status),
            is_rate_limit,
            retry_after: reply.retry_after,
        })
    }
}

async fn receive(request: RequestBuilder) -> Result<Reply, String> {
    let mut reply = request.send().await.map_err(tls::root_cause)?;
    let mut body = Vec::new();
    while let Some(chunk) = reply.chunk().await.map_err(tls::root_cause)? {
        body.extend_from_slice(&chunk);
        if body.len() > REPLY_LIMIT {
            return Err(format!("the reply is over {} MiB", REPLY_LIMIT >> 20));
        }
    }
    Ok(Reply {
        status: reply.status().as_u16(),
        retry_after: tls::retry_after(reply.headers()),
        body,
    })
}
