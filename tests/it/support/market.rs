//! A simulated market whose volatility and correlation are known.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Exp1, StandardNormal};
use volmon::market::{Span, SymbolId, Timestamp, Trade};

pub const SECONDS_PER_YEAR: f64 = 365.0 * 86_400.0;
/// Monday, 2024-01-01, 00:00 UTC.
pub const START: Timestamp = Timestamp::from_seconds(1_704_067_200);

/// Equally correlated random walks that trade at random times, at a bid or an ask.
pub struct Market {
    rng: ChaCha8Rng,
    pub now: Timestamp,
    pub prices: Vec<f64>,
    /// Annualised.
    pub volatility: f64,
    pub correlation: f64,
    /// For each symbol.
    pub trades_per_second: f64,
}

impl Market {
    pub fn new(symbols: usize, seed: u64) -> Self {
        Self {
            rng: ChaCha8Rng::seed_from_u64(seed),
            now: START,
            prices: vec![1000.0; symbols],
            volatility: 0.6,
            correlation: 0.6,
            trades_per_second: 2.0,
        }
    }

    /// Lets time pass without trades.
    pub fn drift(&mut self, seconds: f64) {
        self.now = Timestamp::from_nanos(self.now.nanos() + (seconds * 1e9) as i64);
        let deviation = self.volatility * (seconds / SECONDS_PER_YEAR).sqrt();
        let common = self.correlation.sqrt() * self.rng.sample::<f64, _>(StandardNormal);
        for price in &mut self.prices {
            let own = (1.0 - self.correlation).sqrt() * self.rng.sample::<f64, _>(StandardNormal);
            *price *= (deviation * (common + own)).exp();
        }
    }

    pub fn trade(&mut self) -> Trade {
        self.burst(1)[0]
    }

    /// The next trades. In a large market prices move once for several trades, to save time.
    pub fn burst(&mut self, count: usize) -> Vec<Trade> {
        let rate = self.trades_per_second * self.prices.len() as f64;
        let together = self.prices.len().div_ceil(4);
        let next = |index| {
            if index % together == 0 {
                let wait = self.rng.sample::<f64, _>(Exp1) * together as f64 / rate;
                self.drift(wait);
            }
            self.trade_now()
        };
        (0..count).map(next).collect()
    }

    fn trade_now(&mut self) -> Trade {
        let symbol = self.rng.random_range(0..self.prices.len());
        let cents = (self.prices[symbol] * 100.0).floor() + f64::from(self.rng.random_bool(0.5));
        Trade {
            symbol: SymbolId(symbol as u32),
            time: self.now,
            price: cents / 100.0,
            size: self.rng.sample(Exp1),
        }
    }
}

/// The start of the bar of this length in which `time` falls.
pub fn bar_start(time: Timestamp, length: Span) -> Timestamp {
    Timestamp::from_nanos(time.nanos() - time.nanos().rem_euclid(length.nanos()))
}
