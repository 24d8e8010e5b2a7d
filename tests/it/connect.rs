//! `check-config --connect`, against venues on loopback.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::sleep;
use std::time::Duration;

use serde_json::json;

use crate::derivative_venues::{CALL, acknowledge, ticker};
use crate::feeds::{coinbase_match, request};
use crate::support::daemon::eventually;
use crate::support::mock::{Client, Reply, Request, Server, binance_trade, json_trade, now_millis};
use crate::support::nats::Nats;
use crate::support::{stderr, volmon};

struct Report {
    code: Option<i32>,
    /// Standard output, with single spaces.
    text: String,
    errors: String,
}

impl Report {
    fn of(settings: &str, variables: &[(&str, &str)]) -> Self {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, settings).unwrap();
        let mut command = volmon();
        command
            .arg("check-config")
            .arg(file.path())
            .arg("--connect");
        let output = command.envs(variables.iter().copied()).output().unwrap();
        let text = String::from_utf8(output.stdout.clone()).unwrap();
        println!("{text}{}", stderr(&output));
        let lines = text
            .lines()
            .map(|line| Vec::from_iter(line.split_whitespace()).join(" "));
        Self {
            code: output.status.code(),
            text: Vec::from_iter(lines).join("\n"),
            errors: stderr(&output),
        }
    }

    /// Each expectation is the start of a line and words further on in it.
    #[track_caller]
    fn assert(&self, code: i32, expected: &[(&str, &str)]) {
        for (start, words) in expected {
            let fits = |line: &str| line.starts_with(start) && line.contains(words);
            assert!(self.text.lines().any(fits), "no {start:?} with {words:?}");
        }
        assert_eq!(self.code, Some(code));
    }
}

fn feed(name: &str, venue: &str, symbols: &[&str], url: &str, more: &str) -> String {
    let symbols = json!(symbols);
    format!(
        "[[feeds]]\nname = '{name}'\nvenue = '{venue}'\nsymbols = {symbols}\nurl = '{url}'\n{more}\n"
    )
}

