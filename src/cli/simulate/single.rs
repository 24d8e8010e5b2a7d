//! `simulate` for the models of one series.

use super::{Args, Columns};
use crate::cli::failure::Failure;
use crate::cli::family::{parse, refuse};
use crate::cli::output::note;
use crate::model::{duration, level, volatility};
use crate::stats::SpecError;

/// The mean wait of a duration model whose parameters are not given.
const TYPICAL_WAIT: f64 = 10.0;

/// A return of this size is one that `fit` would refuse.
const EXPLODED: f64 = 1e30;

pub(super) fn impossible(error: SpecError) -> Failure {
    Failure::Input(format!("--set: {error}"))
}

pub(super) fn is_return(y: &f64) -> bool {
    y.abs() < EXPLODED
}

pub(super) fn refuse_explosion(is_sound: bool) -> Result<(), Failure> {
    if is_sound {
        return Ok(());
    }
    Err(Failure::input(
        "--set: these parameters make the returns explode; lower the persistence",
    ))
}

/// Says what is drawn from, since some of it may not have been asked for.
pub(super) fn announce(model: impl std::fmt::Display, parameters: &[(String, f64)]) {
    let rounded = |value: f64| format!("{value:.5e}").parse().unwrap_or(value);
    let pairs: Vec<_> = parameters
        .iter()
        .map(|(name, value)| format!("{name}={}", rounded(*value)))
        .collect();
    note(format_args!(
        "drawing from {model} with {}",
        pairs.join(", ")
    ));
}

pub(super) fn returns(args: &Args) -> Result<Columns, Failure> {
    let spec = parse::<volatility::Spec>("--model", args.model())?
        .with_mean(parse("--mean", args.mean.as_deref().unwrap_or("constant"))?)
        .with_distribution(parse("--dist", args.dist.as_deref().unwrap_or("normal"))?);
    let typical = volatility::Model::typical(&spec).parameters();
    let model = volatility::Model::new(&spec, &args.parameters(&typical)).map_err(impossible)?;
    announce(&spec, &model.parameters());
    let path = model.simulate(args.rows(), args.seed);
    refuse_explosion(path.returns.iter().all(is_return))?;
    let columns = [
        ("return", path.returns),
        ("mean", path.means),
        ("variance", path.variances),
    ];
    Ok(columns
        .map(|(name, values)| (name.to_owned(), values))
        .into())
}

pub(super) fn durations(args: &Args) -> Result<Columns, Failure> {
    refuse(args.model(), &[("--mean", args.mean.is_some())])?;
    let mut spec: duration::Spec = parse("--model", args.model())?;
    if let Some(law) = &args.dist {
        spec = spec
            .with_errors(law)
            .map_err(|error| Failure::Input(format!("--dist: {error}")))?;
    }
    let typical = duration::Model::typical(&spec, TYPICAL_WAIT).parameters();
    let model = duration::Model::new(&spec, &args.parameters(&typical)).map_err(impossible)?;
    announce(&spec, &model.parameters());
    if let Some(a) = model.parameter("a").filter(|a| a.fract() != 0.0) {
        note(format_args!(
            "a must be whole, so it is rounded to {}",
            a.round()
        ));
    }
    Ok(vec![(
        "duration".to_owned(),
        model.simulate(args.rows(), args.seed),
    )])
}

pub(super) fn levels(args: &Args) -> Result<Columns, Failure> {
    refuse(
        args.model(),
        &[
            ("--mean", args.mean.is_some()),
            ("--dist", args.dist.is_some()),
        ],
    )?;
    let spec: level::Spec = parse("--model", args.model())?;
    let typical = level::Model::typical(&spec).parameters();
    let model = level::Model::new(&spec, &args.parameters(&typical)).map_err(impossible)?;
    announce(&spec, &model.parameters());
    Ok(vec![(
        "level".to_owned(),
        model.simulate(args.rows(), args.seed),
    )])
}
