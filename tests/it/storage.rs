//! What survives a restart, a crash, a bad disk and a month of running.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::sys::signal::Signal;
use rand::{RngExt, SeedableRng};
use rusqlite::{Connection, OpenFlags};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::daemon::reload;
use crate::support::daemon::Daemon;
use crate::support::exchange::{Exchange, START_MILLIS, desk, desk_var, is_fitted};
use crate::support::metrics::Metrics;
use crate::support::receiver::Receiver;
use crate::support::{stderr, volmon};

const TOKEN: &str = "open-sesame";
const SCHEMA_VERSION: i64 = 4;

pub fn settings(exchange: &Exchange) -> String {
    format!(
        "server.token = '{TOKEN}'\nstorage.path = 'volmon.db'\n{}",
        exchange.settings()
    )
}

/// With a rule that the portfolio breaks at a hundred times its usual size.
fn settings_with_rule(exchange: &Exchange, receiver: &Receiver) -> String {
    format!(
        "{}[[alerts.rules]]\nname = 'Limit'\nmetric = 'var'\nportfolio = 'desk'\nabove = 60\n\
         [[alerts.receivers]]\nkind = 'webhook'\nurl = '{}'\ngroup_interval = '100ms'\n",
        settings(exchange),
        receiver.url()
    )
}

fn start_on(file: &Path, settings: &str) -> Daemon {
    Daemon::start_with(settings, |command| {
        command.env("VOLMON__STORAGE__PATH", file);
    })
}

pub fn open(file: &Path) -> Connection {
    let connection = Connection::open_with_flags(file, OpenFlags::SQLITE_OPEN_READ_ONLY).unwrap();
    connection.busy_timeout(Duration::from_secs(60)).unwrap();
    connection
}

pub fn number(daemon: &Daemon, query: &str) -> i64 {
    open(&daemon.path("volmon.db"))
        .query_row(query, [], |row| row.get(0))
        .unwrap()
}

fn record(metrics: &Metrics) -> f64 {
    desk(metrics, "volmon_var_observations_total").unwrap()
}

pub fn put_positions(daemon: &Daemon, positions: &Value) {
    let path = "/api/v1/portfolios/desk/positions";
    let (status, body) = daemon.request("PUT", path, Some(TOKEN), &positions.to_string());
    assert_eq!(status, 200, "{body}");
}

pub fn positions(daemon: &Daemon) -> Value {
    let snapshot = daemon.snapshot();
    let held = snapshot["portfolios"][0]["positions"]
        .as_array()
        .unwrap()
        .iter();
    held.map(|p| (p["symbol"].as_str().unwrap(), p["units"].clone()))
        .collect()
}

#[test]
fn after_kill_9_it_has_its_var_and_its_record_and_the_downtime_is_a_gap() {
    let mut exchange = Exchange::start();
    let mut daemon = Daemon::start(&settings(&exchange));
    exchange.warm(&daemon);
    let before = exchange.play(&daemon, 2);
    let ledger = "SELECT count(*) FROM ledger WHERE horizon = '1m'";
    daemon.wait("the ledger", || {
        (number(&daemon, ledger) as f64 == record(&before)).then_some(())
    });

    exchange.restart(&mut daemon);
    let after = daemon.metrics();
    assert!(is_fitted(&after));
    assert_eq!(record(&after), record(&before));
    let var = |metrics| desk_var(metrics).unwrap();
    assert!((var(&after) / var(&before) - 1.0).abs() < 0.25);
    let garch = "SELECT count(*) FROM parameters WHERE role = 'volatility' AND parameter = 'beta1'";
    assert_eq!(number(&daemon, garch), 2);

    exchange.simulate(120);
    let later = exchange.play(&daemon, 5);
    assert!(
        record(&later) <= record(&before) + 6.0,
        "the gap was scored"
    );
    assert!(
        var(&later) > 0.7 * var(&before),
        "the gap was taken for calm"
    );
    daemon.stop(Signal::SIGTERM);
    assert_eq!(
        number(&daemon, "SELECT count(*) FROM bars WHERE kind = 'quiet'"),
        0
    );
}

type StoredBar = (String, i64, u64);

fn traded_bars(daemon: &Daemon) -> Vec<StoredBar> {
    let connection = open(&daemon.path("volmon.db"));
    let query = "SELECT symbol, end_ms, close FROM bars WHERE kind = 'traded'";
    let mut query = connection.prepare(query).unwrap();
    let read =
        |row: &rusqlite::Row| Ok((row.get(0)?, row.get(1)?, row.get::<_, f64>(2)?.to_bits()));
    query
        .query_map([], read)
        .unwrap()
        .map(Result::unwrap)
        .collect()
}

