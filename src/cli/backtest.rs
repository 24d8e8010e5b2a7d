//! `volmon backtest`: judges a column of VaR forecasts, whoever made them.

use std::path::PathBuf;

use serde::Serialize;

use super::failure::Failure;
use super::flags::confidence;
use super::output::{note, print, print_json};
use super::series;
use crate::input::{Quantity, ReadOptions, Reading, Table};
use crate::risk::study::BASEL_CONFIDENCE;
use crate::risk::{Backtest, Capital};
use crate::view::Verdict;
use crate::view::figures::amount;

/// Of the mean VaR to the mean absolute return. A right 99% VaR has about 3, and mixing percent
/// with fractions moves that a hundredfold.
const PLAUSIBLE_VAR_RATIOS: std::ops::Range<f64> = 0.2..40.0;

#[derive(clap::Args)]
pub(super) struct Args {
    /// A file with a return and its VaR on each row; - for standard input
    file: PathBuf,
    /// The column of returns, or of profits
    #[arg(long, value_name = "COLUMN")]
    returns: String,
    /// The column with the VaR forecast for each return, in the same units
    #[arg(long, value_name = "COLUMN")]
    var: String,
    /// The confidence that the VaR claims
    #[arg(long, default_value_t = 0.99, value_parser = confidence)]
    confidence: f64,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    read: ReadOptions,
}

#[derive(Serialize)]
struct Outcome {
    #[serde(flatten)]
    verdict: Verdict,
    skipped_rows: u64,
    read: Reading,
    #[serde(skip_serializing_if = "Option::is_none")]
    capital: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    capital_add_on: Option<f64>,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let names = [args.returns, args.var];
    let table = series::read(&[args.file], &args.read, &names, Some(Quantity::Levels))?;
    if table.columns.len() != 2 {
        return Err(Failure::input(
            "--returns and --var must each name one column",
        ));
    }
    let outcomes = losses_and_vars(&table);
    let mut capital = Capital::default();
    if args.confidence == BASEL_CONFIDENCE && table.is_daily() {
        outcomes
            .iter()
            .for_each(|&(loss, var)| capital.push(var, loss > var));
    }
    let outcome = Outcome {
        verdict: Verdict::of(&Backtest::of(outcomes, args.confidence), args.confidence),
        skipped_rows: table.skipped,
        read: table.reading,
        capital: capital.charge(),
        capital_add_on: capital.add_on(),
    };
    if args.json {
        return print_json(&outcome);
    }
    let mut lines = outcome.verdict.sentences();
    lines.extend(outcome.capital_add_on.map(|add_on| {
        let charge = amount(outcome.capital);
        format!(
            "Basel capital is {charge} in the units of the VaR, with a multiplier of {:.2}.",
            3.0 + add_on
        )
    }));
    print(lines.join("\n"))
}

/// Both as positive losses. Warns where the two columns seem to be in different units.
fn losses_and_vars(table: &Table) -> Vec<(f64, f64)> {
    let (returns, vars) = (&table.columns[0], &table.columns[1]);
    let as_quantile = 2 * vars.iter().filter(|&&var| var < 0.0).count() > vars.len();
    if as_quantile {
        note(format_args!(
            "{:?} is negative, so it is read as a quantile of the returns",
            table.names[1]
        ));
    }
    let size = |column: &[f64]| column.iter().map(|value| value.abs()).sum::<f64>();
    let ratio = size(vars) / size(returns);
    if ratio.is_finite() && !PLAUSIBLE_VAR_RATIOS.contains(&ratio) {
        let ratio = amount(Some(ratio));
        note(format_args!(
            "the VaR is {ratio} times the mean absolute return; are both in the same units?"
        ));
    }
    let sign = if as_quantile { -1.0 } else { 1.0 };
    returns
        .iter()
        .zip(vars)
        .map(|(gain, var)| (-gain, sign * var))
        .collect()
}
