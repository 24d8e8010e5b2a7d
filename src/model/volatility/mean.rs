//! μₜ = mu + Σ arᵢ·yₜ₋ᵢ + Σ maⱼ·εₜ₋ⱼ + in_mean·f(hₜ)
//!
//! Before the sample, y is its sample mean and ε is 0. `damped_ar` adds one more term.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::damped_ar::{self, DampedAr};
use crate::model::lags::{Carry, or_zero};
use crate::model::notation::{Call, numbered};
use crate::stats::SpecError;
use crate::stats::optimise::{MARGIN, Region};
use crate::stats::real::Real;

/// The conditional mean.
///
/// Its text form is `zero`, `constant`, `ar(p)`, `ma(q)`, `arma(p,q)` or `damped-ar`, optionally
/// followed by an in-mean term: `+sigma`, `+variance` or `+log-variance`. `in-mean` is
/// `constant+sigma`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mean {
    constant: bool,
    ar: usize,
    ma: usize,
    in_mean: Option<InMean>,
    /// Whether this is an AR(1) whose coefficient depends on the variance.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    damped: bool,
}

/// The measure of risk that enters the mean.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum InMean {
    /// σ.
    Sigma,
    /// σ².
    Variance,
    /// ln σ².
    LogVariance,
}

impl InMean {
    const ALL: [Self; 3] = [Self::Sigma, Self::Variance, Self::LogVariance];

    fn name(self) -> &'static str {
        match self {
            Self::Sigma => "sigma",
            Self::Variance => "variance",
            Self::LogVariance => "log-variance",
        }
    }

    fn of<T: Real>(self, variance: T) -> T {
        match self {
            Self::Sigma => variance.sqrt(),
            Self::Variance => variance,
            Self::LogVariance => variance.ln(),
        }
    }
}

impl Mean {
    /// Only one that was deserialised can have too many lags, or be damped without being an AR(1).
    pub(super) fn is_sound(&self) -> bool {
        self.ar.max(self.ma) <= crate::model::notation::MAX_LAGS
            && (!self.damped || (self.ar, self.ma) == (1, 0))
    }

    /// The returns are the shocks.
    pub const ZERO: Self = Self {
        constant: false,
        ar: 0,
        ma: 0,
        in_mean: None,
        damped: false,
    };
    /// One constant, `mu`.
    pub const CONSTANT: Self = Self {
        constant: true,
        ..Self::ZERO
    };

    /// The same mean plus a multiple of `term`.
    #[must_use]
    pub fn with_in_mean(self, term: InMean) -> Self {
        Self {
            in_mean: Some(term),
            ..self
        }
    }

    /// The number of ARMA coefficients, which a test of the residuals must allow for.
    pub(crate) fn arma_terms(self) -> usize {
        self.ar + self.ma
    }

    pub(super) fn has_constant(self) -> bool {
        self.constant
    }

    pub(super) fn depends_on_variance(self) -> bool {
        self.in_mean.is_some() || self.damped
    }

    /// Zero or constant, whichever this mean contains.
    pub(super) fn simplest(self) -> Self {
        Self {
            constant: self.constant,
            ..Self::ZERO
        }
    }

    /// The same mean with an AR coefficient that does not depend on the variance.
    pub(super) fn undamped(self) -> Self {
        Self {
            damped: false,
            ..self
        }
    }

    /// The number of parameters that a fit estimates, which are the coordinates of its search.
    pub(crate) fn count(self) -> usize {
        let single = [self.constant, self.damped, self.in_mean.is_some()];
        self.arma_terms() + single.into_iter().filter(|&has| has).count()
    }

    /// The number of `names`. After the estimated ones, a damped mean has its unit of variance.
    pub(super) fn value_count(self) -> usize {
        self.count() + usize::from(self.damped)
    }

    /// The parameters at these coordinates, for returns of variance 1.
    pub(super) fn values<T: Real>(self, coordinates: &[T]) -> Vec<T> {
        let unit = self.damped.then(|| T::constant(1.0));
        coordinates.iter().copied().chain(unit).collect()
    }

