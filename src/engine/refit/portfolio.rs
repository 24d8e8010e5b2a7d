//! A portfolio's part of a job: what today's positions would have met over the window.

use std::sync::Arc;

use crate::engine::plan::Plan;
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
    ) -> Option<PastBar> {
        let all = self.members.iter().zip(&self.amounts);
        let present = all.filter(|(member, _)| !returns[**member].is_nan());
        let (members, amounts): (Vec<usize>, Vec<f64>) = present.map(|(m, a)| (*m, *a)).unzip();
        let gross = |amounts: &[f64]| amounts.iter().map(|amount| amount.abs()).sum::<f64>();
        if members.is_empty() || gross(&amounts) < ENOUGH_PRESENT * gross(&self.amounts) {
            return None;
        }
        let at_start = BarSoFar {
            returns: &vec![0.0; returns.len()],
            variances,
            fraction: 0.0,
        };
        let outlook = tracker.outlook(&at_start, &members, 1);
        let own = outlook
            .variances
            .unwrap_or_else(|| members.iter().map(|&m| variances[m]).collect());
        let covariance =
            Covariance::new(own.iter().map(|v| v.sqrt()).collect(), outlook.correlation);
        let over = |(term, _): &(Term, _)| {
            let deviations = members
                .iter()
                .zip(&own)
                .map(|(&m, &first)| summed(m, first, term.bars).sqrt());
            covariance
                .with_deviations(deviations.collect())
                .deviation(&amounts)
        };
        Some(PastBar {
            profit: members
                .iter()
                .zip(&amounts)
                .map(|(&m, a)| a * returns[m])
                .sum(),
            deviation: covariance.deviation(&amounts),
            deviations: self.rehearsals.iter().map(over).collect(),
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

/// The tails of standardised returns, if there are as many as a fit needs.
pub fn tails(standardised: &[f64], owner: Owner, plan: &Plan) -> Option<Tails> {
    let known = standardised.iter().filter(|z| z.is_finite()).count();
    (known >= plan.first_fit()).then(|| Tails::of(&plan.tails, standardised, owner))
}
