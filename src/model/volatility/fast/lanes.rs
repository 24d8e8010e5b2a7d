//! Several numbers that the compiler turns into one vector register.
//!
//! Only plain sums and products are used, never fused ones, so every processor gets the same bits.

use std::ops::{Add, AddAssign, Div, Mul, Sub};

#[derive(Clone, Copy)]
pub(super) struct Lanes<const N: usize>(pub(super) [f64; N]);

impl<const N: usize> Lanes<N> {
    #[inline(always)]
    pub(super) fn all(value: f64) -> Self {
        Self([value; N])
    }

    pub(super) fn sum(self) -> f64 {
        self.0.iter().sum()
    }
}

macro_rules! operator {
    ($trait:ident $method:ident $sign:tt) => {
        impl<const N: usize> $trait for Lanes<N> {
            type Output = Self;

            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                let mut lane = 0;
                while lane < N {
                    self.0[lane] $sign other.0[lane];
                    lane += 1;
                }
                self
            }
        }

        impl<const N: usize> $trait<Lanes<N>> for f64 {
            type Output = Lanes<N>;

            #[inline(always)]
            fn $method(self, other: Lanes<N>) -> Lanes<N> {
                Lanes::all(self).$method(other)
            }
        }
    };
}

operator!(Add add +=);
operator!(Sub sub -=);
operator!(Mul mul *=);
operator!(Div div /=);

impl<const N: usize> AddAssign for Lanes<N> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

/// A sum of logarithms kept as a product, which needs one logarithm in all.
#[derive(Clone, Copy)]
pub(super) struct LogSum<const N: usize> {
    product: Lanes<N>,
    exponent: [i64; N],
}

impl<const N: usize> LogSum<N> {
    /// How many factors from 10⁻³⁸ to 10³⁸ may come between calls of `normalise`.
    pub(super) const ROOM: usize = 8;

    #[inline(always)]
    pub(super) fn new() -> Self {
        Self {
            product: Lanes::all(1.0),
            exponent: [0; N],
        }
    }

    #[inline(always)]
    pub(super) fn include(&mut self, factor: Lanes<N>) {
        self.product = self.product * factor;
    }

    /// Moves the product's binary exponent aside, before it can overflow.
    #[inline(always)]
    pub(super) fn normalise(&mut self) {
        const FRACTION: u64 = (1 << 52) - 1;
        for lane in 0..N {
            let bits = self.product.0[lane].to_bits();
            self.exponent[lane] += (bits >> 52) as i64 - 1023;
            self.product.0[lane] = f64::from_bits(bits & FRACTION | 1.0_f64.to_bits());
        }
    }

    pub(super) fn sum(self) -> f64 {
        let exponent = self.exponent.iter().sum::<i64>() as f64;
        self.product.0.iter().product::<f64>().ln() + exponent * std::f64::consts::LN_2
    }
}
