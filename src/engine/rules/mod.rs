//! Alert rules, and the alerts that are firing.

mod build;
mod limits;
mod message;
mod possible_split;
pub mod reading;
mod remedy;
mod rule;
pub mod watch;
mod window;

use std::collections::{BTreeMap, HashMap};

use self::possible_split::PossibleSplits;
use self::reading::RuleReading;
use self::rule::{Judging, Rule};
use self::watch::{Watch, WatchState};
use super::alert::{Alert, Labels};
use super::built_in;
use super::index::{InstrumentPair, PortfolioIndex};
use super::measures::{
    BASEL_ZONE, Figure, GROSS_VALUE, Measures, Query, Subject, UNPRICED, Unit, ZONE_CHANGE,
};
use super::portfolio::all::Portfolios;
use super::rule_settings::RuleSettings;
use super::snapshot::{LimitView, RuleView};
use super::universe::nowcast::Nowcast;
use crate::SettingError;
use crate::market::{Span, Timestamp};

/// Time alone can make a rule fire, so they are judged this often even if nothing happens.
const IDLE_CHECKS: Span = Span::from_millis(90);

/// The longest that a first start holds back alerts for the history of hours and days.
const HISTORY_WAIT: Span = Span::from_seconds(20);

/// When the rules are judged.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Occasion {
    /// On the prices so far.
    Now,
    /// At the end of a bar, before the models take it in. A move that came and went within the
    /// bar would otherwise never be seen.
    BeforeCommit(Timestamp),
    AfterCommit(Timestamp),
}

#[derive(Debug, Default)]
pub struct Rules {
    rules: Vec<Rule>,
    possible_splits: PossibleSplits,
    /// The driver's own alerts.
    conditions: BTreeMap<Labels, Alert>,
    /// The names of those that are turned off.
    silenced: Vec<String>,
    /// Whether anything has happened since they were last judged.
    touched: bool,
    /// The clock for `for` and `keep_for`. It follows event time, or the wall while there is none.
    elapsed: Span,
    /// The event time and the wall time at which they were last judged.
    last_event: Option<Timestamp>,
    last_wall: Option<Timestamp>,
    /// The feeds whose first history is on its way, each with the wall time at which it was asked for.
    pub awaited: BTreeMap<String, Timestamp>,
}

impl Rules {
    pub fn new(market: &Nowcast, portfolios: &Portfolios) -> Result<Self, SettingError> {
        let mut listed = market.plan.settings.rules.clone();
        // A portfolio with an unpriced position has no VaR, so no rule on its VaR could fire.
        let watched = listed
            .iter()
            .any(|rule| rule.metric.eq_ignore_ascii_case(UNPRICED.name));
        let silenced = market.plan.settings.disabled_alerts.clone();
        let is_off = silenced
            .iter()
            .any(|off| off == built_in::PORTFOLIO_UNPRICED);

        if !(watched || is_off || portfolios.list.is_empty() || market.plan.reads_files) {
            listed.push(RuleSettings {
                name: built_in::PORTFOLIO_UNPRICED.into(),
                metric: UNPRICED.name.into(),
                severity: Some("critical".into()),
                ..RuleSettings::default()
            });
        }
        let (mut rules, mut taken) = (Vec::new(), HashMap::new());
        for (index, settings) in listed.iter().enumerate() {
            let key = format!("alerts.rules[{index}]");
            let rule = Rule::new(&key, settings, market, portfolios)?;
            for watch in &rule.watches {
                if let Some(earlier) = taken.insert(watch.labels.clone(), index) {
                    let problem = format!(
                        "its alerts would have the same labels as those of alerts.rules[{earlier}]; \
                         give it another name or severity"
                    );
                    return Err(SettingError::new(format!("{key}.name"), problem));
                }
            }
            rules.push(rule);
        }
        Ok(Self {
            rules,
            silenced,
            touched: true,
            ..Self::default()
        })
    }

    fn watches(&self) -> impl Iterator<Item = &Watch> {
        self.rules.iter().flat_map(|rule| &rule.watches)
    }

    /// The state of each watch that is waiting or has a past.
    pub fn watch_states(&self) -> Vec<WatchState> {
        self.watches()
            .filter_map(|watch| watch.state(self.elapsed, self.last_event))
            .collect()
    }

    /// How many watches are waiting out their `for` or `keep_for`.
    pub fn waiting(&self) -> usize {
        self.watches().filter(|watch| watch.is_waiting()).count()
    }

    /// Each subject on which a rule sets a limit, with the words for that figure if it is unknown.
    pub fn limits(&self) -> impl Iterator<Item = (Subject, Option<&'static str>)> {
        let with_limits = self
            .rules
            .iter()
            .filter(|rule| rule.figure.unit != Unit::State);
        with_limits.flat_map(|rule| {
            // A zone is a verdict on a long record, and until there is one nothing goes unseen.
            let is_zone = [BASEL_ZONE.name, ZONE_CHANGE.name].contains(&rule.figure.name);
            let words = if rule.query.event_clock {
                "event-clock volatility"
            } else if rule.figure.unit == Unit::Moment {
                rule.figure.name
            } else {
                rule.figure.words
            };
            let unknown = move |watch: &Watch| (!watch.has_value && !is_zone).then_some(words);
            rule.watches
                .iter()
                .map(move |watch| (watch.subject, unknown(watch)))
        })
    }

