//! The one table of figures. A rule watches a row of it, and the snapshot is filled from it.

use super::feed::Feed;
use super::index::{InstrumentIndex, InstrumentPair, OptionIndex, PortfolioIndex};
use super::portfolio::Portfolio;
use super::portfolio::all::Portfolios;
use super::portfolio::greeks::Greeks;
use super::portfolio::valuation::Valuation;
use super::refit::Refits;
use super::snapshot::finite;
use super::universe::nowcast::Nowcast;
use super::universe::options::chain::Chain;
use crate::market::FeedId;

/// What a figure is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Symbol(InstrumentIndex),
    Portfolio(PortfolioIndex),
    Pair(InstrumentPair),
    Feed(FeedId),
    /// By its place among the plan's model names.
    Model(usize),
    Option(OptionIndex),
    /// An underlying of options, by its place among the chains.
    Chain(usize),
}

/// Which of a figure's variants is wanted. Each number is a place in one of the plan's lists.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Query {
    pub horizon: usize,
    pub confidence: usize,
    pub duration_model: usize,
    pub scenario: usize,
    pub event_clock: bool,
}

/// How a figure is read for one kind of subject.
#[derive(Debug, Clone, Copy)]
pub enum Read {
    Symbol(fn(&Nowcast, InstrumentIndex, Query) -> Option<f64>),
    Portfolio(fn(&Valuation, Query) -> Option<f64>),
    Pair(fn(&Nowcast, InstrumentPair) -> Option<f64>),
    Feed(fn(&Feed) -> Option<f64>),
    Model(fn(&Refits, &str) -> Option<f64>),
    Option(fn(&Nowcast, OptionIndex) -> Option<f64>),
    Chain(fn(&Nowcast, &Chain) -> Option<f64>),
    /// Of a portfolio, in one underlying. The rule chooses which.
    Greek(fn(&Greeks) -> f64),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unit {
    /// The portfolio's currency; for a symbol, a fraction of its value.
    Money,
    Fraction,
    Annualised,
    Seconds,
    Times,
    Number,
    /// Units of an underlying.
    Coins,
    /// 1 while something is so, and 0 otherwise. It needs no limit.
    State,
    /// 1 for a moment when something happens. It needs no limit, and is kept firing for a while.
    Moment,
}

/// The keys of a rule that only some figures take.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Takes {
    Nothing,
    Horizon,
    Confidence,
    Clock,
    Model,
    Scenario,
    Window,
}

/// What a rule holds against its limit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Watched {
    /// No rule can watch it; it is only published.
    No,
    AsItIs,
    /// 1 when the reading differs from the last one.
    ForAChange,
    /// The reading's distance from the mean of the past bars' readings.
    AgainstItsPast,
}

#[derive(Debug)]
pub struct Figure {
    /// A rule's `metric`.
    pub name: &'static str,
    /// How a message calls it; for a state or a moment, what it says.
    pub words: &'static str,
    pub unit: Unit,
    pub takes: Takes,
    pub watched: Watched,
    /// One for each kind of subject that it has. The first is taken if a rule names none.
    pub reads: &'static [Read],
}

impl Figure {
    /// How it is read from the Greeks, if it is one of them.
    pub fn greek(&self) -> Option<fn(&Greeks) -> f64> {
        match self.reads {
            [Read::Greek(read)] => Some(*read),
            _ => None,
        }
    }

    /// Whether it is only ever 0 or 1.
    pub fn is_flag(&self) -> bool {
        matches!(self.unit, Unit::State | Unit::Moment)
    }

    /// Whether it tells of a change, which has no size and no figure of now.
    pub fn is_news(&self) -> bool {
        self.unit == Unit::Moment && self.name != BREACH.name
    }
}

