//! What an alert says: the figure of now, the limit, and the worst so far.

use std::collections::BTreeMap;

use super::rule::Rule;
use super::watch::Watch;
use crate::engine::alert::Alert;
use crate::engine::index::InstrumentIndex;
use crate::engine::measures::{
    BREACH, DRAWDOWN, EXPECTED_SHORTFALL, Measures, Subject, Takes, Unit, VAR, VOLATILITY,
};
use crate::engine::snapshot::LimitView;
use crate::market::Timestamp;
use crate::view::figures::{self, with_unit};

/// The most symbols that a message lists.
const MOST_NAMES: usize = 5;

impl Rule {
    /// The alert of a watch that has been firing since `starts_at`, as things stand now.
    pub fn firing(
        &self,
        watch: &Watch,
        measures: &Measures,
        value: Option<f64>,
        starts_at: Timestamp,
    ) -> Alert {
        let subject = watch.subject;
        let mut alert = Alert::firing(watch.labels.clone(), String::new(), starts_at);
        let is_crossed = value.is_some_and(|value| self.limits.are_crossed(value, true));
        alert.summary = match value {
            None => format!("{} is not known now", self.figure_of(subject, measures)),
            Some(_) if self.figure.is_flag() && is_crossed => {
                let detail = self.detail(measures, subject).unwrap_or_default();
                format!("{}{detail}", self.figure_of(subject, measures))
            }
            Some(_) if self.figure.is_flag() => self.all_clear(subject, measures),
            Some(value) => self.against_the_limit(watch, measures, value, &mut alert.annotations),
        };
        if value.is_some() && !is_crossed {
            alert.summary += "; the alert ends if it stays so";
        }
        if is_crossed && let Some((position, share)) = self.contributor(measures, subject) {
            alert.summary += &format!("; largest contributor {position} ({:.0}%)", share * 100.0);
            alert
                .annotations
                .insert("contributor".into(), position.into());
        }
        let worst = match value {
            Some(value) => self.worst_with(watch, value, measures),
            None => watch.memory.worst,
        };
        let present = self.breach(subject, measures).map(|one| one.loss).or(value);
        if let Some(worst) = worst {
            alert.annotations.insert("worst".into(), worst.to_string());
            let unit = self.unit(subject, measures);
            let noun = if self.figure.is_flag() {
                "worst loss"
            } else {
                "worst"
            };
            if present.is_some_and(|value| with_unit(value, unit) == with_unit(worst, unit)) {
                alert.summary += &format!(". That is the {noun} so far");
            } else {
                alert.summary += &format!(". The {noun} so far was {}", with_unit(worst, unit));
            }
            if let Some(step) = self.step_reached(watch, worst) {
                if let Some(times) = self.limits.used(worst) {
                    alert.summary += &format!(", {times:.1} times the limit");
                }
                alert.annotations.insert("step".into(), step.to_string());
            }
        }
        if let Some(value) = value
            && is_crossed
        {
            let why = self.why(watch, measures, value, &mut alert.annotations);
            let advice = self.advice(subject, measures, value, &mut alert.annotations);
            for (name, sentence) in [("why", why), ("advice", advice)] {
                if let Some(sentence) = sentence {
                    alert.summary += &format!(". {sentence}");
                    alert.annotations.insert(name.into(), sentence);
                }
            }
        }
        alert
    }

    /// The notice that ends the alert of a watch.
    pub fn resolved(
        &self,
        watch: &Watch,
        measures: &Measures,
        value: f64,
        starts_at: Timestamp,
        now: Timestamp,
    ) -> Alert {
        let subject = watch.subject;
        let mut alert = Alert::firing(watch.labels.clone(), String::new(), starts_at);
        alert.summary = if self.figure.is_flag() {
            format!("Over: {}", self.all_clear(subject, measures))
        } else {
            self.against_the_limit(watch, measures, value, &mut alert.annotations)
        };
        if let Some(worst) = watch.memory.worst {
            let noun = if self.figure.is_flag() {
                "worst loss"
            } else {
                "worst"
            };
            let shown = with_unit(worst, self.unit(subject, measures));
            alert.summary += &format!(". The {noun} was {shown}");
            alert.annotations.insert("worst".into(), worst.to_string());
        }
        alert.resolved(now)
    }

    pub fn limit_view(&self, watch: &Watch, measures: &Measures) -> LimitView {
        let value = self.value(watch, measures);
        LimitView {
            labels: watch.labels.clone(),
            description: self.figure_with_start(watch, measures),
            unit: self.unit(watch.subject, measures).into(),
            limit: self.limits.nearer(value.unwrap_or(f64::MAX)).0,
            firing: watch.alert.is_some(),
            value,
            used: value.and_then(|value| self.limits.used(value)),
        }
    }

    fn against_the_limit(
        &self,
        watch: &Watch,
        measures: &Measures,
        value: f64,
        annotations: &mut BTreeMap<String, String>,
    ) -> String {
        let subject = watch.subject;
        let (limit, is_upper) = self.limits.nearer(value);
        let side = if !self.limits.are_crossed(value, true) {
            "back within"
        } else if !self.limits.are_crossed(value, false) {
            "only just within"
        } else if is_upper {
            "above"
        } else {
            "below"
        };
        let unit = self.unit(subject, measures);
        annotations.insert("value".into(), value.to_string());
        annotations.insert("limit".into(), limit.to_string());
        if !unit.is_empty() {
            annotations.insert("unit".into(), unit.into());
        }
        let figure = self.figure_with_start(watch, measures);
        let (shown, mut limit) = (with_unit(value, unit), with_unit(limit, unit));
        if self.is_of_gross(subject) {
            limit = limit.replace(" of gross value", "");
        }
        format!("{figure} is {shown}, {side} the limit of {limit}")
    }

