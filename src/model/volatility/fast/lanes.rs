//! Arithmetic that is written once, for one number and for a vector register of eight.
//!
//! Only plain sums and products are used, never fused ones, so every processor gets the same bits.

use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

use fearless_simd::{Simd, SimdBase, SimdFloat, f64x8};

const FRACTION: u64 = (1 << 52) - 1;
const ONE: u64 = 1.0_f64.to_bits();
/// In the fraction of this number, a whole number stands for itself.
const WHOLE: f64 = (1_u64 << 52) as f64;
const EXPONENT_BIAS: f64 = 1023.0;

/// One number or several. A plain `f64` operand goes on the right.
pub(super) trait Lanes:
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
        let exponent = (bits >> 52) as f64 - EXPONENT_BIAS;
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

/// A sum of logarithms kept as a product, which needs one logarithm in all.
#[derive(Clone, Copy)]
pub(super) struct LogSum<V> {
    product: V,
    exponent: V,
}

impl<V: Lanes> LogSum<V> {
    /// How many factors from 10⁻³⁸ to 10³⁸ may come between calls of `normalise`.
    pub(super) const ROOM: usize = 8;

    #[inline(always)]
    pub(super) fn new(zero: V) -> Self {
        Self {
            product: zero.all(1.0),
            exponent: zero,
        }
    }

    #[inline(always)]
    pub(super) fn include(&mut self, factor: V) {
        self.product = self.product * factor;
    }

    /// Moves the product's binary exponent aside, before it can overflow.
    #[inline(always)]
    pub(super) fn normalise(&mut self) {
        let (fraction, exponent) = self.product.split();
        self.product = fraction;
        self.exponent += exponent;
    }

    #[inline(always)]
    pub(super) fn sum(self) -> f64 {
        let product: f64 = self.product.numbers().iter().product();
        product.ln() + self.exponent.sum() * std::f64::consts::LN_2
    }
}
