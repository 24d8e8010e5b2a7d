//! A running daemon whose accounts trade, fail and are edited.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::json;

use super::broker::*;
use super::*;
use crate::support::metrics::Metrics;
use crate::support::mock::{Reply, Server, now_millis};
use crate::support::receiver::Receiver;

const PRICES: [(&str, f64); 4] = [
    ("BTCUSDT", 50_000.0),
    ("ETHUSDT", 2_000.0),
    ("SOLUSDT", 100.0),
    ("BTCUSD", 50_000.0),
];
/// How far a price strays from its level, as a fraction.
const WOBBLE: f64 = 1e-4;
const BETWEEN_TRADES: Duration = Duration::from_millis(20);

/// Bybit's socket. It trades the symbols that it has a price for, and refuses all others.
struct Market {
    server: Server,
    asked: Arc<Mutex<BTreeSet<String>>>,
}

impl Market {
    fn start() -> Self {
        let asked = Arc::new(Mutex::new(BTreeSet::new()));
        let noted = Arc::clone(&asked);
        let server = Server::impatient_websocket(BETWEEN_TRADES, move |client| {
            let mut wanted = Vec::new();
            for round in 0_u64.. {
                while let Some(request) = client.receive() {
                    let request: Value = serde_json::from_str(&request).unwrap();
                    let mut is_known = true;
                    for topic in request["args"].as_array().into_iter().flatten() {
                        let symbol = topic.as_str().unwrap().replace("publicTrade.", "");
                        let known = PRICES.into_iter().find(|(name, _)| *name == symbol);
                        is_known &= known.is_some();
                        wanted.extend(known);
                        noted.lock().unwrap().insert(symbol);
                    }
                    let words = if is_known { "" } else { "Invalid symbol" };
                    let (op, id) = (&request["op"], &request["req_id"]);
                    let answer =
                        json!({"op": op, "req_id": id, "success": is_known, "ret_msg": words});
                    client.send(answer.to_string());
                }
                let trade = |(symbol, level): &(&str, f64)| {
                    let price = level * (1.0 + WOBBLE * (round as f64 * level.ln()).sin());
                    let (time, id) = (now_millis(), format!("{}-{round}", now_millis()));
                    let data = json!([{"s": symbol, "T": time, "p": price.to_string(), "v": "1", "i": id}]);
                    json!({"topic": format!("publicTrade.{symbol}"), "data": data}).to_string()
                };
                if !client.send_all(wanted.iter().map(trade)) {
                    return;
                }
            }
        });
        Self { server, asked }
    }

    fn feed(&self, market: &str) -> String {
        feed(market, "bybit", Some(market), &self.server.url())
    }

    fn was_asked_for(&self, symbol: &str) -> bool {
        self.asked.lock().unwrap().contains(symbol)
    }
}

/// Short bars, a store and a token. Sections can be appended.
const HEAD: &str = r#"
    server.token = "sesame"
    storage.path = "volmon.db"
    log.level = "trace"
    clock = { bar = "50ms", lateness = "100ms", stale_after = "30s" }
    risk.horizons = ["50ms"]
    [alerts]
    blind_after = "1s"
"#;

fn start(settings: &str) -> Daemon {
    Daemon::start_with(settings, with_secrets)
}

fn var(metrics: &Metrics) -> Option<f64> {
    metrics.get("volmon_var", &[("portfolio", "desk")])
}

fn value(metrics: &Metrics) -> Option<f64> {
    metrics.get("volmon_portfolio_value", &[])
}

/// The summary of a firing alert that has these words.
fn alert(daemon: &Daemon, name: &str, words: &str) -> Option<String> {
    let snapshot = daemon.snapshot();
    let alerts = snapshot["alerts"].as_array()?.iter();
    let named = alerts.filter(|alert| alert["labels"]["alertname"] == name);
    let mut summaries = named.filter_map(|alert| alert["summary"].as_str());
    Some(summaries.find(|summary| summary.contains(words))?.into())
}

#[track_caller]
fn wait_for_blindness(daemon: &Daemon, words: &str) -> String {
    daemon.wait(words, || alert(daemon, "PortfolioBlind", words))
}

fn wait_until_watching(daemon: &Daemon) -> Metrics {
    daemon.wait_for("all to be watched", |metrics| {
        metrics.get("volmon_watching", &[]) == Some(1.0) && var(metrics).is_some()
    })
}

fn symbols(daemon: &Daemon) -> Vec<String> {
    let snapshot = daemon.snapshot();
    let name = |view: &Value| format!("{}@{}", view["symbol"], view["feed"]).replace('"', "");
    snapshot["symbols"]
        .as_array()
        .unwrap()
        .iter()
        .map(name)
        .collect()
}

