//! How the engine's state outlives a restart or a change of settings.

use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::book::BookState;
use super::instrument::SavedInstrument;
use super::{Alert, BarKind, Engine, FeedSpec, Settings, SymbolBar};
use crate::SettingError;
use crate::market::{Bar, FeedId, Span, SymbolId, Timestamp, Trade};
use crate::model::covariance::live::Tracker;
use crate::sample::FeedClock;

/// The engine's state without its windows, which the closed bars refill.
///
/// Serialise it in a format that keeps field names and can hold a NaN, such as MessagePack.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Checkpoint {
    bar: Span,
    grid: Option<Timestamp>,
    clocks: Vec<(Arc<str>, FeedClock)>,
    instruments: Vec<SavedInstrument>,
    covariance: Tracker,
    books: Vec<BookState>,
    alerts: Vec<Alert>,
}

impl Engine {
    /// Copies the state that a restart needs.
    pub fn checkpoint(&self) -> Checkpoint {
        let clock = |feed: &super::Feed| (Arc::clone(&feed.name), feed.status.clock.clone());
        let instruments = self.instruments.iter();
        Checkpoint {
            bar: self.plan.bar,
            grid: self.grid,
            clocks: self.feeds.iter().map(clock).collect(),
            instruments: instruments.map(|i| i.save(&self.feeds[i.feed])).collect(),
            covariance: self.covariance.clone(),
            books: self
                .books
                .iter()
                .map(|book| book.save(&self.instruments))
                .collect(),
            alerts: self.rules.firing().cloned().collect(),
        }
    }

    /// Brings a new engine to where an earlier one stopped, as far as the settings still agree.
    /// `bars` are that engine's last closed bars. The time since then is a gap.
    ///
    /// Without a checkpoint, or with another bar length, the models are fitted anew on the bars.
    pub fn restore(&mut self, checkpoint: Option<Checkpoint>, mut bars: Vec<SymbolBar>) {
        bars.sort_by_key(|bar| bar.end);
        let spacings = bars.windows(2).map(|pair| pair[1].end - pair[0].end);
        let spacing = spacings.filter(|&spacing| spacing > Span::ZERO).min();
        let length =
            (checkpoint.as_ref().map(|saved| saved.bar).or(spacing)).unwrap_or(self.plan.bar);
        let bars = self.observed(bars, length);
        match checkpoint {
            Some(checkpoint) if checkpoint.bar == self.plan.bar => {
                self.inherit(checkpoint);
                let closed_until = self.grid.map_or(Timestamp::MIN, |end| end - length);
                let (older, newer): (Vec<_>, Vec<_>) = bars
                    .into_iter()
                    .partition(|(_, bar)| bar.start < closed_until);
                self.merge(&older, false);
                self.resume();
                self.refit_inline(self.has_new_models());
                self.resume();
                self.take_history(newer, length);
            }
            checkpoint => {
                self.inherit_alerts(checkpoint.map_or_else(Vec::new, |saved| saved.alerts));
                self.take_history(bars, length);
            }
        }
        // Only bars merged into a new length are news to the store.
        if length == self.plan.bar {
            self.output.bars.clear();
        }
        for feed in &mut self.feeds {
            feed.status.clock.disconnect(None);
        }
    }

    /// Takes on new settings and feeds, and keeps all state that still applies. Feeds and symbols
    /// are matched by name. On an error nothing changes.
    pub fn reconfigure(
        &mut self,
        settings: &Settings,
        feeds: &[FeedSpec],
    ) -> Result<(), SettingError> {
        let mut old = std::mem::replace(self, Self::new(settings, feeds)?);
        let checkpoint = old.checkpoint();
        self.wall = old.wall;
        old.output.warnings.append(&mut self.output.warnings);
        self.output = old.take_output();
        self.schedule.inherit(std::mem::take(&mut old.schedule));
        self.rules.inherit(&mut old.rules);
        let new_index = self.new_indices(&checkpoint);
        if checkpoint.bar == self.plan.bar {
            self.inherit(checkpoint);
            for (old, &index) in old.instruments.into_iter().zip(&new_index) {
                if let Some(index) = index {
                    self.instruments[index].inherit_windows(old, &self.plan);
                }
            }
            for old in old.books {
                if let Some(book) = self.books.iter_mut().find(|book| book.name == old.name) {
                    book.inherit_tails(old);
                }
            }
            self.resume();
        } else {
            self.inherit_alerts(checkpoint.alerts);
            self.regroup_history(&old);
        }
        for old in old.feeds {
            if let Some(feed) = self.feeds.iter_mut().find(|feed| feed.name == old.name) {
                feed.status = old.status;
                // A trade that awaits confirmation names its symbol by the old numbering.
                feed.status.leap = feed.status.leap.and_then(|(trade, arrived)| {
                    let index = new_index[old.instruments[trade.symbol.0 as usize]]?;
                    let place = feed.instruments.iter().position(|&own| own == index)?;
                    let symbol = SymbolId(place as u32);
                    Some((Trade { symbol, ..trade }, arrived))
                });
            }
        }
        self.watch_for_first_trades();
        self.start_refit_if_due();
        Ok(())
    }

