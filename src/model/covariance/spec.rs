//! The names of the models, their sizes, and how each is estimated.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::estimate::Route;
use super::estimate::targeted::Drive;
use super::form::{DiagonalBekk, DiagonalVech, FullBekk, FullVech, ScalarBekk};
use super::symmetric::triangle;
use crate::model::notation::Call;
use crate::stats::SpecError;

/// Above this many series the likelihood is a composite one over pairs, and the target is shrunk.
pub(super) const LARGE_BOOK: usize = 50;

/// Above this many series a scalar BEKK targets its intercept.
const LARGEST_FREE_INTERCEPT: usize = 10;

/// The most parameters that one search moves at once.
pub(super) const MOST_PARAMETERS: usize = 250;

/// The fewest numbers in the data for each parameter of that search.
const VALUES_PER_PARAMETER: usize = 10;

/// The most principal components that get a volatility model each.
const MOST_COMPONENTS: usize = 60;

const DEFAULT_DECAY: f64 = 0.94;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Orders {
    pub arch_lags: usize,
    pub garch_lags: usize,
    pub terms: usize,
}

impl Orders {
    pub const ONE: Self = Self {
        arch_lags: 1,
        garch_lags: 1,
        terms: 1,
    };
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Ccc,
    Eccc,
    Dcc,
    Cdcc,
    Adcc,
    TseTsui {
        window: Option<usize>,
    },
    Ogarch {
        components: Option<usize>,
        second_pass: bool,
    },
    Ewma {
        decay: f64,
    },
    ScalarBekk,
    DiagonalBekk,
    Bekk(Orders),
    DiagonalVech,
    Vech,
}

/// Each model's name, and the model that the bare name stands for.
const KINDS: [(&str, Kind); 13] = [
    ("ccc", Kind::Ccc),
    ("eccc", Kind::Eccc),
    ("dcc", Kind::Dcc),
    ("cdcc", Kind::Cdcc),
    ("adcc", Kind::Adcc),
    ("tse-tsui", Kind::TseTsui { window: None }),
    (
        "ogarch",
        Kind::Ogarch {
            components: None,
            second_pass: false,
        },
    ),
    (
        "ewma",
        Kind::Ewma {
            decay: DEFAULT_DECAY,
        },
    ),
    ("scalar-bekk", Kind::ScalarBekk),
    ("diagonal-bekk", Kind::DiagonalBekk),
    ("bekk", Kind::Bekk(Orders::ONE)),
    ("diagonal-vech", Kind::DiagonalVech),
    ("vech", Kind::Vech),
];

/// A covariance model, by the name that users type.
///
/// | Name | Arguments |
/// |---|---|
/// | `ccc`, `eccc`, `dcc`, `cdcc`, `adcc` | |
/// | `tse-tsui` | `(window)`; by default the number of series, and at least 10 |
/// | `ogarch` | `(components)`, `(second-pass)` or `(components,second-pass)` |
/// | `ewma` | `(decay)`; by default 0.94 |
/// | `scalar-bekk`, `diagonal-bekk`, `diagonal-vech`, `vech` | |
/// | `bekk` | `(lags of εε′,lags of H)` or `(lags of εε′,lags of H,terms)` |
#[derive(Debug, Clone, PartialEq)]
pub struct Spec {
    pub(super) kind: Kind,
}

