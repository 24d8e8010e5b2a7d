//! The real binary against scripted imitations of Deribit and Hyperliquid.

use std::sync::{Arc, Mutex};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::feeds::{of, request, settings};
use crate::support::daemon::Daemon;
use crate::support::mock::{Reply, Request, Server, now_millis};
use crate::support::{json as printed_json, stderr, volmon};

pub const CALL: &str = "BTC-25DEC48-90000-C";
const MINUTE: i64 = 60_000;

/// Deribit's answer to a subscription, with those of its channels that `exist`.
pub fn acknowledge(request: &Value, exists: impl Fn(&str) -> bool) -> String {
    let channels = request["params"]["channels"].as_array().unwrap().iter();
    let served = Vec::from_iter(channels.filter(|channel| exists(channel.as_str().unwrap())));
    json!({ "jsonrpc": "2.0", "id": request["id"], "result": served }).to_string()
}

fn on_channel(channel: &str, data: Value) -> String {
    json!({ "method": "subscription", "params": { "channel": channel, "data": data } }).to_string()
}

pub fn ticker(option: &str, millis: i64, index: f64) -> String {
    let data = json!({
        "instrument_name": option, "timestamp": millis, "state": "open", "mark_price": 0.76,
        "mark_iv": 50.0, "underlying_price": index, "index_price": index,
    });
    on_channel(&format!("ticker.{option}.100ms"), data)
}

/// A close that wanders by about a thousandth, and is the same whenever it is asked for.
fn close(level: f64, millis: i64) -> f64 {
    level * (1.0 + 1e-3 * ((millis / MINUTE) as f64).powi(2).sin())
}

fn starts(first: i64, last: i64, step: i64) -> impl Iterator<Item = i64> + Clone {
    (first..=last).step_by(step as usize)
}

/// The perpetual at 90,000, and DVOL at 50 with pages of 700.
fn deribit_candles(request: &Request) -> Reply {
    let number = |key: &str| request.query[key].parse::<i64>().unwrap();
    let (first, last) = (number("start_timestamp"), number("end_timestamp"));
    let result = if request.path == "/api/v2/public/get_volatility_index_data" {
        assert_eq!(request.query["currency"], "BTC");
        let row = |t| {
            json!([
                t,
                close(50.0, t),
                close(50.0, t),
                close(50.0, t),
                close(50.0, t)
            ])
        };
        let rows = Vec::from_iter(starts(first, last, 1_000 * number("resolution")).map(row));
        json!({ "data": rows[rows.len().saturating_sub(700)..] })
    } else {
        assert_eq!(request.query["instrument_name"], "BTC-PERPETUAL");
        let ticks = starts(first, last, MINUTE * number("resolution"));
        let closes = Vec::from_iter(ticks.clone().map(|t| close(90_000.0, t)));
        json!({ "status": "ok", "ticks": Vec::from_iter(ticks), "close": closes })
    };
    Reply::new(200, json!({ "result": result }))
}

#[test]
fn deribit_gets_its_heartbeat_answered_and_what_it_leaves_out_is_refused() {
    let asked = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&asked);
    let venue = Server::websocket(move |client| {
        while let Some(request) = request(client) {
            match request["method"].as_str().unwrap() {
                "public/subscribe" => {
                    client.send(acknowledge(&request, |channel| channel.contains(CALL)))
                }
                "public/set_heartbeat" => {
                    client.send(r#"{"method":"heartbeat","params":{"type":"test_request"}}"#)
                }
                _ => client.send(ticker(CALL, now_millis(), 90_000.0)),
            };
            log.lock().unwrap().push(request);
        }
    });
    let symbols = [CALL, "NOPE-PERPETUAL", "BTC-1DEC23-40000-C"];
    let daemon = Daemon::start(&settings("deribit", &symbols, &venue.url(), ""));
    daemon.wait_for("a mark", |m| {
        of(m, "volmon_quotes_total", CALL) >= Some(1.0)
    });
    daemon.wait_for_log("the venue refused NOPE-PERPETUAL");
    let subscriptions = daemon.wait("both subscriptions", || {
        let mut requests = asked.lock().unwrap().clone();
        requests.retain(|request| request["method"] == "public/subscribe");
        (requests.len() >= 2).then_some(requests)
    });
    let channels = [
        format!("ticker.{CALL}.100ms"),
        "trades.NOPE-PERPETUAL.100ms".into(),
    ];
    assert_eq!(subscriptions[0]["params"]["channels"], json!(channels));
    assert!(
        subscriptions[1]
            .to_string()
            .contains("deribit_price_index.btc_usd")
    );
    daemon.wait_for("the index", |m| {
        of(m, "volmon_price", "BTC-INDEX") == Some(90_000.0)
    });
    assert_eq!(daemon.log().matches("the venue refused").count(), 1);
}

