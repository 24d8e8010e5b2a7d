//! A book of 500 options beside a perpetual, through the engine's public interface.
//!
//! `cargo bench --bench options` times the VaR, and what the options do to the cost of a trade.

#[path = "../tests/it/support/black.rs"]
mod black;

use std::error::Error;
use std::time::Duration;

use nix::time::{ClockId, clock_gettime};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde_json::json;
use volmon::engine::{Engine, FeedSpec, Source};
use volmon::market::{Event, FeedId, OptionMark, Span, SymbolId, Timestamp, Trade};

use self::black::{Terms, YEAR};

const FEED: FeedId = FeedId(0);
/// 1 December 2025, at noon. The first expiry lies within a day of it.
const START: Timestamp = Timestamp::from_seconds(1_764_590_400);
const EXPIRIES: [&str; 10] = [
    "2DEC25", "3DEC25", "5DEC25", "12DEC25", "19DEC25", "26DEC25", "30JAN26", "27FEB26", "27MAR26",
    "26JUN26",
];
const STRIKES: i32 = 25;
const STEP: i64 = 20;
const TRADES_A_STEP: usize = 2_000;
const WARM_STEPS: usize = 150;
const TIMED_STEPS: usize = 300;

/// The CPU time that this thread spends on `work`, which other load on the machine does not stretch.
fn busy(work: impl FnOnce()) -> Duration {
    let now =
        || clock_gettime(ClockId::CLOCK_THREAD_CPUTIME_ID).map_or(Duration::ZERO, Duration::from);
    let start = now();
    work();
    now() - start
}

/// The times of each step.
#[derive(Default)]
struct Times {
    trades: Vec<Duration>,
    marks: Vec<Duration>,
    rules: Vec<Duration>,
    snapshots: Vec<Duration>,
    commits: Vec<Duration>,
}

/// The book holds the perpetual and these options, and has a limit on the VaR of every horizon.
fn run(options: &[String]) -> Result<Times, Box<dyn Error>> {
    let symbols = [&["BTC-PERPETUAL".to_owned()], options].concat();
    let units = |place: usize| {
        if place == 0 {
            1e5
        } else {
            (place * 7 % 11) as f64 - 5.5
        }
    };
    let positions = symbols
        .iter()
        .enumerate()
        .map(|(place, name)| (name.clone(), units(place).into()));
    let rule =
        |horizon| json!({"name": horizon, "metric": "var", "horizon": horizon, "above": 1e12});
    let settings = json!({
        "portfolios": [{"name": "book", "currency": "USD", "positions": serde_json::Map::from_iter(positions)}],
        "rules": (["1m", "1h", "1d"].map(rule)),
    });
    let feed = FeedSpec::new("deribit", Source::Live, symbols).with_venue("deribit");
    let mut engine = Engine::new(&serde_json::from_value(settings)?, &[feed])?;
    engine.apply(FEED, &Event::Connected);
    let terms = Vec::from_iter(options.iter().filter_map(|name| Terms::of(name)));
    let (mut rng, mut times) = (ChaCha8Rng::seed_from_u64(1), Times::default());
    let (mut price, mut volatility) = (90_000.0, 0.5);
    for step in 0..WARM_STEPS + TIMED_STEPS {
        if step == WARM_STEPS {
            times = Times::default();
        }
        let time = START + Span::from_seconds(5 + STEP * step as i64);
        let mut shock = |size: f64| {
            (size * (STEP as f64 / YEAR).sqrt() * rng.sample::<f64, _>(StandardNormal)).exp()
        };
        (price, volatility) = (price * shock(0.5), volatility * shock(1.0));
        let commit = busy(|| engine.tick(time));
        let output = engine.take_output();
        if !output.bars.is_empty() {
            times.commits.push(commit);
        }
        for job in output.refits {
            engine.finish_refit(job.run());
        }
        let trade = Event::Trade(Trade {
            symbol: SymbolId(0),
            time,
            price,
            size: 1.0,
        });
        times.trades.push(busy(|| {
            (0..TRADES_A_STEP).for_each(|_| engine.apply(FEED, &trade))
        }));
        let mark = |(terms, id): (&Terms, u32)| {
            let mark = terms.price(price, volatility, time);
            Event::OptionMark(OptionMark::new(
                SymbolId(id),
                time,
                mark,
                volatility,
                price,
                price,
            ))
        };
        let marks = Vec::from_iter(terms.iter().zip(1..).map(mark));
        times.marks.push(busy(|| {
            marks.iter().for_each(|mark| engine.apply(FEED, mark))
        }));
        times.rules.push(busy(|| engine.check_rules()));
        times.snapshots.push(busy(|| drop(engine.snapshot())));
    }
    let risks = engine.snapshot().portfolios.remove(0).risk;
    if risks.iter().any(|risk| risk.var.is_none()) {
        return Err("the book has no VaR".into());
    }
    Ok(times)
}

/// The median and the largest, in milliseconds.
fn spread(mut times: Vec<Duration>) -> [f64; 2] {
    times.sort_unstable();
    [times.len() / 2, times.len() - 1].map(|place| 1e3 * times[place].as_secs_f64())
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut options = Vec::new();
    for expiry in EXPIRIES {
        for strike in (0..STRIKES).map(|step| 66_000 + 2_000 * step) {
            options.extend(["C", "P"].map(|right| format!("BTC-{expiry}-{strike}-{right}")));
        }
    }
    let (plain, times) = (run(&[])?, run(&options)?);
    let [plain, trade] =
        [plain.trades, times.trades].map(|all| 1e6 * spread(all)[0] / TRADES_A_STEP as f64);
    println!(
        "a trade: {trade:.0} ns, which is {:.2} times its cost without options",
        trade / plain
    );
    println!(
        "a mark: {:.0} ns",
        1e6 * spread(times.marks)[0] / options.len() as f64
    );
    for (work, times) in [
        ("the VaR of three horizons (target 20 ms)", times.rules),
        ("a snapshot, with the Greeks and the grid", times.snapshots),
        ("the end of a bar", times.commits),
    ] {
        let [median, worst] = spread(times);
        println!("{work}: median {median:.1} ms, worst {worst:.1} ms");
    }
    Ok(())
}
