//! Files as people download them, through the commands that read them.

mod containers;
mod doubts;
mod layouts;
mod quant;

use std::process::{Command, Output};

use jiff::civil::{Date, Weekday, date};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use serde_json::Value;

use crate::support::{reference, stderr, volmon};

#[derive(Clone, Copy)]
struct Day {
    date: Date,
    open: f64,
    high: f64,
    low: f64,
    close: f64,
    volume: u32,
}

/// Weekdays from 4 January 2021, with prices in cents that start near `price`.
fn days(seed: u64, count: usize, price: f64) -> Vec<Day> {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
    let dates = date(2021, 1, 4).series(jiff::Span::new().days(1));
    let dates = dates.filter(|day| !matches!(day.weekday(), Weekday::Saturday | Weekday::Sunday));
    let cents = |price: f64| (100.0 * price).round() / 100.0;
    let (mut close, mut variance) = (price, 1e-4f64);
    let day = |date| {
        let [night, day, up, down] =
            [(); 4].map(|()| variance.sqrt() * rng.sample::<f64, _>(StandardNormal));
        let open = cents(close * (0.4 * night).exp());
        close = cents(open * day.exp());
        variance = 1e-5 + 0.15 * day * day + 0.75 * variance;
        Day {
            date,
            open,
            high: cents(open.max(close) * (1.0 + 0.4 * up.abs())),
            low: cents(open.min(close) * (1.0 - 0.4 * down.abs())),
            close,
            volume: rng.random_range(1_000..9_999),
        }
    };
    dates.take(count).map(day).collect()
}

fn log_returns(days: &[Day]) -> Vec<f64> {
    let pairs = days.windows(2);
    pairs
        .map(|two| (two[1].close / two[0].close).ln())
        .collect()
}

/// The sample standard deviation of the log returns, for a year of so many rows.
fn historical(days: &[Day], rows_per_year: f64) -> f64 {
    let returns = log_returns(days);
    let mean = returns.iter().sum::<f64>() / returns.len() as f64;
    let squares: f64 = returns.iter().map(|y| (y - mean).powi(2)).sum();
    (squares / (returns.len() - 1) as f64 * rows_per_year).sqrt()
}

fn table<'a>(
    head: &str,
    days: impl IntoIterator<Item = &'a Day>,
    row: impl Fn(&Day) -> String,
) -> String {
    let rows = String::from_iter(days.into_iter().map(|day| row(day) + "\n"));
    format!("{head}\n{rows}")
}

fn closes(days: &[Day]) -> String {
    table("Date,Close", days, |day| {
        format!("{},{}", day.date, day.close)
    })
}

/// A folder in which commands run.
struct Folder(tempfile::TempDir);

impl Folder {
    fn with(name: &str, content: impl AsRef<[u8]>) -> Self {
        Self(tempfile::tempdir().unwrap()).and(name, content)
    }

    fn and(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        std::fs::write(self.0.path().join(name), content).unwrap();
        self
    }

    fn run(&self, words: &str) -> Output {
        let mut command = volmon();
        command.current_dir(&self.0).args(words.split(' '));
        command.output().unwrap()
    }

    /// The JSON and the notes of a command that must succeed.
    fn said(&self, words: &str) -> (Value, String) {
        let output = self.run(&format!("{words} --json"));
        assert!(output.status.success(), "{words}: {}", stderr(&output));
        (
            serde_json::from_slice(&output.stdout).unwrap(),
            stderr(&output),
        )
    }

    fn json(&self, words: &str) -> Value {
        self.said(words).0
    }

    fn refusal(&self, words: &str) -> String {
        let output = self.run(words);
        assert_eq!(
            output.status.code(),
            Some(2),
            "{words}: {}",
            stderr(&output)
        );
        stderr(&output)
    }
}

const HISTORICAL: &str = "--strike 100 --expiry 30d --historical";

#[track_caller]
fn assert_near(value: &Value, expected: f64, share: f64) {
    let is_near = |value: f64| (value - expected).abs() <= share * expected.abs();
    assert!(
        value.as_f64().is_some_and(is_near),
        "{value}, not {expected}"
    );
}

#[track_caller]
fn assert_says(text: &str, words: &[&str]) {
    assert!(
        words.iter().all(|word| text.contains(word)),
        "{words:?} in {text}"
    );
}

#[test]
#[ignore = "needs the reference data and Python"]
fn every_downloaded_layout_of_the_reference_passes_its_checks() {
    let mut check = Command::new("python3");
    check.arg(reference("files/check.py"));
    let output = check
        .args([env!("CARGO_BIN_EXE_volmon"), "-v"])
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{}", stderr(&output));
    assert!(
        !report.contains("FAIL") && report.contains("pass "),
        "{report}"
    );
}
