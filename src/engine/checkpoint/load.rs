//! Loads a checkpoint into a new engine's parts.
//!
//! Everything is first put back as it was, under the splits and with the positions of that time.
//! The differences to today's settings are then applied as changes, like any others.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::portfolio::Renumbering;
use super::section::{Losses, Packed, Section};
use super::v2::KnownSplits;
use super::{Checkpoint, hours, instrument, options, portfolio, splits, v2};
use crate::engine::alert::Alert;
use crate::engine::clock::Clock;
use crate::engine::index::InstrumentIndex;
use crate::engine::plan::Plan;
use crate::engine::portfolio::all::Portfolios;
use crate::engine::portfolio::resolve::Statement;
use crate::engine::refit::Refits;
use crate::engine::rows::ScoredForecast;
use crate::engine::rules::Rules;
use crate::engine::universe::Universe;
use crate::engine::universe::backfill::{Backfill, PastBar};
use crate::engine::universe::nowcast::Nowcast;
use crate::market::Span;
use crate::model::covariance::live::Tracker;

/// The owner of the sections that belong to no instrument or portfolio.
const ENGINE: &str = "the engine";

/// The parts of an engine that has seen nothing yet, and where its reports go.
pub struct Loader<'a> {
    pub plan: &'a Plan,
    pub clock: &'a mut Clock,
    pub universe: &'a mut Universe,
    pub portfolios: &'a mut Portfolios,
    pub rules: &'a mut Rules,
    pub refits: &'a mut Refits,
    pub alerts: &'a mut Vec<Alert>,
    pub corrected: &'a mut Vec<ScoredForecast>,
    pub warnings: &'a mut Vec<String>,
}

/// What is left to do after loading.
pub struct Loaded {
    /// The past bars that the models have yet to take in.
    pub backfill: Backfill,
    /// Whether the models need a fit, because they, the instruments or their past have changed.
    pub needs_fit: bool,
    /// Whether their filters must run over the windows again, as they may have had other settings.
    pub needs_filtering: bool,
    /// Whether any section was unreadable.
    pub damaged: bool,
}

/// What became of the stored instruments.
struct Instruments {
    renumbering: Renumbering,
    /// Whether they are the same ones in the same order, and all their models came back.
    whole: bool,
    /// Those whose thresholds came back with their windows.
    tuned: BTreeSet<InstrumentIndex>,
}

/// Where the stored portfolios' positions came from, by name.
type Sources = BTreeMap<Arc<str>, v2::Source>;

fn sources(stored: &[v2::Portfolio], losses: &mut Losses) -> Sources {
    let source = |saved: &v2::Portfolio| {
        let owner = format!("portfolio {}", saved.name);
        let source = losses.or_empty(saved.source.clone(), "source of the positions", &owner)?;
        Some((Arc::clone(&saved.name), source))
    };
    stored.iter().filter_map(source).collect()
}

