//! A covariance model with its parameters, and the filter that runs it.

use super::convert::{Bekk, LinearForm};
use super::density::Density;
use super::estimate::with_nu;
use super::models::Running;
use super::shock::{Regression, Shock};
use super::symmetric::Symmetric;
use super::{Matrix, Spec, Var};
use crate::model::volatility;

/// Larger returns are cut to this size, so that their squares stay far from overflow.
const LARGEST_RETURN: f64 = 1e50;

/// `A*` has about n⁴/4 elements, which beyond this many series nobody wants written out.
const LARGEST_WRITTEN_OUT: usize = 20;

/// A [`Spec`] with a value for each parameter, in the units of the returns.
///
/// Its methods take one slice of returns for each series, all of one length, and panic on any other
/// shape.
#[derive(Debug, Clone)]
pub struct Model {
    pub(super) spec: Spec,
    pub(super) var: Var,
    /// Each series' own mean and, unless `recursion` has variances, its variance. Empty if neither is
    /// needed.
    pub(super) margins: Vec<volatility::Model>,
    /// In its state before the first observation.
    pub(super) recursion: Running,
    pub(super) nu: Option<f64>,
    /// The correlation from which a missing return is filled in.
    pub(super) correlation: Symmetric,
}

impl Model {
    /// The choice of model.
    pub fn spec(&self) -> &Spec {
        &self.spec
    }

    /// The number of series.
    pub fn series(&self) -> usize {
        self.var.intercept.len()
    }

    /// Each parameter's name and value, apart from those of the means and margins. `nu` is there
    /// under the t law.
    pub fn parameters(&self) -> Vec<(String, f64)> {
        with_nu(self.recursion.parameters(), self.nu)
    }

    /// One parameter's value.
    pub fn parameter(&self, name: &str) -> Option<f64> {
        let mut parameters = self.parameters().into_iter();
        parameters.find_map(|(known, value)| (known == name).then_some(value))
    }

    /// Each series' own model. Where `H` has its own variances, they serve only for the means, and
    /// there are none if those are constant.
    pub fn margins(&self) -> &[volatility::Model] {
        &self.margins
    }

    /// What is taken from the returns before the margins see them.
    pub fn var(&self) -> &Var {
        &self.var
    }

    /// The share of a disturbance that is left a step later, in the slowest part of the model,
    /// margins included. The model is covariance stationary if it is below 1.
    pub fn spectral_radius(&self) -> f64 {
        let margins = self
            .variance_margins()
            .iter()
            .map(|margin| margin.persistence().abs());
        margins.fold(self.recursion.persistence(), f64::max)
    }

    /// For `eccc`, the top Lyapunov exponent, by a seeded simulation. The model is strictly
    /// stationary if it is negative.
    pub fn lyapunov_exponent(&self) -> Option<f64> {
        self.recursion.lyapunov_exponent(self.nu)
    }

    /// The matrices of a `bekk`, `diagonal-bekk` or `scalar-bekk`.
    pub fn bekk(&self) -> Option<Bekk> {
        let parameters = self.recursion.parameters().into_iter();
        let values: Vec<f64> = parameters.map(|(_, value)| value).collect();
        self.spec.choice.bekk(self.series(), &values)
    }

    /// The VECH form of `ewma` or of any BEKK or VECH model, for up to 20 series.
    pub fn vech(&self) -> Option<LinearForm> {
        if self.series() > LARGEST_WRITTEN_OUT {
            return None;
        }
        self.recursion
            .vech_coefficients()
            .map(LinearForm::written_out)
    }

    /// The covariance that forecasts approach, if the model is stationary.
    pub fn long_run_covariance(&self) -> Option<Matrix> {
        let margins = self.variance_margins().iter();
        let variances = margins
            .map(volatility::Model::long_run_variance)
            .collect::<Option<Vec<_>>>()?;
        Some(Matrix::of(&covariance(
            self.recursion.long_run()?,
            &variances,
        )))
    }

