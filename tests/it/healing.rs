//! Subscriptions that fail or lose trades, and mend by themselves.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::thread::sleep;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::feeds::{coinbase_match, of, rejected, request, settings, trades, wait_for_trades};
use crate::support::daemon::Daemon;
use crate::support::mock::{Client, Server, binance_trade, now_millis};

fn kraken_trades(kind: &str, ids: impl IntoIterator<Item = u64>) -> String {
    let time = jiff::Timestamp::now();
    let trade =
        |id| json!({ "symbol": "X", "price": 1.5, "qty": 1, "trade_id": id, "timestamp": time });
    json!({ "channel": "trade", "type": kind, "data": Value::from_iter(ids.into_iter().map(trade)) }).to_string()
}

fn subscription(client: &mut Client) -> Option<Value> {
    loop {
        let text = client.receive()?;
        if text.contains("ubscribe") || text.contains("SUBSCRIBE") {
            return serde_json::from_str(&text).ok();
        }
    }
}

#[test]
fn a_passing_error_on_subscribing_is_asked_again_with_back_off_on_the_same_connection() {
    let okx_trade = json!({
        "arg": { "channel": "trades" },
        "data": [{ "instId": "X", "tradeId": "1", "px": "1", "sz": "1", "ts": now_millis() }],
    });
    let kraken_errors = [
        r#"{"Error":"Exceeded msg rate"}"#,
        r#"{"method":"subscribe","success":false,"error":"Exceeded msg rate","symbol":"X"}"#,
    ];
    let okx_errors = [
        r#"{"event":"error","code":"60014","msg":"Requests too frequent"}"#,
        r#"{"event":"error","code":"63999","msg":"Unwell","id":"2"}"#,
    ];
    for (name, errors, trade, words) in [
        (
            "kraken",
            kraken_errors,
            kraken_trades("update", [1]),
            "Exceeded msg rate",
        ),
        (
            "okx",
            okx_errors,
            okx_trade.to_string(),
            "Requests too frequent (code 60014)",
        ),
    ] {
        let times = Arc::new(Mutex::new(Vec::new()));
        let asked = Arc::clone(&times);
        let venue = Server::websocket(move |client| {
            for answer in [errors[0], errors[1], &trade] {
                subscription(client);
                asked.lock().unwrap().push(Instant::now());
                client.send(answer);
            }
            client.hold();
        });
        let daemon = Daemon::start(&settings(name, &["X"], &venue.url(), ""));
        wait_for_trades(&daemon, 1);
        let (times, log) = (times.lock().unwrap(), daemon.log());
        assert!((times[1] - times[0]).as_secs() >= 1 && (times[2] - times[1]).as_secs() >= 2);
        assert_eq!(venue.requests().len(), 1);
        assert!(log.contains(words) && !log.contains("refused"), "{log}");
    }
}

#[test]
fn a_request_that_is_never_answered_is_made_again() {
    let venue = Server::websocket(|client| {
        client.receive();
        client.send(binance_trade("BTCUSDT", 1, 100.0, now_millis()));
        if request(client).is_some_and(|again| again["params"] == json!(["ethusdt@trade"])) {
            client.send(binance_trade("ETHUSDT", 1, 100.0, now_millis()));
        }
        client.hold();
    });
    let symbols = ["BTCUSDT", "ETHUSDT"];
    let daemon = Daemon::start(&settings("binance", &symbols, &venue.url(), ""));
    wait_for_trades(&daemon, 2);
    assert_eq!(venue.requests().len(), 1);
    assert!(
        daemon
            .log()
            .contains("subscription to ETHUSDT; asking again")
    );
}

#[test]
fn the_rest_of_a_batch_that_bybit_voids_as_already_subscribed_is_asked_again() {
    let venue = Server::websocket(|client| {
        let mut served = BTreeSet::from(["publicTrade.B".to_owned()]);
        while let Some(asked) = subscription(client) {
            let topics: Vec<String> = serde_json::from_value(asked["args"].clone()).unwrap();
            let repeated = topics.iter().find(|topic| served.contains(*topic));
            let reason = repeated.map(|topic| format!("error:already subscribed,topic:{topic}"));
            client.send(json!({ "success": reason.is_none(), "ret_msg": reason, "op": "subscribe", "req_id": asked["req_id"] }).to_string());
            if reason.is_none() {
                served.extend(topics);
                for topic in &served {
                    let trade = json!({ "s": topic[12..], "T": now_millis(), "p": "1", "i": "1" });
                    client.send(json!({ "topic": topic, "data": [trade] }).to_string());
                }
            }
        }
    });
    let daemon = Daemon::start(&settings("bybit", &["A", "B", "C"], &venue.url(), ""));
    wait_for_trades(&daemon, 3);
    assert_eq!(venue.requests().len(), 1);
    assert!(!daemon.log().contains("WARN"), "{}", daemon.log());
}

#[test]
fn a_venue_that_closes_on_a_bad_symbol_serves_the_others_on_the_next_connection() {
    let venue = Server::websocket(|client| {
        if request(client).is_some_and(|asked| asked["product_ids"] == json!(["BTC-USD"])) {
            client.send(coinbase_match("match", 1, 100.0));
            return client.hold();
        }
        client.send(
            r#"{"type":"error","message":"Failed to subscribe","reason":"OLD-USD is delisted"}"#,
        );
    });
    let symbols = ["OLD-USD", "BTC-USD"];
    let daemon = Daemon::start(&settings("coinbase", &symbols, &venue.url(), ""));
    let scrape = wait_for_trades(&daemon, 1);
    assert_eq!(of(&scrape, "volmon_symbol_refused", "OLD-USD"), Some(1.0));
    assert_eq!(venue.requests().len(), 2);
}

#[test]
fn coinbase_heartbeats_that_are_ahead_of_the_trades_count_a_loss_and_renew_the_connection() {
    let venue = Server::websocket(|client| {
        client.receive();
        let last_trade_id = if client.request.number == 0 {
            client.send(coinbase_match("match", 7, 100.0));
            12
        } else {
            client.send(coinbase_match("last_match", 12, 100.01));
            client.send(coinbase_match("match", 13, 100.02));
            13
        };
        let heartbeat =
            json!({ "type": "heartbeat", "product_id": "BTC-USD", "last_trade_id": last_trade_id });
        while client.send(heartbeat.to_string()) {
            sleep(Duration::from_millis(100));
        }
    });
    let daemon = Daemon::start(&settings("coinbase", &["BTC-USD"], &venue.url(), ""));
    let scrape = wait_for_trades(&daemon, 3);
    assert_eq!(scrape.get("volmon_trades_lost_total", &[]), Some(5.0));
    assert_eq!(scrape.get("volmon_price", &[]), Some(100.02));
    assert_eq!(venue.requests().len(), 2);
    assert!(daemon.log().contains("this one has lost trades"));
}

#[test]
fn a_jump_in_krakens_ids_renews_the_connection_whose_snapshot_brings_the_lost_trades() {
    let venue = Server::websocket(|client| {
        subscription(client);
        client.send(match client.request.number {
            0 => kraken_trades("update", [1, 2, 6]),
            _ => kraken_trades("snapshot", 1..=6),
        });
        client.hold();
    });
    let daemon = Daemon::start(&settings("kraken", &["X"], &venue.url(), ""));
    let scrape = wait_for_trades(&daemon, 9);
    assert_eq!(trades(&scrape) - rejected(&scrape, "duplicate"), 6.0);
    assert_eq!(scrape.get("volmon_trades_lost_total", &[]), Some(3.0));
    assert!(daemon.log().contains("this one has lost trades"));
}
