//! Foreign prices, cash, and contracts that cannot be valued.

use super::*;

fn book(currency: &str, positions: Value) -> Value {
    json!({"portfolios": [{"name": "desk", "currency": currency, "positions": positions}],
        "filter": {"confirmations": 1}})
}

/// An engine that has seen one price of each symbol.
fn priced(written: Value, prices: &[(&str, f64)]) -> Rig {
    let symbols = Vec::from_iter(prices.iter().map(|&(symbol, _)| symbol));
    let mut rig = Rig::with(written, &symbols, Source::Live, 1);
    for (&(_, price), symbol) in prices.iter().zip(0..) {
        rig.print(symbol, price);
    }
    rig
}

fn refusal(written: Value, symbols: &[&str]) -> String {
    let feed = FeedSpec::new("sim", Source::Live, symbols.iter().copied());
    Engine::new(&settings(written), &[feed])
        .unwrap_err()
        .to_string()
}

#[test]
fn p12_a_price_is_converted_from_any_currency_or_coin_that_the_feeds_price() {
    let cases: [(&[(&str, f64)], f64); 6] = [
        (&[("BTC-INR", 5_000_000.0), ("USD-INR", 80.0)], 62_500.0),
        (&[("JUP-SOL", 0.005), ("SOL-USD", 150.0)], 0.75),
        (
            &[("WIF-JUP", 2.0), ("JUP-SOL", 0.005), ("SOLUSD", 150.0)],
            1.5,
        ),
        (&[("USD/NOK", 10.0)], 1.0),
        (&[("EUR/NOK", 11.0), ("USD/NOK", 10.0)], 1.1),
        (&[("BRK-B", 400.0), ("BTC-USD", 60_000.0)], 400.0),
    ];
    for (prices, unit_value) in cases {
        let rig = priced(book("USD", json!({prices[0].0: 1000.0})), prices);
        assert_near(rig.portfolio().value.unwrap(), 1000.0 * unit_value, 1e-12);
        assert_eq!(rig.warnings, [""; 0]);
    }
}

#[test]
fn p12_what_cannot_be_converted_or_told_is_refused_with_the_key_that_settles_it() {
    let error = refusal(book("USD", json!({"BTC-INR": 1.0})), &["BTC-INR"]);
    assert!(
        error.contains("priced in INR") && error.contains("`rates`"),
        "{error}"
    );
    let mut written = book("USD", json!({"BAJAJ-AUTO": 2.0}));
    let error = refusal(written.clone(), &["BAJAJ-AUTO"]);
    assert!(error.contains("quotes = { \"BAJAJ-AUTO\" = "), "{error}");
    written["portfolios"][0]["quotes"] = json!({"BAJAJ-AUTO": "USD"});
    assert_eq!(
        priced(written, &[("BAJAJ-AUTO", 9.0)]).portfolio().value,
        Some(18.0)
    );
}

#[test]
fn p13_a_depeg_counts() {
    let prices = [("BTCUSDT", 60_000.0), ("USDTUSD", 1.0)];
    let mut rig = priced(book("USD", json!({"BTCUSDT": 1.0})), &prices);
    rig.print(1, 0.9);
    assert_near(rig.portfolio().value.unwrap(), 54_000.0, 1e-12);
    assert_near(rig.profit(), -6_000.0, 1e-12);
}

#[test]
fn p14_a_scenarios_loss_is_continuous_in_the_positions() {
    let mut written = book("USD", json!({"ETH-BTC": 100.0}));
    written["risk"] = json!({"scenarios": [
        {"name": "all", "prices": {"*": -0.2}},
        {"name": "named", "prices": {"*": -0.2, "BTC-USD": -0.2}},
    ]});
    let mut rig = priced(written, &[("ETH-BTC", 0.05), ("BTC-USD", 60_000.0)]);
    for positions in [
        json!({"ETH-BTC": 100.0}),
        json!({"ETH-BTC": 100.0, "BTC-USD": 1e-6}),
    ] {
        rig.set("desk", positions);
        let scenarios = rig.portfolio().scenarios;
        assert_near(scenarios[0].loss.unwrap(), 0.2 * 300_000.0, 1e-6);
        assert_near(scenarios[1].loss.unwrap(), 0.36 * 300_000.0, 1e-6);
    }
}

