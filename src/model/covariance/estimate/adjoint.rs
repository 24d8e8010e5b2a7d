//! The likelihood of a [`Linear`] recursion, with its exact gradient by one backward pass.
//!
//! With `gₜ` the derivative of a date's log-density by its level `xₜ`, the derivative of the whole
//! likelihood by that level is `λₜ = gₜ + Σ Bₖ′ λₜ₊ₖ`. Those by the coefficients are sums of `λₜ`
//! times what each multiplies, so the cost does not grow with the number of parameters.

use crate::model::covariance::density::{Batch, LANES, Scale};
use crate::model::covariance::recursion::linear::Linear;
use crate::model::covariance::symmetric::{
    Symmetric, add_product, add_scaled, dot, elements, triangle,
};

pub struct Coefficients {
    pub linear: Linear,
    /// With a constant correlation the level is the vector of variances, and otherwise `vech H`.
    pub correlation: Option<Symmetric>,
}

impl Coefficients {
    pub fn of_covariances(linear: Linear) -> Self {
        Self {
            linear,
            correlation: None,
        }
    }

    fn flatten(&self) -> Vec<f64> {
        let correlation = self.correlation.as_ref().map_or(&[][..], Symmetric::vech);
        [&self.linear.intercept, &self.linear.matrices, correlation].concat()
    }
}

#[derive(Clone)]
pub struct Adjoint {
    size: usize,
    rows: Vec<f64>,
    news: Vec<f64>,
    /// The news and the level before the first date.
    presample: Vec<f64>,
    /// The first date whose level the recursion gives. Earlier ones have `presample`.
    first_step: usize,
    levels: Vec<f64>,
    /// `gₜ`, and after the backward pass `λₜ`.
    slopes: Vec<f64>,
    correlation_slope: Vec<f64>,
    nu_slope: f64,
    terms: Vec<f64>,
}

impl Adjoint {
    /// For `vech H`, which starts at the sample's second moment.
    pub fn of_covariances(size: usize, rows: &[f64]) -> Self {
        let mut news = vec![0.0; rows.len() / size * triangle(size)];
        for (news, row) in news.chunks_mut(triangle(size)).zip(rows.chunks(size)) {
            add_product(news, 1.0, row, row);
        }
        Self::new(size, rows, news, 1)
    }

    /// For the variances, which start one step from the mean squares, as those of one series do.
    pub fn of_variances(size: usize, rows: &[f64]) -> Self {
        Self::new(size, rows, rows.iter().map(|x| x * x).collect(), 0)
    }

    fn new(size: usize, rows: &[f64], news: Vec<f64>, first_step: usize) -> Self {
        let dates = rows.len() / size;
        let mut presample = vec![0.0; news.len() / dates];
        for news in news.chunks(presample.len()) {
            add_scaled(&mut presample, 1.0 / dates as f64, news);
        }
        Self {
            size,
            rows: rows.to_vec(),
            presample,
            first_step,
            levels: vec![0.0; news.len()],
            slopes: vec![0.0; news.len()],
            news,
            correlation_slope: vec![0.0; triangle(size)],
            nu_slope: 0.0,
            terms: vec![0.0; dates],
        }
    }

    pub fn presample(&self) -> &[f64] {
        &self.presample
    }

    /// Each date's news less its level, as of the last evaluation.
    pub fn surprises(&self) -> impl Iterator<Item = Vec<f64>> {
        let length = self.presample.len();
        let dates = self.news.chunks(length).zip(self.levels.chunks(length));
        dates.map(|(news, level)| news.iter().zip(level).map(|(x, h)| x - h).collect())
    }

    /// Each date's log-density, or `None` where a matrix is not positive definite.
    pub fn terms(&mut self, coefficients: &Coefficients, nu: Option<f64>) -> Option<&[f64]> {
        self.filter(&coefficients.linear);
        let (size, length, vech) = (self.size, self.presample.len(), triangle(self.size));
        let mut batch = Batch::new(size, nu, Scale::Covariance);
        let (mut matrices, mut slopes) = (Vec::new(), vec![0.0; LANES * vech]);
        self.nu_slope = 0.0;
        self.correlation_slope.fill(0.0);
        for (index, points) in self.rows.chunks(LANES * size).enumerate() {
            let (first, dates) = (index * LANES, points.len() / size);
            let levels = &self.levels[first * length..][..dates * length];
            let by_level = &mut self.slopes[first * length..][..dates * length];
            let terms = match &coefficients.correlation {
                None => batch.evaluate(levels, points, by_level)?,
                Some(correlation) => {
                    compose(correlation, levels, &mut matrices);
                    let terms = batch.evaluate(&matrices, points, &mut slopes)?;
                    decompose(
                        correlation,
                        levels,
                        &slopes,
                        by_level,
                        &mut self.correlation_slope,
                    );
                    terms
                }
            };
            for (slot, term) in self.terms[first..].iter_mut().zip(&terms) {
                *slot = term.value;
                self.nu_slope += term.nu_slope;
            }
        }
        Some(&self.terms)
    }

