//! Reads whole series for `fit`, `option`, `backtest` and `study`, and says what was read.

use std::path::PathBuf;

use super::failure::Failure;
use super::output::{note, tell};
use crate::input::{self, Quantity, ReadOptions, Table, Values};

/// `columns` are those of `--column`.
pub(super) fn read(
    files: &[PathBuf],
    options: &ReadOptions,
    columns: &[String],
    wanted: Option<Quantity>,
) -> Result<Table, Failure> {
    let options = ReadOptions {
        columns: columns.to_vec(),
        ..options.clone()
    };
    let table = input::read_table(files, &options, wanted).map_err(Failure::input)?;
    tell(&table.reading);
    table.notes.iter().for_each(note);
    Ok(table)
}

/// Reads series of what `--input` says, and turns them into log returns. Without `input`, returns
/// stay in their own units.
pub(super) fn read_returns(
    files: &[PathBuf],
    options: &ReadOptions,
    columns: &[String],
    input: Option<Values>,
) -> Result<Table, Failure> {
    let wanted = input.map(|values| match values {
        Values::Prices => Quantity::Prices,
        _ => Quantity::Returns,
    });
    let mut table = read(files, options, columns, wanted)?;
    if table.quantity == Quantity::Prices {
        table.take_changes(log_return);
    } else if let Some(input) = input {
        to_log_returns(&mut table, input, files)?;
    }
    Ok(table)
}

pub(super) fn log_return(from: f64, to: f64) -> f64 {
    to.ln() - from.ln()
}

/// For a table of returns that are written as `input` says.
pub(super) fn to_log_returns(
    table: &mut Table,
    input: Values,
    files: &[PathBuf],
) -> Result<(), Failure> {
    for column in &mut table.columns {
        let refuse = |problem| Failure::Input(format!("{}: {problem}", label(files)));
        let misread = input.check(column);
        misread.map_err(|problem| refuse(problem.to_string()))?;
        for (value, line) in column.iter_mut().zip(&table.lines) {
            *value = match input {
                Values::PercentReturns => *value / 100.0,
                Values::SimpleReturns if *value <= -1.0 => {
                    let problem = format!("line {line}: a return of {value} leaves nothing");
                    return Err(refuse(problem));
                }
                Values::SimpleReturns => value.ln_1p(),
                Values::Returns | Values::Prices => *value,
            };
        }
    }
    Ok(())
}

/// What a message calls these files.
pub(super) fn label(files: &[PathBuf]) -> String {
    match files {
        [file] => file.display().to_string(),
        _ => format!("{} files", files.len()),
    }
}
