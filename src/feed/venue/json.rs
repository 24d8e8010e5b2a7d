//! Any websocket that sends trades, quotes or marks as JSON. The settings say where the fields are.

use serde_json::Value;
use serde_json::value::RawValue;
use tokio_tungstenite::tungstenite::http::HeaderName;

use super::paths::{Found, Paths, Target};
use super::{Fault, Venue, WITH_MARKS};
use crate::config::{FeedSettings, FieldPaths, PriceKind};
use crate::feed::collector::{Collector, Print, PrintKind, TradeId};
use crate::feed::credentials::Credentials;
use crate::feed::protocol::{Notice, Protocol};
use crate::feed::quotes::{Quotation, Side, Stamp};
use crate::feed::wire::{Field, for_each};
use crate::setting::Secret;

pub(super) static VENUE: Venue = Venue {
    extras: &["fields", "subscribe", "keep_alive", "headers", "key"],
    prices: |_| WITH_MARKS,
    spell: str::to_owned,
    signs: None,
    check,
    ..Venue::new("json", "BTCUSD", &[], |settings, _| {
        Box::new(Json::new(settings))
    })
};

/// The paths within a frame, and those within a trade or a quote.
fn compile(fields: &FieldPaths, kind: PriceKind) -> Result<(Paths, Paths), Fault> {
    let (symbol, time) = (
        ("fields.symbol", &*fields.symbol),
        ("fields.time", &*fields.time),
    );
    let price = ("fields.price", &*fields.price);
    if kind != PriceKind::Mid {
        let (size, id) = (("fields.size", &*fields.size), ("fields.id", &*fields.id));
        return compile_paths(&fields.trades, &[symbol, time, price, size, id]);
    }
    let (bid, ask) = (("fields.bid", &*fields.bid), ("fields.ask", &*fields.ask));
    // Here the price only tells a trade from a quote, so its path gives way to those of the sides.
    compile_paths(&fields.trades, &[symbol, time, price, bid, ask])
        .or_else(|_| compile_paths(&fields.trades, &[symbol, time, ("", ""), bid, ask]))
}

/// `fields` are settings' keys with their paths, in the order of [`Found::fields`].
fn compile_paths(trades: &str, fields: &[(&'static str, &str)]) -> Result<(Paths, Paths), Fault> {
    let (mut frame, mut trade) = (Paths::default(), Paths::default());
    let unfit = |key, path: &str| {
        (
            key,
            format!("{path:?} has an empty step or overlaps another field's path"),
        )
    };
    let trades = trades.strip_prefix("$.").unwrap_or(trades);
    if !trades.is_empty() && !frame.add(trades, Target::Raw) {
        return Err(unfit("fields.trades", trades));
    }
    for (place, &(key, path)) in fields.iter().enumerate() {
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
    compile(&fields, settings.price)?;
    if settings.price == PriceKind::Mid {
        if fields.bid.is_empty() || fields.ask.is_empty() || fields.time.is_empty() {
            return Err((
                "fields",
                "must give a path for each of bid, ask and time".into(),
            ));
        }
    } else if fields.price.is_empty() || fields.time.is_empty() {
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
    kind: PriceKind,
    /// The paths of the bid and the ask alone, by which a quote that is not wanted is known.
    sides: Paths,
    /// The feed's one symbol, where trades do not name it.
    implied_symbol: Option<String>,
    requests: Vec<String>,
    keep_alive: Option<String>,
    headers: Vec<(String, Secret)>,
}

impl Json {
    pub(super) fn new(settings: &FeedSettings) -> Self {
        let fields = settings.fields.clone().unwrap_or_default();
        let (in_frame, in_trade) = compile(&fields, settings.price).unwrap_or_default();
        let sides = [("", &*fields.bid), ("", &*fields.ask)];
        let (_, sides) = compile_paths(&fields.trades, &sides).unwrap_or_default();
        let text = |request: &Value| {
            request
                .as_str()
                .map_or_else(|| request.to_string(), String::from)
        };
        Self {
            in_frame,
            in_trade,
            kind: settings.price,
            sides,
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

    fn deliver<'a>(
        &self,
        json: &'a str,
        mut found: Found<'a>,
        out: &mut Collector,
    ) -> serde_json::Result<()> {
        self.in_trade.pick(json, &mut found)?;
        let [symbol, time, price, size, id] = &found.fields;
        // On a feed of quotes, the sides take the places of the size and the id.
        let (bid, ask) = (size, id);
        let is_quote = self.kind == PriceKind::Mid && !(bid.is_absent() && ask.is_absent());
        // Acknowledgements and heartbeats have no symbol. An error may name one.
        if price.is_absent()
            && !is_quote
            && (note_error(json, out) || symbol.is_absent() || self.has_a_side(json))
        {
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
        let time = time.time();
        if is_quote {
            out.quote(Quotation {
                symbol,
                stamp: Stamp::Venue(time),
                bid: Side::of(bid),
                ask: Side::of(ask),
            });
        } else if self.kind == PriceKind::Mark {
            out.mark(symbol, Stamp::Venue(time), price);
        } else {
            out.trade(Print {
                symbol,
                time,
                price,
                size,
                id: TradeId::unique(id),
                kind: PrintKind::Live,
            });
        }
        Ok(())
    }

    #[cold]
    fn has_a_side(&self, json: &str) -> bool {
        let mut found = Found::default();
        self.sides.pick(json, &mut found).is_ok() && !found.fields.iter().all(Field::is_absent)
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
            return self.deliver(trades, shared, out);
        }
        // One bad item does not cost the trades after it.
        let mut outcome = Ok(());
        for_each(trades, |item: &RawValue| {
            if let Err(error) = self.deliver(item.get(), shared.clone(), out) {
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
