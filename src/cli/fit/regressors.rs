//! `fit` for the volatility of one series, with regressors in its variance.

use rustc_hash::FxHashMap;

use super::args::Args;
use super::data::Data;
use super::estimates::{Estimates, TEST_HEAD, test_row};
use super::outcome::{Outcome, Summary, object};
use super::{auto, by_date, residuals, risk, volatility, wald};
use crate::cli::failure::Failure;
use crate::cli::output::note;
use crate::input::{Quantity, ReadOptions, read_table};
use crate::model::volatility::{Path, RegressorFit, Spec, fit_with_regressors};
use crate::stats::{Diagnostics, sample};
use crate::view::figures::number;

/// The columns of `--regressor`.
#[derive(Default)]
pub(super) struct Regressors {
    /// Each one's name, and for each return a value that was known before it.
    columns: Vec<(String, Vec<f64>)>,
    /// Each one's value for the return after the sample. Only that of a lagged one is known.
    next: Vec<Option<f64>>,
}

/// The column and the lag in a name such as `VIX(-1)`.
pub(super) fn column_and_lag(name: &str) -> (&str, usize) {
    let lagged = name
        .strip_suffix(')')
        .and_then(|name| name.rsplit_once("(-"));
    let lagged = lagged.and_then(|(column, lag)| Some((column, lag.parse().ok()?)));
    lagged.unwrap_or((name, 0))
}

/// The first returns are dropped from the `data` if a lag reaches back beyond the file.
pub(super) fn read(args: &Args, data: &mut Data) -> Result<Regressors, Failure> {
    let (mut regressors, mut by_line) = (Regressors::default(), Vec::new());
    for name in &args.regressor {
        let (column, lag) = column_and_lag(name);
        let options = ReadOptions {
            columns: vec![column.into()],
            price_scale: None,
            ..args.read.clone()
        };
        let table =
            read_table(&args.files, &options, Some(Quantity::Levels)).map_err(Failure::input)?;
        let [values] = &table.columns[..] else {
            return Err(Failure::Input(format!(
                "--regressor {name}: this names several series; choose one symbol with --symbol"
            )));
        };
        if lag == 0 {
            note(format_args!(
                "{name:?} is taken from each return's own row, so it must be known before that return; {name}(-1) takes the row before"
            ));
        }
        let (too_early, lines) = table.lines.split_at(lag.min(values.len()));
        while data
            .table
            .lines
            .first()
            .is_some_and(|line| too_early.contains(line))
        {
            data.table.drop_first_row();
        }
        let last = table
            .lines
            .iter()
            .position(|line| Some(line) == data.table.lines.last());
        let next = last.and_then(|last| (last + 1).checked_sub(lag));
        regressors
            .next
            .push(next.and_then(|row| values.get(row).copied()));
        by_line.push(FxHashMap::from_iter(
            lines.iter().copied().zip(values.iter().copied()),
        ));
    }
    for (name, values) in args.regressor.iter().zip(by_line) {
        let value = |line| {
            values.get(line).copied().ok_or_else(|| {
                Failure::Input(format!(
                    "--regressor {name}: line {line} of {} has no value of it; fill it in, or remove the row",
                    args.files[0].display()
                ))
            })
        };
        let values = data
            .table
            .lines
            .iter()
            .map(value)
            .collect::<Result<_, _>>()?;
        let name = match column_and_lag(name) {
            (column, 0) => column.to_owned(),
            (column, lag) => format!("{column}_lag{lag}"),
        };
        regressors.columns.push((name, values));
    }
    Ok(regressors)
}

pub(super) fn run(args: &Args, data: &Data, regressors: &Regressors) -> Result<Outcome, Failure> {
    let (next, regressors) = (&regressors.next, &regressors.columns);
    let returns = data.series();
    let options = volatility::options(args)?;
    let summarise = |fit: &RegressorFit, seconds| {
        let spec = fit.at_means.spec();
        Summary {
            model: spec.to_string(),
            choices: vec![
                ("mean", spec.mean().to_string()),
                ("distribution", spec.distribution().to_string()),
                ("estimator", options.estimator.to_string()),
            ],
            converged: fit.converged,
            observations: returns.len(),
            log_likelihood: Some(fit.log_likelihood),
            free_parameters: fit.free_parameters,
            seconds,
        }
    };
    let estimate = |spec: &Spec| fit_with_regressors(spec, returns, regressors, &options);
    let candidates = volatility::candidates(args)?;
    let (fit, mut outcome) = auto::best(args, data, &candidates, estimate, summarise)?;

    let (inference, path) = (fit.inference(), fit.path());
    Estimates {
        parameters: &fit.parameters(),
        inference: &inference,
    }
    .report(&mut outcome);
    if !fit.converged {
        return Ok(outcome);
    }
    wald::report(&mut outcome, &args.wald, &inference)?;
    compare(&mut outcome, &fit, regressors);
    volatility::describe(&mut outcome, &fit.at_means, data);
    examine(&mut outcome, args, data, &fit, &path);
    risk::report(&mut outcome, args, &fit.filter(next));
    outcome.by_date(args, || {
        by_date::of_volatility(&path, &fit.at_means.law(), args.confidence)
    });
    if args.steps() > 0 {
        volatility::forecast(&mut outcome, args, data, &fit.filter(next));
    }
    Ok(outcome)
}

/// What the regressors add to the likelihood, and where they are held for the figures that follow.
fn compare(outcome: &mut Outcome, fit: &RegressorFit, regressors: &[(String, Vec<f64>)]) {
    const HELD: &str = "The next step has each lagged regressor's known value. Beyond that, each is held at its sample mean";
    let mean = |(name, values): &(String, Vec<f64>)| (name.clone(), sample::mean(values));
    let means: Vec<_> = regressors.iter().map(mean).collect();
    let listed = means
        .iter()
        .map(|(name, mean)| format!("{name} = {}", number(*mean)));
    let listed = Vec::from_iter(listed).join(", ");
    outcome
        .heading("Regressors")
        .field("regressors_held_at", object(means));
    if let Some(test) = fit.likelihood_ratio() {
        let without = fit.without.log_likelihood;
        outcome
            .field("log_likelihood_without_regressors", without)
            .field("likelihood_ratio", test)
            .sentence(format!("Without them, the log-likelihood is {without:.4}."))
            .table(&TEST_HEAD, [test_row("Likelihood ratio", test)]);
    }
    outcome.sentence(format!("{HELD}: {listed}."));
}

fn examine(outcome: &mut Outcome, args: &Args, data: &Data, fit: &RegressorFit, path: &Path) {
    let (z, law) = (path.standardised(), fit.at_means.law());
    let diagnostics = Diagnostics::new(&z, &law, fit.at_means.spec().mean().arma_terms());
    residuals::report(outcome, &diagnostics);
    if args.report.is_some() {
        let sizes = data.points(path.returns.iter().map(|y| y.abs()));
        let sigmas = data.points(path.variances.iter().map(|variance| variance.sqrt()));
        let chart = data.chart("Volatility").guide("size of the return", sizes);
        outcome.chart(chart.line("σ", sigmas));
        residuals::plot(outcome, data, &z, &law, &diagnostics);
    }
}
