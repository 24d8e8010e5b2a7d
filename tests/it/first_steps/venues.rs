//! One simulated market of the last four years, as several venues serve it: candles of any
//! length over REST, and trades over websockets.

use std::sync::LazyLock;
use std::time::Duration;

use jiff::Timestamp;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde_json::{Value, json};

use crate::support::mock::{Reply, Request, Server, now_millis};

pub const DAY: i64 = 1_440;
const DAYS: i64 = 1_510;

/// The start of a symbol, its price now, and its annualised volatility.
const ASSETS: [(&str, f64, f64); 6] = [
    ("BTC", 60_000.0, 0.5),
    ("ETH", 3_000.0, 0.65),
    ("AAPL", 200.0, 0.25),
    ("MSFT", 400.0, 0.25),
    ("SPY", 550.0, 0.15),
    ("EUR", 1.1, 0.08),
];

pub fn this_minute() -> i64 {
    now_millis() / 60_000
}

/// The first minute, and from then on each asset's price at the start of each minute.
static PATHS: LazyLock<(i64, Vec<[f64; 6]>)> = LazyLock::new(|| {
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    let mut normal = || rng.sample::<f64, _>(StandardNormal);
    let (mut prices, mut log_volatility) = ([1.0; 6], 0.0_f64);
    let mut rows = Vec::new();
    for _ in 0..(DAYS + 1) * 24 {
        log_volatility = 0.998 * log_volatility + 0.025 * normal();
        let scale = (log_volatility + 0.3 * normal() - 0.25).exp() / (365.0 * DAY as f64).sqrt();
        for _ in 0..60 {
            rows.push(prices);
            let common = normal();
            for (price, (_, _, volatility)) in prices.iter_mut().zip(ASSETS) {
                *price *= 1.0 + volatility * scale * (0.8 * common + 0.6 * normal());
            }
        }
    }
    let now = rows[(DAYS * DAY) as usize];
    for row in &mut rows {
        *row = std::array::from_fn(|i| (row[i] / now[i] * ASSETS[i].1 * 1e5).round() / 1e5);
    }
    (this_minute() - DAYS * DAY, rows)
});

/// Kraken's REST server has its own name for bitcoin.
fn asset(symbol: &str) -> Option<usize> {
    let symbol = symbol.replace("XBT", "BTC");
    ASSETS
        .iter()
        .position(|(name, ..)| symbol.starts_with(name))
}

/// The open, high, low and close of the candle that starts in this minute.
pub fn candle(symbol: &str, start: i64, length: i64) -> [f64; 4] {
    let (asset, from) = (asset(symbol).unwrap(), (start - PATHS.0) as usize);
    let rows = &PATHS.1[from..=(from + length as usize).min(PATHS.1.len() - 1)];
    let prices = || rows.iter().map(|row| row[asset]);
    let (high, low) = (
        prices().fold(0.0, f64::max),
        prices().fold(f64::MAX, f64::min),
    );
    [rows[0][asset], high, low, rows[rows.len() - 1][asset]]
}

/// The starts of the candles from `first` to `last`. As at a real venue, the unfinished one is there.
fn starts(first: i64, last: i64, length: i64) -> Vec<i64> {
    let first = (first.max(PATHS.0) + length - 1) / length;
    Vec::from_iter((first..=last.min(this_minute()) / length).map(|number| number * length))
}

fn newest_first(mut starts: Vec<i64>, most: usize) -> Vec<i64> {
    starts.reverse();
    starts.truncate(most);
    starts
}

/// Such as `5m`, `1H`, `1Dutc` or `15Min`.
fn minutes(interval: &str) -> i64 {
    let (count, unit) = interval.split_at(interval.find(char::is_alphabetic).unwrap());
    let unit = match unit.to_lowercase().as_bytes()[0] {
        b'm' => 1,
        b'h' => 60,
        _ => DAY,
    };
    count.parse::<i64>().unwrap() * unit
}

pub fn minute_of(text: &str) -> i64 {
    text.parse::<Timestamp>().unwrap().as_second() / 60
}

fn time_of(minute: i64) -> String {
    Timestamp::from_second(minute * 60).unwrap().to_string()
}

