//! What a cluster costs: messages and bytes for each instrument, and a risk node's CPU and memory.
//!
//! `cargo bench --bench cluster`, with `nats-server` on the PATH. It runs on Linux only, where the
//! daemon reports its own memory.

#[expect(dead_code, reason = "the tests use the rest")]
#[path = "../tests/it/support/mod.rs"]
mod support;

use std::thread::sleep;
use std::time::{Duration, Instant};

use futures::StreamExt;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use serde_json::{Value, json};

use support::daemon::{Daemon, cpu_time};
use support::mock::{Server, binance_trade, now_millis};
use support::nats::Nats;

const WATCH: Duration = Duration::from_secs(10);
const PER_WORKER: usize = 1_000;
const HELD: usize = 100;
const HISTORY: i64 = 300;
const TIMED_BARS: i64 = 60;
const MINUTE: i64 = 60_000;

fn main() {
    println!("A worker whose every price moves all the time, with one-second bars:");
    println!("instruments  messages/s  bytes a bar  live bytes/s  (bytes for each instrument)");
    for instruments in [10, 100, 1_000] {
        traffic(instruments);
    }
    println!("\nA risk node with a portfolio of {HELD}, windows of {HISTORY} bars and a store:");
    println!("published  followed  start CPU s  CPU ms a bar  CPU share for prices  memory MB");
    for (published, followed) in [(100, 100), (1_000, 1_000), (10_000, 100)] {
        load(published, followed);
    }
}

/// Prices that share a factor and its volatility.
struct Market {
    symbols: Vec<String>,
    prices: Vec<f64>,
    variance: f64,
    random: ChaCha8Rng,
}

impl Market {
    fn new(instruments: usize) -> Self {
        Self {
            symbols: (0..instruments).map(|n| format!("S{n:04}USD")).collect(),
            prices: vec![100.0; instruments],
            variance: 1e-6,
            random: ChaCha8Rng::seed_from_u64(1),
        }
    }

    fn step(&mut self) {
        let mut normals = StandardNormal.sample_iter(&mut self.random);
        let common: f64 = normals.next().unwrap();
        for (price, own) in self.prices.iter_mut().zip(normals) {
            let moved = *price * (self.variance.sqrt() * 0.7 * (common + own)).exp();
            *price = (moved * 1e4).round() / 1e4;
        }
        self.variance = 1e-7 + (0.1 * common * common + 0.8) * self.variance;
    }

    /// What the workers would publish, given the rest of a body and one row's value.
    fn messages(&self, kind: &str, body: Value, row: impl Fn(f64) -> Value) -> Vec<Vec<u8>> {
        let rows = self
            .symbols
            .iter()
            .zip(&self.prices)
            .map(|(symbol, price)| json!([symbol, row(*price)]));
        let rows: Vec<Value> = rows.collect();
        let message = |(worker, rows): (usize, &[Value])| {
            let mut body = body.clone();
            body["rows"] = rows.into();
            let message = json!({ "version": 1, "worker": format!("w{worker}"), "bar": "1m", "feed": "f", "body": { kind: body } });
            message.to_string().into_bytes()
        };
        rows.chunks(PER_WORKER).enumerate().map(message).collect()
    }
}

fn traffic(instruments: usize) {
    let nats = Nats::start();
    let venue = Server::websocket(move |client| {
        let mut market = Market::new(instruments);
        for id in 0.. {
            market.step();
            let quotes = market.symbols.iter().zip(&market.prices);
            if !client.send_all(
                quotes.map(|(symbol, price)| binance_trade(symbol, id, *price, now_millis())),
            ) {
                return;
            }
            sleep(Duration::from_millis(100));
        }
    });
    let (symbols, venue_url, url) = (
        json!(Market::new(instruments).symbols),
        venue.url(),
        nats.url(),
    );
    let worker = Daemon::start(&format!(
        "[clock]\nbar = '1s'\n[cluster]\nrole = 'worker'\nname = 'worker-a'\nurl = '{url}'\n\
         [[feeds]]\nvenue = 'binance'\nsymbols = {symbols}\nurl = '{venue_url}'"
    ));
    worker.wait_for("bars", |m| {
        m.sum("volmon_bars_total", &[]) > 2.0 * instruments as f64
    });
    let messages: Vec<_> = nats.run(async |nats| {
        let all = nats.client().subscribe("volmon.>").await.unwrap();
        all.take_until(tokio::time::sleep(WATCH)).collect().await
    });
    let (live, bars): (Vec<_>, Vec<_>) = messages.iter().partition(|m| m.subject.ends_with("live"));
    let each = |messages: &[&async_nats::Message]| {
        messages.iter().map(|m| m.length).sum::<usize>() as f64 / instruments as f64
    };
    println!(
        "{instruments:>11}  {:>10.1}  {:>11.0}  {:>12.0}",
        messages.len() as f64 / WATCH.as_secs_f64(),
        each(&bars) / bars.len() as f64,
        each(&live) / WATCH.as_secs_f64(),
    );
}

