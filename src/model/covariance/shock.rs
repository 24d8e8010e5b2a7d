//! One bar's returns as a model sees them, with those that are missing filled in.
//!
//! A zero in place of a missing return would pull its correlations to nothing, and skipping its row
//! of the matrix would break positive definiteness. So the news `xx′` is replaced by its expectation
//! given the returns that were seen: the outer product of the regression's fitted values, plus the
//! covariance of what the regression leaves unexplained. That is positive semi-definite, and leaves
//! the observed instruments' block exactly as it would have been.

use serde::{Deserialize, Serialize};

use super::symmetric::{Symmetric, place};

/// The correlations are shrunk by this share. Two observed instruments that are almost the same would
/// otherwise get huge coefficients of opposite signs.
const RIDGE: f64 = 0.005;

/// No observed return counts for more standard deviations than this in filling in another.
const LARGEST_REGRESSOR: f64 = 25.0;

/// The regression of any instruments on all the others, from their long-run correlations.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Regression {
    precision: Symmetric,
}

impl Regression {
    pub fn new(correlation: &Symmetric) -> Self {
        let mut precision = correlation.clone();
        precision.shrink_off_diagonal(RIDGE);
        precision.invert(&mut Vec::new());
        Self { precision }
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Shock {
    values: Vec<f64>,
    /// The standard deviation of each value.
    units: Vec<f64>,
    /// The missing instruments, in rising order.
    missing: Vec<usize>,
    /// What the regression leaves of their correlations. Kept while the same ones stay missing.
    unexplained: Symmetric,
    /// The share of a bar that the values cover.
    fraction: f64,
    scratch: Vec<f64>,
}

impl Shock {
    /// Takes `fraction` of a bar with nothing missing.
    pub fn set(&mut self, values: impl Iterator<Item = f64>, fraction: f64) {
        self.values.clear();
        self.values.extend(values);
        self.missing.clear();
        self.fraction = fraction;
    }

    /// Takes `fraction` of a bar as pairs of a value, NaN where missing, and its standard deviation.
    pub fn fill(
        &mut self,
        observations: impl Iterator<Item = (f64, f64)>,
        fraction: f64,
        regression: &Regression,
    ) {
        self.values.clear();
        self.units.clear();
        for (value, unit) in observations {
            self.values.push(value);
            self.units.push(unit);
        }
        self.fraction = fraction;
        let precision = &regression.precision;
        let missing = (0..self.values.len()).filter(|&i| self.values[i].is_nan());
        if !missing.clone().eq(self.missing.iter().copied()) {
            self.missing.clear();
            self.missing.extend(missing);
            let missing = &self.missing;
            self.unexplained
                .refill(missing.len(), |p, q| precision[(missing[p], missing[q])]);
            self.unexplained.invert(&mut self.scratch);
        }
        self.scratch.clear();
        for &i in &self.missing {
            let seen = self.values.iter().zip(&self.units).enumerate();
            let terms = seen
                .filter(|(_, (x, _))| !x.is_nan())
                .map(|(j, (x, unit))| {
                    precision[(i, j)] * (x / unit).clamp(-LARGEST_REGRESSOR, LARGEST_REGRESSOR)
                });
            self.scratch.push(-terms.sum::<f64>());
        }
        for (p, &i) in self.missing.iter().enumerate() {
            let sums = self.scratch.iter().enumerate();
            let fitted: f64 = sums.map(|(q, x)| self.unexplained[(p, q)] * x).sum();
            self.values[i] = fitted * self.units[i];
        }
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub fn units(&self) -> &[f64] {
        &self.units
    }

    pub fn fraction(&self) -> f64 {
        self.fraction
    }

    pub fn missing(&self) -> &[usize] {
        &self.missing
    }

    /// What the news of `i` and `j` holds beyond the product of their values.
    #[inline]
    pub fn unseen(&self, i: usize, j: usize) -> f64 {
        if self.missing.is_empty() {
            return 0.0;
        }
        match (
            self.missing.binary_search(&i),
            self.missing.binary_search(&j),
        ) {
            (Ok(p), Ok(q)) => self.unseen_at(p, q),
            _ => 0.0,
        }
    }

    /// The expected product of the values of `i` and `j`.
    #[inline]
    pub fn news(&self, i: usize, j: usize) -> f64 {
        self.values[i] * self.values[j] + self.unseen(i, j)
    }

    /// Adds [`Self::unseen`], times a weight for each element, to a `vech`.
    pub fn add_unseen(&self, vech: &mut [f64], weight: impl Fn(usize, usize) -> f64) {
        for (p, &i) in self.missing.iter().enumerate() {
            for (q, &j) in self.missing.iter().enumerate().skip(p) {
                vech[place(self.values.len(), i, j)] += weight(i, j) * self.unseen_at(p, q);
            }
        }
    }

    /// The variance that the values leave out of the combination `weights′x`.
    pub fn unseen_variance(&self, weights: &[f64]) -> f64 {
        let mut variance = 0.0;
        for (p, &i) in self.missing.iter().enumerate() {
            for (q, &j) in self.missing.iter().enumerate() {
                variance += weights[i] * weights[j] * self.unseen_at(p, q);
            }
        }
        variance.max(0.0)
    }

    fn unseen_at(&self, p: usize, q: usize) -> f64 {
        let units = self.units[self.missing[p]] * self.units[self.missing[q]];
        self.fraction * units * self.unexplained[(p, q)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_return_gets_its_conditional_moments() {
        let regression = Regression::new(&Symmetric::from_vech(2, vec![1.0, 0.6, 1.0]));
        let mut shock = Shock::default();
        shock.fill([(4.0, 2.0), (f64::NAN, 3.0)].into_iter(), 1.0, &regression);
        let correlation = 0.6 * (1.0 - RIDGE);
        assert!((shock.values()[1] - correlation * 2.0 * 3.0).abs() < 1e-12);
        assert!((shock.unseen(1, 1) - 9.0 * (1.0 - correlation * correlation)).abs() < 1e-12);
        assert_eq!(shock.news(0, 0), 16.0);
    }
}
