//! `volmon replay`: its results, and what it does with the files it is given.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use rand::{RngExt, SeedableRng};
use serde_json::Value;

use crate::support::{json, reference, stderr, volmon};

const START: i64 = 1_700_000_040;

/// A folder to run in.
struct Desk(tempfile::TempDir);

impl Desk {
    fn with(files: &[(&str, &str)]) -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        for (name, content) in files {
            std::fs::write(desk.0.path().join(name), content).unwrap();
        }
        desk
    }

    fn replay(&self, arguments: &str) -> Command {
        let mut command = volmon();
        command
            .current_dir(&self.0)
            .arg("replay")
            .args(arguments.split(' '));
        command
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn refusal(&self, arguments: &str) -> String {
        let output = self.replay(arguments).output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{arguments}");
        stderr(&output)
    }
}

/// Rows for two symbols that move together, each trading every ten seconds.
fn trades(symbols: [&str; 2], minutes: i64) -> Vec<String> {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(5);
    let (mut prices, mut rows) = ([100.0, 40.0], Vec::new());
    for step in 0..6 * minutes {
        let shared = rng.random_range(-5e-4..5e-4);
        for (index, price) in prices.iter_mut().enumerate() {
            *price *= 1.0 + shared + rng.random_range(-5e-4..5e-4);
            rows.push(format!(
                "{},{},{price:.3},1\n",
                START + 10 * step + index as i64,
                symbols[index]
            ));
        }
    }
    rows
}

fn file(rows: &[String]) -> String {
    format!("time,symbol,price,size\n{}", rows.concat())
}

#[test]
fn the_json_and_the_rows_tell_the_same_story() {
    let rows = trades(["A", "B"], 400);
    let desk = Desk::with(&[("t.csv", &file(&rows))]);
    let result = json(&mut desk.replay("t.csv --json --out bars.csv"));
    assert_eq!(
        [
            &result["trades"],
            &result["symbols"]["A"]["trades"],
            &result["rejected"]["malformed"]
        ],
        [4_800, 2_400, 0]
    );
    assert_eq!(
        result["symbols"]["B"]["last_price"],
        rows[4_799]
            .split(',')
            .nth(2)
            .unwrap()
            .parse::<f64>()
            .unwrap()
    );

    let bars = desk.read("bars.csv");
    assert!(bars.starts_with(
        "time,name,return,volatility,event_volatility,var,es,start,var_1h,es_1h,var_1d,es_1d\n2023-11-14T22:15:00Z,A,"
    ));
    for (name, record) in [
        ("A", &result["symbols"]["A"]),
        ("equal", &result["portfolios"]["equal"]),
    ] {
        let rows = bars
            .lines()
            .map(|line| line.split(',').collect::<Vec<_>>())
            .filter(|cells| cells[1] == name);
        let scored: Vec<(f64, f64)> = rows
            .filter_map(|cells| cells[2].parse().ok().zip(cells[5].parse().ok()))
            .collect();
        let breaches = scored
            .iter()
            .filter(|&&(gain, var)| -(if name == "equal" { gain.exp_m1() } else { gain }) > var)
            .count();
        assert!(scored.len() > 350);
        assert_eq!(
            [
                &record["backtest"]["observations"],
                &record["backtest"]["breaches"]
            ],
            [scored.len(), breaches]
        );
    }
    let methods = &result["portfolios"]["equal"]["methods"];
    assert!(methods["ewma-normal"]["pinball_loss"].is_f64() && methods["fhs"]["kupiec_p"].is_f64());
}

#[test]
fn the_order_of_rows_and_a_pipe_change_no_byte() {
    let mut rows = trades(["A", "B"], 300);
    let clean = file(&rows);
    rows.reverse();
    let newest_first = file(&rows);
    rows.reverse();
    rows.rotate_left(2_000);
    let desk = Desk::with(&[
        ("clean.csv", &clean),
        ("newest.csv", &newest_first),
        ("jumbled.csv", &file(&rows)),
    ]);
    let expected = (
        json(&mut desk.replay("clean.csv --json --out bars.csv")),
        desk.read("bars.csv"),
    );
    for input in ["clean.csv --report r.html", "newest.csv", "jumbled.csv"] {
        let result = json(&mut desk.replay(&format!("{input} --json --out bars.csv")));
        assert!((result, desk.read("bars.csv")) == expected, "{input}");
    }
    let mut piped = desk
        .replay("- --out -")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    piped
        .stdin
        .take()
        .unwrap()
        .write_all(file(&rows).as_bytes())
        .unwrap();
    assert!(piped.wait_with_output().unwrap().stdout == expected.1.as_bytes());
}

