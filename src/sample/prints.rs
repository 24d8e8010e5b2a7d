//! The print filter. A trade far from the last price is held until later trades confirm or
//! refute it, so one bad print moves nothing and a real jump passes within a few trades.

use arrayvec::ArrayVec;
use serde::{Deserialize, Serialize};

use crate::market::{Span, Timestamp, Trade};

/// What counts as far until the volatility is known.
const BLIND_BAND: f64 = 0.02;
/// A price that has stood still must still be allowed to move.
const NARROWEST_BAND: f64 = 0.0005;
/// Bounces between bid and ask are never far.
const BAND_IN_TICKS: f64 = 6.0;
/// The band grows by this many standard deviations of the time since the last trade.
const DRIFT_DEVIATIONS: f64 = 6.0;
/// Bad prints come in bursts, so two far trades this long apart confirm each other.
const INDEPENDENT_AFTER: Span = Span::from_seconds(5);

/// Whether a price is usable. The bounds keep every ratio, square and value finite.
pub(crate) fn is_price(price: f64) -> bool {
    (1e-30..1e30).contains(&price)
}

/// One trade, or several that confirmed each other.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Print {
    pub time: Timestamp,
    pub price: f64,
    pub size: f64,
    pub trades: u64,
}

impl From<&Trade> for Print {
    fn from(trade: &Trade) -> Self {
        Self {
            time: trade.time,
            price: trade.price,
            size: trade.size,
            trades: 1,
        }
    }
}

/// What became of a trade.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Verdict {
    pub passed: Option<Print>,
    /// Held trades that this one showed to be bad.
    pub refuted: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct PrintFilter {
    confirmations: usize,
    last: Option<(Timestamp, f64)>,
    held: ArrayVec<Print, { PrintFilter::MOST_CONFIRMATIONS }>,
    band_squared: f64,
    growth_per_nano: f64,
    longest_growth: Span,
    ticks: Ticks,
}

impl PrintFilter {
    pub(crate) const MOST_CONFIRMATIONS: usize = 9;

    pub(crate) fn new(confirmations: usize) -> Self {
        Self {
            confirmations,
            last: None,
            held: ArrayVec::new(),
            band_squared: BLIND_BAND * BLIND_BAND,
            growth_per_nano: 0.0,
            longest_growth: Span::ZERO,
            ticks: Ticks::default(),
        }
    }

    pub(crate) fn set_confirmations(&mut self, confirmations: usize) {
        self.confirmations = confirmations;
    }

    /// Takes a price that needs no checking, such as a bar's close.
    pub(crate) fn trust(&mut self, time: Timestamp, price: f64) {
        self.last = Some((time, price));
    }

    /// Sets the band to `width` one-minute standard deviations. It widens during a silence of up
    /// to `usual_silence`; the first price after a longer one has to be confirmed if it is far.
    pub(crate) fn tune(&mut self, width: f64, minute_variance: f64, usual_silence: Span) {
        let ticks = BAND_IN_TICKS * self.ticks.update();
        let band = (width * minute_variance.sqrt()).max(ticks.max(NARROWEST_BAND));
        self.band_squared = band * band;
        self.growth_per_nano =
            DRIFT_DEVIATIONS.powi(2) * minute_variance / Span::MINUTE.nanos() as f64;
        self.longest_growth = usual_silence;
    }

    /// The usual step between two different prices, as a fraction; 0 until it is known.
    pub(crate) fn tick(&self) -> f64 {
        self.ticks.estimate
    }

    /// Whether `price` is near the last one that passed.
    #[inline]
    pub(crate) fn is_near(&self, time: Timestamp, price: f64) -> bool {
        self.last.is_none_or(|(then, last)| {
            let waited = (time - then).clamp(Span::ZERO, self.longest_growth);
            let band_squared = self.band_squared + self.growth_per_nano * waited.nanos() as f64;
            (price - last).powi(2) <= band_squared * last * last
        })
    }

    #[inline(always)]
    pub(crate) fn check(&mut self, print: Print) -> Verdict {
        if !self.is_near(print.time, print.price) {
            return self.hold(print);
        }
        Verdict {
            refuted: self.give_up(),
            passed: Some(self.pass(print)),
        }
    }

    /// Drops the held trades, and counts them.
    pub(crate) fn give_up(&mut self) -> u64 {
        let held = self.held.len() as u64;
        self.held.clear();
        held
    }

    #[inline]
    fn pass(&mut self, print: Print) -> Print {
        if let Some((_, last)) = self.last
            && last != print.price
        {
            self.ticks.push((print.price / last - 1.0).abs());
        }
        self.trust(print.time, print.price);
        print
    }

