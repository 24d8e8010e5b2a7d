//! A first start is right at once: history from a venue's candles and from files, and where it goes.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use nix::sys::signal::Signal;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde_json::{Value, json};
use volmon::engine::{Engine, FeedSpec, Source};
use volmon::market::{Bar, Event, FeedId, Ohlc, Span, SymbolId, Timestamp};

use crate::support::daemon::Daemon;
use crate::support::metrics::Metrics;
use crate::support::mock::{Reply, Request, Server, now_millis};
use crate::support::nats::Nats;
use crate::support::{json, stderr, volmon};

const BAR: i64 = 300_000;
const HOUR: i64 = 3_600_000;
const DAY: i64 = 24 * HOUR;
const MODELS: &str = "[clock]\nbar = '5m'\n[models]\nwindow = 576\n";
const DESK: &str = "[[portfolios]]\nname = 'desk'\npositions = { BTCUSDT = 1 }\n";

#[derive(Clone, Copy)]
struct Candle {
    start: i64,
    open: f64,
    high: f64,
    low: f64,
    close: f64,
}

/// Bars from over a year ago. The volatility has a daily pattern, and has been a third of the usual
/// one for the last three days, so that a window of bars alone gives far too low a VaR.
static YEAR: LazyLock<Vec<Candle>> = LazyLock::new(|| {
    let (mut random, mut price, now) = (ChaCha8Rng::seed_from_u64(3), 100.0_f64, now_millis());
    let bar = |number: i64| {
        let (start, open) = (number * BAR, price);
        let daily = 1.0 + 0.3 * (std::f64::consts::TAU * start as f64 / DAY as f64).sin();
        let deviation = if start > now - 3 * DAY {
            0.0002
        } else {
            0.0006
        } * daily;
        let (mut high, mut low) = (open, open);
        for _ in 0..10 {
            price *= (deviation * random.sample::<f64, _>(StandardNormal)).exp();
            (high, low) = (high.max(price), low.min(price));
        }
        Candle {
            start,
            open,
            high,
            low,
            close: price,
        }
    };
    ((now - 370 * DAY) / BAR..(now + HOUR) / BAR)
        .map(bar)
        .collect()
});

/// The candles of this length that have begun by now, from `since`.
fn candles(length: i64, since: i64) -> impl Iterator<Item = Candle> {
    let [first, last] =
        [since, now_millis()].map(|time| YEAR.partition_point(|bar| bar.start < time));
    let groups =
        YEAR[first..last.max(first)].chunk_by(move |a, b| a.start / length == b.start / length);
    groups.map(move |bars| Candle {
        start: bars[0].start / length * length,
        open: bars[0].open,
        high: bars.iter().map(|bar| bar.high).fold(0.0, f64::max),
        low: bars.iter().map(|bar| bar.low).fold(f64::MAX, f64::min),
        close: bars[bars.len() - 1].close,
    })
}

fn klines(request: &Request) -> Reply {
    let length: Span = request.query["interval"].parse().unwrap();
    let candles = candles(
        length.nanos() / 1_000_000,
        request.query["startTime"].parse().unwrap(),
    );
    let row = |c: Candle| json!([c.start, c.open, c.high, c.low, c.close, 1]);
    Reply::new(200, candles.take(500).map(row).collect::<Value>())
}

fn is_for_history(request: &Request) -> bool {
    request.query["interval"] != "5m"
}

fn without_history() -> Server {
    Server::http(|request| {
        if is_for_history(request) {
            return Reply::new(400, "no such interval");
        }
        klines(request)
    })
}

fn feed(venue: &Server, rest: &Server) -> String {
    let (url, rest_url) = (venue.url(), rest.url());
    format!(
        "[[feeds]]\nvenue = 'binance'\nsymbols = ['BTCUSDT']\nurl = '{url}'\nrest_url = '{rest_url}'\n"
    )
}

fn csv(candles: impl Iterator<Item = Candle>) -> String {
    let row = |Candle {
                   start,
                   open,
                   high,
                   low,
                   close,
               }| {
        format!(
            "{start},{open},{high},{low},{close},{}\n",
            u8::from(high > low)
        )
    };
    "time,open,high,low,close,volume\n".to_owned() + &String::from_iter(candles.map(row))
}

