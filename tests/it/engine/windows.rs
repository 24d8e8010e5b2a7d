//! Rules on a loss, a return and a drawdown over a window, and on percentages, against plain sums.

use super::*;

fn watching(rules: Value) -> Value {
    json!({"portfolios": desk(), "rules": rules})
}

/// The figure that the named rule sees on its first subject.
fn figure(rig: &Rig, name: &str) -> f64 {
    let mut limits = rig.engine.snapshot().limits.into_iter();
    limits
        .find(|limit| limit.labels["alertname"] == name)
        .unwrap()
        .value
        .unwrap()
}

/// The last close of a symbol at or before `time`.
fn close_at(rig: &Rig, symbol: &str, time: Timestamp) -> f64 {
    let mut bars = rig.bars.iter();
    bars.rfind(|bar| &*bar.symbol == symbol && bar.end <= time)
        .unwrap()
        .close
}

#[test]
fn a_steady_fall_fires_over_a_window_though_no_bar_shows_it() {
    let written = watching(json!([
        {"name": "Bar", "metric": "return", "symbol": "A", "below": "-5%"},
        {"name": "Hour", "metric": "return", "symbol": "A", "window": "1h", "below": "-5%"},
        {"name": "Loss", "metric": "loss", "window": "1h", "above": 100.0},
        {"name": "Share", "metric": "loss", "window": "1h", "above": "3%"},
    ]));
    let mut rig = Rig::new(written.clone(), 1);
    rig.market.volatility = 0.1;
    rig.run(2 * HOUR);
    for minute in 0..60 {
        rig.shock(0.9_f64.powf(1.0 / 60.0) - 1.0);
        rig.run(MINUTE);
        match minute {
            20 => rig.restart(written.clone()),
            40 => rig.reload(written.clone()),
            _ => {}
        }
    }
    rig.run(10);
    assert_eq!(
        ["Bar", "Hour", "Loss", "Share"].map(|name| rig.changes(name).len()),
        [0, 1, 1, 1]
    );
    let start = rig.bars.last().unwrap().end - Span::HOUR;
    let moved = |place, symbol| rig.symbol(place).price.unwrap() - close_at(&rig, symbol, start);
    assert_near(
        figure(&rig, "Hour"),
        moved(0, "A") / close_at(&rig, "A", start),
        1e-9,
    );
    assert_near(
        figure(&rig, "Loss"),
        moved(1, "B") - 3.0 * moved(0, "A"),
        1e-9,
    );

    rig.run(HOUR);
    assert_eq!(rig.changes("Hour"), [true, false]);
}

#[test]
fn todays_loss_counts_what_was_held_and_starts_anew_at_the_zones_midnight() {
    let rule = json!({"name": "Day", "metric": "loss", "window": "today", "zone": "America/New_York", "above": 150.0});
    let mut rig = Rig::new(watching(json!([rule])), 2);
    rig.market.volatility = 0.1;
    rig.run(HOUR);
    rig.shock(-0.1);
    rig.run(HOUR);
    // Selling after the fall keeps the loss.
    rig.set("desk", json!({}));
    rig.run(HOUR);
    assert_near(figure(&rig, "Day"), -rig.profit(), 0.01);
    // Midnight in New York is 05:00 UTC.
    rig.idle(HOUR + 58 * MINUTE);
    rig.run(MINUTE);
    assert_eq!(rig.changes("Day"), [true]);
    rig.run(2 * MINUTE);
    assert_eq!(
        (rig.changes("Day"), figure(&rig, "Day")),
        (vec![true, false], 0.0)
    );
}

