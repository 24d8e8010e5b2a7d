//! An option's mark, and what Black's formula of 1976 makes of it:
//!
//! price = w (F Φ(w d₁) − K Φ(w d₂)), with w = ±1. An inverse option's is divided by F.

use serde::{Deserialize, Serialize};

use crate::engine::universe::terms::OptionTerms;
use crate::market::{Span, Timestamp};
use crate::risk::option::{Contract, Priced};
use crate::risk::smile::{DAYS_A_YEAR, Response};

/// These keep d₁ finite at the last instant, and where a venue gives a volatility of 0.
const LEAST_YEARS: f64 = 1e-9;
const LEAST_VOLATILITY: f64 = 1e-4;

pub fn years(span: Span) -> f64 {
    span.seconds() / Span::DAY.seconds() / DAYS_A_YEAR
}

/// What the venue said. It is stored, so a field may be added only with `#[serde(default)]`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Quoted {
    pub time: Timestamp,
    pub price: f64,
    pub volatility: f64,
    /// After the expiry, the delivery price.
    pub forward: f64,
}

/// A mark with its sensitivities, for one unit of the underlying. They are 0 once it has expired.
#[derive(Debug, Clone, Copy)]
pub struct Marked {
    pub quoted: Quoted,
    pub years: f64,
    /// ln(K / F) over σ√T.
    pub moneyness: f64,
    /// In the quote currency, also for an inverse option.
    pub black: Priced,
    /// The price's derivatives by ln F and by ln σ.
    pub by_price: f64,
    pub by_volatility: f64,
    /// By how much the mark exceeds the formula, which the venue's rounding makes it do.
    pub beyond_black: f64,
    pub response: Response,
}

impl Marked {
    pub fn new(quoted: Quoted, terms: &OptionTerms) -> Self {
        let mut marked = Self {
            quoted,
            years: 0.0,
            moneyness: 0.0,
            black: Priced::default(),
            by_price: 0.0,
            by_volatility: 0.0,
            beyond_black: 0.0,
            response: Response::default(),
        };
        if quoted.time >= terms.expiry {
            return marked;
        }
        let (forward, volatility) = (quoted.forward, marked.volatility());
        marked.years = years(terms.expiry - quoted.time).max(LEAST_YEARS);
        let contract = Contract {
            spot: forward,
            strike: terms.strike,
            rate: 0.0,
            dividend_yield: 0.0,
            years: marked.years,
        };
        let black = contract.priced(terms.right, volatility);
        marked.black = black;
        marked.moneyness = (terms.strike / forward).ln() / (volatility * marked.years.sqrt());
        marked.response = Response::of(marked.years, marked.moneyness);
        if quoted.volatility < LEAST_VOLATILITY {
            marked.response.weight = 0.0;
        }
        let unit = if terms.is_inverse { forward } else { 1.0 };
        marked.beyond_black = quoted.price - black.price / unit;
        marked.by_volatility = black.vega * volatility / unit;
        marked.by_price = if terms.is_inverse {
            black.delta - quoted.price
        } else {
            black.delta * forward
        };
        marked
    }

    /// The last mark of an option: what it pays at this delivery price.
    pub fn at_delivery(delivery: f64, terms: &OptionTerms) -> Self {
        let payoff = (terms.right.sign() * (delivery - terms.strike)).max(0.0);
        let quoted = Quoted {
            time: terms.expiry,
            price: payoff / if terms.is_inverse { delivery } else { 1.0 },
            volatility: 0.0,
            forward: delivery,
        };
        Self::new(quoted, terms)
    }

    pub fn is_settled(&self) -> bool {
        self.years == 0.0
    }

    /// For one point of volatility, as from 60% to 61%.
    pub fn vega_a_point(&self) -> f64 {
        self.black.vega / 100.0
    }

    pub fn theta_a_day(&self) -> f64 {
        self.black.theta / DAYS_A_YEAR
    }

    pub fn volatility(&self) -> f64 {
        self.quoted.volatility.max(LEAST_VOLATILITY)
    }

    /// The same at once after the index, and the factor of implied volatility, have grown so.
    pub fn moved(&self, index: f64, implied: f64, terms: &OptionTerms) -> Self {
        if self.is_settled() || (index, implied) == (1.0, 1.0) {
            return *self;
        }
        let mut quoted = self.quoted;
        quoted.forward *= index;
        quoted.volatility *= implied.powf(self.response.level);
        let formula = quoted.price - Self::new(quoted, terms).beyond_black;
        quoted.price = (formula + self.beyond_black).max(0.0);
        Self::new(quoted, terms)
    }
}
