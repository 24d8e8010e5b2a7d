//! What an alert on a portfolio's VaR adds: why that has risen, and what to trade.

use std::collections::BTreeMap;

use super::rule::Rule;
use super::watch::Watch;
use crate::engine::measures::{Measures, Subject, VAR, share_of_gross};
use crate::engine::portfolio::advice::{Goal, smallest_trade};
use crate::engine::portfolio::explain::explain;
use crate::engine::portfolio::valuation::Valuation;
use crate::view::figures::{minute, units, with_unit};

/// A VaR that has risen by less has not caused the alert. Its limit has, or its gross value.
const LEAST_RISE: f64 = 1.02;
/// The advised trade ends this share below the value at which the alert resolves, so that it still
/// does after the next few ticks.
const MARGIN: f64 = 0.01;

type Annotations = BTreeMap<String, String>;

impl Rule {
    pub fn why(
        &self,
        watch: &Watch,
        measures: &Measures,
        value: f64,
        annotations: &mut Annotations,
    ) -> Option<String> {
        let (index, calm) = (self.on_risk_of(watch.subject)?, watch.memory.calm.as_ref()?);
        if value <= calm.value {
            return None;
        }
        let (horizon, confidence) = (self.query.horizon, self.query.confidence);
        let (valuation, portfolios) = (measures.valuation(index), measures.portfolios);
        let change = explain(&calm.state, valuation, portfolios, horizon, confidence).ok()?;
        if change.to < change.from * LEAST_RISE {
            return None;
        }
        annotations.insert("cause".into(), change.main_causes().first()?.0.into());
        // The alert's own figure may be a shortfall or a share, and is then no end for this to add up to.
        let mut end = String::new();
        if self.figure.name != VAR.name || self.is_of_gross(watch.subject) {
            end = format!(" to {}", with_unit(change.to, &change.currency));
        }
        Some(format!(
            "The VaR is up from {} at {}{end}: {}",
            with_unit(change.from, &change.currency),
            minute(change.from_time, change.to_time),
            change.causes_in_words()
        ))
    }

    pub fn advice(
        &self,
        subject: Subject,
        measures: &Measures,
        value: f64,
        annotations: &mut Annotations,
    ) -> Option<String> {
        let valuation = measures.valuation(self.on_risk_of(subject)?);
        let ends_at = self.limits.above? * (1.0 - self.limits.hysteresis);
        if valuation.portfolio.rebalanced || ends_at <= 0.0 || value <= ends_at {
            return None;
        }
        let of_gross = self.is_of_gross(subject);
        let read = |valuation: &Valuation| {
            let level = valuation.level(self.query.horizon, self.query.confidence)?;
            let is_var = self.figure.name == VAR.name;
            let amount = if is_var { level.var } else { level.es };
            if of_gross {
                return share_of_gross(amount, valuation.exposure()?.gross);
            }
            Some(amount)
        };
        let goal = Goal {
            horizon: self.query.horizon,
            of_gross,
            target: ends_at * (1.0 - MARGIN),
            read: &read,
        };
        let Some(advice) = smallest_trade(valuation, measures.portfolios, &goal) else {
            return Some("No single trade lowers it".into());
        };
        let (mut turn, left) = (String::new(), advice.held + advice.units);
        if left * advice.held < 0.0 {
            let side = if left < 0.0 { "short" } else { "long" };
            turn = format!(", going {side} by {}", units(left.abs()));
        }
        let trade = format!(
            "{} {} {} (worth {}{turn})",
            if advice.units < 0.0 { "sell" } else { "buy" },
            units(advice.units.abs()),
            advice.position,
            with_unit(advice.value.abs(), &valuation.portfolio.currency),
        );
        let leaves = with_unit(advice.leaves, self.unit(subject, measures));
        if advice.leaves > ends_at {
            let needed = with_unit(ends_at, self.unit(subject, measures));
            return Some(format!(
                "No single trade reaches the {needed} at which the alert ends; the best is to {trade}, which leaves {leaves}"
            ));
        }
        annotations.insert("trade_symbol".into(), advice.position.to_string());
        annotations.insert("trade_units".into(), advice.units.to_string());
        Some(format!(
            "To get back inside, {trade}, which leaves {leaves}"
        ))
    }
}
