//! How much the store writes, and how it is backed up.

use std::sync::{Mutex, mpsc};
use std::time::Duration;

use volmon::market::Span;

use crate::storage::{number, open};
use crate::support::daemon::Daemon;
use crate::support::live::{LiveVenue, until_watching};
use crate::support::market::{Market, bar_start};
use crate::support::mock::{Server, json_trade};
use crate::support::receiver::Receiver;

/// All that the process has handed to the system to write.
fn bytes_written(daemon: &Daemon) -> f64 {
    let counts = std::fs::read_to_string(format!("/proc/{}/io", daemon.pid())).unwrap();
    let count = counts.lines().find_map(|line| line.strip_prefix("wchar: "));
    count.unwrap().parse().unwrap()
}

/// A feed of thirty symbols with a portfolio of all, whose minutes the test deals out.
struct Thirty {
    market: Market,
    frames: mpsc::Sender<Vec<String>>,
    daemon: Daemon,
    _venue: Server,
}

impl Thirty {
    fn start(more: &str) -> Self {
        let (frames, queue) = mpsc::channel::<Vec<String>>();
        let queue = Mutex::new(queue);
        let venue = Server::websocket(move |client| {
            queue
                .lock()
                .unwrap()
                .iter()
                .all(|frames| client.send_all(frames));
        });
        let symbols = Vec::from_iter((0..30).map(|number| format!("S{number}")));
        let held = Vec::from_iter(symbols.iter().map(|symbol| format!("{symbol} = 1"))).join(", ");
        let daemon = Daemon::start(&format!(
            "storage.path = 'volmon.db'\nportfolios = [{{ name = 'desk', positions = {{ {held} }} }}]\n\
             feeds = [{{ venue = 'json', url = '{}', symbols = {symbols:?}, idle_timeout = '10m' }}]\n{more}",
            venue.url()
        ));
        let mut market = Market::new(symbols.len(), 1);
        market.trades_per_second = 0.2;
        Self {
            market,
            frames,
            daemon,
            _venue: venue,
        }
    }

    fn send_until(&mut self, span: Span) {
        let (until, mut frames) = (self.market.now + span, Vec::new());
        while self.market.now < until {
            let trades = self.market.burst(30).into_iter();
            frames.extend(trades.map(|trade| {
                json_trade(
                    &format!("S{}", trade.symbol.0),
                    trade.price,
                    trade.time.nanos() / 1_000_000,
                )
            }));
        }
        self.frames.send(frames).unwrap();
    }

    /// Plays so many minutes, and waits until their bars are stored.
    fn play(&mut self, minutes: i64) {
        self.send_until(Span::MINUTE * minutes);
        let last_end =
            bar_start(self.market.now - Span::from_seconds(10), Span::MINUTE).nanos() / 1_000_000;
        let stored = || {
            number(
                &self.daemon,
                "SELECT coalesce(max(end_ms), 0) FROM portfolio_bars",
            )
        };
        self.daemon
            .wait("the bars", || (stored() >= last_end).then_some(()));
    }
}

#[test]
fn thirty_symbols_on_one_minute_bars_write_under_half_a_gigabyte_a_day() {
    let mut desk = Thirty::start("");
    // By then a day's forecasts are waiting, which is the most that the checkpoint ever holds.
    for _ in 0..25 {
        desk.play(60);
    }
    let (before, start) = (bytes_written(&desk.daemon), desk.market.now);
    for _ in 0..120 {
        desk.play(1);
    }
    let days = (desk.market.now - start).seconds() / 86_400.0;
    let for_bars = (bytes_written(&desk.daemon) - before) / days;

    // What only trades have moved is written at 1,000 bytes a second, if a bar does not come first.
    let checkpoint = number(&desk.daemon, "SELECT length(state) FROM checkpoint") as f64;
    let between_bars = if checkpoint < 60_000.0 { 86.4e6 } else { 0.0 };
    // The list of hours grows from 27 to 720. Each hour it goes to the journal, and then to the file.
    let hours = number(&desk.daemon, "SELECT length(state) FROM hours") as f64;
    let in_all = for_bars + between_bars + hours * (720.0 / 27.0 - 1.0) * 2.0 * 24.0;
    println!(
        "{:.2} GB a day; a checkpoint is {checkpoint} bytes",
        in_all / 1e9
    );
    assert!(in_all < 0.5e9);

    desk.send_until(
        bar_start(desk.market.now, Span::MINUTE) + Span::from_seconds(65) - desk.market.now,
    );
    std::thread::sleep(Duration::from_secs(3));
    let before = bytes_written(&desk.daemon);
    for _ in 0..5 {
        desk.send_until(Span::SECOND);
        std::thread::sleep(Duration::from_secs(1));
    }
    assert!(bytes_written(&desk.daemon) - before < checkpoint);
}

#[test]
fn a_query_that_is_left_open_raises_an_alert_until_it_ends() {
    let receiver = Receiver::start();
    let mut desk = Thirty::start(&format!(
        "alerts.receivers = [{{ kind = 'webhook', url = '{}' }}]",
        receiver.url()
    ));
    desk.play(40);
    let reader = open(&desk.daemon.path("volmon.db"));
    reader
        .execute_batch("BEGIN; SELECT count(*) FROM bars")
        .unwrap();
    for _ in 0..60 {
        desk.play(1);
    }
    let alert = receiver.wait_for("StoreJournalGrowing", "firing");
    assert!(alert["labels"]["node"].is_string());
    drop(reader);
    receiver.wait_for("StoreJournalGrowing", "resolved");
}

#[test]
fn the_manuals_backup_of_a_running_daemon_is_a_store_to_start_from() {
    let manual = include_str!("../../docs/storage.md");
    assert!(manual.contains("VACUUM INTO 'copy.db'") && !manual.contains("\".backup"));
    let (venue, receiver) = (LiveVenue::start(), Receiver::start());
    let daemon = Daemon::start(&venue.settings(&receiver));
    until_watching(&daemon);
    let copy = daemon.path("copy.db");
    open(&daemon.path("volmon.db"))
        .execute("VACUUM INTO ?", [copy.to_str()])
        .unwrap();
    let restored = Daemon::start_with(&venue.settings(&receiver), |command| {
        command.env("VOLMON__STORAGE__PATH", &copy);
    });
    assert!(
        restored.metrics().sum("volmon_bars_total", &[]) >= 60.0,
        "{}",
        restored.log()
    );
}
