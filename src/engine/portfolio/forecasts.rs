//! A portfolio's forecasts: writing them down when a bar begins, and scoring them as they mature.
//!
//! A forecast keeps the positions that it was made for, and counts only the bars in which their
//! markets are open. So nothing that the portfolio does afterwards changes how it is scored.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::position::{AtClose, Position};
use super::positions::Positions;
use crate::engine::averages::EwmaVariance;
use crate::engine::index::InstrumentIndex;
use crate::engine::plan::{FIRST_BARS, Plan};
use crate::engine::rows::{LongerHorizons, PortfolioBar, ScoredForecast};
use crate::engine::universe::Universe;
use crate::engine::universe::instrument::commit::Committed;
use crate::engine::universe::instrument::jumps::REMEMBERED_FOR;
use crate::market::{Span, Timestamp};
use crate::risk::{
    Basis, Capital, Draft, Forecast, Ledger, Method, RiskLevel, Scored, Tails, Term,
};

/// A bar is scored if positions with this share of the value at risk have a known return.
pub const ENOUGH_OBSERVED: f64 = 0.9;
const BASEL_CONFIDENCE: f64 = 0.99;
/// Earlier positions that no forecast waits on are swept out after this many changes.
const SETS_BETWEEN_SWEEPS: u64 = 16;
const MOST_DOUBTFUL_OUTCOMES: usize = 2000;

#[derive(Debug, Clone)]
pub struct Forecasts {
    pub ledger: Ledger,
    pub tails: Tails,
    /// The positions that waiting forecasts were made for, by number.
    pub sets: BTreeMap<u64, Arc<Positions>>,
    /// The start of the latest bar whose forecasts have been considered.
    pub issued: Option<Timestamp>,
    pub open: Option<OpenForecast>,
    /// The multipliers of `t-per-asset` at the start of the bar.
    pub per_asset: Option<Vec<RiskLevel>>,
    pub capital: Capital,
    /// The textbook model that the methods are compared with.
    pub baseline: EwmaVariance,
    /// The outcomes that a late split may yet change.
    pub doubtful: VecDeque<DoubtfulOutcome>,
}

/// A portfolio at the start of a bar.
pub struct Opening {
    pub values: Vec<f64>,
    pub worth: f64,
    pub gross: f64,
    /// Of the horizons that get a forecast now.
    pub drafts: Vec<Draft>,
    pub longer: Option<Box<LongerHorizons>>,
    pub volatility: Option<f64>,
}

/// What stood when the present bar began.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct OpenForecast {
    /// The number of its positions, and their values.
    pub positions: u64,
    pub values: Vec<f64>,
    gross: f64,
    /// These are fractions of the gross value.
    volatility: Option<f64>,
    level: Option<RiskLevel>,
    /// The VaR of the baseline, and then of each method that runs.
    var_by_method: Vec<f64>,
    #[serde(skip)]
    longer: Option<Box<LongerHorizons>>,
}

/// An outcome with a jump in it.
#[derive(Debug, Clone)]
pub struct DoubtfulOutcome {
    pub scored: Scored,
    pub matured: Timestamp,
    /// The instruments that jumped, and the value that moved with each at maturity.
    pub amounts: Vec<(InstrumentIndex, f64)>,
}

/// A bar that has just closed.
#[derive(Clone, Copy)]
pub struct Close<'a> {
    pub end: Timestamp,
    /// By instrument.
    pub bars: &'a Vec<Committed>,
    pub universe: &'a Universe,
    pub plan: &'a Plan,
}

impl Forecasts {
    pub fn new(terms: Vec<Term>, plan: &Plan) -> Self {
        let tails = Tails::cold(&plan.tails);
        Self {
            ledger: Ledger::new(terms, &tails),
            tails,
            sets: BTreeMap::new(),
            issued: None,
            open: None,
            per_asset: None,
            capital: Capital::default(),
            baseline: EwmaVariance::default(),
            doubtful: VecDeque::new(),
        }
    }

    /// Works out the ledger's multipliers again, after its tails or calibration have changed.
    pub fn refresh(&mut self) {
        self.ledger.refresh(&self.tails, self.per_asset.as_deref());
    }

    /// The number of a set of positions, which is added if it is not the latest.
    pub fn number_of(&mut self, positions: &Arc<Positions>) -> u64 {
        let next = match self.sets.last_key_value() {
            Some((&number, latest)) if latest.hold_the_same_as(positions) => return number,
            Some((&number, _)) => number + 1,
            None => 0,
        };
        self.sets.insert(next, Arc::clone(positions));
        next
    }

    fn sweep_sets(&mut self, latest: u64) {
        let waiting = self
            .ledger
            .pending()
            .map(|forecast| forecast.basis.positions);
        let needed: BTreeSet<u64> = waiting.chain([latest]).collect();
        self.sets.retain(|number, _| needed.contains(number));
    }

