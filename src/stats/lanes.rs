//! Arithmetic that is written once, for one number and for a vector register of eight.
//!
//! Only plain sums and products are used, never fused ones, so every processor gets the same bits.

use std::f64::consts::{LN_2, LOG2_E, SQRT_2};
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

use fearless_simd::{Select, Simd, SimdBase, SimdFloat, f64x8};

const FRACTION: u64 = (1 << 52) - 1;
const ONE: u64 = 1.0_f64.to_bits();
/// In the fraction of this number, a whole number stands for itself.
const WHOLE: f64 = (1_u64 << 52) as f64;
const EXPONENT_BIAS: f64 = 1023.0;
/// ln 2 in two parts. The first ends in zeros, so that its product with an exponent is exact.
const LN_2_HIGH: f64 = f64::from_bits(LN_2.to_bits() & !0xffff_ffff);
const LN_2_LOW: f64 = (LN_2 - LN_2_HIGH) + 2.319_046_813_846_299_6e-17;
/// Within this reach e^x is a normal number.
const EXP_REACH: f64 = 700.0;

/// One number or several. A plain `f64` operand goes on the right.
pub(crate) trait Lanes:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
    + AddAssign
{
    /// As many lanes, all with this value.
    fn all(self, value: f64) -> Self;

    fn numbers(&self) -> &[f64];

    /// A positive number's fraction, from 1 to 2, and its binary exponent.
    fn split(self) -> (Self, Self);

    #[inline(always)]
    fn inverse(self) -> Self {
        self.all(1.0) / self
    }

    #[inline(always)]
    fn sum(self) -> f64 {
        self.numbers().iter().sum()
    }
}

impl Lanes for f64 {
    #[inline(always)]
    fn all(self, value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn numbers(&self) -> &[f64] {
        std::slice::from_ref(self)
    }

    #[inline(always)]
    fn split(self) -> (Self, Self) {
        let bits = self.to_bits();
        let exponent = Self::from_bits(bits >> 52 | WHOLE.to_bits()) - (WHOLE + EXPONENT_BIAS);
        (Self::from_bits(bits & FRACTION | ONE), exponent)
    }
}

impl<S: Simd> Lanes for f64x8<S> {
    #[inline(always)]
    fn all(self, value: f64) -> Self {
        Self::splat(self.simd, value)
    }

    #[inline(always)]
    fn numbers(&self) -> &[f64] {
        self.as_slice()
    }

