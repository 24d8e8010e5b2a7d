//! Events in; snapshots, refit jobs and alert changes out.
//!
//! The engine has one owner, takes no locks and reads no clock: time arrives in events and in
//! [`Engine::tick`]. The daemon, a replay and the tests therefore drive the very same code.
//!
//! ```
//! use volmon::engine::{Engine, FeedSpec, Settings, Source};
//! use volmon::market::{Event, FeedId, SymbolId, Timestamp, Trade};
//!
//! let feed = FeedSpec::new("file", Source::File, ["ACME"]);
//! let mut engine = Engine::new(&Settings::default(), &[feed])?;
//! for second in 0..3600 {
//!     let trade = Trade {
//!         symbol: SymbolId(0),
//!         time: Timestamp::from_seconds(second),
//!         price: 100.0 + (second as f64 / 50.0).sin(),
//!         size: 1.0,
//!     };
//!     engine.apply(FeedId(0), &Event::Trade(trade));
//!     for job in engine.take_output().refits {
//!         engine.finish_refit(job.run());
//!     }
//! }
//! assert!(engine.snapshot().symbols[0].volatility.unwrap() > 0.0);
//! # Ok::<(), volmon::SettingError>(())
//! ```

mod account_settings;
mod alert;
mod averages;
mod blind_spots;
pub(crate) mod built_in;
mod checkpoint;
mod clock;
mod feed;
mod index;
mod measures;
mod next_bar;
mod output;
mod plan;
mod portfolio;
mod publish;
mod publish_options;
mod questions;
mod refit;
mod rows;
mod rule_settings;
mod rules;
mod set_back;
mod settings;
mod snapshot;
mod summaries;
mod trail;
mod universe;

use std::collections::BTreeMap;
use std::sync::Arc;

pub(crate) use account_settings::AccountSettings;
pub use alert::Alert;
pub(crate) use blind_spots::BlindSpots;
pub use checkpoint::Checkpoint;
pub(crate) use checkpoint::{Detail, StoredHours};
pub(crate) use next_bar::NextBar;
pub use output::Output;
pub(crate) use plan::FIRST_BARS;
pub use portfolio::all::PositionsError;
pub(crate) use portfolio::explain::{Explanation, Parts};
pub(crate) use portfolio::resolve::{Stated, Statement};
pub(crate) use portfolio::state::RiskState;
pub(crate) use questions::WhatIf;
pub use refit::job::{RefitJob, RefitResult};
pub(crate) use rows::LongerHorizons;
pub use rows::{BarKind, PortfolioBar, ScoredForecast, SymbolBar};
pub use rule_settings::RuleSettings;
pub(crate) use rules::reading::RuleReading;
pub use settings::*;
pub use snapshot::*;
pub(crate) use universe::hourly::Lacks;

use self::checkpoint::load::{Loaded, Loader};
use self::clock::Clock;
use self::index::InstrumentIndex;
use self::measures::Measures;
use self::plan::Plan;
use self::portfolio::all::Portfolios;
use self::portfolio::forecasts::Close;
use self::refit::job::Work;
use self::refit::{Models, Refits};
use self::rules::{Occasion, Rules};
use self::set_back::Timeline;
use self::universe::Universe;
use self::universe::backfill::{Backfill, PastBar};
use self::universe::nowcast::Nowcast;
use self::universe::terms::OptionTerms;
use crate::SettingError;
use crate::market::{Bar, Event, FeedId, Ohlc, OptionMark, Span, SymbolId, Timestamp, Trade};
use crate::model::cascade::{Hours, Period};

/// The monitor itself: every instrument, model, portfolio and rule.
///
/// It does no arithmetic of its own. It hands each event to its parts, in the order of its fields.
#[derive(Debug)]
pub struct Engine {
    plan: Arc<Plan>,
    clock: Clock,
    universe: Universe,
    portfolios: Portfolios,
    rules: Rules,
    refits: Refits,
    output: Output,
}

impl Engine {
    /// Checks the settings against the feeds, and builds an engine that knows nothing yet.
    ///
    /// With only files for feeds and no portfolio, it keeps one named `equal`, which has equal
    /// value in every symbol at the start of each bar.
    pub fn new(settings: &Settings, feeds: &[FeedSpec]) -> Result<Self, SettingError> {
        let mut output = Output::default();
        let plan = Arc::new(Plan::new(settings, feeds, &mut output.warnings)?);
        let clock = Clock::new(&plan, feeds);
        let universe = Universe::new(&plan, feeds, &clock)?;
        let market = Nowcast::new(&clock, &universe);
        let portfolios = Portfolios::new(&market, &mut output.warnings)?;
        let rules = Rules::new(&market, &portfolios)?;
        Ok(Self {
            refits: Refits::new(&plan),
            plan,
            clock,
            universe,
            portfolios,
            rules,
            output,
        })
    }

