//! Workers and risk nodes on real NATS servers, compared with one daemon on the same trades.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};
use std::thread::sleep;
use std::time::Duration;

use nix::sys::signal::Signal;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use serde_json::json;

use crate::feeds::wait_for_trades;
use crate::support::daemon::{Daemon, eventually};
use crate::support::mock::{Reply, Server, json_trade, now_millis};
use crate::support::nats::Nats;
use crate::support::receiver::Receiver;
use crate::support::{stderr, volmon};

const ALL: &[&str] = &["A", "B", "C"];
const MINUTE: i64 = 60_000;

/// Each minute's closes, for ten hours up to now. The symbols share a factor and its clustering.
static CLOSES: LazyLock<(i64, Vec<[f64; 3]>)> = LazyLock::new(|| {
    let mut normals = StandardNormal.sample_iter(ChaCha8Rng::seed_from_u64(9));
    let (mut prices, mut variance) = ([100.0; 3], 1e-6_f64);
    let minute = |_| {
        let [common, own @ ..]: [f64; 4] = std::array::from_fn(|_| normals.next().unwrap());
        prices = std::array::from_fn(|i| {
            prices[i] * (variance.sqrt() * (0.7 * common + 0.7 * own[i])).exp()
        });
        variance = 1e-7 + (0.1 * common * common + 0.8) * variance;
        prices
    };
    (
        now_millis() / MINUTE * MINUTE - 600 * MINUTE,
        (0..600).map(minute).collect(),
    )
});

/// Venues that play [`CLOSES`] as far as the test lets them. Each minute's trades lie at its
/// start, so the wall time that a test takes closes no bar.
#[derive(Default)]
struct Market {
    closed: Arc<AtomicUsize>,
    venues: Vec<Server>,
}

impl Market {
    /// Plays on until `bars` have closed.
    fn play_to(&self, bars: usize) {
        self.closed.store(bars, Ordering::SeqCst);
    }

    /// A `[[feeds]]` entry. A connection gets the trades from the minute in which it is made.
    fn feed(&mut self, symbols: &'static [&'static str]) -> String {
        let closed = Arc::clone(&self.closed);
        let venue = Server::websocket(move |client| {
            let mut next = if client.request.number == 0 {
                0
            } else {
                closed.load(Ordering::SeqCst)
            };
            while client.send("{}") {
                let until = closed.load(Ordering::SeqCst) + 1;
                client.send_all((next..until).flat_map(|minute| trades(symbols, minute)));
                next = until;
                sleep(Duration::from_millis(20));
            }
        });
        let url = venue.url();
        self.venues.push(venue);
        format!(
            "[[feeds]]\nvenue = 'json'\nidle_timeout = '5m'\nsymbols = {}\nurl = '{url}'\n",
            json!(symbols)
        )
    }
}

fn trades(symbols: &[&str], minute: usize) -> Vec<String> {
    let (start, closes) = &*CLOSES;
    let time = start + minute as i64 * MINUTE + 2_500;
    let trade = |tick, symbol: &&str| {
        let place = ALL.iter().position(|known| known == symbol).unwrap();
        json_trade(symbol, closes[minute][place], time + tick)
    };
    (0..4)
        .flat_map(|tick| symbols.iter().map(move |symbol| trade(tick, symbol)))
        .collect()
}

const MODELS: &str = "[storage]\npath = 'volmon.db'\n[models]\nwindow = 500\nmin_observations = 130\nrefit_every = 100\n";
const DESK: &str = "[[portfolios]]\nname = 'desk'\npositions = { A = 3, B = -2, C = 1 }\n";

fn section(url: &str, role: &str, name: &str) -> String {
    format!("[cluster]\nurl = '{url}'\nrole = '{role}'\nname = '{name}'\n")
}

fn worker(url: &str, name: &str, feed: &str) -> Daemon {
    Daemon::start(&format!("{MODELS}{feed}{}", section(url, "worker", name)))
}

