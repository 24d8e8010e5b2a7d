//! Futures, options and quotes, on a simulated Deribit of known truth.

mod contracts;
mod expiry;
mod options;
mod quotes;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde_json::{Value, json};
use volmon::engine::{Alert, Engine, FeedSpec, PortfolioView, ScoredForecast, Source, SymbolBar};
use volmon::market::{Event, OptionMark, Span, SymbolId, Timestamp};

use super::{FEED, settings, trade};
use crate::support::black::{Terms, YEAR};

/// 1 December 2025, at midnight.
const START: Timestamp = Timestamp::from_seconds(1_764_547_200);
const STEP: i64 = 20;
const VOLATILITY: f64 = 0.5;
const VOLATILITY_OF_VOLATILITY: f64 = 1.0;
const CORRELATION: f64 = -0.5;
/// The forwards stand so far above the index.
const CARRY: f64 = 1.002;

/// An engine, and the venue that feeds it. Each symbol that is no option trades at the index.
struct Desk {
    written: Value,
    symbols: Vec<&'static str>,
    engine: Engine,
    rng: ChaCha8Rng,
    now: Timestamp,
    index: f64,
    implied: f64,
    /// A symbol that the venue has stopped sending.
    mute: Option<&'static str>,
    alerts: Vec<Alert>,
    bars: Vec<SymbolBar>,
    forecasts: Vec<ScoredForecast>,
    warnings: Vec<String>,
}

fn feeds(symbols: &[&str]) -> [FeedSpec; 1] {
    [FeedSpec::new("deribit", Source::Live, symbols.iter().copied()).with_venue("deribit")]
}

fn book(name: &str, positions: Value) -> Value {
    json!({"name": name, "currency": "USD", "positions": positions})
}

impl Desk {
    fn new(written: Value, symbols: &[&'static str]) -> Self {
        let mut engine = Engine::new(&settings(written.clone()), &feeds(symbols)).unwrap();
        engine.apply(FEED, &Event::Connected);
        let mut desk = Self {
            written,
            symbols: symbols.to_vec(),
            engine,
            rng: ChaCha8Rng::seed_from_u64(3),
            now: START,
            index: 60_000.0,
            implied: 0.6,
            mute: None,
            alerts: Vec::new(),
            bars: Vec::new(),
            forecasts: Vec::new(),
            warnings: Vec::new(),
        };
        desk.publish();
        desk
    }

    /// An option's price now, and its volatility.
    fn mark(&self, name: &str) -> (f64, f64) {
        let terms = Terms::of(name).unwrap();
        let level = (30.0 / (terms.years(START) * 365.0).max(1.0)).powf(0.3);
        let volatility = 0.6 * (self.implied / 0.6).powf(level);
        (
            terms.price(self.index * CARRY, volatility, self.now),
            volatility,
        )
    }

    /// The same in dollars.
    fn dollars(&self, name: &str) -> f64 {
        let coin = if name.contains('_') { 1.0 } else { self.index };
        self.mark(name).0 * coin
    }

    fn publish(&mut self) {
        self.engine.tick(self.now);
        for (&name, id) in self.symbols.iter().zip(0..) {
            let event = match Terms::of(name) {
                _ if self.mute == Some(name) => continue,
                Some(terms) if terms.expiry <= self.now => continue,
                Some(_) => {
                    let ((price, volatility), index) = (self.mark(name), self.index);
                    let (symbol, forward) = (SymbolId(id), index * CARRY);
                    Event::OptionMark(OptionMark::new(
                        symbol, self.now, price, volatility, forward, index,
                    ))
                }
                None => Event::Trade(trade(id, self.now, self.index)),
            };
            self.engine.apply(FEED, &event);
        }
        self.collect();
    }

    fn collect(&mut self) {
        self.engine.check_rules();
        while self.engine.has_output() {
            let output = self.engine.take_output();
            self.alerts.extend(output.alerts);
            self.bars.extend(output.bars);
            self.forecasts.extend(output.forecasts);
            self.warnings.extend(output.warnings);
            for job in output.refits {
                self.engine.finish_refit(job.run());
            }
        }
    }

    fn run(&mut self, minutes: i64) {
        let root = (STEP as f64 / YEAR).sqrt();
        for _ in 0..minutes * 60 / STEP {
            let [shared, own] = [0; 2].map(|_| self.rng.sample::<f64, _>(StandardNormal));
            let shock = CORRELATION * shared + (1.0 - CORRELATION.powi(2)).sqrt() * own;
            self.index *= (VOLATILITY * root * shared).exp();
            self.implied *= (VOLATILITY_OF_VOLATILITY * root * shock).exp();
            self.now = self.now + Span::from_seconds(STEP);
            self.publish();
        }
    }

    /// Moves the index at once, and repeats it until the print filter believes it.
    fn jump(&mut self, factor: f64) {
        self.index *= factor;
        for _ in 0..3 {
            self.now = self.now + Span::from_millis(1);
            self.publish();
        }
    }

    fn set(&mut self, portfolio: &str, positions: Value) {
        let positions = serde_json::from_value(positions).unwrap();
        self.engine.set_positions(portfolio, positions).unwrap();
        self.collect();
    }

    fn restart(&mut self) {
        let stored = rmp_serde::to_vec_named(&self.engine.checkpoint()).unwrap();
        let settings = settings(self.written.clone());
        self.engine = Engine::new(&settings, &feeds(&self.symbols)).unwrap();
        let checkpoint = rmp_serde::from_slice(&stored).unwrap();
        self.engine.restore(Some(checkpoint), self.bars.clone());
        self.engine.tick(self.now);
        self.engine.apply(FEED, &Event::Connected);
        self.collect();
    }

    fn reload(&mut self) {
        let (settings, feeds) = (settings(self.written.clone()), feeds(&self.symbols));
        self.engine.reconfigure(&settings, &feeds).unwrap();
        self.collect();
    }

    fn portfolio(&self, name: &str) -> PortfolioView {
        let mut all = self.engine.snapshot().portfolios.into_iter();
        all.find(|view| &*view.name == name).unwrap()
    }

    /// By horizon.
    fn vars(&self, name: &str) -> Vec<f64> {
        let risks = self.portfolio(name).risk;
        risks.iter().map(|risk| risk.var.unwrap()).collect()
    }

    #[track_caller]
    fn assert_profit(&self, name: &str, truth: f64) {
        let profit = self.portfolio(name).profit.unwrap();
        assert!(
            (profit - truth).abs() < 1e-6,
            "{name}: {profit} against {truth}"
        );
    }

    fn firing(&self, name: &str) -> Option<Alert> {
        let mut alerts = self.engine.snapshot().alerts.into_iter();
        alerts.find(|alert| alert.name() == name)
    }
}

fn refusal(written: Value, feed: FeedSpec) -> String {
    Engine::new(&settings(written), &[feed])
        .unwrap_err()
        .to_string()
}
