//! Tests of a fitted model's residuals, and criteria for choosing between models.

use nalgebra::{DMatrix, DVector};
use serde::Serialize;

use super::law::{Law, gamma_tail};
use super::regression::Regression;
use super::sample;

/// The lags of the portmanteau tests.
const LAGS: usize = 10;
/// The lags of the ARCH-LM test and of the moment tests.
const SHORT_LAGS: usize = 5;

/// The outcome of a test.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Test {
    /// The test statistic.
    pub statistic: f64,
    /// Its degrees of freedom if it is χ²; none if it is standard normal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub degrees_of_freedom: Option<usize>,
    /// The probability of a statistic at least as extreme, if the hypothesis holds.
    pub p_value: f64,
}

impl Test {
    pub(crate) fn chi_squared(statistic: f64, degrees: usize) -> Self {
        let p_value = gamma_tail(0.5 * degrees as f64, 0.5 * statistic);
        Self {
            statistic,
            degrees_of_freedom: Some(degrees),
            p_value,
        }
    }

    /// A two-sided test of a standard normal statistic.
    pub(crate) fn normal(statistic: f64) -> Self {
        Self {
            statistic,
            degrees_of_freedom: None,
            p_value: 2.0 * Law::Normal.cdf(-statistic.abs()),
        }
    }

    /// Ljung and Box's test of no autocorrelation, in the residuals of `fitted` ARMA coefficients.
    pub(crate) fn ljung_box(values: &[f64], fitted: usize) -> Option<Self> {
        let (n, lags) = (values.len() as f64, LAGS + fitted / LAGS * LAGS);
        let correlations = sample::autocorrelations(values, lags);
        let terms = correlations
            .iter()
            .zip(1..)
            .map(|(r, lag)| r * r / (n - f64::from(lag)));
        (correlations.len() == lags)
            .then(|| Self::chi_squared(n * (n + 2.0) * terms.sum::<f64>(), lags - fitted))
    }

    /// Engle's test that squares do not predict squares.
    fn arch_lm(squares: &[f64]) -> Option<Self> {
        let response = squares
            .get(SHORT_LAGS..)
            .filter(|rest| rest.len() > 2 * SHORT_LAGS)?;
        let design = DMatrix::from_fn(response.len(), SHORT_LAGS + 1, |row, lag| match lag {
            0 => 1.0,
            _ => squares[row + SHORT_LAGS - lag],
        });
        let residuals = Regression::new(design, &DVector::from_column_slice(response))?.residuals;
        let statistic =
            response.len() as f64 - residuals.norm_squared() / sample::variance(response);
        statistic
            .is_finite()
            .then(|| Self::chi_squared(statistic, SHORT_LAGS))
    }

    /// The t test that the mean is 0.
    fn zero_mean(values: &[f64]) -> Option<Self> {
        let error = (sample::variance(values) / (values.len() as f64 - 1.0)).sqrt();
        (error > 0.0).then(|| Self::normal(sample::mean(values) / error))
    }
}

/// Information criteria, per observation. Lower is better.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Criteria {
    /// Akaike's.
    pub aic: f64,
    /// Schwarz's Bayesian criterion.
    pub bic: f64,
    /// Hannan and Quinn's.
    pub hannan_quinn: f64,
    /// Shibata's.
    pub shibata: f64,
}

impl Criteria {
    /// The criteria of a fit with this many free parameters and observations.
    pub fn new(log_likelihood: f64, parameters: usize, observations: usize) -> Self {
        let (k, n) = (parameters as f64, observations as f64);
        let misfit = -2.0 * log_likelihood / n;
        Self {
            aic: misfit + 2.0 * k / n,
            bic: misfit + k * n.ln() / n,
            hannan_quinn: misfit + 2.0 * k * n.ln().ln() / n,
            shibata: misfit + (2.0 * k / n).ln_1p(),
        }
    }
}

/// How often |z| passed a threshold, against what the law expects.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TailCount {
    /// The threshold, in standard deviations.
    pub beyond: f64,
    /// The residuals beyond it.
    pub observed: usize,
    /// What the law expects of that number.
    pub expected: f64,
}

/// Whether standardised residuals look like independent draws from their law.
/// A figure is absent where the residuals are too few or too alike for it.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Diagnostics {
    /// The skewness of z.
    pub skewness: Option<f64>,
    /// The excess kurtosis of z.
    pub excess_kurtosis: Option<f64>,
    /// Ljung-Box on z, at 10 lags.
    pub ljung_box: Option<Test>,
    /// Ljung-Box on z², at 10 lags.
    pub ljung_box_squared: Option<Test>,
    /// Engle's test for remaining ARCH, at 5 lags.
    pub arch_lm: Option<Test>,
    /// Jarque and Bera's test of normality.
    pub jarque_bera: Option<Test>,
    /// The Durbin-Watson statistic, near 2 without autocorrelation.
    pub durbin_watson: Option<f64>,
    /// The autocorrelations of z, at lags 1 to 20.
    pub autocorrelations: Vec<f64>,
    /// The autocorrelations of z².
    pub autocorrelations_squared: Vec<f64>,
    /// Named t tests that z, z² − 1, and the products of each with its first five lags have mean 0.
    #[serde(serialize_with = "as_map")]
    pub moment_tests: Vec<(String, Test)>,
    /// Counts of |z| beyond 1, 2, 3 and 4.
    pub tails: Vec<TailCount>,
}

