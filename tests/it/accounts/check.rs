//! `check-config`: bad settings, and with `--connect` what an account holds or why it cannot be read.

use std::process::Command;

use serde_json::json;
use tempfile::TempDir;

use super::broker::*;
use super::venues::hyperliquid_state;
use super::*;
use crate::support::mock::{Reply, Server};
use crate::support::{stderr, volmon};

/// The exit code, and all that the command printed.
fn run(settings: &str, arguments: &[&str], adjust: impl FnOnce(&mut Command)) -> (i32, String) {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("volmon.toml"), settings).unwrap();
    let mut command = volmon();
    command.current_dir(folder.path()).args(arguments);
    command.args(["--config", "volmon.toml"]);
    adjust(&mut command);
    let output = command.output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout).into_owned() + &stderr(&output);
    (output.status.code().unwrap(), text)
}

/// Reads the account once. The settings have no feed, and the account's `url` keeps any from being made.
fn connect(broker: &Broker, more: &str) -> (i32, String) {
    let settings = portfolio(&[broker.account(more)]);
    let outcome = run(&settings, &["check-config", "--connect"], with_secrets);
    broker.assert_no_secret_in(&outcome.1);
    outcome
}

#[test]
fn bad_settings_are_refused_by_their_key() {
    let keys = "key_env = 'KEY', secret_env = 'SECRET'";
    let private_key = "0x".to_owned() + &"ab".repeat(32);
    let bybit = |more: &str| portfolio(&[format!("{{ venue = 'bybit', {keys}{more} }}")]);
    let one = |account: &str| portfolio(&[format!("{{ {account} }}")]);
    let cluster = "[cluster]\nurl = 'nats://127.0.0.1:1'\nrole = 'risk'\n";
    for (settings, words) in [
        (
            one("venue = 'kraken'"),
            "accounts[0].venue: \"kraken\" has no accounts",
        ),
        (
            one(&format!("venue = 'okx', {keys}")),
            "passphrase: is missing",
        ),
        (
            one(&format!("venue = 'hyperliquid', {keys}")),
            "key: does not apply",
        ),
        (
            one(&format!("venue = 'hyperliquid', address = '{private_key}'")),
            "public address",
        ),
        (
            one(&format!("venue = 'binance', {keys}, markets = ['margin']")),
            "markets: must be some of",
        ),
        (bybit(", every = '10ms'"), "every: must be from 1s to 10m"),
        (
            bybit(", url = 'ws://127.0.0.1:1'"),
            "url: must be an address",
        ),
        (bybit(", ignore = ['*']"), "ignore: \"*\""),
        (bybit(", kye = 'x'"), "unknown key"),
        (
            bybit(&format!(" }}, {{ venue = 'Bybit', {keys}")),
            "would count twice",
        ),
        (bybit("") + "positions_file = 'book.csv'", "cannot go with"),
        (bybit("") + cluster, "cannot be read in a cluster"),
        (
            bybit("") + &feed("other", "okx", None, "ws://127.0.0.1:1"),
            "symbols: is empty",
        ),
    ] {
        let (code, text) = run(&settings, &["check-config"], with_secrets);
        assert_eq!(code, 2, "{settings}\n{text}");
        assert_has(&text, &[words]);
        assert!(!text.contains(&private_key), "{text}");
    }
}

#[test]
fn a_missing_secret_stops_a_run_and_is_a_warning_in_the_check() {
    let broker = bybit(&[], &[]);
    let settings = portfolio(&[broker.account("")]);
    let only_the_key = |command: &mut Command| {
        command.env("KEY", KEY).env_remove("SECRET");
    };
    let words = "portfolios[0].accounts[0].secret_env: the variable it names is not set";
    let (code, text) = run(&settings, &["check-config"], only_the_key);
    assert_eq!(code, 0, "{text}");
    assert_has(&text, &["warning: ", words]);
    let (code, text) = run(&settings, &["run", "--listen", "127.0.0.1:0"], only_the_key);
    assert_eq!(code, 2, "{text}");
    assert_has(&text, &[words]);
    assert!(broker.questions().is_empty());
}

#[test]
fn connecting_prints_each_holding_and_what_becomes_of_it() {
    let coins = [("USDT", 0.1, 0.2), ("LDPEPE", 5.0, 0.0), ("ETH", 2.0, 0.0)];
    let broker = bybit(&[("BTCUSDT", -2.0)], &coins);
    let (code, text) = connect(&broker, ", ignore = ['ld*']");
    assert_eq!(code, 0, "{text}");
    let lines = [
        "account bybit of desk",
        "0.3 as USDT@cash",
        "5, ignored",
        "-2, left out: it needs a feed; add a [[feeds]] entry with venue = \"bybit\", market = \"linear\"",
        "2, left out: it cannot be converted, as ETHUSDT needs a feed",
    ];
    assert_has(&text, &lines);
}

