//! What receivers are told while an alert goes on, and in the daily digest.

use jiff::{SignedDuration, Timestamp};
use nix::sys::signal::Signal;
use serde_json::json;

use super::*;
use crate::support::mock::{Reply, Server};
use crate::support::receiver::Receiver;

const PAGE: &str = "https://risk.example.invalid/desk";

pub(super) fn texts(slack: &Server) -> Vec<String> {
    let text = |body: &str| {
        Some(
            serde_json::from_str::<Value>(body).ok()?["text"]
                .as_str()?
                .to_owned(),
        )
    };
    Vec::from_iter(
        slack
            .requests()
            .iter()
            .filter_map(|request| text(&request.body)),
    )
}

#[test]
fn a_limit_is_told_again_at_each_step_and_a_repeat_has_the_figure_of_now_and_the_worst() {
    let hook = Receiver::start();
    let (_exchange, daemon) = warm("[models]\nrefit_every = 1000000\n");
    let limit = 2.0 * hourly_var(&daemon);
    let written = std::fs::read_to_string(daemon.path("volmon.toml")).unwrap();
    let reload = |repeat: &str| {
        daemon.write_settings(&format!(
            "server.public_url = '{PAGE}'\n{written}{}[[alerts.receivers]]\nkind = 'webhook'\n\
             url = '{}'\ngroup_interval = '0s'\nrepeat_interval = '{repeat}'",
            var_rule(limit),
            hook.url()
        ));
        daemon.signal(Signal::SIGHUP);
    };
    reload("1h");
    daemon.wait_for_log("settings reloaded");
    let hold = |times: f64| {
        call(
            &daemon,
            "PUT",
            POSITIONS,
            &json!({"AAA": 20.0 * times, "BBB": 2.0 * times}),
        )
    };
    let told = |count: usize| daemon.wait("a message", || hook.alerts().into_iter().nth(count - 1));
    let near = |value: &Value, times: f64| (number(value) / limit / times - 1.0).abs() < 0.05;
    // Those without a number bring no message: they reach no step, or one that has been told.
    for (times, message) in [
        (1.1, Some(1)),
        (1.3, None),
        (1.7, Some(2)),
        (1.2, None),
        (1.8, None),
        (2.4, Some(3)),
        (4.7, Some(4)),
        (3.0, None),
    ] {
        hold(times);
        if let Some(alert) = message.map(told) {
            assert!(
                near(&alert["annotations"]["value"], times),
                "{times}: {alert}"
            );
            assert_eq!(alert["generatorURL"], PAGE);
            assert_eq!(alert["startsAt"], told(1)["startsAt"]);
        }
    }
    reload("1s");
    let facts = &told(5)["annotations"];
    assert!(
        near(&facts["value"], 3.0) && near(&facts["worst"], 4.7),
        "{facts}"
    );
    let banner = firing(&daemon, "Limit").unwrap();
    assert!(near(&banner["annotations"]["value"], 3.0), "{banner}");
    assert_has(
        &daemon.get("/").1,
        &["The worst so far was", "To get back inside"],
    );

    hold(0.5);
    let facts = &hook.wait_for("Limit", "resolved")["annotations"];
    assert!(
        near(&facts["value"], 0.5) && near(&facts["worst"], 4.7),
        "{facts}"
    );
}