fn risk(url: &str, more: &str) -> Daemon {
    Daemon::start(&format!(
        "{MODELS}{DESK}{more}\n{}",
        section(url, "risk", "risk")
    ))
}

fn wait_for_workers(risk: &Daemon, count: usize) {
    risk.wait_for("the workers", |m| {
        m.all("volmon_cluster_worker_up", &[]) == vec![1.0; count]
    });
}

/// Fails if any symbol's count passes `bars` instead.
fn wait_for_bars(node: &Daemon, bars: usize) {
    let reached =
        |counts: Vec<f64>| !counts.is_empty() && counts.iter().all(|count| *count >= bars as f64);
    let scrape = node.wait_for("the bars", |m| reached(m.all("volmon_bars_total", &[])));
    assert!(
        scrape
            .all("volmon_bars_total", &[])
            .iter()
            .all(|count| *count == bars as f64),
        "{}",
        scrape.text()
    );
}

type Row = (String, i64, String, f64, Option<f64>, Option<f64>);

fn stored_bars(node: &mut Daemon) -> Vec<Row> {
    assert!(node.stop(Signal::SIGTERM).success());
    let store = rusqlite::Connection::open(node.path("volmon.db")).unwrap();
    let query = "SELECT symbol, end_ms, kind, close, volume, log_return FROM bars ORDER BY 1, 2";
    let mut rows = store.prepare(query).unwrap();
    rows.query_map([], |row| row.try_into())
        .unwrap()
        .map(Result::unwrap)
        .collect()
}

/// The portfolio's one-bar VaR as it stood at the start of each bar. The published VaR is a
/// nowcast, which depends on the moment of the scrape.
fn stored_vars(node: &Daemon) -> Vec<f64> {
    let store = rusqlite::Connection::open(node.path("volmon.db")).unwrap();
    let query = "SELECT var FROM portfolio_bars WHERE var IS NOT NULL ORDER BY end_ms";
    let mut rows = store.prepare(query).unwrap();
    rows.query_map([], |row| row.get(0))
        .unwrap()
        .map(Result::unwrap)
        .collect()
}

/// The node has counted and stored each of the first `bars` once, with the true close.
fn assert_whole(node: &mut Daemon, bars: usize) {
    wait_for_bars(node, bars);
    let (start, closes) = &*CLOSES;
    let bar = |place: usize, n: usize| {
        (
            ALL[place].to_owned(),
            start + (n as i64 + 1) * MINUTE,
            "traded".to_owned(),
            closes[n][place],
        )
    };
    let expected: Vec<_> = (0..3)
        .flat_map(|place| (0..bars).map(move |n| bar(place, n)))
        .collect();
    let found: Vec<_> = stored_bars(node)
        .into_iter()
        .map(|row| (row.0, row.1, row.2, row.3))
        .collect();
    assert_eq!(found, expected);
}

fn var(node: &Daemon) -> Option<f64> {
    node.metrics().get("volmon_var", &[("horizon", "1m")])
}

fn wait_for_refits(node: &Daemon) {
    node.wait_for("the refits", |m| {
        m.get("volmon_queue_depth", &[("queue", "refits")]) == Some(0.0)
    });
}

