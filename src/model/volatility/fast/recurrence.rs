//! Recursions that run in all stretches of a column at once.
//!
//! A stretch begins where the one before it ends, which is not known at first. So each starts from a
//! guess, and is then run again from the true end of its neighbour. A volatility model forgets its
//! start, so the second run soon meets the first, and stops. If it never does, eight runs are exact.

use fearless_simd::{Level, Simd, SimdBase, SimdMask, dispatch, f64x8};

use super::column::{Column, LANES, Layout, Row};
use crate::stats::lanes::exp;

/// Two runs have met when they differ by no more than this share.
const MET: f64 = 1e-14;

/// The weight of a date's level in that of a later date.
#[derive(Clone, Copy)]
pub(super) enum Memory<'a> {
    Fixed(f64),
    /// By the earlier date, with the past joined.
    Varying(&'a Column),
}

/// Sets xₜ = fₜ + Σᵢ memoryᵢ·xₜ₋ᵢ, with x = `presample` before the sample.
pub(super) fn forward(x: &mut Column, f: &[f64], memory: &[Memory], presample: f64) {
    let margin = x.layout.margin;
    x.all_rows()[..margin].fill([presample; LANES]);
    for run in 0..LANES {
        let met = linear(x, f, memory, Direction::Forward, run > 0);
        x.join_past(presample);
        if met {
            break;
        }
    }
}

/// The transpose of [`forward`]: xₜ = fₜ + Σᵢ memoryᵢ·xₜ₊ᵢ, with x = 0 after the sample.
pub(super) fn backward(x: &mut Column, f: &[f64], memory: &[Memory]) {
    let Layout { rows, margin, .. } = x.layout;
    x.all_rows()[margin + rows..].fill([0.0; LANES]);
    for run in 0..LANES {
        if linear(x, f, memory, Direction::Backward, run > 0) {
            break;
        }
        x.join_future();
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Direction {
    Forward,
    Backward,
}

/// Counts the rows on end in which a run has repeated the one before it.
struct Meeting {
    rows: usize,
    needed: usize,
}

impl Meeting {
    #[inline(always)]
    fn has_met<S: Simd>(&mut self, new: f64x8<S>, old: &Row, size: f64x8<S>) -> bool {
        let gap = (new - f64x8::load_array_ref(new.simd, old)).abs();
        self.rows = if gap.simd_le(size * MET).all_true() {
            self.rows + 1
        } else {
            0
        };
        self.rows >= self.needed
    }
}

/// One run. If it is a repeat, it returns whether it has met the last.
fn linear(x: &mut Column, f: &[f64], memory: &[Memory], way: Direction, repeat: bool) -> bool {
    let Layout { rows, margin, .. } = x.layout;
    let (x, f) = (x.all_rows(), f.as_chunks::<LANES>().0);
    let forward = way == Direction::Forward;
    let earlier = |row: usize, lag| if forward { row - lag } else { row + lag };
    let mut meeting = Meeting {
        rows: 0,
        needed: margin,
    };
    dispatch!(Level::new(), simd => {
        let first = if forward { 0 } else { rows - 1 };
        // The last row stays in a register, since the next must wait for it.
        let mut last = f64x8::load_array_ref(simd, &x[earlier(margin + first, 1)]);
        for step in 0..rows {
            let row = if forward { step } else { first - step };
            let mut sum = f64x8::load_array_ref(simd, &f[row]);
            for lag in 2..memory.len() + 1 {
                let weight = memory[lag - 1].at(simd, row, if forward { lag } else { 0 });
                sum += weight * f64x8::load_array_ref(simd, &x[earlier(margin + row, lag)]);
            }
            last = sum + memory[0].at(simd, row, usize::from(forward)) * last;
            if repeat && meeting.has_met(last, &x[margin + row], last.abs()) {
                return true;
            }
            last.store_array(&mut x[margin + row]);
        }
        false
    })
}

impl Memory<'_> {
    #[inline(always)]
    fn at<S: Simd>(self, simd: S, row: usize, lag: usize) -> f64x8<S> {
        match self {
            Self::Fixed(weight) => f64x8::splat(simd, weight),
            Self::Varying(column) => f64x8::load_array_ref(simd, column.row(row, lag)),
        }
    }
}

/// The columns of a recursion in ln h, whose news depends on the level itself.
pub(super) struct Exponential<'a> {
    pub shocks: &'a Column,
    pub levels: &'a mut Column,
    /// 1/σ.
    pub scales: &'a mut Column,
    /// z and |z| − E|z|.
    pub news: &'a mut [Column; 2],
}

impl Exponential<'_> {
    /// Fills the columns, from a past of no news at the level `presample`.
    pub fn solve(&mut self, omega: f64, lags: &[[f64; 3]], mean_absolute: f64, presample: f64) {
        let [signs, sizes] = &mut *self.news;
        for (column, past) in [(signs, 0.0), (sizes, 0.0), (&mut *self.levels, presample)] {
            column.all_rows()[..lags.len()].fill([past; LANES]);
        }
        for run in 0..LANES {
            let met = self.run(omega, lags, mean_absolute, run > 0);
            self.levels.join_past(presample);
            self.news.iter_mut().for_each(|news| news.join_past(0.0));
            if met {
                break;
            }
        }
    }

    fn run(&mut self, omega: f64, lags: &[[f64; 3]], mean_absolute: f64, repeat: bool) -> bool {
        let Layout { rows, margin, .. } = self.levels.layout;
        let [signs, sizes] = self.news.each_mut().map(Column::all_rows);
        let (levels, scales) = (self.levels.all_rows(), self.scales.all_rows());
        let mut meeting = Meeting {
            rows: 0,
            needed: margin,
        };
        let ([of_sign, of_size, beta], shocks) = (lags[0], self.shocks.as_chunks().0);
        dispatch!(Level::new(), simd => {
            let mut level = f64x8::load_array_ref(simd, &levels[margin - 1]);
            let mut news = f64x8::load_array_ref(simd, &signs[margin - 1]) * of_sign
                + f64x8::load_array_ref(simd, &sizes[margin - 1]) * of_size;
            for row in margin..margin + rows {
                let mut rest = level * beta + omega;
                for (lag, [of_sign, of_size, beta]) in (2..).zip(&lags[1..]) {
                    rest += f64x8::load_array_ref(simd, &signs[row - lag]) * *of_sign
                        + f64x8::load_array_ref(simd, &sizes[row - lag]) * *of_size
                        + f64x8::load_array_ref(simd, &levels[row - lag]) * *beta;
                }
                level = rest + news;
                if repeat && meeting.has_met(level, &levels[row], level.abs() + 1.0) {
                    return true;
                }
                let shock = f64x8::load_array_ref(simd, &shocks[row - margin]);
                let scale = exp(level * -0.5);
                // Only the last product has to wait for the exponential.
                news = (shock * of_sign + shock.abs() * of_size) * scale - of_size * mean_absolute;
                let z = shock * scale;
                level.store_array(&mut levels[row]);
                scale.store_array(&mut scales[row]);
                z.store_array(&mut signs[row]);
                (z.abs() - mean_absolute).store_array(&mut sizes[row]);
            }
            false
        })
    }
}
