//! The engine through its public API, on a simulated market of known truth.

mod account;
mod alerts;
mod bad_input;
mod clocks;
mod closed_markets;
mod currencies;
mod derivatives;
mod gaps;
mod horizons;
mod invariants;
mod portfolios;
mod settings;
mod splits;
mod state;
mod stored;
mod truth;
mod windows;

use serde_json::{Value, json};
use volmon::engine::{
    Alert, Engine, FeedSpec, PortfolioBar, PortfolioView, ScoredForecast, Settings, Source,
    SymbolBar, SymbolView,
};
use volmon::market::{Event, FeedId, Rejection, Span, SymbolId, Timestamp, Trade};

use crate::support::market::{Market, SECONDS_PER_YEAR, START};

const FEED: FeedId = FeedId(0);
const MINUTE: i64 = 60;
const HOUR: i64 = 3600;
const DAY: i64 = 86_400;
const NORMAL_99: f64 = 2.3263;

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

fn new_york() -> Value {
    json!({"zone": "America/New_York", "open": "09:30", "close": "16:00"})
}

/// A feed of the simulated market, whose symbols are numbered on from one feed to the next.
struct Feed {
    name: &'static str,
    symbols: Vec<String>,
    hours: Value,
}

impl Feed {
    fn always(name: &'static str, symbols: &[&str]) -> Self {
        let symbols = symbols.iter().map(|&symbol| symbol.into()).collect();
        Self {
            name,
            symbols,
            hours: Value::Null,
        }
    }

    fn new_york(name: &'static str, symbols: &[&str]) -> Self {
        Self {
            hours: new_york(),
            ..Self::always(name, symbols)
        }
    }
}

/// An engine, the market behind it, and all that it has put out.
struct Rig {
    feeds: Vec<FeedSpec>,
    /// The ids of each of the market's symbols.
    ids: Vec<(FeedId, SymbolId)>,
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
        Self::on(written, vec![Feed::always("sim", symbols)], source, seed)
    }

    fn on(written: Value, feeds: Vec<Feed>, source: Source, seed: u64) -> Self {
        let (mut specs, mut ids) = (Vec::new(), Vec::new());
        for (feed, id) in feeds.into_iter().zip(0..) {
            ids.extend((0..feed.symbols.len() as u32).map(|symbol| (FeedId(id), SymbolId(symbol))));
            let hours = serde_json::from_value(feed.hours).unwrap();
            specs.push(FeedSpec::new(feed.name, source, feed.symbols).with_trading_hours(hours));
        }
        let mut engine = Engine::new(&settings(written), &specs).unwrap();
        for feed in 0..specs.len() as u32 {
            engine.apply(FeedId(feed), &Event::Connected);
        }
        Self {
            engine,
            market: Market::new(ids.len(), seed),
            feeds: specs,
            ids,
            mute: None,
            alerts: Vec::new(),
            bars: Vec::new(),
            portfolio_bars: Vec::new(),
            forecasts: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// Sends a trade to its own feed, and any other event to all.
    fn send(&mut self, event: Event) {
        self.engine.tick(self.market.now);
        if let Event::Trade(trade) = event
            && let Some(&(feed, symbol)) = self.ids.get(trade.symbol.0 as usize)
        {
            self.engine
                .apply(feed, &Event::Trade(Trade { symbol, ..trade }));
        } else {
            (0..self.feeds.len() as u32).for_each(|feed| self.engine.apply(FeedId(feed), &event));
        }
        self.collect();
    }

    fn set(&mut self, portfolio: &str, positions: Value) {
        let positions = serde_json::from_value(positions).unwrap();
        self.engine.set_positions(portfolio, positions).unwrap();
        self.collect();
    }

    fn reload(&mut self, written: Value) {
        self.engine
            .reconfigure(&settings(written), &self.feeds)
            .unwrap();
        self.collect();
    }

    /// Goes on with a new engine, from a checkpoint that has been written and read.
    fn restart(&mut self, written: Value) {
        let stored = rmp_serde::to_vec_named(&self.engine.checkpoint()).unwrap();
        self.engine = Engine::new(&settings(written), &self.feeds).unwrap();
        let checkpoint = rmp_serde::from_slice(&stored).unwrap();
        self.engine.restore(Some(checkpoint), self.bars.clone());
        self.send(Event::Connected);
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
        self.run_until(self.market.now + Span::from_seconds(seconds));
    }

    fn run_until(&mut self, until: Timestamp) {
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

    fn named(&self, name: &str) -> PortfolioView {
        let mut portfolios = self.engine.snapshot().portfolios.into_iter();
        portfolios
            .find(|portfolio| &*portfolio.name == name)
            .unwrap()
    }

    fn profit(&self) -> f64 {
        self.portfolio().profit.unwrap()
    }

    /// The portfolios or symbols for which the named alert is firing.
    fn firing(&self, name: &str) -> Vec<String> {
        let alerts = self.engine.snapshot().alerts.into_iter();
        let named = alerts.filter(|alert| alert.name() == name);
        named
            .filter_map(|mut a| a.labels.remove("portfolio").or(a.labels.remove("symbol")))
            .collect()
    }

    fn volatility(&self) -> f64 {
        self.symbol(0).volatility.unwrap()
    }

    fn var(&self) -> f64 {
        self.portfolio().risk[0].var.unwrap()
    }

    /// At the first confidence.
    fn var_over(&self, horizon: &str) -> f64 {
        let mut risks = self.portfolio().risk.into_iter();
        risks
            .find(|risk| &*risk.horizon == horizon)
            .unwrap()
            .var
            .unwrap()
    }

    /// The true standard deviation of a log return over so many seconds.
    fn deviation(&self, seconds: i64) -> f64 {
        self.market.volatility * (seconds as f64 / SECONDS_PER_YEAR).sqrt()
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
