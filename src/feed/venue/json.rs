//! Any websocket that sends trades as JSON. The settings say where the fields are.

use serde_json::Value;
use serde_json::value::RawValue;
use tokio_tungstenite::tungstenite::http::HeaderName;

use super::paths::{Found, Paths, Target};
use super::{Fault, Venue};
use crate::config::{FeedSettings, FieldPaths};
use crate::feed::collector::{Collector, Print, PrintKind, TradeId};
use crate::feed::credentials::Credentials;
use crate::feed::protocol::{Notice, Protocol};
use crate::feed::wire::{Field, for_each};
use crate::setting::Secret;

pub(super) static VENUE: Venue = Venue {
    extras: &["fields", "subscribe", "keep_alive", "headers", "key"],
    spell: str::to_owned,
    signs: None,
    check,
    ..Venue::new("json", "BTCUSD", &[], |settings, _| {
        Box::new(Json::new(settings))
    })
};

/// The paths within a frame, and those within a trade.
fn compile(fields: &FieldPaths) -> Result<(Paths, Paths), Fault> {
    let (mut frame, mut trade) = (Paths::default(), Paths::default());
    let unfit = |key, path: &str| {
        (
            key,
            format!("{path:?} has an empty step or overlaps another field's path"),
        )
    };
    let trades = fields.trades.strip_prefix("$.").unwrap_or(&fields.trades);
    if !trades.is_empty() && !frame.add(trades, Target::Raw) {
        return Err(unfit("fields.trades", trades));
    }
    let fields = [
        ("fields.symbol", &fields.symbol),
        ("fields.price", &fields.price),
        ("fields.size", &fields.size),
        ("fields.time", &fields.time),
        ("fields.id", &fields.id),
    ];
    for (place, (key, path)) in fields.into_iter().enumerate() {
        let (paths, steps) = match path.strip_prefix("$.") {
            Some(steps) if !trades.is_empty() => (&mut frame, steps),
            steps => (&mut trade, steps.unwrap_or(path)),
        };
        if !path.is_empty() && !paths.add(steps, Target::Field(place)) {
            return Err(unfit(key, path));
        }
    }
    Ok((frame, trade))
}

pub(super) fn check(settings: &FeedSettings) -> Result<(), Fault> {
    let fields = settings.fields.clone().unwrap_or_default();
    compile(&fields)?;
    if fields.price.is_empty() || fields.time.is_empty() {
        return Err(("fields", "must give a path for both price and time".into()));
    }
    if fields.symbol.is_empty() && settings.symbols.len() > 1 {
        return Err((
            "fields.symbol",
            "may be empty only in a feed with one symbol".into(),
        ));
    }
    let json = Json::new(settings);
    if let Some((name, _)) = json
        .headers
        .iter()
        .find(|(n, _)| HeaderName::try_from(n).is_err())
    {
        return Err((
            "headers",
            format!("{name:?} is not the name of an HTTP header"),
        ));
    }
    let headers = json.headers.iter().map(|(_, value)| value.expose());
    let mut texts = json.requests.iter().map(String::as_str).chain(headers);
    if texts.any(|text| text.contains("{key}")) && !settings.key().is_set() {
        return Err((
            "key_env",
            "is missing; {key} needs key_env or key_file".into(),
        ));
    }
    Ok(())
}

pub(super) struct Json {
    in_frame: Paths,
    in_trade: Paths,
    /// The feed's one symbol, where trades do not name it.
    implied_symbol: Option<String>,
    requests: Vec<String>,
    keep_alive: Option<String>,
    headers: Vec<(String, Secret)>,
}

impl Json {
    pub(super) fn new(settings: &FeedSettings) -> Self {
        let fields = settings.fields.clone().unwrap_or_default();
        let (in_frame, in_trade) = compile(&fields).unwrap_or_default();
        let text = |request: &Value| {
            request
                .as_str()
                .map_or_else(|| request.to_string(), String::from)
        };
        Self {
            in_frame,
            in_trade,
            implied_symbol: if fields.symbol.is_empty() {
                settings.symbols.first().cloned()
            } else {
                None
            },
            requests: match &settings.subscribe {
                Some(Value::Array(requests)) => requests.iter().map(text).collect(),
                one => one.iter().map(text).collect(),
            },
            keep_alive: settings.keep_alive.clone(),
            headers: settings.headers.clone().into_iter().flatten().collect(),
        }
    }

