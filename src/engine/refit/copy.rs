//! Copies the windows and the present models into a job.

use std::sync::Arc;

use super::job::{EventTask, RefitJob, Seen, Task, Work};
use super::portfolio::PortfolioTask;
use crate::engine::clock::Clock;
use crate::engine::plan::{FIRST_BARS, Plan};
use crate::engine::portfolio::Portfolio;
use crate::engine::portfolio::all::Portfolios;
use crate::engine::portfolio::valuation::Valuation;
use crate::engine::universe::Universe;
use crate::engine::universe::instrument::Instrument;
use crate::engine::universe::nowcast::Nowcast;
use crate::market::Timestamp;
use crate::risk::Calibration;

/// A horizon is rehearsed only if the window holds this many of them.
const FEWEST_SPANS_TO_REHEARSE: usize = 20;

/// `None` if all windows are too short for a job.
pub fn job(
    plan: &Arc<Plan>,
    work: Work,
    generation: u64,
    clock: &Clock,
    universe: &Universe,
    portfolios: &Portfolios,
) -> Option<RefitJob> {
    let until = universe.newest_close()?;
    let tasks = universe
        .instruments
        .iter()
        .map(|one| task(one, work, until, plan));
    let instruments: Vec<Task> = tasks.collect();
    let long_enough = |task: &Task| {
        let mut returns = task.history.returns(Timestamp::MIN, &task.season);
        returns.nth(FIRST_BARS - 1).is_some()
    };
    if !instruments.iter().any(long_enough) {
        return None;
    }
    let committed = Nowcast::new(clock, universe).committed();
    let wanted = |portfolio: &&Portfolio| work != Work::Tails || portfolio.learning.wants_tails;
    let portfolios = portfolios.list.iter().filter(wanted);
    Some(RefitJob {
        plan: Arc::clone(plan),
        generation,
        work,
        until,
        instruments,
        covariance: universe.covariance.clone(),
        portfolios: portfolios
            .filter_map(|portfolio| portfolio_task(portfolio, &committed))
            .collect(),
    })
}

fn task(instrument: &Instrument, work: Work, until: Timestamp, plan: &Plan) -> Task {
    let events = match &instrument.events.models {
        Some(models) if work == Work::Fit && instrument.events.is_worth_fitting(plan) => {
            let (waits, returns) = instrument.events.recent(plan.window());
            let durations = models.durations.iter();
            Some(EventTask {
                waits,
                returns,
                garch: models
                    .garch
                    .fitted
                    .then(|| models.garch.filter.model().clone()),
                durations: durations
                    .map(|d| d.fitted.then(|| d.filter.model().clone()))
                    .collect(),
            })
        }
        _ => None,
    };
    Task {
        label: Arc::clone(&instrument.label),
        seen: Seen {
            history_revision: instrument.history.revision(),
            champion: instrument.bar_volatility.champion(),
            events: instrument.events.count(),
        },
        frozen: instrument.history.last().is_some_and(|bar| bar.end < until),
        typical_variance: instrument.typical_variance().unwrap_or(0.0),
        history: instrument.history.clone(),
        season: instrument.baselines.season.clone(),
        models: instrument.bar_volatility.models(),
        events,
    }
}

fn portfolio_task(portfolio: &Portfolio, committed: &Nowcast) -> Option<PortfolioTask> {
    let (plan, members) = (committed.plan, &portfolio.positions.members);
    let bars_seen = members
        .iter()
        .map(|&member| committed.universe[member].baselines.bars);
    let returns_seen = (bars_seen.min()? as usize).saturating_sub(1);
    let before_the_window = returns_seen.saturating_sub(plan.window());
    // Positions that were held throughout would have learnt nothing before the first fit.
    let bars_without_learning = plan.first_fit().saturating_sub(before_the_window);
    let mut rehearsals = Vec::new();
    for track in &portfolio.forecasts.ledger.tracks {
        let is_short = track.term.bars * FEWEST_SPANS_TO_REHEARSE <= plan.window();
        // The cascade's factor moves too slowly for one window to teach it anything.
        let is_worth_it = is_short && !track.term.cascade;
        if portfolio.learning.wants_rehearsal && is_worth_it && returns_seen > plan.first_fit() {
            let mut calibrations = track.calibrations.clone();
            if bars_without_learning > 0 {
                // They were taken from the instruments, which have learnt from these same bars.
                calibrations.fill(Calibration::default());
            }
            rehearsals.push((track.term, calibrations));
        }
    }
    Some(PortfolioTask {
        name: Arc::clone(&portfolio.name),
        epoch: portfolio.learning.epoch,
        amounts: Valuation::new(portfolio, committed)
            .exposure()?
            .amounts
            .clone(),
        members: members.iter().map(|member| member.place()).collect(),
        rehearsals,
        bars_without_learning,
    })
}
