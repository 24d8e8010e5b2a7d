//! European options by Black, Scholes and Merton:
//!
//! call = S·e^(−qτ)·Φ(d₁) − K·e^(−rτ)·Φ(d₂), with d₁,₂ = (ln(S/K) + (r − q)τ)/(σ√τ) ± σ√τ/2.

use std::f64::consts::TAU;

use serde::Serialize;

use crate::market::Right;
use crate::stats::{Law, bisect};

/// The implied volatility is sought up to this σ√τ, where a price is at its limit to 15 digits.
const WIDEST: f64 = 20.0;

/// An option's terms and market, apart from the volatility. Rates are continuous and yearly.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Contract {
    pub spot: f64,
    pub strike: f64,
    pub rate: f64,
    pub dividend_yield: f64,
    pub years: f64,
}

/// A price and its derivatives: by the spot, by the volatility, by a year passing and by the rate.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub(crate) struct Priced {
    pub price: f64,
    pub delta: f64,
    pub gamma: f64,
    pub vega: f64,
    pub theta: f64,
    pub rho: f64,
}

/// A price that no volatility gives.
#[derive(Debug, thiserror::Error)]
#[error(
    "no volatility gives that price; with these terms it must lie between {least:.6} and {most:.6}"
)]
pub(crate) struct Arbitrage {
    least: f64,
    most: f64,
}

impl Contract {
    pub(crate) fn priced(&self, right: Right, volatility: f64) -> Priced {
        let (asset, cash, sign) = self.legs(right);
        let width = volatility * self.years.sqrt();
        let d1 = (asset / cash).ln() / width + width / 2.0;
        let asset_part = sign * asset * Law::Normal.cdf(sign * d1);
        let cash_part = sign * cash * Law::Normal.cdf(sign * (d1 - width));
        let density = asset * (-d1 * d1 / 2.0).exp() / TAU.sqrt();
        Priced {
            price: (asset_part - cash_part).max(0.0),
            delta: asset_part / self.spot,
            gamma: density / self.spot / self.spot / width,
            vega: density * self.years.sqrt(),
            theta: self.dividend_yield * asset_part
                - self.rate * cash_part
                - density * width / (2.0 * self.years),
            rho: cash_part * self.years,
        }
    }

    /// The volatility at which the option is worth `price`.
    pub(crate) fn implied_volatility(&self, right: Right, price: f64) -> Result<f64, Arbitrage> {
        let (asset, cash, sign) = self.legs(right);
        let least = (sign * (asset - cash)).max(0.0);
        let most = if right == Right::Call { asset } else { cash };
        if !(least < price && price < most) {
            return Err(Arbitrage { least, most });
        }
        Ok(bisect(0.0, WIDEST / self.years.sqrt(), |volatility| {
            self.priced(right, volatility).price - price
        }))
    }

    /// Today's value of the asset and of the strike at expiry, and +1 for a call or −1 for a put.
    fn legs(&self, right: Right) -> (f64, f64, f64) {
        let discounted = |value: f64, rate: f64| value * (-rate * self.years).exp();
        (
            discounted(self.spot, self.dividend_yield),
            discounted(self.strike, self.rate),
            right.sign(),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CONTRACT: Contract = Contract {
        spot: 173.41,
        strike: 160.0,
        rate: 0.05,
        dividend_yield: 0.0,
        years: 0.0833,
    };

    #[test]
    fn prices_meet_the_check_values_and_give_their_volatility_back() {
        for (right, price) in [(Right::Call, 14.785448), (Right::Put, 0.710434)] {
            assert!((CONTRACT.priced(right, 0.25).price - price).abs() < 5e-7);
            assert!((CONTRACT.implied_volatility(right, price).unwrap() - 0.25).abs() < 1e-6);
        }
    }

    #[test]
    fn a_price_outside_the_bounds_has_no_volatility() {
        for price in [14.0, 173.41, f64::NAN] {
            assert!(CONTRACT.implied_volatility(Right::Call, price).is_err());
        }
    }

    #[test]
    fn the_greeks_are_the_slopes_of_the_price() {
        let base = Contract {
            dividend_yield: 0.02,
            ..CONTRACT
        };
        let slope = |f: &dyn Fn(f64) -> f64| (f(1e-5) - f(-1e-5)) / 2e-5;
        for right in [Right::Call, Right::Put] {
            let at = |contract: Contract| contract.priced(right, 0.25);
            let moved = |h: f64| {
                at(Contract {
                    spot: base.spot + h,
                    ..base
                })
            };
            for (greek, expected) in [
                (at(base).delta, slope(&|h| moved(h).price)),
                (at(base).gamma, slope(&|h| moved(h).delta)),
                (
                    at(base).vega,
                    slope(&|h| base.priced(right, 0.25 + h).price),
                ),
                (
                    at(base).theta,
                    slope(&|h| {
                        at(Contract {
                            years: base.years - h,
                            ..base
                        })
                        .price
                    }),
                ),
                (
                    at(base).rho,
                    slope(&|h| {
                        at(Contract {
                            rate: base.rate + h,
                            ..base
                        })
                        .price
                    }),
                ),
            ] {
                assert!((greek / expected - 1.0).abs() < 1e-4, "{greek} {expected}");
            }
        }
    }
}
