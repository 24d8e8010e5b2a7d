//! The whole daemon, as a process fed over loopback: CPU per trade, alert latency, questions, idle cost,
//! growth with the number of instruments, and overload. Linux only.
//!
//! `cargo bench --bench daemon [-- cpu latency questions idle growth overload]`. The Python row needs an
//! interpreter with `websockets`: `PYTHON`, or else `python3`.

mod floor;
#[expect(
    missing_docs,
    reason = "it is public only because this uses just a part of it"
)]
#[path = "../../tests/it/support/mod.rs"]
pub mod support;
mod venue;

use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nix::unistd::Pid;

use support::daemon::{Daemon, cpu_time, eventually};
use support::metrics::Metrics;
use support::mock::now_millis;
use support::receiver::Receiver;
use venue::{Listener, START_CENTS, Venue, symbol};

const RATE: f64 = 100_000.0;
const RUN: Duration = Duration::from_secs(4);
/// More than any reader takes.
const FLAT_OUT: f64 = 1e8;

fn main() {
    let words: Vec<_> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    if let [role, url] = &words[..]
        && role == "floor"
    {
        return floor::read(url);
    }
    let rows: [(&str, fn()); 6] = [
        ("cpu", cpu),
        ("latency", latency),
        ("questions", questions),
        ("idle", idle),
        ("growth", growth),
        ("overload", overload),
    ];
    // `cargo test --all-targets` runs this too, without the flag.
    let benching = std::env::args().any(|word| word == "--bench");
    for (name, row) in rows {
        if benching && (words.is_empty() || words.iter().any(|word| word == name)) {
            row();
        }
    }
}

/// A daemon with a store, a portfolio of every symbol, a VaR rule, a webhook and fitted models.
struct Rig {
    daemon: Daemon,
    venue: Venue,
    receiver: Receiver,
    /// Keeps the port ours for a daemon that reconnects.
    _listener: Listener,
}

impl Rig {
    fn start(symbols: usize, bar_seconds: i64, history: i64, more: &str) -> Self {
        let (listener, receiver) = (Listener::new(), Receiver::start());
        let names: Vec<_> = (0..symbols).map(symbol).collect();
        let positions: Vec<_> = names.iter().map(|name| format!("{name} = 1")).collect();
        let daemon = Daemon::start(&format!(
            "storage.path = 'volmon.db'\nclock.bar = '{bar_seconds}s'\n\
             [[feeds]]\nvenue = 'binance'\nurl = '{}'\nsymbols = {names:?}\nidle_timeout = '1h'\n\
             [[portfolios]]\nname = 'desk'\npositions = {{ {} }}\n\
             [[alerts.rules]]\nname = 'Limit'\nmetric = 'var'\nportfolio = 'desk'\nabove = 1e9\n\
             [[alerts.receivers]]\nkind = 'webhook'\nurl = '{}'\ngroup_interval = '0s'\n{more}",
            listener.url(),
            positions.join(", "),
            receiver.url(),
        ));
        let mut venue = listener.accept(symbols);
        venue.history(history, bar_seconds * 1_000);
        let rig = Self {
            daemon,
            venue,
            receiver,
            _listener: listener,
        };
        rig.catch_up();
        // Refits and the store go on for a while, and would count against the first trades.
        let start = Instant::now();
        while rig.daemon.metrics().sum("volmon_queue_depth", &[]) > 0.0 {
            assert!(start.elapsed() < RUN * 200, "the refits do not end");
            std::thread::sleep(Duration::from_millis(500));
        }
        cpu_time_once_quiet(rig.daemon.pid());
        rig
    }

    fn catch_up(&self) -> Metrics {
        let sent = self.venue.sent as f64;
        self.daemon.wait_for("the trades", |metrics| {
            metrics.sum("volmon_trades_total", &[]) == sent
        })
    }

    fn report_restart(mut self) {
        let start = Instant::now();
        self.daemon.restart();
        let seconds = start.elapsed().as_secs_f64();
        assert!(self.daemon.metrics().sum("volmon_var", &[]) > 0.0);
        println!("  ready again {seconds:.2} s after kill -9");
    }

    fn nanos_per_trade(&mut self, rate: f64) -> f64 {
        let nanos = nanos_per_trade(self.daemon.pid(), &mut self.venue, rate);
        let rejected = self.catch_up().sum("volmon_trades_rejected_total", &[]);
        assert!(
            rejected < 0.01 * self.venue.sent as f64,
            "{rejected} trades were rejected"
        );
        nanos
    }
}

