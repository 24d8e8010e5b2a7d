//! `what-if`, `explain` and the advice in an alert, against what then really happens.

use serde_json::json;

use super::*;
use crate::support::live::{LiveVenue, until_watching};
use crate::support::metrics::Metrics;
use crate::support::mock::json_trade;
use crate::support::receiver::Receiver;
use crate::support::stderr;

const WHAT_IF: &str = "/api/v1/portfolios/desk/what-if";
const EXPLAIN: &str = "/api/v1/portfolios/desk/explain";

/// The refit that a day of bars ends with would otherwise move the VaR between two readings.
const ONE_FIT: &str = "[models]\nrefit_every = 1000000\n";

fn vars(portfolio: &Value) -> Vec<f64> {
    let risks = portfolio["risk"].as_array().unwrap().iter();
    risks.map(|risk| number(&risk["var"])).collect()
}

#[test]
fn a_what_if_changes_nothing_and_agrees_with_making_the_trade() {
    let (_exchange, daemon) = warm(ONE_FIT);
    let mut held = [10.0, 1.0];
    // A small trade, one that makes a hedge, and one that closes all.
    for trade in [[1.0, 0.0], [9.0, -2.0], [-20.0, 1.0]] {
        let answer = call(
            &daemon,
            "POST",
            WHAT_IF,
            &json!({"AAA": trade[0], "BBB": trade[1]}),
        );
        assert_eq!(
            get(&daemon, POSITIONS)["positions"],
            json!({"AAA": held[0], "BBB": held[1]})
        );
        held = [held[0] + trade[0], held[1] + trade[1]];
        let before = vars(&daemon.snapshot()["portfolios"][0]);
        call(
            &daemon,
            "PUT",
            POSITIONS,
            &json!({"AAA": held[0], "BBB": held[1]}),
        );
        let after = vars(&daemon.snapshot()["portfolios"][0]);
        assert_eq!(after.len(), 3);
        let said = [vars(&answer["before"]), vars(&answer["after"])].concat();
        for (said, real) in said.into_iter().zip([before, after].concat()) {
            assert!(
                (said - real).abs() <= 0.02 * real,
                "{trade:?}: {said} against {real}"
            );
        }
    }
}

#[test]
fn the_advised_trade_ends_the_alert_and_a_tenth_less_does_not() {
    let (mut exchange, daemon) = warm(&format!("{ONE_FIT}{}", var_rule(60.0)));
    exchange.deviation *= 4.0;
    exchange.play(&daemon, 30);
    let alert = daemon.wait("the alert", || firing(&daemon, "Limit"));
    let facts = &alert["annotations"];
    assert_eq!(facts["cause"], "volatility", "{alert}");
    let (symbol, units) = (
        facts["trade_symbol"].as_str().unwrap(),
        number(&facts["trade_units"]),
    );
    let after = |share: f64| {
        let answer = call(&daemon, "POST", WHAT_IF, &json!({symbol: share * units}));
        vars(&answer["after"])[1]
    };
    // It resolves 2% inside the limit.
    assert!(after(1.0) < 58.8 && after(0.9) > 58.8, "{alert}");

    let mut positions = get(&daemon, POSITIONS)["positions"].clone();
    positions[symbol] = (number(&positions[symbol]) + units).into();
    call(&daemon, "PUT", POSITIONS, &positions);
    daemon.wait("its end", || {
        firing(&daemon, "Limit").is_none().then_some(())
    });
}

/// The share of the change in a VaR that is put on `cause`. All parts must add up.
fn share_of(cause: &str, since: &str, horizon: &str, daemon: &Daemon) -> f64 {
    let answer = get(
        daemon,
        &format!("{EXPLAIN}?since={since}&horizon={horizon}"),
    );
    let sum = |one: &Value| {
        one["parts"]
            .as_object()
            .unwrap()
            .values()
            .map(number)
            .sum::<f64>()
    };
    let change = |one: &Value| number(&one["to"]) - number(&one["from"]);
    let positions = answer["positions"].as_array().unwrap();
    for one in positions.iter().chain([&answer]) {
        assert!((sum(one) - change(one)).abs() < 1e-9, "{answer}");
    }
    assert!((positions.iter().map(change).sum::<f64>() - change(&answer)).abs() < 1e-9);
    let var = daemon
        .metrics()
        .get("volmon_var", &[("horizon", horizon)])
        .unwrap();
    assert!((number(&answer["to"]) / var - 1.0).abs() < 0.01);
    assert!(
        change(&answer).abs() > 0.3 * number(&answer["from"]),
        "{answer}"
    );
    println!("{cause}: {}", answer["parts"]);
    number(&answer["parts"][cause]) / change(&answer)
}

#[test]
fn a_trade_is_put_on_the_positions() {
    let (mut exchange, daemon) = warm("");
    call(&daemon, "PUT", POSITIONS, &json!({"AAA": 60, "BBB": 1}));
    exchange.play(&daemon, 5);
    let share = share_of("positions", "10m", "1h", &daemon);
    assert!((0.9..1.1).contains(&share), "{share}");
}

