//! All of a fit: its path by date, its risk, and flags that mean the same in every command.

use super::*;

pub(super) fn column(csv: &str, name: &str) -> Vec<f64> {
    let mut rows = csv.lines().map(|line| Vec::from_iter(line.split(',')));
    let place = rows
        .next()
        .unwrap()
        .iter()
        .position(|own| *own == name)
        .unwrap();
    rows.map(|cells| cells[place].parse().unwrap()).collect()
}

fn written(folder: &Folder, name: &str) -> String {
    std::fs::read_to_string(folder.0.path().join(name)).unwrap()
}

/// The normal law's 99% quantile, and its mean beyond that.
const QUANTILE: f64 = 2.326_347_874_040_841;
const SHORTFALL: f64 = 2.665_214_220_345_808;

#[test]
fn the_rows_of_a_fit_follow_its_recursion_and_can_be_backtested() {
    let days = days(20, 900, 100.0);
    let folder = Folder::with("x.csv", closes(&days));
    let fit = folder.json("fit x.csv --confidence 0.99 --out rows.csv");
    let [mu, omega, alpha, beta] =
        ["mu", "omega", "alpha1", "beta1"].map(|name| fit["parameters"][name].as_f64().unwrap());
    let rows = written(&folder, "rows.csv");
    assert!(rows.lines().nth(1).unwrap().starts_with("2021-01-05,"));
    let [sigma, z, var, es] =
        ["sigma", "standardised_residual", "var", "es"].map(|name| column(&rows, name));
    let (returns, mut breaches) = (log_returns(&days), 0);
    let mut variance =
        omega + (alpha + beta) * returns.iter().map(|y| (y - mu).powi(2)).sum::<f64>() / 899.0;
    for (row, y) in returns.iter().enumerate() {
        let deviation = variance.sqrt();
        assert_near(&sigma[row].into(), deviation, 1e-9);
        assert_near(&z[row].into(), (y - mu) / deviation, 1e-6);
        assert_near(&var[row].into(), QUANTILE * deviation - mu, 1e-8);
        assert_near(&es[row].into(), SHORTFALL * deviation - mu, 1e-8);
        breaches += u32::from(-y > var[row]);
        variance = omega + alpha * (y - mu).powi(2) + beta * variance;
    }
    assert_near(
        &fit["risk"][0]["var"],
        QUANTILE * variance.sqrt() - mu,
        1e-8,
    );
    assert_near(
        &fit["risk"][0]["expected_shortfall"],
        SHORTFALL * variance.sqrt() - mu,
        1e-8,
    );
    assert_eq!(
        folder.json("backtest rows.csv --returns return --var var")["breaches"],
        breaches
    );
    assert_says(
        &folder.refusal("fit x.csv --out x.csv"),
        &["also the input"],
    );
}

#[test]
fn the_risk_of_ten_days_has_the_variance_that_is_forecast() {
    let fit = Folder::with("x.csv", closes(&days(20, 900, 100.0)))
        .json("fit x.csv --mean zero --forecast 10");
    let steps = fit["forecast"].as_array().unwrap().iter();
    let deviation = steps
        .map(|step| step["variance"].as_f64().unwrap())
        .sum::<f64>()
        .sqrt();
    assert_eq!(fit["risk"][1]["step"], 10);
    assert_near(&fit["risk"][1]["volatility"], deviation, 0.01);
    // At 95% the fatter tails of the sum hardly move the quantile.
    assert_near(&fit["risk"][1]["var"], 1.645 * deviation, 0.03);
}

#[test]
fn several_files_give_each_ones_volatility_and_their_correlation_by_date() {
    let (a, mut b) = (days(21, 500, 100.0), days(22, 500, 50.0));
    b.iter_mut()
        .zip(&a)
        .for_each(|(b, a)| b.close *= a.close / 100.0);
    let folder = Folder::with("B.csv", closes(&b)).and("A.csv", closes(&a));
    assert_eq!(
        folder.json("fit B.csv A.csv --out both.csv")["series"],
        serde_json::json!(["B", "A"])
    );
    folder.json("fit A.csv --out one.csv");
    let (both, one) = (written(&folder, "both.csv"), written(&folder, "one.csv"));
    for (joint, alone) in column(&both, "sigma_A")
        .into_iter()
        .zip(column(&one, "sigma"))
    {
        assert_near(&joint.into(), alone, 1e-3);
    }
    // B is A times a series like it, so they are correlated by the root of a half.
    let mean = column(&both, "correlation_B_A").iter().sum::<f64>() / 499.0;
    assert_near(&mean.into(), 0.5f64.sqrt(), 0.1);
}

