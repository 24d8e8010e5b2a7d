//! How an instrument takes in bars that have already closed.

use super::Instrument;
use super::history::{Candle, ClosedBar};
use super::jumps::Jump;
use crate::engine::averages::RunningMean;
use crate::engine::feed::Feed;
use crate::engine::plan::Plan;
use crate::engine::rows::{BarKind, SymbolBar};
use crate::market::{Span, Timestamp};
use crate::sample::{Calendar, PriceRange};

impl Instrument {
    /// Puts candles into the window, oldest first. Returns the rows of the bars that were new.
    pub fn merge(&mut self, candles: &[Candle], feed: &Feed, plan: &Plan) -> Vec<SymbolBar> {
        let calendar = &feed.calendar;
        let mut rows = self.regroup(candles, feed);
        rows.retain(|row| !self.history.has(row.end));
        let mut bars: Vec<(ClosedBar, Option<f64>)> = Vec::with_capacity(rows.len());
        for row in &rows {
            let (start, previous) = (row.end - plan.bar, bars.last().map(|(bar, _)| bar.close));
            let close = self
                .splits
                .adjust_close(row.close, start..row.end, previous);
            let open = row.open.map(|open| open * (close / row.close));
            bars.push((ClosedBar::of_row(row, close, calendar), open));
        }
        let mut jumps = Vec::new();
        self.history
            .merge(bars, calendar, &self.splits, |previous, bar, open| {
                jumps.extend(Jump::to(previous, bar.end, open, bar.close, calendar));
            });
        for jump in jumps {
            self.remember_jump(jump);
        }
        if let Some(row) = rows.iter().rfind(|row| row.kind == BarKind::Traded) {
            let time = row.end - Span::from_nanos(1);
            if self.last.is_none_or(|last| last.time < row.end - plan.bar) {
                self.note_price(time, row.close);
            }
            let committed = &mut self.baselines.last_committed;
            *committed = (*committed).max(Some(time));
        }
        rows
    }

    /// Runs the models over a window whose past has changed. An instrument whose past has just
    /// arrived also learns its usual variance from it, and need not wait.
    pub fn learn_window_again(&mut self, calendar: &Calendar, plan: &Plan) {
        self.refilter();
        self.run_cascade_again(calendar);
        let mut typical = RunningMean::default();
        for (_, shock) in self.history.returns(Timestamp::MIN, &self.baselines.season) {
            typical.add(shock * shock, plan.window());
        }
        if typical.count() > 2 * self.baselines.typical.count() {
            self.baselines.typical = typical;
        }
        self.tune(plan);
    }

    /// Joins candles into bars of the engine's length, leaving out those of a closed market.
    fn regroup(&self, candles: &[Candle], feed: &Feed) -> Vec<SymbolBar> {
        let mut rows: Vec<SymbolBar> = Vec::new();
        for candle in candles {
            let end = self.open.end_of(candle.start);
            if !feed.calendar.is_open_in_bar(end) {
                continue;
            }
            let unchanged = rows.last().is_some_and(|row| row.close == candle.close);
            if rows.last().is_none_or(|row| row.end != end) {
                let mut row = SymbolBar::missing(&feed.name, &self.symbol, end, candle.close);
                (row.kind, row.open) = (BarKind::Quiet, candle.open);
                row.set_range(candle.range);
                rows.push(row);
            }
            let Some(row) = rows.last_mut() else { continue };
            row.set_range(PriceRange::join(row.range(), candle.range));
            if !(unchanged && candle.volume == Some(0.0)) {
                (row.kind, row.close) = (BarKind::Traded, candle.close);
            }
            if let Some(volume) = candle.volume.filter(|volume| *volume > 0.0) {
                *row.volume.get_or_insert(0.0) += volume;
            }
        }
        rows
    }
}