/// A reader has emptied its socket once it has all but stopped working.
fn cpu_time_once_quiet(pid: Pid) -> Duration {
    eventually("the reader to finish", || {
        let earlier = cpu_time(pid);
        std::thread::sleep(Duration::from_millis(200));
        (cpu_time(pid) - earlier < Duration::from_millis(5)).then_some(earlier)
    })
}

fn megabytes(metrics: &Metrics) -> f64 {
    metrics.sum("process_resident_memory_bytes", &[]) / 1e6
}

fn nanos_per_trade(reader: Pid, venue: &mut Venue, rate: f64) -> f64 {
    let (before, sent) = (cpu_time(reader), venue.sent);
    venue.offer(rate, RUN, |_| {});
    let after = cpu_time_once_quiet(reader);
    (after - before).as_nanos() as f64 / (venue.sent - sent) as f64
}

fn peer_nanos_per_trade(mut command: Command, rate: f64) -> f64 {
    let listener = Listener::new();
    let mut child = command.arg(listener.url()).spawn().unwrap();
    let mut venue = listener.accept(20);
    let nanos = nanos_per_trade(Pid::from_raw(child.id().cast_signed()), &mut venue, rate);
    child.kill().unwrap();
    child.wait().unwrap();
    nanos
}

fn python() -> Option<Command> {
    let python = || Command::new(std::env::var_os("PYTHON").unwrap_or("python3".into()));
    let probe = python().args(["-c", "import websockets.asyncio"]).output();
    let mut command = python();
    command.arg(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/benches/daemon/parse.py"
    ));
    probe
        .is_ok_and(|probe| probe.status.success())
        .then_some(command)
}

fn quantile(values: &mut [f64], share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}

fn cpu() {
    for (name, rate) in [("100,000 a second", RATE), ("flat out", FLAT_OUT)] {
        let mut sides = [Vec::new(), Vec::new(), Vec::new()];
        for _ in 0..3 {
            sides[0].push(Rig::start(20, 60, 2_880, "").nanos_per_trade(rate));
            let mut floor = Command::new(std::env::current_exe().unwrap());
            floor.arg("floor");
            sides[1].push(peer_nanos_per_trade(floor, rate));
            sides[2].extend(python().map(|python| peer_nanos_per_trade(python, rate)));
        }
        let (ours, floor) = (quantile(&mut sides[0], 0.5), quantile(&mut sides[1], 0.5));
        println!(
            "CPU per trade, {name}: {ours:.0} ns; floor {floor:.0} ns; {:.2} times the floor",
            ours / floor
        );
        if sides[2].is_empty() {
            println!("  no Python with websockets was found");
        } else {
            let python = quantile(&mut sides[2], 0.5);
            println!(
                "  Python, only parsing: {python:.0} ns, {:.1} times ours",
                python / ours
            );
        }
    }
}

/// Moves one price across a limit and back, with every model refitted each second and ten scrapes
/// a second, and times each crossing from the write to the webhook's request.
fn latency() {
    let (limit, name) = (START_CENTS / 100 + 1_000, symbol(0));
    let rule = format!(
        "[[alerts.rules]]\nname = 'Probe'\nmetric = 'price'\nsymbol = '{name}'\nabove = {limit}\n\
         hysteresis = 0\nkeep_for = '0s'\n[models]\nrefit_every = 1"
    );
    let Rig {
        daemon,
        mut venue,
        receiver,
        ..
    } = Rig::start(20, 1, 2_880, &rule);
    let refits = || daemon.metrics().sum("volmon_refits_total", &[]);
    let (refits_before, done) = (refits(), AtomicBool::new(false));
    let mut crossings: Vec<Instant> = Vec::new();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                daemon.get("/metrics");
                std::thread::sleep(Duration::from_millis(100));
            }
        });
        venue.offer(RATE, RUN * 5, |venue| {
            let last = crossings.last().map_or(Duration::MAX, Instant::elapsed);
            // Each crossing waits for the one before, so that they pair up with the requests.
            if last > Duration::from_millis(23) && receiver.requests().len() == crossings.len() {
                let cents = START_CENTS
                    + if crossings.len().is_multiple_of(2) {
                        200_000
                    } else {
                        0
                    };
                // The print filter passes a jump once further trades confirm it.
                (0..5).for_each(|_| venue.trade(0, cents, now_millis()));
                crossings.push(Instant::now());
            }
        });
        done.store(true, Ordering::Relaxed);
    });
    let requests = eventually("the last alert", || {
        Some(receiver.requests()).filter(|requests| requests.len() == crossings.len())
    });
    let pairs = requests.iter().zip(&crossings);
    let mut millis: Vec<_> = pairs
        .map(|(call, sent)| (call.arrived - *sent).as_secs_f64() * 1e3)
        .collect();
    let [median, p99, most] = [0.5, 0.99, 1.0].map(|share| quantile(&mut millis, share));
    println!(
        "Trade to webhook at 100,000 trades a second: median {median:.1} ms, p99 {p99:.1} ms, \
         most {most:.1} ms ({} alerts, {} refits)",
        millis.len(),
        refits() - refits_before
    );
}

