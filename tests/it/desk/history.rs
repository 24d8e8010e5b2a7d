//! The store's history of positions, alerts and risk, over restarts and the retention.

use nix::sys::signal::Signal;
use serde_json::json;

use super::*;

#[test]
fn each_change_and_each_alert_is_there_once_however_often_it_restarts() {
    let (mut exchange, mut daemon) = warm(&var_rule(200.0));
    call(&daemon, "PUT", POSITIONS, &json!({"AAA": 500}));
    daemon.wait("the alert", || firing(&daemon, "Limit"));
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        daemon.stop(signal);
        exchange.restart(&mut daemon);
        exchange.play(&daemon, 3);
    }
    assert_eq!(get(&daemon, POSITIONS)["source"], "api");
    call(&daemon, "PUT", POSITIONS, &json!({}));
    daemon.wait("its end", || {
        firing(&daemon, "Limit").is_none().then_some(())
    });
    daemon.stop(Signal::SIGTERM);

    let positions = "SELECT format('%s %s %g', source, symbol, units) FROM position_history ORDER BY time_ms, symbol";
    assert_eq!(
        stored(&daemon, positions),
        ["settings AAA 10", "settings BBB 1", "api AAA 500", "api  0"]
    );
    let alerts = stored(
        &daemon,
        "SELECT summary || ending FROM alert_history WHERE name = 'Limit' AND ends_ms >= starts_ms",
    );
    assert_eq!(alerts.len(), 1);
    assert_has(&alerts[0], &["above the limit", "back within the limit"]);
    exchange.restart(&mut daemon);
    assert_has(
        &daemon.get("/").1,
        &["At its end: ", "back within the limit"],
    );
}

#[test]
fn nothing_outlasts_the_retention_but_what_is_still_held() {
    let mut exchange = Exchange::start();
    let mut daemon = Daemon::start(&format!(
        "storage.retention = '6h'\n{}",
        settings(&exchange)
    ));
    exchange.play(&daemon, 40);
    // As if these had been held, and fired, before the exchange's first day.
    let store = rusqlite::Connection::open(daemon.path("volmon.db")).unwrap();
    store
        .execute_batch(
            "INSERT INTO position_history VALUES
                 ('desk', 1, 'OLDER', 1, 'api'), ('desk', 2, 'HELD', 1, 'api'), ('gone', 2, 'GONE', 1, 'api');
             INSERT INTO alert_history VALUES (1, '{}', 'Ended', '', '', 2, ''), (2, '{}', 'Firing', '', '', NULL, NULL);
             INSERT INTO risk_states VALUES (1704067200000 + 86400000, 'desk', x'c1');",
        )
        .unwrap();
    drop(store);
    exchange.play(&daemon, 900);
    daemon.stop(Signal::SIGTERM);
    let old = "SELECT symbol FROM position_history WHERE time_ms < 9 UNION ALL SELECT name FROM alert_history WHERE starts_ms < 9";
    assert_eq!(stored(&daemon, old), ["HELD", "Firing"]);
    for table in ["risk_states", "portfolio_history"] {
        let hours = format!(
            "SELECT format('%.0f', ({} - min(time_ms)) / 3.6e6) FROM {table}",
            exchange.millis
        );
        assert_eq!(stored(&daemon, &hours), ["6"], "{table}");
    }

    // The state that cannot be read costs only itself.
    exchange.restart(&mut daemon);
    assert_has(
        &daemon.log(),
        &["1 rows of the stored history cannot be read"],
    );
    get(&daemon, "/api/v1/portfolios/desk/explain?since=5h");
}
