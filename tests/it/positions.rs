//! Positions on the real binary: through the route, reloads and restarts.

use std::collections::BTreeMap;
use std::fs;

use nix::sys::signal::Signal;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rusqlite::Connection;
use serde_json::{Value, json};

use crate::daemon::reload;
use crate::storage::{number, open, positions, put_positions, settings};
use crate::support::daemon::Daemon;
use crate::support::exchange::Exchange;
use crate::support::{stderr, volmon};

fn desk(daemon: &Daemon) -> Value {
    daemon.snapshot()["portfolios"][0].clone()
}

fn figure(daemon: &Daemon, name: &str) -> f64 {
    desk(daemon)[name].as_f64().unwrap()
}

/// The record of each horizon.
fn records(portfolio: &Value) -> Vec<Value> {
    let risks = portfolio["risk"].as_array().unwrap().iter();
    risks.map(|risk| risk["record"].clone()).collect()
}

fn split_entry(millis: i64, ratio: f64) -> String {
    let time = jiff::Timestamp::from_millisecond(millis).unwrap();
    format!("[[splits]]\nsymbol = 'AAA'\ntime = '{time}'\nratio = {ratio}\n")
}

fn is_firing(daemon: &Daemon, name: &str) -> bool {
    daemon
        .metrics()
        .sum("volmon_alerts_firing", &[("alertname", name)])
        > 0.0
}

#[test]
fn p5_a_reload_of_an_unchanged_file_leaves_the_routes_positions_and_their_forecast() {
    let mut exchange = Exchange::start();
    let mut daemon = Daemon::start(&settings(&exchange));
    put_positions(&daemon, &json!({"AAA": 100_000}));
    exchange.warm(&daemon);
    reload(&daemon, &settings(&exchange));
    exchange.play(&daemon, 3);
    daemon.stop(Signal::SIGTERM);
    // The file's positions are worth some 3,000, and the route's ten million.
    assert_eq!(
        number(
            &daemon,
            "SELECT count(*) FROM ledger WHERE gross_value < 1e6"
        ),
        0
    );
    let last_minutes = format!(
        "SELECT count(*) FROM ledger WHERE horizon = '1m' AND issued_ms >= {}",
        exchange.millis - 6 * 60_000
    );
    assert_eq!(number(&daemon, &last_minutes), 5);
}

#[test]
fn p8_announcing_a_split_as_the_alert_advises_repairs_units_profit_and_the_ledger() {
    for by_restart in [false, true] {
        let mut exchange = Exchange::start();
        let written = format!("risk.horizons = ['1h']\n{}", settings(&exchange));
        let mut daemon = Daemon::start(&written);
        exchange.warm(&daemon);
        let (profit, [aaa, bbb]) = (figure(&daemon, "profit"), exchange.prices);
        exchange.simulate(40);
        exchange.prices[0] /= 2.0;
        let split = split_entry(exchange.millis, 2.0);
        exchange.play(&daemon, 10);
        daemon.wait("the question", || {
            is_firing(&daemon, "PossibleSplit").then_some(())
        });
        let false_losses = "SELECT count(*) FROM ledger WHERE breach AND loss > 400";
        daemon.wait("the breaches", || {
            (number(&daemon, false_losses) >= 5).then_some(())
        });

        if by_restart {
            daemon.write_settings(&format!("{written}{split}"));
            exchange.restart(&mut daemon);
        } else {
            reload(&daemon, &format!("{written}{split}"));
        }
        exchange.play(&daemon, 1);
        assert_eq!(positions(&daemon), json!({"AAA": 20.0, "BBB": 1.0}));
        let since = 20.0 * exchange.prices[0] - 10.0 * aaa + exchange.prices[1] - bbb;
        assert!((figure(&daemon, "profit") - profit - since).abs() < 1e-6);
        assert!(!is_firing(&daemon, "PossibleSplit"));
        let breaches = records(&desk(&daemon))[1]["breaches"].as_i64().unwrap();
        daemon.stop(Signal::SIGTERM);
        assert_eq!(
            number(&daemon, "SELECT count(*) FROM ledger WHERE loss > 400"),
            0
        );
        assert_eq!(
            number(
                &daemon,
                "SELECT coalesce(sum(breach), 0) FROM ledger WHERE horizon = '1h'"
            ),
            breaches
        );
    }
}

