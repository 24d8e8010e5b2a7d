//! `replay` of a book: its history of positions, and what the report opens with.

use std::fs;

use tempfile::TempDir;

use super::*;
use crate::support::exchange::START_MILLIS;
use crate::support::{json, stderr};

const MINUTES: usize = 3_000;

struct Files {
    folder: TempDir,
    /// By minute, those of AAA and BBB.
    closes: Vec<[f64; 2]>,
}

impl Files {
    fn new() -> Self {
        let (mut exchange, folder) = (Exchange::start(), TempDir::new().unwrap());
        let (mut rows, mut closes) = ("time,symbol,open,close\n".to_owned(), Vec::new());
        for _ in 0..MINUTES {
            let (time, [open_a, open_b]) = (exchange.millis, exchange.prices);
            exchange.simulate(1);
            let [a, b] = *closes.push_mut(exchange.prices);
            rows += &format!("{time},AAA,{open_a},{a}\n{time},BBB,{open_b},{b}\n");
        }
        fs::write(folder.path().join("bars.csv"), rows).unwrap();
        Self { folder, closes }
    }

    fn replay(&self, files: &[(&str, &str)], arguments: &str) -> std::process::Command {
        for (name, text) in files {
            fs::write(self.folder.path().join(name), text).unwrap();
        }
        let mut command = volmon();
        command
            .current_dir(self.folder.path())
            .args(["replay", "bars.csv"])
            .args(arguments.split(' '));
        command
    }
}

#[test]
fn a_history_of_positions_earns_what_a_plain_ledger_says_and_is_scored_while_it_is_held() {
    let files = Files::new();
    let history = [
        (100, [10.0, 0.0]),
        (900, [-30.0, 2.0]),
        (1_500, [0.0, 0.0]),
        (2_000, [0.0, 5.0]),
    ];
    let mut rows = "time,symbol,units\n".to_owned();
    // Newest first, and a symbol that is left out is no longer held.
    for (minute, [a, b]) in history.into_iter().rev() {
        let time =
            jiff::Timestamp::from_millisecond(START_MILLIS + 60_000 * minute as i64).unwrap();
        rows += &format!("{time},BBB,{b}\n");
        if a != 0.0 {
            rows += &format!("{time},{},{a}\n", if a > 0.0 { "AAA" } else { "aaa" });
        }
    }
    let outcome = json(&mut files.replay(
        &[("book.csv", &rows)],
        "--positions book.csv --json --out out.csv",
    ));
    let book = &outcome["portfolios"]["book"];
    let mut profit = 0.0;
    for (minute, pair) in (1..).zip(files.closes.windows(2)) {
        let held = history
            .iter()
            .rfind(|(from, _)| *from <= minute)
            .map_or([0.0; 2], |change| change.1);
        profit += held[0] * (pair[1][0] - pair[0][0]) + held[1] * (pair[1][1] - pair[0][1]);
    }
    assert!(
        (number(&book["profit"]) - profit).abs() < 1e-6,
        "{profit}\n{book}"
    );
    assert_eq!(book["backtest"]["observations"], MINUTES - 100 - 500);
    assert!(
        (0.005..0.02).contains(&number(&book["backtest"]["breach_rate"])),
        "{book}"
    );
    let hourly = &book["horizons"][0];
    assert!(
        (38.0..=41.0).contains(&number(&hourly["without_overlap"]["observations"])),
        "{hourly}"
    );
}

#[test]
fn a_history_that_cannot_be_used_is_refused_with_the_reason() {
    let files = Files::new();
    let two = "portfolios = [{ name = 'a' }, { name = 'b' }]";
    for (rows, settings, words) in [
        (
            "time,symbol,units\n2024-01-01 01:00,AAA,1\n2024-01-01 02:00,AAA,x\n",
            "",
            "line 3",
        ),
        ("symbol,units\nAAA,1\n", "", "time"),
        (
            "time,symbol,units\n2024-01-01 01:00,AAA,1\n",
            two,
            "needs a column `portfolio`",
        ),
    ] {
        let mut replay = files.replay(
            &[("book.csv", rows), ("v.toml", settings)],
            "--positions book.csv --config v.toml",
        );
        let output = replay.output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{rows}");
        assert_has(&stderr(&output), &["book.csv", words]);
    }
}

#[test]
fn the_report_opens_with_the_var_its_contributions_and_the_scenarios_and_judges_each_horizon() {
    let files = Files::new();
    let settings = "portfolios = [{ name = 'desk', positions_file = 'now.csv' }]\n\
                    risk.scenarios = [{ name = 'crash', prices = { AAA = -0.5 } }]";
    let inputs = [
        ("v.toml", settings),
        ("now.csv", "symbol,units\nAAA,1000\nBBB,-10\n"),
    ];
    let outcome = json(&mut files.replay(&inputs, "--config v.toml --json --report r.html"));
    let report = fs::read_to_string(files.folder.path().join("r.html"))
        .unwrap()
        .replace(',', "");
    let (opening, rest) = report.split_once("How the VaR of desk held").unwrap();
    let daily = number(&outcome["portfolios"]["desk"]["risk"][2]["var"]);
    let crash = 500.0 * files.closes[MINUTES - 1][0];
    assert_has(
        opening,
        &[
            &format!("the 1d 99% VaR of desk is {daily:.0} USD"),
            "Contributions",
            &format!(">{crash:.0}<"),
        ],
    );
    assert_has(
        rest,
        &[
            "1m 99% VaR: The loss",
            "1h 99% VaR without overlap",
            "1d 99% VaR without overlap",
            "too few to tell",
        ],
    );
}

#[test]
fn an_alert_on_a_bar_is_dated_when_its_close_was_known() {
    let folder = TempDir::new().unwrap();
    let closes =
        "date,close\n2020-03-10,100\n2020-03-11,100\n2020-03-12,60\n2020-03-13,61\n2020-03-14,62\n";
    fs::write(folder.path().join("X.csv"), closes).unwrap();
    let rule = "alerts.rules = [{ name = 'Fall', metric = 'return', symbol = 'X', window = '1d', below = '-30%' }]";
    fs::write(folder.path().join("v.toml"), rule).unwrap();
    let outcome = json(
        volmon()
            .current_dir(folder.path())
            .args(["replay", "X.csv", "--config", "v.toml", "--json"]),
    );
    let alert = &outcome["alerts"][0];
    assert_eq!(
        [&alert["starts_at"], &alert["ends_at"]],
        ["2020-03-13T00:00:00Z", "2020-03-14T00:00:00Z"]
    );
}
