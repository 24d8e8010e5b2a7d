//! A rule read back as a sentence, with what is doubtful about it.

use super::message::name_of;
use super::rule::Rule;
use crate::engine::alert::Alert;
use crate::engine::measures::{Measures, Subject, Takes, Unit};
use crate::engine::rule_settings::RuleSettings;
use crate::market::{Span, Timestamp};
use crate::view::figures::{listed, percent, with_unit};

/// So many subjects are named.
const MOST_NAMES: usize = 4;
/// An annualised volatility that few markets have ever had for long: 1,000%.
const WILDEST_VOLATILITY: f64 = 10.0;

#[derive(Debug)]
pub(crate) struct RuleReading {
    /// When it fires, from "when" on.
    pub sentence: String,
    /// Each a key of the rule, and why its value may not be what was meant.
    pub doubts: Vec<(&'static str, String)>,
    /// The alerts that it could fire, without words.
    pub alerts: Vec<Alert>,
}

impl Rule {
    pub fn read_back(&self, settings: &RuleSettings, measures: &Measures) -> RuleReading {
        let epoch = Timestamp::from_nanos(0);
        let watches = self.watches.iter();
        let alerts = watches.map(|one| Alert::firing(one.labels.clone(), String::new(), epoch));
        let Some(first) = self.watches.first() else {
            // A risk node learns its symbols from its workers.
            return RuleReading {
                sentence: format!(
                    "on the {} of symbols that are not known yet",
                    settings.metric
                ),
                doubts: Vec::new(),
                alerts: Vec::new(),
            };
        };
        RuleReading {
            sentence: self.sentence(first.subject, measures),
            doubts: self.doubts(settings, first.subject, measures),
            alerts: alerts.collect(),
        }
    }

    fn sentence(&self, first: Subject, measures: &Measures) -> String {
        let subjects = self.watches.iter().map(|watch| watch.subject);
        let others = self.watches.len().saturating_sub(MOST_NAMES);
        // One more is as short to name as to count.
        let named = subjects.clone().take(MOST_NAMES + usize::from(others == 1));
        let mut names = Vec::from_iter(named.map(|subject| name_of(subject, measures)));
        if others > 1 {
            names.push(format!("any of {others} more"));
        }
        let (names, what) = (listed(&names, "or"), self.what(first, measures));
        let mut sentence = format!("when {names} {what}");
        if !self.figure.is_flag() {
            let unit = self.unit(first, measures);
            let is_one_unit = subjects.clone().all(|one| self.unit(one, measures) == unit);
            let unit = if is_one_unit {
                unit
            } else {
                "in its own currency"
            };
            let limits = [("above", self.limits.above), ("below", self.limits.below)];
            let limits = limits
                .into_iter()
                .filter_map(|(side, limit)| Some(format!("{side} {}", with_unit(limit?, unit))));
            let limits = Vec::from_iter(limits).join(" or ");
            sentence = format!("when the {what} of {names} is {limits}");
        }
        if self.limits.pending_for > Span::ZERO {
            sentence += &format!(" for {}", self.limits.pending_for);
        }
        if self.limits.keep_for > Span::ZERO {
            sentence += &format!(", and ends {} after that is over", self.limits.keep_for);
        }
        sentence
    }