    // Events

    /// Tells the engine the wall time. Call it before each batch of live events with the time at
    /// which they arrived, and about ten times a second while none do. A replay never calls it.
    pub fn tick(&mut self, wall: Timestamp) {
        match self.clock.wall.replace(wall) {
            None => self.universe.watch_for_first_trades(&self.clock),
            Some(last) if last.floor(Span::SECOND) != wall.floor(Span::SECOND) => {
                self.universe.learn_paces(&self.clock);
            }
            Some(_) => {}
        }
        if let Some(time) = self.clock.time_behind_the_grid(wall) {
            self.set_back(time, wall);
        }
        for feed in self.clock.feed_ids() {
            if let Some(trade) = self.clock[feed].take_unrefuted_leap(wall) {
                self.admit_vetted(feed, &trade);
            }
        }
        self.rules.tick(wall);
        self.advance(None);
    }

    /// Call it when the wall clock has been set forward `by` so much, before the next tick.
    pub(crate) fn follow_step(&mut self, by: Span) {
        self.clock.follow_step(by);
        self.universe.follow_step(by);
        self.rules.follow_step(by);
    }

    /// Call it before the next tick, when the process has been held up since the last. The bars of
    /// that time then wait for their trades, which are still in the sockets.
    pub(crate) fn hold_bars(&mut self, wall: Timestamp) {
        if let Some(last) = self.clock.wall {
            let feeds = self.clock.feeds.iter_mut();
            feeds.for_each(|feed| feed.hold(last, wall));
        }
    }

    #[cold]
    fn set_back(&mut self, time: Timestamp, wall: Timestamp) {
        let timeline = Timeline {
            plan: &self.plan,
            clock: &mut self.clock,
            universe: &mut self.universe,
            portfolios: &mut self.portfolios,
            output: &mut self.output,
        };
        if let Some(end) = timeline.set_back(time, wall) {
            self.begin_bar(end);
            self.rules.set_back();
            self.refits.invalidate();
        }
    }

    /// Takes one event. A trade costs O(1) and allocates nothing, unless it ends a bar.
    /// An event for a feed that the engine does not have is ignored.
    #[inline]
    pub fn apply(&mut self, feed: FeedId, event: &Event) {
        if !self.clock.has(feed) {
            return;
        }
        self.rules.touch();
        match event {
            Event::Trade(trade) => self.trade(feed, trade),
            _ => self.apply_rare(feed, event),
        }
    }

    #[inline]
    fn trade(&mut self, feed: FeedId, trade: &Trade) {
        let warnings = &mut self.output.warnings;
        let Some(index) = self
            .universe
            .count_trade(feed, trade, &mut self.clock, warnings)
        else {
            return;
        };
        self.admit_if_timely(feed, index, trade);
    }

    #[inline(always)]
    fn admit_if_timely(&mut self, feed: FeedId, index: InstrumentIndex, trade: &Trade) {
        if self.clock[feed].doubts_time(trade.time, self.clock.wall) {
            self.vet_time(feed, trade);
        } else {
            self.admit(feed, index, trade);
        }
    }

    /// One trade cannot drag the clock ahead. It is held until the next bears its time out.
    #[cold]
    fn vet_time(&mut self, feed: FeedId, trade: &Trade) {
        let (wall, warnings) = (self.clock.wall, &mut self.output.warnings);
        if let Some(confirmed) = self.clock[feed].settle_leap(trade, wall, warnings) {
            self.admit_vetted(feed, &confirmed);
        }
        if !self.clock[feed].hold_if_leap(trade, wall) {
            self.admit_vetted(feed, trade);
        }
    }

    #[cold]
    fn admit_vetted(&mut self, feed: FeedId, trade: &Trade) {
        if let Some(index) = self.universe.identify(feed, trade.symbol, &mut self.clock) {
            self.admit(feed, index, trade);
        }
    }

    /// Takes a trade whose price and time have passed their checks.
    #[inline(always)]
    fn admit(&mut self, feed: FeedId, index: InstrumentIndex, trade: &Trade) {
        let wall = self.clock.wall;
        self.clock[feed].observe(trade.time, wall);
        let first_end = match self.clock.grid {
            Some(end) if trade.time - self.clock[feed].lateness < end => end,
            _ => {
                self.advance(Some(trade.time));
                self.start_grid(trade.time)
            }
        };
        if self.universe[index].trade(trade, first_end, &mut self.clock[feed]) {
            self.note_first_price();
        }
    }

