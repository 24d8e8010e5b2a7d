//! Splits that are announced late or never, and crashes that look like them.

use super::*;

const POSSIBLE_SPLIT: &str = "PossibleSplit";

fn holder(splits: Value) -> Value {
    json!({"clock": {"trading_hours": new_york()}, "splits": splits,
        "portfolios": [{"name": "desk", "positions": {"A": 1000.0}}],
        // Only an opening gap goes beyond so high a confidence, and 99% feeds the capital charge.
        "risk": {"confidence": [0.99, 0.99999]},
        "rules": [{"name": "Breach", "metric": "breach", "confidence": 0.99999},
                  {"name": "Loss", "metric": "loss", "above": 200_000.0}]})
}

fn open_of(day: i64) -> Timestamp {
    START + Span::DAY * day + Span::MINUTE * (14 * 60 + 30)
}

/// Opens the session of `day` with every price multiplied by `gap`, and trades for `minutes`.
fn session(rig: &mut Rig, day: i64, gap: f64, minutes: i64) {
    rig.market.now = open_of(day);
    rig.shock(gap - 1.0);
    rig.run(minutes * MINUTE);
}

/// Three ordinary sessions.
fn after_three_days(written: Value) -> Rig {
    let mut rig = Rig::with(written, &["A"], Source::Live, 1);
    rig.market.trades_per_second = 0.3;
    for (day, gap) in [(0, 1.0), (1, 1.005), (2, 0.995)] {
        session(&mut rig, day, gap, 390);
    }
    rig
}

fn entry(ratio: f64) -> Value {
    json!([{"symbol": "A", "time": open_of(3), "ratio": ratio}])
}

#[test]
fn p8_a_late_announcement_leaves_what_a_timely_one_would_have() {
    // A gap of 0.5 stays out of the volatility. The other two are taken in, and must be taken back.
    for (ratio, gap) in [(2.0, 0.5), (2.0, 0.475), (1.5, 0.667)] {
        for restart in [false, true] {
            let mut timely = after_three_days(holder(entry(ratio)));
            let mut late = after_three_days(holder(json!([])));
            for rig in [&mut timely, &mut late] {
                session(rig, 3, gap, 100);
            }
            assert!(late.profit() < -300_000.0);
            if restart {
                late.restart(holder(entry(ratio)));
            } else {
                late.reload(holder(entry(ratio)));
            }
            assert_eq!(late.firing(POSSIBLE_SPLIT), [""; 0]);
            let (right, repaired) = (timely.portfolio(), late.portfolio());
            assert_eq!(repaired.positions[0].units, 1000.0 * ratio);
            assert_near(repaired.value.unwrap(), right.value.unwrap(), 1e-9);
            assert_near(repaired.profit.unwrap(), right.profit.unwrap(), 1e-6);
            assert_eq!(repaired.capital_add_on, right.capital_add_on);
            for (repaired, right) in repaired.risk.iter().zip(&right.risk) {
                assert_near(repaired.var.unwrap(), right.var.unwrap(), 0.15);
                if &*right.horizon == "1d" {
                    let repaired = repaired.record.as_ref().unwrap();
                    let right = right.record.as_ref().unwrap();
                    assert_eq!(
                        (repaired.observations, repaired.breaches),
                        (right.observations, right.breaches)
                    );
                    assert_eq!(repaired.basel_zone, right.basel_zone);
                }
            }
            // Those made before the split and still waiting are scored in the right units.
            for rig in [&mut timely, &mut late] {
                rig.forecasts.clear();
                rig.run(200 * MINUTE);
            }
            let across = |rig: &Rig| {
                Vec::from_iter(
                    rig.forecasts
                        .iter()
                        .filter(|f| f.issued < open_of(3))
                        .map(|f| f.loss),
                )
            };
            assert!(across(&timely).len() > 100 && across(&late).len() == across(&timely).len());
            assert!(
                across(&late)
                    .iter()
                    .zip(across(&timely))
                    .all(|(a, b)| (a - b).abs() < 1e-4)
            );
        }
    }
}

#[test]
fn p8_units_that_were_set_after_the_split_are_not_multiplied_again() {
    let mut rig = after_three_days(holder(json!([])));
    let (profit, close) = (rig.profit(), rig.symbol(0).price.unwrap());
    session(&mut rig, 3, 0.5, 30);
    rig.set("desk", json!({"A": 2000.0}));
    rig.run(30 * MINUTE);
    rig.reload(holder(entry(2.0)));
    assert_eq!(rig.portfolio().positions[0].units, 2000.0);
    assert_near(
        rig.profit(),
        profit + 2000.0 * rig.symbol(0).price.unwrap() - 1000.0 * close,
        1e-6,
    );
}