#[test]
fn p9_a_reload_between_a_split_and_the_next_trade_leaves_the_value() {
    let mut exchange = Exchange::start();
    // The last trades of the fifth minute come at 45 s. The split follows a millisecond later.
    let split = split_entry(exchange.millis + 4 * 60_000 + 45_001, 10.0);
    let written = format!("{}{split}", settings(&exchange));
    let mut daemon = Daemon::start(&written);
    exchange.play(&daemon, 2);
    put_positions(&daemon, &json!({"AAA": 7}));
    exchange.play(&daemon, 3);
    let value = figure(&daemon, "value");
    assert_eq!(value, 7.0 * exchange.prices[0]);
    reload(&daemon, &written);
    assert_eq!(figure(&daemon, "value"), value);
    daemon.stop(Signal::SIGTERM);
    exchange.restart(&mut daemon);
    assert_eq!(figure(&daemon, "value"), value);
    exchange.prices[0] /= 10.0;
    exchange.play(&daemon, 2);
    assert_eq!(positions(&daemon), json!({"AAA": 70.0}));
}

#[test]
fn p16_an_inverse_contract_of_unknown_size_is_refused() {
    let folder = tempfile::TempDir::new().unwrap();
    let check = |feed: &str, symbol: &str| {
        let written = format!(
            "[[feeds]]\n{feed}\nsymbols = ['{symbol}']\n\
             url = 'ws://127.0.0.1:1'\nrest_url = 'http://127.0.0.1:1'\n\
             [[portfolios]]\nname = 'desk'\npositions = {{ {symbol} = 10000 }}\n"
        );
        let file = folder.path().join("volmon.toml");
        fs::write(&file, written).unwrap();
        volmon().arg("check-config").arg(file).output().unwrap()
    };
    // Bybit's are counted in dollars.
    let known = check("venue = 'bybit'\nmarket = 'inverse'", "BTCUSD");
    assert!(known.status.success());
    let refused = check("venue = 'okx'", "BTC-USD-SWAP");
    assert_eq!(refused.status.code(), Some(2));
    assert!(stderr(&refused).contains("positions.BTC-USD-SWAP: is an inverse contract"));
}

#[test]
fn p17_an_unreadable_field_costs_only_its_section_and_a_copy_is_kept() {
    let mut exchange = Exchange::start();
    let mut daemon = Daemon::start(&settings(&exchange));
    exchange.play(&daemon, 3000);
    let before = desk(&daemon);
    assert!(before["capital"].as_f64().unwrap() > 0.0);
    // A field of a volatility model, of the event clock, and of a calibration.
    for (field, number) in ["champion", "threshold", "theta"].into_iter().zip(1..) {
        daemon.stop(Signal::SIGTERM);
        let store = Connection::open(daemon.path("volmon.db")).unwrap();
        let mut state: Vec<u8> = store
            .query_row("SELECT state FROM checkpoint", [], |row| row.get(0))
            .unwrap();
        let place = state
            .windows(field.len())
            .rposition(|part| part == field.as_bytes());
        state[place.unwrap()] = b'X';
        store
            .execute("UPDATE checkpoint SET state = ?", [&state])
            .unwrap();
        drop(store);

        exchange.restart(&mut daemon);
        let after = desk(&daemon);
        assert_eq!(records(&after), records(&before), "{field}");
        assert_eq!(
            (&after["capital"], &after["profit"]),
            (&before["capital"], &before["profit"])
        );
        assert!(after["risk"][0]["var"].is_number());
        daemon.wait_for_log(&format!("missing field `{field}`"));
        assert!(fs::read(daemon.path(&format!("volmon.db.checkpoint-{number}"))).unwrap() == state);
    }
}