    fn trade<'a>(
        &self,
        json: &'a str,
        mut found: Found<'a>,
        out: &mut Collector,
    ) -> serde_json::Result<()> {
        self.in_trade.pick(json, &mut found)?;
        let [symbol, price, size, time, id] = &found.fields;
        // Acknowledgements and heartbeats have neither. An error may name a symbol.
        if price.is_absent() && (note_error(json, out) || symbol.is_absent()) {
            return Ok(());
        }
        let digits;
        let symbol = match (&self.implied_symbol, symbol) {
            (Some(implied), _) => implied,
            (None, Field::Whole(number)) => {
                digits = number.to_string();
                &digits
            }
            (None, symbol) => symbol.text(),
        };
        out.trade(Print {
            symbol,
            time: time.time(),
            price,
            size,
            id: TradeId::unique(id),
            kind: PrintKind::Live,
        });
        Ok(())
    }

    /// Where a trade is itself an array, a list of trades is an array of arrays.
    fn is_list(&self, json: &str) -> bool {
        let inside = json.trim_start().strip_prefix('[').map(str::trim_start);
        inside.is_some_and(|inside| !self.in_trade.is_positional() || inside.starts_with('['))
    }
}

impl Protocol for Json {
    fn decode(&self, frame: &str, out: &mut Collector) -> serde_json::Result<()> {
        if self.keep_alive.is_some() && frame.eq_ignore_ascii_case("pong") {
            return Ok(());
        }
        let mut shared = Found::default();
        let mut trades = frame;
        if !self.in_frame.is_empty() {
            self.in_frame.pick(frame, &mut shared)?;
            match shared.raw.map(RawValue::get) {
                Some(inner) if inner.starts_with(['{', '[']) => trades = inner,
                _ => {
                    note_error(frame, out);
                    return Ok(());
                }
            }
        }
        if !self.is_list(trades) {
            return self.trade(trades, shared, out);
        }
        // One bad item does not cost the trades after it.
        let mut outcome = Ok(());
        for_each(trades, |item: &RawValue| {
            if let Err(error) = self.trade(item.get(), shared.clone(), out) {
                outcome = Err(error);
            }
        })?;
        outcome
    }

    fn subscribe(&self, _: u64, symbols: &[&str], credentials: &Credentials) -> Vec<String> {
        let key = escaped(credentials.key.as_ref().map_or("", Secret::expose));
        let list = Value::from(symbols).to_string();
        let mut messages = Vec::new();
        for request in &self.requests {
            let request = request
                .replace("{key}", &key)
                .replace("\"{symbols}\"", &list)
                .replace("{symbols}", &list);
            if request.contains("{symbol}") {
                messages.extend(
                    symbols
                        .iter()
                        .map(|s| request.replace("{symbol}", &escaped(s))),
                );
            } else {
                messages.push(request);
            }
        }
        messages
    }

    fn symbols_per_request(&self) -> usize {
        usize::MAX
    }

    fn acknowledges(&self) -> bool {
        false
    }

    /// Its trades may have no ids.
    fn overlaps(&self) -> bool {
        false
    }

    fn keep_alive(&self) -> Option<&str> {
        self.keep_alive.as_deref()
    }

    fn headers(&self, credentials: &Credentials) -> Vec<(String, String)> {
        let key = credentials.key.as_ref().map_or("", Secret::expose);
        let fill =
            |(name, value): &(String, Secret)| (name.clone(), value.expose().replace("{key}", key));
        self.headers.iter().map(fill).collect()
    }
}

/// Passes on a message that is no trade if it looks like an error, and says whether it did.
#[cold]
fn note_error(json: &str, out: &mut Collector) -> bool {
    let Ok(Value::Object(message)) = serde_json::from_str(json) else {
        return false;
    };
    let is_error = |word: &str| word.eq_ignore_ascii_case("error");
    let tells_of_one = |(key, value): (&String, &Value)| match value {
        Value::String(text) => is_error(text) || (is_error(key) && !text.is_empty()),
        Value::Object(fields) => is_error(key) && !fields.is_empty(),
        Value::Array(items) => is_error(key) && !items.is_empty(),
        Value::Bool(flag) => is_error(key) && *flag,
        Value::Null | Value::Number(_) => false,
    };
    let found = message.iter().any(tells_of_one);
    if found {
        out.notice(Notice::trouble(json.into()));
    }
    found
}

/// `text` as it is written between the quotes of a JSON string.
fn escaped(text: &str) -> String {
    let quoted = Value::from(text).to_string();
    quoted[1..quoted.len() - 1].to_owned()
}
