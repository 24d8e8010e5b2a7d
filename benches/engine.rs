//! The engine's cost for each trade, its allocations, and its memory over time.
//!
//! Every instrument trades ten times a second on one-minute bars, in one portfolio. A trade's
//! time is given with its share of the bars' commits, and without. Refits, which run on other
//! threads in the daemon, are left out.

#[path = "../tests/it/support/market.rs"]
#[expect(dead_code, reason = "the tests use more of it")]
mod market;

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use serde_json::json;
use volmon::engine::{Engine, FeedSpec, Source};
use volmon::market::{Bar, Event, FeedId, Span, SymbolId};

use crate::market::Market;

const FEED: FeedId = FeedId(0);
const TRADES_PER_BAR: usize = 600;
const TRADES_TIMED: usize = 3_000_000;

static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);
static HEAP_BYTES: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every call goes to the system's allocator unchanged.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(1, Relaxed);
        HEAP_BYTES.fetch_add(layout.size(), Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HEAP_BYTES.fetch_sub(layout.size(), Relaxed);
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

struct Run {
    engine: Engine,
    market: Market,
    tally: Tally,
}

#[derive(Default)]
struct Tally {
    trades: usize,
    spent: Duration,
    /// The part of that in batches that ended a bar.
    committing: Duration,
    /// By trades that ended no bar.
    allocations: usize,
}

impl Run {
    /// An engine that has been fitted on a full window of candles.
    fn warm(instruments: usize, window: usize) -> Self {
        let symbols: Vec<String> = (0..instruments).map(|index| format!("S{index}")).collect();
        let positions: serde_json::Map<_, _> =
            symbols.iter().map(|s| (s.clone(), json!(1))).collect();
        let settings = json!({
            "models": {"window": window},
            "portfolios": [{"name": "book", "positions": positions}],
        });
        let feed = FeedSpec::new("bench", Source::Live, symbols);
        let mut engine = Engine::new(&serde_json::from_value(settings).unwrap(), &[feed]).unwrap();
        let mut market = Market::new(instruments, 1);
        let mut candles = Vec::new();
        for _ in 0..=window {
            let (start, length) = (market.now, Span::MINUTE);
            market.drift(length.seconds());
            candles.extend(market.prices.iter().zip(0..).map(|(&close, symbol)| {
                let (symbol, open, volume) = (SymbolId(symbol), None, None);
                (
                    FEED,
                    Bar {
                        symbol,
                        start,
                        length,
                        open,
                        close,
                        volume,
                    },
                )
            }));
        }
        engine.warm_up(candles);
        engine.apply(FEED, &Event::Connected);
        market.trades_per_second = TRADES_PER_BAR as f64 / 60.0;
        Self {
            engine,
            market,
            tally: Tally::default(),
        }
    }

    fn play(&mut self, bars: usize) {
        for _ in 0..bars {
            let count = TRADES_PER_BAR * self.market.prices.len();
            let trades = self.market.burst(count);
            let mut jobs = Vec::new();
            let started = Instant::now();
            for batch in trades.chunks(32) {
                let (allocations, begun) = (ALLOCATIONS.load(Relaxed), Instant::now());
                self.engine.tick(batch[batch.len() - 1].time);
                for trade in batch {
                    self.engine.apply(FEED, &Event::Trade(*trade));
                }
                if self.engine.has_output() {
                    jobs.extend(self.engine.take_output().refits);
                    self.tally.committing += begun.elapsed();
                } else {
                    self.tally.allocations += ALLOCATIONS.load(Relaxed) - allocations;
                }
            }
            self.tally.spent += started.elapsed();
            self.tally.trades += count;
            for job in jobs {
                self.engine.finish_refit(job.run());
            }
        }
    }
}

fn main() {
    println!("instruments  window  ns with commits  ns without  against 20  allocations");
    let mut reference = None;
    for (instruments, window) in [
        (20, 2880),
        (10, 2880),
        (100, 2880),
        (1000, 2880),
        (20, 28_800),
    ] {
        let mut run = Run::warm(instruments, window);
        run.play(2);
        run.tally = Tally::default();
        run.play(TRADES_TIMED / TRADES_PER_BAR / instruments);
        let tally = &run.tally;
        let [with_commits, nanos] = [tally.spent, tally.spent - tally.committing]
            .map(|time| time.as_nanos() as f64 / tally.trades as f64);
        let ratio = nanos / *reference.get_or_insert(nanos);
        println!(
            "{instruments:11} {window:7} {with_commits:16.1} {nanos:11.1} {ratio:11.2} {:12}",
            tally.allocations
        );
    }
    println!("\nheap with 20 instruments");
    let before = HEAP_BYTES.load(Relaxed);
    let mut run = Run::warm(20, 2880);
    for day in 1..=6 {
        run.play(1440);
        let megabytes = HEAP_BYTES.load(Relaxed).saturating_sub(before) as f64 / 1e6;
        println!("after day {day}: {megabytes:.2} MB");
    }
}
