//! `check-config` on rules that are valid and would still wake nobody.

use std::fs;

use tempfile::TempDir;

use super::*;
use crate::support::mock::{Reply, Server};
use crate::support::stderr;

/// Its rules begin on line 8.
fn run(command: &[&str], receiver: &str, rules: &str) -> Output {
    let folder = TempDir::new().unwrap();
    let settings = format!(
        "server.public_url = 'https://risk.example.invalid'\n\
         feeds = [{{ venue = 'json', url = 'ws://127.0.0.1:1', symbols = ['AAA', 'BBB'] }}]\n\
         portfolios = [{{ name = 'desk', currency = 'USD', positions = {{ AAA = 1 }} }}]\n\
         [[alerts.receivers]]\nkind = 'slack'\nurl = '{receiver}'\nseverities = ['critical', 'warning']\n{rules}"
    );
    fs::write(folder.path().join("v.toml"), settings).unwrap();
    volmon()
        .current_dir(folder.path())
        .args(command)
        .arg("v.toml")
        .output()
        .unwrap()
}

fn check(rules: &str) -> Output {
    run(&["check-config"], "http://127.0.0.1:1/hook", rules)
}

fn rule(name: &str, keys: &str) -> String {
    format!(
        "[[alerts.rules]]\nname = '{name}'\n{}\n",
        keys.replace("; ", "\n")
    )
}

#[test]
fn each_rule_is_read_back_with_its_units_and_receivers() {
    let output = check(
        &[
            rule(
                "Var",
                "metric = 'var'; horizon = '1h'; above = 1500; severity = 'critical'",
            ),
            rule(
                "Day",
                "metric = 'loss'; window = 'today'; zone = 'Asia/Tokyo'; above = '2%'",
            ),
            rule("Wild", "metric = 'volatility'; above = '80%'; for = '5m'"),
            "[alerts.digest]\nat = '07:30'\nreceivers = ['slack']".into(),
        ]
        .concat(),
    );
    assert_eq!(stderr(&output), "");
    assert_eq!(
        Vec::from_iter(stdout(&output).lines()),
        [
            "Var (critical) fires when the 1h 99% VaR of desk is above 1,500 USD. It goes to slack.",
            "Day (warning) fires when the loss since midnight Asia/Tokyo of desk is above 2.00% of gross value. It goes to slack.",
            "Wild (warning) fires when the volatility of AAA or BBB is above 80.0% a year for 5m. It goes to slack.",
            "The daily digest goes to slack at 07:30 UTC.",
            "v.toml is valid: 1 feed, 2 symbols, 1 portfolio, 3 rules, 1 receiver",
        ]
    );
}

#[test]
fn a_rule_that_reaches_nobody_or_can_hardly_fire_is_warned_of_by_name_and_line() {
    for (keys, line, words) in [
        ("metric = 'stale'; severity = 'info'", 11, "reaches nobody"),
        (
            "metric = 'stale'; severity = 'critcal'",
            11,
            r#"did you mean "critical"?"#,
        ),
        (
            "metric = 'volatility'; above = 80",
            11,
            r#"for 80% write "80%""#,
        ),
        (
            "metric = 'return'; below = -5",
            11,
            r#"for -5% write "-5%""#,
        ),
        (
            "metric = 'loss'; below = -2000",
            11,
            "only on a gain; did you mean `above` 2,000 USD?",
        ),
        (
            "metric = 'loss'; symbol = 'AAA'; above = 500",
            12,
            "no amount of money",
        ),
        ("metric = 'var'; above = 1500", 8, "one bar of 1m"),
    ] {
        let output = check(&rule("Mine", keys));
        assert!(output.status.success());
        assert_has(
            &stderr(&output),
            &["warning: ", &format!("(rule \"Mine\", line {line})"), words],
        );
        assert_has(&stdout(&output), &["see the warning above"]);
    }
}

#[test]
fn a_delivered_test_does_not_hide_that_a_rule_reaches_nobody() {
    let slack = Server::http(|_| Reply::new(200, "ok"));
    let unheard = rule("Mine", "metric = 'stale'; severity = 'page'");
    let output = run(&["test-alert", "--config"], &slack.url(), &unheard);
    assert_eq!(stdout(&output), "slack: delivered\n");
    assert_has(&stderr(&output), &["rule \"Mine\"", "reaches nobody"]);
    assert_has(
        &super::messages::texts(&slack)[0],
        &["https://risk.example.invalid"],
    );
}

#[test]
fn all_errors_come_in_one_run_in_the_order_of_their_lines() {
    let output = check(
        &[
            rule("One", "metric = 'vra'; above = 1"),
            rule("Fine", "metric = 'stale'"),
            rule("Two", "metric = 'var'; abve = 1"),
            rule("Three", "metric = 'price'; symbol = 'ZZZ'; above = 1"),
            "[storage]\nretention = 'long'".into(),
        ]
        .concat(),
    );
    assert_eq!(output.status.code(), Some(2));
    let errors = stderr(&output);
    let places = [
        "rule \"One\", line 10",
        "rule \"Two\", line 18",
        "rule \"Three\", line 22",
        "line 25",
    ];
    assert_eq!(errors.lines().count(), places.len(), "{errors}");
    for (error, place) in errors.lines().zip(places) {
        assert!(error.ends_with(&format!("({place})")), "{errors}");
    }
}

#[test]
fn the_examples_raise_no_doubt_and_have_their_var_limit_on_an_hour() {
    for name in ["crypto", "us-stocks"] {
        let file = format!("{}/config/{name}.toml", env!("CARGO_MANIFEST_DIR"));
        let said = stdout(&volmon().args(["check-config", &file]).output().unwrap());
        assert_has(&said, &["when the 1h 99% VaR of", "is valid"]);
        assert!(!said.contains("but see"), "{said}");
    }
}
