//! Bars from the past. Venues' candles, users' files, the store's rows and the window of an engine
//! with another bar length all become a [`Backfill`], and go in by that one route.

use super::Universe;
use super::instrument::history::Candle;
use crate::engine::clock::Clock;
use crate::engine::index::InstrumentIndex;
use crate::engine::rows::{BarKind, SymbolBar};
use crate::market::{FeedId, Ohlc, Span, Timestamp};
use crate::sample::Split;

#[derive(Debug, Clone, Copy)]
pub struct PastBar {
    pub instrument: InstrumentIndex,
    pub candle: Candle,
}

/// Past bars in order of time, each of them once.
#[derive(Debug, Default)]
pub struct Backfill(Vec<PastBar>);

impl Backfill {
    pub fn new(mut bars: Vec<PastBar>) -> Self {
        bars.sort_by_key(|bar| (bar.candle.start, bar.instrument));
        bars.dedup_by_key(|bar| (bar.candle.start, bar.instrument));
        Self(bars)
    }

    /// The usable ones of a caller's bars. The others are counted as rejected.
    pub fn of_bars(
        bars: Vec<(FeedId, Ohlc)>,
        universe: &Universe,
        clock: &mut Clock,
        warnings: &mut Vec<String>,
    ) -> Self {
        let checked = |(feed, ohlc): (FeedId, Ohlc)| {
            if !clock.has(feed) || ohlc.bar.length > clock.bar {
                return None;
            }
            universe.check_bar(feed, &ohlc, clock, warnings)
        };
        let mut backfill = Self::new(bars.into_iter().filter_map(checked).collect());
        for index in universe.indices() {
            if universe[index].history.last().is_none() {
                for split in universe[index].splits.all() {
                    if backfill.undo_adjustment(index, split) {
                        warnings.push(format!(
                            "{}: its history shows no step at the split of {}, so it is taken to \
                             be adjusted for that split already",
                            universe[index].label, split.time
                        ));
                    }
                }
            }
        }
        backfill
    }

    /// Most vendors' histories are adjusted for splits, and would be adjusted a second time. If
    /// these bars are, this gives those before the split the prices that traded, and says so.
    fn undo_adjustment(&mut self, instrument: InstrumentIndex, split: &Split) -> bool {
        let own = self.0.iter_mut().filter(|bar| bar.instrument == instrument);
        let (before, after): (Vec<_>, Vec<_>) = own
            .map(|bar| &mut bar.candle)
            .partition(|candle| candle.last_instant() < split.time);
        // The bar in which it falls may have closed on either side of it.
        let (Some(last), Some(next)) = (before.last(), after.get(1)) else {
            return false;
        };
        if !split.is_refuted_by((next.close * split.ratio / last.close).ln()) {
            return false;
        }
        for candle in before {
            candle.scale_prices(split.ratio);
        }
        true
    }

    /// The closed bars of an earlier engine, each of `length`, as its models took them in. That
    /// leaves out the missing ones, and the quiet ones that a gap then took back.
    pub fn of_rows(mut rows: Vec<SymbolBar>, length: Span, universe: &Universe) -> Self {
        rows.sort_by_key(|row| row.end);
        let by_name = universe.by_name();
        let mut before_a_gap = vec![false; universe.len()];
        let mut bars = Vec::new();
        for row in rows.iter().rev() {
            let Some(&instrument) = by_name.get(&(&*row.feed, &*row.symbol)) else {
                continue;
            };
            let dropped = &mut before_a_gap[instrument];
            *dropped = row.kind == BarKind::Missing || (row.kind == BarKind::Quiet && *dropped);
            if !*dropped && let Some(candle) = Candle::of_row(row, length) {
                bars.push(PastBar { instrument, candle });
            }
        }
        Self::new(bars)
    }

    /// The length of the bars in `rows`, as far as their spacing shows it.
    pub fn spacing(rows: &[SymbolBar]) -> Option<Span> {
        let mut ends = Vec::from_iter(rows.iter().map(|row| row.end));
        ends.sort_unstable();
        ends.dedup();
        ends.windows(2).map(|two| two[1] - two[0]).min()
    }

