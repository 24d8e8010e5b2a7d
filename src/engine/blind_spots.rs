//! The portfolios and symbols whose limits cannot be watched at present, and why.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::index::{InstrumentIndex, OptionIndex};
use super::measures::Subject;
use super::plan::FIRST_BARS;
use super::portfolio::Portfolio;
use super::portfolio::all::Portfolios;
use super::rules::Rules;
use super::snapshot::Snapshot;
use super::universe::nowcast::Nowcast;
use crate::market::Timestamp;

/// So many instruments are named in one reason.
const NAMED: usize = 3;

#[derive(Debug, Default)]
pub(crate) struct BlindSpots {
    /// Each portfolio that lacks a figure or rests on a stale price, with a sentence that says so.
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
        for (index, view) in portfolios.indices().zip(&snapshot.portfolios) {
            let portfolio = &portfolios[index];
            let on_it = rules
                .limits()
                .filter(|(subject, _)| *subject == Subject::Portfolio(index));
            let unknown = on_it.filter_map(|(_, unknown)| unknown).next();
            let has_var = view.risk.iter().all(|risk| risk.var.is_some());
            let sentence = of_portfolio(market, portfolio, has_var, unknown);
            spots
                .portfolios
                .extend(sentence.map(|text| (Arc::clone(&portfolio.name), text)));
        }
        let mut seen = BTreeSet::new();
        for (subject, unknown) in rules.limits() {
            spots
                .symbols
                .extend(of_implied_volatility(market, subject, unknown));
            let instruments: &[InstrumentIndex] = match subject {
                Subject::Symbol(index) => &[index],
                Subject::Pair(pair) => &[pair.symbol, pair.other],
                _ => &[],
            };
            let is_expected = |&index: &InstrumentIndex| {
                market.clock[market.universe[index].feed].status.connected && market.is_open(index)
            };
            if !instruments.iter().all(is_expected) {
                continue;
            }
            for &index in instruments {
                if !seen.contains(&index)
                    && let Some(sentence) = of_symbol(market, index, unknown)
                {
                    seen.insert(index);
                    let one = &market.universe[index];
                    spots
                        .symbols
                        .push((one.feed_name.clone(), one.symbol.clone(), sentence));
                }
            }
        }
        spots.symbols.sort();
        spots.symbols.dedup_by(|a, b| (&a.0, &a.1) == (&b.0, &b.1));
        spots
    }
}

/// `unknown` names a figure of it that a rule needs and does not have.
fn of_portfolio(
    market: &Nowcast,
    portfolio: &Portfolio,
    has_var: bool,
    unknown: Option<&str>,
) -> Option<String> {
    let (name, members) = (&portfolio.name, || {
        portfolio.positions.members.iter().copied()
    });
    let options = || portfolio.positions.options();
    if !has_var {
        let unmarked = options().filter(|&option| market.mark(option).is_none());
        let unmarked = unmarked.map(|option| lack_of_a_mark(market, option));
        let reasons = listed(
            members()
                .filter_map(|index| lack(market, index))
                .chain(unmarked),
        );
        let reasons = reasons.unwrap_or_else(|| "a position cannot be valued".into());
        return Some(format!(
            "{name} has no VaR, so its risk is not watched: {reasons}"
        ));
    }
    let stale_options = options().filter(|&option| market.is_stale_option(option));
    let reasons = listed(members().filter_map(|index| staleness(market, index)))
        .or_else(|| listed(stale_options.map(|option| lack_of_a_mark(market, option))));
    if let Some(reasons) = reasons {
        return Some(format!(
            "The VaR of {name} rests on stale prices, so a move would go unseen: {reasons}"
        ));
    }
    // A portfolio that holds nothing has no volatility, and needs none.
    let figure = unknown.filter(|_| members().any(|index| market.is_open(index)))?;
    Some(format!(
        "The {figure} of {name} is not known yet, so the rule on it cannot fire"
    ))
}

fn of_symbol(market: &Nowcast, index: InstrumentIndex, unknown: Option<&str>) -> Option<String> {
    if let Some(reason) = staleness(market, index) {
        return Some(format!("{reason}, so the rules on it cannot fire"));
    }
    let (figure, label) = (unknown?, &market.universe[index].label);
    let reason = lack(market, index).map_or(String::new(), |reason| format!(": {reason}"));
    Some(format!(
        "The {figure} of {label} is not known yet, so the rule on it cannot fire{reason}"
    ))
}

/// The feed, the name and the sentence, if a rule on an option or an underlying cannot fire.
fn of_implied_volatility(
    market: &Nowcast,
    subject: Subject,
    unknown: Option<&str>,
) -> Option<(Arc<str>, Arc<str>, String)> {
    let universe = market.universe;
    let (chain, name, reason) = match subject {
        Subject::Option(index) if !universe.options[index].has_expired => {
            let is_blind = unknown.is_some() || market.is_stale_option(index);
            let reason = is_blind.then(|| lack_of_a_mark(market, index))?;
            (
                universe.chain_of(index),
                &universe.options[index].symbol,
                reason,
            )
        }
        Subject::Chain(chain) => {
            unknown?;
            let chain = &universe.chains[chain];
            let no_option = || {
                format!(
                    "{} has no fresh option near the money at about 30 days",
                    chain.name
                )
            };
            (
                chain,
                &chain.name,
                lack(market, chain.index).unwrap_or_else(no_option),
            )
        }
        _ => return None,
    };
    let feed = &market.clock[chain.feed];
    let sentence = format!("{reason}, so the rules on {name} cannot fire");
    (feed.status.connected).then(|| (Arc::clone(&feed.name), Arc::clone(name), sentence))
}

fn lack_of_a_mark(market: &Nowcast, index: OptionIndex) -> String {
    let option = &market.universe.options[index];
    let symbol = &option.symbol;
    match option.last() {
        _ if option.intake.refused => format!("{symbol} is refused by its venue"),
        Some(last) => format!(
            "{symbol} has had no mark since {}",
            in_utc(last.quoted.time)
        ),
        None => format!("{symbol} has no mark yet"),
    }
}

fn in_utc(time: Timestamp) -> String {
    time.to_jiff().strftime("%Y-%m-%d %H:%M:%S UTC").to_string()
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
        Some(last) => format!("{label} has had no price since {}", in_utc(last.time)),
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