fn load(instruments: usize, followed: usize) {
    let (nats, mut market) = (Nats::start(), Market::new(instruments));
    let positions: Vec<_> = market.symbols[..HELD]
        .iter()
        .map(|symbol| format!("{symbol} = 1"))
        .collect();
    let (url, positions) = (nats.url(), positions.join(", "));
    let section = format!("[cluster]\nrole = 'risk'\nurl = '{url}'\n");
    // The first node creates the stream.
    drop(Daemon::start(&section));
    let first = now_millis() / MINUTE - HISTORY - TIMED_BARS - 1;
    publish_bars(&nats, &mut market, first..first + HISTORY);

    let follow = json!(market.symbols[..followed]);
    let risk = Daemon::start(&format!(
        "{section}follow = {follow}\n[storage]\npath = 'volmon.db'\n[models]\nwindow = {HISTORY}\n\
         [[portfolios]]\nname = 'desk'\npositions = {{ {positions} }}\n\
         [[alerts.rules]]\nname = 'Limit'\nmetric = 'var'\nabove = 1e9"
    ));
    let (started, _) = usage_at(&risk, HISTORY);
    // One refit of every model falls in these, as it does in every 60 bars.
    publish_bars(
        &nats,
        &mut market,
        first + HISTORY..first + HISTORY + TIMED_BARS,
    );
    let (closed, _) = usage_at(&risk, HISTORY + TIMED_BARS);
    let elapsed = publish_prices(&nats, &mut market, (first + HISTORY + TIMED_BARS) * MINUTE);
    let (marked, memory) = usage_at(&risk, HISTORY + TIMED_BARS);
    println!(
        "{instruments:>9}  {followed:>8}  {started:>11.1}  {:>12.1}  {:>20.3}  {:>9.0}",
        (closed - started) * 1e3 / TIMED_BARS as f64,
        (marked - closed) / elapsed.as_secs_f64(),
        memory / 1e6,
    );
}

fn publish_bars(nats: &Nats, market: &mut Market, minutes: std::ops::Range<i64>) {
    nats.run(async |nats| {
        for minute in minutes {
            market.step();
            let end = jiff::Timestamp::from_millisecond((minute + 1) * MINUTE).unwrap();
            let row = |price| json!(["traded", price, price, 12.5, 40]);
            // Every worker owes this bar, so the first one's message does not release it.
            for heartbeat in
                market.messages("live", json!({ "connected": true, "closed": end }), |_| {
                    json!([null, false])
                })
            {
                nats.client()
                    .publish("volmon.live", heartbeat.into())
                    .await
                    .unwrap();
            }
            for message in market.messages("bars", json!({ "end": end, "last": true }), row) {
                nats.publish("volmon.bars.bench.f", message.into())
                    .await
                    .unwrap()
                    .await
                    .unwrap();
            }
        }
    });
}

/// Moves every price four times a second.
fn publish_prices(nats: &Nats, market: &mut Market, from_millis: i64) -> Duration {
    let start = Instant::now();
    nats.run(async |nats| {
        let mut rounds = tokio::time::interval(Duration::from_millis(250));
        while rounds.tick().await.into_std() - start < WATCH {
            market.step();
            let nanos = from_millis * 1_000_000 + start.elapsed().as_nanos() as i64;
            let row = |price| json!([[price, nanos], false]);
            for message in
                market.messages("live", json!({ "connected": true, "closed": null }), row)
            {
                nats.client()
                    .publish("volmon.live", message.into())
                    .await
                    .unwrap();
            }
        }
    });
    start.elapsed()
}

/// CPU seconds and resident bytes, once the node has `bars` and has finished its refits.
fn usage_at(risk: &Daemon, bars: i64) -> (f64, f64) {
    loop {
        // Seldom, because a scrape costs CPU too.
        sleep(Duration::from_secs(3));
        let scrape = risk.metrics();
        let counts = scrape.all("volmon_bars_total", &[]);
        if counts.iter().all(|count| *count >= bars as f64)
            && scrape.sum("volmon_queue_depth", &[]) == 0.0
        {
            return (
                cpu_time(risk.pid()).as_secs_f64(),
                scrape.sum("process_resident_memory_bytes", &[]),
            );
        }
    }
}
