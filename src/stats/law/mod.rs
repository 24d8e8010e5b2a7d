//! The laws of standardised shocks. Each has mean 0 and variance 1.

mod density;
mod generalised_t;
mod mixture;
mod normal_lognormal;
mod normal_poisson;
mod pearson;
#[cfg(test)]
mod tests;

use std::f64::consts::SQRT_2;

use rand::{Rng, RngExt};
use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, StudentsT};
use statrs::function::erf::{erfc, erfc_inv};
use statrs::function::gamma::checked_gamma_ur;

use super::named::named;
use super::optimise::Region;
use super::real::Real;
use super::sample;
use super::solve::{bisect, nodes};
pub(crate) use density::{Density, Student};
use pearson::Pearson;

/// The range of 1/ν that a search covers: ν from 1,000 down to just above 2, where the variance
/// ends.
const INVERSE_NU: (f64, f64) = (1e-3, 1.0 / 2.05);

/// An expectation over the whole law is cut off at this many standard deviations.
const WHOLE_REACH: f64 = 1e12;

/// A family of laws, whose shape a fit estimates.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Distribution {
    /// Gaussian.
    #[default]
    Normal,
    /// Student's t.
    T,
    /// Hansen's skewed t.
    SkewT,
    /// The generalised error distribution.
    Ged,
    /// Pearson's system, matched to the residuals of a Gaussian fit. It serves for quantiles only.
    Pearson,
    /// McDonald and Newey's generalised t.
    GeneralisedT,
    /// A normal plus a Poisson number of normal jumps.
    NormalPoisson,
    /// A normal whose variance is lognormal.
    NormalLognormal,
}

impl Distribution {
    /// The shape parameters that enter the likelihood.
    pub(crate) fn names(self) -> &'static [&'static str] {
        match self {
            Self::Normal | Self::Pearson => &[],
            Self::T | Self::Ged => &["nu"],
            Self::SkewT => &["nu", "lambda"],
            Self::GeneralisedT => &["eta", "psi"],
            Self::NormalPoisson => &["lambda", "m", "d"],
            Self::NormalLognormal => &["xi"],
        }
    }

    /// The shape parameters at the coordinates `x` of a search.
    ///
    /// A search moves 1/ν, which for the generalised t is 1/(ηψ), and the squares of d and ξ. In
    /// these the likelihood keeps a slope as the law nears the normal.
    pub(crate) fn values<T: Real>(self, x: &[T]) -> Vec<T> {
        match self {
            Self::Normal | Self::Pearson | Self::Ged => x.to_vec(),
            Self::T => vec![x[0].recip()],
            Self::SkewT => vec![x[0].recip(), x[1]],
            Self::GeneralisedT => vec![x[0], (x[0] * x[1]).recip()],
            Self::NormalPoisson => vec![x[0], x[1], x[2].sqrt()],
            Self::NormalLognormal => vec![x[0].sqrt()],
        }
    }

    /// The inverse of [`Self::values`].
    pub(crate) fn coordinates(self, shape: &[f64]) -> Vec<f64> {
        match self {
            Self::NormalPoisson => vec![shape[0], shape[1], shape[2].powi(2)],
            Self::NormalLognormal => vec![shape[0].powi(2)],
            // The other maps are their own inverses.
            _ => self.values(shape),
        }
    }

    /// The smaller family that this one contains, which a fit must never fall short of.
    pub(crate) fn contains(self) -> Option<Self> {
        match self {
            Self::Normal | Self::T | Self::Pearson => None,
            Self::SkewT | Self::GeneralisedT => Some(Self::T),
            Self::Ged | Self::NormalPoisson | Self::NormalLognormal => Some(Self::Normal),
        }
    }

    /// The shapes to search from, given the fitted shape of the family that this one `contains`.
    /// The first is that very law.
    pub(crate) fn embed(self, smaller: &[f64]) -> Vec<Vec<f64>> {
        match self {
            Self::Normal | Self::T | Self::Pearson => vec![smaller.to_vec()],
            Self::SkewT => vec![vec![smaller[0], 0.0]],
            Self::Ged => vec![vec![2.0]],
            Self::GeneralisedT => vec![vec![2.0, 0.5 * smaller[0]]],
            // Rare large jumps and frequent small ones can each be a peak of the likelihood.
            Self::NormalPoisson => vec![
                vec![0.0, 0.0, 1.0],
                vec![0.02, -0.5, 3.0],
                vec![0.6, -0.1, 1.2],
            ],
            Self::NormalLognormal => vec![vec![normal_lognormal::LEAST_XI], vec![0.7]],
        }
    }

    /// Whether a search may end below the family that this one `contains`, unless it starts there.
    pub(crate) fn is_hard_to_fit(self) -> bool {
        matches!(
            self,
            Self::GeneralisedT | Self::NormalPoisson | Self::NormalLognormal
        )
    }

    /// Whether the density can have a kink at its peak.
    pub(crate) fn has_kink(self) -> bool {
        matches!(self, Self::Ged | Self::GeneralisedT)
    }

    /// Whether the tails fall as a power, so that no single shock rules the likelihood.
    pub(crate) fn has_power_tails(self) -> bool {
        matches!(self, Self::T | Self::SkewT | Self::GeneralisedT)
    }

    /// The parameters that have no effect at this shape: without jumps, their size.
    pub(crate) fn idle(self, shape: &[f64]) -> &'static [&'static str] {
        match self {
            Self::NormalPoisson if shape[0] == 0.0 => &["m", "d"],
            _ => &[],
        }
    }

    /// Where a search may go, and where it starts, in its coordinates.
    pub(crate) fn search(self) -> (Region, Vec<f64>) {
        match self {
            Self::Normal | Self::Pearson => (Region::default(), Vec::new()),
            Self::T => (Region::new([INVERSE_NU]), vec![0.15]),
            Self::SkewT => (Region::new([INVERSE_NU, (-0.99, 0.99)]), vec![0.15, 0.0]),
            Self::Ged => (Region::new([(0.3, 20.0)]), vec![1.4]),
            Self::GeneralisedT => (
                Region::new([generalised_t::ETA, INVERSE_NU]),
                vec![1.7, 0.12],
            ),
            Self::NormalPoisson => (normal_poisson::region(), vec![0.1, -0.5, 4.0]),
            Self::NormalLognormal => (normal_lognormal::region(), vec![0.49]),
        }
    }

    /// The member of the family with the values of its `names`.
    pub(crate) fn law(self, shape: &[f64]) -> Law {
        match self {
            Self::Normal | Self::Pearson => Law::Normal,
            Self::T => Law::T { nu: shape[0] },
            Self::SkewT => Law::SkewT {
                nu: shape[0],
                lambda: shape[1],
            },
            Self::Ged => Law::Ged { nu: shape[0] },
            Self::GeneralisedT => Law::GeneralisedT {
                eta: shape[0],
                psi: shape[1],
            },
            Self::NormalPoisson => Law::NormalPoisson {
                lambda: shape[0],
                m: shape[1],
                d: shape[2],
            },
            Self::NormalLognormal => Law::NormalLognormal { xi: shape[0] },
        }
    }
}

