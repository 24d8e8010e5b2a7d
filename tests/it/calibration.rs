//! The engine with its default settings on real markets: are the volatility and the VaR right?

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use volmon::risk::Backtest;

use crate::support::{json, reference, volmon, years};

#[derive(serde::Deserialize)]
struct Row {
    time: String,
    name: String,
    r#return: Option<f64>,
    volatility: Option<f64>,
    event_volatility: Option<f64>,
    var: Option<f64>,
    var_1h: Option<f64>,
    var_1d: Option<f64>,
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
    replay_with(volmon(), &files)
}

fn replay_with(mut volmon: Command, files: &[PathBuf]) -> Replay {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("out.csv");
    let summary = json(
        volmon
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

fn horizon<'a>(summary: &'a Value, portfolio: &str, horizon: &str) -> &'a Value {
    let horizons = summary["portfolios"][portfolio]["horizons"].as_array();
    horizons
        .unwrap()
        .iter()
        .find(|one| one["horizon"] == horizon)
        .unwrap()
}

fn over_ewma(score: &Value) -> f64 {
    score["pinball_loss"].as_f64().unwrap() / score["ewma_pinball_loss"].as_f64().unwrap()
}

/// Writes to `to` the header of a reference file, and the rows whose first number is within `times`.
fn cut(file: &str, times: std::ops::Range<i64>, to: &Path) {
    let (file, mut text) = (std::fs::File::open(reference(file)).unwrap(), String::new());
    flate2::read::GzDecoder::new(file)
        .read_to_string(&mut text)
        .unwrap();
    let is_wanted = |line: &&str| match line.split([',', '\t']).next().unwrap().parse() {
        Ok(time) => times.contains(&time),
        Err(_) => true,
    };
    std::fs::write(
        to,
        String::from_iter(text.split_inclusive('\n').filter(is_wanted)),
    )
    .unwrap();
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
    for row in replay.rows.values().flatten() {
        let vars = [row.var, row.var_1h, row.var_1d];
        assert!(
            vars.is_sorted() && row.var_1d < Some(1.0),
            "{} {vars:?}",
            row.time
        );
    }
    let hourly = horizon(&replay.summary, "equal", "1h");
    assert!(over_ewma(hourly) < 0.94, "{hourly}");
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

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn two_years_of_litecoin_beat_ewma_and_the_first_release_at_every_horizon() {
    let scores = years::score(volmon(), &reference("data/years"), "LTCUSD_5m");
    let bounds = [
        (0.91, 0.009..0.011),
        (0.92, 0.0085..0.012),
        (0.94, 0.0065..0.0135),
    ];
    for (score, (most, rates)) in scores.into_iter().zip(bounds) {
        assert!(score.pinball <= most * score.ewma, "{score:?}");
        assert!(score.pinball < score.first_release, "{score:?}");
        assert!(rates.contains(&score.breach_rate), "{score:?}");
    }
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn the_cascade_gives_the_prototypes_standard_deviations() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("BTCUSD.csv");
    // Up to 2019-04-19 21:51. The last minute has no row, so it gets a flat one.
    cut("data/years/BTCUSD_1m.csv.gz", 0..1_555_710_600, &file);
    let rows = std::fs::read_to_string(&file).unwrap();
    let prices = [rows.rsplit(',').nth(1).unwrap(); 4].join(",");
    std::fs::write(&file, format!("{rows}1555710600,{prices},1\n")).unwrap();
    let history = reference("data/years/history/BTCUSD_1h.csv.gz");
    let result = json(
        volmon()
            .args(["replay", "--json"])
            .arg(file)
            .arg("--history")
            .arg(history),
    );
    let forecasts = result["symbols"]["BTCUSD"]["volatility_forecasts"]
        .as_array()
        .unwrap();
    let expected = [(1.0, 0.000284143), (60.0, 0.00327296), (1440.0, 0.015638)];
    let off = forecasts
        .iter()
        .zip(expected)
        .map(|(forecast, (minutes, expected))| {
            forecast["volatility"].as_f64().unwrap() * f64::sqrt(minutes / 525_600.0) / expected
                - 1.0
        });
    let off = Vec::from_iter(off);
    println!("off by horizon: {off:.4?}");
    assert!(
        off.len() == 3 && off.iter().all(|off| off.abs() < 0.005),
        "{off:?}"
    );
}

/// The three that go wrong most easily; with `VOLMON_EVERY_MODEL`, every model under every law.
fn models_and_laws() -> Vec<(&'static str, &'static str)> {
    if std::env::var_os("VOLMON_EVERY_MODEL").is_none() {
        return vec![
            ("egarch", "t"),
            ("garch", "t"),
            ("gjr", "skew-t"),
            ("split-arch", "t"),
        ];
    }
    let models = [
        "garch",
        "igarch",
        "ewma",
        "gjr",
        "aparch",
        "qgarch",
        "cgarch",
        "egarch",
        "split-arch",
    ];
    let laws = ["normal", "t", "skew-t", "ged", "pearson"];
    models.map(|model| laws.map(|law| (model, law))).concat()
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn a_model_stays_near_the_realised_volatility_when_a_price_sticks_and_then_crashes() {
    let folder = tempfile::tempdir().unwrap();
    let files = [folder.path().join("BTCUSD.tsv")];
    // 8 to 15 March 2020.
    let whole = "data/bars/bitfinex_2020/BTCUSD_1m_2020-02-01_2020-03-31.tsv.gz";
    cut(whole, 1_583_625_600_000..1_584_316_800_000, &files[0]);
    for (model, law) in models_and_laws() {
        let mut command = volmon();
        command
            .env("VOLMON__MODELS__VOLATILITY", model)
            .env("VOLMON__MODELS__DIST", law);
        let replay = replay_with(command, &files);
        let mut ratios = Vec::new();
        for hour in replay.rows["BTCUSD"].chunk_by(|a, b| a.time[..13] == b.time[..13]) {
            let squares = Vec::from_iter(hour.iter().filter_map(|row| Some(row.r#return?.powi(2))));
            let realised = (525_600.0 * squares.iter().sum::<f64>() / squares.len() as f64).sqrt();
            ratios.extend(
                hour.iter()
                    .filter_map(|row| Some(row.volatility? / realised)),
            );
        }
        let far = ratios
            .iter()
            .filter(|ratio| !(0.2..=5.0).contains(*ratio))
            .count();
        let mut refits = replay.summary["refits"].as_array().unwrap().iter();
        let refits = refits.find(|refits| refits["model"] == model).unwrap();
        println!(
            "{model}, {law}: {far} of {} bars are far off; {refits}",
            ratios.len()
        );
        assert!(100 * far < ratios.len(), "{model}, {law}");
        assert!(refits["accepted"].as_u64() > Some(160), "{model}, {law}");
    }
}