#[test]
#[ignore = "needs nats-server"]
fn workers_and_a_risk_node_give_the_bars_and_the_var_of_one_daemon() {
    let (nats, mut market) = (Nats::start(), Market::default());
    let mut single = Daemon::start(&format!("{MODELS}{DESK}{}", market.feed(ALL)));
    let _workers = [("ab", &ALL[..2]), ("c", &ALL[2..])]
        .map(|(name, share)| worker(&nats.url(), name, &market.feed(share)));
    let mut risk = risk(&nats.url(), "");
    wait_for_workers(&risk, 2);
    // A bar at a time, so that each refit lands before the same bar on both.
    for bars in 1..=140 {
        market.play_to(bars);
        for node in [&single, &risk] {
            wait_for_bars(node, bars);
            wait_for_refits(node);
        }
    }
    assert!(
        !risk
            .metrics()
            .all("volmon_covariance_model_info", &[("model", "dcc")])
            .is_empty()
    );
    assert_eq!(stored_bars(&mut risk), stored_bars(&mut single));
    let [found, expected] = [&risk, &single].map(stored_vars);
    assert!(found.len() == expected.len() && found.len() > 100);
    for (bar, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!(
            (found / expected - 1.0).abs() < 1e-9,
            "forecast {bar}: {found} {expected}"
        );
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_new_risk_node_warms_up_from_backlogs_that_lie_far_apart() {
    let (nats, mut market) = (Nats::start(), Market::default());
    market.play_to(300);
    for (name, share) in [("ab", &ALL[..2]), ("c", &ALL[2..])] {
        let mut worker = worker(&nats.url(), name, &market.feed(share));
        wait_for_bars(&worker, 300);
        worker.wait_for("its backlog", |m| {
            m.get("volmon_cluster_backlog_bars", &[]) == Some(0.0)
        });
        assert!(worker.stop(Signal::SIGTERM).success());
    }
    let mut risk = risk(&nats.url(), "");
    let scrape = risk.metrics();
    assert_eq!(
        scrape.all("volmon_model_info", &[("model", "garch")]).len(),
        3
    );
    let correlations = scrape.all("volmon_correlation_ratio", &[]);
    assert!(
        correlations.len() >= 3 && correlations.iter().all(|rho| (0.25..0.75).contains(rho)),
        "{correlations:?}"
    );
    assert!(var(&risk).unwrap() > 0.0);
    assert_whole(&mut risk, 300);
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_that_joins_late_brings_its_history() {
    let (nats, mut market) = (Nats::start(), Market::default());
    let mut risk = risk(&nats.url(), "");
    assert_eq!(
        risk.metrics()
            .all("volmon_stale", &[("feed", "unassigned")]),
        [1.0; 3]
    );
    market.play_to(300);
    let _first = worker(&nats.url(), "ab", &market.feed(&ALL[..2]));
    risk.wait_for("the first worker's bars", |m| {
        m.sum("volmon_bars_total", &[]) == 600.0
    });
    let _second = worker(&nats.url(), "c", &market.feed(&ALL[2..]));
    wait_for_bars(&risk, 300);
    risk.wait_for("C's correlations", |m| {
        m.all("volmon_correlation_ratio", &[]).len() >= 3
    });
    market.play_to(310);
    assert_whole(&mut risk, 310);
}

/// Calls `upset` while bars are closing, and plays on to 120.
fn in_mid_stream(market: &Market, upset: impl FnOnce()) {
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for bars in 1..=120 {
                market.play_to(bars);
                sleep(Duration::from_millis(15));
            }
        });
        eventually("bar 50", || {
            (market.closed.load(Ordering::SeqCst) >= 50).then_some(())
        });
        upset();
    });
}

#[test]
#[ignore = "needs nats-server"]
fn killing_one_of_a_worker_pair_loses_no_bar_and_raises_an_alert() {
    let (nats, mut market, receiver) = (Nats::start(), Market::default(), Receiver::start());
    let mut pair = ["one", "two"].map(|name| worker(&nats.url(), name, &market.feed(ALL)));
    let mut risk = risk(
        &nats.url(),
        &format!(
            "[[alerts.receivers]]\nkind = 'webhook'\nurl = '{}'",
            receiver.url()
        ),
    );
    wait_for_workers(&risk, 2);
    in_mid_stream(&market, || pair[0].kill());
    assert_eq!(
        receiver.wait_for("WorkerLost", "firing")["labels"]["worker"],
        "one"
    );
    wait_for_bars(&risk, 120);
    assert_eq!(risk.metrics().all("volmon_stale", &[]), [0.0; 3]);
    pair[0].restart();
    receiver.wait_for("WorkerLost", "resolved");
    market.play_to(130);
    assert_whole(&mut risk, 130);
}

