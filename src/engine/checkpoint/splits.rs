//! Which splits are in force after the settings have changed, and the repairs that follow.

use std::collections::BTreeMap;

use crate::engine::clock::Clock;
use crate::engine::index::InstrumentIndex;
use crate::engine::plan::Plan;
use crate::engine::portfolio::Portfolio;
use crate::engine::portfolio::all::Portfolios;
use crate::engine::rows::ScoredForecast;
use crate::engine::universe::Universe;
use crate::engine::universe::nowcast::Nowcast;
use crate::market::Timestamp;
use crate::sample::{Split, Splits};

/// Takes each instrument from the splits that it had to those now `listed` for it, and restates the
/// portfolios. Returns the instruments whose past has changed.
pub fn apply(
    listed: Vec<Splits>,
    plan: &Plan,
    clock: &Clock,
    universe: &mut Universe,
    portfolios: &mut Portfolios,
    corrected: &mut Vec<ScoredForecast>,
    warnings: &mut Vec<String>,
) -> Vec<InstrumentIndex> {
    let mut restated = Vec::new();
    for (index, mut splits) in universe.indices().zip(listed) {
        let instrument = &universe[index];
        let now = instrument.last.map_or(Timestamp::MIN, |last| last.time);
        // Users tidy an old entry away when they write today's units into the settings. The prices
        // from before it still need it. If the prices show no split, the entry was a mistake.
        for split in splits.left_out_of(&instrument.splits, now) {
            if !split.retired && (split.ratio == 1.0 || instrument.prices_refute(&split)) {
                continue;
            }
            if !split.retired {
                warnings.push(format!(
                    "{}: the split at {} has left the settings. Earlier prices stay adjusted for \
                     it, and units in the settings are now read as those after it. If there was \
                     no such split, list it with ratio = 1",
                    instrument.label, split.time
                ));
            }
            splits.add(Split {
                retired: true,
                ..split
            });
        }
        if splits == instrument.splits {
            continue;
        }
        let calendar = &clock[instrument.feed].calendar;
        let profits = Vec::from_iter(
            portfolios
                .list
                .iter()
                .map(|one| one.account.doubtful_profit(universe)),
        );
        let restatement = universe[index].change_splits(splits, calendar, plan);
        for (portfolio, profit) in portfolios.list.iter_mut().zip(profits) {
            corrected.extend(portfolio.restate(index, &restatement, profit, universe, plan));
        }
        if restatement.changes_the_past {
            restated.push(index);
        }
    }
    restated
}

/// Tells what a change of an instrument's past splits has made of the positions in it.
pub fn report(index: InstrumentIndex, universe: &Universe, portfolios: &Portfolios) -> String {
    let label = &universe[index].label;
    let mut message = format!("{label}: its past is restated for the change in [[splits]]");
    for portfolio in &portfolios.list {
        for position in portfolio
            .positions
            .list
            .iter()
            .filter(|p| p.instrument() == Some(index))
        {
            let units = position.units_today(universe);
            message += &format!("; portfolio {} now holds {units}", portfolio.name);
        }
    }
    message
}

/// A warning for each position that is new in the settings, and that a past split multiplies. The
/// user may have copied it from a statement in today's units.
pub fn multiplied(
    portfolio: &Portfolio,
    earlier: &BTreeMap<String, f64>,
    market: &Nowcast,
) -> Vec<String> {
    let mut warnings = Vec::new();
    let Some(settings) = market.plan.portfolio(&portfolio.name) else {
        return warnings;
    };
    for position in &portfolio.positions.list {
        let (name, held) = (&*position.name, position.units_today(market.universe));
        if let Some(&written) = settings.positions.get(name)
            && earlier.get(name) != Some(&written)
            && (held / written - 1.0).abs() > 1e-9
        {
            warnings.push(format!(
                "portfolio {} holds {held} of {name}, since the {written} in the settings count as \
                 units from before its [[splits]]. If they are today's units, remove those entries",
                portfolio.name
            ));
        }
    }
    warnings
}