fn reload(daemon: &Daemon, settings: &str) {
    let count = || daemon.log().matches("settings reloaded").count();
    let before = count();
    daemon.write_settings(settings);
    daemon.signal(Signal::SIGHUP);
    daemon.wait("the reload", || (count() > before).then_some(()));
}

#[test]
fn a_new_holding_subscribes_and_a_failure_keeps_the_positions_also_across_a_restart() {
    let (market, receiver) = (Market::start(), Receiver::start());
    let switch = Server::http(|_| Reply::new(200, ""));
    let broker = bybit(&[("BTCUSDT", 1.0)], &[("USDT", 1_000.0, 0.0)]);
    let alerting = format!(
        "[alerts.heartbeat]\nurl = '{}'\nevery = '1s'\n\
         [[alerts.receivers]]\nkind = 'webhook'\nurl = '{}'\ngroup_interval = '100ms'\n",
        switch.url(),
        receiver.url()
    );
    let feeds = market.feed("linear") + &market.feed("spot");
    let settings = [HEAD, &alerting, &feeds, &portfolio(&[broker.account("")])].concat();
    let mut daemon = start(&settings);
    // The empty feed `spot` is no cause for an alert.
    let before = wait_until_watching(&daemon);
    assert_eq!(provenance(&daemon)["source"], "accounts");
    assert_eq!(
        daemon.request("PUT", POSITIONS, Some("sesame"), "{}").0,
        409
    );

    broker.answer_all([
        (
            BYBIT_USDT,
            bybit_page(&[("BTCUSDT", 1.0), ("ETHUSDT", -10.0)], ""),
        ),
        (
            BYBIT_WALLET,
            bybit_wallet(&[("USDT", 1_000.0, 0.0), ("SOL", 30.0, 0.0)]),
        ),
    ]);
    let held = json!({"BTCUSDT@linear": 1.0, "ETHUSDT@linear": -10.0, "SOL@cash": 30.0, "USDT@cash": 1_000.0});
    wait_to_hold(&daemon, &held);
    let after = daemon.wait_for("the new VaR", |metrics| var(metrics).is_some());
    assert!(market.was_asked_for("ETHUSDT") && market.was_asked_for("SOLUSDT"));
    assert!((value(&after).unwrap() - 34_000.0).abs() <= 73_000.0 * WOBBLE);
    let bars = |metrics: &Metrics| metrics.sum("volmon_bars_total", &[("symbol", "BTCUSDT")]);
    assert!(bars(&after) > bars(&before));
    let subscribed = symbols(&daemon);
    assert_eq!(
        subscribed,
        ["BTCUSDT@linear", "ETHUSDT@linear", "SOLUSDT@spot"]
    );

    broker.answer_all([
        (BYBIT_USDT, bybit_page(&[], "")),
        (BYBIT_WALLET, Answer::Echo(200)),
    ]);
    wait_for_blindness(&daemon, "keeps its last positions");
    daemon.wait("the receiver's message", || {
        let told = json!(receiver.alerts()).to_string();
        told.contains("account bybit cannot be read").then_some(())
    });
    let mut seen = daemon.log();
    daemon.restart();
    let beats = switch.requests().len();
    assert_eq!(provenance(&daemon)["positions"], held);
    assert_eq!(symbols(&daemon), subscribed);
    wait_for_blindness(&daemon, "refused");
    let failing = daemon.wait_for("the VaR", |metrics| var(metrics).is_some());
    assert_eq!(
        failing.get("volmon_account_up", &[("account", "bybit")]),
        Some(0.0)
    );
    assert_eq!(failing.get("volmon_watching", &[]), Some(0.0));
    assert_eq!(switch.requests().len(), beats);

    for page in ["/", "/metrics", "/api/v1/snapshot", POSITIONS] {
        seen += &daemon.get(page).1;
    }
    for file in std::fs::read_dir(daemon.path("")).unwrap() {
        seen += &String::from_utf8_lossy(&std::fs::read(file.unwrap().path()).unwrap_or_default());
    }
    broker.assert_no_secret_in(&(seen + &json!(receiver.alerts()).to_string()));

    broker.answer(BYBIT_WALLET, bybit_wallet(&[("USDT", 900.0, 0.0)]));
    wait_to_hold(&daemon, &json!({"USDT@cash": 900.0}));
    assert_eq!(var(&wait_until_watching(&daemon)), Some(0.0));
    daemon.wait("a heartbeat", || {
        (switch.requests().len() > beats).then_some(())
    });
    assert_eq!(symbols(&daemon), subscribed);
}

