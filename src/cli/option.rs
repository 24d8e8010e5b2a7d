//! `volmon option`: a European option's price, from a given, implied, historical or forecast
//! volatility.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::failure::Failure;
use super::flags::number;
use super::output::{note, print, print_json};
use super::{long_run, series};
use crate::input::{ReadOptions, Reading, Values};
use crate::market::Right;
use crate::market::Span;
use crate::model::volatility::{self, FitOptions, Mean, Spec};
use crate::risk::option::{Contract, Priced};
use crate::stats::Distribution;
use crate::stats::sample::variance;
use crate::view::figures::{fixed, percent};
use crate::view::{Document, Table};

const TRADING_DAYS: f64 = 252.0;
/// Forecasts this many rows ahead have long settled, so a later expiry adds only time.
const MOST_STEPS: f64 = 1e6;
/// A forecast variance that differs from today's by more than this factor rests on the long run.
const RESTS_ON_THE_LONG_RUN: f64 = 1.25;
/// After so many unchanged prices, a forecast says that trading has stopped and not that it is calm.
const FROZEN_ROWS: usize = 10;
/// It is refused if it is under this share of the historical volatility.
const COLLAPSED: f64 = 0.25;

#[derive(clap::Args)]
#[group(skip)]
#[command(allow_negative_numbers = true)]
#[command(group = clap::ArgGroup::new("source").required(true).args(["file", "volatility", "call_price", "put_price"]))]
pub(super) struct Args {
    /// Prices or returns from which to forecast the volatility; - for standard input
    file: Option<PathBuf>,
    /// The price of the underlying [default: the file's last]
    #[arg(long, value_parser = positive, required_unless_present = "file")]
    spot: Option<f64>,
    /// The strike price
    #[arg(long, value_parser = positive)]
    strike: f64,
    /// The time left: years, as in 0.25, or calendar time, as in 30d
    #[arg(long, value_parser = years)]
    expiry: f64,
    /// The risk-free rate, continuous and yearly; 0.05 is 5%
    #[arg(long, value_parser = rate, default_value_t = 0.0)]
    rate: f64,
    /// The dividend yield or foreign rate, likewise
    #[arg(long, value_name = "RATE", value_parser = rate, default_value_t = 0.0)]
    dividend_yield: f64,
    /// Use this annualised volatility; 0.25 is 25%
    #[arg(long, value_parser = fraction)]
    volatility: Option<f64>,
    /// Use the volatility that this price of the call implies
    #[arg(long, value_name = "PRICE", value_parser = positive)]
    call_price: Option<f64>,
    /// Use the volatility that this price of the put implies
    #[arg(long, value_name = "PRICE", value_parser = positive)]
    put_price: Option<f64>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    series: SeriesArgs,
    #[command(flatten)]
    read: ReadOptions,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Volatility from a file")]
struct SeriesArgs {
    /// Use the standard deviation of past returns in place of a forecast
    #[arg(long, requires = "file", conflicts_with = "model")]
    historical: bool,
    /// The model that forecasts
    #[arg(long, default_value = "garch", requires = "file")]
    model: Spec,
    /// Its mean, as for fit
    #[arg(
        long,
        value_name = "NAME",
        default_value = "constant",
        requires = "file",
        conflicts_with = "historical"
    )]
    mean: Mean,
    /// The law of its shocks, as for fit
    #[arg(
        long,
        value_name = "NAME",
        default_value = "normal",
        requires = "file",
        conflicts_with = "historical"
    )]
    dist: Distribution,
    /// Use only this many of the latest returns
    #[arg(long, value_name = "N", requires = "file")]
    window: Option<usize>,
    /// The column, or the symbol, to read
    #[arg(long, value_name = "NAME", requires = "file")]
    column: Option<String>,
    /// What its numbers are
    #[arg(long, value_name = "KIND", default_value = "prices", requires = "file")]
    input: Values,
    /// Rows in a year [default: from the file's times, or 252]
    #[arg(long, value_name = "N", value_parser = positive, requires = "file")]
    rows_per_year: Option<f64>,
}