/// Declares a static for each row, and the list of them all.
macro_rules! figures {
    ($($static:ident: $name:literal, $words:literal, $unit:ident, $takes:ident, $watched:ident,
       [$($kind:ident($read:expr)),+];)*) => {
        $(pub static $static: Figure = Figure {
            name: $name,
            words: $words,
            unit: Unit::$unit,
            takes: Takes::$takes,
            watched: Watched::$watched,
            reads: &[$(Read::$kind($read)),+],
        };)*
        pub static FIGURES: &[&Figure] = &[$(&$static),*];
    };
}

// In the readers, `p` is a portfolio's valuation, `m` the market, `i` an instrument, `q` the query.
figures! {
    VAR: "var", "VaR", Money, Horizon, AsItIs,
        [Portfolio(|p, q| Some(p.level(q.horizon, q.confidence)?.var)),
         Symbol(|m, i, q| Some(m.level(i, q.horizon, q.confidence)?.var))];
    EXPECTED_SHORTFALL: "expected_shortfall", "expected shortfall", Money, Horizon, AsItIs,
        [Portfolio(|p, q| Some(p.level(q.horizon, q.confidence)?.es)),
         Symbol(|m, i, q| Some(m.level(i, q.horizon, q.confidence)?.es))];
    BREACH: "breach", "has lost more in one bar than its VaR", Moment, Confidence, AsItIs,
        [Portfolio(|p, q| flag(p.breach(q.confidence).is_some())),
         Symbol(|m, i, q| flag(m.breach(i, q.confidence).is_some()))];
    BASEL_ZONE: "basel_zone", "Basel zone", Number, Horizon, AsItIs,
        [Portfolio(zone)];
    ZONE_CHANGE: "zone_change", "has changed its Basel zone", Moment, Horizon, ForAChange,
        [Portfolio(zone)];
    LOSS: "loss", "loss", Money, Window, AsItIs,
        [Portfolio(|p, _| p.loss()), Symbol(|m, i, _| m.loss(i))];
    DRAWDOWN: "drawdown", "drawdown", Money, Window, AsItIs,
        [Portfolio(|p, _| p.drawdown()), Symbol(drawdown)];
    VALUE: "value", "value", Money, Nothing, AsItIs,
        [Portfolio(|p, _| Some(p.exposure()?.value))];
    GROSS_VALUE: "gross_value", "gross value", Money, Nothing, AsItIs,
        [Portfolio(|p, _| Some(p.exposure()?.gross))];
    PROFIT: "profit", "profit", Money, Nothing, AsItIs,
        [Portfolio(|p, _| p.profit())];
    SCENARIO_LOSS: "scenario_loss", "loss in scenario", Money, Scenario, AsItIs,
        [Portfolio(|p, q| p.scenario_loss(&p.market.plan.settings.risk.scenarios[q.scenario]))];
    SCENARIO_VAR: "scenario_var", "VaR in scenario", Money, Scenario, AsItIs,
        [Portfolio(|p, q| p.scenario_var(&p.market.plan.settings.risk.scenarios[q.scenario]))];
    DIVERSIFICATION_BENEFIT: "diversification_benefit", "diversification benefit", Money, Nothing, No,
        [Portfolio(|p, _| p.diversification_benefit())];
    OVERNIGHT_VAR: "overnight_var", "overnight VaR", Money, Nothing, No,
        [Portfolio(|p, _| p.overnight_var())];
    CAPITAL: "capital", "capital charge", Money, Nothing, No,
        [Portfolio(|p, _| p.portfolio.forecasts.capital.charge())];
    CAPITAL_ADD_ON: "capital_add_on", "add-on to the capital multiplier", Number, Nothing, No,
        [Portfolio(|p, _| p.portfolio.forecasts.capital.add_on())];
    UNPRICED: "unpriced", "has a position without a price, so it has no VaR", State, Nothing, AsItIs,
        [Portfolio(unpriced)];
    VOLATILITY: "volatility", "volatility", Annualised, Clock, AsItIs,
        [Symbol(|m, i, q| if q.event_clock { m.event_volatility(i) } else { m.volatility(i) }),
         Portfolio(|p, _| p.volatility())];
    VOLATILITY_FORECAST: "volatility_forecast", "forecast volatility", Annualised, Horizon, No,
        [Symbol(|m, i, q| m.volatility_forecast(i, q.horizon))];
    HISTORY: "history", "history", Seconds, Nothing, No,
        [Symbol(|m, i, _| Some(m.history_seconds(i))), Portfolio(|p, _| p.history_seconds())];
    OVERNIGHT_VOLATILITY: "overnight_volatility", "overnight volatility", Fraction, Nothing, No,
        [Symbol(|m, i, _| m.overnight_deviation(i))];
    VOLATILITY_JUMP: "volatility_jump", "volatility against its own past", Times, Nothing, AsItIs,
        [Symbol(|m, i, _| m.volatility_jump(i))];
    PRICE: "price", "price", Number, Nothing, AsItIs,
        [Symbol(|m, i, _| Some(m.universe[i].last?.price))];
    RETURN: "return", "return", Fraction, Window, AsItIs,
        [Symbol(|m, i, _| Some(-m.loss(i)?)), Portfolio(portfolio_return)];
    STALE: "stale", "is stale: its price is too old to trust", State, Nothing, AsItIs,
        [Symbol(|m, i, _| flag(m.is_stale(i))),
         Portfolio(|p, _| flag(p.stale_names().next().is_some()))];
    EXPECTED_DURATION: "expected_duration", "expected wait between moves", Seconds, Model, AsItIs,
        [Symbol(|m, i, q| m.universe[i].events.expected_seconds(q.duration_model))];
    WAIT_PROBABILITY: "wait_probability", "chance of so long a wait for a move", Fraction, Model, AsItIs,
        [Symbol(|m, i, q| m.universe[i].events.wait_probability(q.duration_model, m.waited_until(i)?))];
    TRADED_VALUE: "traded_value", "traded value per bar", Number, Nothing, AsItIs,
        [Symbol(|m, i, _| Some(m.universe[i].traded_value.as_ref()?.filter.level().exp()))];
    LEVEL_SHIFT: "level_shift", "has seen a lasting shift in its traded value", Moment, Nothing, AsItIs,
        [Symbol(|m, i, _| flag(m.universe[i].traded_value.as_ref()?.shifted))];
    IMPLIED_VOLATILITY: "implied_volatility", "implied volatility", Annualised, Nothing, AsItIs,
        [Chain(|m, chain| m.implied_volatility(chain)), Option(|m, o| m.volatility_of_option(o))];
    VARIANCE_PREMIUM: "variance_premium", "implied less forecast volatility", Annualised, Nothing, AsItIs,
        [Chain(|m, chain| m.variance_premium(chain))];
    DELTA: "delta", "delta", Coins, Nothing, AsItIs, [Greek(|greeks| greeks.delta)];
    GAMMA: "gamma", "gamma", Coins, Nothing, AsItIs, [Greek(|greeks| greeks.gamma)];
    VEGA: "vega", "vega", Money, Nothing, AsItIs, [Greek(|greeks| greeks.vega)];
    THETA: "theta", "theta", Money, Nothing, AsItIs, [Greek(|greeks| greeks.theta)];
    CORRELATION: "correlation", "correlation", Number, Nothing, AsItIs,
        [Pair(correlation)];
    CORRELATION_BREAK: "correlation_break", "correlation's distance from its own past", Number, Nothing, AgainstItsPast,
        [Pair(correlation)];
    DISCONNECTED: "disconnected", "is disconnected", State, Nothing, AsItIs,
        [Feed(|feed| flag(!feed.status.connected))];
    REFIT_FAILED: "refit_failed", "could not be refitted, and keeps its last parameters", State, Nothing, AsItIs,
        [Model(|refits, model| flag(refits.is_failing(model)))];
}