#[test]
fn until_every_account_has_answered_there_is_no_total_and_then_they_add_up() {
    let market = Market::start();
    let (first, second) = (
        bybit(&[("BTCUSDT", 1.0)], &[]),
        bybit(&[("BTCUSDT", 2.0)], &[("USDT", 5.0, 0.0)]),
    );
    second.answer(BYBIT_USDC, Answer::Raw(503, "maintenance".into()));
    let accounts = [first.account(""), second.account("")];
    let own = "positions = { 'USDT@cash' = 100 }\n";
    let daemon = start(&[HEAD, &market.feed("linear"), &portfolio(&accounts), own].concat());
    let summary = wait_for_blindness(&daemon, "account bybit-2 cannot be read");
    assert_has(&summary, &["desk has no VaR", "maintenance"]);
    let metrics = daemon.wait_for("a price", |metrics| {
        metrics.get("volmon_price", &[]).is_some()
    });
    assert_eq!((var(&metrics), value(&metrics)), (None, None));
    assert_eq!(provenance(&daemon).get("positions"), None);

    second.answer(BYBIT_USDC, bybit_page(&[], ""));
    wait_to_hold(&daemon, &json!({"BTCUSDT@linear": 3.0, "USDT@cash": 105.0}));

    // One account's failure does not hold up the other.
    second.answer(BYBIT_USDT, Answer::TooFast(3_600));
    wait_for_problem(&daemon, "limiting the rate");
    let asked = second.questions().len();
    first.answer(BYBIT_USDT, bybit_page(&[("BTCUSDT", 4.0)], ""));
    wait_to_hold(&daemon, &json!({"BTCUSDT@linear": 6.0, "USDT@cash": 105.0}));

    // Nor does a reload cut short the wait that the venue has asked for, or mix the two up.
    let reversed = portfolio(&[second.account(""), first.account("")]);
    reload(&daemon, &[HEAD, &market.feed("linear"), &reversed].concat());
    first.wait_for_more(BYBIT_WALLET, 2);
    assert_eq!(second.questions().len(), asked);
    wait_to_hold(&daemon, &json!({"BTCUSDT@linear": 6.0, "USDT@cash": 5.0}));
}

#[test]
fn what_cannot_be_valued_is_named_and_the_rest_stays_current() {
    let market = Market::start();
    let broker = bybit(&[("BTCUSDT", 1.0)], &[("DUST", 3.0, 0.0)]);
    broker.answer(
        BYBIT_OPTIONS,
        bybit_page(&[("BTC-27DEC30-90000-C-USDT", 1.0)], ""),
    );
    broker.answer(BYBIT_USDC, bybit_page(&[("ODD$PERP", 1.0)], ""));
    let feeds = market.feed("linear") + &market.feed("spot");
    let settings = |more| [HEAD, &feeds, &portfolio(&[broker.account(more)])].concat();
    let daemon = start(&settings(""));
    let summary = wait_for_blindness(&daemon, "DUSTUSDT@spot has no price");
    assert_has(
        &summary,
        &[
            "BTC-27DEC30-90000-C-USDT",
            "ODD$PERP in account bybit cannot be subscribed",
        ],
    );
    broker.answer(BYBIT_USDT, bybit_page(&[("BTCUSDT", 2.0)], ""));
    wait_to_hold(&daemon, &json!({"BTCUSDT@linear": 2.0}));
    let metrics = daemon.wait_for("the VaR", |metrics| var(metrics).is_some());
    assert_eq!(
        metrics.get("volmon_account_unvalued_holdings", &[]),
        Some(3.0)
    );

    // With nothing else at risk, the rest would have a VaR of 0.
    broker.answer(BYBIT_USDT, bybit_page(&[], ""));
    wait_for_blindness(&daemon, "desk has no VaR, and holds");
    assert_eq!(var(&daemon.metrics()), None);

    reload(
        &daemon,
        &settings(", ignore = ['dust', '*-C-USDT', 'ODD*']"),
    );
    assert_eq!(var(&wait_until_watching(&daemon)), Some(0.0));
    assert_eq!(symbols(&daemon), ["BTCUSDT@linear"]);
}

