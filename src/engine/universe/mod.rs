//! The instruments of all feeds, and their covariance.

pub mod backfill;
mod chains;
mod expiry;
pub mod horizon;
pub mod hourly;
mod implied;
pub mod instrument;
mod intake;
mod issue;
pub mod joint;
mod marks;
pub mod names;
pub mod nowcast;
pub mod options;
pub mod terms;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use self::hourly::Hourly;
use self::instrument::Instrument;
use self::instrument::commit::Committed;
use self::options::ListedOption;
use self::options::chain::Chain;
use self::terms::OptionTerms;
use super::clock::Clock;
use super::index::{InstrumentIndex, InstrumentPair, OptionIndex};
use super::plan::{Plan, require};
use super::rows::SymbolBar;
use super::settings::{FeedSpec, Source};
use crate::SettingError;
use crate::market::{FeedId, Rejection, Span, SymbolId, Timestamp};
use crate::model::covariance::live::Tracker;

/// The covariance of this many instruments takes 200 MB a matrix.
const MOST_INSTRUMENTS: usize = 5000;
const MOST_OPTIONS: usize = 100_000;
/// Up to this many instruments, every pair's correlation is published.
const ALL_PAIRS_UP_TO: usize = 20;
/// More instruments than this are fitted only at the end of a backfill.
const LARGE: usize = 50;

/// What a feed's symbol is.
#[derive(Debug, Clone, Copy)]
enum Listing {
    Instrument(InstrumentIndex),
    Option(OptionIndex),
}

#[derive(Debug)]
pub struct Universe {
    plan: Arc<Plan>,
    pub instruments: Vec<Instrument>,
    pub options: Vec<ListedOption>,
    pub chains: Vec<Chain>,
    /// Each feed's symbols, by their ids.
    by_feed: Vec<Vec<Listing>>,
    options_by_symbol: BTreeMap<Arc<str>, Vec<OptionIndex>>,
    /// The earliest expiry that is still to come, and the latest that has passed.
    next_expiry: Option<Timestamp>,
    last_expiry: Option<Timestamp>,
    pub covariance: Tracker,
    pub hourly: Hourly,
    /// The pairs whose correlation is published when there are too many for all.
    named_pairs: Vec<InstrumentPair>,
}

impl Universe {
    pub fn new(plan: &Arc<Plan>, feeds: &[FeedSpec], clock: &Clock) -> Result<Self, SettingError> {
        let mut universe = Self {
            plan: Arc::clone(plan),
            instruments: Vec::new(),
            options: Vec::new(),
            chains: Vec::new(),
            by_feed: vec![Vec::new(); feeds.len()],
            options_by_symbol: BTreeMap::new(),
            next_expiry: None,
            last_expiry: None,
            covariance: Tracker::cold(0),
            hourly: Hourly::default(),
            named_pairs: Vec::new(),
        };
        terms::check(&plan.settings.instruments)?;
        for (feed, spec) in clock.feed_ids().zip(feeds) {
            let key = format!("feeds[{}].symbols", feed.0);
            let mut listed = BTreeSet::new();
            for symbol in &spec.symbols {
                let is_new = listed.insert(symbol);
                require(is_new, &key, &format!("{symbol:?} is listed twice"))?;
                // A file may have trades under an option's name, unless it is said to be Deribit's.
                let has_marks = spec.source != Source::File || !spec.venue.is_empty();
                match OptionTerms::of(symbol, &clock[feed], plan) {
                    Some(terms) if has_marks => universe.push_option(feed, symbol, terms),
                    _ => universe.push(feed, symbol, clock),
                }
                if universe.len() > MOST_INSTRUMENTS || universe.options.len() > MOST_OPTIONS {
                    let problem = format!(
                        "one engine takes {MOST_INSTRUMENTS} instruments at most, and \
                         {MOST_OPTIONS} options"
                    );
                    return Err(SettingError::new(key, problem));
                }
            }
        }
        universe.pair_up(clock);
        if plan.reads_files {
            universe.expect_named_symbols(clock);
        }
        universe.label_instruments();
        if universe.len() > 1 {
            plan.covariance
                .check_size(universe.len(), plan.window())
                .map_err(|error| SettingError::new("models.covariance", error))?;
        }
        universe.covariance = Tracker::cold(universe.len());
        universe.check_contracts_are_listed()?;
        universe.place_splits()?;
        universe.place_pairs()?;
        Ok(universe)
    }

    pub fn len(&self) -> usize {
        self.instruments.len()
    }

    pub fn indices(&self) -> impl Iterator<Item = InstrumentIndex> + Clone + use<> {
        (0..self.len()).map(InstrumentIndex::new)
    }

    #[inline]
    fn listing(&self, feed: FeedId, symbol: SymbolId) -> Option<Listing> {
        let listings = self.by_feed.get(feed.0 as usize)?;
        listings.get(symbol.0 as usize).copied()
    }

