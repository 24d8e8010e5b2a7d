//! Starting, stopping, reloading and warming up.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::support::daemon::Daemon;
use crate::support::exchange::{Exchange, desk, desk_var, is_fitted};
use crate::support::metrics::Metrics;
use crate::support::mock::{Reply, Server, binance_trade, now_millis};
use crate::support::receiver::Receiver;
use crate::support::{stderr, volmon};

const RELOADED: &str = "volmon_config_last_reload_successful";

/// Sends SIGHUP with these settings, and returns a scrape from after they were judged.
pub fn reload(daemon: &Daemon, settings: &str) -> Metrics {
    let verdicts = || daemon.log().matches(" reloaded").count();
    let before = verdicts();
    daemon.write_settings(settings);
    daemon.signal(Signal::SIGHUP);
    daemon.wait("the reload", || (verdicts() > before).then_some(()));
    daemon.metrics()
}

fn price(metrics: &Metrics, symbol: &str) -> Option<f64> {
    metrics.get("volmon_price", &[("symbol", symbol)])
}

#[test]
fn sigint_and_sigterm_stop_it_cleanly_and_without_storage_it_writes_nothing() {
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let mut exchange = Exchange::start();
        let mut daemon = Daemon::start(&exchange.settings());
        exchange.play(&daemon, 5);
        assert_eq!(daemon.stop(signal).code(), Some(0), "{}", daemon.log());
        let files = fs::read_dir(daemon.path("")).unwrap();
        assert_eq!(files.count(), 2, "only the settings and the log");
    }
}

#[test]
fn an_address_in_use_is_named() {
    let exchange = Exchange::start();
    let first = Daemon::start(&exchange.settings());
    let address = first.address().to_string();
    let mut second = volmon();
    second.args(["run", "--listen", &address, "--config"]);
    let output = second.arg(first.path("volmon.toml")).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(stderr(&output).contains(&format!("server.listen: cannot listen on {address}")));
}

#[test]
fn a_json_log_is_one_object_a_line_and_its_level_can_be_reloaded() {
    let exchange = Exchange::start();
    let settings = |level| {
        format!(
            "log = {{ format = 'json', level = '{level}' }}\n{}",
            exchange.settings()
        )
    };
    let mut daemon = Daemon::start(&settings("info"));
    let stamp = "volmon_config_last_reload_success_timestamp_seconds";
    let started = daemon.metrics().get(stamp, &[]);
    daemon.write_settings(&settings("error"));
    daemon.signal(Signal::SIGHUP);
    daemon.wait_for("the reload", |metrics| metrics.get(stamp, &[]) > started);
    daemon.stop(Signal::SIGTERM);
    for line in daemon.log().lines() {
        let entry: serde_json::Value = serde_json::from_str(line).unwrap();
        assert!(
            entry["timestamp"].is_string() && entry["level"].is_string(),
            "{line}"
        );
        assert_ne!(entry["message"].as_str().unwrap(), "stopping");
    }
}

#[test]
fn a_reload_keeps_state_and_connections_and_a_bad_one_changes_nothing() {
    let (mut exchange, receiver) = (Exchange::start(), Receiver::start());
    let daemon = Daemon::start(&exchange.settings());
    let before = exchange.warm(&daemon);
    let with_rule = format!(
        "{}[[alerts.rules]]\nname = 'Limit'\nmetric = 'var'\nportfolio = 'desk'\nabove = 0.01\n\
         [[alerts.receivers]]\nkind = 'webhook'\nurl = '{}'\n",
        exchange.settings(),
        receiver.url()
    );
    for (bad, key) in [
        (format!("{with_rule}[clock]\nbra = '1s'"), "clock.bra"),
        (with_rule.replace("AAA = 10", "ZZZ = 10"), "ZZZ"),
        (
            with_rule.replace("url = '", "url_file = '/nonexistent/"),
            "url_file",
        ),
    ] {
        assert_eq!(reload(&daemon, &bad).get(RELOADED, &[]), Some(0.0));
        assert!(daemon.log().contains(key), "{}", daemon.log());
        assert!(!daemon.snapshot()["rules"].to_string().contains("Limit"));
    }

    let after = reload(&daemon, &with_rule);
    assert_eq!(after.get(RELOADED, &[]), Some(1.0));
    receiver.wait_for("Limit", "firing");
    assert!(is_fitted(&after) && desk_var(&after).is_some());
    let record = |metrics| desk(metrics, "volmon_var_observations_total").unwrap();
    assert!(record(&before) > 200.0 && record(&after) >= record(&before));
    assert_eq!(exchange.connections(), 1);
}