#[test]
fn twenty_five_kills_lose_no_committed_bar_and_no_alert() {
    let (mut exchange, receiver) = (Exchange::start(), Receiver::start());
    let mut daemon = Daemon::start(&settings_with_rule(&exchange, &receiver));
    exchange.warm(&daemon);
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(25);
    let mut fired = BTreeSet::new();
    for round in 0..25 {
        receiver.answer(if (4..12).contains(&round) { 503 } else { 200 });
        let size = if round % 2 == 0 { 100 } else { 1 };
        put_positions(&daemon, &json!({"AAA": 10 * size, "BBB": size}));
        let firing =
            |metrics: &Metrics| metrics.sum("volmon_alerts_firing", &[("alertname", "Limit")]);
        daemon.wait_for("the rule", |metrics| (firing(metrics) > 0.0) == (size > 1));
        let alerts = daemon.snapshot()["alerts"].as_array().unwrap().clone();
        fired.extend(alerts.iter().map(|alert| millis_of(&alert["starts_at"])));
        exchange.send(random.random_range(20..200));
        std::thread::sleep(Duration::from_micros(random.random_range(0..60_000)));
        let committed = traded_bars(&daemon);

        exchange.restart(&mut daemon);
        assert!(!daemon.log().contains("damaged"), "{}", daemon.log());
        let kept = BTreeSet::from_iter(traded_bars(&daemon));
        assert!(
            committed.iter().all(|bar| kept.contains(bar)),
            "round {round}"
        );
        // The counters come from the checkpoint and the rows from the tables: none lost or doubled.
        let metrics = daemon.metrics();
        let ledger = number(&daemon, "SELECT count(*) FROM ledger WHERE horizon = '1m'");
        assert_eq!(record(&metrics), ledger as f64, "round {round}");
        let bars = number(&daemon, "SELECT count(*) FROM bars WHERE kind != 'missing'");
        assert_eq!(
            metrics.sum("volmon_bars_total", &[]),
            bars as f64,
            "round {round}"
        );
    }
    assert_eq!(fired.len(), 13);
    daemon.wait("every alert", || {
        let arrived = receiver
            .alerts()
            .into_iter()
            .filter(|alert| alert["status"] == "firing");
        let arrived = arrived.map(|alert| millis_of(&alert["startsAt"])).collect();
        fired.is_subset(&arrived).then_some(())
    });
}

/// An alert's start, which tells one firing of a rule from the next.
fn millis_of(time: &Value) -> i64 {
    time.as_str()
        .unwrap()
        .parse::<jiff::Timestamp>()
        .unwrap()
        .as_millisecond()
}

#[test]
fn positions_from_the_api_last_until_the_settings_give_new_ones() {
    let exchange = Exchange::start();
    let mut daemon = Daemon::start(&settings(&exchange));
    let set = json!({"BBB": -2.5});
    put_positions(&daemon, &set);
    assert_eq!(positions(&daemon), set);
    exchange.restart(&mut daemon);
    assert_eq!(positions(&daemon), set);
    reload(
        &daemon,
        &format!("{}[risk]\nmethod = 't'", settings(&exchange)),
    );
    assert_eq!(positions(&daemon), set);

    reload(
        &daemon,
        &settings(&exchange).replace("AAA = 10", "AAA = 11"),
    );
    assert_eq!(positions(&daemon), json!({"AAA": 11.0, "BBB": 1.0}));
    put_positions(&daemon, &set);
    daemon.write_settings(&settings(&exchange));
    exchange.restart(&mut daemon);
    assert_eq!(positions(&daemon), json!({"AAA": 10.0, "BBB": 1.0}));
}

