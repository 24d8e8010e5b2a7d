//! What a trader does with the real binary: asks it questions, keeps its book in a file, and reads
//! its messages and its page.

mod check;
#[cfg(target_os = "linux")]
mod crash;
mod email;
mod history;
mod messages;
mod page;
mod positions_file;
mod questions;
mod replayed;

use std::process::Output;

use serde_json::Value;

use crate::support::daemon::Daemon;
use crate::support::exchange::Exchange;
use crate::support::{assert_has, volmon};

const TOKEN: &str = "sesame";
const POSITIONS: &str = "/api/v1/portfolios/desk/positions";

/// The exchange's settings with a store and a token. Keys of `desk`, and sections, can be appended.
fn settings(exchange: &Exchange) -> String {
    format!(
        "server.token = '{TOKEN}'\nstorage.path = 'volmon.db'\n{}",
        exchange.settings()
    )
}

fn var_rule(above: f64) -> String {
    format!(
        "[[alerts.rules]]\nname = 'Limit'\nmetric = 'var'\nhorizon = '1h'\nabove = {above:?}\nseverity = 'critical'\n"
    )
}

/// A daemon whose models are fitted.
fn warm(more: &str) -> (Exchange, Daemon) {
    let mut exchange = Exchange::start();
    let daemon = Daemon::start(&(settings(&exchange) + more));
    exchange.warm(&daemon);
    (exchange, daemon)
}

/// The answer of a route that must succeed.
#[track_caller]
fn call(daemon: &Daemon, method: &str, path: &str, body: &Value) -> Value {
    let body = if body.is_null() {
        String::new()
    } else {
        body.to_string()
    };
    let (status, answer) = daemon.request(method, path, Some(TOKEN), &body);
    assert_eq!(status, 200, "{answer}");
    serde_json::from_str(&answer).unwrap()
}

#[track_caller]
fn get(daemon: &Daemon, path: &str) -> Value {
    call(daemon, "GET", path, &Value::Null)
}

fn number(value: &Value) -> f64 {
    let in_text = || value.as_str()?.parse().ok();
    value
        .as_f64()
        .or_else(in_text)
        .unwrap_or_else(|| panic!("{value} is no number"))
}

fn hourly_var(daemon: &Daemon) -> f64 {
    daemon
        .metrics()
        .get("volmon_var", &[("horizon", "1h")])
        .unwrap()
}

fn firing(daemon: &Daemon, name: &str) -> Option<Value> {
    let alerts = daemon.snapshot()["alerts"].as_array().unwrap().clone();
    alerts
        .into_iter()
        .find(|alert| alert["labels"]["alertname"] == name)
}

/// Runs a command that asks the daemon.
fn ask(daemon: &Daemon, arguments: &[&str]) -> Output {
    let mut command = volmon();
    command.env("VOLMON__SERVER__LISTEN", daemon.address().to_string());
    command.args(arguments).output().unwrap()
}

fn stdout(output: &Output) -> String {
    String::from_utf8(output.stdout.clone()).unwrap()
}

/// The first column of a query on the daemon's store, as text.
fn stored(daemon: &Daemon, query: &str) -> Vec<String> {
    let flags = rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY;
    let store = rusqlite::Connection::open_with_flags(daemon.path("volmon.db"), flags).unwrap();
    let mut query = store.prepare(query).unwrap();
    let rows = query.query_map([], |row| row.get(0)).unwrap();
    rows.map(Result::unwrap).collect()
}