    fn apply_rare(&mut self, feed: FeedId, event: &Event) {
        let (wall, warnings) = (self.clock.wall, &mut self.output.warnings);
        match *event {
            Event::Bar(bar) => self.apply_rare(feed, &Event::Ohlc(bar.into())),
            Event::Ohlc(bar) => {
                if let Some(bar) = self
                    .universe
                    .check_bar(feed, &bar, &mut self.clock, warnings)
                {
                    self.finished_bar(&bar);
                }
            }
            Event::Quote(quote) => {
                let counted = (self.universe).count_quote(feed, &quote, &mut self.clock, warnings);
                if let Some((index, trade)) = counted {
                    self.admit_if_timely(feed, index, &trade);
                }
            }
            Event::OptionMark(mark) => self.option_mark(feed, &mark),
            Event::Delivery { symbol, price } => {
                if self.universe.take_delivery(feed, symbol, price) {
                    self.note_expiries();
                }
            }
            Event::Connected => self.clock[feed].connect(wall),
            Event::Disconnected => {
                self.clock[feed].disconnect(wall);
                self.advance(None);
            }
            Event::Watermark(time) => {
                self.clock[feed].status.clock.observe(time, wall);
                self.advance(None);
            }
            _ => {
                if self.universe.note(feed, event, &mut self.clock, warnings) {
                    self.note_first_price();
                }
            }
        }
    }

    /// The index in a mark goes the way of a trade, and so moves the feed's clock.
    fn option_mark(&mut self, feed: FeedId, mark: &OptionMark) {
        let (clock, warnings) = (&mut self.clock, &mut self.output.warnings);
        let Some((option, marked)) = self.universe.count_mark(feed, mark, clock, warnings) else {
            return;
        };
        if let Some(trade) = self.universe.index_in(option, mark) {
            self.admit_if_timely(feed, self.universe.chain_of(option).index, &trade);
        }
        if self.universe.take_mark(option, marked, &mut self.clock) {
            self.note_first_price();
        }
    }

    /// Settles the contracts that have expired, up to `until` at most.
    fn follow_expiries(&mut self, until: Timestamp) {
        if self.universe.has_expiries()
            && !self.clock.backfilling
            && (self.universe).follow_expiries(until, &self.clock, &mut self.output.warnings)
        {
            self.note_expiries();
        }
    }

    #[cold]
    fn note_expiries(&mut self) {
        let market = Nowcast::new(&self.clock, &self.universe);
        self.portfolios.follow_expiries(&market);
    }

    /// Takes a bar that a file, another node or a backfill gives whole.
    fn finished_bar(&mut self, &PastBar { instrument, candle }: &PastBar) {
        let (feed, wall) = (self.universe[instrument].feed, self.clock.wall);
        let live = !self.clock.backfilling;
        let relayed = self.clock[feed].source == Source::Relayed;
        if live && !relayed {
            self.clock[feed].observe(candle.start, wall);
            self.clock.candles_until = Some(candle.end());
        }
        // No earlier bar follows a finished one, so there is no lateness to allow for. Other nodes'
        // bars wait for the watermark, as another worker may still have some for the same end.
        if !(live && relayed) {
            self.close_until(candle.start, Some(candle.start));
        }
        let first_end = self.start_grid(candle.start);
        if self
            .universe
            .candle(instrument, &candle, first_end, &mut self.clock)
        {
            self.note_first_price();
        }
    }

    #[cold]
    fn note_first_price(&mut self) {
        let market = Nowcast::new(&self.clock, &self.universe);
        self.portfolios.redate(&market);
        self.portfolios.check_hours(&market);
        self.portfolios.mark(&self.universe);
    }

    /// Ends the input: closes every bar that has trades, whatever the watermark.
    pub fn finish(&mut self) {
        let newest = self
            .universe
            .finish(&mut self.clock, &mut self.output.warnings);
        self.output.warnings.extend(self.portfolios.unconverted());
        if let Some(end) = newest {
            self.close_until(end, None);
        }
    }

    // Bars

    /// Begins the first bar at `time`, unless one has begun. Gives the end of the oldest open bar.
    #[cold]
    fn start_grid(&mut self, time: Timestamp) -> Timestamp {
        self.clock.grid.unwrap_or_else(|| {
            let end = self.clock.first_end(time, &self.plan);
            self.begin_bar(end);
            end
        })
    }

    /// Closes the bars that every feed has passed. `arriving` is the time of the event at hand.
    fn advance(&mut self, arriving: Option<Timestamp>) {
        if let Some(watermark) = self.clock.watermark() {
            self.close_until(watermark, arriving);
        }
    }

    fn close_until(&mut self, watermark: Timestamp, arriving: Option<Timestamp>) {
        while let Some(end) = self.clock.grid.filter(|&end| end <= watermark) {
            self.follow_expiries(end - Span::from_nanos(1));
            if self.rules.is_touched() {
                self.judge_rules(Occasion::BeforeCommit(end));
            }
            let observed = self.close_bar(end);
            self.universe.revise_deliveries(&mut self.output.warnings);
            let data = self
                .universe
                .oldest_open()
                .or(arriving.map(|time| self.clock.end_of(time)));
            let step = self.clock.step(end, observed, watermark, data, &self.plan);
            if step.skips_unseen_time {
                self.universe.abandon_forecasts();
                self.portfolios.abandon_forecasts();
            }
            self.begin_bar(step.end);
            if self.plan.settings.keeps_states && !self.clock.backfilling {
                let committed = Nowcast::new(&self.clock, &self.universe).committed();
                let states = self.portfolios.states(end, &committed);
                self.output.states.extend(states);
            }
            self.judge_rules(Occasion::AfterCommit(end));
            self.start_refit_if_due();
        }
    }

