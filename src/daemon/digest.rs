//! The daily digest: when it is due, and what it says.

use std::collections::BTreeMap;

use super::answers;
use crate::config::{Config, DigestSettings};
use crate::engine::{Alert, Engine, PortfolioView, RiskState, RiskView, Snapshot, built_in};
use crate::market::{DayZone, Span, Timestamp};
use crate::past::Past;
use crate::view::figures::{
    Column, count, counted, minute, money, percent, share, signed, with_unit,
};
use crate::web::Lookback;

/// So many positions, symbols and names of alerts are listed.
const MOST_POSITIONS: usize = 3;
const MOST_SYMBOLS: usize = 3;
const MOST_ALERTS: usize = 5;

pub(super) struct Schedule {
    settings: Option<DigestSettings>,
    zone: DayZone,
    /// No digest that was due up to this time is still owed.
    until: Option<Timestamp>,
    stored: Option<Timestamp>,
}

impl Schedule {
    /// A digest that fell due after the `stored` time is sent late, once.
    pub(super) fn new(config: &Config, stored: Option<Timestamp>) -> Self {
        Self {
            settings: config.alerts.digest.clone(),
            zone: config.digest_zone(),
            until: stored,
            stored,
        }
    }

    /// A new time of day holds from now on, and so owes nothing for today.
    pub(super) fn configure(&mut self, config: &Config) {
        let at = |settings: &Option<DigestSettings>| settings.as_ref().map(|settings| settings.at);
        if at(&self.settings) != at(&config.alerts.digest) || self.zone != config.digest_zone() {
            self.until = None;
        }
        (self.settings, self.zone) = (config.alerts.digest.clone(), config.digest_zone());
    }

    /// Whether a digest is to be sent now. It says so once for each.
    pub(super) fn is_due(&mut self, now: Timestamp) -> bool {
        let Some(settings) = &self.settings else {
            return false;
        };
        // A time far ahead was written by a wrong clock, and must not silence the days until then.
        let until = self.until.filter(|&until| until < now + Span::DAY);
        let until = *self.until.insert(until.unwrap_or(now));
        let is_due = self.zone.latest(settings.at, now) > until;
        if is_due {
            self.until = Some(now);
        }
        is_due
    }

    /// The time to store, if it has changed.
    pub(super) fn take_unstored(&mut self) -> Option<Timestamp> {
        if self.stored == self.until {
            return None;
        }
        self.stored = self.until;
        self.until
    }
}

/// A digest without its words.
pub(super) fn envelope(config: &Config, now: Timestamp) -> Alert {
    let identity = [("alertname", built_in::DAILY_DIGEST), ("severity", "info")];
    Alert::firing(
        built_in::labels(&config.node_name(), &identity),
        String::new(),
        now,
    )
}

pub(super) fn compose(
    config: &Config,
    engine: &Engine,
    snapshot: &Snapshot,
    past: &Past,
    now: Timestamp,
) -> Alert {
    let mut lines = vec![format!(
        "Daily digest, {}",
        config.digest_zone().written(now)
    )];
    lines.push(alerts(snapshot, past, now));
    for view in &snapshot.portfolios {
        lines.push(String::new());
        portfolio(view, engine, past, &mut lines);
    }
    if let Some(volatile) = most_volatile(snapshot) {
        lines.extend([String::new(), volatile]);
    }
    let mut digest = envelope(config, now);
    digest.summary = lines.join("\n");
    digest
}

fn alerts(snapshot: &Snapshot, past: &Past, now: Timestamp) -> String {
    let episodes = past.episodes_since(now - Span::DAY);
    let fired = episodes.iter().map(|episode| &episode.alert);
    let mut line = match tally(fired.filter(|alert| alert.starts_at > now - Span::DAY)) {
        Some(fired) => format!("Alerts in the last 24 hours: {fired}."),
        None => "No alert fired in the last 24 hours.".into(),
    };
    match tally(snapshot.alerts.iter()) {
        Some(firing) => line += &format!(" Firing now: {firing}."),
        None => line += " None is firing now.",
    }
    line
}

/// Such as `Wild ×3, DeskVarLimit`, with the critical ones first.
fn tally<'a>(alerts: impl Iterator<Item = &'a Alert>) -> Option<String> {
    let mut times: BTreeMap<(bool, &str), u64> = BTreeMap::new();
    for alert in alerts {
        *times
            .entry((alert.severity() != "critical", alert.name()))
            .or_default() += 1;
    }
    let listed = times
        .iter()
        .take(MOST_ALERTS)
        .map(|(&(_, name), &times)| match times {
            1 => name.to_owned(),
            _ => format!("{name} ×{}", count(times)),
        });
    let mut listed = Vec::from_iter(listed);
    if times.len() > MOST_ALERTS {
        listed.push(format!("{} more", times.len() - MOST_ALERTS));
    }
    (!listed.is_empty()).then(|| listed.join(", "))
}

