//! `volmon option`.

use std::process::Command;

use serde_json::Value;
use volmon::model::volatility::{self, FitOptions, Model, Spec};

use crate::support::{json, stderr, volmon};

fn option(flags: &str) -> Command {
    let mut command = volmon();
    command
        .args(["option", "--json", "--strike", "160"])
        .args(flags.split(' '));
    command
}

fn assert_near(value: &Value, expected: f64) {
    assert!(
        (value.as_f64().unwrap() - expected).abs() < 1e-6,
        "{value} for {expected}"
    );
}

#[test]
fn given_and_implied_volatilities_meet_the_check_values() {
    for source in [
        "--volatility 0.25",
        "--call-price 14.785448",
        "--put-price 0.710434",
    ] {
        let result = json(&mut option(&format!(
            "--spot 173.41 --rate 0.05 --expiry 0.0833 {source}"
        )));
        assert_near(&result["volatility"], 0.25);
        assert_near(&result["call"]["price"], 14.785448);
        assert_near(&result["put"]["price"], 0.710434);
    }
}

#[test]
fn a_file_gives_the_spot_and_a_historical_volatility() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(
        &file,
        "Date,Close\n2024-01-08,150\n2024-01-05,165\n2024-01-04,150\n2024-01-03,9\n",
    )
    .unwrap();
    let result = json(option("--expiry 73d --historical --window 2").arg(file.path()));
    assert_near(&result["spot"], 150.0);
    assert_near(&result["years"], 0.2);
    assert_near(&result["volatility"], 1.1f64.ln() * (2.0 * 252f64).sqrt());
}

#[test]
fn a_forecast_is_the_mean_variance_up_to_expiry() {
    let spec: Spec = "garch".parse().unwrap();
    let parameters = [
        ("mu", 0.0),
        ("omega", 4e-6),
        ("alpha1", 0.1),
        ("beta1", 0.86),
    ];
    let returns = Model::new(&spec, &parameters)
        .unwrap()
        .simulate(1_500, 7)
        .returns;
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(
        &file,
        returns
            .iter()
            .map(|value| format!("{value}\n"))
            .collect::<String>(),
    )
    .unwrap();
    let result = json(option("--spot 150 --expiry 0.25 --input returns").arg(file.path()));

    let fit = volatility::fit(&spec, &returns, &FitOptions::default()).unwrap();
    let variances = fit.model.filter(&returns).forecast(63);
    assert_near(
        &result["volatility"],
        (variances.iter().sum::<f64>() / 0.25).sqrt(),
    );
}

#[test]
fn terms_that_cannot_be_meant_are_refused() {
    for (flags, remedy) in [
        ("--expiry 30d --volatility 25", "write 25% as 0.25"),
        ("--expiry 30d --volatility 0.2 --rate 5", "write 5% as 0.05"),
        ("--expiry 3m --volatility 0.2", "30d"),
        (
            "--expiry 30d --call-price 5",
            "between 10.000000 and 170.000000",
        ),
        ("--expiry 30d", "--volatility"),
    ] {
        let output = option(&format!("--spot 170 {flags}")).output().unwrap();
        assert!(
            output.status.code() == Some(2) && stderr(&output).contains(remedy),
            "{flags}"
        );
    }
}
