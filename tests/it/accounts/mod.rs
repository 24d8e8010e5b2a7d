//! Portfolios that follow accounts, through the real binary and against mocks of the venues.

mod broker;
mod check;
mod following;
mod venues;

use std::process::Command;

use serde_json::Value;

use self::broker::{ADDRESS, KEY, PASSPHRASE, SECRET};
use crate::support::assert_has;
use crate::support::daemon::Daemon;

const POSITIONS: &str = "/api/v1/portfolios/desk/positions";

fn with_secrets(command: &mut Command) {
    command.envs([
        ("KEY", KEY),
        ("SECRET", SECRET),
        ("PASSPHRASE", PASSPHRASE),
        ("ADDRESS", ADDRESS),
    ]);
}

/// A feed that an account may fill. With a `url` it makes no REST call.
fn feed(name: &str, venue: &str, market: Option<&str>, url: &str) -> String {
    let market = market.map_or(String::new(), |market| format!("market = '{market}'\n"));
    format!("[[feeds]]\nname = '{name}'\nvenue = '{venue}'\n{market}url = '{url}'\nsymbols = []\n")
}

fn portfolio(accounts: &[String]) -> String {
    let accounts = accounts.join(", ");
    format!("[[portfolios]]\nname = 'desk'\naccounts = [{accounts}]\n")
}

fn provenance(daemon: &Daemon) -> Value {
    serde_json::from_str(&daemon.get(POSITIONS).1).unwrap()
}

#[track_caller]
fn wait_to_hold(daemon: &Daemon, positions: &Value) {
    daemon.wait(&format!("the positions {positions}"), || {
        (provenance(daemon)["positions"] == *positions).then_some(())
    });
}

/// Waits until the positions route has a problem with these words, and gives all of it.
#[track_caller]
fn wait_for_problem(daemon: &Daemon, words: &str) -> String {
    daemon.wait(words, || {
        let problem = provenance(daemon)["problem"].as_str()?.to_owned();
        problem.contains(words).then_some(problem)
    })
}