    pub(super) fn names(self) -> Vec<String> {
        let mut names = Vec::from_iter(self.constant.then(|| "mu".to_owned()));
        names.extend(numbered("ar", self.ar).chain(numbered("ma", self.ma)));
        names.extend(self.damped.then(|| damped_ar::WEIGHT.to_owned()));
        names.extend(self.in_mean.map(|_| "in_mean".to_owned()));
        names.extend(self.damped.then(|| damped_ar::UNIT.to_owned()));
        names
    }

    pub(super) fn region(self) -> Region {
        let free = |count| Region::new(vec![(f64::NEG_INFINITY, f64::INFINITY); count]);
        let ar = if self.damped {
            damped_ar::region()
        } else {
            stable_lags(self.ar, 1.0)
        };
        free(usize::from(self.constant))
            .followed_by(ar)
            .followed_by(stable_lags(self.ma, -1.0))
            .followed_by(free(usize::from(self.in_mean.is_some())))
    }

    /// Converts parameters to those for returns multiplied by `scale`, as far as a search needs.
    pub(super) fn rescale<T: Real>(self, values: &mut [T], scale: f64) {
        if self.constant {
            values[0] = values[0] * scale;
        }
        let (estimated, unit) = values.split_at_mut(self.count());
        if let [unit] = unit {
            *unit = *unit * (scale * scale);
        }
        if let (Some(term), Some(last)) = (self.in_mean, estimated.last_mut()) {
            *last = match term {
                InMean::Sigma => *last,
                InMean::Variance => *last / scale,
                InMean::LogVariance => *last * scale,
            };
        }
    }
}

/// The linear conditions for xₜ = sign·Σ cⱼxₜ₋ⱼ to be stable. Up to two lags they are sufficient.
pub(super) fn stable_lags(count: usize, sign: f64) -> Region {
    let limit = |lag: usize| {
        if lag + 1 == count {
            1.0 - MARGIN
        } else {
            f64::INFINITY
        }
    };
    let region = Region::new((0..count).map(|lag| (-limit(lag), limit(lag))));
    if count < 2 {
        return region;
    }
    let alternating = (0..count).map(|lag| (lag, if lag % 2 == 0 { -sign } else { sign }));
    region
        .at_most((0..count).map(|lag| (lag, sign)), 1.0 - MARGIN)
        .at_most(alternating, 1.0 - MARGIN)
}

impl FromStr for Mean {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        let (base, term) = text
            .split_once('+')
            .map_or((text, None), |(a, b)| (a, Some(b)));
        let call = Call::parse(base)?;
        let arma = |ar, ma| Self {
            ar,
            ma,
            ..Self::CONSTANT
        };
        let mean = match call.name.as_str() {
            "zero" => call.lags([]).map(|[]| Self::ZERO)?,
            "constant" => call.lags([]).map(|[]| Self::CONSTANT)?,
            "in-mean" => call
                .lags([])
                .map(|[]| Self::CONSTANT.with_in_mean(InMean::Sigma))?,
            "ar" => call.lags([1]).map(|[ar]| arma(ar, 0))?,
            "ma" => call.lags([1]).map(|[ma]| arma(0, ma))?,
            "arma" => call.lags([0, 0]).map(|[ar, ma]| arma(ar, ma))?,
            "damped-ar" => match call.lags([1]) {
                Ok([1]) => Self {
                    damped: true,
                    ..arma(1, 0)
                },
                _ => return Err(call.error("damped-ar has one lag")),
            },
            _ => {
                let known = [
                    "zero",
                    "constant",
                    "ar",
                    "ma",
                    "arma",
                    "damped-ar",
                    "in-mean",
                ];
                return Err(SpecError::unknown("mean", base, &known));
            }
        };
        let Some(term) = term else { return Ok(mean) };
        let term = SpecError::choose("in-mean term", term, &InMean::ALL, InMean::name)?;
        Ok(mean.with_in_mean(term))
    }
}