    /// Writes down the forecasts for the bar that begins at `start`.
    pub fn issue(&mut self, start: Timestamp, positions: &Arc<Positions>, opening: Opening) {
        let (known_sets, gross) = (self.sets.len(), opening.gross);
        let number = self.number_of(positions);
        if self.sets.len() > known_sets && number.is_multiple_of(SETS_BETWEEN_SWEEPS) {
            self.sweep_sets(number);
        }
        let basis = Basis {
            value: opening.worth,
            gross,
            positions: number,
        };
        for draft in opening.drafts {
            self.ledger.issue(start, basis, draft);
        }
        let forecast = self.ledger.open_forecast();
        self.open = Some(OpenForecast {
            positions: number,
            values: opening.values,
            gross,
            volatility: forecast.and(opening.volatility),
            level: forecast.map(|forecast| forecast.levels[0].times(1.0 / gross)),
            var_by_method: forecast.map_or_else(Vec::new, |forecast| self.var_by_method(forecast)),
            longer: opening.longer,
        });
    }

    /// A calibration learns only from forecasts of its own, so it runs only as the chosen method.
    fn compared_methods(&self) -> impl Iterator<Item = Method> + use<> {
        let chosen = self.tails.spec().method;
        let runs = move |&method: &Method| method != Method::Calibrated || method == chosen;
        Method::ALL.into_iter().filter(runs)
    }

    fn var_by_method(&self, forecast: &Forecast) -> Vec<f64> {
        if !self.tails.spec().every_method
            || forecast.model_deviation.is_none()
            || self.baseline.observations() < FIRST_BARS / 2
        {
            return Vec::new();
        }
        let gross = forecast.basis.gross;
        let deviation = forecast.deviation_of_model() / gross;
        let var = |method| match (method, &self.per_asset) {
            (Method::TPerAsset, Some(levels)) => deviation * levels[0].var,
            (Method::Calibrated, _) => {
                forecast.deviation / gross * self.ledger.multipliers(0)[0].var
            }
            _ => deviation * self.tails.level(method, 0).var,
        };
        let baseline = self.baseline.variance().sqrt() * self.tails.level(Method::Normal, 0).var;
        std::iter::once(baseline)
            .chain(self.compared_methods().map(var))
            .collect()
    }

    /// Ends the bar, in which the portfolio's time has run if it was `trading`. Gives the bar's row,
    /// if it had an opening, and the forecasts that matured.
    pub fn close_bar(
        &mut self,
        name: &Arc<str>,
        trading: bool,
        close: Close,
    ) -> (Option<PortfolioBar>, Vec<Scored>) {
        let open = self.open.take();
        let (sets, bars) = (&self.sets, close.bars);
        let set_of = |forecast: &Forecast| sets.get(&forecast.basis.positions);
        let bar_loss = open
            .as_ref()
            .and_then(|open| close.loss_in_bar(sets.get(&open.positions)?, &open.values));
        let all_open = bars.iter().all(|bar| bar.open);
        let traded = |forecast: &Forecast| {
            let any_open = |set: &Arc<Positions>| set.markets().any(|market| bars[market].open);
            all_open || forecast.bars == 1 || set_of(forecast).is_none_or(any_open)
        };
        let loss = |forecast: &Forecast| match forecast.bars {
            1 => bar_loss,
            _ => Some(forecast.basis.value - close.worth(set_of(forecast)?)?),
        };
        let mut matured = Vec::new();
        self.ledger
            .close_bar(&mut self.tails, trading, traded, loss, |scored| {
                matured.push(scored)
            });
        let row = open.map(|open| {
            let log_return = bar_loss.map(|loss| (-loss / open.gross).ln_1p());
            let log_return = log_return.filter(|log_return| log_return.is_finite());
            if let Some(log_return) = log_return {
                self.baseline.update(log_return);
            }
            let methods =
                std::iter::once("ewma-normal").chain(self.compared_methods().map(Method::name));
            PortfolioBar {
                portfolio: Arc::clone(name),
                end: close.end,
                log_return,
                volatility: open.volatility,
                var: open.level.map(|level| level.var),
                expected_shortfall: open.level.map(|level| level.es),
                var_by_method: methods.zip(open.var_by_method).collect(),
                longer: open.longer,
            }
        });
        (row, matured)
    }

    /// Enters an outcome in the record and in the capital's history.
    pub fn enter(&mut self, scored: &Scored) {
        self.ledger.enter(scored);
        if let Some(var) = self.basel_var(scored) {
            self.capital.push(var, scored.loss > var);
        }
    }

    /// The VaR of an outcome that counts as a day of the Basel capital charge.
    pub fn basel_var(&self, scored: &Scored) -> Option<f64> {
        if !scored.forecast.separate || self.ledger.term(scored.horizon).span != Span::DAY {
            return None;
        }
        let confidence = self
            .ledger
            .confidences
            .iter()
            .position(|&c| c == BASEL_CONFIDENCE)?;
        Some(scored.forecast.levels[confidence].var)
    }