#[test]
fn changed_settings_keep_the_history_that_still_applies() {
    let mut exchange = Exchange::start();
    let mut daemon = Daemon::start(&settings(&exchange));
    exchange.play(&daemon, 700);
    let volatility = |metrics: &Metrics| {
        metrics.get(
            "volmon_volatility_ratio",
            &[("symbol", "AAA"), ("clock", "bar")],
        )
    };
    let truth = 0.001 * (365.0f64 * 1440.0).sqrt();
    for (change, model) in [
        ("[models]\nvolatility = 'gjr'", "gjr"),
        ("[clock]\nbar = '2m'", "garch"),
    ] {
        daemon.stop(Signal::SIGTERM);
        let more_symbols = settings(&exchange).replace(r#"["AAA""#, r#"["NEW", "AAA""#);
        daemon.write_settings(&format!("{more_symbols}{change}"));
        exchange.restart(&mut daemon);
        let metrics = daemon.wait_for(model, |metrics| {
            metrics.sum("volmon_model_info", &[("symbol", "AAA"), ("model", model)]) > 0.0
        });
        assert!(
            (0.7..1.4).contains(&(volatility(&metrics).unwrap() / truth)),
            "{change}"
        );
    }
    exchange.restart(&mut daemon);
    daemon.wait_for("the longer bars to have been kept", is_fitted);
}

fn refusal(file: &Path, exchange: &Exchange) -> (Option<i32>, String) {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("v.toml"), exchange.settings()).unwrap();
    let mut command = volmon();
    command.args(["run", "--listen", "127.0.0.1:0", "--config", "v.toml"]);
    let output = command
        .current_dir(&folder)
        .env("VOLMON__STORAGE__PATH", file)
        .output()
        .unwrap();
    (output.status.code(), stderr(&output))
}

#[test]
fn a_file_in_use_from_a_newer_version_or_of_another_program_is_refused_untouched() {
    let exchange = Exchange::start();
    let mut daemon = Daemon::start(&settings(&exchange));
    let (ours, foreign) = (daemon.path("volmon.db"), daemon.path("other.db"));
    let (code, message) = refusal(&ours, &exchange);
    assert!(
        code == Some(1) && message.contains("in use by another process"),
        "{message}"
    );

    daemon.stop(Signal::SIGTERM);
    for (file, change, reason) in [
        (ours, "PRAGMA user_version = 99", "newer version"),
        (foreign, "CREATE TABLE accounts (name)", "another program"),
    ] {
        Connection::open(&file)
            .unwrap()
            .execute_batch(change)
            .unwrap();
        let bytes = fs::read(&file).unwrap();
        let (code, message) = refusal(&file, &exchange);
        assert!(code == Some(2) && message.contains(reason), "{message}");
        assert!(fs::read(&file).unwrap() == bytes);
    }
}

#[test]
fn a_damaged_file_is_set_aside_as_it_is() {
    let mut exchange = Exchange::start();
    let mut daemon = Daemon::start(&settings(&exchange));
    let harms: [fn(&mut Vec<u8>); 3] = [
        |bytes| bytes[..100].fill(b'x'),
        |bytes| bytes.truncate(bytes.len() / 2),
        |bytes| bytes[4096..].fill(0xa5),
    ];
    for (harm, number) in harms.into_iter().zip(1..) {
        exchange.play(&daemon, 100);
        daemon.stop(Signal::SIGTERM);
        let mut bytes = fs::read(daemon.path("volmon.db")).unwrap();
        harm(&mut bytes);
        fs::write(daemon.path("volmon.db"), &bytes).unwrap();
        exchange.restart(&mut daemon);
        let aside = format!("volmon.db.damaged-{number}");
        assert!(daemon.log().contains(&aside), "{}", daemon.log());
        assert!(fs::read(daemon.path(&aside)).unwrap() == bytes);
    }
}

#[test]
fn a_failing_store_raises_an_alert_and_catches_up_afterwards() {
    let (mut exchange, receiver) = (Exchange::start(), Receiver::start());
    let daemon = Daemon::start(&settings_with_rule(&exchange, &receiver));
    let intruder = Connection::open(daemon.path("volmon.db")).unwrap();
    intruder.busy_timeout(Duration::from_secs(60)).unwrap();
    intruder.execute_batch("BEGIN IMMEDIATE").unwrap();
    exchange.play(&daemon, 100);
    receiver.wait_for("StoreFailing", "firing");
    drop(intruder);
    receiver.wait_for("StoreFailing", "resolved");
    let bars = || number(&daemon, "SELECT count(*) FROM bars");
    daemon.wait("the backlog", || (bars() >= 2 * 99).then_some(()));
}

#[test]
fn a_full_disk_at_the_start_costs_neither_the_monitor_nor_its_state() {
    let (mut exchange, receiver) = (Exchange::start(), Receiver::start());
    let settings = settings_with_rule(&exchange, &receiver);
    let mut first = Daemon::start(&settings);
    exchange.warm(&first);
    first.stop(Signal::SIGTERM);
    exchange.hang_up();

    let daemon = Daemon::start_with(&settings, |command| {
        // No file may grow past 16 blocks, which leaves room only for the log.
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", r#"ulimit -f 16; exec "$@""#, "sh"]);
        shell.arg(command.get_program()).args(command.get_args());
        shell.env("VOLMON__STORAGE__PATH", first.path("volmon.db"));
        *command = shell;
    });
    assert!(is_fitted(&daemon.metrics()));
    receiver.wait_for("StoreFailing", "firing");
    assert!(desk_var(&exchange.play(&daemon, 10)).is_some());
}

