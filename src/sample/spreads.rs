//! The quote filter: which price a bid and an ask stand for, if any.

use crate::market::Rejection;

use super::prints::is_price;

/// A spread of so many times the usual one is wide.
const WIDE: f64 = 10.0;
/// The weight of one quote in the usual spread, so that a wide one that lasts becomes usual.
const WEIGHT: f64 = 0.005;

/// The usual spread of one instrument.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Spreads {
    /// The running mean of the logarithm of the spread over the mid, and its number of quotes.
    log_mean: f64,
    count: u32,
}

impl Spreads {
    /// The mid, unless the quote is empty, crossed or wide. `widest` is the largest spread that is
    /// ever taken, `last` the last price, and `is_near` says whether a price lies near to that.
    ///
    /// Spreads widen in a crash, which must not hide it. So a wide quote that lies wholly to one
    /// side of the last price moves that as far as it surely has gone.
    pub(crate) fn price(
        &mut self,
        (bid, ask): (f64, f64),
        widest: f64,
        last: Option<f64>,
        is_near: impl Fn(f64) -> bool,
    ) -> Result<f64, Rejection> {
        if !is_price(bid) || !is_price(ask) {
            return Err(Rejection::BadPrice);
        }
        let mid = f64::midpoint(bid, ask);
        let spread = (ask - bid) / mid;
        if spread == 0.0 {
            return Ok(mid);
        }
        if !(0.0..=widest).contains(&spread) {
            return Err(Rejection::Condition);
        }
        let excess = spread.ln() - self.log_mean;
        let is_wide = self.count > 0 && excess > WIDE.ln();
        if is_wide {
            self.log_mean += WEIGHT * excess;
        } else {
            self.count = self.count.saturating_add(1);
            self.log_mean += WEIGHT.max(1.0 / f64::from(self.count)) * excess;
        }
        if !is_wide || (is_near(bid) && is_near(ask)) {
            return Ok(mid);
        }
        match last {
            Some(last) if !(bid..=ask).contains(&last) => Ok(last.clamp(bid, ask)),
            _ => Err(Rejection::Condition),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn price(spreads: &mut Spreads, bid: f64, ask: f64) -> Result<f64, Rejection> {
        let is_near = |price: f64| (price - 100.0).abs() < 0.1;
        spreads.price((bid, ask), 0.05, Some(100.0), is_near)
    }

    #[test]
    fn empty_crossed_and_wide_quotes_have_no_price_but_a_crash_shows_through_a_wide_one() {
        let spreads = &mut Spreads::default();
        assert_eq!(price(spreads, 99.995, 100.005), Ok(100.0));
        assert_eq!(price(spreads, 0.0, 100.0), Err(Rejection::BadPrice));
        assert_eq!(price(spreads, 100.0, f64::NAN), Err(Rejection::BadPrice));
        assert_eq!(price(spreads, 100.1, 100.0), Err(Rejection::Condition));
        assert_eq!(price(spreads, 80.0, 95.0), Err(Rejection::Condition));
        assert_eq!(price(spreads, 99.99, 102.0), Err(Rejection::Condition));
        assert_eq!(price(spreads, 90.0, 92.0), Ok(92.0));
    }

    #[test]
    fn a_wide_spread_that_lasts_becomes_the_usual_one() {
        let spreads = &mut Spreads::default();
        price(spreads, 99.995, 100.005).unwrap();
        let refused = (0..1000).take_while(|_| price(spreads, 99.5, 100.5).is_err());
        assert!((100..200).contains(&refused.count()));
    }
}
