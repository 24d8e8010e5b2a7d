//! An instrument's window of observed bars, and the rule that turns closes into returns.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::engine::rows::{BarKind, SymbolBar};
use crate::market::{Ohlc, Span, Timestamp};
use crate::model::cascade::Swing;
use crate::sample::{
    Bucket, Calendar, Closure, Continuity, PriceRange, Season, Splits, is_price, looks_like_split,
};

/// Venues halt for a split, so a halving within a shorter outage is a crash.
const SHORTEST_SPLIT_HALT: Span = Span::from_seconds(30 * 60);
/// No crash lands on a whole ratio this large.
const REDENOMINATION: f64 = 10.0;
/// A move across a pause that is this near to a whole ratio, in logs, stays out of the volatility.
const AT_A_RATIO: f64 = 0.03;

/// A finished bar on its way in, of any length up to the engine's, in the prices that traded.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Candle {
    pub start: Timestamp,
    pub length: Span,
    pub open: Option<f64>,
    pub range: Option<PriceRange>,
    pub close: f64,
    /// A volume of 0 at an unchanged price marks a quiet bar.
    pub volume: Option<f64>,
}

impl Candle {
    pub fn of_bar(&Ohlc { bar, high, low }: &Ohlc) -> Self {
        Self {
            start: bar.start,
            length: bar.length,
            open: bar.open.filter(|&open| is_price(open)),
            range: PriceRange::checked(high, low),
            close: bar.close,
            volume: bar.volume,
        }
    }

    /// `None` if the row's close is no price.
    pub fn of_row(row: &SymbolBar, length: Span) -> Option<Self> {
        is_price(row.close).then(|| Self {
            start: row.end - length,
            length,
            open: row.open.filter(|&open| is_price(open)),
            range: row.range(),
            close: row.close,
            volume: if row.kind == BarKind::Quiet {
                Some(0.0)
            } else {
                row.volume
            },
        })
    }

    /// Puts it into units that are each worth `factor` of its present ones.
    pub fn scale_prices(&mut self, factor: f64) {
        self.close *= factor;
        self.open = self.open.map(|open| open * factor);
        self.volume = self.volume.map(|volume| volume / factor);
        self.range = self.range.map(|range| PriceRange {
            high: range.high * factor,
            low: range.low * factor,
        });
    }

    pub fn end(&self) -> Timestamp {
        self.start + self.length
    }

    /// The time that its close is given.
    pub fn last_instant(&self) -> Timestamp {
        (self.end() - Span::from_nanos(1)).max(self.start)
    }
}

/// One observed bar in the window. Its prices are adjusted for splits.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct ClosedBar {
    pub end: Timestamp,
    pub close: f64,
    /// The return that the models take for this bar; NaN if it has none.
    pub shock: f64,
    /// The high and the low over the close, which no split changes; NaN if they are unknown.
    /// Single precision keeps the windows of a large universe small.
    high: f32,
    low: f32,
    /// ln(price × volume); NaN without a volume.
    log_value: f32,
    pub bucket: Option<Bucket>,
    pub quiet: bool,
}

impl ClosedBar {
    /// The bar of a row whose adjusted close is `close`, as yet without a return.
    pub fn of_row(row: &SymbolBar, close: f64, calendar: &Calendar) -> Self {
        let over_close = |price: Option<f64>| price.map_or(f64::NAN, |p| p / row.close) as f32;
        Self {
            end: row.end,
            close,
            shock: f64::NAN,
            high: over_close(row.range().map(|range| range.high)),
            low: over_close(row.range().map(|range| range.low)),
            log_value: row.volume.map_or(f64::NAN, |v| (v * row.close).ln()) as f32,
            bucket: calendar.bucket(row.end),
            quiet: row.kind == BarKind::Quiet,
        }
    }

    /// Its high and low, in the units in which its close is `close`.
    pub fn range(&self, close: f64) -> Option<PriceRange> {
        (self.high.is_finite() && self.low.is_finite()).then(|| PriceRange {
            high: close * f64::from(self.high),
            low: close * f64::from(self.low),
        })
    }

    /// Its return times `scale`, with its high and low.
    pub fn swing(&self, scale: f64) -> Swing {
        let extremes = self.range(1.0).map(|range| range.over(1.0));
        Swing::new(self.shock * scale, extremes)
    }

    /// ln(price × volume), if it has a volume.
    pub fn log_value(&self) -> Option<f64> {
        self.log_value.is_finite().then_some(self.log_value.into())
    }

