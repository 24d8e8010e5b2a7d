//! A book of 500 instruments on one-minute bars, through the engine's public interface.
//!
//! `cargo bench --bench large_book -- [MODEL] [INSTRUMENTS]` warms an engine up on a full window,
//! then feeds it trades. Each refit runs on other threads while the trades go on, as in the daemon.

use std::error::Error;
use std::time::{Duration, Instant};

use nix::sys::resource::{UsageWho, getrusage};
use nix::time::{ClockId, clock_gettime};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use volmon::engine::{Engine, FeedSpec, RefitJob, RefitResult, Settings, Source};
use volmon::market::{Bar, Event, FeedId, Span, SymbolId, Timestamp, Trade};

const FEED: FeedId = FeedId(0);
const WINDOW: i64 = 2880;
const REFITS: usize = 3;
/// The time between two bars while a refit runs.
const PAUSE: Duration = Duration::from_millis(500);
const TRADES_PER_BAR: i64 = 4;

/// One common factor whose strength wanders, and clustered volatility in each instrument.
struct Market {
    rng: ChaCha8Rng,
    prices: Vec<f64>,
    variances: Vec<f64>,
    minute: i64,
}

impl Market {
    fn time(&self, second: i64) -> Timestamp {
        Timestamp::from_nanos((1_700_000_040 + 60 * self.minute + second) * 1_000_000_000)
    }

    /// Moves every price by this share of a bar.
    fn step(&mut self, share: f64) {
        let loading = 0.6 + 0.2 * (self.minute as f64 / 100.0).sin();
        let common: f64 = self.rng.sample(StandardNormal);
        for (price, variance) in self.prices.iter_mut().zip(&mut self.variances) {
            let own: f64 = self.rng.sample(StandardNormal);
            let z = loading * common + (1.0 - loading * loading).sqrt() * own;
            *price *= (z * (share * *variance).sqrt()).exp();
            *variance += share * (0.03e-6 + (0.07 * z * z - 0.1) * *variance);
        }
    }

    fn history(&mut self) -> Vec<(FeedId, Bar)> {
        let mut bars = Vec::new();
        for _ in 0..=WINDOW {
            self.step(1.0);
            let bar = |(symbol, &close)| Bar {
                symbol: SymbolId(symbol),
                start: self.time(0),
                length: Span::MINUTE,
                open: None,
                close,
                volume: Some(1.0),
            };
            bars.extend((0..).zip(&self.prices).map(|price| (FEED, bar(price))));
            self.minute += 1;
        }
        bars
    }
}

fn cpu(clock: ClockId) -> Duration {
    clock_gettime(clock).map_or(Duration::ZERO, Duration::from)
}

/// The CPU time that this thread spends on `work`, which other load on the machine does not stretch.
fn busy(work: impl FnOnce()) -> Duration {
    let start = cpu(ClockId::CLOCK_THREAD_CPUTIME_ID);
    work();
    cpu(ClockId::CLOCK_THREAD_CPUTIME_ID) - start
}

/// Feeds one bar of trades and closes it. Returns the time of the commit, and the jobs that it issued.
fn one_bar(engine: &mut Engine, market: &mut Market) -> (Duration, Vec<RefitJob>) {
    for round in 0..TRADES_PER_BAR {
        market.step(1.0 / TRADES_PER_BAR as f64);
        let time = market.time(5 + 15 * round);
        engine.tick(time);
        for (symbol, &price) in (0..).zip(&market.prices) {
            engine.apply(
                FEED,
                &Event::Trade(Trade {
                    symbol: SymbolId(symbol),
                    time,
                    price,
                    size: 1.0,
                }),
            );
        }
    }
    market.minute += 1;
    let commit = busy(|| engine.tick(market.time(4)));
    let output = engine.take_output();
    assert_eq!(output.bars.len(), market.prices.len(), "the bar has closed");
    (commit, output.refits)
}

/// A job's result, with its wall time and the CPU time of the whole process meanwhile.
fn timed(job: RefitJob) -> (RefitResult, Duration, Duration) {
    let (start, before) = (Instant::now(), cpu(ClockId::CLOCK_PROCESS_CPUTIME_ID));
    let result = job.run();
    (
        result,
        start.elapsed(),
        cpu(ClockId::CLOCK_PROCESS_CPUTIME_ID) - before,
    )
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args()
        .skip(1)
        .filter(|argument| argument != "--bench");
    let model = arguments.next().unwrap_or("dcc".into());
    let size: usize = arguments.next().map_or(Ok(500), |text| text.parse())?;
    let symbols: Vec<String> = (0..size).map(|i| format!("S{i}")).collect();
    let positions: serde_json::Map<_, _> = symbols
        .iter()
        .map(|symbol| (symbol.clone(), 1.into()))
        .collect();
    let settings: Settings = serde_json::from_value(serde_json::json!({
        "models": { "covariance": model },
        "portfolios": [{ "name": "book", "currency": "USD", "positions": positions }],
    }))?;
    let mut engine = Engine::new(
        &settings,
        &[FeedSpec::new("simulated", Source::Live, symbols)],
    )?;
    let mut market = Market {
        rng: ChaCha8Rng::seed_from_u64(1),
        prices: vec![100.0; size],
        variances: vec![1e-6; size],
        minute: 0,
    };
    let history = market.history();
    engine.tick(market.time(0));
    engine.apply(FEED, &Event::Connected);
    engine.warm_up(history);
    engine.take_output();

    let (mut commits, mut refits, mut bars_meanwhile) = (Vec::new(), Vec::new(), 0);
    while refits.len() < REFITS {
        let (commit, jobs) = one_bar(&mut engine, &mut market);
        commits.push(commit);
        for job in jobs {
            let worker = std::thread::spawn(move || timed(job));
            while !worker.is_finished() {
                std::thread::sleep(PAUSE);
                commits.push(one_bar(&mut engine, &mut market).0);
                bars_meanwhile += 1;
            }
            let (result, wall, cpu) = worker.join().map_err(|_| "the refit panicked")?;
            refits.push((wall, cpu, busy(|| engine.finish_refit(result))));
        }
    }

    let snapshot = engine.snapshot();
    let fitted = snapshot
        .covariance
        .filter(|view| view.fitted)
        .ok_or("the model was never fitted")?;
    snapshot.portfolios[0].risk[0]
        .var
        .ok_or("the book has no VaR")?;
    commits.sort_unstable();
    let milliseconds = |time: Duration| 1e3 * time.as_secs_f64();
    println!(
        "{} of {size} instruments: {:?}",
        fitted.name,
        fitted.parameters.iter().take(3).collect::<Vec<_>>()
    );
    println!(
        "commit of a bar (target 5 ms): median {:.2} ms, worst {:.2} ms of {}; {bars_meanwhile} came during refits",
        milliseconds(commits[commits.len() / 2]),
        milliseconds(commits[commits.len() - 1]),
        commits.len(),
    );
    for (wall, cpu, swap) in refits {
        println!(
            "refit (target 10 s): {:.1} s, {:.1} s of CPU, then {:.1} ms to swap in",
            wall.as_secs_f64(),
            cpu.as_secs_f64(),
            milliseconds(swap),
        );
    }
    println!(
        "peak memory (target 500 MB): {} MB",
        getrusage(UsageWho::RUSAGE_SELF)?.max_rss() / 1024
    );
    Ok(())
}