    /// Writes down the present bar's forecasts again, with the state as it now is.
    fn resume(&mut self) {
        if let Some(end) = self.grid {
            self.begin_bar(end);
        }
    }

    fn inherit(&mut self, checkpoint: Checkpoint) {
        let new_index = self.new_indices(&checkpoint);
        self.grid = checkpoint.grid;
        for (name, clock) in checkpoint.clocks {
            if let Some(feed) = self.feeds.iter_mut().find(|feed| feed.name == name) {
                feed.status.clock = clock;
            }
        }
        let mut old_index = vec![None; self.instruments.len()];
        let mut same_units = new_index.clone();
        for (old, saved) in checkpoint.instruments.into_iter().enumerate() {
            if let Some(index) = new_index[old] {
                old_index[index] = Some(old);
                if !self.instruments[index].inherit(saved, &self.plan) {
                    same_units[old] = None;
                }
            }
        }
        // Another model's state serves until the new one is fitted.
        self.covariance = checkpoint.covariance.select(&old_index);
        if self.covariance.name() != &*self.plan.covariance_name() {
            self.schedule.want_refit();
        }
        for state in checkpoint.books {
            if let Some(book) = self
                .books
                .iter_mut()
                .find(|book| &*book.name == state.name())
            {
                book.inherit(state, &same_units, &self.instruments);
            }
        }
        self.inherit_alerts(checkpoint.alerts);
    }

    /// Where each of a checkpoint's instruments is now.
    fn new_indices(&self, checkpoint: &Checkpoint) -> Vec<Option<usize>> {
        let places = self.places();
        let index = |saved: &SavedInstrument| {
            let (feed, symbol) = places.get(&(&*saved.feed, &*saved.symbol))?;
            Some(self.feeds[feed.0 as usize].instruments[symbol.0 as usize])
        };
        checkpoint.instruments.iter().map(index).collect()
    }

    /// The ids of each instrument, by the names of its feed and symbol.
    fn places(&self) -> HashMap<(&str, &str), (FeedId, SymbolId)> {
        let feeds = self.feeds.iter().zip(0..);
        let places = feeds.flat_map(|(feed, feed_id)| {
            feed.instruments
                .iter()
                .zip(0..)
                .map(move |(&index, symbol_id)| {
                    let names = (&*feed.name, &*self.instruments[index].symbol);
                    (names, (FeedId(feed_id), SymbolId(symbol_id)))
                })
        });
        places.collect()
    }

    /// The stored bars that the models took in: not the missing ones, nor the quiet ones that a
    /// gap then took back.
    fn observed(&self, stored: Vec<SymbolBar>, length: Span) -> Vec<(FeedId, Bar)> {
        let places = self.places();
        let mut before_a_gap = HashMap::new();
        let mut bars = Vec::new();
        for stored in stored.iter().rev() {
            let Some(&(feed, symbol)) = places.get(&(&*stored.feed, &*stored.symbol)) else {
                continue;
            };
            let dropped = before_a_gap.entry((feed, symbol)).or_insert(false);
            let quiet = stored.kind == BarKind::Quiet;
            *dropped = stored.kind == BarKind::Missing || (quiet && *dropped);
            if !*dropped {
                let bar = Bar {
                    symbol,
                    start: stored.end - length,
                    length,
                    open: stored.open,
                    close: stored.close,
                    volume: if quiet { Some(0.0) } else { stored.volume },
                };
                bars.push((feed, bar));
            }
        }
        bars.reverse();
        bars
    }

    /// Warms up from bars of `length`, if they add up to the engine's.
    fn take_history(&mut self, bars: Vec<(FeedId, Bar)>, length: Span) {
        if self.plan.bar.nanos() % length.nanos() == 0 {
            self.warm_up(bars);
        } else if !bars.is_empty() {
            self.output.warnings.push(format!(
                "the {length} bars so far do not add up to {} bars, so the models start anew",
                self.plan.bar
            ));
        }
    }

    fn regroup_history(&mut self, old: &Self) {
        let places = self.places();
        let mut bars = Vec::new();
        for instrument in &old.instruments {
            let names = (&*old.feeds[instrument.feed].name, &*instrument.symbol);
            if let Some(&(feed, symbol)) = places.get(&names) {
                bars.extend(
                    instrument
                        .past_bars(symbol, old.plan.bar)
                        .map(|bar| (feed, bar)),
                );
            }
        }
        self.take_history(bars, old.plan.bar);
    }
}
