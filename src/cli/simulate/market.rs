//! `simulate --market`: bars of four made-up coins, for trying the other commands offline.
//!
//! All four follow one factor and share one volatility, whose logarithm is an AR(1). Two thirds of
//! the way through there is a sell-off.

use std::io::{self, Write};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Exp1, StandardNormal};

use crate::cli::failure::Failure;
use crate::market::{Span, Timestamp};

struct Coin {
    symbol: &'static str,
    first_price: f64,
    /// Annualised, apart from the sell-off.
    volatility: f64,
    /// The correlation of two coins is the product of their loadings.
    loading: f64,
}

#[rustfmt::skip]
const COINS: [Coin; 4] = [
    Coin { symbol: "AAA-USD", first_price: 40_000.0, volatility: 0.5, loading: 0.9 },
    Coin { symbol: "BBB-USD", first_price: 2_000.0, volatility: 0.65, loading: 0.85 },
    Coin { symbol: "CCC-USD", first_price: 100.0, volatility: 0.85, loading: 0.7 },
    Coin { symbol: "DDD-USD", first_price: 0.5, volatility: 0.75, loading: 0.5 },
];

/// 2024-01-01. It is fixed, so that a seed always gives the same file.
const START: Timestamp = Timestamp::from_seconds(1_704_067_200);
const YEAR: Span = Span::from_seconds(365 * 86_400);
const MOST_YEARS: i64 = 200;

pub(super) const USUAL_BAR: Span = Span::from_seconds(300);
/// Thirty days of the usual bar.
pub(super) const USUAL_BARS: u32 = 8_640;

/// The standard deviation of the log volatility, and the share of it that outlasts a bar.
const WANDER: f64 = 0.3;
const PERSISTENCE: f64 = 0.99;
/// The standard deviation of a log volatility that lasts one bar. It gives the fat tails.
const FLICKER: f64 = 0.25;
/// The sell-off moves the factor by this many standard deviations, and multiplies the volatility.
const SELL_OFF_DEVIATIONS: f64 = -6.0;
const SELL_OFF_VOLATILITY: f64 = 3.0;

pub(super) struct Market {
    bar: Span,
    bars: u32,
    rng: ChaCha8Rng,
}

impl Market {
    pub(super) fn new(bar: Span, bars: u32, seed: u64) -> Result<Self, Failure> {
        if !(Span::SECOND..=Span::DAY).contains(&bar) {
            return Err(Failure::input("--bar: it must lie between 1s and 1d"));
        }
        let most = (YEAR * MOST_YEARS).nanos() / bar.nanos();
        if i64::from(bars) > most {
            return Err(Failure::Input(format!(
                "--observations: bars of {bar} take at most {most}, which is {MOST_YEARS} years"
            )));
        }
        let rng = ChaCha8Rng::seed_from_u64(seed);
        Ok(Self { bar, bars, rng })
    }

    pub(super) fn write(mut self, target: &mut dyn Write) -> io::Result<()> {
        writeln!(target, "time,symbol,open,high,low,close,volume")?;
        let root_of_years = (self.bar.seconds() / YEAR.seconds()).sqrt();
        let mut prices = COINS.map(|coin| coin.first_price);
        let mut log_volatility = 0.0;
        for row in 0..self.bars {
            let news = WANDER * (1.0 - PERSISTENCE.powi(2)).sqrt() * self.normal();
            log_volatility = PERSISTENCE * log_volatility + news;
            // Taking the two variances off gives the square of this a mean of 1.
            let flicker = FLICKER * self.normal();
            let scale = (log_volatility + flicker - WANDER.powi(2) - FLICKER.powi(2)).exp();
            let mut factor = self.normal();
            if row == self.bars * 2 / 3 {
                factor = SELL_OFF_DEVIATIONS;
                log_volatility += SELL_OFF_VOLATILITY.ln();
            }
            let time = START + self.bar * row.into();
            for (coin, price) in COINS.iter().zip(&mut prices) {
                let deviation = coin.volatility * root_of_years * scale;
                let own = (1.0 - coin.loading.powi(2)).sqrt() * self.normal();
                let change = deviation * (coin.loading * factor + own);
                let high = self.highest(change, deviation);
                let low = -self.highest(-change, deviation);
                write!(target, "{time},{}", coin.symbol)?;
                for log_ratio in [0.0, high, low, change] {
                    write!(target, ",{}", seven_digits(*price * log_ratio.exp()))?;
                }
                let value = 100.0 * self.bar.seconds() * scale * (0.3 * self.normal()).exp();
                writeln!(target, ",{}", seven_digits(value / *price))?;
                *price *= change.exp();
            }
        }
        Ok(())
    }

    /// Draws the maximum of a Brownian bridge from 0 to `end`.
    fn highest(&mut self, end: f64, deviation: f64) -> f64 {
        let draw: f64 = self.rng.sample(Exp1);
        (end + (end * end + 2.0 * deviation * deviation * draw).sqrt()) / 2.0
    }

    fn normal(&mut self) -> f64 {
        self.rng.sample(StandardNormal)
    }
}

fn seven_digits(value: f64) -> String {
    let decimals = (6.0 - value.log10().floor()).max(0.0) as usize;
    format!("{value:.decimals$}")
}