    fn doubts(
        &self,
        settings: &RuleSettings,
        subject: Subject,
        measures: &Measures,
    ) -> Vec<(&'static str, String)> {
        let (plan, name) = (measures.market.plan, self.figure.name);
        let unit = self.unit(subject, measures);
        let mut doubts = Vec::new();
        for (key, limit) in [("above", settings.above), ("below", settings.below)] {
            if let Some(limit) = limit
                && let Some(doubt) = self.doubt_on_limit(key, limit, unit)
            {
                doubts.push((key, doubt));
            }
        }
        let is_risk = self.figure.takes == Takes::Horizon && self.figure.unit == Unit::Money;
        if is_risk && settings.horizon.is_none() && plan.horizons.len() > 1 {
            let labels = Vec::from_iter(plan.horizons.iter().map(|one| format!("{:?}", one.label)));
            let doubt = format!(
                "is not set, so the limit is on one bar of {}, and one that was meant for a longer \
                 horizon can hardly fire; set it to {}",
                plan.bar,
                listed(&labels, "or")
            );
            doubts.push(("horizon", doubt));
        }
        let is_of_one_bar = ["loss", "return"].contains(&name) && self.window.is_none();
        if is_of_one_bar && self.limits.pending_for >= plan.bar {
            let doubt = format!(
                "the {name} starts from 0 with each bar of {}, so the rule can hardly fire; give it \
                 a `window`",
                plan.bar
            );
            doubts.push(("for", doubt));
        }
        if self.figure.unit == Unit::Moment && self.limits.pending_for > plan.bar {
            let doubt = format!("a {name} lasts about a bar, so the rule can hardly fire");
            doubts.push(("for", doubt));
        }
        doubts
    }

    /// Why a limit on the side `key` would hardly ever be crossed, or nearly always.
    fn doubt_on_limit(&self, key: &str, limit: f64, unit: &str) -> Option<String> {
        if self.figure.is_flag() {
            return None;
        }
        let (name, is_upper) = (self.figure.name, key == "above");
        let is_ratio = unit.contains("ratio");
        // The values between which the figure moves, but for the rarest events.
        let (least, most) = match name {
            "volatility" | "implied_volatility" => (0.0, WILDEST_VOLATILITY),
            "variance_premium" => (-1.0, 1.0),
            "delta" | "gamma" | "vega" | "theta" => (f64::MIN, f64::MAX),
            "return" | "loss" | "profit" | "scenario_loss" if is_ratio => (-1.0, 1.0),
            "value" if is_ratio => (-1.0, 1.0),
            "loss" | "profit" | "scenario_loss" | "value" => (f64::MIN, f64::MAX),
            "correlation" => (-1.0, 1.0),
            "correlation_break" | "basel_zone" => (0.0, 2.0),
            _ if is_ratio => (0.0, 1.0),
            _ => (0.0, f64::MAX),
        };
        let (is_beyond, is_short) = if is_upper {
            (limit >= most, limit < least)
        } else {
            (limit <= least, limit > most)
        };
        let shown = with_unit(limit, unit);
        if is_beyond || is_short {
            let outcome = if is_beyond {
                "can hardly"
            } else {
                "will always"
            };
            let mut doubt = format!("the limit is {shown}, so the rule {outcome} fire");
            if is_ratio && !self.limits.in_percent && (least..most).contains(&(limit / 100.0)) {
                doubt += &format!("; for {limit}% write \"{limit}%\"");
            } else if is_ratio && !self.limits.in_percent && self.figure.unit != Unit::Annualised {
                doubt += "; this figure is a fraction, and no amount of money";
            }
            return Some(doubt);
        }
        if ["loss", "scenario_loss"].contains(&name) && !is_upper {
            let fires = if limit < 0.0 {
                "only on a gain"
            } else {
                "when nothing happens"
            };
            return Some(format!(
                "a loss counts as positive, so the rule fires {fires}; did you mean `above` {}?",
                with_unit(limit.abs(), unit)
            ));
        }
        let crosses_zero = if is_upper { limit < 0.0 } else { limit > 0.0 };
        if ["loss", "return", "profit"].contains(&name) && crosses_zero {
            return Some(format!(
                "a {name} of 0 is {key} {shown}, so the rule fires when nothing happens; did you \
                 mean {}?",
                with_unit(-limit, unit)
            ));
        }
        let is_money = self.figure.unit == Unit::Money && !is_ratio;
        if is_money && limit != 0.0 && limit.abs() < 1.0 && crate::risk::currency::is_money(unit) {
            let share = percent(Some(limit));
            return Some(format!(
                "the limit is only {shown}; for {share} of gross value write \"{share}\""
            ));
        }
        None
    }
}