#[test]
fn bad_rows_are_counted_and_shown_and_change_no_estimate() {
    let mut rows = trades(["A", "B"], 60);
    let clean = file(&rows);
    rows.insert(
        300,
        format!(
            "{},A,0,1\nnonsense\n{},B,40,1\n",
            START + 1_500,
            START + 86_400
        ),
    );
    let desk = Desk::with(&[("clean.csv", &clean), ("t.csv", &file(&rows))]);
    json(&mut desk.replay("clean.csv --json --out clean-bars.csv"));
    let output = desk.replay("t.csv --json --out bars.csv").output().unwrap();
    let result: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(
        ["bad_price", "malformed", "future"].map(|reason| &result["rejected"][reason]),
        [1; 3]
    );
    assert!((302..=304).all(|line| stderr(&output).contains(&format!("t.csv line {line}"))));
    assert!(desk.read("bars.csv") == desk.read("clean-bars.csv"));
}

#[test]
fn a_note_says_why_figures_are_absent_or_doubtful() {
    let (short, mixed) = (trades(["A", "B"], 10), trades(["A", "A"], 60));
    let desk = Desk::with(&[("short.csv", &file(&short)), ("mixed.csv", &file(&mixed))]);
    let notes = |name| stderr(&desk.replay(name).output().unwrap());
    assert!(notes("short.csv").contains("needs more than 30 bars"));
    assert!(!notes("short.csv --bar 10s").contains("note:"));
    assert!(notes("mixed.csv").contains("dropped as outliers"));
}

#[test]
fn names_stay_text_in_the_rows_and_in_the_report() {
    let desk = Desk::with(&[("t.csv", &file(&trades(["=1+1", "<script>"], 60)))]);
    json(&mut desk.replay("t.csv --json --out bars.csv --report r.html"));
    assert!(desk.read("bars.csv").contains(",'=1+1,") && !desk.read("bars.csv").contains(",=1+1"));
    let page = desk.read("r.html");
    assert!(page.contains("&lt;script&gt;") && !page.contains("<script") && !page.contains("NaN"));
    for part in [
        "Returns against the 1m 99% VaR",
        "Event clock",
        "Correlations",
        "Kupiec p",
        "by method",
        "Capital",
    ] {
        assert!(page.contains(part), "{part}");
    }
}

#[test]
fn a_daemons_settings_apply_to_files_and_its_rules_fire() {
    let settings = r#"
        feeds = [{ name = "one", venue = "binance", symbols = ["AUSDT", "BUSDT"] }]
        portfolios = [{ name = "desk", positions = { "AUSDT@one" = 2.0, BUSDT = -3.0 } }]
        alerts.rules = [{ name = "Limit", metric = "var", portfolio = "desk", above = 0.001 }]
    "#;
    let desk = Desk::with(&[
        ("t.csv", &file(&trades(["ausdt", "busdt"], 60))),
        ("s.toml", settings),
    ]);
    let result = json(&mut desk.replay("t.csv --config s.toml --bar 30s --json"));
    let price = |symbol: &str| result["symbols"][symbol]["last_price"].as_f64().unwrap();
    let value = result["portfolios"]["desk"]["value"].as_f64().unwrap();
    assert!((value - (2.0 * price("AUSDT") - 3.0 * price("BUSDT"))).abs() < 1e-9);
    assert_eq!(
        [&result["bar"], &result["alerts"][0]["labels"]["alertname"]],
        ["30s", "Limit"]
    );
}

#[test]
fn daily_rows_set_the_bar_and_the_length_of_the_year() {
    let days = jiff::civil::date(2024, 1, 1).series(jiff::Span::new().days(1));
    let weekdays = days
        .filter(|day| day.weekday().to_monday_one_offset() <= 5)
        .take(100);
    let rows = weekdays
        .zip([100.0, 101.0].into_iter().cycle())
        .map(|(day, price)| format!("{day},{price}\n"));
    let desk = Desk::with(&[(
        "X.csv",
        &format!("Date,Close\n{}", rows.collect::<String>()),
    )]);
    let result = json(&mut desk.replay("X.csv --json"));
    let volatility = result["symbols"]["X"]["volatility"].as_f64().unwrap();
    assert!(
        (volatility / (1.01f64.ln() * 252f64.sqrt()) - 1.0).abs() < 0.02,
        "{volatility}"
    );
    assert_eq!(result["symbols"]["X"]["bars"], 100);
    assert!(desk.refusal("X.csv --bar 1h").contains("--bar 1d"));
}

