//! `volmon demo`, as a newcomer runs it.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::support::volmon;

#[test]
fn the_demo_shows_a_table_and_an_alert_that_fires_and_resolves() {
    let arguments = ["demo", "--listen", "127.0.0.1:0", "--duration", "150s"];
    let mut demo = volmon()
        .args(arguments)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(demo.stdout.take().unwrap())
        .lines()
        .map(Result::unwrap);
    let mut widest = 0;
    let mut reach = |text: &str| {
        lines.by_ref().any(|line| {
            widest = line.chars().count().max(widest);
            line.contains(text)
        })
    };
    let expected = [
        "http://127.0.0.1:",
        "BTC-USD",
        "desk",
        "DeskVarLimit firing",
        "DeskVarLimit resolved",
    ];
    let missed = expected.into_iter().find(|text| !reach(text));
    kill(Pid::from_raw(demo.id() as i32), Signal::SIGINT).unwrap();
    assert!(demo.wait().unwrap().success());
    assert_eq!(missed, None);
    assert!(widest <= 80, "{widest}");
}
