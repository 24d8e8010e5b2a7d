//! Derivatives by finite differences, for the few things that have no exact ones.
//!
//! A function here gives a vector of values at a point, or `None` where the point is impossible.

use nalgebra::{DMatrix, DVector};

use super::{Objective, Region};

/// The usual step is this share of a coordinate's size. It balances truncation against rounding.
const RELATIVE_STEP: f64 = 1e-6;

/// Added to that size, so that a coordinate at zero still takes a step.
const LEAST_SIZE: f64 = 0.1;

/// How much the values rise while one coordinate runs from one point to another.
pub(super) struct Secant {
    pub(super) rise: DVector<f64>,
    run: f64,
}

/// The secant between two `ends` of coordinate `index`. An end that is impossible is replaced by
/// `x` itself.
pub(super) fn secant(
    x: &[f64],
    index: usize,
    ends: [f64; 2],
    mut values: impl FnMut(&[f64]) -> Option<Vec<f64>>,
) -> Option<Secant> {
    let mut probe = x.to_vec();
    let mut at = |end: f64| {
        probe[index] = end;
        Some((end, DVector::from_vec(values(&probe)?)))
    };
    let [first, second] = ends.map(|end| at(end).or_else(|| at(x[index])));
    let ((from, before), (to, after)) = (first?, second?);
    (from != to).then(|| Secant {
        rise: after - before,
        run: to - from,
    })
}

/// A column for each coordinate, by central differences. They are one-sided where a bound or an
/// impossible point is in the way.
fn central(
    region: &Region,
    x: &[f64],
    step: impl Fn(usize) -> f64,
    mut values: impl FnMut(&[f64]) -> Option<Vec<f64>>,
) -> Option<DMatrix<f64>> {
    let mut slopes = Vec::new();
    for index in 0..x.len() {
        let (lower, upper) = region.bounds(index);
        let ends = [-step(index), step(index)].map(|step| (x[index] + step).clamp(lower, upper));
        let Secant { rise, run } = secant(x, index, ends, &mut values)?;
        slopes.extend(&(rise / run));
    }
    let rows = slopes.len() / x.len().max(1);
    Some(DMatrix::from_vec(rows, x.len(), slopes))
}

/// The derivatives of some values, a column for each coordinate, with the usual step.
pub(crate) fn differences(
    region: &Region,
    x: &[f64],
    values: impl FnMut(&[f64]) -> Option<Vec<f64>>,
) -> Option<DMatrix<f64>> {
    let step = |index: usize| RELATIVE_STEP * (x[index].abs() + LEAST_SIZE);
    central(region, x, step, values)
}

/// The gradient, unless `x` is impossible.
pub(crate) fn gradient(objective: &mut dyn Objective, x: &[f64]) -> Option<Vec<f64>> {
    let mut gradient = vec![0.0; x.len()];
    let value = objective.evaluate(x, &mut gradient);
    (value.is_finite() && gradient.iter().all(|slope| slope.is_finite())).then_some(gradient)
}

/// The Hessian, from the gradient. It is NaN if some coordinate has no room on either side.
pub(crate) fn hessian(
    objective: &mut dyn Objective,
    region: &Region,
    x: &[f64],
    steps: &[f64],
) -> DMatrix<f64> {
    match central(region, x, |index| steps[index], |x| gradient(objective, x)) {
        Some(matrix) => (&matrix + matrix.transpose()) * 0.5,
        None => DMatrix::from_element(x.len(), x.len(), f64::NAN),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bound_or_an_impossible_point_makes_a_difference_one_sided() {
        let slope = |bounds, last_possible: f64| {
            let square = |x: &[f64]| (x[0] <= last_possible).then(|| vec![x[0] * x[0]]);
            central(&Region::new([bounds]), &[3.0], |_| 1.0, square).map(|slopes| slopes[0])
        };
        assert_eq!(slope((0.0, 9.0), 9.0), Some(6.0));
        assert_eq!(slope((3.0, 9.0), 9.0), Some(7.0));
        assert_eq!(slope((0.0, 9.0), 3.0), Some(5.0));
        assert_eq!(slope((3.0, 9.0), 3.0), None);
    }
}