impl Loader<'_> {
    /// `bars` are the earlier engine's closed bars. `statements` are the positions that were set
    /// while running, by portfolio, if the caller has kept them apart from the checkpoint.
    pub fn load(
        mut self,
        checkpoint: Checkpoint,
        mut bars: Backfill,
        statements: Option<BTreeMap<String, Statement>>,
    ) -> Loaded {
        let length = checkpoint.bar();
        let Checkpoint(saved) = checkpoint;
        let losses = &mut Losses::default();

        // The clock.
        losses.take(saved.bar, "bar length", ENGINE);
        let grid = losses.take(saved.grid, "time", ENGINE);
        let same_grid = length == Some(self.plan.bar) && grid.is_some();
        if same_grid {
            self.clock.grid = grid.flatten();
            self.load_feeds(losses.or_empty(saved.feeds, "feeds' clocks", ENGINE));
            self.refits.schedule = losses.or_empty(saved.refits, "refit schedule", ENGINE);
        }

        // The instruments. Until the portfolios are back too, they have the splits of that time.
        let listed = self.universe.instruments.iter();
        let listed = listed.map(|one| one.splits.clone()).collect();
        let stored = losses.or_empty(saved.instruments, "instruments", ENGINE);
        let read = |one| losses.take(one, "state", "an instrument");
        let stored = Vec::from_iter(stored.into_iter().map(read));
        if !same_grid
            && bars.is_empty()
            && let Some(length) = length
        {
            bars = self.bars_in_windows(&stored, length);
        }
        hours::load(
            self.universe,
            self.clock,
            saved.hours,
            losses,
            self.warnings,
        );
        let closed = bars.take_closed(self.clock);
        let has_covariance = same_grid && self.load_covariance(saved.covariance, &stored, losses);
        let mut instruments = self.load_instruments(stored, closed, same_grid, losses);
        let marks = losses.or_empty(saved.options, "options' marks", ENGINE);
        for option in options::load(self.universe, marks) {
            let chain = option.map(|option| self.universe.chain_of(option));
            let factors = chain.map(|chain| [chain.index, chain.implied]);
            instruments.renumbering.options.push(option.zip(factors));
        }
        let terms = losses.or_empty(saved.model_terms, "models' settings", ENGINE);
        let same_terms = terms == Some(self.plan.model_terms());

        // The portfolios, and then today's splits and positions.
        let stored = losses.or_empty(saved.portfolios, "portfolios", ENGINE);
        let read = |one| losses.take(one, "state", "a portfolio");
        let stored = Vec::from_iter(stored.into_iter().filter_map(read));
        let sources = sources(&stored, losses);
        self.load_portfolios(stored, same_grid, &instruments.renumbering, losses);

        let changes = splits::apply(
            listed,
            self.plan,
            self.clock,
            self.universe,
            self.portfolios,
            self.corrected,
        );
        self.universe.follow_rewritten_hours();
        self.resume_instruments(|index| same_terms && instruments.tuned.contains(&index));
        self.universe.recall_expiries(self.clock);
        let market = Nowcast::new(self.clock, self.universe);
        let statements = statements.unwrap_or_else(|| self.still_in_force(&sources));
        self.portfolios.resume(statements, &market, self.warnings);
        self.warnings
            .extend(changes.report(self.universe, self.portfolios));
        for one in &self.portfolios.list {
            if let Some(source) = sources.get(&one.name)
                && one.statement.is_none()
            {
                self.warnings
                    .extend(splits::multiplied(one, &source.in_settings, &market));
            }
        }

        // The rules.
        let alerts = losses.or_empty(saved.alerts, "firing alerts", ENGINE);
        let watches = losses.or_empty(saved.watches, "rules' state", ENGINE);
        let now = self.clock.alert_time(None);
        self.alerts.extend(self.rules.resume(alerts, watches, now));

        for lost in &losses.0 {
            let warning = format!("cannot use {lost} in the checkpoint; the rest is kept");
            self.warnings.push(warning);
        }
        // Version 1 does not say which settings it ran under, but its models have their names.
        let same_models = same_terms || (terms.is_none() && !self.has_new_models());
        let models_are_back = has_covariance && instruments.whole && same_models;
        Loaded {
            backfill: bars,
            needs_fit: !models_are_back || !changes.restated.is_empty(),
            needs_filtering: !same_terms,
            damaged: !losses.0.is_empty(),
        }
    }

    /// Returns whether it came back. Another model's state serves until the new one is fitted.
    fn load_covariance(
        &mut self,
        saved: Section<Tracker>,
        instruments: &[Option<v2::Instrument>],
        losses: &mut Losses,
    ) -> bool {
        match losses.take(saved.checked(Tracker::is_sound), "covariance", ENGINE) {
            Some(tracker) if tracker.size() == instruments.len() => {
                self.universe.covariance = tracker.select(&self.old_places(instruments));
                true
            }
            _ => false,
        }
    }

    fn load_feeds(&mut self, feeds: Vec<v2::Feed>) {
        for saved in feeds {
            if let Some(feed) = self.clock.feed_named(&saved.name) {
                (feed.status.clock, feed.calendar.inferred) = (saved.clock, saved.session);
            }
        }
    }

    /// Where each of the stored instruments is now.
    fn new_indices(&self, stored: &[Option<v2::Instrument>]) -> Vec<Option<InstrumentIndex>> {
        let by_name = self.universe.by_name();
        let index = |saved: &v2::Instrument| by_name.get(&(&*saved.feed, &*saved.symbol)).copied();
        stored.iter().map(|saved| index(saved.as_ref()?)).collect()
    }

    /// Where each of the present instruments was.
    fn old_places(&self, stored: &[Option<v2::Instrument>]) -> Vec<Option<usize>> {
        let mut places = vec![None; self.universe.len()];
        for (old, index) in self.new_indices(stored).into_iter().enumerate() {
            if let Some(index) = index {
                places[index] = Some(old);
            }
        }
        places
    }

    /// The stored windows as bars of `length`.
    fn bars_in_windows(&self, stored: &[Option<v2::Instrument>], length: Span) -> Backfill {
        let mut bars = Vec::new();
        for (saved, index) in stored.iter().zip(self.new_indices(stored)) {
            if let (Some(saved), Some(instrument)) = (saved, index)
                && let Some(Some(Packed(windows))) = saved.windows.get()
                && let Some(KnownSplits::All(splits)) = saved.splits.get()
            {
                let candles = windows.history.candles(splits, length);
                bars.extend(candles.map(|candle| PastBar { instrument, candle }));
            }
        }
        Backfill::new(bars)
    }

    fn load_instruments(
        &mut self,
        stored: Vec<Option<v2::Instrument>>,
        closed: Backfill,
        same_grid: bool,
        losses: &mut Losses,
    ) -> Instruments {
        let mut closed = self.universe.by_instrument(closed);
        let mut indices = self.new_indices(&stored);
        let mut whole = indices
            .iter()
            .copied()
            .eq(self.universe.indices().map(Some));
        let mut tuned = BTreeSet::new();
        for (saved, place) in stored.into_iter().zip(&mut indices) {
            let (Some(saved), Some(index)) = (saved, *place) else {
                continue;
            };
            let one = &mut self.universe[index];
            let knows_units = instrument::load_prices(one, &saved, losses);
            if same_grid {
                let (candles, feed) = (std::mem::take(&mut closed[index]), &self.clock[one.feed]);
                let resumed =
                    instrument::load_models(one, saved, &candles, feed, self.plan, losses);
                whole &= resumed.volatility;
                tuned.extend(resumed.windows.then_some(index));
            } else {
                instrument::load_jumps(one, saved.jumps, losses);
            }
            if !knows_units {
                one.ledger.abandon();
                *place = None;
            }
        }
        // The store may have bars of an instrument that the checkpoint does not know.
        for (one, candles) in self.universe.instruments.iter_mut().zip(closed) {
            if !one
                .merge(&candles, &self.clock[one.feed], self.plan)
                .is_empty()
            {
                one.learn_window_again(&self.clock[one.feed].calendar, self.plan);
            }
        }
        Instruments {
            renumbering: Renumbering {
                instruments: indices,
                options: Vec::new(),
            },
            whole,
            tuned,
        }
    }

    /// The statements that the settings have not superseded.
    fn still_in_force(&self, sources: &Sources) -> BTreeMap<String, Statement> {
        let mut statements = BTreeMap::new();
        for settings in &self.plan.settings.portfolios {
            if let Some(source) = sources.get(&*settings.name)
                && let Some(statement) = &source.statement
                && source.in_settings == settings.positions
            {
                statements.insert(settings.name.clone(), statement.clone());
            }
        }
        statements
    }

    fn load_portfolios(
        &mut self,
        mut stored: Vec<v2::Portfolio>,
        same_grid: bool,
        renumbering: &Renumbering,
        losses: &mut Losses,
    ) {
        let market = Nowcast::new(self.clock, self.universe);
        for one in &mut self.portfolios.list {
            match stored.iter().position(|saved| saved.name == one.name) {
                Some(place) => {
                    let saved = stored.swap_remove(place);
                    if let Some(currency) = saved.currency.get() {
                        self.warnings.extend(one.keep_currency(currency, &market));
                    }
                    portfolio::load(one, saved, same_grid, renumbering, &market, losses);
                }
                // A new portfolio was flat until now.
                None => one.positions = Default::default(),
            }
            one.forecasts.refresh();
        }
    }

    /// Goes on with the present bar. Its forecasts stand, unless they did not come back.
    fn resume_instruments(&mut self, is_tuned: impl Fn(InstrumentIndex) -> bool) {
        let Some(end) = self.clock.grid else { return };
        for index in self.universe.indices() {
            let one = &mut self.universe[index];
            let calendar = &self.clock[one.feed].calendar;
            if one.ledger.open_forecast().is_some() {
                one.resume_bar(end, calendar);
            } else {
                one.begin_bar(end, calendar, self.plan);
            }
            if is_tuned(index) {
                one.tune_staleness(self.plan);
            } else {
                one.tune(self.plan);
            }
        }
        self.universe.issue_missing_forecasts(self.clock);
    }

    /// Whether the settings ask for a model that has no parameters yet, but enough bars for them.
    fn has_new_models(&self) -> bool {
        let other_covariance = self.universe.covariance.name() != &*self.plan.covariance_name();
        (other_covariance && self.universe.ripe().count() > 1)
            || self
                .universe
                .ripe()
                .any(|one| !one.bar_volatility.is_fitted())
    }
}