    /// The correlations that forecasts approach. The DCC family has them whatever its margins do.
    pub fn long_run_correlation(&self) -> Option<Matrix> {
        Some(Matrix::of(
            &self.recursion.long_run()?.definite_correlation(),
        ))
    }

    fn variance_margins(&self) -> &[volatility::Model] {
        if self.spec.has_own_variances() {
            &[]
        } else {
            &self.margins
        }
    }

    /// The log-likelihood of the returns, constants included.
    pub fn log_likelihood(&self, columns: &[impl AsRef<[f64]>]) -> f64 {
        let (density, mut total) = (Density::new(self.series(), self.nu), 0.0);
        self.walk(columns, |filter, residuals| {
            total += density
                .log_density(&filter.next(), residuals)
                .unwrap_or(f64::NEG_INFINITY);
        });
        total
    }

    /// Each series' residuals over their conditional standard deviations.
    pub fn standardised_residuals(&self, columns: &[impl AsRef<[f64]>]) -> Vec<Vec<f64>> {
        let mut standardised = vec![Vec::new(); self.series()];
        self.walk(columns, |filter, residuals| {
            for (i, column) in standardised.iter_mut().enumerate() {
                column.push(residuals[i] / filter.variance(i).sqrt());
            }
        });
        standardised
    }

    /// A filter that has taken in all of the returns.
    pub fn filter(&self, columns: &[impl AsRef<[f64]>]) -> Filter {
        self.walk(columns, |_, _| {})
    }

    /// A filter that stands before the first of the returns. The margins take their past from them.
    pub fn presample(&self, columns: &[impl AsRef<[f64]>]) -> Filter {
        let columns: Vec<&[f64]> = columns.iter().map(AsRef::as_ref).collect();
        assert_eq!(columns.len(), self.series(), "one column for each series");
        let margins = self.margins.iter().zip(self.var.residuals(&columns));
        Filter::new(
            self,
            margins
                .map(|(margin, column)| margin.presample(&column))
                .collect(),
        )
    }

    /// Runs over the returns. `visit` sees the filter before each date, and that date's residuals.
    pub(crate) fn walk(
        &self,
        columns: &[impl AsRef<[f64]>],
        mut visit: impl FnMut(&Filter, &[f64]),
    ) -> Filter {
        let mut filter = self.presample(columns);
        let (mut row, mut residuals) = (vec![0.0; columns.len()], vec![0.0; columns.len()]);
        for date in 0..columns[0].as_ref().len() {
            for (i, column) in columns.iter().enumerate() {
                row[i] = column.as_ref()[date];
                residuals[i] = row[i] - filter.mean_of(i);
            }
            visit(&filter, &residuals);
            filter.update(&row);
        }
        filter
    }
}

/// The covariance that a recursion's matrix stands for, strictly positive definite. `variances` is
/// empty if the matrix has its own.
fn covariance(matrix: Symmetric, variances: &[f64]) -> Symmetric {
    let deviations = match variances {
        [] => matrix.deviations(),
        _ => variances.iter().map(|variance| variance.sqrt()).collect(),
    };
    let mut covariance = matrix.definite_correlation();
    covariance.rescale(&deviations);
    covariance
}

/// A model following several series, one date at a time. Its matrices are always symmetric and
/// positive definite.
#[derive(Debug, Clone)]
pub struct Filter {
    var: Var,
    /// The returns that the autoregression needs, the latest first, and the mean that they give.
    past: Vec<Vec<f64>>,
    common_mean: Vec<f64>,
    margins: Vec<volatility::Filter>,
    recursion: Running,
    regression: Regression,
    /// The standard deviation of each value that `recursion` takes, when it was last seen.
    units: Vec<f64>,
    values: Vec<f64>,
    shock: Shock,
}

