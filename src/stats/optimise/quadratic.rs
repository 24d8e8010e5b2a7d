//! One step of the search: the minimum of a quadratic model within the region.

use nalgebra::{DMatrix, DVector};

use super::region::{Constraint, Region};

/// A parameter with less curvature than this has no effect.
const LEAST_CURVATURE: f64 = 1e-12;

/// The scale of such a parameter: that of `LEAST_CURVATURE`.
const IDLE_SCALE: f64 = 1e6;

/// A constraint repeats the active ones if they leave less than this share of its normal's square.
const LEAST_NEW_SHARE: f64 = 1e-24;

/// A matrix of unit diagonal with a smaller Cholesky pivot counts as singular.
const LEAST_PIVOT: f64 = 1e-6;

/// The curvature that is added across a bound, where the diagonal is 1.
const STIFFNESS: f64 = 100.0;

/// The least eigenvalue of a repaired curvature.
const LEAST_EIGENVALUE: f64 = 1e-9;

/// A positive definite curvature B, held as S⁻¹LL′S⁻¹ with S scaling B to a unit diagonal.
pub(super) struct Metric {
    scale: DVector<f64>,
    factor: DMatrix<f64>,
}

impl Metric {
    /// Takes `curvature` as it is where it can, and repairs it where it is not positive definite.
    pub(super) fn new(curvature: &DMatrix<f64>, region: &Region, x: &[f64]) -> Self {
        let n = x.len();
        // A parameter with no effect has no curvature, and any scale serves for it.
        let scale = curvature.diagonal().map(|entry| match entry.abs() {
            size if size > LEAST_CURVATURE && size.is_finite() => size.sqrt().recip(),
            _ => IDLE_SCALE,
        });
        let scaled = DMatrix::from_fn(n, n, |i, j| curvature[(i, j)] * scale[i] * scale[j]);
        let factor = factorise(scaled.clone())
            .or_else(|| factorise(stiffened(&scaled, &scale, region, x)))
            .or_else(|| factorise(reflected(stiffened(&scaled, &scale, region, x))?))
            .unwrap_or_else(|| DMatrix::identity(n, n));
        Self { scale, factor }
    }

    /// A gradient, in coordinates in which the curvature is the identity.
    fn whiten(&self, gradient: &DVector<f64>) -> DVector<f64> {
        let mut white = gradient.component_mul(&self.scale);
        self.factor.solve_lower_triangular_mut(&mut white);
        white
    }

    /// B itself.
    pub(super) fn matrix(&self) -> DMatrix<f64> {
        let n = self.scale.len();
        let root = DMatrix::from_fn(n, n, |i, j| self.factor[(i, j)] / self.scale[i]);
        &root * root.transpose()
    }

    /// The step of the quadratic model, and the gain that it promises.
    pub(super) fn propose(
        &self,
        gradient: &DVector<f64>,
        region: &Region,
        x: &[f64],
    ) -> (DVector<f64>, f64) {
        let step = self.step(gradient, region, x);
        let cost = 0.5
            * self
                .factor
                .tr_mul(&step.component_div(&self.scale))
                .norm_squared();
        // The gain is at least the cost, also where rounding spoils the slope.
        let gain = (-gradient.dot(&step) - cost).max(cost);
        (step, if gain.is_nan() { f64::INFINITY } else { gain })
    }

    /// The d that minimises g′d + ½d′Bd with x + d in the region, by Goldfarb and Idnani's dual
    /// method: from the free minimum, enforce one violated constraint at a time.
    pub(super) fn step(&self, gradient: &DVector<f64>, region: &Region, x: &[f64]) -> DVector<f64> {
        let mut white = -self.whiten(gradient);
        let mut active: Vec<Active> = Vec::new();
        let mut step = self.unwhiten(&white);
        let mut settled = vec![false; region.constraints.len()];
        for _ in 0..4 * region.constraints.len() {
            let open = region.constraints.iter().enumerate();
            let worst = open
                .filter(|(index, _)| !settled[*index] && active.iter().all(|a| a.index != *index))
                .map(|(index, constraint)| (index, excess(constraint, x, &step)))
                .filter(|&(index, excess)| excess > region.constraints[index].rounding(x))
                .max_by(|a, b| a.1.total_cmp(&b.1));
            let Some((index, excess)) = worst else { break };
            let normal = self.whiten(&region.constraints[index].normal(x.len()));
            settled[index] = !enforce(index, normal, excess, &mut white, &mut active);
            step = self.unwhiten(&white);
        }
        // The solves leave rounding errors, which would hide that a constraint binds.
        let mut binding: Vec<_> = active
            .iter()
            .map(|a| &region.constraints[a.index])
            .collect();
        binding.sort_by_key(|constraint| constraint.weights.len());
        let mut pinned = vec![false; x.len()];
        for constraint in binding {
            let free = constraint.weights.iter().filter(|(i, _)| !pinned[*i]);
            if let Some(&(index, weight)) = free.max_by(|a, b| x[a.0].total_cmp(&x[b.0])) {
                step[index] -= excess(constraint, x, &step) / weight;
                pinned[index] = true;
            }
        }
        step
    }

