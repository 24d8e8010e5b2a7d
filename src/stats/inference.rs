//! Standard errors of estimates, and tests of restrictions on them.

use nalgebra::{DMatrix, DVector};

use super::diagnostics::Test;
use super::error::SpecError;
use super::optimise::{Curvature, Objective, Region, hessian};

/// The step of a differenced Hessian, in standard errors, in a coordinate without kinks.
const SMOOTH_STEP: f64 = 1e-3;

/// A coordinate with less information than this has no effect, and is not rescaled.
const LEAST_INFORMATION: f64 = 1e-12;

/// A parameter is fixed if this share of its gradient lies in directions that are held.
const FIXED_SHARE: f64 = 1.0 - 1e-6;

/// A parameter is not identified if this share of its gradient lies in flat directions.
const UNIDENTIFIED_SHARE: f64 = 1e-4;

/// A direction is already in a subspace if less than this share of its length lies outside.
const LEAST_NEW_LENGTH: f64 = 1e-8;

/// A direction with less information than this is flat. Each coordinate has an information of 1.
const FLAT: f64 = 1e-9;

/// A matrix of entries of order 1 with a smaller Cholesky pivot counts as singular.
const LEAST_PIVOT: f64 = 1e-6;

/// A way of estimating the covariance of the estimates.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// H⁻¹, the inverse Hessian.
    Hessian,
    /// B⁻¹, the inverse of the outer product of the scores.
    Opg,
    /// H⁻¹BH⁻¹, Bollerslev and Wooldridge's sandwich, which holds also if the law is wrong.
    Robust,
}

/// How precise a fit's estimates are.
///
/// Constraints that bind are taken as given. A parameter that they fix, or that the data do not
/// identify, has no standard error.
#[derive(Debug, Clone)]
pub struct Inference {
    names: Vec<String>,
    values: Vec<f64>,
    /// For each [`ErrorKind`], unless it is not positive definite.
    covariances: [Option<DMatrix<f64>>; 3],
    at_bound: Vec<String>,
    unidentified: Vec<String>,
}

impl Inference {
    /// For estimates that come with no measure of their precision.
    pub(crate) fn none() -> Self {
        Self {
            names: Vec::new(),
            values: Vec::new(),
            covariances: [None, None, None],
            at_bound: Vec::new(),
            unidentified: Vec::new(),
        }
    }

    /// For moment estimates, which have no likelihood and so only a robust covariance.
    pub(crate) fn of_moments(mut self, at_bound: &[bool]) -> Self {
        self.covariances[..ErrorKind::Robust as usize].fill(None);
        self.at_bound = marked(&self.names, at_bound);
        self
    }

    /// With the robust covariance of `other` in place of its own. Without `classical`, that is the
    /// only one.
    pub(crate) fn with_robust_of(mut self, mut other: Self, classical: bool) -> Self {
        if !classical {
            self.covariances.fill(None);
        }
        self.covariances[ErrorKind::Robust as usize] =
            other.covariances[ErrorKind::Robust as usize].take();
        self
    }

    /// Followed by estimates that are independent of these, with `prefix` before their names.
    pub(crate) fn followed_by(mut self, prefix: &str, other: Self) -> Self {
        let (start, size) = (self.names.len(), self.names.len() + other.names.len());
        for (own, added) in self.covariances.iter_mut().zip(other.covariances) {
            let mut both = own.take().unwrap_or_default().resize(size, size, 0.0);
            if let Some(added) = added {
                both.view_mut((start, start), added.shape())
                    .copy_from(&added);
            }
            *own = Some(both);
        }
        let prefixed = |names: Vec<String>| names.into_iter().map(|name| format!("{prefix}{name}"));
        self.names.extend(prefixed(other.names));
        self.at_bound.extend(prefixed(other.at_bound));
        self.unidentified.extend(prefixed(other.unidentified));
        self.values.extend(other.values);
        self
    }

    /// Marks a parameter that the data hardly determine. It loses its own errors, but those of the
    /// others still allow for it.
    pub(crate) fn mark_unidentified(&mut self, name: &str) {
        let Some(index) = self.names.iter().position(|known| known == name) else {
            return;
        };
        for covariance in self.covariances.iter_mut().flatten() {
            covariance.row_mut(index).fill(0.0);
            covariance.column_mut(index).fill(0.0);
        }
        let is_marked = |known: &String| known == name || self.unidentified.contains(known);
        self.unidentified = marked(
            &self.names,
            &Vec::from_iter(self.names.iter().map(is_marked)),
        );
    }

