//! Alert rules, and the alerts that are firing.

mod build;
mod message;
mod metric;
mod settings;
mod watch;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

pub use settings::RuleSettings;

use self::metric::Metric;
use self::watch::Watch;
use super::readings::Readings;
use super::{Alert, Engine, RuleView};
use crate::SettingError;
use crate::market::{Span, Timestamp};

/// Time alone can make a rule fire, so they are judged this often even if nothing happens.
const IDLE_CHECKS: Span = Span::from_millis(90);

type Labels = BTreeMap<String, String>;

/// What one alert is about, by index.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Subject {
    Symbol(usize),
    Book(usize),
    Pair(usize, usize),
    Feed(usize),
    Model(usize),
}

impl Subject {
    fn symbol(self) -> Option<usize> {
        if let Self::Symbol(index) = self {
            Some(index)
        } else {
            None
        }
    }

    fn book(self) -> Option<usize> {
        if let Self::Book(index) = self {
            Some(index)
        } else {
            None
        }
    }
}

#[derive(Debug)]
struct Rule {
    name: Arc<str>,
    severity: Arc<str>,
    metric: &'static Metric,
    /// Indices into the plan's lists.
    horizon: usize,
    confidence: usize,
    /// The duration model or the scenario.
    choice: usize,
    event_clock: bool,
    above: Option<f64>,
    below: Option<f64>,
    hysteresis: f64,
    pending_for: Span,
    keep_for: Span,
    watches: Vec<Watch>,
}

#[derive(Debug, Default)]
pub(super) struct Rules {
    rules: Vec<Rule>,
    /// The driver's own alerts.
    conditions: BTreeMap<Labels, Alert>,
    /// Whether anything has happened since they were last judged.
    touched: bool,
    /// The clock for `for` and `keep_for`. It follows event time, or the wall while there is none.
    elapsed: Span,
    judged_at: (Option<Timestamp>, Option<Timestamp>),
}

impl Rules {
    pub(super) fn new(engine: &Engine) -> Result<Self, SettingError> {
        let mut listed = engine.plan.settings.rules.clone();
        // Such a portfolio has no VaR, so no rule on it could fire.
        let watched = listed
            .iter()
            .any(|rule| rule.metric.eq_ignore_ascii_case("unpriced"));
        if !(watched || engine.books.is_empty() || engine.reads_files()) {
            listed.push(RuleSettings {
                name: "PortfolioUnpriced".into(),
                metric: "unpriced".into(),
                severity: Some("critical".into()),
                ..RuleSettings::default()
            });
        }
        let (mut rules, mut taken) = (Vec::new(), HashMap::new());
        for (index, settings) in listed.iter().enumerate() {
            let key = format!("alerts.rules[{index}]");
            let rule = Rule::new(&key, settings, engine)?;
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
            touched: true,
            ..Self::default()
        })
    }

    /// Takes over the state of every watch that an earlier set of rules had too.
    pub(super) fn inherit(&mut self, old: &mut Self) {
        let watches = old.rules.drain(..).flat_map(|rule| rule.watches);
        let mut watches: HashMap<Labels, Watch> = watches.map(|w| (w.labels.clone(), w)).collect();
        for watch in self.rules.iter_mut().flat_map(|rule| &mut rule.watches) {
            if let Some(old) = watches.remove(&watch.labels) {
                watch.inherit(old);
            }
        }
        self.conditions = std::mem::take(&mut old.conditions);
        (self.elapsed, self.judged_at) = (old.elapsed, old.judged_at);
    }

    #[inline]
    pub(super) fn touch(&mut self) {
        self.touched = true;
    }

    pub(super) fn tick(&mut self, wall: Timestamp) {
        let (_, last) = self.judged_at;
        self.touched |= last.is_none_or(|last| wall - last >= IDLE_CHECKS || wall < last);
    }

    pub(super) fn firing(&self) -> impl Iterator<Item = &Alert> {
        let watches = self.rules.iter().flat_map(|rule| &rule.watches);
        watches
            .filter_map(|watch| watch.alert.as_ref())
            .chain(self.conditions.values())
    }

    /// The pairs that rules watch.
    pub(super) fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        let watches = self.rules.iter().flat_map(|rule| &rule.watches);
        watches.filter_map(|watch| match watch.subject {
            Subject::Pair(a, b) => Some((a, b)),
            _ => None,
        })
    }

    /// The lowest limit that any rule sets on this VaR.
    pub(super) fn var_limit(
        &self,
        subject: Subject,
        horizon: usize,
        confidence: usize,
    ) -> Option<f64> {
        let on_it = |rule: &&Rule| {
            (rule.metric.name, rule.horizon, rule.confidence) == ("var", horizon, confidence)
                && rule.watches.iter().any(|watch| watch.subject == subject)
        };
        self.rules
            .iter()
            .filter(on_it)
            .filter_map(|rule| rule.above)
            .reduce(f64::min)
    }

    /// One view for each name and severity.
    pub(super) fn views(&self) -> Vec<RuleView> {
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

    fn advance_clock(&mut self, event: Option<Timestamp>, wall: Option<Timestamp>) {
        let (last_event, last_wall) = self.judged_at;
        let step = event.zip(last_event).or(wall.zip(last_wall));
        self.elapsed = self.elapsed
            + step
                .map_or(Span::ZERO, |(now, last)| now - last)
                .max(Span::ZERO);
        self.judged_at = (event.max(last_event), wall);
    }
}