fn portfolio(view: &PortfolioView, engine: &Engine, past: &Past, lines: &mut Vec<String>) {
    let (name, currency) = (&view.name, &*view.currency);
    let Some(lead) = view.lead(|risk| risk.var.is_some()) else {
        let unpriced = view.positions.iter().find(|one| one.value.is_none());
        lines.push(match unpriced {
            Some(position) => format!("{name} has no VaR, as {} has no price.", position.symbol),
            None => format!("{name} has no VaR yet, as it is warming up."),
        });
        let day_ago = engine.closed_until().map(|end| end - Span::DAY);
        let earlier = day_ago
            .and_then(|time| past.state_near(name, time, |state| state.currency == view.currency));
        if let Some(earlier) = earlier
            && let Some((now, then)) = view.profit.zip(earlier.profit)
        {
            let since = minute(earlier.time, Timestamp::MIN);
            lines.push(format!(
                "• Profit {} {currency} since {since}",
                signed(money(now - then))
            ));
        } else if let Some(profit) = view.profit {
            lines.push(format!(
                "• Profit {} {currency} while watched",
                signed(money(profit))
            ));
        }
        return;
    };
    let lookback = Lookback::up_to(Span::DAY, view, &view.risk[lead]);
    let earlier = answers::earlier_state(engine, past, &lookback).ok();
    let earlier = earlier.as_ref().map(|(state, _)| &**state);
    let mut heading = name.to_string();
    if let Some(gross) = view.gross_value {
        heading += &format!(", gross value {}", with_unit(gross, currency));
    }
    if let Some(earlier) = earlier {
        // With its date, as a bare time would be read as today's.
        heading += &format!(", since {}", minute(earlier.time, Timestamp::MIN));
    }
    lines.push(heading + ":");
    if let Some(stale) = view.positions.iter().find(|position| position.stale) {
        lines.push(format!(
            "• The price of {} is stale, so these figures may be too.",
            stale.symbol
        ));
    }
    if let Some((now, then)) = view.profit.zip(earlier.and_then(|state| state.profit)) {
        lines.push(format!("• Profit {} {currency}", signed(money(now - then))));
    }
    let first_confidence = view.risk[0].confidence;
    for risk in &view.risk {
        if risk.confidence == first_confidence || risk.limit.is_some() {
            lines.extend(risk_line(risk, currency, earlier));
        }
    }
    let figure = view.risk[lead].name();
    if let Ok(change) = answers::explain(engine, past, &lookback)
        && !change.main_causes().is_empty()
    {
        lines.push(format!(
            "• What moved the {figure}: {}",
            change.causes_in_words()
        ));
    }
    let whole = view.risk[lead].var.unwrap_or_default();
    let shares = view.shares(lead).into_iter().take(MOST_POSITIONS);
    let shares = Vec::from_iter(shares.filter_map(|(position, part)| {
        Some(format!("{} {}", position.symbol, share(part? / whole)))
    }));
    if whole > 0.0 && !shares.is_empty() {
        lines.push(format!(
            "• Largest shares of the {figure}: {}",
            shares.join(", ")
        ));
    }
}

fn risk_line(risk: &RiskView, currency: &str, earlier: Option<&RiskState>) -> Option<String> {
    let var = risk.var?;
    let mut line = format!(
        "• {} {} {currency}",
        risk.name(),
        Column::of([var]).amount(var)
    );
    let then = earlier.and_then(|state| state.level(risk.span(), risk.confidence));
    if let Some(then) = then {
        line += &format!(" ({})", Column::of([var]).change(var - then.var));
    }
    if let Some(used) = risk.used() {
        line += &format!(", {} of its limit", share(used));
    }
    // A record that has started anew since then has no count for the day.
    if let Some((now, then)) = risk.record.as_ref().zip(then)
        && now.observations > then.observations
        && now.breaches >= then.breaches
    {
        let scored = counted(now.observations - then.observations, "forecast");
        line += &format!(
            "; breached in {} of {scored}",
            count(now.breaches - then.breaches)
        );
    }
    Some(line)
}

fn most_volatile(snapshot: &Snapshot) -> Option<String> {
    let known = snapshot.symbols.iter();
    let mut known = Vec::from_iter(known.filter_map(|view| Some((&view.symbol, view.volatility?))));
    known.sort_by(|(_, a), (_, b)| b.total_cmp(a));
    let first = known.iter().take(MOST_SYMBOLS);
    let first =
        Vec::from_iter(first.map(|(symbol, value)| format!("{symbol} {}", percent(Some(*value)))));
    (!first.is_empty()).then(|| format!("Highest volatility now, annualised: {}", first.join(", ")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn config(at: &str) -> Config {
        Config::from_toml(&format!(
            "[alerts.digest]\nat = '{at}'\nzone = 'Europe/London'"
        ))
        .unwrap()
    }

    fn time(text: &str) -> Timestamp {
        Timestamp::from_jiff(format!("2024-{text}Z").parse().unwrap())
    }

    #[test]
    fn it_is_due_once_a_day_by_the_zones_clocks_and_never_for_a_first_start_or_a_new_time() {
        let mut schedule = Schedule::new(&config("07:30"), None);
        // The clocks go forward on 31 March.
        let times = [
            "03-30T09:00",
            "03-31T06:29",
            "03-31T06:30",
            "03-31T06:29",
            "03-31T23:00",
        ];
        assert_eq!(
            times.map(|now| schedule.is_due(time(now))),
            [false, false, true, false, false]
        );
        schedule.configure(&config("09:00"));
        assert!(!schedule.is_due(time("03-31T23:01")));
        assert!(schedule.is_due(time("04-01T08:00")));
    }

    #[test]
    fn those_that_were_missed_are_one_and_a_wrong_clock_costs_none() {
        let mut late = Schedule::new(&config("07:30"), Some(time("01-01T07:30")));
        assert_eq!(
            ["01-05T12:00", "01-05T12:01"].map(|now| late.is_due(time(now))),
            [true, false]
        );
        let mut ahead = Schedule::new(&config("07:30"), Some(time("12-01T07:30")));
        assert_eq!(
            ["01-05T12:00", "01-06T07:30"].map(|now| ahead.is_due(time(now))),
            [false, true]
        );
    }
}