#[test]
fn no_broken_answer_passes_for_a_book() {
    const SECOND: &str = "/v5/position/list?category=linear&settleCoin=USDT&cursor=next";
    let (broker, elsewhere) = (bybit(&[], &[]), Server::http(|_| Reply::new(200, "")));
    broker.answer(BYBIT_USDT, bybit_page(&[("BTCUSDT", 1.0)], "next"));
    let page =
        |rows| Answer::Json(json!({"retCode": 0, "result": {"list": rows, "nextPageCursor": ""}}));
    for (answer, words) in [
        (
            Answer::Raw(200, r#"{"retCode":0,"result":{"list":[{"sym"#.into()),
            "cut short",
        ),
        (Answer::Raw(200, " ".repeat(17 << 20)), "over 16 MiB"),
        (
            Answer::Json(json!({"retCode": 0, "result": {}})),
            "no usable `list`",
        ),
        (
            Answer::Json(json!({"retCode": 10_002, "retMsg": "late"})),
            "machine's clock",
        ),
        (
            Answer::Json(json!({"retCode": 10_006, "retMsg": "slow"})),
            "limiting the rate",
        ),
        (
            page(json!([{"symbol": "ETHUSDT", "side": "Buy", "size": ""}])),
            "no usable `size`",
        ),
        (
            page(json!([{"symbol": "ETHUSDT", "side": "", "size": "1"}])),
            "no usable `side`",
        ),
        (bybit_page(&[], "next"), "do not end"),
        (bybit_page(&[(KEY, 1.0)], ""), "no symbol"),
        (Answer::Echo(502), "HTTP 502"),
        (
            Answer::Redirect(elsewhere.url()),
            "redirect is not followed",
        ),
    ] {
        broker.answer(SECOND, answer);
        let (code, text) = connect(&broker, "");
        assert_eq!(code, 1, "{text}");
        assert_has(&text, &["FAILED", words]);
    }
    assert!(elsewhere.requests().is_empty());
}

#[test]
fn a_wrong_secret_is_refused_by_every_mock_that_checks_one() {
    for venue in ["binance", "bybit", "okx", "deribit", "alpaca"] {
        let broker = Broker::start(venue);
        let settings = portfolio(&[broker.account("")]);
        let (code, text) = run(&settings, &["check-config", "--connect"], |command| {
            with_secrets(command);
            command.env("SECRET", "another-one");
        });
        assert_eq!(code, 1, "{text}");
        assert_has(&text, &["HTTP 401", "check the key"]);
    }
}

#[test]
fn binance_reads_only_the_wallets_that_are_named_or_that_a_relay_has() {
    let broker = Broker::start("binance");
    let spot = json!({"balances": [{"asset": "USDT", "free": "5", "locked": "0"}]});
    broker.json("/api/v3/account?omitZeroBalances=true", spot);
    assert_eq!(connect(&broker, ", markets = ['spot']").0, 0);
    assert_eq!(broker.questions().len(), 1);
    assert_eq!(connect(&broker, "").0, 1);
    broker.json("/fapi/v3/positionRisk", json!([]));
    broker.json("/fapi/v3/balance", json!([]));
    let (code, text) = connect(&broker, "");
    assert_eq!(code, 0, "{text}");
    assert_has(
        &text,
        &["5 as USDT@cash", "does not serve the coin-margined wallet"],
    );
    assert_eq!(connect(&broker, ", markets = ['inverse']").0, 1);
}

#[test]
fn hyperliquids_empty_answer_is_flat_only_for_an_account_and_unified_margin_counts_once() {
    let broker = Broker::start("hyperliquid");
    broker
        .json("clearinghouseState", hyperliquid_state("0.0", &[]))
        .json("perpDexs", json!([null]))
        .json("userAbstraction", json!("default"))
        .json("spotClearinghouseState", json!({"balances": []}));
    for (role, expected, words) in [
        (Answer::Raw(500, String::new()), 1, "its role is unknown"),
        (
            Answer::Json(json!({"role": "agent"})),
            1,
            "an agent wallet's",
        ),
        (
            Answer::Json(json!({"role": "missing"})),
            1,
            "knows no account",
        ),
        (Answer::Json(json!({"role": "user"})), 0, "it holds nothing"),
    ] {
        let (code, text) = connect(broker.answer("userRole", role), "");
        assert_eq!(code, expected, "{text}");
        assert_has(&text, &[words]);
    }
    broker
        .json("clearinghouseState", hyperliquid_state("300", &[]))
        .json("userAbstraction", json!("unifiedAccount"))
        .json(
            "spotClearinghouseState",
            json!({"balances": [{"coin": "USDC", "total": "1000"}]}),
        );
    assert_has(&connect(&broker, "").1, &["  1000 as USDC@cash"]);
}

#[test]
fn an_account_goes_through_the_proxy_unless_it_is_exempt() {
    let broker = bybit(&[], &[("USDT", 5.0, 0.0)]);
    let proxy = Server::http(|_| Reply::new(407, "no entry for hunter2hunter2"));
    let settings = portfolio(&[broker.account("")]);
    let through = |exempt: &str| {
        run(&settings, &["check-config", "--connect"], |command| {
            with_secrets(command);
            command.env(
                "HTTP_PROXY",
                format!("http://me:hunter2hunter2@{}", proxy.host()),
            );
            command.env("NO_PROXY", exempt);
        })
    };
    let (code, text) = through("");
    assert_eq!(code, 1, "{text}");
    assert!(
        text.contains("HTTP 407") && !text.contains("hunter2"),
        "{text}"
    );
    assert!(broker.questions().is_empty());
    assert_eq!(through("127.0.0.1").0, 0);
    assert_eq!(proxy.requests().len(), 1);
}