    /// The standard error of a parameter, if it has one.
    pub fn standard_error(&self, name: &str, kind: ErrorKind) -> Option<f64> {
        let index = self.names.iter().position(|known| known == name)?;
        let variance = self.covariances[kind as usize].as_ref()?[(index, index)];
        (variance > 0.0 && variance.is_finite()).then(|| variance.sqrt())
    }

    /// The parameters that are on a bound, or that take part in a constraint that binds.
    pub fn at_bound(&self) -> &[String] {
        &self.at_bound
    }

    /// The parameters that the data do not determine.
    pub fn unidentified(&self) -> &[String] {
        &self.unidentified
    }

    /// Wald's test that all `restrictions` hold. Each says that a weighted sum of parameters has a
    /// value: `(&[("alpha1", 1.0), ("beta1", 1.0)], 1.0)` is α + β = 1.
    ///
    /// # Errors
    ///
    /// A name is unknown, or the restrictions repeat each other or concern fixed parameters.
    pub fn wald(
        &self,
        restrictions: &[(&[(&str, f64)], f64)],
        kind: ErrorKind,
    ) -> Result<Test, SpecError> {
        let known: Vec<&str> = self.names.iter().map(String::as_str).collect();
        let mut weights = DMatrix::<f64>::zeros(restrictions.len(), known.len());
        for (row, (terms, _)) in restrictions.iter().enumerate() {
            for (name, weight) in *terms {
                let column = known.iter().position(|known| known == name);
                weights[(
                    row,
                    column.ok_or_else(|| SpecError::unknown("parameter", name, &known))?,
                )] += weight;
            }
        }
        let targets = DVector::from_iterator(
            restrictions.len(),
            restrictions.iter().map(|(_, value)| *value),
        );
        let gaps = &weights * DVector::from_column_slice(&self.values) - targets;
        let precision = self.covariances[kind as usize]
            .as_ref()
            .and_then(|covariance| {
                // What the variances would be if nothing cancelled tells rounding from a true variance.
                let scale = (weights.abs() * covariance.diagonal().map(f64::sqrt)).map(f64::recip);
                let scale = DMatrix::from_diagonal(&scale);
                let inverse =
                    invert(&scale * &weights * covariance * weights.transpose() * &scale)?;
                Some(&scale * inverse * &scale)
            });
        match precision {
            Some(precision) => Ok(Test::chi_squared(
                gaps.dot(&(precision * &gaps)),
                gaps.len(),
            )),
            None => Err(SpecError::new(
                "the restrictions cannot be tested: they repeat each other, or concern what a bound has fixed",
            )),
        }
    }
}

/// What the data say at an optimum, in the coordinates of the search.
pub(crate) struct Evidence {
    /// H.
    pub(crate) curvature: DMatrix<f64>,
    /// B.
    pub(crate) scores: DMatrix<f64>,
    /// The normals of the constraints that bind.
    pub(crate) binding: Vec<DVector<f64>>,
}

impl Evidence {
    /// The first `rough` coordinates have kinks, so their curvature is taken over a standard error.
    pub(crate) fn of_likelihood(
        objective: &mut dyn Objective,
        scores: DMatrix<f64>,
        region: &Region,
        x: &[f64],
        rough: usize,
    ) -> Self {
        let mut curvature = scores.clone();
        if objective.curvature(x, curvature.as_mut_slice()) != Curvature::Exact {
            let step = |i: usize| {
                scores[(i, i)].sqrt().recip().min(1.0) * if i < rough { 1.0 } else { SMOOTH_STEP }
            };
            curvature = hessian(
                objective,
                region,
                x,
                &Vec::from_iter((0..x.len()).map(step)),
            );
        }
        Self {
            curvature,
            scores,
            binding: region.binding(x),
        }
    }