    pub fn bars(&self) -> &[PastBar] {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes out the bars whose place on the grid has closed already.
    pub fn take_closed(&mut self, clock: &Clock) -> Self {
        let closed_until = clock.closed_until().unwrap_or(Timestamp::MIN);
        let closed = self
            .0
            .partition_point(|bar| bar.candle.start < closed_until);
        Self(self.0.drain(..closed).collect())
    }

    /// Gives the bars, oldest first, and frees their memory as it goes. The rows that they turn
    /// into would otherwise come on top of it.
    pub fn drain(mut self) -> impl Iterator<Item = PastBar> {
        const FREED_AT_ONCE: usize = 1 << 16;
        self.0.reverse();
        std::iter::from_fn(move || {
            if self.0.len().is_multiple_of(FREED_AT_ONCE) {
                self.0.shrink_to_fit();
            }
            self.0.pop()
        })
    }

    /// The end of the latest bar.
    pub fn end(&self) -> Option<Timestamp> {
        self.0.iter().map(|bar| bar.candle.end()).max()
    }
}

impl Universe {
    /// A finished bar and its instrument, if it is usable. If not, it is counted as rejected.
    pub fn check_bar(
        &self,
        feed: FeedId,
        ohlc: &Ohlc,
        clock: &mut Clock,
        warnings: &mut Vec<String>,
    ) -> Option<PastBar> {
        let bar = ohlc.bar;
        let (instrument, wall) = (self.identify(feed, bar.symbol, clock)?, clock.wall);
        let usable = clock[feed].accepts(bar.start, bar.close, wall, warnings);
        let candle = Candle::of_bar(ohlc);
        usable.then_some(PastBar { instrument, candle })
    }

    /// Puts bars that have closed into the windows, and runs the models over them again. Returns
    /// the rows of those that were new.
    pub fn merge(&mut self, closed: Backfill, clock: &Clock) -> Vec<SymbolBar> {
        let mut rows = Vec::new();
        for (instrument, candles) in self.by_instrument(closed).into_iter().enumerate() {
            let instrument = &mut self.instruments[instrument];
            let added = instrument.merge(&candles, &clock[instrument.feed], &self.plan);
            if !added.is_empty() {
                instrument.baselines.bars += added.len() as u64;
                instrument.learn_window_again(&clock[instrument.feed].calendar, &self.plan);
                rows.extend(added);
            }
        }
        self.follow_rewritten_hours();
        rows
    }

    pub fn by_instrument(&self, bars: Backfill) -> Vec<Vec<Candle>> {
        let mut candles = vec![Vec::new(); self.len()];
        for bar in bars.0 {
            candles[bar.instrument].push(bar.candle);
        }
        candles
    }

    /// Takes the candles of bars that are still open while trades are flowing. One counts only if
    /// its instrument has no trade in that bar.
    pub fn fill_open_bars(&mut self, bars: &Backfill, first_end: Timestamp, clock: &Clock) {
        let wanted = |bar: &&PastBar| {
            let (instrument, end) = (&self[bar.instrument], clock.end_of(bar.candle.start));
            !instrument.open.has(end) && clock[instrument.feed].calendar.is_open_in_bar(end)
        };
        for bar in Vec::from_iter(bars.0.iter().filter(wanted)) {
            let instrument = &mut self[bar.instrument];
            instrument.candle(&bar.candle, first_end, &clock[instrument.feed]);
        }
    }

    /// Whether a backfill that has just ended must be followed by a fit. One that only filled a
    /// short hole keeps the parameters, so that a restart is ready sooner.
    pub fn lacks_fit(&self, clock: &Clock) -> bool {
        self.instruments
            .iter()
            .any(|one| !one.bar_volatility.is_fitted())
            || (self.defers_covariance(clock) && !self.covariance.fitted())
    }

    /// Whether live prices are coming in, so that a backfill must not stop the engine for a fit.
    /// A risk node sees no trades. It is live once it is told what is stale, except that bars
    /// beyond its grid, which `extends_grid` says there are, still have to be run through.
    pub fn is_live(&self, extends_grid: bool) -> bool {
        let mut intakes = self.instruments.iter().map(|instrument| &instrument.intake);
        let has_marks = self.options.iter().any(|one| one.intake.marks > 0);
        has_marks
            || intakes.any(|intake| {
                intake.trades + intake.quotes > 0 || (intake.said_stale.is_some() && !extends_grid)
            })
    }

    /// Where a feed's history stops: the earliest of its instruments' last bars. `None` if any
    /// of them has no bar yet.
    pub fn last_bar_end(&self, feed: FeedId) -> Option<Timestamp> {
        let instruments = self.on_feed(feed).map(|index| &self[index]);
        let served = instruments.filter(|one| !one.intake.refused && !one.has_expired);
        served.map(|i| i.history.last().map(|bar| bar.end)).min()?
    }
}
