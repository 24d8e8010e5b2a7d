//! What a rule can watch: one line a metric, and how each is read.

use super::{Rule, Subject};
use crate::engine::readings::Readings;
use crate::risk::RiskLevel;

/// The bars over which a correlation's own past is averaged.
pub(super) const CORRELATION_MEMORY: usize = 240;

/// The kinds of subject that a metric has. The first is taken if a rule names none.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Symbol,
    Book,
    Pair,
    Feed,
    Model,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Unit {
    /// The portfolio's currency; for a symbol, a fraction of its value.
    Money,
    Fraction,
    Annualised,
    Seconds,
    Times,
    Number,
    /// 1 while something is so, and 0 otherwise. It needs no limit.
    State,
    /// 1 for a moment when something happens. It needs no limit, and is kept firing for a while.
    Moment,
}

/// The keys of a rule that only some metrics take.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Takes {
    Nothing,
    Horizon,
    Confidence,
    Clock,
    Model,
    Scenario,
}

#[derive(Debug)]
pub(super) struct Metric {
    pub name: &'static str,
    /// How a message calls it; for a state or a moment, what it says.
    pub words: &'static str,
    pub kinds: &'static [Kind],
    pub unit: Unit,
    pub takes: Takes,
    pub read: fn(&Readings, &Rule, Subject) -> Option<f64>,
    pub against: Against,
}

/// What a reading is compared with before it meets the limit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Against {
    Nothing,
    /// The value becomes 1 when the reading differs from the last one.
    LastReading,
    /// The value becomes the distance from the mean of the past bars' readings.
    PastMean,
}

const fn metric(
    name: &'static str,
    words: &'static str,
    kinds: &'static [Kind],
    (unit, takes): (Unit, Takes),
    read: fn(&Readings, &Rule, Subject) -> Option<f64>,
) -> Metric {
    Metric {
        name,
        words,
        kinds,
        unit,
        takes,
        read,
        against: Against::Nothing,
    }
}

const SYMBOL: &[Kind] = &[Kind::Symbol];
const BOOK: &[Kind] = &[Kind::Book];
const BOOK_OR_SYMBOL: &[Kind] = &[Kind::Book, Kind::Symbol];
const SYMBOL_OR_BOOK: &[Kind] = &[Kind::Symbol, Kind::Book];

#[rustfmt::skip]
pub(super) static METRICS: &[Metric] = {
    use Takes::*;
    use Unit::*;
    &[
        metric("var", "VaR", BOOK_OR_SYMBOL, (Money, Horizon), |r, rule, s| Some(level(r, rule, s)?.var)),
        metric("expected_shortfall", "expected shortfall", BOOK_OR_SYMBOL, (Money, Horizon), |r, rule, s| Some(level(r, rule, s)?.es)),
        metric("breach", "has lost more in one bar than its VaR", BOOK_OR_SYMBOL, (Moment, Confidence), breach),
        metric("basel_zone", "Basel zone", BOOK, (Number, Horizon), zone),
        Metric { against: Against::LastReading, ..metric("zone_change", "has changed its Basel zone", BOOK, (Moment, Horizon), zone) },
        metric("loss", "loss since the last bar", BOOK_OR_SYMBOL, (Money, Nothing), loss),
        metric("value", "value", BOOK, (Money, Nothing), |r, _, s| Some(r.exposure(s.book()?)?.value)),
        metric("profit", "profit", BOOK, (Money, Nothing), |r, _, s| r.engine.books[s.book()?].profit(&r.engine.instruments)),
        metric("scenario_loss", "loss in scenario", BOOK, (Money, Scenario), |r, rule, s| r.scenario(s.book()?, rule.choice).0),
        metric("scenario_var", "VaR in scenario", BOOK, (Money, Scenario), |r, rule, s| r.scenario(s.book()?, rule.choice).1),
        metric("unpriced", "has a position without a price, so it has no VaR", BOOK, (State, Nothing), unpriced),
        metric("volatility", "volatility", SYMBOL_OR_BOOK, (Annualised, Clock), volatility),
        metric("volatility_jump", "volatility against its own past", SYMBOL, (Times, Nothing), |r, _, s| r.volatility_jump(s.symbol()?)),
        metric("price", "price", SYMBOL, (Number, Nothing), |r, _, s| Some(r.engine.instruments[s.symbol()?].last?.price)),
        metric("return", "return since the last bar", SYMBOL, (Fraction, Nothing), |r, rule, s| Some(-loss(r, rule, s)?)),
        metric("stale", "is stale: its price is too old to trust", SYMBOL_OR_BOOK, (State, Nothing), stale),
        metric("expected_duration", "expected wait between moves", SYMBOL, (Seconds, Model), |r, rule, s| r.engine.instruments[s.symbol()?].events.expected_seconds(rule.choice)),
        metric("wait_probability", "chance of so long a wait for a move", SYMBOL, (Fraction, Model), wait_probability),
        metric("traded_value", "traded value per bar", SYMBOL, (Number, Nothing), |r, _, s| Some(r.engine.instruments[s.symbol()?].level.as_ref()?.filter.level().exp())),
        metric("level_shift", "has seen a lasting shift in its traded value", SYMBOL, (Moment, Nothing), |r, _, s| Some(r.engine.instruments[s.symbol()?].level.as_ref()?.shifted.into())),
        metric("correlation", "correlation", &[Kind::Pair], (Number, Nothing), correlation),
        Metric { against: Against::PastMean, ..metric("correlation_break", "correlation's distance from its own past", &[Kind::Pair], (Number, Nothing), correlation) },
        metric("disconnected", "is disconnected", &[Kind::Feed], (State, Nothing), disconnected),
        metric("refit_failed", "could not be refitted, and keeps its last parameters", &[Kind::Model], (State, Nothing), refit_failed),
    ]
};