named!(
    Distribution,
    "distribution",
    Normal = "normal" | "norm" | "gaussian",
    T = "t" | "std" | "studentst",
    SkewT = "skew-t" | "sstd" | "skewt" | "skewstudent",
    Ged = "ged" | "generalized error" | "generalised error" | "generalizederror",
    Pearson = "pearson",
    GeneralisedT = "generalised-t" | "generalized-t",
    NormalPoisson = "normal-poisson",
    NormalLognormal = "normal-lognormal",
);

/// A law of mean 0 and variance 1. With a shape outside the stated range, its figures are NaN.
///
/// ```
/// use volmon::stats::Law;
///
/// let law = Law::T { nu: 4.0 };
/// assert!((law.quantile(0.99) - 2.6495).abs() < 1e-4);
/// assert!(law.shortfall(0.01) < law.quantile(0.01));
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Law {
    /// Gaussian.
    Normal,
    /// Student's t.
    T {
        /// Degrees of freedom, above 2.
        nu: f64,
    },
    /// Hansen's skewed t.
    SkewT {
        /// Degrees of freedom, above 2.
        nu: f64,
        /// Between −1 and 1; negative for a longer left tail.
        lambda: f64,
    },
    /// The generalised error distribution.
    Ged {
        /// Positive: 1 is Laplace's law and 2 the normal.
        nu: f64,
    },
    /// The member of Pearson's system with these moments.
    Pearson {
        /// The third moment.
        skewness: f64,
        /// The fourth moment, less 3.
        excess_kurtosis: f64,
    },
    /// McDonald and Newey's generalised t.
    GeneralisedT {
        /// The shape of the peak, from 0.3 to 20. At 2 the law is a t with 2ψ degrees of freedom.
        eta: f64,
        /// Above 2/η, and at most 10,000. The tails are those of a t with ηψ degrees of freedom.
        psi: f64,
    },
    /// A standard normal plus a Poisson number of normal jumps, standardised.
    NormalPoisson {
        /// The mean number of jumps, from 0 to 20.
        lambda: f64,
        /// The mean of a jump, from −100 to 100.
        m: f64,
        /// The standard deviation of a jump, from 0 to 100.
        d: f64,
    },
    /// A normal whose variance is lognormal.
    NormalLognormal {
        /// The standard deviation of the log variance, from 0 to 3.
        xi: f64,
    },
}

