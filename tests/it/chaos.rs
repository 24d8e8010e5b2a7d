//! The real binary under faults that are drawn at random, several at a time.
//!
//! `VOLMON_FAULTS=1000` runs that many, a hundred to each daemon and all daemons at once.

use std::collections::{BTreeMap, BTreeSet};
use std::thread::sleep;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::storage::{open, positions};
use crate::support::daemon::Daemon;
use crate::support::faults::{WallClock, set_disk_full};
use crate::support::live::{LiveVenue, SYMBOLS, TOKEN, until_watching};
use crate::support::mock::{Reply, Server, now_millis};
use crate::support::receiver::Receiver;
use crate::support::volmon;

/// The longest waits before a feed and a receiver are tried again are 30 s and 10 s, and an alert
/// resolves 3 s after its cause.
const SIGHT_RETURNS_WITHIN: Duration = Duration::from_secs(45);
/// Heartbeats are 200 ms apart, so a gap of this much has missed several.
const MISSED_HEARTBEATS: Duration = Duration::from_secs(1);
const ALERT_ARRIVES_WITHIN: Duration = Duration::from_secs(15);
const FAULTS_FOR_ONE_DAEMON: usize = 100;
const BLINDNESS: [&str; 3] = ["FeedDown", "BarsStopped", "PortfolioBlind"];

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    // These last until the end of their round.
    ClockStep,
    FeedOutage,
    MuteFeed,
    RefusingReceiver,
    FullDisk,
    // These happen in the course of it.
    PositionChange,
    Reload,
    Kill,
    // This comes last, as a stopped daemon answers nothing.
    Sigstop,
}

const FAULTS: [Fault; 9] = [
    Fault::ClockStep,
    Fault::FeedOutage,
    Fault::MuteFeed,
    Fault::RefusingReceiver,
    Fault::FullDisk,
    Fault::PositionChange,
    Fault::Reload,
    Fault::Kill,
    Fault::Sigstop,
];

#[derive(Debug, Default)]
struct Tally {
    faults: BTreeMap<Fault, usize>,
    crashes_alerted: usize,
    crashes_in_known_blindness: usize,
    changes_refused: usize,
    bars: usize,
    recoveries: Vec<Duration>,
}

struct Run {
    random: ChaCha8Rng,
    venue: LiveVenue,
    receiver: Receiver,
    switch: Server,
    clock: WallClock,
    daemon: Daemon,
    settings: String,
    acknowledged: Value,
    /// The close of each committed bar with trades, by symbol and end.
    committed: BTreeMap<(String, i64), f64>,
    tally: Tally,
}

impl Run {
    fn start(seed: u64) -> Self {
        let (venue, receiver) = (LiveVenue::start(), Receiver::start());
        let (switch, clock) = (
            Server::http(|_| Reply::new(200, "OK")),
            WallClock::ahead_by(0),
        );
        let settings = format!(
            "alerts.blind_after = '1s'\nalerts.heartbeat = {{ url = '{}', every = '200ms' }}\n{}",
            switch.url(),
            venue.settings(&receiver)
        );
        let daemon = Daemon::start_with(&settings, |command| {
            clock.give_to(command.args(["--reload-socket", "reload.sock"]));
        });
        let mut run = Self {
            random: ChaCha8Rng::seed_from_u64(seed),
            venue,
            receiver,
            switch,
            clock,
            daemon,
            settings,
            acknowledged: Value::Null,
            committed: BTreeMap::new(),
            tally: Tally::default(),
        };
        run.change_positions(false);
        until_watching(&run.daemon);
        run
    }

    fn pause(&mut self, most_millis: u64) {
        sleep(Duration::from_millis(
            self.random.random_range(0..most_millis),
        ));
    }

    /// One to three faults, with a crash of the market somewhere among them.
    fn round(&mut self, most: usize) {
        let count = self.random.random_range(1..=3).min(most);
        let faults = BTreeSet::from_iter(FAULTS.sample(&mut self.random, count).copied());
        let crash_after = self.random.random_range(0..count + 1);
        let (alerts_before, mut crash) = (self.crash_alerts(), None);
        for step in 0..=count {
            if step == crash_after {
                self.venue.jump(0.95);
                crash = Some(Instant::now());
                self.pause(200);
            }
            if let Some(&fault) = faults.iter().nth(step) {
                self.begin(fault, faults.contains(&Fault::FullDisk));
                *self.tally.faults.entry(fault).or_default() += 1;
                self.pause(600);
            }
        }
        self.pause(if faults.contains(&Fault::MuteFeed) {
            9000
        } else {
            2500
        });
        self.heal();
        self.wait_for_sight(&faults);
        self.judge_crash(crash.unwrap(), alerts_before, &faults);
        assert_eq!(
            positions(&self.daemon),
            self.acknowledged,
            "after {faults:?}"
        );
        self.judge_bars(&faults);
        // A fall in the same bar as this rise would be no loss.
        self.venue.jump(1.0 / 0.95);
        sleep(Duration::from_secs(1));
    }

