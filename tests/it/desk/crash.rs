//! The worst hour of 12 March 2020, played to the real binary under the example's rules.
//!
//! Messages are spaced by real time, so playing it fast would make them fewer than they would be.
//! libfaketime therefore speeds up all of the daemon's clocks as much as the market.

use std::io::{BufRead, BufReader};
use std::time::{Duration, Instant};

use super::*;
use crate::support::faults::speed_up;
use crate::support::mock::{Reply, Server, json_trade};
use crate::support::reference;

const SYMBOLS: [&str; 4] = ["BTCUSD", "ETHUSD", "LTCUSD", "XRPUSD"];
const SPEED: u32 = 40;
const MINUTE: i64 = 60_000;
/// 10:10 UTC on that day. The fall began some twenty minutes later.
const START: i64 = 1_584_007_800_000;
const PAGE: &str = "https://risk.example.invalid/";

/// Each minute's open, high, low and close as four trades, in order of time.
fn trades(during: std::ops::Range<i64>) -> Vec<(i64, String)> {
    let mut trades = Vec::new();
    for symbol in SYMBOLS {
        let file = format!("data/bars/bitfinex_2020/{symbol}_1m_2020-02-01_2020-03-31.tsv.gz");
        let file = flate2::read::GzDecoder::new(std::fs::File::open(reference(&file)).unwrap());
        for line in BufReader::new(file).lines().skip(1) {
            let cells = Vec::from_iter(
                line.unwrap()
                    .split('\t')
                    .map(|cell| cell.parse::<f64>().unwrap()),
            );
            let [start, open, close, high, low, _] = cells[..] else {
                panic!("{cells:?}")
            };
            let path = if close < open {
                [open, high, low, close]
            } else {
                [open, low, high, close]
            };
            for (time, price) in (start as i64 + 5_000..).step_by(15_000).zip(path) {
                if during.contains(&time) {
                    trades.push((time, json_trade(symbol, price, time)));
                }
            }
        }
    }
    trades.sort();
    trades
}

#[test]
#[ignore = "needs the reference data and libfaketime"]
fn a_crash_is_a_handful_of_messages_each_with_the_figure_of_its_moment() {
    let (slack, exchange) = (Server::http(|_| Reply::new(200, "ok")), Exchange::start());
    let example = include_str!("../../../config/crypto.toml");
    let rules = &example[example.find("[[alerts.rules]]").unwrap()..];
    let feed = exchange
        .settings()
        .replace(r#"["AAA", "BBB"]"#, &format!("{SYMBOLS:?}"));
    let desk = feed.replace(
        "AAA = 10, BBB = 1",
        "BTCUSD = 6, ETHUSD = 100, LTCUSD = 200, XRPUSD = 40000",
    );
    let receiver = format!(
        "[[alerts.receivers]]\nkind = 'slack'\nurl = '{}'",
        slack.url()
    );
    let all =
        format!("server = {{ public_url = '{PAGE}', timeout = '1h' }}\n{desk}{rules}{receiver}");
    let (before, crash) = (
        trades(START - 4 * 1_440 * MINUTE..START),
        trades(START..START + 60 * MINUTE),
    );
    let mut daemon = Daemon::start(&format!("storage.path = 'volmon.db'\n{desk}"));
    let count = before.len() as f64;
    exchange.send_frames(before.into_iter().map(|(_, frame)| frame).collect());
    daemon.wait_for("the days before", |scrape| {
        scrape.sum("volmon_trades_total", &[]) >= count
    });
    daemon.stop(nix::sys::signal::Signal::SIGTERM);
    exchange.hang_up();
    let all = format!("storage.path = {:?}\n{all}", daemon.path("volmon.db"));
    let daemon = Daemon::start_with(&all, |command| speed_up(command, SPEED));

    let (began, mut readings) = (Instant::now(), Vec::new());
    for same_time in crash.chunk_by(|a, b| a.0 == b.0) {
        let due = began + Duration::from_millis((same_time[0].0 - START) as u64) / SPEED;
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        readings.push((Instant::now(), hourly_var(&daemon)));
        exchange.send_frames(same_time.iter().map(|(_, frame)| frame.clone()).collect());
    }

    let arrivals = Vec::from_iter(slack.requests().iter().map(|request| request.arrived));
    let texts = super::messages::texts(&slack);
    let (minute, mut figures) = (Duration::from_secs(60) / SPEED, 0);
    for (&arrived, text) in arrivals.iter().zip(&texts) {
        println!(
            "after {:.1} min:\n{text}\n",
            (arrived - began).div_duration_f64(minute)
        );
        let in_20_minutes = arrivals
            .iter()
            .filter(|&&other| (arrived..arrived + 20 * minute).contains(&other));
        assert!(in_20_minutes.count() <= 8, "{texts:#?}");
        assert!(text.contains(PAGE), "{text}");
        if let Some((_, rest)) = text.split_once("desk 1h 99% VaR is ") {
            let said: f64 = rest
                .split(' ')
                .next()
                .unwrap()
                .replace(',', "")
                .parse()
                .unwrap();
            let near = readings
                .iter()
                .filter(|(at, _)| (arrived - minute / 2..arrived + minute / 2).contains(at));
            let (low, high) = near.fold((f64::MAX, 0.0_f64), |(low, high), &(_, var)| {
                (low.min(var), high.max(var))
            });
            assert!(
                (0.9 * low..1.1 * high).contains(&said),
                "{low} to {high}: {text}"
            );
            figures += 1;
        }
    }
    assert!(figures >= 3, "{texts:#?}");
}
