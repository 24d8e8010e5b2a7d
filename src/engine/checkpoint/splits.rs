//! Which splits are in force after the settings have changed, and the repairs that follow.

use std::collections::BTreeSet;

use crate::engine::clock::Clock;
use crate::engine::index::InstrumentIndex;
use crate::engine::plan::Plan;
use crate::engine::portfolio::all::Portfolios;
use crate::engine::rows::ScoredForecast;
use crate::engine::universe::Universe;
use crate::market::Timestamp;
use crate::sample::{Split, Splits};

/// What the settings now say of splits.
pub struct Listed {
    /// By instrument.
    pub splits: Vec<Splits>,
    /// The instruments that a portfolio holds by the settings, in the same units as before.
    pub units_unchanged: BTreeSet<InstrumentIndex>,
}

/// Takes each instrument from the splits that it had to those now in force, and restates the
/// portfolios. Returns the instruments whose past has changed.
pub fn apply(
    listed: Listed,
    plan: &Plan,
    clock: &Clock,
    universe: &mut Universe,
    portfolios: &mut Portfolios,
    corrected: &mut Vec<ScoredForecast>,
    warnings: &mut Vec<String>,
) -> Vec<InstrumentIndex> {
    let mut restated = Vec::new();
    for (index, mut splits) in universe.indices().zip(listed.splits) {
        let instrument = &universe[index];
        let now = instrument.last.map_or(Timestamp::MIN, |last| last.time);
        // Users tidy an old entry away when they write today's units into the settings. The prices
        // from before it still need it. If the units stay as they were, the entry was a mistake.
        for split in splits.left_out_of(&instrument.splits, now) {
            if !split.retired && (listed.units_unchanged.contains(&index) || split.ratio == 1.0) {
                continue;
            }
            if !split.retired {
                warnings.push(format!(
                    "{}: the split at {} has left the settings. Earlier prices stay adjusted for \
                     it, and units in the settings are read as those after it. If there was no \
                     such split, list it with ratio = 1",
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
