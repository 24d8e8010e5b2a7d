//! A portfolio's part of a job: what today's positions would have met over the window.

use std::sync::Arc;

use crate::engine::plan::Plan;
use crate::model::covariance::Symmetric;
use crate::model::covariance::live::{BarSoFar, Tracker};
use crate::risk::{Calibration, Covariance, Method, Owner, Rehearsal, Tails, Term};

/// A past bar counts if members with this share of the gross amount have a return in it.
const ENOUGH_PRESENT: f64 = 0.5;

#[derive(Debug)]
pub struct PortfolioTask {
    pub name: Arc<str>,
    pub epoch: u64,
    /// The columns of its members, and the amount in each.
    pub members: Vec<usize>,
    pub amounts: Vec<f64>,
    /// The horizons to rehearse, each with its calibrations by confidence.
    pub rehearsals: Vec<(Term, Vec<Calibration>)>,
    /// A rehearsal leaves out this many bars at the start of the window.
    pub bars_without_learning: usize,
}

#[derive(Debug)]
pub struct PortfolioEstimate {
    pub name: Arc<str>,
    pub epoch: u64,
    pub tails: Tails,
    pub rehearsed: Vec<(Term, Vec<Calibration>)>,
}

/// The positions in one past bar.
#[derive(Debug, Clone)]
pub struct PastBar {
    profit: f64,
    deviation: f64,
    /// Over each horizon to rehearse.
    deviations: Vec<f64>,
}

impl PortfolioTask {
    /// The bar with these returns and forecast variances, among the members that have a return.
    /// `summed` gives a column's variance over so many bars, from that of the first.
    pub fn past_bar(
        &self,
        returns: &[f64],
        variances: &[f64],
        tracker: &Tracker,
        summed: impl Fn(usize, f64, usize) -> f64,
        scratch: &mut Vec<(usize, f64)>,
    ) -> Option<PastBar> {
        let all = self
            .members
            .iter()
            .copied()
            .zip(self.amounts.iter().copied());
        let present = all.filter(|&(member, _)| !returns[member].is_nan());
        let gross: f64 = present.clone().map(|(_, amount)| amount.abs()).sum();
        let whole: f64 = self.amounts.iter().map(|amount| amount.abs()).sum();
        if present.clone().next().is_none() || gross < ENOUGH_PRESENT * whole {
            return None;
        }
        // The whole outlook, for the models and members that have no quicker way.
        let mut outlook = None;
        let mut over = |bars: Option<usize>| {
            let deviation = |member, first| {
                bars.map_or(first, |bars| summed(member, first, bars))
                    .sqrt()
            };
            let parts =
                (present.clone()).map(|(m, amount)| (m, amount * deviation(m, variances[m])));
            if let Some(total) = tracker.committed_deviation(parts, scratch) {
                return total;
            }
            let (members, amounts): (Vec<usize>, Vec<f64>) = present.clone().unzip();
            let (correlation, own) =
                outlook.get_or_insert_with(|| at_start(tracker, &members, variances));
            let deviations = members
                .iter()
                .zip(&*own)
                .map(|(&m, &first)| deviation(m, first));
            Covariance::new(deviations.collect(), Arc::clone(correlation)).deviation(&amounts)
        };
        Some(PastBar {
            profit: present
                .clone()
                .map(|(member, amount)| amount * returns[member])
                .sum(),
            deviation: over(None),
            deviations: Vec::from_iter(
                self.rehearsals
                    .iter()
                    .map(|(term, _)| over(Some(term.bars))),
            ),
        })
    }

    /// `None` if too few of the `past` bars are known.
    pub fn estimate(mut self, past: &[Option<PastBar>], plan: &Plan) -> Option<PortfolioEstimate> {
        let standardised = |bar: &Option<PastBar>| {
            bar.as_ref()
                .map_or(f64::NAN, |bar| bar.profit / bar.deviation)
        };
        let standardised: Vec<f64> = past.iter().map(standardised).collect();
        let tails = tails(&standardised, Owner::Portfolio, plan)?;
        for (place, (term, calibrations)) in self.rehearsals.iter_mut().enumerate() {
            let rehearsal = |bar: &PastBar| Rehearsal {
                loss: -bar.profit,
                deviation: bar.deviations[place],
            };
            let learnt_from = past.iter().flatten().skip(self.bars_without_learning);
            let bars: Vec<Rehearsal> = learnt_from.map(rehearsal).collect();
            for (index, calibration) in calibrations.iter_mut().enumerate() {
                let quantile = tails.level(Method::Fhs, index).var;
                calibration.rehearse(&bars, *term, quantile, plan.confidences()[index]);
            }
        }
        Some(PortfolioEstimate {
            name: self.name,
            epoch: self.epoch,
            tails,
            rehearsed: self.rehearsals,
        })
    }
}

/// The members' correlations and variances at the start of a bar.
fn at_start(tracker: &Tracker, members: &[usize], variances: &[f64]) -> (Arc<Symmetric>, Vec<f64>) {
    let bar = BarSoFar {
        returns: &vec![0.0; variances.len()],
        variances,
        fraction: 0.0,
    };
    let outlook = tracker.outlook(&bar, members, 1);
    let of_margins = || members.iter().map(|&member| variances[member]).collect();
    (
        outlook.correlation.into(),
        outlook.variances.unwrap_or_else(of_margins),
    )
}

/// The tails of standardised returns, if there are as many as a fit needs.
pub fn tails(standardised: &[f64], owner: Owner, plan: &Plan) -> Option<Tails> {
    let known = standardised.iter().filter(|z| z.is_finite()).count();
    (known >= plan.first_fit()).then(|| Tails::of(&plan.tails, standardised, owner))
}
