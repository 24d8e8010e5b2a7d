//! The built-in alerts about the store and the positions in it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::positions::Replacements;
use crate::engine::{Engine, Snapshot, built_in};
use crate::store::Health;

/// `PositionsReplaced` tells of a moment. It fires for so long, or until new positions come.
const ANNOUNCED_FOR: Duration = Duration::from_secs(3_600);

pub(super) struct Notices {
    node: String,
    /// By portfolio, the labels of its announcement and when that began.
    replaced: BTreeMap<String, (BTreeMap<String, String>, Instant)>,
}

impl Notices {
    /// Takes over the announcements from before a restart. Their hour begins anew.
    pub(super) fn new(node: String, snapshot: &Snapshot) -> Self {
        let firing = snapshot
            .alerts
            .iter()
            .filter(|alert| alert.name() == built_in::POSITIONS_REPLACED);
        let replaced = firing.filter_map(|alert| {
            let portfolio = alert
                .labels
                .get("portfolio")
                .filter(|_| built_in::includes(alert))?;
            Some((portfolio.clone(), (alert.labels.clone(), Instant::now())))
        });
        Self {
            node,
            replaced: replaced.collect(),
        }
    }

    pub(super) fn report_store(&self, engine: &mut Engine, health: &Health) {
        let labels = built_in::labels(&self.node, &[]);
        let failing = health.problem.as_ref();
        let failing = failing.map(|cause| format!("The store cannot be written: {cause}"));
        engine.set_condition(built_in::STORE_FAILING, "critical", labels.clone(), failing);
        let growing = health.growing_journal.map(|bytes| {
            format!(
                "The store's journal has grown to {} MB, and will fill the disk unless the query \
                 that another program has left open on it is ended",
                bytes / 1_000_000
            )
        });
        engine.set_condition(built_in::STORE_JOURNAL_GROWING, "warning", labels, growing);
    }

    pub(super) fn announce(&mut self, engine: &mut Engine, replacements: Replacements) {
        for (portfolio, words) in replacements {
            // A receiver hears of an alert only when it changes.
            self.withdraw(engine, &portfolio);
            let labels = built_in::labels(&self.node, &[("portfolio", &portfolio)]);
            engine.set_condition(
                built_in::POSITIONS_REPLACED,
                "warning",
                labels.clone(),
                Some(words),
            );
            self.replaced.insert(portfolio, (labels, Instant::now()));
        }
    }

    /// Ends the announcement for a portfolio, if there is one.
    pub(super) fn withdraw(&mut self, engine: &mut Engine, portfolio: &str) {
        if let Some((labels, _)) = self.replaced.remove(portfolio) {
            engine.set_condition(built_in::POSITIONS_REPLACED, "warning", labels, None);
        }
    }

    pub(super) fn withdraw_old(&mut self, engine: &mut Engine) {
        let old = self
            .replaced
            .iter()
            .filter(|(_, (_, at))| at.elapsed() >= ANNOUNCED_FOR);
        for portfolio in Vec::from_iter(old.map(|(portfolio, _)| portfolio.clone())) {
            self.withdraw(engine, &portfolio);
        }
    }
}