    #[inline]
    pub fn instrument_of(&self, feed: FeedId, symbol: SymbolId) -> Option<InstrumentIndex> {
        match self.listing(feed, symbol)? {
            Listing::Instrument(index) => Some(index),
            Listing::Option(_) => None,
        }
    }

    /// A feed's instruments, in the order of their ids.
    pub fn on_feed(&self, feed: FeedId) -> impl Iterator<Item = InstrumentIndex> + Clone {
        self.indices()
            .filter(move |&index| self[index].feed == feed)
    }

    pub fn symbol_id(&self, feed: FeedId, symbol: &str) -> Option<SymbolId> {
        let is_it = |listing: &Listing| match *listing {
            Listing::Instrument(index) => *self[index].symbol == *symbol,
            Listing::Option(index) => *self.options[index].symbol == *symbol,
        };
        let place = self.by_feed.get(feed.0 as usize)?.iter().position(is_it)?;
        Some(SymbolId(place as u32))
    }

    fn last_id(&self, feed: FeedId) -> SymbolId {
        SymbolId(self.by_feed[feed.0 as usize].len() as u32 - 1)
    }

    /// Adds a symbol that a file has just shown, as an option if it has these `terms`.
    pub fn add(
        &mut self,
        feed: FeedId,
        symbol: &str,
        terms: Option<OptionTerms>,
        clock: &Clock,
    ) -> SymbolId {
        let known = self.len();
        match terms {
            Some(terms) => self.push_option(feed, symbol, terms),
            None => self.push(feed, symbol, clock),
        }
        let id = self.last_id(feed);
        self.pair_up(clock);
        if self.len() > known {
            self.label_instruments();
            let kept = (0..self.len()).map(|place| (place < known).then_some(place));
            self.covariance = self.covariance.select(&Vec::from_iter(kept));
        }
        id
    }

    fn push(&mut self, feed: FeedId, symbol: &str, clock: &Clock) {
        let index = InstrumentIndex::new(self.len());
        self.by_feed[feed.0 as usize].push(Listing::Instrument(index));
        let instrument = Instrument::new(feed, &clock[feed], symbol, &self.plan);
        self.instruments.push(instrument);
    }

    /// Takes over the counts and the state of the intake of the instruments that stay.
    pub fn continue_from(&mut self, old: &Self) {
        let by_name = old.by_name();
        for one in &mut self.instruments {
            if let Some(&index) = by_name.get(&(&*one.feed_name, &*one.symbol)) {
                one.intake = old[index].intake.clone();
            }
        }
        for index in self.option_indices() {
            let (symbol, feed) = (&self.options[index].symbol, self.feed_name_of(index));
            if let Ok(Some(earlier)) = old.find_option("", &format!("{symbol}@{feed}")) {
                self.options[index].intake = old.options[earlier].intake;
            }
        }
    }

    /// Every pair of a small universe; otherwise those that the settings name.
    pub fn default_pairs(&self) -> Vec<InstrumentPair> {
        if self.len() > ALL_PAIRS_UP_TO {
            return self.named_pairs.clone();
        }
        let prices = || self.indices().filter(|&one| !self[one].terms.is_implied());
        let with_later = |symbol| {
            let later = prices().filter(move |&other| other > symbol);
            later.map(move |other| InstrumentPair { symbol, other })
        };
        prices().flat_map(with_later).collect()
    }

    /// Whether an instrument's volatility and correlations are known.
    pub fn has_risk(&self, index: InstrumentIndex) -> bool {
        self[index].bar_volatility.is_ready()
            && (self.len() == 1 || self.covariance.knows(index.place()))
    }

    /// Whether matrix work is put off to the end of the backfill under way. For many instruments it
    /// would take minutes, and the one pass over the window at the end replaces it anyway.
    pub fn defers_covariance(&self, clock: &Clock) -> bool {
        clock.backfilling && self.len() > LARGE
    }

    /// Whether an instrument has the bars for its tails, and lacks them.
    pub fn lacks_tails(&self) -> bool {
        self.ripe().any(|one| !one.tails.is_estimated())
    }

    /// The instruments whose windows are long enough for a fit.
    pub fn ripe(&self) -> impl Iterator<Item = &Instrument> {
        self.instruments
            .iter()
            .filter(|one| one.history.bars().len() > self.plan.first_fit())
    }

    /// The end of the latest bar that any instrument has committed.
    pub fn newest_close(&self) -> Option<Timestamp> {
        let last_bars = self.instruments.iter().filter_map(|i| i.history.last());
        last_bars.map(|bar| bar.end).max()
    }

    /// The end of the oldest open bar that has a price.
    pub fn oldest_open(&self) -> Option<Timestamp> {
        let bars = self.instruments.iter().filter_map(|i| i.open.oldest());
        bars.map(|bar| bar.end).min()
    }