#[test]
fn a_wilder_market_is_put_on_the_volatility_also_after_a_restart() {
    let (mut exchange, mut daemon) = warm("");
    exchange.play(&daemon, 1_440);
    exchange.deviation *= 4.0;
    exchange.play(&daemon, 120);
    daemon.stop(nix::sys::signal::Signal::SIGTERM);
    exchange.restart(&mut daemon);
    exchange.play(&daemon, 3);
    let share = share_of("volatility", "125m", "1h", &daemon);
    assert!((0.9..1.1).contains(&share), "{share}");
}

#[test]
fn a_hedge_that_breaks_is_put_on_the_correlation() {
    let mut exchange = Exchange::start();
    exchange.correlation = 0.9;
    let hedged = settings(&exchange).replace("AAA = 10, BBB = 1", "AAA = 20, BBB = -1");
    let daemon = Daemon::start(&hedged);
    exchange.warm(&daemon);
    // Two days come twice, the second time with BBB's returns turned round. So each instrument moves
    // just as much as it did, and nothing differs but how they move together.
    let (start, first) = (exchange.prices, exchange.simulate(2_880));
    let second =
        first
            .iter()
            .zip([0, 1].into_iter().cycle())
            .map(|(&(symbol, price, time), place)| {
                let moved = (price / start[place]).powi([1, -1][place]);
                (
                    symbol,
                    exchange.prices[place] * moved,
                    time + 2 * 86_400_000,
                )
            });
    let trades = first.iter().copied().chain(second);
    let frames =
        Vec::from_iter(trades.map(|(symbol, price, time)| json_trade(symbol, price, time)));
    let count = |scrape: &Metrics| scrape.sum("volmon_trades_total", &[]);
    let all = count(&daemon.metrics()) + frames.len() as f64;
    exchange.send_frames(frames);
    daemon.wait_for("the trades", |scrape| count(scrape) >= all);
    // The hour's VaR is also breached while its correlation catches up, and rightly puts a tenth on
    // what it learns from that.
    let share = share_of("correlation", "2d", "1d", &daemon);
    assert!((0.9..1.1).contains(&share), "{share}");
}

#[test]
fn the_commands_print_tables_and_a_bad_question_gets_its_reason() {
    let (_exchange, daemon) = warm(&var_rule(100.0));
    let table = stdout(&ask(&daemon, &["what-if", "desk", "AAA=+500", "BBB=-0.5"]));
    assert_has(
        &table,
        &["buy 500 AAA and sell 0.5 BBB", "1d 99% VaR", "USD", "over"],
    );
    let table = stdout(&ask(&daemon, &["explain", "desk"]));
    assert_has(&table, &["the 1h 99% VaR went from", "Correlation", "BBB"]);
    let json: Value = serde_json::from_slice(
        &ask(
            &daemon,
            &["explain", "desk", "--since=1h", "--horizon=24h", "--json"],
        )
        .stdout,
    )
    .unwrap();
    assert_eq!(json["horizon"], "1d");

    for (arguments, code, reason) in [
        ("what-if desk DOGE=1", 2, "DOGE"),
        ("what-if desk AAA=NaN", 2, "such as BTCUSDT=-0.5"),
        (
            "what-if desk/x AAA=1",
            2,
            r#"no portfolio "desk/x"; the settings have "desk""#,
        ),
        ("explain desk --horizon 4h", 2, "1h at 0.99"),
        ("explain desk --since 2d", 1, "begins at 2024-01-01"),
    ] {
        let output = ask(&daemon, &Vec::from_iter(arguments.split(' ')));
        assert_eq!(output.status.code(), Some(code), "{arguments}");
        assert_has(&stderr(&output), &[reason]);
    }
    for query in ["since=soon", "sinse=1h", "since=-1h"] {
        assert_eq!(daemon.get(&format!("{EXPLAIN}?{query}")).0, 400, "{query}");
    }
    let (status, answer) = daemon.request("POST", WHAT_IF, None, r#"{"AAA": 1e308}"#);
    assert!(status < 500 && !answer.contains("null"), "{answer}");
}

#[test]
fn an_answer_on_prices_that_stand_still_says_so() {
    let (venue, hook) = (LiveVenue::start(), Receiver::start());
    let daemon = Daemon::start(&venue.settings(&hook).replace(
        "[[alerts.rules]]",
        "[alerts]\nblind_after = '1s'\n[[alerts.rules]]",
    ));
    until_watching(&daemon);
    venue.state().is_down = true;
    // The same alert may still be firing for the warm-up, and end before the outage is told.
    let is_of_the_outage = |alert: &Value| alert["summary"].to_string().contains("which is down");
    let blind = daemon.wait("the alert", || {
        firing(&daemon, "PortfolioBlind").filter(is_of_the_outage)
    });
    assert_eq!(blind["labels"]["portfolio"], "desk");
    for question in [&["what-if", "desk", "AAA=1"][..], &["explain", "desk"]] {
        assert_has(&stderr(&ask(&daemon, question)), &["note: ", "desk"]);
    }
    // The venue takes each new call for a moment, in which the feed is up.
    daemon.wait("the status to say so", || {
        stdout(&ask(&daemon, &["status"]))
            .contains("feed down")
            .then_some(())
    });
}
