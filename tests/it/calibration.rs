//! The engine with its default settings on real markets: are the volatility and the VaR right?

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde_json::Value;
use volmon::risk::Backtest;

use crate::support::{json, reference, volmon};

#[derive(serde::Deserialize)]
struct Row {
    time: String,
    name: String,
    r#return: Option<f64>,
    volatility: Option<f64>,
    event_volatility: Option<f64>,
    var: Option<f64>,
}

struct Replay {
    summary: Value,
    bytes: Vec<u8>,
    rows: BTreeMap<String, Vec<Row>>,
}

fn replay(set: &str) -> Replay {
    let path = reference(set);
    let mut files: Vec<PathBuf> = match std::fs::read_dir(&path) {
        Ok(folder) => folder.map(|entry| entry.unwrap().path()).collect(),
        Err(_) => vec![path],
    };
    files.sort();
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("out.csv");
    let summary = json(
        volmon()
            .arg("replay")
            .args(files)
            .args(["--json", "--out"])
            .arg(&out),
    );
    let bytes = std::fs::read(out).unwrap();
    let mut rows: BTreeMap<String, Vec<Row>> = BTreeMap::new();
    for row in csv::Reader::from_reader(&bytes[..]).deserialize() {
        let row: Row = row.unwrap();
        rows.entry(row.name.to_uppercase()).or_default().push(row);
    }
    Replay {
        summary,
        bytes,
        rows,
    }
}

fn backtest<'a>(rows: impl IntoIterator<Item = &'a Row>) -> Backtest {
    let outcomes = rows
        .into_iter()
        .filter_map(|row| Some((-row.r#return?, row.var?)));
    Backtest::of(outcomes, 0.99)
}

/// EWMA(0.94) with the normal quantile, on the bars that have a VaR of ours.
fn textbook(rows: &[Row]) -> Backtest {
    let (mut backtest, mut variance) = (Backtest::new(0.99), None::<f64>);
    for (row, log_return) in rows.iter().filter_map(|row| Some((row, row.r#return?))) {
        if let (Some(variance), Some(_)) = (variance, row.var) {
            backtest.push(-log_return, 2.326348 * variance.sqrt());
        }
        let square = log_return * log_return;
        variance = Some(0.94 * variance.unwrap_or(square) + 0.06 * square);
    }
    backtest
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn the_var_is_right_through_the_crash_of_march_2020() {
    const BARS: f64 = 60.0 * 1440.0;
    let replay = replay("data/bars/bitfinex_2020");
    for name in ["EQUAL", "BTCUSD"] {
        let (ours, textbook) = (backtest(&replay.rows[name]), textbook(&replay.rows[name]));
        assert!(
            ours.observations() as f64 >= 0.95 * BARS,
            "{name}: {ours:?}"
        );
        assert!(ours.kupiec().unwrap().p_value > 0.05, "{name}: {ours:?}");
        assert!(
            ours.independence().unwrap().p_value > 0.01,
            "{name}: {ours:?}"
        );
        let ratio = ours.pinball_loss().unwrap() / textbook.pinball_loss().unwrap();
        assert!(ratio <= 0.94, "{name}: {ratio}");
    }
    let horizons = replay.summary["portfolios"]["equal"]["horizons"].as_array();
    let hourly = horizons.unwrap().iter().find(|one| one["horizon"] == "1h");
    let hourly = hourly.unwrap();
    let rate = hourly["breach_rate"].as_f64().unwrap();
    assert!((0.007..=0.014).contains(&rate), "{hourly}");
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn the_daily_var_of_the_sp500_passes_kupiecs_test() {
    let ours = backtest(&replay("data/series/sp500.csv").rows["EQUAL"]);
    assert!(
        ours.observations() > 4900 && ours.kupiec().unwrap().p_value > 0.05,
        "{ours:?}"
    );
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn unfiltered_stock_trades_give_the_realised_volatility_and_a_var_that_holds_at_the_open() {
    let stocks = replay("data/ticks/lean_equity");
    assert_eq!(stocks.summary["trades"], 2_793_812);
    for (name, realised) in [
        ("SPY", 0.099),
        ("BAC", 0.188),
        ("AIG", 0.196),
        ("IBM", 0.133),
    ] {
        let clocks: [fn(&Row) -> Option<f64>; 2] =
            [|row| row.volatility, |row| row.event_volatility];
        for clock in clocks {
            let known: Vec<f64> = stocks.rows[name].iter().filter_map(clock).collect();
            let rms = (known.iter().map(|v| v * v).sum::<f64>() / known.len() as f64).sqrt();
            assert!(
                known.len() > 1900 && (0.7..=1.4).contains(&(rms / realised)),
                "{name}: {rms}"
            );
        }
    }
    let early = |row: &&Row| ("13:31"..="14:00").contains(&&row.time[11..16]);
    let all = backtest(stocks.rows.values().flatten().filter(early));
    let equal = backtest(stocks.rows["EQUAL"].iter().filter(early));
    for opening in [all, equal] {
        assert!(opening.breach_rate().unwrap() <= 0.03, "{opening:?}");
    }
    assert!(stocks.bytes == replay("data/ticks/lean_equity").bytes);
}
