//! `volmon fit`: estimates a model from the columns of a file.

mod auto;
mod covariance;
mod data;
mod duration;
mod estimates;
mod level;
mod outcome;
mod residuals;
mod volatility;
mod wald;

use std::path::PathBuf;
use std::time::Instant;

use super::failure::Failure;
use super::family::Family;
use crate::input::ReadOptions;
use crate::model::volatility::Mean;
use crate::stats::Distribution;
use auto::Criterion;
use data::{Data, Input};
use wald::Restrictions;

#[derive(clap::Args)]
pub(super) struct Args {
    /// A file with a column for each series; - for standard input
    file: PathBuf,
    /// A column to fit, by name or number; repeat it for several series
    #[arg(long, value_name = "NAME")]
    column: Vec<String>,
    /// What the columns hold [default: what the model and the columns' names suggest]
    #[arg(long, value_name = "KIND")]
    input: Option<Input>,
    /// The model, or auto to rank several [default: garch; dcc for several columns]
    ///
    /// Volatility: garch, garch(2,1), arch(5), igarch, ewma, gjr, aparch, qgarch, cgarch, egarch,
    /// split-arch. Durations: d-ast, d-acd, acd, acd-weibull, hawkes. Levels: stopbreak,
    /// split-break, split-break(2). Several series: ccc, eccc, dcc, cdcc, adcc, tse-tsui, ogarch,
    /// ewma, bekk, diagonal-bekk, scalar-bekk, diagonal-vech, vech.
    #[arg(long, value_name = "NAME")]
    model: Option<String>,
    /// zero, constant, ar(p), ma(q) or arma(p,q); add +sigma, +variance or +log-variance for an
    /// in-mean term; for several series also var or var(p) [default: constant]
    #[arg(long, value_name = "NAME")]
    mean: Option<String>,
    /// normal, t, skew-t, ged or pearson; for acd, exponential or weibull [default: normal]
    #[arg(long, value_name = "NAME")]
    dist: Option<String>,
    /// ml, ls or gmm for volatility; ml or moments for durations; ls, moments or regression for
    /// levels; two-step, joint or variance-targeting for several series
    #[arg(long, value_name = "NAME")]
    estimator: Option<String>,
    /// Match the long-run variance to the sample's, rather than estimate the constant
    #[arg(long)]
    target_variance: bool,
    /// Give up a search for a volatility model after this many steps [default: 500]
    #[arg(long, value_name = "N")]
    max_iterations: Option<usize>,
    /// What --model auto ranks by
    #[arg(long, value_name = "NAME", default_value = "bic")]
    criterion: Criterion,
    /// Test restrictions jointly, such as alpha1+beta1=1 or "mu=0,gamma1=0"; may be repeated
    #[arg(long, value_name = "EQUATIONS", allow_hyphen_values = true)]
    wald: Vec<Restrictions>,
    /// Forecast this many steps ahead
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(0..=10_000))]
    forecast: Option<u32>,
    /// The probability that the forecast band covers, and the confidence of the VaR of --weights
    #[arg(long, default_value_t = 0.95, value_parser = super::flags::confidence)]
    confidence: f64,
    /// The last price, for a price band from a column of log returns
    #[arg(long, value_parser = positive)]
    price: Option<f64>,
    /// The returns are in percent; only the band of --price depends on it
    #[arg(long, requires = "price")]
    percent: bool,
    /// Leave out rows that hold something other than a number, rather than stop
    #[arg(long)]
    skip_bad_rows: bool,
    /// Also write a page with plots
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    several: covariance::Flags,
    #[command(flatten)]
    read: ReadOptions,
}

impl Args {
    fn is_auto(&self) -> bool {
        self.model
            .as_ref()
            .is_some_and(|model| model.trim().eq_ignore_ascii_case("auto"))
    }

    /// The model that was asked for by name.
    fn named_model(&self) -> Option<&str> {
        self.model.as_deref().filter(|_| !self.is_auto())
    }

    fn mean(&self) -> Result<Mean, Failure> {
        super::family::parse("--mean", self.mean.as_deref().unwrap_or("constant"))
    }

    fn distribution(&self) -> Result<Option<Distribution>, Failure> {
        let parse = |text| super::family::parse("--dist", text);
        self.dist.as_deref().map(parse).transpose()
    }

    fn estimator<T: std::str::FromStr<Err = crate::stats::SpecError>>(
        &self,
    ) -> Result<Option<T>, Failure> {
        let parse = |text| super::family::parse("--estimator", text);
        self.estimator.as_deref().map(parse).transpose()
    }

    /// The steps to forecast. A report shows some even if none were asked for.
    fn steps(&self) -> usize {
        self.forecast
            .unwrap_or(if self.report.is_some() { 20 } else { 0 }) as usize
    }

    /// The options that only models of returns have, and whether each was given.
    fn return_flags(&self) -> [(&str, bool); 4] {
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

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    if let Some(report) = &args.report {
        super::flags::keep_inputs(report, std::slice::from_ref(&args.file))?;
    }
    let data = Data::read(args)?;
    if data.family != Family::Covariance {
        super::family::refuse("a model of one series", &args.several.given())?;
    }
    let outcome = match data.family {
        Family::Volatility => volatility::run(args, &data)?,
        Family::Covariance => covariance::run(args, &data)?,
        Family::Duration => duration::run(args, &data)?,
        Family::Level => level::run(args, &data)?,
    };
    outcome.deliver(args, &data)
}

/// What `work` gives, and the seconds that it took.
fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    let result = work();
    (result, start.elapsed().as_secs_f64())
}