    fn figure_with_start(&self, watch: &Watch, measures: &Measures) -> String {
        let figure = self.figure_of(watch.subject, measures);
        match self.known_from(watch, measures).zip(measures.market.time()) {
            Some((start, now)) => format!("{figure} (known from {})", figures::minute(start, now)),
            None => figure,
        }
    }

    /// Such as `desk 1h 99% VaR`, or for a state or a moment a whole clause.
    fn figure_of(&self, subject: Subject, measures: &Measures) -> String {
        let what = self.what(subject, measures);
        format!("{} {what}", name_of(subject, measures))
    }

    /// The same without the subject's name.
    pub fn what(&self, subject: Subject, measures: &Measures) -> String {
        let (plan, words) = (measures.market.plan, self.figure.words);
        let confidence = figures::confidence(plan.confidences()[self.query.confidence]);
        let horizon = &plan.horizons[self.query.horizon].label;
        if self.figure.greek().is_some() {
            let nearest = self.greek(subject, measures).and_then(|(name, _)| name);
            let underlying = self.underlying.as_deref().or(nearest);
            return format!("{words} in {}", underlying.unwrap_or("any underlying"));
        }
        match (self.figure.takes, self.figure.unit) {
            (Takes::Horizon | Takes::Confidence, Unit::Moment) => {
                format!("{words} ({horizon}, {confidence})")
            }
            (Takes::Horizon, _) => format!("{horizon} {confidence} {words}"),
            (Takes::Clock, _) if self.query.event_clock => format!("event-clock {words}"),
            (Takes::Scenario, _) => {
                let scenario = &plan.settings.risk.scenarios[self.query.scenario];
                format!("{words} {}", scenario.name)
            }
            (Takes::Window, _) => match (&self.window, subject) {
                (Some(window), _) => format!("{words} {window}"),
                (None, _) if self.figure.name != DRAWDOWN.name => {
                    format!("{words} since the last bar")
                }
                (None, Subject::Symbol(_)) => format!("{words} over {} bars", plan.window()),
                (None, _) => words.into(),
            },
            _ => words.into(),
        }
    }

    /// Says that a state or a moment is not so now.
    fn all_clear(&self, subject: Subject, measures: &Measures) -> String {
        let words = match self.figure.name {
            "breach" => "is within its one-bar VaR again",
            "zone_change" => "has settled in its Basel zone",
            "level_shift" => "has seen no further shift in its traded value",
            "unpriced" => "has a price for every position",
            "stale" => "has a fresh price again",
            "disconnected" => "is connected again",
            "refit_failed" => "has been refitted",
            _ => "is as it should be",
        };
        let mut sentence = format!("{} {words}", name_of(subject, measures));
        if self.figure.name == "zone_change" {
            sentence += &self.detail(measures, subject).unwrap_or_default();
        }
        sentence
    }

    /// The facts behind a state or a moment.
    fn detail(&self, measures: &Measures, subject: Subject) -> Option<String> {
        let market = measures.market;
        match (self.figure.name, subject) {
            ("stale" | "unpriced", Subject::Portfolio(index)) => {
                let names = measures.valuation(index).stale_names();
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
            _ => {
                let (breach, unit) = (
                    self.breach(subject, measures)?,
                    self.unit(subject, measures),
                );
                let [loss, var] = [breach.loss, breach.var].map(|value| with_unit(value, unit));
                Some(format!(": {loss} against {var}"))
            }
        }
    }

    /// The name of the unit that its values are in, as `with_unit` takes it.
    pub fn unit<'a>(&self, subject: Subject, measures: &Measures<'a>) -> &'a str {
        let money = match subject {
            Subject::Portfolio(index) => &*measures.valuation(index).portfolio.currency,
            _ => "",
        };
        let money = if money.is_empty() { "ratio" } else { money };
        match self.figure.unit {
            _ if self.is_of_gross(subject) => "ratio of gross value",
            _ if self.figure.name == BREACH.name => money,
            Unit::Money => money,
            Unit::Fraction => "ratio",
            Unit::Annualised => "annualised ratio",
            Unit::Seconds => "seconds",
            Unit::Times => "times",
            Unit::Number | Unit::Coins | Unit::State | Unit::Moment => "",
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

pub fn name_of(subject: Subject, measures: &Measures) -> String {
    let market = measures.market;
    let label = |index: InstrumentIndex| &market.universe[index].label;
    match subject {
        Subject::Symbol(index) => label(index).to_string(),
        Subject::Pair(pair) => format!("{} and {}", label(pair.symbol), label(pair.other)),
        Subject::Portfolio(index) => measures.valuation(index).portfolio.name.to_string(),
        Subject::Feed(feed) => format!("feed {}", market.clock[feed].name),
        Subject::Option(option) => market.universe.options[option].symbol.to_string(),
        Subject::Chain(chain) => market.universe.chains[chain].name.to_string(),
        Subject::Model(model) => format!("model {}", market.plan.model_names()[model]),
    }
}