    /// Commits every model and scores every forecast. Returns whether any price was observed.
    fn close_bar(&mut self, end: Timestamp) -> bool {
        let Self {
            plan,
            clock,
            universe,
            portfolios,
            refits,
            output,
            ..
        } = self;
        portfolios.latch_breaches(&Nowcast::new(clock, universe).no_later_than(end));
        let bars = &universe.close_bar(end, clock, &mut output.bars, &mut output.warnings);
        let close = Close {
            end,
            bars,
            universe,
            plan,
        };
        portfolios.close_bar(
            close,
            clock.backfilling,
            &mut output.portfolio_bars,
            &mut output.forecasts,
        );
        refits.note_bar(bars);
        bars.iter().any(|bar| bar.observed)
    }

    /// Opens the bar that ends at `end`, and writes down every forecast for it.
    fn begin_bar(&mut self, end: Timestamp) {
        self.clock.grid = Some(end);
        if self.universe.begin_bar(end, &self.clock) {
            self.refits.want_fit();
        }
        let market = Nowcast::new(&self.clock, &self.universe);
        self.portfolios.begin_bar(end, &market.committed());
    }

    // Past bars

    /// Takes in past bars of any feeds, in any order, and fits the models on them. They fire no
    /// alerts, enter no VaR record, and earn nothing before monitoring has begun. A bar that is
    /// already known is skipped.
    ///
    /// Before any trade has come, the fit is done by the time this returns. Later, it is a job.
    pub fn warm_up(&mut self, bars: Vec<(FeedId, Bar)>) {
        self.take_past_bars(
            bars.into_iter()
                .map(|(feed, bar)| (feed, bar.into()))
                .collect(),
        );
    }

    /// As `warm_up`, with highs and lows.
    pub(crate) fn take_past_bars(&mut self, bars: Vec<(FeedId, Ohlc)>) {
        let bars = Backfill::of_bars(
            bars,
            &self.universe,
            &mut self.clock,
            &mut self.output.warnings,
        );
        self.take_backfill(bars);
    }

    /// Takes in one feed's candles for a hole. The return across the hole gives way to the real
    /// ones, and the models run over them.
    pub fn backfill(&mut self, feed: FeedId, bars: &[Bar]) {
        self.warm_up(bars.iter().map(|bar| (feed, *bar)).collect());
    }

    /// The one route of past bars. Those whose place on the grid has closed are merged into the
    /// windows. The grid is run over the others, unless trades are flowing already.
    fn take_backfill(&mut self, mut bars: Backfill) {
        if bars.is_empty() {
            return;
        }
        let merged = self
            .universe
            .merge(bars.take_closed(&self.clock), &self.clock);
        let was_merged = !merged.is_empty();
        self.output.bars.extend(merged);
        if self.universe.is_live(!bars.is_empty()) {
            if let Some(first) = bars.bars().first() {
                let first_end = self.start_grid(first.candle.start);
                self.universe.fill_open_bars(&bars, first_end, &self.clock);
            }
            if was_merged {
                self.refits.want_fit();
                self.start_refit_if_due();
            }
        } else {
            self.run_grid_over(bars, was_merged);
        }
        self.portfolios.mark(&self.universe);
        self.note_changed_past();
    }

    fn note_changed_past(&mut self) {
        self.universe.revise_deliveries(&mut self.output.warnings);
        self.portfolios
            .check_hours(&Nowcast::new(&self.clock, &self.universe));
        self.rules.touch();
    }

    fn run_grid_over(&mut self, bars: Backfill, must_fit: bool) {
        let feeds = bars
            .bars()
            .iter()
            .map(|bar| self.universe[bar.instrument].feed);
        self.clock.begin_backfill(feeds);
        let end = bars.end();
        for bar in bars.drain() {
            self.finished_bar(&bar);
        }
        if let Some(end) = end {
            self.close_until(end, None);
        }
        if must_fit || self.refits.is_due() || self.universe.lacks_fit(&self.clock) {
            self.refit_now(Work::Fit);
        }
        self.clock.end_backfill();
        if let Some(end) = self.clock.grid {
            self.begin_bar(end);
        }
    }

    /// Where a feed's history stops: the earliest of its instruments' last bars. `None` if any
    /// of them has no bar yet.
    pub fn last_bar_end(&self, feed: FeedId) -> Option<Timestamp> {
        self.universe.last_bar_end(feed)
    }