fn fixture(version: i64) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/store/v{version}.db"))
}

fn has_every_model(metrics: &Metrics) -> bool {
    let fitted = |model| metrics.sum("volmon_model_fitted", &[("model", model)]) > 0.0;
    is_fitted(metrics) && ["dcc", "egarch", "d-acd", "hawkes"].into_iter().all(fitted)
}

#[test]
fn a_stored_file_of_each_version_resumes() {
    let mut exchange = Exchange::start();
    let small = format!(
        "{}[clock]\nthreshold = 0.0005\n\
         [models]\nwindow = 100\nmin_observations = 50\nlevel = 'split-break'\n\
         durations = ['acd', 'hawkes']\nchallengers = {:?}\n\
         [[alerts.rules]]\nname = 'Limit'\nmetric = 'var'\nabove = 0.01",
        settings(&exchange),
        [
            "igarch",
            "ewma",
            "gjr",
            "aparch",
            "qgarch",
            "cgarch",
            "egarch",
            "split-arch"
        ]
    );
    if std::env::var_os("VOLMON_WRITE_FIXTURE").is_some() {
        let mut daemon = Daemon::start(&small);
        put_positions(&daemon, &json!({"AAA": 3}));
        exchange.play(&daemon, 120);
        daemon.wait_for("every model", has_every_model);
        daemon.stop(Signal::SIGTERM);
        fs::copy(daemon.path("volmon.db"), fixture(SCHEMA_VERSION)).unwrap();
    }
    for version in 1..=SCHEMA_VERSION {
        let folder = TempDir::new().unwrap();
        let file = folder.path().join("volmon.db");
        fs::copy(fixture(version), &file).unwrap();
        let daemon = start_on(&file, &small);
        let metrics = daemon.metrics();
        assert!(!daemon.log().contains("cannot use"), "{}", daemon.log());
        assert!(has_every_model(&metrics), "{}", metrics.text());
        assert!(desk_var(&metrics).is_some() && record(&metrics) > 50.0);
        assert_eq!(
            daemon.snapshot()["alerts"][0]["labels"]["alertname"],
            "Limit"
        );
        assert_eq!(positions(&daemon), json!({"AAA": 3.0}));
        let migrated = open(&file).pragma_query_value(None, "user_version", |row| row.get(0));
        assert_eq!(migrated, Ok(SCHEMA_VERSION));
    }
}

#[test]
#[cfg(target_os = "linux")]
fn thirty_days_with_disconnects_leave_memory_flat_and_the_store_bounded() {
    let mut exchange = Exchange::start();
    let mut daemon = Daemon::start(&format!(
        "storage.retention = '3d'\nmodels.refit_every = 360\n{}",
        settings(&exchange)
    ));
    let mut days = Vec::new();
    for day in 1..=30 {
        let mut minutes = 1440;
        // Each one doubles the daemon's wait before it reconnects.
        if day % 6 == 3 {
            exchange.hang_up();
            exchange.simulate(day * 5);
            minutes -= day * 5;
        }
        let metrics = exchange.play(&daemon, minutes);
        let newest = "SELECT coalesce(max(end_ms), 0) FROM bars WHERE symbol = 'AAA'";
        daemon.wait("the day's bars", || {
            (number(&daemon, newest) >= exchange.millis - 120_000).then_some(())
        });
        let memory = metrics.get("process_resident_memory_bytes", &[]).unwrap();
        days.push((memory, number(&daemon, "PRAGMA page_count") as f64));
    }
    assert_eq!(exchange.millis, START_MILLIS + 30 * 86_400_000);
    let peak = |days: &[(f64, f64)]| {
        days.iter()
            .fold((0.0, 0.0), |a, b| (b.0.max(a.0), b.1.max(a.1)))
    };
    let (early, late) = (peak(&days[..15]), peak(&days[15..]));
    println!("peak bytes of memory and pages of store: {early:?}, then {late:?}");
    assert!(
        late.0 < 1.15 * early.0 && late.1 < 1.15 * early.1,
        "{days:?}"
    );

    assert!(record(&daemon.metrics()) > 40_000.0);
    daemon.stop(Signal::SIGTERM);
    for table in [
        "bars WHERE symbol = 'AAA'",
        "portfolio_bars",
        "ledger WHERE horizon = '1m'",
    ] {
        let rows = number(&daemon, &format!("SELECT count(*) FROM {table}"));
        assert!((4_000..4_500).contains(&rows), "{table}: {rows}");
    }
}
