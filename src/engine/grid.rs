//! The one grid of bars on which all instruments are sampled: when a bar closes, and what is
//! done then.

use super::instrument::Committed;
use super::readings::Readings;
use super::{Engine, Source};
use crate::market::{Rejection, Span, Timestamp};

/// A live feed this far behind the leading one, for this long, no longer holds bars open.
const FAR_BEHIND: Span = Span::from_seconds(10);
const PATIENCE: Span = Span::from_seconds(5);
/// A gap of more bars is jumped over, and not listed bar by bar.
const LONGEST_LISTED_GAP: i64 = 1000;

impl Engine {
    /// Ends the input: closes every bar that has trades, whatever the watermark.
    pub fn finish(&mut self) {
        for instrument in &mut self.instruments {
            let feed = &mut self.feeds[instrument.feed];
            feed.reject(Rejection::Outlier, instrument.give_up_held());
            if instrument.last.is_none() {
                let symbol = &instrument.label;
                (self.output.warnings).push(format!("{symbol} has no usable price in the input"));
            }
        }
        self.output.warnings.extend(self.unconverted());
        let newest = self
            .instruments
            .iter()
            .filter_map(|i| i.intake.open.newest());
        if let Some(end) = newest.map(|bar| bar.end).max() {
            self.close_until(end, None);
        }
    }

    /// Closes the bars that a trade at `time` shows to be over. Gives the end of the oldest left.
    #[cold]
    pub(super) fn reach(&mut self, time: Timestamp) -> Timestamp {
        self.advance(Some(time));
        self.start_grid(time)
    }

    /// Begins the first bar at `time`, unless one has begun. Gives the end of the oldest open bar.
    pub(super) fn start_grid(&mut self, time: Timestamp) -> Timestamp {
        self.grid.unwrap_or_else(|| {
            let end = self.end_of(time);
            if self.reads_files() {
                self.infer_open(end);
            }
            self.begin_bar(end);
            end
        })
    }

    /// Closes the bars that every feed has passed. `arriving` is the time of the event at hand.
    pub(super) fn advance(&mut self, arriving: Option<Timestamp>) {
        if let Some(watermark) = self.watermark() {
            self.close_until(watermark, arriving);
        }
    }

    pub(super) fn close_until(&mut self, watermark: Timestamp, arriving: Option<Timestamp>) {
        while let Some(end) = self.grid.filter(|&end| end <= watermark) {
            // A move that came and went within the bar is judged before the bar absorbs it.
            self.judge_rules_at(end, false);
            let observed = self.close_bar(end);
            let next = self.next_end(end, observed, watermark, arriving);
            self.begin_bar(next);
            self.judge_rules_at(end, true);
            self.start_refit_if_due();
        }
    }

    pub(super) fn end_of(&self, time: Timestamp) -> Timestamp {
        time.floor(self.plan.bar) + self.plan.bar
    }

    /// The time that all feeds have passed, but for those that are down or far behind.
    fn watermark(&mut self) -> Option<Timestamp> {
        let wall = self.wall;
        let lead = self
            .feeds
            .iter()
            .filter_map(|feed| feed.watermark(wall))
            .max()?;
        let mut all = lead;
        for feed in self.feeds.iter_mut().filter(|feed| feed.status.connected) {
            let relayed = feed.source == Source::Relayed;
            let Some(own) = feed.watermark(wall).or(relayed.then_some(Timestamp::MIN)) else {
                continue;
            };
            let trailing = feed.source == Source::Live && lead - own > FAR_BEHIND;
            let since = &mut feed.status.trailing_since;
            *since = since.or(wall).filter(|_| trailing);
            if wall
                .zip(*since)
                .is_none_or(|(wall, since)| wall - since < PATIENCE)
            {
                all = all.min(own);
            }
        }
        Some(all)
    }