impl Filter {
    pub(super) fn new(model: &Model, margins: Vec<volatility::Filter>) -> Self {
        let (size, past) = (model.series(), model.var.presample());
        let mut common_mean = vec![0.0; size];
        model.var.mean(&past, &mut common_mean);
        Self {
            var: model.var.clone(),
            past,
            common_mean,
            margins,
            recursion: model.recursion.clone(),
            regression: Regression::new(&model.correlation),
            units: model.recursion.next().deviations(),
            values: vec![0.0; size],
            shock: Shock::default(),
        }
    }

    /// Takes in one return of each series, in O(n²) for the DCC family. One that is NaN or infinite
    /// counts as missing, and is filled in from the others.
    ///
    /// # Panics
    ///
    /// Unless there is one return for each series.
    pub fn update(&mut self, returns: &[f64]) {
        assert_eq!(
            returns.len(),
            self.values.len(),
            "one return for each series"
        );
        self.past
            .rotate_right(usize::from(!self.var.lags.is_empty()));
        for (i, &y) in returns.iter().enumerate() {
            let y = if y.is_finite() {
                y.clamp(-LARGEST_RETURN, LARGEST_RETURN)
            } else {
                f64::NAN
            };
            let residual = y - self.mean_of(i);
            let z = self
                .margins
                .get_mut(i)
                .map(|margin| margin.update(y - self.common_mean[i]));
            self.values[i] = match (self.recursion.variances(), z) {
                (None, Some(z)) if !y.is_nan() => z.clamp(-LARGEST_RETURN, LARGEST_RETURN),
                _ => residual,
            };
            if let Some(variances) = self.recursion.variances()
                && !y.is_nan()
            {
                self.units[i] = variances[i].sqrt();
            }
            if let Some(latest) = self.past.first_mut() {
                latest[i] = if y.is_nan() { self.common_mean[i] } else { y };
            }
        }
        self.var.mean(&self.past, &mut self.common_mean);
        if self.values.iter().any(|value| !value.is_nan()) {
            let observations = self.values.iter().copied().zip(self.units.iter().copied());
            self.shock.fill(observations, 1.0, &self.regression);
            self.recursion.update(&self.shock);
        }
    }

    fn mean_of(&self, i: usize) -> f64 {
        self.common_mean[i] + self.margins.get(i).map_or(0.0, volatility::Filter::mean)
    }

    /// The mean of the next returns.
    pub fn mean(&self) -> Vec<f64> {
        (0..self.values.len()).map(|i| self.mean_of(i)).collect()
    }

    /// The covariance of the next returns.
    pub fn covariance(&self) -> Matrix {
        Matrix::of(&self.next())
    }

    /// The covariance of the shocks at each of the next `steps` dates. Their sum is that of the
    /// return over the whole horizon.
    pub fn forecast(&self, steps: usize) -> Vec<Matrix> {
        let margins = self.variance_margins().iter();
        let paths: Vec<Vec<f64>> = margins.map(|margin| margin.forecast(steps)).collect();
        let at = |(step, matrix): (usize, Symmetric)| {
            let variances: Vec<f64> = paths.iter().map(|path| path[step]).collect();
            Matrix::of(&covariance(matrix, &variances))
        };
        self.recursion
            .forecast(steps)
            .into_iter()
            .enumerate()
            .map(at)
            .collect()
    }

    pub(super) fn next(&self) -> Symmetric {
        let margins = self.variance_margins().iter();
        covariance(
            self.recursion.next(),
            &Vec::from_iter(margins.map(volatility::Filter::variance)),
        )
    }

    /// The variance of the next return of series `i`.
    pub(crate) fn variance(&self, i: usize) -> f64 {
        self.recursion
            .variances()
            .map_or_else(|| self.margins[i].variance(), |own| own[i])
    }

    fn variance_margins(&self) -> &[volatility::Filter] {
        if self.recursion.variances().is_some() {
            &[]
        } else {
            &self.margins
        }
    }
}