#[test]
fn symbols_renumbered_by_a_reload_keep_their_own_prices_and_models() {
    let mut exchange = Exchange::start();
    let daemon = Daemon::start(&exchange.settings());
    exchange.warm(&daemon);
    let renumbered = exchange
        .settings()
        .replace(r#"["AAA", "BBB"]"#, r#"["NEW", "BBB", "AAA"]"#);
    // These are still on their way when the numbers change.
    exchange.send(500);
    exchange.hang_up();
    reload(&daemon, &renumbered);
    daemon.wait("the new connection", || {
        (exchange.connections() > 1).then_some(())
    });
    let metrics = exchange.play(&daemon, 3);
    assert!(is_fitted(&metrics));
    assert_eq!(price(&metrics, "NEW"), None);
    assert_eq!(
        metrics.get("volmon_trades_total", &[("symbol", "NEW")]),
        Some(0.0)
    );
    assert!(price(&metrics, "AAA").unwrap() < 200.0 && price(&metrics, "BBB").unwrap() > 1_000.0);
}

#[test]
fn systemd_hears_of_readiness_reloads_progress_and_the_stop() {
    let (exchange, folder) = (Exchange::start(), TempDir::new().unwrap());
    let path = folder.path().join("notify");
    let socket = UnixDatagram::bind(&path).unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(60)))
        .unwrap();
    let hear = |wanted: &str| {
        let mut buffer = [0; 256];
        while !socket
            .recv(&mut buffer)
            .map(|n| buffer[..n].starts_with(wanted.as_bytes()))
            .unwrap()
        {}
    };
    let daemon = Daemon::start_with(&exchange.settings(), |command| {
        // The watchdog is meant for one process, whose id only the shell that becomes it knows.
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", r#"WATCHDOG_PID=$$ exec "$@""#, "sh"]);
        shell.arg(command.get_program()).args(command.get_args());
        shell
            .env("NOTIFY_SOCKET", &path)
            .env("WATCHDOG_USEC", "2000000");
        *command = shell;
    });
    hear("READY=1");
    hear("WATCHDOG=1");
    hear("WATCHDOG=1");
    daemon.signal(Signal::SIGHUP);
    hear("RELOADING=1");
    hear("READY=1");
    daemon.signal(Signal::SIGTERM);
    hear("STOPPING=1");
}

#[test]
fn it_warms_up_from_a_file_of_trades() {
    let (mut exchange, folder) = (Exchange::start(), TempDir::new().unwrap());
    let row = |(symbol, price, time): (&str, _, _)| {
        format!("{time},{},{price},1\n", symbol.to_lowercase())
    };
    let rows: String = exchange.simulate(400).into_iter().map(row).collect();
    let file = folder.path().join("trades.csv");
    fs::write(&file, format!("time,symbol,price,size\n{rows}")).unwrap();
    let daemon = Daemon::start(&format!(
        "{}[[warm_up]]\nfiles = [{file:?}]",
        exchange.settings()
    ));

    let metrics = daemon.metrics();
    assert!(is_fitted(&metrics), "{}", daemon.log());
    let volatility = metrics.get(
        "volmon_volatility_ratio",
        &[("symbol", "AAA"), ("clock", "bar")],
    );
    let truth = 0.001 * (365.0f64 * 1440.0).sqrt();
    assert!(
        (0.7..1.4).contains(&(volatility.unwrap() / truth)),
        "{volatility:?}"
    );
    assert_eq!(metrics.all("volmon_trades_total", &[]), [0.0; 2]);
}

#[test]
fn a_mute_rest_server_holds_up_neither_trades_nor_a_restart() {
    let rest = Server::http(|_| {
        std::thread::sleep(Duration::from_secs(100));
        Reply::new(500, "")
    });
    let start = now_millis() - 600_000;
    let trade = |id| binance_trade("BTCUSDT", id, 100.0, start + id as i64 * 10_000);
    let venue = Server::playing((1..=50).map(trade).collect());
    let folder = TempDir::new().unwrap();
    let settings = format!(
        "[storage]\n[[feeds]]\nvenue = 'binance'\nsymbols = ['BTCUSDT']\nurl = '{}'\nrest_url = '{}'",
        venue.url(),
        rest.url()
    );
    fs::write(folder.path().join("v.toml"), settings).unwrap();
    let mut command = volmon();
    command.args(["run", "--config", "v.toml"]);
    let mut daemon = Daemon::spawn(command, folder);
    daemon.wait_for("trades", |metrics| {
        metrics.sum("volmon_trades_total", &[]) == 50.0
    });
    daemon.stop(Signal::SIGTERM);

    daemon.restart();
    assert!(!daemon.log().contains("starting cold"), "{}", daemon.log());
    assert_eq!(price(&daemon.metrics(), "BTCUSDT"), Some(100.0));
}