fn flag(is_so: bool) -> Option<f64> {
    Some(is_so.into())
}

/// From the highest close in the models' window.
fn drawdown(market: &Nowcast, index: InstrumentIndex, _: Query) -> Option<f64> {
    let closes = market.universe[index].history.bars().iter();
    let peak = closes.map(|bar| bar.close).reduce(f64::max)?;
    Some((1.0 - market.price(index)? / peak).max(0.0))
}

/// The profit since the last close, over the gross value at that close or now, whichever is larger.
fn portfolio_return(valuation: &Valuation, _: Query) -> Option<f64> {
    let course = valuation.course(valuation.market.clock.closed_until())?;
    share_of_gross(0.0 - valuation.loss()?, course.gross)
}

/// An amount over a gross value. A portfolio that holds nothing and has lost nothing is at 0.
pub fn share_of_gross(amount: f64, gross: f64) -> Option<f64> {
    if amount == 0.0 {
        return Some(0.0);
    }
    finite(amount / gross)
}

fn zone(valuation: &Valuation, query: Query) -> Option<f64> {
    let ledger = &valuation.portfolio.forecasts.ledger;
    let record = &ledger.tracks[query.horizon].records[query.confidence];
    let zone = record.statistics(ledger.confidences[query.confidence]).zone;
    zone.map(f64::from)
}

