//! All portfolios of an engine, and where each one's positions come from.

use std::collections::BTreeMap;
use std::ops::Index;

use super::Portfolio;
use super::forecasts::Close;
use super::positions::Positions;
use super::resolve::{Resolver, Stated, Statement};
use super::state::RiskState;
use super::valuation::Valuation;
use crate::SettingError;
use crate::engine::index::PortfolioIndex;
use crate::engine::plan::{Plan, require, require_own_name};
use crate::engine::rows::{PortfolioBar, ScoredForecast};
use crate::engine::settings::EVERY;
use crate::engine::universe::Universe;
use crate::engine::universe::nowcast::Nowcast;
use crate::market::{Span, Timestamp};

/// Positions dated later than event time by more than this were dated by the wall clock.
const DATED_AHEAD: Span = Span::HOUR;

/// A change of positions that cannot be made.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PositionsError {
    /// The settings have no such portfolio.
    #[error("there is no portfolio named {0:?}")]
    UnknownPortfolio(String),
    /// A position names no instrument, is no number, or cannot be converted.
    #[error(transparent)]
    Position(#[from] SettingError),
}

/// A statement that these are the units held now.
pub fn dated_now(units: BTreeMap<String, f64>, market: &Nowcast) -> Statement {
    let now = market.clock.now().or(market.clock.wall);
    // The store keeps milliseconds.
    let as_of = now.unwrap_or(Timestamp::MAX).floor(Span::from_millis(1));
    let stated = |(name, units)| (name, Stated { units, as_of });
    units.into_iter().map(stated).collect()
}

/// In the order of the settings.
#[derive(Debug)]
pub struct Portfolios {
    pub list: Vec<Portfolio>,
}

impl Portfolios {
    pub fn new(market: &Nowcast, warnings: &mut Vec<String>) -> Result<Self, SettingError> {
        let (plan, universe) = (market.plan, market.universe);
        let (listed, mut list) = (&plan.settings.portfolios, Vec::new());
        for (place, settings) in listed.iter().enumerate() {
            let key = format!("portfolios[{place}]");
            let earlier = listed[..place].iter().map(|other| other.name.as_str());
            require_own_name(&key, &settings.name, earlier)?;
            let problem = "is read only by the volmon program; call Engine::set_positions";
            let has_no_file = settings.positions_file.is_none();
            require(has_no_file, &format!("{key}.positions_file"), problem)?;
            let has_no_accounts = settings.accounts.is_empty();
            require(has_no_accounts, &format!("{key}.accounts"), problem)?;
            let prefix = format!("{key}.");
            let mut resolver = Resolver::new(&prefix, settings, universe, plan)?;
            let currency = resolver.currency();
            let positions = resolver.positions(None, &currency)?;
            warnings.append(&mut resolver.warnings);
            let mut portfolio = Portfolio::new(&settings.name, &currency, positions, market);
            portfolio.positions_unknown = settings.positions_unknown;
            list.push(portfolio);
        }
        if listed.is_empty() && plan.reads_files {
            let mut equal = Portfolio::new("equal", "", Positions::default(), market);
            equal.rebalanced = true;
            list.push(equal);
        }
        for (place, scenario) in plan.settings.risk.scenarios.iter().enumerate() {
            for symbol in scenario.prices.keys().filter(|symbol| *symbol != EVERY) {
                // An account may yet bring an underlying that no feed has.
                if universe.prices_of(symbol).next().is_none() && !plan.settings.has_accounts {
                    universe.find(&format!("risk.scenarios[{place}].prices.{symbol}"), symbol)?;
                }
            }
        }
        let mut portfolios = Self { list };
        portfolios.mark(universe);
        Ok(portfolios)
    }

    pub fn indices(&self) -> impl Iterator<Item = PortfolioIndex> + use<> {
        (0..self.list.len()).map(PortfolioIndex::new)
    }

