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
fn an_entry_can_be_tidied_away_or_withdrawn() {
    let mut rig = after_three_days(holder(entry(2.0)));
    session(&mut rig, 3, 0.5, 30);
    let before = rig.portfolio();
    // With the units as they were, there was no split after all.
    rig.reload(holder(json!([])));
    assert_near(
        rig.portfolio().value.unwrap(),
        before.value.unwrap() / 2.0,
        1e-9,
    );
    assert_near(
        rig.profit(),
        before.profit.unwrap() - before.value.unwrap() / 2.0,
        1e-9,
    );
    rig.reload(holder(entry(2.0)));
    // With today's units in their place, it is only tidied away.
    let mut tidy = holder(json!([]));
    tidy["portfolios"][0]["positions"]["A"] = json!(2000.0);
    rig.reload(tidy.clone());
    rig.restart(tidy);
    let after = rig.portfolio();
    assert_eq!(
        (after.positions[0].units, after.value),
        (2000.0, before.value)
    );
    assert_near(after.profit.unwrap(), before.profit.unwrap(), 1e-9);
    assert_near(
        after.risk[2].var.unwrap(),
        before.risk[2].var.unwrap(),
        0.15,
    );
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
        let risen = rig.symbol(0).overnight_volatility.unwrap() / night;
        assert!(
            if stays_out { risen < 1.1 } else { risen > 10.0 },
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
    }
}

#[test]
fn p10_a_halving_after_a_halt_is_a_breach_and_a_question() {
    let mut written = holder(json!([]));
    written["clock"] = json!({});
    let mut rig = Rig::with(written, &["A"], Source::Live, 2);
    rig.run(6 * HOUR);
    rig.idle(2 * HOUR);
    rig.shock(-0.5);
    rig.run(10);
    for alert in [POSSIBLE_SPLIT, "Breach", "Loss"] {
        assert_eq!(rig.firing(alert).len(), 1, "{alert}");
    }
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
