//! The covariance models through the binary: `simulate`, `fit`, `replay` and `study`.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;
use volmon::model::covariance::Spec;

use crate::support::{json, reference, stderr, volmon};

fn command(name: &str, file: &Path, arguments: &str) -> Command {
    let mut command = volmon();
    command
        .arg(name)
        .arg(file)
        .args(arguments.split_whitespace());
    command
}

fn fit(file: &Path, arguments: &str) -> Value {
    let fit = json(command("fit", file, arguments).arg("--json"));
    assert_eq!(fit["converged"], true, "{arguments}");
    fit
}

fn simulate(folder: &TempDir, arguments: &str) -> PathBuf {
    let file = folder.path().join("returns.csv");
    let output = volmon()
        .arg("simulate")
        .args(arguments.split_whitespace())
        .arg("--out")
        .arg(&file)
        .output()
        .unwrap();
    assert!(output.status.success(), "{arguments}: {}", stderr(&output));
    file
}

/// Simulated returns in percent, with a date before each row.
fn daily(folder: &TempDir, arguments: &str) -> PathBuf {
    let file = simulate(folder, arguments);
    let days = jiff::civil::date(2010, 1, 1)
        .series(jiff::Span::new().days(1))
        .map(|day| day.to_string());
    let text = std::fs::read_to_string(&file).unwrap();
    let rows = ["date".to_owned()]
        .into_iter()
        .chain(days)
        .zip(text.lines());
    std::fs::write(
        &file,
        rows.map(|(day, row)| format!("{day},{row}\n"))
            .collect::<String>(),
    )
    .unwrap();
    file
}

#[track_caller]
fn assert_near(value: &Value, expected: f64, tolerance: f64) {
    assert!(
        (value.as_f64().unwrap() - expected).abs() <= tolerance,
        "{value} is not {expected}"
    );
}

#[track_caller]
fn assert_refused(command: &mut Command, words: &[&str]) {
    let output = command.output().unwrap();
    let message = stderr(&output);
    assert_eq!(output.status.code(), Some(2), "{message}");
    assert!(
        words.iter().all(|words| message.contains(words)),
        "{message}"
    );
}

#[test]
fn every_model_is_simulated_and_fitted() {
    let folder = TempDir::new().unwrap();
    for name in Spec::names() {
        // Without a long run an EWMA soon collapses, so its sample is short.
        let count = if name == "ewma" { 100 } else { 1500 };
        let file = simulate(&folder, &format!("--model {name} --series 2 -n {count}"));
        let fit = fit(
            &file,
            &format!("--model {name} --forecast 3 --weights 1,-0.5"),
        );
        assert_eq!(fit["model"], name);
        assert!(fit["spectral_radius"].as_f64().unwrap() <= 1.0, "{name}");
        assert_eq!(fit["long_run_covariance"].is_array(), name != "ewma");
        assert_eq!(fit["stationarity_exponent"].is_number(), name == "eccc");
        assert_eq!(fit["vec"].is_object(), name.ends_with("bekk"));
        assert_eq!(fit["portfolio"]["bekk"].is_object(), name.ends_with("bekk"));
        assert!(
            fit["diagnostics"]["bic"].is_number()
                && fit["diagnostics"]["constant_correlation"]["p_value"].is_number()
        );
        assert_eq!(fit["diagnostics"]["granger"].as_array().unwrap().len(), 2);
        let at = |i: usize, j: usize| fit["forecast"][0]["covariance"][i][j].as_f64().unwrap();
        let deviation = (at(0, 0) - at(0, 1) + 0.25 * at(1, 1)).sqrt();
        assert_near(
            &fit["portfolio"]["risk"][0]["var"],
            1.644_853_627 * deviation,
            1e-8,
        );
    }
}

#[test]
fn dcc_is_the_default_and_a_fit_can_be_drawn_from() {
    let folder = TempDir::new().unwrap();
    let file = simulate(
        &folder,
        "--series 3 -n 4000 --dist t --set a=0.05,b=0.9,nu=6,rho_1_3=0.1,2.omega=0.5",
    );
    let check = |fit: &Value| {
        assert_eq!(fit["model"], "dcc");
        assert_near(&fit["parameters"]["a"], 0.05, 0.02);
        assert_near(&fit["parameters"]["nu"], 6.0, 1.0);
        assert_near(&fit["long_run_correlation"][0][2], 0.1, 0.12);
        assert_near(&fit["margins"]["series2"]["omega"], 0.5, 0.3);
        assert!(
            ["hessian", "opg", "robust"]
                .iter()
                .all(|kind| fit["standard_errors"][kind]["b"].is_number())
        );
    };
    let first = fit(&file, "--dist t");
    check(&first);
    let saved = folder.path().join("fit.json");
    std::fs::write(&saved, first.to_string()).unwrap();
    check(&fit(
        &simulate(&folder, &format!("-n 4000 --from {}", saved.display())),
        "--dist t",
    ));
}

