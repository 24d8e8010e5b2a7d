//! How an option's implied volatility σ moves with the factor v of its underlying:
//!
//! Δ ln σ = level · v + sd(v) · (term · z₁ + skew · z₂ + own · z₃),
//!
//! where z₁ and z₂ are shared by all options on the underlying, and z₃ only by the call and the put
//! of one strike and expiry. The sizes are those of Deribit's BTC options; see docs/derivatives.md.

/// The factor is the volatility at the money over so many days.
pub(crate) const FACTOR_DAYS: f64 = 30.0;
pub(crate) const DAYS_A_YEAR: f64 = 365.0;
/// Beyond so many standard deviations from the money, the skew moves no further.
const WIDEST_SKEW: f64 = 2.5;
/// The weight of an option far from the money, which decides only if there is no other.
const LEAST_WEIGHT: f64 = 1e-6;

/// Over hours, implied volatility rises further than it falls: by so much more at the same rank.
const STEEPER_RISE: f64 = 0.3;

/// What turns a symmetric draw into a move of the factor, or of the short end of the term structure.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Lopsided(f64);

impl Lopsided {
    /// It changes nothing up to a minute, and applies fully from an hour up.
    pub(crate) fn over(years: f64) -> Self {
        let minutes = years * DAYS_A_YEAR * 1440.0;
        Self(1.0 + STEEPER_RISE * minutes.log(60.0).clamp(0.0, 1.0))
    }

    pub(crate) fn apply(self, draw: f64) -> f64 {
        if draw > 0.0 { self.0 * draw } else { draw }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Response {
    pub level: f64,
    pub term: f64,
    pub skew: f64,
    pub own: f64,
    /// How much this option says about the factor: most at the money and at 30 days.
    pub weight: f64,
}

impl Response {
    /// `moneyness` is ln(strike / forward) over σ√T.
    pub(crate) fn of(years: f64, moneyness: f64) -> Self {
        let days = years * DAYS_A_YEAR;
        let level = (FACTOR_DAYS / days.max(1.0)).powf(0.3);
        let shortness = FACTOR_DAYS / days.max(0.5);
        let distance = moneyness.powi(2) + shortness.ln().powi(2);
        Self {
            level,
            term: 0.6 * (shortness.powf(0.7) - 1.0),
            skew: 0.7 * level * moneyness.clamp(-WIDEST_SKEW, WIDEST_SKEW),
            own: 0.25 * level,
            weight: (-distance / 2.0).exp().max(LEAST_WEIGHT),
        }
    }
}