    /// Commits every instrument's bar, and then the covariance. The result is by instrument.
    pub fn close_bar(
        &mut self,
        end: Timestamp,
        clock: &Clock,
        rows: &mut Vec<SymbolBar>,
        warnings: &mut Vec<String>,
    ) -> Vec<Committed> {
        let close = |instrument: &mut Instrument| {
            instrument.close_bar(end, &clock[instrument.feed], &self.plan, rows, warnings)
        };
        let closed: Vec<Committed> = self.instruments.iter_mut().map(close).collect();
        let deferred = self.defers_covariance(clock) && !self.covariance.fitted();
        if !deferred && closed.iter().any(|bar| bar.shock.is_some()) {
            let (returns, variances): (Vec<f64>, Vec<f64>) = closed
                .iter()
                .map(|bar| {
                    bar.shock
                        .map_or((f64::NAN, f64::NAN), |s| (s.log_return, s.variance))
                })
                .unzip();
            self.covariance.update(&returns, &variances);
        }
        self.close_marks(end, clock);
        if clock.backfilling {
            // A breach in the past wakes nobody.
            self.instruments
                .iter_mut()
                .for_each(|one| one.ledger.breaches.clear());
        }
        self.watch_for_first_trades(clock);
        closed
    }

    /// Writes down every instrument's forecasts for the bar that ends at `end`. Returns whether a
    /// time-of-day pattern has changed, which calls for a refit.
    pub fn begin_bar(&mut self, end: Timestamp, clock: &Clock) -> bool {
        self.end_hour_before(end);
        let mut changed = false;
        for instrument in &mut self.instruments {
            changed |= instrument.begin_bar(end, &clock[instrument.feed].calendar, &self.plan);
        }
        self.issue_forecasts(clock);
        changed
    }

    pub fn abandon_forecasts(&mut self) {
        for instrument in &mut self.instruments {
            instrument.ledger.abandon();
        }
    }

    /// Notes from when instruments without a price have been waited for.
    pub fn watch_for_first_trades(&mut self, clock: &Clock) {
        for instrument in &mut self.instruments {
            let since = &mut instrument.intake.watched_since;
            since.wall = since.wall.or(clock.wall);
            if clock.grid.is_some() {
                since.event = since.event.or(clock[instrument.feed].status.clock.latest());
            }
        }
    }

    /// Keeps those waits as long as they were, although the wall clock has been set forward.
    pub fn follow_step(&mut self, by: Span) {
        for instrument in &mut self.instruments {
            let since = &mut instrument.intake.watched_since.wall;
            *since = since.map(|since| since + by);
        }
    }

    /// Call it about once a second.
    pub fn learn_paces(&mut self, clock: &Clock) {
        for instrument in &mut self.instruments {
            instrument.learn_pace(&clock[instrument.feed]);
        }
    }

    /// Warns, once, of each symbol that a connected venue has never sent a trade of.
    pub fn report_mute_symbols(&mut self, clock: &Clock, warnings: &mut Vec<String>) {
        for instrument in self.instruments.iter_mut().filter(|i| i.last.is_none()) {
            let (feed, intake) = (&clock[instrument.feed], &instrument.intake);
            let expected = feed.source == Source::Live && feed.status.connected;
            if expected
                && !(intake.reported_mute || intake.refused || instrument.has_expired)
                && !instrument.terms.is_derived()
                && instrument.is_stale(feed.now(clock.wall), clock.wall, &feed.calendar)
            {
                instrument.intake.reported_mute = true;
                warnings.push(format!(
                    "feed {}: {} has never traded; check its spelling at the venue",
                    feed.name, instrument.symbol
                ));
            }
        }
    }

    /// Ends the input. Gives the end of the newest bar that is still open.
    pub fn finish(&mut self, clock: &mut Clock, warnings: &mut Vec<String>) -> Option<Timestamp> {
        for instrument in &mut self.instruments {
            clock[instrument.feed].reject(Rejection::Outlier, instrument.prints.give_up());
            if instrument.last.is_none() {
                let symbol = &instrument.label;
                warnings.push(format!("{symbol} has no usable price in the input"));
            }
        }
        for option in self.options.iter().filter(|one| one.last().is_none()) {
            warnings.push(format!("{} has no usable mark in the input", option.symbol));
        }
        let newest = self.instruments.iter().filter_map(|i| i.open.newest());
        newest.map(|bar| bar.end).max()
    }
}

impl Index<InstrumentIndex> for Universe {
    type Output = Instrument;

    #[inline]
    fn index(&self, index: InstrumentIndex) -> &Instrument {
        &self.instruments[index]
    }
}

impl IndexMut<InstrumentIndex> for Universe {
    #[inline]
    fn index_mut(&mut self, index: InstrumentIndex) -> &mut Instrument {
        &mut self.instruments[index]
    }
}
