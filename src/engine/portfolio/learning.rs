//! Whether what a portfolio has learnt still applies to what it holds.
//!
//! The tails and the calibration belong to a set of positions. A hedge, whose basis comes and goes,
//! learns to halve its one-hour VaR. That must not outlive the hedge. So when the positions become
//! very different, both start anew. They are taken from another portfolio that has learnt for such
//! positions, or else a job rehearses the new positions over the window.

use std::sync::Arc;

use super::Portfolio;
use super::position::Priced;
use super::positions::Positions;
use crate::engine::universe::joint::Joint;
use crate::engine::universe::nowcast::Nowcast;
use crate::market::Timestamp;
use crate::risk::{Calibration, Tails};

/// Two sets of positions are alike if their profits have at least this correlation.
const ALIKE: f64 = 0.95;

#[derive(Debug, Clone, Default)]
pub struct Learning {
    /// The positions with which it last started anew.
    pub anchor: Arc<Positions>,
    /// Counts the new starts and the lessons from others. Each makes a job under way useless.
    pub epoch: u64,
    /// Whether the tails are yet to be estimated for the present positions.
    pub wants_tails: bool,
    /// Whether the calibration is yet to be rehearsed for them.
    pub wants_rehearsal: bool,
    /// When it took on the risks that it has; `None` if it has had them from the start.
    pub held_since: Option<Timestamp>,
}

impl Learning {
    /// Whether `positions` are like the anchor. If that cannot be told, they are not.
    pub fn applies_to(&self, positions: &Positions, committed: &Nowcast) -> bool {
        let correlation = || {
            let both = Positions::new([&self.anchor.list[..], &positions.list[..]].concat());
            let values = both.exposure(committed)?.priced;
            let (mut old, mut new) = (values.clone(), values);
            old[self.anchor.list.len()..].fill(Priced::default());
            new[..self.anchor.list.len()].fill(Priced::default());
            let joint = Joint::new(committed, &both.members);
            let covariance = joint.bar()?;
            Some(covariance.correlation_between(&both.amounts(&old), &both.amounts(&new)))
        };
        correlation().is_some_and(|correlation| correlation >= ALIKE)
    }
}

impl Portfolio {
    /// Forgets the tails and the calibration, which were learnt for other positions.
    pub fn learn_anew(&mut self, committed: &Nowcast) {
        self.learning = Learning {
            anchor: Arc::clone(&self.positions),
            epoch: self.learning.epoch + 1,
            wants_tails: true,
            wants_rehearsal: true,
            held_since: self.learning.held_since,
        };
        let forecasts = &mut self.forecasts;
        forecasts.tails = Tails::cold(&committed.plan.tails);
        for forecast in forecasts.ledger.pending() {
            forecast.teaches = false;
        }
        for (horizon, track) in forecasts.ledger.tracks.iter_mut().enumerate() {
            for (confidence, calibration) in track.calibrations.iter_mut().enumerate() {
                *calibration = first_calibration(&self.positions, committed, horizon, confidence);
            }
        }
        forecasts.refresh();
    }

    /// Whether it has learnt all that it can so far, over the same horizons as the `learner`.
    pub fn can_teach(&self, learner: &Self) -> bool {
        let own = self.forecasts.ledger.tracks.iter();
        let mut both = own.zip(&learner.forecasts.ledger.tracks);
        both.all(|(own, other)| own.term == other.term)
            && !self.rebalanced
            && self.positions.have_risk()
            && self.forecasts.tails.is_estimated()
            && !self.learning.wants_rehearsal
    }

    /// Takes over the tails and the calibration of a portfolio that can teach it.
    pub fn learn_from(&mut self, teacher: &Self) {
        self.learning.anchor = Arc::clone(&teacher.learning.anchor);
        self.learning.wants_rehearsal = false;
        self.learning.epoch += 1;
        self.learning.wants_tails =
            teacher.learning.wants_tails || !teacher.positions.have_the_risks_of(&self.positions);
        if teacher.positions.have_the_risks_of(&self.positions) {
            self.check = teacher.check;
        }
        self.forecasts.tails = teacher.forecasts.tails.clone();
        let tracks = self.forecasts.ledger.tracks.iter_mut();
        for (track, learnt) in tracks.zip(&teacher.forecasts.ledger.tracks) {
            track.calibrations.clone_from(&learnt.calibrations);
        }
        self.forecasts.refresh();
    }
}

/// Where a calibration starts: from what the instruments have learnt of their own long positions,
/// each by its share of the risk. With the models, a short's share starts at a factor of 1, as its
/// tails are others. The cascade's law is the same on both sides.
fn first_calibration(
    positions: &Positions,
    committed: &Nowcast,
    horizon: usize,
    confidence: usize,
) -> Calibration {
    let Some(exposure) = positions.exposure(committed) else {
        return Calibration::default();
    };
    let members = || {
        positions
            .members
            .iter()
            .map(|&member| &committed.universe[member])
    };
    let deviations = members().map(|member| member.bar_volatility.variance().unwrap_or(0.0).sqrt());
    let risks: Vec<f64> = deviations
        .zip(exposure.amounts)
        .map(|(d, amount)| d * amount)
        .collect();
    let total: f64 = risks.iter().map(|risk| risk.abs()).sum();
    let cascade = committed.plan.horizons[horizon].cascade;
    let counts = |risk: f64| risk > 0.0 || (cascade && risk < 0.0);
    let teachers = members().zip(&risks).filter(|(_, risk)| counts(**risk));
    Calibration::blend(teachers.map(|(member, risk)| {
        (
            risk.abs() / total,
            member.ledger.tracks[horizon].calibrations[confidence],
        )
    }))
}
