//! Numbers that may carry their own derivatives.
//!
//! A recursion written once over [`Real`] filters with `f64` and yields its exact gradient with
//! [`Dual`] (forward-mode differentiation).

use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

use statrs::function::gamma;

/// A real number, with or without derivatives. A plain `f64` operand goes on the right.
pub(crate) trait Real:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
    + Div<f64, Output = Self>
    + AddAssign
{
    fn constant(value: f64) -> Self;

    fn value(self) -> f64;

    /// f(self), given f and f′ at this value.
    fn chain(self, value: f64, slope: impl FnOnce() -> f64) -> Self;

    fn total(terms: impl IntoIterator<Item = Self>) -> Self {
        let zero = Self::constant(0.0);
        terms.into_iter().fold(zero, |sum, term| sum + term)
    }

    #[inline(always)]
    fn square(self) -> Self {
        let x = self.value();
        self.chain(x * x, || 2.0 * x)
    }

    #[inline(always)]
    fn recip(self) -> Self {
        let inverse = 1.0 / self.value();
        self.chain(inverse, || -inverse * inverse)
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        let root = f64::sqrt(self.value());
        self.chain(root, || 0.5 / root)
    }

    #[inline(always)]
    fn abs(self) -> Self {
        let x = self.value();
        self.chain(f64::abs(x), || if x == 0.0 { 0.0 } else { x.signum() })
    }

    #[inline(always)]
    fn exp(self) -> Self {
        let power = f64::exp(self.value());
        self.chain(power, || power)
    }

    #[inline(always)]
    fn ln(self) -> Self {
        let x = self.value();
        self.chain(f64::ln(x), || 1.0 / x)
    }

    #[inline(always)]
    fn ln_1p(self) -> Self {
        let x = self.value();
        self.chain(f64::ln_1p(x), || 1.0 / (1.0 + x))
    }

    fn ln_gamma(self) -> Self {
        let x = self.value();
        self.chain(gamma::ln_gamma(x), || gamma::digamma(x))
    }

    /// A base of at least 0 to a positive power.
    #[inline(always)]
    fn power(self, exponent: Self) -> Self {
        if self.value() == 0.0 {
            Self::constant(0.0)
        } else {
            (self.ln() * exponent).exp()
        }
    }

    /// The larger of the two; `floor` if this is NaN.
    #[inline(always)]
    fn at_least(self, floor: Self) -> Self {
        if self.value() >= floor.value() {
            self
        } else {
            floor
        }
    }

    /// The smaller of the two; `ceiling` if this is NaN.
    #[inline(always)]
    fn at_most(self, ceiling: Self) -> Self {
        if self.value() <= ceiling.value() {
            self
        } else {
            ceiling
        }
    }
}

impl Real for f64 {
    #[inline(always)]
    fn constant(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn value(self) -> f64 {
        self
    }

    #[inline(always)]
    fn chain(self, value: f64, _: impl FnOnce() -> f64) -> Self {
        value
    }
}

/// A value and its derivatives by `N` variables.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Dual<const N: usize> {
    pub(crate) value: f64,
    pub(crate) slopes: [f64; N],
}

impl<const N: usize> Dual<N> {
    /// `point`, with its coordinates `first..first + N` as the variables.
    pub(crate) fn variables(point: &[f64], first: usize) -> Vec<Self> {
        let variable = |(index, &value)| Self {
            value,
            slopes: std::array::from_fn(|slot| f64::from(first + slot == index)),
        };
        point.iter().enumerate().map(variable).collect()
    }

    /// A function of two numbers, given its value and how their slopes combine.
    #[inline(always)]
    fn join(mut self, other: Self, value: f64, slope: impl Fn(f64, f64) -> f64) -> Self {
        self.value = value;
        // Unlike iterators, a plain loop is also quick in the lightly optimised test builds.
        let mut slot = 0;
        while slot < N {
            self.slopes[slot] = slope(self.slopes[slot], other.slopes[slot]);
            slot += 1;
        }
        self
    }
}

impl<const N: usize> Real for Dual<N> {
    #[inline(always)]
    fn constant(value: f64) -> Self {
        let slopes = [0.0; N];
        Self { value, slopes }
    }

    #[inline(always)]
    fn value(self) -> f64 {
        self.value
    }

    #[inline(always)]
    fn chain(self, value: f64, slope: impl FnOnce() -> f64) -> Self {
        let slope = slope();
        self.join(self, value, |inner, _| slope * inner)
    }
}

macro_rules! operator {
    ($trait:ident $method:ident, $right:ty, |$a:ident, $b:ident| $body:expr) => {
        impl<const N: usize> $trait<$right> for Dual<N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $b: $right) -> Self {
                let $a = self;
                $body
            }
        }
    };
}

operator!(Add add, Self, |a, b| a.join(b, a.value + b.value, |da, db| da + db));
operator!(Sub sub, Self, |a, b| a.join(b, a.value - b.value, |da, db| da - db));
operator!(Mul mul, Self, |a, b| {
    #[expect(clippy::suspicious_arithmetic_impl, reason = "the product rule")]
    a.join(b, a.value * b.value, |da, db| da * b.value + a.value * db)
});
operator!(Div div, Self, |a, b| {
    let (quotient, inverse) = (a.value / b.value, 1.0 / b.value);
    a.join(b, quotient, |da, db| (da - quotient * db) * inverse)
});
operator!(Add add, f64, |a, b| Self { value: a.value + b, ..a });
operator!(Sub sub, f64, |a, b| Self { value: a.value - b, ..a });
operator!(Mul mul, f64, |a, b| a.chain(a.value * b, || b));
operator!(Div div, f64, |a, b| a.chain(a.value / b, || 1.0 / b));

impl<const N: usize> Neg for Dual<N> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self * -1.0
    }
}

impl<const N: usize> AddAssign for Dual<N> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}