#[test]
#[ignore = "needs nats-server"]
fn a_mute_twins_quiet_bars_do_not_displace_full_ones() {
    let (nats, mut market) = (Nats::start(), Market::default());
    let _full = worker(&nats.url(), "full", &market.feed(ALL));
    // This one hears of C only in the first minute.
    let frames = trades(ALL, 0)
        .into_iter()
        .chain((1..=40).flat_map(|minute| trades(&ALL[..2], minute)));
    let venue = Server::playing(frames.collect());
    let mut risk = risk(&nats.url(), "");
    wait_for_workers(&risk, 1);
    let mute = worker(
        &nats.url(),
        "mute",
        &format!(
            "[[feeds]]\nvenue = 'json'\nsymbols = {}\nurl = '{}'\n",
            json!(ALL),
            venue.url()
        ),
    );
    mute.wait_for("its bars", |m| {
        m.sum("volmon_bars_total", &[("symbol", "A")]) == 40.0
    });
    market.play_to(40);
    assert_whole(&mut risk, 40);
}

#[test]
#[ignore = "needs nats-server"]
fn a_lost_workers_instruments_go_stale_and_the_rest_go_on() {
    let (nats, mut market) = (Nats::start(), Market::default());
    let mut workers = [("ab", &ALL[..2]), ("c", &ALL[2..])]
        .map(|(name, share)| worker(&nats.url(), name, &market.feed(share)));
    let risk = risk(&nats.url(), "");
    wait_for_workers(&risk, 2);
    market.play_to(50);
    wait_for_bars(&risk, 50);
    workers[1].kill();
    risk.wait_for("C to go stale", |m| {
        m.all("volmon_stale", &[]) == [0.0, 0.0, 1.0]
            && m.sum("volmon_alerts_firing", &[("alertname", "WorkerLost")]) == 1.0
    });
    market.play_to(60);
    risk.wait_for("the others' bars", |m| {
        m.all("volmon_bars_total", &[]) == [60.0, 60.0, 50.0]
    });
    assert!(var(&risk).is_some());
}

#[test]
#[ignore = "needs nats-server"]
fn a_crash_fires_on_both_risk_nodes_alike_before_its_bar_closes() {
    let (nats, receiver) = (Nats::start(), Receiver::start());
    let crashed = Arc::new(AtomicUsize::new(0));
    let signal = Arc::clone(&crashed);
    let venue = Server::websocket(move |client| {
        client.send_all((0..=100).flat_map(|minute| trades(ALL, minute)));
        while signal.load(Ordering::SeqCst) == 0 && client.send("{}") {
            sleep(Duration::from_millis(20));
        }
        let time = CLOSES.0 + 100 * MINUTE + 3_000;
        client.send_all((0..9).map(|tick| json_trade("A", CLOSES.1[100][0] * 0.9, time + tick)));
        client.hold();
    });
    let feed = format!(
        "[[feeds]]\nvenue = 'json'\nidle_timeout = '5m'\nsymbols = {}\nurl = '{}'\n",
        json!(ALL),
        venue.url()
    );
    let _worker = worker(&nats.url(), "w", &feed);
    let rule = format!(
        "[[alerts.rules]]\nname = 'Limit'\nmetric = 'var'\nportfolio = 'desk'\nabove = 5\n\
         [[alerts.receivers]]\nkind = 'webhook'\nurl = '{}'",
        receiver.url()
    );
    let pair = [(); 2].map(|()| risk(&nats.url(), &rule));
    pair.iter().for_each(|node| wait_for_bars(node, 100));
    assert!(receiver.alerts().is_empty());
    crashed.store(1, Ordering::SeqCst);
    let alerts = eventually("both alerts", || {
        Some(receiver.alerts()).filter(|all| all.len() >= 2)
    });
    // Alertmanager tells alerts apart by their labels alone.
    assert_eq!(alerts[0]["labels"], alerts[1]["labels"]);
    assert_eq!(alerts[0]["labels"]["alertname"], "Limit");
}