impl Law {
    /// The Pearson law with the skewness and kurtosis of `sample`; normal if it is constant.
    pub fn pearson(sample: &[f64]) -> Self {
        match sample::shape(sample) {
            Some((skewness, excess_kurtosis)) => Self::Pearson {
                skewness,
                excess_kurtosis,
            },
            None => Self::Normal,
        }
    }

    /// The density at `z`.
    pub fn density(&self, z: f64) -> f64 {
        self.form().density(z)
    }

    /// P(z ≤ `z`).
    pub fn cdf(&self, z: f64) -> f64 {
        match self.form() {
            Form::Pearson(law) => law.cdf(z),
            Form::Density(Density::Normal) => 0.5 * erfc(-z / SQRT_2),
            Form::Density(Density::T(student)) => t_cdf(student.nu, z),
            Form::Density(Density::SkewT {
                student,
                lambda,
                a,
                b,
                ..
            }) => match b * z + a {
                x if x < 0.0 => (1.0 - lambda) * t_cdf(student.nu, x / (1.0 - lambda)),
                x => 1.0 - (1.0 + lambda) * t_cdf(student.nu, -x / (1.0 + lambda)),
            },
            Form::Density(Density::Ged { nu, width, .. }) => {
                let tail = 0.5 * gamma_tail(1.0 / nu, 0.5 * (z / width).abs().powf(nu));
                if z < 0.0 { tail } else { 1.0 - tail }
            }
            Form::Density(Density::GeneralisedT(law)) => law.cdf(z),
            Form::Density(Density::NormalPoisson(law)) => law.mixture().cdf(z),
            Form::Density(Density::NormalLognormal(law)) => law.mixture().cdf(z),
            Form::Impossible => f64::NAN,
        }
    }

    /// The value that z falls below with probability `p`, which lies strictly between 0 and 1.
    pub fn quantile(&self, p: f64) -> f64 {
        Self::quantile_of(&self.form(), p)
    }

    fn quantile_of(form: &Form, p: f64) -> f64 {
        if !(p > 0.0 && p < 1.0) {
            return f64::NAN;
        }
        match *form {
            Form::Pearson(ref law) => law.quantile(p),
            Form::Density(Density::Normal) => -SQRT_2 * erfc_inv(2.0 * p),
            Form::Density(Density::T(student)) => t_quantile(student.nu, p),
            Form::Density(Density::SkewT {
                student,
                lambda,
                a,
                b,
                ..
            }) => {
                let x = if p < 0.5 * (1.0 - lambda) {
                    (1.0 - lambda) * t_quantile(student.nu, p / (1.0 - lambda))
                } else {
                    -(1.0 + lambda) * t_quantile(student.nu, (1.0 - p) / (1.0 + lambda))
                };
                (x - a) / b
            }
            Form::Density(Density::Ged { nu, width, .. }) => {
                let tails = 2.0 * p.min(1.0 - p);
                let size = bisect(-700.0, 7.0, |ln| tails - gamma_tail(1.0 / nu, ln.exp())).exp();
                (width * (2.0 * size).powf(1.0 / nu)).copysign(p - 0.5)
            }
            Form::Density(Density::GeneralisedT(law)) => law.quantile(p),
            Form::Density(Density::NormalPoisson(law)) => law.mixture().quantile(p),
            Form::Density(Density::NormalLognormal(law)) => law.mixture().quantile(p),
            Form::Impossible => f64::NAN,
        }
    }

    /// The mean of z below `quantile(p)`. Like the quantile of a small `p`, it is negative.
    pub fn shortfall(&self, p: f64) -> f64 {
        self.tail(p).1
    }

