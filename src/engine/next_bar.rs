//! The whole covariance forecast of the coming bar, for judging one model against another.

use std::sync::Arc;

use super::Engine;
use super::readings::Readings;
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

impl Engine {
    /// The forecast as it stood when the present bar began, whatever has traded since.
    pub(crate) fn next_bar(&self) -> Option<NextBar> {
        let members = Vec::from_iter((0..self.instruments.len()).filter(|&i| self.has_risk(i)));
        let forecast = Readings::committed(self).covariance(&members, 0)?;
        let (size, deviations) = (members.len(), forecast.deviations());
        let element = |i, j| forecast.correlation(i, j) * deviations[i] * deviations[j];
        Some(NextBar {
            end: self.grid?,
            symbols: members
                .iter()
                .map(|&i| Arc::clone(&self.instruments[i].symbol))
                .collect(),
            covariance: (0..size * size)
                .map(|e| element(e / size, e % size))
                .collect(),
            fitted: self.covariance.fitted(),
        })
    }
}
