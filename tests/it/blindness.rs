//! While a limit cannot be watched, someone is told.

use std::thread::sleep;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::daemon::reload;
use crate::storage::{number, put_positions};
use crate::support::daemon::Daemon;
use crate::support::faults::WallClock;
use crate::support::live::{LiveVenue, SYMBOLS, until_watching};
use crate::support::mock::{Reply, Server, now_millis};
use crate::support::receiver::Receiver;
use crate::support::{stderr, volmon};

const SOON: &str = "alerts.blind_after = '1s'\n";

fn summary(alert: &Value) -> &str {
    alert["annotations"]["summary"].as_str().unwrap()
}

fn statuses(receiver: &Receiver, name: &str) -> Vec<Value> {
    let alerts = receiver.alerts().into_iter();
    let named = alerts.filter(|alert| alert["labels"]["alertname"] == name);
    named.map(|alert| alert["status"].clone()).collect()
}

/// A daemon that has its VaR, with these keys in front of its settings and these sections after.
/// It then hears of blindness after a second, and has not done so yet.
fn watching(keys: &str, sections: &str) -> (LiveVenue, Receiver, Daemon) {
    let (venue, receiver) = (LiveVenue::start(), Receiver::start());
    let settings = format!("{keys}\n{}\n{sections}", venue.settings(&receiver));
    let daemon = Daemon::start(&settings);
    until_watching(&daemon);
    reload(&daemon, &format!("{SOON}{settings}"));
    (venue, receiver, daemon)
}

#[test]
fn a_dead_feed_is_told_after_thirty_seconds_whatever_the_filters() {
    let (venue, receiver) = (LiveVenue::start(), Receiver::start());
    let filters = "severities = ['page']\nlabels = { team = 'rates' }";
    let daemon = Daemon::start(&format!("{}{filters}", venue.settings(&receiver)));
    until_watching(&daemon);
    let fell = Instant::now();
    venue.state().is_down = true;
    let down = receiver.wait_for("FeedDown", "firing");
    assert!(fell.elapsed() >= Duration::from_secs(30));
    assert!(
        summary(&down).starts_with("Feed live is down, so its prices stand still: "),
        "{down}"
    );
    let blind = receiver.wait_for("PortfolioBlind", "firing");
    assert!(
        summary(&blind).contains("AAA is on feed live, which is down"),
        "{blind}"
    );
    assert_eq!(daemon.metrics().get("volmon_watching", &[]), Some(0.0));

    venue.state().is_down = false;
    receiver.wait_for("FeedDown", "resolved");
    receiver.wait_for("PortfolioBlind", "resolved");
    assert_eq!(receiver.alerts().len(), 4, "{:?}", receiver.alerts());
}

#[test]
fn a_restart_in_an_outage_resolves_nothing() {
    let (venue, receiver, mut daemon) = watching("", "");
    venue.state().is_down = true;
    receiver.wait_for("FeedDown", "firing");
    receiver.wait_for("PortfolioBlind", "firing");
    daemon.stop(Signal::SIGTERM);
    daemon.restart();
    // Longer than the notifier gives an engine to remember its alerts.
    sleep(Duration::from_secs(12));
    assert_eq!(receiver.alerts().len(), 2, "{:?}", receiver.alerts());
    venue.state().is_down = false;
    assert!(
        summary(&receiver.wait_for("FeedDown", "resolved")).starts_with("Over. It was: Feed live")
    );
}

