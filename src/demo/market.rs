//! The demo's market: correlated prices, clustered volatility, irregular trades, and a shock.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Exp1, StandardNormal};

use crate::market::{Span, Timestamp};

pub(super) struct Asset {
    pub symbol: &'static str,
    pub price: f64,
    decimals: usize,
    /// Annualised.
    volatility: f64,
    /// The correlation of two assets is the product of their loadings.
    loading: f64,
    /// The value that the demo's portfolio holds.
    pub held: f64,
}

#[rustfmt::skip]
pub(super) const ASSETS: [Asset; 4] = [
    Asset { symbol: "BTC-USD", price: 60_000.0, decimals: 2, volatility: 0.5, loading: 0.92, held: 600_000.0 },
    Asset { symbol: "ETH-USD", price: 3_000.0, decimals: 2, volatility: 0.65, loading: 0.88, held: 300_000.0 },
    Asset { symbol: "SOL-USD", price: 150.0, decimals: 3, volatility: 0.85, loading: 0.75, held: -90_000.0 },
    Asset { symbol: "XRP-USD", price: 0.5, decimals: 6, volatility: 0.75, loading: 0.6, held: 50_000.0 },
];

const SECONDS_PER_YEAR: f64 = 365.0 * 86_400.0;
const TRADES_PER_SECOND: f64 = 32.0;
/// Log volatility wanders this far from its mean, and returns over this many seconds.
const WANDER: f64 = 0.15;
const WANDER_SECONDS: f64 = 10.0;
/// A shock drops the market by this many one-second deviations, and multiplies its volatility.
const SHOCK_DEVIATIONS: f64 = 30.0;
const SHOCK_VOLATILITY: f64 = 4.0;
pub(super) const BETWEEN_SHOCKS: Span = Span::from_seconds(180);

pub(super) struct Market {
    rng: ChaCha8Rng,
    now: Timestamp,
    next_shock: Timestamp,
    prices: [f64; ASSETS.len()],
    log_volatility: f64,
    trades: u64,
}

impl Market {
    pub(super) fn new(seed: u64, start: Timestamp, first_shock: Timestamp) -> Self {
        Self {
            rng: ChaCha8Rng::seed_from_u64(seed),
            now: start,
            next_shock: first_shock,
            prices: ASSETS.map(|asset| asset.price),
            log_volatility: 0.0,
            trades: 0,
        }
    }

    /// The next trade's time, and its frame as the `json` venue reads it.
    pub(super) fn trade(&mut self) -> (Timestamp, String) {
        // Trading speeds up with the volatility.
        let wait =
            self.rng.sample::<f64, _>(Exp1) / (TRADES_PER_SECOND * self.log_volatility.exp());
        self.advance(wait);
        self.trades += 1;
        let index = self.rng.random_range(0..ASSETS.len());
        let Asset {
            symbol, decimals, ..
        } = ASSETS[index];
        let side = if self.rng.random_bool(0.5) { 0.5 } else { -0.5 };
        let price = self.prices[index] + side * 0.1f64.powi(decimals as i32);
        let size = 2000.0 / price * self.rng.sample::<f64, _>(Exp1);
        let (id, time) = (self.trades, self.now.millis());
        let frame = format!(
            r#"{{"symbol":"{symbol}","price":{price:.decimals$},"size":{size:.5},"time":{time},"id":{id}}}"#
        );
        (self.now, frame)
    }

    fn advance(&mut self, seconds: f64) {
        self.now = self.now + Span::from_nanos((seconds * 1e9) as i64);
        let kept = (-seconds / WANDER_SECONDS).exp();
        let news = WANDER * (1.0 - kept * kept).sqrt() * self.normal();
        self.log_volatility = kept * self.log_volatility + news;
        let scale = self.log_volatility.exp() * seconds.sqrt();
        let mut common = scale * self.normal();
        if self.now >= self.next_shock {
            self.next_shock = self.next_shock + BETWEEN_SHOCKS;
            self.log_volatility = SHOCK_VOLATILITY.ln();
            common -= SHOCK_DEVIATIONS;
        }
        for (index, asset) in ASSETS.iter().enumerate() {
            let own = (1.0 - asset.loading.powi(2)).sqrt() * scale * self.normal();
            let per_second = asset.volatility / SECONDS_PER_YEAR.sqrt();
            self.prices[index] *= (per_second * (asset.loading * common + own)).exp();
        }
    }

    fn normal(&mut self) -> f64 {
        self.rng.sample(StandardNormal)
    }
}
