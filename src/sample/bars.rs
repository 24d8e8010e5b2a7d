//! The bars of one instrument that the watermark has not yet closed.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::prints::{Print, is_price};
use super::silence::Waits;
use crate::market::{Span, Timestamp};

/// The highest and the lowest price in a bar.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct PriceRange {
    pub high: f64,
    pub low: f64,
}

impl PriceRange {
    #[inline]
    pub(crate) fn at(price: f64) -> Self {
        Self {
            high: price,
            low: price,
        }
    }

    /// `None` unless both are prices, and in order.
    pub(crate) fn checked(high: Option<f64>, low: Option<f64>) -> Option<Self> {
        let (high, low) = high.zip(low)?;
        (is_price(high) && is_price(low) && high >= low).then_some(Self { high, low })
    }

    /// The high and the low as multiples of `price`.
    pub(crate) fn over(self, price: f64) -> (f64, f64) {
        (self.high / price, self.low / price)
    }

    /// Plain comparisons, since `f64::max` allows for NaN and this runs on every trade.
    #[inline]
    fn include(&mut self, price: f64) {
        if price > self.high {
            self.high = price;
        }
        if price < self.low {
            self.low = price;
        }
    }

    /// The range of two parts of a bar together. It is unknown if that of either is.
    pub(crate) fn join(first: Option<Self>, second: Option<Self>) -> Option<Self> {
        let (first, second) = first.zip(second)?;
        Some(Self {
            high: first.high.max(second.high),
            low: first.low.min(second.low),
        })
    }
}

/// A bar that can still take trades. `S` is what its owner wants to remember from its start.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct OpenBar<S> {
    pub end: Timestamp,
    pub open: Option<f64>,
    pub close: f64,
    /// Unknown once a finished bar without one has been added.
    pub range: Option<PriceRange>,
    /// When the closing price traded.
    pub time: Timestamp,
    pub volume: Option<f64>,
    pub trades: u64,
    /// The waits before its trades.
    pub waits: Waits,
    /// Whether it only carries an earlier price forward.
    pub quiet: bool,
    pub at_start: S,
}

impl<S> OpenBar<S> {
    #[inline]
    pub(crate) fn add(&mut self, print: &Print, wait: Span) {
        if print.time >= self.time {
            (self.time, self.close) = (print.time, print.price);
        }
        if print.size > 0.0 && print.size < 1e30 {
            *self.volume.get_or_insert(0.0) += print.size;
        }
        self.trades += print.trades;
        if let Some(range) = &mut self.range {
            range.include(print.price);
        }
        self.waits.add(wait);
    }
}

/// Open bars, oldest first. There are several when the allowed lateness spans a bar's end.
#[derive(Debug, Clone)]
pub(crate) struct OpenBars<S> {
    length: Span,
    bars: VecDeque<OpenBar<S>>,
}

impl<S> OpenBars<S> {
    /// Reserves room for the bars that `lateness` keeps open, so that trades do not allocate.
    pub(crate) fn new(length: Span, lateness: Span) -> Self {
        let open = (lateness.nanos() / length.nanos()).clamp(0, 1000) as usize + 3;
        Self {
            length,
            bars: VecDeque::with_capacity(open),
        }
    }

    pub(crate) fn oldest(&self) -> Option<&OpenBar<S>> {
        self.bars.front()
    }

    pub(crate) fn newest(&self) -> Option<&OpenBar<S>> {
        self.bars.back()
    }

    /// The range of them all together.
    pub(crate) fn range(&self) -> Option<PriceRange> {
        let ranges = self.bars.iter().map(|bar| bar.range);
        ranges.reduce(PriceRange::join)?
    }

    pub(crate) fn save(&self) -> Vec<OpenBar<S>>
    where
        S: Clone,
    {
        self.bars.iter().cloned().collect()
    }

    pub(crate) fn load(&mut self, bars: Vec<OpenBar<S>>) {
        self.bars.extend(bars);
    }

    /// Whether the bar that ends at `end` has begun.
    pub(crate) fn has(&self, end: Timestamp) -> bool {
        self.bars.binary_search_by_key(&end, |bar| bar.end).is_ok()
    }

    /// The end of the bar in which `time` falls.
    pub(crate) fn end_of(&self, time: Timestamp) -> Timestamp {
        time.floor(self.length) + self.length
    }

    /// The bar for `time`, begun at `price` if it is new. A time before the bar that ends at
    /// `first_end` belongs to a closed bar, and goes into that oldest open one.
    #[inline]
    pub(crate) fn at(
        &mut self,
        time: Timestamp,
        first_end: Timestamp,
        price: f64,
        at_start: impl FnOnce() -> S,
    ) -> &mut OpenBar<S> {
        let holds = |bar: &OpenBar<S>| time < bar.end && time >= bar.end - self.length;
        let index = if self.bars.back().is_some_and(holds) {
            self.bars.len() - 1
        } else {
            self.find_or_begin(self.end_of(time).max(first_end), price, at_start)
        };
        &mut self.bars[index]
    }

    #[cold]
    fn find_or_begin(&mut self, end: Timestamp, price: f64, at_start: impl FnOnce() -> S) -> usize {
        let found = self.bars.binary_search_by_key(&end, |bar| bar.end);
        found.unwrap_or_else(|index| {
            let bar = OpenBar {
                end,
                open: Some(price),
                close: price,
                time: Timestamp::MIN,
                volume: None,
                trades: 0,
                range: Some(PriceRange::at(price)),
                waits: Waits::default(),
                quiet: false,
                at_start: at_start(),
            };
            self.bars.insert(index, bar);
            index
        })
    }

    /// Takes out the bar that ends at `end`, if anything traded in it.
    pub(crate) fn close(&mut self, end: Timestamp) -> Option<OpenBar<S>> {
        self.bars.pop_front_if(|bar| bar.end <= end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_trade_goes_into_its_own_bar_while_that_is_open() {
        let mut bars = OpenBars::new(Span::SECOND, Span::SECOND);
        let first_end = Timestamp::from_seconds(1);
        for (millis, price) in [(500, 1.0), (1100, 2.0), (900, 3.0), (700, 4.0), (-5, 5.0)] {
            let print = Print {
                time: Timestamp::from_millis(millis),
                price,
                size: 1.0,
                trades: 1,
            };
            bars.at(print.time, first_end, price, || ())
                .add(&print, Span::ZERO);
        }
        let first = bars.close(first_end).unwrap();
        assert_eq!((first.open, first.close, first.trades), (Some(1.0), 3.0, 4));
        assert_eq!(first.range.map(|r| (r.low, r.high)), Some((1.0, 5.0)));
        assert_eq!(bars.close(first_end), None);
        assert_eq!(bars.oldest().unwrap().close, 2.0);
    }
}
