//! The built-in alerts about the store and the positions in it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::positions::Replacements;
use crate::engine::{Engine, built_in};
use crate::store::Health;

/// `PositionsReplaced` tells of a moment. It fires for so long, or until new positions come.
const ANNOUNCED_FOR: Duration = Duration::from_secs(3_600);

pub(super) struct Notices {
    node: String,
    /// When each portfolio's positions were replaced.
    replaced: BTreeMap<String, Instant>,
}

impl Notices {
    pub(super) fn new(node: String) -> Self {
        Self {
            node,
            replaced: BTreeMap::new(),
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
            self.set(engine, &portfolio, Some(words));
            self.replaced.insert(portfolio, Instant::now());
        }
    }

    /// Ends the announcement for a portfolio, if there is one.
    pub(super) fn withdraw(&mut self, engine: &mut Engine, portfolio: &str) {
        self.replaced.remove(portfolio);
        self.set(engine, portfolio, None);
    }

    pub(super) fn withdraw_old(&mut self, engine: &mut Engine) {
        let old = self
            .replaced
            .iter()
            .filter(|(_, at)| at.elapsed() >= ANNOUNCED_FOR);
        for portfolio in Vec::from_iter(old.map(|(portfolio, _)| portfolio.clone())) {
            self.withdraw(engine, &portfolio);
        }
    }

    fn set(&self, engine: &mut Engine, portfolio: &str, words: Option<String>) {
        let labels = built_in::labels(&self.node, &[("portfolio", portfolio)]);
        engine.set_condition(built_in::POSITIONS_REPLACED, "warning", labels, words);
    }
}
