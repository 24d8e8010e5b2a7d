//! The covariance model as the engine runs it, on a book whose instruments come and go.
//!
//! The engine runs each instrument's volatility filter and hands over returns and the variances
//! that were forecast for them. NaN in either means that the instrument has no observation.

mod fitted;
mod pairwise;
mod refit;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use self::fitted::Fitted;
use self::pairwise::{Pair, Pairwise};
pub(crate) use self::refit::{Panel, Refit, refit};
use super::symmetric::Symmetric;

/// A larger standardised return counts as this. It already takes a correlation most of the way to
/// ±1; a thousand, as after a price that stood still, would keep it there for days.
const LARGEST_SHOCK: f64 = 25.0;

/// No log return comes near this, and its square is still far from overflow.
const LARGEST_RETURN: f64 = 1e30;

#[inline]
fn is_observed(value: f64, variance: f64) -> bool {
    value.abs() < LARGEST_RETURN && variance > 0.0 && variance.is_finite()
}

/// The return in standard deviations, or NaN if there is none.
#[inline]
fn standardise(value: f64, variance: f64) -> f64 {
    if is_observed(value, variance) {
        (value / variance.sqrt()).clamp(-LARGEST_SHOCK, LARGEST_SHOCK)
    } else {
        f64::NAN
    }
}

/// The open bar. Both slices have a place for every instrument.
#[derive(Debug, Clone, Copy)]
pub(crate) struct BarSoFar<'a> {
    pub(crate) returns: &'a [f64],
    /// The margins' forecasts for this bar, made at its start.
    pub(crate) variances: &'a [f64],
    /// How much of the bar has gone, from 0 to 1.
    pub(crate) fraction: f64,
}

impl BarSoFar<'_> {
    fn share(&self) -> f64 {
        if self.fraction > 0.0 {
            self.fraction.min(1.0)
        } else {
            0.0
        }
    }
}

/// The risk of some instruments over the coming bars.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Outlook {
    /// Averaged over the bars, and always positive definite.
    pub(crate) correlation: Symmetric,
    /// Summed over the bars. Only models with variances of their own have them.
    pub(crate) variances: Option<Vec<f64>>,
}

/// A fitted model where there is one, and an EWMA correlation for the instruments it does not cover.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Tracker {
    fitted: Option<Box<Fitted>>,
    pairwise: Pairwise,
}

impl Tracker {
    /// Whether one that has been read from a store can be used.
    pub(crate) fn is_sound(&self) -> bool {
        self.fitted.as_ref().is_none_or(|fitted| fitted.is_sound())
    }

    /// A tracker that knows nothing yet. It is the same for every model.
    pub(crate) fn cold(size: usize) -> Self {
        Self::new(None, size, |_, _| Pair::default())
    }

    fn new(fitted: Option<Fitted>, size: usize, pair: impl Fn(usize, usize) -> Pair) -> Self {
        let covered = |i| {
            fitted
                .as_ref()
                .is_some_and(|fitted| fitted.column(i).is_some())
        };
        Self {
            pairwise: Pairwise::new(size, covered, pair),
            fitted: fitted.map(Box::new),
        }
    }

    /// The number of instruments.
    pub(crate) fn size(&self) -> usize {
        self.pairwise.size()
    }

    /// Commits a bar, in O(n²) while the same instruments stay missing.
    pub(crate) fn update(&mut self, returns: &[f64], variances: &[f64]) {
        self.pairwise.update(returns, variances);
        if let Some(fitted) = &mut self.fitted {
            fitted.update(returns, variances);
        }
    }

    /// The outlook of `members` over `steps` bars. For the DCC family that takes O(m²)
    /// whatever `steps` is. A member that no fit covers adds a Cholesky factorisation.
    pub(crate) fn outlook(&self, bar: &BarSoFar, members: &[usize], steps: usize) -> Outlook {
        let (matrix, variances) = self.nowcast(bar, members, steps);
        let mut correlation = matrix.definite_correlation();
        if members.iter().any(|&i| self.column(i).is_none()) {
            correlation.make_definite();
        }
        // An instrument that has no return, or that the fit does not cover, takes the variance of
        // its own volatility model. That does not drift while its market is closed.
        let summed = |(&i, own): (&usize, Option<f64>)| {
            let margin = Some(bar.variances[i]).filter(|&h| h > 0.0 && h.is_finite());
            let variance = if bar.returns[i].is_nan() {
                margin.or(own)
            } else {
                own.or(margin)
            };
            Some(variance? * steps.max(1) as f64)
        };
        Outlook {
            correlation,
            variances: variances.and_then(|own| members.iter().zip(own).map(summed).collect()),
        }
    }