#[test]
fn a_reload_adds_and_removes_accounts_and_a_bare_name_keeps_its_meaning() {
    let (market, broker) = (Market::start(), bybit(&[("BTCUSDT", -1.0)], &[]));
    let spot = market.feed("spot").replace("[]", "['BTCUSDT']");
    let rule =
        "[[alerts.rules]]\nname = 'Wild'\nmetric = 'volatility'\nsymbol = 'BTCUSDT'\nabove = 1e9\n";
    let own = "positions = { BTCUSDT = 3 }\n";
    let without = [HEAD, rule, &spot, "[[portfolios]]\nname = 'desk'\n", own].concat();
    let account = portfolio(&[broker.account("")]);
    let with = [HEAD, rule, &spot, &market.feed("linear"), &account, own].concat();
    let both = json!({"BTCUSDT": 3.0, "BTCUSDT@linear": -1.0});
    let mut daemon = start(&without);
    for restarts in [false, true] {
        reload(&daemon, &with);
        wait_to_hold(&daemon, &both);
        let metrics = daemon.wait_for("the value", |metrics| value(metrics).is_some());
        assert!((value(&metrics).unwrap() - 100_000.0).abs() <= 200_000.0 * WOBBLE);
        if restarts {
            daemon.stop(Signal::SIGTERM);
            daemon.write_settings(&without);
            daemon.restart();
        } else {
            reload(&daemon, &without);
        }
        let now = provenance(&daemon);
        assert_eq!(
            (&now["source"], &now["positions"]),
            (&json!("settings"), &json!({"BTCUSDT": 3.0}))
        );
        assert_eq!(symbols(&daemon), ["BTCUSDT@spot"]);
        daemon.wait("the notice", || {
            alert(&daemon, "PositionsReplaced", "BTCUSDT@linear -1")
        });
        assert!(!daemon.metrics().text().contains("volmon_account_up{"));
    }
}

#[test]
fn an_answer_that_only_drifts_is_no_new_statement_and_old_symbols_are_dropped() {
    let market = Market::start();
    let broker = bybit(
        &[("BTCUSDT", 1.0), ("ETHUSDT", 1.0), ("SOLUSDT", 1.0)],
        &[("USDT", 1_000.0, 1.0)],
    );
    let settings = [
        HEAD,
        &market.feed("linear"),
        &portfolio(&[broker.account("")]),
    ]
    .concat();
    let mut daemon = start(&settings);
    daemon.wait("the positions", || {
        provenance(&daemon).get("positions").cloned()
    });
    broker.answer(BYBIT_USDT, bybit_page(&[("BTCUSDT", 1.0)], ""));
    wait_to_hold(
        &daemon,
        &json!({"BTCUSDT@linear": 1.0, "USDT@cash": 1_001.0}),
    );
    let (stated, connections) = (provenance(&daemon), market.server.requests().len());
    broker.answer(BYBIT_WALLET, bybit_wallet(&[("USDT", 1_000.0, 3.0)]));
    broker.wait_for_more(BYBIT_WALLET, 3);
    assert_eq!(provenance(&daemon), stated);
    assert_eq!(market.server.requests().len(), connections);
    broker.answer(BYBIT_WALLET, bybit_wallet(&[("USDT", 1_000.0, 50.0)]));
    wait_to_hold(
        &daemon,
        &json!({"BTCUSDT@linear": 1.0, "USDT@cash": 1_050.0}),
    );

    // As if ETHUSDT had been sold long ago.
    daemon.stop(Signal::SIGTERM);
    let path = daemon.path("volmon.db.accounts");
    let mut stored: Value = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
    let eth = &mut stored["accounts"][0]["subscriptions"][1];
    assert!(eth["symbol"]["name"] == "ETHUSDT" && !eth["released"].is_null());
    eth["released"] = json!("2020-01-01T00:00:00Z");
    std::fs::write(&path, stored.to_string()).unwrap();
    daemon.restart();
    assert_eq!(symbols(&daemon), ["BTCUSDT@linear", "SOLUSDT@linear"]);

    // A file that is damaged leaves the positions unknown, and the daemon starts.
    daemon.stop(Signal::SIGTERM);
    std::fs::write(&path, "{").unwrap();
    broker.answer(BYBIT_USDT, Answer::Raw(500, String::new()));
    daemon.restart();
    wait_for_problem(&daemon, "its positions are unknown");
    assert_eq!(value(&daemon.metrics()), None);
}

#[test]
fn a_coin_and_an_inverse_short_of_its_value_hedge_each_other() {
    let (market, broker) = (Market::start(), bybit(&[], &[("BTC", 1.0, 0.0)]));
    broker.answer(BYBIT_INVERSE, bybit_page(&[("BTCUSD", -50_000.0)], ""));
    let coin = "[[portfolios]]\nname = 'coin'\ncurrency = 'USD'\npositions = { 'BTC@cash' = 1 }\n";
    let feed = market.feed("inverse").replace("[]", "['BTCUSD']");
    let daemon = start(&[HEAD, &feed, coin, &portfolio(&[broker.account("")])].concat());
    let of_coin = |metrics: &Metrics| metrics.get("volmon_var", &[("portfolio", "coin")]);
    let metrics = daemon.wait_for("both VaRs", |m| var(m).is_some() && of_coin(m).is_some());
    let (hedged, alone) = (var(&metrics).unwrap(), of_coin(&metrics).unwrap());
    assert!(hedged < alone / 10.0, "{hedged} against {alone}");
}
