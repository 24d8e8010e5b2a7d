//! The engine through its public API, on a simulated market of known truth.

mod alerts;
mod bad_input;
mod gaps;
mod portfolios;
mod settings;
mod state;
mod truth;

use serde_json::{Value, json};
use volmon::engine::{
    Alert, Engine, FeedSpec, PortfolioBar, PortfolioView, ScoredForecast, Settings, Source,
    SymbolBar, SymbolView,
};
use volmon::market::{Event, FeedId, Rejection, Span, SymbolId, Timestamp, Trade};

use crate::support::market::Market;

const FEED: FeedId = FeedId(0);
const MINUTE: i64 = 60;
const HOUR: i64 = 3600;

fn settings(written: Value) -> Settings {
    serde_json::from_value(written).unwrap()
}

/// Long A, short B.
fn desk() -> Value {
    json!([{"name": "desk", "currency": "USD", "positions": {"A": 3.0, "B": -1.0}}])
}

#[track_caller]
fn assert_near(value: f64, truth: f64, tolerance: f64) {
    let off = value / truth - 1.0;
    assert!(
        off.abs() <= tolerance,
        "{value} is {:+.1}% off {truth}",
        off * 100.0
    );
}

/// An engine on one live feed, the market behind it, and all that it has put out.
struct Rig {
    engine: Engine,
    market: Market,
    /// A symbol whose trades are withheld.
    mute: Option<u32>,
    alerts: Vec<Alert>,
    bars: Vec<SymbolBar>,
    portfolio_bars: Vec<PortfolioBar>,
    forecasts: Vec<ScoredForecast>,
    warnings: Vec<String>,
}

impl Rig {
    fn new(written: Value, seed: u64) -> Self {
        Self::with(written, &["A", "B"], Source::Live, seed)
    }

    fn with(written: Value, symbols: &[&str], source: Source, seed: u64) -> Self {
        let feed = FeedSpec::new("sim", source, symbols.iter().copied());
        let mut engine = Engine::new(&settings(written), &[feed]).unwrap();
        engine.apply(FEED, &Event::Connected);
        Self {
            engine,
            market: Market::new(symbols.len(), seed),
            mute: None,
            alerts: Vec::new(),
            bars: Vec::new(),
            portfolio_bars: Vec::new(),
            forecasts: Vec::new(),
            warnings: Vec::new(),
        }
    }

    fn send(&mut self, event: Event) {
        self.engine.tick(self.market.now);
        self.engine.apply(FEED, &event);
        self.collect();
    }

    /// A trade of one unit, now.
    fn print(&mut self, symbol: u32, price: f64) {
        self.send(Event::Trade(trade(symbol, self.market.now, price)));
    }

    fn collect(&mut self) {
        self.engine.check_rules();
        while self.engine.has_output() {
            let output = self.engine.take_output();
            self.alerts.extend(output.alerts);
            self.bars.extend(output.bars);
            self.portfolio_bars.extend(output.portfolio_bars);
            self.forecasts.extend(output.forecasts);
            self.warnings.extend(output.warnings);
            for job in output.refits {
                self.engine.finish_refit(job.run());
            }
        }
    }

    fn run(&mut self, seconds: i64) {
        let until = self.market.now + Span::from_seconds(seconds);
        while self.market.now < until {
            let trade = self.market.trade();
            if self.mute != Some(trade.symbol.0) {
                self.send(Event::Trade(trade));
            }
        }
    }

    /// Lets the market move and the wall clock run, with no trades.
    fn idle(&mut self, seconds: i64) {
        for _ in 0..seconds {
            self.market.drift(1.0);
            self.engine.tick(self.market.now);
            self.collect();
        }
    }

    fn shock(&mut self, change: f64) {
        self.market
            .prices
            .iter_mut()
            .for_each(|price| *price *= 1.0 + change);
    }

    fn symbol(&self, index: usize) -> SymbolView {
        self.engine.snapshot().symbols.swap_remove(index)
    }

    fn portfolio(&self) -> PortfolioView {
        self.engine.snapshot().portfolios.swap_remove(0)
    }

    fn volatility(&self) -> f64 {
        self.symbol(0).volatility.unwrap()
    }

    fn var(&self) -> f64 {
        self.portfolio().risk[0].var.unwrap()
    }

    fn rejected(&self, reason: Rejection) -> u64 {
        self.engine.snapshot().feeds[0].rejected[&reason]
    }

    /// Each change of the named alert so far: true for firing.
    fn changes(&self, name: &str) -> Vec<bool> {
        let named = self.alerts.iter().filter(|alert| alert.name() == name);
        named.map(|alert| alert.ends_at.is_none()).collect()
    }
}

fn trade(symbol: u32, time: Timestamp, price: f64) -> Trade {
    Trade {
        symbol: SymbolId(symbol),
        time,
        price,
        size: 1.0,
    }
}

/// The root mean square of the known values.
fn rms(values: impl Iterator<Item = Option<f64>>) -> f64 {
    let squares: Vec<f64> = values.flatten().map(|value| value * value).collect();
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}