    /// The bar in the prices that traded, in which its close is `close`.
    fn to_candle(self, close: f64, length: Span) -> Candle {
        let volume = self.log_value().map(|log_value| log_value.exp() / close);
        Candle {
            start: self.end - length,
            length,
            open: None,
            range: self.range(close),
            close,
            volume: if self.quiet { Some(0.0) } else { volume },
        }
    }
}

/// How a price moved from the last observed bar.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Move {
    pub continuity: Continuity,
    /// The log return from the last close.
    pub whole: f64,
    /// The part that happened within this one bar, if that is known.
    pub in_bar: Option<f64>,
    /// The least ratio at which such a move may be a split; `None` while trading goes on.
    pub least_split_ratio: Option<f64>,
    /// Whether it is so like a split that it stays out of the volatility, until the user says
    /// that it was none.
    pub like_a_split: bool,
}

impl Move {
    pub fn to(
        previous: &ClosedBar,
        end: Timestamp,
        open: Option<f64>,
        close: f64,
        calendar: &Calendar,
        splits: &Splits,
    ) -> Self {
        let continuity = calendar.continuity(previous.end, end);
        let whole = (close / previous.close).ln();
        let halted = end - previous.end >= SHORTEST_SPLIT_HALT;
        let (in_bar, least_split_ratio) = match continuity {
            Continuity::Adjacent => (Some(whole), None),
            Continuity::Reopen(_) => (open.map(|open| (close / open).ln()), Some(2.0)),
            Continuity::Gap(_) if halted => (None, Some(2.0)),
            Continuity::Gap(_) => (None, Some(REDENOMINATION)),
        };
        let reaches = |least| looks_like_split(whole, AT_A_RATIO).is_some_and(|k| k >= least);
        Self {
            continuity,
            whole,
            in_bar,
            least_split_ratio,
            like_a_split: least_split_ratio.is_some_and(reaches)
                && !splits.dismiss(previous.end, end),
        }
    }

    /// The return as one bar's. A move across a gap is spread over the bars that it took.
    pub fn shock(&self) -> Option<f64> {
        match self.continuity {
            Continuity::Gap(bars) if !self.like_a_split => Some(self.whole / bars.sqrt()),
            _ => self.in_bar,
        }
    }

    /// The move across a closed market.
    pub fn overnight(&self) -> Option<f64> {
        (self.closure().is_some() && !self.like_a_split)
            .then(|| self.whole - self.in_bar.unwrap_or(0.0))
    }

