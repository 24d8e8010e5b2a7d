//! Log densities of the laws that can be estimated, for any number type.

use std::f64::consts::{LN_2, PI, TAU};

use super::Distribution;
use super::generalised_t::GeneralisedT;
use super::normal_lognormal::NormalLognormal;
use super::normal_poisson::NormalPoisson;
use crate::stats::real::Real;
use crate::stats::solve::integrate;

/// A law of mean 0 and variance 1, with its constants worked out.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Density<T> {
    Normal,
    T(Student<T>),
    /// Hansen's: a t in (bz + a)/(1 ∓ λ) on either side of its mode.
    SkewT {
        student: Student<T>,
        lambda: T,
        a: T,
        b: T,
        ln_b: T,
    },
    /// ln f = ln_peak − ½|z/width|^ν.
    Ged {
        nu: T,
        width: T,
        ln_peak: T,
    },
    GeneralisedT(GeneralisedT<T>),
    NormalPoisson(NormalPoisson<T>),
    NormalLognormal(NormalLognormal<T>),
}

impl<T: Real> Density<T> {
    /// From the values of the distribution's [`Distribution::names`].
    pub(crate) fn new(distribution: Distribution, shape: &[T]) -> Self {
        match distribution {
            Distribution::Normal | Distribution::Pearson => Self::Normal,
            Distribution::T => Self::T(Student::new(shape[0])),
            Distribution::SkewT => {
                let (student, lambda) = (Student::new(shape[0]), shape[1]);
                let a = student.mean_above(T::constant(0.0)) * lambda * 4.0;
                let b = (lambda.square() * 3.0 - a.square() + 1.0).sqrt();
                let ln_b = b.ln();
                Self::SkewT {
                    student,
                    lambda,
                    a,
                    b,
                    ln_b,
                }
            }
            Distribution::Ged => {
                let (nu, inverse) = (shape[0], shape[0].recip());
                let ln_width =
                    (inverse.ln_gamma() - (inverse * 3.0).ln_gamma()) * 0.5 - inverse * LN_2;
                let ln_peak = nu.ln() - ln_width - (inverse + 1.0) * LN_2 - inverse.ln_gamma();
                Self::Ged {
                    nu,
                    width: ln_width.exp(),
                    ln_peak,
                }
            }
            Distribution::GeneralisedT => Self::GeneralisedT(GeneralisedT::new(shape[0], shape[1])),
            Distribution::NormalPoisson => {
                Self::NormalPoisson(NormalPoisson::new(shape[0], shape[1], shape[2]))
            }
            Distribution::NormalLognormal => Self::NormalLognormal(NormalLognormal::new(shape[0])),
        }
    }

    /// The log density of a shock with this variance.
    #[inline(always)]
    pub(crate) fn ln_at(&self, shock: T, variance: T) -> T {
        let standard = match *self {
            Self::Normal => shock.square() / variance * -0.5 - 0.5 * TAU.ln(),
            Self::T(student) => student.ln_at(shock.square() / variance),
            Self::SkewT {
                student,
                lambda,
                a,
                b,
                ln_b,
            } => {
                let centred = b * shock / variance.sqrt() + a;
                let stretch = lambda * centred.value().signum() + 1.0;
                student.ln_at((centred / stretch).square()) + ln_b
            }
            Self::Ged { nu, width, ln_peak } => {
                ln_peak - (shock.square() / (variance * width.square())).power(nu * 0.5) * 0.5
            }
            Self::GeneralisedT(ref law) => law.ln_at(shock.square() / variance),
            Self::NormalPoisson(ref law) => law.ln_at(shock / variance.sqrt()),
            Self::NormalLognormal(ref law) => law.ln_at(shock.square() / variance),
        };
        standard - variance.ln() * 0.5
    }

    /// E|z|.
    pub(crate) fn mean_absolute(&self) -> T {
        match *self {
            Self::Normal => T::constant((2.0 / PI).sqrt()),
            Self::T(student) => student.mean_above(T::constant(0.0)) * 2.0,
            Self::SkewT {
                student,
                lambda,
                a,
                b,
                ..
            } => {
                // E|z| is twice the mean of the longer tail beyond 0, which lies in one half.
                let stretch = lambda.abs() + 1.0;
                let edge = a.abs() / stretch;
                let density = |x: T| student.ln_at(x.square()).exp();
                let beyond = -integrate(T::constant(0.0), edge, 4, density) + 0.5;
                (student.mean_above(edge) - edge * beyond) * stretch.square() * 2.0 / b
            }
            Self::Ged { nu, width, .. } => {
                let inverse = nu.recip();
                width * (inverse * LN_2 + (inverse * 2.0).ln_gamma() - inverse.ln_gamma()).exp()
            }
            Self::GeneralisedT(law) => law.mean_absolute(),
            Self::NormalPoisson(law) => law.mean_absolute(),
            Self::NormalLognormal(law) => law.mean_absolute(),
        }
    }
}

/// Student's t, scaled to variance 1.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Student<T> {
    pub(crate) nu: T,
    ln_peak: T,
}

impl<T: Real> Student<T> {
    pub(crate) fn new(nu: T) -> Self {
        let ln_peak = ln_gamma_half_step(nu * 0.5) - ((nu - 2.0) * PI).ln() * 0.5;
        Self { nu, ln_peak }
    }

    /// The log density, from z².
    #[inline(always)]
    pub(crate) fn ln_at(&self, square: T) -> T {
        self.ln_peak - (self.nu + 1.0) * 0.5 * (square / (self.nu - 2.0)).ln_1p()
    }

    /// ∫ z·f(z) dz from `edge` upwards.
    pub(super) fn mean_above(&self, edge: T) -> T {
        self.ln_at(edge.square()).exp() * (self.nu - 2.0 + edge.square()) / (self.nu - 1.0)
    }
}

/// ln Γ(x + ½) − ln Γ(x). Subtracting the two would lose the digits that a search needs at large x.
fn ln_gamma_half_step<T: Real>(mut x: T) -> T {
    let mut ratio = T::constant(1.0);
    while (0.0..20.0).contains(&x.value()) {
        ratio = ratio * x / (x + 0.5);
        x = x + 1.0;
    }
    let series = [
        -31.0 / 18432.0,
        17.0 / 14336.0,
        -1.0 / 640.0,
        1.0 / 192.0,
        -1.0 / 8.0,
    ];
    let inverse_square = x.square().recip();
    let tail = series
        .into_iter()
        .fold(T::constant(0.0), |sum, term| sum * inverse_square + term);
    (ratio * x.sqrt()).ln() + tail / x
}