/// Times whole requests, from connecting to the answer's last byte, beside a route that does nothing.
fn questions() {
    let mut rig = Rig::start(100, 60, 2_880, "");
    let desk = "/api/v1/portfolios/desk";
    let mut time = |name: &str, method: &str, path: &str, body: &str| {
        let mut millis = Vec::new();
        for _ in 0..300 {
            rig.venue.offer(1_000.0, Duration::from_millis(20), |_| {});
            let start = Instant::now();
            let (status, answer) = rig.daemon.request(method, path, None, body);
            millis.push(start.elapsed().as_secs_f64() * 1e3);
            assert_eq!(status, 200, "{answer}");
        }
        let [median, p99] = [0.5, 0.99].map(|share| quantile(&mut millis, share));
        println!("100 positions, {name}: median {median:.2} ms, p99 {p99:.2} ms");
    };
    time("the health probe", "GET", "/-/healthy", "");
    for (name, units) in [
        ("a small what-if", 0.1),
        ("a what-if that changes the book", -300.0),
    ] {
        let trade = format!(r#"{{"{}": {units}}}"#, symbol(0));
        time(name, "POST", &format!("{desk}/what-if"), &trade);
    }
    time("explain", "GET", &format!("{desk}/explain"), "");
    time("the status page", "GET", "/", "");
}

fn idle() {
    let mut rig = Rig::start(20, 60, 2_880, "");
    for (name, rate) in [("no trades", 0.0), ("100 trades a second", 100.0)] {
        let (before, start) = (cpu_time(rig.daemon.pid()), Instant::now());
        rig.venue.offer(rate, RUN * 3, |_| {});
        let share = (cpu_time(rig.daemon.pid()) - before).div_duration_f64(start.elapsed());
        let memory = megabytes(&rig.catch_up());
        println!(
            "20 instruments, {name}: {:.2}% of a core, {memory:.0} MB",
            share * 100.0
        );
    }
    rig.report_restart();
}

fn growth() {
    for symbols in [10, 100, 1_000] {
        let mut rig = Rig::start(symbols, 60, 280, "");
        let nanos = rig.nanos_per_trade(FLAT_OUT);
        let scrape = |_| {
            let start = Instant::now();
            rig.daemon.get("/metrics");
            start.elapsed().as_secs_f64() * 1e3
        };
        let scrape = quantile(&mut Vec::from_iter((0..21).map(scrape)), 0.5);
        let metrics = rig.daemon.metrics();
        println!(
            "{symbols} instruments: {nanos:.0} ns a trade; a scrape of {} lines in {scrape:.1} ms; {:.0} MB",
            metrics.text().lines().count(),
            megabytes(&metrics)
        );
        rig.report_restart();
    }
}

fn overload() {
    let Rig {
        daemon, mut venue, ..
    } = Rig::start(20, 60, 2_880, "");
    let lag = |metrics: &Metrics| metrics.sum("volmon_feed_lag_seconds", &[]);
    let (calm, sent) = (megabytes(&daemon.metrics()), venue.sent);
    venue.offer(FLAT_OUT, RUN / 2, |_| {});
    let capacity = (venue.sent - sent) as f64 / (RUN / 2).as_secs_f64();
    venue.offer(RATE, RUN / 4, |_| {});

    let (mut most_memory, mut most_lag, mut looked) = (0.0f64, 0.0f64, Instant::now());
    venue.offer(capacity * 10.0, RUN * 4, |_| {
        if looked.elapsed() > Duration::from_millis(500) {
            let metrics = daemon.metrics();
            (most_memory, most_lag) = (
                most_memory.max(megabytes(&metrics)),
                most_lag.max(lag(&metrics)),
            );
            looked = Instant::now();
        }
    });
    // Like a real venue, this one gives up on what a slow reader has not taken.
    let relieved = Instant::now();
    eventually("the lag to go", || {
        venue.offer(RATE, Duration::from_millis(50), |_| {});
        (lag(&daemon.metrics()) < 0.5).then_some(())
    });
    println!(
        "Offered ten times its {capacity:.0} trades a second: memory from {calm:.0} to at most \
         {most_memory:.0} MB, exported lag up to {most_lag:.1} s, back under 0.5 s after {:.2} s",
        relieved.elapsed().as_secs_f64()
    );
}