#[test]
fn the_choices_around_a_model_reach_the_fit() {
    let folder = TempDir::new().unwrap();
    // Margins that moved like the correlation would make it a scalar BEKK.
    let file = simulate(
        &folder,
        "--model dcc -n 1200 --set a=0.08,b=0.88,1.alpha1=0.45,1.beta1=0.3",
    );
    let chosen = fit(
        &file,
        "--margins gjr --mean var(1) --estimator variance-targeting --likelihood composite --wald a=0",
    );
    assert!(
        chosen["margins"]["series1"]["gamma1"].is_number()
            && chosen["mean_equation"]["lags"][0].is_array()
    );
    assert_eq!(
        [&chosen["estimator"], &chosen["likelihood"]],
        ["variance-targeting", "composite"]
    );
    assert!(chosen["wald"]["a=0"]["p_value"].as_f64().unwrap() < 0.01);
    assert!(
        fit(&file, "--model auto")["model"]
            .as_str()
            .unwrap()
            .ends_with("dcc")
    );
}

#[test]
fn the_report_plots_correlations_and_keeps_names_as_text() {
    let folder = TempDir::new().unwrap();
    let (file, report) = (
        simulate(&folder, "--series 3"),
        folder.path().join("fit.html"),
    );
    let text = std::fs::read_to_string(&file).unwrap();
    std::fs::write(&file, text.replace("series1", "<script>")).unwrap();
    let output = command("fit", &file, "--report")
        .arg(&report)
        .output()
        .unwrap();
    assert!(
        String::from_utf8_lossy(&output.stdout).contains("Correlations are constant"),
        "{}",
        stderr(&output)
    );
    let page = std::fs::read_to_string(report).unwrap();
    assert!(page.contains("&lt;script&gt; and series2") && !page.contains("<script>"));
}

#[test]
fn a_replay_refuses_a_model_that_is_too_large_for_its_symbols() {
    let folder = TempDir::new().unwrap();
    let row = |row: usize| {
        format!(
            "{},S{},{}\n",
            1_700_000_040 + row / 12 * 60,
            row % 12,
            100 + row % 7
        )
    };
    let file = folder.path().join("prices.csv");
    std::fs::write(
        &file,
        format!(
            "time,symbol,close\n{}",
            String::from_iter((0..600).map(row))
        ),
    )
    .unwrap();
    let mut replay = command("replay", &file, "");
    replay.env("VOLMON__MODELS__COVARIANCE", "bekk");
    assert_refused(
        &mut replay,
        &["bekk has 366 parameters for 12 series", "or dcc"],
    );
}

#[test]
fn what_cannot_be_fitted_is_refused_with_a_remedy() {
    let folder = TempDir::new().unwrap();
    let file = simulate(&folder, "--series 12 -n 300");
    for (arguments, words) in [
        (
            "--model bekk",
            &["366 parameters", "use diagonal-bekk or dcc"][..],
        ),
        ("--estimator joint", &["no joint estimator", "two-step"]),
        ("--dist ged", &["--dist", "normal, t"]),
        ("--weights 1,2", &["--weights", "12"]),
        (
            "--column series1 --margins gjr",
            &["--margins does not apply"],
        ),
    ] {
        assert_refused(&mut command("fit", &file, arguments), words);
    }
    let rows = (0..200)
        .map(|t| f64::from(t * t).sin())
        .map(|x| format!("{x},{x}\n"));
    std::fs::write(&file, format!("x,copy\n{}", rows.collect::<String>())).unwrap();
    assert_refused(
        &mut command("fit", &file, ""),
        &["\"copy\"", "leave it out"],
    );
}