    /// The end of the latest bar that has closed.
    pub(crate) fn closed_until(&self) -> Option<Timestamp> {
        self.clock.closed_until()
    }

    /// The bars of each instrument that [`restore`](Self::restore) and `warm_up` can use.
    pub(crate) fn history_needed(&self) -> usize {
        self.plan.window() + 1
    }

    // History

    /// Takes in those of a feed's hourly or daily candles that have ended by `now`. They only seed
    /// the cascade.
    pub(crate) fn seed(&mut self, feed: FeedId, candles: &[Ohlc], now: Timestamp) {
        let (clock, warnings) = (&mut self.clock, &mut self.output.warnings);
        let checked = |candle| self.universe.check_bar(feed, candle, clock, warnings);
        let candles = candles.iter().filter_map(checked).collect();
        self.universe
            .seed(candles, now, &self.clock, &mut self.output.warnings);
        self.note_changed_past();
    }

    /// Takes in what other nodes know of some instruments' hours.
    pub(crate) fn adopt_hours(&mut self, all: Vec<(FeedId, SymbolId, Vec<Period>)>) {
        for (feed, symbol, periods) in all {
            if let Some(index) = self.universe.identify(feed, symbol, &mut self.clock) {
                self.universe.adopt_hours(index, periods, &self.clock);
            }
        }
        self.universe.follow_rewritten_hours();
        self.note_changed_past();
    }

    /// The history that a feed's instruments lack; `None` if no VaR rests on the cascade.
    pub(crate) fn lacks(&self, feed: FeedId) -> Option<Lacks> {
        self.uses_cascade()
            .then(|| self.universe.lacks(feed, &self.clock))
    }

    /// Each instrument's feed, symbol and hours.
    pub(crate) fn hours(&self) -> impl Iterator<Item = (&Arc<str>, &Arc<str>, &Hours)> {
        let instruments = self.universe.instruments.iter();
        instruments.map(|one| (&one.feed_name, &one.symbol, &one.hours))
    }

    pub(crate) fn uses_cascade(&self) -> bool {
        self.plan.uses_cascade()
    }

    /// The labels of the horizons after the first.
    pub(crate) fn longer_horizons(&self) -> impl Iterator<Item = &str> {
        self.plan.horizons[1..]
            .iter()
            .map(|horizon| &*horizon.label)
    }

    /// A number that changes whenever the hours do, until the next reload.
    pub(crate) fn hours_revision(&self) -> u64 {
        self.universe.hourly.revision
    }

    pub(crate) fn stored_hours(&self) -> StoredHours {
        StoredHours::of(&self.universe, &self.clock)
    }

    // Symbols and positions

    /// The id of a file's symbol, which is added if it is new.
    ///
    /// # Panics
    /// If the engine has no such feed.
    pub fn add_symbol(&mut self, feed: FeedId, symbol: &str) -> SymbolId {
        let known = self.universe.symbol_id(feed, symbol);
        known.unwrap_or_else(|| self.list(feed, symbol, None))
    }

    /// The same for a symbol whose rows are an option's marks. It fails if the terms are unknown.
    pub(crate) fn add_option(&mut self, feed: FeedId, symbol: &str) -> Result<SymbolId, String> {
        if let Some(id) = self.universe.symbol_id(feed, symbol)
            && self.universe.option_of(feed, id).is_some()
        {
            return Ok(id);
        }
        let terms = OptionTerms::of(symbol, &self.clock[feed], &self.plan).ok_or_else(|| {
            format!(
                "{symbol:?} is not named as Deribit's options are, such as BTC-25DEC26-90000-C; \
                 give its terms in [[instruments]]"
            )
        })?;
        Ok(self.list(feed, symbol, Some(terms)))
    }

    fn list(&mut self, feed: FeedId, symbol: &str, terms: Option<OptionTerms>) -> SymbolId {
        let size = |universe: &Universe| universe.len() + universe.chains.len();
        let known = size(&self.universe);
        let id = self.universe.add(feed, symbol, terms, &self.clock);
        if size(&self.universe) > known {
            let market = Nowcast::new(&self.clock, &self.universe);
            self.portfolios.find_missing_rates(&market);
            self.rules.retarget(&market, &self.portfolios);
            self.refits.invalidate();
        }
        id
    }

    /// Refuses a covariance model that could never be fitted to so many instruments.
    pub(crate) fn check_size(&self, instruments: usize) -> Result<(), SettingError> {
        let fits = self
            .plan
            .covariance
            .check_size(instruments, self.plan.window());
        fits.map_err(|error| SettingError::new("models.covariance", error))
    }