    /// Commits every model and scores every ledger. Returns whether any price was observed.
    fn close_bar(&mut self, end: Timestamp) -> bool {
        let (feeds, plan, output) = (&self.feeds, &self.plan, &mut self.output);
        let closed: Vec<Committed> = (self.instruments.iter_mut())
            .map(|instrument| instrument.close_bar(end, &feeds[instrument.feed], plan, output))
            .collect();
        if closed.iter().any(|bar| bar.shock.is_some()) {
            let shocks = closed
                .iter()
                .map(|bar| bar.shock.unwrap_or((f64::NAN, f64::NAN)));
            let (returns, variances): (Vec<f64>, Vec<f64>) = shocks.unzip();
            if self.covariance.fitted() || !self.warms_large_book() {
                self.covariance.update(&returns, &variances);
            }
            self.schedule.count_bar();
        }
        if closed.iter().any(|bar| bar.wants_refit) {
            self.schedule.want_refit();
        }
        for book in &mut self.books {
            let output = (!self.warming).then_some(&mut self.output);
            book.close_bar(end, &closed, &self.instruments, &self.plan, output);
        }
        self.watch_for_first_trades();
        closed.iter().any(|bar| bar.observed)
    }

    /// The end of the next bar worth having: closed markets and long gaps are jumped over.
    fn next_end(
        &mut self,
        end: Timestamp,
        observed: bool,
        watermark: Timestamp,
        arriving: Option<Timestamp>,
    ) -> Timestamp {
        let bar = self.plan.bar;
        let following = end + bar;
        let waiting = self
            .instruments
            .iter()
            .filter_map(|i| i.intake.open.oldest());
        let data = (waiting.map(|bar| bar.end).min()).or(arriving.map(|time| self.end_of(time)));
        if let Some(data) = data.filter(|&data| data > following) {
            if bar >= Span::DAY && (self.warming || self.reads_files()) {
                return data;
            }
            let silence = |feed: &super::Feed| feed.calendar.open_time(end, data - bar).0;
            let closed_after = self.plan.settings.clock.closed_after.max(bar * 2);
            if self.reads_files() && self.feeds.iter().all(|feed| silence(feed) >= closed_after) {
                self.infer_open(data);
                self.abandon_forecasts();
                return data;
            }
        }
        let known_empty_until = self.end_of(watermark).min(data.unwrap_or(Timestamp::MAX));
        let opens = self
            .feeds
            .iter()
            .map(|feed| feed.calendar.session_from(end).open);
        let next_open = opens.min().filter(|&open| open >= following);
        if let Some(open) = next_open {
            known_empty_until.min(self.end_of(open)).max(following)
        } else if !observed && known_empty_until - following > bar * LONGEST_LISTED_GAP {
            self.abandon_forecasts();
            known_empty_until
        } else {
            following
        }
    }

    fn infer_open(&mut self, first_end: Timestamp) {
        for feed in &mut self.feeds {
            feed.calendar.infer_open(first_end - self.plan.bar);
        }
    }

    fn abandon_forecasts(&mut self) {
        let instruments = self.instruments.iter_mut().map(|i| &mut i.ledger);
        let books = self.books.iter_mut().map(|book| &mut book.state.ledger);
        instruments.chain(books).for_each(|ledger| ledger.abandon());
    }

    /// Opens the bar that ends at `end`, and writes down every forecast for it.
    pub(super) fn begin_bar(&mut self, end: Timestamp) {
        self.grid = Some(end);
        for instrument in &mut self.instruments {
            let calendar = &self.feeds[instrument.feed].calendar;
            if instrument.begin_bar(end, calendar, &self.plan) {
                self.schedule.want_refit();
            }
        }
        for index in 0..self.books.len() {
            self.rebalance(index, end);
        }
        let readings = Readings::committed(self);
        let openings: Vec<_> = (0..self.books.len())
            .map(|book| (!self.warms_large_book()).then(|| readings.opening(book))?)
            .collect();
        for (book, opening) in self.books.iter_mut().zip(openings) {
            book.begin_bar(end - self.plan.bar, opening, &self.instruments);
        }
    }
}
