//! The fast twin of the likelihood in `targeted`, for the usual news and no term of the falls.
//!
//! There `X = a·Y`, with `Y = (uu′ − S) + b·Y`. That is linear, so the sample is cut into
//! [`LANES`] stretches that run side by side. A first, cheap pass runs each from zero, and the true
//! start of each follows in closed form.

use fearless_simd::{Level, Simd, SimdBase, dispatch, f64x8};

use super::targeted::{Block, Point, Score};
use crate::model::covariance::density::{Batch, LANES, Lanes, Scale};

/// One element of `Y`, and its derivative by `b`.
#[derive(Clone, Copy)]
struct Element {
    level: Lanes,
    by_memory: Lanes,
}

struct Stretches<'a> {
    /// The `vech` of `S`.
    target: &'a [f64],
    elements: Vec<Element>,
    b: f64,
}

impl Stretches<'_> {
    /// Takes in one row of every stretch.
    #[inline(always)]
    fn advance<S: Simd>(&mut self, simd: S, u: &[Lanes]) {
        let (mut rest, mut target, b) = (self.elements.as_mut_slice(), self.target, self.b);
        for (i, own) in u.iter().enumerate() {
            let (row, next) = rest.split_at_mut(u.len() - i);
            let own = own.get(simd);
            for ((element, other), &mean) in row.iter_mut().zip(&u[i..]).zip(target) {
                let level = element.level.get(simd);
                element
                    .by_memory
                    .set(element.by_memory.get(simd) * b + level);
                element
                    .level
                    .set(level * b + (own * other.get(simd) - mean));
            }
            (rest, target) = (next, &target[u.len() - i..]);
        }
    }

    /// From where stretches of this length end if they start at zero, to where they truly start.
    fn join(&mut self, length: usize) {
        let power = self.b.powi(length as i32 - 1);
        let (decay, decay_slope) = (power * self.b, length as f64 * power);
        for element in &mut self.elements {
            let (mut level, mut by_memory) = (0.0, 0.0);
            for lane in 0..LANES {
                let own_level = std::mem::replace(&mut element.level.0[lane], level);
                let own_slope = std::mem::replace(&mut element.by_memory.0[lane], by_memory);
                by_memory = own_slope + decay * by_memory + decay_slope * level;
                level = own_level + decay * level;
            }
        }
    }
}

/// As [`super::targeted::add_scores`].
pub fn add_scores(block: &Block, scale: Scale, at: Point, totals: &mut [Score]) -> Option<()> {
    let (size, dates, a) = (block.members.len(), block.dates(), at.weights.a);
    let (rows, target) = (block.in_stretches(), block.target.vech());
    let length = rows.len() / size;
    let zero = Element {
        level: Lanes::ZERO,
        by_memory: Lanes::ZERO,
    };
    let mut path = Stretches {
        target,
        elements: vec![zero; target.len()],
        b: at.weights.b,
    };
    let mut batch = Batch::new(size, at.nu, scale);
    dispatch!(Level::new(), simd => {
        for u in rows.chunks_exact(size) {
            path.advance(simd, u);
        }
        path.join(length);
        for (row, u) in rows.chunks_exact(size).enumerate() {
            for ((q, element), &mean) in batch.matrix.iter_mut().zip(&path.elements).zip(target) {
                q.set(element.level.get(simd) * a + mean);
            }
            batch.point.copy_from_slice(u);
            let terms = batch.evaluate_lanes()?;
            let (mut by_a, mut by_b) = (f64x8::splat(simd, 0.0), f64x8::splat(simd, 0.0));
            for (slope, element) in batch.matrix.iter().zip(&path.elements) {
                by_a += slope.get(simd) * element.level.get(simd);
                by_b += slope.get(simd) * element.by_memory.get(simd);
            }
            let (by_a, by_b) = (by_a.to_array(), (by_b * a).to_array());
            for (lane, term) in terms.iter().enumerate() {
                if let Some(score) = totals[..dates].get_mut(lane * length + row) {
                    score.value += term.value;
                    score.by_nu += term.nu_slope;
                    score.by_weights[0] += by_a[lane];
                    score.by_weights[1] += by_b[lane];
                }
            }
            path.advance(simd, u);
        }
        Some(())
    })
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::super::targeted::{self, Weights};
    use super::*;

    #[test]
    fn the_stretches_agree_with_one_run_through_the_dates() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for (size, dates, a, b) in [
            (2, 33, 0.1, 0.0),
            (5, 203, 0.01, 0.989),
            (9, 400, 0.05, 0.9),
        ] {
            let rows = (0..size * dates).map(|_| rng.random_range(-2.0..2.0));
            let block = Block::new((0..size).collect(), rows.collect());
            for (scale, nu) in [(Scale::Correlation, None), (Scale::Covariance, Some(6.0))] {
                let weights = Weights { a, b, g: 0.0 };
                let [mut fast, mut plain] = [(); 2].map(|()| vec![Score::default(); dates]);
                add_scores(&block, scale, Point { weights, nu }, &mut fast).unwrap();
                targeted::add_scores(&block, &block, scale, Point { weights, nu }, &mut plain)
                    .unwrap();
                let figures = |s: &Score| [s.value, s.by_nu, s.by_weights[0], s.by_weights[1]];
                for (fast, plain) in fast
                    .iter()
                    .flat_map(figures)
                    .zip(plain.iter().flat_map(figures))
                {
                    assert!(
                        (fast - plain).abs() < 1e-11 * (1.0 + plain.abs()),
                        "{fast} {plain}"
                    );
                }
            }
        }
    }
}
