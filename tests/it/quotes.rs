//! Feeds of quotes and marks, through the real binary.

use std::fs;
use std::path::PathBuf;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::feeds::{ALWAYS_OPEN, of, rejected, settings, trades};
use crate::support::daemon::Daemon;
use crate::support::mock::{Reply, Server, now_millis};
use crate::support::{json as printed_json, reference, volmon};

#[test]
fn recorded_quotes_replay_as_they_were_received() {
    let start = (now_millis() / 1_000 - 3_600) * 1_000;
    let mut mid = 1.25;
    let quote = |step: i64| {
        mid += 1e-4 * (step as f64).powi(2).sin();
        let [bid, ask] = match step % 50 {
            10 => [0.0, 9.0],
            20 => [9.0, 8.0],
            30 => [1.0, 9.0],
            _ => [mid - 1e-4, mid + 1e-4],
        };
        json!({ "symbol": "EURUSD", "bid": bid, "ask": ask, "time": start + 250 * step })
    };
    let trade = json!({ "symbol": "EURUSD", "price": 9, "time": start + 150_000 });
    let quotes = Vec::from_iter((0..600).map(quote).map(|quote| quote.to_string()));
    let venue = Server::playing([&quotes[..], &[trade.to_string()]].concat());
    let more = "price = 'mid'\n[recording]\ndirectory = 'tape'";
    let mut daemon = Daemon::start(&settings("json", &["EURUSD"], &venue.url(), more));
    let scrape = daemon.wait_for("the trade", |m| trades(m) == 1.0);
    assert_eq!(of(&scrape, "volmon_quotes_total", "EURUSD"), Some(600.0));
    assert_eq!(scrape.sum("volmon_trades_rejected_total", &[]), 36.0);
    let live = daemon.snapshot()["symbols"][0].clone();
    assert!(live["event_volatility"].is_f64() && live["volatility"].is_f64());
    assert!(daemon.stop(Signal::SIGTERM).success());

    let replay = |files: Vec<PathBuf>| {
        printed_json(
            volmon()
                .args(["replay", "--json", "--bar", "1s"])
                .args(files),
        )
    };
    let tape = fs::read_dir(daemon.path("tape")).unwrap();
    let recorded = replay(tape.map(|entry| entry.unwrap().path()).collect());
    assert_eq!(recorded["trades"], 600);
    let reasons = recorded["rejected"].as_object().unwrap().values();
    assert_eq!(reasons.filter_map(Value::as_u64).sum::<u64>(), 36);
    assert_eq!(recorded["symbols"]["EURUSD"]["last_price"], live["price"]);
    // The daemon's volatilities are of the moment at which it was asked, so the forecasts are
    // compared with those from the very frames that it was sent.
    fs::write(daemon.path("sent.jsonl"), quotes.join("\n")).unwrap();
    assert_eq!(
        recorded["symbols"],
        replay(vec![daemon.path("sent.jsonl")])["symbols"]
    );
}

fn recording(file: &str) -> String {
    fs::read_to_string(reference(&format!("feeds/derivatives/{file}"))).unwrap()
}