    fn begin(&mut self, fault: Fault, disk_is_full: bool) {
        match fault {
            Fault::ClockStep => {
                let steps = [3600, -3600, 86_400, 45, -45, 5];
                self.clock
                    .set_ahead(*steps.choose(&mut self.random).unwrap());
            }
            Fault::FeedOutage => self.venue.state().is_down = true,
            Fault::MuteFeed => self.venue.state().mute = SYMBOLS.into(),
            Fault::RefusingReceiver => self.receiver.answer(503),
            Fault::FullDisk => set_disk_full(&self.daemon, true),
            Fault::PositionChange => self.change_positions(disk_is_full),
            Fault::Reload => self.reload(),
            Fault::Kill => {
                self.daemon.restart();
                set_disk_full(&self.daemon, disk_is_full);
            }
            Fault::Sigstop => self.daemon.signal(Signal::SIGSTOP),
        }
    }

    fn heal(&mut self) {
        self.daemon.signal(Signal::SIGCONT);
        self.clock.set_ahead(0);
        self.receiver.answer(200);
        set_disk_full(&self.daemon, false);
        let mut venue = self.venue.state();
        (venue.is_down, venue.mute) = (false, Vec::new());
    }

    fn change_positions(&mut self, disk_is_full: bool) {
        let units = SYMBOLS.map(|symbol| (symbol, self.random.random_range(1.0..9.0)));
        let wanted = json!(BTreeMap::from(units));
        let path = "/api/v1/portfolios/desk/positions";
        let (status, body) = self
            .daemon
            .request("PUT", path, Some(TOKEN), &wanted.to_string());
        assert_eq!(status, if disk_is_full { 507 } else { 200 }, "{body}");
        if status == 200 {
            self.acknowledged = wanted;
        } else {
            self.tally.changes_refused += 1;
        }
    }

