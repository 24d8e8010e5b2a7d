//! The path of a [`Family`]'s level, and how its news and its start depend on the shocks.

use fearless_simd::{Select, SimdBase, SimdMask, dispatch, f64x8};

use super::column::{Column, LANES, Layout, each_row, sum_of_products};
use super::recurrence::{Exponential, Memory, forward};
use crate::model::volatility::variance::{Family, Level};
use crate::stats::lanes::{Lanes, LogSum, bounded_exp, ln, unless_zero};

/// Beyond these the plain likelihood's own limits on the variance come into play.
const USUAL_VARIANCES: std::ops::Range<f64> = 1e-90..1e90;

pub(super) struct Levels {
    /// x, with the past joined.
    pub level: Column,
    /// A and B, likewise.
    pub news: [Column; 2],
    /// 1/h.
    pub precision: Column,
    /// ln h for [`Level::Power`], and 1/σ for [`Level::Log`].
    pub spread: Column,
    /// The whole effect of x on the level at each lag, where it also works through the news.
    feedback: Vec<Column>,
    /// The mean of ε², and x at that variance.
    variance: f64,
    presample: f64,
    /// The power and the shift that `news` was made with, until the shocks change.
    pub news_at: Option<[f64; 2]>,
    work: [Column; 2],
}

impl Levels {
    pub fn new(layout: Layout, level: Level) -> Self {
        let lags = if level == Level::Log {
            layout.margin
        } else {
            0
        };
        Self {
            level: layout.zeros(),
            news: [layout.zeros(), layout.zeros()],
            precision: layout.zeros(),
            spread: layout.zeros(),
            feedback: Vec::from_iter((0..lags).map(|_| layout.zeros())),
            variance: f64::NAN,
            presample: f64::NAN,
            news_at: None,
            work: [layout.zeros(), layout.zeros()],
        }
    }

    /// Fills the columns and returns Σ ln h. `None` if the variance reaches a limit.
    pub fn run(&mut self, family: &Family<f64>, shock: &Column) -> Option<f64> {
        let dates = shock.layout.dates as f64;
        if self.news_at.replace([family.power, family.shift]) != Some([family.power, family.shift])
        {
            self.variance = sum_of_products(shock, shock) / dates;
            if family.level != Level::Log {
                self.make_news(family, shock);
            }
        }
        if !USUAL_VARIANCES.contains(&self.variance) {
            return None;
        }
        let sum = match family.level {
            Level::Variance => self.run_variance(family),
            Level::Power => self.run_power(family),
            Level::Log => self.run_log(family, shock),
        };
        sum.filter(|sum| sum.is_finite())
    }

    fn make_news(&mut self, family: &Family<f64>, shock: &Column) {
        let Family { power, shift, .. } = *family;
        let [rise, fall] = &mut self.news;
        if family.level == Level::Variance {
            each_row!(set rise, fall; from shock; {
                let e = shock - shift;
                *fall = e.simd_lt(0.0).select(e * e, e.all(0.0));
                *rise = e * e - *fall;
            });
        } else {
            each_row!(set rise; from shock; { *rise = power * ln((shock - shift).abs()) });
            each_row!(set rise, fall; from shock; {
                let size = bounded_exp(*rise);
                *rise = shock.simd_gt(shift).select(size, size.all(0.0));
                *fall = shock.simd_lt(shift).select(size, size.all(0.0));
            });
        }
        for news in &mut self.news {
            let mean = news.mean();
            news.join_past(mean);
        }
    }

    /// Sets the level where the news does not depend on it. Returns whether it stays in range.
    fn run_linear(&mut self, family: &Family<f64>) -> bool {
        self.presample = self.variance.powf(0.5 * family.power);
        weigh(&mut self.work[0], family.omega, &family.lags, &self.news);
        let memory = Vec::from_iter(family.lags.iter().map(|&[_, _, beta]| Memory::Fixed(beta)));
        forward(&mut self.level, &self.work[0], &memory, self.presample);
        let range = family.level.free_range().powf(0.5 * family.power);
        is_within(&self.level, self.presample / range, self.presample * range)
    }

    fn run_variance(&mut self, family: &Family<f64>) -> Option<f64> {
        self.run_linear(family).then_some(())?;
        let (precision, level) = (&mut self.precision, &self.level);
        each_row!(set precision; from level; { *precision = 1.0 / level });
        self.level.pad(self.variance);
        let dates = self.level.layout.dates as f64;
        Some(sum_of_logs(&self.level, self.variance.recip()) + dates * self.variance.ln())
    }

    fn run_power(&mut self, family: &Family<f64>) -> Option<f64> {
        self.run_linear(family).then_some(())?;
        let (precision, ln_variance, level) = (&mut self.precision, &mut self.spread, &self.level);
        let exponent = 2.0 / family.power;
        each_row!(set ln_variance; from level; { *ln_variance = exponent * ln(level) });
        each_row!(set precision; from ln_variance; { *precision = bounded_exp(-ln_variance) });
        Some(self.spread.total())
    }

    fn run_log(&mut self, family: &Family<f64>, shock: &Column) -> Option<f64> {
        self.presample = self.variance.ln();
        let mut columns = Exponential {
            shocks: shock,
            levels: &mut self.level,
            scales: &mut self.spread,
            news: &mut self.news,
        };
        columns.solve(family.omega, &family.lags, family.shift, self.presample);
        let range = family.level.free_range().ln();
        is_within(&self.level, self.presample - range, self.presample + range).then_some(())?;
        let (precision, scale, z) = (&mut self.precision, &self.spread, &self.news[0]);
        each_row!(set precision; from scale; { *precision = scale * scale });
        for (feedback, &[of_sign, of_size, beta]) in self.feedback.iter_mut().zip(&family.lags) {
            let weight = &mut *feedback;
            each_row!(set weight; from z; { *weight = beta - 0.5 * (of_sign * z + of_size * z.abs()) });
            feedback.join_past(beta);
        }
        Some(self.level.total())
    }