/// A combination is refused in the settings, so its tickers are of no symbol.
fn is_combination(symbol: &str) -> bool {
    ["-FS-", "-STRD-", "-CSR12-"]
        .iter()
        .any(|code| symbol.contains(code))
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn every_recording_of_derivatives_gives_its_expected_counts() {
    let all: Value = serde_json::from_str(&recording("expected.json")).unwrap();
    let files = all.as_object().unwrap().iter();
    let files = Vec::from_iter(files.filter(|(name, _)| name.ends_with(".jsonl")));
    assert_eq!(files.len(), 13);
    for (file, expected) in files {
        for (kind, price) in [
            ("trade", "trade"),
            ("quote", "mid"),
            ("mark", "mark"),
            ("ticker", "mark"),
            ("dvol", "trade"),
        ] {
            if expected[kind].is_object() {
                check_recording(file, expected, kind, price);
            }
        }
    }
}

fn check_recording(file: &str, expected: &Value, kind: &str, price: &str) {
    let venue = file.split(['.', '_']).next().unwrap();
    let market = match file.split('_').nth(1) {
        Some("usdm") => "market = 'futures'",
        Some("coinm") => "market = 'inverse'",
        Some("linear") => "market = 'linear'",
        _ => "",
    };
    let mut counts = Vec::new();
    for (symbol, count) in expected[kind]["symbols"].as_object().unwrap() {
        match &**symbol {
            "btc_usd" => counts.push(("BTC-IV", count.as_f64())),
            // Its one ticker is that of its delivery, which is no mark.
            "BTC-8JUN20-8750-P" => counts.push((symbol, Some(0.0))),
            symbol if !is_combination(symbol) => counts.push((symbol, count.as_f64())),
            _ => {}
        }
    }
    let symbols = Vec::from_iter(counts.iter().map(|(symbol, _)| *symbol));
    let server = Server::playing(recording(file).lines().map(String::from).collect());
    let more = format!("{ALWAYS_OPEN}\nprice = '{price}'\n{market}");
    let daemon = Daemon::start(&settings(venue, &symbols, &server.url(), &more));
    let metric = match kind {
        "trade" => "volmon_trades_total",
        _ => "volmon_quotes_total",
    };
    // Trades are counted on a feed of quotes too.
    let traded = &expected["trade"]["symbols"];
    let traded: f64 = symbols
        .iter()
        .filter_map(|name| traded[name].as_f64())
        .sum();
    let scrape = daemon.wait_for(&format!("each {kind} of {file}"), |m| {
        let is_counted = |(symbol, count): &(&str, _)| of(m, metric, symbol) == *count;
        counts.iter().all(is_counted) && trades(m) == traded
    });
    for reason in ["malformed", "duplicate"] {
        assert_eq!(rejected(&scrape, reason), 0.0, "{file} {kind} {reason}");
    }
    // These venues' recordings end in a quote that gives a price.
    if kind == "quote" && (file.starts_with("binance") || file.starts_with("bybit")) {
        let last = &expected[kind]["last"];
        let side = |key: &str| last[key].as_str().unwrap().parse::<f64>().unwrap();
        let price = of(&scrape, "volmon_price", last["symbol"].as_str().unwrap());
        let error = price.unwrap() / side("bid").midpoint(side("ask")) - 1.0;
        assert!(error.abs() < 1e-12, "{file} {price:?}");
    }
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn the_recorded_candles_warm_a_feed_up() {
    let expected: Value = serde_json::from_str(&recording("expected.json")).unwrap();
    for (venue, symbol, bar, length) in [
        ("deribit", "BTC-PERPETUAL", "1m", 60_000),
        ("hyperliquid", "kPEPE", "1h", 3_600_000),
    ] {
        let file = format!("{venue}_candles.rest.json");
        let mut reply: Value = serde_json::from_str(&recording(&file)).unwrap();
        let times: Vec<&mut Value> = match &mut reply {
            Value::Array(rows) => rows.iter_mut().map(|row| &mut row["t"]).collect(),
            reply => reply["result"]["ticks"]
                .as_array_mut()
                .unwrap()
                .iter_mut()
                .collect(),
        };
        // Only recent candles are taken, so they are moved to end now.
        let now = now_millis() / length * length;
        for (time, age) in times.into_iter().rev().zip(1..) {
            *time = (now - age * length).into();
        }
        let rest = Server::http(move |_| Reply::new(200, &reply));
        let socket = Server::playing(Vec::new());
        let daemon = Daemon::start(&format!(
            "[clock]\nbar = '{bar}'\n[[feeds]]\nvenue = '{venue}'\nsymbols = ['{symbol}']\n\
             url = '{}'\nrest_url = '{}'",
            socket.url(),
            rest.url()
        ));
        let (count, last) = (&expected[&file]["count"], &expected[&file]["last_close"]);
        daemon.wait_for_log(&format!("warming up on {count} bars"));
        let last = last.as_f64().or_else(|| last.as_str()?.parse().ok());
        daemon.wait_for(&file, |m| of(m, "volmon_price", symbol) == last);
    }
}
