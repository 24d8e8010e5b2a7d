//! The 99% VaR of a bar, an hour and a day against EWMA, on two years of each of eight markets.
//!
//! `VOLMON_REFERENCE_DIR=… cargo bench --bench years` prints the table in `docs/horizons.md`.

#[path = "../tests/it/support/years.rs"]
mod years;

use std::path::PathBuf;
use std::process::Command;

use rayon::prelude::*;

use self::years::{HORIZONS, Score};

const SERIES: [&str; 8] = [
    "BTCUSD_1m",
    "ETHUSD_1m",
    "LTCUSD_5m",
    "XRPUSD_5m",
    "USDCAD_1m",
    "XAUUSD_1m",
    "SPXUSD_1m",
    "BCOUSD_5m",
];

fn main() {
    let root = std::env::var_os("VOLMON_REFERENCE_DIR").expect("VOLMON_REFERENCE_DIR is not set");
    let folder = PathBuf::from(root).join("data/years");
    let replay = |series| years::score(Command::new(env!("CARGO_BIN_EXE_volmon")), &folder, series);
    let scores: Vec<[Score; 3]> = SERIES.into_par_iter().map(replay).collect();

    let head = HORIZONS.map(|horizon| format!(" {horizon}: pinball | breached |"));
    println!("| Series |{}\n|---|{}", head.concat(), "--:|".repeat(6));
    for (series, own) in SERIES.into_iter().zip(&scores) {
        print_row(series, &[*own]);
    }
    print_row("**Mean**", &scores);
    let over_the_release = scores
        .iter()
        .flatten()
        .map(|one| one.pinball / one.first_release);
    println!(
        "\nPinball loss over that of release 0.1.0, at worst: {:.3}",
        over_the_release.fold(0.0, f64::max)
    );
}

/// The means over some series.
fn print_row(name: &str, scores: &[[Score; 3]]) {
    let cells = [0, 1, 2].map(|horizon| {
        let mean = |figure: fn(Score) -> f64| {
            scores.iter().map(|own| figure(own[horizon])).sum::<f64>() / scores.len() as f64
        };
        format!(
            " {:.3} | {:.2}% |",
            mean(|one| one.pinball / one.ewma),
            mean(|one| 100.0 * one.breach_rate)
        )
    });
    println!("| {name} |{}", cells.concat());
}