    /// All but `equal`.
    fn with_accounts(&mut self) -> impl Iterator<Item = &mut Portfolio> {
        self.list.iter_mut().filter(|one| !one.rebalanced)
    }

    fn place_of(&self, name: &str) -> Result<usize, PositionsError> {
        let is_it = |portfolio: &Portfolio| *portfolio.name == *name && !portfolio.rebalanced;
        let place = self.list.iter().position(is_it);
        place.ok_or_else(|| PositionsError::UnknownPortfolio(name.to_owned()))
    }

    pub fn index_of(&self, name: &str) -> Result<PortfolioIndex, PositionsError> {
        self.place_of(name).map(PortfolioIndex::new)
    }

    /// Dates these units now, and checks that the portfolio could hold them.
    pub fn state(
        &self,
        name: &str,
        units: BTreeMap<String, f64>,
        market: &Nowcast,
    ) -> Result<Statement, PositionsError> {
        let statement = dated_now(units, market);
        self.list[self.place_of(name)?].resolve(Some(&statement), market)?;
        Ok(statement)
    }

    /// Gives a portfolio other positions.
    pub fn set(
        &mut self,
        name: &str,
        statement: Statement,
        market: &Nowcast,
        warnings: &mut Vec<String>,
    ) -> Result<(), PositionsError> {
        let place = self.place_of(name)?;
        let portfolio = &mut self.list[place];
        let (positions, guesses) = portfolio.resolve(Some(&statement), market)?;
        let (_, told) = portfolio
            .resolve(portfolio.statement.as_ref(), market)
            .unwrap_or_default();
        warnings.extend(guesses.into_iter().filter(|guess| !told.contains(guess)));
        portfolio.statement = Some(statement);
        self.trade_to(place, positions, market);
        self.share_learning();
        Ok(())
    }

    /// Gives the portfolio at `place` these positions. If it has to learn anew, and another has
    /// already learnt for the like of them, it takes that over.
    fn trade_to(&mut self, place: usize, positions: Positions, market: &Nowcast) {
        let epoch = self.list[place].learning.epoch;
        self.list[place].trade_to(positions, market);
        if self.list[place].learning.epoch != epoch {
            self.teach(place, self.alike(&self.list[place], market));
        }
    }

    /// A copy of one of the portfolios, as [`Self::set`] would leave it with these positions.
    pub fn after_trade(
        &self,
        portfolio: &Portfolio,
        positions: Positions,
        market: &Nowcast,
    ) -> Portfolio {
        let mut copy = portfolio.clone();
        copy.trade_to(positions, market);
        if copy.learning.epoch != portfolio.learning.epoch
            && let Some(teacher) = self.alike(&copy, market)
        {
            copy.learn_from(&self.list[teacher]);
        }
        if let Some(teacher) = self.senior_twin(&copy) {
            copy.learn_from(&self.list[teacher]);
        }
        copy
    }

    /// The place of another portfolio that has learnt for positions like the `learner`'s.
    fn alike(&self, learner: &Portfolio, market: &Nowcast) -> Option<usize> {
        let committed = market.committed();
        self.list.iter().position(|other| {
            other.name != learner.name
                && other.can_teach(learner)
                && other.learning.applies_to(&learner.positions, &committed)
        })
    }

    /// The place of the other portfolio that has had the `learner`'s risks longest.
    fn senior_twin(&self, learner: &Portfolio) -> Option<usize> {
        let is_senior_twin = |&other: &usize| {
            let other = &self.list[other];
            other.learning.held_since < learner.learning.held_since
                && other.name != learner.name
                && other.positions.have_the_risks_of(&learner.positions)
                && other.can_teach(learner)
        };
        let twins = (0..self.list.len()).filter(is_senior_twin);
        twins.min_by_key(|&other| self.list[other].learning.held_since)
    }

