//! Reads the rules back with their receivers, and finds those that would wake nobody.

use std::collections::BTreeSet;

use super::digest;
use crate::SettingError;
use crate::config::Config;
use crate::engine::{Engine, RuleReading, RuleSettings};
use crate::market::Timestamp;
use crate::notify;
use crate::view::figures::listed;

/// The severities that Alertmanager's users and the chat messages know.
const USUAL_SEVERITIES: [&str; 3] = ["critical", "warning", "info"];
/// A word that is this many slips of the keyboard from another was probably meant to be that one.
const MOST_SLIPS: usize = 2;

/// The alerting of a settings file in words.
#[derive(Default)]
pub(crate) struct Reach {
    /// One for each rule, and one for the digest.
    pub sentences: Vec<String>,
    pub warnings: Vec<String>,
}

impl Reach {
    /// `engine` was built from `config`.
    pub(super) fn of(config: &Config, engine: &Engine) -> Self {
        let mut reach = Self::default();
        let rules = config.alerts.rules.iter().zip(engine.read_rules_back());
        for (place, (rule, reading)) in rules.enumerate() {
            reach.read_rule(config, &format!("alerts.rules[{place}]"), rule, reading);
        }
        for (place, receiver) in config.alerts.receivers.iter().enumerate() {
            for severity in &receiver.severities {
                let mut rules = config.alerts.rules.iter();
                if !is_usual(severity) && !rules.any(|rule| rule.severity_or_default() == severity)
                {
                    let others = config
                        .alerts
                        .rules
                        .iter()
                        .map(RuleSettings::severity_or_default);
                    let doubt = format!(
                        "no rule has the severity {severity:?}{}",
                        hint(severity, others)
                    );
                    reach.warn(
                        config,
                        &format!("alerts.receivers[{place}].severities"),
                        doubt,
                    );
                }
            }
        }
        reach.read_digest(config);
        reach
    }

    fn read_rule(&mut self, config: &Config, key: &str, rule: &RuleSettings, reading: RuleReading) {
        let (receivers, severity) = (&config.alerts.receivers, rule.severity_or_default());
        let (mut takers, mut unheard) = (BTreeSet::new(), Vec::new());
        for alert in &reading.alerts {
            let own = notify::takers(receivers, alert);
            if own.is_empty() {
                unheard.push(alert.subject().unwrap_or_default());
            }
            takers.extend(own);
        }
        let audience = match Vec::from_iter(takers) {
            // A risk node learns its symbols from its workers.
            _ if reading.alerts.is_empty() => String::new(),
            takers if takers.is_empty() => " It goes to nobody.".into(),
            takers => format!(" It goes to {}.", listed(&takers, "and")),
        };
        self.sentences.push(format!(
            "{} ({severity}) fires {}.{audience}",
            rule.name, reading.sentence
        ));

        let taken = receivers
            .iter()
            .flat_map(|receiver| &receiver.severities)
            .map(String::as_str);
        let is_taken = taken.clone().any(|taken| taken == severity);
        let hint = if is_taken || is_usual(severity) {
            String::new()
        } else {
            hint(severity, taken)
        };
        if !receivers.is_empty() && !unheard.is_empty() {
            let mut which = "it".to_owned();
            if unheard.len() < reading.alerts.len() {
                which = format!("it for {}", crate::input::list(&unheard));
            }
            let doubt = format!(
                "no receiver takes {which}, so it reaches nobody; compare its severity {severity:?} \
                 and its labels with the receivers' `severities` and `labels`{hint}"
            );
            self.warn(config, &format!("{key}.severity"), doubt);
        } else if !hint.is_empty() {
            self.warn(
                config,
                &format!("{key}.severity"),
                format!("{severity:?} is unusual{hint}"),
            );
        }
        for (field, doubt) in reading.doubts {
            self.warn(config, &format!("{key}.{field}"), doubt);
        }
    }

    fn read_digest(&mut self, config: &Config) {
        let Some(settings) = &config.alerts.digest else {
            return;
        };
        let mut readers = digest_readers(config).unwrap_or_default();
        if readers.is_empty() {
            let doubt = "it reaches nobody; list its `receivers`, or add a chat or email receiver that takes the severity \"info\"";
            self.warn(config, "alerts.digest", doubt.into());
            readers.push("nobody".into());
        }
        let (at, zone) = (settings.at.strftime("%H:%M"), config.digest_zone());
        let readers = listed(&readers, "and");
        self.sentences.push(format!(
            "The daily digest goes to {readers} at {at} {zone}."
        ));
    }

    fn warn(&mut self, config: &Config, key: &str, doubt: String) {
        self.warnings
            .push(config.explain(&SettingError::new(key, doubt)).to_string());
    }
}

/// The names of the receivers that get the digest.
pub(super) fn digest_readers(config: &Config) -> Result<Vec<String>, SettingError> {
    let Some(settings) = &config.alerts.digest else {
        return Ok(Vec::new());
    };
    let digest = digest::envelope(config, Timestamp::MIN);
    notify::digest_readers(&config.alerts.receivers, &settings.receivers, &digest)
}

fn is_usual(severity: &str) -> bool {
    USUAL_SEVERITIES.contains(&severity)
}

/// Names the usual severity, or the one among `others`, that this is a slip of.
fn hint<'a>(severity: &str, others: impl Iterator<Item = &'a str>) -> String {
    let mut known = USUAL_SEVERITIES.into_iter().chain(others);
    let written = severity.to_lowercase();
    // Names as short as `p1` and `p2` are always near each other.
    let is_near = |known: &&str| {
        let slips = strsim::damerau_levenshtein(&written, known);
        slips <= MOST_SLIPS && slips * 3 < known.len()
            || (written.len() > 3 && known.starts_with(&written))
    };
    known
        .find(is_near)
        .map_or(String::new(), |meant| format!("; did you mean {meant:?}?"))
}