#[test]
fn an_entry_that_the_prices_bear_out_can_be_tidied_away_in_any_order() {
    let settings = |splits: Value, units: f64| {
        let mut written = holder(splits);
        written["portfolios"] =
            json!([{"name": "desk", "positions": {"A": units}}, {"name": "route"}]);
        written
    };
    let halfway = [
        (settings(entry(2.0), 1000.0), "has left the settings"),
        (
            settings(entry(2.0), 2000.0),
            "portfolio desk holds 4000 of A",
        ),
        (
            settings(json!([]), 1000.0),
            "those after it; portfolio desk now holds 1000",
        ),
    ];
    for (halfway, warning) in halfway {
        let mut rig = after_three_days(settings(entry(2.0), 1000.0));
        rig.set("route", json!({"A": 10.0}));
        session(&mut rig, 3, 0.5, 30);
        let before = ["desk", "route"].map(|name| rig.named(name));
        rig.reload(halfway);
        rig.reload(settings(json!([]), 2000.0));
        rig.restart(settings(json!([]), 2000.0));
        assert!(
            rig.warnings.iter().any(|told| told.contains(warning)),
            "{:?}",
            rig.warnings
        );
        for before in before {
            let after = rig.named(&before.name);
            assert_eq!(
                (after.positions[0].units, after.value),
                (before.positions[0].units, before.value)
            );
            assert_near(after.profit.unwrap(), before.profit.unwrap(), 1e-9);
            assert_near(
                after.risk[2].var.unwrap(),
                before.risk[2].var.unwrap(),
                0.15,
            );
        }
    }
}

#[test]
fn an_entry_for_a_split_that_never_happened_is_questioned_and_can_be_withdrawn() {
    let mut right = after_three_days(holder(json!([])));
    let mut wrong = after_three_days(holder(entry(2.0)));
    for rig in [&mut right, &mut wrong] {
        session(rig, 3, 1.0, 30);
    }
    let question = wrong.alerts.iter().find(|a| a.name() == POSSIBLE_SPLIT);
    assert!(
        question
            .unwrap()
            .summary
            .contains("the prices do not fit that entry")
    );
    wrong.reload(holder(json!([])));
    assert_eq!(wrong.portfolio().positions[0].units, 1000.0);
    assert_near(wrong.profit(), right.profit(), 1e-6);
    assert_eq!(wrong.firing(POSSIBLE_SPLIT), [""; 0]);
}

#[test]
fn the_question_names_an_entry_that_is_dated_too_late_and_a_second_move_is_told_too() {
    let mut late = entry(2.0);
    late[0]["time"] = json!(open_of(8));
    let mut rig = after_three_days(holder(late));
    session(&mut rig, 3, 0.5, 390);
    session(&mut rig, 4, 0.25, 5);
    assert_eq!(rig.changes(POSSIBLE_SPLIT), [true, false, true]);
    let questions = Vec::from_iter(rig.alerts.iter().filter(|a| a.name() == POSSIBLE_SPLIT));
    let advice = "change its time to \"2024-01-04T14:30:00Z\"";
    assert!(questions[0].summary.contains(advice), "{questions:?}");
    assert!(questions[2].summary.contains("fell 75"), "{questions:?}");

    // An entry that the prices bear out is not to be moved.
    rig.reload(holder(entry(2.0)));
    session(&mut rig, 7, 1.0 / 3.0, 5);
    let latest = rig.alerts.iter().rfind(|a| a.name() == POSSIBLE_SPLIT);
    assert!(
        latest
            .unwrap()
            .summary
            .contains("and ratio = 3, and reload"),
        "{latest:?}"
    );
}

#[test]
fn a_split_that_is_listed_twice_is_refused() {
    let twice = holder(json!([entry(2.0)[0], entry(2.0)[0]]));
    let feed = FeedSpec::new("sim", Source::Live, ["A"]);
    let error = Engine::new(&settings(twice), &[feed]).unwrap_err();
    assert!(
        error.to_string().contains("splits[1]: is listed twice"),
        "{error}"
    );
}

#[test]
fn a_history_that_is_already_adjusted_is_not_adjusted_again() {
    let var_after_history = |is_adjusted: bool| {
        let split = START + Span::MINUTE * 590;
        let written = json!({"splits": [{"symbol": "A", "time": split, "ratio": 4.0}],
            "portfolios": [{"name": "desk", "positions": {"A": 10.0}}]});
        let mut rig = Rig::with(written, &["A"], Source::Live, 3);
        let mut candles = super::account::falling_candles(&mut rig, 600);
        for (_, candle) in &mut candles {
            if is_adjusted || candle.start >= split {
                candle.close /= 4.0;
            }
        }
        rig.engine.tick(rig.market.now);
        rig.engine.warm_up(candles);
        rig.collect();
        let is_told = |warning: &String| warning.contains("adjusted for that split already");
        assert_eq!(rig.warnings.iter().any(is_told), is_adjusted);
        rig.var()
    };
    assert_near(var_after_history(true), var_after_history(false), 1e-9);
}

