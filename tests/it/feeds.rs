//! The real binary against scripted venues: the ways in which live feeds are known to fail.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::sleep;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::daemon::Daemon;
use crate::support::metrics::Metrics;
use crate::support::mock::{Client, Reply, Server, binance_trade, json_trade, now_millis};
use crate::support::{json as printed_json, volmon};

/// One feed with one-second bars. `more` goes into the feed's entry.
pub fn settings(venue: &str, symbols: &[&str], url: &str, more: &str) -> String {
    let symbols = json!(symbols);
    format!(
        "[clock]\nbar = '1s'\n[[feeds]]\nvenue = '{venue}'\nsymbols = {symbols}\nurl = '{url}'\n{more}"
    )
}

pub const ALWAYS_OPEN: &str = "trading_hours = 'always'";

pub fn wait_for_trades(daemon: &Daemon, count: usize) -> Metrics {
    let scrape = daemon.wait_for("the trades", |m| trades(m) >= count as f64);
    assert_eq!(trades(&scrape), count as f64);
    scrape
}

pub fn rejected(metrics: &Metrics, reason: &str) -> f64 {
    let counted = metrics.get("volmon_trades_rejected_total", &[("reason", reason)]);
    counted.expect(reason)
}

pub fn trades(metrics: &Metrics) -> f64 {
    metrics.sum("volmon_trades_total", &[])
}

pub fn of(metrics: &Metrics, name: &str, symbol: &str) -> Option<f64> {
    metrics.get(name, &[("symbol", symbol)])
}

pub fn request(client: &mut Client) -> Option<Value> {
    serde_json::from_str(&client.receive()?).ok()
}

pub fn coinbase_match(kind: &str, id: u64, price: f64) -> String {
    let time = jiff::Timestamp::now();
    json!({ "type": kind, "trade_id": id, "product_id": "BTC-USD", "price": price.to_string(), "size": "1", "time": time })
        .to_string()
}

#[test]
fn a_venue_that_answers_pings_but_sends_no_trades_is_reconnected() {
    let venue = Server::websocket(|client| {
        client.send(binance_trade(
            "BTCUSDT",
            client.request.number as u64,
            100.0,
            now_millis(),
        ));
        while client.send(tokio_tungstenite::tungstenite::Message::Ping("".into())) {
            sleep(Duration::from_millis(100));
        }
    });
    let daemon = Daemon::start(&settings(
        "binance",
        &["BTCUSDT"],
        &venue.url(),
        "idle_timeout = '1s'",
    ));
    daemon.wait_for("a trade from a second connection", |m| {
        trades(m) >= 2.0 && m.sum("volmon_feed_reconnects_total", &[]) >= 1.0
    });
}

#[test]
fn a_dead_socket_is_dropped_after_the_idle_timeout() {
    let venue = Server::websocket(|client| match client.request.number {
        0 => sleep(Duration::from_secs(90)),
        _ => drop(client.send(json_trade("X", 1.0, now_millis()))),
    });
    let daemon = Daemon::start(&settings(
        "json",
        &["X"],
        &venue.url(),
        "idle_timeout = '500ms'",
    ));
    daemon.wait_for("a trade", |m| trades(m) >= 1.0);
    assert!(daemon.log().contains("nothing arrived for 500ms"));
}

#[test]
fn retries_back_off_and_obey_retry_after() {
    let venue = Server::http(|request| match request.number {
        0 => Reply::new(429, "slow down").retry_after(1),
        _ => Reply::new(429, "slow down"),
    });
    let daemon = Daemon::start(&settings(
        "alpaca",
        &["AAPL"],
        &venue.url().replace("http", "ws"),
        "",
    ));
    let tries = daemon.wait("four tries", || {
        Some(venue.requests()).filter(|all| all.len() >= 4)
    });
    for (pair, least) in tries.windows(2).zip([1_250, 500, 1_000]) {
        assert!((pair[1].arrived - pair[0].arrived).as_millis() >= least);
    }
    assert_eq!(
        daemon.metrics().get("volmon_feed_connected", &[]),
        Some(0.0)
    );
    assert!(daemon.log().contains("HTTP 429"));
}