#[test]
fn a_study_of_one_series_forecasts_each_day_from_the_days_before_it() {
    let days = days(23, 321, 100.0);
    let folder = Folder::with("x.csv", closes(&days));
    let study = folder.json("study x.csv --model ewma,gjr --forecasts 70 --weights=-1000");
    let (returns, mut vars, mut breaches) = (log_returns(&days), 0.0, 0);
    for day in 250..320 {
        let window = &returns[day - 250..day];
        let start = window.iter().map(|y| y * y).sum::<f64>() / 250.0;
        let variance = window
            .iter()
            .fold(start, |variance, y| 0.94 * variance + 0.06 * y * y);
        let var = 1_000.0 * QUANTILE * variance.sqrt();
        (vars, breaches) = (
            vars + var,
            breaches + u32::from(1_000.0 * returns[day] > var),
        );
    }
    assert_near(&study["results"][0]["mean_var"], vars / 70.0, 1e-6);
    assert_eq!(study["results"][0]["breaches"], breaches);
    assert_eq!(study["results"][2]["model"], "gjr");
}

#[test]
fn flags_mean_the_same_in_every_command() {
    let (a, b) = (days(24, 300, 100.0), days(25, 300, 50.0));
    let rows = (log_returns(&a)
        .into_iter()
        .zip(log_returns(&b))
        .zip(&a[1..]))
    .map(|((a, b), day)| {
        format!(
            "{},{},{},{}\n",
            day.date,
            100.0 * a,
            100.0 * b,
            50.0 * (a - b)
        )
    });
    let settings = "[[feeds]]\nvenue = \"binance\"\nsymbols = [\"A\"]\n[models]\nvolatility = \"gjr\"\n[risk]\nconfidence = [0.95]\n";
    let folder = Folder::with("x.csv", format!("date,A,B,C\n{}", String::from_iter(rows)))
        .and("v.toml", settings);
    for command in ["fit", "replay", "study --forecasts 5"] {
        let json = folder.json(&format!(
            "{command} x.csv --column B,A --input percent-returns"
        ));
        assert_eq!(json["read"]["instruments"], serde_json::json!(["B", "A"]));
    }
    for flag in ["-c", "--config"] {
        assert!(
            folder
                .run(&format!("check-config {flag} v.toml"))
                .status
                .success()
        );
    }
    let replay = |flags: &str| {
        folder.json(&format!("replay x.csv --input percent-returns{flags}"))["symbols"].clone()
    };
    assert_eq!(
        replay(" --model gjr --confidence 0.95"),
        replay(" -c v.toml")
    );
    assert_ne!(replay(" --confidence 0.95"), replay(" -c v.toml"));
    assert_says(&folder.refusal("replay x.csv --model garhc"), &["garch"]);
}

#[test]
fn a_regressor_comes_from_its_returns_row_or_the_one_before_in_any_order_of_rows() {
    // The variance is four times as high after a day of news.
    let (days, mut rng) = (
        days(26, 3_000, 100.0),
        rand_chacha::ChaCha8Rng::seed_from_u64(26),
    );
    let (mut rows, mut news) = (Vec::new(), 0u8);
    for day in &days {
        let (yesterday, z) = (news, rng.sample::<f64, _>(StandardNormal));
        news = rng.random_bool(0.2).into();
        rows.push(format!(
            "{},{},{news},{yesterday}\n",
            day.date,
            z * f64::from(1 + yesterday)
        ));
    }
    rows.reverse();
    let folder = Folder::with(
        "x.csv",
        format!("date,ret,news,after\n{}", String::from_iter(rows)),
    );
    let own_row = folder.json("fit x.csv --model arch(1) --regressor after --out rows.csv");
    let lagged = folder.json("fit x.csv --model arch(1) --regressor news(-1)");
    assert_eq!(
        [&own_row["observations"], &lagged["observations"]],
        [3_000, 2_999]
    );
    let effect = &own_row["parameters"]["delta_after"];
    assert_near(effect, 3.0, 0.2);
    assert_near(
        &lagged["parameters"]["delta_news_lag1"],
        effect.as_f64().unwrap(),
        0.01,
    );
    assert_eq!(column(&written(&folder, "rows.csv"), "sigma").len(), 3_000);
    // The last row's news is known, and decides the variance of the day after the sample.
    assert_near(&lagged["risk"][0]["volatility"], f64::from(1 + news), 0.1);
    let earlier = folder.json("fit x.csv --model arch(1) --regressor news(-2)");
    assert!(
        earlier["parameters"]["delta_news_lag2"]
            .as_f64()
            .unwrap()
            .abs()
            < 0.5
    );
    assert_says(
        &folder.refusal("fit x.csv --regressor absent"),
        &["no column \"absent\""],
    );
}
