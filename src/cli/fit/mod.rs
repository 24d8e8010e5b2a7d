//! `volmon fit`: estimates a model from the columns of a file.

mod args;
mod auto;
mod by_date;
mod covariance;
mod data;
mod duration;
mod estimates;
mod level;
mod outcome;
mod regressors;
mod residuals;
mod risk;
mod volatility;
mod wald;

use super::failure::Failure;
use super::family::Family;
pub(super) use args::Args;
use data::Data;

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    check_targets(args)?;
    if args.files.len() > 1 && !args.regressor.is_empty() {
        return Err(Failure::input(
            "--regressor takes its columns from the file of the series; put them in one file",
        ));
    }
    let mut data = Data::read(args)?;
    if data.family != Family::Covariance {
        super::family::refuse("a model of one series", &args.several.given())?;
    }
    if data.family != Family::Volatility {
        let given = [("--regressor", !args.regressor.is_empty())];
        super::family::refuse("any but a volatility model of one series", &given)?;
    }
    let regressors = regressors::read(args, &mut data)?;
    let outcome = match data.family {
        Family::Volatility if !args.regressor.is_empty() => {
            regressors::run(args, &data, &regressors)?
        }
        Family::Volatility => volatility::run(args, &data)?,
        Family::Covariance => covariance::run(args, &data)?,
        Family::Duration => duration::run(args, &data)?,
        Family::Level => level::run(args, &data)?,
    };
    outcome.deliver(args, &data)
}

/// Refuses, before any work, results that would overwrite an input or each other.
fn check_targets(args: &Args) -> Result<(), Failure> {
    for target in args.report.iter().chain(&args.out) {
        super::flags::keep_inputs(target, &args.files)?;
    }
    match &args.out {
        Some(out) if args.json && out.as_os_str() == "-" => Err(Failure::input(
            "--json and --out - cannot share standard output; give --out a file",
        )),
        Some(out) if args.report.as_ref() == Some(out) => Err(Failure::input(
            "--out and --report name the same file; choose another name",
        )),
        _ => Ok(()),
    }
}
