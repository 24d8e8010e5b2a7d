//! An estimated model at work on the instruments that it covers.

use serde::{Deserialize, Serialize};

use super::{BarSoFar, is_observed, standardise};
use crate::model::covariance::estimate::moments::{ENOUGH, Moments};
use crate::model::covariance::models::Running;
use crate::model::covariance::shock::{Regression, Shock};
use crate::model::covariance::symmetric::{Symmetric, place, triangle};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Fitted {
    pub name: String,
    #[serde(rename = "dynamics")] // The name in version 1 of the checkpoint.
    pub recursion: Running,
    /// Where the next search starts.
    pub coordinates: Vec<f64>,
    /// The instrument in each of the model's columns. One that has been removed counts as missing
    /// until the next fit, since most models cannot simply drop a column.
    pub instruments: Vec<Option<usize>>,
    /// The column of each instrument.
    columns: Vec<Option<usize>>,
    /// For each pair of columns, whether the fit saw enough of them together.
    acquainted: Vec<bool>,
    regression: Regression,
    /// Each column's standard deviation when it was last seen, which holds while it is away.
    deviations: Vec<f64>,
    #[serde(skip)]
    shock: Shock,
}

impl Fitted {
    pub fn new(
        name: String,
        recursion: Running,
        coordinates: Vec<f64>,
        covered: &[usize],
        size: usize,
        moments: &Moments,
    ) -> Self {
        let mut fitted = Self {
            name,
            recursion,
            coordinates,
            instruments: covered.iter().copied().map(Some).collect(),
            columns: Vec::new(),
            acquainted: moments
                .counts
                .vech()
                .iter()
                .map(|&count| count >= ENOUGH as f64)
                .collect(),
            regression: Regression::new(&moments.correlation),
            deviations: Vec::new(),
            shock: Shock::default(),
        };
        fitted.index_columns(size);
        fitted.restart();
        fitted
    }

    pub fn is_sound(&self) -> bool {
        let size = self.instruments.len();
        self.deviations.len() == size
            && self.acquainted.len() == triangle(size)
            && self.columns.iter().flatten().all(|&column| column < size)
    }

    fn index_columns(&mut self, size: usize) {
        self.columns = vec![None; size];
        for (column, instrument) in self.instruments.iter().enumerate() {
            if let Some(instrument) = *instrument {
                self.columns[instrument] = Some(column);
            }
        }
    }

    pub fn restart(&mut self) {
        self.recursion.restart();
        self.deviations = match self.recursion.variances() {
            Some(variances) => variances.iter().map(|h| h.sqrt()).collect(),
            None => vec![1.0; self.instruments.len()],
        };
    }

    pub fn select(&self, old_indices: &[Option<usize>]) -> Self {
        let mut selected = self.clone();
        selected.instruments.fill(None);
        for (new, old) in old_indices.iter().enumerate() {
            if let Some(column) = old.and_then(|old| self.column(old)) {
                selected.instruments[column] = Some(new);
            }
        }
        selected.index_columns(old_indices.len());
        selected
    }

    pub fn column(&self, instrument: usize) -> Option<usize> {
        *self.columns.get(instrument)?
    }

    pub fn knows(&self, i: usize, j: usize) -> Option<bool> {
        let (i, j) = (self.column(i)?, self.column(j)?);
        Some(self.acquainted[place(self.instruments.len(), i.min(j), i.max(j))])
    }

    /// What the model takes for a column, NaN if it is missing, and the standard deviation of that.
    fn observer<'a>(
        &'a self,
        returns: &'a [f64],
        variances: &'a [f64],
    ) -> impl Fn(usize) -> (f64, f64) + Copy + 'a {
        let own_variances = self.recursion.variances();
        move |column| {
            let seen = self.instruments[column].filter(|&i| is_observed(returns[i], variances[i]));
            match (seen, own_variances) {
                (None, _) => (f64::NAN, self.deviations[column]),
                (Some(i), None) => (standardise(returns[i], variances[i]), 1.0),
                (Some(i), Some(own)) => (returns[i], own[column].sqrt()),
            }
        }
    }

    pub fn update(&mut self, returns: &[f64], variances: &[f64]) {
        let mut shock = std::mem::take(&mut self.shock);
        let observations = (0..self.instruments.len()).map(self.observer(returns, variances));
        // If every market was closed, the model stays as it is.
        if observations.clone().any(|(value, _)| !value.is_nan()) {
            shock.fill(observations, 1.0, &self.regression);
            self.deviations.copy_from_slice(shock.units());
            self.recursion.update(&shock);
        }
        self.shock = shock;
    }

    /// The mean matrix of these columns over the next `steps` bars.
    pub fn nowcast(&self, bar: &BarSoFar, columns: &[usize], steps: usize) -> Symmetric {
        let observe = self.observer(bar.returns, bar.variances);
        let observations = (0..self.instruments.len()).map(observe);
        let mut shock = Shock::default();
        if observations.clone().all(|(value, _)| value.is_nan()) {
            shock.set(observations.map(|_| 0.0), 0.0);
        } else if self.recursion.variances().is_none()
            && !columns
                .iter()
                .map(|&c| observe(c))
                .any(|(value, _)| value.is_nan())
        {
            // In a model of correlations the other columns do not touch these.
            shock.set(observations.map(|(value, _)| value), bar.share());
        } else {
            shock.clone_from(&self.shock);
            shock.fill(observations, bar.share(), &self.regression);
        }
        self.recursion.nowcast(&shock, columns, steps.max(1))
    }
}