impl Spec {
    /// The name of every model.
    pub fn names() -> impl Iterator<Item = &'static str> {
        KINDS.iter().map(|(name, _)| *name)
    }

    /// Whether the model sets the variances itself. The others take them from a volatility model of
    /// each series, its margin, and give only the correlations.
    pub(crate) fn has_own_variances(&self) -> bool {
        !matches!(
            self.kind,
            Kind::Ccc | Kind::Dcc | Kind::Cdcc | Kind::Adcc | Kind::TseTsui { .. }
        )
    }

    /// The number of parameters for this many series, counting long-run correlations and loadings
    /// but not means, margins, the volatility models of components or degrees of freedom.
    pub fn parameter_count(&self, series: usize) -> usize {
        let (n, s) = (series, triangle(series));
        match self.kind {
            Kind::Ccc => s - n,
            Kind::Eccc => s + 2 * n * n,
            Kind::Dcc | Kind::Cdcc | Kind::TseTsui { .. } => s - n + 2,
            Kind::Adcc => s - n + 3,
            Kind::Ogarch { components, .. } => {
                let k = components.unwrap_or(n).min(n);
                n * k - triangle(k) + if k < n { n } else { 0 }
            }
            Kind::Ewma { .. } => 0,
            Kind::ScalarBekk => s + 2,
            Kind::DiagonalBekk => s + 2 * n,
            Kind::Bekk(orders) => s + (orders.arch_lags + orders.garch_lags) * orders.terms * n * n,
            Kind::DiagonalVech => 3 * s,
            Kind::Vech => s.saturating_mul(2 * s).saturating_add(s),
        }
    }

    /// Refuses a model that cannot be estimated for this many series and observations, and names
    /// one that can.
    pub(crate) fn check_size(&self, series: usize, observations: usize) -> Result<(), SpecError> {
        let Some(problem) = self.objection(series, observations) else {
            return Ok(());
        };
        let smaller = match self.kind {
            Kind::Vech => &["bekk", "diagonal-bekk", "scalar-bekk"][..],
            Kind::Bekk(_) | Kind::DiagonalVech | Kind::DiagonalBekk => {
                &["diagonal-bekk", "scalar-bekk"]
            }
            Kind::Ogarch { .. } => &["ogarch", "ogarch(10)"],
            Kind::TseTsui { .. } => &["tse-tsui"],
            _ => &[],
        };
        let serves = |name: &&&str| {
            name.parse::<Self>()
                .is_ok_and(|spec| spec.objection(series, observations).is_none())
        };
        let other = smaller
            .iter()
            .find(serves)
            .map_or(String::new(), |name| format!("{name} or "));
        Err(SpecError::new(format!("{self} {problem}; use {other}dcc")))
    }

    fn objection(&self, series: usize, observations: usize) -> Option<String> {
        let count = self.parameter_count(series);
        let most = MOST_PARAMETERS.min(observations.saturating_mul(series) / VALUES_PER_PARAMETER);
        match self.kind {
            _ if series < 2 => None,
            Kind::Eccc | Kind::DiagonalBekk | Kind::Bekk(_) | Kind::DiagonalVech | Kind::Vech => {
                (count > most).then(|| {
                    format!(
                        "has {count} parameters for {series} series, and at most {most} can be \
                         estimated from {observations} observations"
                    )
                })
            }
            Kind::Ogarch { components, .. } => {
                let k = components.unwrap_or(series).min(series);
                let most = MOST_COMPONENTS.min(observations / 2);
                (k > most).then(|| {
                    format!(
                        "has {k} components and {count} parameters for {series} series, and at \
                         most {most} components can be estimated from {observations} observations"
                    )
                })
            }
            Kind::TseTsui {
                window: Some(window),
            } => (window < series)
                .then(|| format!("needs a window of at least the number of series, {series}")),
            _ => None,
        }
    }

    /// `targeting` asks for variance targeting, which a large book gets anyway.
    pub(super) fn route(&self, size: usize, targeting: bool) -> Route {
        match self.kind {
            Kind::Ccc => Route::Scalar(Drive::Constant),
            Kind::Dcc => Route::Scalar(Drive::Plain),
            Kind::Cdcc => Route::Scalar(Drive::Corrected),
            Kind::Adcc => Route::Scalar(Drive::Asymmetric),
            Kind::TseTsui { window } => {
                Route::Scalar(Drive::Rolling(window.unwrap_or(10).max(size)))
            }
            Kind::Eccc => Route::Eccc,
            Kind::Ogarch {
                components,
                second_pass,
            } => Route::Ogarch {
                components: components.unwrap_or(size).min(size),
                second_pass,
            },
            Kind::Ewma { decay } => Route::Ewma(decay),
            Kind::ScalarBekk if targeting || size > LARGEST_FREE_INTERCEPT => {
                Route::Scalar(Drive::Covariance)
            }
            Kind::ScalarBekk => Route::Form(Arc::new(ScalarBekk(size))),
            Kind::DiagonalBekk => Route::Form(Arc::new(DiagonalBekk(size))),
            Kind::Bekk(orders) => Route::Form(Arc::new(FullBekk(size, orders))),
            Kind::DiagonalVech => Route::Form(Arc::new(DiagonalVech(size))),
            Kind::Vech => Route::Form(Arc::new(FullVech(size))),
        }
    }
}

