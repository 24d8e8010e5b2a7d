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

#[derive(Default)]
pub struct Changes {
    /// The instruments whose past has changed.
    pub restated: Vec<InstrumentIndex>,
    /// The splits that have just left the settings, by instrument and time.
    tidied: Vec<(InstrumentIndex, Timestamp)>,
}

/// Takes each instrument from the splits that it had to those now `listed` for it, and restates the
/// portfolios.
pub fn apply(
    listed: Vec<Splits>,
    plan: &Plan,
    clock: &Clock,
    universe: &mut Universe,
    portfolios: &mut Portfolios,
    corrected: &mut Vec<ScoredForecast>,
) -> Changes {
    let mut changes = Changes::default();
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
                changes.tidied.push((index, split.time));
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
            changes.restated.push(index);
        }
    }
    changes
}

impl Changes {
    /// A warning for each, with what it has made of the positions.
    pub fn report(&self, universe: &Universe, portfolios: &Portfolios) -> Vec<String> {
        let restated = self.restated.iter().map(|&index| {
            (
                index,
                "its past is restated for the change in [[splits]]".to_owned(),
            )
        });
        let tidied = self.tidied.iter().map(|&(index, time)| {
            let change = format!(
                "the split at {time} has left the settings. Earlier prices stay adjusted for it, \
                 and units in the settings are now read as those after it"
            );
            (index, change)
        });
        let report = |(index, change): (InstrumentIndex, String)| {
            let mut message = format!("{}: {change}", universe[index].label);
            for portfolio in &portfolios.list {
                let positions = portfolio.positions.list.iter();
                for position in positions.filter(|one| one.instrument() == Some(index)) {
                    let units = position.units_today(universe);
                    message += &format!("; portfolio {} now holds {units}", portfolio.name);
                }
            }
            message
        };
        restated.chain(tidied).map(report).collect()
    }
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
