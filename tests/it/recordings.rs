//! Frames recorded from the venues, served to the real binary.

use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::feeds::{ALWAYS_OPEN, rejected, settings, start_trusting, wait_for_trades};
use crate::support::daemon::Daemon;
use crate::support::mock::Server;
use crate::support::{reference, stderr};

fn frames(file: &str) -> Vec<String> {
    let text = fs::read_to_string(reference(&format!("feeds/frames/{file}"))).unwrap();
    text.lines().map(String::from).collect()
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn every_recording_gives_its_expected_counts() {
    let text = fs::read_to_string(reference("feeds/frames/expected.json")).unwrap();
    let all: Value = serde_json::from_str(&text).unwrap();
    let files: Vec<_> = all
        .as_object()
        .unwrap()
        .iter()
        .filter(|(name, _)| name.ends_with(".jsonl"))
        .collect();
    assert_eq!(files.len(), 10);
    for (file, expected) in files {
        let venue = file
            .split(['.', '_'])
            .next()
            .unwrap()
            .replace("binanceus", "binance");
        let counts = expected["symbols"].as_object().unwrap();
        let symbols: Vec<&str> = counts.keys().map(String::as_str).collect();
        let server = Server::playing(frames(file));
        let daemon = Daemon::start(&settings(&venue, &symbols, &server.url(), ALWAYS_OPEN));
        let scrape = wait_for_trades(&daemon, expected["trade_count"].as_u64().unwrap() as usize);
        for (symbol, count) in counts {
            let found = scrape.get("volmon_trades_total", &[("symbol", symbol)]);
            assert_eq!(found, count["trades"].as_f64(), "{file} {symbol}");
        }
        for reason in ["malformed", "duplicate", "unknown_symbol", "bad_price"] {
            assert_eq!(rejected(&scrape, reason), 0.0, "{file} {reason}");
        }
        // The three trades of Alpaca's example are odd lots, which set no price.
        let (odd_lots, priced) = match &*venue {
            "alpaca" => (3.0, 0),
            _ => (0.0, symbols.len()),
        };
        assert_eq!(rejected(&scrape, "condition"), odd_lots, "{file}");
        for symbol in daemon.snapshot()["symbols"].as_array().unwrap() {
            assert_eq!(symbol["lost_trades"], 0, "{file}");
        }
        daemon.wait_for(file, |m| m.all("volmon_price", &[]).len() == priced);
    }
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR and promtool"]
fn the_binance_recording_over_wss_gives_volatilities_a_var_and_a_valid_scrape() {
    let frames = frames("binance.jsonl");
    let (server, certificate) = Server::secure_websocket(move |client| {
        client.send_all(&frames);
        client.hold();
    });
    let symbols = ["BTCUSDT", "ETHUSDT"];
    let portfolio = "[[portfolios]]\nname = 'desk'\ncurrency = 'USDT'\npositions = { BTCUSDT = 2, ETHUSDT = -30 }";
    let (daemon, _roots) = start_trusting(
        &settings("binance", &symbols, &server.url(), portfolio),
        &certificate,
    );
    let scrape = wait_for_trades(&daemon, 5_767);
    for symbol in symbols {
        for clock in ["bar", "event"] {
            let volatility = scrape.get(
                "volmon_volatility_ratio",
                &[("symbol", symbol), ("clock", clock)],
            );
            assert!(
                volatility.is_some_and(|v| (0.05..3.0).contains(&v)),
                "{symbol} {clock} {volatility:?}"
            );
        }
    }
    assert!(scrape.get("volmon_var", &[("horizon", "1s")]).unwrap() > 0.0);

    let mut command = Command::new("promtool");
    command
        .args(["check", "metrics"])
        .stdin(Stdio::piped())
        .stderr(Stdio::piped());
    let mut promtool = command.spawn().unwrap();
    promtool
        .stdin
        .take()
        .unwrap()
        .write_all(scrape.text().as_bytes())
        .unwrap();
    let output = promtool.wait_with_output().unwrap();
    assert!(output.status.success(), "{}", stderr(&output));
}
