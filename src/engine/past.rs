//! Bars from the past: the warm start, and the candles that fill a hole.

use super::{Engine, Source};
use crate::market::{Bar, FeedId, Timestamp};

impl Engine {
    /// Takes in past bars of any feeds, in any order, and fits the models on them. They fire no
    /// alerts and enter no VaR record. A bar that is already known is skipped.
    ///
    /// Before any trade has come, the fit is done by the time this returns. Later, it is a job.
    pub fn warm_up(&mut self, mut bars: Vec<(FeedId, Bar)>) {
        bars.retain(|(feed, bar)| {
            (feed.0 as usize) < self.feeds.len() && bar.length <= self.plan.bar
        });
        if bars.is_empty() {
            return;
        }
        bars.sort_by_key(|(feed, bar)| (bar.start, *feed, bar.symbol));
        bars.dedup_by_key(|(feed, bar)| (bar.start, *feed, bar.symbol));
        let trading = self.instruments.iter().any(|i| i.intake.trades > 0);
        let closed_until = self.closed_until().unwrap_or(Timestamp::MIN);
        let first_newer = bars.partition_point(|(_, bar)| bar.start < closed_until);
        let (older, newer) = bars.split_at(first_newer);
        let merged = self.merge(older, true);
        // A risk node sees no trades, but must not stop for a fit each time that a bar comes late.
        let relaying = self
            .instruments
            .iter()
            .any(|i| i.intake.said_stale.is_some());
        if trading || (relaying && newer.is_empty()) {
            return self.take_late_candles(newer, merged);
        }
        self.warming = true;
        for (feed, _) in newer {
            self.feeds[feed.0 as usize].status.warming = true;
        }
        for (feed, bar) in newer {
            self.bar(feed.0 as usize, bar);
        }
        if let Some(end) = newer.iter().map(|(_, bar)| bar.start + bar.length).max() {
            self.close_until(end, None);
        }
        drop(bars);
        // A restart that only had a short hole to fill keeps its parameters, and is ready sooner.
        let unfitted = self
            .instruments
            .iter()
            .any(|i| !i.bar_volatility.is_fitted());
        let skipped = self.warms_large_book() && !self.covariance.fitted();
        if merged || unfitted || skipped || self.schedule.is_due(&self.plan) {
            self.refit_inline(true);
        }
        self.warming = false;
        for feed in &mut self.feeds {
            feed.status.warming = false;
        }
        if let Some(end) = self.grid {
            self.begin_bar(end);
        }
        self.rules.touch();
    }

    /// Takes in one feed's candles for a hole. The return across the hole gives way to the real
    /// ones, and the models run over them.
    pub fn backfill(&mut self, feed: FeedId, bars: &[Bar]) {
        self.warm_up(bars.iter().map(|bar| (feed, *bar)).collect());
    }

    /// Where a feed's history stops: the earliest of its instruments' last bars. `None` if any
    /// of them has no bar yet.
    pub fn last_bar_end(&self, feed: FeedId) -> Option<Timestamp> {
        let instruments = self.feeds.get(feed.0 as usize)?.instruments.iter();
        let served = instruments
            .map(|&i| &self.instruments[i])
            .filter(|i| !i.intake.refused);
        served
            .map(|i| i.history.last().map(|slot| slot.end))
            .min()?
    }

    /// The end of the latest bar that has closed.
    pub(crate) fn closed_until(&self) -> Option<Timestamp> {
        self.grid.map(|end| end - self.plan.bar)
    }

    /// The bars of each instrument that [`restore`](Self::restore) and `warm_up` can use.
    pub(crate) fn history_needed(&self) -> usize {
        self.plan.window() + 1
    }

    /// Trades are already flowing, so a candle for a bar that is still open counts only if its
    /// instrument has no trade in that bar.
    fn take_late_candles(&mut self, bars: &[(FeedId, Bar)], merged: bool) {
        let mut wanted = Vec::new();
        for (feed, bar) in bars {
            if let Some(index) = self.check_bar(feed.0 as usize, bar) {
                let open = &self.instruments[index].intake.open;
                if !open.has(self.end_of(bar.start)) {
                    wanted.push((index, bar));
                }
            }
        }
        for (index, bar) in wanted {
            let first_end = self.start_grid(bar.start);
            let feed = &self.feeds[self.instruments[index].feed];
            if feed.calendar.is_open_in_bar(self.end_of(bar.start)) {
                self.instruments[index].bar(bar, first_end, feed.source == Source::Relayed);
            }
        }
        if merged {
            self.schedule.want_refit();
            self.start_refit_if_due();
        }
        self.rules.touch();
    }

    /// Puts bars from before the oldest open one into the windows. Returns whether any were new.
    pub(super) fn merge(&mut self, bars: &[(FeedId, Bar)], announce: bool) -> bool {
        let mut by_instrument = vec![Vec::new(); self.instruments.len()];
        for (feed, bar) in bars {
            if let Some(index) = self.check_bar(feed.0 as usize, bar) {
                let open = bar.open.filter(|&open| crate::sample::is_price(open));
                by_instrument[index].push(Bar { open, ..*bar });
            }
        }
        let mut any = false;
        for (instrument, bars) in self.instruments.iter_mut().zip(by_instrument) {
            if !bars.is_empty() {
                let added = instrument.merge(&bars, &self.feeds[instrument.feed], &self.plan);
                any |= !added.is_empty();
                if announce {
                    instrument.baselines.bars += added.len() as u64;
                    self.output.bars.extend(added);
                }
            }
        }
        any
    }
}
