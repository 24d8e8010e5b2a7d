//! The long-run matrix that a model is aimed at, from rows with holes.

use crate::model::covariance::symmetric::{Symmetric, add_product, add_scaled, elements};
use crate::stats::vectorised::vectorised;

/// A pair's correlation counts in full, and is published, from this many joint observations.
pub const ENOUGH: usize = 30;

/// The least spread of true correlations around the one-factor model that shrinkage assumes.
const LEAST_SPREAD: f64 = 0.01;

/// Second moments about zero. Each pair uses the rows in which both were observed.
pub struct Moments {
    pub variances: Vec<f64>,
    pub correlation: Symmetric,
    pub counts: Symmetric,
}

impl Moments {
    pub fn of(size: usize, rows: &[f64]) -> Self {
        let sums = vectorised!(sum_rows(size, rows));
        let dates = (rows.len() / size) as f64;
        let absent = |i: usize, j: usize| sums.absent[i * size + j];
        let counts = Symmetric::from_fn(size, |i, j| {
            dates - absent(i, i) - absent(j, j) + absent(i, j)
        });
        // The sum of squares of `i` over the rows that have `j`.
        let squares = |i: usize, j: usize| sums.products[(i, i)] - sums.lost[j * size + i];
        let correlation = Symmetric::from_fn(size, |i, j| {
            let scale = squares(i, j).sqrt() * squares(j, i).sqrt();
            if i == j {
                1.0
            } else if scale > 0.0 {
                let trust = (counts[(i, j)] / ENOUGH as f64).min(1.0);
                trust * (sums.products[(i, j)] / scale).clamp(-1.0, 1.0)
            } else {
                0.0
            }
        });
        Self {
            variances: (0..size)
                .map(|i| sums.products[(i, i)] / counts[(i, i)].max(1.0))
                .collect(),
            correlation,
            counts,
        }
    }

    /// The moments as a target: shrunk on request, and always positive definite.
    pub fn target(size: usize, rows: &[f64], shrunk: bool) -> Self {
        let mut moments = Self::of(size, rows);
        if shrunk {
            moments.shrink();
        }
        moments.correlation.make_definite();
        moments
    }

    /// Moves each correlation towards a one-factor model, by the share of its distance that
    /// sampling error explains. A correlation near ±1 has next to none, so hedges stay hedges.
    fn shrink(&mut self) {
        let prior = self.correlation.one_factor();
        let pairs = elements(prior.size()).filter(|(i, j)| i < j);
        let noise =
            |correlation: f64, count: f64| (1.0 - correlation.powi(2)).powi(2) / count.max(1.0);
        let excess = pairs.clone().map(|pair| {
            let correlation = self.correlation[pair];
            (correlation - prior[pair]).powi(2) - noise(correlation, self.counts[pair])
        });
        let spread = (excess.sum::<f64>() / pairs.clone().count() as f64).max(LEAST_SPREAD.powi(2));
        for pair in pairs {
            let noise = noise(self.correlation[pair], self.counts[pair]);
            self.correlation[pair] +=
                noise / (noise + spread) * (prior[pair] - self.correlation[pair]);
        }
    }

    pub fn deviations(&self) -> Vec<f64> {
        self.variances
            .iter()
            .map(|variance| variance.sqrt())
            .collect()
    }

    /// The moments as one matrix.
    pub fn matrix(&self) -> Symmetric {
        let mut matrix = self.correlation.clone();
        matrix.rescale(&self.deviations());
        matrix
    }
}

struct Sums {
    /// Of `xᵢxⱼ`, with zero for a hole.
    products: Symmetric,
    /// Row `j` holds the squares that fell in the holes of `j`.
    lost: Vec<f64>,
    /// The number of holes that two columns share.
    absent: Vec<f64>,
}

#[inline(always)]
fn sum_rows(size: usize, rows: &[f64]) -> Sums {
    let mut sums = Sums {
        products: Symmetric::zeros(size),
        lost: vec![0.0; size * size],
        absent: vec![0.0; size * size],
    };
    let (mut filled, mut squares, mut holes) = (vec![0.0; size], vec![0.0; size], vec![0.0; size]);
    for row in rows.chunks_exact(size) {
        for (i, x) in row.iter().enumerate() {
            (filled[i], holes[i]) = if x.is_nan() { (0.0, 1.0) } else { (*x, 0.0) };
            squares[i] = filled[i] * filled[i];
        }
        add_product(sums.products.vech_mut(), 1.0, &filled, &filled);
        for j in (0..size).filter(|&j| row[j].is_nan()) {
            add_scaled(&mut sums.lost[j * size..], 1.0, &squares);
            add_scaled(&mut sums.absent[j * size..], 1.0, &holes);
        }
    }
    sums
}

/// Columns of one length, as rows.
pub fn interleave(columns: &[impl AsRef<[f64]>]) -> Vec<f64> {
    let mut rows = Vec::with_capacity(columns.len() * columns[0].as_ref().len());
    for date in 0..columns[0].as_ref().len() {
        rows.extend(columns.iter().map(|column| column.as_ref()[date]));
    }
    rows
}

/// Divides each column by its root mean square, and returns those.
pub fn normalise(size: usize, rows: &mut [f64]) -> Vec<f64> {
    let scale = |i: usize| {
        let seen = rows[i..].iter().step_by(size).filter(|x| !x.is_nan());
        let (sum, count) = seen.fold((0.0, 0.0), |(sum, count), x| (sum + x * x, count + 1.0));
        f64::sqrt(sum / count)
    };
    let scales: Vec<f64> = (0..size).map(scale).collect();
    for row in rows.chunks_exact_mut(size) {
        row.iter_mut()
            .zip(&scales)
            .for_each(|(x, scale)| *x /= scale);
    }
    scales
}

/// The rows in which all of `members` were observed, cut down to those columns.
pub fn complete_rows(size: usize, rows: &[f64], members: &[usize]) -> Vec<f64> {
    let mut kept = Vec::with_capacity(rows.len() / size * members.len());
    for row in rows.chunks_exact(size) {
        if members.iter().all(|&i| !row[i].is_nan()) {
            kept.extend(members.iter().map(|&i| row[i]));
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_history_does_not_dilute_a_correlation() {
        let rows: Vec<f64> = (0..200)
            .flat_map(|t| {
                let x = f64::from(t).sin();
                [x, if t < 150 { f64::NAN } else { -3.0 * x }]
            })
            .collect();
        let moments = Moments::of(2, &rows);
        assert!((moments.correlation[(0, 1)] + 1.0).abs() < 1e-12);
        assert_eq!(moments.counts.vech(), [200.0, 50.0, 50.0]);
    }
}