#[test]
fn a_silent_symbol_goes_stale_while_the_others_flow() {
    let start = now_millis() - 3_600_000;
    let frame = |symbol: &str, second: i64| {
        let trade = json!({ "s": symbol, "p": 100.0 + (second % 2) as f64 * 0.01, "v": 1, "t": start + second * 1_000 });
        json!({ "type": "trade", "data": [trade] }).to_string()
    };
    let both = (0..100).flat_map(|second| [frame("AAPL", second), frame("SPY", second)]);
    let venue = Server::playing(
        both.chain((100..3_600).map(|second| frame("AAPL", second)))
            .collect(),
    );
    let daemon = Daemon::start(&settings("finnhub", &["AAPL", "SPY"], &venue.url(), ""));
    let scrape = wait_for_trades(&daemon, 3_700);
    assert_eq!(
        ["AAPL", "SPY"].map(|s| of(&scrape, "volmon_stale", s)),
        [Some(0.0), Some(1.0)]
    );
}

#[test]
fn a_symbol_that_never_trades_is_reported() {
    let venue = Server::websocket(|client| {
        while client.send(json_trade("X", 1.0, now_millis())) {
            sleep(Duration::from_millis(50));
        }
    });
    let daemon = Daemon::start(&settings(
        "json",
        &["X", "TYPO"],
        &venue.url(),
        "idle_timeout = '1s'",
    ));
    daemon.wait_for_log("no trade of TYPO in the first 1s");
    assert_eq!(of(&daemon.metrics(), "volmon_price", "TYPO"), None);
}