#[test]
fn the_digest_comes_once_at_its_time_with_the_days_figures_and_late_after_a_stop() {
    let slack = Server::http(|_| Reply::new(200, "ok"));
    let (mut exchange, mut daemon) = warm(&var_rule(1.0));
    exchange.play(&daemon, 59);
    let profit = |daemon: &Daemon| {
        daemon
            .metrics()
            .get("volmon_portfolio_profit", &[])
            .unwrap()
    };
    exchange.play(&daemon, 1_440);
    let written = std::fs::read_to_string(daemon.path("volmon.toml")).unwrap();
    let due = Timestamp::now() + SignedDuration::from_secs(6);
    let at = due
        .in_tz("Asia/Tokyo")
        .unwrap()
        .strftime("%H:%M:%S")
        .to_string();
    daemon.write_settings(&format!(
        "{written}[alerts.digest]\nat = '{at}'\nzone = 'Asia/Tokyo'\n\
         [[alerts.receivers]]\nkind = 'slack'\nurl = '{}'\nseverities = ['info']",
        slack.url()
    ));
    daemon.signal(Signal::SIGHUP);
    let digests = || {
        Vec::from_iter(
            texts(&slack)
                .into_iter()
                .filter(|text| text.contains("Daily digest")),
        )
    };
    let digest = daemon.wait("the digest", || digests().pop());
    assert!(Timestamp::now().as_second() >= due.as_second());
    let day_ago = "SELECT format('%f', profit) FROM portfolio_history
                   WHERE time_ms = (SELECT max(time_ms) - 86400000 FROM portfolio_history)";
    let gain = profit(&daemon) - stored(&daemon, day_ago)[0].parse::<f64>().unwrap();
    let (_, said) = digest.split_once("Profit ").unwrap();
    let said: f64 = said.split(' ').next().unwrap().parse().unwrap();
    assert!((said - gain).abs() < 0.01, "{gain}\n{digest}");
    let var = format!("1h 99% VaR {:.0}", hourly_var(&daemon).floor());
    assert_has(
        &digest,
        &[
            "Asia/Tokyo",
            "Firing now: Limit",
            &var,
            "of 1,440 forecasts",
            "Largest shares of the 1h 99% VaR: BBB",
        ],
    );

    // A restart owes none. One after a stop that spanned its time owes one.
    daemon.stop(Signal::SIGTERM);
    exchange.restart(&mut daemon);
    exchange.play(&daemon, 2);
    daemon.stop(Signal::SIGTERM);
    assert_eq!(digests().len(), 1);
    let store = rusqlite::Connection::open(daemon.path("volmon.db")).unwrap();
    store
        .execute("UPDATE digest SET until_ms = until_ms - 3 * 86400000", [])
        .unwrap();
    drop(store);
    exchange.restart(&mut daemon);
    daemon.wait("the late digest", || (digests().len() == 2).then_some(()));
}

#[test]
fn a_limit_that_is_tightened_is_told_at_the_step_that_it_then_has() {
    let (hook, mut exchange) = (Receiver::start(), Exchange::start());
    let limited = |above: u32| {
        format!(
            "{}[[alerts.rules]]\nname = 'Gross'\nmetric = 'gross_value'\nabove = {above}\n\
         [[alerts.receivers]]\nkind = 'webhook'\nurl = '{}'",
            settings(&exchange),
            hook.url()
        )
    };
    let (daemon, tighter) = (Daemon::start(&limited(2_500)), limited(500));
    exchange.play(&daemon, 3);
    hook.wait_for("Gross", "firing");
    daemon.write_settings(&tighter);
    daemon.signal(Signal::SIGHUP);
    let second = daemon.wait("the step", || hook.alerts().into_iter().nth(1));
    assert_eq!(second["annotations"]["step"], "4", "{second}");
}

#[test]
fn a_second_fall_is_told_while_the_alert_of_the_first_is_kept_firing() {
    let (hook, mut exchange) = (Receiver::start(), Exchange::start());
    let daemon = Daemon::start(&format!(
        "{}[[alerts.rules]]\nname = 'Fall'\nmetric = 'loss'\nabove = 50\nkeep_for = '1h'\n\
         [[alerts.receivers]]\nkind = 'webhook'\nurl = '{}'",
        settings(&exchange),
        hook.url()
    ));
    exchange.play(&daemon, 40);
    for _ in 0..2 {
        let told = || {
            hook.alerts()
                .into_iter()
                .filter(|alert| alert["status"] == "firing")
                .count()
        };
        let before = told();
        exchange.prices = exchange.prices.map(|price| price * 0.85);
        exchange.play(&daemon, 5);
        daemon.wait("a message", || (told() > before).then_some(()));
    }
}