    /// Lets their clock go on from an event time that lies before the last one.
    pub fn set_back(&mut self) {
        (self.last_event, self.touched) = (None, true);
    }

    pub fn follow_step(&mut self, by: Span) {
        self.last_wall = self.last_wall.map(|wall| wall + by);
    }

    /// Takes over what only lasts while the process does: the driver's alerts, and the clock.
    pub fn continue_from(&mut self, old: &Self) {
        self.conditions.clone_from(&old.conditions);
        self.awaited.clone_from(&old.awaited);
        (self.elapsed, self.last_event, self.last_wall) =
            (old.elapsed, old.last_event, old.last_wall);
    }

    /// Goes on with earlier watches, and the alerts that were firing. Returns those that nothing
    /// watches any more, resolved at `now`.
    pub fn resume(
        &mut self,
        alerts: Vec<Alert>,
        states: Vec<WatchState>,
        now: Timestamp,
    ) -> Vec<Alert> {
        // So the time since then counts towards each wait, that of a restart too.
        self.last_event = self
            .last_event
            .or(states.first().and_then(|state| state.at));
        let mut alerts: BTreeMap<_, _> =
            alerts.into_iter().map(|a| (a.labels.clone(), a)).collect();
        let states: HashMap<_, _> = states.iter().map(|state| (&state.labels, state)).collect();
        for watch in self.rules.iter_mut().flat_map(|rule| &mut rule.watches) {
            watch.alert = alerts.remove(&watch.labels);
            if let Some(state) = states.get(&watch.labels) {
                watch.resume(state, self.elapsed);
            }
        }
        self.possible_splits.resume(&mut alerts);
        alerts.retain(|labels, _| !self.conditions.contains_key(labels));
        let lasts = |_: &Labels, alert: &mut Alert| built_in::outlasts_a_restart(alert);
        self.conditions.extend(alerts.extract_if(.., lasts));
        let end = |alert: Alert| {
            let reason =
                if built_in::includes(&alert) && alert.name() != built_in::PORTFOLIO_UNPRICED {
                    "It ends with a restart, and fires again if its cause is still there"
                } else {
                    "No longer watched, as its rule or its subject has changed or gone"
                };
            alert.ended(reason, now)
        };
        alerts.into_values().map(end).collect()
    }

    /// Lets the rules watch a symbol that a file has just shown.
    pub fn retarget(&mut self, market: &Nowcast, portfolios: &Portfolios) {
        if let Ok(mut rules) = Self::new(market, portfolios) {
            rules.continue_from(self);
            let now = market.clock.alert_time(None);
            rules.resume(self.firing().cloned().collect(), self.watch_states(), now);
            *self = rules;
        }
    }

    #[inline]
    pub fn touch(&mut self) {
        self.touched = true;
    }

    pub fn is_touched(&self) -> bool {
        self.touched
    }

    pub fn tick(&mut self, wall: Timestamp) {
        self.touched |= self
            .last_wall
            .is_none_or(|last| wall - last >= IDLE_CHECKS || wall < last);
    }

    pub fn firing(&self) -> impl Iterator<Item = &Alert> {
        let watched = self.watches().filter_map(|watch| watch.alert.as_ref());
        watched
            .chain(self.possible_splits.firing())
            .chain(self.conditions.values())
    }

    /// The pairs that rules watch.
    pub fn pairs(&self) -> impl Iterator<Item = InstrumentPair> {
        self.watches().filter_map(|watch| match watch.subject {
            Subject::Pair(pair) => Some(pair),
            _ => None,
        })
    }

    /// The alerts that are firing, each with its figures of this moment.
    pub fn firing_now(&self, measures: &Measures) -> Vec<Alert> {
        let mut alerts = Vec::new();
        for rule in &self.rules {
            for watch in &rule.watches {
                let Some(alert) = &watch.alert else { continue };
                if rule.figure.is_news() {
                    alerts.push(alert.clone());
                } else {
                    let value = rule.value(watch, measures);
                    alerts.push(rule.firing(watch, measures, value, alert.starts_at));
                }
            }
        }
        let others = self.possible_splits.firing();
        alerts.extend(others.chain(self.conditions.values()).cloned());
        alerts
    }