#[test]
fn an_options_index_and_volatility_are_warmed_up_from_the_perpetual_and_dvol() {
    let (venue, rest) = (Server::playing(Vec::new()), Server::http(deribit_candles));
    let daemon = Daemon::start(&format!(
        "[models]\nwindow = 1500\n[[feeds]]\nvenue = 'deribit'\nsymbols = ['{CALL}']\n\
         url = '{}'\nrest_url = '{}'",
        venue.url(),
        rest.url()
    ));
    let scrape = daemon.wait_for("a year of both", |m| {
        let has_a_year = |series| of(m, "volmon_history_seconds", series) > Some(360.0 * 86_400.0);
        has_a_year("BTC-INDEX") && has_a_year("BTC-IV")
    });
    for (series, level) in [("BTC-INDEX", 90_000.0), ("BTC-IV", 50.0)] {
        let price = of(&scrape, "volmon_price", series).unwrap();
        assert!((price / level - 1.0).abs() <= 1e-3, "{series} {price}");
        assert!(of(&scrape, "volmon_bars_total", series) >= Some(1_500.0));
    }
    assert!(!daemon.log().contains("WARN"), "{}", daemon.log());
}

#[test]
fn files_seed_an_options_series_where_the_venue_has_no_candles_of_them() {
    let folder = tempfile::tempdir().unwrap();
    let today = now_millis() / (1_440 * MINUTE);
    let files = [
        ("dvol_btc.csv", "dvol", 50.0),
        ("BTC-INDEX.csv", "close", 90_000.0),
    ];
    let paths = files.map(|(name, column, level)| {
        let days = (today - 200..today).map(|day| day * 1_440 * MINUTE);
        let rows = String::from_iter(days.map(|t| format!("{t},{}\n", close(level, t))));
        let path = folder.path().join(name);
        std::fs::write(&path, format!("time,{column}\n{rows}")).unwrap();
        path
    });
    let venue = Server::playing(Vec::new());
    let rest = Server::http(|_| Reply::new(400, r#"{"error":{"code":1,"message":"no"}}"#));
    let more = format!(
        "rest_url = '{}'\n[[warm_up]]\nfiles = {}",
        rest.url(),
        json!(paths)
    );
    let daemon = Daemon::start(&settings("deribit", &[CALL], &venue.url(), &more));
    daemon.wait_for("the history of both", |m| {
        let has_it = |series| of(m, "volmon_history_seconds", series) > Some(190.0 * 86_400.0);
        has_it("BTC-INDEX") && has_it("BTC-IV")
    });
    daemon.wait_for_log("the venue has no candles of BTC-IV");
    assert!(!daemon.log().contains("no history from the venue"));
}

#[test]
fn recorded_marks_replay_to_the_daemons_figures() {
    let start = (now_millis() / 1_000 - 3_600) * 1_000;
    let frames = (0..400).flat_map(|step| {
        let millis = start + 500 * step;
        let index = close(90_000.0, step * MINUTE);
        let level = json!({ "timestamp": millis, "price": index });
        [
            on_channel("deribit_price_index.btc_usd", level),
            ticker(CALL, millis, index),
        ]
    });
    let venue = Server::playing(frames.collect());
    let more = format!(
        "[recording]\ndirectory = 'tape'\n\
         [[portfolios]]\nname = 'desk'\ncurrency = 'USD'\npositions = {{ {CALL} = 2 }}"
    );
    let settings = settings("deribit", &[CALL], &venue.url(), &more);
    let mut daemon = Daemon::start(&settings);
    daemon.wait_for("the marks", |m| {
        of(m, "volmon_quotes_total", CALL) == Some(400.0)
    });
    let live = daemon.snapshot()["portfolios"][0].clone();
    assert!(daemon.stop(Signal::SIGTERM).success());

    std::fs::write(daemon.path("replay.toml"), settings).unwrap();
    let files = std::fs::read_dir(daemon.path("tape")).unwrap();
    let mut command = volmon();
    command
        .args(["replay", "--json", "-c"])
        .arg(daemon.path("replay.toml"));
    let result = printed_json(command.args(files.map(|entry| entry.unwrap().path())));
    assert_eq!(result["read"]["rows"], 800);
    for figure in ["value", "profit"] {
        let replayed = result["portfolios"]["desk"][figure].as_f64().unwrap();
        let live = live[figure].as_f64().unwrap();
        assert!(
            (replayed - live).abs() < 0.01,
            "{figure}: {replayed} and {live}"
        );
    }
}

#[test]
fn hyperliquids_candles_are_asked_for_by_post_in_the_symbols_own_case() {
    let rest = Server::http(|request| {
        let body: Value = serde_json::from_str(&request.body).unwrap();
        assert_eq!(
            (&*request.path, &body["type"]),
            ("/info", &json!("candleSnapshot"))
        );
        assert_eq!(request.headers["content-type"], "application/json");
        let asked = &body["req"];
        let step = match asked["interval"].as_str().unwrap() {
            "1m" => MINUTE,
            "1h" => 60 * MINUTE,
            _ => 1_440 * MINUTE,
        };
        let level = if asked["coin"] == "kPEPE" { 0.01 } else { 40.0 };
        let [first, last] = ["startTime", "endTime"].map(|key| asked[key].as_i64().unwrap());
        let row = |t| json!({ "t": t, "T": t + step - 1, "c": close(level, t).to_string() });
        Reply::new(
            200,
            starts(first, last, step)
                .take(500)
                .map(row)
                .collect::<Value>(),
        )
    });
    let venue = Server::playing(Vec::new());
    let daemon = Daemon::start(&format!(
        "[models]\nwindow = 600\n[[feeds]]\nvenue = 'hyperliquid'\nsymbols = ['kPEPE', '@107']\n\
         url = '{}'\nrest_url = '{}'",
        venue.url(),
        rest.url()
    ));
    let scrape = daemon.wait_for("the bars", |m| m.sum("volmon_bars_total", &[]) >= 1_200.0);
    for (symbol, level) in [("kPEPE", 0.01), ("@107", 40.0)] {
        let price = of(&scrape, "volmon_price", symbol).unwrap();
        assert!((price / level - 1.0).abs() <= 1e-3, "{symbol} {price}");
    }
}

#[test]
fn binances_coin_margined_contracts_are_not_taken_for_a_dollar_each() {
    for symbol in ["BTCUSD_PERP", "ETHUSD_481225"] {
        let file = tempfile::NamedTempFile::new().unwrap();
        let more = format!(
            "market = 'inverse'\n[[portfolios]]\nname = 'desk'\ncurrency = 'USD'\npositions = {{ {symbol} = 1 }}"
        );
        std::fs::write(
            &file,
            settings("binance", &[symbol], "ws://127.0.0.1:1", &more),
        )
        .unwrap();
        let output = volmon()
            .arg("check-config")
            .arg(file.path())
            .output()
            .unwrap();
        assert!(stderr(&output).contains("[[instruments]]"), "{symbol}");
        assert_eq!(output.status.code(), Some(2));
    }
}
