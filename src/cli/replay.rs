//! `volmon replay`: the daemon's engine over files.

use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::failure::Failure;
use super::output::{note, print, print_json};
use crate::config::Config;
use crate::input::{Merged, ReadOptions, Values};
use crate::market::Span;
use crate::model::covariance::Spec;
use crate::replay::{self, BarFile, Comparison, History, ReplayError, Setup};
use crate::stats::SpecError;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Files of trades, bars or daily prices: plain, .gz or .zip; - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// A settings file; a daemon's will do
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The bar length [default: that of the files, or 1m for trades]
    #[arg(long, value_name = "DURATION")]
    bar: Option<Span>,
    /// Hourly or daily candles from before the files, which only seed the models; repeat it for more
    #[arg(long, value_name = "FILE")]
    history: Vec<PathBuf>,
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
    /// A column of a wide file to replay; repeat it for more [default: all]
    #[arg(long, value_name = "NAME")]
    column: Vec<String>,
    #[command(flatten)]
    read: ReadOptions,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    check_targets(&args)?;
    let config = Config::load(args.config.as_deref()).map_err(Failure::input)?;
    let bad_setting = |error| Failure::input(config.explain(&error));
    let options = ReadOptions {
        input: args.input,
        columns: args.column,
        ..args.read
    };
    let stream = Merged::open_unchecked(&args.files, &options).map_err(Failure::input)?;
    // The history is often from another source, so no option about the layout carries over.
    let plainly = ReadOptions {
        symbol: options.symbol.clone(),
        zone: options.zone.clone(),
        date_order: options.date_order,
        decimal: options.decimal,
        encoding: options.encoding.clone(),
        allow_truncated: options.allow_truncated,
        ..ReadOptions::default()
    };
    let history = History::read(&args.history, &plainly).map_err(Failure::input)?;
    let setup = Setup::new(&config, args.bar, &stream, history).map_err(bad_setting)?;
    let progress = progress_bar(stream.bytes_in_all());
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
    let outcome = replay::run(stream, setup, bars.as_mut(), plot, &progress);
    drop(progress);
    let outcome = outcome.map_err(|error| match error {
        ReplayError::Input(error) => Failure::input(error),
        ReplayError::Setting(error) => bad_setting(error),
        ReplayError::Write(error) => write_failed(error),
        ReplayError::NeedsSurvey => Failure::failed(error),
    })?;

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

/// Splits at the commas that are not within a model's brackets.
fn models(text: &str) -> Result<Models, SpecError> {
    let mut inside = false;
    let names = text.split(|letter| {
        inside = letter == '(' || (inside && letter != ')');
        letter == ',' && !inside
    });
    names.map(str::parse).collect::<Result<_, _>>().map(Models)
}

fn report_comparison(comparison: Comparison, json: bool) -> Result<(), Failure> {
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
    let inputs = args.files.iter().chain(&args.history).chain(&args.config);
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

/// It draws only where standard error is a terminal.
fn progress_bar(bytes: u64) -> ProgressBar {
    let style =
        ProgressStyle::with_template("{wide_bar} {percent:>3}% of {total_bytes}, {eta} left");
    let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(bytes)
        .with_style(style)
        .with_finish(ProgressFinish::AndClear)
}
