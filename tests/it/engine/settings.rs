//! A bad setting names its key.

use super::*;

#[test]
fn a_bad_setting_names_its_key() {
    let rule = |rule: Value| json!({"portfolios": desk(), "rules": [rule]});
    let holding = |positions: Value| json!({"portfolios": [{"name": "p", "currency": "USD", "positions": positions}]});
    let feeds = [
        FeedSpec::new("one", Source::Live, ["A", "B", "TWICE", "SAP-EUR"]),
        FeedSpec::new("two", Source::Live, ["TWICE"]),
    ];
    for (written, key) in [
        (json!({"clock": {"bar": "0s"}}), "clock.bar"),
        (
            json!({"models": {"volatility": "guess"}}),
            "models.volatility",
        ),
        (
            json!({"models": {"covariance": "vech", "window": 300}}),
            "models.covariance",
        ),
        (
            json!({"models": {"window": 100}}),
            "models.min_observations",
        ),
        (json!({"risk": {"confidence": [99.0]}}), "risk.confidence"),
        (json!({"risk": {"horizons": ["90s"]}}), "risk.horizons"),
        (holding(json!({"C": 1.0})), "portfolios[0].positions.C"),
        (
            holding(json!({"TWICE": 1.0})),
            "portfolios[0].positions.TWICE",
        ),
        (
            holding(json!({"SAP-EUR": 1.0})),
            "portfolios[0].positions.SAP-EUR",
        ),
        (
            rule(json!({"name": "r", "metric": "fear"})),
            "alerts.rules[0].metric",
        ),
        (
            rule(json!({"name": "r", "metric": "var"})),
            "alerts.rules[0].above",
        ),
        (
            rule(json!({"name": "r", "metric": "stale", "above": 1.0})),
            "alerts.rules[0].above",
        ),
        (
            rule(json!({"name": "r", "metric": "var", "above": 1.0, "horizon": "2h"})),
            "alerts.rules[0].horizon",
        ),
        (
            rule(json!({"name": "r", "metric": "breach", "portfolio": "x"})),
            "alerts.rules[0].portfolio",
        ),
        (
            rule(json!({"name": "r", "metric": "stale", "clock": "bar"})),
            "alerts.rules[0].clock",
        ),
    ] {
        let error = Engine::new(&settings(written), &feeds).expect_err(key);
        assert_eq!(error.key(), key, "{error}");
    }
    assert!(Engine::new(&settings(holding(json!({"TWICE@two": 1.0}))), &feeds).is_ok());
}

#[test]
fn one_bar_is_always_a_horizon_and_labels_keep_their_spelling() {
    let horizons = |written| {
        let risk = Rig::new(written, 0).symbol(0).risk;
        risk.iter()
            .map(|risk| risk.horizon.to_string())
            .collect::<Vec<_>>()
    };
    assert_eq!(
        horizons(json!({"clock": {"bar": "5m"}})),
        ["5m", "1h", "1d"]
    );
    assert_eq!(
        horizons(json!({"risk": {"horizons": ["24h", "60s"]}})),
        ["60s", "24h"]
    );
}