pub(super) fn level(readings: &Readings, rule: &Rule, subject: Subject) -> Option<RiskLevel> {
    match subject {
        Subject::Book(book) => readings.book_level(book, rule.horizon, rule.confidence),
        _ => readings.symbol_level(subject.symbol()?, rule.horizon, rule.confidence),
    }
}

fn volatility(readings: &Readings, rule: &Rule, subject: Subject) -> Option<f64> {
    match (subject, rule.event_clock) {
        (Subject::Book(book), _) => readings.book_volatility(book),
        (_, true) => readings.event_volatility(subject.symbol()?),
        (_, false) => readings.volatility(subject.symbol()?),
    }
}

/// The whole move since the last close, also across a gap or a night.
fn loss(readings: &Readings, _: &Rule, subject: Subject) -> Option<f64> {
    match subject {
        Subject::Book(book) => readings.loss(book, |progress| progress.whole),
        _ => {
            let index = subject.symbol()?;
            readings.engine.instruments[index].history.last()?;
            Some(-readings.progress(index).whole.exp_m1())
        }
    }
}

fn breach(readings: &Readings, rule: &Rule, subject: Subject) -> Option<f64> {
    Some(breach_of(readings, rule, subject).is_some().into())
}

/// The loss and the VaR, if the present bar's forecast is breached as prices now stand, or the
/// last bar's was.
pub(super) fn breach_of(readings: &Readings, rule: &Rule, subject: Subject) -> Option<(f64, f64)> {
    let engine = readings.engine;
    let (ledger, loss, members) = match subject {
        Subject::Book(index) => {
            let book = &engine.books[index];
            let loss = readings.loss(index, |progress| progress.per_bar);
            (&book.state.ledger, loss, book.members.clone())
        }
        _ => {
            let index = subject.symbol()?;
            let loss = -readings.progress(index).per_bar;
            (&engine.instruments[index].ledger, Some(loss), vec![index])
        }
    };
    // While late trades keep the bar open, the loss spans more than that one bar.
    let fractions = members
        .iter()
        .map(|&member| readings.progress(member).fraction);
    let bars = fractions.fold(1.0, f64::max);
    let standing = ledger
        .standing()
        .map(|forecast| forecast.levels[rule.confidence].var);
    let now = loss
        .zip(standing)
        .filter(|(loss, var)| *loss > var * bars.sqrt());
    now.or(ledger.last_breach(rule.confidence))
}

fn zone(readings: &Readings, rule: &Rule, subject: Subject) -> Option<f64> {
    let ledger = &readings.engine.books[subject.book()?].state.ledger;
    let confidence = readings.engine.plan.confidences()[rule.confidence];
    let record = ledger.record(rule.horizon, rule.confidence);
    record.statistics(confidence).zone.map(f64::from)
}

fn stale(readings: &Readings, _: &Rule, subject: Subject) -> Option<f64> {
    Some(f64::from(match subject {
        Subject::Book(book) => {
            (readings.engine.books[book].members.iter()).any(|&member| readings.is_stale(member))
        }
        _ => readings.is_stale(subject.symbol()?),
    }))
}

/// A position's instrument has had its time to trade, and has not.
fn unpriced(readings: &Readings, _: &Rule, subject: Subject) -> Option<f64> {
    let engine = readings.engine;
    let mut members = engine.books[subject.book()?].members.iter();
    Some((members.any(|&m| engine.instruments[m].last.is_none() && readings.is_stale(m))).into())
}

fn wait_probability(readings: &Readings, rule: &Rule, subject: Subject) -> Option<f64> {
    let index = subject.symbol()?;
    let events = &readings.engine.instruments[index].events;
    events.wait_probability(rule.choice, readings.waited_until(index)?)
}

fn correlation(readings: &Readings, _: &Rule, subject: Subject) -> Option<f64> {
    let Subject::Pair(a, b) = subject else {
        return None;
    };
    Some(readings.pair(a, b)?.correlation(0, 1))
}

fn disconnected(readings: &Readings, _: &Rule, subject: Subject) -> Option<f64> {
    let Subject::Feed(feed) = subject else {
        return None;
    };
    Some((!readings.engine.feeds[feed].status.connected).into())
}

fn refit_failed(readings: &Readings, _: &Rule, subject: Subject) -> Option<f64> {
    let Subject::Model(model) = subject else {
        return None;
    };
    let engine = readings.engine;
    Some((engine.schedule.failures(&engine.plan.model_names()[model]) > 0).into())
}
