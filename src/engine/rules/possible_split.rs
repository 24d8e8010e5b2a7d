//! The built-in alert `PossibleSplit`. A price that has halved overnight may be a crash or a
//! split. It counts as a loss, and this alert asks the user which it was.

use std::collections::BTreeMap;

use crate::engine::alert::{Alert, Labels};
use crate::engine::built_in::POSSIBLE_SPLIT as NAME;
use crate::engine::universe::instrument::Instrument;
use crate::engine::universe::instrument::jumps::Jump;
use crate::engine::universe::nowcast::Nowcast;
use crate::market::Timestamp;

/// The annotation that says which move is meant.
const TIME: &str = "time";

#[derive(Debug, Default)]
pub struct PossibleSplits(BTreeMap<Labels, Alert>);

impl PossibleSplits {
    pub fn firing(&self) -> impl Iterator<Item = &Alert> {
        self.0.values()
    }

    /// Takes its own out of the alerts that were firing.
    pub fn resume(&mut self, alerts: &mut BTreeMap<Labels, Alert>) {
        self.0
            .extend(alerts.extract_if(.., |_, alert| alert.name() == NAME));
    }

    pub fn judge(&mut self, market: &Nowcast, now: Timestamp, changes: &mut Vec<Alert>) {
        let Some(closed_until) = market.clock.closed_until() else {
            return;
        };
        let mut earlier = std::mem::take(&mut self.0);
        let is_on = !market
            .plan
            .settings
            .disabled_alerts
            .iter()
            .any(|off| off == NAME);
        for instrument in market.universe.instruments.iter().filter(|_| is_on) {
            let calendar = &market.clock[instrument.feed].calendar;
            let Some(jump) = instrument.possible_split(closed_until, calendar) else {
                continue;
            };
            let labels = labels(instrument);
            let time = jump.start.to_string();
            let alert = match earlier.remove(&labels) {
                Some(alert) if alert.annotations.get(TIME) == Some(&time) => alert,
                // A receiver hears of an alert only when it changes, so another move takes a new one.
                other => {
                    changes.extend(other.map(|other| over(other, now)));
                    let mut alert = Alert::firing(labels.clone(), question(instrument, &jump), now);
                    alert.annotations.insert(TIME.into(), time);
                    changes.push(alert.clone());
                    alert
                }
            };
            self.0.insert(labels, alert);
        }
        changes.extend(earlier.into_values().map(|alert| over(alert, now)));
    }
}

fn over(mut alert: Alert, now: Timestamp) -> Alert {
    let symbol = alert.labels.get("symbol").map_or("", String::as_str);
    let time = alert.annotations.get(TIME).map_or("", String::as_str);
    alert.summary = format!("Over: the question whether {symbol} was split at {time}");
    alert.resolved(now)
}

fn labels(instrument: &Instrument) -> Labels {
    let labels = [
        ("alertname", NAME),
        ("severity", "warning"),
        ("feed", &instrument.feed_name),
        ("symbol", &instrument.symbol),
    ];
    labels
        .map(|(name, value)| (name.into(), value.into()))
        .into()
}

fn question(instrument: &Instrument, jump: &Jump) -> String {
    let change = jump.log_return.exp_m1() * 100.0;
    let moved = if change < 0.0 { "fell" } else { "rose" };
    let entry = jump.entry(&instrument.label).unwrap_or_default();
    let advice = instrument.advice_on_listed_split(jump).unwrap_or_else(|| {
        format!(
            "If it is a split, add it to [[splits]] with {entry}, and reload. That multiplies its \
             positions in the settings, so leave them in the old units. If it is not, add the same \
             with ratio = 1"
        )
    });
    format!(
        "{} {moved} {:.1}% across a pause in trading, which may be a split. It counts as a real move \
         until you say otherwise. {advice}",
        instrument.label,
        change.abs()
    )
}
