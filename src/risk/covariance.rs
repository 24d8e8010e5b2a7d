//! The risk of a set of amounts under one covariance matrix.

use std::sync::Arc;

use crate::model::covariance::Symmetric;

/// A covariance as standard deviations and a correlation matrix.
#[derive(Debug, Clone)]
pub(crate) struct Covariance {
    deviations: Vec<f64>,
    correlation: Arc<Symmetric>,
}

impl Covariance {
    pub(crate) fn new(deviations: Vec<f64>, correlation: impl Into<Arc<Symmetric>>) -> Self {
        Self {
            deviations,
            correlation: correlation.into(),
        }
    }

    /// The same correlations with other standard deviations.
    pub(crate) fn with_deviations(&self, deviations: Vec<f64>) -> Self {
        Self {
            deviations,
            correlation: self.correlations(),
        }
    }

    /// The same with each correlation times the `overlap` of its two members.
    pub(crate) fn with_overlap(&self, overlap: impl Fn(usize, usize) -> f64) -> Self {
        let element = |i, j| {
            if i == j {
                1.0
            } else {
                self.correlation(i, j) * overlap(i, j)
            }
        };
        Self::new(
            self.deviations.clone(),
            Symmetric::from_fn(self.deviations.len(), element),
        )
    }

    pub(crate) fn correlations(&self) -> Arc<Symmetric> {
        Arc::clone(&self.correlation)
    }

    pub(crate) fn deviations(&self) -> &[f64] {
        &self.deviations
    }

    pub(crate) fn correlation(&self, row: usize, column: usize) -> f64 {
        self.correlation[(row, column)]
    }

    /// The amount of `by` that best hedges one unit of `of`: Hᵢⱼ / Hⱼⱼ.
    pub(crate) fn hedge_ratio(&self, of: usize, by: usize) -> f64 {
        self.correlation(of, by) * self.deviations[of] / self.deviations[by]
    }

    /// HP: each member's covariance with the portfolio.
    pub(crate) fn times(&self, amounts: &[f64]) -> Vec<f64> {
        let risks: Vec<f64> = self.risks(amounts).collect();
        self.risks(&self.correlation.times(&risks)).collect()
    }

    /// √(P′HP).
    pub(crate) fn deviation(&self, amounts: &[f64]) -> f64 {
        Self::deviation_from(amounts, &self.times(amounts))
    }

    /// √(P′HP) from P and HP. A perfect hedge can round to just below zero.
    pub(crate) fn deviation_from(amounts: &[f64], marginal_covariances: &[f64]) -> f64 {
        let terms = amounts.iter().zip(marginal_covariances).map(|(a, c)| a * c);
        terms.fold(0.0, |sum, term| sum + term).max(0.0).sqrt()
    }

    /// √(P′HP) for a P that is 0 but for a few members, given as their places and amounts.
    pub(crate) fn deviation_of_few(&self, amounts: &[(usize, f64)]) -> f64 {
        let mut variance = 0.0;
        for &(row, first) in amounts {
            for &(column, second) in amounts {
                let deviations = self.deviations[row] * self.deviations[column];
                variance += first * second * deviations * self.correlation(row, column);
            }
        }
        f64::max(variance, 0.0).sqrt()
    }

    /// The correlation between the profits of two sets of amounts; NaN if either has no risk.
    pub(crate) fn correlation_between(&self, first: &[f64], second: &[f64]) -> f64 {
        let marginal = self.times(first);
        let covariance: f64 = marginal.iter().zip(second).map(|(m, a)| m * a).sum();
        covariance / (Self::deviation_from(first, &marginal) * self.deviation(second))
    }

    /// √(P′HP) if every pair had the correlation `rho`.
    pub(crate) fn deviation_at_correlation(&self, amounts: &[f64], rho: f64) -> f64 {
        let own: f64 = self.risks(amounts).map(|risk| risk * risk).sum();
        let together: f64 = self.risks(amounts).sum();
        ((1.0 - rho) * own + rho * together * together).sqrt()
    }

    /// The sum of the members' own standard deviations, as if none offset another.
    pub(crate) fn undiversified(&self, amounts: &[f64]) -> f64 {
        self.risks(amounts).map(f64::abs).sum()
    }

    fn risks(&self, amounts: &[f64]) -> impl Iterator<Item = f64> {
        amounts.iter().zip(&self.deviations).map(|(a, d)| a * d)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_and_a_short_offset_by_their_correlation() {
        let covariance =
            Covariance::new(vec![0.1, 0.2], Symmetric::from_vech(2, vec![1.0, 0.5, 1.0]));
        let amounts = [30.0, -20.0];
        let close = |a: f64, b: f64| (a - b).abs() < 1e-12;
        assert!(close(covariance.deviation(&amounts), 13f64.sqrt()));
        assert!(close(
            covariance.deviation_at_correlation(&amounts, 1.0),
            1.0
        ));
        assert!(close(covariance.undiversified(&amounts), 7.0));
        assert!(close(covariance.hedge_ratio(0, 1), 0.25));
    }
}