/// Every connection carries the same stream from the moment that it subscribes.
fn renewal_loses_and_doubles_nothing(more: &str, notice_at: Option<u64>) {
    const COUNT: u64 = 500;
    let (produced, start) = (Arc::new(AtomicU64::new(0)), now_millis());
    let venue = Server::websocket(move |client| {
        client.receive();
        for id in produced.load(Ordering::SeqCst)..COUNT {
            produced.fetch_max(id, Ordering::SeqCst);
            if !client.send(binance_trade("BTCUSDT", id, 100.0, start + id as i64)) {
                return;
            }
            if Some(id) == notice_at && client.request.number == 0 {
                client.send(r#"{"e":"serverShutdown","E":1}"#);
            }
            sleep(Duration::from_millis(10));
        }
        client.hold();
    });
    let daemon = Daemon::start(&settings("binance", &["BTCUSDT"], &venue.url(), more));
    let scrape = daemon.wait_for("every trade, once", |m| {
        trades(m) - rejected(m, "duplicate") == COUNT as f64 && rejected(m, "duplicate") > 0.0
    });
    assert!(scrape.sum("volmon_feed_reconnects_total", &[]) >= 1.0);
    assert_eq!(daemon.snapshot()["symbols"][0]["lost_trades"], 0);
    assert!(!daemon.log().contains("lost the connection"));
}

#[test]
fn an_ageing_connection_is_renewed_without_a_gap() {
    renewal_loses_and_doubles_nothing("renew_after = '1s'", None);
}

#[test]
fn a_shutdown_notice_is_answered_without_a_gap() {
    renewal_loses_and_doubles_nothing("", Some(20));
}

#[test]
fn an_outage_is_a_gap_and_its_trades_are_counted_as_lost() {
    let start = now_millis() - 3_600_000;
    let venue = Server::websocket(move |client| {
        let seconds = if client.request.number == 0 {
            0..100
        } else {
            1_000..1_010
        };
        let price = |second| 100.0 + (second % 2) as f64 * 0.01;
        client.send_all(
            seconds.map(|s| binance_trade("BTCUSDT", s, price(s), start + s as i64 * 1_000)),
        );
        if client.request.number > 0 {
            client.hold();
        }
    });
    let daemon = Daemon::start(&settings(
        "binance",
        &["BTCUSDT"],
        &venue.url(),
        "market = 'futures'",
    ));
    let scrape = wait_for_trades(&daemon, 110);
    assert_eq!(daemon.snapshot()["symbols"][0]["lost_trades"], 900);
    // Alternating by one part in 10,000 each second is 56% a year. 900 zeros would leave nothing.
    let volatility = scrape
        .get("volmon_volatility_ratio", &[("clock", "bar")])
        .unwrap();
    assert!((0.3..0.8).contains(&volatility), "{volatility}");
}

#[test]
fn times_in_microseconds_are_recognised() {
    let millis = now_millis() - 1_000;
    let venue = Server::playing(vec![binance_trade("BTCUSDT", 1, 100.0, millis * 1_000)]);
    let daemon = Daemon::start(&settings("binance", &["BTCUSDT"], &venue.url(), ""));
    let time = of(
        &wait_for_trades(&daemon, 1),
        "volmon_last_trade_timestamp_seconds",
        "BTCUSDT",
    );
    assert!((time.unwrap() - millis as f64 / 1e3).abs() < 1e-3);
}

#[test]
fn a_trade_replayed_after_reconnecting_counts_once() {
    let venue = Server::websocket(|client| {
        client.receive();
        if client.request.number == 0 {
            client.send(coinbase_match("match", 7, 100.0));
        } else {
            client.send_all([
                coinbase_match("last_match", 7, 100.0),
                coinbase_match("match", 8, 100.0),
            ]);
            client.hold();
        }
    });
    let daemon = Daemon::start(&settings("coinbase", &["BTC-USD"], &venue.url(), ""));
    assert_eq!(rejected(&wait_for_trades(&daemon, 3), "duplicate"), 1.0);
}

#[test]
fn tripled_frames_against_time_order_leave_the_latest_time() {
    let latest = now_millis();
    let frame = |back: i64| {
        json!({ "type": "trade", "data": [{ "s": "AAPL", "p": 284.45, "v": 1, "t": latest - back }] }).to_string()
    };
    let venue = Server::playing([0, 0, 0, 100, 100, 100, 250, 250, 250].map(frame).into());
    let daemon = Daemon::start(&settings("finnhub", &["AAPL"], &venue.url(), ""));
    let scrape = wait_for_trades(&daemon, 9);
    assert_eq!(rejected(&scrape, "duplicate"), 0.0);
    let time = of(&scrape, "volmon_last_trade_timestamp_seconds", "AAPL").unwrap();
    assert!((time - latest as f64 / 1e3).abs() < 1e-3);
}

#[test]
fn bad_frames_are_counted_logged_sparingly_and_move_nothing() {
    let now = now_millis();
    let mut frames = vec![binance_trade("BTCUSDT", 1, 100.0, now)];
    frames.extend((0..1_000).map(|_| "{\"e\":".to_owned()));
    frames.push(binance_trade("BTCUSDT", 2, 50.0, now) + &" ".repeat(4 << 20));
    frames.push(binance_trade("BTCUSDT", 2, 0.0, now));
    frames.push(binance_trade("BTCUSDT", 3, -5.0, now));
    frames.push(binance_trade("BTCUSDT", 4, f64::NAN, now));
    frames.push(binance_trade("BTCUSDT", 5, 100.01, now + 86_400_000));
    let venue = Server::playing(frames);
    let daemon = Daemon::start(&settings("binance", &["BTCUSDT"], &venue.url(), ""));
    let scrape = wait_for_trades(&daemon, 5);
    let counts = ["malformed", "oversized", "bad_price", "future"].map(|r| rejected(&scrape, r));
    assert_eq!(counts, [1_000.0, 1.0, 3.0, 1.0]);
    assert_eq!(of(&scrape, "volmon_price", "BTCUSDT"), Some(100.0));
    assert!((1..10).contains(&daemon.log().matches("as malformed").count()));
    assert_eq!(venue.requests().len(), 1);
}

#[test]
fn a_frame_too_large_to_skip_costs_only_the_connection() {
    let venue = Server::websocket(|client| {
        client.send(match client.request.number {
            0 => " ".repeat(17 << 20),
            _ => json_trade("X", 1.0, now_millis()),
        });
        client.hold();
    });
    let daemon = Daemon::start(&settings("json", &["X"], &venue.url(), ""));
    assert_eq!(rejected(&wait_for_trades(&daemon, 1), "oversized"), 1.0);
}

#[test]
fn off_market_prints_are_dropped_by_condition_or_by_their_neighbours() {
    let start = now_millis() - 100_000;
    let frame = |id: i64| {
        let (price, condition) = match id {
            60 => (416.0, "W"),
            80 => (384.0, "@"),
            _ => (400.0 + (id % 2) as f64 * 0.01, "@"),
        };
        let time = jiff::Timestamp::from_millisecond(start + id * 1_000).unwrap();
        json!([{ "T": "t", "S": "SPY", "i": id, "x": "D", "p": price, "s": 1, "c": [condition], "t": time }]).to_string()
    };
    let venue = Server::playing((0..100).map(frame).collect());
    let daemon = Daemon::start(&settings("alpaca", &["SPY"], &venue.url(), ALWAYS_OPEN));
    let scrape = wait_for_trades(&daemon, 100);
    assert_eq!(
        ["condition", "outlier"].map(|r| rejected(&scrape, r)),
        [1.0, 1.0]
    );
    assert!(
        scrape
            .get("volmon_volatility_ratio", &[("clock", "bar")])
            .unwrap()
            < 0.5
    );
}

#[test]
fn bybit_is_asked_in_tens_and_a_refused_symbol_leaves_the_others() {
    let venue = Server::websocket(|client| {
        while let Some(asked) = request(client) {
            let topics: Vec<String> =
                serde_json::from_value(asked["args"].clone()).unwrap_or_default();
            let fault = match topics.len() {
                11.. => "args size >10",
                _ if topics.contains(&"publicTrade.S13".into()) => {
                    "Invalid symbol :[publicTrade.S13]"
                }
                _ => "",
            };
            let ack = json!({ "success": fault.is_empty(), "ret_msg": fault, "op": asked["op"], "req_id": asked["req_id"] });
            client.send(ack.to_string());
            for topic in topics.iter().filter(|_| fault.is_empty()) {
                let trade =
                    json!({ "s": topic[12..], "T": now_millis(), "p": "1", "v": "1", "i": "1" });
                client.send(
                    json!({ "topic": topic, "type": "snapshot", "data": [trade] }).to_string(),
                );
            }
        }
    });
    let symbols: Vec<String> = (0..25).map(|n| format!("S{n}")).collect();
    let symbols: Vec<&str> = symbols.iter().map(String::as_str).collect();
    let daemon = Daemon::start(&settings("bybit", &symbols, &venue.url(), ""));
    wait_for_trades(&daemon, 24);
    assert_eq!(daemon.snapshot()["symbols"][13]["refused"], true);
    let log = daemon.log();
    assert!(
        log.contains("refused S13: Invalid symbol") && !log.contains("args size"),
        "{log}"
    );
}

#[test]
fn each_venue_gets_its_own_keep_alive() {
    for (name, ping) in [
        ("okx", "ping"),
        ("bybit", r#"{"op":"ping"}"#),
        ("kraken", r#"{"method":"ping"}"#),
    ] {
        let heard = Arc::new(Mutex::new(Vec::new()));
        let log = Arc::clone(&heard);
        let venue = Server::websocket(move |client| {
            while let Some(text) = client.receive() {
                log.lock().unwrap().push(text);
            }
        });
        let daemon = Daemon::start(&settings(name, &["X"], &venue.url(), "idle_timeout = '2s'"));
        daemon.wait(ping, || {
            heard.lock().unwrap().contains(&ping.into()).then_some(())
        });
    }
}

#[test]
fn alpaca_logs_in_on_one_socket_and_waits_out_the_connection_limit() {
    let venue = Server::websocket(|client| {
        client.send(r#"[{"T":"success","msg":"connected"}]"#);
        let login = json!({ "action": "auth", "key": "KEYID", "secret": "hunter2" });
        if request(client) != Some(login) || client.request.number == 0 {
            client.send(
                r#"[{"T":"error","code":406,"msg":"connection limit exceeded for hunter2"}]"#,
            );
            return client.hold();
        }
        client.send(r#"[{"T":"success","msg":"authenticated"}]"#);
        for symbol in request(client).unwrap()["trades"].as_array().unwrap() {
            client.send(json!([{ "T": "t", "S": symbol, "i": 1, "p": 1, "s": 1, "t": jiff::Timestamp::now() }]).to_string());
        }
        client.hold();
    });
    let daemon = Daemon::start_with(
        &settings("alpaca", &["A", "B", "BRK.B"], &venue.url(), ""),
        |command| {
            command
                .env("APCA_API_KEY_ID", "KEYID")
                .env("APCA_API_SECRET_KEY", "hunter2");
        },
    );
    wait_for_trades(&daemon, 3);
    assert_eq!(venue.requests().len(), 2);
    let log = daemon.log();
    assert!(
        log.contains("connection limit exceeded") && !log.contains("hunter2"),
        "{log}"
    );
}

#[test]
fn a_refused_key_gives_the_venues_reason_and_stays_secret() {
    let venue = Server::http(|request| {
        Reply::new(401, format!("Invalid API key {}", request.query["token"]))
    });
    let url = venue.url().replace("http", "ws");
    let daemon = Daemon::start_with(&settings("finnhub", &["AAPL"], &url, ""), |command| {
        command.env("FINNHUB_API_KEY", "hunter2");
    });
    daemon.wait_for_log("HTTP 401 (check the key)");
    assert_eq!(venue.requests()[0].query["token"], "hunter2");
    assert!(!daemon.log().contains("hunter2"));
}

#[test]
fn a_json_feed_follows_its_settings_to_any_address() {
    let venue = Server::websocket(|client| {
        if request(client) == Some(json!({ "op": "Watch", "instIds": ["a.b/C"] })) {
            let trade = json!({ "Px": "2.5", "at": jiff::Timestamp::now() });
            client.send(json!({ "market": "a.b/C", "Data": [trade] }).to_string());
        }
        client.hold();
    });
    let more = "subscribe = { op = 'Watch', instIds = '{symbols}' }
                fields = { trades = 'Data', symbol = '$.market', price = 'Px', time = 'at' }
                headers = { Authorization = 'Bearer {key}' }
                key_env = 'DESK_KEY'";
    let url = format!("{}/v9/stream?desk=1", venue.url());
    let daemon = Daemon::start_with(&settings("json", &["a.b/C"], &url, more), |command| {
        command.env("DESK_KEY", "k");
    });
    assert_eq!(
        of(&wait_for_trades(&daemon, 1), "volmon_price", "a.b/C"),
        Some(2.5)
    );
    let handshake = &venue.requests()[0];
    assert_eq!(
        (&*handshake.path, &*handshake.headers["authorization"]),
        ("/v9/stream", "Bearer k")
    );
}

#[test]
fn wss_works_with_a_trusted_certificate_and_only_then() {
    let (venue, certificate) = Server::secure_websocket(|client| {
        client.send(json_trade("X", 1.0, now_millis()));
        client.hold();
    });
    let settings = settings("json", &["X"], &venue.url(), "");
    Daemon::start(&settings).wait_for_log("invalid peer certificate");
    assert!(venue.requests().is_empty());
    wait_for_trades(&start_trusting(&settings, &certificate).0, 1);
}

pub fn start_trusting(settings: &str, certificate: &str) -> (Daemon, tempfile::NamedTempFile) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, certificate).unwrap();
    let daemon = Daemon::start_with(settings, |command| {
        command.env("SSL_CERT_FILE", file.path());
    });
    (daemon, file)
}

#[test]
fn a_feed_on_the_command_line_needs_no_settings_file() {
    let venue = Server::websocket(|client| {
        if request(client).unwrap()["product_ids"] == json!(["BTC-USD", "ETH-USD"]) {
            client.send(coinbase_match("match", 1, 100.0));
        }
        client.hold();
    });
    let mut command = volmon();
    command.args(["run", "--feed", "coinbase", "BTC-USD", "ETH-USD"]);
    command.env("VOLMON__FEEDS__0__URL", venue.url());
    let daemon = Daemon::spawn(command, tempfile::tempdir().unwrap());
    daemon.wait_until_ready();
    wait_for_trades(&daemon, 1);
}

#[test]
fn the_example_settings_pass_their_check() {
    for example in ["crypto", "us-stocks"] {
        let path = format!("{}/config/{example}.toml", env!("CARGO_MANIFEST_DIR"));
        let output = volmon().args(["check-config", &path]).output().unwrap();
        assert!(
            output.status.success(),
            "{}",
            crate::support::stderr(&output)
        );
    }
}

#[test]
fn replay_reads_what_was_recorded() {
    let start = now_millis() - 600_000;
    let venue = Server::websocket(move |client| {
        for half in [0..250, 250..500] {
            client.send_all(half.map(|n| {
                json_trade(
                    ["A", "B/C"][n as usize % 2],
                    100.0 + n as f64 / 1e3,
                    start + n * 1_000,
                )
            }));
            // Long enough for a file of several gzip members.
            sleep(Duration::from_millis(1_200));
        }
        client.hold();
    });
    let mut daemon = Daemon::start(&settings(
        "json",
        &["A", "B/C"],
        &venue.url(),
        "[recording]\ndirectory = 'tape'",
    ));
    wait_for_trades(&daemon, 500);
    assert!(daemon.stop(Signal::SIGTERM).success());
    let files = std::fs::read_dir(daemon.path("tape"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let summary = printed_json(volmon().args(["replay", "--json"]).args(files));
    assert_eq!(summary["trades"], 500);
    assert_eq!(summary["symbols"]["B/C"]["last_price"], 100.499);
}

#[test]
fn alpaca_keeps_the_hours_of_the_nyse_and_says_so_unless_the_settings_give_hours() {
    // A Wednesday's noon and evening in New York, Thanksgiving, and the afternoon after it.
    let trade = |(id, time)| {
        json!([{ "T": "t", "S": "A", "i": id, "p": 1, "s": 1, "t": format!("2024-11-{time}:00:00Z") }]).to_string()
    };
    let frames = Vec::from_iter(
        (1..)
            .zip(["27T17", "27T22", "28T17", "29T19", "29T19"])
            .map(trade),
    );
    for (more, closed) in [("", 4.0), (ALWAYS_OPEN, 0.0)] {
        let venue = Server::playing(frames.clone());
        let daemon = Daemon::start(&settings("alpaca", &["A"], &venue.url(), more));
        assert_eq!(
            rejected(&wait_for_trades(&daemon, 5), "market_closed"),
            closed
        );
        assert_eq!(daemon.log().contains("takes \"nyse\""), closed > 0.0);
    }
}