#[test]
#[ignore = "needs nats-server"]
fn a_workers_warm_start_fits_the_risk_node_and_fires_nothing() {
    let (nats, receiver) = (Nats::start(), Receiver::start());
    let more = format!(
        "[[alerts.rules]]\nname = 'Past'\nmetric = 'breach'\nportfolio = 'desk'\n\
         [[alerts.receivers]]\nkind = 'webhook'\nurl = '{}'",
        receiver.url()
    );
    let mut risk = risk(&nats.url(), &more);
    let rest = Server::http(|request| {
        let place = ALL
            .iter()
            .position(|symbol| *symbol == request.query["symbol"])
            .unwrap();
        let row = |(n, closes): (i64, &[f64; 3])| {
            json!([CLOSES.0 + n * MINUTE, 1, 1, 1, closes[place], 1])
        };
        Reply::new(
            200,
            json!((0..).zip(&CLOSES.1).map(row).collect::<Vec<_>>()),
        )
    });
    let venue = Server::playing(Vec::new());
    let (symbols, url, rest_url) = (json!(ALL), venue.url(), rest.url());
    let feed = format!(
        "[[feeds]]\nvenue = 'binance'\nsymbols = {symbols}\nurl = '{url}'\nrest_url = '{rest_url}'\n"
    );
    let _worker = worker(&nats.url(), "w", &feed);
    let scrape = risk.wait_for("fitted models", |m| {
        m.all("volmon_model_info", &[("model", "garch")]).len() == 3
    });
    let scored = scrape.get("volmon_var_observations_total", &[("horizon", "1m")]);
    assert_eq!(scored, Some(0.0));
    // A stop sends every alert that is still waiting, so none can be on its way after it.
    assert!(risk.stop(Signal::SIGTERM).success());
    let alerts = receiver.alerts();
    let past = |alert: &serde_json::Value| alert["labels"]["alertname"] == "Past";
    assert!(!alerts.iter().any(past), "{alerts:?}");
}

#[test]
#[ignore = "needs nats-server"]
fn a_reload_that_names_a_new_symbol_fetches_its_history() {
    let (nats, mut market) = (Nats::start(), Market::default());
    market.play_to(60);
    let _worker = worker(&nats.url(), "w", &market.feed(ALL));
    let settings = |positions| {
        let cluster = section(&nats.url(), "risk", "r");
        format!(
            "[[portfolios]]\nname = 'desk'\npositions = {{ {positions} }}\n{cluster}follow = []"
        )
    };
    let risk = Daemon::start(&settings("A = 1"));
    risk.wait_for("A alone", |m| m.all("volmon_bars_total", &[]) == [60.0]);
    risk.write_settings(&settings("A = 1, C = 1"));
    risk.signal(Signal::SIGHUP);
    risk.wait_for("A and C", |m| {
        m.all("volmon_bars_total", &[]) == [60.0; 2] && !m.all("volmon_var", &[]).is_empty()
    });
}

#[test]
#[ignore = "needs nats-server"]
fn killing_the_risk_node_loses_no_bar_and_no_forecast() {
    let (nats, mut market) = (Nats::start(), Market::default());
    let _worker = worker(&nats.url(), "w", &market.feed(ALL));
    let [mut killed, spared] = [(); 2].map(|()| risk(&nats.url(), ""));
    wait_for_workers(&killed, 1);
    market.play_to(1);
    wait_for_bars(&killed, 1);
    in_mid_stream(&market, || killed.kill());
    killed.restart();
    let scored = [&killed, &spared].map(|node| {
        wait_for_bars(node, 120);
        node.metrics()
            .sum("volmon_var_observations_total", &[("horizon", "1m")])
    });
    assert!(scored[0] == scored[1] && scored[0] > 80.0, "{scored:?}");
    assert_whole(&mut killed, 120);
}