    fn unwhiten(&self, white: &DVector<f64>) -> DVector<f64> {
        let mut step = white.clone();
        self.factor.tr_solve_lower_triangular_mut(&mut step);
        step.component_mul_assign(&self.scale);
        step
    }
}

/// How far `x + step` lies beyond a constraint.
fn excess(constraint: &Constraint, x: &[f64], step: &DVector<f64>) -> f64 {
    let weights = constraint.weights.iter();
    weights.map(|&(i, w)| w * step[i]).sum::<f64>() - constraint.slack(x)
}

/// A constraint that holds with equality, in whitened coordinates.
struct Active {
    index: usize,
    normal: DVector<f64>,
    multiplier: f64,
}

/// Moves `white` onto a violated constraint, releasing those whose multipliers reach zero on the
/// way. Returns false if the active ones already imply it, so that only rounding violates it.
fn enforce(
    index: usize,
    normal: DVector<f64>,
    mut excess: f64,
    white: &mut DVector<f64>,
    active: &mut Vec<Active>,
) -> bool {
    let mut multiplier = 0.0;
    loop {
        let (shares, free) = decompose(&normal, active);
        let rate = free.norm_squared();
        let independent = rate > LEAST_NEW_SHARE * normal.norm_squared();
        let full = if independent {
            excess / rate
        } else {
            f64::INFINITY
        };
        let release = (0..active.len())
            .filter(|&i| shares[i] > 0.0)
            .map(|i| (i, active[i].multiplier / shares[i]))
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .filter(|&(_, length)| length < full);
        let length = release.map_or(full, |(_, length)| length);
        if !length.is_finite() {
            return false;
        }
        white.axpy(-length, &free, 1.0);
        excess -= length * rate;
        multiplier += length;
        for (constraint, share) in active.iter_mut().zip(&shares) {
            constraint.multiplier -= length * share;
        }
        match release {
            Some((released, _)) => drop(active.remove(released)),
            None => break,
        }
    }
    active.push(Active {
        index,
        normal,
        multiplier,
    });
    true
}

/// `normal` as a combination of the active normals, and the part of it that is orthogonal to them.
fn decompose(normal: &DVector<f64>, active: &[Active]) -> (DVector<f64>, DVector<f64>) {
    if active.is_empty() {
        return (DVector::zeros(0), normal.clone());
    }
    let normals = DMatrix::from_fn(normal.len(), active.len(), |i, j| active[j].normal[i]);
    let (q, r) = normals.qr().unpack();
    let mut shares = q.tr_mul(normal);
    let mut free = normal - &q * &shares;
    // A second pass removes what cancellation left of the active directions.
    free -= &q * q.tr_mul(&free);
    r.solve_upper_triangular_mut(&mut shares);
    (shares, free)
}

/// The Cholesky factor of a matrix of about unit diagonal, unless it is close to singular.
fn factorise(matrix: DMatrix<f64>) -> Option<DMatrix<f64>> {
    let factor = matrix.cholesky()?.unpack();
    let sound = |pivot: &f64| *pivot > LEAST_PIVOT && pivot.is_finite();
    factor.diagonal().iter().all(sound).then_some(factor)
}

/// At an optimum on a bound the curvature need only be positive along the bound. Adding curvature
/// across it leaves Newton's step along it as it was.
fn stiffened(
    scaled: &DMatrix<f64>,
    scale: &DVector<f64>,
    region: &Region,
    x: &[f64],
) -> DMatrix<f64> {
    let mut matrix = scaled.clone();
    for normal in region.binding(x) {
        let unit = normal.component_mul(scale).normalize();
        matrix.ger(STIFFNESS, &unit, &unit, 1.0);
    }
    matrix
}

/// The matrix with its eigenvalues made positive, so that a step leaves a saddle downhill.
fn reflected(matrix: DMatrix<f64>) -> Option<DMatrix<f64>> {
    if !matrix.iter().all(|entry| entry.is_finite()) {
        return None;
    }
    let mut eigen = matrix.try_symmetric_eigen(f64::EPSILON, 10_000)?;
    eigen
        .eigenvalues
        .apply(|value| *value = value.abs().max(LEAST_EIGENVALUE));
    Some(eigen.recompose())
}