#[test]
fn p10_a_crash_near_a_whole_ratio_is_a_loss_and_a_question() {
    for (gap, ratio, stays_out) in [
        (0.53, 2, false),
        (0.47, 2, false),
        (0.34, 3, true),
        (0.1, 10, true),
    ] {
        let mut rig = after_three_days(holder(json!([])));
        let (before, night) = (rig.portfolio(), rig.symbol(0).overnight_volatility.unwrap());
        session(&mut rig, 3, gap, 0);
        rig.run(30);
        for alert in [POSSIBLE_SPLIT, "Breach", "Loss"] {
            assert_eq!(rig.firing(alert).len(), 1, "{alert} at {gap}");
        }
        let question = &rig
            .alerts
            .iter()
            .find(|a| a.name() == POSSIBLE_SPLIT)
            .unwrap()
            .summary;
        let entry_told =
            format!("symbol = \"A\", time = \"2024-01-04T14:30:00Z\" and ratio = {ratio},");
        assert!(question.contains(&entry_told), "{question}");
        rig.run(30 * MINUTE);
        assert_near(
            rig.profit() - before.profit.unwrap(),
            before.value.unwrap() * (gap - 1.0),
            0.02,
        );
        let breaches = |view: &PortfolioView| view.risk[2].record.as_ref().unwrap().breaches;
        assert!(breaches(&rig.portfolio()) >= breaches(&before) + 10);
        // One night counts as four standard deviations at most.
        let risen = rig.symbol(0).overnight_volatility.unwrap() / night;
        assert!(
            if stays_out { risen < 1.1 } else { risen > 1.5 },
            "{risen} at {gap}"
        );

        rig.restart(holder(json!([])));
        assert_eq!(rig.changes(POSSIBLE_SPLIT), [true]);
        let profit = rig.profit();
        rig.reload(holder(entry(1.0)));
        assert_eq!(
            (rig.changes(POSSIBLE_SPLIT), rig.profit()),
            (vec![true, false], profit)
        );
        // Now that it is known to be real, it counts in the volatility.
        assert!(rig.symbol(0).overnight_volatility.unwrap() / night > 1.5);
    }
}

#[test]
fn p10_a_halving_after_a_halt_is_a_breach_and_a_question() {
    let mut written = holder(json!([]));
    written["clock"] = json!({});
    let mut rig = Rig::with(written.clone(), &["A"], Source::Live, 2);
    rig.run(6 * HOUR);
    rig.idle(2 * HOUR);
    rig.shock(-0.5);
    rig.run(10);
    for alert in [POSSIBLE_SPLIT, "Breach", "Loss"] {
        assert_eq!(rig.firing(alert).len(), 1, "{alert}");
    }
    let no_split = json!([{"symbol": "A", "time": rig.market.now, "ratio": 1.0}]);
    rig.run(2 * MINUTE);
    assert_near(rig.volatility(), 0.6, 0.3);
    written["splits"] = no_split;
    rig.reload(written);
    assert!(rig.volatility() > 3.0);
}

#[test]
fn p11_an_opening_gap_is_judged_against_the_overnight_var() {
    for (in_overnight_vars, breached) in [(0.7, false), (1.4, true), (20.0, true)] {
        let mut written = holder(json!([]));
        written["risk"] = json!({"confidence": [0.99999], "method": "normal"});
        let mut rig = after_three_days(written);
        let portfolio = rig.portfolio();
        let gap = in_overnight_vars * portfolio.overnight_var.unwrap() / portfolio.value.unwrap();
        session(&mut rig, 3, 1.0 - gap, 1);
        assert_eq!(rig.firing("Breach").len() == 1, breached, "a gap of {gap}");
    }
}

#[test]
fn a_breach_in_a_sessions_last_bar_resolves_after_the_close() {
    let mut written = holder(json!([]));
    let on_the_symbol =
        json!({"name": "Breach", "metric": "breach", "symbol": "A", "confidence": 0.99999});
    written["rules"][1] = on_the_symbol;
    let mut rig = after_three_days(written);
    session(&mut rig, 3, 1.0, 389);
    rig.shock(-0.02);
    rig.run(50);
    assert_eq!(rig.firing("Breach"), ["desk", "A"]);
    rig.idle(HOUR);
    assert_eq!(rig.firing("Breach"), [""; 0]);
}