    /// Portfolios with the same risks must have the same VaR. One that has only just taken them on
    /// has no forecasts waiting on them, and would miss what those teach. So the one that has had
    /// them longest learns for all.
    pub fn share_learning(&mut self) {
        for place in 0..self.list.len() {
            self.teach(place, self.senior_twin(&self.list[place]));
        }
    }

    fn teach(&mut self, learner: usize, teacher: Option<usize>) {
        if let Some(teacher) = teacher
            && let Ok([learner, teacher]) = self.list.get_disjoint_mut([learner, teacher])
        {
            learner.learn_from(teacher);
        }
    }

    /// Gives each portfolio the positions of its statement, or else those in the settings.
    pub fn resume(
        &mut self,
        mut statements: BTreeMap<String, Statement>,
        market: &Nowcast,
        warnings: &mut Vec<String>,
    ) {
        for place in 0..self.list.len() {
            let portfolio = &mut self.list[place];
            if portfolio.rebalanced {
                continue;
            }
            portfolio.statement = statements.remove(&*portfolio.name);
            let resolved = portfolio
                .resolve(portfolio.statement.as_ref(), market)
                .or_else(|error| {
                    let name = &portfolio.name;
                    warnings.push(format!(
                        "portfolio {name} is back to the positions in the settings: {error}"
                    ));
                    portfolio.statement = None;
                    portfolio.resolve(None, market)
                });
            if let Ok((positions, _)) = resolved {
                self.trade_to(place, positions, market);
            }
        }
        self.share_learning();
    }

    /// The positions that were set while running, by portfolio.
    pub fn statements(&self) -> BTreeMap<String, Statement> {
        let entry = |one: &Portfolio| Some((one.name.to_string(), one.statement.clone()?));
        self.list.iter().filter_map(entry).collect()
    }

    /// Checks that these portfolios can go on with the positions that were set for the `old` ones,
    /// wherever the settings give the same positions as the `old_plan` did.
    pub fn can_continue(
        &self,
        old: &Self,
        old_plan: &Plan,
        market: &Nowcast,
    ) -> Result<(), SettingError> {
        for (place, settings) in market.plan.settings.portfolios.iter().enumerate() {
            let portfolio = &self.list[place];
            let Some(old) = old.list.iter().find(|old| old.name == portfolio.name) else {
                continue;
            };
            let currency = portfolio.currency_after(&old.currency, market);
            let resolved = portfolio.resolve_in(currency, old.statement.as_ref(), market);
            let superseded = old_plan
                .portfolio(&settings.name)
                .is_none_or(|old| old.positions != settings.positions);
            if !superseded
                && old.statement.is_some()
                && let Err(error) = resolved
            {
                let problem = format!(
                    "the positions that were set for {} while running do not fit these settings \
                     ({error}). Change those positions first, or give it new ones here",
                    settings.name
                );
                return Err(SettingError::new(
                    format!("portfolios[{place}].positions"),
                    problem,
                ));
            }
        }
        Ok(())
    }

    /// Brings the accounts up to date, after an instrument without a live price has had a price.
    #[cold]
    pub fn mark(&mut self, universe: &Universe) {
        for portfolio in self.with_accounts() {
            portfolio.follow_prices(universe);
        }
    }

    /// Positions that were set before any event had to be dated by the wall clock. If the events
    /// turn out to be a recording of the past, the positions are those of its start.
    #[cold]
    pub fn redate(&mut self, market: &Nowcast) {
        let Some(now) = market.clock.now() else {
            return;
        };
        for portfolio in &mut self.list {
            let Some(statement) = &mut portfolio.statement else {
                continue;
            };
            let mut redated = false;
            for stated in statement.values_mut() {
                if stated.as_of > now + DATED_AHEAD {
                    stated.as_of = now.floor(Span::from_millis(1));
                    redated = true;
                }
            }
            if redated {
                portfolio.resolve_again(market);
            }
        }
    }