    /// Says whether a feed's first history is on its way. Meanwhile, for some seconds at most, no
    /// rule fires on the VaR of a longer horizon, since that would often resolve at once.
    pub(crate) fn await_history(&mut self, feed: &str, is_awaited: bool) {
        match self.clock.wall {
            Some(wall) if is_awaited => self.rules.awaited.insert(feed.into(), wall),
            _ => self.rules.awaited.remove(feed),
        };
        self.rules.touch();
    }

    /// The name of a position whose risk depends on how long it has been held, if there is one:
    /// an inverse future, which earns coins, or an option.
    pub(crate) fn ageing_position(&self) -> Option<&str> {
        let portfolios = self.portfolios.list.iter();
        let mut positions = portfolios.flat_map(|portfolio| &portfolio.positions.list);
        Some(&positions.find(|position| position.ages())?.name)
    }

    /// The names of the options and futures that have expired by `time`.
    pub(crate) fn expired_by(&self, time: Timestamp) -> Vec<&str> {
        self.universe.expired_by(time)
    }

    /// Replaces a portfolio's positions, given in today's units by symbol. Forecasts already made
    /// are still scored on the positions that they were made for.
    ///
    /// They outlast [`reconfigure`](Self::reconfigure) and [`restore`](Self::restore), until the
    /// settings give that portfolio other positions than they do now.
    pub fn set_positions(
        &mut self,
        portfolio: &str,
        positions: BTreeMap<String, f64>,
    ) -> Result<(), PositionsError> {
        let statement = self.state_positions(portfolio, positions)?;
        self.set_statement(portfolio, statement)
    }

    /// The first half of `set_positions`, which checks and dates them but changes nothing.
    pub(crate) fn state_positions(
        &self,
        portfolio: &str,
        positions: BTreeMap<String, f64>,
    ) -> Result<Statement, PositionsError> {
        let market = Nowcast::new(&self.clock, &self.universe);
        self.portfolios.state(portfolio, positions, &market)
    }

    pub(crate) fn set_statement(
        &mut self,
        portfolio: &str,
        statement: Statement,
    ) -> Result<(), PositionsError> {
        let market = Nowcast::new(&self.clock, &self.universe);
        self.portfolios
            .set(portfolio, statement, &market, &mut self.output.warnings)?;
        self.rules.note_trade(self.portfolios.index_of(portfolio)?);
        self.start_refit_if_due();
        Ok(())
    }

    /// Keeps out of an account's `units` any count of a coin whose price has yet to come.
    pub(crate) fn hold_back_counts(&mut self, portfolio: &str, units: &mut BTreeMap<String, f64>) {
        let mut all = self.portfolios.list.iter_mut();
        if let Some(portfolio) = all.find(|one| &*one.name == portfolio) {
            portfolio.hold_back_counts(units, &Nowcast::new(&self.clock, &self.universe));
        }
    }

    /// Forgets a portfolio's statement, so that the next reload goes by the settings alone.
    pub(crate) fn withdraw_statement(&mut self, portfolio: &str) {
        let mut all = self.portfolios.list.iter_mut();
        if let Some(portfolio) = all.find(|one| &*one.name == portfolio) {
            portfolio.statement = None;
        }
    }

    /// The positions that were set while running and are in force, by portfolio.
    pub(crate) fn statements(&self) -> BTreeMap<String, Statement> {
        self.portfolios.statements()
    }

    // Rules and figures

    /// Judges the rules on the prices so far. Call it after each batch of events; it is free if
    /// nothing has happened. The end of a bar judges them too.
    pub fn check_rules(&mut self) {
        if self.rules.is_touched() {
            self.follow_expiries(Timestamp::MAX);
            self.universe
                .report_mute_symbols(&self.clock, &mut self.output.warnings);
            self.judge_rules(Occasion::Now);
        }
    }

    fn judge_rules(&mut self, occasion: Occasion) {
        if self.clock.backfilling {
            return;
        }
        let market = Nowcast::new(&self.clock, &self.universe)
            .no_later_than(occasion.end().unwrap_or(Timestamp::MAX));
        let measures = Measures::new(&market, &self.portfolios, &self.refits);
        let Output {
            alerts,
            escalations,
            ..
        } = &mut self.output;
        self.rules.judge(&measures, occasion, alerts, escalations);
    }

    /// Fires one of the driver's own alerts if there is a `problem`, and resolves it if not.
    pub(crate) fn set_condition(
        &mut self,
        name: &str,
        severity: &str,
        mut labels: BTreeMap<String, String>,
        problem: Option<String>,
    ) {
        labels.insert("alertname".into(), name.into());
        labels.insert("severity".into(), severity.into());
        let change = self
            .rules
            .set_condition(labels, problem, self.clock.alert_time(None));
        self.output.alerts.extend(change);
    }

    /// How many alerts are waiting out their `for` or `keep_for`.
    pub(crate) fn waiting_alerts(&self) -> usize {
        self.rules.waiting()
    }

