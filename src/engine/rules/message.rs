//! What an alert says: the value, the limit, the unit and the largest contributor.

use std::collections::BTreeMap;

use super::Rule;
use crate::engine::index::InstrumentIndex;
use crate::engine::measures::{
    BREACH, EXPECTED_SHORTFALL, Measures, Subject, Takes, Unit, VAR, VOLATILITY,
};
use crate::view::figures;

/// The most symbols that a message lists.
const MOST_NAMES: usize = 5;

pub(super) struct Message {
    pub summary: String,
    pub annotations: BTreeMap<String, String>,
}

impl Rule {
    /// The message for a `value` that has crossed the limit or, if not `firing`, come back.
    pub(super) fn message(
        &self,
        measures: &Measures,
        subject: Subject,
        value: f64,
        firing: bool,
    ) -> Message {
        let (name, what) = (name_of(subject, measures), self.what(measures));
        let mut annotations = BTreeMap::new();
        let mut summary = if matches!(self.figure.unit, Unit::State | Unit::Moment) {
            if firing {
                format!(
                    "{name} {what}{}",
                    self.detail(measures, subject).unwrap_or_default()
                )
            } else {
                format!("Over: {name} {what}")
            }
        } else {
            let nearer_above = self.limits.below.is_none_or(|below| {
                self.limits
                    .above
                    .is_some_and(|above| value > below.midpoint(above))
            });
            let limit = if nearer_above {
                self.limits.above
            } else {
                self.limits.below
            }
            .unwrap_or(value);
            let side = match (firing, nearer_above) {
                (false, _) => "back within",
                (true, true) => "above",
                (true, false) => "below",
            };
            let (unit, shown) = self.unit(measures, subject);
            annotations.insert("value".into(), value.to_string());
            annotations.insert("limit".into(), limit.to_string());
            annotations.extend((!unit.is_empty()).then(|| ("unit".into(), unit.into())));
            format!(
                "{name} {what} is {}, {side} the limit of {}",
                shown(value),
                shown(limit)
            )
        };
        if firing && let Some((position, share)) = self.contributor(measures, subject) {
            summary += &format!("; largest contributor {position} ({:.0}%)", share * 100.0);
            annotations.insert("contributor".into(), position.into());
        }
        Message {
            summary,
            annotations,
        }
    }

    fn what(&self, measures: &Measures) -> String {
        let (plan, words) = (measures.market.plan, self.figure.words);
        let confidence = figures::confidence(plan.confidences()[self.query.confidence]);
        let horizon = &plan.horizons[self.query.horizon].label;
        match (self.figure.takes, self.figure.unit) {
            (Takes::Horizon | Takes::Confidence, Unit::Moment) => {
                format!("{words} ({horizon}, {confidence})")
            }
            (Takes::Horizon, _) => format!("{horizon} {confidence} {words}"),
            (Takes::Clock, _) if self.query.event_clock => format!("event-clock {words}"),
            (Takes::Scenario, _) => {
                format!(
                    "{words} {}",
                    plan.settings.risk.scenarios[self.query.scenario].name
                )
            }
            _ => words.into(),
        }
    }

    /// The facts behind a state or a moment.
    fn detail(&self, measures: &Measures, subject: Subject) -> Option<String> {
        let market = measures.market;
        match (self.figure.name, subject) {
            ("stale" | "unpriced", Subject::Portfolio(index)) => {
                let members = measures.valuation(index).members().iter();
                let stale = members.filter(|&&member| market.is_stale(member));
                let names = stale.map(|&member| &*market.universe[member].label);
                Some(format!(
                    " ({})",
                    Vec::from_iter(names.take(MOST_NAMES)).join(", ")
                ))
            }
            ("stale", Subject::Symbol(index)) => Some(match market.universe[index].last {
                Some(last) => format!(" (last trade {})", last.time),
                None => " (it has never traded)".into(),
            }),
            ("zone_change", _) => {
                let zone = measures.read(self.figure, subject, self.query)?;
                Some(format!(
                    ": now {}",
                    ["green", "yellow", "red"].get(zone as usize)?
                ))
            }
            ("breach", _) => {
                let breach = match subject {
                    Subject::Portfolio(index) => {
                        measures.valuation(index).breach(self.query.confidence)?
                    }
                    Subject::Symbol(index) => market.breach(index, self.query.confidence)?,
                    _ => return None,
                };
                let (_, shown) = money(measures, subject);
                Some(format!(
                    ": {} against {}",
                    shown(breach.loss),
                    shown(breach.var)
                ))
            }
            _ => None,
        }
    }

    /// The unit's name, and how a value in it is shown.
    fn unit<'a>(&self, measures: &Measures<'a>, subject: Subject) -> Shown<'a> {
        match self.figure.unit {
            Unit::Money => money(measures, subject),
            Unit::Fraction => ("ratio", Box::new(percent)),
            Unit::Annualised => (
                "annualised ratio",
                Box::new(|v| format!("{} a year", percent(v))),
            ),
            Unit::Seconds => ("seconds", Box::new(|v| format!("{} s", amount(v)))),
            Unit::Times => ("times", Box::new(|v| format!("{v:.1} times"))),
            Unit::Number | Unit::State | Unit::Moment => ("", Box::new(amount)),
        }
    }

    /// The position with the largest share of a portfolio's risk, and that share.
    fn contributor<'a>(&self, measures: &Measures<'a>, subject: Subject) -> Option<(&'a str, f64)> {
        let of_risk = [&VAR, &EXPECTED_SHORTFALL, &VOLATILITY, &BREACH];
        let Subject::Portfolio(index) = subject else {
            return None;
        };
        if !of_risk.iter().any(|figure| figure.name == self.figure.name) {
            return None;
        }
        let valuation = measures.valuation(index);
        let names = valuation
            .portfolio
            .positions
            .list
            .iter()
            .map(|position| &*position.name);
        let shares = names.zip(valuation.shares(self.query.horizon)?);
        shares.max_by(|(_, a), (_, b)| a.total_cmp(b))
    }
}

type Shown<'a> = (&'a str, Box<dyn Fn(f64) -> String + 'a>);

fn money<'a>(measures: &Measures<'a>, subject: Subject) -> Shown<'a> {
    if let Subject::Portfolio(index) = subject {
        let currency = &*measures.valuation(index).portfolio.currency;
        if !currency.is_empty() {
            return (
                currency,
                Box::new(move |v| format!("{} {currency}", amount(v))),
            );
        }
    }
    ("ratio", Box::new(percent))
}

fn amount(value: f64) -> String {
    figures::amount(Some(value))
}

fn percent(fraction: f64) -> String {
    figures::percent(Some(fraction))
}

fn name_of(subject: Subject, measures: &Measures) -> String {
    let market = measures.market;
    let label = |index: InstrumentIndex| &market.universe[index].label;
    match subject {
        Subject::Symbol(index) => label(index).to_string(),
        Subject::Pair(pair) => format!("{} and {}", label(pair.symbol), label(pair.other)),
        Subject::Portfolio(index) => measures.valuation(index).portfolio.name.to_string(),
        Subject::Feed(feed) => format!("feed {}", market.clock[feed].name),
        Subject::Model(model) => format!("model {}", market.plan.model_names()[model]),
    }
}