    /// The quantile and the shortfall.
    pub(crate) fn tail(&self, p: f64) -> (f64, f64) {
        let form = self.form();
        let z = Self::quantile_of(&form, p);
        let mean_below = match form {
            Form::Pearson(law) => law.mean_below(z, p),
            Form::Density(normal @ Density::Normal) => -normal.ln_at(z, 1.0).exp(),
            Form::Density(Density::T(student)) => -student.mean_above(z),
            Form::Density(Density::SkewT {
                student,
                lambda,
                a,
                b,
                ..
            }) => {
                // Right of the mode, the mean below is minus the mean above.
                let x = b * z + a;
                let (stretch, mass) = if x < 0.0 {
                    (1.0 - lambda, p)
                } else {
                    (1.0 + lambda, p - 1.0)
                };
                (-stretch * stretch * student.mean_above(x / stretch) - a * mass) / b
            }
            Form::Density(ged @ Density::Ged { nu, width, .. }) => {
                -0.5 * ged.mean_absolute() * gamma_tail(2.0 / nu, 0.5 * (z / width).abs().powf(nu))
            }
            Form::Density(Density::GeneralisedT(law)) => law.mean_below(z),
            Form::Density(Density::NormalPoisson(law)) => law.mixture().mean_below(z),
            Form::Density(Density::NormalLognormal(law)) => law.mixture().mean_below(z),
            Form::Impossible => f64::NAN,
        };
        (z, mean_below / p)
    }

    /// Whether the shape is in range; if not, what it must satisfy.
    pub(crate) fn check(&self) -> Result<(), &'static str> {
        match *self {
            Self::T { nu } if nu <= 2.0 => Err("nu > 2"),
            Self::SkewT { nu, lambda } if nu <= 2.0 || lambda.abs() >= 1.0 => {
                Err("nu > 2 and |lambda| < 1")
            }
            Self::Ged { nu } if !(0.1..=100.0).contains(&nu) => Err("nu from 0.1 to 100"),
            Self::Pearson {
                skewness,
                excess_kurtosis,
            } if excess_kurtosis < skewness * skewness - 2.0 - 1e-9 => {
                Err("excess_kurtosis ≥ skewness² − 2")
            }
            Self::GeneralisedT { eta, psi } => generalised_t::check(eta, psi),
            Self::NormalPoisson { lambda, m, d } => normal_poisson::check(lambda, m, d),
            Self::NormalLognormal { xi } => normal_lognormal::check(xi),
            _ => Ok(()),
        }
    }

    /// The law with tails as heavy, but the same on both sides.
    pub(crate) fn without_skew(self) -> Self {
        match self {
            Self::SkewT { nu, .. } => Self::T { nu },
            Self::NormalPoisson { lambda, m, d } => Self::NormalPoisson {
                lambda,
                m: 0.0,
                d: d.hypot(m),
            },
            other => other,
        }
    }

    /// E z⁴ − 3, if it is finite.
    pub(crate) fn excess_kurtosis(&self) -> Option<f64> {
        match *self {
            Self::Normal => Some(0.0),
            Self::Pearson {
                excess_kurtosis, ..
            } => Some(excess_kurtosis),
            Self::T { nu } | Self::SkewT { nu, .. } if nu <= 4.0 => None,
            Self::T { nu } => Some(6.0 / (nu - 4.0)),
            _ => match self.form() {
                Form::Density(Density::GeneralisedT(law)) => law.excess_kurtosis(),
                Form::Density(Density::NormalPoisson(law)) => Some(law.excess_kurtosis()),
                Form::Density(Density::NormalLognormal(law)) => Some(law.excess_kurtosis()),
                _ => Some(self.expectation(|z| z.powi(4)) - 3.0),
            },
        }
    }

    /// E[z²·1(z < 0)].
    pub(crate) fn variance_below_zero(&self) -> f64 {
        match self {
            Self::Normal
            | Self::T { .. }
            | Self::Ged { .. }
            | Self::GeneralisedT { .. }
            | Self::NormalLognormal { .. } => 0.5,
            _ => self.expectation(|z| z.min(0.0).powi(2)) / self.expectation(|z| z * z),
        }
    }

    fn expectation(&self, f: impl Fn(f64) -> f64) -> f64 {
        self.quadrature(WHOLE_REACH)
            .iter()
            .map(|&(z, weight)| weight * f(z))
            .sum()
    }

    /// Points and weights for expectations: E f(z) ≈ Σ weight·f(z), for an f that is smooth but for
    /// a kink at 0. The law is cut off at ±`reach`.
    pub(crate) fn quadrature(&self, reach: f64) -> Vec<(f64, f64)> {
        // Nodes are evenly spaced in asinh(z/SCALE): dense at the centre and sparse in the tails.
        const SCALE: f64 = 1e-5;
        let form = self.form();
        let end = (reach / SCALE).asinh();
        let points = nodes(-end, end, 2 * (2.0 * end).ceil() as usize).map(|(u, weight)| {
            let z = SCALE * u.sinh();
            (z, weight * SCALE * u.cosh() * form.density(z))
        });
        let mut points: Vec<_> = points.filter(|&(_, weight)| weight > 0.0).collect();
        let mass: f64 = points.iter().map(|(_, weight)| weight).sum();
        for (_, weight) in &mut points {
            *weight /= mass;
        }
        points
    }

    /// One random shock.
    pub(crate) fn draw(&self, rng: &mut impl Rng) -> f64 {
        let mut t = |nu: f64| {
            rand_distr::StudentT::new(nu).map_or(f64::NAN, |law| rng.sample(law) * t_scale(nu))
        };
        match self.form() {
            Form::Pearson(law) => law.quantile(rng.sample(rand_distr::Open01)),
            Form::Density(Density::Normal) => rng.sample(rand_distr::StandardNormal),
            Form::Density(Density::T(student)) => t(student.nu),
            Form::Density(Density::SkewT {
                student,
                lambda,
                a,
                b,
                ..
            }) => {
                let size = t(student.nu).abs();
                let left = rng.random::<f64>() < 0.5 * (1.0 - lambda);
                (size * if left { lambda - 1.0 } else { lambda + 1.0 } - a) / b
            }
            Form::Density(Density::Ged { nu, width, .. }) => {
                let size =
                    rand_distr::Gamma::new(1.0 / nu, 2.0).map_or(f64::NAN, |law| rng.sample(law));
                (width * size.powf(1.0 / nu)).copysign(rng.random::<f64>() - 0.5)
            }
            Form::Density(Density::GeneralisedT(law)) => law.draw(rng),
            Form::Density(Density::NormalPoisson(law)) => law.draw(rng),
            Form::Density(Density::NormalLognormal(law)) => law.draw(rng),
            Form::Impossible => f64::NAN,
        }
    }

    fn form(&self) -> Form {
        Form::Density(match *self {
            Self::Normal => Density::Normal,
            Self::T { nu } => Density::new(Distribution::T, &[nu]),
            Self::SkewT { nu, lambda } => {
                let lambda = if lambda.abs() < 1.0 { lambda } else { f64::NAN };
                Density::new(Distribution::SkewT, &[nu, lambda])
            }
            Self::Ged { nu } => Density::new(Distribution::Ged, &[nu]),
            Self::Pearson {
                skewness,
                excess_kurtosis,
            } => {
                return Form::Pearson(Pearson::new(skewness, excess_kurtosis));
            }
            _ if self.check().is_err() => return Form::Impossible,
            Self::GeneralisedT { eta, psi } => {
                Density::new(Distribution::GeneralisedT, &[eta, psi])
            }
            Self::NormalPoisson { lambda, m, d } => {
                Density::new(Distribution::NormalPoisson, &[lambda, m, d])
            }
            Self::NormalLognormal { xi } => Density::new(Distribution::NormalLognormal, &[xi]),
        })
    }
}

