//! A `json` venue whose trades the test deals out. Its clock starts well in the past and runs as
//! fast as they are dealt, so that days take seconds.

use std::sync::{Arc, Mutex, mpsc};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::daemon::{Daemon, eventually};
use super::metrics::Metrics;
use super::mock::{Server, json_trade};

pub const SYMBOLS: [&str; 2] = ["AAA", "BBB"];
/// The start of the first minute: 2024-01-01.
pub const START_MILLIS: i64 = 1_704_067_200_000;
/// For each symbol.
pub const TRADES_A_MINUTE: i64 = 4;

pub struct Exchange {
    server: Server,
    /// Leads to the latest connection, which closes when this is dropped.
    line: Arc<Mutex<Option<mpsc::Sender<Vec<String>>>>>,
    random: ChaCha8Rng,
    /// Those of the last trades.
    pub prices: [f64; 2],
    /// When the next trades take place.
    pub millis: i64,
    /// Of the return from one trade to the next.
    pub deviation: f64,
    /// From 0 to 1.
    pub correlation: f64,
}

impl Exchange {
    pub fn start() -> Self {
        let line = Arc::new(Mutex::new(None));
        let latest = Arc::clone(&line);
        let server = Server::websocket(move |client| {
            let (sender, orders) = mpsc::channel::<Vec<String>>();
            *latest.lock().unwrap() = Some(sender);
            orders.iter().all(|frames| client.send_all(frames));
        });
        Self {
            server,
            line,
            random: ChaCha8Rng::seed_from_u64(7),
            prices: [100.0, 2_000.0],
            millis: START_MILLIS,
            deviation: 0.0005,
            correlation: 0.64,
        }
    }

    /// A feed named `sim`, and a portfolio `desk` of both symbols. More can be appended.
    pub fn settings(&self) -> String {
        format!(
            r#"
            [[feeds]]
            name = "sim"
            venue = "json"
            url = "{}"
            symbols = {SYMBOLS:?}
            idle_timeout = "10m"

            [[portfolios]]
            name = "desk"
            positions = {{ AAA = 10, BBB = 1 }}
            "#,
            self.server.url()
        )
    }

    /// How many connections there have been.
    pub fn connections(&self) -> usize {
        self.server.requests().len()
    }

    /// Closes the connection. The next trades wait for a new one.
    pub fn hang_up(&self) {
        self.line.lock().unwrap().take();
    }

    /// The trades of the next minutes, at first correlated and of about 0.1% a minute: symbol, price, time.
    pub fn simulate(&mut self, minutes: i64) -> Vec<(&'static str, f64, i64)> {
        let mut trades = Vec::new();
        for _ in 0..minutes * TRADES_A_MINUTE {
            let common: f64 = self.random.sample(StandardNormal);
            let (loading, rest) = (self.correlation.sqrt(), (1.0 - self.correlation).sqrt());
            for (symbol, price) in SYMBOLS.into_iter().zip(&mut self.prices) {
                let own: f64 = self.random.sample(StandardNormal);
                *price *= (self.deviation * (loading * common + rest * own)).exp();
                trades.push((symbol, *price, self.millis));
            }
            self.millis += 60_000 / TRADES_A_MINUTE;
        }
        trades
    }

    /// Sends the next minutes' trades, without waiting for them to be read.
    pub fn send(&mut self, minutes: i64) {
        let trades = self.simulate(minutes).into_iter();
        let frames = trades.map(|(symbol, price, time)| json_trade(symbol, price, time));
        self.send_frames(frames.collect());
    }

    pub fn send_frames(&self, frames: Vec<String>) {
        let line = eventually("a connection", || self.line.lock().unwrap().clone());
        line.send(frames).unwrap();
    }

    /// Sends the next minutes' trades, and returns a scrape that has seen the last of them.
    pub fn play(&mut self, daemon: &Daemon, minutes: i64) -> Metrics {
        let count = |metrics: &Metrics| metrics.sum("volmon_trades_total", &[]);
        let sent = (minutes * TRADES_A_MINUTE) as f64 * SYMBOLS.len() as f64;
        let expected = count(&daemon.metrics()) + sent;
        self.send(minutes);
        daemon.wait_for("the trades", |metrics| count(metrics) >= expected)
    }

    /// Plays until the models have been fitted.
    pub fn warm(&mut self, daemon: &Daemon) -> Metrics {
        self.play(daemon, 300);
        daemon.wait_for("fitted models", |metrics| {
            is_fitted(metrics) && desk_var(metrics).is_some()
        })
    }

    /// Kills the daemon unless it has stopped, and starts it again.
    pub fn restart(&self, daemon: &mut Daemon) {
        daemon.kill();
        self.hang_up();
        daemon.restart();
    }
}

/// Whether both symbols have a fitted GARCH.
pub fn is_fitted(metrics: &Metrics) -> bool {
    let fitted = |symbol| {
        metrics.sum(
            "volmon_model_info",
            &[("symbol", symbol), ("model", "garch")],
        )
    };
    SYMBOLS.into_iter().all(|symbol| fitted(symbol) > 0.0)
}

/// A metric of the portfolio `desk` at one minute.
pub fn desk(metrics: &Metrics, name: &str) -> Option<f64> {
    metrics.get(name, &[("portfolio", "desk"), ("horizon", "1m")])
}

pub fn desk_var(metrics: &Metrics) -> Option<f64> {
    desk(metrics, "volmon_var")
}