fn days_of_history(metrics: &Metrics) -> f64 {
    metrics.sum("volmon_history_seconds", &[]) / 86_400.0
}

fn var_of_a_day(metrics: &Metrics) -> f64 {
    metrics
        .get("volmon_symbol_var_ratio", &[("horizon", "1d")])
        .unwrap()
}

fn wait_for_history(daemon: &Daemon) -> Metrics {
    daemon.wait_for_log("from the venue, by the hour");
    daemon.wait_for("a year of history", |metrics| {
        days_of_history(metrics) > 364.0
    })
}

/// The one-day VaR of an engine that has had every bar of the year.
static VAR_AFTER_A_YEAR: LazyLock<f64> = LazyLock::new(|| {
    let settings = serde_json::from_value(json!({"clock": {"bar": "5m"}})).unwrap();
    let mut engine = Engine::new(
        &settings,
        &[FeedSpec::new("file", Source::File, ["BTCUSDT"])],
    )
    .unwrap();
    for candle in candles(BAR, 0).filter(|candle| candle.start + BAR <= now_millis()) {
        let bar = Bar {
            symbol: SymbolId(0),
            start: Timestamp::from_millis(candle.start),
            length: Span::from_millis(BAR),
            open: Some(candle.open),
            close: candle.close,
            volume: Some(1.0),
        };
        engine.apply(
            FeedId(0),
            &Event::Ohlc(Ohlc::new(bar, Some(candle.high), Some(candle.low))),
        );
        engine.take_output();
    }
    engine.finish();
    engine.snapshot().symbols[0]
        .risk
        .last()
        .unwrap()
        .var
        .unwrap()
});

#[track_caller]
fn assert_as_after_a_year(var: f64) {
    let off = var / *VAR_AFTER_A_YEAR - 1.0;
    println!("off the VaR after a year by {:+.1}%", 100.0 * off);
    assert!(off.abs() < 0.15, "{off}");
}

#[test]
fn a_first_start_is_ready_before_its_history_and_then_has_the_var_of_a_year() {
    let held_back = Arc::new(AtomicBool::new(true));
    let gate = Arc::clone(&held_back);
    let rest = Server::http(move |request| {
        if is_for_history(request) && gate.load(Ordering::SeqCst) {
            return Reply::new(429, "{}").retry_after(1);
        }
        klines(request)
    });
    let venue = Server::playing(Vec::new());
    let daemon = Daemon::start(&format!("{MODELS}{DESK}{}", feed(&venue, &rest)));
    let cold = daemon.metrics();
    held_back.store(false, Ordering::SeqCst);
    assert!(days_of_history(&cold) < 2.1 && var_of_a_day(&cold) < 0.7 * *VAR_AFTER_A_YEAR);

    let seeded = wait_for_history(&daemon);
    assert_as_after_a_year(var_of_a_day(&seeded));
    let desks = seeded.sum("volmon_var", &[("horizon", "1d")]) / seeded.sum("volmon_price", &[]);
    assert_as_after_a_year(desks);
    // Today's part of a day counts too, so the rounded figure depends on the hour.
    let page = daemon.get("/").1;
    assert!(page.contains("365 days") || page.contains("366 days"));
}

#[test]
fn a_first_start_does_not_fire_on_a_var_that_its_history_is_about_to_change() {
    let rest = Server::http(|request| {
        if is_for_history(request) {
            std::thread::sleep(std::time::Duration::from_millis(500));
        }
        klines(request)
    });
    let venue = Server::playing(Vec::new());
    // Only the VaR without history is below the first limit, and any is above the second.
    let rule = |name: &str, limit: String| {
        format!(
            "[[alerts.rules]]\nname = '{name}'\nmetric = 'var'\nsymbol = 'BTCUSDT'\nhorizon = '1d'\n{limit}\n"
        )
    };
    let rules = rule("Low", format!("below = {}", 0.7 * *VAR_AFTER_A_YEAR))
        + &rule("Any", "above = 1e-6".into());
    let daemon = Daemon::start(&format!("{MODELS}{}{DESK}{rules}", feed(&venue, &rest)));
    daemon.wait_for_log("above the limit");
    let log = daemon.log();
    assert!(
        log.find("by the hour").unwrap() < log.find("above the limit").unwrap(),
        "{log}"
    );
    assert!(!log.contains("below the limit"), "{log}");
}