    /// To settings with another limit, or to some that drop a symbol which is held.
    fn reload(&mut self) {
        let drops_a_symbol = self.random.random_bool(0.3);
        let limit = format!("above = {}", self.random.random_range(2.0..4.0));
        let edited = match drops_a_symbol {
            true => self.settings.replace(r#", "CCC""#, ""),
            false => self.settings.replace("above = 3.0", &limit),
        };
        self.daemon.write_settings(&edited);
        let mut command = volmon();
        command
            .args(["reload", "--socket"])
            .arg(self.daemon.path("reload.sock"));
        let code = command.output().unwrap().status.code();
        assert_eq!(
            code,
            Some(if drops_a_symbol { 2 } else { 0 }),
            "{}",
            self.daemon.log()
        );
        self.daemon.write_settings(&self.settings);
    }

    /// Until bars flow, heartbeats go, and the receiver has heard every blindness resolve.
    fn wait_for_sight(&mut self, faults: &BTreeSet<Fault>) {
        let (healed, healed_millis) = (Instant::now(), now_millis());
        loop {
            let beats = self
                .switch
                .requests()
                .last()
                .is_some_and(|last| last.arrived > healed);
            let flows = self
                .traded_bars()
                .keys()
                .any(|(_, end)| *end > healed_millis + 500);
            let is_firing = self.blind_spells().iter().any(|(_, end)| end.is_none());
            if beats && flows && !is_firing {
                return self.tally.recoveries.push(healed.elapsed());
            }
            assert!(
                healed.elapsed() < SIGHT_RETURNS_WITHIN,
                "after {faults:?}: beats {beats}, flows {flows}, firing {is_firing}\n{}",
                self.daemon.log()
            );
            sleep(Duration::from_millis(250));
        }
    }

    /// A crash that comes while the last one's alert is still firing is told in a message of that alert.
    fn crash_alerts(&self) -> usize {
        let alerts = self.receiver.alerts().into_iter();
        let crashes = alerts
            .filter(|alert| alert["labels"]["alertname"] == "Crash" && alert["status"] == "firing");
        let told = crashes
            .map(|alert| format!("{} {}", alert["startsAt"], alert["annotations"]["summary"]));
        BTreeSet::from_iter(told.filter(|summary| summary.contains("above the limit"))).len()
    }

    /// When the receiver heard each blindness begin, and end.
    fn blind_spells(&self) -> Vec<(Instant, Option<Instant>)> {
        let (mut spells, mut open) = (Vec::new(), BTreeMap::new());
        for (arrived, alert) in self.receiver.timed_alerts() {
            let labels = &alert["labels"];
            if !BLINDNESS.iter().any(|name| labels["alertname"] == *name) {
                continue;
            }
            if alert["status"] == "firing" {
                open.entry(labels.to_string()).or_insert(arrived);
            } else if let Some(began) = open.remove(&labels.to_string()) {
                spells.push((began, Some(arrived)));
            }
        }
        spells.extend(open.into_values().map(|began| (began, None)));
        spells
    }

    fn judge_crash(&mut self, crash: Instant, alerts_before: usize, faults: &BTreeSet<Fault>) {
        let waiting = Instant::now();
        while waiting.elapsed() < ALERT_ARRIVES_WITHIN {
            if self.crash_alerts() > alerts_before {
                return self.tally.crashes_alerted += 1;
            }
            sleep(Duration::from_millis(100));
        }
        let beats = Vec::from_iter(self.switch.requests().iter().map(|beat| beat.arrived));
        let gaps = beats
            .windows(2)
            .filter(|two| two[1] - two[0] >= MISSED_HEARTBEATS);
        let mut spells = self.blind_spells();
        spells.extend(gaps.map(|two| (two[0], Some(two[1]))));
        let is_known = spells
            .iter()
            .any(|&(from, to)| from <= crash && Some(crash) <= to);
        assert!(
            is_known,
            "a crash was missed in silence, in {faults:?}\n{}",
            self.daemon.log()
        );
        self.tally.crashes_in_known_blindness += 1;
    }

    /// The close and the number of trades, by symbol and end.
    fn traded_bars(&self) -> BTreeMap<(String, i64), (f64, i64)> {
        let connection = open(&self.daemon.path("volmon.db"));
        let query = "SELECT symbol, end_ms, close, trades FROM bars WHERE kind = 'traded'";
        let mut query = connection.prepare(query).unwrap();
        let read =
            |row: &rusqlite::Row| Ok(((row.get(0)?, row.get(1)?), (row.get(2)?, row.get(3)?)));
        query
            .query_map([], read)
            .unwrap()
            .map(Result::unwrap)
            .collect()
    }

    fn judge_bars(&mut self, faults: &BTreeSet<Fault>) {
        let bars = self.traded_bars();
        for (key, close) in &self.committed {
            assert_eq!(
                bars.get(key).map(|bar| bar.0),
                Some(*close),
                "{key:?} after {faults:?}"
            );
        }
        // No two trades have the same price, so a close tells which one ended the bar.
        let sent = self.venue.state().sent.clone();
        for symbol in SYMBOLS {
            let own = sent.iter().filter(|trade| trade.0 == symbol).zip(1..);
            let by_price = BTreeMap::from_iter(
                own.map(|(trade, number)| (trade.1.to_bits(), (number, trade.2))),
            );
            let mut counted = 0;
            for ((_, end), (close, trades)) in bars.iter().filter(|(key, _)| key.0 == symbol) {
                let (number, time) = by_price[&close.to_bits()];
                assert!(
                    counted + trades <= number,
                    "{symbol} at {end} counts a trade twice, after {faults:?}"
                );
                assert!(
                    (0..5000).contains(&(end - time)),
                    "{symbol} at {end} has a trade of {time}, after {faults:?}"
                );
                counted = number;
            }
        }
        self.committed = bars.into_iter().map(|(key, bar)| (key, bar.0)).collect();
        self.tally.bars = self.committed.len();
    }
}

fn run(seed: u64, faults: usize) -> Tally {
    let mut run = Run::start(seed);
    loop {
        match faults - run.tally.faults.values().sum::<usize>() {
            0 => return run.tally,
            left => run.round(left),
        }
    }
}

#[test]
#[ignore = "needs libfaketime"]
fn no_fault_loses_positions_or_bars_or_hides_a_crash() {
    let faults = std::env::var("VOLMON_FAULTS").map_or(24, |count| count.parse().unwrap());
    let shares = (0..faults).step_by(FAULTS_FOR_ONE_DAEMON);
    let shares = shares
        .map(|done| FAULTS_FOR_ONE_DAEMON.min(faults - done))
        .zip(0..);
    let runs =
        Vec::from_iter(shares.map(|(faults, seed)| std::thread::spawn(move || run(seed, faults))));
    let outcomes = Vec::from_iter(runs.into_iter().map(|run| run.join()));
    let mut all = Tally::default();
    for tally in outcomes.into_iter().map(Result::unwrap) {
        for (fault, count) in tally.faults {
            *all.faults.entry(fault).or_default() += count;
        }
        all.crashes_alerted += tally.crashes_alerted;
        all.crashes_in_known_blindness += tally.crashes_in_known_blindness;
        all.changes_refused += tally.changes_refused;
        all.bars += tally.bars;
        all.recoveries.extend(tally.recoveries);
    }
    let mut recoveries = std::mem::take(&mut all.recoveries);
    recoveries.sort();
    let (median, longest) = (
        recoveries[recoveries.len() / 2],
        recoveries[recoveries.len() - 1],
    );
    println!("{all:?}\nsight returned after {median:.1?} as a median, and {longest:.1?} at most");
    assert!(all.crashes_alerted > all.crashes_in_known_blindness);
}
