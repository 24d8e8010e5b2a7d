//! `/metrics`: the snapshot's figures, then those that the process counts itself.

mod exposition;
mod market;
mod models;
mod options;
mod portfolios;

use std::collections::BTreeMap;

use prometheus::TextEncoder;

use self::exposition::{Exposition, Labels, count, flag};
use super::shared::Shared;
use crate::engine::{RiskView, Snapshot};

pub(super) fn render(shared: &Shared) -> String {
    let snapshot = shared.snapshot();
    let mut out = Exposition::default();
    let symbols = market::symbols(&snapshot);
    market::write(&mut out, &snapshot, &symbols);
    models::write(&mut out, &snapshot, &symbols);
    portfolios::write(&mut out, &snapshot);
    options::write(&mut out, &snapshot);
    write_alerts(&mut out, &snapshot);
    write_limits(&mut out, &snapshot);
    write_monitor(&mut out, &snapshot, shared);
    if let Err(error) = TextEncoder::new().encode_utf8(&shared.registry().gather(), &mut out.0) {
        tracing::error!("some of the process's metrics are missing from a scrape: {error}");
    }
    out.0
}

fn risk_labels(owner: &Labels, risk: &RiskView) -> Labels {
    level_labels(owner, risk.confidence, &risk.horizon)
}

fn level_labels(owner: &Labels, confidence: f64, horizon: &str) -> Labels {
    owner
        .and("confidence", &confidence.to_string())
        .and("horizon", horizon)
}

/// Counts the alerts rather than the rules, since rules may share a name and some alerts have none.
fn write_alerts(out: &mut Exposition, snapshot: &Snapshot) {
    let rules = snapshot
        .rules
        .iter()
        .map(|rule| ((&*rule.name, &*rule.severity), 0));
    let mut firing: BTreeMap<_, u64> = rules.collect();
    for alert in &snapshot.alerts {
        *firing.entry((alert.name(), alert.severity())).or_default() += 1;
    }
    let samples = firing.into_iter().map(|((name, severity), alerts)| {
        (
            Labels::of("alertname", name).and("severity", severity),
            count(alerts),
        )
    });
    out.family(
        "volmon_alerts_firing",
        "Alerts of this rule that are firing.",
        samples,
    );
}

/// The rules' own labels are left out, since they could clash with a scrape's. Of the limits that are
/// then alike, the one that is most used counts.
fn write_limits(out: &mut Exposition, snapshot: &Snapshot) {
    const NAMES: [&str; 5] = ["alertname", "severity", "portfolio", "feed", "symbol"];
    let mut most_used = BTreeMap::<_, f64>::new();
    for limit in &snapshot.limits {
        if let Some(used) = limit.used {
            let most = most_used
                .entry(NAMES.map(|name| limit.labels.get(name)))
                .or_default();
            *most = most.max(used);
        }
    }
    let samples = most_used.into_iter().map(|(values, used)| {
        let present = NAMES
            .into_iter()
            .zip(values)
            .filter_map(|(name, value)| Some((name, value?)));
        (
            present.fold(Labels::default(), |labels, (name, value)| {
                labels.and(name, value)
            }),
            Some(used),
        )
    });
    out.family(
        "volmon_limit_used_ratio",
        "A rule's figure over its limit; above 1 is beyond it.",
        samples,
    );
}

fn write_monitor(out: &mut Exposition, snapshot: &Snapshot, shared: &Shared) {
    let version = Labels::of("version", env!("CARGO_PKG_VERSION"));
    out.family(
        "volmon_build_info",
        "The version of volmon.",
        [(version, Some(1.0))],
    );
    let mut single = |name, help, value| out.family(name, help, [(Labels::default(), value)]);
    single(
        "volmon_ready",
        "1 once the monitor has loaded its history.",
        flag(shared.is_ready()),
    );
    single(
        "volmon_snapshot_timestamp_seconds",
        "When the engine last published its figures.",
        Some(shared.published().seconds()),
    );
    single(
        "volmon_event_timestamp_seconds",
        "The engine's event time.",
        snapshot.time.map(|time| time.seconds()),
    );
    let bar = Some(snapshot.bar.seconds()).filter(|&seconds| seconds > 0.0);
    single("volmon_bar_seconds", "The length of a bar.", bar);
}
