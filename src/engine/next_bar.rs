//! The whole covariance forecast of the coming bar, for judging one model against another.

use std::sync::Arc;

use super::universe::joint::Joint;
use super::universe::nowcast::Nowcast;
use crate::market::Timestamp;

pub(crate) struct NextBar {
    pub end: Timestamp,
    /// The instruments whose risk is known.
    pub symbols: Vec<Arc<str>>,
    /// Of their log returns, row-major.
    pub covariance: Vec<f64>,
    /// Whether the covariance model has had a fit.
    pub fitted: bool,
}

impl NextBar {
    /// The forecast as it stood when the present bar began, whatever has traded since.
    pub(super) fn of(market: &Nowcast) -> Option<Self> {
        let universe = market.universe;
        let members = Vec::from_iter(universe.indices().filter(|&i| universe.has_risk(i)));
        let committed = market.committed();
        let joint = Joint::new(&committed, &members);
        let forecast = joint.bar()?;
        let (size, deviations) = (members.len(), forecast.deviations());
        let element = |i, j| forecast.correlation(i, j) * deviations[i] * deviations[j];
        Some(Self {
            end: market.clock.grid?,
            symbols: members
                .iter()
                .map(|&i| Arc::clone(&universe[i].symbol))
                .collect(),
            covariance: (0..size * size)
                .map(|e| element(e / size, e % size))
                .collect(),
            fitted: universe.covariance.fitted(),
        })
    }
}
