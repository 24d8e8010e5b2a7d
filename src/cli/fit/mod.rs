//! `volmon fit`: estimates a model from the columns of a file.

mod args;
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

use super::failure::Failure;
use super::family::Family;
pub(super) use args::Args;
use data::Data;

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