impl fmt::Display for Mean {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.ar, self.ma) {
            _ if self.damped => f.write_str("damped-ar")?,
            (0, 0) => f.write_str(if self.constant { "constant" } else { "zero" })?,
            (ar, 0) => write!(f, "ar({ar})")?,
            (0, ma) => write!(f, "ma({ma})")?,
            (ar, ma) => write!(f, "arma({ar},{ma})")?,
        }
        self.in_mean
            .map_or(Ok(()), |term| write!(f, "+{}", term.name()))
    }
}

/// A mean with its parameters.
#[derive(Debug, Clone)]
pub(super) struct MeanEquation<T> {
    constant: T,
    /// The coefficients of y and ε at each lag.
    lags: Vec<(T, T)>,
    in_mean: Option<(InMean, T)>,
    damped: Option<DampedAr<T>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct MeanState<T> {
    /// The next mean, but for the terms that depend on the variance.
    next: T,
    carry: Carry<T>,
    /// The last return, which only a damped mean keeps.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    last: Option<f64>,
}

impl<T: Real> MeanEquation<T> {
    pub(super) fn new(mean: Mean, values: &[T]) -> Self {
        let (constant, rest) = values.split_at(usize::from(mean.constant));
        let (ar, rest) = rest.split_at(mean.ar);
        let (ma, rest) = rest.split_at(mean.ma);
        let (damped, rest) = rest.split_at(usize::from(mean.damped));
        let unit = || values[mean.count()];
        let lag = |lag| (or_zero(ar, lag), or_zero(ma, lag));
        Self {
            constant: or_zero(constant, 0),
            lags: (0..mean.ar.max(mean.ma)).map(lag).collect(),
            in_mean: mean.in_mean.map(|term| (term, rest[0])),
            damped: damped.first().map(|&weight| DampedAr {
                weight,
                unit: unit(),
            }),
        }
    }

    /// Whether the values are possible; if not, what they must satisfy.
    pub(super) fn check(&self) -> Result<(), &'static str> {
        self.damped.as_ref().map_or(Ok(()), DampedAr::check)
    }

    /// The state after a past in which every return was `usual` and none was a surprise.
    pub(super) fn start(&self, usual: f64) -> MeanState<T> {
        let (carry, due) = Carry::steady(&self.lags, |&(ar, _)| ar * usual);
        MeanState {
            next: self.constant + due,
            carry,
            last: self.damped.is_some().then_some(usual),
        }
    }

    #[inline(always)]
    pub(super) fn step(&self, state: &mut MeanState<T>, y: f64, shock: T) {
        if !self.lags.is_empty() {
            let due = state
                .carry
                .advance(&self.lags, |&(ar, ma)| ar * y + ma * shock);
            state.next = self.constant + due;
            if let Some(last) = &mut state.last {
                *last = y;
            }
        }
    }

    /// The mean of the next return, if that is its variance.
    #[inline(always)]
    pub(super) fn expected(&self, state: &MeanState<T>, variance: T) -> T {
        let mut mean = state.next;
        if let Some((term, weight)) = self.in_mean {
            mean += weight * term.of(variance);
        }
        if let (Some(damped), Some(last)) = (&self.damped, state.last) {
            mean += damped.coefficient(variance) * last;
        }
        mean
    }

    /// The mean of f(ε) over the sample. The terms that need the variances are left out.
    pub(super) fn average(&self, returns: &[f64], usual: f64, f: impl Fn(T) -> T) -> T {
        let mut state = self.start(usual);
        let mut sum = T::constant(0.0);
        for &y in returns {
            let shock = -state.next + y;
            sum += f(shock);
            self.step(&mut state, y, shock);
        }
        sum / returns.len() as f64
    }
}

impl MeanEquation<f64> {
    /// The long-run mean at a steady variance, and the part of it that is a premium for risk.
    pub(super) fn long_run(&self, variance: f64) -> Option<(f64, f64)> {
        let damped = self
            .damped
            .as_ref()
            .map_or(0.0, |term| term.coefficient(variance));
        let remainder = 1.0 - self.lags.iter().map(|(ar, _)| ar).sum::<f64>() - damped;
        let premium = self
            .in_mean
            .map_or(0.0, |(term, weight)| weight * term.of(variance));
        (remainder > 0.0).then(|| ((self.constant + premium) / remainder, premium / remainder))
    }
}
