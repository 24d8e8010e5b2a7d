//! The names of the alerts that need no rule.

use std::collections::BTreeMap;

use super::alert::Alert;

pub(crate) const FEED_DOWN: &str = "FeedDown";
pub(crate) const BARS_STOPPED: &str = "BarsStopped";
pub(crate) const PORTFOLIO_BLIND: &str = "PortfolioBlind";
pub(crate) const SYMBOL_BLIND: &str = "SymbolBlind";
pub(crate) const RECEIVER_FAILING: &str = "ReceiverFailing";
pub(crate) const STORE_FAILING: &str = "StoreFailing";
pub(crate) const STORE_JOURNAL_GROWING: &str = "StoreJournalGrowing";
pub(crate) const POSITIONS_REPLACED: &str = "PositionsReplaced";
pub(crate) const POSITIONS_FILE_UNUSABLE: &str = "PositionsFileUnusable";
pub(crate) const PORTFOLIO_UNPRICED: &str = "PortfolioUnpriced";
pub(crate) const POSSIBLE_SPLIT: &str = "PossibleSplit";
pub(crate) const CLUSTER_UNREACHABLE: &str = "ClusterUnreachable";
pub(crate) const CLUSTER_MISMATCH: &str = "ClusterMismatch";
pub(crate) const WORKER_LOST: &str = "WorkerLost";

/// No alert, but it travels as one.
pub(crate) const DAILY_DIGEST: &str = "DailyDigest";

pub(crate) const ALL: [&str; 14] = [
    FEED_DOWN,
    BARS_STOPPED,
    PORTFOLIO_BLIND,
    SYMBOL_BLIND,
    RECEIVER_FAILING,
    STORE_FAILING,
    STORE_JOURNAL_GROWING,
    POSITIONS_REPLACED,
    POSITIONS_FILE_UNUSABLE,
    PORTFOLIO_UNPRICED,
    POSSIBLE_SPLIT,
    CLUSTER_UNREACHABLE,
    CLUSTER_MISMATCH,
    WORKER_LOST,
];

/// The label that says which daemon an alert is about, so that one cannot resolve another's.
pub(crate) const NODE: &str = "node";

/// Whether it is one of these, and not from a rule that has the same name.
pub(crate) fn includes(alert: &Alert) -> bool {
    match alert.name() {
        // Any node that sees these sees the same.
        PORTFOLIO_UNPRICED | POSSIBLE_SPLIT | WORKER_LOST => true,
        name => ALL.contains(&name) && alert.labels.contains_key(NODE),
    }
}

pub(crate) fn is_digest(alert: &Alert) -> bool {
    alert.name() == DAILY_DIGEST && alert.labels.contains_key(NODE)
}

/// Whether it goes on firing across a restart, until the daemon has seen for itself that it is over.
pub(crate) fn outlasts_a_restart(alert: &Alert) -> bool {
    is_blindness(alert) || (alert.name() == POSITIONS_REPLACED && includes(alert))
}

/// Whether it says that a limit is not being watched.
pub(crate) fn is_blindness(alert: &Alert) -> bool {
    let names = [
        FEED_DOWN,
        BARS_STOPPED,
        PORTFOLIO_BLIND,
        SYMBOL_BLIND,
        RECEIVER_FAILING,
        POSITIONS_FILE_UNUSABLE,
    ];
    names.contains(&alert.name()) && includes(alert)
}

/// The labels of an alert about this `node`, and about a subject on it.
pub(crate) fn labels(node: &str, subject: &[(&str, &str)]) -> BTreeMap<String, String> {
    let all = subject.iter().copied().chain([(NODE, node)]);
    all.map(|(name, value)| (name.into(), value.into()))
        .collect()
}
