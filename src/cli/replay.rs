//! `volmon replay`: the daemon's engine over files.

use std::path::{Path, PathBuf};

use super::failure::Failure;
use super::family::{Family, parse};
use super::flags;
use super::output::{note, print, print_json, tell};
use super::progress;
use crate::config::Config;
use crate::input::{Merged, ReadOptions, Values};
use crate::market::Span;
use crate::model::covariance::Spec;
use crate::model::volatility;
use crate::replay::{self, BarFile, Comparison, History, Holdings, ReplayError, Rows, Setup};
use crate::risk::Forecaster;
use crate::stats::{Distribution, SpecError};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Files of trades, quotes, bars, daily prices or options' marks: text, packed text, xlsx or Parquet; - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// A settings file; a daemon's will do
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The bar length [default: that of the files, or 1m for trades]
    #[arg(long, value_name = "DURATION")]
    bar: Option<Span>,
    /// The volatility model on which the VaR rests, or the covariance model, or one of each: gjr,cdcc
    #[arg(long, value_name = "NAME")]
    model: Vec<String>,
    /// The mean of the volatility model, as for fit [default: zero]
    #[arg(long, value_name = "NAME")]
    mean: Option<String>,
    /// The law under which the models are fitted, as for fit [default: normal]
    #[arg(long, value_name = "NAME")]
    dist: Option<String>,
    /// The confidence of the VaR; separate several with commas [default: 0.99]
    #[arg(long, value_delimiter = ',', value_parser = flags::confidence)]
    confidence: Vec<f64>,
    /// Hourly or daily candles from before the files, which only seed the models; repeat it for more
    #[arg(long, value_name = "FILE")]
    history: Vec<PathBuf>,
    /// A history of positions: time,symbol,units and perhaps portfolio. The rows of one time replace
    /// what was held
    #[arg(long, value_name = "FILE", conflicts_with = "compare")]
    positions: Option<PathBuf>,
    /// Write a row for each bar of each symbol and portfolio; - for standard output
    #[arg(long, value_name = "FILE.csv")]
    out: Option<PathBuf>,
    /// Write a report with charts
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Compare covariance models, such as dcc,ccc,ewma, by their out-of-sample loss
    #[arg(long, value_name = "MODELS", value_parser = models, conflicts_with_all = ["out", "report"])]
    compare: Option<Models>,
    /// Print JSON in place of tables
    #[arg(long)]
    json: bool,
    /// What the files' numbers are
    #[arg(long, value_name = "KIND", default_value = "prices")]
    input: Values,
    /// A column or a symbol to replay; repeat it, or separate several with commas [default: all]
    #[arg(long, value_name = "NAME")]
    column: Vec<String>,
    #[command(flatten)]
    read: ReadOptions,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    check_targets(&args)?;
    let mut config = Config::load(args.config.as_deref()).map_err(Failure::input)?;
    override_settings(&mut config, &args)?;
    let bad_setting = |error| Failure::input(config.explain(&error));
    let options = ReadOptions {
        input: args.input,
        columns: args.column,
        ..args.read
    };
    let stream = Merged::open_unchecked(&args.files, &options).map_err(Failure::input)?;
    // The history is often from another source, so no option about the layout carries over.
    let plainly = ReadOptions {
        // Among options it chooses one of them, and names no series.
        symbol: if stream.has_options() {
            None
        } else {
            options.symbol.clone()
        },
        zone: options.zone.clone(),
        date_order: options.date_order,
        decimal: options.decimal,
        encoding: options.encoding.clone(),
        allow_truncated: options.allow_truncated,
        ..ReadOptions::default()
    };
    let history =
        History::read(&args.history, &plainly, stream.has_options()).map_err(Failure::input)?;
    let holdings = match &args.positions {
        Some(path) => Holdings::read(path, &plainly, &config.portfolios).map_err(Failure::Input)?,
        None => Holdings::default(),
    };
    let setup = Setup::new(&config, args.bar, &stream, history, holdings).map_err(bad_setting)?;
    let progress = progress::of_bytes(stream.bytes_in_all());
    if let Some(Models(specs)) = &args.compare {
        let comparison = replay::compare(stream, setup, specs, &progress);
        drop(progress);
        return report_comparison(comparison.map_err(Failure::input)?, args.json);
    }
    let out = args.out.as_deref();
    let create =
        |path| BarFile::create(path).map_err(|error| Failure::input(cannot_write(path, error)));
    let mut bars = out.map(create).transpose()?;
    let write_failed = |error| Failure::failed(cannot_write(out.unwrap_or(Path::new("")), error));

    let plot = args.report.is_some();
    let rows = bars.as_mut().map(|file| file as &mut dyn Rows);
    let outcome = replay::run(stream, setup, rows, plot, &progress);
    drop(progress);
    let outcome = outcome.map_err(|error| match error {
        ReplayError::Input(error) => Failure::input(error),
        ReplayError::Positions(problem) | ReplayError::Terms(problem) => Failure::Input(problem),
        ReplayError::Setting(error) => bad_setting(error),
        ReplayError::Write(error) => write_failed(error),
        ReplayError::NeedsSurvey => Failure::failed(error),
    })?;

    tell(&outcome.reading);
    outcome.notes.iter().for_each(note);
    bars.map(BarFile::save).transpose().map_err(write_failed)?;
    if let Some((path, page)) = args.report.zip(outcome.page()) {
        std::fs::write(&path, page.html())
            .map_err(|error| Failure::failed(cannot_write(&path, error)))?;
    }
    match args.json {
        true => print_json(&outcome.json()),
        false if out == Some(Path::new("-")) => Ok(()),
        false => print(outcome.text()),
    }
}

