//! `volmon fit` and `volmon simulate` on one series, as a user runs them.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{json, reference, stderr, volmon};

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, text: impl AsRef<[u8]>) -> PathBuf {
        std::fs::write(self.path(name), text).unwrap();
        self.path(name)
    }

    fn simulate(&self, options: &str) -> PathBuf {
        self.write(
            "simulated.csv",
            stdout(volmon().arg("simulate").args(options.split_whitespace())),
        )
    }
}

fn fit(file: &Path, options: &str) -> Command {
    let mut command = volmon();
    command
        .arg("fit")
        .arg(file)
        .args(options.split_whitespace());
    command
}

fn stdout(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", stderr(&output));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn assert_refused(command: &mut Command, code: i32, says: &str) {
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(code), "{}", stderr(&output));
    assert!(stderr(&output).contains(says), "{}", stderr(&output));
}

#[track_caller]
fn assert_near(found: &Value, expected: f64, tolerance: f64) {
    assert!(
        (found.as_f64().unwrap() - expected).abs() <= tolerance,
        "{found} is not {expected}"
    );
}

#[test]
fn every_model_is_simulated_and_fitted_back() {
    let folder = Folder::new();
    let volatility = [
        "garch(2,1)",
        "arch(2)",
        "igarch",
        "ewma",
        "gjr",
        "aparch",
        "qgarch",
        "cgarch",
        "egarch",
        "split-arch",
    ];
    let others = [
        "d-ast",
        "d-acd",
        "acd",
        "acd-weibull",
        "hawkes",
        "stopbreak",
        "split-break(2)",
    ];
    for model in volatility.into_iter().chain(others) {
        let file = folder.simulate(&format!("--model {model} -n 600"));
        let result = json(&mut fit(
            &file,
            &format!("--model {model} --forecast 2 --json"),
        ));
        assert_eq!(result["model"], model);
        assert_eq!(
            (&result["converged"], &result["observations"]),
            (&true.into(), &600.into())
        );
        assert!(
            result["log_likelihood"].is_f64() && result["diagnostics"]["bic"].is_f64(),
            "{result}"
        );
        assert_eq!(result["forecast"][1]["step"], 2);
        assert!(!result.to_string().contains("null"), "{result}");

        let saved = folder.write("fit.json", result.to_string());
        let rows = stdout(volmon().args(["simulate", "-n", "5", "--from"]).arg(saved));
        assert_eq!(rows.lines().count(), 6);
    }
}

#[test]
fn the_parameters_that_are_set_come_back_with_their_errors() {
    let folder = Folder::new();
    let model = "--model gjr --mean ar --dist t";
    let file = folder.simulate(&format!(
        "{model} --set ar1=0.3,alpha1=0.03,gamma1=0.12 --set nu=6 -n 4000"
    ));
    let result = json(&mut fit(
        &file,
        &format!("{model} --wald gamma1=0 --wald ar1=0.3,mu=0 --json"),
    ));
    for (name, value) in [("ar1", 0.3), ("gamma1", 0.12), ("beta1", 0.85), ("nu", 6.0)] {
        for kind in ["hessian", "opg", "robust"] {
            let error = result["standard_errors"][kind][name].as_f64().unwrap();
            assert_near(&result["parameters"][name], value, 3.5 * error);
        }
    }
    assert_near(
        &result["wald"]["gamma1=0"]["p_value"],
        result["p_values"]["gamma1"].as_f64().unwrap(),
        1e-9,
    );
    assert!(result["wald"]["ar1=0.3,mu=0"]["p_value"].as_f64().unwrap() > 0.01);
    assert_near(&result["persistence"], 0.94, 0.04);

    let table = stdout(&mut fit(&file, model));
    for words in [
        "Robust SE",
        "Half-life",
        "Stationary",
        "Shibata",
        "Ljung-Box",
        "ARCH-LM",
        "Jarque-Bera",
        "|z| > 4",
    ] {
        assert!(table.contains(words), "{table}");
    }
}

#[test]
fn a_seed_fixes_the_simulation() {
    let draw = |seed| stdout(volmon().args(["simulate", "-n", "20", "--seed", seed]));
    assert_eq!(draw("5"), draw("5"));
    assert_ne!(draw("5"), draw("6"));
}

#[test]
fn prices_become_log_returns_and_get_a_band() {
    let folder = Folder::new();
    let returns = folder.simulate("--set omega=5e-6 -n 500");
    let (mut price, mut prices) = (100.0, "XYZ\n100\n".to_owned());
    for row in std::fs::read_to_string(&returns).unwrap().lines().skip(1) {
        price *= row.split(',').next().unwrap().parse::<f64>().unwrap().exp();
        prices += &format!("{price}\n");
    }
    let of_returns = json(&mut fit(&returns, "--json"));
    let prices = folder.write("prices.csv", prices);
    for input in ["--input prices", ""] {
        let result = json(&mut fit(&prices, &format!("{input} --forecast 2 --json")));
        assert_near(
            &result["log_likelihood"],
            of_returns["log_likelihood"].as_f64().unwrap(),
            1e-6,
        );
        let total: f64 = (0..2)
            .map(|step| result["forecast"][step]["variance"].as_f64().unwrap())
            .sum();
        assert_near(
            &result["forecast"][1]["price_low"],
            price * (-1.959_964 * total.sqrt()).exp(),
            1e-5,
        );
    }
}

