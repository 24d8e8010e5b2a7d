//! What an alert says: the value, the limit, the unit and the largest contributor.

use std::collections::BTreeMap;

use super::metric::{Takes, Unit};
use super::{Rule, Subject};
use crate::engine::readings::Readings;
use crate::view::figures;

pub(super) struct Message {
    pub summary: String,
    pub annotations: BTreeMap<String, String>,
}

impl Rule {
    /// The message for a `value` that has crossed the limit or, if not `firing`, come back.
    pub(super) fn message(
        &self,
        readings: &Readings,
        subject: Subject,
        value: f64,
        firing: bool,
    ) -> Message {
        let (name, what) = (subject.name(readings), self.what(readings));
        let mut annotations = BTreeMap::new();
        let mut summary = if matches!(self.metric.unit, Unit::State | Unit::Moment) {
            let over = if firing { "" } else { "Over: " };
            format!(
                "{over}{name} {what}{}",
                self.detail(readings, subject)
                    .filter(|_| firing)
                    .unwrap_or_default()
            )
        } else {
            let nearer_above = self.below.is_none_or(|below| {
                self.above
                    .is_some_and(|above| value > below.midpoint(above))
            });
            let limit = if nearer_above { self.above } else { self.below }.unwrap_or(value);
            let side = match (firing, nearer_above) {
                (false, _) => "back within",
                (true, true) => "above",
                (true, false) => "below",
            };
            let (unit, shown) = self.unit(readings, subject);
            annotations.insert("value".into(), value.to_string());
            annotations.insert("limit".into(), limit.to_string());
            annotations.extend((!unit.is_empty()).then(|| ("unit".into(), unit.into())));
            format!(
                "{name} {what} is {}, {side} the limit of {}",
                shown(value),
                shown(limit)
            )
        };
        if let Some((position, share)) = self.contributor(readings, subject).filter(|_| firing) {
            summary += &format!("; largest contributor {position} ({:.0}%)", share * 100.0);
            annotations.insert("contributor".into(), position.into());
        }
        Message {
            summary,
            annotations,
        }
    }

    fn what(&self, readings: &Readings) -> String {
        let (plan, words) = (&readings.engine.plan, self.metric.words);
        let confidence = figures::confidence(plan.confidences()[self.confidence]);
        let horizon = &plan.horizons[self.horizon].label;
        match (self.metric.takes, self.metric.unit) {
            (Takes::Horizon | Takes::Confidence, Unit::Moment) => {
                format!("{words} ({horizon}, {confidence})")
            }
            (Takes::Horizon, _) => format!("{horizon} {confidence} {words}"),
            (Takes::Clock, _) if self.event_clock => format!("event-clock {words}"),
            (Takes::Scenario, _) => {
                format!("{words} {}", plan.settings.risk.scenarios[self.choice].name)
            }
            _ => words.into(),
        }
    }

    /// The facts behind a state or a moment.
    fn detail(&self, readings: &Readings, subject: Subject) -> Option<String> {
        let engine = readings.engine;
        match (self.metric.name, subject) {
            ("stale" | "unpriced", Subject::Book(book)) => {
                let members = engine.books[book].members.iter();
                let stale = members.filter(|&&member| readings.is_stale(member));
                let names: Vec<&str> = stale
                    .map(|&m| &*engine.instruments[m].label)
                    .take(5)
                    .collect();
                Some(format!(" ({})", names.join(", ")))
            }
            ("stale", Subject::Symbol(index)) => Some(match engine.instruments[index].last {
                Some(last) => format!(" (last trade {})", last.time),
                None => " (it has never traded)".into(),
            }),
            ("zone_change", _) => {
                let zone = (self.metric.read)(readings, self, subject)?;
                Some(format!(
                    ": now {}",
                    ["green", "yellow", "red"].get(zone as usize)?
                ))
            }
            ("breach", _) => {
                let (loss, var) = super::metric::breach_of(readings, self, subject)?;
                let (_, shown) = money(readings, subject);
                Some(format!(": {} against {}", shown(loss), shown(var)))
            }
            _ => None,
        }
    }

    /// The unit's name, and how a value in it is shown.
    fn unit<'a>(&self, readings: &Readings<'a>, subject: Subject) -> Shown<'a> {
        match self.metric.unit {
            Unit::Money => money(readings, subject),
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
    fn contributor<'a>(&self, readings: &Readings<'a>, subject: Subject) -> Option<(&'a str, f64)> {
        let of_risk =
            ["var", "expected_shortfall", "volatility", "breach"].contains(&self.metric.name);
        let book = subject.book().filter(|_| of_risk)?;
        let shares = readings.shares(book, self.horizon)?.into_iter().enumerate();
        let (leg, share) = shares.max_by(|a, b| a.1.total_cmp(&b.1))?;
        Some((&readings.engine.books[book].names[leg], share))
    }
}

type Shown<'a> = (&'a str, Box<dyn Fn(f64) -> String + 'a>);

fn money<'a>(readings: &Readings<'a>, subject: Subject) -> Shown<'a> {
    let currency = subject
        .book()
        .map(|book| &*readings.engine.books[book].currency);
    match currency.filter(|currency| !currency.is_empty()) {
        Some(currency) => (
            currency,
            Box::new(move |v| format!("{} {currency}", amount(v))),
        ),
        None => ("ratio", Box::new(percent)),
    }
}

fn amount(value: f64) -> String {
    figures::amount(Some(value))
}

fn percent(fraction: f64) -> String {
    figures::percent(Some(fraction))
}

impl Subject {
    fn name(self, readings: &Readings) -> String {
        let engine = readings.engine;
        let label = |index: usize| &engine.instruments[index].label;
        match self {
            Self::Symbol(index) => label(index).to_string(),
            Self::Pair(a, b) => format!("{} and {}", label(a), label(b)),
            Self::Book(book) => engine.books[book].name.to_string(),
            Self::Feed(feed) => format!("feed {}", engine.feeds[feed].name),
            Self::Model(model) => format!("model {}", engine.plan.model_names()[model]),
        }
    }
}