    #[inline(always)]
    fn split(self) -> (Self, Self) {
        let bits = self.to_bits();
        let exponent = Self::from_bits(bits >> 52 | WHOLE.to_bits()) - (WHOLE + EXPONENT_BIAS);
        (Self::from_bits(bits & FRACTION | ONE), exponent)
    }
}

/// e^x for |x| up to `EXP_REACH`, and nonsense beyond.
#[inline(always)]
pub(crate) fn exp<S: Simd>(x: f64x8<S>) -> f64x8<S> {
    // x = n·ln 2 + r, with a whole n and |r| ≤ ½·ln 2.
    let shifted = x * LOG2_E + (WHOLE + EXPONENT_BIAS);
    let n = shifted - (WHOLE + EXPONENT_BIAS);
    let r = (x - n * LN_2_HIGH) - n * LN_2_LOW;
    // Taylor's series in pairs of terms, which do not wait for one another (Estrin's scheme).
    let r2 = r * r;
    let r4 = r2 * r2;
    let first = r + r2 * (r * (1.0 / 6.0) + 0.5);
    let second = (r * (1.0 / 120.0) + 1.0 / 24.0) + r2 * (r * (1.0 / 5040.0) + 1.0 / 720.0);
    let third = (r * (1.0 / 362_880.0) + 1.0 / 40_320.0)
        + r2 * (r * (1.0 / 39_916_800.0) + 1.0 / 3_628_800.0);
    let fourth = r * (1.0 / 6_227_020_800.0) + 1.0 / 479_001_600.0;
    let series = (first + r4 * second) + (r4 * r4) * (third + r4 * fourth);
    (series + 1.0) * f64x8::from_bits(shifted.to_bits() << 52)
}

/// [`exp`] of any number: it stays at its value at the edge of its reach.
#[inline(always)]
pub(crate) fn bounded_exp<S: Simd>(x: f64x8<S>) -> f64x8<S> {
    let x = x.simd_lt(-EXP_REACH).select(x.all(-EXP_REACH), x);
    exp(x.simd_gt(EXP_REACH).select(x.all(EXP_REACH), x))
}

/// ln x for a finite x ≥ 0. At 0 it gives about −709.
#[inline(always)]
pub(crate) fn ln<S: Simd>(x: f64x8<S>) -> f64x8<S> {
    let (fraction, exponent) = x.split();
    let is_high = fraction.simd_gt(SQRT_2);
    let fraction = is_high.select(fraction * 0.5, fraction);
    let exponent = is_high.select(exponent + 1.0, exponent);
    // ln f = 2·(s + s³/3 + s⁵/5 + …), with s = (f − 1)/(f + 1).
    let s = (fraction - 1.0) / (fraction + 1.0);
    let s2 = s * s;
    let s4 = s2 * s2;
    let first = (s2 * (2.0 / 5.0) + 2.0 / 3.0) + s4 * (s2 * (2.0 / 9.0) + 2.0 / 7.0);
    let second = (s2 * (2.0 / 13.0) + 2.0 / 11.0) + s4 * (s2 * (2.0 / 17.0) + 2.0 / 15.0);
    let series = first + (s4 * s4) * (second + (s4 * s4) * (s2 * (2.0 / 21.0) + 2.0 / 19.0));
    exponent * LN_2 + s * (s2 * series + 2.0)
}

/// `value`, but 0 where `x` is.
#[inline(always)]
pub(crate) fn unless_zero<S: Simd>(x: f64x8<S>, value: f64x8<S>) -> f64x8<S> {
    x.simd_eq(0.0).select(x, value)
}

/// A sum of logarithms kept as a product, which needs one logarithm in all.
#[derive(Clone, Copy)]
pub(crate) struct LogSum<V> {
    product: V,
    exponent: V,
}

impl<V: Lanes> LogSum<V> {
    /// How many factors from 10⁻³⁸ to 10³⁸ may come between calls of `normalise`.
    pub(crate) const ROOM: usize = 8;

    #[inline(always)]
    pub(crate) fn new(zero: V) -> Self {
        Self {
            product: zero.all(1.0),
            exponent: zero,
        }
    }

    #[inline(always)]
    pub(crate) fn include(&mut self, factor: V) {
        self.product = self.product * factor;
    }

    /// Moves the product's binary exponent aside, before it can overflow.
    #[inline(always)]
    pub(crate) fn normalise(&mut self) {
        let (fraction, exponent) = self.product.split();
        self.product = fraction;
        self.exponent += exponent;
    }

    #[inline(always)]
    pub(crate) fn sum(self) -> f64 {
        let product: f64 = self.product.numbers().iter().product();
        product.ln() + self.exponent.sum() * LN_2
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::{Level, dispatch};

    use super::*;

    #[test]
    fn exp_and_ln_agree_with_the_library_to_the_last_digits() {
        let figures = |x: f64| {
            dispatch!(Level::new(), simd => {
                let x = f64x8::splat(simd, x);
                [bounded_exp(x)[0], ln(x)[0]]
            })
        };
        for step in -7_000..=7_000 {
            let x = f64::from(step) * 0.099_997;
            assert!((figures(x)[0] / x.exp() - 1.0).abs() < 5e-16, "{x}");
            for y in [x.exp(), (x / 1000.0).exp()] {
                assert!(
                    (figures(y)[1] - y.ln()).abs() <= 6e-16 * y.ln().abs(),
                    "{y}"
                );
            }
        }
        assert!(figures(-1e9)[0] < 1e-300 && figures(f64::NAN)[0].is_nan());
    }
}