/// Answers as the venue whose route it is.
pub fn candles(request: &Request) -> Reply {
    let text = |key: &str| request.query[key].as_str();
    let number = |key: &str| text(key).parse::<i64>().unwrap();
    let symbol = ["symbol", "symbols", "pair", "instId"]
        .iter()
        .find_map(|key| request.query.get(*key).map(String::as_str))
        .or(request.path.split('/').nth(2))
        .unwrap();
    if asset(symbol).is_none() {
        return Reply::new(400, json!({"code": -1121, "msg": "Invalid symbol."}));
    }
    let rows = |starts: Vec<i64>, length, row: &dyn Fn(i64, [f64; 4]) -> Value| {
        Value::from_iter(
            starts
                .into_iter()
                .map(|start| row(start, candle(symbol, start, length))),
        )
    };
    let body = match request.path.rsplit('/').next().unwrap() {
        "klines" => {
            let length = minutes(text("interval"));
            let mut all = starts(
                number("startTime") / 60_000,
                number("endTime") / 60_000,
                length,
            );
            all.truncate(1_000);
            rows(all, length, &|at, [o, h, l, c]| {
                json!([at * 60_000, o, h, l, c, "1"])
            })
        }
        _ if request.path.starts_with("/api/v5/") => {
            let (length, last) = (minutes(text("bar")), number("after") / 60_000 - 1);
            let all = newest_first(starts(last - 301 * length, last, length), 300);
            let row =
                |at: i64, [o, h, l, c]: [f64; 4]| json!([at * 60_000, o, h, l, c, 1, 1, 1, "1"]);
            json!({"code": "0", "data": rows(all, length, &row)})
        }
        "candles" => {
            let length = number("granularity") / 60;
            let all = starts(minute_of(text("start")), minute_of(text("end")), length);
            if all.len() > 300 {
                return Reply::new(400, json!({"message": "granularity too small"}));
            }
            let row = |at: i64, [o, h, l, c]: [f64; 4]| json!([at * 60, l, h, o, c, 1]);
            rows(newest_first(all, 300), length, &row)
        }
        "OHLC" => {
            let length = number("interval");
            let first = (number("since") / 60).max(this_minute() - 720 * length);
            let row = |at: i64, [o, h, l, c]: [f64; 4]| json!([at * 60, o, h, l, c, c, 1, 1]);
            json!({"error": [], "result": {symbol: rows(starts(first, i64::MAX, length), length, &row)}})
        }
        "bars" => {
            let length = minutes(text("timeframe"));
            // A day is stamped with midnight in New York.
            let late = if length == DAY { 300 } else { 0 };
            let mut all = starts(
                minute_of(text("start")) - late,
                minute_of(text("end")) - late,
                length,
            );
            let is_weekday = |at: i64| (at / DAY + 3) % 7 < 5;
            all.retain(|&at| {
                is_weekday(at) && (length == DAY || (780..1_260).contains(&(at % DAY)))
            });
            let row = |at: i64, [o, h, l, c]: [f64; 4]| json!({"t": time_of(at + late), "o": o, "h": h, "l": l, "c": c, "v": 1});
            json!({"bars": {symbol: rows(all, length, &row)}})
        }
        other => return Reply::new(404, other),
    };
    Reply::new(200, body)
}

/// Trades of `symbols` as `venue` sends them, five times a second for two minutes.
pub fn trades(venue: &'static str, symbols: &'static [&'static str]) -> Server {
    LazyLock::force(&PATHS);
    Server::websocket(move |client| {
        if venue == "alpaca" {
            client.receive();
            client.send(json!([{"T": "success", "msg": "authenticated"}]).to_string());
        }
        client.receive();
        let first_id = now_millis() / 100;
        for id in first_id..first_id + 600 {
            let frames = symbols.iter().map(|symbol| {
                let (price, time) = (candle(symbol, this_minute(), 1)[0], Timestamp::now());
                let frame = match venue {
                    "alpaca" => json!([{"T": "t", "S": symbol, "p": price, "s": 100, "t": time, "i": id}]),
                    "kraken" => json!({"channel": "trade", "type": "update", "data": [
                        {"symbol": symbol, "price": price, "qty": 1, "trade_id": id, "timestamp": time}
                    ]}),
                    _ => json!({
                        "type": "match", "product_id": symbol, "trade_id": id,
                        "price": price, "size": 1, "time": time
                    }),
                };
                frame.to_string()
            });
            if !client.send_all(frames) {
                return;
            }
            std::thread::sleep(Duration::from_millis(200));
        }
    })
}