    /// Keeps an outcome if any of its instruments jumped within it.
    pub fn keep_if_doubtful(&mut self, scored: Scored, close: Close) {
        while self
            .doubtful
            .front()
            .is_some_and(|old| close.end - old.matured > REMEMBERED_FOR)
        {
            self.doubtful.pop_front();
        }
        let forecast = &scored.forecast;
        let Some(positions) = self.sets.get(&forecast.basis.positions) else {
            return;
        };
        // One bar is scored on the return within it, which leaves out a gap or a night before it.
        let jumped = |member: InstrumentIndex| {
            let mut jumps = close.universe[member].jumps.since(forecast.issued);
            jumps.any(|jump| forecast.bars > 1 || jump.within_a_bar)
        };
        if positions.members.iter().any(|&member| jumped(member))
            && let Some(exposure) = positions.exposure(AtClose(close.universe))
        {
            let amounts = positions.members.iter().copied().zip(exposure.amounts);
            if self.doubtful.len() == MOST_DOUBTFUL_OUTCOMES {
                self.doubtful.pop_front();
            }
            self.doubtful.push_back(DoubtfulOutcome {
                amounts: amounts.filter(|&(member, _)| jumped(member)).collect(),
                matured: close.end,
                scored,
            });
        }
    }
}

/// An outcome as users get it: a row for each confidence.
pub fn rows_of(
    portfolio: &Arc<str>,
    scored: &Scored,
    matured: Timestamp,
    plan: &Plan,
) -> impl Iterator<Item = ScoredForecast> {
    let levels = plan.confidences().iter().zip(&scored.forecast.levels);
    levels.map(move |(&confidence, level)| ScoredForecast {
        portfolio: Arc::clone(portfolio),
        confidence,
        horizon: Arc::clone(&plan.horizons[scored.horizon].label),
        horizon_bars: scored.forecast.bars,
        issued: scored.forecast.issued,
        matured,
        gross_value: scored.forecast.basis.gross,
        var: level.var,
        expected_shortfall: level.es,
        loss: scored.loss,
        phase: scored.phase,
    })
}

impl Close<'_> {
    /// What positions with these opening values lost within the bar, if enough of that is known.
    fn loss_in_bar(&self, positions: &Positions, values: &[f64]) -> Option<f64> {
        if !self.knows_enough(positions, values, |bar| bar.log_return.is_some()) {
            return None;
        }
        let moved = |index: InstrumentIndex| self.bars[index].log_return.unwrap_or(0.0);
        let profit = |(position, &value): (&Position, &f64)| {
            position.profit_in_bar(value, moved, self.universe)
        };
        let profits = positions.list.iter().zip(values).map(profit);
        Some(-profits.sum::<Option<f64>>()?)
    }

    /// What positions are worth at the close, if enough of their prices were observed.
    fn worth(&self, positions: &Positions) -> Option<f64> {
        let exposure = positions.exposure(AtClose(self.universe))?;
        let known = self.knows_enough(positions, &exposure.values(), |bar| bar.observed);
        known.then_some(exposure.worth)
    }

    /// Whether each option's close is as fresh as its index's. One that stood still while its
    /// hedge moved would make up a profit or a loss, however little it is worth.
    fn knows_the_marks(&self, positions: &Positions, known: fn(&Committed) -> bool) -> bool {
        let universe = self.universe;
        positions.options().all(|option| {
            let index = universe.chain_of(option).index;
            let latest = universe[index].last_committed().unwrap_or(self.end);
            universe.options[option].closed.is_some_and(|marked| {
                marked.is_settled() || (known(&self.bars[index]) && !universe.lags(&marked, latest))
            })
        })
    }

    /// Whether the positions whose bar is `known` make up enough of the value at risk. One whose
    /// market is closed has stood still, and is not at risk.
    fn knows_enough(
        &self,
        positions: &Positions,
        values: &[f64],
        known: fn(&Committed) -> bool,
    ) -> bool {
        if positions.have_options && !self.knows_the_marks(positions, known) {
            return false;
        }
        let (mut seen, mut at_risk, mut closed) = (0.0, 0.0, 0.0);
        for (position, value) in positions.list.iter().zip(values) {
            let Some(market) = position.main_factor() else {
                continue;
            };
            let (bar, size) = (&self.bars[market], value.abs());
            if !position.is_risky() {
                continue;
            } else if !bar.open {
                closed += size;
                continue;
            }
            at_risk += size;
            if known(bar) {
                seen += size;
            }
        }
        // A daily row that is absent is a holiday, on which the price stands still. A weekend on
        // which only a part of the portfolio trades is no day of its record.
        if self.plan.bar >= Span::DAY {
            return seen > 0.0 && at_risk >= ENOUGH_OBSERVED * (at_risk + closed);
        }
        seen / at_risk >= ENOUGH_OBSERVED
    }
}
