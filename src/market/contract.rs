//! The terms of futures and options, as far as Deribit's names tell them.

use serde::{Deserialize, Serialize};

use super::Timestamp;

/// What ends the names of the two series that an underlying of options has.
const INDEX: &str = "-INDEX";
const IMPLIED: &str = "-IV";
const MONTHS: [&str; 12] = [
    "JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC",
];
/// Deribit's contracts expire at this hour, UTC.
const EXPIRY_HOUR: i8 = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Right {
    Call,
    Put,
}

impl Right {
    /// +1 for a call, and −1 for a put.
    pub(crate) fn sign(self) -> f64 {
        match self {
            Self::Call => 1.0,
            Self::Put => -1.0,
        }
    }
}

/// What a name such as `BTC-PERPETUAL` or `XRP_USDC-30JUN23-0d625-C` says.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct DeribitName<'a> {
    /// All before the first hyphen: `BTC`, or `XRP_USDC`.
    pub underlying: &'a str,
    pub base: &'a str,
    pub quote: &'a str,
    pub product: Product,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Product {
    Perpetual,
    Future {
        expiry: Timestamp,
    },
    Option {
        expiry: Timestamp,
        strike: f64,
        right: Right,
    },
    /// `BTC-INDEX`, our name for the underlying's index.
    Index,
    /// `BTC-IV`, our name for the risk factor that moves its options' implied volatility.
    Implied,
}

impl<'a> DeribitName<'a> {
    /// `None` for spot, for a combination of contracts, and for any other name.
    pub(crate) fn read(name: &'a str) -> Option<Self> {
        let (underlying, rest) = name.split_at(name.find('-')?);
        let (base, quote) = underlying.split_once('_').unwrap_or((underlying, "USD"));
        let is_code = |code: &str| !code.is_empty() && code.chars().all(char::is_alphanumeric);
        if !is_code(base) || !is_code(quote) {
            return None;
        }
        let product = match rest {
            "-PERPETUAL" => Product::Perpetual,
            INDEX => Product::Index,
            IMPLIED => Product::Implied,
            _ => dated_product(&rest[1..])?,
        };
        Some(Self {
            underlying,
            base,
            quote,
            product,
        })
    }

    /// Whether it is settled in the coin, as all are whose underlying names no second currency.
    pub(crate) fn is_inverse(&self) -> bool {
        self.underlying == self.base
    }

    pub(crate) fn expiry(&self) -> Option<Timestamp> {
        match self.product {
            Product::Future { expiry } | Product::Option { expiry, .. } => Some(expiry),
            Product::Perpetual | Product::Index | Product::Implied => None,
        }
    }

    pub(crate) fn is_option(&self) -> bool {
        matches!(self.product, Product::Option { .. })
    }
}

/// The symbols of an underlying's index, and of the factor of its implied volatility.
pub(crate) fn series_of_underlying(underlying: &str) -> [String; 2] {
    [INDEX, IMPLIED].map(|ending| format!("{underlying}{ending}"))
}

fn dated_product(rest: &str) -> Option<Product> {
    let mut parts = rest.split('-');
    let expiry = expiry(parts.next()?)?;
    let Some(strike) = parts.next() else {
        return Some(Product::Future { expiry });
    };
    let right = match (parts.next()?, parts.next()) {
        ("C", None) => Right::Call,
        ("P", None) => Right::Put,
        _ => return None,
    };
    if !strike.chars().all(|c| c.is_ascii_digit() || c == 'd') {
        return None;
    }
    let strike: f64 = strike.replace('d', ".").parse().ok()?;
    (strike > 0.0 && strike.is_finite()).then_some(Product::Option {
        expiry,
        strike,
        right,
    })
}

/// Reads a date such as `5AUG23`.
fn expiry(date: &str) -> Option<Timestamp> {
    let (day, rest) = date.split_at(date.find(|c: char| !c.is_ascii_digit())?);
    let (month, year) = rest.split_at_checked(3)?;
    if day.len() > 2 || year.len() != 2 || !year.bytes().all(|c| c.is_ascii_digit()) {
        return None;
    }
    let month = MONTHS.iter().position(|known| *known == month)? as i8 + 1;
    let year = 2000 + year.parse::<i16>().ok()?;
    let date = jiff::civil::Date::new(year, month, day.parse().ok()?).ok()?;
    let time = jiff::tz::Offset::UTC.to_timestamp(date.at(EXPIRY_HOUR, 0, 0, 0));
    time.ok().map(Timestamp::from_jiff)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_gives_the_terms() {
        let linear = DeribitName::read("XRP_USDC-30JUN23-0d625-C").unwrap();
        assert_eq!((linear.base, linear.quote), ("XRP", "USDC"));
        let terms = Product::Option {
            expiry: Timestamp::from_seconds(1_688_112_000),
            strike: 0.625,
            right: Right::Call,
        };
        assert_eq!((linear.product, linear.is_inverse()), (terms, false));
        let inverse = DeribitName::read("BTC-5AUG23").unwrap();
        assert!(inverse.is_inverse() && !inverse.is_option());
        let expiry = Timestamp::from_seconds(1_691_222_400);
        assert_eq!(inverse.expiry(), Some(expiry));
    }

    #[test]
    fn spot_combinations_and_impossible_terms_are_no_contracts() {
        for name in [
            "BTC_USDC",
            "BTC-USD",
            "BTC-FS-30SEP22_PERP",
            "BTC-STRD-30SEP22-20000",
            "BTC-31FEB26-90000-C",
            "BTC-26DEC25-0-C",
            "BTC-26DEC25-1e5-C",
            "BTC-26DEC25-90000-C-USDT",
            "BTC-2éé25",
            "-PERPETUAL",
        ] {
            assert_eq!(DeribitName::read(name), None, "{name}");
        }
    }
}