impl Engine {
    /// Judges the rules on the prices so far. Call it after each batch of events; it is free if
    /// nothing has happened. The end of a bar judges them too.
    pub fn check_rules(&mut self) {
        if self.rules.touched {
            self.report_mute_symbols();
            self.judge_rules(None, false);
        }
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
        let now = self.alert_time(None);
        match problem {
            Some(summary) if !self.rules.conditions.contains_key(&labels) => {
                let alert = Alert {
                    labels: labels.clone(),
                    summary,
                    annotations: BTreeMap::new(),
                    starts_at: now,
                    ends_at: None,
                };
                self.output.alerts.push(alert.clone());
                self.rules.conditions.insert(labels, alert);
            }
            Some(_) => {}
            None => {
                let resolved = self.rules.conditions.remove(&labels);
                self.output
                    .alerts
                    .extend(resolved.map(|alert| alert.resolved(now)));
            }
        }
    }

    /// Judges the rules as of a bar's `end`: before its commit if anything has happened, and after.
    pub(super) fn judge_rules_at(&mut self, end: Timestamp, committed: bool) {
        if !self.warming && (committed || self.rules.touched) {
            self.judge_rules(Some(end), committed);
            // The event that closed the bar is still to come.
            self.rules.touched = committed;
        }
    }

    /// Lets the rules watch a symbol that a file has just shown.
    pub(super) fn retarget_rules(&mut self) {
        if let Ok(mut rules) = Rules::new(self) {
            rules.inherit(&mut self.rules);
            self.rules = rules;
        }
    }

    /// Goes on with alerts that were firing. Those that no rule watches any more are resolved.
    pub(super) fn inherit_alerts(&mut self, alerts: Vec<Alert>) {
        let mut alerts: BTreeMap<_, _> =
            alerts.into_iter().map(|a| (a.labels.clone(), a)).collect();
        for watch in self
            .rules
            .rules
            .iter_mut()
            .flat_map(|rule| &mut rule.watches)
        {
            watch.alert = alerts.remove(&watch.labels);
        }
        alerts.retain(|labels, _| !self.rules.conditions.contains_key(labels));
        let now = self.alert_time(None);
        (self.output.alerts).extend(alerts.into_values().map(|alert| alert.resolved(now)));
    }

    fn alert_time(&self, as_of: Option<Timestamp>) -> Timestamp {
        (self.wall.or(as_of).or(self.now())).unwrap_or(Timestamp::from_nanos(0))
    }

    fn report_mute_symbols(&mut self) {
        let readings = Readings::live(self, None);
        let mute = |&index: &usize| {
            let instrument = &self.instruments[index];
            let feed = &self.feeds[instrument.feed];
            instrument.last.is_none()
                && !(instrument.intake.reported_mute || instrument.intake.refused)
                && (feed.source == super::Source::Live && feed.status.connected)
                && readings.is_stale(index)
        };
        for index in (0..self.instruments.len()).filter(mute).collect::<Vec<_>>() {
            let instrument = &mut self.instruments[index];
            instrument.intake.reported_mute = true;
            self.output.warnings.push(format!(
                "feed {}: {} has never traded; check its spelling at the venue",
                self.feeds[instrument.feed].name, instrument.symbol
            ));
        }
    }

    fn judge_rules(&mut self, as_of: Option<Timestamp>, bar_ended: bool) {
        self.rules.touched = false;
        self.rules.advance_clock(as_of.or(self.now()), self.wall);
        if self.rules.rules.is_empty() {
            return;
        }
        let (elapsed, now) = (self.rules.elapsed, self.alert_time(as_of));
        let mut rules = std::mem::take(&mut self.rules.rules);
        let readings = Readings::live(self, as_of);
        let mut changes = Vec::new();
        for rule in &mut rules {
            let mut watches = std::mem::take(&mut rule.watches);
            for watch in &mut watches {
                let reading = (rule.metric.read)(&readings, rule, watch.subject);
                let reading = reading.filter(|reading| reading.is_finite());
                let value = reading.and_then(|reading| watch.value(rule, reading, bar_ended));
                if let (true, Some(value)) = (watch.flips(rule, value, elapsed), value) {
                    changes.push(rule.flip(watch, &readings, value, now));
                }
            }
            rule.watches = watches;
        }
        self.rules.rules = rules;
        self.output.alerts.append(&mut changes);
    }
}

impl Rule {
    /// Fires a watch or resolves it, and gives the alert that says so.
    fn flip(&self, watch: &mut Watch, readings: &Readings, value: f64, now: Timestamp) -> Alert {
        let fired = watch.alert.take();
        let message = self.message(readings, watch.subject, value, fired.is_none());
        let alert = Alert {
            labels: watch.labels.clone(),
            summary: message.summary,
            annotations: message.annotations,
            starts_at: fired.as_ref().map_or(now, |fired| fired.starts_at),
            ends_at: None,
        };
        match fired {
            Some(_) => alert.resolved(now),
            None => watch.alert.insert(alert).clone(),
        }
    }
}
