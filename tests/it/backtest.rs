//! `volmon backtest`.

use std::process::Command;

use serde_json::Value;

use crate::support::{json, reference, stderr, volmon};

/// 250 days with a VaR of `var`, of which six lose 2.
fn backtest(folder: &tempfile::TempDir, var: &str) -> Command {
    let rows: String = (0..250)
        .map(|day| format!("{},{var}\n", if day % 42 == 0 { -2.0 } else { 0.5 }))
        .collect();
    let file = folder.path().join("record.csv");
    std::fs::write(&file, format!("pnl,limit\n1,\n{rows}")).unwrap();
    let mut command = volmon();
    command
        .arg("backtest")
        .arg(file)
        .args(["--returns", "pnl", "--var", "limit"]);
    command
}

#[test]
fn a_var_is_judged_whether_it_is_written_as_a_loss_or_a_quantile() {
    let folder = tempfile::tempdir().unwrap();
    for var in ["1", "-1"] {
        let result = json(backtest(&folder, var).arg("--json"));
        assert_eq!(
            [
                &result["observations"],
                &result["breaches"],
                &result["skipped_rows"]
            ],
            [250, 6, 1]
        );
        assert!((result["kupiec_p"].as_f64().unwrap() - 0.0594).abs() < 5e-5);
        assert_eq!(result["basel_zone"], "yellow");
        assert_eq!(result["capital"], 3.5 * 10f64.sqrt());
    }
}

#[test]
fn skipped_rows_and_mismatched_units_are_pointed_out() {
    let folder = tempfile::tempdir().unwrap();
    let notes = stderr(&backtest(&folder, "0.01").output().unwrap());
    assert!(
        notes.contains("skipped 1 row") && notes.contains("same units"),
        "{notes}"
    );
}

#[test]
fn a_confidence_in_percent_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let output = backtest(&folder, "1")
        .args(["--confidence", "99"])
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(stderr(&output).contains("write 99% as 0.99"));
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn the_statistics_are_those_of_arch_and_rugarch() {
    let expected: Value =
        serde_json::from_slice(&std::fs::read(reference("data/series/expected.json")).unwrap())
            .unwrap();
    let cases: Vec<_> = expected["cases"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|case| case["init"] == "backtest")
        .collect();
    assert_eq!(cases.len(), 4);
    let (mut zones, mut statistics) = (0, 0);
    for case in cases {
        let confidence = (1.0 - case["level"].as_f64().unwrap()).to_string();
        let mut command = volmon();
        command
            .arg("backtest")
            .arg(reference("data/series/sp500_var_backtest.csv"));
        command.args([
            "--returns",
            "ret",
            "--var",
            case["columns"][1].as_str().unwrap(),
        ]);
        let result = json(command.args(["--confidence", &confidence, "--json"]));
        assert_eq!(
            [&result["observations"], &result["breaches"]],
            [&case["nobs"], &case["exceptions"]]
        );
        if let Some(zone) = case.get("basel_zone") {
            assert_eq!(*zone, result["basel_zone"]);
            zones += 1;
        }
        for test in [
            "kupiec",
            "christoffersen_independence",
            "christoffersen_conditional_coverage",
        ] {
            let Some(theirs) = case.get(test) else {
                continue;
            };
            for (their_key, our_key) in [("stat", "statistic"), ("p", "p")] {
                let ours =
                    &result[format!("{}_{our_key}", test.trim_start_matches("christoffersen_"))];
                let error = ours.as_f64().unwrap() / theirs[their_key].as_f64().unwrap() - 1.0;
                assert!(error.abs() < 1e-10, "{test} of {}", case["name"]);
            }
            statistics += 1;
        }
    }
    // Not every case has every figure, and a misspelt key would look like one that it lacks.
    assert_eq!((zones, statistics), (2, 10));
}
