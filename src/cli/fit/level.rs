//! `fit` for shifts in a level.

use serde_json::json;

use super::args::Args;
use super::data::Data;
use super::estimates::Estimates;
use super::outcome::{Outcome, Summary};
use super::{auto, by_date, residuals, wald};
use crate::cli::failure::Failure;
use crate::cli::family::{parse, refuse};
use crate::model::level::{self, Fit, FitOptions, Model, Spec};
use crate::stats::{Diagnostics, Law, sample};
use crate::view::figures::number;

/// What `--model auto` tries.
const CANDIDATES: [&str; 4] = [
    "stopbreak",
    "split-break",
    "split-break(2)",
    "split-break(3)",
];

pub(super) fn run(args: &Args, data: &Data) -> Result<Outcome, Failure> {
    refuse("a level model", &args.return_flags())?;
    let other_law = args
        .distribution()?
        .is_some_and(|law| law != Default::default());
    refuse("a level model", &[("--dist", other_law)])?;
    let series = data.series();
    let options = FitOptions {
        estimator: args.estimator()?.unwrap_or_default(),
        ..FitOptions::default()
    };
    let names = if args.is_auto() {
        CANDIDATES.to_vec()
    } else {
        vec![args.named_model().unwrap_or("split-break")]
    };
    let specs = names
        .into_iter()
        .map(|name| parse("--model", name))
        .collect::<Result<Vec<Spec>, _>>()?;
    let summarise = |fit: &Fit, seconds| Summary {
        model: fit.model.spec().to_string(),
        choices: vec![("estimator", options.estimator.to_string())],
        converged: fit.converged,
        observations: series.len(),
        log_likelihood: Some(fit.model.log_likelihood(series)).filter(|total| total.is_finite()),
        free_parameters: fit.model.spec().free_parameters(),
        seconds,
    };
    let estimate = |spec: &Spec| level::fit(spec, series, &options);
    let (fit, mut outcome) = auto::best(args, data, &specs, estimate, summarise)?;

    let inference = fit.inference(series);
    Estimates {
        parameters: &fit.model.parameters(),
        inference: &inference,
    }
    .report(&mut outcome);
    if fit.converged {
        wald::report(&mut outcome, &args.wald, &inference)?;
        examine(&mut outcome, args, data, &fit.model);
    }
    Ok(outcome)
}

fn examine(outcome: &mut Outcome, args: &Args, data: &Data, model: &Model) {
    let (series, mut filter) = (data.series(), model.presample(data.series()));
    let (mut levels, mut shifts) = (Vec::new(), 0);
    for &y in series {
        levels.push(filter.level());
        shifts += usize::from(filter.update(y));
    }
    outcome.field("permanent_shifts", shifts).properties(&[
        ("level", "Present level", Some(filter.level())),
        (
            "permanent_share",
            "Share of shocks that stayed",
            Some(shifts as f64 / series.len() as f64),
        ),
    ]);
    outcome.by_date(args, || by_date::of_levels(series, &levels));
    let shocks: Vec<f64> = series
        .iter()
        .zip(&levels)
        .map(|(y, level)| y - level)
        .collect();
    let size = sample::mean_square(&shocks, 0.0).sqrt();
    let z: Vec<f64> = shocks.iter().map(|shock| shock / size).collect();
    let diagnostics = Diagnostics::new(&z, &Law::Normal, 0);
    if args.report.is_some() {
        let chart = data
            .chart("Level")
            .guide("series", data.points(series.iter().copied()));
        outcome.chart(chart.line("level", data.points(levels)));
    }
    residuals::report(outcome, &diagnostics);
    if args.report.is_some() {
        residuals::plot(outcome, data, &z, &Law::Normal, &diagnostics);
    }
    if args.steps() > 0 {
        let steps: Vec<(u32, f64)> = (1..).zip(filter.forecast(args.steps())).collect();
        let entries = steps
            .iter()
            .map(|(step, level)| json!({ "step": step, "level": level }));
        outcome
            .field("forecast", entries.collect::<Vec<_>>())
            .heading("Forecast")
            .table(
                &["Step", "Level"],
                steps
                    .iter()
                    .map(|(step, level)| vec![step.to_string(), number(*level)]),
            );
    }
}
