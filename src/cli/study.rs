//! `volmon study`: compares covariance models and VaR methods as a bank's supervisor would.

use std::path::PathBuf;

use serde::Serialize;
use serde_json::json;

use super::failure::Failure;
use super::flags::check_weights;
use super::output::{note, print, print_json};
use crate::input::{self, Quantity, ReadOptions, Table, Values};
use crate::model::covariance::{Error, Spec};
use crate::risk::study::{CONFIDENCE, Finding, Study};
use crate::view::figures::{UNKNOWN, amount, p_value};
use crate::view::{self, Document, Verdict};

#[derive(clap::Args)]
pub(super) struct Args {
    /// A file with a column of daily returns or prices for each asset; - for standard input
    file: PathBuf,
    /// An asset, by name or number; repeat it, or separate several with commas [default: all]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    column: Vec<String>,
    /// What the columns hold [default: prices if every value is positive]
    #[arg(long, value_name = "KIND")]
    input: Option<Values>,
    /// A covariance model, as for fit; may be repeated
    #[arg(long, value_name = "NAME", default_values = ["ccc", "ogarch"])]
    model: Vec<Spec>,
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
    let (table, file) = (read(args)?, args.file.display());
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
    };
    let mut findings = Vec::new();
    for spec in &args.model {
        let found = study.run(spec).map_err(|error| match error {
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
        findings.extend(found.into_iter().map(|finding| (spec, finding)));
    }
    if args.json {
        let results: Vec<Row> = findings.iter().map(row).collect();
        return print_json(&json!({
            "series": table.names, "weights": weights, "window": window, "forecasts": forecasts, "results": results,
        }));
    }
    let gross = amount(Some(weights.iter().map(|weight| weight.abs()).sum()));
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
        "One-day 99% VaR of {gross} held in {assets} assets, over the last {forecasts} days."
    ));
    document
        .paragraph(format!(
            "Each day's model is estimated on the {window} days before it."
        ))
        .table(view::Table::new(head, findings.iter().map(cells)).left(&["Method"]));
    print(document.text())
}

fn read(args: &Args) -> Result<Table, Failure> {
    let wanted = args.input.map(|values| match values {
        Values::Prices => Quantity::Prices,
        _ => Quantity::Returns,
    });
    let mut table =
        input::read_series(&args.file, &args.read, &args.column, wanted).map_err(Failure::input)?;
    table.notes().for_each(note);
    let positive = table.columns.iter().flatten().all(|&value| value > 0.0);
    if wanted
        .or(table.quantity)
        .map_or(positive, |quantity| quantity == Quantity::Prices)
    {
        note("the values are read as prices, and their log returns are used");
        let wrong = |problem| Failure::Input(format!("{}, {problem}", args.file.display()));
        table.take_log_returns().map_err(wrong)?;
    }
    if args.input == Some(Values::PercentReturns) {
        table
            .columns
            .iter_mut()
            .flatten()
            .for_each(|value| *value /= 100.0);
    }
    if table.times.is_some() && !table.is_daily() {
        note(
            "the rows are not days, so the Basel zone and capital do not mean what they usually do",
        );
    }
    Ok(table)
}

fn row((spec, finding): &(&Spec, Finding)) -> Row {
    Row {
        model: spec.to_string(),
        method: finding.method.name(),
        verdict: Verdict::of(&finding.backtest, CONFIDENCE),
        mean_var: finding.mean_var,
        mean_excess_loss: finding.mean_excess_loss,
        capital: finding.capital.charge(),
        capital_add_on: finding.capital.add_on(),
        failed_refits: finding.failed_refits,
    }
}

fn cells((spec, finding): &(&Spec, Finding)) -> [String; 8] {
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