#[derive(Clone)]
struct Models(Vec<Spec>);

fn models(text: &str) -> Result<Models, SpecError> {
    let specs = flags::split_models(text).map(str::parse);
    specs.collect::<Result<_, _>>().map(Models)
}

/// The flags go before the settings.
fn override_settings(config: &mut Config, args: &Args) -> Result<(), Failure> {
    let mut families = Vec::new();
    for name in args.model.iter().flat_map(|list| flags::split_models(list)) {
        let is_auto = name.trim().eq_ignore_ascii_case("auto");
        let family = if is_auto {
            Family::Volatility
        } else {
            Family::of(name, false)?
        };
        match family {
            _ if families.contains(&family) => {
                return Err(Failure::input(
                    "--model: a replay runs one model of each kind; --compare ranks covariance models, and `volmon study` volatility models",
                ));
            }
            Family::Volatility if is_auto => config.models.volatility = name.into(),
            Family::Volatility => {
                parse::<volatility::Spec>("--model", name)?;
                config.models.volatility = name.into();
            }
            Family::Covariance => {
                parse::<Spec>("--model", name)?;
                config.models.covariance = name.into();
            }
            Family::Duration => config.models.durations.push(name.into()),
            Family::Level => config.models.level = Some(name.into()),
        }
        families.push(family);
    }
    if let Some(mean) = &args.mean {
        parse::<volatility::Mean>("--mean", mean)?;
        config.models.mean.clone_from(mean);
    }
    if let Some(dist) = &args.dist {
        parse::<Distribution>("--dist", dist)?;
        config.models.dist.clone_from(dist);
    }
    // Within the day the VaR would otherwise rest on the cascade, and the flags would not change it.
    let names_a_forecaster =
        families.contains(&Family::Volatility) || families.contains(&Family::Covariance);
    if names_a_forecaster || args.mean.is_some() || args.dist.is_some() {
        config.risk.forecaster = Some(Forecaster::Model);
    }
    if !args.confidence.is_empty() {
        config.risk.confidence.clone_from(&args.confidence);
    }
    Ok(())
}

fn report_comparison(comparison: Comparison, json: bool) -> Result<(), Failure> {
    tell(&comparison.reading);
    comparison.notes.iter().for_each(note);
    match json {
        _ if comparison.is_empty() => Err(Failure::input(
            "no model was fitted, so there is nothing to compare; give two or more symbols, \
             with more bars than models.min_observations",
        )),
        true => print_json(&comparison),
        false => print(comparison.text()),
    }
}

/// Refuses, before any work, results that have nowhere to go or would overwrite an input.
fn check_targets(args: &Args) -> Result<(), Failure> {
    if args.json && args.out.as_deref() == Some(Path::new("-")) {
        return Err(Failure::input(
            "--json and --out - cannot share standard output; give --out a file",
        ));
    }
    let real = |path: &PathBuf| {
        path.canonicalize()
            .or_else(|_| std::path::absolute(path))
            .ok()
    };
    let inputs = args
        .files
        .iter()
        .chain(&args.history)
        .chain(&args.config)
        .chain(&args.positions);
    let mut taken: Vec<_> = inputs.filter_map(real).collect();
    let results = args.out.iter().chain(&args.report);
    for path in results.filter(|path| *path != Path::new("-")) {
        let refuse = |problem| Err(Failure::input(cannot_write(path, problem)));
        let Some(target) = real(path).filter(|target| target.is_file() || !target.exists()) else {
            continue;
        };
        if taken.contains(&target) {
            return refuse("it is also an input or another result; choose another name");
        }
        if !target.parent().is_some_and(Path::is_dir) {
            return refuse("its folder does not exist");
        }
        taken.push(target);
    }
    Ok(())
}

fn cannot_write(path: &Path, cause: impl std::fmt::Display) -> String {
    format!("cannot write {}: {cause}", path.display())
}