    /// The negative log-likelihood at `x`, of which the last may be 1/ν, and its gradient.
    /// `build` must be at most quadratic: its central differences are then exact.
    pub fn evaluate(
        &mut self,
        x: &[f64],
        student: bool,
        build: impl Fn(&[f64]) -> Coefficients,
        gradient: &mut [f64],
    ) -> f64 {
        let (x, nu) = super::split_nu(x, student);
        let coefficients = build(x);
        let Some(terms) = self.terms(&coefficients, nu) else {
            return f64::INFINITY;
        };
        let value = super::exact_sum(terms.iter().copied());
        let mut by_coefficient = self.backward(&coefficients.linear);
        if coefficients.correlation.is_some() {
            by_coefficient.extend(&self.correlation_slope);
        }
        let mut probe = x.to_vec();
        for (index, slope) in gradient.iter_mut().enumerate().take(x.len()) {
            let [mut below, above] = [-0.5, 0.5].map(|step| {
                probe[index] = x[index] + step;
                build(&probe).flatten()
            });
            probe[index] = x[index];
            add_scaled(&mut below, -1.0, &above);
            *slope = dot(&below, &by_coefficient);
        }
        if let Some(nu) = nu {
            gradient[x.len()] = nu * nu * self.nu_slope;
        }
        -value
    }

    fn filter(&mut self, linear: &Linear) {
        let length = self.presample.len();
        let (arch, garch): (Vec<_>, Vec<_>) = (linear.arch().collect(), linear.garch().collect());
        for date in 0..self.terms.len() {
            let (past, rest) = self.levels.split_at_mut(date * length);
            let level = &mut rest[..length];
            if date < self.first_step {
                level.copy_from_slice(&self.presample);
                continue;
            }
            level.copy_from_slice(&linear.intercept);
            for (lag, matrix) in arch.iter().enumerate() {
                let news = lagged(&self.news, &self.presample, date, lag);
                linear.shape.add_product(level, matrix, news);
            }
            for (lag, matrix) in garch.iter().enumerate() {
                let earlier = lagged(past, &self.presample, date, lag);
                linear.shape.add_product(level, matrix, earlier);
            }
        }
    }

    /// The derivatives by the intercept and then by the matrices.
    fn backward(&mut self, linear: &Linear) -> Vec<f64> {
        let (shape, length) = (linear.shape, self.presample.len());
        let garch: Vec<_> = linear.garch().collect();
        let mut result = vec![0.0; length + linear.matrices.len()];
        let (by_intercept, by_matrices) = result.split_at_mut(length);
        let mut by_matrices: Vec<_> = by_matrices.chunks_mut(shape.matrix_length()).collect();
        let (by_arch, by_garch) = by_matrices.split_at_mut(shape.arch_lags);
        for date in (self.first_step..self.terms.len()).rev() {
            let (earlier, rest) = self.slopes.split_at_mut(date * length);
            let adjoint = &rest[..length];
            add_scaled(by_intercept, 1.0, adjoint);
            for (lag, sum) in by_arch.iter_mut().enumerate() {
                shape.add_outer(sum, adjoint, lagged(&self.news, &self.presample, date, lag));
            }
            for (lag, (sum, matrix)) in by_garch.iter_mut().zip(&garch).enumerate() {
                shape.add_outer(
                    sum,
                    adjoint,
                    lagged(&self.levels, &self.presample, date, lag),
                );
                if let Some(source) = date.checked_sub(lag + 1) {
                    let source = &mut earlier[source * length..][..length];
                    shape.add_transposed_product(source, matrix, adjoint);
                }
            }
        }
        result
    }
}

/// The row `lag + 1` dates before `date`.
#[inline(always)]
fn lagged<'a>(rows: &'a [f64], presample: &'a [f64], date: usize, lag: usize) -> &'a [f64] {
    match date.checked_sub(lag + 1) {
        Some(date) => &rows[date * presample.len()..][..presample.len()],
        None => presample,
    }
}

/// `H = D R D` for each row of variances.
fn compose(correlation: &Symmetric, variances: &[f64], matrices: &mut Vec<f64>) {
    matrices.clear();
    for h in variances.chunks(correlation.size()) {
        let scales = elements(h.len()).map(|(i, j)| (h[i] * h[j]).sqrt());
        matrices.extend(scales.zip(correlation.vech()).map(|(scale, r)| scale * r));
    }
}

/// Carries derivatives by `H` back through [`compose`].
fn decompose(
    correlation: &Symmetric,
    variances: &[f64],
    slopes: &[f64],
    by_variances: &mut [f64],
    by_correlation: &mut [f64],
) {
    let size = correlation.size();
    let dates = variances.chunks(size).zip(by_variances.chunks_mut(size));
    for ((h, by_h), slope) in dates.zip(slopes.chunks(triangle(size))) {
        by_h.fill(0.0);
        for (e, (i, j)) in elements(size).enumerate() {
            let by_r = slope[e] * (h[i] * h[j]).sqrt();
            by_correlation[e] += by_r;
            let half = 0.5 * by_r * correlation.vech()[e];
            by_h[i] += half;
            by_h[j] += half;
        }
        by_h.iter_mut().zip(h).for_each(|(slope, h)| *slope /= h);
    }
}
