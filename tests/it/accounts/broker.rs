//! A venue's private REST server. It checks each request's signature by that venue's rules, with an
//! HMAC of its own, and answers what the test has set.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::digest::{SHA256, digest};
use serde_json::{Value, json};

use crate::support::daemon::eventually;
use crate::support::mock::{Reply, Request, Server, now_millis};

pub const KEY: &str = "k3yOfTheDesk7Qw";
pub const SECRET: &str = "s3cretOfTheDesk9Zx";
pub const PASSPHRASE: &str = "phr4se/OfTheDesk";
pub const ADDRESS: &str = "0x00112233445566778899aabbccddeeff00112233";

#[derive(Clone)]
pub enum Answer {
    Json(Value),
    Raw(u16, String),
    /// An error with this status, which repeats what signs the request, and the secret or the address.
    Echo(u16),
    /// A 429 that asks for a wait of so many seconds.
    TooFast(u64),
    Redirect(String),
}

#[derive(Default)]
struct State {
    answers: BTreeMap<String, Answer>,
    signatures: BTreeSet<String>,
    nonces: BTreeSet<String>,
}

pub struct Broker {
    venue: &'static str,
    server: Server,
    state: Arc<Mutex<State>>,
}

impl Broker {
    pub fn start(venue: &'static str) -> Self {
        let state = Arc::new(Mutex::new(State::default()));
        let shared = Arc::clone(&state);
        let server = Server::http(move |request| {
            let mut state = shared.lock().unwrap();
            if state.admits(venue, request).is_none() {
                return Reply::new(401, json!({"message": "not signed as it should be"}));
            }
            match state.answers.get(&question(request)) {
                Some(answer) => reply(answer, request),
                None => Reply::new(404, ""),
            }
        });
        Self {
            venue,
            server,
            state,
        }
    }

    /// `question` is a path with its query, less what serves the signature or the size of a page.
    /// For Hyperliquid it is the body's `type`, and its `dex` if it has one.
    pub fn answer(&self, question: &str, answer: Answer) -> &Self {
        let mut state = self.state.lock().unwrap();
        state.answers.insert(question.into(), answer);
        self
    }

    pub fn json(&self, question: &str, answer: Value) -> &Self {
        self.answer(question, Answer::Json(answer))
    }