    /// The close that it crossed.
    pub fn closure(&self) -> Option<Closure> {
        match self.continuity {
            Continuity::Reopen(closure) => Some(closure),
            _ => None,
        }
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct History {
    /// A refit shares them until its own thread has copied them, which would hold up a commit.
    bars: Arc<VecDeque<ClosedBar>>,
    window: usize,
    /// Counts the changes other than a new bar, which a refit under way cannot know of.
    revision: u64,
}

impl History {
    /// Keeps the last `window` returns, and the close before them.
    pub fn set_window(&mut self, window: usize) {
        self.window = window;
        self.trim(window + 1);
    }

    pub fn window(&self) -> usize {
        self.window
    }

    /// Whether it has the bar that ends at `end`.
    pub fn has(&self, end: Timestamp) -> bool {
        self.bars.binary_search_by_key(&end, |bar| bar.end).is_ok()
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn last(&self) -> Option<&ClosedBar> {
        self.bars.back()
    }

    pub fn bars(&self) -> &VecDeque<ClosedBar> {
        &self.bars
    }

    pub fn drop_after(&mut self, last_end: Timestamp) {
        Arc::make_mut(&mut self.bars).retain(|bar| bar.end <= last_end);
        self.revision += 1;
    }

    pub fn push(&mut self, bar: ClosedBar) {
        self.trim(self.window);
        let bars = Arc::make_mut(&mut self.bars);
        if bars.len() == bars.capacity() {
            // Doubling would overshoot a full window by almost as much again.
            let room = self.window + 1 - bars.len();
            bars.reserve_exact(room.min(bars.len().max(64)));
        }
        bars.push_back(bar);
    }

    /// Takes back the quiet bars at the end, once the silence has turned out to be a gap.
    pub fn retract_quiet(&mut self) -> bool {
        let quiet = self.bars.iter().rev().take_while(|bar| bar.quiet).count();
        let kept = self.bars.len() - quiet;
        Arc::make_mut(&mut self.bars).truncate(kept);
        self.revision += u64::from(quiet > 0);
        quiet > 0
    }

    /// The window as candles of `length`, for an engine with another bar length.
    pub fn candles(&self, splits: &Splits, length: Span) -> impl Iterator<Item = Candle> {
        self.bars
            .iter()
            .map(move |bar| bar.to_candle(bar.close / splits.factor_before(bar.end), length))
    }

    /// Swaps in the same bars with other prices.
    pub fn replace(&mut self, bars: Vec<ClosedBar>) {
        self.bars = Arc::new(bars.into());
        self.revision += 1;
    }

    /// Adds bars of any age that it does not have, each with its open. `each` gets every one that
    /// follows another bar, after that bar and with its open.
    pub fn merge(
        &mut self,
        fresh: Vec<(ClosedBar, Option<f64>)>,
        calendar: &Calendar,
        splits: &Splits,
        mut each: impl FnMut(&ClosedBar, &ClosedBar, Option<f64>),
    ) {
        if fresh.is_empty() {
            return;
        }
        let mut all: Vec<_> = Arc::make_mut(&mut self.bars)
            .drain(..)
            .map(|bar| (bar, None, false))
            .chain(fresh.into_iter().map(|(bar, open)| (bar, open, true)))
            .collect();
        all.sort_by_key(|(bar, ..)| bar.end);
        let mut follows_a_new_one = false;
        for (mut bar, open, is_new) in all {
            if let Some(previous) = self.last()
                && (is_new || follows_a_new_one)
            {
                let step = Move::to(previous, bar.end, open, bar.close, calendar, splits);
                // The first bar of a session has a return of its own, whatever came before it.
                if is_new || step.closure().is_none() {
                    bar.shock = step.shock().unwrap_or(f64::NAN);
                }
                if is_new {
                    each(previous, &bar, open);
                }
            }
            follows_a_new_one = is_new;
            self.push(bar);
        }
        self.revision += 1;
    }

    /// The bars after `since` that have a return, with the time of day divided out.
    pub fn returns<'a>(
        &'a self,
        since: Timestamp,
        season: &'a Season,
    ) -> impl Iterator<Item = (Timestamp, f64)> + 'a {
        self.after(since)
            .filter(|bar| !bar.shock.is_nan())
            .map(|bar| (bar.end, bar.shock / season.scale(bar.bucket)))
    }

    /// The log traded values of the bars after `since`.
    pub fn log_values(&self, since: Timestamp) -> impl Iterator<Item = f64> {
        self.after(since).filter_map(ClosedBar::log_value)
    }

    fn after(&self, since: Timestamp) -> impl Iterator<Item = &ClosedBar> {
        let first = self.bars.partition_point(|bar| bar.end <= since);
        self.bars.range(first..)
    }

    fn trim(&mut self, kept: usize) {
        let excess = self.bars.len().saturating_sub(kept);
        Arc::make_mut(&mut self.bars).drain(..excess);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn closed(minute: i64, close: f64) -> ClosedBar {
        ClosedBar {
            end: Timestamp::from_seconds(60 * minute),
            close,
            shock: f64::NAN,
            high: f32::NAN,
            low: f32::NAN,
            log_value: f32::NAN,
            bucket: None,
            quiet: false,
        }
    }

    #[test]
    fn candles_turn_one_spread_return_into_the_real_ones() {
        let calendar = Calendar::new(Span::MINUTE, Default::default(), None);
        let mut history = History::default();
        history.set_window(10);
        let mut merge = |bars: &[(i64, f64)]| {
            let bars = bars
                .iter()
                .map(|&(at, log)| (closed(at, f64::exp(log)), None));
            let fresh = bars.filter(|(bar, _)| !history.has(bar.end)).collect();
            history.merge(fresh, &calendar, &Splits::default(), |_, _, _| ());
            let shocks = history.bars().iter().skip(1);
            shocks
                .map(|bar| (bar.shock * 1e3).round() / 1e3)
                .collect::<Vec<_>>()
        };
        assert_eq!(merge(&[(1, 0.0), (5, 0.2)]), [0.1]);
        let candles = [(2, 0.0), (3, 0.15), (4, 0.19), (5, 9.0)];
        assert_eq!(merge(&candles), [0.0, 0.15, 0.04, 0.01]);
    }

    #[test]
    fn a_halving_is_a_split_only_after_a_long_halt() {
        let calendar = Calendar::new(Span::MINUTE, Default::default(), None);
        let after = |minutes| {
            Move::to(
                &closed(0, 100.0),
                closed(minutes, 0.0).end,
                None,
                50.0,
                &calendar,
                &Splits::default(),
            )
        };
        assert_eq!(after(4).shock(), Some(0.5f64.ln() / 2.0));
        assert_eq!((after(120).shock(), after(120).like_a_split), (None, true));
    }
}
