//! The ways of single venues: their symbols, markets, placeholders and refusals.

use serde_json::json;

use crate::feeds::{of, rejected, request, settings, wait_for_trades};
use crate::support::daemon::Daemon;
use crate::support::mock::{Reply, Server, binance_trade, now_millis};
use crate::support::{stderr, volmon};

#[test]
fn check_config_refuses_a_malformed_binance_symbol_by_name() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let written = settings("binance", &["BTCUSDT", "SOL USDT"], "ws://127.0.0.1:1", "");
    std::fs::write(&file, written).unwrap();
    let output = volmon()
        .arg("check-config")
        .arg(file.path())
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(stderr(&output).contains("feeds[0].symbols: \"SOL USDT\" has a ' '"));
}

#[test]
fn the_placeholders_of_binance_futures_are_a_condition_and_no_bad_price_or_loss() {
    let trade = |id, price| binance_trade("BTCUSDT", id, price, now_millis());
    let placeholder = trade(2, 0.0).replace("\"m\":true", "\"X\":\"NA\"");
    let venue = Server::playing(vec![trade(1, 100.0), placeholder, trade(3, 100.0)]);
    let more = "market = 'futures'\nchannel = 'trade'";
    let daemon = Daemon::start(&settings("binance", &["BTCUSDT"], &venue.url(), more));
    let scrape = wait_for_trades(&daemon, 3);
    let counts = ["condition", "bad_price"].map(|reason| rejected(&scrape, reason));
    assert_eq!(counts, [1.0, 0.0]);
    assert_eq!(scrape.get("volmon_trades_lost_total", &[]), Some(0.0));
    assert!(!daemon.log().contains("dropped"));
}

#[test]
fn a_tokenised_share_on_kraken_is_matched_and_can_be_held() {
    let venue = Server::websocket(|client| {
        if request(client).is_some_and(|asked| asked["params"]["symbol"] == json!(["AAPLx/USD"])) {
            let trade = json!({ "symbol": "AAPLx/USD", "price": 250.5, "trade_id": 1, "timestamp": jiff::Timestamp::now() });
            client
                .send(json!({ "channel": "trade", "type": "update", "data": [trade] }).to_string());
        }
        client.hold();
    });
    let portfolio =
        "[[portfolios]]\nname = 'desk'\ncurrency = 'USD'\npositions = { 'AAPLx/USD' = 2 }";
    let daemon = Daemon::start(&settings("kraken", &["AAPLx/USD"], &venue.url(), portfolio));
    let scrape = wait_for_trades(&daemon, 1);
    assert_eq!(of(&scrape, "volmon_price", "AAPLx/USD"), Some(250.5));
    assert_eq!(daemon.snapshot()["portfolios"][0]["value"], 501.0);
}

fn run_with_flags(flags: &str, urls: &[String]) -> Daemon {
    let mut command = volmon();
    command.arg("run").args(flags.split(' '));
    for (index, url) in urls.iter().enumerate() {
        command.env(format!("VOLMON__FEEDS__{index}__URL"), url);
    }
    Daemon::spawn(command, tempfile::tempdir().unwrap())
}

#[test]
fn binances_451_names_the_region_and_the_us_market_which_the_flag_can_set() {
    let venue = Server::http(|_| Reply::new(451, r#"{"msg":"restricted location"}"#));
    let url = [format!("ws://{}", venue.host())];
    for (flag, advises_us) in [("binance", true), ("binance:us", false)] {
        let daemon = run_with_flags(&format!("--feed {flag} BTCUSDT"), &url);
        daemon.wait_for_log("restricted location");
        let log = daemon.log();
        assert!(
            log.contains("does not serve this region") && !log.contains("key"),
            "{log}"
        );
        let advice = "set market = \"us\", or run with --feed binance:us";
        assert_eq!(log.contains(advice), advises_us, "{log}");
    }
}

#[test]
fn the_flag_makes_a_feed_of_each_market_and_refuses_an_unknown_one() {
    let frames = vec![binance_trade("BTCUSDT", 1, 100.0, now_millis())];
    let [spot, futures] = [(); 2].map(|()| Server::playing(frames.clone()));
    let flags =
        "--feed binance BTCUSDT --feed Binance:Futures BTCUSDT --feed binance:futures ETHUSDT";
    let daemon = run_with_flags(flags, &[spot.url(), futures.url()]);
    daemon.wait_until_ready();
    let scrape = wait_for_trades(&daemon, 2);
    let counts = |feed| scrape.all("volmon_trades_total", &[("feed", feed)]);
    assert_eq!(
        (counts("binance").len(), counts("binance-futures").len()),
        (1, 2)
    );
    let paths = [spot, futures].map(|venue| venue.requests()[0].path.clone());
    assert_eq!(paths, ["/ws", "/market/ws"]);

    let mut command = volmon();
    command.args([
        "run",
        "--feed",
        "binance:uk",
        "BTCUSDT",
        "--listen",
        "127.0.0.1:0",
    ]);
    let output = command
        .env("VOLMON__FEEDS__0__URL", "ws://127.0.0.1:1")
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(stderr(&output).contains("use spot, futures, us"));
}

#[test]
fn a_feed_with_a_url_and_no_rest_url_makes_no_rest_call() {
    // A call to a venue's own server would have to pass this proxy, which forwards nothing.
    let proxy = Server::http(|_| Reply::new(403, ""));
    // Each connection closes at once, so that there are outages to fill.
    let venue = Server::websocket(|client| {
        client.receive();
    });
    let names = [
        "binance", "coinbase", "kraken", "bybit", "okx", "alpaca", "finnhub",
    ];
    let feed = |name| {
        format!(
            "[[feeds]]\nvenue = '{name}'\nsymbols = ['X']\nurl = '{}/{name}'\n",
            venue.url()
        )
    };
    let daemon = Daemon::start_with(&names.map(feed).concat(), |command| {
        command.env("HTTPS_PROXY", proxy.url());
    });
    daemon.wait("three connections of each feed", || {
        let requests = venue.requests();
        let count = |name: &str| requests.iter().filter(|one| one.path[1..] == *name).count();
        names.iter().all(|name| count(name) >= 3).then_some(())
    });
    let mut check = volmon();
    check
        .args(["check-config", "--connect"])
        .arg(daemon.path("volmon.toml"));
    let output = check.env("HTTPS_PROXY", proxy.url()).output().unwrap();
    let report = String::from_utf8(output.stdout).unwrap();
    assert_eq!(
        report.matches("url is set and rest_url is not").count(),
        names.len()
    );
    assert_eq!(proxy.requests().len(), 0);
    // Nor is the websocket's own server asked for anything else.
    assert!(
        venue
            .requests()
            .iter()
            .all(|one| names.contains(&&one.path[1..]))
    );
    let failed = daemon
        .metrics()
        .sum("volmon_history_fetches_total", &[("outcome", "failed")]);
    assert_eq!(failed, 0.0);
}

#[test]
fn finnhub_stocks_without_trading_hours_get_a_note() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (symbol, more, noted) in [
        ("AAPL", "", true),
        ("AAPL", "trading_hours = 'nyse'", false),
        ("BINANCE:BTCUSDT", "", false),
    ] {
        std::fs::write(
            &file,
            settings("finnhub", &[symbol], "ws://127.0.0.1:1", more),
        )
        .unwrap();
        let output = volmon()
            .arg("check-config")
            .arg(file.path())
            .output()
            .unwrap();
        assert_eq!(
            stderr(&output).contains("weekends count as open time"),
            noted
        );
    }
}