    /// Takes out of the books what has expired, or puts it there as cash.
    pub fn follow_expiries(&mut self, market: &Nowcast) {
        for place in 0..self.list.len() {
            let portfolio = &self.list[place];
            if !portfolio.rebalanced
                && let Ok((positions, _)) = portfolio.resolve(portfolio.statement.as_ref(), market)
            {
                self.trade_to(place, positions, market);
            }
        }
    }

    /// Looks for currencies and exchange rates again, after a file has shown a new symbol.
    pub fn find_missing_rates(&mut self, market: &Nowcast) {
        for portfolio in self.with_accounts() {
            portfolio.resolve_again(market);
        }
    }

    /// A warning for each position that no price converts.
    pub fn unconverted(&self) -> impl Iterator<Item = String> {
        self.list.iter().flat_map(|portfolio| {
            let lacking = portfolio
                .positions
                .list
                .iter()
                .filter(|position| position.rates.is_none());
            lacking.map(|position| {
                format!(
                    "portfolio {} has no figures: no symbol converts {} into {}. Add such a pair, \
                     or state its currency in `quotes`",
                    portfolio.name, position.name, portfolio.currency
                )
            })
        })
    }

    /// Call it when past hours have changed, or an instrument has had its first price.
    pub fn check_hours(&mut self, market: &Nowcast) {
        for portfolio in &mut self.list {
            portfolio.check_hours(market);
        }
    }

    /// Call it before the instruments close a bar.
    pub fn latch_breaches(&mut self, market: &Nowcast) {
        for portfolio in &mut self.list {
            portfolio.latch_breaches(market);
        }
    }

    pub fn close_bar(
        &mut self,
        close: Close,
        backfilling: bool,
        rows: &mut Vec<PortfolioBar>,
        outcomes: &mut Vec<ScoredForecast>,
    ) {
        for portfolio in &mut self.list {
            rows.extend(portfolio.close_bar(close, backfilling, outcomes));
        }
        self.share_learning();
    }

    pub fn begin_bar(&mut self, end: Timestamp, committed: &Nowcast) {
        for portfolio in &mut self.list {
            portfolio.begin_bar(end, committed);
        }
    }

    /// What each one's VaR rests on after the close at `time`.
    pub fn states(&self, time: Timestamp, committed: &Nowcast) -> Vec<RiskState> {
        let state = |portfolio| {
            let horizons = 0..committed.plan.horizons.len();
            RiskState::of(&Valuation::new(portfolio, committed), time, horizons)
        };
        self.list.iter().filter_map(state).collect()
    }

    /// Goes on with the present bar after a restart or a reload. Its forecasts stand, and only a
    /// portfolio that has none yet writes them down.
    pub fn resume_bar(&mut self, market: &Nowcast) {
        self.check_hours(market);
        let Some(end) = market.clock.grid else { return };
        for portfolio in &mut self.list {
            if portfolio.forecasts.issued != market.clock.closed_until() {
                portfolio.begin_bar(end, &market.committed());
            }
        }
    }

    pub fn abandon_forecasts(&mut self) {
        for portfolio in &mut self.list {
            portfolio.forecasts.ledger.abandon();
        }
    }

    /// Makes the next job estimate the tails that did not outlast a restart, or whose job was lost
    /// in it. Returns whether any tails are wanted.
    pub fn ask_for_missing_tails(&mut self) -> bool {
        for portfolio in &mut self.list {
            let missing =
                !portfolio.forecasts.tails.is_estimated() || portfolio.learning.wants_rehearsal;
            portfolio.learning.wants_tails |= missing;
        }
        self.want_tails()
    }

    /// Whether any has changed its positions since its tails were estimated.
    pub fn want_tails(&self) -> bool {
        self.list
            .iter()
            .any(|portfolio| portfolio.learning.wants_tails)
    }
}

impl Index<PortfolioIndex> for Portfolios {
    type Output = Portfolio;

    fn index(&self, index: PortfolioIndex) -> &Portfolio {
        &self.list[index.place()]
    }
}