#[test]
fn every_model_runs_in_the_engine_and_the_true_one_beats_the_baseline() {
    let folder = TempDir::new().unwrap();
    let file = daily(&folder, "--series 2 -n 1600 --set a=0.08,b=0.9");
    let settings = folder.path().join("volmon.toml");
    std::fs::write(
        &settings,
        "[models]\nmin_observations = 500\nrefit_every = 300\n",
    )
    .unwrap();
    let arguments = format!(
        "--input percent-returns --json --compare {}",
        Vec::from_iter(Spec::names()).join(",")
    );
    let comparison = json(
        command("replay", &file, &arguments)
            .arg("--config")
            .arg(&settings),
    );
    assert!(comparison["bars"].as_u64().unwrap() > 1000);
    let models = comparison["models"].as_array().unwrap();
    assert_eq!(models.len(), Spec::names().count());
    for model in models {
        assert!(
            model["refits"].as_u64() >= Some(3) && model["failed_refits"] == 0,
            "{model}"
        );
        assert_near(&model["breach_rate"], 0.01, 0.012);
    }
    let place = |name| {
        models
            .iter()
            .position(|model| model["model"] == name)
            .unwrap()
    };
    assert!(
        place("dcc") < place("ewma") && place("dcc") < place("ccc"),
        "{comparison}"
    );
}

#[test]
fn a_comparison_says_why_it_cannot_be_made() {
    let folder = TempDir::new().unwrap();
    let file = daily(&folder, "--series 6 -n 100");
    let compare = |models| {
        command(
            "replay",
            &file,
            &format!("--input percent-returns --compare {models}"),
        )
    };
    assert_refused(
        &mut compare("dcc,bekk(2,1),vech"),
        &["vech has 903 parameters for 6 series"],
    );
    assert_refused(&mut compare("dcc,ccc"), &["min_observations"]);
}

#[test]
fn the_study_forecasts_each_day_from_its_past_alone() {
    let folder = TempDir::new().unwrap();
    let file = daily(&folder, "--series 3 -n 330 --dist t");
    let study = || {
        json(&mut command(
            "study",
            &file,
            "--forecasts 60 --input percent-returns --json",
        ))["results"]
            .clone()
    };
    let before = study();
    let text = std::fs::read_to_string(&file).unwrap();
    let (head, last) = text.trim_end().rsplit_once('\n').unwrap();
    std::fs::write(&file, format!("{head}\n{},-30,-30,-30\n", &last[..10])).unwrap();
    let after = study();
    for (index, (model, method)) in [
        ("ccc", "normal"),
        ("ccc", "t-per-asset"),
        ("ogarch", "normal"),
        ("ogarch", "t-per-asset"),
    ]
    .into_iter()
    .enumerate()
    {
        let (before, after) = (&before[index], &after[index]);
        assert_eq!([&after["model"], &after["method"]], [model, method]);
        assert_eq!(after["mean_var"], before["mean_var"]);
        assert_eq!(
            after["breaches"].as_u64().unwrap(),
            before["breaches"].as_u64().unwrap() + 1
        );
        assert_near(
            &after["capital"],
            3.0 * 10_f64.sqrt() * after["mean_var"].as_f64().unwrap(),
            1e-9,
        );
    }
    assert!(before[1]["mean_var"].as_f64() > before[0]["mean_var"].as_f64());
    assert_refused(
        &mut command("study", &file, ""),
        &["need 500 returns", "--forecasts"],
    );
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn european_indices_give_the_published_fits() {
    let file = reference("data/series/eustockmarkets.csv");
    // The published likelihoods are of returns in percent.
    let shift = |series: f64| series * 1859.0 * 100_f64.ln();
    let dcc = fit(&file, "--input prices");
    assert_near(&dcc["parameters"]["a"], 0.02732, 0.05 * 0.02732);
    assert_near(&dcc["parameters"]["b"], 0.91484, 0.01 * 0.91484);
    assert_near(&dcc["log_likelihood"], -7944.594 + shift(4.0), 1.5);
    let bekk = fit(
        &file,
        "--input prices --column DAX --column FTSE --model bekk",
    );
    assert_near(&bekk["log_likelihood"], -4259.89 + shift(2.0), 0.005);
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn the_bank_study_runs_on_ten_dow_stocks() {
    let stocks = "--column AA,AXP,BA,BAC,C,CAT,CVX,DD,DIS,GE --json";
    let study = json(&mut command(
        "study",
        &reference("data/series/dji30ret.csv"),
        stocks,
    ));
    for [normal, t] in study["results"].as_array().unwrap().as_chunks::<2>().0 {
        assert_eq!(
            [&normal["observations"], &normal["failed_refits"]],
            [250, 0]
        );
        assert!(t["breaches"].as_u64() <= normal["breaches"].as_u64());
        assert!(t["mean_var"].as_f64() > normal["mean_var"].as_f64());
    }
}