#[test]
#[ignore = "needs nats-server"]
fn killing_the_leader_of_three_servers_loses_no_bar() {
    let (mut servers, mut market) = (Nats::cluster(), Market::default());
    let url = servers.each_ref().map(Nats::url).join(",");
    let _workers = [("ab", &ALL[..2]), ("c", &ALL[2..])]
        .map(|(name, share)| worker(&url, name, &market.feed(share)));
    let mut risk = risk(&url, "");
    wait_for_workers(&risk, 2);
    let info = servers[0].run(async |nats| {
        nats.get_stream("volmon")
            .await
            .unwrap()
            .cached_info()
            .clone()
    });
    assert_eq!(info.config.num_replicas, 3);
    let leader: usize = info.cluster.unwrap().leader.unwrap()[1..].parse().unwrap();
    in_mid_stream(&market, || servers[leader].kill());
    assert_whole(&mut risk, 120);
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_keeps_its_bars_through_an_outage_of_nats_and_its_own_restart() {
    let (mut nats, mut market) = (Nats::start(), Market::default());
    let mut worker = worker(&nats.url(), "w", &market.feed(ALL));
    let mut risk = risk(&nats.url(), "");
    market.play_to(20);
    wait_for_bars(&risk, 20);
    nats.kill();
    market.play_to(60);
    wait_for_bars(&worker, 60);
    worker.wait_for("its backlog", |m| {
        m.sum("volmon_cluster_backlog_bars", &[]) == 120.0
            && m.get("volmon_cluster_connected", &[]) == Some(0.0)
    });
    assert!(worker.stop(Signal::SIGTERM).success());
    worker.restart();
    worker.wait_for("its feed", |m| m.sum("volmon_feed_connected", &[]) == 1.0);
    market.play_to(80);
    wait_for_bars(&worker, 80);
    nats.restart();
    assert_whole(&mut risk, 80);
}

#[test]
#[ignore = "needs nats-server"]
fn a_node_with_another_bar_length_is_refused() {
    let (nats, mut market) = (Nats::start(), Market::default());
    let first = worker(&nats.url(), "w", &market.feed(ALL));
    first.wait_for("the stream", |m| {
        m.sum("volmon_cluster_connected", &[]) == 1.0
    });
    let settings = tempfile::NamedTempFile::new().unwrap();
    let text = format!(
        "[server]\nlisten = '127.0.0.1:0'\n[clock]\nbar = '5s'\n{}",
        section(&nats.url(), "risk", "r")
    );
    std::fs::write(&settings, text).unwrap();
    let log = tempfile::NamedTempFile::new().unwrap();
    let mut command = volmon();
    command
        .args(["run", "--config"])
        .arg(settings.path())
        .stderr(log.reopen().unwrap());
    let mut child = command.spawn().unwrap();
    let text = eventually("its verdict", || {
        let text = std::fs::read_to_string(&log).unwrap();
        let admitted = text.contains("listening on") && child.kill().is_ok();
        (admitted || text.contains("clock.bar")).then_some(text)
    });
    assert_eq!(child.wait().unwrap().code(), Some(2), "{text}");
    assert!(
        std::fs::read_to_string(&log)
            .unwrap()
            .contains("clock.bar: this node's bar length is 5s")
    );
}

#[test]
#[ignore = "needs nats-server"]
fn nats_is_reached_with_a_password_and_certificates_on_both_sides() {
    let folder = tempfile::tempdir().unwrap();
    let [certificate, key] = ["certificate.pem", "key.pem"].map(|name| folder.path().join(name));
    let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    std::fs::write(&certificate, issued.cert.pem()).unwrap();
    std::fs::write(&key, issued.signing_key.serialize_pem()).unwrap();
    let nats = Nats::with(&format!(
        "tls {{ cert_file: {certificate:?}, key_file: {key:?}, ca_file: {certificate:?}, verify: true, timeout: 30 }}
         authorization {{ user: desk, password: hunter2, timeout: 30 }}"
    ));
    let mut market = Market::default();
    let mut start = |password: &str| {
        let auth = format!(
            "auth = {{ user = 'desk', password_env = 'PASSWORD', ca_file = {certificate:?}, \
             certificate_file = {certificate:?}, key_file = {key:?} }}"
        );
        let settings = format!(
            "{}{}{auth}",
            market.feed(ALL),
            section(&nats.url(), "worker", "w")
        );
        Daemon::start_with(&settings, |command| {
            command.env("PASSWORD", password);
        })
    };
    let refused = start("hunter3");
    refused.wait_for_log("authorization violation");
    assert!(!refused.log().contains("hunter3"));
    start("hunter2").wait_for("NATS", |m| m.sum("volmon_cluster_connected", &[]) == 1.0);
}

#[test]
#[ignore = "needs nats-server"]
fn the_nats_venue_resumes_where_it_stopped() {
    let mut nats = Nats::start();
    let publish = |nats: &Nats, ids: std::ops::Range<u64>| {
        nats.run(async |nats| {
            let config = async_nats::jetstream::stream::Config {
                name: "firm".into(),
                subjects: vec!["trades.>".into()],
                ..Default::default()
            };
            nats.get_or_create_stream(config).await.unwrap();
            for id in ids {
                let trade = json!({ "symbol": "A", "price": 100.0 + id as f64 / 1e4, "time": now_millis() });
                nats.publish("trades.a", trade.to_string().into()).await.unwrap().await.unwrap();
            }
        });
    };
    let acknowledged = |nats: &Nats| {
        let pending = || {
            nats.run(async |nats| {
                nats.get_stream("firm")
                    .await
                    .unwrap()
                    .consumer_info("desk")
                    .await
                    .unwrap()
                    .num_ack_pending
            })
        };
        eventually("the acknowledgements", || (pending() == 0).then_some(()));
    };
    publish(&nats, 0..100);
    let feed = format!(
        "[[feeds]]\nvenue = 'nats'\nsymbols = ['A']\nsubject = 'trades.>'\nurl = '{}'\n",
        nats.url()
    );
    let mut daemon = Daemon::start(&format!("{feed}consumer = 'desk'"));
    let twin = Daemon::start(&feed);
    publish(&nats, 100..200);
    wait_for_trades(&daemon, 200);
    acknowledged(&nats);
    daemon.kill();
    publish(&nats, 200..250);
    daemon.restart();
    // Without a store, its counter starts again.
    wait_for_trades(&daemon, 50);
    nats.restart();
    publish(&nats, 250..300);
    assert_eq!(
        wait_for_trades(&daemon, 100).get("volmon_price", &[]),
        Some(100.0299)
    );
    wait_for_trades(&twin, 300);
}

#[test]
fn the_cluster_example_passes_its_check() {
    for node in ["worker", "risk"] {
        let path = format!(
            "{}/deploy/cluster/volmon/{node}.toml",
            env!("CARGO_MANIFEST_DIR")
        );
        let output = volmon().args(["check-config", &path]).output().unwrap();
        assert!(output.status.success(), "{}", stderr(&output));
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_node_that_returns_does_not_resolve_the_outage_of_another() {
    let (mut servers, receiver, mut market) = (
        [Nats::start(), Nats::start()],
        Receiver::start(),
        Market::default(),
    );
    let feed = format!(
        "{}[[alerts.receivers]]\nkind = 'webhook'\nurl = '{}'\n",
        market.feed(ALL),
        receiver.url()
    );
    let _workers = [
        worker(&servers[0].url(), "a", &feed),
        worker(&servers[1].url(), "b", &feed),
    ];
    let changes = |count: usize| {
        eventually("the alerts", || {
            let mut alerts = receiver.alerts();
            alerts.retain(|alert| alert["labels"]["alertname"] == "ClusterUnreachable");
            Some(alerts).filter(|alerts| alerts.len() >= count)
        })
    };
    servers.iter_mut().for_each(Nats::kill);
    let firing = changes(2);
    assert_ne!(firing[0]["fingerprint"], firing[1]["fingerprint"]);
    servers[1].restart();
    let resolved = &changes(3)[2];
    assert_eq!(
        (&resolved["status"], &resolved["labels"]["node"]),
        (&json!("resolved"), &json!("b"))
    );
}