/// A position's instrument has had its time to trade, and has not.
fn unpriced(valuation: &Valuation, _: Query) -> Option<f64> {
    let market = valuation.market;
    let is_overdue =
        |&index: &InstrumentIndex| market.universe[index].last.is_none() && market.is_stale(index);
    let lacks_a_mark = |option| market.mark(option).is_none() && market.is_stale_option(option);
    let mut options = valuation.portfolio.positions.options();
    flag(valuation.members().iter().any(is_overdue) || options.any(lacks_a_mark))
}

fn correlation(market: &Nowcast, pair: InstrumentPair) -> Option<f64> {
    market.correlation(pair)
}

/// Every figure at one moment. What several of them rest on is worked out once.
pub struct Measures<'a> {
    pub market: &'a Nowcast<'a>,
    pub portfolios: &'a Portfolios,
    valuations: Vec<Valuation<'a>>,
    pub refits: &'a Refits,
}

impl<'a> Measures<'a> {
    pub fn new(market: &'a Nowcast<'a>, portfolios: &'a Portfolios, refits: &'a Refits) -> Self {
        let valuations = portfolios
            .list
            .iter()
            .map(|one| Valuation::new(one, market));
        Self {
            market,
            portfolios,
            valuations: valuations.collect(),
            refits,
        }
    }

    /// The same, with another `portfolio` in the place of the one at `index`.
    pub fn with<'b>(&'b self, index: PortfolioIndex, portfolio: &'b Portfolio) -> Measures<'b> {
        let mut measures = Measures::new(self.market, self.portfolios, self.refits);
        measures.valuations[index.place()] = Valuation::new(portfolio, self.market);
        measures
    }

    pub fn valuation(&self, index: PortfolioIndex) -> &Valuation<'a> {
        &self.valuations[index.place()]
    }

    /// A figure's value. It is absent if it is unknown, or if the subject has no such figure.
    pub fn read(&self, figure: &Figure, subject: Subject, query: Query) -> Option<f64> {
        let market = self.market;
        let value = figure.reads.iter().find_map(|read| match (read, subject) {
            (Read::Symbol(read), Subject::Symbol(index)) => read(market, index, query),
            (Read::Portfolio(read), Subject::Portfolio(index)) => {
                read(self.valuation(index), query)
            }
            (Read::Pair(read), Subject::Pair(pair)) => read(market, pair),
            (Read::Feed(read), Subject::Feed(feed)) => read(&market.clock[feed]),
            (Read::Model(read), Subject::Model(model)) => {
                read(self.refits, &market.plan.model_names()[model])
            }
            (Read::Option(read), Subject::Option(option)) => read(market, option),
            (Read::Chain(read), Subject::Chain(chain)) => {
                read(market, &market.universe.chains[chain])
            }
            _ => None,
        });
        finite(value?)
    }
}