    /// The lowest `above` that any rule sets on this figure, in the figure's own unit.
    pub fn limit(
        &self,
        figure: &Figure,
        subject: Subject,
        query: Query,
        measures: &Measures,
    ) -> Option<f64> {
        let on_it = |rule: &&Rule| {
            (rule.figure.name, rule.query) == (figure.name, query)
                && rule.watches.iter().any(|watch| watch.subject == subject)
        };
        let limit = |rule: &Rule| {
            let mut limit = rule.limits.above?;
            if rule.is_of_gross(subject) {
                limit *= measures.read(&GROSS_VALUE, subject, Query::default())?;
            }
            Some(limit)
        };
        let limits = self.rules.iter().filter(on_it).filter_map(limit);
        limits.reduce(f64::min)
    }

    pub fn note_trade(&mut self, portfolio: PortfolioIndex) {
        for watch in self.rules.iter_mut().flat_map(|rule| &mut rule.watches) {
            watch.has_traded |= watch.subject == Subject::Portfolio(portfolio);
        }
        self.touch();
    }

    /// The limits on one `subject`, or on all.
    pub fn limit_views(&self, measures: &Measures, subject: Option<Subject>) -> Vec<LimitView> {
        let mut views = Vec::new();
        for rule in self.rules.iter().filter(|rule| !rule.figure.is_flag()) {
            for watch in &rule.watches {
                if subject.is_none_or(|subject| subject == watch.subject) {
                    views.push(rule.limit_view(watch, measures));
                }
            }
        }
        views
    }

    /// Those that the settings list, in their order.
    pub fn read_back(&self, measures: &Measures) -> Vec<RuleReading> {
        let listed = self.rules.iter().zip(&measures.market.plan.settings.rules);
        Vec::from_iter(listed.map(|(rule, settings)| rule.read_back(settings, measures)))
    }

    /// One view for each name and severity.
    pub fn views(&self) -> Vec<RuleView> {
        let mut firing: BTreeMap<(&str, &str), u64> = BTreeMap::new();
        for rule in &self.rules {
            firing.insert((&rule.name, &rule.severity), 0);
        }
        for alert in self.firing() {
            *firing.entry((alert.name(), alert.severity())).or_default() += 1;
        }
        let view = |((name, severity), firing): ((&str, &str), u64)| RuleView {
            name: name.into(),
            severity: severity.into(),
            firing,
        };
        firing.into_iter().map(view).collect()
    }

    /// Fires one of the driver's own alerts if there is a `problem`, and resolves it if not.
    /// Returns the alert if that is a change.
    pub fn set_condition(
        &mut self,
        labels: Labels,
        problem: Option<String>,
        now: Timestamp,
    ) -> Option<Alert> {
        if self
            .silenced
            .iter()
            .any(|name| Some(name) == labels.get("alertname"))
        {
            return Some(self.conditions.remove(&labels)?.ended("Turned off", now));
        }
        match problem {
            // Its words follow the cause, for the page and for the notice that resolves it.
            Some(summary) if let Some(alert) = self.conditions.get_mut(&labels) => {
                alert.summary = summary;
                None
            }
            Some(summary) => {
                let alert = Alert::firing(labels.clone(), summary, now);
                Some(self.conditions.entry(labels).or_insert(alert).clone())
            }
            None => Some(self.conditions.remove(&labels)?.ended("Over", now)),
        }
    }

    /// Judges every rule. It adds the alerts that fire or resolve to `changes`, and those that reach
    /// a further multiple of their limit to `escalations`.
    pub fn judge(
        &mut self,
        measures: &Measures,
        occasion: Occasion,
        changes: &mut Vec<Alert>,
        escalations: &mut Vec<Alert>,
    ) {
        let clock = measures.market.clock;
        let bar_ended = matches!(occasion, Occasion::AfterCommit(_));
        // After a commit, the event that closed the bar is still to come.
        self.touched = bar_ended;
        let event = occasion.end().or_else(|| clock.now());
        let step = event
            .zip(self.last_event)
            .or(clock.wall.zip(self.last_wall));
        let step = step.map_or(Span::ZERO, |(now, last)| now - last);
        self.elapsed = self.elapsed + step.max(Span::ZERO);
        (self.last_event, self.last_wall) = (event.max(self.last_event), clock.wall);

        let now = clock.alert_time(occasion.end());
        let is_recent = |&asked: &Timestamp| {
            let waited = clock.wall.map(|wall| wall - asked);
            waited.is_some_and(|waited| (Span::ZERO..HISTORY_WAIT).contains(&waited))
        };
        let mut judging = Judging {
            awaits_history: self.awaited.values().any(is_recent),
            measures,
            committed: if bar_ended { occasion.end() } else { None },
            elapsed: self.elapsed,
            now,
            changes,
            escalations,
        };
        for rule in &mut self.rules {
            let mut watches = std::mem::take(&mut rule.watches);
            for watch in &mut watches {
                rule.judge(watch, &mut judging);
            }
            rule.watches = watches;
        }
        self.possible_splits.judge(measures.market, now, changes);
    }
}

impl Occasion {
    /// The end of the bar that is closing.
    pub fn end(self) -> Option<Timestamp> {
        match self {
            Self::Now => None,
            Self::BeforeCommit(end) | Self::AfterCommit(end) => Some(end),
        }
    }
}