    /// What cannot be watched, given a snapshot that has just been taken.
    pub(crate) fn blind_spots(&self, snapshot: &Snapshot) -> BlindSpots {
        let market = Nowcast::new(&self.clock, &self.universe);
        BlindSpots::find(&market, &self.portfolios, &self.rules, snapshot)
    }

    /// Everything that is known now, the trades of the open bar included.
    pub fn snapshot(&self) -> Snapshot {
        self.measure(publish::snapshot)
    }

    /// A portfolio's risk without these changes in units, and with them.
    pub(crate) fn what_if(
        &self,
        portfolio: &str,
        changes: BTreeMap<String, f64>,
    ) -> Result<WhatIf, PositionsError> {
        self.measure(|measures, rules| questions::what_if(measures, rules, portfolio, changes))
    }

    /// Why a VaR has changed since an `earlier` state from [`Output::states`].
    pub(crate) fn explain(
        &self,
        earlier: &RiskState,
        horizon: Span,
        confidence: f64,
    ) -> Result<Explanation, String> {
        self.measure(|measures, _| questions::explain(measures, earlier, horizon, confidence))
    }

    /// Each rule of the settings in words, with the doubts about it.
    pub(crate) fn read_rules_back(&self) -> Vec<RuleReading> {
        self.measure(|measures, rules| rules.read_back(measures))
    }

    fn measure<T>(&self, work: impl FnOnce(&Measures, &Rules) -> T) -> T {
        let market = Nowcast::new(&self.clock, &self.universe);
        let measures = Measures::new(&market, &self.portfolios, &self.refits);
        work(&measures, &self.rules)
    }

    pub(crate) fn next_bar(&self) -> Option<NextBar> {
        NextBar::of(&Nowcast::new(&self.clock, &self.universe))
    }

    /// Whether [`take_output`](Self::take_output) has anything.
    #[inline]
    pub fn has_output(&self) -> bool {
        !self.output.is_empty()
    }

    /// Hands over what has happened since the last call. It piles up until it is taken.
    pub fn take_output(&mut self) -> Output {
        std::mem::take(&mut self.output)
    }

    // Refits

    /// Swaps in the result of a job from [`Output::refits`].
    pub fn finish_refit(&mut self, result: RefitResult) {
        let (refits, models) = self.refits_and_models();
        refits.finish(result, models);
        self.rules.touch();
        self.start_refit_if_due();
    }

    fn start_refit_if_due(&mut self) {
        let (refits, models) = self.refits_and_models();
        let job = refits.start_if_due(models);
        self.output.refits.extend(job);
    }

    fn refit_now(&mut self, work: Work) {
        let (refits, models) = self.refits_and_models();
        refits.run_now(work, models);
    }

    fn refits_and_models(&mut self) -> (&mut Refits, Models<'_>) {
        let models = Models {
            clock: &self.clock,
            universe: &mut self.universe,
            portfolios: &mut self.portfolios,
            warnings: &mut self.output.warnings,
        };
        (&mut self.refits, models)
    }

    // Restarts and reloads

    /// Copies the state that a restart needs.
    pub fn checkpoint(&self) -> Checkpoint {
        self.checkpoint_with(Detail::Whole)
    }

    pub(crate) fn checkpoint_with(&self, detail: Detail) -> Checkpoint {
        let market = Nowcast::new(&self.clock, &self.universe);
        let schedule = self.refits.schedule_for_restart();
        Checkpoint::of(&market, &self.portfolios, &self.rules, schedule, detail)
    }

