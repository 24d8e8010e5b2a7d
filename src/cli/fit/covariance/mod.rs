//! `fit` for several series.

mod evidence;
mod outlook;

use serde_json::{Value, json};

use super::args::{Args, Likelihood};
use super::data::Data;
use super::estimates::Estimates;
use super::outcome::{Outcome, Summary, object};
use super::{auto, by_date, wald};
use crate::cli::failure::Failure;
use crate::cli::family::{parse, refuse};
use crate::model::covariance::{self, Error, Estimator, Fit, FitOptions, Matrix, Spec};
use crate::model::volatility;
use crate::stats::{ErrorKind, FitError, Inference};
use crate::view::figures::number;

/// What `--model auto` tries. Those that are too large for the book drop out.
const CANDIDATES: [&str; 9] = [
    "ccc",
    "dcc",
    "cdcc",
    "adcc",
    "tse-tsui",
    "ogarch",
    "ewma",
    "scalar-bekk",
    "diagonal-bekk",
];

/// Matrices of more series than this are left to the JSON.
const LARGEST_PRINTED: usize = 12;

pub(super) fn run(args: &Args, data: &Data) -> Result<Outcome, Failure> {
    let (names, columns) = (&data.table.names, &data.table.columns);
    let options = options(args)?;
    crate::cli::flags::check_weights(&args.several.weights, names.len())?;
    let summarise = |fit: &Fit, seconds| Summary {
        model: fit.model.spec().to_string(),
        choices: choices(fit, &options),
        converged: fit.converged,
        observations: columns[0].len(),
        log_likelihood: Some(fit.log_likelihood).filter(|total| total.is_finite()),
        free_parameters: fit.free_parameters,
        seconds,
    };
    let estimate = |spec: &Spec| {
        covariance::fit(spec, columns, &options).map_err(|error| match error {
            Error::Series { index, cause } => {
                FitError::Unsupported(format!("column {:?}: {cause}", names[index]))
            }
            Error::Model(cause) => cause,
        })
    };
    let specs = match args.is_auto() {
        true => CANDIDATES
            .iter()
            .map(|name| parse("--model", name))
            .collect::<Result<_, _>>()?,
        false => vec![parse("--model", args.named_model().unwrap_or("dcc"))?],
    };
    let (fit, mut outcome) = auto::best(args, data, &specs, estimate, summarise)?;
    let inference = fit.inference();
    outcome.field("series", names).sentence(numbering(names));
    Estimates {
        parameters: &fit.model.parameters(),
        inference: &inference.model,
    }
    .report(&mut outcome);
    margins(&mut outcome, &fit, names, &inference.margins);
    if fit.converged {
        wald::report(&mut outcome, &args.wald, &inference.model)?;
        outlook::report(&mut outcome, args, data, &fit.model);
        evidence::report(&mut outcome, args, data, &fit);
        outcome.by_date(args, || by_date::of_covariance(&fit.model, data));
    }
    Ok(outcome)
}

fn options(args: &Args) -> Result<FitOptions, Failure> {
    let single = [
        ("--price", args.price.is_some()),
        ("--max-iterations", args.max_iterations.is_some()),
    ];
    refuse("a model of several series", &single)?;
    let is_var = |mean: &&str| mean.trim().to_lowercase().starts_with("var");
    let var = args
        .mean
        .as_deref()
        .filter(is_var)
        .map(|mean| parse("--mean", mean))
        .transpose()?;
    let mut margins: volatility::Spec = parse(
        "--margins",
        args.several.margins.as_deref().unwrap_or("garch"),
    )?;
    if var.is_none() {
        margins = margins.with_mean(args.mean()?);
    }
    // Every one of them maximises a likelihood, so ml leaves the choice to the model.
    let named = if args.estimator.as_deref() == Some("ml") {
        None
    } else {
        args.estimator()?
    };
    let estimator = match (named, args.target_variance) {
        (Some(Estimator::Joint), true) => {
            return Err(Failure::input(
                "--target-variance is an estimator of its own; leave out --estimator",
            ));
        }
        (_, true) => Some(Estimator::VarianceTargeting),
        (named, false) => named,
    };
    Ok(FitOptions {
        margins,
        var,
        errors: parse("--dist", args.dist.as_deref().unwrap_or("normal"))?,
        estimator,
        composite: args
            .several
            .likelihood
            .map(|kind| kind == Likelihood::Composite),
    })
}