/// Confirms any symbol, and sends one trade of BTCUSDT that is stamped `ahead` of now.
fn binance(ahead: i64) -> impl Fn(&mut Client) {
    move |client| {
        client.receive();
        client.send(r#"{"result":null,"id":1}"#);
        client.send(binance_trade("BTCUSDT", 1, 60_000.25, now_millis() + ahead));
        client.hold();
    }
}

fn klines(request: &Request) -> Reply {
    match &*request.query["symbol"] {
        "TYPO" => Reply::new(400, r#"{"code":-1121,"msg":"Invalid symbol."}"#),
        "NEW" => Reply::new(200, "[]"),
        _ => Reply::new(
            200,
            json!([[request.query["startTime"], "1", "1", "1", "59999.5", "1"]]),
        ),
    }
}

#[test]
fn a_feed_of_quotes_shows_its_first_mid_and_does_not_judge_the_clock_by_its_own_stamps() {
    let venue = Server::playing(vec![
        r#"{"result":null,"id":1}"#.into(),
        r#"{"u":1,"s":"BTCUSDT","b":"0.1","a":"0.2"}"#.into(),
        r#"{"u":2,"s":"EMPTY","b":"0","a":"0.2"}"#.into(),
    ]);
    let symbols = ["BTCUSDT", "EMPTY", "TYPO"];
    let settings = feed("spot", "binance", &symbols, &venue.url(), "price = 'mid'");
    Report::of(&settings, &[]).assert(
        0,
        &[
            ("ok BTCUSDT", "first mid 0.15 at"),
            ("warning EMPTY", "empty or crossed"),
            ("warning TYPO", "no quote in"),
            ("- clock", ""),
        ],
    );
}

#[test]
fn options_show_their_marks_and_neither_their_series_nor_an_expired_one_fails() {
    let venue = Server::websocket(|client| {
        while let Some(request) = request(client) {
            if request["method"] == "public/subscribe" {
                client.send(acknowledge(&request, |channel| channel.contains(CALL)));
                client.send(ticker(CALL, now_millis(), 90_000.0));
            }
        }
    });
    let rest = Server::http(|_| Reply::new(400, r#"{"error":{"code":1,"message":"no"}}"#));
    let (symbols, more) = (
        [CALL, "BTC-1DEC23-40000-C"],
        format!("rest_url = '{}'", rest.url()),
    );
    Report::of(&feed("d", "deribit", &symbols, &venue.url(), &more), &[]).assert(
        0,
        &[
            (&format!("ok {CALL}"), "at a volatility of 50.00%"),
            ("warning BTC-1DEC23-40000-C", "expired"),
            ("- BTC-IV", "from the options' marks"),
            ("warning candles", "BTC-INDEX"),
        ],
    );
}

#[test]
fn a_sound_feed_shows_its_first_price_its_candles_and_the_clock() {
    let (venue, rest) = (Server::websocket(binance(0)), Server::http(klines));
    let more = format!("rest_url = '{}'", rest.url());
    let report = Report::of(
        &feed("spot", "binance", &["BTCUSDT"], &venue.url(), &more),
        &[],
    );
    let candles = "BTCUSDT closed at 59999.5 (1m), 59999.5 (1h), 59999.5 (1d)";
    report.assert(
        0,
        &[
            ("ok connection", &venue.host()),
            ("ok BTCUSDT", "first price 60000.25"),
            ("ok clock", "the trades' times"),
            ("ok candles", candles),
            ("Nothing failed.", ""),
        ],
    );
    assert_eq!(report.errors, "");
    assert_eq!((venue.requests().len(), rest.requests().len()), (1, 3));
}

#[test]
fn nothing_is_contacted_without_the_flag_or_with_bad_settings() {
    let venue = Server::websocket(binance(0));
    let sound = feed("spot", "binance", &["BTCUSDT"], &venue.url(), "");
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, &sound).unwrap();
    let output = volmon()
        .arg("check-config")
        .arg(file.path())
        .output()
        .unwrap();
    assert!(output.status.success());
    Report::of(&format!("{sound}colour = 1"), &[]).assert(2, &[]);
    assert!(venue.requests().is_empty());
}

#[test]
fn a_quiet_symbol_and_a_closed_market_are_no_failure() {
    let (venue, rest) = (Server::websocket(binance(0)), Server::http(klines));
    let tomorrow = jiff::Timestamp::now() + jiff::SignedDuration::from_hours(24);
    let hours = format!(
        "trading_hours = {{ zone = 'UTC', open = '12:00', close = '13:00', weekdays = ['{}'] }}",
        tomorrow.strftime("%a").to_string().to_lowercase()
    );
    let more = format!("rest_url = '{}'", rest.url());
    let open = feed("open", "binance", &["BTCUSDT", "NEW"], &venue.url(), &more);
    let shut = feed("shut", "binance", &["SHUT"], &venue.url(), &hours);
    Report::of(&(open + &shut), &[]).assert(
        0,
        &[
            ("warning NEW", "no trade in 5s; it may be quiet"),
            ("warning candles", "1m of NEW: none"),
            ("- SHUT", "the market is closed until"),
            ("- clock", "no live trade"),
            ("- candles", "url is set and rest_url is not"),
            ("Nothing failed;", "warnings"),
        ],
    );
}

#[test]
fn a_symbol_that_the_stream_or_the_candles_refuse_fails_and_leaves_the_others() {
    let coinbase = Server::websocket(|client| {
        while let Some(asked) = request(client) {
            client.send(if asked["product_ids"] == json!(["BTC-USD"]) {
                coinbase_match("match", 1, 100.5)
            } else {
                json!({ "type": "error", "message": "Failed to subscribe", "reason": "OLD-USD is\u{1b} delisted" }).to_string()
            });
        }
    });
    let (venue, rest) = (Server::websocket(binance(0)), Server::http(klines));
    let more = format!("rest_url = '{}'", rest.url());
    let one = feed(
        "one",
        "coinbase",
        &["OLD-USD", "BTC-USD"],
        &coinbase.url(),
        "",
    );
    let two = feed("two", "binance", &["TYPO", "BTCUSDT"], &venue.url(), &more);
    let report = Report::of(&(one + &two), &[]);
    report.assert(
        1,
        &[
            (
                "FAILED OLD-USD",
                "refused it: Failed to subscribe: OLD-USD is delisted",
            ),
            ("ok BTC-USD", "first price 100.5"),
            ("FAILED candles 1m of TYPO", "Invalid symbol."),
            ("ok candles", "for 1 symbol; BTCUSDT"),
        ],
    );
    assert!(report.errors.contains("one (OLD-USD); two (candles)"));
}

#[test]
fn each_way_of_not_connecting_is_named_and_no_secret_is_shown() {
    let (untrusted, _) = Server::secure_websocket(|_| {});
    let denying =
        Server::http(|request| Reply::new(401, format!("Bad key {}", request.query["token"])));
    let alpaca = Server::websocket(|client| {
        client.receive();
        client.send(r#"[{"T":"error","code":402,"msg":"auth failed for hunter2"}]"#);
        client.hold();
    });
    let closing = Server::websocket(|client| {
        client.send(r#"{"error":"hunter2 has expired"}"#);
    });
    let (key, ws) = ("key_env = 'KEY'", format!("ws://{}", denying.host()));
    let feeds = [
        feed("tls", "json", &["X"], &untrusted.url(), ""),
        feed(
            "denied",
            "finnhub",
            &["A:X"],
            &ws,
            &format!("{key}\nrest_url = '{}'", denying.url()),
        ),
        feed(
            "keyless",
            "finnhub",
            &["A:Y"],
            &ws,
            "key_env = 'NO_SUCH_KEY'",
        ),
        feed(
            "login",
            "alpaca",
            &["Z"],
            &alpaca.url(),
            &format!("{key}\nsecret_env = 'KEY'"),
        ),
        feed("closing", "json", &["W"], &closing.url(), key),
    ];
    let report = Report::of(&feeds.concat(), &[("KEY", "hunter2")]);
    report.assert(
        1,
        &[
            ("FAILED connection", "TLS failed: invalid peer certificate"),
            (
                "FAILED connection",
                "HTTP 401 (check the key): Bad key <secret>",
            ),
            ("FAILED candles", "set warm_start = false"),
            (
                "FAILED connection",
                "feeds[2].key_env: the variable it names is not set",
            ),
            (
                "FAILED connection cannot log in",
                "auth failed for <secret> (code 402)",
            ),
            ("FAILED connection lost", "<secret> has expired"),
            ("- W", "the connection ended first"),
        ],
    );
    assert!(!report.text.contains("hunter2") && !report.errors.contains("hunter2"));
}

#[test]
fn a_proxy_that_refuses_is_named_for_the_stream_and_for_the_candles() {
    let (venue, _) = Server::secure_websocket(|_| {});
    let proxy = Server::proxy(&venue, |_| Reply::new(403, "Finance sites are blocked"));
    let more = format!("rest_url = 'https://{}'", venue.host());
    let address = format!("http://desk:hunter2@{}", proxy.host());
    let settings = feed("spot", "binance", &["BTCUSDT"], &venue.url(), &more);
    let report = Report::of(&settings, &[("https_proxy", &address)]);
    let named = format!("through the proxy {} (https_proxy)", proxy.host());
    report.assert(
        1,
        &[
            ("FAILED connection", &named),
            ("FAILED connection", "Finance sites are blocked"),
            ("FAILED candles", &named),
        ],
    );
    assert!(!report.text.contains("hunter2") && !report.errors.contains("hunter2"));
}

#[test]
fn a_clock_that_is_off_fails_only_if_trades_would_be_rejected() {
    for (ahead, code, line) in [
        (630_000, 1, ("FAILED clock", "10 min behind")),
        (-630_000, 0, ("warning clock", "10 min ahead of")),
    ] {
        let venue = Server::websocket(binance(ahead));
        let settings = feed("spot", "binance", &["BTCUSDT"], &venue.url(), "");
        Report::of(&settings, &[]).assert(code, &[line]);
    }
}

#[test]
fn frames_that_the_fields_do_not_fit_and_a_subscription_without_an_answer_fail() {
    let venue = Server::playing(vec![r#"{"symbol":"X","last":1.5}"#.into()]);
    let mute = Server::playing(Vec::new());
    let own = feed("own", "json", &["X"], &venue.url(), "");
    Report::of(&(own + &feed("mute", "okx", &["Y"], &mute.url(), "")), &[]).assert(
        1,
        &[
            ("FAILED frames", r#"{"symbol":"X","last":1.5}"#),
            ("FAILED Y", "did not confirm the subscription"),
        ],
    );
}

#[test]
fn a_frame_with_none_of_the_fields_is_shown() {
    let venue = Server::playing(vec![r#"{"s":"X","p":1.5}"#.into()]);
    let report = Report::of(&feed("own", "json", &["X"], &venue.url(), ""), &[]);
    report.assert(0, &[("warning frames", r#"{"s":"X","p":1.5}"#)]);
}

#[test]
fn feeds_are_tried_at_the_same_time_and_servers_that_never_answer_are_given_up_on() {
    // Neither of two feeds gets a trade until both are connected.
    let connected = Arc::new(AtomicUsize::new(0));
    let venue = Server::websocket(move |client| {
        connected.fetch_add(1, Ordering::SeqCst);
        eventually("the other feed", || {
            (connected.load(Ordering::SeqCst) == 2).then_some(())
        });
        client.send(json_trade(&client.request.path[1..], 1.5, now_millis()));
        client.hold();
    });
    let silent = Server::http(|_| {
        sleep(Duration::from_secs(100));
        Reply::new(200, "[]")
    });
    let more = format!("rest_url = '{}'", silent.url());
    let feeds = [
        feed("a", "json", &["A"], &format!("{}/A", venue.url()), ""),
        feed("b", "json", &["B"], &format!("{}/B", venue.url()), ""),
        feed(
            "c",
            "binance",
            &["C", "D"],
            &format!("ws://{}", silent.host()),
            &more,
        ),
    ];
    Report::of(&feeds.concat(), &[]).assert(
        1,
        &[
            ("ok A", "first price 1.5"),
            ("ok B", "first price 1.5"),
            ("FAILED connection", "no answer within 10s"),
            ("FAILED candles", "no answer in time"),
        ],
    );
}

#[test]
#[ignore = "needs nats-server"]
fn a_nats_feed_is_tried_without_its_durable_consumer() {
    let nats = Nats::start();
    let more = "subject = 'trades.>'\nconsumer = 'desk'";
    let settings = feed("firm", "nats", &["A"], &nats.url(), more);
    Report::of(&settings, &[]).assert(1, &[("FAILED connection", "cannot find a stream")]);
    nats.run(async |nats| {
        let config = async_nats::jetstream::stream::Config {
            name: "firm".into(),
            subjects: vec!["trades.>".into()],
            ..Default::default()
        };
        let stream = nats.create_stream(config).await.unwrap();
        let (finished, reports) = mpsc::channel();
        std::thread::spawn(move || finished.send(Report::of(&settings, &[])));
        let report = loop {
            let trade = json_trade("A", 7.25, now_millis());
            nats.publish("trades.a", trade.into())
                .await
                .unwrap()
                .await
                .unwrap();
            match reports.recv_timeout(Duration::from_millis(50)) {
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                outcome => break outcome.unwrap(),
            }
        };
        report.assert(0, &[("ok A", "first price 7.25")]);
        assert!(stream.consumer_info("desk").await.is_err());
    });
}