    /// The derivative of a level by that of each earlier date.
    pub fn memory(&self, family: &Family<f64>) -> Vec<Memory<'_>> {
        match family.level {
            Level::Log => self.feedback.iter().map(Memory::Varying).collect(),
            _ => Vec::from_iter(family.lags.iter().map(|&[_, _, beta]| Memory::Fixed(beta))),
        }
    }

    /// Turns a derivative by ln h into one by the level.
    pub fn chain(&self, family: &Family<f64>, slope: &mut Column) {
        let (precision, level, exponent) = (&self.precision, &self.level, 2.0 / family.power);
        let slope = &mut *slope;
        match family.level {
            Level::Variance => each_row!(set slope; from precision; { *slope *= precision }),
            Level::Power => each_row!(set slope; from level; { *slope *= exponent / level }),
            Level::Log => {}
        }
    }

    /// Sets `push` to what a change of the shocks adds to each level, with earlier levels held.
    pub fn push_of_shocks(
        &mut self,
        family: &Family<f64>,
        shock: &Column,
        change: &Column,
        push: &mut Column,
    ) {
        if family.level == Level::Log {
            let ([sign, size], scale) = (&mut self.work, &self.spread);
            each_row!(set sign, size; from shock, change, scale; {
                *sign = scale * change;
                *size = unless_zero(shock, shock.simd_lt(0.0).select(-*sign, *sign));
            });
        } else {
            self.differentiate_news(family, shock);
            let [rise, fall] = &mut self.work;
            each_row!(set rise, fall; from change; { (*rise, *fall) = (*rise * change, *fall * change) });
        }
        let dates = shock.layout.dates as f64;
        let of_ln_variance = 2.0 * sum_of_products(shock, change) / (dates * self.variance);
        let of_presample = match family.level {
            Level::Log => of_ln_variance,
            _ => 0.5 * family.power * self.presample * of_ln_variance,
        };
        self.finish_push(family, of_presample, push);
    }

    /// The same for a fall in the shift.
    pub fn push_of_shift(&mut self, family: &Family<f64>, shock: &Column, push: &mut Column) {
        if family.level == Level::Log {
            self.work[0].fill(0.0);
            self.work[1].fill(1.0);
        } else {
            self.differentiate_news(family, shock);
        }
        self.finish_push(family, 0.0, push);
    }

    /// The same for a rise in the power.
    pub fn push_of_power(&mut self, family: &Family<f64>, shock: &Column, push: &mut Column) {
        let ([by_rise, by_fall], [rise, fall], shift) = (&mut self.work, &self.news, family.shift);
        each_row!(set by_rise, by_fall; from shock, rise, fall; {
            let ln_size = ln((shock - shift).abs());
            (*by_rise, *by_fall) = (rise * ln_size, fall * ln_size);
        });
        self.finish_push(family, 0.5 * self.presample * self.variance.ln(), push);
    }

    /// Leaves the derivatives of the rises and the falls by the shock in `work`.
    fn differentiate_news(&mut self, family: &Family<f64>, shock: &Column) {
        let ([by_rise, by_fall], [rise, fall]) = (&mut self.work, &self.news);
        let Family { power, shift, .. } = *family;
        each_row!(set by_rise, by_fall; from shock, rise, fall; {
            let factor = unless_zero(shock - shift, power / (shock - shift));
            (*by_rise, *by_fall) = (rise * factor, fall * factor);
        });
    }

    /// From the changes of the news in `work`, and that of the level before the sample.
    fn finish_push(&mut self, family: &Family<f64>, of_presample: f64, push: &mut Column) {
        for news in &mut self.work {
            let past = if family.level == Level::Log {
                0.0
            } else {
                news.mean()
            };
            news.join_past(past);
        }
        weigh(push, 0.0, &family.lags, &self.work);
        for (lag, [_, _, beta]) in family.lags.iter().enumerate() {
            for row in 0..=lag {
                push[row * LANES] += beta * of_presample;
            }
        }
    }
}

/// Sets `sum` to `constant` + Σ (aᵢ·Aₜ₋ᵢ + cᵢ·Bₜ₋ᵢ).
fn weigh(sum: &mut Column, constant: f64, lags: &[[f64; 3]], news: &[Column; 2]) {
    for (lag, &[a, c, _]) in (1..).zip(lags) {
        let (sum, first, second) = (&mut *sum, news[0].lagged(lag), news[1].lagged(lag));
        each_row!(set sum; from first, second; {
            *sum = if lag == 1 { sum.all(constant) } else { *sum } + (a * first + c * second);
        });
    }
}

fn is_within(values: &[f64], least: f64, most: f64) -> bool {
    dispatch!(fearless_simd::Level::new(), simd => {
        let mut within = f64x8::splat(simd, least).simd_lt(most);
        for row in values.as_chunks().0 {
            let x = f64x8::load_array_ref(simd, row);
            within = within & x.simd_gt(least) & x.simd_lt(most);
        }
        within.all_true()
    })
}

/// Σ ln(unit·x).
fn sum_of_logs(values: &[f64], unit: f64) -> f64 {
    dispatch!(fearless_simd::Level::new(), simd => {
        let mut sum = LogSum::new(f64x8::splat(simd, 0.0));
        for block in values.as_chunks().0.chunks(LogSum::<f64>::ROOM) {
            for row in block {
                sum.include(f64x8::load_array_ref(simd, row) * unit);
            }
            sum.normalise();
        }
        sum.sum()
    })
}
