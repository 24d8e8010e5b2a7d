//! A book of options through the real binary.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::feeds::{of, settings};
use crate::support::daemon::Daemon;
use crate::support::mock::Server;
use crate::support::{deribit, reference, stderr, volmon};

#[test]
fn a_desk_gets_its_greeks_its_page_its_answers_and_its_alert() {
    let (venue, [call, _]) = (deribit::venue(), deribit::straddle());
    let daemon = Daemon::start(&deribit::settings(&venue));
    let scrape = daemon.wait_for("the VaR", |m| m.all("volmon_var", &[]).len() == 2);
    let greek = |name| scrape.get(name, &[("portfolio", "desk"), ("underlying", "BTC")]);
    // At the money, vega is F √T / √(2π) / 100, or about 68 dollars.
    assert!((greek("volmon_portfolio_vega").unwrap() / -4.0 - 68.0).abs() < 2.0);
    assert!(greek("volmon_portfolio_delta").unwrap().abs() < 0.02);
    assert!(
        greek("volmon_portfolio_gamma") < Some(0.0) && greek("volmon_portfolio_theta") > Some(0.0)
    );
    let implied = of(&scrape, "volmon_implied_volatility_ratio", "BTC").unwrap();
    let forecast = of(
        &scrape,
        "volmon_underlying_volatility_forecast_ratio",
        "BTC",
    )
    .unwrap();
    assert!((implied - 0.6).abs() < 0.01);
    assert_eq!(
        of(&scrape, "volmon_variance_premium_ratio", "BTC"),
        Some(implied - forecast)
    );
    let page = daemon.get("/").1;
    assert!(page.contains("Profit if BTC moves at once") && page.contains("Implied 30d"));

    let (path, trade) = (
        "/api/v1/portfolios/desk/what-if",
        json!({&call: -6}).to_string(),
    );
    let answer: Value =
        serde_json::from_str(&daemon.request("POST", path, None, &trade).1).unwrap();
    let vega = |side: &str| answer[side]["greeks"][0]["vega"].as_f64().unwrap();
    assert!(
        (vega("after") / vega("before") - 2.5).abs() < 1e-3,
        "{answer}"
    );
    assert_eq!(
        answer["after"]["limits"][0]["used"]
            .as_f64()
            .map(f64::floor),
        Some(1.0)
    );

    let why = daemon.wait("a past to explain from", || {
        let (status, body) = daemon.get("/api/v1/portfolios/desk/explain?since=1s&horizon=1h");
        (status == 200).then(|| serde_json::from_str::<Value>(&body).unwrap())
    });
    let parts = why["parts"]
        .as_object()
        .unwrap()
        .values()
        .filter_map(Value::as_f64);
    let change = why["to"].as_f64().unwrap() - why["from"].as_f64().unwrap();
    assert!((parts.sum::<f64>() - change).abs() < 1e-6, "{why}");
    assert_eq!(
        (
            why["parts"]["positions"].as_f64(),
            why["parts"]["correlation"].as_f64()
        ),
        (Some(0.0), Some(0.0))
    );
}

#[test]
fn check_config_passes_the_example_and_only_warns_of_what_has_expired() {
    let example = include_str!("../../config/options.toml").replace("29JAN27", "29JAN21");
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("desk.toml"), example).unwrap();
    let output = volmon()
        .args(["check-config", "desk.toml"])
        .current_dir(&folder)
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&output.stdout).into_owned() + &stderr(&output);
    assert!(output.status.success(), "{said}");
    for words in [
        "BTC-29JAN21-90000-C",
        "have expired",
        "when the delta in BTC of desk is above 2.000 or below -2.000",
    ] {
        assert!(said.contains(words), "{words} is not in {said}");
    }
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn the_values_and_greeks_of_a_recording_are_deribits() {
    let text =
        std::fs::read_to_string(reference("feeds/derivatives/deribit_options.jsonl")).unwrap();
    let mut last = BTreeMap::new();
    for line in text.lines().skip(1) {
        let ticker = serde_json::from_str::<Value>(line).unwrap()["params"]["data"].take();
        last.insert(
            ticker["instrument_name"].as_str().unwrap().to_owned(),
            ticker,
        );
    }
    let book = |name| format!("[[portfolios]]\nname = '{name}'\npositions = {{ '{name}' = 1 }}\n");
    let (books, names) = (
        String::from_iter(last.keys().map(book)),
        Vec::from_iter(last.keys().map(String::as_str)),
    );
    let venue = Server::playing(text.lines().map(String::from).collect());
    let daemon = Daemon::start(&settings("deribit", &names, &venue.url(), &books));
    let scrape = daemon.wait_for("every ticker", |m| {
        m.sum("volmon_quotes_total", &[]) == 89.0
    });
    let mut worst = [0.0_f64; 4];
    for (name, ticker) in &last {
        let own = |metric| scrape.get(metric, &[("portfolio", name)]).unwrap();
        let venues = |key: &str| ticker.pointer(key).and_then(Value::as_f64).unwrap();
        let index = of(&scrape, "volmon_price", &format!("{}-INDEX", &name[..3])).unwrap();
        let errors = [
            own("volmon_portfolio_value") / index - venues("/mark_price"),
            own("volmon_portfolio_delta") - venues("/greeks/delta"),
            own("volmon_portfolio_gamma") - venues("/greeks/gamma"),
            own("volmon_portfolio_vega") - venues("/greeks/vega"),
        ];
        worst = std::array::from_fn(|place| worst[place].max(errors[place].abs()));
        assert_eq!(
            of(&scrape, "volmon_implied_volatility_ratio", name),
            Some(venues("/mark_iv") / 100.0)
        );
    }
    println!("largest errors of the mark, delta, gamma and vega: {worst:?}");
    for (error, allowed) in worst.into_iter().zip([1e-12, 9.8e-6, 5e-6, 1.8e-3]) {
        assert!(error < allowed, "{worst:?}");
    }
}