    /// Brings a new engine to where an earlier one stopped, as far as the settings still agree.
    /// `bars` are that engine's last closed bars. The time since then is a gap.
    ///
    /// Without a checkpoint, or with another bar length, the models are fitted anew on the bars.
    ///
    /// ```
    /// use volmon::engine::{Checkpoint, Engine, FeedSpec, Settings, Source, SymbolBar};
    /// use volmon::market::{Event, FeedId, SymbolId, Timestamp, Trade};
    ///
    /// let start = || Engine::new(&Settings::default(), &[FeedSpec::new("file", Source::File, ["ACME"])]);
    /// let (mut engine, mut bars) = (start()?, Vec::new());
    /// for second in 0..3600 {
    ///     let (time, price) = (Timestamp::from_seconds(second), 100.0 + (second as f64 / 50.0).sin());
    ///     engine.apply(FeedId(0), &Event::Trade(Trade { symbol: SymbolId(0), time, price, size: 1.0 }));
    ///     bars.extend(engine.take_output().bars);
    /// }
    /// let stored = rmp_serde::to_vec_named(&(engine.checkpoint(), bars))?;
    ///
    /// let (checkpoint, bars): (Checkpoint, Vec<SymbolBar>) = rmp_serde::from_slice(&stored)?;
    /// let mut restarted = start()?;
    /// restarted.restore(Some(checkpoint), bars);
    /// let volatility = |engine: &Engine| engine.snapshot().symbols[0].volatility.unwrap();
    /// assert_eq!(volatility(&restarted), volatility(&engine));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn restore(&mut self, checkpoint: Option<Checkpoint>, bars: Vec<SymbolBar>) {
        self.resume(checkpoint, None, bars, None);
    }

    /// As `restore`, with the `hours` and `statements` that the caller has kept apart.
    /// Returns whether all of the checkpoint could be read.
    pub(crate) fn resume(
        &mut self,
        checkpoint: Option<Checkpoint>,
        hours: Option<StoredHours>,
        rows: Vec<SymbolBar>,
        statements: Option<BTreeMap<String, Statement>>,
    ) -> bool {
        let length = checkpoint.as_ref().and_then(Checkpoint::bar);
        let length = length
            .or_else(|| Backfill::spacing(&rows))
            .unwrap_or(self.plan.bar);
        let bars = Backfill::of_rows(rows, length, &self.universe);
        // Without a checkpoint, one of this engine as it is says that nothing is known.
        let mut checkpoint = checkpoint.unwrap_or_else(|| self.checkpoint_with(Detail::Light));
        if let Some(hours) = hours {
            checkpoint.set_hours(hours);
        }
        let loaded = self.load(checkpoint, bars, statements);
        if loaded.needs_fit {
            self.refit_now(Work::Fit);
        } else if loaded.needs_filtering {
            self.refit_now(Work::Filter);
        } else if self.portfolios.ask_for_missing_tails() || self.universe.lacks_tails() {
            self.refit_now(Work::Tails);
        }
        self.portfolios
            .resume_bar(&Nowcast::new(&self.clock, &self.universe));
        let known_rows = self.output.bars.len();
        self.take_bars_of(length, loaded.backfill);
        // Only bars that were joined into a new length are news to the caller.
        if length == self.plan.bar {
            self.output.bars.truncate(known_rows);
        }
        self.clock.interrupt();
        !loaded.damaged
    }

    /// Takes on new settings and feeds, and keeps all state that still applies. Feeds and symbols
    /// are matched by name. On an error nothing changes.
    pub fn reconfigure(
        &mut self,
        settings: &Settings,
        feeds: &[FeedSpec],
    ) -> Result<(), SettingError> {
        let new = Self::new(settings, feeds)?;
        let market = Nowcast::new(&new.clock, &new.universe);
        new.portfolios
            .can_continue(&self.portfolios, &self.plan, &market)?;

        let mut old = std::mem::replace(self, new);
        let market = Nowcast::new(&old.clock, &old.universe);
        let schedule = old.refits.schedule.clone();
        let checkpoint = Checkpoint::of(
            &market,
            &old.portfolios,
            &old.rules,
            schedule,
            Detail::Whole,
        );
        old.output.warnings.append(&mut self.output.warnings);
        (self.clock.wall, self.output) = (old.clock.wall, old.output);
        self.rules.continue_from(&old.rules);
        self.refits.continue_from(&old.refits);
        let loaded = self.load(checkpoint, Backfill::default(), None);
        if loaded.needs_fit || self.plan.tails != old.plan.tails {
            self.refits.invalidate();
            self.refits.want_fit();
        }
        self.portfolios
            .resume_bar(&Nowcast::new(&self.clock, &self.universe));
        self.take_bars_of(old.plan.bar, loaded.backfill);
        self.universe.continue_from(&old.universe);
        self.clock
            .continue_from(old.clock, |old_feed, symbol, feed| {
                let index = old.universe.instrument_of(old_feed, symbol)?;
                self.universe.symbol_id(feed, &old.universe[index].symbol)
            });
        self.universe.watch_for_first_trades(&self.clock);
        self.start_refit_if_due();
        Ok(())
    }

    fn load(
        &mut self,
        checkpoint: Checkpoint,
        bars: Backfill,
        statements: Option<BTreeMap<String, Statement>>,
    ) -> Loaded {
        let loader = Loader {
            plan: &self.plan,
            clock: &mut self.clock,
            universe: &mut self.universe,
            portfolios: &mut self.portfolios,
            rules: &mut self.rules,
            refits: &mut self.refits,
            alerts: &mut self.output.alerts,
            corrected: &mut self.output.corrected,
            warnings: &mut self.output.warnings,
        };
        loader.load(checkpoint, bars, statements)
    }

    /// Takes an earlier engine's bars of `length`, if they add up to this one's.
    fn take_bars_of(&mut self, length: Span, bars: Backfill) {
        let bar = self.plan.bar;
        if bar.nanos() % length.nanos() == 0 {
            self.take_backfill(bars);
        } else if !bars.is_empty() {
            let warning = format!(
                "the {length} bars so far do not add up to {bar} bars, so the models start anew"
            );
            self.output.warnings.push(warning);
        }
    }
}
