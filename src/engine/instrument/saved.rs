//! How an instrument's state outlives a restart or a change of settings, and how it takes in
//! bars from the past.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Baselines, Instrument, LastPrice, TradedValue};
use crate::engine::averages::RunningMean;
use crate::engine::bar_volatility::BarVolatility;
use crate::engine::event_clock::EventModels;
use crate::engine::feed::Feed;
use crate::engine::history::ClosedBar;
use crate::engine::plan::Plan;
use crate::engine::{BarKind, SymbolBar};
use crate::market::{Bar, Span, SymbolId, Timestamp};
use crate::risk::Ledger;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(in crate::engine) struct SavedInstrument {
    pub feed: Arc<str>,
    pub symbol: Arc<str>,
    last: Option<LastPrice>,
    /// The configured splits' factor at that price.
    split_factor: f64,
    #[serde(rename = "habits")]
    baselines: Baselines,
    #[serde(rename = "margin")]
    bar_volatility: BarVolatility,
    events: Option<EventModels>,
    level: Option<TradedValue>,
    ledger: Ledger,
}

impl Instrument {
    pub(in crate::engine) fn save(&self, feed: &Feed) -> SavedInstrument {
        SavedInstrument {
            feed: Arc::clone(&feed.name),
            symbol: Arc::clone(&self.symbol),
            last: self.last,
            split_factor: self.split_factor(),
            baselines: self.baselines.clone(),
            bar_volatility: self.bar_volatility.clone(),
            events: self.events.models.clone(),
            level: self.level.clone(),
            ledger: self.ledger.clone(),
        }
    }

    /// Takes over saved state. Returns whether adjusted prices still mean what they did.
    pub(in crate::engine) fn inherit(&mut self, saved: SavedInstrument, plan: &Plan) -> bool {
        if let Some(last) = saved.last {
            self.note_price(last.time, last.price);
        }
        self.baselines = saved.baselines;
        if !plan.settings.clock.seasonality {
            self.baselines.season = Default::default();
        }
        self.bar_volatility.inherit(saved.bar_volatility, plan);
        if let Some(events) = saved.events {
            self.events.inherit(events, plan);
        }
        let wanted = plan.level.as_ref().map(|level| &level.name);
        self.level = saved.level.filter(|level| Some(&level.name) == wanted);
        self.ledger.inherit(saved.ledger);
        let same_units = saved.split_factor == self.split_factor();
        if !same_units {
            self.ledger.abandon();
        }
        self.tune(plan);
        same_units
    }

    /// Takes over what a checkpoint leaves out, from the engine that ran until now.
    pub(in crate::engine) fn inherit_windows(&mut self, old: Self, plan: &Plan) {
        self.intake = old.intake;
        (self.intake.prints).set_confirmations(plan.settings.filter.confirmations);
        self.history = old.history;
        self.history.set_window(plan.window());
        if self.splits != old.splits {
            let before = |end: Timestamp| end - Span::from_nanos(1);
            let change = |end| self.splits.factor(before(end)) / old.splits.factor(before(end));
            self.history.rescale(change);
        }
        self.events.inherit_window(old.events);
        if old.tails.spec() == &plan.tails {
            self.tails = old.tails;
        }
        self.tune(plan);
    }

    /// The window as bars, for an engine with another bar length.
    pub(in crate::engine) fn past_bars(
        &self,
        symbol: SymbolId,
        length: Span,
    ) -> impl Iterator<Item = Bar> {
        self.history.bars().iter().map(move |slot| {
            let close = slot.close / self.splits.factor(slot.end - Span::from_nanos(1));
            let volume = f64::from(slot.log_value).exp() / close;
            Bar {
                symbol,
                start: slot.end - length,
                length,
                open: None,
                close,
                volume: if slot.quiet {
                    Some(0.0)
                } else {
                    volume.is_finite().then_some(volume)
                },
            }
        })
    }

    /// Puts bars that have already closed into the window, oldest first, and runs the models
    /// over it again. Returns those that were new.
    pub(in crate::engine) fn merge(
        &mut self,
        bars: &[Bar],
        feed: &Feed,
        plan: &Plan,
    ) -> Vec<SymbolBar> {
        let calendar = &feed.calendar;
        let mut rows = self.regroup(bars, feed);
        let mut bars: Vec<(ClosedBar, Option<f64>)> = Vec::with_capacity(rows.len());
        for row in &rows {
            let factor = self.splits.factor(row.end - Span::from_nanos(1));
            let slot = ClosedBar {
                end: row.end,
                close: row.close * factor,
                shock: f64::NAN,
                log_value: row.volume.map_or(f64::NAN, |v| (v * row.close).ln()) as f32,
                bucket: calendar.bucket(row.end),
                quiet: row.kind == BarKind::Quiet,
            };
            bars.push((slot, row.open.map(|open| open * factor)));
        }
        let added = self.history.merge(bars, calendar);
        rows.retain(|row| added.binary_search(&row.end).is_ok());
        if let Some(row) = rows.iter().rfind(|row| row.kind == BarKind::Traded) {
            let time = row.end - Span::from_nanos(1);
            if self.last.is_none_or(|last| last.time < row.end - plan.bar) {
                self.note_price(time, row.close);
            }
            let committed = &mut self.baselines.last_committed;
            *committed = (*committed).max(Some(time));
        }
        if !rows.is_empty() {
            self.refilter();
            self.relearn_typical(plan);
            self.tune(plan);
        }
        rows
    }

    /// Joins bars into bars of the engine's length, leaving out those of a closed market.
    fn regroup(&self, bars: &[Bar], feed: &Feed) -> Vec<SymbolBar> {
        let mut rows: Vec<SymbolBar> = Vec::new();
        for bar in bars {
            let end = self.intake.open.end_of(bar.start);
            if !feed.calendar.is_open_in_bar(end) {
                continue;
            }
            let unchanged = rows.last().is_some_and(|row| row.close == bar.close);
            if rows.last().is_none_or(|row| row.end != end) {
                let mut row = SymbolBar::missing(&feed.name, &self.symbol, end, bar.close);
                (row.kind, row.open) = (BarKind::Quiet, bar.open);
                rows.push(row);
            }
            let Some(row) = rows.last_mut() else { continue };
            if !(unchanged && bar.volume == Some(0.0)) {
                (row.kind, row.close) = (BarKind::Traded, bar.close);
            }
            if let Some(volume) = bar.volume.filter(|volume| *volume > 0.0) {
                *row.volume.get_or_insert(0.0) += volume;
            }
        }
        rows
    }

    /// An instrument whose past has just arrived need not wait to learn its usual variance.
    fn relearn_typical(&mut self, plan: &Plan) {
        let mut typical = RunningMean::default();
        for (_, shock) in self.history.returns(Timestamp::MIN, &self.baselines.season) {
            typical.add(shock * shock, plan.window());
        }
        if typical.count() > 2 * self.baselines.typical.count() {
            self.baselines.typical = typical;
        }
    }

    /// Units held now for each unit from before the configured splits.
    pub(in crate::engine) fn split_factor(&self) -> f64 {
        self.last.map_or(1.0, |last| self.splits.factor(last.time))
    }
}
