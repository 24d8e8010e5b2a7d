//! The built-in alerts that say that a limit is not being watched.
//!
//! They are timed by the monotonic clock, since the other two clocks may be what has failed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::accounts::AccountProblems;
use super::positions_files::Problems;
use super::progress::Progress;
use crate::config::Config;
use crate::engine::{Engine, Snapshot, built_in};
use crate::notify::Failing;

/// A fault is over once it has stayed away for so long. So a feed that connects only to drop again
/// has one outage, and not many that are each too short for an alert.
const RECOVERY: Duration = Duration::from_secs(3);

/// A fault of a connection this recent may be why it brings nothing.
const RECENT: Duration = Duration::from_secs(60);

/// A file of positions does not mend itself as a connection does, so its alert hardly waits. This
/// is enough for a program that deletes the file before it writes it anew.
const FILE_PATIENCE: Duration = Duration::from_secs(2);

type Labels = BTreeMap<String, String>;

/// What other tasks have found to be wrong.
pub(super) struct Reported {
    pub receivers: Failing,
    pub files: Problems,
    pub accounts: AccountProblems,
}

struct Fault {
    since: Instant,
    last_seen: Instant,
    firing: bool,
}

pub(super) struct Lookout {
    node: String,
    patience: Duration,
    faults: BTreeMap<Labels, Fault>,
    progress: Progress,
    /// The portfolios whose positions are unknown.
    unknown: BTreeSet<String>,
    /// When and why each feed was last down.
    feed_problems: BTreeMap<Arc<str>, (Instant, Arc<str>)>,
}

impl Lookout {
    /// Takes over the alerts that were firing before a restart.
    pub(super) fn new(config: &Config, snapshot: &Snapshot) -> Self {
        let now = Instant::now();
        let firing = || {
            snapshot
                .alerts
                .iter()
                .filter(|alert| built_in::is_blindness(alert))
        };
        let fault = || Fault {
            since: now,
            last_seen: now,
            firing: true,
        };
        let stopped = firing().filter(|alert| alert.name() == built_in::BARS_STOPPED);
        Self {
            node: config.node_name(),
            patience: config.alerts.blind_after.to_std(),
            faults: firing()
                .map(|alert| (alert.labels.clone(), fault()))
                .collect(),
            progress: Progress::new(stopped.filter_map(|alert| alert.labels.get("feed"))),
            unknown: BTreeSet::new(),
            feed_problems: BTreeMap::new(),
        }
    }

    pub(super) fn configure(&mut self, config: &Config) {
        self.patience = config.alerts.blind_after.to_std();
        self.progress.configure(config);
        let unknown = config.portfolios.iter().filter(|one| one.positions_unknown);
        self.unknown = unknown.map(|one| one.name.clone()).collect();
    }

    pub(super) fn note_problem(&mut self, feed: &Arc<str>, problem: &Arc<str>) {
        self.feed_problems
            .insert(Arc::clone(feed), (Instant::now(), Arc::clone(problem)));
    }

    /// Fires and resolves the alerts. Returns whether every limit is being watched, which is not so
    /// from the first moment of a fault until it is over, even if its alert is turned off.
    pub(super) fn look(
        &mut self,
        engine: &mut Engine,
        snapshot: &Snapshot,
        reported: Reported,
    ) -> bool {
        let now = Instant::now();
        let mut problems = self.problems(engine, snapshot, reported, now);

        for labels in problems.keys() {
            let new = Fault {
                since: now,
                last_seen: now,
                firing: false,
            };
            self.faults.entry(labels.clone()).or_insert(new).last_seen = now;
        }
        self.faults.retain(|labels, fault| {
            let is_over = now - fault.last_seen >= RECOVERY;
            let problem = problems.remove(labels);
            let mut patience = self.patience;
            if labels["alertname"] == built_in::POSITIONS_FILE_UNUSABLE {
                patience = patience.min(FILE_PATIENCE);
            }
            fault.firing |= problem.is_some() && now - fault.since >= patience;
            if fault.firing && (problem.is_some() || is_over) {
                let (name, severity) = (&labels["alertname"], &labels["severity"]);
                engine.set_condition(name, severity, labels.clone(), problem);
            }
            !is_over
        });
        self.faults.is_empty()
    }

    /// What is wrong at this moment, in words, by the labels of its alert.
    fn problems(
        &mut self,
        engine: &Engine,
        snapshot: &Snapshot,
        reported: Reported,
        now: Instant,
    ) -> BTreeMap<Labels, String> {
        let mut problems = BTreeMap::new();
        let mut add = |name, severity, subject: &[(&str, &str)], words| {
            let identity = [&[("alertname", name), ("severity", severity)], subject].concat();
            problems.insert(built_in::labels(&self.node, &identity), words);
        };
        for feed in snapshot.feeds.iter().filter(|feed| !feed.connected) {
            let name = &feed.name;
            let cause = self.feed_problems.get(name);
            let cause = cause.map_or(String::new(), |(_, cause)| format!(": {cause}"));
            let words = format!("Feed {name} is down, so its prices stand still{cause}");
            add(built_in::FEED_DOWN, "critical", &[("feed", name)], words);
        }
        for (feed, mut words) in self.progress.stopped_feeds(snapshot, now) {
            if let Some((at, problem)) = self.feed_problems.get(&feed)
                && now - *at < RECENT
            {
                words += &format!(". Its last fault: {problem}");
            }
            add(
                built_in::BARS_STOPPED,
                "critical",
                &[("feed", &feed)],
                words,
            );
        }
        let spots = engine.blind_spots(snapshot);
        for (name, problem) in &reported.accounts {
            for (cause, words) in problem.by_cause() {
                let subject = [("portfolio", &**name), ("cause", cause)];
                add(
                    built_in::PORTFOLIO_BLIND,
                    "critical",
                    &subject,
                    words.clone(),
                );
            }
        }
        for (name, words) in spots.portfolios {
            // The engine knows only that such a portfolio has no totals. Its accounts say why.
            if self.unknown.contains(&*name) && reported.accounts.contains_key(&*name) {
                continue;
            }
            add(
                built_in::PORTFOLIO_BLIND,
                "critical",
                &[("portfolio", &name)],
                words,
            );
        }
        for (feed, symbol, words) in spots.symbols {
            let subject = [("feed", &*feed), ("symbol", &*symbol)];
            add(built_in::SYMBOL_BLIND, "warning", &subject, words);
        }
        for (name, cause) in &reported.files {
            let words =
                format!("{name} keeps its earlier positions, as its file cannot be used: {cause}");
            add(
                built_in::POSITIONS_FILE_UNUSABLE,
                "critical",
                &[("portfolio", name)],
                words,
            );
        }
        for (name, cause) in reported.receivers {
            let words = format!("Alerts do not reach receiver {name}: {cause}");
            add(
                built_in::RECEIVER_FAILING,
                "critical",
                &[("receiver", &name)],
                words,
            );
        }
        problems
    }
}