#[test]
fn auto_ranks_the_true_model_first() {
    let folder = Folder::new();
    let file = folder.simulate("--model gjr --set alpha1=0.01,gamma1=0.2 -n 2500");
    let result = json(&mut fit(
        &file,
        "--model auto --dist normal --mean zero --json",
    ));
    assert_eq!(
        (&result["model"], &result["ranking"][0]["model"]),
        (&"gjr".into(), &"gjr".into())
    );
    let ranking = result["ranking"].as_array().unwrap();
    assert!(ranking.len() == 10 && ranking.is_sorted_by_key(|entry| entry["criterion"].as_f64()));

    let file = folder.simulate("--model acd --dist weibull --set gamma=0.7 -n 1000");
    assert_eq!(
        json(&mut fit(&file, "--model auto --json"))["model"],
        "acd-weibull"
    );
}

#[test]
fn bounds_and_unidentified_parameters_are_named() {
    let folder = Folder::new();
    let file = folder.write(
        "flat.csv",
        "r\n".to_owned() + &"2\n0.1\n-2\n-0.1\n".repeat(100),
    );
    let table = stdout(&mut fit(&file, "--mean zero"));
    assert!(
        table.contains("At a bound: ") && table.contains("Not identified: "),
        "{table}"
    );
    let result = json(&mut fit(&file, "--mean zero --json"));
    assert_eq!(result["standard_errors"]["robust"].get("alpha1"), None);
}

#[test]
fn a_fit_that_has_not_converged_says_so_and_exits_1() {
    let folder = Folder::new();
    let file = folder.simulate("-n 500");
    assert_refused(
        &mut fit(&file, "--max-iterations 1"),
        1,
        "has not converged",
    );
    let output = fit(&file, "--max-iterations 1 --forecast 3 --json")
        .output()
        .unwrap();
    let result: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(
        (&result["converged"], result.get("forecast")),
        (&false.into(), None)
    );
}

#[test]
fn bad_series_and_options_get_a_clear_error() {
    let folder = Folder::new();
    let good = folder.simulate("-n 200");
    assert_refused(
        &mut fit(&folder.write("short.csv", "r\n1\n-1\n2\n"), ""),
        2,
        "too few observations: found 3",
    );
    assert_refused(
        &mut fit(
            &folder.write("same.csv", "r\n".to_owned() + &"0\n".repeat(99)),
            "",
        ),
        2,
        "constant",
    );
    for cell in ["abc", "NaN", "inf"] {
        let rows = std::fs::read_to_string(&good).unwrap() + cell + ",0,1\n";
        let file = folder.write("wrong.csv", rows);
        assert_refused(
            &mut fit(&file, ""),
            2,
            &format!("line 202, column \"return\": \"{cell}\""),
        );
        assert_eq!(
            json(&mut fit(&file, "--skip-bad-rows --json"))["skipped_rows"],
            1
        );
    }
    for (options, says) in [
        ("--model garhc", "unknown model"),
        ("--dist cauchy", "--dist: unknown distribution"),
        ("--model d-acd --input returns", "not a model of returns"),
        ("--model acd --column return", "cannot be negative"),
        (
            "--model acd --column variance --mean ar",
            "--mean does not apply",
        ),
        ("--input prices --column return", "not a price"),
        ("--estimator ls", "for arch(q) and split-arch"),
        ("--wald beta7=0", "unknown parameter"),
        (
            "--model garch --column return --column variance",
            "for one series",
        ),
    ] {
        assert_refused(&mut fit(&good, options), 2, says);
    }
    assert_refused(fit(&good, "--report").arg(&good), 2, "input");
    assert_refused(
        volmon().args(["simulate", "--set", "omega=-1"]),
        2,
        "omega > 0",
    );
    assert_refused(
        volmon().args(["simulate", "--set", "alpha=0.1"]),
        2,
        "choose one of mu, omega",
    );
    assert_refused(
        volmon().args(["simulate", "--set", "beta1=2"]),
        2,
        "explode",
    );
}

#[test]
fn the_report_has_every_plot_and_keeps_names_as_text() {
    let folder = Folder::new();
    let rows = std::fs::read_to_string(folder.simulate("-n 300")).unwrap();
    let file = folder.write("named.csv", rows.replacen("return", "<script>", 1));
    stdout(fit(&file, "--column 1 --report").arg(folder.path("fit.html")));
    let page = std::fs::read_to_string(folder.path("fit.html")).unwrap();
    for title in [
        "Volatility",
        "Standardised residuals",
        "Quantiles",
        "Autocorrelations of z²",
        "News impact",
        "Return band",
    ] {
        assert!(page.contains(title), "{title}");
    }
    assert_eq!(page.matches("<svg").count(), 8);
    assert!(page.contains("&lt;script&gt;") && !page.contains("<script"));
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn the_published_benchmark_needs_no_options() {
    let result = json(&mut fit(&reference("data/series/dem2gbp.csv"), "--json"));
    for (name, value) in [
        ("mu", -0.006_190_41),
        ("omega", 0.010_761_3),
        ("alpha1", 0.153_134),
        ("beta1", 0.805_974_f64),
    ] {
        assert_near(&result["parameters"][name], value, 1e-5 * value.abs());
    }
}
