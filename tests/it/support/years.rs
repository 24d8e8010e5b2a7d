//! One series of the reference data's two years, replayed and scored at each horizon.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

pub const HORIZONS: [&str; 3] = ["bar", "1h", "1d"];

/// The 99% VaR of one horizon.
#[derive(Debug, Clone, Copy)]
pub struct Score {
    pub breach_rate: f64,
    /// Pinball losses: its own and EWMA's on the same outcomes, and that of release 0.1.0.
    pub pinball: f64,
    pub ewma: f64,
    pub first_release: f64,
}

#[derive(serde::Deserialize)]
struct Expected {
    series: String,
    horizon: String,
    confidence: f64,
    product: f64,
}

/// By horizon, with the default settings. `folder` is `data/years`.
pub fn score(mut volmon: Command, folder: &Path, series: &str) -> [Score; 3] {
    let file = folder.join(format!("{series}.csv.gz"));
    let output = volmon
        .args(["replay", "--json"])
        .arg(file)
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    let result: Value = serde_json::from_slice(&output.stdout).unwrap();
    let equal = &result["portfolios"]["equal"];
    let mut table = csv::Reader::from_path(folder.join("expected.csv")).unwrap();
    let mut expected: Vec<Expected> = table.deserialize().map(Result::unwrap).collect();
    expected.retain(|row| row.series == series && row.confidence == 0.99);
    HORIZONS.map(|horizon| {
        let mut longer = equal["horizons"].as_array().unwrap().iter();
        let own = longer
            .find(|one| one["horizon"] == horizon)
            .unwrap_or(&equal["backtest"]);
        let figure = |name: &str| own[name].as_f64().unwrap();
        Score {
            breach_rate: figure("breach_rate"),
            pinball: figure("pinball_loss"),
            ewma: figure("ewma_pinball_loss"),
            first_release: expected
                .iter()
                .find(|row| row.horizon == horizon)
                .unwrap()
                .product,
        }
    })
}