#[test]
fn a_drawdown_is_from_the_highest_close_and_percentages_are_of_gross_value() {
    let mut rig = Rig::new(
        watching(json!([
            {"name": "Down", "metric": "drawdown", "above": 100.0},
            {"name": "Gross", "metric": "gross_value", "above": 4_200.0},
            {"name": "Var", "metric": "var", "horizon": "1h", "above": "50%"},
        ])),
        3,
    );
    rig.run(HOUR);
    for change in [0.1, -0.07] {
        rig.shock(change);
        rig.run(HOUR);
    }
    let value_at = |end| 3.0 * close_at(&rig, "A", end) - close_at(&rig, "B", end);
    let closes = rig.bars.iter().skip(2).map(|bar| value_at(bar.end));
    let (peak, book) = (closes.fold(0.0, f64::max), rig.portfolio());
    assert_near(figure(&rig, "Down"), peak - book.value.unwrap(), 1e-9);
    assert_eq!(
        (rig.firing("Down").len(), rig.changes("Gross")[0]),
        (1, true)
    );
    let gross = book.gross_value.unwrap();
    assert_near(figure(&rig, "Var"), rig.var_over("1h") / gross, 1e-12);
    let limit = book.risk.iter().find_map(|risk| risk.limit).unwrap();
    assert_near(limit, gross / 2.0, 1e-12);
}

#[test]
fn a_figure_that_hovers_at_its_limit_does_not_flap_by_default() {
    let rule = |name, keep_for: Value| json!({"name": name, "metric": "volatility", "clock": "event", "symbol": "A", "above": 0.65, "keep_for": keep_for});
    let mut rig = Rig::new(
        watching(json!([
            rule("Usual", Value::Null),
            rule("Bare", json!("0s"))
        ])),
        4,
    );
    rig.run(12 * HOUR);
    let changes = ["Usual", "Bare"].map(|name| rig.changes(name).len());
    assert!(
        changes[0] <= 12 && changes[1] > 5 * changes[0],
        "{changes:?}"
    );
}

#[test]
fn a_trade_ends_an_alert_at_once_even_if_it_has_flapped() {
    let mut rig = Rig::new(
        watching(json!([{"name": "Gross", "metric": "gross_value", "above": 6_000.0}])),
        5,
    );
    rig.run(HOUR);
    for _ in 0..3 {
        for units in [10.0, 1.0] {
            rig.set("desk", json!({"A": units}));
            assert_eq!(rig.firing("Gross").len(), usize::from(units > 6.0));
            rig.run(MINUTE);
        }
    }
}

#[test]
fn a_window_is_never_shorter_than_it_says() {
    let rule =
        json!({"name": "Two", "metric": "return", "symbol": "A", "window": "2m", "below": "-5%"});
    let mut rig = Rig::new(watching(json!([rule])), 6);
    rig.market.volatility = 0.01;
    rig.run(HOUR + 50);
    // Two falls of 3%, 75 s apart, in three bars.
    for seconds in [75, 10] {
        rig.shock(-0.03);
        rig.run(seconds);
    }
    assert_eq!(rig.firing("Two"), ["A"]);
}

#[test]
fn a_window_that_is_added_later_sees_the_past_or_says_from_when_it_does() {
    let mut rig = Rig::new(watching(json!([])), 7);
    (rig.market.volatility, rig.market.trades_per_second) = (0.01, 0.1);
    rig.run(DAY + 8 * HOUR);
    rig.shock(-0.1);
    rig.run(DAY + 8 * HOUR);
    let rule =
        |name, window| json!({"name": name, "metric": "loss", "window": window, "above": 100.0});
    rig.reload(watching(json!([rule("Days", "2d"), rule("Week", "7d")])));
    rig.run(MINUTE);
    assert_near(figure(&rig, "Days"), 200.0, 0.05);
    assert_near(figure(&rig, "Week"), -rig.profit(), 0.01);
    let words = Vec::from_iter(
        rig.engine
            .snapshot()
            .limits
            .into_iter()
            .map(|limit| limit.description),
    );
    assert_eq!(words[0], "desk loss over 2d");
    assert!(
        words[1].starts_with("desk loss over 7d (known from 2024-01-01 00:0"),
        "{words:?}"
    );
}