#[derive(Serialize)]
struct Outcome {
    spot: f64,
    strike: f64,
    years: f64,
    volatility: f64,
    volatility_source: &'static str,
    call: Priced,
    put: Priced,
    #[serde(skip_serializing_if = "Option::is_none")]
    warning: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    read: Option<Reading>,
}

fn positive(text: &str) -> Result<f64, &'static str> {
    let remedy = "it must be a positive number";
    number(text, |value| (1e-30..1e30).contains(&value), remedy)
}

fn rate(text: &str) -> Result<f64, &'static str> {
    let remedy = "it must lie between -1 and 1; write 5% as 0.05";
    number(text, |value| value.abs() < 1.0, remedy)
}

fn fraction(text: &str) -> Result<f64, &'static str> {
    let remedy = "it must lie between 0 and 10; write 25% as 0.25";
    number(text, |value| (1e-9..10.0).contains(&value), remedy)
}

fn years(text: &str) -> Result<f64, &'static str> {
    // "1m" is a minute everywhere else in volmon, and a month to an option trader.
    let ambiguous = text.trim_end().ends_with(['m', 'M']);
    let span = if ambiguous {
        None
    } else {
        text.parse::<Span>().ok()
    };
    let years = span
        .map(|span| span.seconds() / (Span::DAY * 365).seconds())
        .or(text.trim().parse().ok());
    (years.filter(|years| (1e-12..=100.0).contains(years)))
        .ok_or("write years up to 100, as in 0.25, or days or hours, as in 30d or 6h")
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let sample = args
        .file
        .as_deref()
        .map(|file| args.series.read(file, &args.read))
        .transpose()?;
    let spot = args.spot.or(sample
        .as_ref()
        .and_then(|sample| sample.reading.last_prices.first().copied()));
    let contract = Contract {
        spot: spot
            .ok_or_else(|| Failure::input("a file of returns gives no price; pass --spot"))?,
        strike: args.strike,
        rate: args.rate,
        dividend_yield: args.dividend_yield,
        years: args.expiry,
    };
    let implied = |right, flag, price| {
        let volatility = contract.implied_volatility(right, price);
        volatility.map_err(|error| Failure::input(format_args!("{flag}: {error}")))
    };
    let mut warning = None;
    let (volatility, volatility_source) = match (&sample, args.call_price, args.put_price) {
        (Some(sample), ..) if args.series.historical => (sample.historical(), "historical"),
        (Some(sample), ..) => match sample.forecast(&args.series.spec(), contract.years)? {
            Forecast::Volatility(volatility) => (volatility, "forecast"),
            Forecast::Unsupported(doubt) => {
                let words = format!(
                    "a forecast to this expiry would rest on the long run, which is unknown: {doubt}; the historical volatility is used"
                );
                note(&words);
                warning = Some(words);
                (sample.historical(), "historical")
            }
        },
        (_, Some(price), _) => (implied(Right::Call, "--call-price", price)?, "implied"),
        (_, _, Some(price)) => (implied(Right::Put, "--put-price", price)?, "implied"),
        _ => (args.volatility.unwrap_or_default(), "given"),
    };
    if !volatility.is_normal() {
        return Err(Failure::input(
            "these returns give no usable volatility; pass --volatility",
        ));
    }
    let [call, put] = [Right::Call, Right::Put].map(|right| contract.priced(right, volatility));

    let outcome = Outcome {
        spot: contract.spot,
        strike: contract.strike,
        years: contract.years,
        volatility,
        volatility_source,
        call,
        put,
        warning,
        read: sample.map(|sample| sample.reading),
    };
    if args.json {
        print_json(&outcome)
    } else {
        print(outcome.text())
    }
}