#[test]
fn history_outlasts_a_crash_and_a_store_without_it_gains_it() {
    let (venue, bare, whole) = (
        Server::playing(Vec::new()),
        without_history(),
        Server::http(klines),
    );
    let settings = |rest| format!("storage.path = 'volmon.db'\n{MODELS}{}", feed(&venue, rest));
    let mut daemon = Daemon::start(&settings(&bare));
    daemon.wait_for_log("no history from the venue");
    daemon.stop(Signal::SIGTERM);

    daemon.write_settings(&settings(&whole));
    daemon.restart();
    wait_for_history(&daemon);
    // 720 hours take more than this.
    let stored = "SELECT coalesce(max(length(state)), 0) > 20000 FROM hours";
    daemon.wait("the stored hours", || {
        (crate::storage::number(&daemon, stored) == 1).then_some(())
    });

    daemon.write_settings(&settings(&bare));
    daemon.restart();
    assert!(days_of_history(&daemon.metrics()) > 364.0);
    assert_as_after_a_year(var_of_a_day(&daemon.metrics()));
}

#[test]
fn warm_up_takes_files_of_daily_and_hourly_candles() {
    let folder = tempfile::tempdir().unwrap();
    let files = [
        ("BTCUSDT_1d.csv", DAY, 365 * DAY),
        ("BTCUSDT_1h.csv", HOUR, 30 * DAY),
    ];
    let files = files.map(|(name, length, back)| {
        let path = folder.path().join(name);
        std::fs::write(
            &path,
            csv(candles(length, (now_millis() - back) / length * length)),
        )
        .unwrap();
        path
    });
    let (venue, rest) = (Server::playing(Vec::new()), without_history());
    let daemon = Daemon::start(&format!(
        "{MODELS}{}[[warm_up]]\nfiles = {}",
        feed(&venue, &rest),
        json!(files)
    ));
    let seeded = daemon.wait_for("the history", |metrics| days_of_history(metrics) > 364.0);
    assert_as_after_a_year(var_of_a_day(&seeded));
}

#[test]
fn a_replay_takes_its_history_only_from_before_its_first_row() {
    let folder = tempfile::tempdir().unwrap();
    let first = (now_millis() - 2 * DAY) / HOUR * HOUR;
    let write = |name: &str, text: String| std::fs::write(folder.path().join(name), text).unwrap();
    write("BTC_5m.csv", csv(candles(BAR, first)));
    write("BTC_all.csv", csv(candles(HOUR, 0)));
    write(
        "BTC_past.csv",
        csv(candles(HOUR, 0).filter(|candle| candle.start < first)),
    );
    let replay = |history: &str| {
        let mut command = volmon();
        command
            .current_dir(&folder)
            .args(["replay", "BTC_5m.csv", "--history", history]);
        command
    };
    let [all, past] = ["BTC_all.csv", "BTC_past.csv"]
        .map(|name| replay(name).args(["--out", "-"]).output().unwrap());
    assert!(all.stdout == past.stdout && stderr(&all).contains("no forecast sees the future"));
    let rows = String::from_utf8(past.stdout).unwrap();
    assert!(
        !rows.lines().nth(5).unwrap().ends_with(','),
        "a VaR from the start"
    );
    let last_row = Vec::from_iter(rows.lines().last().unwrap().split(','));
    assert_as_after_a_year(last_row[last_row.len() - 2].parse().unwrap());
    let result = json(replay("BTC_past.csv").arg("--json"));
    assert!(result["symbols"]["BTC"]["history_seconds"].as_f64() > Some(369.0 * 86_400.0));
}