impl Diagnostics {
    /// Examines the residuals `z` of a model whose mean has `arma_terms` ARMA coefficients.
    pub fn new(z: &[f64], law: &Law, arma_terms: usize) -> Self {
        let n = z.len() as f64;
        let excess: Vec<f64> = z.iter().map(|z| z * z - 1.0).collect();
        let shape = sample::shape(z);
        let changes: f64 = z.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum();
        let tail = |beyond: f64| TailCount {
            beyond,
            observed: z.iter().filter(|z| z.abs() > beyond).count(),
            expected: n * (law.cdf(-beyond) + 1.0 - law.cdf(beyond)),
        };
        Self {
            skewness: shape.map(|shape| shape.0),
            excess_kurtosis: shape.map(|shape| shape.1),
            ljung_box: Test::ljung_box(z, arma_terms),
            ljung_box_squared: Test::ljung_box(&excess, 0),
            arch_lm: Test::arch_lm(&excess),
            jarque_bera: shape.map(|(a, k)| Test::chi_squared(n * (a * a / 6.0 + k * k / 24.0), 2)),
            durbin_watson: Some(changes / (n * sample::mean_square(z, 0.0)))
                .filter(|d| d.is_finite()),
            autocorrelations: sample::autocorrelations(z, 2 * LAGS),
            autocorrelations_squared: sample::autocorrelations(&excess, 2 * LAGS),
            moment_tests: [moment_tests("mean", z), moment_tests("variance", &excess)].concat(),
            tails: [1.0, 2.0, 3.0, 4.0].map(tail).to_vec(),
        }
    }
}

fn moment_tests(name: &str, values: &[f64]) -> Vec<(String, Test)> {
    let lagged = (1..=SHORT_LAGS).map(|lag| {
        let pairs = values.iter().zip(values.iter().skip(lag));
        (
            format!("{name}_lag{lag}"),
            pairs.map(|(a, b)| a * b).collect(),
        )
    });
    std::iter::once((name.to_owned(), values.to_vec()))
        .chain(lagged)
        .filter_map(|(name, values)| Some((name, Test::zero_mean(&values)?)))
        .collect()
}

fn as_map<S: serde::Serializer>(
    tests: &[(String, Test)],
    serializer: S,
) -> Result<S::Ok, S::Error> {
    serializer.collect_map(tests.iter().map(|(name, test)| (name, test)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stats::assert_near;

    #[test]
    fn criteria_match_their_check_values() {
        let Criteria {
            aic,
            bic,
            hannan_quinn,
            shibata,
        } = Criteria::new(588.6731, 17, 521);
        for (found, expected) in [
            (aic, -2.1945),
            (bic, -2.0557),
            (hannan_quinn, -2.1401),
            (shibata, -2.1966),
        ] {
            assert_near(found, expected, 5e-5);
        }
    }

    /// The expected figures were computed from the same series with NumPy and SciPy.
    #[test]
    fn tests_and_tail_counts_match_their_check_values() {
        let z: Vec<f64> = (0..793_u32)
            .map(|t| f64::from(t * t % 101) / 29.0 - 1.7)
            .collect();
        let found = Diagnostics::new(&z, &Law::Normal, 0);
        for (tail, expected) in found.tails.iter().zip([251.627, 36.082, 2.141, 0.050]) {
            assert_near(tail.expected, expected, 5e-4);
        }
        assert_eq!(found.moment_tests.len(), 12);
        let tests = [
            found.ljung_box,
            found.ljung_box_squared,
            found.arch_lm,
            found.jarque_bera,
        ];
        let tests = tests
            .into_iter()
            .flatten()
            .chain([0, 8].map(|index| found.moment_tests[index].1));
        for (test, expected) in tests.zip([147.7430, 100.2696, 47.0192, 62.8068, 0.7837, -0.9799]) {
            assert_near(test.statistic, expected, 1e-4);
        }
        assert_near(found.durbin_watson.unwrap(), 1.79978, 1e-5);
        assert_near(Test::chi_squared(18.307, 10).p_value, 0.05, 1e-5);
    }

    #[test]
    fn figures_are_absent_for_too_few_or_constant_residuals() {
        for z in [&[][..], &[1.0], &[0.0; 50]] {
            let found = Diagnostics::new(z, &Law::Normal, 0);
            assert_eq!(
                (found.ljung_box, found.arch_lm, found.jarque_bera),
                (None, None, None)
            );
        }
    }
}