/// A law with its constants worked out.
enum Form {
    Density(Density<f64>),
    Pearson(Pearson),
    /// The shape is out of range.
    Impossible,
}

impl Form {
    fn density(&self, z: f64) -> f64 {
        match self {
            Self::Pearson(law) => law.density(z),
            Self::Density(density) => density.ln_at(z, 1.0).exp(),
            Self::Impossible => f64::NAN,
        }
    }
}

/// What scales Student's t to variance 1.
fn t_scale(nu: f64) -> f64 {
    if nu > 2.0 {
        (1.0 - 2.0 / nu).sqrt()
    } else {
        f64::NAN
    }
}

fn t_cdf(nu: f64, z: f64) -> f64 {
    match (StudentsT::new(0.0, 1.0, nu), z / t_scale(nu)) {
        (Ok(law), x) if !x.is_nan() => law.cdf(x),
        _ => f64::NAN,
    }
}

fn t_quantile(nu: f64, p: f64) -> f64 {
    match StudentsT::new(0.0, 1.0, nu) {
        Ok(law) if (0.0..=1.0).contains(&p) => law.inverse_cdf(p) * t_scale(nu),
        _ => f64::NAN,
    }
}

/// P(X > x) for a gamma variable of scale 1.
pub(crate) fn gamma_tail(shape: f64, x: f64) -> f64 {
    if x <= 0.0 {
        1.0
    } else if x == f64::INFINITY {
        0.0
    } else {
        checked_gamma_ur(shape, x).unwrap_or(f64::NAN)
    }
}
