//! `volmon replay` on files of markets that close, whose hours nobody has given.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::ops::Range;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde_json::Value;

use crate::support::{stderr, volmon};

/// Monday, 2024-04-01. No holiday and no change of the clocks follows for eight weeks.
const START: i64 = 1_711_929_600;
const VOLATILITY: f64 = 0.5;

/// Closes at this volatility, in the minutes of the day at which the market is open on weekdays.
fn stock_minutes(days: i64, sessions: &[Range<i64>]) -> String {
    let a_day: i64 = sessions.iter().map(|open| open.end - open.start).sum();
    let minutes = (0..days).filter(|day| day % 7 < 5).flat_map(|day| {
        sessions
            .iter()
            .cloned()
            .flatten()
            .map(move |minute| day * 1440 + minute)
    });
    walk(minutes, 252.0 * a_day as f64, 1)
}

fn walk(minutes: impl Iterator<Item = i64>, rows_a_year: f64, seed: u64) -> String {
    let (mut random, mut price) = (ChaCha8Rng::seed_from_u64(seed), 100.0);
    let mut text = "time,open,close,volume\n".to_owned();
    for minute in minutes {
        let (open, shock): (f64, f64) = (price, random.sample(StandardNormal));
        price *= (VOLATILITY / rows_a_year.sqrt() * shock).exp();
        writeln!(text, "{},{open},{price},1", START + 60 * minute).unwrap();
    }
    text
}

struct Replay {
    result: Value,
    notes: String,
    rows: Vec<BTreeMap<String, String>>,
}

impl Replay {
    fn of(files: &[(&str, &str)]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut command = volmon();
        command
            .current_dir(&folder)
            .args(["replay", "--json", "--out", "out.csv"]);
        for (name, text) in files {
            std::fs::write(folder.path().join(name), text).unwrap();
            command.arg(name);
        }
        let output = command.output().unwrap();
        assert!(output.status.success(), "{}", stderr(&output));
        let mut rows = csv::Reader::from_path(folder.path().join("out.csv")).unwrap();
        Self {
            result: serde_json::from_slice(&output.stdout).unwrap(),
            notes: stderr(&output),
            rows: rows.deserialize().map(Result::unwrap).collect(),
        }
    }

    #[track_caller]
    fn assert_true_volatility(&self, name: &str) {
        let own = self.rows.iter().filter(|row| row["name"] == name);
        let known = Vec::from_iter(own.filter_map(|row| row["volatility"].parse::<f64>().ok()));
        let mean = (known.iter().map(|one| one * one).sum::<f64>() / known.len() as f64).sqrt();
        assert!((mean / VOLATILITY - 1.0).abs() < 0.06, "{name}: {mean}");
    }
}

#[test]
fn the_sessions_of_a_file_are_named_and_make_its_year() {
    let new_york = std::slice::from_ref(&(810..1200));
    let london = std::slice::from_ref(&(420..930));
    let tokyo = &[0..150, 210..390][..];
    for (sessions, note) in [
        (new_york, "those of the NYSE"),
        (
            london,
            "07:00 to 15:30 UTC at first, which makes 8.5 hours a day and 252 days",
        ),
        (
            tokyo,
            "00:00 to 06:30 UTC at first, which makes 5.5 hours a day",
        ),
    ] {
        let replay = Replay::of(&[("A.csv", &stock_minutes(12, sessions))]);
        assert!(replay.notes.contains(note), "{}", replay.notes);
        replay.assert_true_volatility("A");
    }
}

#[test]
fn an_outage_is_no_session_and_a_coin_beside_a_stock_keeps_its_own_year() {
    let minutes = (0..12 * 1440).filter(|minute| !(5000..5400).contains(minute));
    let coin = walk(minutes, 365.0 * 1440.0, 2);
    let stock = stock_minutes(12, std::slice::from_ref(&(810..1200)));
    let replay = Replay::of(&[("COIN.csv", &coin), ("STOCK.csv", &stock)]);
    assert!(
        replay.notes.contains("STOCK\": the sessions")
            && !replay.notes.contains("COIN\": the sessions"),
        "{}",
        replay.notes
    );
    replay.assert_true_volatility("COIN");
    replay.assert_true_volatility("STOCK");
}

#[test]
fn daily_stocks_and_a_coin_each_have_their_own_year_and_weekends_are_not_scored() {
    const DAYS: i64 = 700;
    let every_day = (-DAYS..0).map(|day| day * 1440);
    let weekdays = every_day
        .clone()
        .filter(|minute| (minute / 1440).rem_euclid(7) < 5);
    let (coin, stock) = (walk(every_day, 365.0, 3), walk(weekdays, 252.0, 4));
    let replay = Replay::of(&[("COIN.csv", &coin), ("STOCK.csv", &stock)]);
    replay.assert_true_volatility("COIN");
    replay.assert_true_volatility("STOCK");
    let scored = replay.result["portfolios"]["equal"]["backtest"]["observations"]
        .as_i64()
        .unwrap();
    assert!(
        (DAYS * 5 / 7 - 35..=DAYS * 5 / 7).contains(&scored),
        "{scored}"
    );
}

#[test]
fn a_six_day_week_keeps_its_year_beside_other_weeks() {
    let week_of = |days: i64| {
        let rows = (-700..0_i64).filter(|day| day.rem_euclid(7) < days);
        walk(rows.map(|day| day * 1440), 313.0, days as u64)
    };
    let six = week_of(6);
    let volatility = |replay: &Replay| replay.result["symbols"]["SIX"]["volatility"].as_f64();
    let alone = volatility(&Replay::of(&[("SIX.csv", &six)])).unwrap();
    for other in [5, 7] {
        let replay = Replay::of(&[("SIX.csv", &six), ("OTHER.csv", &week_of(other))]);
        let ratio = volatility(&replay).unwrap() / alone;
        // With a year of 252 days it would be 0.9.
        assert!((ratio - 1.0).abs() < 0.02, "{ratio} beside {other} days");
        assert!(!replay.notes.contains("\"SIX\": no rows on weekends"));
    }
}

#[test]
fn no_forecast_of_any_horizon_sees_the_future() {
    let whole = stock_minutes(19, std::slice::from_ref(&(420..930)));
    let lines = Vec::from_iter(whole.lines());
    let (past, future) = lines.split_at(lines.len() * 3 / 4);
    let crashed = future.iter().map(|line| {
        let cells = Vec::from_iter(line.split(','));
        format!(
            "{},{},{},1\n",
            cells[0],
            cells[1],
            0.9 * cells[2].parse::<f64>().unwrap()
        )
    });
    let cut = past.join("\n") + "\n";
    let changed = cut.clone() + &String::from_iter(crashed);
    let [whole, cut, changed] =
        [whole.clone(), cut, changed].map(|text| Replay::of(&[("A.csv", &text)]).rows);
    let known = cut.len();
    assert!(!cut[known - 1]["var_1d"].is_empty());
    assert_eq!(whole.iter().zip(&cut).find(|(a, b)| a != b), None);
    // The crash is in the next row, whose forecasts were made before it.
    let forecasts =
        |row: &BTreeMap<String, String>| ["var", "var_1h", "var_1d"].map(|name| row[name].clone());
    assert_eq!(whole[..known], changed[..known]);
    assert_eq!(forecasts(&whole[known]), forecasts(&changed[known]));
    assert_ne!(forecasts(&whole[known + 2]), forecasts(&changed[known + 2]));
}