fn choices(fit: &Fit, options: &FitOptions) -> Vec<(&'static str, String)> {
    let mean = match options.var {
        Some(_) => format!("var({})", fit.model.var().lags.len()),
        None => options.margins.mean().to_string(),
    };
    let uses_volatility = fit.model.spec().uses_volatility_model();
    let mut choices =
        Vec::from_iter(uses_volatility.then(|| ("volatility", options.margins.to_string())));
    choices.extend([
        ("mean", mean),
        ("distribution", options.errors.to_string()),
        ("estimator", fit.estimator.to_string()),
        (
            "likelihood",
            if fit.composite { "composite" } else { "full" }.to_owned(),
        ),
    ]);
    choices
}

/// The names of the parameters give series by number.
fn numbering(names: &[String]) -> String {
    let numbered = (1..)
        .zip(names)
        .take(LARGEST_PRINTED)
        .map(|(number, name)| format!("{number} {name}"));
    let more = if names.len() > LARGEST_PRINTED {
        ", …"
    } else {
        "."
    };
    format!("Series: {}{more}", numbered.collect::<Vec<_>>().join(", "))
}

fn margins(outcome: &mut Outcome, fit: &Fit, names: &[String], inferences: &[Inference]) {
    let (var, models) = (fit.model.var(), fit.model.margins());
    if !var.lags.is_empty() || var.intercept.iter().any(|&mean| mean != 0.0) {
        let means = names
            .iter()
            .zip(&var.intercept)
            .map(|(name, mean)| vec![name.clone(), number(*mean)]);
        outcome
            .field("mean_equation", var)
            .heading("Means")
            .table(&["Series", "Constant"], means);
        for (lag, matrix) in (1..).zip(&var.lags) {
            tabulate(outcome, &format!("Lag {lag}, on"), names, matrix);
        }
    }
    let Some(first) = models.first() else { return };
    let entry = |(model, inference): (&volatility::Model, &Inference)| -> Value {
        let parameters = &model.parameters();
        let mut entry = Estimates {
            parameters,
            inference,
        }
        .json();
        parameters
            .iter()
            .for_each(|(name, value)| entry[name] = json!(value));
        entry["persistence"] = json!(model.persistence());
        entry
    };
    let row = |((name, model), inference): ((&String, &volatility::Model), &Inference)| {
        let cell = |(name, value): (String, f64)| match inference
            .standard_error(&name, ErrorKind::Robust)
        {
            Some(error) => format!("{} ({})", number(value), number(error)),
            None => number(value),
        };
        [name.clone()]
            .into_iter()
            .chain(model.parameters().into_iter().map(cell))
            .collect()
    };
    let parameters = first.spec().parameter_names();
    let head: Vec<&str> = ["Series"]
        .into_iter()
        .chain(parameters.iter().map(String::as_str))
        .collect();
    outcome
        .field(
            "margins",
            object(names.iter().zip(models.iter().zip(inferences).map(entry))),
        )
        .heading("Margins, with robust standard errors")
        .table(&head, names.iter().zip(models).zip(inferences).map(row));
}

/// Adds a matrix to the text, unless it is too large to read.
fn tabulate(outcome: &mut Outcome, corner: &str, names: &[String], matrix: &Matrix) {
    if matrix.size() <= LARGEST_PRINTED {
        let head: Vec<&str> = [corner]
            .into_iter()
            .chain(names.iter().map(String::as_str))
            .collect();
        let row = |(name, row): (&String, &[f64])| {
            [name.clone()]
                .into_iter()
                .chain(row.iter().map(|x| number(*x)))
                .collect()
        };
        outcome.table(&head, names.iter().zip(matrix.rows()).map(row));
    }
}