#[test]
fn a_mute_symbol_blinds_its_portfolio_and_its_rules_and_a_mute_feed_stops_the_bars() {
    let rule = "[[alerts.rules]]\nname = 'Wild'\nmetric = 'volatility'\nsymbol = 'CCC'\nabove = 99";
    let (venue, receiver, _daemon) = watching("", rule);
    venue.state().mute = vec!["CCC"];
    let symbol = receiver.wait_for("SymbolBlind", "firing");
    assert!(
        summary(&symbol).starts_with("CCC has had no price since 20"),
        "{symbol}"
    );
    assert_eq!(receiver.alerts().len(), 1);

    venue.state().mute = SYMBOLS.into();
    receiver.wait_for("PortfolioBlind", "firing");
    let stopped = receiver.wait_for("BarsStopped", "firing");
    assert_eq!(
        summary(&stopped),
        "Feed live yields no bars: it is connected, but sends no trades"
    );
    venue.state().mute.clear();
    for name in ["SymbolBlind", "PortfolioBlind", "BarsStopped"] {
        receiver.wait_for(name, "resolved");
    }
    assert!(statuses(&receiver, "FeedDown").is_empty());
}

#[test]
fn a_sliver_of_a_new_symbol_is_told_until_the_var_is_back_and_a_flat_book_is_not_blind() {
    let (venue, receiver) = (LiveVenue::start(), Receiver::start());
    let settings = venue.settings(&receiver);
    let daemon = Daemon::start(&settings.replace(r#", "CCC""#, ""));
    until_watching(&daemon);
    reload(&daemon, &format!("{SOON}{settings}"));
    put_positions(&daemon, &json!({"AAA": 1, "CCC": 0.001}));
    let blind = receiver.wait_for("PortfolioBlind", "firing");
    let words = "desk has no VaR, so its risk is not watched: CCC ";
    assert!(summary(&blind).starts_with(words), "{blind}");
    receiver.wait_for("PortfolioBlind", "resolved");

    put_positions(&daemon, &json!({}));
    sleep(Duration::from_secs(2));
    assert_eq!(daemon.metrics().get("volmon_watching", &[]), Some(1.0));
}

#[test]
fn heartbeats_stop_with_the_watch_even_if_its_alert_is_turned_off() {
    let switch = Server::http(|_| Reply::new(200, "OK"));
    let keys = format!(
        "alerts.disable = ['FeedDown']\nalerts.heartbeat = {{ url = '{}/ping/key', every = '200ms' }}",
        switch.url()
    );
    let (venue, receiver, daemon) = watching(&keys, "");
    assert_eq!(switch.requests()[0].path, "/ping/key");
    let stand_still = || {
        let before = switch.requests().len();
        sleep(Duration::from_secs(2));
        switch.requests().len() == before
    };
    assert!(!stand_still());

    venue.state().is_down = true;
    receiver.wait_for("PortfolioBlind", "firing");
    assert!(stand_still());
    assert!(statuses(&receiver, "FeedDown").is_empty());
    venue.state().is_down = false;
    receiver.wait_for("PortfolioBlind", "resolved");
    assert!(!stand_still());

    // An alert that cannot be delivered is as bad as one that cannot fire.
    receiver.answer(500);
    venue.jump(0.9);
    daemon.wait_for_log("firing: Alerts do not reach receiver webhook: it answered 500");
    assert!(stand_still());
    receiver.answer(200);
    receiver.wait_for("Crash", "firing");
    daemon.wait("heartbeats", || (!stand_still()).then_some(()));
    assert!(statuses(&receiver, "ReceiverFailing").is_empty());
}

#[test]
fn a_receiver_that_fails_is_told_to_the_others_with_its_reason() {
    let broken = Server::http(|request| Reply::new(404, format!("no_service at {}", request.path)));
    let second = format!(
        "[[alerts.receivers]]\nkind = 'slack'\nurl = '{}/T0/Zq81hush'",
        broken.url()
    );
    let (venue, receiver, daemon) = watching("", &second);
    venue.jump(0.9);
    let failing = receiver.wait_for("ReceiverFailing", "firing");
    assert!(
        summary(&failing).contains("slack: it answered 404 Not Found (no_service at"),
        "{failing}"
    );
    assert!(!format!("{failing}{}", daemon.log()).contains("hush"));
}

#[test]
fn a_misspelt_name_to_turn_off_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let settings = LiveVenue::start().settings(&Receiver::start());
    std::fs::write(&file, format!("alerts.disable = ['Feeddown']\n{settings}")).unwrap();
    let output = volmon()
        .arg("check-config")
        .arg(file.path())
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(stderr(&output).contains("alerts.disable: no built-in alert is called \"Feeddown\""));
}

/// The bars of one symbol that end after this time, by kind.
fn bars_since(daemon: &Daemon, millis: i64, kind: &str) -> i64 {
    let query = format!(
        "SELECT count(*) FROM bars WHERE symbol = 'AAA' AND kind = '{kind}' AND end_ms > {millis}"
    );
    number(daemon, &query)
}

fn assert_sees_the_present(venue: &LiveVenue, receiver: &Receiver, daemon: &Daemon) {
    let now = now_millis();
    daemon.wait("new bars", || {
        (bars_since(daemon, now, "traded") >= 4).then_some(())
    });
    let latest = number(daemon, "SELECT max(end_ms) FROM bars");
    assert!(latest <= now_millis(), "{}", daemon.log());
    venue.jump(0.9);
    receiver.wait_for("Crash", "firing");
}

#[test]
#[ignore = "needs libfaketime"]
fn a_clock_that_is_an_hour_off_for_a_moment_costs_no_bar() {
    let (venue, receiver, clock) = (
        LiveVenue::start(),
        Receiver::start(),
        WallClock::ahead_by(0),
    );
    let daemon = Daemon::start_with(&venue.settings(&receiver), |command| clock.give_to(command));
    until_watching(&daemon);
    let start = now_millis();
    for seconds in [3600, 0, -3600, 0] {
        clock.set_ahead(seconds);
        sleep(Duration::from_secs(2));
        assert_eq!(daemon.get("/-/ready").0, 200);
    }
    assert_sees_the_present(&venue, &receiver, &daemon);
    assert_eq!(bars_since(&daemon, start, "missing"), 0);
    assert_eq!(
        daemon
            .metrics()
            .sum("volmon_trades_rejected_total", &[("reason", "future")]),
        0.0
    );
    assert!(
        daemon.log().contains("clock was set forward by 3600 s"),
        "{}",
        daemon.log()
    );
}

#[test]
#[ignore = "needs libfaketime"]
fn bars_that_a_clock_ahead_at_boot_has_closed_are_taken_back() {
    let (venue, receiver, clock) = (
        LiveVenue::start(),
        Receiver::start(),
        WallClock::ahead_by(0),
    );
    let mut daemon =
        Daemon::start_with(&venue.settings(&receiver), |command| clock.give_to(command));
    until_watching(&daemon);
    daemon.stop(Signal::SIGTERM);
    clock.set_ahead(3600);
    venue.state().mute = SYMBOLS.into();
    daemon.restart();
    let ahead = now_millis() + 3_000_000;
    daemon.wait("bars of the future", || {
        (bars_since(&daemon, ahead, "missing") > 0).then_some(())
    });

    clock.set_ahead(0);
    daemon.restart();
    venue.state().mute.clear();
    daemon.wait_for_log("but the trades say that it is");
    assert_sees_the_present(&venue, &receiver, &daemon);
}

#[test]
#[ignore = "needs libfaketime"]
fn a_clock_that_is_behind_from_the_start_is_named() {
    let (venue, receiver, clock) = (
        LiveVenue::start(),
        Receiver::start(),
        WallClock::ahead_by(-3600),
    );
    let settings = format!("{SOON}{}", venue.settings(&receiver));
    let _daemon = Daemon::start_with(&settings, |command| clock.give_to(command));
    let stopped = receiver.wait_for("BarsStopped", "firing");
    assert!(
        summary(&stopped).ends_with("check this machine's clock"),
        "{stopped}"
    );
    clock.set_ahead(0);
    receiver.wait_for("BarsStopped", "resolved");
}

#[test]
fn the_bars_of_a_stall_get_their_own_trades() {
    let (venue, receiver, daemon) = watching("", "");
    let start = now_millis();
    daemon.signal(Signal::SIGSTOP);
    sleep(Duration::from_secs(7));
    daemon.signal(Signal::SIGCONT);
    assert_sees_the_present(&venue, &receiver, &daemon);
    assert_eq!(bars_since(&daemon, start, "missing"), 0);
    assert!(bars_since(&daemon, start, "traded") >= 28);
}

#[test]
fn a_wait_goes_on_across_a_restart_and_a_removed_rule_says_why_it_ends() {
    let (venue, receiver) = (LiveVenue::start(), Receiver::start());
    let rule = "[[alerts.rules]]\nname = 'Dear'\nmetric = 'price'\nsymbol = 'AAA'\nabove = 50\nfor = '12s'";
    let mut daemon = Daemon::start(&format!("{}{rule}", venue.settings(&receiver)));
    let start = Instant::now();
    // No one run lasts as long as the wait.
    while statuses(&receiver, "Dear").is_empty() {
        assert!(
            start.elapsed() < Duration::from_secs(60),
            "{}",
            daemon.log()
        );
        sleep(Duration::from_secs(3));
        daemon.restart();
    }
    assert!(start.elapsed() >= Duration::from_secs(11));
    reload(&daemon, &venue.settings(&receiver));
    let ended = receiver.wait_for("Dear", "resolved");
    assert!(
        summary(&ended).starts_with("No longer watched, as its rule"),
        "{ended}"
    );
}

#[test]
fn a_feed_whose_times_step_back_is_told_long_before_a_bar_is_due() {
    let (venue, receiver) = (LiveVenue::start(), Receiver::start());
    let settings = venue
        .settings(&receiver)
        .replace(r#"bar = "250ms""#, r#"bar = "1h""#);
    let daemon = Daemon::start(&format!("{SOON}{settings}"));
    daemon.wait_for("prices", |scrape| {
        scrape.all("volmon_price", &[]).len() == SYMBOLS.len()
    });
    venue.state().millis_behind = 600_000;
    assert!(summary(&receiver.wait_for("BarsStopped", "firing")).contains("rejected as late"));
    venue.state().millis_behind = 0;
    receiver.wait_for("BarsStopped", "resolved");
}

#[test]
fn a_rule_whose_figure_is_unknown_is_told() {
    let (venue, receiver) = (LiveVenue::start(), Receiver::start());
    let settings = venue
        .settings(&receiver)
        .replace("lateness", "threshold = 0.4, lateness");
    let rule = "[[alerts.rules]]\nname = 'Frenzy'\nmetric = 'expected_duration'\nsymbol = 'CCC'\nbelow = 1";
    let daemon = Daemon::start(&format!("{SOON}{settings}{rule}"));
    receiver.wait_for("PortfolioBlind", "resolved");
    sleep(Duration::from_secs(1));
    let words =
        "The expected wait between moves of CCC is not known yet, so the rule on it cannot fire";
    assert_eq!(daemon.snapshot()["alerts"][0]["summary"], words);
}

#[test]
fn a_dip_that_came_and_went_in_a_stall_is_alerted() {
    let (venue, receiver) = (LiveVenue::start(), Receiver::start());
    let settings = venue
        .settings(&receiver)
        .replace(r#"bar = "250ms""#, r#"bar = "1h""#);
    let rule = "[[alerts.rules]]\nname = 'Cheap'\nmetric = 'price'\nsymbol = 'AAA'\nbelow = 90";
    let daemon = Daemon::start(&format!("{settings}{rule}"));
    daemon.wait_for("prices", |scrape| {
        scrape.all("volmon_price", &[]).len() == SYMBOLS.len()
    });
    daemon.signal(Signal::SIGSTOP);
    for factor in [1.0, 0.8, 1.25] {
        venue.jump(factor);
        sleep(Duration::from_secs(1));
    }
    daemon.signal(Signal::SIGCONT);
    receiver.wait_for("Cheap", "firing");
    receiver.wait_for("Cheap", "resolved");
}
