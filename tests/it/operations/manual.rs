//! The manual and the shipped files keep up with the product.

use std::collections::BTreeSet;

use super::{Desk, shipped};
use crate::support::{stderr, volmon};

fn after<'a>(text: &'a str, prefix: &'a str) -> impl Iterator<Item = &'a str> {
    let rests = text
        .lines()
        .filter_map(move |line| line.trim_start().strip_prefix(prefix));
    rests.filter_map(|rest| rest.split(' ').next())
}

#[test]
fn every_shipped_alert_has_a_runbook_line_and_a_rule_test() {
    let rules = shipped("deploy/prometheus/rules.yml");
    let (runbook, tests) = (
        shipped("docs/operations.md"),
        shipped("deploy/prometheus/rules_test.yml"),
    );
    let alerts: Vec<_> = after(&rules, "- alert: ").collect();
    assert!(alerts.contains(&"VolmonDown") && alerts.contains(&"VolmonFeedStale"));
    for alert in alerts {
        assert!(runbook.contains(&format!("| `{alert}` |")), "{alert}");
        assert!(
            after(&tests, "- alertname: ").any(|tested| tested == alert),
            "{alert}"
        );
    }
}

#[test]
fn every_metric_is_documented_and_the_rules_use_no_other() {
    fn names(text: &str) -> BTreeSet<&str> {
        let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        words.filter(|word| word.starts_with("volmon_")).collect()
    }
    let receiver = crate::support::receiver::Receiver::start();
    let desk = Desk::open(&format!(
        "[[alerts.receivers]]\nkind = 'webhook'\nurl = '{}'",
        receiver.url()
    ));
    let scrape = desk.daemon.metrics();
    let (manual, rules) = (
        shipped("docs/metrics.md"),
        shipped("deploy/prometheus/rules.yml"),
    );
    let served = after(scrape.text(), "# TYPE ").filter(|name| name.starts_with("volmon_"));
    let served: BTreeSet<_> = served.collect();
    assert!(served.contains("volmon_var") && names(&rules).contains("volmon_var"));
    let used = &served | &names(&rules);
    let undocumented: Vec<_> = used.difference(&names(&manual)).copied().collect();
    assert_eq!(undocumented, [] as [&str; 0]);
}

#[test]
fn the_compose_files_settings_are_valid() {
    let settings = concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/volmon/volmon.toml");
    let output = volmon().args(["check-config", settings]).output().unwrap();
    assert!(output.status.success(), "{}", stderr(&output));
    assert_eq!(stderr(&output), "");
}
