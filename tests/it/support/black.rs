//! Deribit's names and Black's formula, written apart from the program's own.

use statrs::distribution::{ContinuousCDF, Normal};
use volmon::market::Timestamp;

pub const YEAR: f64 = 365.0 * 86_400.0;

pub struct Terms {
    pub expiry: Timestamp,
    pub strike: f64,
    /// +1 for a call.
    pub sign: f64,
    pub is_inverse: bool,
}

impl Terms {
    pub fn of(name: &str) -> Option<Self> {
        let [underlying, date, strike, right] = Vec::from_iter(name.split('-'))[..] else {
            return None;
        };
        let date = jiff::civil::Date::strptime("%d%b%y", date).ok()?;
        let expiry = date.at(8, 0, 0, 0).in_tz("UTC").ok()?.timestamp();
        Some(Self {
            expiry: Timestamp::from_seconds(expiry.as_second()),
            strike: strike.replace('d', ".").parse().ok()?,
            sign: if right == "C" { 1.0 } else { -1.0 },
            is_inverse: !underlying.contains('_'),
        })
    }

    pub fn years(&self, now: Timestamp) -> f64 {
        (self.expiry - now).seconds() / YEAR
    }

    /// In coins, if it is inverse.
    pub fn price(&self, forward: f64, volatility: f64, now: Timestamp) -> f64 {
        let (normal, width) = (Normal::standard(), volatility * self.years(now).sqrt());
        let d1 = (forward / self.strike).ln() / width + width / 2.0;
        let [asset, cash] = [d1, d1 - width].map(|d| normal.cdf(self.sign * d));
        let price = (self.sign * (forward * asset - self.strike * cash)).max(0.0);
        if self.is_inverse {
            price / forward
        } else {
            price
        }
    }
}