#[test]
fn p16_a_contract_whose_name_shows_it_to_be_inverse_is_refused() {
    let error = refusal(
        book("USD", json!({"BTC-USD-SWAP": 100.0})),
        &["BTC-USD-SWAP"],
    );
    assert!(
        error.contains("positions.BTC-USD-SWAP: is an inverse contract"),
        "{error}"
    );
}

#[test]
fn cash_has_the_risk_of_its_rate_and_no_other() {
    let portfolios = json!([
        {"name": "cash", "currency": "USD", "positions": {"BTC@cash": 2.0, "usd@cash": 1e6}},
        {"name": "spot", "currency": "USD", "positions": {"BTC-USD": 2.0}},
        {"name": "home", "positions": {"USD@cash": 500.0}},
        {"name": "coins", "currency": "BTC", "positions": {"USD@cash": 2000.0}},
    ]);
    let risk = json!({"scenarios": [{"name": "all", "prices": {"*": -0.2}}]});
    let mut rig = Rig::with(
        json!({"portfolios": portfolios, "risk": risk}),
        &["BTC-USD"],
        Source::Live,
        2,
    );
    rig.run(6 * HOUR);
    let [cash, spot, home, coins] = ["cash", "spot", "home", "coins"].map(|name| rig.named(name));
    assert_near(cash.value.unwrap(), spot.value.unwrap() + 1e6, 1e-12);
    assert_near(cash.profit.unwrap(), spot.profit.unwrap(), 1e-9);
    assert_near(
        cash.scenarios[0].loss.unwrap(),
        0.2 * spot.value.unwrap(),
        1e-9,
    );
    for (cash, spot) in cash.risk.iter().zip(&spot.risk) {
        assert_near(cash.var.unwrap(), spot.var.unwrap(), 1e-6);
        let scored = |risk: &volmon::engine::RiskView| risk.record.as_ref().unwrap().observations;
        assert_eq!(scored(cash), scored(spot));
    }
    assert_eq!(
        (home.value, home.profit, home.risk[2].var),
        (Some(500.0), Some(0.0), Some(0.0))
    );
    assert_near(
        coins.value.unwrap(),
        2000.0 / rig.symbol(0).price.unwrap(),
        1e-12,
    );
    assert_near(coins.volatility.unwrap(), rig.volatility(), 1e-9);
    let error = refusal(book("USD", json!({"NOK@cash": 1.0})), &["BTC-USD"]);
    assert!(error.contains("no symbol converts NOK into USD"), "{error}");
}

#[test]
fn an_edit_of_the_positions_does_not_change_the_currency_by_default() {
    let holding = |positions: Value| {
        let mut written = book("", positions);
        written["portfolios"][0]["currency"] = Value::Null;
        written
    };
    let prices = [
        ("ETH-USD", 2000.0),
        ("ADA-BTC", 1e-5),
        ("BTC-USD", 4e4),
        ("SAP-EUR", 9.0),
    ];
    let mut rig = priced(holding(json!({"ETH-USD": 10.0})), &prices);
    rig.print(0, 1990.0);
    let more = holding(json!({"ADA-BTC": 100.0, "ETH-USD": 10.0}));
    rig.reload(more.clone());
    rig.restart(more);
    assert_eq!((&*rig.portfolio().currency, rig.profit()), ("USD", -100.0));
    assert_near(rig.portfolio().value.unwrap(), 19_940.0, 1e-12);
    assert!(
        rig.warnings[0].contains("stays in USD"),
        "{:?}",
        rig.warnings
    );
    // Nothing converts euros.
    rig.reload(holding(json!({"SAP-EUR": 1.0})));
    assert_eq!(&*rig.portfolio().currency, "EUR");
    assert!(
        rig.warnings
            .last()
            .unwrap()
            .contains("its limits are now in EUR")
    );
}

#[test]
fn pence_are_not_taken_for_pounds() {
    let mut written = book("USD", json!({"VOD": 1.0}));
    written["portfolios"][0]["quotes"] = json!({"VOD": "GBp"});
    let error = refusal(written, &["VOD", "GBPUSD"]);
    assert!(error.contains("is priced in GBX"), "{error}");
}