#[test]
#[ignore = "needs nats-server"]
fn a_risk_node_gets_its_workers_history_whether_it_starts_before_or_after() {
    let (nats, venue, rest) = (
        Nats::start(),
        Server::playing(Vec::new()),
        Server::http(klines),
    );
    let node = |role: &str, name: &str, more: &str| {
        let cluster = format!(
            "[cluster]\nurl = '{}'\nrole = '{role}'\nname = '{name}'",
            nats.url()
        );
        Daemon::start(&format!(
            "storage.path = 'volmon.db'\n{MODELS}{more}{cluster}"
        ))
    };
    let check = |risk: &Daemon| {
        let seeded = risk.wait_for("the history", |metrics| days_of_history(metrics) > 364.0);
        assert_as_after_a_year(var_of_a_day(&seeded));
    };
    let early = node("risk", "early", DESK);
    let _worker = node("worker", "worker", &feed(&venue, &rest));
    check(&early);
    check(&node("risk", "late", DESK));
}

/// The first one-day VaR of a replay of the last day's bars after this history, and its notes.
fn first_var_after(history: impl Iterator<Item = Candle>, hours: &str) -> (f64, String) {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: String| std::fs::write(folder.path().join(name), text).unwrap();
    write("X.csv", csv(candles(BAR, last_monday()).take(280)));
    write("X_past.csv", csv(history));
    write("hours.toml", format!("clock.trading_hours = {hours}"));
    let mut command = volmon();
    command
        .current_dir(&folder)
        .args(["replay", "X.csv", "--history", "X_past.csv"]);
    let output = command
        .args(["--config", "hours.toml", "--out", "-"])
        .output()
        .unwrap();
    let rows = String::from_utf8_lossy(&output.stdout).into_owned();
    let var = rows
        .lines()
        .find_map(|row| row.rsplit(',').nth(1)?.parse().ok());
    let said = stderr(&output);
    let (_what_was_read, notes) = said.split_once('\n').unwrap();
    (var.unwrap(), notes.into())
}

/// One whose day has ended. 1970 began on a Thursday.
fn last_monday() -> i64 {
    (now_millis() - 5 * DAY) / (7 * DAY) * (7 * DAY) + 4 * DAY
}

fn past_days() -> impl Iterator<Item = Candle> {
    candles(DAY, last_monday() - 350 * DAY).take(350)
}

fn is_a_weekday(candle: &Candle) -> bool {
    (candle.start / DAY + 3) % 7 < 5
}

#[test]
fn bad_closes_and_padding_are_left_out_of_history_with_a_note() {
    const ALWAYS: &str = "'always'";
    let (clean, notes) = first_var_after(past_days(), ALWAYS);
    assert_eq!(notes, "");
    let mut spoilt = Vec::from_iter(past_days());
    spoilt[338].close *= 10.0;
    let price = spoilt[339].close;
    for padded in &mut spoilt[340..] {
        (padded.open, padded.high, padded.low, padded.close) = (price, price, price, price);
    }
    let (var, notes) = first_var_after(spoilt.into_iter(), ALWAYS);
    assert!(
        notes.contains("without 1 whose close") && notes.contains("without 10 that"),
        "{notes}"
    );
    let (without, _) = first_var_after(past_days().take(340), ALWAYS);
    assert!(
        (var / without - 1.0).abs() < 0.1 && var > 0.5 * clean,
        "{var} {without} {clean}"
    );

    let (_, notes) = first_var_after(past_days().take(150), ALWAYS);
    assert!(notes.contains("ended 200 days ago"), "{notes}");
}

#[test]
fn days_that_are_stamped_at_midnight_in_tokyo_keep_their_mondays() {
    const TOKYO: &str = "{ zone = 'Asia/Tokyo', open = '09:00', close = '15:30' }";
    let dated = || past_days().filter(is_a_weekday);
    let at_midnight = dated().map(|candle| Candle {
        start: candle.start - 9 * HOUR,
        ..candle
    });
    assert_eq!(
        first_var_after(at_midnight, TOKYO),
        first_var_after(dated(), TOKYO)
    );
}

#[test]
fn daily_closes_of_a_currency_keep_their_mondays() {
    let closes = |monday: f64| {
        let flat = move |mut candle: Candle| {
            if candle.start >= last_monday() - 7 * DAY {
                candle.close *= monday;
            }
            (candle.open, candle.high, candle.low) = (candle.close, candle.close, candle.close);
            candle
        };
        first_var_after(past_days().filter(is_a_weekday).map(flat), "'fx'").0
    };
    assert!(closes(0.7) > 1.2 * closes(1.0));
}
