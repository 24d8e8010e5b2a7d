//! The options of `volmon fit`.

use std::path::PathBuf;

use clap::ValueEnum;

use super::auto::Criterion;
use super::data::Input;
use super::wald::Restrictions;
use crate::cli::failure::Failure;
use crate::cli::{family, flags};
use crate::input::ReadOptions;
use crate::model::volatility::Mean;
use crate::stats::Distribution;

/// The steps that a report forecasts unless `--forecast` says otherwise.
const STEPS_IN_A_REPORT: u32 = 20;

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Files of prices or returns, joined by their times; - for standard input
    #[arg(required = true, value_name = "FILE")]
    pub(super) files: Vec<PathBuf>,
    /// A column or a symbol to fit; repeat it, or separate several with commas [default: all]
    #[arg(long, value_name = "NAME")]
    pub(super) column: Vec<String>,
    /// What the columns hold [default: what the model, and their names and values, suggest]
    #[arg(long, value_name = "KIND")]
    pub(super) input: Option<Input>,
    /// The model, or auto to rank several [default: garch; dcc for several columns]
    ///
    /// Volatility: garch, garch(2,1), arch(5), igarch, ewma, gjr, aparch, qgarch, cgarch, egarch,
    /// damped-egarch, split-arch. Durations: d-ast, d-acd, acd, acd-weibull, hawkes, hawkes(2).
    /// Levels: stopbreak, smooth-stopbreak, split-break, split-break(2). Several series: ccc, eccc,
    /// dcc, cdcc, adcc, tse-tsui, ogarch, ewma, bekk, diagonal-bekk, scalar-bekk, diagonal-vech,
    /// vech. The names of arch and rugarch work too, such as sGARCH and gjrGARCH.
    #[arg(long, value_name = "NAME")]
    pub(super) model: Option<String>,
    /// zero, constant, ar(p), ma(q), arma(p,q) or damped-ar; add +sigma, +variance or +log-variance for an
    /// in-mean term; for several series also var or var(p) [default: constant]
    #[arg(long, value_name = "NAME")]
    pub(super) mean: Option<String>,
    /// normal, t (std), skew-t (sstd, skewt), ged, generalised-t, normal-poisson, normal-lognormal or
    /// pearson; for acd, exponential or weibull [default: normal]
    #[arg(long, value_name = "NAME")]
    pub(super) dist: Option<String>,
    /// ml, ls or gmm for volatility; ml or moments for durations; ls, moments or regression for
    /// levels; two-step, joint or variance-targeting for several series
    #[arg(long, value_name = "NAME")]
    pub(super) estimator: Option<String>,
    /// A column that enters the variance, such as monday; VIX(-1) is from the row before. Repeat it,
    /// or separate several with commas
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    pub(super) regressor: Vec<String>,
    /// Match the long-run variance to the sample's, rather than estimate the constant
    #[arg(long)]
    pub(super) target_variance: bool,
    /// Give up a search for a volatility model after this many steps [default: 500]
    #[arg(long, value_name = "N")]
    pub(super) max_iterations: Option<usize>,
    /// What --model auto ranks by
    #[arg(long, value_name = "NAME", default_value = "bic")]
    pub(super) criterion: Criterion,
    /// Test restrictions jointly, such as alpha1+beta1=1 or "mu=0,gamma1=0"; may be repeated
    #[arg(long, value_name = "EQUATIONS", allow_hyphen_values = true)]
    pub(super) wald: Vec<Restrictions>,
    /// Forecast this many steps ahead
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(0..=10_000))]
    pub(super) forecast: Option<u32>,
    /// The confidence of the VaR, and the probability that the forecast band covers
    #[arg(long, default_value_t = 0.95, value_parser = flags::confidence)]
    pub(super) confidence: f64,
    /// The last price, for a price band from a column of log returns
    #[arg(long, value_parser = positive)]
    pub(super) price: Option<f64>,
    /// The returns are in percent; the same as --input percent-returns
    #[arg(long, requires = "price")]
    pub(super) percent: bool,
    /// Leave out rows that hold neither a number nor a mark for a missing one, rather than stop
    #[arg(long)]
    pub(super) skip_bad_rows: bool,
    /// Also write the volatility, residuals and correlations of each date; - for standard output
    #[arg(long, value_name = "FILE.csv")]
    pub(super) out: Option<PathBuf>,
    /// Also write a page with plots
    #[arg(long, value_name = "FILE.html")]
    pub(super) report: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    pub(super) json: bool,
    #[command(flatten)]
    pub(super) several: SeveralFlags,
    #[command(flatten)]
    pub(super) read: ReadOptions,
}

impl Args {
    pub(super) fn is_auto(&self) -> bool {
        self.model
            .as_ref()
            .is_some_and(|model| model.trim().eq_ignore_ascii_case("auto"))
    }

    /// The model that was asked for by name.
    pub(super) fn named_model(&self) -> Option<&str> {
        if self.is_auto() {
            None
        } else {
            self.model.as_deref()
        }
    }

    pub(super) fn is_in_percent(&self) -> bool {
        self.percent || self.input == Some(Input::PercentReturns)
    }

    pub(super) fn mean(&self) -> Result<Mean, Failure> {
        family::parse("--mean", self.mean.as_deref().unwrap_or("constant"))
    }

    pub(super) fn distribution(&self) -> Result<Option<Distribution>, Failure> {
        let parse = |text| family::parse("--dist", text);
        self.dist.as_deref().map(parse).transpose()
    }

    pub(super) fn estimator<T: std::str::FromStr<Err = crate::stats::SpecError>>(
        &self,
    ) -> Result<Option<T>, Failure> {
        let parse = |text| family::parse("--estimator", text);
        self.estimator.as_deref().map(parse).transpose()
    }

    /// The steps to forecast. A report shows some even if none were asked for.
    pub(super) fn steps(&self) -> usize {
        self.forecast.unwrap_or(if self.report.is_some() {
            STEPS_IN_A_REPORT
        } else {
            0
        }) as usize
    }

    /// The options that only models of returns have, and whether each was given.
    pub(super) fn return_flags(&self) -> [(&str, bool); 4] {
        [
            ("--mean", self.mean.is_some()),
            ("--target-variance", self.target_variance),
            ("--max-iterations", self.max_iterations.is_some()),
            ("--price", self.price.is_some()),
        ]
    }
}

fn positive(text: &str) -> Result<f64, &'static str> {
    let number = text.trim().parse().ok();
    number
        .filter(|&n: &f64| n > 0.0 && n.is_finite())
        .ok_or("it must be a positive number")
}

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Several series")]
pub(super) struct SeveralFlags {
    /// The volatility model of each series, or of each component of ogarch [default: garch]
    #[arg(long, value_name = "NAME")]
    pub(super) margins: Option<String>,
    /// What the DCC family maximises [default: full; composite above 50 series]
    #[arg(long, value_name = "KIND")]
    pub(super) likelihood: Option<Likelihood>,
    /// A portfolio of the series, such as 0.6,-0.4, to give the volatility and VaR of
    #[arg(
        long,
        value_name = "AMOUNTS",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    pub(super) weights: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum Likelihood {
    /// The joint density of all series
    Full,
    /// A sum over pairs, with a shrunk target
    Composite,
}

impl SeveralFlags {
    /// Each option, and whether it was given.
    pub(super) fn given(&self) -> [(&str, bool); 3] {
        [
            ("--margins", self.margins.is_some()),
            ("--likelihood", self.likelihood.is_some()),
            ("--weights", !self.weights.is_empty()),
        ]
    }
}