#[test]
fn a_replay_that_fails_overwrites_nothing() {
    let good = file(&trades(["A", "B"], 300));
    let desk = Desk::with(&[
        ("t.csv", &good),
        ("bad.csv", &(good.clone() + &"x".repeat(2 << 20))),
        ("bars.csv", "earlier"),
    ]);
    assert!(
        desk.refusal("bad.csv --out bars.csv")
            .contains("bad.csv: line 3602")
    );
    assert!(
        desk.refusal("missing.csv --out bars.csv")
            .contains("missing.csv")
    );
    assert!(
        desk.refusal("t.csv --out ./t.csv")
            .contains("also an input")
    );
    assert!(
        desk.refusal("t.csv --report nowhere/r.html")
            .contains("folder")
    );
    assert!(desk.read("bars.csv") == "earlier" && desk.read("t.csv") == good);
}

fn files_in(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries
            .flat_map(|entry| files_in(&entry.unwrap().path()))
            .collect(),
        Err(_) => vec![path.into()],
    }
}

/// The two largest sets, bitfinex_2020 and lean_equity, are replayed by the tests of the calibration.
#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn every_reference_set_replays_with_no_options() {
    // The reader is what is tested here, and fits would take most of the time.
    let no_fits =
        ["VOLMON__MODELS__WINDOW", "VOLMON__MODELS__MIN_OBSERVATIONS"].map(|key| (key, "1000000"));
    for (set, trades, symbol, last_price) in [
        ("ticks/binance_spot_ws", 34_419, "BTCUSDT", 61_602.02),
        ("ticks/binance_vision", 5_000, "BTCUSDT", 87_759.14),
        (
            "ticks/highfrequency/sampleMultiTradeData.csv.gz",
            43_581,
            "BBB",
            97.09,
        ),
        (
            "ticks/highfrequency/sampleTData.csv.gz",
            7_168,
            "XXX",
            157.28,
        ),
        (
            "ticks/highfrequency/sampleTDataRaw.csv.gz",
            77_263,
            "XXX",
            157.45,
        ),
        ("ticks/ibm_trades_1990.csv.gz", 60_328, "ibm", 126.75),
        ("ticks/kraken_csv", 634, "BCHEUR", 93.19),
        ("ticks/tardis", 9_999, "BTCUSDT", 9_666.84),
        ("bars/binance_vision", 0, "ADABTC", 0.000_028_14),
        ("bars/highfrequency", 0, "MARKET", 270.09),
        ("bars/kraken_rest", 0, "XBTUSDT", 105_899.4),
        ("bars/us_etf_2015", 0, "spy", 205.84),
    ] {
        let result = json(
            volmon()
                .envs(no_fits)
                .args(["replay", "--json"])
                .args(files_in(&reference(&format!("data/{set}")))),
        );
        assert_eq!(
            [
                &result["trades"],
                &result["rejected"]["malformed"],
                &result["rejected"]["future"]
            ],
            [trades, 0, 0],
            "{set}"
        );
        assert_eq!(result["symbols"][symbol]["last_price"], last_price, "{set}");
    }
}

#[test]
fn an_endless_pipe_is_refused_at_two_gibibytes() {
    let mut command = volmon();
    let piped = command
        .args(["replay", "-"])
        .stdin(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = piped.spawn().unwrap();
    let (mut input, block) = (
        child.stdin.take().unwrap(),
        b"1700000000,A,1.5,2\n".repeat(1 << 16),
    );
    let blocks = (0..2000)
        .take_while(|_| input.write_all(&block).is_ok())
        .count();
    drop(input);
    let output = child.wait_with_output().unwrap();
    assert_eq!(
        (output.status.code(), blocks),
        (Some(2), (2 << 30) / block.len())
    );
    assert!(
        stderr(&output).contains("has not ended after 2 GiB"),
        "{}",
        stderr(&output)
    );
}