    /// Carries the evidence over to the named parameters, whose derivatives by the coordinates are
    /// the rows of `slopes`. `idle` marks those known to have no effect.
    pub(crate) fn infer(
        self,
        names: Vec<String>,
        values: Vec<f64>,
        slopes: &DMatrix<f64>,
        idle: &[bool],
    ) -> Inference {
        let n = self.scores.nrows();
        // In these units every coordinate that matters has an information of 1.
        let unit = self.scores.diagonal().map(|b| {
            if b > LEAST_INFORMATION {
                b.sqrt().recip()
            } else {
                1.0
            }
        });
        let unit = DMatrix::from_diagonal(&unit);
        let (curvature, scores) = (&unit * self.curvature * &unit, &unit * self.scores * &unit);
        let slopes = slopes * &unit;
        let rows: Vec<DVector<f64>> = slopes.row_iter().map(|row| row.transpose()).collect();

        let mut fixed = Subspace(DMatrix::zeros(n, n));
        for normal in &self.binding {
            fixed.include(&unit * normal);
        }
        let involved = |row: &DVector<f64>| {
            let support =
                |normal: &DVector<f64>| row.iter().zip(normal).all(|(r, c)| *r == 0.0 || *c != 0.0);
            row.norm() > 0.0 && self.binding.iter().any(support)
        };
        let at_bound: Vec<bool> = rows
            .iter()
            .map(|row| involved(row) || fixed.share(row) > FIXED_SHARE)
            .collect();
        for (row, _) in rows.iter().zip(idle).filter(|(_, idle)| **idle) {
            fixed.include(row.clone());
        }
        let mut flat = Subspace(DMatrix::zeros(n, n));
        for direction in flat_directions(fixed.restrict(&scores)) {
            flat.include(direction.clone());
            fixed.include(direction);
        }
        let unidentified: Vec<bool> = rows
            .iter()
            .zip(idle)
            .map(|(row, &idle)| idle || flat.share(row) > UNIDENTIFIED_SHARE)
            .collect();

        let mut free_slopes = &slopes * fixed.complement();
        for (index, row) in rows.iter().enumerate() {
            if unidentified[index] || fixed.share(row) > FIXED_SHARE {
                free_slopes.row_mut(index).fill(0.0);
            }
        }
        let inverse = invert(fixed.restrict(&curvature));
        let sandwich = inverse
            .as_ref()
            .map(|inverse| inverse * fixed.restrict(&scores) * inverse);
        let covariances = [inverse, invert(fixed.restrict(&scores)), sandwich]
            .map(|inner| Some(&free_slopes * inner? * free_slopes.transpose()));
        Inference {
            at_bound: marked(&names, &at_bound),
            unidentified: marked(&names, &unidentified),
            names,
            values,
            covariances,
        }
    }
}

fn marked(names: &[String], marks: &[bool]) -> Vec<String> {
    let pairs = names.iter().zip(marks);
    pairs
        .filter(|(_, marked)| **marked)
        .map(|(name, _)| name.clone())
        .collect()
}

/// A subspace, as the matrix that projects onto it.
struct Subspace(DMatrix<f64>);

impl Subspace {
    fn include(&mut self, direction: DVector<f64>) {
        let new = self.complement() * &direction;
        if let Some(unit) = new.try_normalize(LEAST_NEW_LENGTH * direction.norm()) {
            self.0.ger(1.0, &unit, &unit, 1.0);
        }
    }

    fn complement(&self) -> DMatrix<f64> {
        DMatrix::identity(self.0.nrows(), self.0.ncols()) - &self.0
    }

    /// The share of a vector's squared length that lies in the subspace; NaN for a zero vector.
    fn share(&self, vector: &DVector<f64>) -> f64 {
        vector.dot(&(&self.0 * vector)) / vector.norm_squared()
    }

    /// `matrix` outside the subspace, and the identity within it.
    fn restrict(&self, matrix: &DMatrix<f64>) -> DMatrix<f64> {
        self.complement() * matrix * self.complement() + &self.0
    }
}

/// The directions in which no observation's likelihood changes.
fn flat_directions(scores: DMatrix<f64>) -> Vec<DVector<f64>> {
    if scores.is_empty() || !scores.iter().all(|entry| entry.is_finite()) {
        return Vec::new();
    }
    let eigen = scores.symmetric_eigen();
    let pairs = eigen
        .eigenvalues
        .iter()
        .zip(eigen.eigenvectors.column_iter());
    pairs
        .filter(|(value, _)| **value < FLAT)
        .map(|(_, vector)| vector.into())
        .collect()
}

/// The inverse of a matrix with entries of order 1, if it is clearly positive definite.
fn invert(matrix: DMatrix<f64>) -> Option<DMatrix<f64>> {
    let factor = matrix.cholesky()?;
    let clear = factor
        .l_dirty()
        .diagonal()
        .iter()
        .all(|&pivot| pivot > LEAST_PIVOT);
    clear.then(|| factor.inverse())
}