impl Outcome {
    fn text(&self) -> String {
        let row = |(name, quote): (&str, Priced)| {
            let figures = [
                quote.price,
                quote.delta,
                quote.gamma,
                quote.vega,
                quote.theta,
                quote.rho,
            ];
            [name.to_owned()]
                .into_iter()
                .chain(figures.map(|figure| fixed(figure, 6)))
        };
        let head = ["", "Price", "Delta", "Gamma", "Vega", "Theta/year", "Rho"];
        let table = Table::new(head, [("Call", self.call), ("Put", self.put)].map(row));
        let Self {
            spot,
            strike,
            years,
            volatility_source: source,
            ..
        } = self;
        let volatility = percent(Some(self.volatility));
        let terms = format!(
            "Spot {spot}, strike {strike}, {years:.4} years, {source} volatility {volatility}"
        );
        let units = "Theta is for a year of time passing; divide it by 365 for a day.\nVega and rho are for a change of 1, which is 100 percentage points.";
        format!("{}\n\n{units}", Document::new(terms).table(table).text())
    }
}

/// A file's log returns.
struct Sample {
    returns: Vec<f64>,
    rows_per_year: f64,
    reading: Reading,
}

enum Forecast {
    Volatility(f64),
    /// With the reason.
    Unsupported(String),
}

impl SeriesArgs {
    fn spec(&self) -> Spec {
        let model = self.model.clone();
        model.with_mean(self.mean).with_distribution(self.dist)
    }

    fn read(&self, file: &Path, options: &ReadOptions) -> Result<Sample, Failure> {
        let refuse = |problem: &str| Failure::input(format_args!("{}: {problem}", file.display()));
        let columns = self.column.as_slice();
        let table = series::read_returns(&[file.into()], options, columns, Some(self.input))?;
        let Ok([mut returns]) = <[_; 1]>::try_from(table.columns) else {
            return Err(refuse("has several series; choose one with --column"));
        };
        let window = self.window.unwrap_or(returns.len());
        returns.drain(..returns.len().saturating_sub(window));
        if returns.len() < 2 {
            return Err(refuse("needs at least three prices, all of them positive"));
        }
        let rows_per_year = self.rows_per_year.or(table.reading.rows_per_year);
        if rows_per_year.is_none() {
            note(
                "the file has no times, so a year is taken to have 252 rows; --rows-per-year changes that",
            );
        }
        Ok(Sample {
            returns,
            rows_per_year: rows_per_year.unwrap_or(TRADING_DAYS),
            reading: table.reading,
        })
    }
}

impl Sample {
    fn historical(&self) -> f64 {
        let count = self.returns.len() as f64;
        (variance(&self.returns) * count / (count - 1.0) * self.rows_per_year).sqrt()
    }

    /// The root of the annualised mean of the variances forecast up to expiry.
    fn forecast(&self, spec: &Spec, years: f64) -> Result<Forecast, Failure> {
        let fit = volatility::fit(spec, &self.returns, &FitOptions::default())
            .map_err(|error| Failure::input(format_args!("{error}; --historical needs no fit")))?;
        if !fit.converged {
            return Err(Failure::failed(
                "the fit did not converge; try another --model, or --historical",
            ));
        }
        let steps = (years * self.rows_per_year).round().clamp(1.0, MOST_STEPS);
        let filter = fit.model.filter(&self.returns);
        let summed = filter.total_variance(steps as usize);
        let volatility = (summed / steps * self.rows_per_year).sqrt();
        let unchanged = self.returns.iter().rev().take_while(|&&y| y == 0.0).count();
        if unchanged >= FROZEN_ROWS && volatility < COLLAPSED * self.historical() {
            return Err(Failure::Input(format!(
                "the price is unchanged in the last {unchanged} rows, so the forecast is near zero; remove those rows, or pass --historical or --volatility"
            )));
        }
        let drift = (summed / steps / filter.variance()).ln().abs();
        let model = &fit.model;
        // EGARCH with a t has no finite variance, and yet its forecasts settle.
        let settles_at = model.long_run_variance().unwrap_or(summed / steps);
        match long_run::doubt(model.persistence(), Some(settles_at), &self.returns) {
            Some(doubt) if drift > RESTS_ON_THE_LONG_RUN.ln() => Ok(Forecast::Unsupported(doubt)),
            _ => Ok(Forecast::Volatility(volatility)),
        }
    }
}
