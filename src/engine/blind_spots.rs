//! The portfolios and symbols whose limits cannot be watched at present, and why.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::index::InstrumentIndex;
use super::plan::FIRST_BARS;
use super::portfolio::all::Portfolios;
use super::rules::Rules;
use super::snapshot::Snapshot;
use super::universe::nowcast::Nowcast;

/// So many instruments are named in one reason.
const NAMED: usize = 3;

#[derive(Debug, Default)]
pub(crate) struct BlindSpots {
    /// Each portfolio whose VaR is absent or rests on a stale price, with a sentence that says so.
    pub portfolios: Vec<(Arc<str>, String)>,
    /// The same by feed and symbol, for those that a rule watches on a feed that is up.
    pub symbols: Vec<(Arc<str>, Arc<str>, String)>,
}

impl BlindSpots {
    /// The `snapshot` must be of the present moment. It saves working out each VaR again.
    pub(super) fn find(
        market: &Nowcast,
        portfolios: &Portfolios,
        rules: &Rules,
        snapshot: &Snapshot,
    ) -> Self {
        let mut spots = Self::default();
        for (portfolio, view) in portfolios.list.iter().zip(&snapshot.portfolios) {
            let (name, members) = (&portfolio.name, &portfolio.positions.members);
            let stale = || members.iter().filter_map(|&index| staleness(market, index));
            let sentence = if view.risk.iter().any(|risk| risk.var.is_none()) {
                let lacks = members.iter().filter_map(|&index| lack(market, index));
                let reasons = listed(lacks).unwrap_or_else(|| "a position cannot be valued".into());
                Some(format!(
                    "{name} has no VaR, so no limit on it can fire: {reasons}"
                ))
            } else {
                listed(stale()).map(|reasons| {
                    format!("The VaR of {name} rests on stale prices, so a move would go unseen: {reasons}")
                })
            };
            spots
                .portfolios
                .extend(sentence.map(|text| (Arc::clone(name), text)));
        }
        let mut seen = BTreeSet::new();
        for (index, has_value) in rules.watched_instruments() {
            let instrument = &market.universe[index];
            let is_expected = market.clock[instrument.feed].status.connected;
            if !is_expected || seen.contains(&index) || !market.is_open(index) {
                continue;
            }
            let lacking = || if has_value { None } else { lack(market, index) };
            if let Some(reason) = staleness(market, index).or_else(lacking) {
                seen.insert(index);
                let (feed, symbol) = (instrument.feed_name.clone(), instrument.symbol.clone());
                let sentence = format!("{reason}, so the rules on it cannot fire");
                spots.symbols.push((feed, symbol, sentence));
            }
        }
        spots
    }
}

/// Why an instrument's price cannot be trusted, if it cannot.
fn staleness(market: &Nowcast, index: InstrumentIndex) -> Option<String> {
    let instrument = &market.universe[index];
    let (label, feed) = (&instrument.label, &market.clock[instrument.feed]);
    if !feed.status.connected && market.is_open(index) {
        return Some(format!("{label} is on feed {}, which is down", feed.name));
    }
    if !market.is_stale(index) {
        return None;
    }
    Some(match instrument.last {
        _ if instrument.intake.refused => format!("{label} is refused by its venue"),
        Some(last) => {
            let time = last.time.to_jiff().strftime("%Y-%m-%d %H:%M:%S");
            format!("{label} has had no price since {time} UTC")
        }
        None => format!("{label} has never traded"),
    })
}

/// What an instrument lacks for a VaR, if anything.
fn lack(market: &Nowcast, index: InstrumentIndex) -> Option<String> {
    let instrument = &market.universe[index];
    let label = &instrument.label;
    if instrument.last.is_none() {
        return staleness(market, index).or_else(|| Some(format!("{label} has no price yet")));
    }
    let returns = instrument.history.bars().len().saturating_sub(1);
    let warming = || {
        let (so_far, bar) = (returns.min(FIRST_BARS - 1), market.plan.bar);
        format!(
            "{label} is warming up, with {so_far} of the {FIRST_BARS} bars of {bar} that it needs"
        )
    };
    (!market.universe.has_risk(index)).then(|| staleness(market, index).unwrap_or_else(warming))
}

fn listed(mut reasons: impl Iterator<Item = String>) -> Option<String> {
    let named = Vec::from_iter(reasons.by_ref().take(NAMED)).join("; ");
    match reasons.count() {
        _ if named.is_empty() => None,
        0 => Some(named),
        more => Some(format!("{named}; and {more} more")),
    }
}