    /// Changes several answers between two requests.
    pub fn answer_all(&self, answers: impl IntoIterator<Item = (&'static str, Answer)>) {
        let answers = answers
            .into_iter()
            .map(|(key, answer)| (key.into(), answer));
        self.state.lock().unwrap().answers.extend(answers);
    }

    pub fn url(&self) -> String {
        self.server.url()
    }

    /// Its entry in `accounts`, with `more` keys after a comma.
    pub fn account(&self, more: &str) -> String {
        let keys = match self.venue {
            "hyperliquid" => "address_env = 'ADDRESS', every = '5s'",
            "okx" => {
                "key_env = 'KEY', secret_env = 'SECRET', passphrase_env = 'PASSPHRASE', every = '1s'"
            }
            _ => "key_env = 'KEY', secret_env = 'SECRET', every = '1s'",
        };
        let (venue, url) = (self.venue, self.url());
        format!("{{ venue = '{venue}', url = '{url}', {keys}{more} }}")
    }

    pub fn questions(&self) -> Vec<String> {
        self.server.requests().iter().map(question).collect()
    }

    pub fn times_asked(&self, wanted: &str) -> usize {
        self.questions().iter().filter(|one| *one == wanted).count()
    }

    /// Waits until a question has been asked so many more times.
    pub fn wait_for_more(&self, wanted: &str, times: usize) {
        let enough = self.times_asked(wanted) + times;
        eventually(wanted, || {
            (self.times_asked(wanted) >= enough).then_some(())
        });
    }

    /// Fails if the text has a secret, or any signature that has been sent.
    #[track_caller]
    pub fn assert_no_secret_in(&self, text: &str) {
        let signatures = self.state.lock().unwrap().signatures.clone();
        let secrets = [KEY, SECRET, PASSPHRASE, ADDRESS].into_iter();
        for secret in secrets.chain(signatures.iter().map(String::as_str)) {
            assert!(!text.contains(secret), "{secret} is in\n{text}");
        }
    }
}

fn question(request: &Request) -> String {
    if let Ok(body) = serde_json::from_str::<Value>(&request.body) {
        let words = [&body["type"], &body["dex"]].map(Value::as_str);
        return Vec::from_iter(words.into_iter().flatten()).join(" ");
    }
    let (path, query) = (request.target.split_once('?')).unwrap_or((&request.target, ""));
    let noise = ["recvWindow=", "timestamp=", "signature=", "limit="];
    let mut parts = Vec::from_iter(query.split('&'));
    parts.retain(|part| !part.is_empty() && !noise.iter().any(|key| part.starts_with(key)));
    if parts.is_empty() {
        return path.into();
    }
    format!("{path}?{}", parts.join("&"))
}

fn reply(answer: &Answer, request: &Request) -> Reply {
    match answer {
        Answer::Json(value) => Reply::new(200, value),
        Answer::Raw(status, body) => Reply::new(*status, body),
        Answer::Echo(status) => {
            let signed = request.headers.iter().filter(|(name, _)| {
                name.starts_with("x-") || name.starts_with("ok-") || name.starts_with("a")
            });
            let values = Vec::from_iter(signed.map(|(_, value)| value.as_str())).join(" ");
            let signature = request.query.get("signature").map_or("", String::as_str);
            let secret = if request.body.is_empty() {
                SECRET
            } else {
                ADDRESS
            };
            let words = format!("refused {secret} {signature} {values}");
            let error = json!({"code": 7, "message": words});
            let body = json!({
                "retCode": 7, "retMsg": words, "code": 7, "msg": words, "message": words, "error": error,
            });
            Reply::new(*status, body)
        }
        Answer::TooFast(seconds) => Reply::new(429, "").retry_after(*seconds),
        Answer::Redirect(to) => Reply {
            headers: vec![("Location", to.clone())],
            ..Reply::new(307, "")
        },
    }
}

/// RFC 2104, for a key that is shorter than a block.
fn hmac(text: &str) -> Vec<u8> {
    let padded = |mask: u8| {
        let key = SECRET.bytes().chain(std::iter::repeat(0)).take(64);
        Vec::from_iter(key.map(|byte| byte ^ mask))
    };
    let inner = digest(&SHA256, &[&padded(0x36), text.as_bytes()].concat());
    let outer = digest(&SHA256, &[&padded(0x5c), inner.as_ref()].concat());
    outer.as_ref().to_vec()
}

fn hex_hmac(text: &str) -> String {
    hmac(text).iter().map(|b| format!("{b:02x}")).collect()
}

fn is_recent(millis: &str) -> bool {
    (millis.parse::<i64>()).is_ok_and(|millis| (now_millis() - millis).abs() < 60_000)
}

impl State {
    fn admits(&mut self, venue: &str, request: &Request) -> Option<()> {
        let header = |name: &str| request.headers.get(name).map(String::as_str);
        let target = &request.target;
        let query = target.split_once('?').map_or("", |(_, query)| query);
        if target.contains("/public/") || target.contains("exchangeInfo") {
            return Some(());
        }
        let (is_own, given, expected) = match venue {
            "binance" => {
                let (signed, given) = query.rsplit_once("&signature=")?;
                let is_own =
                    header("x-mbx-apikey")? == KEY && is_recent(request.query.get("timestamp")?);
                (is_own, given, hex_hmac(signed))
            }
            "bybit" => {
                let (time, window) = (header("x-bapi-timestamp")?, header("x-bapi-recv-window")?);
                let is_own = header("x-bapi-api-key")? == KEY && is_recent(time);
                let text = [time, KEY, window, query].concat();
                (is_own, header("x-bapi-sign")?, hex_hmac(&text))
            }
            "okx" => {
                let time = header("ok-access-timestamp")?;
                let millis = time.parse::<jiff::Timestamp>().ok()?.as_millisecond();
                let is_own = header("ok-access-key")? == KEY
                    && header("ok-access-passphrase")? == PASSPHRASE
                    && time.len() == "2023-11-14T22:13:20.000Z".len()
                    && is_recent(&millis.to_string());
                let expected = BASE64_STANDARD.encode(hmac(&[time, "GET", target].concat()));
                (is_own, header("ok-access-sign")?, expected)
            }
            "deribit" => {
                let fields = header("authorization")?.strip_prefix("deri-hmac-sha256 ")?;
                let fields =
                    BTreeMap::from_iter(fields.split(',').filter_map(|f| f.split_once('=')));
                let (time, nonce) = (*fields.get("ts")?, *fields.get("nonce")?);
                let is_own = *fields.get("id")? == KEY
                    && is_recent(time)
                    && self.nonces.insert(nonce.into());
                let text = [time, nonce, "GET", target, "", ""].join("\n");
                (is_own, *fields.get("sig")?, hex_hmac(&text))
            }
            "alpaca" => {
                let is_own = header("apca-api-key-id")? == KEY;
                (is_own, header("apca-api-secret-key")?, SECRET.into())
            }
            _ => {
                let body: Value = serde_json::from_str(&request.body).ok()?;
                let is_own = body["user"] == ADDRESS || body["type"] == "perpDexs";
                return (is_own && target == "/info").then_some(());
            }
        };
        self.signatures.insert(given.into());
        (is_own && given == expected && request.body.is_empty()).then_some(())
    }
}

pub const BYBIT_USDT: &str = "/v5/position/list?category=linear&settleCoin=USDT";
pub const BYBIT_USDC: &str = "/v5/position/list?category=linear&settleCoin=USDC";
pub const BYBIT_INVERSE: &str = "/v5/position/list?category=inverse";
pub const BYBIT_OPTIONS: &str = "/v5/position/list?category=option";
pub const BYBIT_WALLET: &str = "/v5/account/wallet-balance?accountType=UNIFIED";

/// A page of Bybit's positions, from symbols with signed sizes.
pub fn bybit_page(positions: &[(&str, f64)], cursor: &str) -> Answer {
    let row = |&(symbol, size): &(&str, f64)| {
        let (side, index) = if size < 0.0 { ("Sell", 2) } else { ("Buy", 1) };
        json!({"symbol": symbol, "side": side, "size": size.abs().to_string(), "positionIdx": index})
    };
    let list = Vec::from_iter(positions.iter().map(row));
    let result = json!({"list": list, "nextPageCursor": cursor});
    Answer::Json(json!({"retCode": 0, "retMsg": "OK", "result": result}))
}

/// Bybit's wallet, from coins with their settled balance and their open profit.
pub fn bybit_wallet(coins: &[(&str, f64, f64)]) -> Answer {
    let row = |(coin, settled, profit): &(&str, f64, f64)| {
        let (settled, profit) = (settled.to_string(), profit.to_string());
        json!({"coin": coin, "walletBalance": settled, "spotBorrow": "", "unrealisedPnl": profit})
    };
    let coins = Vec::from_iter(coins.iter().map(row));
    Answer::Json(json!({"retCode": 0, "result": {"list": [{"coin": coins}]}}))
}

/// A Bybit account with these linear positions and coins.
pub fn bybit(positions: &[(&str, f64)], coins: &[(&str, f64, f64)]) -> Broker {
    let broker = Broker::start("bybit");
    let empty = [BYBIT_USDC, BYBIT_INVERSE, BYBIT_OPTIONS];
    broker.answer_all(empty.map(|list| (list, bybit_page(&[], ""))));
    broker.answer(BYBIT_USDT, bybit_page(positions, ""));
    broker.answer(BYBIT_WALLET, bybit_wallet(coins));
    broker
}
