//! Swaps in what a job has found, after filtering it forward over what arrived meanwhile.

use std::sync::Arc;

use super::job::{Estimate, Estimates, Outcome};
use super::panel::{Column, Rows};
use super::portfolio::PortfolioEstimate;
use crate::engine::plan::Plan;
use crate::engine::portfolio::all::Portfolios;
use crate::engine::universe::Universe;
use crate::engine::universe::instrument::bar_volatility::LEAST_VARIANCE;
use crate::engine::universe::instrument::{Instrument, TradedValue};
use crate::market::Timestamp;

/// Swaps in every model. Returns what became of each fit.
pub(super) fn fit(
    estimates: Estimates,
    plan: &Plan,
    universe: &mut Universe,
    portfolios: &mut Portfolios,
) -> Vec<Outcome> {
    let of_covariance = estimates.covariance_verdict.map(|verdict| Outcome {
        model: plan.covariance_name(),
        symbol: None,
        verdict,
    });
    let mut outcomes = Vec::from_iter(of_covariance);
    let mut since = Vec::with_capacity(universe.len());
    for (instrument, mut estimate) in universe.instruments.iter_mut().zip(estimates.instruments) {
        outcomes.append(&mut estimate.outcomes);
        install_events(instrument, &mut estimate);
        install_level(instrument, &mut estimate, estimates.until, plan);
        since.push(install_bar_volatility(
            instrument,
            estimate,
            estimates.until,
        ));
    }
    if let Some(mut covariance) = estimates.covariance {
        let rows = Rows::align(&since, usize::MAX);
        for (returns, variances) in (0..rows.len()).map(|row| rows.row(row)) {
            covariance.update(returns, variances);
        }
        universe.covariance = covariance;
    }
    install_portfolios(estimates.portfolios, portfolios);
    outcomes
}

/// Swaps in the tails that were wanting, and leaves all else as it is.
pub(super) fn tails(estimates: Estimates, universe: &mut Universe, portfolios: &mut Portfolios) {
    for (instrument, estimate) in universe.instruments.iter_mut().zip(estimates.instruments) {
        if let Some(tails) = estimate.tails
            && !instrument.tails.is_estimated()
        {
            instrument.ledger.refresh(&tails, None);
            instrument.tails = tails;
        }
    }
    install_portfolios(estimates.portfolios, portfolios);
}

fn install_portfolios(estimates: Vec<PortfolioEstimate>, portfolios: &mut Portfolios) {
    for estimate in estimates {
        let mut all = portfolios.list.iter_mut();
        let Some(portfolio) =
            all.find(|one| one.name == estimate.name && one.learning.epoch == estimate.epoch)
        else {
            continue;
        };
        portfolio.forecasts.tails = estimate.tails;
        for (term, calibrations) in estimate.rehearsed {
            let mut tracks = portfolio.forecasts.ledger.tracks.iter_mut();
            if let Some(track) = tracks.find(|track| track.term == term) {
                track.calibrations = calibrations;
            }
        }
        portfolio.learning.wants_rehearsal = false;
        portfolio.forecasts.refresh();
    }
    portfolios.share_learning();
}

/// Swaps in the bar-clock models. Gives the bars that came after the job's.
fn install_bar_volatility(
    instrument: &mut Instrument,
    estimate: Estimate,
    until: Timestamp,
) -> Column {
    let mut since = Column::of(&instrument.history, &instrument.baselines.season, until);
    for (index, (mut filter, fitted)) in estimate.filters.into_iter().enumerate() {
        for &shock in &since.returns {
            if index == estimate.seen.champion {
                since.variances.push(filter.variance().max(LEAST_VARIANCE));
            }
            filter.update_tempered(shock);
        }
        instrument.bar_volatility.install(index, filter, fitted);
    }
    if estimate.seen.history_revision != instrument.history.revision() {
        instrument.refilter();
    }
    if let Some(mut tails) = estimate.tails {
        let pairs = since.returns.iter().zip(&since.variances);
        pairs.for_each(|(shock, variance)| tails.push(shock / variance.sqrt()));
        instrument.ledger.refresh(&tails, None);
        instrument.tails = tails;
    }
    since
}

fn install_events(instrument: &mut Instrument, estimate: &mut Estimate) {
    let events = &mut instrument.events;
    let (now, seen) = (events.count(), estimate.seen.events);
    if now.revision != seen.revision || estimate.durations.is_empty() {
        return;
    }
    let (waits, returns) = events.recent((now.stops - seen.stops) as usize);
    events.fitted_at = seen.stops;
    let Some(models) = &mut events.models else {
        return;
    };
    if let Some(mut filter) = estimate.event_garch.take() {
        for log_return in returns {
            filter.update(log_return);
        }
        (models.garch.filter, models.garch.fitted) = (filter, true);
    }
    for (model, filter) in models
        .durations
        .iter_mut()
        .zip(estimate.durations.drain(..))
    {
        if let Some(mut filter) = filter {
            waits.iter().for_each(|&wait| filter.update(wait));
            (model.filter, model.fitted) = (filter, true);
        }
    }
}

fn install_level(
    instrument: &mut Instrument,
    estimate: &mut Estimate,
    until: Timestamp,
    plan: &Plan,
) {
    let Some((mut filter, named)) = estimate.level.take().zip(plan.level.as_ref()) else {
        return;
    };
    for value in instrument.history.log_values(until) {
        filter.update(value);
    }
    let old = instrument.traded_value.as_ref();
    instrument.traded_value = Some(TradedValue {
        name: Arc::clone(&named.name),
        filter,
        shifts: old.map_or(0, |old| old.shifts),
        shifted: old.is_some_and(|old| old.shifted),
    });
}