#[test]
fn a_reload_that_drops_a_symbol_held_by_the_route_is_refused() {
    let exchange = Exchange::start();
    let with_more = settings(&exchange).replace(r#"["AAA""#, r#"["CCC", "AAA""#);
    let daemon = Daemon::start(&with_more);
    put_positions(&daemon, &json!({"CCC": 2}));
    reload(&daemon, &settings(&exchange));
    assert!(
        daemon.log().contains("no feed has \"CCC\""),
        "{}",
        daemon.log()
    );
    assert_eq!(positions(&daemon), json!({"CCC": 2.0}));
}

/// The invariants of `engine/invariants.rs`, through the route, SIGHUP, SIGTERM and SIGKILL.
#[test]
fn profit_var_and_scores_follow_the_positions_through_reloads_and_restarts() {
    for seed in 0..2 {
        let (mut exchange, mut random) = (Exchange::start(), ChaCha8Rng::seed_from_u64(seed));
        let written = format!(
            "filter.confirmations = 1\nrisk.horizons = ['5m']\n{}\
             [[portfolios]]\nname = 'steady'\npositions = {{ AAA = 10, BBB = 1 }}\n\
             [[alerts.rules]]\nname = 'Limit'\nmetric = 'var'\nportfolio = 'steady'\nabove = 0.01\n",
            settings(&exchange)
        );
        let mut daemon = Daemon::start(&written);
        exchange.warm(&daemon);
        let (mut units, mut profit) = ([10.0, 1.0], figure(&daemon, "profit"));
        let mut held_from = BTreeMap::from([(0, units)]);
        for step in 0..20 {
            match random.random_range(0..5) {
                0 | 1 => {
                    units = [20.0, 1.0].map(|size| size * f64::from(random.random_range(-2..4)));
                    put_positions(&daemon, &json!({"AAA": units[0], "BBB": units[1]}));
                    held_from.insert(exchange.millis, units);
                }
                2 => assert_unchanged(&mut daemon, |daemon| drop(reload(daemon, &written))),
                3 => assert_unchanged(&mut daemon, |daemon| {
                    daemon.stop(Signal::SIGTERM);
                    exchange.restart(daemon);
                }),
                _ => exchange.restart(&mut daemon),
            }
            let before = exchange.prices;
            exchange.play(&daemon, random.random_range(1..15));
            profit += (0..2)
                .map(|i| units[i] * (exchange.prices[i] - before[i]))
                .sum::<f64>();
            assert!(
                (figure(&daemon, "profit") - profit).abs() < 1e-6,
                "seed {seed}, step {step}"
            );
        }
        put_positions(&daemon, &json!({"AAA": 10, "BBB": 1}));
        exchange.play(&daemon, 3);
        let portfolios = settled(&daemon)["portfolios"].clone();
        for horizon in 0..2 {
            let var = |portfolio: usize| {
                portfolios[portfolio]["risk"][horizon]["var"]
                    .as_f64()
                    .unwrap()
            };
            assert!(
                (var(0) / var(1) - 1.0).abs() < 0.15,
                "{} against {}",
                var(0),
                var(1)
            );
        }
        held_from.insert(exchange.millis - 3 * 60_000, [10.0, 1.0]);
        daemon.stop(Signal::SIGTERM);
        assert!(check_ledger(&daemon, &held_from) > 300);
    }
}

/// The snapshot once no job is under way that could move a figure.
fn settled(daemon: &Daemon) -> Value {
    daemon.wait("a steady snapshot", || {
        let idle = daemon
            .metrics()
            .sum("volmon_queue_depth", &[("queue", "refits")])
            == 0.0;
        let time = daemon.snapshot()["time"].clone();
        // The second snapshot from now was begun after the last job had been taken in.
        let next = |time: &Value| {
            daemon.wait("a snapshot", || {
                Some(daemon.snapshot()).filter(|s| s["time"] != *time)
            })
        };
        idle.then(|| next(&next(&time)["time"]))
    })
}

fn assert_unchanged(daemon: &mut Daemon, interrupt: impl FnOnce(&mut Daemon)) {
    let before = settled(daemon);
    interrupt(daemon);
    let after = daemon.snapshot();
    // Their words have the figures of the moment, which move with the clock.
    let alerts = |snapshot: &Value| {
        let all = snapshot["alerts"].as_array().unwrap().iter();
        Vec::from_iter(
            all.map(|one| json!([one["labels"], one["starts_at"], one["annotations"]["worst"]])),
        )
    };
    assert_eq!(alerts(&after), alerts(&before));
    let (before, after) = (&before["portfolios"][0], &after["portfolios"][0]);
    assert_eq!(
        (&after["profit"], &after["value"]),
        (&before["profit"], &before["value"])
    );
    assert_eq!(records(after), records(before));
    // The nowcast moves a little with the seconds that pass.
    let var = |portfolio: &Value| portfolio["risk"][0]["var"].as_f64().unwrap();
    assert!((var(after) - var(before)).abs() <= 0.01 * var(before));
}

/// Checks each five-minute row against the closes and the positions of its start. Counts them.
fn check_ledger(daemon: &Daemon, held_from: &BTreeMap<i64, [f64; 2]>) -> usize {
    let store = open(&daemon.path("volmon.db"));
    let close = |symbol: &str, end: i64| -> f64 {
        let query = "SELECT close FROM bars WHERE symbol = ? AND end_ms = ?";
        store
            .query_row(query, (symbol, end), |row| row.get(0))
            .unwrap()
    };
    let query = "SELECT issued_ms, matured_ms, loss FROM ledger WHERE portfolio = 'desk' AND horizon = '5m'";
    let mut query = store.prepare(query).unwrap();
    let rows = query
        .query_map([], |row| <(i64, i64, f64)>::try_from(row))
        .unwrap();
    let check = |(issued, matured, loss): (i64, i64, f64)| {
        let (_, [aaa, bbb]) = held_from.range(..=issued).next_back().unwrap();
        let fall = |symbol| close(symbol, issued) - close(symbol, matured);
        assert_eq!(matured - issued, 5 * 60_000);
        assert!(
            (loss - aaa * fall("AAA") - bbb * fall("BBB")).abs() < 1e-6,
            "issued at {issued}"
        );
    };
    rows.map(|row| check(row.unwrap())).count()
}