    #[cold]
    fn hold(&mut self, print: Print) -> Verdict {
        let last = self.last.map_or(print.price, |(_, price)| price);
        let other_side = |held: &Print| (held.price > last) != (print.price > last);
        let refuted = match self.held.first() {
            Some(held) if other_side(held) => self.give_up(),
            _ => 0,
        };
        self.held.push(print);
        let confirmed = self.held.len() >= self.confirmations
            || print.time - self.held[0].time >= INDEPENDENT_AFTER;
        let passed = confirmed.then(|| {
            let merged = self.merge_held(last, print);
            self.pass(merged)
        });
        Verdict { passed, refuted }
    }

    /// The held trades as one. The newest price stands unless it is far even from the others.
    fn merge_held(&mut self, last: f64, newest: Print) -> Print {
        let mut held = self.held.take();
        let distance = |price: f64| (price - last).abs();
        held.sort_unstable_by(|a, b| distance(a.price).total_cmp(&distance(b.price)));
        let middle = held[(held.len() - 1) / 2].price;
        let plausible = (newest.price - middle).abs() <= distance(middle);
        Print {
            time: newest.time,
            price: if plausible { newest.price } else { middle },
            size: held.iter().map(|print| print.size).sum(),
            trades: held.len() as u64,
        }
    }
}

/// Learns the tick as a high quantile of recent price changes, which takes in the bounce between
/// bid and ask. The smallest change would not do: some prints move by a hundredth of the tick.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Ticks {
    /// A ring of the last changes, in two halves because serde takes arrays of 32 at most.
    changes: [[f32; Ticks::KEPT / 2]; 2],
    seen: usize,
    seen_at_update: usize,
    estimate: f64,
}

impl Ticks {
    const KEPT: usize = 64;
    const ENOUGH: usize = 8;

    fn push(&mut self, change: f64) {
        self.changes.as_flattened_mut()[self.seen % Self::KEPT] = change.min(1.0) as f32;
        self.seen += 1;
    }

    fn update(&mut self) -> f64 {
        let fresh = self.seen.saturating_sub(self.seen_at_update);
        if fresh >= Self::ENOUGH {
            let mut changes = self.changes;
            let kept = &mut changes.as_flattened_mut()[..self.seen.min(Self::KEPT)];
            let (_, high, _) = kept.select_nth_unstable_by(kept.len() * 7 / 8, f32::total_cmp);
            let weight = (fresh as f64 / self.seen as f64).max(0.02);
            self.estimate += weight * (f64::from(*high) - self.estimate);
            self.seen_at_update = self.seen;
        }
        self.estimate
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The prices that pass and the count refuted, with trades 100 ms apart and a band of 0.3%.
    fn filtered(prices: &[f64]) -> (Vec<f64>, u64) {
        let mut filter = PrintFilter::new(3);
        filter.tune(3.0, 1e-6, Span::MINUTE);
        let (mut passed, mut refuted) = (Vec::new(), 0);
        for (&price, step) in prices.iter().zip(0..) {
            let verdict = filter.check(Print {
                time: Timestamp::from_millis(100 * step),
                price,
                size: 1.0,
                trades: 1,
            });
            passed.extend(verdict.passed.map(|print| print.price));
            refuted += verdict.refuted;
        }
        (passed, refuted)
    }

    #[test]
    fn bad_prints_move_nothing() {
        let prices = [100.0, 95.0, 100.1, 104.0, 104.0, 96.0, 100.0];
        assert_eq!(filtered(&prices), (vec![100.0, 100.1, 100.0], 4));
    }

    #[test]
    fn a_jump_passes_on_its_third_trade() {
        let prices = [100.0, 90.0, 90.1, 90.05, 90.0];
        assert_eq!(filtered(&prices), (vec![100.0, 90.05, 90.0], 0));
    }

    #[test]
    fn a_fast_run_is_followed() {
        let prices = [100.0, 99.0, 98.0, 97.0, 96.0, 95.0, 94.0];
        assert_eq!(filtered(&prices), (vec![100.0, 97.0, 94.0], 0));
    }

    #[test]
    fn a_bad_print_inside_a_jump_does_not_set_the_price() {
        assert_eq!(filtered(&[100.0, 90.0, 90.0, 9.0]).0, [100.0, 90.0]);
    }

    #[test]
    fn the_tick_ignores_sub_penny_prints() {
        let mut ticks = Ticks::default();
        for step in 0..64 {
            ticks.push(if step % 2 == 0 { 1e-3 } else { 1e-5 });
        }
        assert!((ticks.update() - 1e-3).abs() < 1e-9);
    }
}
