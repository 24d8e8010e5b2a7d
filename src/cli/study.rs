//! `volmon study`: compares models and VaR methods as a bank's supervisor would.

use std::path::PathBuf;

use serde::Serialize;
use serde_json::json;

use super::failure::Failure;
use super::family::parse;
use super::flags::{self, check_weights};
use super::output::{note, print, print_json};
use super::series;
use crate::input::{Quantity, ReadOptions, Table, Values};
use crate::model::covariance::Error;
use crate::risk::study::{BASEL_CONFIDENCE, Finding, Study};
use crate::stats::sample;
use crate::view::figures::{UNKNOWN, amount, confidence, p_value};
use crate::view::{self, Document, Verdict};

/// Daily returns with a larger standard deviation than this are all but certainly in percent.
const LARGEST_FRACTION: f64 = 0.25;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Files of daily prices or returns, for one asset or several; - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// A column or a symbol; repeat it, or separate several with commas [default: all]
    #[arg(long, value_name = "NAME")]
    column: Vec<String>,
    /// What the columns hold [default: what their names and values suggest]
    #[arg(long, value_name = "KIND")]
    input: Option<Values>,
    /// A model, as for fit; repeat it, or separate several with commas [default: ccc,ogarch; for one
    /// series garch,gjr]
    #[arg(long, value_name = "NAME")]
    model: Vec<String>,
    /// The confidence of the VaR
    #[arg(long, default_value_t = BASEL_CONFIDENCE, value_parser = flags::confidence)]
    confidence: f64,
    /// The amount held in each asset, such as 600,-400 [default: 100 in all, in equal parts]
    #[arg(
        long,
        value_name = "AMOUNTS",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    weights: Vec<f64>,
    /// The days that each fit looks back on
    #[arg(long, value_name = "DAYS", default_value_t = 250, value_parser = clap::value_parser!(u32).range(50..))]
    window: u32,
    /// How many of the file's last days to forecast
    #[arg(long, value_name = "DAYS", default_value_t = 250, value_parser = clap::value_parser!(u32).range(1..))]
    forecasts: u32,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    read: ReadOptions,
}

#[derive(Serialize)]
struct Row {
    model: String,
    method: &'static str,
    #[serde(flatten)]
    verdict: Verdict,
    mean_var: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    mean_excess_loss: Option<f64>,
    capital: Option<f64>,
    capital_add_on: Option<f64>,
    failed_refits: usize,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let (table, file) = (read(args)?, series::label(&args.files));
    let (assets, days) = (table.names.len(), table.columns[0].len());
    let (window, forecasts) = (args.window as usize, args.forecasts as usize);
    if days < window + forecasts {
        return Err(Failure::Input(format!(
            "{file}: a window of {window} days and {forecasts} forecasts need {} returns, but there are {days}; lower --window or --forecasts",
            window + forecasts
        )));
    }
    check_weights(&args.weights, assets)?;
    let weights = if args.weights.is_empty() {
        vec![100.0 / assets as f64; assets]
    } else {
        args.weights.clone()
    };
    let study = Study {
        columns: &table.columns,
        weights: &weights,
        window,
        forecasts,
        confidence: args.confidence,
    };
    let mut findings = Vec::new();
    let usual = [if assets == 1 {
        "garch,gjr"
    } else {
        "ccc,ogarch"
    }
    .to_owned()];
    let lists = if args.model.is_empty() {
        &usual[..]
    } else {
        &args.model
    };
    for name in lists.iter().flat_map(|list| flags::split_models(list)) {
        let (spec, found) = if assets == 1 {
            let spec = parse("--model", name)?;
            let found = study.run_one(&spec);
            (spec.to_string(), found)
        } else {
            let spec = parse("--model", name)?;
            let found = study.run(&spec);
            (spec.to_string(), found)
        };
        let found = found.map_err(|error| match error {
            Error::Series { index, cause } => format!(
                "{file}, column {:?}, in the first window: {cause}",
                table.names[index]
            ),
            Error::Model(cause) => format!("{file}, {spec} in the first window: {cause}"),
        });
        let found = found.map_err(Failure::Input)?;
        if let failed @ 1.. = found[0].failed_refits {
            note(format_args!(
                "{spec} had no estimate on {failed} days, and kept that of the day before"
            ));
        }
        findings.extend(found.into_iter().map(|finding| (spec.clone(), finding)));
    }
    if args.json {
        let results: Vec<Row> = findings
            .iter()
            .map(|one| row(one, args.confidence))
            .collect();
        return print_json(&json!({
            "series": table.names, "weights": weights, "window": window, "forecasts": forecasts, "results": results,
            "read": table.reading,
        }));
    }
    let gross = amount(Some(weights.iter().map(|weight| weight.abs()).sum()));
    let held = match &table.reading.instruments[..] {
        [only] => only.clone(),
        _ => format!("{assets} assets"),
    };
    let head = [
        "Model",
        "Method",
        "Breaches",
        "Zone",
        "Kupiec p",
        "Mean VaR",
        "Mean excess loss",
        "Capital",
    ];
    let mut document = Document::new(format!(
        "One-day {} VaR of {gross} held in {held}, over the last {forecasts} days.",
        confidence(args.confidence)
    ));
    document
        .paragraph(format!(
            "Each day's model is estimated on the {window} days before it."
        ))
        .table(view::Table::new(head, findings.iter().map(cells)).left(&["Method"]));
    print(document.text())
}

fn read(args: &Args) -> Result<Table, Failure> {
    let table = series::read_returns(&args.files, &args.read, &args.column, args.input)?;
    let is_large = |column: &Vec<f64>| sample::variance(column).sqrt() > LARGEST_FRACTION;
    if args.input.is_none()
        && table.quantity != Quantity::Prices
        && table.columns.iter().any(is_large)
    {
        note(
            "the returns look like percentages, which makes every amount 100 times too large; pass --input percent-returns",
        );
    }
    if table.times.is_some() && !table.is_daily() {
        note(
            "the rows are not days, so the Basel zone and capital do not mean what they usually do",
        );
    }
    Ok(table)
}

fn row((spec, finding): &(String, Finding), confidence: f64) -> Row {
    Row {
        model: spec.to_string(),
        method: finding.method.name(),
        verdict: Verdict::of(&finding.backtest, confidence),
        mean_var: finding.mean_var,
        mean_excess_loss: finding.mean_excess_loss,
        capital: finding.capital.charge(),
        capital_add_on: finding.capital.add_on(),
        failed_refits: finding.failed_refits,
    }
}

fn cells((spec, finding): &(String, Finding)) -> [String; 8] {
    let backtest = &finding.backtest;
    [
        spec.to_string(),
        finding.method.name().to_owned(),
        backtest.breaches().to_string(),
        backtest
            .zone()
            .map_or(UNKNOWN, |zone| zone.name())
            .to_owned(),
        p_value(backtest.kupiec().map(|test| test.p_value)),
        amount(Some(finding.mean_var)),
        amount(finding.mean_excess_loss),
        amount(finding.capital.charge()),
    ]
}