impl Default for Spec {
    /// `dcc`.
    fn default() -> Self {
        Self { kind: Kind::Dcc }
    }
}

impl Kind {
    /// The model with these arguments, or how they should have been written.
    fn with(self, arguments: &[&str]) -> Result<Self, &'static str> {
        let whole = |text: &str, most| text.parse().ok().filter(|n| (1..=most).contains(n));
        match (self, arguments) {
            (_, []) => Ok(self),
            (Self::TseTsui { .. }, _) => match arguments {
                [window] => whole(window, 10_000).filter(|&window| window > 1),
                _ => None,
            }
            .map(|window| Self::TseTsui {
                window: Some(window),
            })
            .ok_or("give a window from 2 to 10000, as in tse-tsui(20)"),
            (Self::Ewma { .. }, _) => match arguments {
                [decay] => decay
                    .parse()
                    .ok()
                    .filter(|decay| (0.5..1.0).contains(decay)),
                _ => None,
            }
            .map(|decay| Self::Ewma { decay })
            .ok_or("give a decay from 0.5 to just below 1, as in ewma(0.97)"),
            (Self::Ogarch { .. }, _) => match arguments {
                ["second-pass"] => Some((None, true)),
                [count] => whole(count, 10_000).map(|count| (Some(count), false)),
                [count, "second-pass"] => whole(count, 10_000).map(|count| (Some(count), true)),
                _ => None,
            }
            .map(|(components, second_pass)| Self::Ogarch {
                components,
                second_pass,
            })
            .ok_or("write ogarch(3), ogarch(second-pass) or ogarch(3,second-pass)"),
            (Self::Bekk(_), _) => {
                let numbers: Option<Vec<usize>> = arguments.iter().map(|n| whole(n, 5)).collect();
                match numbers.as_deref() {
                    Some(&[arch_lags, garch_lags]) => Some([arch_lags, garch_lags, 1]),
                    Some(&[arch_lags, garch_lags, terms]) => Some([arch_lags, garch_lags, terms]),
                    _ => None,
                }
                .map(|[arch_lags, garch_lags, terms]| Self::Bekk(Orders { arch_lags, garch_lags, terms }))
                .ok_or("give the lags of the returns, those of the covariance and optionally the terms, each from 1 to 5, as in bekk(2,1) or bekk(1,1,2)")
            }
            _ => Err("this model takes no arguments"),
        }
    }

    fn arguments(self) -> Vec<String> {
        match self {
            Self::TseTsui {
                window: Some(window),
            } => vec![window.to_string()],
            Self::Ewma { decay } if decay != DEFAULT_DECAY => vec![decay.to_string()],
            Self::Ogarch {
                components,
                second_pass,
            } => {
                let pass = second_pass.then(|| "second-pass".to_owned());
                components
                    .map(|count| count.to_string())
                    .into_iter()
                    .chain(pass)
                    .collect()
            }
            Self::Bekk(orders) if orders != Orders::ONE => {
                let terms = (orders.terms > 1).then_some(orders.terms);
                let numbers = [orders.arch_lags, orders.garch_lags]
                    .into_iter()
                    .chain(terms);
                numbers.map(|number| number.to_string()).collect()
            }
            _ => Vec::new(),
        }
    }
}

impl FromStr for Spec {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        let call = Call::parse(text)?;
        let Some((_, kind)) = KINDS.iter().find(|(known, _)| *known == call.name) else {
            return Err(SpecError::unknown(
                "covariance model",
                text,
                &Vec::from_iter(Self::names()),
            ));
        };
        let kind = kind
            .with(&call.arguments())
            .map_err(|remedy| call.error(remedy))?;
        Ok(Self { kind })
    }
}

impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let same = |kind: &Kind| std::mem::discriminant(kind) == std::mem::discriminant(&self.kind);
        let name = KINDS
            .iter()
            .find(|(_, kind)| same(kind))
            .map_or("", |(name, _)| name);
        match self.kind.arguments() {
            arguments if arguments.is_empty() => f.pad(name),
            arguments => f.pad(&format!("{name}({})", arguments.join(","))),
        }
    }
}