    /// The standard deviation of a sum over the next bar, from each instrument's own part in it. It
    /// is what [`Self::outlook`] implies at the start of a bar, but makes no matrix. `None` unless
    /// the fit covers them all and keeps its correlations at hand. `scratch` is working space.
    pub(crate) fn committed_deviation(
        &self,
        parts: impl Iterator<Item = (usize, f64)>,
        scratch: &mut Vec<(usize, f64)>,
    ) -> Option<f64> {
        let fitted = self.fitted.as_ref()?;
        let matrix = fitted.recursion.committed()?;
        scratch.clear();
        for (instrument, part) in parts {
            scratch.push((fitted.column(instrument)?, part));
        }
        Some(matrix.variance_under_correlations(scratch).max(0.0).sqrt())
    }

    /// The correlations before any repair, and each member's mean variance where the model has one.
    fn nowcast(
        &self,
        bar: &BarSoFar,
        members: &[usize],
        steps: usize,
    ) -> (Symmetric, Option<Vec<Option<f64>>>) {
        let mut columns = Vec::with_capacity(members.len());
        let mut place_of = |&i: &usize| {
            columns.push(self.column(i)?);
            Some(columns.len() - 1)
        };
        let places: Vec<Option<usize>> = members.iter().map(&mut place_of).collect();
        let (mut block, mut variances) = (Symmetric::default(), None);
        if let Some(fitted) = &self.fitted
            && !columns.is_empty()
        {
            block = fitted.nowcast(bar, &columns, steps);
            if fitted.recursion.variances().is_some() {
                variances = Some(places.iter().map(|p| p.map(|p| block[(p, p)])).collect());
                block = block.correlation();
            }
        }
        if columns.len() == members.len() {
            return (block, variances);
        }
        let pairwise = self.pairwise.nowcast(bar, members);
        let merged = Symmetric::from_fn(members.len(), |p, q| match (places[p], places[q]) {
            _ if p == q => 1.0,
            (Some(p), Some(q)) => block[(p, q)],
            _ => pairwise(p, q),
        });
        (merged, variances)
    }

    fn column(&self, instrument: usize) -> Option<usize> {
        self.fitted.as_ref()?.column(instrument)
    }

    /// Whether enough of an instrument has been seen to publish risk that involves it.
    pub(crate) fn knows(&self, instrument: usize) -> bool {
        self.knows_pair(instrument, instrument)
    }

    /// Whether two instruments have been seen together often enough to publish their correlation.
    /// Until then the outlook holds it near zero.
    pub(crate) fn knows_pair(&self, i: usize, j: usize) -> bool {
        let fitted = self.fitted.as_ref().and_then(|fitted| fitted.knows(i, j));
        fitted.unwrap_or_else(|| i.max(j) < self.size() && self.pairwise.knows(i, j))
    }

    /// The model in use, which is `ewma` before the first fit.
    pub(crate) fn name(&self) -> &str {
        self.fitted.as_ref().map_or("ewma", |fitted| &fitted.name)
    }

    pub(crate) fn fitted(&self) -> bool {
        self.fitted.is_some()
    }

    /// The parameters by name. Constant correlations are left out: they are published as such.
    pub(crate) fn parameters(&self) -> Vec<(String, f64)> {
        self.fitted
            .as_ref()
            .map_or_else(Vec::new, |fitted| fitted.recursion.weights())
    }

    /// The tracker for a changed book, given each instrument's index in the old one.
    pub(crate) fn select(&self, old_indices: &[Option<usize>]) -> Self {
        let old = |i: usize| old_indices[i].filter(|&old| old < self.size());
        let fitted = self
            .fitted
            .as_ref()
            .map(|fitted| fitted.select(old_indices));
        Self::new(fitted, old_indices.len(), |i, j| match (old(i), old(j)) {
            (Some(i), Some(j)) => self.pairwise.pair(i, j),
            _ => Pair::default(),
        })
    }
}
